//! From the forms in which Python holds X to the crate's matrices.

use std::sync::Arc;

use ndarray::ArrayView1;
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::genotypes::Files;
use super::released::released;
use crate::design::{DerivedTerm, Design, Extras, Form, Receiver, Scan};
use crate::error::Cause;
use crate::workers::Workers;
use crate::{Error, Expansion, Matrix, Result, SparseColumns};

/// A caller's matrix, with the expansion that makes its features if there is one.
#[derive(FromPyObject)]
pub(super) enum Features<'py> {
    Plain(Storage<'py>),
    Expanded { columns: Storage<'py>, expansion: ExpansionParts<'py> },
}

impl Features<'_> {
    pub fn view(&self) -> PyResult<Matrix<'_>> {
        match self {
            Self::Plain(storage) => storage.view(),
            Self::Expanded { columns, expansion } => {
                let (x, py) = (columns.view()?, expansion.means.py());
                let expansion = expansion.to_expansion()?;
                released(py, None, || x.expanded_by(Some(&expansion)))
            }
        }
    }
}

/// An [`Expansion`] as a few flat arrays, which is how it is saved.
#[derive(FromPyObject)]
pub(super) struct ExpansionParts<'py> {
    missing: String,
    means: PyReadonlyArray1<'py, f64>,
    indicated: Vec<usize>,
    /// A row for each term: the start and the end of each run of parents, of which a curve's second is
    /// empty; and the numbers of its knots and of its features.
    sizes: PyReadonlyArray2<'py, i64>,
    /// The functions that each term in turn keeps,
    kept: Vec<usize>,
    /// and its knots and regressions.
    numbers: PyReadonlyArray1<'py, f64>,
}

impl ExpansionParts<'_> {
    pub fn to_expansion(&self) -> Result<Arc<Expansion>> {
        let all_numbers = self.numbers.as_array().to_vec();
        let (mut kept, mut numbers) = (&self.kept[..], &all_numbers[..]);
        let term = |sizes: ArrayView1<i64>| {
            let size = |k: usize| usize::try_from(*sizes.get(k)?).ok();
            let (first, second) = (size(0)?..size(1)?, size(2)?..size(3)?);
            let n_numbers = (1 + first.len() + second.len()).checked_mul(size(5)?)?;
            let knots = numbers.split_off(..size(4)?)?.to_vec();
            let form = match (first.len(), second.is_empty(), knots.is_empty()) {
                (1, true, _) => Form::Curve { column: first.start, knots },
                (_, false, true) => Form::Interaction(first, second),
                _ => return None,
            };
            let kept = kept.split_off(..size(5)?)?.to_vec();
            Some(DerivedTerm { form, kept, regressions: numbers.split_off(..n_numbers)?.to_vec() })
        };
        let terms = self.sizes.as_array().rows().into_iter().map(term).collect::<Option<_>>();
        let terms =
            terms.ok_or_else(|| Error::unsuitable("the expansion", "lacks some of its numbers"))?;
        let means = self.means.as_array().to_vec();
        Expansion::new(self.missing.parse()?, means, self.indicated.clone(), terms).map(Arc::new)
    }
}

#[derive(FromPyObject)]
pub(super) enum Storage<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
    Signed(PyReadonlyArray2<'py, i8>),
    Unsigned(PyReadonlyArray2<'py, u8>),
    Sparse {
        shape: (usize, usize),
        indices: Indices<'py>,
        values: PyReadonlyArray1<'py, f64>,
    },
    Plink {
        covariates: PyReadonlyArray2<'py, f64>,
        files: Files<'py>,
        means: PyReadonlyArray1<'py, f64>,
        swapped: PyReadonlyArray1<'py, bool>,
    },
    Remote {
        shape: (usize, usize),
        reader: Py<PyAny>,
    },
}

/// The starts of the columns, and the rows of their entries.
#[derive(FromPyObject)]
pub(super) enum Indices<'py> {
    Short(PyReadonlyArray1<'py, i32>, PyReadonlyArray1<'py, i32>),
    Long(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>),
}

