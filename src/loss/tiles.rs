//! The loss of any family on tall data, from tiles of all columns.
//!
//! While a tile is in cache, it gives η, the likelihood and the scores in turn. So an evaluation reads
//! the columns once, and a sample keeps nothing for each of its rows.

use std::iter::zip;
use std::sync::{Arc, OnceLock};

use super::lockstep::evaluate;
use super::tiled_hessian::TiledSnapshot;
use super::tiled_moments::mean_square;
use super::tiled_points::{Reply, Request, RowTotals};
use super::tiled_sample::{Combination, Combinations, LIKELIHOOD_WORK, Selected, TiledSample};
use super::{Curvatures, Evaluation, Hessians, Snapshot};
use crate::family::{Likelihood, RowHessian};
use crate::kernels::{Column, length, zeros, zeros_each};
use crate::layout::Layout;
use crate::sets::repeated;
use crate::trace::Work;
use crate::tuning::Rule;
use crate::workers::Workers;

/// Given the strong set's size: how many of the strongest other columns have their v taken with its own.
/// One that joins without it costs another pass.
const READY_TO_JOIN: Rule = |size| 2 + size / 4;
/// Given the number of columns that a Hessian is asked for: how many more it takes in the same pass.
const HESSIAN_AHEAD: Rule = |size| 4 + size / 8;
/// Beyond this range of η, a family may measure it in a way of its own, and saturation depends on that.
const PLAIN_SPAN: f64 = 50.0;

pub(crate) struct TileLoss<'a> {
    sample: Arc<TiledSample>,
    workers: &'a Workers,
    /// The likelihood of all rows together.
    whole: &'a dyn Likelihood,
    /// Whether a row's second derivative is other than its h.
    has_other_link: bool,
    point: Combination,
    totals: RowTotals,
    /// For each column, its scores and its v at this point, if the last move took them.
    measured: Vec<Option<(Vec<f64>, f64)>>,
    /// Every column's scores, by column and then by output: once they are wanted here, and at the last
    /// point where they were.
    scores: OnceLock<Vec<f64>>,
    earlier_scores: Vec<f64>,
    /// Whether the solver has asked for the scores outside its strong set at this point.
    is_checked: OnceLock<()>,
    /// The moves since it last did, and between the two times before.
    moves: usize,
    moves_before: usize,
    /// The main sample's Hessian near this point, until it is taken up.
    borrowed: Option<Arc<TiledSnapshot>>,
}

impl<'a> TileLoss<'a> {
    /// Starts at the model without features.
    pub fn new(sample: &Arc<TiledSample>, whole: &'a dyn Likelihood, workers: &'a Workers) -> Self {
        let first_tile = zeros(sample.tiles.all[0].places.len() * sample.width);
        let has_other_link = whole.rows_in_sets().is_none()
            && matches!(
                sample.likelihoods[0].hessian_in_rows(&first_tile),
                RowHessian::Diagonal(_)
            );
        let mut loss = Self {
            sample: Arc::clone(sample),
            workers,
            borrowed: None,
            whole,
            has_other_link,
            point: Combination::default(),
            totals: RowTotals::nothing(sample.width),
            measured: Vec::new(),
            scores: OnceLock::new(),
            earlier_scores: Vec::new(),
            is_checked: OnceLock::new(),
            moves: 0,
            moves_before: 0,
        };
        loss.move_to(&Layout::empty(sample.width), &[]);
        loss
    }

    /// How many rows it has in hand at once.
    pub fn height(&self) -> usize {
        self.sample.tiles.all[0].places.len()
    }

    /// The Hessian of all columns at this point, for folds to borrow.
    pub fn lend_hessian(&self) -> Arc<TiledSnapshot> {
        let (sample, columns) = (&*self.sample, 0..self.sample.intercept());
        let _timer = Work::Hessian.start(columns.len());
        let snapshot = TiledSnapshot::new(sample, self.point.clone());
        snapshot.take(sample, sample.blocks.arranged(columns.collect()), self.workers);
        Arc::new(snapshot)
    }

