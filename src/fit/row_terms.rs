//! A solution's residuals and curvatures, once the solver has let go of its columns.

use std::iter::zip;
use std::slice;

use super::link_of;
use crate::design::Matrix;
use crate::error::Result;
use crate::kernels::{Column, separate};
use crate::options::Settings;
use crate::path::Estimate;
use crate::sample::Sample;

pub(crate) struct RowTerms {
    /// w·r, stacked.
    pub residual: Vec<f64>,
    /// w·h
    pub curvature: Vec<f64>,
}

impl RowTerms {
    pub fn at(model: &Estimate, x: &Matrix, sample: &Sample, settings: &Settings) -> Result<Self> {
        let (outputs, likelihood) = (settings.outputs, settings.likelihood(sample));
        let link = link_of(slice::from_ref(model), x, &sample.rows)?;
        let free = link.rows().into_iter().flat_map(|row| outputs.reduce(&row.to_vec()));
        let free = separate(&Vec::from_iter(free), outputs.width());
        let centred = |(link, baseline): (&Column, f64)| {
            Vec::from_iter(link.iter().map(|eta| eta - baseline))
        };
        let eta = Vec::from_iter(zip(&free, likelihood.baseline()).flat_map(centred));
        let (mut residual, mut curvature) = (vec![0.0; eta.len()], vec![0.0; sample.rows.len()]);
        likelihood.evaluate(&eta, &mut residual, &mut curvature);
        Ok(Self { residual, curvature })
    }
}
