//! Log-linear regression for positive amounts, whose standard deviation is in proportion to their mean.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::kernels::{Arithmetic, exp};
use crate::sample::Sample;

/// Beyond this shape, Stirling's series keeps more digits than a difference of ln Γ does.
const LARGE_SHAPE: f64 = 1e5;

#[derive(Clone, Copy)]
pub(super) struct Gamma;

/// y/μ. The limits keep it finite at a trial step that goes far out, and clear of subnormal numbers.
#[inline(always)]
fn ratio(y: f64, inverse_mean: f64) -> f64 {
    (y * inverse_mean).clamp(1e-200, 1e200)
}

impl Distribution for Gamma {
    const FACTS: Facts = Facts {
        name: "gamma",
        outcome: Outcome::Number,
        rule: (
            |y| (1e-280..1e280).contains(&y),
            "above 0, from 1e-280 to 1e280, for the gamma family. The tweedie family takes zeros too",
        ),
        parameter: None,
        curvature: Curvature::Constant,
        dispersion: Dispersion::Free,
        robustness: Robustness::OnRequest,
        extra_parameters: 1,
        separation: Separation::Impossible,
        held_out_bound: HeldOutBound::Amount,
        is_collapsible: true,
        coefficients: "log ratios of the mean of y",
        ratio: Some("mean ratio"),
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
        mean.ln()
    }

    fn mean(self, eta: f64) -> f64 {
        eta.exp()
    }

    /// 1/μ
    #[inline(always)]
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64 {
        exp(simd, -eta)
    }

    #[inline(always)]
    fn row(self, _: impl Arithmetic, y: f64, eta: f64, inverse_mean: f64) -> Row {
        let ratio = ratio(y, inverse_mean);
        Row { loss: ratio + eta, odds: None, residual: ratio - 1.0, curvature: 1.0 }
    }

    #[inline(always)]
    fn second_derivative(self, simd: impl Arithmetic, y: f64, eta: f64) -> Option<f64> {
        Some(ratio(y, self.power(simd, eta)))
    }

    fn curvature_slope(self, _: impl Arithmetic, _: f64, _: f64) -> f64 {
        0.0
    }

    fn curvature_floor(self, _: f64, high: f64) -> f64 {
        (-high).exp()
    }

    fn least_loss(self, y: f64) -> f64 {
        1.0 + y.ln()
    }

    fn loss_scale(self, y: f64) -> f64 {
        4.0 * (1.0 + y.ln().abs())
    }

    /// With the dispersion at the mean deviance, as in R's `glm`. The shape is one over that.
    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood {
        let of_outcomes = outcomes.mean_of(|y| -y.ln());
        Arc::new(move |loss| {
            let shape = 0.5 / loss;
            let of_shape = if shape > LARGE_SHAPE {
                (shape / TAU).ln() / 2.0 - 1.0 / (12.0 * shape)
            } else {
                shape * (shape.ln() - 1.0) - libm::lgamma(shape)
            };
            of_outcomes + of_shape - 0.5
        })
    }
}
