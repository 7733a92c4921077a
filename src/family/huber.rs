//! Linear regression that resists outliers: a residual beyond δ counts in proportion, and not squared.

use std::iter::zip;
use std::sync::Arc;

use super::facts::{
    Curvature, Dispersion, Facts, HeldOutBound, Outcome, Parameter, Robustness, Separation, Unset,
};
use super::rowwise::{Distribution, LogLikelihood, Outcomes, Row};
use crate::error::FINITE;
use crate::kernels::Arithmetic;
use crate::sample::Sample;

/// With δ at so many standard deviations, normal errors cost 5% more rows than least squares needs.
const DELTA_PER_SCALE: f64 = 1.345;
/// An estimate of δ is at least this share of the outcomes' own scale. A fit that is all but exact would
/// otherwise take it down to rounding.
const LEAST_SHARE_OF_SCALE: f64 = 1e-4;

#[derive(Clone, Copy)]
pub(super) struct Huber {
    pub delta: f64,
}

impl Distribution for Huber {
    const FACTS: Facts = Facts {
        name: "huber",
        outcome: Outcome::Number,
        rule: FINITE,
        parameter: Some(Parameter {
            name: "delta",
            rule: (|delta| (1e-130..1e130).contains(&delta), "above 0, from 1e-130 to 1e130"),
            unset: Unset::Estimated(usual_delta),
        }),
        curvature: Curvature::Constant,
        dispersion: Dispersion::Free,
        robustness: Robustness::ToOutliers,
        extra_parameters: 1,
        separation: Separation::Impossible,
        held_out_bound: HeldOutBound::Unneeded,
        is_collapsible: true,
        coefficients: "changes in the typical y",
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
        Some(self.delta)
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
        let error = y - eta;
        let residual = if error.abs() < self.delta { error } else { self.delta.copysign(error) };
        Row { loss: residual * (error - residual / 2.0), odds: None, residual, curvature: 1.0 }
    }

    #[inline(always)]
    fn second_derivative(self, _: impl Arithmetic, y: f64, eta: f64) -> Option<f64> {
        Some(if (y - eta).abs() <= self.delta { 1.0 } else { 0.0 })
    }

    fn curvature_slope(self, _: impl Arithmetic, _: f64, _: f64) -> f64 {
        0.0
    }

    /// Any change may take a row beyond δ.
    fn curvature_floor(self, low: f64, high: f64) -> f64 {
        f64::from(low == 0.0 && high == 0.0)
    }

    fn least_loss(self, _: f64) -> f64 {
        0.0
    }

    /// Every term is positive, so the loss has only its relative rounding.
    fn loss_scale(self, _: f64) -> f64 {
        0.0
    }

    /// A scale that came from the loss would be the outliers'. A finished path takes one from its
    /// residuals instead.
    fn log_likelihood(self, _: Outcomes) -> LogLikelihood {
        Arc::new(|_| f64::NAN)
    }
}

/// From the residuals' scale, which is raised for the share of the observations that a fit has `used`.
fn usual_delta(sample: &Sample, link: Option<&[f64]>, used: f64) -> f64 {
    let mut rests = sample.y_less_offset();
    let centre = sample.median_of(&rests);
    rests.iter_mut().for_each(|rest| *rest -= centre);
    let of_outcomes = sample.robust_scale(&rests);
    let scale = link.map_or(of_outcomes, |link| {
        let residuals = Vec::from_iter(zip(&sample.y, link).map(|(y, eta)| y - eta));
        sample.robust_scale(&residuals) / (1.0 - used).sqrt()
    });
    // Outcomes that their offset fits exactly have no scale, and any δ will do.
    let scale = scale.max(LEAST_SHARE_OF_SCALE * of_outcomes);
    if scale > 0.0 { DELTA_PER_SCALE * scale } else { 1.0 }
}
