//! Data with many rows and few columns. Every sample holds all features, as a Gram matrix or as tiles,
//! and so needs no pass over X.
//!
//! A fold is the main sample less some rows. It is prepared from sums over those rows alone, and its own
//! rows are never listed, unless it comes to need digits that only X has.

use std::iter::zip;
use std::sync::{Arc, OnceLock};

use super::prepared::{NullModel, Prepared};
use super::problem::Problem;
use super::row_sums::RowSums;
use super::scanner::Scanner;
use super::shared_gram::{direct_gram, mapped_gram};
use crate::blocks::{Blocks, Levels};
use crate::design::{Affine, Fills, Matrix, Refill, Scaling, Tiles};
use crate::error::Result;
use crate::family::Likelihood;
use crate::kernels::{Symmetric, separate, sum, zeros};
use crate::layout::Layout;
use crate::loss::{Evaluation, Mask, TileLoss, TiledSample};
use crate::memory::require_room_for_tables;
use crate::options::Settings;
use crate::sample::Sample;
use crate::tuning::MOST_GRAM_MAGNIFICATION;

/// With fewer rows, all that the folds hold is small and stays in cache.
const LEAST_ROWS: usize = 1024;
/// With fewer rows than this for each column, models grow too large for their Hessian to be the best way.
const ROWS_PER_COLUMN: usize = 32;
/// Every column is scored at every λ. Beyond so many coefficients, a working set and its passes cost less.
const MOST_COEFFICIENTS: usize = 512;
/// Tiles and Gram matrices are made from dense rows, which would waste too much on sparser columns.
const MOST_SPARSITY: usize = 8;
/// A group that is no category costs the square of its size at each evaluation, and may have this many.
const MOST_DENSE_GROUP: usize = 24;
/// Below this `tol`, tiles would soon prove too coarse.
const LEAST_TOLERANCE: f64 = 1e-7;
/// With fewer rows in a tile, each column's own overhead counts. With more, its columns and the samples'
/// vectors leave the cache.
const TILE_ROWS: usize = 1024;
/// A fold must keep this share of the weight, and of each column's variance unless it keeps none.
/// With less, its sums would lose digits by being differences.
const LEAST_KEPT_SHARE: f64 = 1.0 / 64.0;
/// It must keep this share of the rows, since every pass runs over the others too.
const LEAST_KEPT_ROWS: f64 = 0.4;

/// Whether so many `rows` of X, with `width` free outputs, have the shape that this is for.
pub(crate) fn is_tall(x: &Matrix, rows: usize, width: usize) -> bool {
    let p = x.shape().1;
    (LEAST_ROWS.max(ROWS_PER_COLUMN * p)..u32::MAX as usize).contains(&rows)
        && p * width <= MOST_COEFFICIENTS
        && x.design().fetches_runs_of_rows()
        && x.sparsity <= MOST_SPARSITY
}

/// The Gram matrix of the main sample's prepared columns, if the data are tall. It is taken once.
pub(crate) fn tall_gram<'p>(scanner: &Scanner, main: &'p Problem) -> Result<Option<&'p Symmetric>> {
    let (Scanner { x, workers, .. }, Problem { sample, prepared, settings, .. }) = (scanner, main);
    if prepared.tall_gram.get().is_none() && is_tall(x, sample.rows.len(), settings.outputs.width())
    {
        let gram = direct_gram(sample, &prepared.scaling, x, workers)?;
        prepared.tall_gram.get_or_init(|| gram);
    }
    Ok(prepared.tall_gram.get().map(Arc::as_ref))
}

/// How a sample holds all features.
pub(super) enum AllFeatures {
    Gram(Arc<Symmetric>),
    Tiles(Arc<TiledSample>),
}

/// One sample of tall data.
pub(crate) struct TallSample {
    pub(super) features: AllFeatures,
    /// The places of the main sample's rows that it leaves out, in order.
    pub(super) left_out: Arc<[usize]>,
    listed: OnceLock<(Sample, Box<dyn Likelihood>)>,
}

