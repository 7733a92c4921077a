//! Log-linear regression for amounts that may be zero, whose variance is in proportion to a power q of their
//! mean. An amount is a Poisson number of gamma parts, as a year's insurance claims are.

mod density;

use std::sync::Arc;

use super::facts::{
    Curvature, Dispersion, Facts, HeldOutBound, Outcome, Parameter, Robustness, Separation, Unset,
};
use super::poisson::Poisson;
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::kernels::{Arithmetic, PLAIN, exp, ln};
use crate::sample::Sample;
use density::Profile;

/// The logs of μ's powers are held within this, so that their products are neither infinite nor subnormal.
const LARGEST_LOG: f64 = 340.0;

#[derive(Clone, Copy)]
pub(super) struct Tweedie {
    /// q − 1 and 2 − q
    falling: f64,
    rising: f64,
}

impl Tweedie {
    pub fn new(power: f64) -> Self {
        Self { falling: power - 1.0, rising: 2.0 - power }
    }

    /// y·μ^(1 − q)
    #[inline(always)]
    fn observed(self, simd: impl Arithmetic, y: f64, eta: f64) -> f64 {
        y * exp(simd, (-self.falling * eta).clamp(-LARGEST_LOG, LARGEST_LOG))
    }
}

impl Distribution for Tweedie {
    const FACTS: Facts = Facts {
        name: "tweedie",
        outcome: Outcome::Number,
        rule: (
            |y| y == 0.0 || (1e-100..1e100).contains(&y),
            "0, or from 1e-100 to 1e100, for the tweedie family",
        ),
        parameter: Some(Parameter {
            name: "power",
            // Nearer to either end, the two terms of the loss cancel.
            rule: (
                |power| (1.001..=1.999).contains(&power),
                "between 1 and 2, by at least 0.001 (1 is the poisson family, and 2 is gamma)",
            ),
            unset: Unset::Is(1.5),
        }),
        curvature: Curvature::Varying,
        dispersion: Dispersion::Free,
        robustness: Robustness::OnRequest,
        extra_parameters: 1,
        separation: Separation::AtZero,
        held_out_bound: HeldOutBound::Count,
        is_collapsible: true,
        coefficients: "log ratios of the mean of y",
        ratio: Some("mean ratio"),
    };

    fn deficiency(self, y: &[f64]) -> Option<String> {
        let lack = "is all zeros, and the tweedie family needs a positive amount";
        y.iter().all(|&y| y == 0.0).then(|| lack.into())
    }

    fn is_event(self, y: f64) -> bool {
        y > 0.0
    }

    fn are_means(self, _: &Sample) -> bool {
        false
    }

    fn eta_unit(self) -> Option<f64> {
        None
    }

    fn link(self, mean: f64) -> f64 {
        Poisson.link(mean)
    }

    fn mean(self, eta: f64) -> f64 {
        Poisson.mean(eta)
    }

    /// μ^(2 − q)
    #[inline(always)]
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64 {
        exp(simd, (self.rising * eta).clamp(-LARGEST_LOG, LARGEST_LOG))
    }

    #[inline(always)]
    fn row(self, simd: impl Arithmetic, y: f64, eta: f64, expected: f64) -> Row {
        let observed = self.observed(simd, y, eta);
        Row {
            loss: observed * (1.0 / self.falling) + expected * (1.0 / self.rising),
            odds: None,
            residual: observed - expected,
            curvature: expected,
        }
    }

    #[inline(always)]
    fn second_derivative(self, simd: impl Arithmetic, y: f64, eta: f64) -> Option<f64> {
        Some(self.falling * self.observed(simd, y, eta) + self.rising * self.power(simd, eta))
    }

    #[inline(always)]
    fn curvature_slope(self, simd: impl Arithmetic, _: f64, eta: f64) -> f64 {
        self.rising * self.power(simd, eta)
    }

    fn curvature_floor(self, low: f64, high: f64) -> f64 {
        (self.rising * low).min(-self.falling * high).exp()
    }

    fn least_loss(self, y: f64) -> f64 {
        if y > 0.0 { self.power(PLAIN, ln(PLAIN, y)) / (self.falling * self.rising) } else { 0.0 }
    }

    fn loss_scale(self, y: f64) -> f64 {
        8.0 * self.least_loss(y)
    }

    /// With the dispersion at its likeliest.
    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood {
        let profile = Profile::new(self, outcomes);
        Arc::new(move |loss| profile.greatest(loss))
    }
}
