//! Sums of outer products: the fastest form of a matrix product, given one side by rows.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::prefetch;
use super::products::{TILE, widest};
use super::real::Real;
use crate::watch::checkpoint;

/// The most rows in one call of [`add_rows`].
pub(crate) const DEPTH: usize = 16;
/// Outputs are padded to a multiple of this, which is a whole number of tiles.
pub(crate) const STRIP: usize = 64;

#[repr(align(64))]
pub(super) struct Aligned<T>(pub T);

/// Sums over rows: `weights` has, for each output in turn, [`DEPTH`] weights.
pub(crate) struct Sums<'a, 'b, R> {
    pub weights: &'a [[R; DEPTH]],
    pub out: &'a mut [&'b mut [R]],
}

/// The map from a row to d = (row − `origin`)·`gain`.
#[derive(Clone, Copy)]
pub(crate) struct Standardising<'a> {
    pub origin: &'a [f64],
    pub gain: &'a [f64],
    /// Whether a NaN gives zero.
    pub skips_nan: bool,
}

pub(crate) fn zero_nans<R: Real>(values: &mut [R]) {
    vectorised!(|_| for x in values {
        *x = if (*x).into().is_nan() { R::default() } else { *x };
    });
}

/// Adds weighted sums of d to `linear`, and of d² to `squared`.
pub(crate) fn add_rows<T: Copy + Into<f64>, R: Real>(
    rows: &[&[T]],
    Standardising { origin, gain, skips_nan }: Standardising,
    mut linear: Sums<R>,
    mut squared: Sums<R>,
) {
    let mut strip = Aligned([[R::default(); STRIP]; DEPTH]);
    let strip = &mut strip.0[..rows.len()];
    for start in (0..origin.len()).step_by(STRIP) {
        vectorised!(|_| if start + STRIP <= origin.len() {
            convert(rows, start, &origin[start..][..STRIP], &gain[start..][..STRIP], strip);
        } else {
            convert(rows, start, &origin[start..], &gain[start..], strip);
        });
        if skips_nan {
            zero_nans(strip.as_flattened_mut());
        }
        add_short_strip(strip, &mut linear, start);
        if !squared.out.is_empty() {
            vectorised!(|_| for d in strip.as_flattened_mut() {
                *d = R::from_f64((*d).into() * (*d).into());
            });
            add_short_strip(strip, &mut squared, start);
        }
    }
}

/// A function of its own, so that it is not compiled again for each type of X.
fn add_short_strip<R: Real>(strip: &[[R; STRIP]], sums: &mut Sums<R>, start: usize) {
    vectorised!(|simd| add_strip(simd, strip, sums.weights, 0, sums.out, start))
}

/// (x − `origin`)·`gain`. If x is short, so is the origin, and a rough result needs no doubles.
#[inline(always)]
pub(crate) fn standardise<T: Copy + Into<f64>, R: Real>(x: T, origin: f64, gain: f64) -> R {
    R::from_f64(if size_of::<T>() < 8 && size_of::<R>() < 8 {
        ((x.into() as f32 - origin as f32) * gain as f32).into()
    } else {
        (x.into() - origin) * gain
    })
}

/// As [`add_rows`] with two linear sums, a squared one and no gain, to the same bits. That is a fit's
/// first pass, which has too little arithmetic to repay a strip.
pub(crate) fn add_moments<T: Copy + Into<f64>, R: Real>(
    rows: &[&[T]; DEPTH],
    origin: &[f64],
    weights: &[[R; DEPTH]; 3],
    [first, second, squared]: &mut [&mut [R]; 3],
) {
    vectorised!(|simd| add_moments_with(simd, rows, origin, weights, first, second, squared))
}

#[inline(always)]
fn add_moments_with<S: Simd, T: Copy + Into<f64>, R: Real>(
    _: S,
    all_rows: &[&[T]; DEPTH],
    origin: &[f64],
    weights: &[[R; DEPTH]; 3],
    first: &mut [R],
    second: &mut [R],
    squared: &mut [R],
) {
    let len = origin.len();
    let mut rows = *all_rows;
    let (first, second, squared) = (&mut first[..len], &mut second[..len], &mut squared[..len]);
    for row in &mut rows {
        *row = &row[..len];
    }
    for j in 0..len {
        let mut sums = [0.0; 3];
        for i in 0..DEPTH {
            let d = rows[i][j].into() - origin[j];
            for (l, term) in [d, d, d * d].into_iter().enumerate() {
                let weight: f64 = weights[l][i].into();
                sums[l] = if S::F64_LANES > 1 {
                    weight.mul_add(term, sums[l])
                } else {
                    weight * term + sums[l]
                };
            }
        }
        first[j] += R::from_f64(sums[0]);
        second[j] += R::from_f64(sums[1]);
        squared[j] += R::from_f64(sums[2]);
    }
}

#[inline(always)]
fn convert<T: Copy + Into<f64>, R: Real>(
    rows: &[&[T]],
    start: usize,
    origin: &[f64],
    gain: &[f64],
    strip: &mut [[R; STRIP]],
) {
    let len = origin.len().min(STRIP);
    // Copies, which the compiler knows that no row can change.
    let [mut origin_copy, mut gain_copy] = [[0.0; STRIP]; 2];
    origin_copy[..len].copy_from_slice(&origin[..len]);
    gain_copy[..len].copy_from_slice(&gain[..len]);
    let (origin, gain) = (&origin_copy, &gain_copy);
    if len == STRIP && size_of::<T>() >= 4 {
        // A cache line from each row in turn keeps many reads from memory under way at once.
        // Those for the next strip go on while this one is multiplied.
        const LINE: usize = 8;
        for left in (0..STRIP).step_by(LINE) {
            let (origin, gain) = (&origin[left..][..LINE], &gain[left..][..LINE]);
            for (row, out) in rows.iter().zip(&mut *strip) {
                let row = &row[start + left..][..LINE];
                prefetch(row, STRIP);
                let mut values = [R::default(); LINE];
                for j in 0..LINE {
                    values[j] = standardise(row[j], origin[j], gain[j]);
                }
                out[left..][..LINE].copy_from_slice(&values);
            }
        }
        return;
    }
    for (row, out) in rows.iter().zip(strip) {
        let (row, gain) = (&row[start..][..len], &gain[..len]);
        for j in 0..len {
            out[j] = standardise(row[j], origin[j], gain[j]);
        }
    }
}

