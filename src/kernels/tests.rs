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
fn combine_each_adds_one_weighted_sum_to_each_output() {
    for (count, width, len) in SHAPES {
        let (x, weights) = (vectors(count, len, 0), vectors(count, width, 100));
        let before = vectors(width, len, 200);
        let mut out = before.clone();
        combine_each(slices(&weights).into_iter().zip(slices(&x)), &mut slices_mut(&mut out));
        for (c, i) in (0..width).flat_map(|c| (0..len).map(move |i| (c, i))) {
            let sum: f64 = (0..count).map(|j| weights[j][c] * x[j][i]).sum();
            assert_close(out[c][i], before[c][i] + sum, 1e-12);
        }
        let mixed = interleave(&slices(&out));
        assert_eq!(mixed[(len - 1) * width], out[0][len - 1]);
        assert_eq!(separate(&mixed, width), out);
    }
}

#[test]
fn packed_counts_match_plain_loops_at_any_scale() {
    for ((count, _, len), scale) in SHAPES.into_iter().zip([1.0, 1e-150, 1e150].iter().cycle()) {
        let draw =
            |own: &Column| Vec::from_iter(own.iter().map(|x| (x.abs() * 1.5).min(2.0) as u8));
        let counts = Vec::from_iter(vectors(count, len, 0).iter().map(draw));
        let words = Vec::from_iter(counts.iter().map(|own| packed::pack(own)));
        let words = Vec::from_iter(words.iter().map(Vec::as_slice));
        let [vector, weights] =
            [len, count].map(|len| Vec::from_iter(normals(len, 100).iter().map(|x| scale * x)));
        let (products, twos) = (
            packed::dots::<{ packed::COUNTS }>(&words, &vector),
            packed::dots::<{ packed::TWOS }>(&words, &vector),
        );
        let (mut sums, mut wide) = (vec![*scale; len], vec![0.0; len - len / 3]);
        let (mut rough_sums, rough) = (sums.clone(), rough_packed::dots(&words, &vector));
        packed::combine(&weights, &words, &mut sums);
        rough_packed::combine(&weights, &words, &mut rough_sums);
        for (rough, exact) in rough.iter().zip(&products).chain(rough_sums.iter().zip(&sums)) {
            // One rounding in single precision for each term, whose size is about 1.
            assert_close(
                rough / scale,
                exact / scale,
                (len + count + 2) as f64 * f64::from(f32::EPSILON),
            );
        }
        for (j, own) in counts.iter().enumerate() {
            let [x, only_twos] =
                [3, 2].map(|m| Vec::from_iter(own.iter().map(|x| f64::from(x & m))));
            assert_close(products[j] / scale, plain_dot(&x, &vector) / scale, 1e-11);
            assert_close(twos[j] / scale, plain_dot(&only_twos, &vector) / scale, 1e-11);
            packed::widen(words[j], len / 3, (2.0, 1.0), &mut wide);
            assert!(wide.iter().copied().eq(x[len / 3..].iter().map(|x| 2.0 * x + 1.0)));
            add_scaled(&mut sums, -weights[j], &x);
        }
        sums.iter().for_each(|sum| assert_close(sum / scale, 1.0, 1e-11));
    }
}

