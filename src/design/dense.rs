//! Dense arrays with any strides, converted a cache-sized tile at a time.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2, s};

use super::{Design, Receiver, Scan};
use crate::Result;
use crate::kernels::outer::{DEPTH, STRIP, Sums, add_rows};
use crate::kernels::{Column, Real, dots, slices, slices_mut, vectorised, zeros};
use crate::workers::Workers;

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
    fn scan_in<R: Real>(&self, scan: &Scan, receive: &Receiver, workers: &Workers) {
        /// Results are handed over this many columns at a time, while they are in cache.
        const HANDFUL: usize = 256;
        let (n, p) = self.shape();
        let vectors = Vectors::<R>::new(scan, self.by_rows());
        let count = vectors.units.len();
        let work = n * p * (4 + count) / 4;
        let shares = workers.count(work);
        let widest = (131_072 / size_of::<R>() / count).min(8 * n).max(HANDFUL);
        let width = p.div_ceil(p.div_ceil(widest).next_multiple_of(shares)).next_multiple_of(STRIP);

        workers.map(work, 0..shares, |share| {
            let mut sums: Vec<Column<R>> = vec![zeros(width); count];
            let mut results: Vec<Column> = vec![zeros(HANDFUL.min(p)); count];
            for first in (share * width..p).step_by(shares * width) {
                let panel = first..p.min(first + width);
                let gain = |j: usize| scan.sizes.map_or(1.0, |sizes| 1.0 / sizes[j].max(1e-300));
                let gain: Vec<f64> = panel.clone().map(gain).collect();
                sums.iter_mut().for_each(|sums| sums.fill(R::default()));
                let add = if self.by_rows() { Self::add_by_rows } else { Self::add_by_columns };
                add(
                    self,
                    panel.clone(),
                    (&scan.origin[panel.clone()], &gain),
                    &vectors,
                    &mut slices_mut(&mut sums),
                );

                for start in (0..panel.len()).step_by(HANDFUL) {
                    let len = HANDFUL.min(panel.len() - start);
                    let mut out: Vec<&mut [f64]> =
                        results.iter_mut().map(|out| &mut out[..len]).collect();
                    let sizes =
                        scan.sizes.map_or(&[1.0; HANDFUL][..], |sizes| &sizes[first + start..]);
                    for ((out, sums), unit) in out.iter_mut().zip(&sums).zip(&vectors.units) {
                        restore(&sums[start..], sizes, *unit, out);
                    }
                    receive(first + start, &mut out);
                }
            }
        });
    }

    fn add_by_rows<R: Real>(
        &self,
        panel: Range<usize>,
        scaling: (&[f64], &[f64]),
        vectors: &Vectors<R>,
        out: &mut [&mut [R]],
    ) {
        let view = self.0.slice(s![.., panel]);
        let (mut rows, count) = (view.rows().into_iter().map(contiguous), out.len());
        let (linear, squared) = out.split_at_mut(vectors.linear);
        for weights in vectors.blocks.chunks(count) {
            let block: Vec<Cow<[T]>> = rows.by_ref().take(DEPTH).collect();
            let block: Vec<&[T]> = block.iter().map(|row| &row[..]).collect();
            let (first, second) = weights.split_at(vectors.linear);
            add_rows(
                &block,
                scaling,
                Sums { weights: first, out: linear },
                Sums { weights: second, out: squared },
            );
        }
    }

    fn add_by_columns<R: Real>(
        &self,
        panel: Range<usize>,
        (origin, gain): (&[f64], &[f64]),
        vectors: &Vectors<R>,
        out: &mut [&mut [R]],
    ) {
        const LANES: usize = 16;
        let (n, height) = (self.0.nrows(), 8192 / size_of::<R>());
        let mut tile: Vec<Column<R>> = vec![zeros(height.min(n)); LANES];
        for top in (0..n).step_by(height) {
            let rows = top..n.min(top + height);
            let view = self.0.slice(s![rows.clone(), panel.clone()]);
            let whole: Vec<&[R]> =
                vectors.whole.iter().map(|vector| &vector[rows.clone()]).collect();
            for left in (0..panel.len()).step_by(LANES) {
                let tile = &mut tile[..LANES.min(panel.len() - left)];
                for (j, lane) in (left..).zip(tile.iter_mut()) {
                    convert(&contiguous(view.column(j)), origin[j], gain[j], lane);
                }
                let mut out: Vec<&mut [R]> = out.iter_mut().map(|out| &mut out[left..]).collect();
                dots(&slices(tile), &whole[..vectors.linear], &mut out);
                if vectors.linear < whole.len() {
                    tile.iter_mut().for_each(|lane| square(lane));
                    dots(&slices(tile), &whole[vectors.linear..], &mut out[vectors.linear..]);
                }
            }
        }
    }
}

