//! Linear regression.

use super::rowwise::{Distribution, Row};
use crate::error::{FINITE, Rule};

pub(super) struct Gaussian;

impl Distribution for Gaussian {
    const OUTCOME: Rule = FINITE;
    const QUADRATIC: bool = true;
    /// σ
    const EXTRA_PARAMETERS: usize = 1;

    fn deficiency(_: &[f64]) -> Option<String> {
        None
    }

    fn link(mean: f64) -> f64 {
        mean
    }

    #[inline(always)]
    fn row(y: f64, eta: f64) -> Row {
        let residual = y - eta;
        Row { loss: residual * residual / 2.0, residual, curvature: 1.0 }
    }

    fn least_loss(_: f64) -> f64 {
        0.0
    }

    fn curvature_slope(_: f64, _: f64) -> f64 {
        0.0
    }

    /// With σ² at its estimate, twice the loss.
    fn log_likelihood(loss: f64, _: f64) -> f64 {
        -((std::f64::consts::TAU * 2.0 * loss).ln() + 1.0) / 2.0
    }
}
