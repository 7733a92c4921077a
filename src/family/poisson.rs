//! Log-linear regression for counts.

use super::rowwise::{Distribution, Row};
use crate::error::Rule;
use crate::kernels::exp;

pub(super) struct Poisson;

impl Distribution for Poisson {
    const OUTCOME: Rule =
        (|y| y.is_finite() && y >= 0.0, "finite and at least 0 for the poisson family");

    fn deficiency(y: &[f64]) -> Option<String> {
        let is_empty = y.iter().all(|&y| y == 0.0);
        is_empty.then(|| "is all zeros, and the poisson family needs a positive count".into())
    }

    fn is_event(y: f64) -> bool {
        y > 0.0
    }

    fn link(mean: f64) -> f64 {
        mean.max(f64::MIN_POSITIVE).ln()
    }

    #[inline(always)]
    fn row(y: f64, eta: f64) -> Row {
        // The floor keeps later products clear of subnormal numbers, which are very slow.
        let mean = exp(eta.max(-400.0));
        Row { loss: mean - y * eta, residual: y - mean, curvature: mean }
    }

    fn least_loss(y: f64) -> f64 {
        if y > 0.0 { y - y * y.ln() } else { 0.0 }
    }

    fn constant_loss(y: f64) -> f64 {
        libm::lgamma(y + 1.0)
    }

    fn loss_scale(y: f64) -> f64 {
        4.0 * (y + Self::least_loss(y).abs())
    }

    #[inline(always)]
    fn curvature_slope(_: f64, eta: f64) -> f64 {
        Self::row(0.0, eta).curvature
    }
}
