//! The extension's functions for inference. Each gives its result's fields in order.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arguments::{DataArguments, FitArguments, FitWithData};
use super::released::{Report, released};
use super::results::signed;
use crate::{Intervals, LocalFdr, MarginalFdr, MfdrMethod, StabilityOptions};

type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Integers<'py> = Bound<'py, PyArray1<i64>>;

/// By permutation if given their number and seed.
#[pyfunction]
pub(super) fn mfdr<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    permutations: Option<(usize, u64)>,
    report: Report,
) -> PyResult<(Integers<'py>, Floats<'py>, Floats<'py>)> {
    let method = permutations
        .map_or(MfdrMethod::Analytic, |(count, seed)| MfdrMethod::Permutation { count, seed });
    let MarginalFdr { n_selected, expected_false, rate } =
        fit.run(py, report, |fitted, data| MarginalFdr::new(fitted, data, method))?;
    Ok((
        signed(n_selected).into_pyarray(py),
        expected_false.into_pyarray(py),
        rate.into_pyarray(py),
    ))
}

#[pyfunction]
pub(super) fn last_within(rates: Vec<f64>, expected_false: Vec<f64>, most: f64) -> Option<usize> {
    MarginalFdr { n_selected: Vec::new(), expected_false, rate: rates }.select(most)
}

#[pyfunction]
pub(super) fn local_fdr<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    report: Report,
) -> PyResult<[Floats<'py>; 2]> {
    let LocalFdr { z, fdr } = fit.run(py, report, LocalFdr::new)?;
    Ok([z, fdr].map(|values| values.into_pyarray(py)))
}

#[pyfunction]
pub(super) fn intervals<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    level: f64,
    report: Report,
) -> PyResult<[Floats<'py>; 4]> {
    let Intervals { estimate, lower, upper, p_value } =
        fit.run(py, report, |fitted, data| Intervals::new(fitted, data, level))?;
    Ok([estimate, lower, upper, p_value].map(|values| values.into_pyarray(py)))
}

#[derive(FromPyObject)]
pub(super) struct StabilityArguments {
    expected_false: f64,
    threshold: f64,
    n_pairs: usize,
    seed: u64,
    groups: Option<Vec<usize>>,
}

#[pyfunction]
pub(super) fn stability_selection<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    request: StabilityArguments,
    report: Report,
) -> PyResult<(Floats<'py>, Integers<'py>, usize, f64)> {
    let (data, options) = (data.view()?, options.into_options()?);
    let mut stability = StabilityOptions::default()
        .expected_false(request.expected_false)
        .threshold(request.threshold)
        .n_pairs(request.n_pairs)
        .seed(request.seed);
    if let Some(groups) = request.groups {
        stability = stability.groups(groups);
    }
    let found = released(py, report, || crate::stability_selection(&data, &options, &stability))?;
    Ok((
        found.frequency.into_pyarray(py),
        signed(found.support).into_pyarray(py),
        found.q,
        found.bound,
    ))
}
