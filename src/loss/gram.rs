//! A quadratic loss from the Gram matrix of all columns, after which X is never read again.

use std::sync::Arc;

use super::triangle::{BLOCK, Triangle, mirror};
use super::{Evaluation, Hessians, Snapshot};
use crate::design::{Matrix, Scaling};
use crate::error::Result;
use crate::kernels::{Column, Symmetric, add_scaled, slices, slices_mut, zeros, zeros_each};
use crate::layout::Layout;
use crate::memory::require_room;
use crate::trace::Work;
use crate::workers::Workers;

/// A thread fetches this many columns at a time, unless each fetch has a cost of its own.
const COLUMNS_AT_ONCE: usize = 64;

pub(crate) struct GramLoss {
    /// Σ w·xⱼ·xₖ, with the intercept last.
    gram: Arc<Symmetric>,
    /// Each output's scores, and the loss, at β = 0.
    null_scores: Vec<Column>,
    null_loss: f64,
    scores: Vec<Column>,
}

impl GramLoss {
    /// `null_scores` include the intercept's.
    pub fn new(gram: Arc<Symmetric>, null_scores: &[Vec<f64>], null_loss: f64) -> Self {
        let null_scores =
            Vec::from_iter(null_scores.iter().map(|scores| Column::from_slice(64, scores)));
        Self { gram, scores: null_scores.clone(), null_scores, null_loss }
    }

    /// The Gram matrix times a list's values, for each output.
    fn times(&self, features: &[usize], values: &[f64]) -> Vec<Column> {
        let mut all = zeros_each(self.scores[0].len(), self.scores.len());
        for ((&j, &value), output) in features.iter().zip(values).zip((0..all.len()).cycle()) {
            all[output][j] = value;
        }
        self.gram.times_each(&all)
    }
}

/// From each output's value for every feature to those of a list.
fn gather<'a>(all: &'a [Column], features: &'a [usize]) -> impl Iterator<Item = f64> {
    features.iter().zip(all.iter().cycle()).map(|(&j, of_output)| of_output[j])
}

/// Σ w·xⱼ·xₖ for some prepared columns, and last for the intercept.
pub(crate) fn gram_matrix(
    x: &Matrix,
    scaling: &Scaling,
    rows: &[usize],
    weight: &[f64],
    features: &[usize],
    workers: &Workers,
) -> Result<Vec<Column>> {
    let mut gram = gram_triangle(x, scaling, rows, weight, features, workers)?;
    gram.iter_mut().for_each(|row| row.resize(features.len() + 1, 0.0));
    mirror(&mut gram, 0);
    Ok(gram)
}

/// The rows of [`gram_matrix`], each as far as the diagonal at least.
pub(crate) fn gram_triangle(
    x: &Matrix,
    scaling: &Scaling,
    rows: &[usize],
    weight: &[f64],
    features: &[usize],
    workers: &Workers,
) -> Result<Vec<Column>> {
    let p = features.len();
    let grain = x.design().grain();
    let _timer = Work::Hessian.start(p);
    let advice = "use fewer columns, or set max_features";
    require_room(2 * p * p, format_args!("the Gram matrix of {p} columns"), advice)?;
    let mut triangle = Triangle::new(0, p + 1);
    let height = triangle.height(rows.len(), workers).max(grain / BLOCK / p.max(1) * BLOCK);
    let at_once = if grain > 0 { p.max(1) } else { COLUMNS_AT_ONCE };
    let mut block: Vec<Column> = vec![zeros(height.min(rows.len())); p + 1];
    block[p].fill(1.0);
    for (rows, weight) in rows.chunks(height).zip(weight.chunks(height)) {
        block.iter_mut().for_each(|column| column.truncate(rows.len()));
        let parts = features.chunks(at_once).zip(block[..p].chunks_mut(at_once));
        workers.try_map(8 * rows.len() * p, parts, |(features, columns)| {
            x.prepared(rows, features, scaling, &mut slices_mut(columns))
        })?;
        triangle.add(&slices(&block), weight, workers);
    }
    Ok(triangle.into_short_rows())
}

impl Evaluation for GramLoss {
    fn is_quadratic(&self) -> bool {
        true
    }

    fn move_to(&mut self, features: &Layout, beta: &[f64]) -> f64 {
        let products = self.times(features, beta);
        for ((scores, null), product) in self.scores.iter_mut().zip(&self.null_scores).zip(products)
        {
            scores.copy_from_slice(null);
            add_scaled(scores, -1.0, &product);
        }
        let scores = gather(&self.null_scores, features).zip(gather(&self.scores, features));
        let explained: f64 = scores.zip(beta).map(|((a, b), beta)| beta * (a + b) / 2.0).sum();
        // The difference cannot resolve a loss below the rounding of its terms.
        (self.null_loss - explained).max(f64::EPSILON * self.null_loss)
    }

    fn scores(&self, features: &Layout) -> Vec<f64> {
        gather(&self.scores, features).collect()
    }

    fn scores_and_curvatures(&self, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        (self.scores(features), vec![1.0; features.len()])
    }

    fn rounding(&self) -> f64 {
        0.0
    }

    /// The Gram matrix is rounded too.
    fn score_rounding(&self) -> f64 {
        1.5 * f64::EPSILON
    }

    fn span(&self) -> f64 {
        0.0
    }
}

impl Hessians for GramLoss {
    fn couples_outputs(&self) -> bool {
        false
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot::default()
    }

    fn rounded_snapshot(&self, _: &Layout) -> Option<Snapshot> {
        None
    }

    fn hessian(&self, _: &Snapshot, features: &Layout, first: usize) -> Vec<Column> {
        let part = |column: Column| Column::from_iter(64, features.iter().map(|&k| column[k]));
        features[first..].iter().map(|&j| part(self.gram.column(j))).collect()
    }

    fn hessian_times(&self, _: &Snapshot, features: &Layout, vector: &[f64]) -> Vec<f64> {
        gather(&self.times(features, vector), features).collect()
    }

    fn curvature_floor(&self, _: &Snapshot) -> f64 {
        1.0
    }
}
