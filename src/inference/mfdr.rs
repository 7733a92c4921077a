//! The marginal false discovery rate along a path (Breheny 2019; Miller and Breheny 2019).

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::MOST_RESAMPLES;
use super::statistics::{informations, sigma, two_tails};
use crate::data::Data;
use crate::error::{Result, require};
use crate::fit::{Fitted, PathFit};
use crate::options::{Options, Settings};
use crate::path::{Grids, SolvedPath, StopReason, follow};
use crate::replay::{Replay, Stage, replay};
use crate::solver::competes;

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

/// How many of the penalised features selected at each λ are expected to be noise.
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
            let levels = &replay.problem.penalties.levels;
            let count = |features: &[usize]| features.iter().filter(|&&j| levels[j] > 0.0).count();
            let n_selected: Vec<usize> =
                replay.stages.iter().map(|stage| count(&stage.features)).collect();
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

fn analytic(replay: &mut Replay, sigmas: &[f64]) -> Result<Vec<f64>> {
    const BATCH: usize = 12;
    let (problem, mut expected) = (replay.problem, Vec::new());
    let (root, levels) = (problem.sample.size.sqrt(), &problem.penalties.levels);
    for (stages, sigmas) in replay.stages.chunks(BATCH).zip(sigmas.chunks(BATCH)) {
        for ((stage, sigma), information) in
            stages.iter().zip(sigmas).zip(informations(replay, stages)?)
        {
            let penalised =
                levels.iter().zip(information).filter(|&(&level, v)| competes(level) && v > 0.0);
            let chance = |(level, v): (&f64, f64)| {
                two_tails(root * stage.lambda * level / (sigma * v.sqrt()))
            };
            expected.push(penalised.map(chance).fold(0.0, |sum, chance| sum + chance));
        }
    }
    Ok(expected)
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
    let (free, cap) = (problem.features(|level| level == 0.0).len(), most + most / 4 + 5);
    let options =
        Options { n_lambdas: None, lambda_min_ratio: None, ..Options::clone(problem.settings) };
    let options = options.lambdas(lambdas.clone()).max_features(free + cap).convexity(false);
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
        (&Settings::new(&options, x.shape())?, Grids::Shared),
        replay.scanner.workers,
    )?;

    let selected = |solved: &SolvedPath, lambda: f64| {
        let place = solved.estimates.partition_point(|estimate| estimate.lambda > lambda);
        if place >= solved.reached && solved.stop_reason == StopReason::MaxFeatures {
            return cap;
        }
        let estimate = &solved.estimates[place.min(solved.estimates.len() - 1)];
        estimate.coefficients.iter().filter(|entry| problem.penalties.levels[entry.0] > 0.0).count()
    };
    let mean = |&lambda: &f64| {
        solved.iter().map(|solved| selected(solved, lambda)).sum::<usize>() as f64 / count as f64
    };
    Ok(lambdas.iter().map(mean).collect())
}
