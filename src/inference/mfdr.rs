//! The marginal false discovery rate along a path (Breheny 2019; Miller and Breheny 2019).

use std::iter::zip;

use super::assumptions::{Assumptions, InferenceOptions};
use super::blocks::{principal_variances, with_matrices};
use super::forms::{Form, diagonals};
use super::outputs::covariance;
use super::sandwich::Sandwich;
use super::shuffles;
use super::tails::{two_tails, weighted_tail};
use super::variance::{Errors, LEADING};
use crate::blocks::Block;
use crate::data::Data;
use crate::error::{Error, Result};
use crate::fit::{Fitted, PathFit};
use crate::loss::Evaluation;
use crate::replay::{Replay, Stage, replay};
use crate::watch::checkpoint;

/// A model is mostly noise once more than this share of it, and this many features, are expected to be.
const NOISY_SHARE: f64 = 0.5;
const NOISY_COUNT: f64 = 5.0;
/// The assumptions are checked at the model that this rate selects.
const USUAL_RATE: f64 = 0.1;
/// As many solutions share a reading of X as fit in this many bytes,
const BATCH_BYTES: usize = 1 << 27;
/// and at least this many.
const LEAST_BATCH: usize = 4;

/// How to estimate the number of noise features that are selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MfdrMethod {
    /// From the normal distribution of a noise feature's score. Conservative if they are correlated.
    Analytic,
    /// By fitting paths to shuffled outcomes, or for gaussian to shuffled residuals. Groups of rows
    /// are shuffled whole.
    Permutation {
        /// The number of shuffles.
        count: usize,
        /// Seeds them.
        seed: u64,
    },
}

/// How many of the penalised features selected at each λ are expected to be noise. A group counts
/// as one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct MarginalFdr {
    /// The number of penalised features selected.
    pub n_selected: Vec<usize>,
    /// At most that.
    pub expected_false: Vec<f64>,
    /// Their share of those selected, or 0 if none is.
    pub rate: Vec<f64>,
    /// σ², summed over any several outcomes. The robust variance does not use it.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub dispersion: Vec<f64>,
    /// What these rest on, and any reason to doubt them.
    pub assumptions: Assumptions,
}

/// Estimates, at each λ, the share of the selected features that are unrelated to the outcome.
///
/// # Errors
/// If these are not the data that the path was fitted to, or the number of shuffles is invalid.
pub fn mfdr(path: &PathFit, data: &Data, method: MfdrMethod) -> Result<MarginalFdr> {
    mfdr_with(path, data, method, &InferenceOptions::default())
}

/// As [`mfdr`], with a choice of variance. Shuffles take only the groups.
///
/// # Errors
/// Also if the options are invalid, or do not go together.
pub fn mfdr_with(
    path: &PathFit,
    data: &Data,
    method: MfdrMethod,
    options: &InferenceOptions,
) -> Result<MarginalFdr> {
    MarginalFdr::new(path.fitted(), &path.origin.data(data)?, method, options)
}

/// As [`MarginalFdr::select`].
pub(crate) fn last_within(rates: &[f64], expected_false: &[f64], most: f64) -> Option<usize> {
    let share = NOISY_SHARE.max(most);
    let is_noise = |(&rate, &expected): (&f64, &f64)| rate > share && expected >= NOISY_COUNT;
    let end = zip(rates, expected_false).position(is_noise);
    rates[..end.unwrap_or(rates.len())].iter().rposition(|&rate| rate <= most)
}

impl MarginalFdr {
    /// The position of the smallest λ whose rate is at most `rate`, if there is one.
    ///
    /// The search ends at the first model that is mostly noise. The estimate can fall again after
    /// that, but only because the model overfits.
    pub fn select(&self, rate: f64) -> Option<usize> {
        last_within(&self.rate, &self.expected_false, rate)
    }

