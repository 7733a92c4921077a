//! The extension's functions for inference. Each gives its result's fields in order.

use std::iter::zip;

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use super::arguments::{CvArguments, DataArguments, FitArguments, FitWithData};
use super::path::{ChangedOptions, derived_path};
use super::released::{Report, released};
use super::results::{PathFit, Table, signed};
use crate::inference::double_selection;
use crate::{
    Caution, EffectOptions, InferenceOptions, IntervalOptions, LocalFdr, MarginalFdr, MfdrMethod,
    MultiSplit, MultiSplitOptions, StabilityOptions, Variance,
};

type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Integers<'py> = Bound<'py, PyArray1<i64>>;

#[derive(FromPyObject)]
pub(super) struct InferenceArguments {
    variance: Option<String>,
    dispersion: Option<f64>,
    groups: Option<Vec<usize>>,
}

impl InferenceArguments {
    fn into_options(self) -> crate::Result<InferenceOptions> {
        let variance = self.variance.as_deref().map(str::parse).transpose()?;
        Ok(InferenceOptions { variance, dispersion: self.dispersion, groups: self.groups })
    }
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Assumptions {
    is_robust: bool,
    n_groups: Option<usize>,
    n_observations: f64,
    cautions: Vec<&'static str>,
}

impl From<crate::Assumptions> for Assumptions {
    fn from(assumptions: crate::Assumptions) -> Self {
        let name = |caution| match caution {
            Caution::IgnoresGroups => "ignores_groups",
            Caution::DoubtfulWeights => "doubtful_weights",
            Caution::UnequalVariances => "unequal_variances",
            Caution::WideCounts => "wide_counts",
            Caution::UnknownDispersion => "unknown_dispersion",
            Caution::FewGroups => "few_groups",
            Caution::RareFeature => "rare_feature",
            Caution::DependentGroup => "dependent_group",
            Caution::ShortProjection => "short_projection",
            Caution::Attenuation => "attenuation",
            Caution::Shrunken => "shrunken",
            Caution::ClusterLevels => "cluster_levels",
        };
        Self {
            is_robust: assumptions.variance == Variance::Robust,
            n_groups: assumptions.n_groups,
            n_observations: assumptions.n_observations,
            cautions: assumptions.cautions.into_iter().map(name).collect(),
        }
    }
}

/// By permutation if given their number and seed.
#[pyfunction]
pub(super) fn mfdr<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    inference: InferenceArguments,
    permutations: Option<(usize, u64)>,
    report: Report,
) -> PyResult<(Integers<'py>, [Floats<'py>; 3], Assumptions)> {
    let method = permutations
        .map_or(MfdrMethod::Analytic, |(count, seed)| MfdrMethod::Permutation { count, seed });
    let options = inference.into_options()?;
    let MarginalFdr { n_selected, expected_false, rate, dispersion, assumptions } =
        fit.run(py, report, |fitted, data| MarginalFdr::new(fitted, data, method, &options))?;
    let arrays = [expected_false, rate, dispersion].map(|values| values.into_pyarray(py));
    Ok((signed(n_selected).into_pyarray(py), arrays, assumptions.into()))
}

#[pyfunction]
pub(super) fn last_within(rates: Vec<f64>, expected_false: Vec<f64>, most: f64) -> Option<usize> {
    crate::inference::last_within(&rates, &expected_false, most)
}

