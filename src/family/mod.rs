//! The families: what a model's linear predictor η means for the outcome.

mod binomial;
mod cox;
mod gaussian;
mod multinomial;
mod outputs;
mod poisson;
mod rowwise;
mod several;
mod stratified;

use std::str::FromStr;

pub use cox::Ties;
pub(crate) use cox::Timeline;
pub(crate) use multinomial::log_softmax;
pub(crate) use outputs::Outputs;
pub(crate) use stratified::Stratified;

use crate::error::{Error, Result, Rule, choose};
use crate::kernels::extremes;
use crate::kernels::running::Term;
use crate::sample::Sample;

/// The distribution of the outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Family {
    /// Linear regression, for one outcome or for [several](crate::Data::several).
    Gaussian,
    /// Logistic regression, for 0/1 outcomes, or proportions with trial counts as weights.
    Binomial,
    /// Log-linear regression for counts, with the log of any exposure as the offset.
    Poisson,
    /// Proportional hazards, for [`Data::survival`](crate::Data::survival).
    Cox,
    /// Logistic regression for classes numbered from 0. A feature is selected for all of them or for
    /// none, and its coefficients sum to zero.
    Multinomial,
}

impl Family {
    pub(crate) const NAMES: &[(&str, Self)] = &[
        ("gaussian", Self::Gaussian),
        ("binomial", Self::Binomial),
        ("poisson", Self::Poisson),
        ("cox", Self::Cox),
        ("multinomial", Self::Multinomial),
    ];

    pub(crate) fn definition(self) -> &'static dyn Definition {
        match self {
            Self::Gaussian => &gaussian::Gaussian,
            Self::Binomial => &binomial::Binomial,
            Self::Poisson => &poisson::Poisson,
            Self::Cox => &cox::Cox,
            Self::Multinomial => &multinomial::Multinomial,
        }
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("family", name, Self::NAMES)
    }
}

/// What a family is, apart from any sample.
pub(crate) trait Definition: Sync {
    /// What each outcome must be.
    fn outcome_rule(&self) -> Rule;
    /// Says what these outcomes lack as a whole, if they cannot be fitted.
    fn deficiency(&self, y: &[f64]) -> Option<String>;
    /// Which stratum of random folds an outcome is in.
    fn stratum(&self, y: f64) -> usize;
    /// Whether outcomes are times to events.
    fn is_timed(&self) -> bool {
        false
    }
    fn likelihood(&self, sample: &Sample, intercept: bool, ties: Ties) -> Box<dyn Likelihood>;
    /// From one row's η for each output to its expectation; for times to events, the relative hazard.
    fn to_means(&self, link: &mut [f64]);
    /// That row's deviance, given its outcomes or the indicators of its class. For times to events, η is
    /// the log of its expected number.
    fn deviance(&self, y: &[f64], link: &[f64]) -> f64;
    /// Parameters that a fit estimates besides its coefficients.
    fn extra_parameters(&self) -> usize {
        0
    }
}

/// Multiplies a vector by a symmetric matrix that has a row for each row of a sample.
pub(crate) type RowMap = Box<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

/// η and w·h at some point.
pub(crate) type RowState<'a> = (&'a [f64], &'a [f64]);

/// A family's loss on one sample: half the deviance, averaged with weights w that sum to 1.
///
/// Here η is Xβ and the intercept alone; the likelihood adds the offset and its `baseline`. With
/// several free outputs, η and the residual are stacked, and a row's h is its mean over them.
pub(crate) trait Likelihood: Send + Sync {
    /// The intercepts of the model without features, so that η = 0 is that model.
    fn baseline(&self) -> Vec<f64>;
    /// Gives the loss, and writes w·r and w·h for each row.
    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64;
    /// How far rounding may move the loss near η.
    fn rounding(&self, eta: &[f64]) -> f64;
    /// The derivative of w·h in η.
    fn curvature_slope(&self, eta: &[f64]) -> RowMap;
    /// A number ρ such that the Hessian `now` is at least ρ times what it was `then`.
    fn curvature_floor(&self, now: RowState, then: RowState) -> f64;
    /// Whether h is 1 everywhere.
    fn is_quadratic(&self) -> bool;
    /// Whether the loss can approach zero only as coefficients grow without bound.
    fn can_separate(&self) -> bool;
    /// The log-likelihood at this loss, when the weights count `size` observations.
    fn log_likelihood(&self, loss: f64, size: f64) -> f64;

    /// The Hessian in η, unless it is diagonal and so just w·h.
    fn coupling(&self, _eta: &[f64]) -> Option<RowMap> {
        None
    }

    /// Where rows are coupled: that Hessian as running sums, which suit a sparse column.
    fn information(&self, _eta: &[f64]) -> Option<Vec<Term>> {
        None
    }

    /// Where rows are coupled: from a column to each row's part of its score, and the transpose of that.
    fn score_residuals(&self, _eta: &[f64]) -> Option<[RowMap; 2]> {
        None
    }

    /// Where outputs are coupled: w times a bound on each row's largest curvature.
    fn curvature_bound(&self, _eta: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// The range of η over the rows, for the output where that is widest.
    fn span(&self, eta: &[f64]) -> f64 {
        let (low, high) = extremes(eta);
        high - low
    }

    /// Where rows are coupled: each one's part of the loss.
    fn row_losses(&self, _eta: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    /// The times at which a baseline hazard steps.
    fn timeline(&self) -> Option<Timeline> {
        None
    }

    /// The logs of those steps, laid out as [`Timeline`] says.
    fn hazard(&self, _eta: &[f64]) -> Vec<f64> {
        Vec::new()
    }
}
