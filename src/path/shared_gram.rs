//! One Gram matrix for many samples: a fold's is the whole's, less that of its held-out rows.

use std::iter::zip;
use std::sync::{Arc, Mutex, PoisonError};

use super::problem::Problem;
use crate::design::{Affine, Matrix, Refill, Scaling};
use crate::error::Result;
use crate::kernels::{Column, Symmetric, add_scaled};
use crate::loss::gram_triangle;
use crate::sample::Sample;
use crate::workers::Workers;

/// A row has the same weight in two samples if they are this close, relatively. With less, rounding would
/// make every row one to correct for.
const WEIGHT_ROUNDING: f64 = 1e-15;
/// A fold's Gram matrix is taken from the whole's unless that magnifies rounding by more than this. More
/// saves products over all of its rows, and loses digits.
const MOST_CANCELLATION: f64 = 100.0;

pub(super) struct SharedGram<'a> {
    sample: &'a Sample,
    scaling: Arc<Scaling>,
    /// Taken when it is first wanted.
    gram: Mutex<Option<Arc<Symmetric>>>,
}

impl<'a> SharedGram<'a> {
    pub fn new(main: &'a Sample, scaling: &Arc<Scaling>) -> Self {
        Self { sample: main, scaling: Arc::clone(scaling), gram: Mutex::default() }
    }

    /// The main sample's. Any other thread that wants it waits, so `workers` must not be among them.
    pub fn whole(&self, x: &Matrix, workers: &Workers) -> Result<Arc<Symmetric>> {
        let mut gram = self.gram.lock().unwrap_or_else(PoisonError::into_inner);
        let whole =
            gram.take().map_or_else(|| direct_gram(self.sample, &self.scaling, x, workers), Ok)?;
        Ok(Arc::clone(gram.insert(whole)))
    }

    /// `None` if it would be slower than the sample's own product, or would lose digits, or if the sample
    /// fills missing values that have no indicator in its own way.
    pub fn adapt(
        &self,
        problem: &Problem,
        x: &Matrix,
        workers: &Workers,
    ) -> Result<Option<Arc<Symmetric>>> {
        let Problem { sample, prepared, .. } = problem;
        let (scaling, whole) = (&prepared.scaling, &self.scaling);
        let p = problem.intercept();
        let shared = || self.whole(x, &Workers::new(Some(1)));
        if Arc::ptr_eq(scaling, whole) {
            return shared().map(Some);
        }
        let Some(refills) = Refill::all(x, whole, &scaling.fills) else { return Ok(None) };
        let maps = Affine::of_columns(whole, scaling);
        let weights = given_weights(sample, x);
        let all_weights = given_weights(self.sample, x);
        let differs =
            |&i: &usize| (weights[i] - all_weights[i]).abs() > WEIGHT_ROUNDING * all_weights[i];
        let rows: Vec<usize> = (0..weights.len()).filter(differs).collect();
        let ratio = self.sample.total / sample.total;
        let growth = maps.iter().map(|map| map.stretch.powi(2) * ratio).fold(0.0, f64::max);
        if 2 * rows.len() > sample.rows.len() || growth > MOST_CANCELLATION {
            return Ok(None);
        }

        let shared = shared()?;
        let all = Vec::from_iter(0..p);
        let changes: Vec<f64> =
            rows.iter().map(|&i| (weights[i] - all_weights[i]) / sample.total).collect();
        let mut gram = gram_triangle(x, whole, &rows, &changes, &all, workers)?;
        for (j, row) in gram.iter_mut().enumerate() {
            add_scaled(&mut row[..=j], ratio, &shared.row(j));
        }
        refills.into_iter().for_each(|refill| refill.apply_to_gram(&mut gram));
        Ok(Some(Arc::new(Symmetric::from_rows(mapped_gram(gram, &maps).into_iter()))))
    }
}

/// From the rows of some columns' Gram matrix, with the intercept last, to those of their maps.
pub(super) fn mapped_gram(mut rows: Vec<Column>, maps: &[Affine]) -> Vec<Column> {
    let of_intercept = zip(&*rows[maps.len() - 1], maps);
    let means = Vec::from_iter(of_intercept.map(|(mean, map)| mean * map.stretch));
    for (j, row) in rows.iter_mut().enumerate() {
        let Affine { stretch, shift } = maps[j];
        for (entry, (other, mean)) in zip(&mut row[..=j], zip(maps, &means)) {
            // In an order that keeps copies of a column tied to the last bit.
            *entry = *entry * (stretch * other.stretch)
                + (means[j] * other.shift + mean * shift)
                + shift * other.shift;
        }
    }
    rows
}

/// A sample's Gram matrix, from its rows.
pub(super) fn direct_gram(
    sample: &Sample,
    scaling: &Scaling,
    x: &Matrix,
    workers: &Workers,
) -> Result<Arc<Symmetric>> {
    let all = Vec::from_iter(0..x.shape().1);
    let rows = gram_triangle(x, scaling, &sample.rows, &sample.weight, &all, workers)?;
    Ok(Arc::new(Symmetric::from_rows(rows.into_iter())))
}

/// The caller's weight for each row of X.
fn given_weights(sample: &Sample, x: &Matrix) -> Column {
    let mut weights = sample.spread(&sample.weight, x.shape().0);
    weights.iter_mut().for_each(|weight| *weight *= sample.total);
    weights
}
