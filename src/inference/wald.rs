//! Wald's test of several coefficients together, such as a category's or a curve's.

use nalgebra::{DMatrix, DVector};
use statrs::function::beta::checked_beta_reg;
use statrs::function::gamma::checked_gamma_ur;

use super::tails::Reference;
use crate::blocks::whitening;

/// The test that all coefficients of one term are zero.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct WaldTest {
    /// On the scale of χ². Where the variance is estimated, it is `freedom` times F.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub statistic: f64,
    /// The number of coefficients, less any that the others determine.
    pub freedom: usize,
    /// Of so large a statistic, if they are all zero.
    pub p_value: f64,
}

/// W, such that W·Wᵀ is the pseudo-inverse of a covariance matrix. It has no column if any variance is
/// unknown or infinite.
pub(super) fn inverse_root(covariance: &DMatrix<f64>) -> DMatrix<f64> {
    let gains =
        DMatrix::from_diagonal(&covariance.diagonal().map(|variance| variance.sqrt().recip()));
    let correlation = &gains * covariance * &gains;
    if correlation.is_empty() || !correlation.sum().is_finite() {
        return DMatrix::zeros(covariance.nrows(), 0);
    }
    gains * whitening(correlation, 1.0)
}

impl WaldTest {
    pub(super) fn new(
        estimate: &DVector<f64>,
        covariance: &DMatrix<f64>,
        reference: Reference,
    ) -> Self {
        let root = inverse_root(covariance);
        Self::of_statistic(root.tr_mul(estimate).norm_squared(), root.ncols(), reference)
    }

    pub(super) fn of_statistic(statistic: f64, freedom: usize, reference: Reference) -> Self {
        let half = freedom as f64 / 2.0;
        let tail = match (reference, reference.as_chi_square(statistic, freedom)) {
            _ if statistic == f64::INFINITY => Some(0.0),
            (Reference::Student(spare), None) => {
                checked_beta_reg(spare / 2.0, half, spare / (spare + statistic)).ok()
            }
            (_, square) => square.and_then(|square| checked_gamma_ur(half, square / 2.0).ok()),
        };
        Self { statistic, freedom, p_value: tail.unwrap_or(1.0) }
    }
}
