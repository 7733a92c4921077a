//! Follows one sample's path: solves a batch of λs on the working set, then keeps those that a
//! KKT check over all of X bears out (the idea of BASIL, Qian et al. 2020).

mod batch;

use std::ops::Range;
use std::sync::Arc;

use super::Task;
use super::convexity::ConvexityTest;
use super::grid::{Grid, GridPoint};
use super::kkt::{KktCheck, Reading};
use super::problem::Problem;
use super::route::Route;
use super::solution::{End, Estimate, Solution, SolvedPath, StopReason};
use super::working_set::WorkingSet;
use crate::design::{ColumnCache, Fills, Matrix};
use crate::error::Result;
use crate::sets::Coefficients;
use crate::solver::Stop;
use crate::trace::{self, Line};
use crate::watch::PathProgress;
use crate::workers::Workers;

/// The work of the first batch, in passes. Work past a failed λ is lost, and a short batch costs a pass.
const FIRST_BATCH_WORK: f64 = 2.0;
/// A batch's work is multiplied by this after one that passes its check. With a fixed amount of work, a
/// path costs up to half again (mice-obese).
const BATCH_GROWTH: f64 = 1.5;
/// A batch's work is multiplied by this after one that fails, so that less is lost next time (mice-obese).
const BATCH_CUT: f64 = 0.6;
/// The least work of a batch, in passes. With less, the passes would be most of the cost.
const LEAST_BATCH_WORK: f64 = 1.5;
/// The most work of a batch, in passes. More saves hardly any passes, and loses more to a failure.
const MOST_BATCH_WORK: f64 = 32.0;

/// A λ that is solved on the working set alone.
struct Tentative {
    solution: Solution,
    /// Why the path ends here, if it does.
    stop: Option<Stop>,
}

/// How the next batch begins.
enum Start {
    /// With the first working set.
    First,
    /// With a new working set, which only grows if the last batch `is_stuck`. It starts from the
    /// last solution, unless one that failed its check is to be `resumed`.
    Renewed { is_stuck: bool, resumed: Option<Coefficients> },
    /// Just where the last one ended, since the working set holds every feature.
    Unchanged,
}

pub(super) struct Follower<'a> {
    pub problem: &'a Problem<'a>,
    x: &'a Matrix<'a>,
    workers: &'a Workers,
    /// Only the main sample has its convexity and its hazard found.
    pub task: Task,
    /// On tiles, the main sample records this and the others follow it.
    pub route: Option<&'a Route>,
    convexity: Option<ConvexityTest>,
    /// Let go when the path ends, to make room for other folds.
    set: Option<WorkingSet<'a>>,
    lambda_max: f64,
    schedule: Vec<GridPoint>,
    /// The solution at λmax, and then one for each point of the schedule that has been passed.
    solutions: Vec<Solution>,
    batch: Vec<Tentative>,
    /// Holds a residual for each of those, or for the start.
    check: KktCheck<'a>,
    /// How much work a batch may take, in passes over X. It grows while batches pass their check.
    batch_work: f64,
    start: Start,
    /// `None` unless the path is known to go to the end of its schedule, and no further.
    progress: Option<PathProgress>,
    /// Why the path ended, and where the solver stood.
    end: Option<(End, Solution)>,
}

impl<'a> Follower<'a> {
    /// Fits the unpenalised features.
    pub fn new(
        problem: &'a Problem<'a>,
        x: &'a Matrix<'a>,
        workers: &'a Workers,
        task: Task,
        cache: &Arc<ColumnCache>,
    ) -> Result<Self> {
        let (x, cache) = problem.apart.map_or((x, Some(cache)), |scanner| (scanner.x, None));
        let mut set = WorkingSet::new(problem, x, cache, workers)?;
        let violation = set.fit_unpenalised(x, workers)?;
        let start = set.solution(0.0, violation, 0, task.sample == 0);
        let mut check = KktCheck::new(problem, x.shape().0);
        if !start.coefficients.is_empty()
            && let Some(residual) = set.residual()
        {
            check.residuals.push(residual, 0.0);
            check.prepare(0.0);
        }
        let is_tested =
            task.sample == 0 && problem.settings.convexity && problem.penalties.is_concave();
        Ok(Self {
            problem,
            x,
            workers,
            task,
            route: None,
            convexity: is_tested.then(|| ConvexityTest::new(problem)),
            set: Some(set),
            lambda_max: 0.0,
            schedule: Vec::new(),
            solutions: vec![start],
            batch: Vec::new(),
            check,
            batch_work: FIRST_BATCH_WORK,
            start: Start::First,
            progress: None,
            end: None,
        })
    }

