//! The extension's functions for judging a model on rows that it has not seen.

use ndarray::Array2;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arguments::{CvArguments, DataArguments, FitArguments, FoldsArgument};
use super::released::{Report, released};
use super::results::{Table, Vector, fold_numbers, signed, vector};
use crate::{CalibrationPoint, Metric, Score, ValidationOptions};

/// For each: its name, the position of its time if it has one, its value and its standard error.
type Scores = Vec<(&'static str, Option<usize>, f64, f64)>;

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Performance {
    scores: Scores,
    baseline: Scores,
    gains: Scores,
    /// Each of these two has its standard error.
    calibration_slope: Option<(f64, f64)>,
    effect_per_sd: Option<(f64, f64)>,
    /// For each curve, a row for each point: what was predicted, what was observed, and its standard error.
    calibration: Vec<Table>,
    times: Vector,
    predictions: Table,
    survival: Table,
}

impl Performance {
    pub fn new(py: Python, found: crate::Performance) -> Self {
        let named = |(metric, Score { value, se }): (Metric, Score)| match metric {
            Metric::Measure(measure) => (measure.name(), None, value, se),
            Metric::Brier => ("brier", None, value, se),
            Metric::BrierAt(position) => ("brier", Some(position), value, se),
        };
        let table = |values: Array2<f64>| values.into_pyarray(py).unbind();
        let row =
            |point: &CalibrationPoint| [point.predicted, point.observed.value, point.observed.se];
        let curve = |points: &Vec<_>| table(Array2::from(Vec::from_iter(points.iter().map(row))));
        Self {
            scores: found.scores.into_iter().map(named).collect(),
            baseline: found.baseline.into_iter().map(named).collect(),
            gains: found.gains.into_iter().map(named).collect(),
            calibration_slope: found.calibration_slope.map(|score| (score.value, score.se)),
            effect_per_sd: found.effect_per_sd.map(|score| (score.value, score.se)),
            calibration: found.calibration.iter().map(curve).collect(),
            times: vector(py, found.times),
            predictions: table(found.predictions),
            survival: table(found.survival),
        }
    }
}

#[derive(FromPyObject)]
pub(super) struct ValidationArguments {
    outer_folds: FoldsArgument,
    repeats: usize,
    times: Option<Vec<f64>>,
    rule: String,
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Validation {
    performance: Py<Performance>,
    frequency: Vector,
    sizes: Vector<i64>,
    /// Each with its γ.
    penalties: Vec<(String, Option<f64>)>,
    fold_ids: Vector<i64>,
    n_uncertified: usize,
}

#[pyfunction]
pub(super) fn validate<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
    request: ValidationArguments,
    report: Report,
) -> PyResult<Validation> {
    let (data, options, cv) = (data.view()?, options.into_options()?, cv.into_options()?);
    let validation = ValidationOptions {
        outer_folds: request.outer_folds.into(),
        repeats: request.repeats,
        times: request.times,
        choice: request.rule.parse()?,
    };
    let found = released(py, report, || crate::Validation::new(&data, &options, &cv, &validation))?;
    let named = |penalty: &crate::Penalty| (penalty.name().to_lowercase(), penalty.gamma());
    Ok(Validation {
        performance: Py::new(py, Performance::new(py, found.performance))?,
        frequency: vector(py, found.frequency),
        sizes: vector(py, signed(found.sizes)),
        penalties: found.penalties.iter().map(named).collect(),
        fold_ids: vector(py, fold_numbers(&found.fold_ids)),
        n_uncertified: found.n_uncertified,
    })
}
