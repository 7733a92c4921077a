//! A quadratic loss from the Gram matrix of all columns, after which X is never read again.

use std::sync::Arc;

use super::triangle::{BLOCK, Triangle, mirror};
use super::{Loss, Snapshot};
use crate::design::{Matrix, Scaling};
use crate::error::Result;
use crate::kernels::{Column, Symmetric, add_scaled, slices, slices_mut, zeros};
use crate::memory::require_room;
use crate::trace::Work;
use crate::workers::Workers;

pub(crate) struct GramLoss {
    /// Σ w·xⱼ·xₖ, with the intercept last.
    gram: Arc<Symmetric>,
    /// The scores and the loss at β = 0.
    null_scores: Column,
    null_loss: f64,
    scores: Column,
}

impl GramLoss {
    /// `null_scores` includes the intercept's.
    pub fn new(gram: Arc<Symmetric>, null_scores: &[f64], null_loss: f64) -> Self {
        let null_scores = Column::from_slice(64, null_scores);
        Self { gram, scores: null_scores.clone(), null_scores, null_loss }
    }

    fn times(&self, features: &[usize], values: &[f64]) -> Column {
        let mut all = vec![0.0; self.scores.len()];
        features.iter().zip(values).for_each(|(&j, &value)| all[j] = value);
        self.gram.times(&all)
    }
}

/// Σ w·xⱼ·xₖ for some prepared columns, and last for the intercept.
pub(crate) fn gram_matrix(
    prepared: (&Matrix, &Scaling),
    weighted: (&[usize], &[f64]),
    features: &[usize],
    workers: &Workers,
) -> Result<Vec<Column>> {
    let mut gram = gram_triangle(prepared, weighted, features, workers)?;
    gram.iter_mut().for_each(|row| row.resize(features.len() + 1, 0.0));
    mirror(&mut gram, 0);
    Ok(gram)
}

/// Its rows, each as far as the diagonal at least.
pub(crate) fn gram_triangle(
    (x, scaling): (&Matrix, &Scaling),
    (rows, weight): (&[usize], &[f64]),
    features: &[usize],
    workers: &Workers,
) -> Result<Vec<Column>> {
    let (p, grain) = (features.len(), x.design().grain());
    let _timer = Work::Hessian.start(p);
    let advice = "use fewer columns, or set max_features";
    require_room(2 * p * p, format_args!("the Gram matrix of {p} columns"), advice)?;
    let mut triangle = Triangle::<f64>::new(0, p + 1);
    let height = triangle.height(rows.len(), workers).max(grain / BLOCK / p.max(1) * BLOCK);
    let width = if grain > 0 { p.max(1) } else { 64 };
    let mut block: Vec<Column> = vec![zeros(height.min(rows.len())); p + 1];
    block[p].fill(1.0);
    for (rows, weight) in rows.chunks(height).zip(weight.chunks(height)) {
        block.iter_mut().for_each(|column| column.truncate(rows.len()));
        let panels = features.chunks(width).zip(block[..p].chunks_mut(width));
        workers.try_map(8 * rows.len() * p, panels, |(features, columns)| {
            x.prepared((rows, features), scaling, &mut slices_mut(columns))
        })?;
        triangle.add(&slices(&block), weight, workers);
    }
    Ok(triangle.into_short_rows())
}

impl Loss for GramLoss {
    fn is_quadratic(&self) -> bool {
        true
    }

    fn move_to(&mut self, features: &[usize], beta: &[f64]) -> f64 {
        let product = self.times(features, beta);
        self.scores.copy_from_slice(&self.null_scores);
        add_scaled(&mut self.scores, -1.0, &product);
        let gain = |(&j, beta): (&usize, &f64)| beta * (self.null_scores[j] + self.scores[j]) / 2.0;
        let explained: f64 = features.iter().zip(beta).map(gain).sum();
        // The difference cannot resolve a loss below the rounding of its terms.
        (self.null_loss - explained).max(f64::EPSILON * self.null_loss)
    }

    fn scores(&self, features: &[usize]) -> Vec<f64> {
        features.iter().map(|&j| self.scores[j]).collect()
    }

    fn hessian_times(&self, _: &Snapshot, features: &[usize], vector: &[f64]) -> Vec<f64> {
        let product = self.times(features, vector);
        features.iter().map(|&j| product[j]).collect()
    }

    /// The Gram matrix is rounded too.
    fn score_rounding(&self) -> f64 {
        1.5 * f64::EPSILON
    }

    fn hessian(&self, _: &Snapshot, features: &[usize], first: usize) -> Vec<Column> {
        let part = |column: Column| Column::from_iter(64, features.iter().map(|&k| column[k]));
        features[first..].iter().map(|&j| part(self.gram.column(j))).collect()
    }
}