#[pyfunction]
pub(super) fn local_fdr<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    inference: InferenceArguments,
    report: Report,
) -> PyResult<([Floats<'py>; 2], f64, Assumptions)> {
    let options = inference.into_options()?;
    let LocalFdr { z, fdr, dispersion, assumptions } =
        fit.run(py, report, |fitted, data| LocalFdr::new(fitted, data, &options))?;
    Ok(([z, fdr].map(|values| values.into_pyarray(py)), dispersion, assumptions.into()))
}

#[derive(FromPyObject)]
pub(super) struct IntervalArguments {
    level: f64,
    method: String,
    features: Option<Vec<usize>>,
    terms: Vec<Vec<usize>>,
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Intervals {
    /// The estimates, their lower and upper ends, p-values and standard errors; and the unit in which to draw
    /// each, which is its column's standard deviation, or 1 for an indicator.
    values: Table,
    dispersion: f64,
    assumptions: Py<Assumptions>,
    covariance: Table,
    /// A row for each term: its statistic, degrees of freedom and p-value.
    tests: Table,
}

#[pyfunction]
pub(super) fn intervals<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    inference: InferenceArguments,
    request: IntervalArguments,
    report: Report,
) -> PyResult<Intervals> {
    let IntervalArguments { level, method, features, terms } = request;
    let options = IntervalOptions { level, method: method.parse()?, features, terms };
    let inference = inference.into_options()?;
    let found = fit.run(py, report, |fitted, data| {
        crate::Intervals::new(fitted, data, &options, &inference)
    })?;
    let unit = |(scale, is_indicator)| if is_indicator { 1.0 } else { scale };
    let values = [
        found.estimate,
        found.lower,
        found.upper,
        found.p_value,
        found.standard_error,
        Vec::from_iter(zip(found.scale, found.is_indicator).map(unit)),
    ];
    let tests = found.tests.iter().map(|test| [test.statistic, test.freedom as f64, test.p_value]);
    Ok(Intervals {
        values: PyArray2::from_vec2(py, &values)?.unbind(),
        dispersion: found.dispersion,
        assumptions: Py::new(py, Assumptions::from(found.assumptions))?,
        covariance: found.covariance.into_pyarray(py).unbind(),
        tests: Array2::from(Vec::from_iter(tests)).into_pyarray(py).unbind(),
    })
}

#[pyfunction]
pub(super) fn refit<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    report: Report,
) -> PyResult<(PathFit, ChangedOptions<'py>)> {
    derived_path(py, fit, report, crate::PathFit::refit)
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
) -> PyResult<(Floats<'py>, Integers<'py>, usize, f64, usize)> {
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
        found.n_strong,
    ))
}

#[derive(FromPyObject)]
pub(super) struct EffectArguments {
    columns: Vec<usize>,
    rule: String,
}

/// The refit, and those of its features that are the effect's.
#[pyfunction]
pub(super) fn effect<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
    request: EffectArguments,
    report: Report,
) -> PyResult<(PathFit, ChangedOptions<'py>, Integers<'py>)> {
    let (data, options, cv) = (data.view()?, options.into_options()?, cv.into_options()?);
    let effect =
        EffectOptions::of(request.columns).penalty(options.penalty).choice(request.rule.parse()?);
    let (path, features) =
        released(py, report, || double_selection(&data, &options, &cv, &effect))?;
    let changed = ChangedOptions::new(py, path.origin.options.clone());
    Ok((PathFit::new(py, path, data.x.passes())?, changed, signed(features).into_pyarray(py)))
}

#[derive(FromPyObject)]
pub(super) struct MultiSplitArguments {
    n_splits: usize,
    rule: String,
    variance: Option<String>,
}

#[pyfunction]
pub(super) fn multi_split<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
    request: MultiSplitArguments,
    report: Report,
) -> PyResult<(Floats<'py>, Floats<'py>, usize)> {
    let (data, options, cv) = (data.view()?, options.into_options()?, cv.into_options()?);
    let splitting = MultiSplitOptions {
        n_splits: request.n_splits,
        penalty: options.penalty,
        choice: request.rule.parse()?,
        variance: request.variance.as_deref().map(str::parse).transpose()?,
    };
    let MultiSplit { p_value, frequency, n_untested } =
        released(py, report, || MultiSplit::new(&data, &options, &cv, &splitting))?;
    Ok((p_value.into_pyarray(py), frequency.into_pyarray(py), n_untested))
}
