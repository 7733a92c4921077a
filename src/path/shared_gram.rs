//! One Gram matrix for many samples: a fold's is the whole's, less that of its held-out rows.

use std::sync::{Arc, Mutex, PoisonError};

use super::problem::Problem;
use crate::design::{Matrix, Scaling};
use crate::error::Result;
use crate::kernels::{Column, Symmetric, add_scaled};
use crate::loss::gram_triangle;
use crate::sample::Sample;
use crate::tuning::{MOST_CANCELLATION, WEIGHT_ROUNDING};
use crate::workers::Workers;

pub(super) struct SharedGram {
    sample: Sample,
    scaling: Arc<Scaling>,
    /// Taken when it is first wanted.
    gram: Mutex<Option<Arc<Symmetric>>>,
}

impl SharedGram {
    pub fn new(main: &Problem) -> Self {
        Self { sample: main.sample.clone(), scaling: main.scaling.clone(), gram: Mutex::default() }
    }

    /// The main sample's. Any other thread that wants it waits, so `workers` must not be among them.
    pub fn whole(&self, x: &Matrix, workers: &Workers) -> Result<Arc<Symmetric>> {
        let mut gram = self.gram.lock().unwrap_or_else(PoisonError::into_inner);
        let whole =
            gram.take().map_or_else(|| own_gram(&self.sample, &self.scaling, x, workers), Ok)?;
        Ok(Arc::clone(gram.insert(whole)))
    }

    /// `None` if it would be slower than the sample's own product, or would lose digits, or if the sample
    /// fills missing calls in its own way.
    pub fn adapt(
        &self,
        problem: &Problem,
        x: &Matrix,
        workers: &Workers,
    ) -> Result<Option<Arc<Symmetric>>> {
        let (own, whole, p) = (&problem.scaling, &self.scaling, problem.intercept());
        let shared = || self.whole(x, &Workers::new(Some(1)));
        if Arc::ptr_eq(own, whole) {
            return shared().map(Some);
        }
        if own.fills.is_some() {
            return Ok(None);
        }
        // The sample's prepared column j is stretch·x + lift, where x is the whole's.
        let stretch: Vec<f64> = (0..p).map(|j| whole.scale[j] * own.gain[j]).chain([1.0]).collect();
        let lift: Vec<f64> =
            (0..p).map(|j| (whole.centre[j] - own.centre[j]) * own.gain[j]).chain([0.0]).collect();
        let (weights, all_weights) = (counts(problem.sample, x), counts(&self.sample, x));
        let differs =
            |&i: &usize| (weights[i] - all_weights[i]).abs() > WEIGHT_ROUNDING * all_weights[i];
        let rows: Vec<usize> = (0..weights.len()).filter(differs).collect();
        let (size, ratio) = (problem.sample.total, self.sample.total / problem.sample.total);
        let growth = stretch.iter().map(|s| s * s * ratio).fold(0.0, f64::max);
        if 2 * rows.len() > problem.sample.rows.len() || growth > MOST_CANCELLATION {
            return Ok(None);
        }

        let (shared, all) = (shared()?, Vec::from_iter(0..p));
        let changes: Vec<f64> =
            rows.iter().map(|&i| (weights[i] - all_weights[i]) / size).collect();
        let mut gram = gram_triangle((x, whole), (&rows, &changes), &all, workers)?;
        for (j, row) in gram.iter_mut().enumerate() {
            add_scaled(&mut row[..=j], ratio, &shared.row(j));
        }
        let means: Vec<f64> =
            gram[p].iter().zip(&stretch).map(|(mean, stretch)| mean * stretch).collect();
        let transform = |(j, mut row): (usize, Column)| {
            for (k, entry) in row[..=j].iter_mut().enumerate() {
                // In an order that keeps copies of a column tied to the last bit.
                *entry = *entry * (stretch[j] * stretch[k])
                    + (means[j] * lift[k] + means[k] * lift[j])
                    + lift[j] * lift[k];
            }
            row
        };
        Ok(Some(Arc::new(Symmetric::from_rows(gram.into_iter().enumerate().map(transform)))))
    }
}

pub(super) fn own_gram(
    sample: &Sample,
    scaling: &Scaling,
    x: &Matrix,
    workers: &Workers,
) -> Result<Arc<Symmetric>> {
    let all = Vec::from_iter(0..x.shape().1);
    let rows = gram_triangle((x, scaling), (&sample.rows, &sample.weight), &all, workers)?;
    Ok(Arc::new(Symmetric::from_rows(rows.into_iter())))
}

/// The caller's weight for each row of X.
fn counts(sample: &Sample, x: &Matrix) -> Column {
    let mut counts = sample.spread(&sample.weight, x.shape().0);
    counts.iter_mut().for_each(|weight| *weight *= sample.total);
    counts
}
