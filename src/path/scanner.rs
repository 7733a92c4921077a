//! Passes over X.

use crate::design::{Matrix, Scaling, Scan};
use crate::error::Result;
use crate::sample::Sample;
use crate::workers::Workers;

pub(crate) struct Scanner<'a> {
    pub x: &'a Matrix<'a>,
    pub workers: &'a Workers,
    pub origin: Vec<f64>,
}

impl<'a> Scanner<'a> {
    pub fn new(x: &'a Matrix<'a>, sample: &Sample, workers: &'a Workers) -> Result<Self> {
        let heaviest =
            (0..sample.rows.len()).min_by(|&a, &b| sample.weight[b].total_cmp(&sample.weight[a]));
        let origin = x.design().origin(heaviest.map_or(0, |place| sample.rows[place]))?;
        Ok(Self { x, workers, origin })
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

    /// The products of [`Scan`] in double precision, the linear ones first.
    pub fn exact(&self, linear: &[&[f64]], squared: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        self.x.products(&Scan { origin: &self.origin, sizes: None, linear, squared }, self.workers)
    }
}
