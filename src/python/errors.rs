//! From the crate's errors to Python's.

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::Error;

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        Python::attach(|py| match &error {
            Error::Memory { .. } => PyMemoryError::new_err(error.to_string()),
            Error::Storage { cause } => match cause.0.downcast_ref::<Self>() {
                Some(raised) => raised.clone_ref(py),
                None => PyValueError::new_err(error.to_string()),
            },
            _ => refusal(py, &error).unwrap_or_else(|failure| failure),
        })
    }
}

/// A `ValueError` with the attributes `argument`, `row`, `column` and `output`, each perhaps `None`. For
/// a column or an output, `_around` has the words on either side, so that the caller can name it.
fn refusal(py: Python, error: &Error) -> PyResult<PyErr> {
    // The package counts the gaps itself, by the names of the caller's columns.
    let is_gap = matches!(error, Error::NonFinite { value, .. } | Error::Entry { value, .. } if value.is_nan());
    let message = error.column().map_or_else(|| error.to_string(), |j| error.naming_column(j));
    let raised = PyValueError::new_err(message);
    let value = raised.value(py);
    if is_gap {
        value.setattr("_is_gap", true)?;
    }
    value.setattr("argument", error.argument())?;
    value.setattr("row", error.row())?;
    value.setattr("column", error.column())?;
    value.setattr("output", error.output())?;
    if error.column().is_some() {
        value.setattr("_around", error.naming_column('\0').split_once('\0'))?;
    } else if error.output().is_some() {
        value.setattr("_around", error.naming_output('\0').split_once('\0'))?;
    }
    Ok(raised)
}
