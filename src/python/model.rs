//! What one model says about rows: residuals, and for Cox the course of survival.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arguments::{Baseline, DataArguments, FitArguments, Models, UnpenalisedArguments};
use super::matrices::Features;
use super::released::{Report, released};
use super::validation::Performance;
use crate::EvaluationOptions;
use crate::cv::ranks::Sweep;

#[pyclass(frozen, module = "ncvrs._core")]
pub(super) struct Model(crate::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        models: Models,
        options: FitArguments,
        baseline: Option<Baseline>,
        unpenalised: Option<UnpenalisedArguments>,
    ) -> PyResult<Self> {
        Ok(Self(models.to_model(options.into_options()?, baseline, unpenalised)))
    }

    fn evaluate(
        &self,
        py: Python,
        data: DataArguments,
        times: Option<Vec<f64>>,
        groups: Option<Vec<usize>>,
        report: Report,
    ) -> PyResult<Performance> {
        let (data, options) = (data.view()?, EvaluationOptions { times, groups });
        Ok(Performance::new(
            py,
            released(py, report, || crate::evaluate(&self.0, &data, &options))?,
        ))
    }

    fn residuals<'py>(
        &self,
        py: Python<'py>,
        data: DataArguments<'py>,
        kind: &str,
        report: Report,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (data, kind) = (data.view()?, kind.parse()?);
        Ok(released(py, report, || self.0.residual_table(&data, kind))?.into_pyarray(py))
    }

    /// The `kind` is the name of the model's method.
    fn curves<'py>(
        &self,
        x: Features<'py>,
        strata: Option<Vec<usize>>,
        offset: Option<PyReadonlyArray1<'py, f64>>,
        times: PyReadonlyArray1<'py, f64>,
        kind: &str,
        report: Report,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (py, times) = (times.py(), times.as_array().to_vec());
        let (x, offset) = (x.view()?, offset.as_ref().map(PyReadonlyArray1::as_array));
        let find = match kind {
            "survival" => crate::Model::survival,
            "cumulative_incidence" => crate::Model::cumulative_incidence,
            _ => crate::Model::cumulative_hazard,
        };
        Ok(released(py, report, || find(&self.0, x, &times, strata.as_deref(), offset))?
            .into_pyarray(py))
    }

    fn medians<'py>(
        &self,
        py: Python<'py>,
        x: Features<'py>,
        strata: Option<Vec<usize>>,
        offset: Option<PyReadonlyArray1<'py, f64>>,
        report: Report,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (x, offset) = (x.view()?, offset.as_ref().map(PyReadonlyArray1::as_array));
        Ok(released(py, report, || self.0.median_survival(x, strata.as_deref(), offset))?
            .into_pyarray(py))
    }
}

/// Harrell's concordance of η with survival times, or `None` if no two rows can be compared.
#[pyfunction]
pub(super) fn concordance<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    family: &str,
    link: PyReadonlyArray1<'py, f64>,
    report: Report,
) -> PyResult<Option<f64>> {
    let (data, link) = (data.view()?, link.as_array());
    released(py, report, || {
        data.validate(family.parse()?)?;
        data.x.require_per_row("link", link.len())?;
        Ok(Sweep::new(&data, &Vec::from_iter(0..link.len())).pairs(&link.to_vec()).share())
    })
}
