//! The σ² by which a choice by a criterion divides −2ℓ.
//!
//! Counts and proportions often vary more than their model says. Each noise feature then gains σ² times
//! what the criteria allow for, and they take far too many.

use std::f64::consts::TAU;
use std::iter::zip;

use super::RowTerms;
use super::preferred::Contenders;
use crate::design::Matrix;
use crate::error::Result;
use crate::family::Robustness;
use crate::options::Settings;
use crate::path::Estimate;
use crate::sample::Sample;

/// Overdispersion is plain if σ² is above this, which doubles the noise features that BIC takes,
const LEAST_DISPERSION: f64 = 1.25;
/// and is this many standard errors above 1.
const LEAST_Z: f64 = 4.0;

/// Pearson's estimate where that is plainly above 1, and otherwise 1.
pub(super) fn dispersion(
    path: &[Estimate],
    x: &Matrix,
    sample: &Sample,
    settings: &Settings,
) -> Result<f64> {
    if path.len() == 1 || !settings.family.may_be_overdispersed(sample) {
        return Ok(1.0);
    }
    let has_means = settings.family.definition().are_means(sample);
    let size = settings.weight_kind.observations(sample);
    let rows = if has_means { size.min(sample.distinct_rows() as f64) } else { size };
    let model = Contenders { path, rows, columns: x.shape().1 }.preferred();
    let intercepts = if settings.has_intercept() { 1 } else { 0 };
    let spare = rows - (path[model].rank + intercepts) as f64;
    let RowTerms { residual, curvature, .. } = RowTerms::at(&path[model], x, sample, settings)?;

    // Each row's part of χ², and the variance of their sum: as found, and as the model has it.
    let variances = Vec::from_iter(curvature.iter().map(|h| size * h.max(f64::MIN_POSITIVE)));
    let terms = Vec::from_iter(zip(residual, &variances).map(|(r, v)| (size * r).powi(2) / v));
    let total: f64 = terms.iter().sum();
    let shares =
        sample.weight.iter().map(|&w| if has_means { 1.0 / terms.len() as f64 } else { w });
    let found: f64 =
        zip(&terms, shares.clone()).map(|(term, share)| (term - share * total).powi(2)).sum();
    let expected: f64 = zip(&variances, shares)
        .map(|(v, share)| (share * rows).powi(2) * (2.0 + share * rows / v))
        .sum();
    let is_plain = spare > 0.0
        && total > LEAST_DISPERSION * spare
        && total - spare > LEAST_Z * found.min(expected).sqrt();
    Ok(if is_plain && total.is_finite() { total / spare } else { 1.0 })
}

/// For a loss that is no likelihood, since it is for data with outliers: gives each model the normal
/// log-likelihood of its deviance, at a σ² that those do not raise.
pub(super) fn set_robust_likelihoods(
    path: &mut [Estimate],
    x: &Matrix,
    sample: &Sample,
    settings: &Settings,
) -> Result<()> {
    if settings.family.facts().robustness != Robustness::ToOutliers {
        return Ok(());
    }
    let rows = settings.weight_kind.observations(sample);
    let contenders = Contenders { path, rows, columns: x.shape().1 };
    let (_, dispersion) = contenders.preferred_despite_outliers(x, sample, settings)?;
    for model in path {
        model.log_likelihood =
            -(model.deviance / dispersion + rows * (TAU * dispersion).ln()) / 2.0;
    }
    Ok(())
}
