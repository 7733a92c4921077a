//! X as the rest of the crate sees it, whatever its storage.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{ArrayRef2, ArrayView2};

use super::dense::Dense;
use super::packed::Counts;
use super::stored::Small;
use super::{Design, Extras, Packed, Receiver, Scaling, Scan, Scattered, SparseColumns, Stored};
use crate::error::{Error, Result};
use crate::kernels::{Column, slices_mut, vectorised, zeros};
use crate::memory::{SMALLER_MODEL, require_room};
use crate::trace::Work;
use crate::tuning::LEAST_PACKED_ROWS;
use crate::workers::Workers;

/// Columns are fetched about this many entries at a time, so that narrow ones never all stand wide.
const FETCHED_ENTRIES: usize = 1 << 22;
/// With fewer rows or entries, the working columns stay in cache, and lose by being narrowed to bytes.
const LEAST_NARROWED_ROWS: usize = 256;
const LEAST_NARROWED_ENTRIES: usize = 1 << 21;

/// A borrowed matrix of features, which is read where it lies. Any two-dimensional `ndarray` view of
/// `f64`, `f32`, `i8` or `u8` converts into one, and so does a [`SparseColumns`]. A [`Bed`](super::Bed)
/// makes one.
pub struct Matrix<'a> {
    design: Arc<dyn Design + 'a>,
    /// How many columns take the memory of one dense column.
    pub(crate) sparsity: usize,
    /// For genotypes: what each column's missing calls are fetched as.
    fills: Option<Arc<[f64]>>,
    passes: Arc<AtomicUsize>,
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
        let fills = design.fills().map(Arc::from);
        Self { design: Arc::new(design), sparsity, fills, passes: Arc::default() }
    }

    /// The same, but fetched with a sample's own `fills`, if it has any.
    pub(crate) fn filled(&self, fills: &Option<Arc<[f64]>>) -> Self {
        let (design, passes) = (Arc::clone(&self.design), Arc::clone(&self.passes));
        Self { design, passes, fills: fills.clone().or_else(|| self.fills.clone()), ..*self }
    }

    /// `None` unless it holds genotypes, which are read a whole column at a time and may be missing.
    pub(crate) fn fills(&self) -> Option<&[f64]> {
        self.fills.as_deref()
    }

    /// How many working columns take the memory of one dense column.
    pub(crate) fn compression(&self) -> usize {
        if self.design.is_packed() { 4 * size_of::<f64>() } else { self.sparsity }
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

    pub(crate) fn scan(
        &self,
        scan: (&Scan, Extras),
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let _timer = Work::Pass.start(1);
        self.passes.fetch_add(1, Ordering::Relaxed);
        self.design.scan(scan, receive, workers)
    }

    /// How many entries to ask [`Self::stored`] for at once, if more than a few.
    pub(crate) fn store_grain(&self) -> usize {
        self.design.grain().saturating_mul(self.sparsity)
    }

    /// A scan's products, as one list of length p for each of its vectors.
    pub(crate) fn products(&self, scan: &Scan, workers: &Workers) -> Result<Vec<Vec<f64>>> {
        self.products_with((scan, false), workers)
    }

    /// The same, perhaps [`with_missing`](Extras::with_missing).
    pub(crate) fn products_with(
        &self,
        (scan, with_missing): (&Scan, bool),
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
            self.scan((scan, Extras { with_missing, has_bytes: false }), &receive, workers)?;
        }
        Ok(all.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn columns(&self, rows: &[usize], columns: &[usize]) -> Result<Vec<Column>> {
        let mut out: Vec<Column> = columns.iter().map(|_| zeros(rows.len())).collect();
        self.design.fetch(rows, columns, &mut slices_mut(&mut out))?;
        columns.iter().zip(&mut out).for_each(|(&j, values)| self.fill(j, values));
        Ok(out)
    }

    fn fill(&self, j: usize, values: &mut [f64]) {
        if let Some(fill) = self.fills.as_ref().map(|fills| fills[j]) {
            vectorised!(|_| values
                .iter_mut()
                .for_each(|x| *x = if x.is_nan() { fill } else { *x }));
        }
    }

    /// Copies the given rows of some prepared columns.
    pub(crate) fn prepared(
        &self,
        (rows, columns): (&[usize], &[usize]),
        scaling: &Scaling,
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        self.design.fetch(rows, columns, out)?;
        let filled = self.filled(&scaling.fills);
        for (&j, values) in columns.iter().zip(out) {
            filled.fill(j, values);
            scaling.apply(j, values);
        }
        Ok(())
    }

    /// Copies some rows of each column in its cheapest form, prepared by `scaling` if there is one.
    pub(crate) fn stored(
        &self,
        (rows, columns): (&[usize], &[usize]),
        scaling: Option<&Scaling>,
    ) -> Result<Vec<Stored>> {
        self.stored_in(rows, columns, scaling, Vec::new())
    }

    /// The same, using up `spare` columns of that length first.
    pub(super) fn stored_in(
        &self,
        rows: &[usize],
        columns: &[usize],
        scaling: Option<&Scaling>,
        mut spare: Vec<Column>,
    ) -> Result<Vec<Stored>> {
        let prepare = |(column, &j): (Option<Scattered>, &usize)| match scaling {
            Some(scaling) => {
                column?.prepared(scaling.centre[j], scaling.gain[j]).map(Stored::Sparse)
            }
            None => column.map(Stored::Sparse),
        };
        let mut out: Vec<_> =
            self.design.fetch_sparse(rows, columns).into_iter().zip(columns).map(prepare).collect();
        let dense: Vec<usize> = (0..out.len()).filter(|&k| out[k].is_none()).collect();
        let at_once = (FETCHED_ENTRIES.max(self.design.grain()) / rows.len().max(1)).max(1);
        let packing = self.compression() / self.sparsity;
        let filled = self.filled(scaling.map_or(&None, |scaling| &scaling.fills));
        let what = format_args!("holding {} more columns of {} rows", dense.len(), rows.len());
        require_room(
            dense.len().saturating_sub(spare.len()).saturating_mul(rows.len()) / packing,
            what,
            SMALLER_MODEL,
        )?;
        let is_large = rows.len() >= LEAST_NARROWED_ROWS
            && rows.len().saturating_mul(self.shape().1) >= LEAST_NARROWED_ENTRIES;
        for places in dense.chunks(at_once) {
            let features: Vec<usize> = places.iter().map(|&k| columns[k]).collect();
            let mut room: Vec<Column> =
                places.iter().map(|_| spare.pop().unwrap_or_else(|| zeros(rows.len()))).collect();
            self.design.fetch(rows, &features, &mut slices_mut(&mut room))?;
            for ((&k, j), mut values) in places.iter().zip(features).zip(room) {
                if let Some(packed) = scaling.and_then(|scaling| filled.packed(j, &values, scaling))
                {
                    out[k] = Some(Stored::Packed(packed));
                    spare.push(values);
                    continue;
                }
                filled.fill(j, &mut values);
                let small = match scaling {
                    Some(scaling) if is_large => {
                        Small::prepared(&values, scaling.centre[j], scaling.gain[j])
                    }
                    _ => None,
                };
                out[k] = Some(if let Some(small) = small {
                    spare.push(values);
                    Stored::Small(small)
                } else {
                    if let Some(scaling) = scaling {
                        scaling.apply(j, &mut values);
                    }
                    Stored::Dense(values)
                });
            }
        }
        Ok(out.into_iter().flatten().collect())
    }

    /// A prepared column of genotypes, unless it has dosages or is better kept as bytes.
    fn packed(&self, j: usize, values: &[f64], scaling: &Scaling) -> Option<Packed> {
        let fill = self.fills.as_ref()?[j];
        let counts = Counts::new(values, fill)?;
        (values.len() >= LEAST_PACKED_ROWS || !counts.missing.is_empty())
            .then(|| Packed::prepared(counts.into(), fill, scaling.centre[j], scaling.gain[j]))
    }

    /// Another sample's form of a packed column.
    pub(crate) fn repacked(&self, j: usize, column: &Packed, scaling: &Scaling) -> Packed {
        let fill = scaling.fills.as_ref().or(self.fills.as_ref()).map_or(0.0, |fills| fills[j]);
        Packed::prepared(Arc::clone(&column.counts), fill, scaling.centre[j], scaling.gain[j])
    }

    /// Whether a sample fills a column's missing calls in its own way.
    pub(crate) fn is_refilled(&self, j: usize, scaling: &Scaling) -> bool {
        match (&scaling.fills, &self.fills) {
            (Some(of_sample), Some(of_all)) => of_sample[j] != of_all[j],
            _ => false,
        }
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
        if suspects.is_empty() {
            return Ok(());
        }
        let n = self.shape().0;
        let block = (1 << 20) / suspects.len() + 1;
        for start in (0..n).step_by(block) {
            let rows: Vec<usize> = (start..n.min(start + block)).collect();
            let faults = self.columns(&rows, &suspects)?.into_iter().zip(&suspects).filter_map(
                |(values, &column)| {
                    let i = values.iter().position(|value| !value.is_finite())?;
                    Some((rows[i], column, values[i]))
                },
            );
            if let Some((row, column, value)) = faults.min_by_key(|&(row, column, _)| (row, column))
            {
                return Err(Error::NonFinite { row, column, value });
            }
        }
        Ok(())
    }
}
