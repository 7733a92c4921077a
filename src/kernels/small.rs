//! Products with columns of small whole numbers, which take a byte each and are widened in registers.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::array::from_fn;

use pulp::Simd;

use super::narrow::Narrower;
use super::{Arithmetic, ROUND};

/// Such columns are padded with zeros to a multiple of this, and so are the vectors that they meet.
pub(crate) const PADDING: usize = 64;
const LANES: usize = 8;
const GROUP: usize = 4;

/// `None` unless every value less `origin` is a whole number that fits a byte.
pub(crate) fn narrow(values: &[f64], origin: f64) -> Option<Vec<i8>> {
    if values.first()?.fract() != 0.0 {
        return None;
    }
    let mut bytes = vec![0; values.len().next_multiple_of(PADDING)];
    let mut is_exact = true;
    vectorised!(|_| for (out, x) in bytes.iter_mut().zip(values) {
        *out = (x - origin + ROUND).to_bits() as i8;
        is_exact &= f64::from(*out) + origin == *x;
    });
    is_exact.then_some(bytes)
}

/// out = `gain`·x + `rest`
pub(crate) fn widen<T: Narrower>(x: &[T], gain: f64, rest: f64, out: &mut [f64]) {
    vectorised!(|_| for (out, &x) in out.iter_mut().zip(x) {
        *out = gain * x.into() + rest;
    });
}

/// `a` need not be padded.
pub(crate) fn dot(x: &[i8], a: &[f64]) -> f64 {
    let (x, x_tail) = x[..a.len()].as_chunks::<32>();
    let (a, a_tail) = a.as_chunks::<32>();
    let mut sums = [0.0; 32];
    vectorised!(|simd| for (x, a) in x.iter().zip(a) {
        for l in 0..32 {
            sums[l] = simd.fused(f64::from(x[l]), a[l], sums[l]);
        }
    });
    sums.into_iter().chain(x_tail.iter().zip(a_tail).map(|(&x, a)| f64::from(x) * a)).sum()
}

/// The last column stands in for missing ones.
#[inline(always)]
fn group<'a>(columns: &[&'a [i8]], len: usize) -> [&'a [[i8; LANES]]; GROUP] {
    let mut group: [&[[i8; LANES]]; GROUP] = [&[]; GROUP];
    for c in 0..GROUP {
        group[c] = &columns[c.min(columns.len() - 1)].as_chunks().0[..len];
    }
    group
}

/// Σ a·x, Σ b·x and Σ b·x² for each column x.
pub(crate) fn moments(columns: &[&[i8]], a: &[f64], b: &[f64]) -> Vec<[f64; 3]> {
    let mut out = vec![[0.0; 3]; columns.len()];
    for (columns, out) in columns.chunks(GROUP).zip(out.chunks_mut(GROUP)) {
        vectorised!(|simd| group_sums(simd, columns, a, b, out));
    }
    out
}

#[inline(always)]
fn group_sums<S: Simd>(simd: S, columns: &[&[i8]], a: &[f64], b: &[f64], out: &mut [[f64; 3]]) {
    let a = a.as_chunks::<LANES>().0;
    let x = group(columns, a.len());
    let b = &b.as_chunks::<LANES>().0[..a.len()];
    let mut sums = [[[0.0; LANES]; GROUP]; 3];
    for i in 0..a.len() {
        for c in 0..GROUP {
            for l in 0..LANES {
                let x = f64::from(x[c][i][l]);
                sums[0][c][l] = simd.fused(x, a[i][l], sums[0][c][l]);
                let weighted = x * b[i][l];
                sums[1][c][l] += weighted;
                sums[2][c][l] = simd.fused(x, weighted, sums[2][c][l]);
            }
        }
    }
    let sums = std::hint::black_box(sums);
    for (c, out) in out.iter_mut().enumerate() {
        *out = sums.each_ref().map(|sums| sums[c].iter().sum());
    }
}

/// The largest size of any of them.
pub(crate) fn largest(x: &[i8]) -> u8 {
    vectorised!(|_| x.iter().fold(0, |most, x| x.unsigned_abs().max(most)))
}

/// out += Σ weight · column
pub(crate) fn combine(weights: &[f64], columns: &[&[i8]], out: &mut [f64]) {
    for (weights, columns) in weights.chunks(GROUP).zip(columns.chunks(GROUP)) {
        let weights: [f64; GROUP] = from_fn(|c| weights.get(c).copied().unwrap_or(0.0));
        let len = out.len();
        let [a, b, c, d] = from_fn(|c| &columns[c.min(columns.len() - 1)][..len]);
        vectorised!(|simd| for i in 0..len {
            let mut sum = out[i];
            for (weight, x) in weights.into_iter().zip([a[i], b[i], c[i], d[i]]) {
                sum = simd.fused(weight, f64::from(x), sum);
            }
            out[i] = sum;
        });
    }
}
