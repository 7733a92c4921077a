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

/// Some kernels have a register tile for each number of vectors.
fn shapes_of_every_width() -> impl Iterator<Item = (usize, usize, usize)> {
    SHAPES.into_iter().chain((1..=13).map(|width| (19, width, 603)))
}

#[test]
fn combine_each_adds_one_weighted_sum_to_each_output() {
    for (count, width, len) in shapes_of_every_width() {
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
            |column: &Column| Vec::from_iter(column.iter().map(|x| (x.abs() * 1.5).min(2.0) as u8));
        let counts = Vec::from_iter(vectors(count, len, 0).iter().map(draw));
        let words = Vec::from_iter(counts.iter().map(|column| packed::pack(column)));
        let words = Vec::from_iter(words.iter().map(Vec::as_slice));
        let [vector, weights] =
            [len, count].map(|len| Vec::from_iter(normals(len, 100).iter().map(|x| scale * x)));
        let products = packed::dots::<{ packed::COUNTS }>(&words, &vector);
        let twos = packed::dots::<{ packed::TWOS }>(&words, &vector);
        let mut sums = vec![*scale; len];
        let mut rough_sums = sums.clone();
        let mut wide = vec![0.0; len - len / 3];
        let rough = rough_packed::dots(&words, &vector);
        let coarse = coarse_packed::dots(&words, &vector);
        let half_step =
            vector.iter().fold(0.0, |most, x| x.abs().max(most)) / (2.0 * coarse_packed::LARGEST);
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
        for (j, column) in counts.iter().enumerate() {
            let [x, only_twos] =
                [3, 2].map(|m| Vec::from_iter(column.iter().map(|x| f64::from(x & m))));
            assert_close(products[j] / scale, plain_dot(&x, &vector) / scale, 1e-11);
            let most_error = 1e-11 + x.iter().sum::<f64>() * half_step / scale;
            assert_close(coarse[j] / scale, plain_dot(&x, &vector) / scale, most_error);
            assert_close(twos[j] / scale, plain_dot(&only_twos, &vector) / scale, 1e-11);
            packed::widen(words[j], len / 3, 2.0, 1.0, &mut wide);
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
        &mut out.each_mut().map(|product| &mut product[..]),
    );
    assert_eq!(out, [[254.0 * 9216.0], [-254.0 * 9216.0]]);
}

#[test]
fn narrow_columns_and_their_squares_are_multiplied_exactly() {
    for (count, width, len) in shapes_of_every_width() {
        let (wide, b) =
            (whole_vectors(count, len, 0, 1000.0), whole_vectors(width + 2, len, 100, 50.0));
        let columns =
            Vec::from_iter(wide.iter().map(|x| Vec::from_iter(x.iter().map(|&x| x as i32))));
        let columns = Vec::from_iter(columns.iter().map(Vec::as_slice));
        let found =
            narrow::products(&columns, &slices(&b[..width]), &slices(&b[width..]), &columns);
        for (l, j) in (0..b.len()).flat_map(|l| (0..count).map(move |j| (l, j))) {
            let x = Vec::from_iter(wide[j].iter().map(|&x| if l < width { x } else { x * x }));
            assert_eq!(found[l * count + j], plain_dot(&x, &b[l]));
        }
    }
}

#[test]
fn products_with_sparse_entries_match_those_with_whole_columns() {
    for (count, width, len) in SHAPES {
        let (values, b) = (vectors(count, 2 * len / 3 + 1, 0), vectors(width, len, 100));
        // Some rows come twice.
        let rows = Vec::from_iter((0..values[0].len()).map(|k| (k * k % len) as u32));
        let columns = || values.iter().map(|values| entries::Entries { rows: &rows, values });
        let mut whole = vec![vec![0.0; len]; count];
        for (column, values) in whole.iter_mut().zip(&values) {
            rows.iter().zip(values.iter()).for_each(|(&i, x)| column[i as usize] += x);
        }

        let mut received = 0;
        entries::dots_with_each(columns(), &slices(&b), |j, first, products| {
            for (product, vector) in products.iter().zip(&b[first..]) {
                assert_close(*product, plain_dot(&whole[j], vector), 1e-10);
                received += 1;
            }
        });
        assert_eq!(received, count * width);

        let (weights, constants) = (vectors(count, width, 200), normals(width, 300));
        let mut sums = b.clone();
        let terms = slices(&weights).into_iter().zip(columns());
        entries::combine_into_each(terms, &constants, &mut slices_mut(&mut sums));
        for (c, i) in (0..width).flat_map(|c| (0..len).map(move |i| (c, i))) {
            let sum: f64 = (0..count).map(|j| weights[j][c] * whole[j][i]).sum();
            assert_close(sums[c][i], constants[c] + sum, 1e-10);
        }
    }
}

#[test]
fn a_sum_of_logarithms_keeps_the_digits_of_small_terms() {
    for (len, scale) in [(0, 1.0), (1, 1.0), (33, 1e-200), (257, 1e-9), (512, 1.0)] {
        let x = Vec::from_iter(normals(len, 0).iter().map(|x| scale * x.abs().min(1.0)));
        let expected: f64 = x.iter().map(|x| x.ln_1p()).sum();
        assert_close(sum_of_ln_1p(&x) / scale, expected / scale, 1e-11);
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
        assert_close(exp(PLAIN, x) / x.exp(), 1.0, 5e-16);
        assert_close(ln(PLAIN, exp(PLAIN, x)), x, 5e-16 * (1.0 + x.abs()));
        let small = (-x.abs() / 20.0).exp();
        assert_close(ln_1p_unit(PLAIN, small) / small.ln_1p(), 1.0, 7e-16);
        assert_close(ln_1p(PLAIN, x.exp()) / x.exp().ln_1p(), 1.0, 9e-16);
    }
}

#[test]
fn a_symmetric_matrix_follows_a_plain_one_through_updates_growth_and_removal() {
    let agree = |packed: &Symmetric, plain: &[Vec<f64>]| {
        let mut x = vectors(35, plain.len(), 7);
        x[0][1..].fill(0.0);
        for (x, product) in x.iter().zip(packed.times_each(&x)) {
            for ((row, &alone), &together) in plain.iter().zip(&*packed.times(x)).zip(&*product) {
                assert_close(alone, plain_dot(row, x), 1e-9);
                assert_close(together, alone, 1e-9);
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
            plain.iter_mut().zip(&row).for_each(|(earlier, &entry)| earlier.push(entry));
            plain.push(row);
        }
        packed.extend(plain[first..].iter());
        for (weight, x) in normals(updates, 1).into_iter().zip(vectors(updates, plain.len(), 2)) {
            plain.iter_mut().zip(&*x).for_each(|(row, entry)| add_scaled(row, weight * entry, &x));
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
        let x = Vec::from_iter(x.iter().map(Vec::as_slice));
        let y = Vec::from_iter(y.iter().map(Vec::as_slice));
        let mut out = vec![zeros(count); 5];
        let real = normals(len, 900);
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

#[test]
fn running_sums_match_their_definition() {
    for len in [0, 1, 2, 90] {
        let numbers = vectors(len, 4 + running::LANES, 0);
        let term = |(row, drawn): (u32, &Column)| {
            let [weight, gain, across, within] = std::array::from_fn(|k| drawn[k]);
            // Runs of several lengths, one of which has the same number in two sections.
            let (section, run) = (row / 40, row.isqrt());
            running::Summand { row, section, run, weight, gain, across, within }
        };
        let terms = Vec::from_iter((0..).zip(&numbers).map(term));
        let values = Vec::from_iter(numbers.iter().map(|drawn| {
            std::array::from_fn(|l| if drawn[4 + l] > -0.5 { drawn[4 + l] } else { 0.0 })
        }));
        let by_lanes = running::of_lanes(&terms, &values);
        for l in 0..running::LANES {
            let entries = Vec::from_iter(terms.iter().zip(values.iter().map(|row| row[l])));
            let (mut form, mut squares) = (0.0, 0.0);
            for (k, &(term, x)) in entries.iter().enumerate() {
                let [earlier, in_run]: [f64; 2] = [false, true].map(|is_same_run| {
                    let section =
                        entries[..k].iter().filter(|(other, _)| other.section == term.section);
                    let runs = section.filter(|(other, _)| (other.run == term.run) == is_same_run);
                    runs.map(|(other, x)| other.gain * x).sum()
                });
                let a = term.gain * x;
                form += (2.0 * term.across * earlier + term.within * (2.0 * in_run + a)) * a;
                squares += term.weight * x * x;
            }
            let nonzero = running::of_entries(entries.into_iter().filter(|&(_, x)| x != 0.0));
            for found in [by_lanes.map(|lanes| lanes[l]), nonzero] {
                assert_close(found[0], form + squares, 1e-11);
                assert_close(found[1], squares, 1e-11);
            }
        }
    }
}

#[test]
fn operations_on_one_vector_match_plain_loops() {
    for (_, _, len) in SHAPES {
        let [x, weight, before] = [0, 1, 2].map(|seed| normals(len, seed));
        let (mut weighted, mut out) = (vec![0.0; len], before.clone());
        multiply(&x, &weight, &mut weighted);
        let (total, square) = subtract_weighted(&mut out, &x, &weight);
        assert!((0..len).all(|i| out[i] == before[i] - weight[i] * x[i]));
        for found in [total, sum(&out)] {
            assert_close(found, out.iter().sum(), 1e-11);
        }
        for found in [square, weighted_square(&x, &weight)] {
            assert_close(found, plain_dot(&weighted, &x), 1e-11);
        }
        let ends = [f64::min, f64::max].map(|pick| x.iter().copied().reduce(pick).unwrap());
        assert_eq!(extremes(&x), ends.into());
    }
}

/// Whole numbers of at most this size. Their sums are exact even in single precision.
fn whole_vectors(count: usize, len: usize, seed: u64, most: f64) -> Vec<Column> {
    let round = |x: &f64| (x * most / 2.0).round().clamp(-most, most);
    vectors(count, len, seed).iter().map(|x| Column::from_iter(64, x.iter().map(round))).collect()
}

fn outer_products_are_exact<R: Real>() {
    let narrow = |x: &Column| Column::from_iter(64, x.iter().map(|&x| R::from_f64(x)));
    for (count, width, len) in SHAPES {
        let (x, y) = (whole_vectors(count, len, 0, 3.0), whole_vectors(width, len, 100, 3.0));
        let weight = Vec::from_iter(y[0].iter().map(|y| y * y));
        let mut triangle = vec![zeros(count.next_multiple_of(outer::STRIP)); width];
        outer::add_triangle(&slices(&x), &weight, &mut slices_mut(&mut triangle));
        for (row, j) in triangle.iter().zip(count - width..) {
            for k in 0..=j {
                let expected: f64 = (0..len).map(|i| weight[i] * x[j][i] * x[k][i]).sum();
                assert_eq!(row[k], expected);
            }
        }

        let [a, b] = [&x, &y].map(|columns| Vec::from_iter(columns.iter().map(narrow)));
        let mut products = vec![zeros::<R>(count); width];
        dots(&slices(&a), &slices(&b), &mut slices_mut(&mut products));
        for (l, j) in (0..width).flat_map(|l| (0..count).map(move |j| (l, j))) {
            assert_eq!(products[l][j].into(), plain_dot(&x[j], &y[l]));
        }

        let (rows, by) =
            (&x[..count.min(outer::DEPTH)], whole_vectors(width, outer::DEPTH, 7, 3.0));
        let weights = by.iter().map(|vector| std::array::from_fn(|i| R::from_f64(vector[i])));
        let weights = &Vec::from_iter(weights);
        let mut out = vec![zeros::<R>(len.next_multiple_of(outer::STRIP)); 2 * width];
        let (linear, squared) = out.split_at_mut(width);
        outer::add_rows(
            &slices(rows),
            outer::Standardising { origin: &y[0], gain: &weight, skips_nan: false },
            outer::Sums { weights, out: &mut slices_mut(linear) },
            outer::Sums { weights, out: &mut slices_mut(squared) },
        );
        for (l, j) in (0..2 * width).flat_map(|l| (0..len).map(move |j| (l, j))) {
            let power =
                |row: &Column| ((row[j] - y[0][j]) * weight[j]).powi(1 + (l / width) as i32);
            let terms = Vec::from_iter(rows.iter().map(power));
            assert_eq!(out[l][j].into(), plain_dot(&terms, &by[l % width]));
        }
    }
}

#[test]
fn outer_products_are_exact_on_whole_numbers_in_both_precisions() {
    outer_products_are_exact::<f64>();
    outer_products_are_exact::<f32>();
}

#[test]
fn blocks_of_bytes_keep_whole_numbers() {
    let (len, mut squares) = (bytes::HEIGHT + 9, [0.0; outer::STRIP]);
    let mut x = whole_vectors(len, outer::STRIP, 0, 127.0);
    // Each block spans the range of a byte, so its step is 1.
    for top in [0, bytes::HEIGHT] {
        x[top].fill(127.0);
        x[top + 1].fill(-127.0);
    }
    let y = whole_vectors(11, len, 100, 3.0);
    let narrow = |x: &Column| Column::from_iter(64, x.iter().map(|&x| x as f32));
    let [rows, weights] = [&x, &y].map(|columns| Vec::from_iter(columns.iter().map(narrow)));
    let block = |rows| bytes::Block::new(&slices(rows), 0, 0.0, &mut squares);
    let blocks = Vec::from_iter(rows.chunks(bytes::HEIGHT).map(block));
    let mut out = vec![zeros(outer::STRIP); y.len()];
    bytes::add_blocks(&blocks, &slices(&weights), &mut slices_mut(&mut out), 0);
    assert_eq!(squares, [0.0; outer::STRIP]);
    for (l, j) in (0..y.len()).flat_map(|l| (0..outer::STRIP).map(move |j| (l, j))) {
        assert_eq!(f64::from(out[l][j]), (0..len).map(|i| x[i][j] * y[l][i]).sum::<f64>());
    }
}

#[test]
fn small_whole_numbers_match_plain_loops() {
    for (count, _, len) in SHAPES {
        let (x, weights) = (whole_vectors(count, len, 0, 127.0), whole_vectors(1, count, 99, 9.0));
        let mut by = whole_vectors(2, len, 100, 9.0);
        by.iter_mut().for_each(|vector| vector.resize(len.next_multiple_of(small::PADDING), 0.0));
        let narrow = Vec::from_iter(x.iter().map(|x| small::narrow(x, 0.0).unwrap()));
        let narrow = Vec::from_iter(narrow.iter().map(Vec::as_slice));
        let mut out = vec![0.0; len];
        small::combine(&weights[0], &narrow, &mut out);
        for (j, found) in small::moments(&narrow, &by[0], &by[1]).into_iter().enumerate() {
            let squares = Vec::from_iter(x[j].iter().map(|x| x * x));
            let (first, second) = (plain_dot(&x[j], &by[0]), plain_dot(&x[j], &by[1]));
            assert_eq!(found, [first, second, plain_dot(&squares, &by[1])]);
            assert_eq!(small::dot(narrow[j], &by[0][..len]), first);
            add_scaled(&mut out, -weights[0][j], &x[j]);
        }
        assert_eq!(out, vec![0.0; len]);
    }
}

#[test]
fn codes_are_unpacked_and_their_counts_multiplied() {
    const COUNTS: [u8; 4] = [2, 0, 1, 0];
    for (count, width, len) in SHAPES {
        let padded = len.next_multiple_of(counts::GROUP);
        let (mut columns, mut decoded) = (vec![vec![0; padded]; count], vec![0.0; padded]);
        for (column, x) in columns.iter_mut().zip(vectors(count, len.div_ceil(4), 0)) {
            let bytes = Vec::from_iter(x.iter().map(|x| (x.to_bits() >> 20) as u8));
            counts::unpack(&bytes, column);
            codes::decode(&bytes, [0.0, 1.0, 2.0, 3.0], &mut decoded);
            for i in 0..len {
                let code = bytes[i / 4] >> (i % 4 * 2) & 3;
                assert_eq!(column[counts::place_of(i)], COUNTS[usize::from(code)]);
                assert_eq!(decoded[codes::place_of(i)], f64::from(code));
            }
        }
        let y = whole_vectors(width, padded, 100, 127.0);
        let bytes = Vec::from_iter(y.iter().map(|y| Vec::from_iter(y.iter().map(|&y| y as i8))));
        let mut out = zeros_each(count, width);
        counts::dots(
            &Vec::from_iter(columns.iter().map(Vec::as_slice)),
            &Vec::from_iter(bytes.iter().map(Vec::as_slice)),
            &mut slices_mut(&mut out),
        );
        for (j, column) in columns.iter().enumerate() {
            let x = Vec::from_iter(column.iter().map(|&x| f64::from(x)));
            (0..width).for_each(|l| assert_eq!(out[l][j], plain_dot(&x, &y[l])));
        }
    }
}

#[test]
fn triangular_solves_undo_their_products() {
    for size in [1, 7, 8, 9, 43_usize] {
        let padded = size.next_multiple_of(triangular::PAD);
        let mut lower = whole_vectors(size, padded, 0, 3.0);
        for (j, column) in lower.iter_mut().enumerate() {
            column[..=j].fill(0.0);
            column[size..].fill(0.0);
        }
        let mut x = whole_vectors(1, padded, 100, 3.0).remove(0);
        x[size..].fill(0.0);
        let (mut forward, mut backward) = (x.clone(), x.clone());
        for (j, column) in lower.iter().enumerate() {
            add_scaled(&mut forward, x[j], column);
            backward[j] += plain_dot(column, &x);
        }
        triangular::forward(&lower, &mut forward);
        triangular::backward(&lower, &mut backward);
        assert_eq!((&forward, &backward), (&x, &x));
    }
}

/// Otherwise a run of the tests could fall back, unseen, from the set that it was meant for.
#[test]
fn the_set_in_use_is_the_one_named_or_else_the_widest() {
    let named = std::env::var("NCVRS_SIMD").unwrap_or_default();
    assert_eq!(instruction_set().name(), choice::candidates(&named)[0].name());
    assert_eq!(choice::candidates("scalar").len(), 1);
    assert_eq!(choice::candidates("portable512")[0].name(), "portable512");
    assert_eq!(choice::candidates("unknown")[0].name(), choice::candidates("")[0].name());
}

#[test]
fn every_set_of_this_processor_passes_the_probe() {
    for set in choice::candidates("").into_iter().chain([InstructionSet::Portable512]) {
        assert_eq!(set.run(probe::answers), InstructionSet::Scalar.run(probe::answers));
        assert_eq!(choice::first_sound(&[set]).name(), set.name());
    }
}

#[test]
fn a_set_that_errs_or_panics_gives_way_to_the_next() {
    use portable::{FAULT, Fault};
    let (sets, in_use) = (choice::candidates("portable512"), instruction_set().name());
    assert_eq!(choice::first_sound(&sets).name(), "portable512");
    for fault in [Fault::LostLaneOfBytes, Fault::LostLaneOfPairs, Fault::Panic] {
        FAULT.set(Some(fault));
        let found = [&sets[..], &sets[..1]].map(|sets| choice::first_sound(sets).name());
        FAULT.set(None);
        assert_eq!(found, [sets[1].name(), "scalar"], "{fault:?}");
        assert_eq!(instruction_set().name(), in_use);
    }
}

#[test]
fn a_call_that_is_being_stopped_does_not_spoil_the_choice() {
    let (sets, mut found) = (choice::candidates("portable512"), "");
    let stopped = crate::watch::watched(
        |_| Err("enough"),
        || {
            while std::panic::catch_unwind(crate::watch::checkpoint).is_ok() {}
            found = choice::first_sound(&sets).name();
        },
    );
    assert_eq!((stopped, found), (Err("enough"), "portable512"));
}
