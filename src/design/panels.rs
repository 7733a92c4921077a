//! The frame of a scan: threads take panels of columns, and hand their sums over.

use std::ops::Range;

use super::{Receiver, Scan};
use crate::kernels::outer::{DEPTH, STRIP};
use crate::kernels::{Column, Real, dots, slices_mut, vectorised, zeros};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// Results are handed over this many columns at a time, while they are in cache.
const HANDFUL: usize = 256;

/// Has `add` add the products of each panel, in units of the scan's `sizes`, to sums that are
/// padded to a multiple of [`STRIP`]. Each panel starts at such a multiple. The vectors have been
/// divided by their `units`, and a column costs as much as `n` entries.
pub(super) fn scan_panels<R: Real>(
    scan: &Scan,
    units: &[f64],
    n: usize,
    receive: &Receiver,
    workers: &Workers,
    add: impl Fn(Range<usize>, &mut [&mut [R]]) + Sync,
) {
    let (p, count) = (scan.origin.len(), units.len());
    let work = n * p * (4 + count) / 4;
    let shares = workers.count(work);
    let widest = (131_072 / size_of::<R>() / count).min(8 * n).max(HANDFUL);
    let width = p.div_ceil(p.div_ceil(widest).next_multiple_of(shares)).next_multiple_of(STRIP);

    workers.map(work, 0..shares, |share| {
        let mut sums: Vec<Column<R>> = vec![zeros(width); count];
        let mut results: Vec<Column> = vec![zeros(HANDFUL.min(p)); count];
        for first in (share * width..p).step_by(shares * width) {
            checkpoint();
            let panel = first..p.min(first + width);
            sums.iter_mut().for_each(|sums| sums.fill(R::default()));
            add(panel.clone(), &mut slices_mut(&mut sums));

            for start in (0..panel.len()).step_by(HANDFUL) {
                let len = HANDFUL.min(panel.len() - start);
                let mut out: Vec<&mut [f64]> =
                    results.iter_mut().map(|out| &mut out[..len]).collect();
                let sizes = scan.sizes.map_or(&[1.0; HANDFUL][..], |sizes| &sizes[first + start..]);
                for ((out, sums), unit) in out.iter_mut().zip(&sums).zip(units) {
                    restore(&sums[start..], sizes, *unit, out);
                }
                receive(first + start, &mut out);
            }
        }
    });
}

/// Adds a panel's products, for a storage that can `write` some rows of a column less its origin.
pub(super) fn add_by_columns<R: Real>(
    panel: Range<usize>,
    vectors: &Vectors<R>,
    out: &mut [&mut [R]],
    write: impl Fn(usize, Range<usize>, &mut [R]),
) {
    // A tile stays in the first-level cache, and a file is read through a few columns at a time.
    const LANES: usize = 4;
    const RUN: usize = 64;
    let n = vectors.whole[0].len();
    let height = 4096 / size_of::<R>();
    let mut tile: [Column<R>; LANES] = std::array::from_fn(|_| zeros(height.min(n)));
    for start in (0..panel.len()).step_by(RUN) {
        for top in (0..n).step_by(height) {
            checkpoint();
            let rows = top..n.min(top + height);
            let whole: Vec<&[R]> =
                vectors.whole.iter().map(|vector| &vector[rows.clone()]).collect();
            let mut out: Vec<&mut [R]> = out.iter_mut().map(|out| &mut out[start..]).collect();
            for left in (start..panel.len().min(start + RUN)).step_by(LANES) {
                let count = LANES.min(panel.len() - left);
                for (j, lane) in (panel.start + left..).zip(&mut tile[..count]) {
                    write(j, rows.clone(), lane);
                }
                let (first, second) = whole.split_at(vectors.linear);
                let (linear, squared) = out.split_at_mut(vectors.linear);
                dots(&tile.each_ref().map(|lane| &lane[..])[..count], first, linear);
                if !second.is_empty() {
                    tile.iter_mut().for_each(|lane| square(lane));
                    dots(&tile.each_ref().map(|lane| &lane[..])[..count], second, squared);
                }
                out.iter_mut().for_each(|out| _ = out.split_off_mut(..LANES));
            }
        }
    }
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

/// A scan's vectors, as its kernel wants them.
pub(super) struct Vectors<R> {
    /// How many of them are linear.
    pub linear: usize,
    /// What each was divided by to bring it into the range of `R`.
    pub units: Vec<f64>,
    /// For storage by columns: each vector in one piece.
    pub whole: Vec<Column<R>>,
    /// For storage by rows: for each block of rows, its part of each vector.
    pub blocks: Vec<[R; DEPTH]>,
}

impl<R: Real> Vectors<R> {
    pub fn new(scan: &Scan, by_rows: bool) -> Self {
        let all = [scan.linear, scan.squared].concat();
        let (mut units, mut whole, mut blocks) = (Vec::new(), Vec::new(), Vec::new());
        if by_rows {
            blocks.resize(all[0].len().div_ceil(DEPTH) * all.len(), [R::default(); DEPTH]);
        }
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
