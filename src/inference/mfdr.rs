//! The marginal false discovery rate along a path (Breheny 2019; Miller and Breheny 2019).

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::MOST_RESAMPLES;
use super::blocks::with_informations;
use super::chi_square::{tail, weighted_tail};
use super::statistics::{informations, sigma, two_tails};
use crate::blocks::Block;
use crate::data::Data;
use crate::error::{Result, require};
use crate::fit::{Fitted, PathFit};
use crate::loss::Loss;
use crate::options::{Options, Settings};
use crate::path::{Grids, Problem, SolvedPath, StopReason, follow};
use crate::replay::{Replay, Stage, replay};
use crate::solver::competes;
use crate::watch::decompose;

/// How to estimate the number of noise features that are selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MfdrMethod {
    /// From the normal distribution of a noise feature's score. Conservative if they are correlated.
    Analytic,
    /// By fitting paths to shuffled outcomes, or for gaussian to shuffled residuals.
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
}

/// Estimates, at each λ, the share of the selected features that are unrelated to the outcome.
///
/// # Errors
/// If these are not the data that the path was fitted to, or the number of shuffles is invalid.
pub fn mfdr(path: &PathFit, data: &Data, method: MfdrMethod) -> Result<MarginalFdr> {
    MarginalFdr::new(path.fitted(), data, method)
}

/// A model is mostly noise once more than this share of it, and this many features, are expected to be.
const MOSTLY_NOISE: (f64, f64) = (0.5, 5.0);

impl MarginalFdr {
    /// The position of the smallest λ whose rate is at most `rate`, if there is one.
    ///
    /// The search ends at the first model that is mostly noise. The estimate can fall again after
    /// that, but only because the model overfits.
    pub fn select(&self, rate: f64) -> Option<usize> {
        let (share, count) = (MOSTLY_NOISE.0.max(rate), MOSTLY_NOISE.1);
        let is_noise = |(&own, &expected): (&f64, &f64)| own > share && expected >= count;
        let end = self.rate.iter().zip(&self.expected_false).position(is_noise);
        self.rate[..end.unwrap_or(self.rate.len())].iter().rposition(|&own| own <= rate)
    }

    pub(crate) fn new(fitted: Fitted, data: &Data, method: MfdrMethod) -> Result<Self> {
        replay(fitted, data, |replay| {
            let count =
                |stage: &Stage| count_penalised(replay.problem, stage.features.iter().copied());
            let n_selected: Vec<usize> = replay.stages.iter().map(count).collect();
            let sigmas: Vec<f64> = replay.stages.iter().map(|stage| sigma(replay, stage)).collect();
            let mut expected_false = match method {
                MfdrMethod::Analytic => analytic(replay, &sigmas)?,
                MfdrMethod::Permutation { count, seed } => {
                    let most = n_selected.iter().copied().max().unwrap_or(0);
                    permuted(replay, &sigmas, most, (count, seed))?
                }
            };
            let mut rate = Vec::new();
            for ((expected, &selected), sigma) in
                expected_false.iter_mut().zip(&n_selected).zip(sigmas)
            {
                *expected =
                    if sigma.is_finite() { expected.min(selected as f64) } else { selected as f64 };
                rate.push(*expected / selected.max(1) as f64);
            }
            Ok(Self { n_selected, expected_false, rate })
        })
    }
}

/// How many penalised groups some features belong to.
fn count_penalised(problem: &Problem, features: impl Iterator<Item = usize>) -> usize {
    let is_penalised = |&j: &usize| j != problem.intercept() && problem.settings.factor(j) > 0.0;
    problem.settings.groups.count(features.filter(is_penalised))
}

fn analytic(replay: &mut Replay, sigmas: &[f64]) -> Result<Vec<f64>> {
    const BATCH: usize = 12;
    let (problem, mut expected) = (replay.problem, Vec::new());
    let (root, levels) = (problem.sample.size.sqrt(), &problem.penalties.levels);
    for (stages, sigmas) in replay.stages.chunks(BATCH).zip(sigmas.chunks(BATCH)) {
        let parts =
            informations(replay, stages)?.into_iter().zip(of_blocks(replay, stages, sigmas)?);
        for ((stage, sigma), (mut information, of_blocks)) in stages.iter().zip(sigmas).zip(parts) {
            let grouped = problem.blocks().all().iter().flat_map(|block| &block.columns);
            grouped.for_each(|&j| information[j] = 0.0);
            let penalised =
                levels.iter().zip(information).filter(|&(&level, v)| competes(level) && v > 0.0);
            let chance = |(level, v): (&f64, f64)| {
                two_tails(root * stage.lambda * level / (sigma * v.sqrt()))
            };
            expected.push(penalised.map(chance).fold(of_blocks, |sum, chance| sum + chance));
        }
    }
    Ok(expected)
}

