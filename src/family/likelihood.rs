//! A family's loss on one sample.

use super::{ClassShares, Timeline};
use crate::kernels::extremes;
use crate::kernels::running::Summand;

/// Multiplies a vector by a symmetric matrix that has a row for each row of a sample.
pub(crate) type RowMap = Box<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

/// The Hessian of the loss in η.
pub(crate) enum RowHessian {
    /// It is diagonal, with w·h for each output.
    Curvature,
    /// It has this other diagonal, as it does for a link that is not canonical.
    Diagonal(Vec<f64>),
    /// It has entries between rows, or between outputs.
    Coupled(RowMap),
}

/// A family's loss on one sample: half the deviance, averaged with weights w that sum to 1.
///
/// Here η is Xβ and the intercept alone; the likelihood adds the offset and its `baseline`. With
/// several free outputs, η and the residual are stacked, and a row's h is its mean over them.
pub(crate) trait Likelihood: SecondOrder + Send + Sync {
    /// The intercepts of the model without features, so that η = 0 is that model.
    fn baseline(&self) -> Vec<f64>;
    /// Gives the loss, and writes w·r and w·h for each row.
    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64;
    /// How far rounding may move the loss near η.
    fn rounding(&self, eta: &[f64]) -> f64;
    /// The range of η over the rows, for the output where that is widest. It is zero for a loss that
    /// never flattens out.
    fn span(&self, eta: &[f64]) -> f64;
    /// Whether the loss is a quadratic whose h is 1.
    fn is_quadratic(&self) -> bool;
    /// Whether the loss can approach zero only as coefficients grow without bound.
    fn can_separate(&self) -> bool;
    /// The log-likelihood at this loss, when the weights count `size` observations.
    fn log_likelihood(&self, loss: f64, size: f64) -> f64;
    /// The terms of the rows at some places, with their weights times `gain` and the same baseline.
    /// `None` unless the rows are independent.
    fn part(&self, places: &[usize], gain: f64) -> Option<Box<dyn Likelihood>>;
    /// `None` if the rows are independent.
    fn rows_in_sets(&self) -> Option<&dyn RowsInSets>;
    /// `None` unless it fits parameters of its own at each η.
    fn nuisance(&self) -> Option<&dyn Nuisance>;
}

impl dyn Likelihood + '_ {
    pub fn has_fixed_total_curvature(&self) -> bool {
        self.rows_in_sets().is_some_and(RowsInSets::has_fixed_total_curvature)
    }
}

/// How a likelihood curves, and how that changes with η.
pub(crate) trait SecondOrder {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian;
    /// The derivative of w·h in η.
    fn curvature_slope(&self, eta: &[f64]) -> RowMap;
    /// A number ρ such that, after this `change` in η, the Hessian is at least ρ times what it was.
    fn curvature_floor(&self, change: &[f64]) -> f64;
    /// w times a bound on each row's largest curvature, where outputs are coupled. Otherwise `None`.
    fn curvature_bound(&self, eta: &[f64]) -> Option<Vec<f64>>;
    /// The probabilities at the point that has this w·r, if the outputs are classes.
    fn class_shares(&self, _residual: &[f64]) -> Option<ClassShares> {
        None
    }
}

/// What inference and cross-validation need of a likelihood whose rows are coupled.
pub(crate) trait RowsInSets {
    /// The Hessian in η as running sums, which suit a sparse column; if it has that form.
    fn information(&self, eta: &[f64]) -> Option<Vec<Summand>>;
    /// From a column to each row's part of its score, and the transpose of that.
    fn score_residuals(&self, eta: &[f64]) -> [RowMap; 2];
    /// Each row's part of the loss.
    fn row_losses(&self, eta: &[f64]) -> Vec<f64>;
    /// Whether Σ w·h is the same at every η.
    fn has_fixed_total_curvature(&self) -> bool;
}

/// The parameters that a likelihood fits anew at each η: a baseline hazard, or thresholds.
pub(crate) trait Nuisance {
    /// The times at which a baseline hazard steps.
    fn timeline(&self) -> Option<Timeline>;
    /// The logs of those steps, laid out as [`Timeline`] says; or the thresholds.
    fn values(&self, eta: &[f64]) -> Vec<f64>;
}

/// The largest of some values less the least.
pub(super) fn range_of(eta: &[f64]) -> f64 {
    let (low, high) = extremes(eta);
    high - low
}