    pub(crate) fn new(
        fitted: Fitted,
        data: &Data,
        method: MfdrMethod,
        options: &InferenceOptions,
    ) -> Result<Self> {
        let given = [
            ("variance", options.variance.is_some()),
            ("dispersion", options.dispersion.is_some()),
        ];
        if method != MfdrMethod::Analytic
            && let Some((name, _)) = given.into_iter().find(|&(_, is_given)| is_given)
        {
            return Err(Error::unsuitable(
                name,
                "is for the analytic method alone; shuffles need none",
            ));
        }
        if method != MfdrMethod::Analytic && options.groups.is_some() && data.is_matched() {
            let problem = "must be left out for permutations, which are within matched sets. The analytic method takes groups";
            return Err(Error::unsuitable("groups", problem));
        }
        replay(fitted, data, |replay| {
            let errors = Errors::new(replay, fitted, data, options)?;
            let stages = replay.stages;
            let count = |stage: &Stage| {
                replay.problem.count_penalised(stage.features.one_output().iter().copied())
            };
            let n_selected: Vec<usize> = stages.iter().map(count).collect();
            let sigmas: Vec<f64> = stages.iter().map(|stage| errors.sigma(replay, stage)).collect();
            let found = match method {
                MfdrMethod::Analytic => analytic(replay, &errors, &sigmas)?,
                MfdrMethod::Permutation { count, seed } => {
                    let most = n_selected.iter().copied().max().unwrap_or(0);
                    shuffles::expected_false(replay, data, &errors, &sigmas, most, count, seed)?
                }
            };
            let (mut expected_false, mut rate) = (Vec::new(), Vec::new());
            for (k, &selected) in n_selected.iter().enumerate() {
                let is_known = errors.require_spare(&stages[k], sigmas[k]).is_ok();
                expected_false.push(if is_known {
                    found[k].min(selected as f64)
                } else {
                    selected as f64
                });
                rate.push(expected_false[k] / selected.max(1) as f64);
            }
            let assumptions = match last_within(&rate, &expected_false, USUAL_RATE) {
                Some(k) if method == MfdrMethod::Analytic => {
                    let mut columns = stages[k].features.one_output().to_vec();
                    columns.retain(|&j| j < fitted.models.n_features);
                    columns.truncate(LEADING);
                    errors.checked_for_rates(replay, &stages[k], &columns)?
                }
                _ => errors.assumptions(),
            };
            let dispersion = sigmas.iter().map(|sigma| sigma * sigma).collect();
            Ok(Self { n_selected, expected_false, rate, dispersion, assumptions })
        })
    }
}

/// How a noise block's scores vary at one solution, per unit of its value in some form.
struct Noise {
    /// What its squared scores must pass, per unit of its squared level.
    bar: f64,
    /// Their variances, along the principal axes of the outputs.
    variances: Vec<f64>,
    /// The relative variance that chance gives a column's value, where that is to be taken out.
    scatter: f64,
}

impl Noise {
    /// With that form: the information, or the sandwich.
    fn new(replay: &mut Replay, errors: &Errors, stage: &Stage, sigma: f64) -> (Self, Form) {
        replay.visit(stage);
        if errors.is_robust() {
            // An infinite correction then gives a bar of zero, and leaves the form finite.
            let sandwich = Sandwich::new(replay, errors, |_| 1.0);
            let bar = stage.lambda.powi(2) / errors.shortfall(stage);
            let noise = Self {
                bar,
                variances: sandwich.shares(),
                scatter: sandwich.scatter(errors, replay.problem.sample),
            };
            return (noise, sandwich.form(replay));
        }
        let mut variances = vec![1.0];
        if replay.problem.penalties.width > 1 && sigma.is_finite() {
            let unit = if replay.loss.is_quadratic() { sigma } else { 1.0 };
            variances = principal_variances(covariance(replay, errors, stage) / unit / unit);
        }
        let bar = errors.size * (stage.lambda / sigma).powi(2);
        (Self { bar, variances, scatter: 0.0 }, Form::information(replay, errors))
    }