    /// Has this one serve as its [`Hessians::rounded_snapshot`], until it moves.
    pub fn borrow_hessian(&mut self, snapshot: Arc<TiledSnapshot>) {
        self.borrowed = Some(snapshot);
    }

    /// η for all rows, stacked. Those that are left out have zero.
    fn eta(&self) -> Column {
        let (sample, n) = (&*self.sample, self.sample.rows());
        let (mut eta, point) =
            (zeros(n * sample.width), Combinations::new(&[&self.point], sample.width));
        for (number, tile) in sample.tiles.all.iter().enumerate() {
            let mut part = zeros(tile.places.len() * sample.width);
            point.write(tile, &mut part);
            sample.mask.apply(number, tile, &mut part);
            for (eta, part) in zip(eta.chunks_mut(n), part.chunks(tile.places.len())) {
                eta[tile.places.clone()].copy_from_slice(part);
            }
        }
        eta
    }

    /// As [`ColumnLoss::nuisance`](super::ColumnLoss::nuisance).
    pub fn nuisance(&self) -> Vec<f64> {
        self.whole.nuisance().map_or(Vec::new(), |nuisance| nuisance.values(&self.eta()))
    }

    /// A bound on how far any violation at this λ is from that of the columns as they are in X.
    ///
    /// A score is off by its own column's errors times Σ |w·r|, and by the errors in η times
    /// Σ w·h·|x|. Both sums are bounded by Cauchy and Schwarz. Coupled rows or outputs can double the second, and
    /// an adaptive penalty, whose slope follows v, can double it again.
    pub fn narrowing_error(&self, lambda: f64, is_in_units_of_y: bool) -> f64 {
        let (sample, blocks) = (&*self.sample, &self.sample.blocks);
        let (tiles, root_rows) = (&sample.tiles, (sample.rows() as f64).sqrt());
        let (mut of_column, mut longest) = (0.0_f64, 0.0_f64);
        for (j, map) in sample.maps.iter().enumerate() {
            let magnification = blocks.of(j).map_or(1.0, |block| {
                block.basis.magnification * (block.columns.len() as f64).sqrt()
                    / blocks.root_rank(j)
            });
            let refilling = sample.refills[j].map_or(0.0, |refill| {
                refill.slope.abs() * tiles.lengths[refill.indicator]
                    + refill.constant.abs() * root_rows
            });
            let length = map.stretch * (tiles.lengths[j] + refilling) + map.shift.abs() * root_rows;
            of_column = of_column.max(magnification * map.stretch * tiles.errors[j]);
            longest = longest.max(magnification * length);
        }
        let terms = zip(self.point.0.chunks(sample.width), &tiles.errors);
        let of_eta: f64 = terms.map(|(weights, error)| length(weights) * error).sum();
        let residuals = sample.gain() * self.totals.residual_square.sqrt();
        let mut curvatures = sample.gain() * self.totals.curvature_square.sqrt();
        // Where η is in the unit of y, h is constant and no second derivative is above it.
        let through_v = if is_in_units_of_y { 0.0 } else { 2.0 * lambda };
        if self.has_other_link && !is_in_units_of_y {
            // The second derivative differs from h by no more than the residual.
            curvatures += residuals;
        }
        let through_eta = 4.0 * (sample.width as f64).sqrt() * curvatures * longest + through_v;
        of_column * root_rows * residuals + of_eta * through_eta
    }

    /// Up to `count` of the columns that pass the test, those with the largest recent scores first. A block
    /// comes whole, or not at all.
    fn strongest(&self, count: usize, test: impl Fn(usize) -> bool) -> Vec<usize> {
        let (sample, blocks) = (&*self.sample, &self.sample.blocks);
        let scores = self.scores.get().unwrap_or(&self.earlier_scores);
        let sizes = Vec::from_iter(scores.chunks(sample.width).map(length));
        let columns_of = |j: usize| blocks.of(j).map_or(vec![j], |block| block.columns.clone());
        let strength = |j: usize| {
            blocks.of(j).map_or(sizes[j], |block| {
                length(&Vec::from_iter(block.columns.iter().map(|&k| sizes[k])))
                    / blocks.root_rank(j)
            })
        };
        let leaders = (0..sizes.len()).filter(|&j| blocks.key(j).0 == j && test(j));
        let mut ranked = Vec::from_iter(leaders.map(|j| (strength(j), j)));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut chosen = Vec::new();
        for columns in ranked.into_iter().take(count).map(|(_, j)| columns_of(j)) {
            if chosen.len() + columns.len() <= count {
                chosen.extend(columns);
            }
        }
        chosen
    }

