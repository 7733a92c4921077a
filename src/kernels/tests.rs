use super::*;
use crate::testing::{assert_close, normals};

fn vectors(count: usize, len: usize, seed: u64) -> Vec<Column> {
    let draw = |i| Column::from_slice(64, &normals(len, seed + i as u64));
    (0..count).map(draw).collect()
}

fn plain_dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Sizes on both sides of every vector, tile and block boundary.
const SHAPES: [(usize, usize, usize); 7] =
    [(1, 1, 1), (3, 2, 7), (4, 3, 32), (5, 5, 33), (9, 7, 63), (70, 13, 520), (35, 1, 4100)];

#[test]
fn dots_add_every_pairwise_product() {
    for (count, width, len) in SHAPES {
        let (a, b) = (vectors(count, len, 0), vectors(width, len, 100));
        let before = vectors(width, count, 200);
        let mut out = before.clone();
        dots(&slices(&a), &slices(&b), &mut slices_mut(&mut out));
        for (l, j) in (0..width).flat_map(|l| (0..count).map(move |j| (l, j))) {
            assert_close(out[l][j], before[l][j] + plain_dot(&a[j], &b[l]), 1e-11);
            assert_close(dot(&a[j], &b[l]), plain_dot(&a[j], &b[l]), 1e-11);
        }
    }
}

#[test]
fn combine_adds_the_weighted_sum() {
    for (count, _, len) in SHAPES {
        let (x, weights, before) = (vectors(count, len, 0), normals(count, 100), normals(len, 200));
        let mut out = before.clone();
        combine(weights.iter().copied().zip(slices(&x)), &mut out);
        for i in 0..len {
            assert_close(
                out[i],
                before[i] + (0..count).map(|j| weights[j] * x[j][i]).sum::<f64>(),
                1e-12,
            );
        }
    }
}

#[test]
fn moments_match_plain_loops() {
    for (count, _, len) in SHAPES {
        let (x, by) = (vectors(count, len, 0), vectors(2, len, 100));
        for (x, found) in x.iter().zip(moments::<true>(&slices(&x), &by[0], &by[1])) {
            let squares: Vec<f64> = x.iter().map(|x| x * x).collect();
            assert_close(found[0], plain_dot(x, &by[0]), 1e-11);
            assert_close(found[1], plain_dot(x, &by[1]), 1e-11);
            assert_close(found[2], plain_dot(&squares, &by[1]), 1e-11);
        }
    }
}

#[test]
fn elementary_functions_match_the_standard_library() {
    for i in -7000..=7000 {
        let x = f64::from(i) * 0.099_9;
        assert_close(exp(x) / x.exp(), 1.0, 5e-16);
        assert_close(ln(exp(x)), x, 5e-16 * (1.0 + x.abs()));
        let small = (-x.abs() / 20.0).exp();
        assert_close(ln_1p_unit(small) / small.ln_1p(), 1.0, 7e-16);
    }
}
