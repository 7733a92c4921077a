//! Products with the entries of a sparse column.
//!
//! Several vectors are best kept side by side, as a *table* with a few *lanes* in each row. An entry
//! then meets them all in one cache line and one vector instruction.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::iter::zip;
use std::ops::{Add, Mul};

use super::{Real, zeros};

/// Entries are taken this many at a time, each into a sum of its own, so that additions need not wait.
pub(crate) const STRIDE: usize = 4;
/// A table has this many lanes. Eight doubles fill a cache line.
pub(crate) const LANES: usize = 8;

/// A number in a table.
pub(crate) trait Lane: Real + Add<Output = Self> + Mul<Output = Self> {}

impl Lane for f32 {}
impl Lane for f64 {}

/// Some rows, of which any may come more than once, and a value for each.
#[derive(Clone, Copy)]
pub(crate) struct Entries<'a> {
    pub rows: &'a [u32],
    pub values: &'a [f64],
}

impl Entries<'_> {
    /// Calls `visit` with each entry's place within its stride, its row and its value.
    #[inline(always)]
    fn for_each(self, mut visit: impl FnMut(usize, usize, f64)) {
        let (rows, more_rows) = self.rows.as_chunks::<STRIDE>();
        let (values, more_values) = self.values[..self.rows.len()].as_chunks::<STRIDE>();
        for (rows, values) in zip(rows, values) {
            for place in 0..STRIDE {
                visit(place, rows[place] as usize, values[place]);
            }
        }
        for (&row, &value) in zip(more_rows, more_values) {
            visit(0, row as usize, value);
        }
    }

    /// Σ `term`(row, value)
    #[inline(always)]
    pub fn sum(self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let mut sums = [0.0; STRIDE];
        self.for_each(
            #[inline(always)]
            |place, i, x| sums[place] += term(i, x),
        );
        total(sums)
    }

    #[inline(always)]
    pub fn dot(self, vector: &[f64]) -> f64 {
        self.sum(|i, x| x * vector[i])
    }

    /// Σ a·x, Σ b·x and Σ b·x².
    #[inline(always)]
    pub fn moments(self, a: &[f64], b: &[f64]) -> [f64; 3] {
        let (mut sums, b) = ([[0.0; STRIDE]; 3], &b[..a.len()]);
        self.for_each(
            #[inline(always)]
            |place, i, x| {
                sums[0][place] += a[i] * x;
                sums[1][place] += b[i] * x;
                sums[2][place] += b[i] * x * x;
            },
        );
        sums.map(total)
    }

    /// out += `factor` · x
    #[inline(always)]
    pub fn add(self, factor: f64, out: &mut [f64]) {
        self.for_each(
            #[inline(always)]
            |_, i, x| out[i] += factor * x,
        );
    }

    /// out += `factor` · `weight` · x
    #[inline(always)]
    pub fn add_weighted(self, factor: f64, weight: &[f64], out: &mut [f64]) {
        let weight = &weight[..out.len()];
        self.for_each(
            #[inline(always)]
            |_, i, x| out[i] += factor * x * weight[i],
        );
    }

    /// Adds x times its own factor to each lane of a table.
    #[inline(always)]
    pub fn add_to_lanes<R: Lane>(self, factors: [R; LANES], table: &mut [[R; LANES]]) {
        self.for_each(
            #[inline(always)]
            |_, i, x| table[i] = plus_multiple(table[i], R::from_f64(x), factors),
        );
    }

    /// The product of `map`(x) with each lane of a table.
    #[inline(always)]
    pub fn dot_lanes<R: Lane>(self, table: &[[R; LANES]], map: impl Fn(f64) -> f64) -> [R; LANES] {
        let mut sums = [[R::default(); LANES]; 2];
        self.for_each(
            #[inline(always)]
            |place, i, x| {
                sums[place % 2] = plus_multiple(sums[place % 2], R::from_f64(map(x)), table[i]);
            },
        );
        plus_multiple(sums[0], R::from_f64(1.0), sums[1])
    }
}

