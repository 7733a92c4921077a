//! What an ordinal model says of rows, given their η.

use std::iter::zip;

use crate::kernels::{Arithmetic, PLAIN, exp, ln_1p_unit, vectorised};

/// The log of the chance of a class that a model has never seen. It is finite, so that sums with it are.
const LEAST_LOG_CHANCE: f64 = -700.0;

/// One model's. Any classes beyond those that they part have no chance.
#[derive(Clone, Copy)]
pub(crate) struct Thresholds<'a>(pub &'a [f64]);

/// ln(1 + eˣ)
#[inline(always)]
fn softplus(simd: impl Arithmetic, x: f64) -> f64 {
    x.max(0.0) + ln_1p_unit(simd, exp(simd, -x.abs()))
}

impl Thresholds<'_> {
    /// Those below and above a class.
    fn around(self, class: usize) -> (f64, f64) {
        let at = |k: usize| self.0.get(k).copied().unwrap_or(f64::INFINITY);
        (class.checked_sub(1).map_or(f64::NEG_INFINITY, at), at(class))
    }

    /// For each η, the log of the chance of each of `count` classes.
    pub fn log_chances(self, link: &[f64], count: usize) -> Vec<f64> {
        let (mut all, mut logs) = (vec![0.0; link.len() * count], vec![0.0; link.len()]);
        for class in 0..count {
            self.write_log_chances(class, link, &mut logs);
            zip(all.chunks_mut(count), &logs).for_each(|(row, &log)| row[class] = log);
        }
        all
    }

    fn write_log_chances(self, class: usize, link: &[f64], out: &mut [f64]) {
        let (lower, upper) = self.around(class);
        if lower >= upper {
            return out.fill(LEAST_LOG_CHANCE);
        }
        let of_gap = (-(lower - upper).exp_m1()).ln();
        vectorised!(|simd| for (out, eta) in zip(out, link) {
            let log = of_gap - softplus(simd, eta - upper) - softplus(simd, lower - eta);
            *out = if log < LEAST_LOG_CHANCE { LEAST_LOG_CHANCE } else { log };
        });
    }

    /// A row's chance of a lower class than its own, less that of a higher one; and its deviance.
    pub fn residual_and_deviance(self, class: usize, eta: f64) -> (f64, f64) {
        let ((lower, upper), mut log) = (self.around(class), [0.0]);
        self.write_log_chances(class, &[eta], &mut log);
        let logistic = |x: f64| (-softplus(PLAIN, -x)).exp();
        (logistic(lower - eta) - logistic(eta - upper), -2.0 * log[0])
    }
}