impl TallSample {
    fn new(features: AllFeatures, left_out: Arc<[usize]>) -> Self {
        Self { features, left_out, listed: OnceLock::new() }
    }

    /// Its own rows, and their likelihood. That has the baseline of the one that it was `prepared` with.
    pub(super) fn listed<'a>(
        &'a self,
        main: &'a Sample,
        prepared: &'a Prepared,
        settings: &Settings,
    ) -> (&'a Sample, &'a dyn Likelihood) {
        if self.left_out.is_empty() {
            return (main, &*prepared.likelihood);
        }
        let (sample, likelihood) = self.listed.get_or_init(|| {
            let places = main.other_places(&self.left_out);
            let sample = main.only(&places);
            let part = prepared.likelihood.part(&places, main.total / sample.total);
            let likelihood = part.unwrap_or_else(|| settings.likelihood(&sample));
            (sample, likelihood)
        });
        (sample, &**likelihood)
    }
}

/// What the main sample leaves for its folds.
pub(super) struct Tall<'a> {
    scanner: &'a Scanner<'a>,
    settings: &'a Settings,
    main: &'a Sample,
    prepared: Arc<Prepared>,
    /// `None` for a quadratic loss.
    tiled: Option<Tiled>,
    /// The groups of columns whose products with each other are wanted.
    crossed: Vec<Vec<usize>>,
    /// Over all rows. `None` unless there are folds, or the loss is quadratic.
    sums: Option<RowSums>,
}

struct Tiled {
    tiles: Arc<Tiles>,
    likelihoods: Arc<[Arc<dyn Likelihood>]>,
    /// For each column that is an indicator of a grouped category, its value in its level.
    heights: Vec<Option<f64>>,
}

impl<'a> Tall<'a> {
    /// `None` unless the data and the settings suit it.
    pub fn new(
        scanner: &'a Scanner<'a>,
        main: &'a Sample,
        prepared: &Arc<Prepared>,
        settings: &'a Settings,
        has_folds: bool,
    ) -> Result<Option<Self>> {
        let Scanner { x, workers, .. } = *scanner;
        let (p, likelihood) = (x.shape().1, &prepared.likelihood);
        // A refit keeps most columns out of the model.
        let eligible = (0..p).filter(|&j| settings.factor(j).is_finite()).count();
        let mut bases = prepared.blocks.all().iter().map(|block| &block.basis);
        if 2 * eligible < p || bases.any(|basis| basis.magnification > MOST_GRAM_MAGNIFICATION) {
            return Ok(None);
        }
        let (tiled, crossed) = if likelihood.is_quadratic() {
            (None, vec![Vec::from_iter(0..p)])
        } else {
            let Some(tiled) = Tiled::new(scanner, main, prepared, settings)? else {
                return Ok(None);
            };
            (Some(tiled), prepared.blocks.all().iter().map(|block| block.columns.clone()).collect())
        };
        let take = || {
            RowSums::take(x, &prepared.scaling, &main.rows, &main.weight, &[], &crossed, workers)
        };
        let sums = (has_folds || tiled.is_none()).then(take).transpose()?;
        Ok(Some(Self {
            scanner,
            settings,
            main,
            prepared: Arc::clone(prepared),
            tiled,
            crossed,
            sums,
        }))
    }

    pub fn main_sample(&self) -> TallSample {
        let features = match (&self.tiled, &self.sums) {
            (Some(tiled), _) => {
                let Prepared { scaling, blocks, .. } = &*self.prepared;
                // It changes no fill, but must read the same columns as the folds that share a reading.
                let refills = self.sums.as_ref().and_then(|_| self.refills(&scaling.fills));
                let sample =
                    self.tiled_sample(tiled, scaling, blocks, &refills.unwrap_or_default());
                AllFeatures::Tiles(Arc::new(sample))
            }
            (None, sums) => {
                let rows = sums.as_ref().map_or(&[][..], |sums| &sums.triangles[0]);
                let gram = || Arc::new(Symmetric::from_rows(rows.iter()));
                AllFeatures::Gram(Arc::clone(self.prepared.tall_gram.get_or_init(gram)))
            }
        };
        TallSample::new(features, Arc::default())
    }

