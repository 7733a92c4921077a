//! From the crate's results to dictionaries of NumPy arrays.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::{CrossValidation, PathFit, StopReason};

pub(super) fn signed(counts: Vec<usize>) -> Vec<i64> {
    counts.into_iter().map(|count| count as i64).collect()
}

pub(super) fn path(py: Python<'_>, path: PathFit) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    if let Some(timeline) = &path.origin.timeline {
        let (strata, times): (Vec<usize>, Vec<f64>) = timeline.moments.iter().copied().unzip();
        let log_steps = PyArray2::from_vec2(py, &path.log_steps)?;
        dict.set_item(
            "baseline",
            (strata.into_pyarray(py), times.into_pyarray(py), timeline.end, log_steps),
        )?;
    }
    let mut separates = Array2::from_elem(path.support_coef.dim(), false);
    for (mut row, columns) in separates.rows_mut().into_iter().zip(&path.separating) {
        columns.iter().flat_map(|j| path.support.binary_search(j)).for_each(|k| row[k] = true);
    }
    dict.set_item("_separates", separates.into_pyarray(py))?;
    dict.set_item("_overfitted", path.overfitted.into_pyarray(py))?;
    for (name, values) in [
        ("_constant", path.constants),
        ("lambdas", path.lambdas),
        ("intercept", path.intercept),
        ("support_scale", path.support_scale),
        ("deviance", path.deviance),
        ("log_likelihood", path.log_likelihood),
        ("aic", path.aic),
        ("bic", path.bic),
        ("ebic", path.ebic),
        ("violation", path.violation),
    ] {
        dict.set_item(name, values.into_pyarray(py))?;
    }
    for (name, counts) in
        [("support", path.support), ("n_nonzero", path.n_nonzero), ("n_iter", path.n_iter)]
    {
        dict.set_item(name, signed(counts).into_pyarray(py))?;
    }
    let stop_reason = match path.stop_reason {
        StopReason::Complete => "complete",
        StopReason::Saturated => "saturated",
        StopReason::MaxFeatures => "max_features",
        StopReason::MaxIter => "max_iter",
        StopReason::PastBest => "past_best",
    };
    dict.set_item("support_coef", path.support_coef.into_pyarray(py))?;
    dict.set_item("gamma", path.penalty.gamma())?;
    dict.set_item("stop_reason", stop_reason)?;
    dict.set_item("stopped_at", path.stopped_at)?;
    dict.set_item("beyond", path.beyond.map(|point| (point.constant, point.coefficients)))?;
    dict.set_item("reached_grid", path.reached_grid)?;
    dict.set_item("lambda_star", path.lambda_star)?;
    dict.set_item("locally_convex", path.locally_convex.map(|convex| convex.into_pyarray(py)))?;
    Ok(dict)
}

pub(super) fn cross_validation(py: Python<'_>, cv: CrossValidation) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    let fold_ids: Vec<i64> =
        cv.fold_ids.iter().map(|fold| fold.map_or(-1, |fold| fold as i64)).collect();
    dict.set_item("path", path(py, cv.path)?)?;
    dict.set_item("lambdas", cv.lambdas.into_pyarray(py))?;
    dict.set_item("mean", cv.mean.into_pyarray(py))?;
    dict.set_item("se", cv.se.into_pyarray(py))?;
    dict.set_item("n_folds", cv.n_folds)?;
    dict.set_item("fold_ids", fold_ids.into_pyarray(py))?;
    dict.set_item("predictions", cv.predictions.into_pyarray(py))?;
    dict.set_item("best_index", cv.best_index)?;
    dict.set_item("one_se_index", cv.one_se_index)?;
    dict.set_item("ends_too_soon", cv.ends_too_soon)?;
    let scores =
        cv.scores.into_iter().map(|(measure, [best, one_se])| (measure.name(), best, one_se));
    dict.set_item("_scores", PyTuple::new(py, scores)?)?;
    Ok(dict)
}