    fn ask(&self, point: &Combination, columns: &[usize], wants_all_scores: bool) -> Reply {
        let (sample, point, columns) = (Arc::clone(&self.sample), point.clone(), columns.to_vec());
        evaluate(Request { sample, point, columns, wants_all_scores }, self.workers)
    }

    /// The snapshot's part for tiles, once it has these columns.
    fn taken<'s>(&self, snapshot: &'s Snapshot, features: &Layout) -> Option<&'s TiledSnapshot> {
        let snapshot = snapshot.tiled.as_ref()?;
        let mut new = Vec::from_iter(features.features().filter(|&j| !snapshot.has(j)));
        if !new.is_empty() {
            // The columns of several outputs cost too much to be taken in vain.
            let ahead = HESSIAN_AHEAD(features.features().len()) / features.width();
            new.extend(self.strongest(ahead, |j| !snapshot.has(j) && !new.contains(&j)));
            snapshot.take(&self.sample, new, self.workers);
        }
        Some(snapshot)
    }
}

impl Evaluation for TileLoss<'_> {
    fn is_quadratic(&self) -> bool {
        false
    }

    fn move_to(&mut self, features: &Layout, beta: &[f64]) -> f64 {
        let point = self.sample.combination(features, beta);
        if point != self.point {
            if self.is_checked.take().is_some() {
                self.moves_before = std::mem::take(&mut self.moves);
            }
            self.moves += 1;
            let mut columns = Vec::from_iter(features.features());
            columns.extend(self.strongest(READY_TO_JOIN(columns.len()), |j| !columns.contains(&j)));
            // The other columns are scored in the same pass if this move is likely to be the last of its λ,
            // or if they cost little beside a pass of their own.
            let count = self.sample.maps.len();
            let is_cheap = 2 * (count - columns.len()) <= columns.len() + LIKELIHOOD_WORK;
            let reply = self.ask(&point, &columns, is_cheap || self.moves >= self.moves_before);

            self.measured = vec![None; count];
            let sums = zip(reply.columns.scores.chunks(features.width()), reply.columns.curvatures);
            zip(columns, sums)
                .for_each(|(j, (scores, v))| self.measured[j] = Some((scores.to_vec(), v)));
            if let Some(scores) = self.scores.take() {
                self.earlier_scores = scores;
            }
            self.scores = reply.all_scores.map_or_else(OnceLock::new, OnceLock::from);
            (self.point, self.totals, self.borrowed) = (point, reply.rows, None);
        }
        let loss = self.sample.gain() * (self.totals.loss - self.sample.mask.null_loss);
        loss.clamp(0.0, f64::INFINITY)
    }

    fn scores(&self, features: &Layout) -> Vec<f64> {
        self.is_checked.get_or_init(|| ());
        let (width, ask) = (features.width(), || self.ask(&self.point, &[], true).all_scores);
        let of_feature = |j: usize| match &self.measured[j] {
            Some((scores, _)) => &scores[..],
            None => &self.scores.get_or_init(|| ask().unwrap_or_default())[j * width..][..width],
        };
        features.features().flat_map(of_feature).copied().collect()
    }

    fn scores_and_curvatures(&self, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        let known = features.features().map(|j| self.measured[j].as_ref());
        let (scores, curvatures) = if let Some(known) = known.collect::<Option<Vec<_>>>() {
            let scores = known.iter().flat_map(|(scores, _)| scores).copied().collect();
            (scores, known.iter().map(|&&(_, v)| v).collect())
        } else {
            let sums = self.ask(&self.point, &features.one_output(), false).columns;
            (sums.scores, sums.curvatures)
        };
        (scores, repeated(curvatures, features.width()))
    }

    /// The loss of the rows that are left out is added and taken off again.
    fn rounding(&self) -> f64 {
        let sample = &self.sample;
        sample.gain() * (self.totals.rounding + 8.0 * f64::EPSILON * sample.mask.null_loss)
    }

    fn score_rounding(&self) -> f64 {
        0.5 * f64::EPSILON
    }

    fn span(&self) -> f64 {
        let range = self.totals.ends.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
        let is_plain = range * (self.sample.width as f64).sqrt() < PLAIN_SPAN;
        if is_plain { range } else { self.whole.span(&self.eta()) }
    }
}

