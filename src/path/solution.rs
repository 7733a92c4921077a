//! The solutions of one sample, and their way back to the caller's scale.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::iter::zip;

use ndarray::Array2;

use super::prepared::Prepared;
use super::problem::Problem;
use crate::design::Fills;
use crate::family::Timeline;
use crate::kernels::{CompensatedSum, length};
use crate::layout::Layout;
use crate::sets::{Coefficients, features_of, sorted};
use crate::solver::Shortfall;

/// The penalty has let go of a coefficient once its slope is this share of its level. An adaptive one
/// only ever approaches zero for a feature that separates the outcomes, whose v falls as it grows. This is
/// a promise of docs/models.md, and not for tuning.
const NEGLIGIBLE_SLOPE: f64 = 0.02;

/// Why a path ends where it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum StopReason {
    /// Every λ was solved.
    Complete,
    /// The next model explains 99% of the null deviance, or its coefficients grow without bound.
    Saturated,
    /// The next model has more features than `max_features`.
    MaxFeatures,
    /// The next λ could not be certified. A [`Shortfall`] says why.
    MaxIter,
    /// A search ended it, or for a fold the end of another: the smaller λs were not going to be chosen.
    PastBest,
}

impl StopReason {
    /// As Python spells it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Saturated => "saturated",
            Self::MaxFeatures => "max_features",
            Self::MaxIter => "max_iter",
            Self::PastBest => "past_best",
        }
    }
}

/// Why a path ends early.
#[derive(Clone, Copy)]
pub(crate) struct End {
    pub reason: StopReason,
    pub shortfall: Option<Shortfall>,
}

/// One λ, in terms of the prepared columns.
#[derive(Clone)]
pub(super) struct Solution {
    pub lambda: f64,
    pub coefficients: Coefficients,
    /// As [`Nuisance::values`](crate::family::Nuisance::values).
    pub nuisance: Vec<f64>,
    /// As [`Solver::slopes`](crate::solver::Solver::slopes) gives them.
    pub slopes: Vec<(usize, f64)>,
    pub loss: f64,
    /// The range of Xβ, in families that can saturate.
    pub span: f64,
    /// In units of the score.
    pub violation: f64,
    pub iterations: usize,
    pub is_reported: bool,
    /// Whether the path is locally convex at every reported λ before this one.
    pub convex_before: bool,
    /// Whether it is locally convex here too, should it end here.
    pub convex_if_last: bool,
}

impl Solution {
    pub fn without_hazard(&self, problem: &Problem) -> Self {
        let (coefficients, slopes) = (self.coefficients.clone(), self.slopes.clone());
        let is_hazard = problem.settings.family.facts().is_timed();
        let nuisance = if is_hazard { Vec::new() } else { self.nuisance.clone() };
        Self { coefficients, slopes, nuisance, ..*self }
    }

    /// Each once.
    pub fn features(&self) -> impl Iterator<Item = usize> {
        features_of(&self.coefficients)
    }

    /// The columns of its nonzero blocks.
    pub fn columns(&self, problem: &Problem) -> Vec<usize> {
        columns_behind(problem, self.features())
    }
}

/// The columns of X behind some whole blocks.
fn columns_behind(problem: &Problem, features: impl Iterator<Item = usize>) -> Vec<usize> {
    let features = features.filter(|&j| j != problem.intercept()).collect();
    problem.blocks().columns(&Layout::single(problem.blocks().arranged(features))).to_vec()
}

/// One λ, on the caller's scale.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub lambda: f64,
    /// Each output's η at x = 0, which is its intercept if there is one.
    pub constants: Vec<f64>,
    /// By column, and then by output.
    pub coefficients: Coefficients,
    /// For each column, the length of its block over √r, on the scale of the penalty; empty without blocks.
    pub sizes: Vec<f64>,
    /// How many free coefficients they are.
    pub rank: usize,
    /// For the main sample: the columns that the penalty has let go of, in order.
    pub unshrunk: Vec<usize>,
    /// Likewise: how many penalised features it has let go of, each counted by how far.
    pub released: f64,
    /// Its sample's, which its predictions need too.
    pub fills: Fills,
    /// The logs of a baseline hazard's steps, or thresholds for an η of Xβ.
    pub nuisance: Vec<f64>,
    pub span: f64,
    pub deviance: f64,
    pub log_likelihood: f64,
    pub violation: f64,
    pub iterations: usize,
    /// As in [`Solution`].
    pub convex_before: bool,
    convex_if_last: bool,
}