#[test]
fn the_largest_counts_and_bytes_do_not_overflow() {
    let (counts, mut out) = (vec![2; 9 * 1024], [[0.0], [0.0]]);
    let vectors = [127, -127].map(|byte| vec![byte; counts.len()]);
    counts::dots(
        &[&counts],
        &[&vectors[0], &vectors[1]],
        &mut out.each_mut().map(|own| &mut own[..]),
    );
    assert_eq!(out, [[254.0 * 9216.0], [-254.0 * 9216.0]]);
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

#[test]
fn a_symmetric_matrix_follows_a_plain_one_through_updates_growth_and_removal() {
    let agree = |packed: &Symmetric, plain: &[Vec<f64>]| {
        let mut x = vectors(35, plain.len(), 7);
        x[0][1..].fill(0.0);
        for (x, product) in x.iter().zip(packed.times_each(&x)) {
            for ((row, &one), &each) in plain.iter().zip(&*packed.times(x)).zip(&*product) {
                assert_close(one, plain_dot(row, x), 1e-9);
                assert_close(each, one, 1e-9);
            }
        }
        for (j, row) in plain.iter().enumerate() {
            assert_close(packed.diagonal(j), row[j], 1e-10);
            packed.column(j).iter().zip(row).for_each(|(&a, &b)| assert_close(a, b, 1e-10));
        }
    };
    let (mut packed, mut plain) = (Symmetric::default(), Vec::<Vec<f64>>::new());
    for (size, updates) in [(1, 0), (31, 3), (33, 48), (140, 60), (97, 1)] {
        let first = plain.len();
        for i in first..size {
            let row = normals(i + 1, i as u64);
            plain.iter_mut().zip(&row).for_each(|(own, &entry)| own.push(entry));
            plain.push(row);
        }
        packed.extend(plain[first..].iter());
        for (weight, x) in normals(updates, 1).into_iter().zip(vectors(updates, plain.len(), 2)) {
            plain.iter_mut().zip(&*x).for_each(|(row, own)| add_scaled(row, weight * own, &x));
            packed.add_rank_one(weight, x);
        }
        agree(&packed, &plain);
        let keep = Vec::from_iter((0..plain.len()).map(|i| i % 3 != 1));
        crate::sets::retain(&mut plain, &keep);
        plain.iter_mut().for_each(|row| crate::sets::retain(row, &keep));
        packed.retain(&keep);
        agree(&packed, &plain);
    }
}

#[test]
fn lu_solves_and_has_the_sign_of_the_determinant() {
    for size in [1, 2, 31, 32, 33, 100] {
        let (columns, right) = (vectors(size, size, 0), normals(size, 500));
        let (lu, mut x) = (Lu::new(columns.clone()).unwrap(), right.clone());
        lu.solve(&mut x);
        for (i, &right) in right.iter().enumerate() {
            assert_close((0..size).map(|j| columns[j][i] * x[j]).sum(), right, 1e-9);
        }
        let plain = nalgebra::DMatrix::from_fn(size, size, |i, j| columns[j][i]);
        assert_eq!(lu.has_positive_determinant(), plain.determinant() > 0.0);
    }
    assert!(Lu::new(vec![Column::from_slice(64, &[1.0, 2.0]); 2]).is_none());
}

#[test]
fn products_of_bytes_are_exact_at_the_ends_of_their_range() {
    for (count, len, largest) in [(1, 1, 1), (5, 70, 2), (130, 600, 127), (3, 9000, 127)] {
        let padded = usize::next_multiple_of(len, small::PADDING);
        // The first column and the first vector make the largest sum that there can be.
        let draw = |k: usize, most: f64| {
            let values = normals(len, k as u64).into_iter();
            let values =
                values.map(move |x| if k == 0 { most } else { (x * most).clamp(-most, most) });
            values.chain(std::iter::repeat(0.0)).take(padded)
        };
        let x = Vec::from_iter(
            (0..count).map(|j| Vec::from_iter(draw(j, largest.into()).map(|x| x as i8))),
        );
        let y =
            Vec::from_iter((0..5).map(|l| Vec::from_iter(draw(7 * l, 32767.0).map(|y| y as i16))));
        let (x, y) =
            (Vec::from_iter(x.iter().map(|x| &x[..])), Vec::from_iter(y.iter().map(|y| &y[..])));
        let (mut out, real) = (vec![zeros(count); 5], normals(len, 900));
        whole::dots(&x, largest, &y, &mut slices_mut(&mut out));
        for (j, by_digits) in whole::dots_by_digits(&x, largest, &real).into_iter().enumerate() {
            let column = Vec::from_iter(x[j].iter().map(|&x| f64::from(x)));
            assert_close(by_digits, plain_dot(&column, &real), 1e-9);
            for (y, out) in y.iter().zip(&out) {
                assert_eq!(
                    out[j],
                    plain_dot(&column, &Vec::from_iter(y.iter().map(|&y| y.into())))
                );
            }
        }
    }
}

#[test]
fn a_single_symmetric_matrix_multiplies_on_any_rows() {
    let (lower, mut single) = (vectors(70, 70, 0), SingleSymmetric::default());
    for size in [1, 15, 16, 17, 70] {
        single.extend(&lower[..size]);
        let rows = Vec::from_iter((0..size).filter(|j| j % 7 != 3));
        let (values, mut x) = (normals(size, 99), vec![0.0; size]);
        rows.iter().for_each(|&j| x[j] = 1e-60 * values[j]);
        let found = single.times(&x, &rows);
        for &j in &rows {
            let expected: f64 = (0..size).map(|k| lower[j.max(k)][j.min(k)] * x[k]).sum();
            assert_close(found[j], expected, 1e-65);
        }
    }
}
