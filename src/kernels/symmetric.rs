//! A symmetric matrix in half the memory, with rank-one updates at the speed of a matrix product.
//!
//! Updates are put off until there are enough to repay a reading of the matrix.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::outer::{Aligned, add_strip};
use super::{Column, add_scaled, combine, dots, lengthen, slices, slices_mut, zeros};
use crate::watch::checkpoint;

const WIDTH: usize = 32;
/// The most updates that wait. More read the matrix less often, and make each column dearer.
const DELAY: usize = 48;
/// A strip is multiplied this many rows at a time, which stay in the first-level cache.
const HEIGHT: usize = 96;
/// One column, gathered from all the strips, costs as much as this many in a reading of them.
const COLUMN_COST: usize = 24;

type Row = [f64; WIDTH];

#[derive(Clone, Default)]
pub(crate) struct Symmetric {
    len: usize,
    /// Each has [`WIDTH`] columns by rows, from the first of its diagonal block on. Zeros fill the last.
    strips: Vec<Column>,
    /// The terms weight·x·xᵀ that are still to be added.
    weights: Vec<f64>,
    vectors: Vec<Column>,
}

impl Symmetric {
    /// Each row gives its entries up to the diagonal.
    pub fn from_rows<R: AsRef<[f64]>>(rows: impl ExactSizeIterator<Item = R>) -> Self {
        let mut matrix = Self::default();
        matrix.extend(rows);
        matrix
    }

    fn padded_len(&self) -> usize {
        self.strips.len() * WIDTH
    }

    fn strips(&self) -> impl Iterator<Item = (usize, &[Row])> {
        (0..).step_by(WIDTH).zip(self.strips.iter().map(|strip| strip.as_chunks().0))
    }

    /// Row i of the strip that has column j, where i is not above that strip's diagonal block.
    fn row_mut(&mut self, i: usize, j: usize) -> &mut Row {
        &mut self.strips[j / WIDTH].as_chunks_mut().0[i - j / WIDTH * WIDTH]
    }

    /// Adds rows, of which each gives its entries up to the diagonal.
    pub fn extend<R: AsRef<[f64]>>(&mut self, rows: impl ExactSizeIterator<Item = R>) {
        let first = self.len;
        self.len += rows.len();
        let padded = self.len.next_multiple_of(WIDTH);
        self.strips.resize_with(padded / WIDTH, || zeros(0));
        for (start, strip) in (0..).step_by(WIDTH).zip(&mut self.strips) {
            lengthen(strip, (padded - start) * WIDTH);
        }
        self.vectors.iter_mut().for_each(|vector| vector.resize(padded, 0.0));
        (first..).zip(rows).for_each(|(i, row)| self.write_row(i, row.as_ref()));
    }

    /// Keeps some of the rows, and the same columns.
    pub fn retain(&mut self, keep: &[bool]) {
        self.flush();
        let kept: Vec<usize> = (0..self.len).filter(|&i| keep[i]).collect();
        let mut row = vec![0.0; self.padded_len()];
        let blocks = kept.len().div_ceil(WIDTH);
        // No row moves down, so each is read before it is overwritten.
        for (place, &i) in kept.iter().enumerate().filter(|(place, i)| place != *i) {
            self.read_row(i, &mut row);
            (0..=place).for_each(|j| row[j] = row[kept[j]]);
            self.write_row(place, &row);
        }
        self.len = kept.len();
        row.fill(0.0);
        (self.len..blocks * WIDTH).for_each(|i| self.write_row(i, &row));
        self.strips.truncate(blocks);
        (0..blocks).for_each(|k| self.strips[k].truncate((blocks - k) * WIDTH * WIDTH));
    }

    /// Takes the entries up to the diagonal.
    fn write_row(&mut self, i: usize, row: &[f64]) {
        for (start, part) in (0..).step_by(WIDTH).zip(row[..=i].chunks(WIDTH)) {
            self.row_mut(i, start)[..part.len()].copy_from_slice(part);
        }
        (i / WIDTH * WIDTH..i).for_each(|j| self.row_mut(j, i)[i % WIDTH] = row[j]);
    }

