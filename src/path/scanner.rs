//! Passes over X.

use super::refill::refill;
use crate::design::{Matrix, Scaling, Scan};
use crate::error::Result;
use crate::memory::require_room;
use crate::sample::Sample;
use crate::workers::Workers;

pub(crate) struct Scanner<'a> {
    pub x: &'a Matrix<'a>,
    pub workers: &'a Workers,
    pub origin: Vec<f64>,
    /// How many rows the main sample has. One with fewer is a subsample.
    pub main_rows: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(x: &'a Matrix<'a>, sample: &Sample, workers: &'a Workers) -> Result<Self> {
        let heaviest =
            (0..sample.rows.len()).min_by(|&a, &b| sample.weight[b].total_cmp(&sample.weight[a]));
        let origin = x.design().origin(heaviest.map_or(0, |place| sample.rows[place]))?;
        Ok(Self { x, workers, origin, main_rows: sample.rows.len() })
    }

    /// For each output, the scores of all prepared columns with a sample's stacked w·r.
    pub fn scores(
        &self,
        (sample, scaling): (&Sample, &Scaling),
        residual: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let n = self.x.shape().0;
        let mut scores = self.exact(&Vec::from_iter(sample.spread(residual, n).chunks(n)), &[])?;
        for (scores, residual) in scores.iter_mut().zip(residual.chunks(sample.rows.len())) {
            scaling.to_scores(scores, residual.iter().sum());
        }
        Ok(scores)
    }

    /// The products of each sample's vectors with its own columns, in double precision.
    pub fn exact_for(&self, vectors: &[(&Scaling, &[f64])]) -> Result<Vec<Vec<f64>>> {
        let linear = Vec::from_iter(vectors.iter().map(|own| own.1));
        let with_missing = vectors.iter().any(|own| own.0.fills.is_some());
        let mut products = self.exact_with((&linear, &[]), with_missing)?;
        let missing = products.split_off(vectors.len());
        for ((products, missing), (scaling, _)) in products.iter_mut().zip(missing).zip(vectors) {
            if let Some(fills) = &scaling.fills {
                refill(products, &missing, (fills, &self.origin), 1);
            }
        }
        Ok(products)
    }

    /// As [`Self::exact`], and then perhaps the linear vectors' sums over missing calls.
    pub fn exact_with(
        &self,
        (linear, squared): (&[&[f64]], &[&[f64]]),
        with_missing: bool,
    ) -> Result<Vec<Vec<f64>>> {
        let count = linear.len() * (1 + usize::from(with_missing)) + squared.len();
        require_room(2 * count * self.x.shape().1, "a pass over X", "use fewer folds")?;
        let scan = Scan { origin: &self.origin, sizes: None, linear, squared };
        self.x.products_with((&scan, with_missing), self.workers)
    }

    /// The products of [`Scan`] in double precision, the linear ones first.
    pub fn exact(&self, linear: &[&[f64]], squared: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        self.exact_with((linear, squared), false)
    }
}