/// One sample's path.
pub(crate) struct SolvedPath {
    /// Never empty.
    pub estimates: Vec<Estimate>,
    /// How many λs of the grid were reached. If none was, the one estimate is the last on the way.
    pub reached: usize,
    /// The standard deviations of the columns whose coefficient is ever nonzero, `beyond` included.
    pub scales: BTreeMap<usize, f64>,
    pub timeline: Option<Timeline>,
    pub stop_reason: StopReason,
    pub shortfall: Option<Shortfall>,
    /// Where the solver stood when it ended the path, at the λ that could not be had.
    /// Its violation is infinite unless it is a solution, which then has too many features.
    pub beyond: Option<Estimate>,
    /// The model of the unpenalised features alone, if there are any.
    pub start: Option<Estimate>,
}

impl SolvedPath {
    /// `solutions` has the start, and then one for each point of the schedule that was passed.
    pub(super) fn new(
        problem: &Problem,
        solutions: Vec<Solution>,
        end: Option<(End, Solution)>,
    ) -> Self {
        let reached = solutions.iter().filter(|solution| solution.is_reported).count();
        let start = problem.settings.has_unpenalised().then(|| solutions[0].clone());
        let start = start.map(|solution| Estimate::new(problem, solution));
        let mut chosen = solutions;
        if reached == 0 {
            chosen.drain(..chosen.len() - 1);
        } else {
            chosen.retain(|solution| solution.is_reported);
        }
        let stop_reason = end.as_ref().map_or(StopReason::Complete, |(end, _)| end.reason);
        let shortfall = end.as_ref().and_then(|(end, _)| end.shortfall);
        let beyond = end.map(|(_, solution)| Estimate::new(problem, solution));
        let estimates: Vec<Estimate> =
            chosen.into_iter().map(|solution| Estimate::new(problem, solution)).collect();
        let used = Estimate::support(estimates.iter().chain(&beyond));
        let scales = used.into_iter().map(|j| (j, problem.scaling.scale[j])).collect();
        let timeline = problem.likelihood.nuisance().and_then(|nuisance| nuisance.timeline());
        Self { estimates, reached, scales, timeline, stop_reason, shortfall, beyond, start }
    }

    /// Keeps the first `count` λs, as if the grid had ended there for this reason.
    pub fn truncate(&mut self, count: usize, reason: StopReason) {
        self.estimates.truncate(count);
        self.reached = count;
        self.stop_reason = reason;
        self.shortfall = None;
        self.beyond = None;
    }

    /// How many estimates come before the first that is not locally convex.
    pub fn convex(&self) -> usize {
        let verdicts = self.estimates[1..].iter().map(|next| next.convex_before);
        let verdicts = verdicts.chain(self.estimates.last().map(|last| last.convex_if_last));
        verdicts.take_while(|&is_convex| is_convex).count()
    }
}

