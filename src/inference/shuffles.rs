//! How many features are selected once the outcomes have been shuffled.

use std::iter::zip;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::MOST_RESAMPLES;
use super::clusters::Clusters;
use super::variance::Errors;
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::kernels::length;
use crate::options::Settings;
use crate::path::{Grids, SolvedPath, StopReason, follow};
use crate::replay::Replay;
use crate::sample::Sample;
use crate::solver::Role;

/// Clusters of neighbouring sizes are pooled until there are this many, so that few keep their own rows.
const LEAST_EXCHANGED: usize = 10;

/// The mean count at each λ. Rows of X are shuffled within strata against their outcomes, weights and
/// offsets. No count far above `most` is sought.
pub(super) fn expected_false(
    replay: &mut Replay,
    data: &Data,
    errors: &Errors,
    sigmas: &[f64],
    most: usize,
    count: usize,
    seed: u64,
) -> Result<Vec<f64>> {
    let expected = format_args!("from 1 to {MOST_RESAMPLES}");
    require((1..=MOST_RESAMPLES).contains(&count), "n_permutations", count, expected)?;
    let (problem, x) = (replay.problem, replay.scanner.x);
    let mut lambdas = Vec::from_iter(replay.stages.iter().map(|stage| stage.lambda));
    let mut sample = problem.sample.clone();
    if problem.likelihood.is_quadratic() {
        zip(&mut lambdas, falls(replay, errors, sigmas)).for_each(|(lambda, fall)| *lambda *= fall);
        replay.visit(&replay.stages[0]);
        sample.y =
            zip(replay.loss.residual(), sample.weight.iter().cycle()).map(|(r, w)| r / w).collect();
        sample.offset.fill(0.0);
    }

    let free = problem.settings.groups.count(problem.features(Role::is_forced));
    let cap = most + most / 4 + 5;
    let options = problem.settings.at(lambdas.clone());
    let settings = Settings::new(&options, data)?.with_most_groups(free + cap);
    // The clusters of matched data are their sets, within which rows are shuffled.
    let clusters = errors.clusters.as_ref().filter(|_| !data.is_matched());
    let classes = clusters.map(|clusters| exchangeable(clusters, &sample));
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let shuffled = (0..count).map(|_| match &classes {
        Some(classes) => with_clusters_shuffled(&sample, classes, &mut rng),
        None => with_rows_shuffled(&sample, &mut rng),
    });
    // The first sample must have every row, which an exchange of unequal clusters has not.
    let mut samples = classes.as_ref().map(|_| sample.clone()).into_iter().chain(shuffled);
    let first = samples.next().unwrap_or_else(|| sample.clone());
    let solved = follow(x, &first, samples, &settings, Grids::Shared, replay.scanner.workers)
        .map_err(blame_shuffle)?;

    let selected = |solved: &SolvedPath, lambda: f64| {
        let place = solved.estimates.partition_point(|estimate| estimate.lambda > lambda);
        if place >= solved.reached && solved.stop_reason == StopReason::MaxFeatures {
            return cap;
        }
        problem.count_penalised(solved.estimates[place.min(solved.estimates.len() - 1)].columns())
    };
    let mean = |&lambda: &f64| {
        let counts = solved[solved.len() - count..].iter().map(|solved| selected(solved, lambda));
        counts.sum::<usize>() as f64 / count as f64
    };
    Ok(lambdas.iter().map(mean).collect())
}

/// The unpenalised features have a fit to the real outcomes, so if they have none, a shuffle is the cause.
fn blame_shuffle(error: Error) -> Error {
    if error.argument() != Some("penalty_factor") {
        return error;
    }
    let fault = "cannot be by permutation here: the unpenalised features separate the outcomes of \
        a shuffle, as they can where events are few. Use the analytic method";
    Error::unsuitable("method", fault)
}

/// For gaussian the outcome is the first model's residual. A λ at which the noise has fallen to half of
/// that model's then faces what 2λ would, so one path serves them all. With clusters, the noise has
/// fallen no further than their totals have.
fn falls(replay: &mut Replay, errors: &Errors, sigmas: &[f64]) -> Vec<f64> {
    let relative = |all: &[f64]| {
        let ratios = all.iter().map(|noise| all[0] / noise);
        Vec::from_iter(ratios.map(|ratio| if ratio.is_normal() { ratio } else { 1.0 }))
    };
    let Some(clusters) = &errors.clusters else { return relative(sigmas) };
    let of_totals = replay.stages.iter().map(|stage| {
        replay.visit(stage);
        let outputs = replay.loss.residual().chunks(clusters.numbers.len());
        let totals =
            Vec::from_iter(outputs.flat_map(|residual| clusters.totals(residual.iter().copied())));
        length(&totals) * errors.shortfall(stage).sqrt()
    });
    zip(relative(&Vec::from_iter(of_totals)), relative(sigmas)).map(|(a, b)| a.min(b)).collect()
}

fn with_rows_shuffled(sample: &Sample, rng: &mut ChaCha8Rng) -> Sample {
    let mut shuffled = sample.clone();
    sample.strata().into_iter().for_each(|rows| shuffled.rows[rows].shuffle(rng));
    shuffled
}

/// Some clusters, each with its places in the sample.
type Class = Vec<Vec<usize>>;

/// Each cluster takes the rows of X of another in its class, in their order. If they are too few,
/// it starts on them again.
fn with_clusters_shuffled(sample: &Sample, classes: &[Class], rng: &mut ChaCha8Rng) -> Sample {
    let mut shuffled = sample.clone();
    for class in classes {
        let mut donors = Vec::from_iter(class);
        donors.shuffle(rng);
        for (members, donor) in zip(class, donors) {
            for (&place, &donated) in zip(members, donor.iter().cycle()) {
                shuffled.rows[place] = sample.rows[donated];
            }
        }
    }
    shuffled
}

/// Sorting by these fields, in this order, brings together the clusters that may be exchanged.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cluster {
    /// The first place of each stratum that it shares with others, and `None` for any that it does not.
    strata: Vec<Option<usize>>,
    size: usize,
    /// Its places in the sample.
    members: Vec<usize>,
}

/// Clusters of about one size, in the same strata. A stratum that lies within one cluster goes with it.
fn exchangeable(clusters: &Clusters, sample: &Sample) -> Vec<Class> {
    let mut strata = vec![None; sample.rows.len()];
    for rows in sample.strata() {
        let is_shared = rows.clone().any(|i| clusters.numbers[i] != clusters.numbers[rows.start]);
        strata[rows.clone()].fill(is_shared.then_some(rows.start));
    }
    let keyed = |members: &Vec<usize>| {
        // Survival data go by time, which would carry the outcome over.
        let mut members = members.clone();
        members.sort_by_key(|&i| (strata[i], sample.rows[i]));
        let mut its_strata = Vec::from_iter(members.iter().map(|&i| strata[i]));
        its_strata.dedup();
        Cluster { strata: its_strata, size: members.len(), members }
    };
    let mut all = Vec::from_iter(clusters.members.iter().map(keyed));
    all.sort();
    let mut classes = Vec::new();
    for alike in all.chunk_by(|a, b| a.strata == b.strata) {
        let mut class = Class::new();
        let mut left = alike.len();
        for equal in alike.chunk_by(|a, b| a.size == b.size) {
            class.extend(equal.iter().map(|cluster| cluster.members.clone()));
            left -= equal.len();
            if left == 0 || class.len().min(left) >= LEAST_EXCHANGED {
                classes.push(std::mem::take(&mut class));
            }
        }
    }
    classes
}
