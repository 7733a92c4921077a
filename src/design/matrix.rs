//! X as the rest of the crate sees it, whatever its storage.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{ArrayRef2, ArrayView2};

use super::dense::Dense;
use super::filling::Filled;
use super::joined::Joined;
use super::{Design, Expanded, Extras, Fills, Receiver, Scaling, Scan, SparseColumns};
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
    /// Its parts, if it is a PLINK set as the caller made it.
    pub(super) joined: Option<Arc<Joined<'a>>>,
    /// The storage of its table, if that has been expanded.
    pub(crate) expanded: Option<Arc<Expanded<'a>>>,
    /// The caller's matrix, if this is an expansion of it.
    pub(super) plain: Option<Arc<Matrix<'a>>>,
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
        Self::shared(Arc::new(design))
    }

    pub(super) fn shared(design: Arc<dyn Design + 'a>) -> Self {
        let (sparsity, storage) = (design.sparsity(), Storage::Plain(design));
        Self {
            storage,
            sparsity,
            passes: Arc::default(),
            joined: None,
            expanded: None,
            plain: None,
        }
    }

    pub(super) fn of_joined(joined: Joined<'a>) -> Self {
        let joined = Arc::new(joined);
        Self { joined: Some(Arc::clone(&joined)), ..Self::shared(joined) }
    }

    pub(super) fn with_expanded(self, expanded: Arc<Expanded<'a>>, plain: &Self) -> Self {
        let plain = Some(Arc::new(plain.same()));
        Self { expanded: Some(expanded), plain, ..self }
    }

    fn with_storage(&self, storage: Storage<'a>) -> Self {
        let (joined, expanded) = (self.joined.clone(), self.expanded.clone());
        Self {
            storage,
            sparsity: self.sparsity,
            passes: Arc::clone(&self.passes),
            joined,
            expanded,
            plain: self.plain.clone(),
        }
    }

    /// Another matrix, whose passes count among this one's.
    pub(crate) fn with_design(&self, design: Arc<dyn Design + 'a>) -> Self {
        Self { passes: Arc::clone(&self.passes), ..Self::shared(design) }
    }

    /// The same matrix again, without a copy.
    pub(crate) fn same(&self) -> Self {
        self.filled(&Fills::default())
    }

    /// What holds its values, with any missing ones as they are.
    pub(crate) fn storage(&self) -> Arc<dyn Design + 'a> {
        let (Storage::Plain(design) | Storage::Filled(Filled { storage: design, .. })) =
            &self.storage;
        Arc::clone(design)
    }

    /// For a storage that reports missing values. Each column has the whole data's fill, or `None` if it is
    /// known to be complete.
    pub(crate) fn with_fills(&self, fills: &[Option<f64>]) -> Self {
        self.with_storage(Storage::Filled(Filled::new(self.storage(), fills)))
    }

    /// The same matrix, which every sample fills as the whole data do.
    pub(super) fn into_complete(self) -> Self {
        match self.storage {
            Storage::Plain(_) => self,
            Storage::Filled(filled) => Self { storage: Storage::Plain(Arc::new(filled)), ..self },
        }
    }

    /// The same matrix, as a sample fills it.
    pub(crate) fn filled(&self, fills: &Fills) -> Self {
        self.with_storage(match &self.storage {
            Storage::Plain(design) => Storage::Plain(Arc::clone(design)),
            Storage::Filled(filled) => Storage::Filled(filled.for_sample(fills)),
        })
    }

    /// The same matrix, with its missing values as its storage reports them.
    pub(crate) fn unfilled(&self) -> Self {
        self.with_storage(Storage::Plain(self.storage()))
    }

    /// What fills its missing values, if it may have any.
    pub(super) fn wrapper(&self) -> Option<&Filled<'a>> {
        match &self.storage {
            Storage::Plain(_) => None,
            Storage::Filled(filled) => Some(filled),
        }
    }

    /// Fills parts of some columns that were fetched unfilled, as a sample does.
    pub(crate) fn fill<'v>(
        &self,
        fills: &Fills,
        parts: impl Iterator<Item = (usize, &'v mut [f64])>,
    ) {
        if let Some(filled) = self.wrapper().map(|filled| filled.for_sample(fills)) {
            parts.for_each(|(j, values)| filled.fill(j, values));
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
        extras: Extras,
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let missing_sums = if extras.with_missing { scan.linear.len() } else { 0 };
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
            self.scan(scan, extras, &receive, workers)?;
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
