//! Dense arrays with any strides. A scan converts one cache-sized tile at a time to `f64`.

use ndarray::{ArrayView1, ArrayView2, s};

use super::{Design, Scan};
use crate::Result;
use crate::kernels::{Column, combine, dots, slices, vectorised, zeros};
use crate::workers::Workers;

pub(super) trait Element: Copy + Into<f64> + Send + Sync {}
impl<T: Copy + Into<f64> + Send + Sync> Element for T {}

pub(super) struct Dense<'a, T>(pub ArrayView2<'a, T>);

/// A tile holds this many lanes, each of at most `LANE` neighbours in memory.
const LANES: usize = 32;
const LANE: usize = 1024;

impl<T: Element> Dense<'_, T> {
    /// Whether a row's entries lie closer together than a column's.
    fn by_rows(&self) -> bool {
        let strides = self.0.strides();
        self.0.ncols() > 1 && strides[1].unsigned_abs() <= strides[0].unsigned_abs()
    }

    /// Scans the columns from `first` on, as many as `out` is long.
    fn scan_panel(&self, scan: &Scan, first: usize, out: &mut [&mut [f64]]) {
        let (n, width) = (self.0.nrows(), out[0].len());
        out.iter_mut().for_each(|out| out.fill(0.0));
        let (height, breadth) = if self.by_rows() { (LANES, LANE) } else { (LANE, LANES) };
        let lane = LANE.min(if self.by_rows() { width } else { n });
        let mut tile: Vec<Column> = (0..LANES).map(|_| zeros(lane)).collect();

        for left in (0..width).step_by(breadth) {
            let right = width.min(left + breadth);
            let origin = &scan.origin[first + left..first + right];
            let mut out: Vec<&mut [f64]> =
                out.iter_mut().map(|out| &mut out[left..right]).collect();
            let (linear_out, squared_out) = out.split_at_mut(scan.linear.len());
            for top in (0..n).step_by(height) {
                let bottom = n.min(top + height);
                let block = self.0.slice(s![top..bottom, first + left..first + right]);
                let multiply = |tile: &[Column], vectors: &[&[f64]], out: &mut [&mut [f64]]| {
                    let vectors: Vec<&[f64]> = vectors.iter().map(|v| &v[top..bottom]).collect();
                    let product = if self.by_rows() { combine } else { dots };
                    product(&slices(tile), &vectors, out);
                };

                let tile = &mut tile[..if self.by_rows() { bottom - top } else { right - left }];
                for (k, lane) in tile.iter_mut().enumerate() {
                    if self.by_rows() {
                        convert(block.row(k), origin.iter().copied(), lane);
                    } else {
                        convert(block.column(k), (0..bottom - top).map(|_| origin[k]), lane);
                    }
                }
                multiply(tile, scan.linear, linear_out);
                if !scan.squared.is_empty() {
                    vectorised!(|_| for lane in tile.iter_mut() {
                        for x in lane.iter_mut() {
                            *x *= *x;
                        }
                    });
                    multiply(tile, scan.squared, squared_out);
                }
            }
        }
    }
}

/// out ← values − origin
fn convert<T: Element>(values: ArrayView1<T>, origin: impl Iterator<Item = f64>, out: &mut [f64]) {
    match values.as_slice() {
        Some(values) => {
            vectorised!(|_| for ((out, &x), origin) in out.iter_mut().zip(values).zip(origin) {
                *out = x.into() - origin;
            })
        }
        None => {
            for ((out, &x), origin) in out.iter_mut().zip(values).zip(origin) {
                *out = x.into() - origin;
            }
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

    fn scan(&self, scan: &Scan, out: &mut [&mut [f64]], workers: &Workers) -> Result<()> {
        let (n, p) = self.shape();
        let work = n * p * (4 + out.len()) / 4;
        let panel_count = p.div_ceil(LANE).next_multiple_of(workers.count(work));
        let width = p.div_ceil(panel_count).next_multiple_of(LANES);
        let mut panels: Vec<Vec<&mut [f64]>> = (0..p.div_ceil(width)).map(|_| Vec::new()).collect();
        for out in out {
            for (panel, part) in panels.iter_mut().zip(out.chunks_mut(width)) {
                panel.push(part);
            }
        }
        let tasks = panels.into_iter().enumerate();
        workers.map(work, tasks, |(k, mut out)| self.scan_panel(scan, k * width, &mut out));
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        // Across rows, a few at a time: each cache line read or written is then used whole.
        let block = if self.by_rows() { 16 } else { rows.len().max(1) };
        for (k, rows) in rows.chunks(block).enumerate() {
            for (&j, out) in columns.iter().zip(out.iter_mut()) {
                let column = self.0.column(j);
                for (out, &i) in out[k * block..].iter_mut().zip(rows) {
                    *out = column[i].into();
                }
            }
        }
        Ok(())
    }
}
