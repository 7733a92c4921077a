//! Operations that read each vector once.

// Groups are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::real::Real;

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised!(|simd| dot_with(simd, a, b))
}

#[inline(always)]
fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let (a, a_tail) = S::as_simd_f64s(a);
    let (b, b_tail) = S::as_simd_f64s(b);
    let (a_groups, a_others) = a.as_chunks::<GROUP>();
    let (b_groups, b_others) = b.as_chunks::<GROUP>();
    let mut sums = [simd.splat_f64s(0.0); GROUP];
    for (a, b) in a_groups.iter().zip(b_groups) {
        for c in 0..GROUP {
            sums[c] = simd.mul_add_e_f64s(a[c], b[c], sums[c]);
        }
    }
    for (&a, &b) in a_others.iter().zip(b_others) {
        sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
    }
    if !a_tail.is_empty() {
        let (a, b) = (simd.partial_load_f64s(a_tail), simd.partial_load_f64s(b_tail));
        sums[1] = simd.mul_add_e_f64s(a, b, sums[1]);
    }
    let total = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
    simd.reduce_sum_f64s(total)
}

/// out += factor · x
pub(crate) fn add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    vectorised!(|simd| add_scaled_with(simd, out, factor, x))
}

#[inline(always)]
fn add_scaled_with<S: Simd>(simd: S, out: &mut [f64], factor: f64, x: &[f64]) {
    let (x, x_tail) = S::as_simd_f64s(&x[..out.len()]);
    let (out, out_tail) = S::as_mut_simd_f64s(out);
    let factors = simd.splat_f64s(factor);
    for (out, &x) in out.iter_mut().zip(x) {
        *out = simd.mul_add_e_f64s(factors, x, *out);
    }
    for (out, x) in out_tail.iter_mut().zip(x_tail) {
        *out += factor * x;
    }
}

/// out = a · b, entry by entry
pub(crate) fn multiply(a: &[f64], b: &[f64], out: &mut [f64]) {
    vectorised!(|_| for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    });
}

pub(crate) fn sum(values: &[f64]) -> f64 {
    vectorised!(|simd| sum_with(simd, values))
}

#[inline(always)]
fn sum_with<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let (vectors, tail) = S::as_simd_f64s(values);
    let (groups, others) = vectors.as_chunks::<GROUP>();
    let mut sums = [simd.splat_f64s(0.0); GROUP];
    for group in groups {
        for c in 0..GROUP {
            sums[c] = simd.add_f64s(sums[c], group[c]);
        }
    }
    let mut total = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
    for &x in others {
        total = simd.add_f64s(total, x);
    }
    simd.reduce_sum_f64s(total) + tail.iter().sum::<f64>()
}

/// Σ weight·x²
pub(crate) fn weighted_square(x: &[f64], weight: &[f64]) -> f64 {
    vectorised!(|simd| weighted_square_with(simd, x, weight))
}

#[inline(always)]
fn weighted_square_with<S: Simd>(simd: S, x: &[f64], weight: &[f64]) -> f64 {
    let ((x, x_tail), (weight, tail)) = (S::as_simd_f64s(x), S::as_simd_f64s(weight));
    let ((x_pairs, x_odd), (pairs, odd)) = (x.as_chunks::<2>(), weight.as_chunks::<2>());
    let mut sums = [simd.splat_f64s(0.0); 2];
    for (x, weight) in x_pairs.iter().zip(pairs) {
        sums[0] = simd.mul_add_e_f64s(x[0], simd.mul_f64s(x[0], weight[0]), sums[0]);
        sums[1] = simd.mul_add_e_f64s(x[1], simd.mul_f64s(x[1], weight[1]), sums[1]);
    }
    for (&x, &weight) in x_odd.iter().zip(odd) {
        sums[0] = simd.mul_add_e_f64s(x, simd.mul_f64s(x, weight), sums[0]);
    }
    let of_tail: f64 = x_tail.iter().zip(tail).map(|(x, weight)| x * (x * weight)).sum();
    simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1])) + of_tail
}

/// Σ ln(1 + x) for some x from 0 to 1, of which there are too few for their product to overflow. That is
/// kept less one, so that small values keep their digits.
pub(crate) fn sum_of_ln_1p(values: &[f64]) -> f64 {
    vectorised!(|simd| product_less_one(simd, values)).ln_1p()
}

#[inline(always)]
fn product_less_one<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let (groups, _) = S::as_simd_f64s(values).0.as_chunks::<GROUP>();
    let mut products = [simd.splat_f64s(0.0); GROUP];
    macro_rules! times {
        ($a:expr, $b:expr) => {
            simd.mul_add_e_f64s($a, $b, simd.add_f64s($a, $b))
        };
    }
    for group in groups {
        for c in 0..GROUP {
            products[c] = times!(products[c], group[c]);
        }
    }
    let halves = [times!(products[0], products[1]), times!(products[2], products[3])];
    let mut lanes = [0.0; 8];
    S::as_mut_simd_f64s(&mut lanes).0[0] = times!(halves[0], halves[1]);
    let times = |a: f64, b: f64| a + b + a * b;
    let [a, b, c, d, e, f, g, h] = lanes;
    let of_lanes = times(times(times(a, b), times(c, d)), times(times(e, f), times(g, h)));
    values[groups.len() * GROUP * S::F64_LANES..].iter().copied().fold(of_lanes, times)
}

/// out −= weight·x. Gives Σ out and Σ weight·x².
pub(crate) fn subtract_weighted(out: &mut [f64], x: &[f64], weight: &[f64]) -> (f64, f64) {
    vectorised!(|simd| subtract_weighted_with(simd, out, x, weight))
}