    /// The residuals that the next pass is to score.
    pub fn residuals(&self) -> impl Iterator<Item = &[f64]> {
        self.check.scanned()
    }

    /// Each of those, with the fills of the columns that it is to be multiplied by.
    pub fn residuals_with_fills(&self) -> impl Iterator<Item = (&Fills, &[f64])> {
        self.residuals().map(|residual| (&self.problem.scaling.fills, residual))
    }

    /// Whether one pass serves both.
    pub fn shares_passes(&self, other: &Self) -> bool {
        std::ptr::eq(self.x, other.x)
    }

    pub fn awaits_pass(&self) -> bool {
        self.residuals().next().is_some()
    }

    /// Whether its residuals are vectors of bytes.
    pub fn has_bytes(&self) -> bool {
        self.check.residuals.digits.is_some()
    }

    pub fn tolerable_error(&self) -> f64 {
        self.check.tolerable_error()
    }

    /// Takes the exact products with the start's residual, if it asked for them.
    pub fn find_lambda_max(&mut self, products: &mut impl Iterator<Item = Vec<f64>>) {
        let problem = self.problem;
        let mut start_scores = Vec::new();
        if let Some(residual) = self.check.residuals.all.first() {
            for (&total, mut scores) in residual.totals.iter().zip(products) {
                problem.scaling.to_scores(&mut scores, total);
                start_scores.push(scores);
            }
        }
        self.check.residuals.clear();
        if let Some(set) = self.set.as_ref().filter(|_| problem.tall.is_some())
            && !self.solutions[0].coefficients.is_empty()
        {
            start_scores = set.column_scores();
        }
        // Until the first batch is solved, a feature's priority is the λ at which it would enter.
        let entries = self.check.priorities();
        let scores = if start_scores.is_empty() { &problem.null_scores } else { &start_scores };
        let scores = problem.penalties.all_pulls(scores);
        let columns = scores.iter().zip(&problem.penalties.levels);
        for (entry, (&score, &level)) in entries.iter_mut().zip(columns) {
            *entry = if level > 0.0 && score > problem.noise { score / level } else { 0.0 };
        }
        self.lambda_max = entries.iter().copied().fold(0.0, f64::max);
        self.solutions[0].lambda = self.lambda_max;
    }

    /// The grid that its λmax gives.
    pub fn grid(&self) -> Grid {
        Grid::new(self.problem.settings, self.lambda_max, self.shape_for_grid())
    }

    fn shape_for_grid(&self) -> (usize, usize) {
        let (rows, columns) = self.problem.shape();
        (rows / self.problem.sample.copies, columns)
    }

    pub fn plan(&mut self, grid: &Grid) {
        self.schedule = grid.schedule(self.lambda_max, self.shape_for_grid());
    }

    /// Settles that the schedule is the whole path, so that its progress is known.
    pub fn commit_to_grid(&mut self) {
        self.progress = Some(PathProgress::default());
    }

    /// Adds λs to the schedule, at the spacing of its last two that are reported.
    pub fn extend(&mut self, count: usize) {
        let mut reported = self.schedule.iter().rev().filter(|point| point.is_reported);
        let (Some(last), Some(before)) = (reported.next(), reported.next()) else { return };
        let lambdas =
            (1..=count).map(|k| last.lambda * (last.lambda / before.lambda).powf(k as f64));
        let grid = Grid { lambdas: std::iter::once(last.lambda).chain(lambdas).collect() };
        let end = last.lambda;
        let more = grid.schedule(self.lambda_max, self.shape_for_grid());
        self.schedule.extend(more.into_iter().filter(|point| point.lambda < end));
    }

