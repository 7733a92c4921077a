//! Matrix products on lists of vectors, which need not lie side by side in memory.
//!
//! Each result is summed in an order that does not depend on its neighbours, so splitting a
//! product among threads changes no bit.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use pulp::Simd;

use super::vector::split;

/// Vectors along the long side of a register tile.
const TILE: usize = 4;

/// Calls `$tile` with the widest tile that fits both `$left` vectors and the registers,
/// and evaluates to its width.
macro_rules! widest {
    ($left:expr, $tile:ident $arguments:tt) => {
        match $left {
            6.. if S::REGISTER_COUNT >= 32 => $tile::<S, 6> $arguments,
            4.. if S::REGISTER_COUNT >= 32 => $tile::<S, 4> $arguments,
            3.. => $tile::<S, 3> $arguments,
            2 => $tile::<S, 2> $arguments,
            _ => $tile::<S, 1> $arguments,
        }
    };
}

/// out\[l\]\[j\] += a\[j\] · b\[l\]
pub(crate) fn dots(a: &[&[f64]], b: &[&[f64]], out: &mut [&mut [f64]]) {
    vectorised!(|simd| dots_with(simd, a, b, out))
}

#[inline(always)]
fn dots_with<S: Simd>(simd: S, a: &[&[f64]], b: &[&[f64]], out: &mut [&mut [f64]]) {
    // A tile of `b` stays in the first-level cache while a panel of `a` streams from the second.
    const PANEL: usize = 64;
    let block = if b.len() == 1 { 4096 } else { 512 };
    let len = b.first().map_or(0, |column| column.len());
    for top in (0..len).step_by(block) {
        let rows = top..len.min(top + block);
        for start in (0..a.len()).step_by(PANEL) {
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
fn dot_tiles<S: Simd, const WIDTH: usize>(
    simd: S,
    panel: &[&[f64]],
    b: &[&[f64]],
    rows: Range<usize>,
    out: &mut [&mut [f64]],
    start: usize,
) -> usize {
    let (b, b_tail) = split::<S, WIDTH>(b, rows.clone());
    for (tile, columns) in panel.chunks(TILE).enumerate() {
        let (a, a_tail) = split::<S, TILE>(columns, rows.clone());
        let mut sums = [[simd.splat_f64s(0.0); TILE]; WIDTH];
        for i in 0..(rows.end - rows.start) / S::F64_LANES {
            for j in 0..TILE {
                for l in 0..WIDTH {
                    sums[l][j] = simd.mul_add_e_f64s(a[j][i], b[l][i], sums[l][j]);
                }
            }
        }
        if !b_tail[0].is_empty() {
            for j in 0..TILE {
                let a = simd.partial_load_f64s(a_tail[j]);
                for l in 0..WIDTH {
                    let b = simd.partial_load_f64s(b_tail[l]);
                    sums[l][j] = simd.mul_add_e_f64s(a, b, sums[l][j]);
                }
            }
        }
        for l in 0..WIDTH {
            let out = &mut out[l][start + tile * TILE..][..columns.len()];
            for j in 0..TILE {
                let sum = simd.reduce_sum_f64s(sums[l][j]);
                if let Some(out) = out.get_mut(j) {
                    *out += sum;
                }
            }
        }
    }
    WIDTH
}

/// out\[l\] += Σᵢ weights\[l\]\[i\] · vectors\[i\]
pub(crate) fn combine(vectors: &[&[f64]], weights: &[&[f64]], out: &mut [&mut [f64]]) {
    vectorised!(|simd| combine_with(simd, vectors, weights, out))
}

#[inline(always)]
fn combine_with<S: Simd>(simd: S, vectors: &[&[f64]], weights: &[&[f64]], out: &mut [&mut [f64]]) {
    // Few enough streams for the prefetcher, unless there is arithmetic to hide them behind.
    let depth = if out.len() == 1 { 8 } else { 32 };
    let len = out.first().map_or(0, |out| out.len());
    for (chunk, vectors) in vectors.chunks(depth).enumerate() {
        for start in (0..len).step_by(TILE * S::F64_LANES) {
            let span = start..len.min(start + TILE * S::F64_LANES);
            let mut l = 0;
            while l < out.len() {
                let (weights, out) = ((&weights[l..], chunk * depth), &mut out[l..]);
                l += widest!(out.len(), combine_tile(simd, vectors, weights, span.clone(), out));
            }
        }
    }
}

#[inline(always)]
fn combine_tile<S: Simd, const WIDTH: usize>(
    simd: S,
    vectors: &[&[f64]],
    (all_weights, first): (&[&[f64]], usize),
    span: Range<usize>,
    out: &mut [&mut [f64]],
) -> usize {
    let mut weights: [&[f64]; WIDTH] = [&[]; WIDTH];
    let mut sums = [[simd.splat_f64s(0.0); TILE]; WIDTH];
    for l in 0..WIDTH {
        weights[l] = &all_weights[l][first..][..vectors.len()];
    }
    // Two copies of one loop, so that the common one holds no masks.
    macro_rules! run {
        ($load:ident, $store:ident) => {{
            for l in 0..WIDTH {
                sums[l] = $load(simd, &out[l][span.clone()]);
            }
            for i in 0..vectors.len() {
                let x = $load(simd, &vectors[i][span.clone()]);
                for l in 0..WIDTH {
                    let weight = simd.splat_f64s(weights[l][i]);
                    for j in 0..TILE {
                        sums[l][j] = simd.mul_add_e_f64s(weight, x[j], sums[l][j]);
                    }
                }
            }
            for l in 0..WIDTH {
                $store(simd, &mut out[l][span.clone()], sums[l]);
            }
        }};
    }
    if span.end - span.start == TILE * S::F64_LANES {
        run!(load, store)
    } else {
        run!(load_partial, store_partial)
    }
    WIDTH
}

#[inline(always)]
fn load<S: Simd>(_: S, x: &[f64]) -> [S::f64s; TILE] {
    let x = S::as_simd_f64s(x).0;
    [x[0], x[1], x[2], x[3]]
}

#[inline(always)]
fn store<S: Simd>(_: S, out: &mut [f64], x: [S::f64s; TILE]) {
    let out = S::as_mut_simd_f64s(out).0;
    [out[0], out[1], out[2], out[3]] = x;
}

#[inline(always)]
fn load_partial<S: Simd>(simd: S, x: &[f64]) -> [S::f64s; TILE] {
    let mut tile = [simd.splat_f64s(0.0); TILE];
    for j in 0..TILE {
        tile[j] = simd.partial_load_f64s(&x[x.len().min(j * S::F64_LANES)..]);
    }
    tile
}

#[inline(always)]
fn store_partial<S: Simd>(simd: S, out: &mut [f64], x: [S::f64s; TILE]) {
    for j in 0..TILE {
        let start = out.len().min(j * S::F64_LANES);
        simd.partial_store_f64s(&mut out[start..], x[j]);
    }
}
