//! Where a matrix has NaN in place of a value.

use std::iter::zip;
use std::sync::Arc;

use super::{Matrix, Scan};
use crate::error::{Error, Result};
use crate::kernels::entries::fill_lanes;
use crate::kernels::{slices_mut, vectorised, zeros, zeros_each};
use crate::memory::require_room;
use crate::watch::checkpoint;
use crate::workers::Workers;

/// So many columns are searched at a time, in blocks of about so many values, which stay in cache.
const COLUMNS_AT_ONCE: usize = 256;
const VALUES_AT_ONCE: usize = 1 << 16;
/// So many vectors are summed together, from a table that has a cache line for each row.
const LANES: usize = 8;
/// Fewer vectors do not repay such a table.
const LEAST_TABLED: usize = 4;

#[derive(Clone)]
pub(crate) struct Gaps {
    n_rows: usize,
    /// For each column, its rows that have a gap, in order.
    rows: Arc<Vec<Vec<u32>>>,
}

impl Gaps {
    /// Reads the matrix once, and once more those columns that have a gap. It refuses an infinity.
    pub fn find(x: &Matrix) -> Result<Self> {
        Self::among(x, &x.suspects()?)
    }

    /// The same, where only the `suspects` may hold anything that is not finite.
    pub(super) fn among(x: &Matrix, suspects: &[usize]) -> Result<Self> {
        let (n, p) = x.shape();
        let mut gaps = Self { n_rows: n, rows: Arc::new(vec![Vec::new(); p]) };
        if suspects.is_empty() {
            return Ok(gaps);
        } else if u32::try_from(n).is_err() {
            return Err(Error::unsuitable("X", "has gaps, and too many rows to list them"));
        }
        let all_rows = Vec::from_iter(0..n);
        for columns in suspects.chunks(COLUMNS_AT_ONCE) {
            let mut dense = Vec::new();
            for (&j, sparse) in zip(columns, x.design().fetch_sparse(&all_rows, columns)) {
                match sparse {
                    Some(column) => gaps.note(j, column.entries())?,
                    None => dense.push(j),
                }
            }
            if !dense.is_empty() {
                gaps.search_dense(x, &all_rows, &dense)?;
            }
        }
        Arc::make_mut(&mut gaps.rows).iter_mut().for_each(Vec::shrink_to_fit);
        Ok(gaps)
    }

    fn search_dense(&mut self, x: &Matrix, all_rows: &[usize], columns: &[usize]) -> Result<()> {
        let height = VALUES_AT_ONCE.max(x.design().grain()) / columns.len();
        let mut block = zeros_each(height.min(all_rows.len()), columns.len());
        for rows in all_rows.chunks(height) {
            checkpoint();
            require_room(rows.len() * columns.len(), "listing the gaps in X", "drop some columns")?;
            block.iter_mut().for_each(|values| values.truncate(rows.len()));
            x.design().fetch(rows, columns, &mut slices_mut(&mut block))?;
            for (&j, values) in zip(columns, &block) {
                self.note(j, (rows[0]..).zip(values.iter().copied()))?;
            }
        }
        Ok(())
    }

    /// Takes a column's next values, each with its row.
    fn note(&mut self, column: usize, values: impl Iterator<Item = (usize, f64)>) -> Result<()> {
        let rows = &mut Arc::make_mut(&mut self.rows)[column];
        for (row, value) in values.filter(|(_, value)| !value.is_finite()) {
            if value.is_infinite() {
                return Err(Error::NonFinite { row, column, value, gaps: Vec::new() });
            }
            rows.push(row as u32);
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.rows.iter().all(Vec::is_empty)
    }

    pub fn rows_of(&self, column: usize) -> &[u32] {
        &self.rows[column]
    }

    /// Each column that has any, with their number.
    pub fn counts(&self) -> Vec<(usize, usize)> {
        self.rows.iter().map(Vec::len).enumerate().filter(|&(_, count)| count > 0).collect()
    }

    /// For each row, whether it has any.
    pub fn by_row(&self) -> Vec<bool> {
        let mut has_gap = vec![false; self.n_rows];
        self.rows.iter().flatten().for_each(|&row| has_gap[row as usize] = true);
        has_gap
    }

    /// The first in these columns, in order of rows: its row and its column.
    pub fn first_in(&self, columns: impl IntoIterator<Item = usize>) -> Option<(usize, usize)> {
        columns.into_iter().filter_map(|j| Some((*self.rows[j].first()? as usize, j))).min()
    }

    /// Refuses a matrix that has any.
    pub fn require_none(&self) -> Result<()> {
        let Some((row, column)) = self.first_in(0..self.rows.len()) else { return Ok(()) };
        Err(Error::NonFinite { row, column, value: f64::NAN, gaps: self.counts() })
    }

    /// The first row from `start` on, and round again, in which a column has a value.
    pub(super) fn next_present(&self, column: usize, start: usize) -> Option<usize> {
        let is_present = |&row: &usize| self.rows[column].binary_search(&(row as u32)).is_err();
        (start..self.n_rows).chain(0..start).find(is_present)
    }

    /// For each of a scan's vectors, the linear ones first: its sum over each column's gaps.
    pub(super) fn sums(&self, scan: &Scan, workers: &Workers) -> Vec<Vec<f64>> {
        let vectors = [scan.linear, scan.squared].concat();
        let work = vectors.len() * self.rows.iter().map(Vec::len).sum::<usize>();
        let sums = workers.map(work, vectors.chunks(LANES), |vectors| {
            if vectors.len() >= LEAST_TABLED && work > 0 {
                return self.sums_by_table(vectors);
            }
            let of_vector = |vector: &&[f64]| {
                let add = |sum: f64, &row: &u32| sum + vector[row as usize];
                self.rows.iter().map(|rows| rows.iter().fold(0.0, add)).collect()
            };
            vectors.iter().map(of_vector).collect()
        });
        sums.into_iter().flatten().collect()
    }

    fn sums_by_table(&self, vectors: &[&[f64]]) -> Vec<Vec<f64>> {
        let mut table = zeros::<f64>(self.n_rows * LANES);
        let table = table.as_chunks_mut::<LANES>().0;
        fill_lanes(vectors, table);
        let mut totals = vec![[0.0; LANES]; self.rows.len()];
        vectorised!(|_| for (total, rows) in zip(&mut totals, &*self.rows) {
            let mut sums = [0.0; LANES];
            for &row in rows {
                zip(&mut sums, table[row as usize]).for_each(|(sum, value)| *sum += value);
            }
            *total = sums;
        });
        (0..vectors.len()).map(|lane| totals.iter().map(|sums| sums[lane]).collect()).collect()
    }
}