    /// Row i up to the diagonal, without the updates that wait.
    pub fn row(&self, i: usize) -> Column {
        let mut row = zeros((i + 1).next_multiple_of(WIDTH));
        self.read_row(i, &mut row);
        row.truncate(i + 1);
        row
    }

    /// The same, as far as its diagonal block goes.
    fn read_row(&self, i: usize, out: &mut [f64]) {
        for ((start, strip), out) in self.strips().take(i / WIDTH + 1).zip(out.as_chunks_mut().0) {
            *out = strip[i - start];
        }
    }

    pub fn diagonal(&self, j: usize) -> f64 {
        let waiting =
            self.weights.iter().zip(&self.vectors).map(|(weight, x)| weight * x[j] * x[j]);
        self.strips[j / WIDTH][j % WIDTH * (WIDTH + 1)] + waiting.sum::<f64>()
    }

    pub fn add_to_diagonal(&mut self, j: usize, value: f64) {
        self.row_mut(j, j)[j % WIDTH] += value;
    }

    /// Without the updates that wait.
    fn stored_column(&self, j: usize, out: &mut [f64]) {
        self.read_row(j, out);
        let below = self.strips[j / WIDTH].as_chunks::<WIDTH>().0;
        out[j / WIDTH * WIDTH..].iter_mut().zip(below).for_each(|(out, row)| *out = row[j % WIDTH]);
    }

    pub fn column(&self, j: usize) -> Column {
        let mut out = zeros(self.padded_len());
        self.stored_column(j, &mut out);
        let waiting = self.weights.iter().zip(&self.vectors);
        combine(waiting.map(|(weight, x)| (weight * x[j], &x[..])), &mut out);
        out.truncate(self.len);
        out
    }

    /// Zeros in `x` cost nothing if they are most of it.
    pub fn times(&self, x: &[f64]) -> Column {
        let used = Vec::from_iter((0..self.len).filter(|&j| x[j] != 0.0));
        let [mut out, mut scratch] = [self.padded_len(); 2].map(zeros);
        if used.len() * COLUMN_COST < self.len {
            for &j in &used {
                self.stored_column(j, &mut scratch);
                add_scaled(&mut out, x[j], &scratch);
            }
            let factor = |vector: &[f64]| used.iter().map(|&j| vector[j] * x[j]).sum::<f64>();
            let waiting = self.weights.iter().zip(&self.vectors);
            combine(
                waiting.map(|(weight, vector)| (weight * factor(vector), &vector[..])),
                &mut out,
            );
        } else {
            scratch[..self.len].copy_from_slice(x);
            for (start, strip) in self.strips() {
                let (x, out) = (&scratch[start..], &mut out[start..]);
                vectorised!(|simd| add_product(simd, strip, x, out));
            }
            self.add_waiting(x, &mut out);
        }
        out.truncate(self.len);
        out
    }

    fn add_waiting(&self, x: &[f64], out: &mut [f64]) {
        let mut factors = vec![0.0; self.weights.len()];
        dots(&slices(&self.vectors), &[x], &mut [&mut factors]);
        let weights = self.weights.iter().zip(factors).map(|(weight, factor)| weight * factor);
        combine(weights.zip(slices(&self.vectors)), out);
    }

