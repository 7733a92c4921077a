//! The extension's functions for convexity and the choice of γ.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arguments::{CvArguments, DataArguments, FitArguments, FitWithData, penalty};
use super::matrices::Features;
use super::released::{Report, released};
use super::results::{CrossValidation, GammaTrial};
use crate::{GammaOptions, LocalConvexity};

/// c*(λ) and λ*
#[pyfunction]
pub(super) fn local_convexity<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    report: Report,
) -> PyResult<(Bound<'py, PyArray1<f64>>, f64)> {
    let found = fit.run(py, report, LocalConvexity::new)?;
    Ok((found.margin.into_pyarray(py), found.lambda_star))
}

#[pyfunction]
pub(super) fn convex_gamma<'py>(
    py: Python<'py>,
    x: Features<'py>,
    name: &str,
    weight: Option<PyReadonlyArray1<'py, f64>>,
    report: Report,
) -> PyResult<f64> {
    let (x, penalty) = (x.view()?, penalty(name, None)?);
    let weight = weight.as_ref().map(PyReadonlyArray1::as_array);
    released(py, report, || crate::convex_gamma(x, penalty, weight))
}

#[pyfunction]
pub(super) fn select_gamma<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
    gammas: Option<Vec<f64>>,
    criterion: Option<&str>,
    report: Report,
) -> PyResult<(CrossValidation, Vec<GammaTrial>)> {
    let (data, options) = (data.view()?, options.into_options()?);
    let mut search = GammaOptions::default().cv(cv.into_options()?);
    search = match criterion {
        Some(criterion) => search.criterion(criterion.parse()?),
        None => search.by_cross_validation(),
    };
    if let Some(gammas) = gammas {
        search = search.gammas(gammas);
    }
    let found = released(py, report, || crate::select_gamma(&data, &options, &search))?;
    let passes = data.x.passes();
    let trials = found.trials.into_iter().map(|trial| GammaTrial::new(py, trial, passes));
    Ok((CrossValidation::new(py, found.cv, passes)?, trials.collect::<PyResult<_>>()?))
}
