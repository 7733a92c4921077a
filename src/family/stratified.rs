//! Least squares with a free mean for each stratum. Debiased intervals for a stratified Cox model
//! regress one column on the others in this way.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use super::{Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder};
use crate::kernels::{dot, sum};
use crate::sample::Sample;

#[derive(Clone)]
pub(super) struct Stratified {
    y: Arc<[f64]>,
    weight: Arc<[f64]>,
    strata: Arc<[Range<usize>]>,
}

impl Stratified {
    pub fn new(sample: &Sample) -> Self {
        let (y, weight) = (sample.y[..].into(), sample.weight[..].into());
        Self { y, weight, strata: sample.strata().into() }
    }

    /// Writes w times the values, less what their stratum's mean differs from the whole's. That
    /// leaves the intercept its usual part.
    fn hessian_times(&self, values: &[f64], out: &mut [f64]) {
        let whole = dot(values, &self.weight);
        for rows in self.strata.iter() {
            let (values, weight) = (&values[rows.clone()], &self.weight[rows.clone()]);
            let mean = dot(values, weight) / sum(weight) - whole;
            zip(&mut out[rows.clone()], zip(values, weight))
                .for_each(|(out, (value, w))| *out = w * (value - mean));
        }
    }
}

impl Likelihood for Stratified {
    fn baseline(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let rests = Vec::from_iter(zip(&*self.y, eta).map(|(y, eta)| y - eta));
        self.hessian_times(&rests, residual);
        curvature.copy_from_slice(&self.weight);
        zip(&*residual, &*self.weight).map(|(r, w)| r * r / w).sum::<f64>() / 2.0
    }

    /// The outcome is a prepared column.
    fn rounding(&self, _: &[f64]) -> f64 {
        4.0 * f64::EPSILON
    }

    /// It never flattens out.
    fn span(&self, _: &[f64]) -> f64 {
        0.0
    }

    /// Its Hessian is constant, but has no unit diagonal.
    fn is_quadratic(&self) -> bool {
        false
    }

    fn can_separate(&self) -> bool {
        false
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        -size * loss
    }

    fn part(&self, _: &[usize], _: f64) -> Option<Box<dyn Likelihood>> {
        None
    }

    /// It is only ever solved: nothing is inferred from it, and nothing is cross-validated.
    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        None
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        None
    }
}

impl SecondOrder for Stratified {
    fn hessian_in_rows(&self, _: &[f64]) -> RowHessian {
        let likelihood = self.clone();
        RowHessian::Coupled(Box::new(move |x, out| likelihood.hessian_times(x, out)))
    }

    fn curvature_slope(&self, _: &[f64]) -> RowMap {
        Box::new(|_, out| out.fill(0.0))
    }

    fn curvature_floor(&self, _: &[f64]) -> f64 {
        1.0
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}
