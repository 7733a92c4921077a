//! How the matrix X is read. A storage needs only to scan and to fetch.

mod dense;
mod panels;
mod scaling;
mod sketch;

use std::sync::{Mutex, PoisonError};

use ndarray::{ArrayRef2, ArrayView2};

pub(crate) use scaling::Scaling;
pub(crate) use sketch::Sketch;

use crate::error::{Error, Result};
use crate::kernels::{Column, slices_mut, zeros};
use crate::workers::Workers;

/// One pass over X: products of its columns, each less its `origin`, with blocks of vectors.
pub(crate) struct Scan<'a> {
    /// A typical value of each column. Subtracting it first keeps a large mean from cancelling.
    pub origin: &'a [f64],
    /// Each column's spread. Given these, a storage may give up some precision for speed.
    pub sizes: Option<&'a [f64]>,
    /// Gives Σᵢ vᵢ·(xᵢⱼ − originⱼ) for each vector v.
    pub linear: &'a [&'a [f64]],
    /// Gives Σᵢ vᵢ·(xᵢⱼ − originⱼ)² for each vector v.
    pub squared: &'a [&'a [f64]],
}

/// Takes a run of columns: the first one's number, and their products with each vector of a scan,
/// the linear ones first.
pub(crate) type Receiver<'a> = dyn Fn(usize, &mut [&mut [f64]]) + Sync + 'a;

pub(crate) trait Design: Send + Sync {
    fn shape(&self) -> (usize, usize);

    /// The origin for scans in which `row` has the greatest weight.
    fn origin(&self, row: usize) -> Result<Vec<f64>>;

    /// The most that a product with `sizes` is off by, relative to the sum of its terms' sizes.
    fn rough_error(&self) -> f64;

    /// Hands over every column once, in any order. There is at least one vector.
    /// No bit of a product may depend on the number of workers.
    fn scan(&self, scan: &Scan, receive: &Receiver, workers: &Workers) -> Result<()>;

    /// A sketch of the prepared columns on the rows that count, if that would be much smaller.
    fn sketch(&self, _scaling: &Scaling, _counts: &[bool], _workers: &Workers) -> Option<Sketch> {
        None
    }

    /// Copies the given rows of each given column to one output.
    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()>;
}

/// A borrowed matrix of features. Any two-dimensional `ndarray` view of `f64` or `f32` converts
/// into one, and is read where it lies.
pub struct Matrix<'a>(Box<dyn Design + 'a>);

macro_rules! dense_matrices {
    ($($element:ty),*) => {$(
        impl<'a> From<ArrayView2<'a, $element>> for Matrix<'a> {
            fn from(view: ArrayView2<'a, $element>) -> Self {
                Self(Box::new(dense::Dense(view)))
            }
        }

        impl<'a> From<&'a ndarray::Array2<$element>> for Matrix<'a> {
            fn from(array: &'a ndarray::Array2<$element>) -> Self {
                ArrayRef2::view(array).into()
            }
        }
    )*};
}
dense_matrices!(f64, f32);

impl Matrix<'_> {
    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    pub(crate) fn design(&self) -> &dyn Design {
        &*self.0
    }

    /// A scan's products, as one list of length p for each of its vectors.
    pub(crate) fn products(&self, scan: &Scan, workers: &Workers) -> Result<Vec<Vec<f64>>> {
        let count = scan.linear.len() + scan.squared.len();
        let all = Mutex::new(vec![vec![0.0; self.shape().1]; count]);
        let receive = |first: usize, products: &mut [&mut [f64]]| {
            for (all, products) in
                all.lock().unwrap_or_else(PoisonError::into_inner).iter_mut().zip(products)
            {
                all[first..][..products.len()].copy_from_slice(products);
            }
        };
        if count > 0 {
            self.0.scan(scan, &receive, workers)?;
        }
        Ok(all.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn columns(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<Column>> {
        let mut out: Vec<Column> = columns.iter().map(|_| zeros(rows.len())).collect();
        self.0.fetch(rows, columns, &mut slices_mut(&mut out))?;
        Ok(out)
    }

    pub(crate) fn require_filled(&self) -> Result<()> {
        match self.shape() {
            (rows, columns) if rows == 0 || columns == 0 => Err(Error::Empty { rows, columns }),
            _ => Ok(()),
        }
    }

    pub(crate) fn require_per_row(&self, argument: &'static str, length: usize) -> Result<()> {
        let (rows, columns) = self.shape();
        if length == rows { Ok(()) } else { Err(Error::Length { argument, length, rows, columns }) }
    }

    /// Refuses the first NaN or infinity, in row order. `sums` has a product with each column,
    /// which such a value is sure to have spoilt.
    pub(crate) fn require_finite(&self, sums: &[f64]) -> Result<()> {
        let suspects: Vec<usize> = (0..sums.len()).filter(|&j| !sums[j].is_finite()).collect();
        let n = if suspects.is_empty() { 0 } else { self.shape().0 };
        let block = (1 << 20) / suspects.len().max(1) + 1;
        for start in (0..n).step_by(block) {
            let rows: Vec<usize> = (start..n.min(start + block)).collect();
            let faults = self.columns(&rows, &suspects)?.into_iter().zip(&suspects).filter_map(
                |(values, &column)| {
                    let i = values.iter().position(|value| !value.is_finite())?;
                    Some((rows[i], column, values[i]))
                },
            );
            if let Some((row, column, value)) = faults.min_by_key(|fault| (fault.0, fault.1)) {
                return Err(Error::NonFinite { row, column, value });
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
