//! Logistic regression.

use std::sync::Arc;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::kernels::{Arithmetic, PLAIN, exp};
use crate::sample::Sample;

/// Its likelihood is that of the trials one by one, so proportions give what separate rows would.
#[derive(Clone, Copy)]
pub(super) struct Binomial;

impl Distribution for Binomial {
    const FACTS: Facts = Facts {
        name: "binomial",
        outcome: Outcome::TwoClasses,
        rule: (|y| (0.0..=1.0).contains(&y), "from 0 to 1 for the binomial family"),
        parameter: None,
        curvature: Curvature::Varying,
        dispersion: Dispersion::Fixed,
        robustness: Robustness::OnRequest,
        extra_parameters: 0,
        separation: Separation::AtZeroAndOne,
        held_out_bound: HeldOutBound::Probability,
        is_collapsible: false,
        coefficients: "log odds ratios",
        ratio: Some("odds ratio"),
    };

    fn deficiency(self, y: &[f64]) -> Option<String> {
        let only = |class: f64| y.iter().all(|&y| y == class);
        (only(0.0) || only(1.0))
            .then(|| "holds one class, and the binomial family needs both".into())
    }

    fn is_event(self, y: f64) -> bool {
        y > 0.5
    }

    fn are_means(self, sample: &Sample) -> bool {
        sample.y.iter().any(|&y| y != 0.0 && y != 1.0)
    }

    fn eta_unit(self) -> Option<f64> {
        None
    }

    fn link(self, mean: f64) -> f64 {
        (mean.max(f64::MIN_POSITIVE) / (1.0 - mean).max(f64::EPSILON)).ln()
    }

    fn mean(self, eta: f64) -> f64 {
        -self.row(PLAIN, 0.0, eta, self.power(PLAIN, eta)).residual
    }

    /// The odds against the likelier class. The floor keeps later products clear of subnormal numbers,
    /// which are very slow.
    #[inline(always)]
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64 {
        exp(simd, (-eta.abs()).max(-200.0))
    }

    /// Works from the smaller of π and 1 − π, which keeps its precision in both tails.
    #[inline(always)]
    fn row(self, _: impl Arithmetic, y: f64, eta: f64, odds: f64) -> Row {
        let larger = 1.0 / (1.0 + odds);
        let smaller = odds * larger;
        let (nearest, pull) = if eta >= 0.0 { (1.0, smaller) } else { (0.0, -smaller) };
        Row {
            loss: (nearest - y) * eta,
            odds: Some(odds),
            residual: (y - nearest) + pull,
            curvature: smaller * larger,
        }
    }

    fn second_derivative(self, _: impl Arithmetic, _: f64, _: f64) -> Option<f64> {
        None
    }

    /// The derivative of ln h is 1 − 2π, which lies between −1 and 1.
    fn curvature_floor(self, low: f64, high: f64) -> f64 {
        low.min(-high).exp()
    }

    fn least_loss(self, y: f64) -> f64 {
        if y == 0.0 || y == 1.0 { 0.0 } else { -y * y.ln() - (1.0 - y) * (-y).ln_1p() }
    }

    #[inline(always)]
    fn curvature_slope(self, simd: impl Arithmetic, _: f64, eta: f64) -> f64 {
        let row = self.row(simd, 0.5, eta, self.power(simd, eta));
        2.0 * row.residual * row.curvature
    }

    fn loss_scale(self, _: f64) -> f64 {
        1.0
    }

    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood {
        let best = outcomes.mean_of(|y| -self.least_loss(y));
        Arc::new(move |loss| best - loss)
    }
}
