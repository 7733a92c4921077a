//! The marginal false discovery rate along a path (Breheny 2019; Miller and Breheny 2019).

use std::iter::zip;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::MOST_RESAMPLES;
use super::blocks::with_informations;
use super::chi_square::weighted_tail;
use super::outputs::covariance;
use super::statistics::{informations, row_snapshot, sigma, two_tails};
use crate::blocks::Block;
use crate::data::Data;
use crate::error::{Result, require};
use crate::fit::{Fitted, PathFit};
use crate::options::{Options, Settings};
use crate::path::{Grids, Problem, SolvedPath, StopReason, follow};
use crate::replay::{Replay, Stage, replay};
use crate::sets::distinct;
use crate::solver::competes;
use crate::watch::{checkpoint, decompose};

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
            let count = |stage: &Stage| {
                count_penalised(replay.problem, distinct(&stage.features).iter().copied())
            };
            let n_selected: Vec<usize> = replay.stages.iter().map(count).collect();
            let sigmas: Vec<f64> = replay.stages.iter().map(|stage| sigma(replay, stage)).collect();
            let mut expected_false = match method {
                MfdrMethod::Analytic => analytic(replay, &sigmas)?,
                MfdrMethod::Permutation { count, seed } => {
                    let most = n_selected.iter().copied().max().unwrap_or(0);
                    permuted((replay, data), &sigmas, most, (count, seed))?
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

/// How a noise block's scores vary at one solution, per unit of its information.
struct Noise {
    /// n·λ², which times a block's squared level is what its squared scores must pass.
    bar: f64,
    /// Their variances, along the principal axes of the outputs.
    variances: Vec<f64>,
}

impl Noise {
    fn new(replay: &mut Replay, stage: &Stage, sigma: f64) -> Self {
        let (width, bar) = (replay.problem.penalties.width, (stage.lambda / sigma).powi(2));
        let mut variances = vec![1.0];
        if width > 1 && sigma.is_finite() {
            let relative = covariance(replay, stage) / sigma / sigma;
            variances = decompose(width, relative, |own| own.symmetric_eigenvalues()).data.into();
        }
        Self { bar: replay.problem.sample.size * bar, variances }
    }

    /// Of being selected, for a block with this level, whose information has these eigenvalues.
    fn chance(&self, level: f64, information: &[f64]) -> f64 {
        let products =
            information.iter().flat_map(|v| self.variances.iter().map(move |own| v * own));
        weighted_tail(self.bar * level * level, &Vec::from_iter(products))
    }
}

fn analytic(replay: &mut Replay, sigmas: &[f64]) -> Result<Vec<f64>> {
    const BATCH: usize = 12;
    let (penalties, mut expected) = (&replay.problem.penalties, Vec::new());
    for (stages, sigmas) in replay.stages.chunks(BATCH).zip(sigmas.chunks(BATCH)) {
        let noises = zip(stages, sigmas).map(|(stage, &sigma)| Noise::new(replay, stage, sigma));
        let noises = Vec::from_iter(noises);
        let parts = zip(informations(replay, stages)?, of_blocks(replay, stages, &noises)?);
        let of_stage = |(noise, (information, of_blocks)): (&Noise, (Vec<f64>, f64))| {
            let (mut sum, mut last) = (of_blocks, (0.0, 0.0));
            for (j, (&level, v)) in zip(&penalties.levels, information).enumerate() {
                if competes(level) && v > 0.0 && penalties.blocks.of(j).is_none() {
                    // Without factors, a gaussian model's are all the same.
                    let square = level * level / v;
                    last = match noise.variances[..] {
                        _ if square == last.0 => last,
                        [variance] => (square, two_tails((noise.bar * square / variance).sqrt())),
                        _ => (square, noise.chance(level, &[v])),
                    };
                    let open =
                        [-1.0, 1.0].into_iter().filter(|&side| !penalties.is_blocked(j, side));
                    sum += last.1 * open.count() as f64 / 2.0;
                }
            }
            checkpoint();
            sum
        };
        let work = 1000 * penalties.levels.len() * stages.len() * (penalties.width - 1);
        expected.extend(replay.scanner.workers.map(work, zip(&noises, parts), of_stage));
    }
    Ok(expected)
}

/// For each solution, how many groups would be selected if all were noise.
fn of_blocks(replay: &mut Replay, stages: &[Stage], noises: &[Noise]) -> Result<Vec<f64>> {
    let (problem, mut snapshots) = (replay.problem, Vec::new());
    let level = |block: &Block| problem.penalties.levels[block.columns[0]];
    if problem.likelihood.is_quadratic() || problem.blocks().is_empty() {
        let competing = problem.blocks().all().iter().filter(|block| competes(level(block)));
        let of_stage = |noise: &Noise| {
            let chance = |own: &Block| noise.chance(level(own), &vec![1.0; own.basis.rank()]);
            competing.clone().map(chance).fold(0.0, |sum, own| sum + own)
        };
        return Ok(noises.iter().map(of_stage).collect());
    }
    for stage in stages {
        replay.visit(stage);
        snapshots.push(row_snapshot(replay));
    }
    let chances = with_informations(replay, &snapshots, |block, k, information| {
        // For many levels the matrix is diagonal but for a term of low rank.
        let weights = match block.basis.diagonal() {
            Some(_) => information.diagonal(),
            None => decompose(information.nrows(), information, |own| own.symmetric_eigenvalues()),
        };
        if competes(level(block)) {
            noises[k].chance(level(block), weights.as_slice())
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
    (replay, data): (&mut Replay, &Data),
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
        sample.y =
            zip(replay.loss.residual(), sample.weight.iter().cycle()).map(|(r, w)| r / w).collect();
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
        (&Settings::new(&options, data)?.with_most_groups(free + cap), Grids::Shared),
        replay.scanner.workers,
    )?;

    let selected = |solved: &SolvedPath, lambda: f64| {
        let place = solved.estimates.partition_point(|estimate| estimate.lambda > lambda);
        if place >= solved.reached && solved.stop_reason == StopReason::MaxFeatures {
            return cap;
        }
        let estimate = &solved.estimates[place.min(solved.estimates.len() - 1)];
        count_penalised(problem, estimate.columns())
    };
    let mean = |&lambda: &f64| {
        solved.iter().map(|solved| selected(solved, lambda)).sum::<usize>() as f64 / count as f64
    };
    Ok(lambdas.iter().map(mean).collect())
}
