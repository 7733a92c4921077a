//! Linear regression.

use std::sync::Arc;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::error::FINITE;
use crate::kernels::Arithmetic;
use crate::sample::Sample;

#[derive(Clone, Copy)]
pub(super) struct Gaussian;

impl Distribution for Gaussian {
    const FACTS: Facts = Facts {
        name: "gaussian",
        outcome: Outcome::Numbers,
        rule: FINITE,
        parameter: None,
        curvature: Curvature::Quadratic,
        dispersion: Dispersion::Free,
        robustness: Robustness::OnRequest,
        extra_parameters: 1,
        separation: Separation::Impossible,
        held_out_bound: HeldOutBound::Unneeded,
        is_collapsible: true,
        coefficients: "changes in the mean of y",
        ratio: None,
    };

    fn deficiency(self, _: &[f64]) -> Option<String> {
        None
    }

    fn is_event(self, _: f64) -> bool {
        false
    }

    fn are_means(self, _: &Sample) -> bool {
        false
    }

    fn eta_unit(self) -> Option<f64> {
        None
    }

    fn link(self, mean: f64) -> f64 {
        mean
    }

    fn mean(self, eta: f64) -> f64 {
        eta
    }

    #[inline(always)]
    fn power(self, _: impl Arithmetic, _: f64) -> f64 {
        0.0
    }

    #[inline(always)]
    fn row(self, _: impl Arithmetic, y: f64, eta: f64, _: f64) -> Row {
        let residual = y - eta;
        Row { loss: residual * residual / 2.0, odds: None, residual, curvature: 1.0 }
    }

    fn second_derivative(self, _: impl Arithmetic, _: f64, _: f64) -> Option<f64> {
        None
    }

    fn curvature_slope(self, _: impl Arithmetic, _: f64, _: f64) -> f64 {
        0.0
    }

    fn curvature_floor(self, _: f64, _: f64) -> f64 {
        1.0
    }

    fn least_loss(self, _: f64) -> f64 {
        0.0
    }

    fn loss_scale(self, _: f64) -> f64 {
        1.0
    }

    /// With σ² at its estimate, twice the loss.
    fn log_likelihood(self, _: Outcomes) -> LogLikelihood {
        Arc::new(|loss| -((std::f64::consts::TAU * 2.0 * loss).ln() + 1.0) / 2.0)
    }
}
