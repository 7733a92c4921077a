//! Sums of outer products: the fastest form of a matrix product, given one side by rows.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::products::{TILE, widest};
use super::real::Real;

/// The most rows in one call of [`add_rows`].
pub(crate) const DEPTH: usize = 16;
/// Outputs are padded to a multiple of this, which is a whole number of tiles.
pub(crate) const STRIP: usize = 64;

#[repr(align(64))]
struct Aligned<T>(T);

/// Sums over rows: `weights` has, for each output in turn, [`DEPTH`] weights.
pub(crate) struct Sums<'a, 'b, R> {
    pub weights: &'a [[R; DEPTH]],
    pub out: &'a mut [&'b mut [R]],
}

/// With d = (row − `origin`)·`gain`, adds weighted sums of d to `linear` and of d² to `squared`.
pub(crate) fn add_rows<T: Copy + Into<f64>, R: Real>(
    rows: &[&[T]],
    (origin, gain): (&[f64], &[f64]),
    linear: Sums<R>,
    squared: Sums<R>,
) {
    vectorised!(|simd| {
        let mut strip = Aligned([[R::default(); STRIP]; DEPTH]);
        let strip = &mut strip.0[..rows.len()];
        for start in (0..origin.len()).step_by(STRIP) {
            if start + STRIP <= origin.len() {
                convert(rows, start, (&origin[start..][..STRIP], &gain[start..][..STRIP]), strip);
            } else {
                convert(rows, start, (&origin[start..], &gain[start..]), strip);
            }
            add_strip(simd, strip, (linear.weights, 0), (linear.out, start));
            if !squared.out.is_empty() {
                for d in strip.as_flattened_mut() {
                    *d = R::from_f64((*d).into() * (*d).into());
                }
                add_strip(simd, strip, (squared.weights, 0), (squared.out, start));
            }
        }
    })
}

#[inline(always)]
fn convert<T: Copy + Into<f64>, R: Real>(
    rows: &[&[T]],
    start: usize,
    (origin, gain): (&[f64], &[f64]),
    strip: &mut [[R; STRIP]],
) {
    let len = origin.len().min(STRIP);
    for (row, out) in rows.iter().zip(strip) {
        let (row, gain) = (&row[start..][..len], &gain[..len]);
        for j in 0..len {
            out[j] = R::from_f64((row[j].into() - origin[j]) * gain[j]);
        }
    }
}

/// For the last `out.len()` columns x, adds Σ weight·x·y to `out` for each column y up to x, and
/// perhaps for a few beyond. Outputs are padded as [`STRIP`] says.
pub(crate) fn add_triangle(columns: &[&[f64]], weight: &[f64], out: &mut [&mut [f64]]) {
    // A strip fills most of the first-level cache.
    const WIDTH: usize = STRIP / 2;
    const ROWS: usize = 96;
    let first = columns.len() - out.len();
    vectorised!(|simd| {
        let mut strip = Aligned([[0.0; WIDTH]; ROWS]);
        for (top, weight) in (0..).step_by(ROWS).zip(weight.chunks(ROWS)) {
            let strip = &mut strip.0[..weight.len()];
            for (start, chunk) in (0..).step_by(WIDTH).zip(columns.chunks(WIDTH)) {
                for (j, column) in chunk.iter().enumerate() {
                    for ((row, x), weight) in strip.iter_mut().zip(&column[top..]).zip(weight) {
                        row[j % WIDTH] = x * weight;
                    }
                }
                let from = first.max(start);
                add_strip(simd, strip, (&columns[from..], top), (&mut out[from - first..], start));
            }
        }
    })
}

/// out\[l\]\[start + j\] += Σᵢ weights\[l\]\[top + i\] · strip\[i\]\[j\]
#[inline(always)]
fn add_strip<S: Simd, R: Real, const N: usize>(
    simd: S,
    strip: &[[R; N]],
    (weights, top): (&[impl AsRef<[R]>], usize),
    (out, start): (&mut [&mut [R]], usize),
) {
    for offset in (0..N).step_by(TILE * R::lanes::<S>()) {
        let mut l = 0;
        while l < out.len() {
            let (weights, out) = ((&weights[l..], top), &mut out[l..]);
            l +=
                widest!(out.len(), add_tile(simd, (strip, offset), weights, (out, start + offset)));
        }
    }
}

#[inline(always)]
fn add_tile<S: Simd, R: Real, const WIDTH: usize>(
    simd: S,
    (strip, offset): (&[impl AsRef<[R]>], usize),
    (all_weights, top): (&[impl AsRef<[R]>], usize),
    (out, start): (&mut [&mut [R]], usize),
) -> usize {
    let len = TILE * R::lanes::<S>();
    let mut weights: [&[R]; WIDTH] = [&[]; WIDTH];
    for l in 0..WIDTH {
        weights[l] = &all_weights[l].as_ref()[top..][..strip.len()];
    }
    let mut sums = [[R::splat(simd, R::default()); TILE]; WIDTH];
    for i in 0..strip.len() {
        let x = R::vectors::<S>(&strip[i].as_ref()[offset..][..len]).0;
        for l in 0..WIDTH {
            let weight = R::splat(simd, weights[l][i]);
            for j in 0..TILE {
                sums[l][j] = R::mul_add(simd, weight, x[j], sums[l][j]);
            }
        }
    }
    for l in 0..WIDTH {
        let out = R::vectors_mut::<S>(&mut out[l][start..][..len]);
        for j in 0..TILE {
            out[j] = R::add(simd, out[j], sums[l][j]);
        }
    }
    WIDTH
}
