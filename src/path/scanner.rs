//! Passes over X, with room for their results that is allocated once.

use crate::Result;
use crate::design::{Matrix, Scan};
use crate::kernels::{Column, slices_mut, zeros};
use crate::sample::Sample;
use crate::workers::Workers;

pub(super) struct Scanner<'a> {
    pub x: &'a Matrix<'a>,
    pub workers: &'a Workers,
    pub origin: Vec<f64>,
    results: Vec<Column>,
}

impl<'a> Scanner<'a> {
    pub fn new(x: &'a Matrix<'a>, sample: &Sample, workers: &'a Workers) -> Result<Self> {
        let heaviest =
            (0..sample.rows.len()).min_by(|&a, &b| sample.weight[b].total_cmp(&sample.weight[a]));
        let origin = x.design().origin(heaviest.map_or(0, |place| sample.rows[place]))?;
        Ok(Self { x, workers, origin, results: Vec::new() })
    }

    /// The products of [`Scan`], the linear ones first.
    pub fn scan(&mut self, linear: &[&[f64]], squared: &[&[f64]]) -> Result<&mut [Column]> {
        let count = linear.len() + squared.len();
        self.results.resize_with(count.max(self.results.len()), || zeros(self.origin.len()));
        let results = &mut self.results[..count];
        if count > 0 {
            let scan = Scan { origin: &self.origin, linear, squared };
            self.x.design().scan(&scan, &mut slices_mut(results), self.workers)?;
        }
        Ok(results)
    }
}