    /// The main sample without some of its rows, given their places in order. `None` if that is too
    /// unlike the main sample, and must be prepared from its own rows.
    pub fn fold(&self, left_out: Arc<[usize]>) -> Result<Option<(Prepared, TallSample)>> {
        let (Self { main, prepared, settings, .. }, Scanner { x, workers, .. }) =
            (self, self.scanner);
        require_room_for_tables(left_out.len() * settings.outputs.width())?;
        let places = &left_out;
        let rows = Vec::from_iter(places.iter().map(|&place| main.rows[place]));
        let weights = Vec::from_iter(places.iter().map(|&place| main.weight[place]));
        let share = sum(&weights);
        let has_enough = rows.len() as f64 <= (1.0 - LEAST_KEPT_ROWS) * main.rows.len() as f64
            && share <= 1.0 - LEAST_KEPT_SHARE;
        let Some(whole_sums) = self.sums.as_ref().filter(|_| has_enough && !rows.is_empty()) else {
            return Ok(None);
        };

        // The model without features is the main sample's, and the fold's intercept is fitted from there.
        let part = prepared.likelihood.part(places, 1.0);
        let width = settings.outputs.width();
        let [eta, mut residual] = [rows.len() * width; 2].map(zeros);
        let null_loss = part
            .as_ref()
            .map_or(0.0, |part| part.evaluate(&eta, &mut residual, &mut zeros(rows.len())));
        let vectors = Vec::from_iter(residual.chunks(rows.len()).filter(|_| self.tiled.is_none()));
        let own_sums =
            RowSums::take(x, &prepared.scaling, &rows, &weights, &vectors, &self.crossed, workers)?;
        let gain = 1.0 / (1.0 - share);
        let mut kept = whole_sums.without(&own_sums, gain);
        let Some((fills, refills)) = self.fills(&kept) else { return Ok(None) };
        for &refill in &refills {
            kept.refill(refill);
            if self.tiled.is_none() {
                refill.apply_to_gram(&mut kept.triangles[0]);
            }
        }
        let Some(scaling) = self.scaling(&kept, &left_out)? else { return Ok(None) };
        let scaling = Scaling { fills, ..scaling };
        let maps = Affine::of_columns(&prepared.scaling, &scaling);
        let gram_of = |group: usize| {
            let maps = self.crossed[group].iter().map(|&j| maps[j]).chain([Affine::IDENTITY]);
            mapped_gram(kept.triangles[group].clone(), &Vec::from_iter(maps))
        };

        let (features, blocks, likelihood, null) = if let Some(tiled) = &self.tiled {
            let grams = Vec::from_iter((0..self.crossed.len()).map(gram_of));
            let entry = |block: usize, a: usize, b: usize| {
                let place = |j| self.crossed[block].binary_search(&j).unwrap_or_default();
                grams[block][place(a.max(b))][place(a.min(b))]
            };
            let Some(blocks) = prepared.blocks.of_subsample(&scaling, entry) else {
                return Ok(None);
            };
            let blocks = Arc::new(blocks);
            let mut sample = self.tiled_sample(tiled, &scaling, &blocks, &refills);
            let mut likelihood = Arc::clone(&prepared.likelihood);
            if part.is_some() {
                sample.mask = Mask::new(&tiled.tiles, places, share, null_loss);
            } else {
                require_room_for_tables(main.rows.len())?;
                likelihood = settings.likelihood(&main.with_idle_rows(places)).into();
                sample.likelihoods = [Arc::clone(&likelihood)].into();
                sample.mask = Mask::new(&tiled.tiles, places, 0.0, 0.0);
            }
            let sample = Arc::new(sample);
            let mut loss = TileLoss::new(&sample, &*likelihood, workers);
            let scores = loss.scores(&Layout::new(Vec::from_iter(0..maps.len()), width));
            let scores = separate(&scores, width).iter().map(|scores| scores.to_vec()).collect();
            let null = NullModel { scores, loss: loss.move_to(&Layout::empty(width), &[]) };
            (AllFeatures::Tiles(sample), blocks, likelihood, null)
        } else {
            let gram = gram_of(0);
            let entry = |_, a: usize, b: usize| gram[a.max(b)][a.min(b)];
            let Some(blocks) = prepared.blocks.of_subsample(&scaling, entry) else {
                return Ok(None);
            };
            let loss = gain * (prepared.null_loss - null_loss);
            if loss < LEAST_KEPT_SHARE * prepared.null_loss {
                return Ok(None);
            }
            let of_output = |(whole, own): (&Vec<f64>, &Vec<f64>)| {
                let mut kept =
                    Vec::from_iter(zip(whole, own).map(|(whole, own)| gain * (whole - own)));
                let total = kept[kept.len() - 1];
                for refill in &refills {
                    kept[refill.column] += refill.gain(kept[refill.indicator], total);
                }
                zip(&maps, &kept).map(|(map, &product)| map.product(product, total)).collect()
            };
            let scores = zip(&prepared.null_scores, &own_sums.products).map(of_output).collect();
            let gram = AllFeatures::Gram(Arc::new(Symmetric::from_rows(gram.into_iter())));
            (gram, Arc::new(blocks), Arc::clone(&prepared.likelihood), NullModel { scores, loss })
        };
        let fold = prepared.of_subsample(1.0 - share, likelihood, scaling, blocks, null);
        Ok(Some((fold, TallSample::new(features, left_out))))
    }

