//! A family's loss on one sample.

use super::Timeline;
use crate::kernels::extremes;
use crate::kernels::running::Term;

/// Multiplies a vector by a symmetric matrix that has a row for each row of a sample.
pub(crate) type RowMap = Box<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

/// The rows at some point.
#[derive(Clone, Copy)]
pub(crate) struct RowState<'a> {
    pub eta: &'a [f64],
    /// w·h
    pub curvature: &'a [f64],
}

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
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian;
    /// Whether the loss is a quadratic whose h is 1.
    fn is_quadratic(&self) -> bool;
    /// Whether the loss can approach zero only as coefficients grow without bound.
    fn can_separate(&self) -> bool;
    /// The log-likelihood at this loss, when the weights count `size` observations.
    fn log_likelihood(&self, loss: f64, size: f64) -> f64;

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
