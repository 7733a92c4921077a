//! Weighted cross-products of columns, for Hessians and Gram matrices.

use crate::kernels::outer::{STRIP, add_triangle};
use crate::kernels::{Column, Real, slices_mut, zeros};
use crate::workers::Workers;

/// The kernel sums this many rows at a time, or half as many.
pub(super) const BLOCK: usize = 192;

/// The rows from `first` on of the lower triangle of Σ weight·xⱼ·xₖ.
pub(super) struct Triangle<R = f64> {
    first: usize,
    rows: Vec<Column<R>>,
}

impl<R: Real> Triangle<R> {
    pub fn new(first: usize, size: usize) -> Self {
        Self { first, rows: vec![zeros(size.next_multiple_of(STRIP)); size - first] }
    }

    /// How many of `n` rows to add at a time. Short blocks stay in cache, but threads need longer ones
    /// to be worth waking. No bit depends on it.
    pub fn height(&self, n: usize, workers: &Workers) -> usize {
        let work = n * self.rows.len() * (self.first + self.rows.len()) / 8;
        BLOCK * if workers.count(work) > 1 { 4 } else { 1 }
    }

    /// Adds the products over some rows of the data.
    pub fn add(&mut self, columns: &[&[f64]], weight: &[f64], workers: &Workers) {
        let (first, mut out) = (self.first, slices_mut(&mut self.rows));
        let work = weight.len() * out.len() * columns.len() / 8;
        let (shares, mut rest) = (workers.count(work), &mut out[..]);
        let area = (columns.len().pow(2) - first.pow(2)) as f64;
        let tasks = (1..=shares).filter_map(|share| {
            let end =
                (first.pow(2) as f64 + area * share as f64 / shares as f64).sqrt().round() as usize;
            Some((end, rest.split_off_mut(..end + rest.len() - columns.len())?))
        });
        workers.map(work, tasks, |(end, out)| add_triangle(&columns[..end], weight, out));
    }

    /// Entries beyond the diagonal are arbitrary.
    pub fn into_rows(self) -> Vec<Column> {
        let size = self.first + self.rows.len();
        let widen = |row: Column<R>| {
            let mut wide = zeros(size);
            wide.iter_mut().zip(&*row).for_each(|(out, &x)| *out = x.into());
            wide
        };
        self.rows.into_iter().map(widen).collect()
    }
}

/// Completes a symmetric matrix whose columns from `first` on are filled up to the diagonal.
pub(crate) fn mirror(matrix: &mut [Column], first: usize) {
    for j in first..matrix.len() {
        let (earlier, rest) = matrix.split_at_mut(j);
        earlier.iter_mut().zip(rest[0].iter()).for_each(|(earlier, &entry)| earlier[j] = entry);
    }
}
