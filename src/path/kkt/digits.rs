//! A batch's residuals as running sums of vectors of bytes, which genotypes multiply fastest.
//!
//! One residual differs so little from the last that a byte holds the difference. What is left over
//! counts as a deviation, so no feature passes on the strength of rounding.

use std::iter::zip;

use crate::kernels::{
    Column, ROUND, add_scaled, extremes, sum, vectorised, weighted_square, zeros,
};

/// The largest size of a digit.
const LARGEST: f64 = 127.0;
/// A residual that needs more digits than this is scanned in single precision, which is then no slower.
const MOST_DIGITS: usize = 4;

/// A residual as a running sum of the vectors.
pub(in crate::path) struct Rounded {
    /// How many of the vectors add up to it.
    count: usize,
    /// The sum of its entries.
    pub total: f64,
    /// The length of what rounding has left out.
    pub left: f64,
}

#[derive(Default)]
pub(in crate::path) struct Digits {
    /// Of whole numbers.
    pub vectors: Vec<Column>,
    units: Vec<f64>,
    /// One for each residual.
    pub rounded: Vec<Rounded>,
}

impl Digits {
    /// Each residual has the length that may be left, in the norm of `per_weight`. `None` if that would
    /// take too many digits, as it can with outliers or very uneven weights.
    pub fn new<'a>(
        residuals: impl Iterator<Item = (&'a [f64], f64)>,
        per_weight: &[f64],
    ) -> Option<Self> {
        let mut all = Self::default();
        let mut total = 0.0;
        let mut rest = zeros(per_weight.len());
        let mut last: &[f64] = &[];
        for (residual, allowance) in residuals {
            add_scaled(&mut rest[..last.len()], -1.0, last);
            add_scaled(&mut rest, 1.0, residual);
            for taken in 0.. {
                let left = weighted_square(&rest, per_weight).sqrt();
                if left <= allowance && !all.vectors.is_empty() {
                    all.rounded.push(Rounded { count: all.vectors.len(), total, left });
                    break;
                }
                let (low, high) = extremes(&rest);
                let unit = high.max(-low) / LARGEST;
                if taken == MOST_DIGITS || !unit.is_normal() {
                    return None;
                }
                let mut digits = zeros(rest.len());
                vectorised!(|_| for (digit, rest) in zip(&mut *digits, &mut *rest) {
                    *digit = *rest * (1.0 / unit) + ROUND - ROUND;
                    *rest -= unit * *digit;
                });
                total += unit * sum(&digits);
                all.units.push(unit);
                all.vectors.push(digits);
            }
            last = residual;
        }
        Some(all)
    }

    /// From some columns' products with the vectors to those with the residuals.
    pub fn add_up(&self, products: &[&mut [f64]]) -> Vec<Vec<f64>> {
        let mut running = vec![0.0; products[0].len()];
        let mut done = 0;
        let next = |&Rounded { count, .. }: &Rounded| {
            (done..count).for_each(|l| add_scaled(&mut running, self.units[l], products[l]));
            done = count;
            running.clone()
        };
        self.rounded.iter().map(next).collect()
    }
}
