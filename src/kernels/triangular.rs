//! Solves and updates with a unit lower triangular matrix L.
//!
//! L is a list of columns that hold zeros on and above the diagonal. Columns and right-hand
//! sides are padded with zeros to a multiple of [`PAD`], so every loop runs over whole vectors.

use super::Column;
use super::vector::{add_scaled_with, dot_with};

pub(crate) const PAD: usize = 8;

/// The start of the padded block that holds the first entry below the diagonal.
#[inline(always)]
fn below(j: usize) -> usize {
    (j + 1) / PAD * PAD
}

/// x ← L⁻¹x
pub(crate) fn forward(lower: &[Column], x: &mut [f64]) {
    vectorised!(|simd| for (j, column) in lower.iter().enumerate() {
        let factor = -x[j];
        add_scaled_with(simd, &mut x[below(j)..], factor, &column[below(j)..]);
    })
}

/// x ← L⁻ᵀx
pub(crate) fn backward(lower: &[Column], x: &mut [f64]) {
    vectorised!(|simd| for (j, column) in lower.iter().enumerate().rev() {
        x[j] -= dot_with(simd, &x[below(j)..], &column[below(j)..x.len()]);
    })
}

/// L·D·Lᵀ ← L·D·Lᵀ + weight·x·xᵀ, for an x that is zero before `first` (method C1 of Gill, Golub,
/// Murray and Saunders 1974). Overwrites x. With a negative weight, the columns are sound only up
/// to the first pivot that is not clearly positive.
pub(crate) fn add_rank_one(
    (lower, pivots): (&mut [Column], &mut [f64]),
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
