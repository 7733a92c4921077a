//! The families: what a model's linear predictor η means for the outcome.

mod binomial;
mod gaussian;
mod rowwise;

use std::str::FromStr;

use crate::error::{Error, Result, Rule, choose};
use crate::sample::Sample;

/// The distribution of the outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Linear regression.
    Gaussian,
    /// Logistic regression, for 0/1 outcomes, or proportions with trial counts as weights.
    Binomial,
}

impl Family {
    pub(crate) fn definition(self) -> &'static dyn Definition {
        match self {
            Self::Gaussian => &gaussian::Gaussian,
            Self::Binomial => &binomial::Binomial,
        }
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("family", name, &[("gaussian", Self::Gaussian), ("binomial", Self::Binomial)])
    }
}

/// What a family is, apart from any sample.
pub(crate) trait Definition: Sync {
    /// What each outcome must be.
    fn outcome_rule(&self) -> Rule;
    /// Says what these outcomes lack as a whole, if they cannot be fitted.
    fn deficiency(&self, y: &[f64]) -> Option<String>;
    /// Which of the two strata of random folds an outcome is in.
    fn is_event(&self, y: f64) -> bool;
    fn likelihood(&self, sample: &Sample, intercept: bool) -> Box<dyn Likelihood>;
    /// The outcome's expectation.
    fn mean(&self, eta: f64) -> f64;
    /// One row's deviance.
    fn deviance(&self, y: f64, eta: f64) -> f64;
    /// Parameters that a fit estimates besides its coefficients.
    fn extra_parameters(&self) -> usize;
}

/// A family's loss on one sample: half the deviance, averaged with weights w that sum to 1.
///
/// Here η is Xβ and the intercept alone; the likelihood adds the offset and its `baseline`.
pub(crate) trait Likelihood: Send + Sync {
    /// The intercept of the model without features, so that η = 0 is that model.
    fn baseline(&self) -> f64;
    /// Gives the loss, and writes w·r and w·h for each row.
    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64;
    /// Writes the derivative of w·h in η for each row.
    fn curvature_slope(&self, eta: &[f64], out: &mut [f64]);
    /// Whether h is 1 everywhere.
    fn is_quadratic(&self) -> bool;
    /// Whether the loss can approach zero only as coefficients grow without bound.
    fn can_separate(&self) -> bool;
    /// The log-likelihood at this loss, when the weights count `size` observations.
    fn log_likelihood(&self, loss: f64, size: f64) -> f64;
}
