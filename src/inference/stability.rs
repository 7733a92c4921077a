//! Stability selection (Meinshausen and Bühlmann 2010), on complementary halves of the rows.

use std::collections::{BTreeMap, BTreeSet};

use super::halves::halves;
use super::{InferenceOptions, MOST_RESAMPLES, MfdrMethod, mfdr_with};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{PathFit, prepare, with_parameter};
use crate::options::{Options, Settings};
use crate::path::{Grids, Problem, Scanner, SolvedPath, follow};
use crate::sample::Sample;
use crate::sets::sorted;
use crate::solver::Role;
use crate::workers::Workers;

/// Features are strong if so few noise features would be expected to enter as early.
const STRONG: f64 = 0.001;
/// They are sought up to this many times the quota, and this many more.
const STRONG_PER_QUOTA: usize = 3;
const EXTRA_STRONG: usize = 20;

/// How to select. Start from [`StabilityOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct StabilityOptions {
    expected_false: f64,
    threshold: f64,
    n_pairs: usize,
    seed: u64,
    groups: Option<Vec<usize>>,
}

impl Default for StabilityOptions {
    fn default() -> Self {
        Self { expected_false: 1.0, threshold: 0.75, n_pairs: 50, seed: 0, groups: None }
    }
}

impl StabilityOptions {
    /// The expected number of false selections to accept. Default: 1.
    #[must_use]
    pub fn expected_false(self, expected_false: f64) -> Self {
        Self { expected_false, ..self }
    }

    /// The share of the fits, above ½, in which a feature must enter. Default: 0.75.
    #[must_use]
    pub fn threshold(self, threshold: f64) -> Self {
        Self { threshold, ..self }
    }

    /// How often to split the rows in two. Default: 50.
    #[must_use]
    pub fn n_pairs(self, n_pairs: usize) -> Self {
        Self { n_pairs, ..self }
    }

    /// Seeds the splits. Default: 0.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A number for each row. Rows with the same number stay in one half.
    #[must_use]
    pub fn groups(self, groups: Vec<usize>) -> Self {
        Self { groups: Some(groups), ..self }
    }

    /// The largest q that keeps the bound, for p competing features.
    fn quota(&self, p: usize) -> Result<usize> {
        let Self { expected_false, threshold, n_pairs, .. } = *self;
        require(
            threshold > 0.5 && threshold <= 1.0,
            "threshold",
            threshold,
            "above 0.5 and at most 1",
        )?;
        require(
            (1..=MOST_RESAMPLES).contains(&n_pairs),
            "n_pairs",
            n_pairs,
            format_args!("from 1 to {MOST_RESAMPLES}"),
        )?;
        require(
            p >= 2,
            "the number of penalised features that vary, or of their groups,",
            p,
            "at least 2",
        )?;
        let unit = 1.0 / ((2.0 * threshold - 1.0) * p as f64);
        let quota = (expected_false / unit * (1.0 + 1e-12)).sqrt();
        let expected =
            format_args!("finite and at least {unit:.3}, with {p} features and this threshold");
        require(quota >= 1.0 && quota.is_finite(), "expected_false", expected_false, expected)?;
        Ok((quota as usize).min(p - 1))
    }
}

/// The outcome of [`stability_selection`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct StabilitySelection {
    /// For each feature, the share of the fits in which it or its group entered; 1 if it is unpenalised.
    pub frequency: Vec<f64>,
    /// The features that reach the threshold, in order.
    pub support: Vec<usize>,
    /// How many penalised features, or groups, each fit may let in.
    pub q: usize,
    /// q²/((2·threshold − 1)·p), which bounds the expected number of false selections.
    pub bound: f64,
    /// How many features, or groups, are far beyond noise on all rows; at least. More than `q` of them
    /// crowd each other out.
    pub n_strong: usize,
}

