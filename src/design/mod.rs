//! How the matrix X is read. A storage needs only to scan and to fetch.

mod dense;
#[cfg(any(test, feature = "python"))]
pub(crate) mod genotypes;
#[cfg(any(test, feature = "python"))]
pub(crate) mod joined;
mod panels;
mod scaling;
mod sketch;
mod sparse;
mod stored;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use ndarray::{ArrayRef2, ArrayView2};

pub(crate) use scaling::Scaling;
pub(crate) use sketch::Sketch;
pub use sparse::SparseColumns;
pub(crate) use stored::{Scattered, Selection, Stored};

use crate::error::{Error, Result};
use crate::kernels::{Column, slices_mut, zeros};
use crate::memory::{SMALLER_MODEL, require_room};
use crate::workers::Workers;

/// One pass over X: products of its columns, each less its `origin`, with blocks of vectors.
#[derive(Clone, Copy)]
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

    /// Copies the given rows of each given column to one output.
    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()>;

    // The rest only saves time or memory.

    /// A sketch of the prepared columns on the rows that count, if that would be much smaller.
    fn sketch(&self, _scaling: &Scaling, _counts: &[bool], _workers: &Workers) -> Option<Sketch> {
        None
    }

    /// As [`Self::fetch`], for those of the columns that are mostly zeros.
    fn fetch_sparse(&self, _rows: &[usize], columns: &[usize]) -> Vec<Option<Scattered>> {
        columns.iter().map(|_| None).collect()
    }

    /// How many columns take the memory of one dense column.
    fn sparsity(&self) -> usize {
        1
    }

    /// How many entries to fetch at once, if each call has a cost of its own.
    fn grain(&self) -> usize {
        0
    }

    /// Whether the type of the values rules out NaN and infinity.
    fn is_finite(&self) -> bool {
        false
    }
}

/// A borrowed matrix of features, which is read where it lies. Any two-dimensional `ndarray` view of
/// `f64`, `f32`, `i8` or `u8` converts into one, and so does a [`SparseColumns`].
pub struct Matrix<'a> {
    design: Box<dyn Design + 'a>,
    passes: AtomicUsize,
}

macro_rules! dense_matrices {
    ($($element:ty),*) => {$(
        impl<'a> From<ArrayView2<'a, $element>> for Matrix<'a> {
            fn from(view: ArrayView2<'a, $element>) -> Self {
                Self::new(dense::Dense(view))
            }
        }

        impl<'a> From<&'a ndarray::Array2<$element>> for Matrix<'a> {
            fn from(array: &'a ndarray::Array2<$element>) -> Self {
                ArrayRef2::view(array).into()
            }
        }
    )*};
}
dense_matrices!(f64, f32, i8, u8);

impl<'a> Matrix<'a> {
    pub(crate) fn new(design: impl Design + 'a) -> Self {
        Self { design: Box::new(design), passes: AtomicUsize::new(0) }
    }

    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        self.design.shape()
    }

    /// How many times a call has read the whole of this matrix.
    #[cfg(feature = "python")]
    pub(crate) fn passes(&self) -> usize {
        self.passes.load(Ordering::Relaxed)
    }

    pub(crate) fn design(&self) -> &dyn Design {
        &*self.design
    }

    pub(crate) fn scan(&self, scan: &Scan, receive: &Receiver, workers: &Workers) -> Result<()> {
        self.passes.fetch_add(1, Ordering::Relaxed);
        self.design.scan(scan, receive, workers)
    }

    /// How many entries to ask [`Self::store`] for at once, if more than a few.
    pub(crate) fn store_grain(&self) -> usize {
        self.design.grain().saturating_mul(self.design.sparsity())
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
            self.scan(scan, &receive, workers)?;
        }
        Ok(all.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn columns(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<Column>> {
        let mut out: Vec<Column> = columns.iter().map(|_| zeros(rows.len())).collect();
        self.design.fetch(rows, columns, &mut slices_mut(&mut out))?;
        Ok(out)
    }

    /// Copies some rows of each column in its cheaper form, prepared by `scaling` if there is one.
    /// Dense outputs are used again.
    pub(crate) fn store(
        &self,
        (rows, columns): (&[usize], &[usize]),
        scaling: Option<&Scaling>,
        out: &mut [&mut Stored],
    ) -> Result<()> {
        let prepare = |(column, &j): (Option<Scattered>, &usize)| match scaling {
            Some(scaling) => column?.prepared(scaling.centre[j], scaling.gain[j]),
            None => column,
        };
        let sparse: Vec<_> =
            self.design.fetch_sparse(rows, columns).into_iter().zip(columns).map(prepare).collect();
        let new = sparse
            .iter()
            .zip(&*out)
            .filter(|(sparse, out)| sparse.is_none() && out.dense().is_none())
            .count();
        let what = format_args!("holding {new} more columns of {} rows", rows.len());
        require_room(new * rows.len(), what, SMALLER_MODEL)?;

        let (mut features, mut dense) = (Vec::new(), Vec::new());
        for ((&j, sparse), out) in columns.iter().zip(sparse).zip(out) {
            if let Some(sparse) = sparse {
                **out = Stored::Sparse(sparse);
            } else {
                features.push(j);
                dense.push(out.make_dense(rows.len()));
            }
        }
        match scaling {
            _ if features.is_empty() => Ok(()),
            Some(scaling) => scaling.fetch(self, rows, &features, &mut dense),
            None => self.design.fetch(rows, &features, &mut dense),
        }
    }

    /// As [`Self::store`], into new outputs.
    pub(crate) fn stored(
        &self,
        part: (&[usize], &[usize]),
        scaling: Option<&Scaling>,
    ) -> Result<Vec<Stored>> {
        let mut out: Vec<Stored> = part.1.iter().map(|_| Stored::default()).collect();
        self.store(part, scaling, &mut out.iter_mut().collect::<Vec<_>>())?;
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
