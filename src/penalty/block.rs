//! The same penalty on the length of a block. A block of one takes the scalar forms.

use std::iter::zip;

use super::Term;
use crate::kernels::length;

impl Term<'_> {
    /// The length of the part of the score that the penalty does not balance, over √r.
    #[inline(always)]
    pub fn violation(&self, beta: &[f64], score: &[f64]) -> f64 {
        match (beta, score) {
            (&[beta], &[score]) => self.kkt_residual(beta, score).abs(),
            _ => self.wide_violation(beta, score),
        }
    }

    fn wide_violation(&self, beta: &[f64], score: &[f64]) -> f64 {
        let square = match length(beta) {
            0.0 => (length(score) - self.level).max(0.0).powi(2),
            size => self.residuals(beta, score, size).map(|residual| residual * residual).sum(),
        };
        (square / beta.len() as f64).sqrt()
    }

    /// Whether it is neither zero nor on a bound, which only a block of one can be.
    #[inline]
    pub fn is_free_block(&self, beta: &[f64]) -> bool {
        beta.iter().any(|&value| self.is_free(value))
    }

    /// The unbalanced part of the score, for a nonzero block of this `size`.
    #[inline]
    pub fn residuals(&self, beta: &[f64], score: &[f64], size: f64) -> impl Iterator<Item = f64> {
        let slope = self.slope(size);
        zip(beta, score).map(move |(beta, score)| score - beta / size * slope)
    }

    /// The block step: it keeps the direction of z, and takes the coordinate step in its length.
    #[inline]
    pub fn descend_block(&self, beta: &mut [f64], score: &[f64], curvature: f64) {
        if let ([beta], &[score]) = (&mut *beta, score) {
            *beta = self.descend(*beta, score, curvature);
            return;
        }
        let size = length(beta);
        zip(&mut *beta, score).for_each(|(beta, score)| *beta = score + curvature * *beta);
        let reach = length(beta);
        let next = self.descend(size, reach - curvature * size, curvature);
        beta.iter_mut()
            .for_each(|z| *z = if next > 0.0 && reach > 0.0 { *z / reach * next } else { 0.0 });
    }
}