    /// Draws some columns' values towards their mean, by the share of their spread that is chance
    /// (James and Stein 1961). A tail is convex in them, so that share would overstate the rate.
    fn shrink(&self, values: &mut [f64], columns: &[usize]) {
        let count = columns.len() as f64;
        let mean = columns.iter().map(|&j| values[j]).sum::<f64>() / count;
        let squares: f64 = columns.iter().map(|&j| (values[j] / mean - 1.0).powi(2)).sum();
        let share = (self.scatter * (count - 3.0) / squares).min(1.0);
        if squares > 0.0 && share > 0.0 {
            columns.iter().for_each(|&j| values[j] += share * (mean - values[j]));
        }
    }

    /// Of being selected, for a block with this level, whose matrix in that form has these eigenvalues.
    fn chance(&self, level: f64, values: &[f64]) -> f64 {
        let products =
            values.iter().flat_map(|v| self.variances.iter().map(move |variance| v * variance));
        weighted_tail(self.bar * level * level, &Vec::from_iter(products))
    }
}

fn analytic(replay: &mut Replay, errors: &Errors, sigmas: &[f64]) -> Result<Vec<f64>> {
    let penalties = &replay.problem.penalties;
    let (n, p) = replay.problem.shape();
    let mut expected = Vec::new();
    let batch =
        (BATCH_BYTES / size_of::<f64>() / (3 * p + 16 * n * penalties.width)).max(LEAST_BATCH);
    for (stages, sigmas) in replay.stages.chunks(batch).zip(sigmas.chunks(batch)) {
        let (noises, forms): (Vec<_>, Vec<_>) = zip(stages, sigmas)
            .map(|(stage, &sigma)| Noise::new(replay, errors, stage, sigma))
            .unzip();
        let parts = zip(diagonals(replay, &forms)?, of_blocks(replay, &forms, &noises)?);
        let of_stage = |(noise, (mut values, of_blocks)): (&Noise, (Vec<f64>, f64))| {
            let is_alone =
                |j: usize| penalties.role(j).competes() && penalties.blocks.of(j).is_none();
            let columns = Vec::from_iter((0..p).filter(|&j| values[j] > 0.0 && is_alone(j)));
            noise.shrink(&mut values, &columns);
            let mut sum = of_blocks;
            let (mut last_square, mut chance) = (0.0, 0.0);
            for j in columns {
                // Without factors, a gaussian model's are all the same.
                let (level, v) = (penalties.levels[j], values[j]);
                let square = level * level / v;
                if square != last_square {
                    last_square = square;
                    chance = match noise.variances[..] {
                        [variance] => two_tails((noise.bar * square / variance).sqrt()),
                        _ => noise.chance(level, &[v]),
                    };
                }
                let open = [-1.0, 1.0].into_iter().filter(|&side| !penalties.is_blocked(j, side));
                sum += chance * open.count() as f64 / 2.0;
            }
            checkpoint();
            sum
        };
        let work = (20 + 1000 * (penalties.width - 1)) * p * stages.len();
        expected.extend(replay.scanner.workers.map(work, zip(&noises, parts), of_stage));
    }
    Ok(expected)
}

/// For each solution, how many groups would be selected if all were noise.
fn of_blocks(replay: &Replay, forms: &[Form], noises: &[Noise]) -> Result<Vec<f64>> {
    let problem = replay.problem;
    let competes = |block: &Block| problem.penalties.role(block.columns[0]).competes();
    let level = |block: &Block| problem.penalties.levels[block.columns[0]];
    if forms[0].is_unit || problem.blocks().is_empty() {
        let competing = problem.blocks().all().iter().filter(|block| competes(block));
        let of_stage = |noise: &Noise| {
            let chance = |block: &Block| noise.chance(level(block), &vec![1.0; block.basis.rank()]);
            competing.clone().map(chance).fold(0.0, |sum, chance| sum + chance)
        };
        return Ok(noises.iter().map(of_stage).collect());
    }
    let chances = with_matrices(replay, forms, |block, k, matrix| {
        // For many levels the matrix is diagonal but for a term of low rank.
        let weights = match block.basis.diagonal() {
            Some(_) => matrix.diagonal().data.into(),
            None => principal_variances(matrix),
        };
        if competes(block) { noises[k].chance(level(block), &weights) } else { 0.0 }
    })?;
    Ok((0..forms.len()).map(|k| chances.iter().map(|of_block| of_block[k]).sum()).collect())
}