/// For the last `out.len()` columns x, adds Σ weight·x·y to `out` for each column y up to x, and
/// perhaps for a few beyond. Outputs are padded as [`STRIP`] says.
pub(crate) fn add_triangle(columns: &[&[f64]], weight: &[f64], out: &mut [&mut [f64]]) {
    vectorised!(|simd| add_triangle_with(simd, columns, weight, out))
}

#[inline(always)]
fn add_triangle_with<S: Simd>(simd: S, columns: &[&[f64]], weight: &[f64], out: &mut [&mut [f64]]) {
    // A strip is one tile wide, and fills most of the first-level cache.
    if TILE * f64::lanes::<S>() <= 16 {
        add_strips::<S, 16, 192>(simd, columns, weight, out);
    } else {
        add_strips::<S, 32, 96>(simd, columns, weight, out);
    }
}

#[inline(always)]
fn add_strips<S: Simd, const WIDTH: usize, const ROWS: usize>(
    simd: S,
    columns: &[&[f64]],
    weight: &[f64],
    out: &mut [&mut [f64]],
) {
    let first = columns.len() - out.len();
    let mut strip = Aligned([[0.0; WIDTH]; ROWS]);
    let mut weighted = vec![[0.0; ROWS]; out.len()];
    for (top, weight) in (0..).step_by(ROWS).zip(weight.chunks(ROWS)) {
        for (weighted, column) in weighted.iter_mut().zip(&columns[first..]) {
            for ((out, x), weight) in weighted.iter_mut().zip(&column[top..]).zip(weight) {
                *out = x * weight;
            }
        }
        let strip = &mut strip.0[..weight.len()];
        for (start, chunk) in (0..).step_by(WIDTH).zip(columns.chunks(WIDTH)) {
            if out.len() > 64 || start == 0 {
                checkpoint();
            }
            // Four columns at a time make whole vectors to store.
            for (j, four) in (0..).step_by(4).zip(chunk.chunks(4)) {
                let part = |c: usize| &four[c.min(four.len() - 1)][top..][..strip.len()];
                let (a, b, c, d) = (part(0), part(1), part(2), part(3));
                for i in 0..strip.len() {
                    strip[i][j..j + 4].copy_from_slice(&[a[i], b[i], c[i], d[i]]);
                }
            }
            let from = first.max(start) - first;
            add_strip(simd, strip, &weighted[from..], 0, &mut out[from..], start);
        }
    }
}

/// out\[l\]\[start + j\] += Σᵢ weights\[l\]\[top + i\] · strip\[i\]\[j\]
#[inline(always)]
pub(super) fn add_strip<S: Simd, R: Real, const N: usize>(
    simd: S,
    strip: &[[R; N]],
    weights: &[impl AsRef<[R]>],
    top: usize,
    out: &mut [impl AsMut<[R]>],
    start: usize,
) {
    for offset in (0..N).step_by(TILE * R::lanes::<S>()) {
        let mut l = 0;
        while l < out.len() {
            let (weights, out) = (&weights[l..], &mut out[l..]);
            l += widest!(
                out.len(),
                add_tile(simd, strip, offset, weights, top, out, start + offset)
            );
        }
    }
}

/// The same for one tile, `offset` columns into the strip, and the first `WIDTH` outputs.
#[inline(always)]
fn add_tile<S: Simd, R: Real, const WIDTH: usize>(
    simd: S,
    strip: &[impl AsRef<[R]>],
    offset: usize,
    all_weights: &[impl AsRef<[R]>],
    top: usize,
    out: &mut [impl AsMut<[R]>],
    start: usize,
) -> usize {
    let len = TILE * R::lanes::<S>();
    let mut weights: [&[R]; WIDTH] = [&[]; WIDTH];
    for l in 0..WIDTH {
        weights[l] = &all_weights[l].as_ref()[top..][..strip.len()];
    }
    // A long product hides the wait for its output.
    if strip.len() > DEPTH {
        for l in 0..WIDTH {
            let out = &out[l].as_mut()[start..];
            (0..len).step_by(64 / size_of::<R>()).for_each(|ahead| prefetch(out, ahead));
        }
    }
    let mut sums = [[R::splat(simd, R::default()); TILE]; WIDTH];
    for i in 0..strip.len() {
        let x = R::vectors::<S>(&strip[i].as_ref()[offset..][..len]).0;
        // In this order, the sums, the weights and one x just fill the registers.
        let mut splats = [R::splat(simd, R::default()); WIDTH];
        for l in 0..WIDTH {
            splats[l] = R::splat(simd, weights[l][i]);
        }
        for j in 0..TILE {
            for l in 0..WIDTH {
                sums[l][j] = R::mul_add(simd, splats[l], x[j], sums[l][j]);
            }
        }
    }
    for l in 0..WIDTH {
        let out = R::vectors_mut::<S>(&mut out[l].as_mut()[start..][..len]);
        for j in 0..TILE {
            out[j] = R::add(simd, out[j], sums[l][j]);
        }
    }
    WIDTH
}