#[inline(always)]
fn subtract_weighted_with<S: Simd>(simd: S, out: &mut [f64], x: &[f64], w: &[f64]) -> (f64, f64) {
    let (x, x_tail) = S::as_simd_f64s(x);
    let (w, w_tail) = S::as_simd_f64s(w);
    let (out, tail) = S::as_mut_simd_f64s(out);
    let [mut total, mut square] = [simd.splat_f64s(0.0); 2];
    for ((out, &x), &w) in out.iter_mut().zip(x).zip(w) {
        let weighted = simd.mul_f64s(w, x);
        *out = simd.sub_f64s(*out, weighted);
        total = simd.add_f64s(total, *out);
        square = simd.add_f64s(square, simd.mul_f64s(weighted, x));
    }
    let mut total = simd.reduce_sum_f64s(total);
    let mut square = simd.reduce_sum_f64s(square);
    for ((out, x), w) in tail.iter_mut().zip(x_tail).zip(w_tail) {
        *out -= w * x;
        total += *out;
        square += w * x * x;
    }
    (total, square)
}

/// The least and the greatest value.
pub(crate) fn extremes(values: &[f64]) -> (f64, f64) {
    vectorised!(|simd| extremes_with(simd, values))
}

#[inline(always)]
fn extremes_with<S: Simd>(simd: S, values: &[f64]) -> (f64, f64) {
    let (vectors, tail) = S::as_simd_f64s(values);
    let (mut low, mut high) = (simd.splat_f64s(f64::INFINITY), simd.splat_f64s(f64::NEG_INFINITY));
    for &x in vectors {
        (low, high) = (simd.min_f64s(low, x), simd.max_f64s(high, x));
    }
    let start = (simd.reduce_min_f64s(low), simd.reduce_max_f64s(high));
    tail.iter().fold(start, |(low, high), &x| (low.min(x), high.max(x)))
}

/// Σ a·x, Σ b·x and Σ b·x² for each column x, in one reading. The second is zero unless `WITH_MEAN`.
pub(crate) fn moments<const WITH_MEAN: bool>(
    columns: &[&[f64]],
    a: &[f64],
    b: &[f64],
) -> Vec<[f64; 3]> {
    let mut out = vec![[0.0; 3]; columns.len()];
    vectorised!(|simd| for (columns, out) in columns.chunks(GROUP).zip(out.chunks_mut(GROUP)) {
        out.copy_from_slice(&group_sums::<_, WITH_MEAN>(simd, columns, a, b)[..columns.len()]);
    });
    out
}

const GROUP: usize = 4;

#[inline(always)]
fn group_sums<S: Simd, const WITH_MEAN: bool>(
    simd: S,
    columns: &[&[f64]],
    a: &[f64],
    b: &[f64],
) -> [[f64; 3]; GROUP] {
    let len = a.len();
    let (x, x_tail) = split::<S, f64, GROUP>(columns, 0..len);
    let ([a, b], [a_tail, b_tail]) = split::<S, f64, 2>(&[a, b], 0..len);
    let mut sums = [[simd.splat_f64s(0.0); GROUP]; 3];
    macro_rules! accumulate {
        ($c:expr, $x:expr, $a:expr, $b:expr) => {
            sums[0][$c] = simd.mul_add_e_f64s($x, $a, sums[0][$c]);
            let weighted = simd.mul_f64s($x, $b);
            if WITH_MEAN {
                sums[1][$c] = simd.add_f64s(weighted, sums[1][$c]);
            }
            sums[2][$c] = simd.mul_add_e_f64s(weighted, $x, sums[2][$c]);
        };
    }
    for i in 0..len / S::F64_LANES {
        for (c, x) in x.iter().enumerate() {
            accumulate!(c, x[i], a[i], b[i]);
        }
    }
    let (a, b) = (simd.partial_load_f64s(a_tail), simd.partial_load_f64s(b_tail));
    let mut totals = [[0.0; 3]; GROUP];
    for (c, tail) in x_tail.iter().enumerate() {
        let x = simd.partial_load_f64s(tail);
        accumulate!(c, x, a, b);
        let mean = if WITH_MEAN { simd.reduce_sum_f64s(sums[1][c]) } else { 0.0 };
        totals[c] = [simd.reduce_sum_f64s(sums[0][c]), mean, simd.reduce_sum_f64s(sums[2][c])];
    }
    totals
}

type Parts<'a, V, R, const N: usize> = ([&'a [V]; N], [&'a [R]; N]);

/// The whole vectors and the tails of the given `rows` of the first `N` columns.
/// The last column stands in for missing ones, so that edge tiles need no code of their own.
#[inline(always)]
pub(super) fn split<'a, S: Simd, R: Real, const N: usize>(
    columns: &[&'a [R]],
    rows: std::ops::Range<usize>,
) -> Parts<'a, R::Vector<S>, R, N> {
    let (mut heads, mut tails): Parts<R::Vector<S>, R, N> = ([&[]; N], [&[]; N]);
    for c in 0..N {
        let (head, tail) = R::vectors::<S>(&columns[c.min(columns.len() - 1)][rows.clone()]);
        // Restating the length lets the compiler drop the bounds checks of the caller's loop.
        (heads[c], tails[c]) = (&head[..(rows.end - rows.start) / R::lanes::<S>()], tail);
    }
    (heads, tails)
}

/// The Euclidean length of a few values.
#[inline]
pub(crate) fn length(values: &[f64]) -> f64 {
    match values {
        [value] => value.abs(),
        _ => values.iter().map(|value| value * value).sum::<f64>().sqrt(),
    }
}
