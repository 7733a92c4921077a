//! Log-linear regression for counts.

use std::sync::Arc;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::is_whole;
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::kernels::{Arithmetic, PLAIN, exp};
use crate::sample::Sample;

#[derive(Clone, Copy)]
pub(super) struct Poisson;

impl Distribution for Poisson {
    const FACTS: Facts = Facts {
        name: "poisson",
        outcome: Outcome::Number,
        rule: (|y| y.is_finite() && y >= 0.0, "finite and at least 0 for the poisson family"),
        parameter: None,
        curvature: Curvature::Varying,
        dispersion: Dispersion::AtLeastOne,
        robustness: Robustness::OnRequest,
        extra_parameters: 0,
        separation: Separation::AtZero,
        held_out_bound: HeldOutBound::Count,
        is_collapsible: true,
        coefficients: "log rate ratios",
        ratio: Some("rate ratio"),
    };

    fn deficiency(self, y: &[f64]) -> Option<String> {
        let is_empty = y.iter().all(|&y| y == 0.0);
        is_empty.then(|| "is all zeros, and the poisson family needs a positive count".into())
    }

    fn is_event(self, y: f64) -> bool {
        y > 0.0
    }

    /// Rates, which are no whole numbers until they are multiplied by their exposures.
    fn are_means(self, sample: &Sample) -> bool {
        let mut counts = sample.y.iter().zip(&sample.weight).map(|(y, w)| y * w * sample.total);
        !sample.y.iter().all(|&y| is_whole(y)) && counts.all(is_whole)
    }

    fn eta_unit(self) -> Option<f64> {
        None
    }

    fn link(self, mean: f64) -> f64 {
        mean.max(f64::MIN_POSITIVE).ln()
    }

    fn mean(self, eta: f64) -> f64 {
        self.power(PLAIN, eta)
    }

    /// The mean. The floor keeps later products clear of subnormal numbers, which are very slow.
    #[inline(always)]
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64 {
        exp(simd, eta.max(-400.0))
    }

    #[inline(always)]
    fn row(self, _: impl Arithmetic, y: f64, eta: f64, mean: f64) -> Row {
        Row { loss: mean - y * eta, odds: None, residual: y - mean, curvature: mean }
    }

    fn second_derivative(self, _: impl Arithmetic, _: f64, _: f64) -> Option<f64> {
        None
    }

    fn curvature_floor(self, low: f64, _: f64) -> f64 {
        low.exp()
    }

    fn least_loss(self, y: f64) -> f64 {
        if y > 0.0 { y - y * y.ln() } else { 0.0 }
    }

    fn loss_scale(self, y: f64) -> f64 {
        4.0 * (y + self.least_loss(y).abs())
    }

    #[inline(always)]
    fn curvature_slope(self, simd: impl Arithmetic, _: f64, eta: f64) -> f64 {
        self.power(simd, eta)
    }

    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood {
        let best = outcomes.mean_of(|y| -self.least_loss(y) - libm::lgamma(y + 1.0));
        Arc::new(move |loss| best - loss)
    }
}