    /// A fold's means over the values that it has, from its sums over the main sample's prepared columns.
    /// `None` if those cannot tell them, or cannot be corrected for them.
    fn fills(&self, kept: &RowSums) -> Option<(Fills, Vec<Refill>)> {
        let (x, whole) = (self.scanner.x, &self.prepared.scaling);
        let unchanged = self.refills(&whole.fills)?;
        if unchanged.is_empty() {
            return Some((Fills::default(), unchanged));
        }
        let mean = |j: usize| whole.centre[j] + whole.scale[j] * kept.means[j];
        let mut means = Vec::from_iter((0..x.shape().1).map(|j| x.fill_of(j, &whole.fills)));
        for Refill { column, indicator, .. } in unchanged {
            let present = Some(1.0 - mean(indicator)).filter(|&share| share >= LEAST_KEPT_SHARE)?;
            means[column] += (mean(column) - means[column]) / present;
        }
        let fills = Fills::separate(means);
        self.refills(&fills).map(|refills| (fills, refills))
    }

    /// `None` if tiles would need the products of a grouped column with an indicator, which are not kept.
    fn refills(&self, fills: &Fills) -> Option<Vec<Refill>> {
        let Prepared { scaling, blocks, .. } = &*self.prepared;
        let refills = Refill::all(self.scanner.x, scaling, fills)?;
        let mut columns = refills.iter().flat_map(|refill| [refill.column, refill.indicator]);
        (self.tiled.is_none() || columns.all(|j| blocks.of(j).is_none())).then_some(refills)
    }

