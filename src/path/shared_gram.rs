//! One Gram matrix for many samples: a fold's is the whole's, less that of its held-out rows.

use std::sync::Arc;

use super::problem::Problem;
use crate::design::{Matrix, Scaling};
use crate::error::Result;
use crate::kernels::Column;
use crate::loss::gram_matrix;
use crate::memory::{SMALLER_MODEL, require_room};
use crate::tuning::{MOST_CANCELLATION, WEIGHT_ROUNDING};
use crate::workers::Workers;

pub(super) struct SharedGram {
    gram: Vec<Column>,
    scaling: Arc<Scaling>,
    /// The caller's weight for each row of X, and their sum.
    weights: Column,
    size: f64,
}

impl SharedGram {
    pub fn new(problem: &Problem, x: &Matrix, workers: &Workers) -> Result<Self> {
        let (gram, scaling) = (own_gram(problem, x, workers)?, problem.scaling.clone());
        Ok(Self { gram, scaling, weights: counts(problem, x), size: problem.sample.size })
    }

    /// `None` if it would be slower than the sample's own product, or would lose digits.
    pub fn adapt(
        &self,
        problem: &Problem,
        x: &Matrix,
        workers: &Workers,
    ) -> Result<Option<Vec<Column>>> {
        let (own, whole, p) = (&problem.scaling, &self.scaling, problem.intercept());
        if Arc::ptr_eq(own, whole) {
            require_room(p * p, format_args!("the Gram matrix of {p} columns"), SMALLER_MODEL)?;
            return Ok(Some(self.gram.clone()));
        }
        // The sample's prepared column j is stretch·x + lift, where x is the whole's.
        let stretch: Vec<f64> = (0..p).map(|j| whole.scale[j] * own.gain[j]).chain([1.0]).collect();
        let lift: Vec<f64> =
            (0..p).map(|j| (whole.centre[j] - own.centre[j]) * own.gain[j]).chain([0.0]).collect();
        let (weights, size) = (counts(problem, x), problem.sample.size);
        let differs =
            |&i: &usize| (weights[i] - self.weights[i]).abs() > WEIGHT_ROUNDING * self.weights[i];
        let rows: Vec<usize> = (0..weights.len()).filter(differs).collect();
        let growth = stretch.iter().map(|s| s * s * self.size / size).fold(0.0, f64::max);
        if 2 * rows.len() > problem.sample.rows.len() || growth > MOST_CANCELLATION {
            return Ok(None);
        }

        let changes: Vec<f64> =
            rows.iter().map(|&i| (weights[i] - self.weights[i]) / size).collect();
        let mut gram =
            gram_matrix((x, whole), (&rows, &changes), &(0..p).collect::<Vec<_>>(), workers)?;
        for (column, shared) in gram.iter_mut().zip(&self.gram) {
            crate::kernels::add_scaled(column, self.size / size, shared);
        }
        let means: Vec<f64> =
            gram[p].iter().zip(&stretch).map(|(mean, stretch)| mean * stretch).collect();
        for (j, column) in gram.iter_mut().enumerate() {
            for (k, entry) in column.iter_mut().enumerate() {
                // In an order that keeps the matrix symmetric to the last bit.
                *entry = *entry * (stretch[j] * stretch[k])
                    + (means[j] * lift[k] + means[k] * lift[j])
                    + lift[j] * lift[k];
            }
        }
        Ok(Some(gram))
    }
}

pub(super) fn own_gram(problem: &Problem, x: &Matrix, workers: &Workers) -> Result<Vec<Column>> {
    let (sample, all) = (problem.sample, (0..problem.intercept()).collect::<Vec<_>>());
    gram_matrix((x, &problem.scaling), (&sample.rows, &sample.weight), &all, workers)
}

fn counts(problem: &Problem, x: &Matrix) -> Column {
    let mut counts = problem.sample.spread(&problem.sample.weight, x.shape().0);
    counts.iter_mut().for_each(|weight| *weight *= problem.sample.size);
    counts
}