#[inline(always)]
fn total(sums: [f64; STRIDE]) -> f64 {
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// `start` + `factor` · `row`
#[inline(always)]
pub(crate) fn plus_multiple<R: Lane>(
    mut start: [R; LANES],
    factor: R,
    row: [R; LANES],
) -> [R; LANES] {
    for l in 0..LANES {
        start[l] += factor * row[l];
    }
    start
}

/// A table is filled or emptied this many rows at a time, which stay in the first-level cache.
const TURNED_ROWS: usize = 128;

/// Copies each of the vectors to a lane of a table.
pub(crate) fn fill_lanes<const WIDTH: usize>(vectors: &[&[f64]], table: &mut [[f64; WIDTH]]) {
    for (top, rows) in (0..).step_by(TURNED_ROWS).zip(table.chunks_mut(TURNED_ROWS)) {
        for (l, vector) in (0..WIDTH).zip(vectors) {
            zip(&mut *rows, &vector[top..]).for_each(|(row, &value)| row[l] = value);
        }
    }
}

/// With fewer vectors than this, a table would be mostly empty.
const LEAST_TABLED: usize = 3;

/// Whether these columns' products with the vectors are quicker by a table. Filling one costs about
/// as much as a product with an entry in every row.
pub(crate) fn repay_table<'a>(
    columns: impl Iterator<Item = Entries<'a>>,
    vectors: &[&[f64]],
) -> bool {
    vectors.len() >= LEAST_TABLED
        && columns.map(|column| column.rows.len()).sum::<usize>() > 2 * vectors[0].len()
}

/// Calls `receive` with the place of each column, the number of a first vector, and the column's
/// products with that vector and the next few. Lanes beyond the last vector are zero.
pub(crate) fn dots_with_each<'a>(
    columns: impl Iterator<Item = Entries<'a>> + Clone,
    vectors: &[&[f64]],
    mut receive: impl FnMut(usize, usize, [f64; LANES]),
) {
    for (first, vectors) in (0..).step_by(LANES).zip(vectors.chunks(LANES)) {
        let mut table = zeros::<f64>(vectors[0].len() * LANES);
        let table = table.as_chunks_mut::<LANES>().0;
        fill_lanes(vectors, table);
        vectorised!(|_| for (place, column) in columns.clone().enumerate() {
            receive(place, first, column.dot_lanes(table, |x| x));
        });
    }
}

/// Writes a sum of the columns to each of `out`. Each column comes with its weight in each sum, and
/// each sum has a constant to start from.
pub(crate) fn combine_into_each<'a>(
    terms: impl Iterator<Item = (&'a [f64], Entries<'a>)> + Clone,
    constants: &[f64],
    out: &mut [&mut [f64]],
) {
    for (first, out) in (0..).step_by(LANES).zip(out.chunks_mut(LANES)) {
        let mut table = zeros::<f64>(out[0].len() * LANES);
        let table = table.as_chunks_mut::<LANES>().0;
        vectorised!(|_| for (weights, column) in terms.clone() {
            let factors = padded(&weights[first..]);
            if factors != [0.0; LANES] {
                column.add_to_lanes(factors, table);
            }
        });
        for (top, rows) in (0..).step_by(TURNED_ROWS).zip(table.chunks(TURNED_ROWS)) {
            for (l, (out, constant)) in (0..LANES).zip(zip(&mut *out, &constants[first..])) {
                zip(&mut out[top..], rows).for_each(|(out, row)| *out = row[l] + constant);
            }
        }
    }
}

/// As many of the values as fit in a row of a table, and then zeros.
#[inline(always)]
pub(crate) fn padded<R: Lane>(values: &[f64]) -> [R; LANES] {
    let mut row = [R::default(); LANES];
    for l in 0..LANES {
        row[l] = R::from_f64(values.get(l).copied().unwrap_or(0.0));
    }
    row
}
