//! Each feature's probability of being noise (Miller and Breheny 2023).

use std::iter::zip;

use nalgebra::DVector;

use super::assumptions::{Assumptions, InferenceOptions};
use super::blocks::{Regression, matrices, principal_variances};
use super::marginals::{Marginals, Statistics, leading};
use super::mixture::Mixture;
use super::outputs;
use super::sandwich::Sandwich;
use super::tails::{equivalent_z, weighted_z};
use super::variance::Errors;
use crate::data::Data;
use crate::error::Result;
use crate::fit::{Fitted, Model};
use crate::replay::{Replay, replay};
use crate::solver::Role;

/// A statistic and a local false discovery rate for each of the p features.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct LocalFdr {
    /// The marginal statistic, which holds the other coefficients where they are, and so is not Wald's.
    /// About standard normal for a feature that is noise. Zero for a constant column. A group's columns
    /// share the positive z that is as rare as its χ², and several classes or outcomes give one too.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub z: Vec<f64>,
    /// The probability that a feature with this z is noise.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub fdr: Vec<f64>,
    /// σ², summed over any several outcomes. The robust variance does not use it.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub dispersion: f64,
    /// What these rest on, and any reason to doubt them.
    pub assumptions: Assumptions,
}

/// Estimates each feature's probability of being noise, given one model.
///
/// # Errors
/// If these are not the data that the model was fitted to, or leave nothing to estimate σ.
pub fn local_fdr(model: &Model, data: &Data) -> Result<LocalFdr> {
    local_fdr_with(model, data, &InferenceOptions::default())
}

/// As [`local_fdr`], with a choice of variance.
///
/// # Errors
/// Also if the options are invalid, or do not go together.
pub fn local_fdr_with(model: &Model, data: &Data, options: &InferenceOptions) -> Result<LocalFdr> {
    LocalFdr::new(model.fitted(), &model.origin.data(data)?, options)
}

impl LocalFdr {
    pub(crate) fn new(fitted: Fitted, data: &Data, options: &InferenceOptions) -> Result<Self> {
        replay(fitted, data, |replay| {
            let errors = Errors::new(replay, fitted, data, options)?;
            let Statistics { mut z, information, sigma } = match replay.problem.penalties.width {
                1 => statistics(replay, &errors)?,
                _ => outputs::statistics(replay, &errors)?,
            };
            // Features that were kept in or out say nothing about those that had to compete.
            let competing = replay.problem.features(Role::competes);
            let competing = if competing.is_empty() { (0..z.len()).collect() } else { competing };
            let counts = |&j: &usize| information[j] > 0.0 && replay.problem.blocks().key(j).0 == j;
            let mixture = Mixture::fit(competing.into_iter().filter(counts).map(|j| z[j]));
            let fdr = |(&z, &v): (&f64, &f64)| if v > 0.0 { mixture.null_share(z) } else { 1.0 };
            let mut fdr: Vec<f64> = z.iter().zip(&information).map(fdr).collect();
            // Constant columns go with their group.
            for members in &replay.problem.settings.groups.members {
                let first =
                    members.iter().copied().find(|&j| information[j] > 0.0).unwrap_or(members[0]);
                members.iter().for_each(|&j| (z[j], fdr[j]) = (z[first], fdr[first]));
            }
            let assumptions = errors.checked_for_rates(replay, &replay.stages[0], &leading(&z))?;
            Ok(Self { z, fdr, dispersion: sigma * sigma, assumptions })
        })
    }
}

/// A robust z is never above the one from typical residuals, since a rare level's own can all be
/// small by chance.
fn statistics(replay: &mut Replay, errors: &Errors) -> Result<Statistics> {
    let Marginals { estimate, mut information, widening, sigma, unit, blocks } =
        Marginals::new(replay, errors)?;
    let of_column = |j: usize| estimate[j] * (information[j] / widening[j]).sqrt() / unit;
    let mut z = Vec::from_iter((0..estimate.len()).map(of_column));
    let mut of_blocks = Vec::from_iter(
        blocks
            .iter()
            .map(|regression| equivalent_z(regression.square / (unit * unit), regression.freedom)),
    );

    if errors.is_robust() {
        let form = Sandwich::at(replay, errors, &replay.stages[0]).form(replay);
        for (j, variance) in form.diagonal(replay)?.into_iter().enumerate() {
            z[j] = (estimate[j] * information[j] / variance.sqrt())
                .abs()
                .min(z[j].abs())
                .copysign(z[j]);
        }
        for ((z, regression), meat) in zip(&mut of_blocks, &blocks).zip(matrices(replay, &form)?) {
            let Regression { information, root, estimate, .. } = regression;
            let white = root.tr_mul(&(information * DVector::from_column_slice(estimate)));
            let variances = principal_variances(root.tr_mul(&meat) * root);
            *z = z.min(weighted_z(white.norm_squared(), &variances));
        }
    }
    for ((block, regression), of_block) in zip(replay.problem.blocks().all(), blocks).zip(of_blocks)
    {
        for &j in &block.columns {
            z[j] = of_block;
            information[j] = regression.freedom as f64;
        }
    }
    Ok(Statistics { z, information, sigma })
}