/// A scan's vectors, as its kernel wants them.
struct Vectors<R> {
    /// How many of them are linear.
    linear: usize,
    /// What each was divided by to bring it into the range of `R`.
    units: Vec<f64>,
    /// For storage by columns: each vector in one piece.
    whole: Vec<Column<R>>,
    /// For storage by rows: for each block of rows, its part of each vector.
    blocks: Vec<[R; DEPTH]>,
}

impl<R: Real> Vectors<R> {
    fn new(scan: &Scan, by_rows: bool) -> Self {
        let all = [scan.linear, scan.squared].concat();
        let (mut units, mut whole, mut blocks) = (Vec::new(), Vec::new(), Vec::new());
        blocks.resize(
            if by_rows { all[0].len().div_ceil(DEPTH) * all.len() } else { 0 },
            [R::default(); DEPTH],
        );
        for (l, vector) in all.iter().enumerate() {
            let largest = || {
                vector.iter().fold(
                    1e-300,
                    |largest: f64, x| if x.abs() > largest { x.abs() } else { largest },
                )
            };
            let (unit, least) = if scan.sizes.is_some() { (largest(), 1e-25) } else { (1.0, 0.0) };
            // What is too small to matter becomes zero, since subnormal numbers are very slow.
            let gain = 1.0 / unit;
            let narrow =
                |&x: &f64| R::from_f64(if (x * gain).abs() < least { 0.0 } else { x * gain });
            if by_rows {
                for (block, values) in
                    blocks[l..].iter_mut().step_by(all.len()).zip(vector.chunks(DEPTH))
                {
                    block.iter_mut().zip(values).for_each(|(out, x)| *out = narrow(x));
                }
            } else {
                whole.push(Column::from_iter(64, vector.iter().map(narrow)));
            }
            units.push(unit);
        }
        Self { linear: scan.linear.len(), units, whole, blocks }
    }
}

fn contiguous<T: Copy>(values: ArrayView1<'_, T>) -> Cow<'_, [T]> {
    values.to_slice().map_or_else(|| values.to_vec().into(), Cow::Borrowed)
}

fn convert<T: Element, R: Real>(values: &[T], origin: f64, gain: f64, out: &mut [R]) {
    vectorised!(|_| for (out, &x) in out.iter_mut().zip(values) {
        *out = R::from_f64((x.into() - origin) * gain);
    });
}

fn square<R: Real>(values: &mut [R]) {
    vectorised!(|_| for x in values {
        *x = R::from_f64((*x).into() * (*x).into());
    });
}

fn restore<R: Real>(sums: &[R], sizes: &[f64], unit: f64, out: &mut [f64]) {
    vectorised!(|_| for ((out, &sum), size) in out.iter_mut().zip(sums).zip(sizes) {
        *out = sum.into() * unit * size;
    });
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

    fn scan(&self, scan: &Scan, receive: &Receiver, workers: &Workers) -> Result<()> {
        if scan.sizes.is_some() && self.rough_error() > 0.0 {
            self.scan_in::<f32>(scan, receive, workers);
        } else {
            self.scan_in::<f64>(scan, receive, workers);
        }
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        if self.by_rows() && self.0.strides()[1] == 1 {
            // A few rows at a time, so that each cache line read or written is used whole.
            for (k, rows) in rows.chunks(DEPTH).enumerate() {
                let rows: Vec<&[T]> =
                    rows.iter().filter_map(|&i| self.0.row(i).to_slice()).collect();
                for (&j, out) in columns.iter().zip(out.iter_mut()) {
                    out[k * DEPTH..]
                        .iter_mut()
                        .zip(&rows)
                        .for_each(|(out, row)| *out = row[j].into());
                }
            }
        } else {
            for (&j, out) in columns.iter().zip(out) {
                let column = self.0.column(j);
                out.iter_mut().zip(rows).for_each(|(out, &i)| *out = column[i].into());
            }
        }
        Ok(())
    }
}
