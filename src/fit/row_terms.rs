//! A solution's residuals and curvatures, once the solver has let go of its columns.

use std::iter::zip;
use std::slice;

use super::link_of;
use crate::design::Matrix;
use crate::error::Result;
use crate::family::{Likelihood, RowHessian};
use crate::kernels::{separate, sum};
use crate::options::Settings;
use crate::path::Estimate;
use crate::sample::Sample;

pub(crate) struct RowTerms {
    /// w·r, stacked.
    pub residual: Vec<f64>,
    /// w·h
    pub curvature: Vec<f64>,
    eta: Vec<f64>,
    likelihood: Box<dyn Likelihood>,
}

impl RowTerms {
    pub fn at(model: &Estimate, x: &Matrix, sample: &Sample, settings: &Settings) -> Result<Self> {
        let (outputs, likelihood) = (settings.outputs, settings.likelihood(sample));
        let link = link_of(slice::from_ref(model), x, &sample.rows)?;
        let (mut link, _) = link.into_raw_vec_and_offset();
        if outputs.are_classes {
            link = link.chunks(outputs.count).flat_map(|row| outputs.reduce(row)).collect();
        }
        let free = separate(&link, outputs.width());
        drop(link);
        let mut eta = Vec::with_capacity(free.len() * sample.rows.len());
        for (link, baseline) in zip(free, likelihood.baseline()) {
            eta.extend(link.iter().map(|eta| eta - baseline));
        }
        let (mut residual, mut curvature) = (vec![0.0; eta.len()], vec![0.0; sample.rows.len()]);
        likelihood.evaluate(&eta, &mut residual, &mut curvature);
        Ok(Self { residual, curvature, eta, likelihood })
    }

    /// The sum of w times each row's second derivative, where the rows are independent.
    pub fn total_second_derivative(&self) -> f64 {
        match self.likelihood.hessian_in_rows(&self.eta) {
            RowHessian::Diagonal(diagonal) => sum(&diagonal),
            RowHessian::Curvature | RowHessian::Coupled(_) => sum(&self.curvature),
        }
    }
}
