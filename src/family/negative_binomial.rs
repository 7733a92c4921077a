//! Log-linear regression for counts whose variance is μ + μ²/θ.
//!
//! With z = η − ln θ, a row's loss is y·ln(1 + e⁻ᶻ) + θ·ln(1 + eᶻ). No term of that cancels another.

use std::iter::zip;
use std::sync::Arc;

use statrs::function::gamma::digamma;

use super::facts::{
    Curvature, Dispersion, Facts, HeldOutBound, Outcome, Parameter, Robustness, Separation, Unset,
};
use super::is_whole;
use super::poisson::Poisson;
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::kernels::{Arithmetic, PLAIN, dot, exp, ln_1p, ln_1p_unit, vectorised};
use crate::sample::Sample;
use crate::watch::{checkpoint, sort_by_key};

/// An infinite θ is taken as this, which no count can tell from Poisson.
const LARGEST_THETA: f64 = 1e30;
/// Beyond this θ, Stirling's series keeps more digits than a difference of ln Γ does.
const LARGE_THETA: f64 = 1e6;
/// Beyond this argument, a short series gives the digamma function to rounding.
const LARGE_ARGUMENT: f64 = 100.0;
/// An estimate is at least this, at which nearly every count is zero.
const LEAST_ESTIMATE: f64 = 1e-6;
/// It is infinite if it would add less than this share to the variance of the largest mean.
const NEGLIGIBLE_EXCESS: f64 = 1e-4;
/// The search for it ends at a step in ln θ this short, or after so many steps.
const SHORT_STEP: f64 = 1e-9;
const MOST_STEPS: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct NegativeBinomial {
    theta: f64,
    log_theta: f64,
}

impl NegativeBinomial {
    pub fn new(theta: f64) -> Self {
        let theta = if theta > LARGEST_THETA { LARGEST_THETA } else { theta };
        Self { theta, log_theta: theta.ln() }
    }

    /// μ/(θ + μ) and θ/(θ + μ), given the smaller of μ/θ and θ/μ.
    #[inline(always)]
    fn shares(self, eta: f64, odds: f64) -> (f64, f64) {
        let larger = 1.0 / (1.0 + odds);
        let smaller = odds * larger;
        if eta >= self.log_theta { (larger, smaller) } else { (smaller, larger) }
    }

    /// ln Γ(y + θ) − ln Γ(θ)
    fn log_rising_factorial(self, y: f64) -> f64 {
        let theta = self.theta;
        if theta > LARGE_THETA {
            return (theta - 0.5) * (y / theta).ln_1p() + y * ((theta + y).ln() - 1.0);
        }
        libm::lgamma(y + theta) - libm::lgamma(theta)
    }
}

impl Distribution for NegativeBinomial {
    const FACTS: Facts = Facts {
        name: "negative_binomial",
        outcome: Outcome::Number,
        rule: (
            |y| (0.0..1e20).contains(&y) && is_whole(y),
            "a whole count for the negative_binomial family. For rates, give the counts with the \
             log of the exposure as the offset; for amounts, use the tweedie family",
        ),
        parameter: Some(Parameter {
            name: "theta",
            rule: (|theta| theta >= 1e-10, "at least 1e-10"),
            unset: Unset::Estimated(likeliest_theta),
        }),
        curvature: Curvature::Varying,
        dispersion: Dispersion::InParameter,
        robustness: Robustness::OnRequest,
        extra_parameters: 0,
        separation: Separation::AtZero,
        held_out_bound: HeldOutBound::Count,
        is_collapsible: true,
        coefficients: "log rate ratios",
        ratio: Some("rate ratio"),
    };

