//! One sample's rows among the tiles of the main sample, and a pass over them.
//!
//! A fold uses the main sample's tiles and likelihoods as they are. At the rows that it leaves out, η is
//! set to zero before the likelihood sees it, and the residual and the curvature afterwards.

use std::iter::zip;
use std::sync::Arc;

use crate::blocks::Blocks;
use crate::design::{Affine, Refill, Tile, Tiles};
use crate::family::Likelihood;
use crate::kernels::{Column, add_scaled, zeros};
use crate::layout::Layout;
use crate::watch::checkpoint;
use crate::workers::Workers;

/// Threads take runs of tiles, each with sums of its own. Their number does not depend on the threads,
/// so nor does any bit of a total. More share the work out more evenly, and take more memory.
const MOST_RUNS: usize = 32;
/// A shorter run would not repay making its sums and vectors.
const LEAST_RUN: usize = 6;
/// A row's likelihood takes about as long as its products with this many columns.
pub(super) const LIKELIHOOD_WORK: usize = 32;

/// The rows of the main sample that another leaves out.
#[derive(Default)]
pub(crate) struct Mask {
    /// For each tile, their places in it. Empty for the main sample.
    by_tile: Vec<Vec<u32>>,
    /// Their share of the weight of the tiles' likelihoods,
    share: f64,
    /// and their part of those likelihoods' loss at η = 0.
    pub(super) null_loss: f64,
}

impl Mask {
    /// The `places` among the tiles' rows are in order.
    pub fn new(tiles: &Tiles, mut places: &[usize], share: f64, null_loss: f64) -> Self {
        let of_tile = |tile: &Tile| {
            let count = places.partition_point(|&place| place < tile.places.end);
            let within = places.split_off(..count).unwrap_or_default();
            within.iter().map(|place| (place - tile.places.start) as u32).collect()
        };
        Self { by_tile: tiles.all.iter().map(of_tile).collect(), share, null_loss }
    }

    fn within(&self, tile: usize) -> &[u32] {
        self.by_tile.get(tile).map_or(&[], Vec::as_slice)
    }

    /// As [`Visit::mask`], for the tile of that number.
    pub(super) fn apply(&self, number: usize, tile: &Tile, stacked: &mut [f64]) {
        mask(self.within(number), tile.places.len(), stacked);
    }
}

pub(crate) struct TiledSample {
    pub tiles: Arc<Tiles>,
    /// One for each tile.
    pub likelihoods: Arc<[Arc<dyn Likelihood>]>,
    pub mask: Mask,
    /// From each column of the tiles to the sample's, with the intercept's last.
    pub maps: Vec<Affine>,
    /// For each of those that the sample fills with a mean of its own: what it gains before it is mapped.
    pub refills: Vec<Option<Refill>>,
    pub blocks: Arc<Blocks>,
    /// For each column that is an indicator of a grouped category: its two values as the sample prepares
    /// them, outside its level and in it.
    pub indicators: Vec<Option<(f64, f64)>>,
    /// How many free outputs there are.
    pub width: usize,
}

/// A linear predictor: for each of the tiles' columns, a weight for each output.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Combination(pub Vec<f64>);

/// Some of the tiles' columns in order, of which the intercept is always the last.
pub(super) struct Selected {
    pub columns: Vec<usize>,
    /// Where each is among those, if it is.
    places: Vec<usize>,
}

impl Selected {
    /// With the indicator of each that has gaps.
    pub fn new(sample: &TiledSample, columns: impl IntoIterator<Item = usize>) -> Self {
        let mut is_selected = vec![false; sample.maps.len()];
        for j in columns.into_iter().chain([sample.intercept()]) {
            is_selected[j] = true;
            sample.refills[j].iter().for_each(|refill| is_selected[refill.indicator] = true);
        }
        let columns = Vec::from_iter((0..is_selected.len()).filter(|&j| is_selected[j]));
        let mut places = vec![usize::MAX; is_selected.len()];
        columns.iter().enumerate().for_each(|(place, &j)| places[j] = place);
        Self { columns, places }
    }

    pub fn has(&self, column: usize) -> bool {
        self.places[column] < self.columns.len()
    }

