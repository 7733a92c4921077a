//! Half of a symmetric matrix in single precision, whose products read a quarter of the memory.

// Rows are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::{Column, zeros};

/// Rows are padded with zeros to a multiple of this, and taken this many at a time.
const PAD: usize = 16;
const GROUP: usize = 4;
/// Smaller numbers become zero, since subnormal ones are very slow.
const LEAST: f64 = 1e-15;

/// Its entries should be of order 1.
#[derive(Default)]
pub(crate) struct SingleSymmetric {
    /// Each as far as the diagonal, of which it has half.
    rows: Vec<Column<f32>>,
}

fn narrow(values: &[f64], gain: f64, out: &mut [f32]) {
    vectorised!(|_| for (out, x) in out.iter_mut().zip(values) {
        *out = if (gain * x).abs() > LEAST { (gain * x) as f32 } else { 0.0 };
    });
}

impl SingleSymmetric {
    /// Takes in the rows that it lacks.
    pub fn extend(&mut self, columns: &[Column]) {
        for (j, column) in columns.iter().enumerate().skip(self.rows.len()) {
            let mut row = zeros((j + 1).next_multiple_of(PAD));
            narrow(&column[..=j], 1.0, &mut row);
            row[j] /= 2.0;
            self.rows.push(row);
        }
    }

    /// The product with a vector that is zero outside these `rows`, which are in order. Only their
    /// entries of it are right.
    pub fn times(&self, x: &[f64], rows: &[usize]) -> Vec<f64> {
        let unit = x.iter().fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most));
        let [mut single, mut out] = [x.len().next_multiple_of(PAD); 2].map(zeros::<f32>);
        narrow(x, 1.0 / unit, &mut single);
        let same_length = rows.chunk_by(|a, b| a / PAD == b / PAD);
        vectorised!(|simd| for group in same_length.clone().flat_map(|run| run.chunks(GROUP)) {
            self.add_group(simd, group, &single, &mut out);
        });
        out[..x.len()].iter().map(|&sum| unit * f64::from(sum)).collect()
    }

    /// Adds the products of some rows of one length, and of their mirror images.
    #[inline(always)]
    fn add_group<S: Simd>(&self, simd: S, group: &[usize], x: &[f32], out: &mut [f32]) {
        let len = self.rows[group[0]].len();
        let vectors = S::as_simd_f32s(&x[..len]).0;
        let (mut rows, mut factors) = ([vectors; GROUP], [simd.splat_f32s(0.0); GROUP]);
        for (c, &j) in group.iter().enumerate() {
            (rows[c], factors[c]) = (S::as_simd_f32s(&self.rows[j]).0, simd.splat_f32s(x[j]));
        }
        let mut sums = [simd.splat_f32s(0.0); GROUP];
        let mirrored = &mut S::as_mut_simd_f32s(&mut out[..len]).0[..vectors.len()];
        for c in 0..GROUP {
            rows[c] = &rows[c][..vectors.len()];
        }
        for i in 0..vectors.len() {
            let mut total = mirrored[i];
            for c in 0..GROUP {
                sums[c] = simd.mul_add_e_f32s(rows[c][i], vectors[i], sums[c]);
                total = simd.mul_add_e_f32s(rows[c][i], factors[c], total);
            }
            mirrored[i] = total;
        }
        for (&j, &sum) in group.iter().zip(&sums) {
            out[j] += simd.reduce_sum_f32s(sum);
        }
    }
}