/// Selects the features that are among the first q to enter on most halves of the rows.
/// No bit of the result depends on the number of threads.
///
/// # Errors
/// If the data or the options are invalid, `max_features` is set, or a half cannot be fitted.
pub fn stability_selection(
    data: &Data,
    options: &Options,
    stability: &StabilityOptions,
) -> Result<StabilitySelection> {
    options.refuse_kinship(data, "stability_selection", "mfdr takes it")?;
    let options = &*with_parameter(data, options)?;
    let (settings, whole) = prepare(data, options)?;
    if let Some(most) = options.max_features {
        return Err(Error::option(
            "max_features",
            most,
            "left out, since expected_false decides it",
        ));
    }
    let workers = Workers::new(settings.threads);
    let (n, p) = data.x.shape();
    let x = settings.design(&data.x, &whole)?;
    let scanner = Scanner::new(&x, &whole, &workers)?;
    let problem = Problem::prepare(&scanner, &whole, &settings)?;
    let groups = &settings.groups;
    let competing = groups.count(problem.features(Role::competes));
    let kept = problem.features(Role::is_forced).into_iter();
    let kept = sorted(kept.map(|j| groups.first(j)));
    drop(problem);
    let q = stability.quota(competing)?;
    let halves =
        halves(data, &settings, stability.groups.as_deref(), stability.n_pairs, stability.seed)?;

    let free = groups.count((0..p).filter(|&j| settings.factor(j) == 0.0));
    let up_to = |most: usize| {
        Settings::new(&options.clone().convexity(false), data)
            .map(|settings| settings.with_most_groups(free + most))
    };
    let further = up_to(STRONG_PER_QUOTA * q + EXTRA_STRONG)?;
    let n_strong = count_strong(data, &further, &whole, stability, &workers)?;
    let settings = up_to(q - 1)?;
    let half = |pair: &Vec<bool>, side: bool| data.sample((0..n).filter(|&row| pair[row] == side));
    let samples = halves.iter().flat_map(|pair| [half(pair, false), half(pair, true)]);
    let solved = follow(&data.x, &whole, samples, &settings, Grids::Own, &workers)?;

    let mut counts = vec![0; p];
    solved[1..]
        .iter()
        .flat_map(|solved| first_to_enter(solved, &settings, q))
        .for_each(|j| counts[j] += 1);
    let share = |first: usize| match kept.binary_search(&first) {
        Ok(_) => 1.0,
        Err(_) => f64::from(counts[first]) / (2 * halves.len()) as f64,
    };
    let frequency: Vec<f64> = (0..p).map(|j| share(groups.first(j))).collect();
    Ok(StabilitySelection {
        support: (0..p).filter(|&j| frequency[j] >= stability.threshold).collect(),
        bound: (q * q) as f64 / ((2.0 * stability.threshold - 1.0) * competing as f64),
        frequency,
        q,
        n_strong,
    })
}

/// The largest model on the path of all rows that is unlikely to have any noise.
fn count_strong(
    data: &Data,
    settings: &Settings,
    whole: &Sample,
    stability: &StabilityOptions,
    workers: &Workers,
) -> Result<usize> {
    let solved = follow(&data.x, whole, [], settings, Grids::Own, workers)?.swap_remove(0);
    let mut path = PathFit::new(solved, data, settings, whole, None)?;
    // This cap counts groups, and a replay would take it for columns.
    std::sync::Arc::make_mut(&mut path.origin).options.max_features = None;
    let options = InferenceOptions { groups: stability.groups.clone(), ..Default::default() };
    let found = match mfdr_with(&path, data, MfdrMethod::Analytic, &options) {
        // Extreme columns can lose the certificate on the way to the caller's scale and back.
        Err(Error::OtherData { .. }) => return Ok(0),
        found => found?,
    };
    let sound = found.select(STRONG).map_or(0, |last| last + 1);
    let sizes =
        (0..sound).filter(|&k| found.expected_false[k] <= STRONG).map(|k| found.n_selected[k]);
    Ok(sizes.max().unwrap_or(0))
}

/// Of those that enter at the same λ, the larger come first. Only solved models count, so a path
/// that ends on hundreds of features entering at once may give fewer than `q`. Each group goes by
/// its first column.
fn first_to_enter(solved: &SolvedPath, settings: &Settings, q: usize) -> Vec<usize> {
    let mut entered = BTreeSet::new();
    let overflow = solved.beyond.as_ref().filter(|last| last.violation.is_finite());
    for estimate in solved.estimates.iter().chain(overflow) {
        let sized = |(place, (j, length)): (usize, (usize, f64))| {
            let size = estimate.sizes.get(place).copied();
            (settings.groups.first(j), size.unwrap_or(length * solved.scales[&j]))
        };
        let all = BTreeMap::from_iter(estimate.lengths().enumerate().map(sized));
        let is_new = |&(j, _): &(usize, f64)| settings.factor(j) > 0.0 && !entered.contains(&j);
        let mut new = Vec::from_iter(all.into_iter().filter(is_new));
        new.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        entered.extend(new.into_iter().map(|(j, _)| j).take(q - entered.len()));
    }
    entered.into_iter().collect()
}