    /// A column's entry in a list for these columns, and the intercept's.
    pub fn entries(&self, list: &[f64], column: usize) -> (f64, f64) {
        (list[self.places[column]], list[self.columns.len() - 1])
    }
}

/// Some linear predictors, with only the columns that any of them has.
pub(super) struct Combinations {
    columns: Vec<usize>,
    /// For each of those, a weight for each output of each.
    weights: Vec<f64>,
}

impl Combinations {
    pub fn new(each: &[&Combination], width: usize) -> Self {
        let of = |j: usize| each.iter().flat_map(move |weights| &weights.0[j * width..][..width]);
        let columns = (0..each[0].0.len() / width).filter(|&j| of(j).any(|&weight| weight != 0.0));
        let columns = Vec::from_iter(columns);
        Self { weights: columns.iter().flat_map(|&j| of(j)).copied().collect(), columns }
    }

    /// Writes their values in a tile's rows, stacked.
    pub fn write(&self, tile: &Tile, out: &mut [f64]) {
        let mut out = Vec::from_iter(out.chunks_mut(tile.places.len()));
        tile.select(&self.columns).combine(&self.weights, &mut out);
    }
}

/// One sample's part of one tile, at some point.
pub(super) struct Visit<'a> {
    pub tile: &'a Tile,
    pub next_tile: Option<&'a Tile>,
    pub likelihood: &'a dyn Likelihood,
    left_out: &'a [u32],
    /// η, w·r and w·h. The first two are stacked.
    pub eta: &'a [f64],
    pub residual: &'a [f64],
    pub curvature: &'a [f64],
    pub loss: f64,
}

impl Visit<'_> {
    pub fn rows(&self) -> usize {
        self.curvature.len()
    }

    /// Sets the rows that are left out to zero, in some stacked vectors.
    pub fn mask(&self, stacked: &mut [f64]) {
        mask(self.left_out, self.rows(), stacked);
    }

    /// The values of some other combinations, stacked and masked.
    pub fn values(&self, combinations: &Combinations, count: usize) -> Column {
        let mut values = zeros(count * self.rows());
        combinations.write(self.tile, &mut values);
        self.mask(&mut values);
        values
    }
}

fn mask(left_out: &[u32], rows: usize, stacked: &mut [f64]) {
    for vector in stacked.chunks_mut(rows) {
        left_out.iter().for_each(|&place| vector[place as usize] = 0.0);
    }
}

/// Sums over rows, of which each run of tiles has its own.
pub(super) trait Totals: Clone + Send + Sync {
    fn absorb(&mut self, other: Self);
}

impl Totals for Column {
    fn absorb(&mut self, other: Self) {
        add_scaled(self, 1.0, &other);
    }
}

impl<T: Totals> Totals for Vec<T> {
    fn absorb(&mut self, other: Self) {
        zip(self, other).for_each(|(totals, more)| totals.absorb(more));
    }
}

impl<A: Totals, B: Totals> Totals for (A, B) {
    fn absorb(&mut self, other: Self) {
        self.0.absorb(other.0);
        self.1.absorb(other.1);
    }
}

/// Evaluates the likelihoods of some samples with the same tiles, each at its own point, a tile at a time.
/// `add` adds that tile's part to some totals, which begin as `nothing`. For each sample, that takes about
/// so many products with `columns`.
pub(super) fn pass<T: Totals>(
    members: &[(&TiledSample, &Combination)],
    columns: usize,
    workers: &Workers,
    nothing: T,
    add: impl Fn(&[Visit], &mut T) + Sync,
) -> T {
    let TiledSample { tiles, width, .. } = members[0].0;
    let (tiles, count) = (&tiles.all, members.len());
    let points = Combinations::new(&Vec::from_iter(members.iter().map(|member| member.1)), *width);
    let run = tiles.len().div_ceil(MOST_RUNS).max(LEAST_RUN);
    let of_run = |first: usize| {
        let (mut totals, height) = (nothing.clone(), tiles[first].places.len());
        let [mut etas, mut residuals, mut curvatures] =
            [width * count * height, width * count * height, count * height].map(zeros);
        for (number, tile) in tiles.iter().enumerate().skip(first).take(run) {
            checkpoint();
            let rows = tile.places.len();
            points.write(tile, &mut etas[..width * count * rows]);
            let stacked = zip(etas.chunks_mut(width * rows), residuals.chunks_mut(width * rows));
            let vectors = zip(members, zip(stacked, curvatures.chunks_mut(rows)));
            let visits =
                Vec::from_iter(vectors.map(|((sample, _), ((eta, residual), curvature))| {
                    let left_out = sample.mask.within(number);
                    let likelihood = &*sample.likelihoods[number];
                    mask(left_out, rows, eta);
                    let loss = likelihood.evaluate(eta, residual, curvature);
                    mask(left_out, rows, residual);
                    mask(left_out, rows, curvature);
                    Visit {
                        tile,
                        next_tile: tiles.get(number + 1),
                        likelihood,
                        left_out,
                        eta,
                        residual,
                        curvature,
                        loss,
                    }
                }));
            add(&visits, &mut totals);
        }
        totals
    };
    let work = members[0].0.rows() * count * width * (LIKELIHOOD_WORK + columns);
    let join = |mut totals: T, more| {
        totals.absorb(more);
        totals
    };
    let runs = workers.map(work, (0..tiles.len()).step_by(run), of_run);
    runs.into_iter().reduce(join).unwrap_or(nothing)
}