    /// Its product with each of the vectors.
    pub fn times_each(&self, vectors: &[Column]) -> Vec<Column> {
        if vectors.len() <= 2 {
            return vectors.iter().map(|x| self.times(x)).collect();
        }
        let padded = self.padded_len();
        let mut all = vec![zeros(padded); vectors.len()];
        for (vectors, out) in vectors.chunks(WIDTH).zip(all.chunks_mut(WIDTH)) {
            // The rows below a diagonal block meet the vectors both ways, and once they lie side by side.
            let [mut across, mut sums] = [padded * WIDTH; 2].map(zeros::<f64>);
            let across = across.as_chunks_mut::<WIDTH>().0;
            let sums = sums.as_chunks_mut::<WIDTH>().0;
            let mut along = vec![zeros(padded); vectors.len()];
            for (l, x) in vectors.iter().enumerate() {
                along[l][..self.len].copy_from_slice(x);
                across.iter_mut().zip(&**x).for_each(|(row, &x)| row[l] = x);
            }
            for (start, strip) in self.strips() {
                checkpoint();
                for (top, rows) in (start..).step_by(HEIGHT).zip(strip.chunks(HEIGHT)) {
                    add_product_of(rows, &along, top, &mut slices_mut(out), start);
                    let skipped = if top == start { WIDTH } else { 0 };
                    let sums = &mut sums[top + skipped..top + rows.len()];
                    add_product_of(&across[start..][..WIDTH], &rows[skipped..], 0, sums, 0);
                }
            }
            for (l, (x, out)) in vectors.iter().zip(out).enumerate() {
                out.iter_mut().zip(&*sums).for_each(|(out, row)| *out += row[l]);
                self.add_waiting(x, out);
                out.truncate(self.len);
            }
        }
        all
    }

    /// Adds `weight`·x·xᵀ.
    pub fn add_rank_one(&mut self, weight: f64, mut x: Column) {
        x.resize(self.padded_len(), 0.0);
        self.weights.push(weight);
        self.vectors.push(x);
        if self.weights.len() == DELAY {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let weights = std::mem::take(&mut self.weights);
        let vectors = std::mem::take(&mut self.vectors);
        let mut weighted = vec![[0.0; DELAY]; self.padded_len()];
        for (i, row) in weighted.iter_mut().enumerate() {
            (0..vectors.len()).for_each(|l| row[l] = weights[l] * vectors[l][i]);
        }
        let mut part = Aligned([[0.0; WIDTH]; DELAY]);
        let part = &mut part.0[..vectors.len()];
        for (start, strip) in (0..).step_by(WIDTH).zip(&mut self.strips) {
            checkpoint();
            part.iter_mut()
                .zip(&vectors)
                .for_each(|(row, x)| row.copy_from_slice(&x[start..][..WIDTH]));
            add_product_of(part, &weighted[start..], 0, strip.as_chunks_mut::<WIDTH>().0, 0);
        }
    }
}

/// [`add_strip`], compiled for the instruction set in use.
fn add_product_of(
    strip: &[Row],
    weights: &[impl AsRef<[f64]>],
    top: usize,
    out: &mut [impl AsMut<[f64]>],
    start: usize,
) {
    vectorised!(|simd| add_strip(simd, strip, weights, top, out, start))
}

/// Adds the products of `x` with a strip and with its mirror image. Both start at its diagonal block.
#[inline(always)]
fn add_product<S: Simd>(simd: S, strip: &[Row], x: &[f64], out: &mut [f64]) {
    let count = WIDTH / S::F64_LANES;
    let x_head = S::as_simd_f64s(&x[..WIDTH]).0;
    let mut sums = [simd.splat_f64s(0.0); WIDTH];
    for (i, (row, (&x, out))) in strip.iter().zip(x.iter().zip(&mut *out)).enumerate() {
        let row = S::as_simd_f64s(row).0;
        let x = simd.splat_f64s(x);
        let mut total = simd.splat_f64s(0.0);
        for c in 0..count {
            sums[c] = simd.mul_add_e_f64s(row[c], x, sums[c]);
            total = simd.mul_add_e_f64s(row[c], x_head[c], total);
        }
        if i >= WIDTH {
            *out += simd.reduce_sum_f64s(total);
        }
    }
    for (out, &sum) in S::as_mut_simd_f64s(&mut out[..WIDTH]).0.iter_mut().zip(&sums[..count]) {
        *out = simd.add_f64s(*out, sum);
    }
}