    /// A fold's, from its sums over the main sample's prepared columns. `None` if those have lost too many
    /// digits to tell it.
    fn scaling(&self, kept: &RowSums, left_out: &[usize]) -> Result<Option<Scaling>> {
        let (whole, is_centred) = (&self.prepared.scaling, self.settings.fit_intercept);
        let (mut centre, mut scale) = (whole.centre.clone(), whole.scale.clone());
        for j in (0..scale.len()).filter(|&j| whole.scale[j] > 0.0) {
            let mean = if is_centred { kept.means[j] } else { 0.0 };
            let variance = kept.squares[j] - mean * mean;
            if variance >= LEAST_KEPT_SHARE {
                centre[j] += mean * scale[j];
                scale[j] *= variance.sqrt();
                continue;
            } else if self.scanner.x.indicator_of(j).is_some() {
                return Ok(None);
            }
            let places = self.main.other_places(left_out);
            let rows = Vec::from_iter(places.into_iter().map(|place| self.main.rows[place]));
            let values = self.scanner.x.columns(&rows, &[j])?.remove(0);
            (centre[j], scale[j]) = (if is_centred { values[0] } else { 0.0 }, 0.0);
            if values.iter().any(|&value| value != centre[j]) {
                return Ok(None);
            }
        }
        Ok(Some(Scaling::of_complete_columns(centre, scale, &self.scanner.origin)))
    }

    fn tiled_sample(
        &self,
        tiled: &Tiled,
        scaling: &Scaling,
        blocks: &Arc<Blocks>,
        refills: &[Refill],
    ) -> TiledSample {
        let mut by_column = vec![None; scaling.gain.len() + 1];
        refills.iter().for_each(|&refill| by_column[refill.column] = Some(refill));
        let prepared = |j: usize, x: f64| (x - scaling.centre[j]) * scaling.gain[j];
        let values = |(j, height): (usize, &Option<f64>)| {
            height.map(|height| (prepared(j, 0.0), prepared(j, height)))
        };
        TiledSample {
            tiles: Arc::clone(&tiled.tiles),
            likelihoods: Arc::clone(&tiled.likelihoods),
            mask: Mask::default(),
            blocks: Arc::clone(blocks),
            maps: Affine::of_columns(&self.prepared.scaling, scaling),
            refills: by_column,
            indicators: tiled.heights.iter().enumerate().map(values).collect(),
            width: self.settings.outputs.width(),
        }
    }
}

impl Tiled {
    fn new(
        scanner: &Scanner,
        main: &Sample,
        prepared: &Prepared,
        settings: &Settings,
    ) -> Result<Option<Self>> {
        let Scanner { x, workers, .. } = *scanner;
        if settings.tol < LEAST_TOLERANCE {
            return Ok(None);
        }
        let Some(heights) = category_heights(x, main, &prepared.blocks)? else { return Ok(None) };
        let (n, likelihood) = (main.rows.len(), &prepared.likelihood);
        let part = |top: usize| {
            likelihood.part(&Vec::from_iter(top..n.min(top + TILE_ROWS)), 1.0).map(Arc::from)
        };
        let parts = workers.map(16 * n, (0..n).step_by(TILE_ROWS), part);
        // Rows that are not independent make one tile.
        let (likelihoods, height) = match parts.into_iter().collect() {
            Some(parts) => (parts, TILE_ROWS),
            None => ([Arc::clone(likelihood)].into(), n),
        };
        let tiles = Arc::new(Tiles::new(x, &main.rows, &prepared.scaling, height, workers)?);
        Ok(Some(Self { tiles, likelihoods, heights }))
    }
}

/// As [`Tiled::heights`]. `None` if a large group is no category.
fn category_heights(
    x: &Matrix,
    main: &Sample,
    blocks: &Blocks,
) -> Result<Option<Vec<Option<f64>>>> {
    let mut heights = vec![None; x.shape().1];
    for columns in blocks.all().iter().map(|block| &block.columns) {
        match Levels::find(x, &main.rows, columns, 1)? {
            Some(levels) => zip(columns, levels.heights).for_each(|(&j, h)| heights[j] = Some(h)),
            None if columns.len() > MOST_DENSE_GROUP => return Ok(None),
            None => {}
        }
    }
    Ok(Some(heights))
}
