//! The private extension module of the Python package. It converts, and nothing more.

mod arguments;
mod diagnostics;
mod errors;
mod expansion;
mod families;
mod genotypes;
mod inference;
mod matrices;
mod model;
mod path;
mod released;
mod results;
mod validation;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::Family;
use crate::error::choose;
use crate::penalty::Shape;
use arguments::{CvArguments, DataArguments, FitArguments, Models, Table};
use matrices::Features;
use released::{Report, released};
use results::{CrossValidation, PathFit};

/// A small fit makes many short-lived aligned vectors, at which the system's allocator is slow.
/// python/ncvrs/_base/allocator.py has its settings.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyfunction]
fn fit<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    report: Report,
) -> PyResult<PathFit> {
    let (data, options) = (data.view()?, options.into_options()?);
    let found = released(py, report, || crate::fit(&data, &options))?;
    PathFit::new(py, found, data.x.passes())
}

#[pyfunction]
fn cross_validate<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
    report: Report,
) -> PyResult<CrossValidation> {
    let (data, options, cv) = (data.view()?, options.into_options()?, cv.into_options()?);
    let found = released(py, report, || crate::cross_validate(&data, &options, &cv))?;
    CrossValidation::new(py, found, data.x.passes())
}

/// η for each row and each output of each model, or the expected outcome if a family is given.
#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    models: Models<'py>,
    x: Features<'py>,
    offset: Option<Table<'py>>,
    family: Option<&str>,
    kinship: Option<numpy::PyReadonlyArray2<'py, f64>>,
    report: Report,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let predictor = models.view().with_kinship(kinship.as_ref().map(|kinship| kinship.as_array()));
    let thresholds = Vec::from_iter(models.thresholds.iter().map(Vec::as_slice));
    let (x, offset) = (x.view()?, offset.as_ref().map(Table::view));
    let family: Option<Family> = family.map(str::parse).transpose()?;
    let predict = || match family {
        Some(family) => predictor.means(&x, offset, family, &thresholds),
        None => predictor.link(&x, offset),
    };
    Ok(released(py, report, predict)?.into_pyarray(py))
}

/// A penalty's `"value"`, `"derivative"` or `"threshold"`, for each pair of `x` and λ.
#[pyfunction]
fn penalty<'py>(
    name: &str,
    gamma: Option<f64>,
    function: &str,
    x: PyReadonlyArray1<'py, f64>,
    lambdas: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let shape = arguments::penalty(name, gamma)?.shape()?;
    let functions: [(&str, Function); 3] = [
        ("value", Shape::value),
        ("derivative", Shape::derivative),
        ("threshold", Shape::threshold),
    ];
    let function = choose("function", function, &functions)?;
    let pairs = x.as_array().into_iter().zip(lambdas.as_array());
    let values: Vec<f64> =
        pairs.map(|(&x, &lambda)| function(&shape, x, lambda)).collect::<Result<_, _>>()?;
    Ok(values.into_pyarray(x.py()))
}

type Function = fn(&Shape, f64, f64) -> crate::Result<f64>;

#[pyfunction]
fn instruction_set() -> &'static str {
    crate::kernels::instruction_set().name()
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::diagnostics::{convex_gamma, local_convexity, select_gamma};
    #[pymodule_export]
    use super::expansion::{
        check_expansion, features, find_expansion, find_gaps, most_pairs, spread_factors,
    };
    #[pymodule_export]
    use super::families::{Family, families};
    #[pymodule_export]
    use super::genotypes::genotype_summary;
    #[pymodule_export]
    use super::inference::{
        Assumptions, Intervals, effect, intervals, last_within, local_fdr, mfdr, multi_split,
        refit, stability_selection,
    };
    #[pymodule_export]
    use super::matrices::scan;
    #[pymodule_export]
    use super::model::{Model, concordance};
    #[pymodule_export]
    use super::path::{Point, interpolate, least_criterion, point, solve_at};
    #[pymodule_export]
    use super::results::{Candidate, CrossValidation, GammaTrial, PathFit};
    #[pymodule_export]
    use super::validation::{Performance, Validation, validate};
    #[pymodule_export]
    use super::{cross_validate, fit, instruction_set, penalty, predict};

    #[pymodule_export]
    #[allow(non_upper_case_globals, reason = "Python's name for it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
