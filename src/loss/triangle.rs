//! Weighted cross-products of columns, for Hessians and Gram matrices.

use crate::kernels::outer::{STRIP, add_triangle};
use crate::kernels::{Column, slices_mut, zeros};
use crate::workers::Workers;

/// The kernel sums this many rows at a time, or half as many.
pub(super) const BLOCK: usize = 192;

const MIRRORED: usize = 32;

/// The rows from `first` on of the lower triangle of Σ weight·xⱼ·xₖ.
pub(super) struct Triangle {
    first: usize,
    rows: Vec<Column>,
}

impl Triangle {
    pub fn new(first: usize, size: usize) -> Self {
        Self {
            first,
            rows: (first..size).map(|j| zeros((j + 1).next_multiple_of(STRIP))).collect(),
        }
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

    /// Each is at least as long as to the diagonal.
    pub fn into_short_rows(self) -> Vec<Column> {
        self.rows
    }

    /// Entries beyond the diagonal are arbitrary.
    pub fn into_rows(self) -> Vec<Column> {
        let size = self.first + self.rows.len();
        let mut rows = self.rows;
        rows.iter_mut().for_each(|row| row.resize(size, 0.0));
        rows
    }
}

/// Completes a symmetric matrix whose columns from `first` on are filled up to the diagonal.
pub(crate) fn mirror(matrix: &mut [Column], first: usize) {
    // A few columns at a time fill whole cache lines of the earlier ones.
    for start in (first..matrix.len()).step_by(MIRRORED) {
        let end = matrix.len().min(start + MIRRORED);
        let (earlier, new) = matrix[..end].split_at_mut(start);
        for (k, earlier) in earlier.iter_mut().enumerate() {
            earlier[start..end]
                .iter_mut()
                .zip(&*new)
                .for_each(|(entry, column)| *entry = column[k]);
        }
        for j in 0..new.len() {
            (0..j).for_each(|k| new[k][start + j] = new[j][start + k]);
        }
    }
}