impl Hessians for TileLoss<'_> {
    fn couples_outputs(&self) -> bool {
        self.sample.width > 1
    }

    fn snapshot(&self) -> Snapshot {
        let tiled = Arc::new(TiledSnapshot::new(&self.sample, self.point.clone()));
        Snapshot { tiled: Some(tiled), ..Snapshot::default() }
    }

    fn rounded_snapshot(&self, _: &Layout) -> Option<Snapshot> {
        self.borrowed.clone().map(|tiled| Snapshot { tiled: Some(tiled), ..Snapshot::default() })
    }

    fn hessian(&self, snapshot: &Snapshot, features: &Layout, first: usize) -> Vec<Column> {
        let hessian = |taken: &TiledSnapshot| taken.hessian(&self.sample, features, first);
        self.taken(snapshot, features).map(hessian).unwrap_or_default()
    }

    fn hessian_times(&self, snapshot: &Snapshot, features: &Layout, vector: &[f64]) -> Vec<f64> {
        let times =
            |snapshot: &TiledSnapshot| snapshot.times(&self.sample, features, vector, self.workers);
        snapshot.tiled.as_deref().map(times).unwrap_or_default()
    }

    fn curvature_floor(&self, snapshot: &Snapshot) -> f64 {
        snapshot
            .tiled
            .as_ref()
            .map_or(0.0, |snapshot| snapshot.floor(&self.sample, &self.point, self.workers))
    }
}

/// Features are columns here too, and a grouped one has its block's v.
impl Curvatures for TileLoss<'_> {
    fn curvatures_at(&self, snapshot: &Snapshot, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        self.taken(snapshot, features).map(|taken| taken.curvatures(features)).unwrap_or_default()
    }

    fn curvature_slopes(&self, features: &Layout) -> Vec<Column> {
        let (sample, blocks, workers) = (&*self.sample, &self.sample.blocks, self.workers);
        let selected = Selected::new(sample, features.features());
        let (columns, width) = (&selected.columns, sample.width);
        let leaders = Vec::from_iter(features.features().filter(|&j| blocks.key(j).0 == j));
        let nothing = zeros_each(columns.len(), leaders.len() * width);
        let work = leaders.len() * columns.len();
        let sums = sample.pass(&self.point, work, workers, nothing, |visit, sums| {
            let (slope, height) = (visit.likelihood.curvature_slope(visit.eta), visit.rows());
            let (of_tile, mut mapped) = (visit.tile.select(columns), zeros(visit.eta.len()));
            for (&j, sums) in zip(&leaders, sums.chunks_mut(width)) {
                let mut squares = zeros(height);
                if let Some(block) = blocks.of(j) {
                    squares = mean_square(sample, visit, block);
                } else {
                    let column = sample.combination(&Layout::single(vec![j]), &[1.0]);
                    Combinations::new(&[&column], 1).write(visit.tile, &mut squares);
                    squares.iter_mut().for_each(|x| *x *= *x);
                }
                visit.mask(&mut squares);
                slope(&squares, &mut mapped);
                of_tile.add_products(columns.len(), &Vec::from_iter(mapped.chunks(height)), sums);
            }
        });
        let mut slopes = Vec::with_capacity(features.len());
        for (&j, sums) in zip(&leaders, sums.chunks(width)) {
            let end = slopes.len() + width * blocks.of(j).map_or(1, |block| block.columns.len());
            let of_columns = features.features().flat_map(|j| sample.scores(j, &selected, sums));
            slopes.resize(end, Column::from_iter(64, of_columns));
        }
        slopes
    }
}