impl Storage<'_> {
    fn view(&self) -> PyResult<Matrix<'_>> {
        Ok(match self {
            Self::Double(array) => array.as_array().into(),
            Self::Single(array) => array.as_array().into(),
            Self::Signed(array) => array.as_array().into(),
            Self::Unsigned(array) => array.as_array().into(),
            Self::Sparse { shape, indices: Indices::Short(starts, rows), values } => {
                SparseColumns::new(
                    *shape,
                    starts.as_slice()?,
                    rows.as_slice()?,
                    values.as_slice()?,
                )?
                .into()
            }
            Self::Sparse { shape, indices: Indices::Long(starts, rows), values } => {
                SparseColumns::new(
                    *shape,
                    starts.as_slice()?,
                    rows.as_slice()?,
                    values.as_slice()?,
                )?
                .into()
            }
            Self::Plink { covariates, files, means, swapped } => {
                let (means, swapped) = (means.as_array().to_vec(), swapped.as_array().to_vec());
                files.view()?.into_matrix(covariates.as_array(), means, swapped)?
            }
            Self::Remote { shape, reader } => Matrix::new(Remote { shape: *shape, reader }),
        })
    }
}

/// A matrix that a Python object reads. Each of its methods gives a row for each result.
struct Remote<'a> {
    shape: (usize, usize),
    reader: &'a Py<PyAny>,
}

impl Remote<'_> {
    fn ask(
        &self,
        out: &mut [&mut [f64]],
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<()> {
        let copy = |py: Python| -> PyResult<()> {
            let answer: PyReadonlyArray2<f64> = call(self.reader.bind(py))?.extract()?;
            let (found, wanted) =
                (answer.as_array().dim(), (out.len(), out.first().map_or(0, |row| row.len())));
            if found != wanted && !out.is_empty() {
                let problem = format!("gave an answer of shape {found:?} in place of {wanted:?}");
                return Err(Error::unsuitable("X", problem).into());
            }
            for (out, row) in out.iter_mut().zip(answer.as_array().rows()) {
                out.iter_mut().zip(row).for_each(|(out, value)| *out = *value);
            }
            Ok(())
        };
        Python::attach(copy).map_err(|error| Error::Storage { cause: Cause(Arc::new(error)) })
    }
}

impl Design for Remote<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        let mut origin = vec![0.0; self.shape.1];
        self.ask(&mut [&mut origin], |reader| reader.call_method1("row", (row,)))?;
        Ok(origin)
    }

    fn rough_error(&self) -> f64 {
        0.0
    }

    fn scan(&self, scan: &Scan, extras: Extras, receive: &Receiver, _: &Workers) -> Result<()> {
        let (vectors, (n, p)) = ([scan.linear, scan.squared].concat(), self.shape);
        let mut products = vec![0.0; vectors.len() * p];
        let mut products: Vec<&mut [f64]> = products.chunks_mut(p).collect();
        self.ask(&mut products, |reader| {
            let all =
                PyArray1::from_vec(reader.py(), vectors.concat()).reshape([vectors.len(), n])?;
            let origin = PyArray1::from_slice(reader.py(), scan.origin);
            reader.call_method1("scan", (origin, all, scan.linear.len(), extras.skips_nan))
        })?;
        receive(0, &mut products);
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        self.ask(out, |reader| {
            let [rows, columns] =
                [rows, columns].map(|list| PyArray1::from_slice(reader.py(), list));
            reader.call_method1("fetch", (rows, columns))
        })
    }

    fn grain(&self) -> usize {
        1 << 24
    }
}

/// One block's part of a remote scan, of whose vectors the first `n_linear` are linear.
#[pyfunction]
pub(super) fn scan<'py>(
    x: Features<'py>,
    origin: PyReadonlyArray1<'py, f64>,
    vectors: PyReadonlyArray2<'py, f64>,
    n_linear: usize,
    skips_nan: bool,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, x) = (origin.py(), x.view()?);
    let vectors: Vec<&[f64]> = vectors.as_slice()?.chunks(x.shape().0).collect();
    let (linear, squared) = vectors.split_at(n_linear);
    let scan = Scan { origin: origin.as_slice()?, sizes: None, linear, squared, fills: &[] };
    let extras = Extras { skips_nan, ..Extras::default() };
    let products = released(py, None, || x.products(&scan, extras, &Workers::new(Some(1))))?;
    Ok(PyArray2::from_vec2(py, &products)?)
}
