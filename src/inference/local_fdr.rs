//! Each feature's probability of being noise (Miller and Breheny 2023).

use super::chi_square::equivalent_z;
use super::mixture::Mixture;
use super::outputs;
use super::statistics::Marginals;
use crate::data::Data;
use crate::error::Result;
use crate::fit::{Fitted, Model};
use crate::replay::{Replay, replay};
use crate::solver::competes;

/// A statistic and a local false discovery rate for each of the p features.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct LocalFdr {
    /// About standard normal for a feature that is noise. Zero for a constant column. A group's columns
    /// share the positive z that is as rare as its χ², and several classes or outcomes give one too.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub z: Vec<f64>,
    /// The probability that a feature with this z is noise.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub fdr: Vec<f64>,
}

/// Estimates each feature's probability of being noise, given one model.
///
/// # Errors
/// If these are not the data that the model was fitted to, or leave nothing to estimate σ.
pub fn local_fdr(model: &Model, data: &Data) -> Result<LocalFdr> {
    LocalFdr::new(model.fitted(), data)
}

impl LocalFdr {
    pub(crate) fn new(fitted: Fitted, data: &Data) -> Result<Self> {
        replay(fitted, data, |replay| {
            let (mut z, information) = match replay.problem.penalties.width {
                1 => statistics(replay)?,
                _ => outputs::statistics(replay)?,
            };
            // Features that were kept in or out say nothing about those that had to compete.
            let competing = replay.problem.features(competes);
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
            Ok(Self { z, fdr })
        })
    }
}

/// Each column's z, and a number that is zero if it has no information.
fn statistics(replay: &mut Replay) -> Result<(Vec<f64>, Vec<f64>)> {
    let Marginals { estimate, mut information, unit, blocks } = Marginals::new(replay)?;
    let mut z = Vec::from_iter(estimate.iter().zip(&information).map(|(b, v)| b * v.sqrt() / unit));
    for (block, own) in replay.problem.blocks().all().iter().zip(blocks) {
        let of_block = (equivalent_z(own.square / (unit * unit), own.freedom), own.freedom as f64);
        block.columns.iter().for_each(|&j| (z[j], information[j]) = of_block);
    }
    Ok((z, information))
}
