//! A batch's residuals as running sums of vectors of bytes, which genotypes multiply fastest.
//!
//! One residual differs so little from the last that a byte holds the difference. What is left over
//! counts as a deviation, so no feature passes on the strength of rounding.

use std::iter::zip;

use crate::kernels::{
    Column, ROUND, add_scaled, extremes, sum, vectorised, weighted_square, zeros,
};
use crate::tuning::MOST_DIGITS;

/// The largest size of a digit.
const LARGEST: f64 = 127.0;

#[derive(Default)]
pub(in crate::path) struct Digits {
    /// Of whole numbers.
    pub vectors: Vec<Column>,
    units: Vec<f64>,
    /// For each residual: how many of the vectors add up to it, their total, and the length of what is left.
    pub sums: Vec<(usize, f64, f64)>,
}

impl Digits {
    /// Each residual has the length that may be left, in the norm of `per_weight`. `None` if that would
    /// take too many digits, as it can with outliers or very uneven weights.
    pub fn new<'a>(
        residuals: impl Iterator<Item = (&'a [f64], f64)>,
        per_weight: &[f64],
    ) -> Option<Self> {
        let (mut this, mut total) = (Self::default(), 0.0);
        let (mut rest, mut last) = (zeros(per_weight.len()), &[][..]);
        for (residual, allowance) in residuals {
            add_scaled(&mut rest[..last.len()], -1.0, last);
            add_scaled(&mut rest, 1.0, residual);
            for count in 0.. {
                let left = weighted_square(&rest, per_weight).sqrt();
                if left <= allowance && !this.vectors.is_empty() {
                    this.sums.push((this.vectors.len(), total, left));
                    break;
                }
                let ((low, high), mut digits) = (extremes(&rest), zeros(rest.len()));
                let unit = Some(high.max(-low) / LARGEST).filter(|unit| unit.is_normal())?;
                vectorised!(|_| for (digit, rest) in zip(&mut *digits, &mut *rest) {
                    *digit = *rest * (1.0 / unit) + ROUND - ROUND;
                    *rest -= unit * *digit;
                });
                total += unit * sum(&digits);
                this.units.push(unit);
                this.vectors.push((count < MOST_DIGITS).then_some(digits)?);
            }
            last = residual;
        }
        Some(this)
    }

    /// From some columns' products with the vectors to those with the residuals.
    pub fn add_up(&self, products: &[&mut [f64]]) -> Vec<Vec<f64>> {
        let (mut running, mut done) = (vec![0.0; products[0].len()], 0);
        let next = |&(count, ..): &(usize, f64, f64)| {
            (done..count).for_each(|l| add_scaled(&mut running, self.units[l], products[l]));
            done = count;
            running.clone()
        };
        self.sums.iter().map(next).collect()
    }
}
