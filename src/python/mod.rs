//! The private extension module of the Python package. It converts, and nothing more.

mod arguments;
mod results;

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::predict::Predictor;
use crate::{Error, Family};
use arguments::{CvArguments, DataArguments, Features, FitArguments};

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        PyValueError::new_err(error.to_string())
    }
}

#[pyfunction]
fn fit<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (data, options) = (data.view(), options.into_options()?);
    results::path(py, py.detach(|| crate::fit(&data, &options))?)
}

#[pyfunction]
fn cross_validate<'py>(
    py: Python<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    cv: CvArguments,
) -> PyResult<Bound<'py, PyDict>> {
    let (data, options, cv) = (data.view(), options.into_options()?, cv.into_options()?);
    results::cross_validation(py, py.detach(|| crate::cross_validate(&data, &options, &cv))?)
}

/// Linear models that share their nonzero columns.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Models<'py> {
    n_features: usize,
    support: Vec<usize>,
    coef: PyReadonlyArray2<'py, f64>,
    intercept: Vec<f64>,
    needs_offset: bool,
}

/// η for each row and model, or the expected outcome if a family is given.
#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    models: Models<'py>,
    x: Features<'py>,
    offset: Option<PyReadonlyArray1<'py, f64>>,
    family: Option<&str>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let Models { n_features, support, coef, intercept, needs_offset } = &models;
    let (n_features, needs_offset) = (*n_features, *needs_offset);
    let predictor =
        Predictor { n_features, support, coef: coef.as_array(), intercept, needs_offset };
    let (x, offset) = (x.view(), offset.as_ref().map(PyReadonlyArray1::as_array));
    let family: Option<Family> = family.map(str::parse).transpose()?;
    let predict = || {
        let link = predictor.link(&x, offset)?;
        Ok::<_, Error>(match family {
            Some(family) => link.mapv_into(|eta| family.definition().mean(eta)),
            None => link,
        })
    };
    Ok(py.detach(predict)?.into_pyarray(py))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(cross_validate, module)?)?;
    module.add_function(wrap_pyfunction!(predict, module)?)
}
