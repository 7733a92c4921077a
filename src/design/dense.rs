//! Dense arrays with any strides, converted a cache-sized tile at a time.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2, Axis, s};

use super::panels::{Vectors, add_by_columns, scan_panels};
use super::{Design, Extras, Receiver, Scaling, Scan, Sketch};
use crate::error::Result;
use crate::kernels::outer::{
    DEPTH, STRIP, Standardising, Sums, add_moments, add_rows, standardise, zero_nans,
};
use crate::kernels::{
    Column, Real, add_scaled, dots, prefetch, slices, slices_mut, vectorised, zeros_each,
};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// Up to this many columns, a row is asked for from memory as a whole.
const SHORT_ROW: usize = 512;
/// A narrow matrix of so many rows is scanned by runs of as many, which threads can share. So many of those
/// at a time are turned into columns, and stay in cache.
const ROWS_TO_TURN: usize = 1 << 15;
const TURNED_ROWS: usize = 256;

pub(super) trait Element: Copy + Into<f64> + Send + Sync {}
impl<T: Copy + Into<f64> + Send + Sync> Element for T {}

pub(super) struct Dense<'a, T>(pub ArrayView2<'a, T>);

impl<T: Element> Dense<'_, T> {
    /// Whether a row's entries lie closer together than a column's.
    fn by_rows(&self) -> bool {
        let strides = self.0.strides();
        self.0.ncols() > 1 && strides[1].unsigned_abs() <= strides[0].unsigned_abs()
    }

    /// Scans with arithmetic of type `R`, a panel of columns at a time.
    fn scan_in<R: Real>(
        &self,
        scan: &Scan,
        skips_nan: bool,
        receive: &Receiver,
        workers: &Workers,
    ) {
        let vectors = Vectors::<R>::new(scan, self.by_rows());
        let gain = |j: usize| scan.sizes.map_or(1.0, |sizes| 1.0 / sizes[j].max(1e-300));
        scan_panels(scan, &vectors.units, self.0.nrows(), receive, workers, |panel, out| {
            if self.by_rows() {
                let gain: Vec<f64> = panel.clone().map(gain).collect();
                let map =
                    Standardising { origin: &scan.origin[panel.clone()], gain: &gain, skips_nan };
                return self.add_by_rows(panel, map, &vectors, out);
            }
            add_by_columns(panel, &vectors, out, |j, rows, out| {
                let (origin, gain) = (scan.origin[j], gain(j));
                let column = self.0.column(j);
                let column = contiguous(column.slice_axis(Axis(0), rows.into()));
                vectorised!(|_| for (out, &x) in out.iter_mut().zip(&*column) {
                    *out = standardise(x, origin, gain);
                });
                if skips_nan {
                    zero_nans(out);
                }
            });
        });
    }

    /// Scans rows that are too short to fill the kernel's strip, by turning blocks of them into columns.
    fn scan_turned(
        &self,
        scan: &Scan,
        skips_nan: bool,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let ((n, p), count) = (self.shape(), scan.linear.len() + scan.squared.len());
        let all = Vec::from_iter(0..p);
        let of_run = |start: usize| {
            let (mut sums, mut block) = (zeros_each(p, count), zeros_each(TURNED_ROWS, p));
            for top in (start..n.min(start + ROWS_TO_TURN)).step_by(TURNED_ROWS) {
                let rows = top..n.min(top + TURNED_ROWS);
                block.iter_mut().for_each(|column| column.truncate(rows.len()));
                self.fetch(&Vec::from_iter(rows.clone()), &all, &mut slices_mut(&mut block))?;
                let (linear, squared) = sums.split_at_mut(scan.linear.len());
                let add = |vectors: &[&[f64]], sums: &mut [Column], block: &[Column]| {
                    let parts = Vec::from_iter(vectors.iter().map(|vector| &vector[rows.clone()]));
                    dots(&slices(block), &parts, &mut slices_mut(sums));
                };
                vectorised!(|_| for (column, &origin) in block.iter_mut().zip(scan.origin) {
                    column.iter_mut().for_each(|x| *x -= origin);
                });
                if skips_nan {
                    block.iter_mut().for_each(|column| zero_nans(column));
                }
                add(scan.linear, linear, &block);
                if !squared.is_empty() {
                    vectorised!(|_| block
                        .iter_mut()
                        .for_each(|column| column.iter_mut().for_each(|x| *x *= *x)));
                    add(scan.squared, squared, &block);
                }
            }
            Ok(sums)
        };
        let mut totals = zeros_each(p, count);
        for sums in workers.try_map(n * p * (8 + count), (0..n).step_by(ROWS_TO_TURN), of_run)? {
            totals.iter_mut().zip(sums).for_each(|(totals, sums)| add_scaled(totals, 1.0, &sums));
        }
        receive(0, &mut slices_mut(&mut totals));
        Ok(())
    }

    fn add_by_rows<R: Real>(
        &self,
        panel: Range<usize>,
        map: Standardising,
        vectors: &Vectors<R>,
        out: &mut [&mut [R]],
    ) {
        let view = self.0.slice(s![.., panel]);
        let mut rows = view.rows().into_iter().map(contiguous);
        let count = out.len();
        let is_first = size_of::<R>() == 8 && vectors.linear == 2 && !map.skips_nan;
        for weights in vectors.blocks.chunks(count) {
            checkpoint();
            let block: Vec<Cow<[T]>> = rows.by_ref().take(DEPTH).collect();
            let block: Vec<&[T]> = block.iter().map(|row| &row[..]).collect();
            if let (true, Ok(rows), Ok(weights), Ok(out)) =
                (is_first, block[..].try_into(), weights.try_into(), out.try_into())
            {
                add_moments(rows, map.origin, weights, out);
                continue;
            }
            let (first, second) = weights.split_at(vectors.linear);
            let (linear, squared) = out.split_at_mut(vectors.linear);
            add_rows(
                &block,
                map,
                Sums { weights: first, out: linear },
                Sums { weights: second, out: squared },
            );
        }
    }
}

