//! Compressed sparse columns. Centring is left to the sums, so no zero is ever filled in.

use std::borrow::Cow;
use std::ops::Range;

use super::panels::scan_panels;
use super::{Design, Extras, Receiver, Scan, Scattered};
use crate::error::{Error, Result};
use crate::kernels::entries::fill_lanes;
use crate::kernels::{prefetch, vectorised, zeros};
use crate::workers::Workers;

/// A column stays sparse in a fit if it has this many rows for each entry.
const SPARSE: usize = 4;
/// A scan asks for the vectors' rows this many entries before it needs them.
const SCAN_AHEAD: usize = 16;

/// A view of a sparse matrix, stored by columns. `I` is any integer type.
///
/// ```
/// use ncvrs::{Data, Options, SparseColumns, fit};
///
/// // Column 0 has entries in rows 0 and 2, and column 1 in row 3.
/// let x = SparseColumns::new((4, 2), &[0, 2, 3], &[0, 2, 3], &[1.0, 2.0, 5.0])?;
/// let path = fit(&Data::new(&x, &[1.0, 0.0, 2.0, 0.0]), &Options::default())?;
/// assert_eq!(path.support, [0]);
/// # Ok::<(), ncvrs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseColumns<'a, I: Clone> {
    n_rows: usize,
    starts: Cow<'a, [usize]>,
    /// Increasing within each column.
    rows: Cow<'a, [I]>,
    values: Cow<'a, [f64]>,
}

/// Out of range if the index is negative.
fn index(index: impl TryInto<usize>) -> usize {
    index.try_into().unwrap_or(usize::MAX)
}

impl<'a, I: Copy + TryInto<usize> + Send + Sync> SparseColumns<'a, I> {
    /// The entries of column j are those of `rows` and `values` from `starts[j]` up to
    /// `starts[j + 1]`. They may come in any order, and repeats add up, at the cost of a copy.
    ///
    /// # Errors
    /// If `starts` does not suit the shape and the entries, or a row is out of range.
    pub fn new(
        (n, p): (usize, usize),
        starts: &[I],
        rows: &'a [I],
        values: &'a [f64],
    ) -> Result<Self> {
        let starts: Vec<usize> = starts.iter().copied().map(index).collect();
        let count = rows.len().min(values.len());
        if starts.len().checked_sub(1) != Some(p) || !starts.is_sorted() || starts[p] > count {
            let problem = format!(
                "needs a start for each of its {p} columns and an end, in order and at most {count}"
            );
            return Err(Error::unsuitable("sparse X", problem));
        }
        let mut matrix =
            Self { n_rows: n, starts: starts.into(), rows: rows.into(), values: values.into() };
        let mut is_in_order = true;
        for j in 0..p {
            let mut least = 0;
            for (row, _) in matrix.column(j) {
                if row >= n {
                    let problem =
                        format!("has an index out of range in column {j}; it has {n} rows");
                    return Err(Error::unsuitable("sparse X", problem));
                }
                is_in_order &= row >= least;
                least = row + 1;
            }
        }
        if !is_in_order {
            matrix.put_in_order();
        }
        Ok(matrix)
    }