impl TiledSample {
    pub(super) fn intercept(&self) -> usize {
        self.maps.len() - 1
    }

    /// Those of the tiles, whether or not it leaves them out.
    pub fn rows(&self) -> usize {
        self.tiles.all.last().map_or(0, |tile| tile.places.end)
    }

    /// From a sum with the likelihoods' weights to one with the sample's.
    pub(super) fn gain(&self) -> f64 {
        1.0 / (1.0 - self.mask.share)
    }

    /// Σ β·x over some of the sample's columns.
    pub(super) fn combination(&self, features: &Layout, beta: &[f64]) -> Combination {
        let width = features.width();
        let mut weights = vec![0.0; self.maps.len() * width];
        for ((&j, beta), output) in zip(zip(features.iter(), beta), (0..width).cycle()) {
            weights[j * width + output] += self.maps[j].stretch * beta;
            weights[self.intercept() * width + output] += self.maps[j].shift * beta;
            if let Some(Refill { indicator, slope, constant, .. }) = self.refills[j] {
                weights[indicator * width + output] += slope * self.maps[j].stretch * beta;
                weights[self.intercept() * width + output] +=
                    constant * self.maps[j].stretch * beta;
            }
        }
        Combination(weights)
    }

    /// As [`pass`], for this sample alone.
    pub(super) fn pass<T: Totals>(
        &self,
        point: &Combination,
        columns: usize,
        workers: &Workers,
        nothing: T,
        add: impl Fn(&Visit, &mut T) + Sync,
    ) -> T {
        pass(&[(self, point)], columns, workers, nothing, |visits, totals| add(&visits[0], totals))
    }

    /// One of its columns' products with a vector for each output, from those of the `selected` ones of
    /// the tiles.
    pub(super) fn scores(
        &self,
        column: usize,
        selected: &Selected,
        products: &[Column],
    ) -> impl Iterator<Item = f64> {
        products.iter().map(move |products| {
            let (product, total) = self.refilled(column, selected, products);
            self.gain() * self.maps[column].product(product, total)
        })
    }

    /// As [`Selected::entries`], for the column as the sample fills it.
    fn refilled(&self, column: usize, selected: &Selected, products: &[f64]) -> (f64, f64) {
        let (product, total) = selected.entries(products, column);
        let gain =
            |refill: Refill| refill.gain(selected.entries(products, refill.indicator).0, total);
        (self.refills[column].map_or(product, |refill| product + gain(refill)), total)
    }

    /// The product of the square of one of its columns with a vector, from the `products` and the `squares`
    /// of the `selected` ones.
    pub(super) fn square_product(
        &self,
        column: usize,
        selected: &Selected,
        products: &[f64],
        squares: &[f64],
    ) -> f64 {
        let (product, total) = self.refilled(column, selected, products);
        let mut of_square = selected.entries(squares, column).0;
        if let Some(refill) = self.refills[column] {
            of_square +=
                refill.gain_of_square(selected.entries(products, refill.indicator).0, total);
        }
        self.maps[column].square_product(of_square, product, total)
    }
}
