//! The extension's functions that take one model from a finished path.

use std::iter::zip;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use super::arguments::{FitWithData, Models};
use super::released::Report;
use super::results::{PathFit, Table, Vector, signed, vector};
use crate::fit::{self, Fitted};
use crate::resolve::path_down_to;
use crate::{Algorithm, Data, Options};

/// Each table has a row for each λ.
#[derive(FromPyObject)]
pub(super) struct Solutions<'py> {
    models: Models<'py>,
    intercepts: Vec<f64>,
    nuisance: PyReadonlyArray2<'py, f64>,
    separates: PyReadonlyArray2<'py, bool>,
    locally_convex: Option<Vec<bool>>,
}

impl Solutions<'_> {
    fn with_view<R>(&self, work: impl FnOnce(fit::Solutions) -> R) -> R {
        let models = self.models.view();
        let (separates, nuisance) = (self.separates.as_array(), self.nuisance.as_array());
        let separating = Vec::from_iter(separates.rows().into_iter().map(|flags| {
            zip(models.support, flags)
                .filter(|(_, separates)| **separates)
                .map(|(&j, _)| j)
                .collect()
        }));
        work(fit::Solutions {
            lambdas: &self.models.lambdas,
            models,
            intercepts: &self.intercepts,
            nuisance: nuisance.rows().into_iter().collect(),
            separating: &separating,
            locally_convex: self.locally_convex.as_deref(),
        })
    }
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Point {
    lam: f64,
    index: Option<usize>,
    support: Vector<i64>,
    support_coef: Table,
    separates: Vector<bool>,
    constant: Vector,
    intercept: Vector,
    nuisance: Vector,
    locally_convex: Option<bool>,
}

impl Point {
    fn new(py: Python, point: fit::Point) -> Self {
        let separates = point.support.iter().map(|j| point.separating.contains(j)).collect();
        let coef = point.support_coef.as_standard_layout().into_owned();
        Self {
            lam: point.lambda,
            index: point.index,
            support: vector(py, signed(point.support)),
            support_coef: PyArray2::from_owned_array(py, coef).unbind(),
            separates: vector(py, separates),
            constant: vector(py, point.constants),
            intercept: vector(py, point.intercepts),
            nuisance: vector(py, point.nuisance),
            locally_convex: point.locally_convex,
        }
    }
}

#[pyfunction]
pub(super) fn point(py: Python, path: Solutions, index: usize) -> PyResult<Point> {
    if index >= path.models.lambdas.len() {
        return Err(PyIndexError::new_err(index));
    }
    Ok(Point::new(py, path.with_view(|solutions| solutions.point(index))))
}

/// `None` outside the path.
#[pyfunction]
pub(super) fn interpolate(py: Python, path: Solutions, lam: f64) -> Option<Point> {
    path.with_view(|solutions| solutions.interpolate(lam)).map(|point| Point::new(py, point))
}

#[pyfunction]
pub(super) fn least_criterion(
    values: Vec<f64>,
    log_likelihood: Vec<f64>,
    dispersion: f64,
) -> usize {
    fit::least_criterion(&values, &log_likelihood, dispersion)
}

/// The path again, down to this λ.
#[pyfunction]
pub(super) fn solve_at<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    lam: f64,
    lambda_star: Option<f64>,
    report: Report,
) -> PyResult<(PathFit, ChangedOptions<'py>)> {
    derived_path(py, fit, report, |fitted, data| path_down_to(fitted, data, lam, lambda_star))
}

/// The options in which a path may differ from the one that it is derived from, as a dictionary. A
/// path has its penalty already.
#[derive(IntoPyObject)]
pub(super) struct ChangedOptions<'py> {
    l1_ratio: f64,
    penalty_factor: Option<Bound<'py, PyArray1<f64>>>,
    lambdas: Option<Bound<'py, PyArray1<f64>>>,
    n_lambdas: Option<usize>,
    lambda_min_ratio: Option<f64>,
    max_features: Option<usize>,
    solver: Option<&'static str>,
}

impl<'py> ChangedOptions<'py> {
    pub fn new(py: Python<'py>, options: Options) -> Self {
        let solver = Algorithm::NAMES.into_iter().find(|&(_, solver)| solver == options.solver);
        Self {
            l1_ratio: options.l1_ratio,
            penalty_factor: options.penalty_factor.map(|factors| factors.into_pyarray(py)),
            lambdas: options.lambdas.map(|lambdas| lambdas.into_pyarray(py)),
            n_lambdas: options.n_lambdas,
            lambda_min_ratio: options.lambda_min_ratio,
            max_features: options.max_features,
            solver: solver.map(|(name, _)| name),
        }
    }
}

/// Runs a fit whose options the crate derives from those of another.
pub(super) fn derived_path<'py>(
    py: Python<'py>,
    fit: FitWithData<'py>,
    report: Report,
    derive: impl FnOnce(Fitted, &Data) -> crate::Result<crate::PathFit> + Send,
) -> PyResult<(PathFit, ChangedOptions<'py>)> {
    let (path, passes) =
        fit.run(py, report, |fitted, data| Ok((derive(fitted, data)?, data.x.passes())))?;
    let options = ChangedOptions::new(py, path.origin.options.clone());
    Ok((PathFit::new(py, path, passes)?, options))
}
