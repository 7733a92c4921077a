//! Sums of the same vectors with several sets of weights, and the two orders in which those are kept.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::iter::zip;
use std::ops::Range;

use pulp::Simd;

use super::narrow::{Narrower, widened};
use super::{Column, has_many_registers, prefetch, zeros};
use crate::watch::checkpoint;

/// So many vectors are read side by side. More would outrun the prefetcher.
const PANEL: usize = 16;
/// The sums of so many rows stay in the second-level cache while all the vectors go by.
const ROWS: usize = 2048;
/// So many rows of a panel stay in the first-level cache for all the sums. They fill whole register tiles.
const STRIP: usize = 32;
/// Rows are asked for from memory so many strips before they are read.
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
    let (len, end) = (out[0].len(), out[0].len() / STRIP * STRIP);
    add_whole_strips(&terms, end, out);
    if end < len {
        let tails = Vec::from_iter(terms.iter().map(|(_, x)| short_strip(&x[end..len])));
        let terms = Vec::from_iter(zip(&terms, &tails).map(|(term, tail)| (term.0, &tail[..])));
        let mut sums = Vec::from_iter(out.iter().map(|out| short_strip(&out[end..])));
        add_whole_strips(
            &terms,
            STRIP,
            &mut Vec::from_iter(sums.iter_mut().map(|sum| &mut sum[..])),
        );
        zip(out, sums).for_each(|(out, sum)| out[end..].copy_from_slice(&sum[..len - end]));
    }
}

/// Fewer values than a strip has, and then zeros.
fn short_strip<T: Narrower>(values: &[T]) -> [T; STRIP] {
    let mut strip = [T::default(); STRIP];
    strip[..values.len()].copy_from_slice(values);
    strip
}

/// As [`combine_each`], for the rows before `end`.
fn add_whole_strips<T: Narrower>(terms: &[Weighted<T>], end: usize, out: &mut [&mut [f64]]) {
    let mut weights = vec![[0.0; PANEL]; out.len()];
    for top in (0..end).step_by(ROWS) {
        if top > 0 {
            checkpoint();
        }
        let rows = top..end.min(top + ROWS);
        for panel in terms.chunks(PANEL) {
            for (c, weights) in weights.iter_mut().enumerate() {
                zip(weights, panel).for_each(|(weight, term)| *weight = term.0[c]);
            }
            vectorised!(|simd| add_panel(simd, panel, &weights, rows.clone(), out));
        }
    }
}

#[inline(always)]
fn add_panel<S: Simd, T: Narrower>(
    simd: S,
    panel: &[Weighted<T>],
    weights: &[[f64; PANEL]],
    rows: Range<usize>,
    out: &mut [&mut [f64]],
) {
    let nothing = [T::default(); STRIP];
    let mut strips = [&nothing; PANEL];
    for top in rows.step_by(STRIP) {
        for (strip, (_, x)) in zip(&mut strips, panel) {
            for line in (0..STRIP).step_by(64 / size_of::<T>()) {
                prefetch(x, top + AHEAD * STRIP + line);
            }
            *strip = x[top..].first_chunk().unwrap_or(&nothing);
        }
        add_strips(simd, &strips[..panel.len()], weights, top, out);
    }
}

#[inline(always)]
fn add_strips<S: Simd, T: Narrower>(
    simd: S,
    strips: &[&[T; STRIP]],
    weights: &[[f64; PANEL]],
    top: usize,
    out: &mut [&mut [f64]],
) {
    let mut c = 0;
    while c < out.len() {
        let (weights, out) = (&weights[c..], &mut out[c..]);
        // So many sums by so many vectors of rows, if there are few registers. With many it is four vectors.
        macro_rules! tiles {
            ($width:literal, $height:literal) => {
                if const { has_many_registers::<S>() } {
                    add_tiles::<S, T, $width, 4>(simd, strips, weights, top, out)
                } else {
                    add_tiles::<S, T, $width, $height>(simd, strips, weights, top, out)
                }
            };
        }
        c += match out.len() {
            1 => tiles!(1, 8),
            2 => tiles!(2, 4),
            3 => tiles!(3, 4),
            4 | 7 | 8 => tiles!(4, 2),
            5 | 9 | 10 => tiles!(5, 2),
            _ => tiles!(6, 2),
        };
    }
}

/// Adds to the first `WIDTH` sums, `HEIGHT` vectors of rows at a time. Gives `WIDTH`.
#[inline(always)]
fn add_tiles<S: Simd, T: Narrower, const WIDTH: usize, const HEIGHT: usize>(
    simd: S,
    strips: &[&[T; STRIP]],
    weights: &[[f64; PANEL]],
    top: usize,
    out: &mut [&mut [f64]],
) -> usize {
    let (len, weights) = (HEIGHT * S::F64_LANES, &weights[..WIDTH]);
    for tile in 0..STRIP / len {
        let mut sums = [[simd.splat_f64s(0.0); HEIGHT]; WIDTH];
        for c in 0..WIDTH {
            sums[c].copy_from_slice(S::as_simd_f64s(&out[c][top + tile * len..][..len]).0);
        }
        for (k, strip) in zip(0..PANEL, strips) {
            let mut x = [simd.splat_f64s(0.0); HEIGHT];
            for i in 0..HEIGHT {
                x[i] = widened::<S, T>(&strip[tile * len..][..len][i * S::F64_LANES..]);
            }
            for c in 0..WIDTH {
                let weight = simd.splat_f64s(weights[c][k]);
                for i in 0..HEIGHT {
                    sums[c][i] = simd.mul_add_e_f64s(weight, x[i], sums[c][i]);
                }
            }
        }
        for c in 0..WIDTH {
            let out = &mut out[c][top + tile * len..][..len];
            S::as_mut_simd_f64s(out).0.copy_from_slice(&sums[c]);
        }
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