    /// Takes some columns' products with the batch's residuals, as [`KktCheck::receive`] does.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], reading: Reading) {
        if let Some(set) = &self.set {
            self.check.receive(first, products, reading, &set.is_held);
        }
    }

    /// Keeps the solutions that the pass bore out.
    pub fn conclude(&mut self) -> Result<()> {
        let Some(set @ WorkingSet { source: Some(source), .. }) = &self.set else { return Ok(()) };
        let kept = self.check.conclude(self.x, source)?;
        let failed = self.batch.get(kept);
        let factor = if failed.is_none() { BATCH_GROWTH } else { BATCH_CUT };
        self.batch_work = (factor * self.batch_work).clamp(LEAST_BATCH_WORK, MOST_BATCH_WORK);
        // Before the first jump, a failed λ starts again, so that features enter in their order.
        let resumes = |failed: &&Tentative| {
            failed.stop.is_none() && set.solver.has_jumped_above(failed.solution.lambda)
        };
        let resumed = failed.filter(resumes).map(|failed| failed.solution.coefficients.clone());
        let event = if failed.is_none() { "passed" } else { "failed" };
        let lambda = failed.or(self.batch.last()).map(|tentative| tentative.solution.lambda);
        trace::write(|| Line { event, sample: Some(self.task.sample), lambda, ..Line::default() });
        self.keep(kept);
        self.start = Start::Renewed { is_stuck: kept == 0, resumed };
        Ok(())
    }

    fn reported(&self) -> impl Iterator<Item = &Solution> {
        self.solutions.iter().filter(|solution| solution.is_reported)
    }

    /// How many λs of the grid are certified.
    pub fn reached(&self) -> usize {
        self.reported().count()
    }

    /// Whether the path can go on, and has fewer than `horizon` λs.
    pub fn is_short_of(&self, horizon: usize) -> bool {
        !self.is_done() && self.reached() < horizon
    }

    /// Whether the path has ended, or has all of its schedule, or all that is wanted of it.
    pub fn is_done(&self) -> bool {
        self.end.is_some()
            || self.passed() == self.schedule.len()
            || self.has_shown_end(&self.solutions[self.passed()])
    }

    /// Whether the path is to end at λ*, and this solution shows that it has passed it.
    fn has_shown_end(&self, solution: &Solution) -> bool {
        self.problem.settings.ends_at_lambda_star && !solution.convex_before
    }

    pub fn end(&self) -> Option<(End, f64)> {
        self.end.as_ref().map(|(end, solution)| (*end, solution.lambda))
    }

    /// They have no baseline hazard, which only the finished path needs.
    pub fn estimates(&self, positions: Range<usize>) -> Vec<Estimate> {
        let solutions = self.reported().take(positions.end).skip(positions.start);
        solutions
            .map(|solution| Estimate::new(self.problem, solution.without_hazard(self.problem)))
            .collect()
    }

    /// The model of the unpenalised features alone.
    pub fn start(&self) -> Estimate {
        Estimate::new(self.problem, self.solutions[0].without_hazard(self.problem))
    }

    pub fn finish(self) -> SolvedPath {
        SolvedPath::new(self.problem, self.solutions, self.end)
    }

    /// The number of points of the schedule that are passed for good.
    fn passed(&self) -> usize {
        self.solutions.len() - 1
    }

    /// Keeps the first `count` of the batch, and discards the rest.
    fn keep(&mut self, count: usize) {
        for Tentative { solution, stop } in self.batch.drain(..).take(count) {
            let (reason, shortfall) = match stop {
                None => {
                    self.solutions.push(solution);
                    continue;
                }
                Some(Stop::Saturated) => (StopReason::Saturated, None),
                Some(Stop::Short(shortfall)) => (StopReason::MaxIter, Some(shortfall)),
                Some(Stop::TooLarge | Stop::Memory) => (StopReason::MaxFeatures, None),
            };
            self.end = Some((End { reason, shortfall }, solution));
        }
        if self.end.is_some() {
            self.retire();
        }
    }

    /// Lets go of the solver, for good.
    pub fn retire(&mut self) {
        self.set = None;
        if let Some(progress) = &mut self.progress {
            progress.reach(1, 1);
        }
    }

    pub fn is_main(&self) -> bool {
        self.task.sample == 0
    }

    /// Whether it began on tiles. It may have gone over to columns since.
    pub fn has_tiles(&self) -> bool {
        self.problem.has_tiles()
    }

    /// About how much memory its Hessian, its factor and its columns take.
    pub fn bytes(&self) -> usize {
        let size = self.set.as_ref().map_or(0, |set| set.solver.strong_set().len());
        let rows = if self.problem.tall.is_some() { 0 } else { self.problem.shape().0 };
        size_of::<f64>() * size * (2 * size + rows / self.x.sparsity)
    }
}
