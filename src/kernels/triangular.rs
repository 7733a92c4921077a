//! Solves and updates with a unit lower triangular matrix L.
//!
//! L is a list of columns that hold zeros on and above the diagonal. Columns and right-hand
//! sides are padded with zeros to a multiple of [`PAD`], so every loop runs over whole vectors.

// Blocks are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::Column;
use super::products::add_group_with;

pub(crate) const PAD: usize = 8;

/// The start of the padded block that holds the first entry below the diagonal.
#[inline(always)]
fn below(j: usize) -> usize {
    (j + 1) / PAD * PAD
}

/// x ← L⁻¹x. Each unknown waits for the last, so only a block's own triangle goes one by one.
pub(crate) fn forward(lower: &[Column], x: &mut [f64]) {
    vectorised!(|simd| for (top, columns) in (0..).step_by(PAD).zip(lower.chunks(PAD)) {
        let Some((block, rest)) = x[top..].split_first_chunk_mut::<PAD>() else { break };
        let mut solved = *block;
        let mut tails = [&[][..]; PAD];
        for j in 0..PAD {
            let Some(column) = columns.get(j) else { break };
            let (head, tail) = column[top..].split_at(PAD);
            for i in j + 1..PAD {
                solved[i] -= head[i] * solved[j];
            }
            tails[j] = tail;
        }
        *block = solved;
        if !rest.is_empty() {
            add_group_with::<_, PAD>(simd, &solved.map(|x| -x), &tails, rest);
        }
    })
}

/// x ← L⁻ᵀx
pub(crate) fn backward(lower: &[Column], x: &mut [f64]) {
    vectorised!(|simd| for (k, columns) in lower.chunks(PAD).enumerate().rev() {
        let top = k * PAD;
        let Some((block, rest)) = x[top..].split_first_chunk_mut::<PAD>() else { break };
        let mut solved = *block;
        if !rest.is_empty() {
            subtract_dots(simd, columns, top + PAD, rest, &mut solved);
        }
        for j in (0..PAD).rev() {
            let Some(column) = columns.get(j) else { continue };
            let head = &column[top..][..PAD];
            for i in (j + 1..PAD).rev() {
                solved[j] -= head[i] * solved[i];
            }
        }
        *block = solved;
    })
}

/// out\[j\] −= column j, from row `top` on, · x
#[inline(always)]
fn subtract_dots<S: Simd>(
    simd: S,
    columns: &[Column],
    top: usize,
    x: &[f64],
    out: &mut [f64; PAD],
) {
    let x = S::as_simd_f64s(x).0;
    let mut tails = [&[][..]; PAD];
    for j in 0..PAD {
        tails[j] = &S::as_simd_f64s(&columns[j][top..]).0[..x.len()];
    }
    let mut sums = [simd.splat_f64s(0.0); PAD];
    for i in 0..x.len() {
        for j in 0..PAD {
            sums[j] = simd.mul_add_e_f64s(tails[j][i], x[i], sums[j]);
        }
    }
    for j in 0..PAD {
        out[j] -= simd.reduce_sum_f64s(sums[j]);
    }
}

/// L·D·Lᵀ ← L·D·Lᵀ + weight·x·xᵀ, for an x that is zero before `first` (method C1 of Gill, Golub,
/// Murray and Saunders 1974). Overwrites x. With a negative weight, the columns are sound only up
/// to the first pivot that is not clearly positive.
pub(crate) fn add_rank_one(
    lower: &mut [Column],
    pivots: &mut [f64],
    first: usize,
    mut weight: f64,
    x: &mut [f64],
) {
    vectorised!(|_| for j in first..lower.len() {
        let head = std::mem::take(&mut x[j]);
        let pivot = pivots[j] + weight * head * head;
        let gain = head * weight / pivot;
        weight *= pivots[j] / pivot;
        pivots[j] = pivot;
        for (x, entry) in x[below(j)..].iter_mut().zip(&mut lower[j][below(j)..]) {
            *x -= head * *entry;
            *entry += gain * *x;
        }
    })
}
