//! Products of several vectors with columns of a narrower type, which are widened in registers.
//!
//! Each result is summed in an order that does not depend on which others are taken with it.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use pulp::Simd;

use super::{has_many_registers, prefetch};

/// So many rows of a tile of vectors stay in the first-level cache while the columns go by.
const ROWS: usize = 512;
/// A column is asked for from memory while the one so many before it is read.
const COLUMNS_AHEAD: usize = 4;
/// The lanes of the widest vector.
const MOST_LANES: usize = 8;

/// A type whose every value is a double too.
pub(crate) trait Narrower: Copy + Default + Into<f64> {}
impl<T: Copy + Default + Into<f64>> Narrower for T {}

/// As many values as a vector holds; or fewer, and then zeros.
#[inline(always)]
pub(super) fn widened<S: Simd, T: Narrower>(values: &[T]) -> S::f64s {
    let mut lanes = [0.0; MOST_LANES];
    for l in 0..S::F64_LANES.min(values.len()) {
        lanes[l] = values[l].into();
    }
    S::as_simd_f64s(&lanes).0[0]
}

/// The columns' products with each `linear` vector in turn, and then their squares' with each `squared` one.
///
/// Meanwhile it asks for the same rows of the columns `ahead` from memory. There are as many of those, or
/// none.
pub(crate) fn products<T: Narrower>(
    columns: &[&[T]],
    linear: &[&[f64]],
    squared: &[&[f64]],
    ahead: &[&[T]],
) -> Vec<f64> {
    let mut out = vec![0.0; columns.len() * (linear.len() + squared.len())];
    let Some(len) = linear.first().map(|vector| vector.len()).filter(|_| !out.is_empty()) else {
        return out;
    };
    let (of_linear, of_squared) = out.split_at_mut(columns.len() * linear.len());
    for top in (0..len).step_by(ROWS) {
        let rows = top..len.min(top + ROWS);
        // The first sweep waits for its own columns, and a later one has time for others.
        let next = &columns[COLUMNS_AHEAD.min(columns.len() - 1)..];
        let first = Columns { read: columns, ahead: next };
        vectorised!(|simd| add_dots::<_, T, false>(simd, first, linear, &rows, of_linear));
        let later = Columns { read: columns, ahead };
        vectorised!(|simd| add_dots::<_, T, true>(simd, later, squared, &rows, of_squared));
    }
    out
}

#[derive(Clone, Copy)]
struct Columns<'a, T> {
    read: &'a [&'a [T]],
    /// Those to ask for meanwhile, if any.
    ahead: &'a [&'a [T]],
}

#[inline(always)]
fn add_dots<S: Simd, T: Narrower, const SQUARED: bool>(
    simd: S,
    mut columns: Columns<T>,
    vectors: &[&[f64]],
    rows: &Range<usize>,
    out: &mut [f64],
) {
    let mut l = 0;
    while l < vectors.len() {
        let (vectors, out) = (&vectors[l..], &mut out[l * columns.read.len()..]);
        // So many vectors by so many columns, if there are few registers. With many it is four columns.
        macro_rules! tiles {
            ($width:literal, $tile:literal) => {
                if const { has_many_registers::<S>() } {
                    sweep::<S, T, $width, 4, SQUARED>(simd, columns, vectors, rows, out)
                } else {
                    sweep::<S, T, $width, $tile, SQUARED>(simd, columns, vectors, rows, out)
                }
            };
        }
        // Widening a column costs as much as two products, so each should meet as many vectors as it can.
        l += match vectors.len() {
            1 => tiles!(1, 4),
            2 => tiles!(2, 4),
            3 | 6 => tiles!(3, 3),
            4 | 7 | 8 => tiles!(4, 2),
            _ => tiles!(5, 2),
        };
        columns.ahead = &[];
    }
}

/// Takes the first `WIDTH` vectors through the columns, `TILE` of those at a time. Gives `WIDTH`.
#[inline(always)]
fn sweep<S: Simd, T: Narrower, const WIDTH: usize, const TILE: usize, const SQUARED: bool>(
    simd: S,
    Columns { read: columns, ahead }: Columns<T>,
    vectors: &[&[f64]],
    rows: &Range<usize>,
    out: &mut [f64],
) -> usize {
    // Whole cache lines of the vectors, which fill one register or several.
    let count = rows.len() / MOST_LANES;
    let mut b: [&[[f64; MOST_LANES]]; WIDTH] = [&[]; WIDTH];
    for l in 0..WIDTH {
        b[l] = &vectors[l][rows.start..].as_chunks().0[..count];
    }
    for first in (0..columns.len()).step_by(TILE) {
        // The last column stands in for missing ones.
        let mut a: [&[[T; MOST_LANES]]; TILE] = [&[]; TILE];
        let mut next: [&[T]; TILE] = [&[]; TILE];
        for j in 0..TILE {
            let column = columns[(first + j).min(columns.len() - 1)];
            next[j] = ahead.get(first + j).unwrap_or(&column);
            a[j] = &column[rows.start..].as_chunks().0[..count];
        }
        let mut sums = [[simd.splat_f64s(0.0); TILE]; WIDTH];
        for i in 0..count {
            for j in 0..TILE {
                prefetch(next[j], rows.start + i * MOST_LANES);
            }
            for lane in (0..MOST_LANES).step_by(S::F64_LANES) {
                let mut x = [simd.splat_f64s(0.0); TILE];
                for j in 0..TILE {
                    x[j] = widened::<S, T>(&a[j][i][lane..]);
                    x[j] = if SQUARED { simd.mul_f64s(x[j], x[j]) } else { x[j] };
                }
                for l in 0..WIDTH {
                    let b = S::as_simd_f64s(&b[l][i][lane..]).0[0];
                    for j in 0..TILE {
                        sums[l][j] = simd.mul_add_e_f64s(x[j], b, sums[l][j]);
                    }
                }
            }
        }
        let mut totals = [[0.0; TILE]; WIDTH];
        for l in 0..WIDTH {
            for j in 0..TILE {
                totals[l][j] = simd.reduce_sum_f64s(sums[l][j]);
            }
        }
        for (l, totals) in totals.iter().enumerate() {
            let out = &mut out[l * columns.len()..][first..columns.len()];
            for ((out, total), column) in out.iter_mut().zip(totals).zip(&columns[first..]) {
                *out += total;
                for i in rows.start + count * MOST_LANES..rows.end {
                    let x: f64 = column[i].into();
                    *out += if SQUARED { x * x } else { x } * vectors[l][i];
                }
            }
        }
    }
    WIDTH
}
