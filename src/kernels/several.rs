//! Sums of the same vectors with several sets of weights, and the two orders in which those are kept.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::narrow::{Narrower, widened};
use super::{Column, has_many_registers, prefetch, zeros};
use crate::watch::checkpoint;

/// So many vectors are read side by side. More would outrun the prefetcher.
const PANEL: usize = 16;
/// The sums of so many rows stay in the second-level cache while all the vectors go by.
const ROWS: usize = 2048;
/// A register tile has this many vectors of rows.
const HEIGHT: usize = 4;
/// Rows are asked for from memory so many tiles before they are read.
const AHEAD: usize = 3;

/// A vector's weight in each sum, and the vector.
type Weighted<'a, T> = (&'a [f64], &'a [T]);

/// out\[c\] += Σ weights\[c\] · vector. A vector whose weights are all zero costs nothing. Terms are added
/// one by one, so no bit of a sum depends on which others are taken with it.
pub(crate) fn combine_each<'a, T: Narrower + 'a>(
    terms: impl IntoIterator<Item = Weighted<'a, T>>,
    out: &mut [&mut [f64]],
) {
    let is_used = |(weights, _): &Weighted<T>| weights.iter().any(|&weight| weight != 0.0);
    let terms = Vec::from_iter(terms.into_iter().filter(is_used));
    for top in (0..out[0].len()).step_by(ROWS) {
        if top > 0 {
            checkpoint();
        }
        let end = out[0].len().min(top + ROWS);
        for panel in terms.chunks(PANEL) {
            vectorised!(|simd| add_panel(simd, panel, top, end, out));
        }
    }
}

#[inline(always)]
fn add_panel<S: Simd, T: Narrower>(
    simd: S,
    panel: &[Weighted<T>],
    mut top: usize,
    end: usize,
    out: &mut [&mut [f64]],
) {
    while top < end {
        let is_tall = end - top >= HEIGHT * S::F64_LANES;
        let mut c = 0;
        while c < out.len() {
            macro_rules! tile {
                ($width:literal) => {
                    match is_tall {
                        true => add_tall::<S, T, $width>(simd, panel, top, c, out),
                        false => add_short::<S, T, $width>(simd, panel, top, end, c, out),
                    }
                };
            }
            c += match out.len() - c {
                6 | 9.. if has_many_registers::<S>() => tile!(6),
                4.. if has_many_registers::<S>() => tile!(4),
                3.. => tile!(3),
                2 => tile!(2),
                _ => tile!(1),
            };
        }
        top += if is_tall { HEIGHT * S::F64_LANES } else { S::F64_LANES };
    }
}

#[inline(always)]
fn add_tall<S: Simd, T: Narrower, const WIDTH: usize>(
    simd: S,
    panel: &[Weighted<T>],
    top: usize,
    first: usize,
    out: &mut [&mut [f64]],
) -> usize {
    let mut sums = [[simd.splat_f64s(0.0); HEIGHT]; WIDTH];
    let len = HEIGHT * S::F64_LANES;
    for c in 0..WIDTH {
        sums[c].copy_from_slice(S::as_simd_f64s(&out[first + c][top..][..len]).0);
    }
    for (weights, x) in panel {
        let weights = &weights[first..][..WIDTH];
        (0..len)
            .step_by(64 / size_of::<T>())
            .for_each(|line| prefetch(x, top + AHEAD * len + line));
        let x = &x[top..][..len];
        for i in 0..HEIGHT {
            let x = widened::<S, T>(&x[i * S::F64_LANES..]);
            for c in 0..WIDTH {
                sums[c][i] = simd.mul_add_e_f64s(simd.splat_f64s(weights[c]), x, sums[c][i]);
            }
        }
    }
    for c in 0..WIDTH {
        S::as_mut_simd_f64s(&mut out[first + c][top..][..len]).0.copy_from_slice(&sums[c]);
    }
    WIDTH
}

/// The same for one vector of rows, which may be partial.
#[inline(always)]
fn add_short<S: Simd, T: Narrower, const WIDTH: usize>(
    simd: S,
    panel: &[Weighted<T>],
    top: usize,
    end: usize,
    first: usize,
    out: &mut [&mut [f64]],
) -> usize {
    let mut sums = [simd.splat_f64s(0.0); WIDTH];
    let rows = top..end.min(top + S::F64_LANES);
    for c in 0..WIDTH {
        sums[c] = simd.partial_load_f64s(&out[first + c][rows.clone()]);
    }
    for (weights, x) in panel {
        let weights = &weights[first..][..WIDTH];
        let x = widened::<S, T>(&x[rows.clone()]);
        for c in 0..WIDTH {
            sums[c] = simd.mul_add_e_f64s(simd.splat_f64s(weights[c]), x, sums[c]);
        }
    }
    for c in 0..WIDTH {
        simd.partial_store_f64s(&mut out[first + c][rows.clone()], sums[c]);
    }
    WIDTH
}

/// From a table of `width` columns that is kept by rows, to a list for each column.
pub(crate) fn separate(values: &[f64], width: usize) -> Vec<Column> {
    let list = |c: usize| Column::from_iter(64, values.chunks_exact(width).map(|row| row[c]));
    (0..width).map(list).collect()
}

/// The way back.
pub(crate) fn interleave(lists: &[impl AsRef<[f64]>]) -> Vec<f64> {
    let mut values = vec![0.0; lists.len() * lists[0].as_ref().len()];
    for (c, list) in lists.iter().enumerate() {
        values.chunks_exact_mut(lists.len()).zip(list.as_ref()).for_each(|(row, &x)| row[c] = x);
    }
    values
}

/// So many lists of zeros.
pub(crate) fn zeros_each(len: usize, width: usize) -> Vec<Column> {
    (0..width).map(|_| zeros(len)).collect()
}
