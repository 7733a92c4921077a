//! PLINK's files, as Python describes them.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::released::{Report, released};
use crate::design::genotypes::{BedFiles, Calls, Reader, Subset};
use crate::error::Cause;
use crate::workers::Workers;
use crate::{Error, Result};

/// Some samples and variants of sets that have the same samples.
#[derive(FromPyObject)]
pub(super) struct Files<'py> {
    /// Each with its number of variants.
    paths: Vec<(PathBuf, usize)>,
    n_samples: usize,
    /// For .pgen files: a function from variants' numbers to a row of dosages for each.
    read: Option<Py<PyAny>>,
    samples: PyReadonlyArray1<'py, usize>,
    variants: PyReadonlyArray1<'py, usize>,
}

impl Files<'_> {
    pub fn view(&self) -> Result<Subset<'_>> {
        let shape = (self.n_samples, self.paths.iter().map(|(_, variants)| variants).sum());
        let reader: Arc<dyn Reader> = match &self.read {
            Some(read) => Arc::new(Dosages { shape, read }),
            None => Arc::new(BedFiles::new(self.paths.clone(), self.n_samples)?),
        };
        Subset::new(reader, self.samples.as_array().to_vec(), self.variants.as_array().to_vec())
    }
}

struct Dosages<'a> {
    shape: (usize, usize),
    read: &'a Py<PyAny>,
}

impl Reader for Dosages<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn has_codes(&self) -> bool {
        false
    }

    fn read(&self, variants: &[usize]) -> Result<Calls> {
        let read = |py: Python| -> PyResult<Vec<f32>> {
            let rows = self.read.bind(py).call1((PyArray1::from_slice(py, variants),))?;
            Ok(rows.extract::<PyReadonlyArray2<f32>>()?.as_slice()?.to_vec())
        };
        let values = Python::attach(read)
            .map_err(|error| Error::Storage { cause: Cause(Arc::new(error)) })?;
        Ok(Calls::Dosages { values, stride: self.shape.0 })
    }
}

/// Each variant's mean, and its share of missing calls.
#[pyfunction]
pub(super) fn genotype_summary<'py>(
    py: Python<'py>,
    files: Files<'py>,
    weight: Option<Vec<f64>>,
    threads: Option<usize>,
    report: Report,
) -> PyResult<[Bound<'py, PyArray1<f64>>; 2]> {
    let subset = files.view()?;
    let summary = || subset.summary(weight.as_deref(), &Workers::new(threads));
    Ok(<[_; 2]>::from(released(py, report, summary)?).map(|values| PyArray1::from_vec(py, values)))
}
