//! The loss and its scores at several samples' points, from one reading of their tiles.
//!
//! No bit of a sample's result depends on which others are evaluated with it.

use std::iter::zip;
use std::sync::Arc;

use super::tiled_moments::{ColumnSums, TiledMoments};
use super::tiled_sample::{Combination, Selected, TiledSample, Totals, Visit, pass};
use crate::kernels::{dot, extremes, zeros_each};
use crate::trace::Work;
use crate::workers::Workers;

/// One reading serves so many outputs of all samples together. More share its cost further, but their
/// vectors leave the cache.
const MOST_VECTORS: usize = 12;
/// Where one tile has all rows, they are fewer if they would have more than so many values.
const MOST_VALUES: usize = 1 << 19;

/// What a sample wants to know at a point.
pub(super) struct Request {
    pub sample: Arc<TiledSample>,
    pub point: Combination,
    /// The columns whose scores and v it wants, with each block in one run.
    pub columns: Vec<usize>,
    pub wants_all_scores: bool,
}

pub(super) struct Reply {
    pub rows: RowTotals,
    pub columns: ColumnSums,
    /// By column and then by output, if they were wanted.
    pub all_scores: Option<Vec<f64>>,
}

/// Sums with the weights of the tiles' likelihoods.
#[derive(Clone)]
pub(super) struct RowTotals {
    pub loss: f64,
    pub rounding: f64,
    /// The least and the greatest η of each output.
    pub ends: Vec<(f64, f64)>,
    /// Σ (w·r)² and Σ (w·h)²
    pub residual_square: f64,
    pub curvature_square: f64,
}

impl RowTotals {
    pub fn nothing(width: usize) -> Self {
        let ends = vec![(f64::INFINITY, f64::NEG_INFINITY); width];
        Self { loss: 0.0, rounding: 0.0, ends, residual_square: 0.0, curvature_square: 0.0 }
    }

    fn of(visit: &Visit) -> Self {
        Self {
            loss: visit.loss,
            rounding: visit.likelihood.rounding(visit.eta),
            ends: visit.eta.chunks(visit.rows()).map(extremes).collect(),
            residual_square: dot(visit.residual, visit.residual),
            curvature_square: dot(visit.curvature, visit.curvature),
        }
    }
}

impl Totals for RowTotals {
    fn absorb(&mut self, other: Self) {
        self.loss += other.loss;
        // Each tile's likelihood gives that of the whole.
        self.rounding = self.rounding.max(other.rounding);
        for (ends, (low, high)) in zip(&mut self.ends, other.ends) {
            *ends = (ends.0.min(low), ends.1.max(high));
        }
        self.residual_square += other.residual_square;
        self.curvature_square += other.curvature_square;
    }
}

/// Answers requests of samples that have the same tiles, in their order.
pub(super) fn answer(requests: &[Request], workers: &Workers) -> Vec<Reply> {
    let Some(Request { sample, .. }) = requests.first() else { return Vec::new() };
    let _timer = Work::Loss.start(0);
    let vectors = (MOST_VALUES / sample.tiles.all[0].places.len()).min(MOST_VECTORS);
    let readings = requests.len().div_ceil((vectors / sample.width).max(1));
    let work = requests.len() * sample.rows() * sample.maps.len();
    let together = requests.chunks(requests.len().div_ceil(readings));
    let replies = workers.map(work, together, |requests| answer_together(requests, workers));
    replies.into_iter().flatten().collect()
}

fn answer_together(requests: &[Request], workers: &Workers) -> Vec<Reply> {
    let (first, width) = (&*requests[0].sample, requests[0].sample.width);
    let members = requests.iter().map(|request| (&*request.sample, &request.columns[..]));
    let moments = TiledMoments::new(members.collect());
    let others = Selected::new(first, (0..first.maps.len()).filter(|&j| !moments.selected.has(j)));
    let n_eager = requests.iter().filter(|request| request.wants_all_scores).count();

    let rows = vec![RowTotals::nothing(width); requests.len()];
    let nothing = (rows, (moments.nothing(), zeros_each(others.columns.len(), n_eager * width)));
    let points = Vec::from_iter(requests.iter().map(|request| (&*request.sample, &request.point)));
    let work = 4 * moments.selected.columns.len() + others.columns.len();
    let (rows, (sums, products)) = pass(&points, work, workers, nothing, |visits, (rows, sums)| {
        zip(rows, visits).for_each(|(totals, visit)| totals.absorb(RowTotals::of(visit)));
        let residuals = visits.iter().flat_map(|visit| visit.residual.chunks(visit.rows()));
        let residuals = Vec::from_iter(residuals);
        moments.add(visits, &residuals, &mut sums.0);
        let eager = zip(requests, residuals.chunks(width)).filter(|pair| pair.0.wants_all_scores);
        let eager = Vec::from_iter(eager.flat_map(|(_, residuals)| residuals).copied());
        if others.columns.len() > 1 {
            visits[0].tile.select(&others.columns).add_products(
                others.columns.len(),
                &eager,
                &mut sums.1,
            );
        }
    });

    let mut products = products.chunks(width);
    let reply = |(number, (request, rows)): (usize, (&Request, RowTotals))| {
        let all_scores =
            request.wants_all_scores.then(|| products.next()).flatten().map(|products| {
                let of_column = |j: usize| match moments.selected.has(j) {
                    true => moments.scores(number, j, &sums),
                    false => request.sample.scores(j, &others, products).collect(),
                };
                (0..first.maps.len()).flat_map(of_column).collect()
            });
        Reply { rows, columns: moments.finish(number, &sums), all_scores }
    };
    zip(requests, rows).enumerate().map(reply).collect()
}