impl Estimate {
    /// The selected ones, in order.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        features_of(&self.coefficients)
    }

    /// Each selected column with the length of its coefficients on the scale of X.
    pub fn lengths(&self) -> impl Iterator<Item = (usize, f64)> {
        self.coefficients.chunks(self.constants.len()).map(|entries| {
            (entries[0].0, entries.iter().fold(0.0_f64, |length, entry| length.hypot(entry.1)))
        })
    }

    /// The columns that are selected in any of these, in order.
    pub fn support<'a>(estimates: impl IntoIterator<Item = &'a Self>) -> Vec<usize> {
        let mut is_used = Vec::new();
        for &(j, _) in estimates.into_iter().flat_map(|estimate| &estimate.coefficients) {
            is_used.resize(is_used.len().max(j + 1), false);
            is_used[j] = true;
        }
        (0..is_used.len()).filter(|&j| is_used[j]).collect()
    }

    /// Their support, and a row of its coefficients for each output of each. There must be some.
    pub fn table(estimates: &[Self]) -> (Vec<usize>, Array2<f64>) {
        let support = Self::support(estimates);
        let count = estimates[0].constants.len();
        let mut places = vec![0; support.last().map_or(0, |last| last + 1)];
        support.iter().enumerate().for_each(|(place, &j)| places[j] = place);
        let mut coef = Array2::zeros((estimates.len() * count, support.len()));
        for (first, estimate) in (0..).step_by(count).zip(estimates) {
            let entries = estimate.coefficients.iter().zip((first..first + count).cycle());
            entries.for_each(|(&(j, beta), row)| coef[[row, places[j]]] = beta);
        }
        (support, coef)
    }

    pub(super) fn new(problem: &Problem, solution: Solution) -> Self {
        let Problem { settings, penalties, .. } = problem;
        let Prepared { scaling, likelihood, size, .. } = &*problem.prepared;
        let outputs = settings.outputs;
        // An intercept's terms can be many, and far larger than their total.
        let mut constants = vec![CompensatedSum::default(); penalties.width];
        let (prepared, mut sizes) = by_column(problem, &solution.coefficients);
        let mut coefficients = Vec::with_capacity(prepared.len());
        let mut free = Vec::new();
        for of_column in prepared.chunks(penalties.width) {
            let (j, _) = of_column[0];
            if j == problem.intercept() {
                zip(&mut constants, of_column)
                    .for_each(|(constant, &(_, beta))| constant.add(beta));
                sizes.pop();
                continue;
            }
            free.clear();
            free.extend(of_column.iter().map(|&(_, beta)| penalties.unscaled(j, beta)));
            zip(&mut constants, &free)
                .for_each(|(constant, coef)| constant.add(-coef * scaling.centre[j]));
            if outputs.are_classes {
                free = outputs.expand(&free);
            }
            coefficients.extend(free.iter().map(|&coef| (j, coef)));
        }
        let mut constants = Vec::from_iter(
            zip(constants, likelihood.baseline()).map(|(constant, base)| constant.total() + base),
        );
        let mut nuisance = solution.nuisance;
        if settings.family.facts().has_thresholds() {
            let constant = std::mem::take(&mut constants[0]);
            nuisance.iter_mut().for_each(|threshold| *threshold -= constant);
        }
        let rank = solution.coefficients.iter().filter(|&&(j, _)| j != problem.intercept()).count();
        // A ridge term never lets go.
        let negligible = if settings.l1_ratio == 1.0 { NEGLIGIBLE_SLOPE } else { 0.0 };
        let unshrunk = solution.slopes.iter().filter(|&&(_, slope)| slope <= negligible);
        let penalised = solution.slopes.iter().filter(|entry| !penalties.role(entry.0).is_forced());
        Self {
            released: penalised.map(|(_, slope)| (1.0 - slope).max(0.0)).sum(),
            lambda: solution.lambda,
            constants: outputs.expand(&constants),
            nuisance,
            coefficients,
            sizes,
            rank,
            unshrunk: sorted(columns_behind(problem, unshrunk.map(|&(j, _)| j))),
            fills: scaling.fills.clone(),
            span: solution.span,
            deviance: 2.0 * size * solution.loss,
            log_likelihood: likelihood.log_likelihood(solution.loss, *size),
            violation: solution.violation / problem.unit,
            iterations: solution.iterations,
            convex_before: solution.convex_before,
            convex_if_last: solution.convex_if_last,
        }
    }
}

/// The coefficients of the selected prepared columns in order, and the size of each one's block.
fn by_column<'a>(problem: &Problem, all: &'a Coefficients) -> (Cow<'a, [(usize, f64)]>, Vec<f64>) {
    let blocks = problem.blocks();
    let width = problem.penalties.width;
    if blocks.is_empty() {
        return (all.into(), Vec::new());
    }
    let mut arranged = all.clone();
    arranged.sort_by_key(|&(j, _)| blocks.key(j));
    let features = Layout::new(Vec::from_iter(features_of(&arranged)), width);
    let values = Vec::from_iter(arranged.iter().map(|&(_, value)| value));
    let mut found = Vec::new();
    for (run, _) in blocks.runs(&features) {
        let (features, values) = (&features.part(run.clone()), &values[run]);
        let size = length(values) / blocks.root_rank(features[0]);
        let columns = blocks.columns(features);
        let beta = blocks.coefficients(features, values);
        let selected = zip(columns.chunks(width), beta.chunks(width));
        for (columns, beta) in selected.filter(|(_, beta)| beta.iter().any(|&beta| beta != 0.0)) {
            found.extend(beta.iter().map(|&beta| ((columns[0], beta), size)));
        }
    }
    found.sort_by_key(|&((j, _), _)| j);
    let sizes = found.iter().step_by(width).map(|&(_, size)| size).collect();
    (found.into_iter().map(|(entry, _)| entry).collect(), sizes)
}
