//! Matrix products on lists of vectors, which need not lie side by side in memory.
//!
//! Each result is summed in an order that does not depend on its neighbours, so splitting a
//! product among threads changes no bit.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use pulp::Simd;

use super::real::Real;
use super::vector::split;
use crate::watch::checkpoint;

/// Vectors along the long side of a register tile.
pub(super) const TILE: usize = 4;

/// Calls `$tile` with the widest tile that fits both `$left` vectors and the registers,
/// and evaluates to its width.
macro_rules! widest {
    ($left:expr, $tile:ident $arguments:tt) => {
        match $left {
            6.. if $crate::kernels::has_many_registers::<S>() => $tile::<S, R, 6> $arguments,
            4.. if $crate::kernels::has_many_registers::<S>() => $tile::<S, R, 4> $arguments,
            3.. => $tile::<S, R, 3> $arguments,
            2 => $tile::<S, R, 2> $arguments,
            _ => $tile::<S, R, 1> $arguments,
        }
    };
}

pub(super) use widest;

/// out\[l\]\[j\] += a\[j\] · b\[l\]
pub(crate) fn dots<R: Real>(a: &[&[R]], b: &[&[R]], out: &mut [&mut [R]]) {
    vectorised!(|simd| dots_with(simd, a, b, out))
}

#[inline(always)]
fn dots_with<S: Simd, R: Real>(simd: S, a: &[&[R]], b: &[&[R]], out: &mut [&mut [R]]) {
    // A tile of `b` stays in the first-level cache while a panel of `a` streams from the second.
    const PANEL: usize = 128;
    let block = if b.len() == 1 { 32768 } else { 4096 } / size_of::<R>();
    let len = b.first().map_or(0, |column| column.len());
    for top in (0..len).step_by(block) {
        let rows = top..len.min(top + block);
        for start in (0..a.len()).step_by(PANEL) {
            if top + start > 0 {
                checkpoint();
            }
            let panel = &a[start..a.len().min(start + PANEL)];
            let mut l = 0;
            while l < b.len() {
                let (b, out) = (&b[l..], &mut out[l..]);
                l += widest!(b.len(), dot_tiles(simd, panel, b, rows.clone(), out, start));
            }
        }
    }
}

#[inline(always)]
fn dot_tiles<S: Simd, R: Real, const WIDTH: usize>(
    simd: S,
    panel: &[&[R]],
    b: &[&[R]],
    rows: Range<usize>,
    out: &mut [&mut [R]],
    start: usize,
) -> usize {
    let (b, b_tail) = split::<S, R, WIDTH>(b, rows.clone());
    for (tile, columns) in panel.chunks(TILE).enumerate() {
        let (a, a_tail) = split::<S, R, TILE>(columns, rows.clone());
        let mut sums = [[R::splat(simd, R::default()); TILE]; WIDTH];
        for i in 0..(rows.end - rows.start) / R::lanes::<S>() {
            for j in 0..TILE {
                for l in 0..WIDTH {
                    sums[l][j] = R::mul_add(simd, a[j][i], b[l][i], sums[l][j]);
                }
            }
        }
        if !b_tail[0].is_empty() {
            for j in 0..TILE {
                let a = R::partial(simd, a_tail[j]);
                for l in 0..WIDTH {
                    sums[l][j] = R::mul_add(simd, a, R::partial(simd, b_tail[l]), sums[l][j]);
                }
            }
        }
        for l in 0..WIDTH {
            let mut totals = [R::default(); TILE];
            for j in 0..TILE {
                totals[j] = R::sum(simd, sums[l][j]);
            }
            let out = &mut out[l][start + tile * TILE..][..columns.len()];
            out.iter_mut().zip(totals).for_each(|(out, total)| *out += total);
        }
    }
    WIDTH
}

/// out += Σ weight · vector
pub(crate) fn combine<'a>(terms: impl IntoIterator<Item = (f64, &'a [f64])>, out: &mut [f64]) {
    const GROUP: usize = 8;
    let mut weights = [0.0; GROUP];
    let mut vectors = [&[][..]; GROUP];
    let mut count = 0;
    for (weight, vector) in terms.into_iter().filter(|&(weight, _)| weight != 0.0) {
        (weights[count], vectors[count]) = (weight, vector);
        count = (count + 1) % GROUP;
        if count == 0 {
            add_group::<GROUP>(&weights, &vectors, out);
        }
    }
    weights[count..].fill(0.0);
    match count {
        0 => {}
        1..=4 => add_group::<4>(&weights, &vectors[..count], out),
        _ => add_group::<GROUP>(&weights, &vectors[..count], out),
    }
}

fn add_group<const N: usize>(weights: &[f64], vectors: &[&[f64]], out: &mut [f64]) {
    vectorised!(|simd| add_group_with::<_, N>(simd, &weights[..N], vectors, out))
}

#[inline(always)]
pub(super) fn add_group_with<S: Simd, const N: usize>(
    simd: S,
    weights: &[f64],
    vectors: &[&[f64]],
    out: &mut [f64],
) {
    let count = out.len() / S::F64_LANES;
    let (x, x_tail) = split::<S, f64, N>(vectors, 0..out.len());
    let (out, out_tail) = S::as_mut_simd_f64s(out);
    let mut factors = [simd.splat_f64s(0.0); N];
    for c in 0..N {
        factors[c] = simd.splat_f64s(weights[c]);
    }
    for (i, out) in out[..count].iter_mut().enumerate() {
        let mut sum = *out;
        for c in 0..N {
            sum = simd.mul_add_e_f64s(factors[c], x[c][i], sum);
        }
        *out = sum;
    }
    for (i, out) in out_tail.iter_mut().enumerate() {
        *out += (0..N).map(|c| weights[c] * x_tail[c][i]).sum::<f64>();
    }
}
