//! A tiny problem for the kernels, by which an instruction set is judged before it is used.
//!
//! Its numbers are small and whole. So every sum is exact, in any order and in either precision, and
//! two sound instruction sets give the very same answers.

use std::array::from_fn;

use super::outer::{DEPTH, STRIP, Standardising, Sums, add_rows, add_triangle};
use super::{
    Column, Real, combine, combine_each, counts, dot, dots, extremes, moments, packed,
    rough_packed, running, slices, slices_mut, small, subtract_weighted, whole, zeros, zeros_each,
};

/// Enough for a whole tile of the widest vectors, then one more vector, and then part of one.
const ROWS: usize = 45;
/// Enough for the widest group of columns, and one more.
const COLUMNS: usize = 9;
/// Enough for the widest tile of vectors, and one more.
const VECTORS: usize = 7;

/// Whole numbers from −2 to 2, in no pattern that repeats with the lanes.
fn signed<T: From<i8>>(seed: usize) -> impl Iterator<Item = T> {
    // Multiples of 2³² over the golden ratio spread evenly, and those by squares have no short period.
    const GOLDEN: u32 = 0x9e37_79b9;
    let share = |i: u32| i.wrapping_mul(i).wrapping_mul(GOLDEN) >> 24;
    ((seed * counts::GROUP) as u32..).map(move |i| T::from((share(i) * 5 / 256) as i8 - 2))
}

fn columns<R: Real + From<i8>>(first_seed: usize, count: usize) -> Vec<Column<R>> {
    (first_seed..).take(count).map(|seed| Column::from_iter(64, signed(seed).take(ROWS))).collect()
}

/// From the instruction set that is on trial.
pub(super) fn answers() -> Vec<f64> {
    let (x, y) = (columns(0, COLUMNS), columns(COLUMNS, VECTORS));
    let (x, y) = (slices(&x), slices(&y));
    let mut found = Vec::new();
    of_vectors(&x, &y, &mut found);
    of_products::<f64>(&x, &mut found);
    of_products::<f32>(&x, &mut found);
    of_counts(&mut found);
    of_bytes(y[0], &mut found);
    of_running_sums(&x, &mut found);
    found
}

fn of_vectors(x: &[&[f64]], y: &[&[f64]], found: &mut Vec<f64>) {
    let mut out = zeros_each(ROWS, VECTORS);
    combine_each(x.iter().map(|&x| (&x[..VECTORS], x)), &mut slices_mut(&mut out));
    combine(y[0].iter().copied().zip(x.iter().copied()), &mut out[0]);
    found.extend(<[f64; 2]>::from(subtract_weighted(&mut out[1], x[0], y[0])));
    found.extend(<[f64; 2]>::from(extremes(&out[2])));
    found.push(dot(x[0], y[0]));
    found.extend(moments::<true>(x, y[0], y[1]).as_flattened());
    out.iter().for_each(|sums| found.extend_from_slice(sums));
}

/// The products that scan X by columns and by rows, and the one that makes a Hessian.
fn of_products<R: Real + From<i8>>(x: &[&[f64]], found: &mut Vec<f64>) {
    let (a, b) = (columns::<R>(0, COLUMNS), columns::<R>(COLUMNS, VECTORS));
    let mut out = vec![zeros::<R>(STRIP); VECTORS];
    dots(&slices(&a), &slices(&b), &mut slices_mut(&mut out));

    let weights: [[R; DEPTH]; VECTORS] = from_fn(|l| from_fn(|i| b[l][i]));
    let linear = Sums { weights: &weights, out: &mut slices_mut(&mut out) };
    add_rows(
        x,
        Standardising { origin: x[0], gain: x[1], skips_nan: true },
        linear,
        Sums { weights: &[], out: &mut [] },
    );

    let weight = Vec::from_iter(x[0].iter().map(|x| x * x));
    let mut triangle = vec![zeros(STRIP); 2];
    add_triangle(x, &weight, &mut slices_mut(&mut triangle));
    // What it adds beyond the diagonal depends on the width.
    found.extend(triangle.iter().flat_map(|row| &row[..COLUMNS - 1]));
    found.extend(slices(&out).into_iter().flatten().map(|&sum| sum.into()));
}

/// Genotypes: in two bits each, and in bytes.
fn of_counts(found: &mut Vec<f64>) {
    let codes = Vec::from_iter(signed::<i16>(0).take(counts::GROUP / 4).map(|x| (x * 57) as u8));
    let mut all = [0; counts::GROUP];
    counts::unpack(&codes, &mut all);
    let vector = Vec::from_iter(signed(1).take(counts::GROUP));
    let mut product = [0.0];
    counts::dots(&[&all], &[&vector], &mut [&mut product]);
    found.extend(product);

    // Single precision takes two words side by side, so these rows reach well into the second.
    const LEN: usize = 2 * packed::ROWS - COLUMNS;
    let y = &Vec::from_iter(vector[..LEN].iter().map(|&y| f64::from(y)))[..];
    let words = Vec::from_iter((0..COLUMNS).map(|j| packed::pack(&all[j..][..LEN])));
    let words = Vec::from_iter(words.iter().map(Vec::as_slice));
    let [mut sums, mut rough_sums] = [[0.0; LEN]; 2];
    packed::combine(&y[..COLUMNS], &words, &mut sums);
    found.extend(packed::dots::<{ packed::COUNTS }>(&words, y).into_iter().chain(sums));
    // These scale their numbers inexactly, but stay far nearer than a half to the whole sums.
    rough_packed::combine(&y[..COLUMNS], &words, &mut rough_sums);
    found.extend(rough_packed::dots(&words, y).into_iter().chain(rough_sums).map(f64::round));
}

fn of_bytes(y: &[f64], found: &mut Vec<f64>) {
    let x: [Vec<i8>; 3] = from_fn(|j| signed(j).take(small::PADDING).collect());
    let x = x.each_ref().map(Vec::as_slice);
    let vector = signed(3).take(small::PADDING);
    let mut products = [0.0; 3];
    whole::dots(&x, 2, &[&Vec::from_iter(vector)], &mut [&mut products]);
    found.extend(products.into_iter().chain([small::dot(x[0], y)]));
}

fn of_running_sums(x: &[&[f64]], found: &mut Vec<f64>) {
    let term = |(row, x): (u32, &&[f64])| {
        let [weight, gain, across, within] = from_fn(|k| x[running::LANES + k]);
        running::Summand { row, section: row / 5, run: row / 2, weight, gain, across, within }
    };
    let values = Vec::from_iter(x.iter().map(|x| from_fn(|l| x[l])));
    let terms = Vec::from_iter((0..).zip(x).map(term));
    found.extend(running::of_lanes(&terms, &values).as_flattened());
}