    pub(super) fn reborrow(&self) -> SparseColumns<'_, I> {
        let Self { n_rows, starts, rows, values } = self;
        let (starts, rows, values) = (starts[..].into(), rows[..].into(), values[..].into());
        SparseColumns { n_rows: *n_rows, starts, rows, values }
    }

    fn put_in_order(&mut self) {
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        for ends in self.starts.windows(2) {
            let mut places: Vec<usize> = (ends[0]..ends[1]).collect();
            places.sort_by_key(|&k| index(self.rows[k]));
            for repeats in places.chunk_by(|&a, &b| index(self.rows[a]) == index(self.rows[b])) {
                rows.push(self.rows[repeats[0]]);
                values.push(repeats.iter().map(|&k| self.values[k]).sum());
            }
            starts.push(rows.len());
        }
        (self.starts, self.rows, self.values) = (starts.into(), rows.into(), values.into());
    }

    #[inline(always)]
    fn column(&self, j: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let places = self.starts[j]..self.starts[j + 1];
        self.rows[places.clone()]
            .iter()
            .map(|&row| index(row))
            .zip(self.values[places].iter().copied())
    }

    /// Multiplies each entry by `LANES` vectors at once.
    fn scan_by<const LANES: usize>(
        &self,
        scan: &Scan,
        skips_nan: bool,
        receive: &Receiver,
        workers: &Workers,
    ) where
        I: Sync,
    {
        let by_rows = |group: &[&[f64]]| {
            let mut table = zeros::<f64>(self.n_rows * LANES);
            fill_lanes(group, table.as_chunks_mut::<LANES>().0);
            table
        };
        let [linear, squared] = [scan.linear, scan.squared]
            .map(|vectors| Vec::from_iter(vectors.chunks(LANES).map(by_rows)));
        let present = |d: f64| if skips_nan && d.is_nan() { 0.0 } else { d };
        let exact = Scan { sizes: None, ..*scan };
        let units = vec![1.0; scan.linear.len() + scan.squared.len()];
        let cost = 4 * self.values.len() / self.shape().1.max(1) + 32;
        scan_panels(&exact, &units, cost, receive, workers, |panel, out: &mut [&mut [f64]]| {
            let (of_linear, of_squared) = out.split_at_mut(scan.linear.len());
            for (table, out) in linear.iter().zip(of_linear.chunks_mut(LANES)) {
                self.scan_table::<LANES>(&panel, scan.origin, table, present, out);
            }
            for (table, out) in squared.iter().zip(of_squared.chunks_mut(LANES)) {
                self.scan_table::<LANES>(&panel, scan.origin, table, |d| present(d * d), out);
            }
        });
    }

    /// Writes each lane's products with the `power` of some columns less their origins.
    fn scan_table<const LANES: usize>(
        &self,
        columns: &Range<usize>,
        origin: &[f64],
        table: &[f64],
        power: impl Fn(f64) -> f64,
        out: &mut [&mut [f64]],
    ) {
        let mut all = vec![[0.0; LANES]; columns.len()];
        vectorised!(|_| {
            let (table, rows) = (table.as_chunks::<LANES>().0, &self.rows[..]);
            for (total, j) in all.iter_mut().zip(columns.clone()) {
                let (mut sums, origin) = ([0.0; LANES], origin[j]);
                for (k, (row, value)) in (self.starts[j]..).zip(self.column(j)) {
                    // The tables outgrow the cache, and most columns are too short for loads to overlap.
                    if let Some(ahead) = rows.get(k + SCAN_AHEAD).and_then(|&i| table.get(index(i)))
                    {
                        (0..LANES).step_by(8).for_each(|l| prefetch(ahead, l));
                    }
                    let (d, weights) = (power(value - origin), table[row]);
                    for l in 0..LANES {
                        sums[l] += weights[l] * d;
                    }
                }
                *total = sums;
            }
        });
        for (l, out) in (0..LANES).zip(out) {
            out.iter_mut().zip(&all).for_each(|(out, sums)| *out = sums[l]);
        }
    }

    /// Column j's entries within a range of rows.
    fn within(&self, j: usize, span: &Range<usize>) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let places = self.starts[j]..self.starts[j + 1];
        let (rows, values) = (&self.rows[places.clone()], &self.values[places]);
        let before = |row: usize| rows.partition_point(|&other| index(other) < row);
        let kept = before(span.start)..before(span.end);
        rows[kept.clone()].iter().map(|&row| index(row)).zip(values[kept].iter().copied())
    }

    /// Visits a column's entries by their positions among some rows.
    #[inline]
    fn visit(&self, j: usize, among: &Positions, mut visit: impl FnMut(usize, f64)) {
        for (row, value) in self.within(j, &among.span) {
            let mut place = among.first[row - among.span.start];
            while let Some(&next) = among.next.get(place) {
                visit(place, value);
                place = next;
            }
        }
    }
}

/// Where each row is in a list. A row may be there twice, so each has a chain of positions.
struct Positions {
    /// From the least row to the greatest.
    span: Range<usize>,
    first: Vec<usize>,
    next: Vec<usize>,
}

impl Positions {
    fn new(rows: &[usize]) -> Self {
        let least = rows.iter().min().copied().unwrap_or(0);
        let span = least..rows.iter().max().map_or(0, |greatest| greatest + 1);
        let (mut first, mut next) = (vec![usize::MAX; span.len()], vec![0; rows.len()]);
        for (place, &row) in rows.iter().enumerate() {
            next[place] = std::mem::replace(&mut first[row - least], place);
        }
        Self { span, first, next }
    }
}

impl<I: Copy + TryInto<usize> + Send + Sync> Design for SparseColumns<'_, I> {
    fn shape(&self) -> (usize, usize) {
        (self.n_rows, self.starts.len() - 1)
    }

    /// Zero for any column that has zeros, which a scan relies on.
    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        let value = |ends: &[usize]| {
            if ends[1] - ends[0] == self.n_rows { self.values[ends[0] + row] } else { 0.0 }
        };
        Ok(self.starts.windows(2).map(value).collect())
    }

    fn rough_error(&self) -> f64 {
        0.0
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        match scan.linear.len().max(scan.squared.len()) {
            ..=4 => self.scan_by::<4>(scan, extras.skips_nan, receive, workers),
            _ => self.scan_by::<16>(scan, extras.skips_nan, receive, workers),
        }
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let among = Positions::new(rows);
        for (&j, out) in columns.iter().zip(out) {
            out.fill(0.0);
            self.visit(j, &among, |place, value| out[place] = value);
        }
        Ok(())
    }

    fn fetch_sparse(&self, rows: &[usize], columns: &[usize]) -> Vec<Option<Scattered>> {
        if columns.is_empty() {
            return Vec::new();
        }
        let among = Positions::new(rows);
        let gather = |j: usize| {
            let mut column = Scattered::default();
            column.rows.reserve_exact(self.column(j).len().min(rows.len()));
            column.values.reserve_exact(column.rows.capacity());
            self.visit(j, &among, |place, value| {
                column.rows.push(place as u32);
                column.values.push(value);
            });
            column
        };
        let stays_sparse = |j: usize| {
            SPARSE * self.column(j).len() <= self.n_rows && u32::try_from(rows.len()).is_ok()
        };
        columns.iter().map(|&j| stays_sparse(j).then(|| gather(j))).collect()
    }

    /// Long columns are the likelier to be selected, so each counts by its entries.
    fn sparsity(&self) -> usize {
        let lengths = self.starts.windows(2).map(|ends| (ends[1] - ends[0]) as f64);
        let usual = lengths.map(|len| len * len).sum::<f64>() / self.values.len().max(1) as f64;
        ((self.n_rows as f64 / (SPARSE as f64 * (usual + 1.0))) as usize).max(1)
    }

    fn fetches_runs_of_rows(&self) -> bool {
        true
    }

    fn grain(&self) -> usize {
        1 << 21
    }
}
