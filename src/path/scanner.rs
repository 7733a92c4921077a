//! Passes over X.

use crate::design::{Extras, Fills, Matrix, Scaling, Scan};
use crate::error::Result;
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
        sample: &Sample,
        scaling: &Scaling,
        residual: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let n = self.x.shape().0;
        let spread = sample.spread(residual, n);
        let vectors = Vec::from_iter(spread.chunks(n).map(|vector| (&scaling.fills, vector)));
        let mut scores = self.exact_for(&vectors)?;
        for (scores, residual) in scores.iter_mut().zip(residual.chunks(sample.rows.len())) {
            scaling.to_scores(scores, residual.iter().sum());
        }
        Ok(scores)
    }

    /// The products of some vectors with the columns, each as its sample fills them, in double precision.
    pub fn exact_for(&self, vectors: &[(&Fills, &[f64])]) -> Result<Vec<Vec<f64>>> {
        let (fills, linear): (Vec<&Fills>, Vec<&[f64]>) = vectors.iter().copied().unzip();
        let origin = &self.origin;
        self.products(&Scan { origin, sizes: None, linear: &linear, squared: &[], fills: &fills })
    }

    /// The products of [`Scan`] with the whole data's columns in double precision, the linear ones first.
    pub fn exact(&self, linear: &[&[f64]], squared: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        self.products(&Scan { origin: &self.origin, sizes: None, linear, squared, fills: &[] })
    }

    fn products(&self, scan: &Scan) -> Result<Vec<Vec<f64>>> {
        self.x.require_room_for_products(scan.linear.len() + scan.squared.len())?;
        self.x.products(scan, Extras::default(), self.workers)
    }
}