/// For each solution, how many blocks would be selected if all were noise.
fn of_blocks(replay: &mut Replay, stages: &[Stage], sigmas: &[f64]) -> Result<Vec<f64>> {
    let (problem, mut snapshots) = (replay.problem, Vec::new());
    let level = |block: &Block| problem.penalties.levels[block.columns[0]];
    let square = |block: &Block, k: usize| {
        problem.sample.size * (stages[k].lambda * level(block) / sigmas[k]).powi(2)
    };
    let competing = problem.blocks().all().iter().filter(|block| competes(level(block)));
    if problem.likelihood.is_quadratic() || problem.blocks().is_empty() {
        let chances = |k| competing.clone().map(move |own| tail(square(own, k), own.basis.rank()));
        return Ok((0..stages.len()).map(|k| chances(k).fold(0.0, |sum, own| sum + own)).collect());
    }
    for stage in stages {
        replay.visit(stage);
        snapshots.push(replay.loss.snapshot());
    }
    let chances = with_informations(replay, &snapshots, |block, k, information| {
        // For many levels the matrix is diagonal but for a term of low rank.
        let weights = match block.basis.diagonal() {
            Some(_) => information.diagonal(),
            None => decompose(information.nrows(), information, |own| own.symmetric_eigenvalues()),
        };
        if competes(level(block)) {
            weighted_tail(square(block, k), weights.as_slice())
        } else {
            0.0
        }
    })?;
    Ok((0..stages.len()).map(|k| chances.iter().map(|own| own[k]).sum()).collect())
}

/// Rows of X are shuffled within strata against their outcomes, weights and offsets.
///
/// For gaussian the outcome is the first model's residual. A λ at which σ has fallen to half of
/// that model's then faces the noise that 2λ would, so one path serves them all.
fn permuted(
    replay: &mut Replay,
    sigmas: &[f64],
    most: usize,
    (count, seed): (usize, u64),
) -> Result<Vec<f64>> {
    require(
        (1..=MOST_RESAMPLES).contains(&count),
        "n_permutations",
        count,
        format_args!("from 1 to {MOST_RESAMPLES}"),
    )?;
    let (problem, x) = (replay.problem, replay.scanner.x);
    let mut sample = problem.sample.clone();
    if problem.likelihood.is_quadratic() {
        replay.visit(&replay.stages[0]);
        sample.y = replay.loss.residual().iter().zip(&sample.weight).map(|(r, w)| r / w).collect();
        sample.offset.fill(0.0);
    }
    let scaled = |(stage, sigma): (&Stage, &f64)| {
        stage.lambda
            * if sigma.is_finite() && sigmas[0].is_finite() { sigmas[0] / sigma } else { 1.0 }
    };
    let lambdas: Vec<f64> = replay.stages.iter().zip(sigmas).map(scaled).collect();

    // A count far above any on the real path cannot change the estimate.
    let free = problem.settings.groups.count(problem.features(|level| level == 0.0));
    let cap = most + most / 4 + 5;
    let options = Options {
        n_lambdas: None,
        lambda_min_ratio: None,
        max_features: None,
        ..Options::clone(problem.settings)
    };
    let options = options.lambdas(lambdas.clone()).convexity(false);
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let shuffled = (0..count).map(|_| {
        let (mut shuffled, mut first) = (sample.clone(), 0);
        let strata = sample.follow_ups.chunk_by(|a, b| a.stratum == b.stratum).map(<[_]>::len);
        for len in strata.chain(sample.follow_ups.is_empty().then_some(sample.rows.len())) {
            shuffled.rows[first..first + len].shuffle(&mut rng);
            first += len;
        }
        shuffled
    });
    let solved = follow(
        x,
        shuffled,
        (&Settings::new(&options, x.shape())?.with_most_groups(free + cap), Grids::Shared),
        replay.scanner.workers,
    )?;

    let selected = |solved: &SolvedPath, lambda: f64| {
        let place = solved.estimates.partition_point(|estimate| estimate.lambda > lambda);
        if place >= solved.reached && solved.stop_reason == StopReason::MaxFeatures {
            return cap;
        }
        let estimate = &solved.estimates[place.min(solved.estimates.len() - 1)];
        count_penalised(problem, estimate.coefficients.iter().map(|entry| entry.0))
    };
    let mean = |&lambda: &f64| {
        solved.iter().map(|solved| selected(solved, lambda)).sum::<usize>() as f64 / count as f64
    };
    Ok(lambdas.iter().map(mean).collect())
}
