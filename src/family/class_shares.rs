//! Each row's probabilities of the classes, side by side and in single precision.
//!
//! They give the Hessian in η to about seven digits of a row's weight, which is enough to guide a step.

use std::iter::zip;

use super::Outputs;
use crate::kernels::entries::LANES;
use crate::kernels::{Column, vectorised};

pub(crate) struct ClassShares {
    pub outputs: Outputs,
    /// Each table has a few classes, with a lane for each. Spare lanes are zero.
    pub tables: Vec<Column<f32>>,
    pub(super) weight: Vec<f32>,
}

impl ClassShares {
    /// Multiplies each row's values by its w·(diag(π) − π·π′). They are laid out as the shares are.
    /// Gives the total of each lane afterwards.
    pub fn couple(&self, values: &mut [Column<f32>]) -> Vec<[f32; LANES]> {
        let mut means = vec![0.0; self.weight.len()];
        for (shares, values) in zip(&self.tables, &*values) {
            let (shares, values) = (shares.as_chunks::<LANES>().0, values.as_chunks::<LANES>().0);
            vectorised!(|_| for (mean, (shares, values)) in zip(&mut means, zip(shares, values)) {
                *mean += row_product(shares, values);
            });
        }
        let weigh = |(shares, values): (&Column<f32>, &mut Column<f32>)| {
            let rows = zip(shares.as_chunks::<LANES>().0, values.as_chunks_mut::<LANES>().0);
            vectorised!(|_| {
                let mut totals = [0.0; LANES];
                for ((shares, values), (&mean, &weight)) in zip(rows, zip(&means, &self.weight)) {
                    let (shares, mut row) = (*shares, *values);
                    for l in 0..LANES {
                        row[l] = weight * shares[l] * (row[l] - mean);
                        totals[l] += row[l];
                    }
                    *values = row;
                }
                totals
            })
        };
        zip(&self.tables, values).map(weigh).collect()
    }

    /// Writes a multiple of the derivatives of each row's w·h in its classes' η. Gives the total of each
    /// lane, and the factor that makes them the derivatives themselves.
    pub fn curvature_slopes(&self, out: &mut [Column<f32>]) -> (Vec<[f32; LANES]>, f64) {
        zip(&mut *out, &self.tables).for_each(|(out, shares)| out.copy_from_slice(shares));
        (self.couple(out), -2.0 / self.outputs.width() as f64)
    }
}

/// The sum is taken by halves, as a vector unit takes it.
#[inline(always)]
fn row_product(a: &[f32; LANES], b: &[f32; LANES]) -> f32 {
    let mut halves = [0.0; LANES / 2];
    for l in 0..LANES / 2 {
        halves[l] = a[l] * b[l] + a[l + LANES / 2] * b[l + LANES / 2];
    }
    (halves[0] + halves[2]) + (halves[1] + halves[3])
}