fn contiguous<T: Copy>(values: ArrayView1<'_, T>) -> Cow<'_, [T]> {
    values.to_slice().map_or_else(|| values.to_vec().into(), Cow::Borrowed)
}

/// As [`Design::fetch`], from the `values` of a matrix whose rows of `width` lie one after another.
fn fetch_short_rows<T: Element>(
    values: &[T],
    width: usize,
    rows: &[usize],
    columns: &[usize],
    out: &mut [&mut [f64]],
) {
    // So many rows fill a cache line of each column.
    const AT_ONCE: usize = 8;
    // Rows are asked for so many turns before they are read.
    const AHEAD: usize = 2;
    let per_line = 64 / size_of::<T>();
    let mut lines = Vec::from_iter(columns.iter().map(|j| j / per_line * per_line));
    lines.dedup();
    let (turns, rest) = rows.as_chunks::<AT_ONCE>();
    for (turn, rows) in turns.iter().enumerate() {
        if turn % 1024 == 0 {
            checkpoint();
        }
        for row in turns.get(turn + AHEAD).into_iter().flatten() {
            lines.iter().for_each(|line| prefetch(values, row * width + line));
        }
        let mut of_rows = [&values[..width]; AT_ONCE];
        (0..AT_ONCE).for_each(|k| of_rows[k] = &values[rows[k] * width..][..width]);
        for (&j, out) in columns.iter().zip(out.iter_mut()) {
            let out = &mut out[turn * AT_ONCE..][..AT_ONCE];
            (0..AT_ONCE).for_each(|k| out[k] = of_rows[k][j].into());
        }
    }
    for (place, row) in (turns.len() * AT_ONCE..).zip(rest) {
        for (&j, out) in columns.iter().zip(out.iter_mut()) {
            out[place] = values[row * width + j].into();
        }
    }
}

impl<T: Element> Design for Dense<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        Ok(self.0.row(row).iter().map(|&x| x.into()).collect())
    }

    fn rough_error(&self) -> f64 {
        // Each term is rounded a few times, then within its block of rows, then once for each block.
        let roundings = 64 + self.0.nrows() / DEPTH;
        // With very many rows, that bound would leave too many features in doubt.
        if roundings < 5000 { roundings as f64 * f64::from(f32::EPSILON) / 2.0 * 1.01 } else { 0.0 }
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let ((n, p), Extras { skips_nan, .. }) = (self.shape(), extras);
        if self.by_rows() && p < STRIP && n >= ROWS_TO_TURN {
            return self.scan_turned(scan, skips_nan, receive, workers);
        } else if scan.sizes.is_some() && self.rough_error() > 0.0 {
            self.scan_in::<f32>(scan, skips_nan, receive, workers);
        } else {
            self.scan_in::<f64>(scan, skips_nan, receive, workers);
        }
        Ok(())
    }

    fn sketch(&self, scaling: &Scaling, counts: &[bool], workers: &Workers) -> Option<Sketch> {
        // Narrower types would gain too little for the memory.
        (size_of::<T>() >= 8).then(|| {
            Sketch::new(self.shape(), counts, workers, |rows, columns, out| {
                let centre = &scaling.centre[columns.clone()];
                let gain = &scaling.gain[columns.clone()];
                let block = self.0.slice(s![rows, columns]);
                if self.by_rows() {
                    for (row, out) in block.rows().into_iter().map(contiguous).zip(out) {
                        vectorised!(|_| for (((out, &x), centre), gain) in
                            out.iter_mut().zip(&*row).zip(centre).zip(gain)
                        {
                            *out = ((x.into() - centre) * gain) as f32;
                        });
                    }
                } else {
                    for (j, column) in block.columns().into_iter().map(contiguous).enumerate() {
                        for (out, &x) in out.iter_mut().zip(&*column) {
                            out[j] = ((x.into() - centre[j]) * gain[j]) as f32;
                        }
                    }
                }
            })
        })
    }

    fn fetches_runs_of_rows(&self) -> bool {
        true
    }

    fn is_finite(&self) -> bool {
        size_of::<T>() == 1
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        if let Some(values) = self.0.to_slice().filter(|_| self.0.ncols() <= SHORT_ROW) {
            fetch_short_rows(values, self.0.ncols(), rows, columns, out);
        } else if self.by_rows() && self.0.strides()[1] == 1 {
            // A few rows at a time, so that each cache line read or written is used whole.
            for (k, rows) in rows.chunks(DEPTH).enumerate() {
                if k % 64 == 0 {
                    checkpoint();
                }
                let rows: Vec<&[T]> =
                    rows.iter().filter_map(|&i| self.0.row(i).to_slice()).collect();
                for (c, (&j, out)) in columns.iter().zip(out.iter_mut()).enumerate() {
                    // Scattered columns give the processor no pattern to follow.
                    let ahead = columns.get(c + 3).copied().unwrap_or(j);
                    for (out, row) in out[k * DEPTH..].iter_mut().zip(&rows) {
                        prefetch(row, ahead);
                        *out = row[j].into();
                    }
                }
            }
        } else {
            for (&j, out) in columns.iter().zip(out) {
                checkpoint();
                let column = self.0.column(j);
                out.iter_mut().zip(rows).for_each(|(out, &i)| *out = column[i].into());
            }
        }
        Ok(())
    }
}