    fn deficiency(self, y: &[f64]) -> Option<String> {
        let lack = "is all zeros, and the negative_binomial family needs a positive count";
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

    /// The smaller of μ/θ and θ/μ. The floor keeps later products clear of subnormal numbers.
    #[inline(always)]
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64 {
        exp(simd, (-(eta - self.log_theta).abs()).max(-300.0))
    }

    #[inline(always)]
    fn row(self, simd: impl Arithmetic, y: f64, eta: f64, odds: f64) -> Row {
        let (z, (of_mean, of_theta)) = (eta - self.log_theta, self.shares(eta, odds));
        let slope = if z >= 0.0 { self.theta } else { -y };
        Row {
            loss: (y + self.theta) * ln_1p_unit(simd, odds) + slope * z,
            odds: None,
            residual: y * of_theta - self.theta * of_mean,
            curvature: self.theta * of_mean,
        }
    }

    #[inline(always)]
    fn second_derivative(self, simd: impl Arithmetic, y: f64, eta: f64) -> Option<f64> {
        let (of_mean, of_theta) = self.shares(eta, self.power(simd, eta));
        Some((y + self.theta) * of_mean * of_theta)
    }

    #[inline(always)]
    fn curvature_slope(self, simd: impl Arithmetic, _: f64, eta: f64) -> f64 {
        let (of_mean, of_theta) = self.shares(eta, self.power(simd, eta));
        self.theta * of_mean * of_theta
    }

    /// The log of the second derivative has a slope between −1 and 1.
    fn curvature_floor(self, low: f64, high: f64) -> f64 {
        low.min(-high).exp()
    }

    fn least_loss(self, y: f64) -> f64 {
        let theta = self.theta;
        if y > 0.0 { y * ln_1p(PLAIN, theta / y) + theta * ln_1p(PLAIN, y / theta) } else { 0.0 }
    }

    fn loss_scale(self, y: f64) -> f64 {
        4.0 * (y.min(self.theta) + self.least_loss(y))
    }

    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood {
        let best = outcomes
            .mean_of(|y| self.log_rising_factorial(y) - libm::lgamma(y + 1.0) - self.least_loss(y));
        Arc::new(move |loss| best - loss)
    }
}

/// θ by maximum likelihood at these means. The term of Cox and Reid (1987) allows for the share of the
/// observations that fitting them has `used`.
fn likeliest_theta(sample: &Sample, link: Option<&[f64]>, used: f64) -> f64 {
    let means = match link {
        Some(link) => Vec::from_iter(link.iter().map(|&eta| Poisson.mean(eta.min(200.0)))),
        None => null_means(sample),
    };
    let score = Score::new(sample, means, used);
    let largest_mean = score.means.iter().copied().fold(0.0, f64::max);
    let (least, most) = (LEAST_ESTIMATE.ln(), (largest_mean.max(1.0) / NEGLIGIBLE_EXCESS).ln());

    // Steps away from θ = 1 find a bracket, and the Illinois rule of false position closes it.
    let mut new = (0.0, score.at(0.0));
    let direction = if new.1 > 0.0 { 1.0 } else { -1.0 };
    let mut old = new;
    while new.1 * direction > 0.0 {
        if new.0 >= most || new.0 <= least {
            return if direction > 0.0 { f64::INFINITY } else { LEAST_ESTIMATE };
        }
        let next = (2.0 * new.0 + direction).clamp(least, most);
        (old, new) = (new, (next, score.at(next)));
    }
    for _ in 0..MOST_STEPS {
        if new.1 == 0.0 || (new.0 - old.0).abs() < SHORT_STEP {
            break;
        }
        let next = new.0 - new.1 * (new.0 - old.0) / (new.1 - old.1);
        let next = (next, score.at(next));
        old = if next.1 * new.1 < 0.0 { new } else { (old.0, old.1 / 2.0) };
        new = next;
    }
    new.0.exp()
}

fn null_means(sample: &Sample) -> Vec<f64> {
    let top = sample.offset.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let exposures = Vec::from_iter(sample.offset.iter().map(|offset| Poisson.mean(offset - top)));
    let rate = dot(&sample.y, &sample.weight) / dot(&exposures, &sample.weight);
    exposures.into_iter().map(|exposure| rate * exposure).collect()
}

/// The slope of the log-likelihood in θ, at fixed means.
struct Score<'a> {
    sample: &'a Sample,
    means: Vec<f64>,
    /// Each distinct positive count, with its weight.
    counts: Vec<(f64, f64)>,
    used: f64,
}

impl<'a> Score<'a> {
    fn new(sample: &'a Sample, means: Vec<f64>, used: f64) -> Self {
        let rows = zip(&sample.y, &sample.weight).map(|(&y, &weight)| (y, weight));
        let mut rows = Vec::from_iter(rows.filter(|&(y, _)| y > 0.0));
        sort_by_key(&mut rows, |&(y, _)| y);
        let total = |same: &[(f64, f64)]| (same[0].0, same.iter().map(|row| row.1).sum());
        Self { sample, means, counts: rows.chunk_by(|a, b| a.0 == b.0).map(total).collect(), used }
    }

    /// It is times θ·(1 + θ), so that it tends to a constant at either end.
    fn at(&self, log_theta: f64) -> f64 {
        checkpoint();
        let (theta, mut terms) = (log_theta.exp(), vec![0.0; self.means.len()]);
        let used = self.used / (2.0 * theta);
        let rows = zip(&mut terms, zip(&self.sample.y, &self.means));
        vectorised!(|simd| for (term, (&y, &mean)) in rows {
            // ln(1 + u) − u, for u = (y − μ)/(θ + μ).
            let log = ln_1p(simd, (y - mean).abs() / (theta + y.min(mean))).copysign(y - mean);
            *term = log - (y - mean + used * mean) / (theta + mean);
        });
        let of_count = |&(y, weight): &(f64, f64)| {
            weight * (digamma_less_log(y + theta) - digamma_less_log(theta))
        };
        let of_counts: f64 = self.counts.iter().map(of_count).sum();
        theta * (1.0 + theta) * (of_counts + dot(&terms, &self.sample.weight))
    }
}

fn digamma_less_log(x: f64) -> f64 {
    if x < LARGE_ARGUMENT {
        return digamma(x) - x.ln();
    }
    let square = 1.0 / (x * x);
    -0.5 / x - square * (1.0 / 12.0 - square * (1.0 / 120.0 - square / 252.0))
}
