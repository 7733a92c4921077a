//! X as the rest of the crate sees it, whatever its storage.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{ArrayRef2, ArrayView2};

use super::dense::Dense;
use super::filling::Filled;
use super::{Design, Extras, Fills, Receiver, Scaling, Scan, SparseColumns};
use crate::error::Result;
use crate::kernels::{Column, slices_mut, zeros};
use crate::trace::Work;
use crate::workers::Workers;

/// A borrowed matrix of features, which is read where it lies. Any two-dimensional `ndarray` view of
/// `f64`, `f32`, `i8` or `u8` converts into one, and so does a [`SparseColumns`]. A [`Bed`](super::Bed)
/// makes one.
pub struct Matrix<'a> {
    storage: Storage<'a>,
    /// How many columns take the memory of one dense column.
    pub(crate) sparsity: usize,
    passes: Arc<AtomicUsize>,
}

enum Storage<'a> {
    Plain(Arc<dyn Design + 'a>),
    Filled(Filled<'a>),
}

macro_rules! dense_matrices {
    ($($element:ty),*) => {$(
        impl<'a> From<ArrayView2<'a, $element>> for Matrix<'a> {
            fn from(view: ArrayView2<'a, $element>) -> Self {
                Self::new(Dense(view))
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

impl<'a, I: Copy + TryInto<usize> + Send + Sync> From<SparseColumns<'a, I>> for Matrix<'a> {
    fn from(view: SparseColumns<'a, I>) -> Self {
        Self::new(view)
    }
}

impl<'a, I: Copy + TryInto<usize> + Send + Sync> From<&'a SparseColumns<'_, I>> for Matrix<'a> {
    fn from(view: &'a SparseColumns<'_, I>) -> Self {
        Self::new(view.reborrow())
    }
}

impl<'a> Matrix<'a> {
    pub(crate) fn new(design: impl Design + 'a) -> Self {
        let sparsity = design.sparsity();
        Self { storage: Storage::Plain(Arc::new(design)), sparsity, passes: Arc::default() }
    }

    /// For a storage that reports missing values. Each column has the whole data's fill, or `None` if it is
    /// known to be complete.
    pub(crate) fn with_fills(design: impl Design + 'a, fills: &[Option<f64>]) -> Self {
        let sparsity = design.sparsity();
        let storage = Storage::Filled(Filled::new(Arc::new(design), fills));
        Self { storage, sparsity, passes: Arc::default() }
    }

    /// The same matrix, as a sample fills it.
    pub(crate) fn filled(&self, fills: &Fills) -> Self {
        let storage = match &self.storage {
            Storage::Plain(design) => Storage::Plain(Arc::clone(design)),
            Storage::Filled(filled) => Storage::Filled(filled.for_sample(fills)),
        };
        Self { storage, sparsity: self.sparsity, passes: Arc::clone(&self.passes) }
    }

    /// The same matrix, with its missing values as its storage reports them.
    pub(super) fn unfilled(&self) -> Self {
        let (Storage::Plain(design) | Storage::Filled(Filled { storage: design, .. })) =
            &self.storage;
        let storage = Storage::Plain(Arc::clone(design));
        Self { storage, sparsity: self.sparsity, passes: Arc::clone(&self.passes) }
    }

    /// What fills its missing values, if it may have any.
    pub(super) fn wrapper(&self) -> Option<&Filled<'a>> {
        match &self.storage {
            Storage::Plain(_) => None,
            Storage::Filled(filled) => Some(filled),
        }
    }

    pub(crate) fn design(&self) -> &dyn Design {
        match &self.storage {
            Storage::Plain(design) => &**design,
            Storage::Filled(filled) => filled,
        }
    }

    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        self.design().shape()
    }

    /// How many times a call has read the whole of this matrix.
    #[cfg(feature = "python")]
    pub(crate) fn passes(&self) -> usize {
        self.passes.load(Ordering::Relaxed)
    }

    pub(crate) fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let _timer = Work::Pass.start(1);
        self.passes.fetch_add(1, Ordering::Relaxed);
        self.design().scan(scan, extras, receive, workers)
    }

    /// A scan's products, as one list of length p for each of its vectors; and then perhaps its sums
    /// [`with_missing`](Extras::with_missing).
    pub(crate) fn products(
        &self,
        scan: &Scan,
        with_missing: bool,
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let missing_sums = if with_missing { scan.linear.len() } else { 0 };
        let count = scan.linear.len() + scan.squared.len() + missing_sums;
        let all = Mutex::new(vec![vec![0.0; self.shape().1]; count]);
        let receive = |first: usize, products: &mut [&mut [f64]]| {
            for (all, products) in
                all.lock().unwrap_or_else(PoisonError::into_inner).iter_mut().zip(products)
            {
                all[first..][..products.len()].copy_from_slice(products);
            }
        };
        if count > 0 {
            self.scan(scan, Extras { with_missing, has_bytes: false }, &receive, workers)?;
        }
        Ok(all.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn columns(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<Column>> {
        let mut out: Vec<Column> = columns.iter().map(|_| zeros(rows.len())).collect();
        self.design().fetch(rows, columns, &mut slices_mut(&mut out))?;
        Ok(out)
    }

    /// Copies the given rows of some prepared columns.
    pub(crate) fn prepared(
        &self,
        rows: &[usize],
        columns: &[usize],
        scaling: &Scaling,
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        self.filled(&scaling.fills).design().fetch(rows, columns, out)?;
        columns.iter().zip(out).for_each(|(&j, values)| scaling.apply(j, values));
        Ok(())
    }
}
