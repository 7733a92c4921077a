//! Follows one sample's path: solves a batch of λs on the working set, then keeps those that a
//! KKT check over all of X bears out (the idea of BASIL, Qian et al. 2020).

use std::ops::Range;
use std::sync::Arc;

use super::convexity::ConvexityTest;
use super::grid::{Grid, GridPoint};
use super::kkt::{KktCheck, Source};
use super::problem::Problem;
use super::shared_gram::{SharedGram, own_gram};
use super::solution::{End, Estimate, Solution, SolvedPath, StopReason};
use super::working_set::WorkingSet;
use crate::design::{ColumnCache, Matrix, Scaling};
use crate::error::Result;
use crate::kernels::Symmetric;
use crate::loss;
use crate::sets::{Coefficients, features_of, sorted};
use crate::solver::{Iterations, Shortfall, Solver, Stop, Termination};
use crate::trace::{self, Line};
use crate::tuning::{
    BATCH_FACTORS, BATCH_WORK, FIRST_BATCH_WORK, FOLD_SHARE_OF_PASS, GRAM_COLUMNS, INNER_TOLERANCE,
    LONGEST_BATCH, MOST_GRAM_MAGNIFICATION, SCAN_PER_RESIDUAL, SPARSE_GRAM_WORK,
};
use crate::watch::{self, PathProgress};
use crate::workers::Workers;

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
    problem: &'a Problem<'a>,
    x: &'a Matrix<'a>,
    workers: &'a Workers,
    /// The sample's number. Only the first has its convexity and its hazard found.
    number: usize,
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
        (number, cache): (usize, &Arc<ColumnCache>),
    ) -> Result<Self> {
        let mut set = WorkingSet::new(
            problem,
            x,
            loss::Source::new(x, problem.sample, &problem.scaling, Some(cache)),
            workers,
        )?;
        let violation = set.fit_unpenalised()?;
        let start = set.solution(violation, 0, number == 0);
        let mut check = KktCheck::new(problem, x.shape().0);
        if let Some(residual) = set.residual().filter(|_| !start.coefficients.is_empty()) {
            check.residuals.push(residual, 0.0);
            check.prepare(0.0);
        }
        let is_tested = number == 0 && problem.settings.convexity && problem.penalties.is_concave();
        Ok(Self {
            problem,
            x,
            workers,
            number,
            convexity: is_tested.then(ConvexityTest::default),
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

    pub fn scaling(&self) -> &Scaling {
        &self.problem.scaling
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
        let totals = self.check.residuals.all.first().map_or(&[][..], |own| &own.totals);
        let to_scores = |(&total, mut own): (&f64, Vec<f64>)| {
            problem.scaling.to_scores(&mut own, total);
            own
        };
        let own = Vec::from_iter(totals.iter().zip(products).map(to_scores));
        self.check.residuals.clear();
        // Until the first batch is solved, a feature's priority is the λ at which it would enter.
        let entries = self.check.priorities();
        let scores =
            problem.penalties.all_pulls(if own.is_empty() { &problem.null_scores } else { &own });
        let columns = scores.iter().zip(&problem.penalties.levels);
        for (entry, (&score, &level)) in entries.iter_mut().zip(columns) {
            *entry = if level > 0.0 && score > problem.noise { score / level } else { 0.0 };
        }
        self.lambda_max = entries.iter().copied().fold(0.0, f64::max);
        self.solutions[0].lambda = self.lambda_max;
    }

    pub fn own_grid(&self) -> Grid {
        Grid::new(self.problem.settings, self.lambda_max, self.problem.shape())
    }

    pub fn plan(&mut self, grid: &Grid) {
        self.schedule = grid.schedule(self.lambda_max, self.problem.shape());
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
        let (end, more) = (last.lambda, grid.schedule(self.lambda_max, self.problem.shape()));
        self.schedule.extend(more.into_iter().filter(|point| point.lambda < end));
    }

    /// One product of n·p² beats the passes if p is small, or if most features are going to enter.
    pub fn wants_gram(&mut self) -> bool {
        let (p, last) = (self.problem.shape().1, self.schedule[self.schedule.len() - 1].lambda);
        let entering = self.check.priorities().iter().filter(|&&entry| entry > last).count();
        let entering = entering.min(self.problem.settings.most_columns().unwrap_or(p));
        p <= GRAM_COLUMNS(entering) && self.suits_gram()
    }

    fn suits_gram(&self) -> bool {
        let (n, p) = self.problem.shape();
        let work = n.saturating_mul(p).saturating_mul(p);
        let is_wasteful = self.x.sparsity > 1 && work > SPARSE_GRAM_WORK;
        let mut bases = self.problem.blocks().all().iter().map(|block| &block.basis);
        let keeps_digits = bases.all(|basis| basis.magnification <= MOST_GRAM_MAGNIFICATION);
        self.problem.likelihood.is_quadratic() && p <= n && !is_wasteful && keeps_digits
    }

    /// Takes some columns' products with the batch's residuals, as [`KktCheck::receive`] does.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], source: Source) {
        if let Some(set) = &self.set {
            self.check.receive(first, products, source, &set.is_held);
        }
    }

    /// Keeps the solutions that the pass bore out.
    pub fn conclude(&mut self) -> Result<()> {
        let Some(set) = &self.set else { return Ok(()) };
        let kept = self.check.conclude(self.x, &set.source)?;
        let factor = if kept == self.batch.len() { BATCH_FACTORS.0 } else { BATCH_FACTORS.1 };
        self.batch_work = (factor * self.batch_work).clamp(BATCH_WORK.0, BATCH_WORK.1);
        // Before the first jump, a failed λ starts again, so that features enter in their order.
        let resumes = |failed: &&Tentative| {
            failed.stop.is_none() && set.solver.has_jumped_above(failed.solution.lambda)
        };
        let resumed =
            self.batch.get(kept).filter(resumes).map(|own| own.solution.coefficients.clone());
        let event = if kept == self.batch.len() { "passed" } else { "failed" };
        let lambda = self.batch.get(kept).or(self.batch.last()).map(|own| own.solution.lambda);
        trace::write(|| Line { event, sample: Some(self.number), lambda, sizes: None });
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
        self.end.is_none() && self.passed() < self.schedule.len() && self.reached() < horizon
    }

    pub fn end(&self) -> Option<(End, f64)> {
        self.end.as_ref().map(|(end, solution)| (*end, solution.lambda))
    }

    pub fn estimates(&self, positions: Range<usize>) -> Vec<Estimate> {
        let solutions = self.reported().take(positions.end).skip(positions.start);
        solutions.map(|solution| Estimate::new(self.problem, solution.clone())).collect()
    }

    pub fn finish(self) -> SolvedPath {
        SolvedPath::new(self.problem, self.solutions, self.end)
    }

    /// The number of points of the schedule that are passed for good.
    fn passed(&self) -> usize {
        self.solutions.len() - 1
    }

    /// The latest solution that is to be reported, tentative ones included.
    fn last_reported(&self) -> Option<&Solution> {
        let tentative = self.batch.iter().map(|own| &own.solution);
        self.solutions.iter().chain(tentative).rev().find(|solution| solution.is_reported)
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
        self.progress.iter_mut().for_each(|progress| progress.reach(1, 1));
    }

    pub fn is_main(&self) -> bool {
        self.number == 0
    }

    /// About how much memory its Hessian, its factor and its columns take.
    pub fn bytes(&self) -> usize {
        let size = self.set.as_ref().map_or(0, |set| set.solver.strong_set().len());
        size_of::<f64>() * size * (2 * size + self.problem.shape().0 / self.x.sparsity)
    }

    /// Solves the next λs on the working set. If that holds every feature they need no pass, and
    /// go on at least until there are `horizon` in all.
    pub fn solve_batch(&mut self, gram: &Option<SharedGram>, horizon: usize) -> Result<()> {
        let Some(mut set) = self.set.take() else { return Ok(()) };
        match std::mem::replace(&mut self.start, Start::Unchanged) {
            Start::First => self.begin(&mut set, gram.as_ref())?,
            Start::Renewed { is_stuck, resumed } => {
                self.renew(&mut set, gram.as_ref(), is_stuck, resumed)?
            }
            Start::Unchanged => {}
        }
        let ((n, p), is_final, held) =
            (self.problem.shape(), set.is_everything(), set.features.len());
        // Whatever follows a failed λ is wasted, so a batch ends once it has cost its share.
        let share = if self.is_main() { 1.0 } else { FOLD_SHARE_OF_PASS };
        let mut allowance = share * self.batch_work * (n * (p + 2 * held)) as f64;
        let longest = if is_final {
            usize::MAX
        } else {
            LONGEST_BATCH(self.x.shape().0 * self.problem.penalties.width)
        };
        let (rows, mut reached) = (set.rows_read(), self.reached());
        for point in (self.passed()..self.schedule.len()).take(longest) {
            let Tentative { solution, stop } = self.solve(&mut set, self.schedule[point])?;
            self.progress
                .iter_mut()
                .for_each(|progress| progress.reach(point, self.schedule.len()));
            let size = set.solver.strong_set().len();
            allowance -= (solution.iterations * size * (rows / 2 + 2 * size) + rows * held) as f64;
            if let Some(residual) = set.residual() {
                if self.check.scans_most && self.x.sparsity == 1 {
                    allowance -= SCAN_PER_RESIDUAL * (n * p) as f64;
                }
                self.check.residuals.push(residual, solution.lambda);
            }
            reached += usize::from(solution.is_reported);
            self.batch.push(Tentative { solution, stop });
            if stop.is_some()
                || (allowance <= 0.0
                    && (!is_final || reached >= horizon || self.progress.is_some()))
            {
                break;
            }
        }
        let margin = self.set.insert(set).margin;
        if is_final {
            self.keep(usize::MAX)
        } else {
            self.check.prepare(margin);
            if self.x.design().is_packed() {
                self.check.round();
            }
        }
        Ok(())
    }

    fn gram(&self, shared: Option<&SharedGram>) -> Result<Arc<Symmetric>> {
        let Self { problem, x, workers, .. } = *self;
        let adapted = shared.map(|shared| shared.adapt(problem, x, workers)).transpose()?.flatten();
        adapted.map_or_else(|| own_gram(problem.sample, &problem.scaling, x, workers), Ok)
    }

    /// Takes up the Gram matrix if that pays, and makes the first working set.
    fn begin(&mut self, set: &mut WorkingSet<'a>, shared: Option<&SharedGram>) -> Result<()> {
        if self.wants_gram() {
            set.hold_gram(self.x, self.gram(shared)?)?;
            set.solver = Solver::new(&self.problem.penalties);
        }
        let gain = 1.0 / self.lambda_max.max(f64::MIN_POSITIVE);
        self.check.priorities().iter_mut().for_each(|entry| *entry *= gain);
        self.renew(set, shared, false, None)
    }

    /// Renews the working set, and moves the solver to the last solution or to a `resumed` one.
    fn renew(
        &mut self,
        set: &mut WorkingSet,
        shared: Option<&SharedGram>,
        is_stuck: bool,
        resumed: Option<Coefficients>,
    ) -> Result<()> {
        let last = &self.solutions[self.passed()];
        let start = resumed.as_ref().unwrap_or(&last.coefficients);
        if !set.is_everything() {
            let held = if is_stuck { (&set.features).into() } else { set.solver.strong_set() };
            let reported = self.last_reported().into_iter().flat_map(Solution::features);
            let kept = sorted(held.iter().copied().chain(features_of(start)).chain(reported));
            match set.choose(self.x, &kept, self.check.priorities()) {
                // The columns of all features are larger than their Gram matrix.
                features if features.len() == set.eligible && self.suits_gram() => {
                    set.hold_gram(self.x, self.gram(shared)?)?
                }
                features => set.hold(self.x, features)?,
            }
        }
        set.restart(start);
        set.solver.forget_below(last.lambda);
        Ok(())
    }

    fn solve(&mut self, set: &mut WorkingSet<'a>, point: GridPoint) -> Result<Tentative> {
        let (problem, settings) = (self.problem, self.problem.settings);
        let last = self.batch.last().map_or(&self.solutions[self.passed()], |own| &own.solution);
        let before = (last.loss, last.span);
        let termination =
            Termination { before, ..problem.termination(point.lambda, self.lambda_max) };
        let iterations = &mut Iterations { spent: 0, limit: settings.max_iter };
        let mut outcome = set.solve(&termination, iterations)?;
        // A Gram matrix has lost digits that the columns still have.
        if matches!(outcome, Err(Stop::Short(_))) && set.hold_columns(self.x, self.workers)? {
            set.restart(&last.coefficients);
            iterations.spent = 0;
            outcome = set.solve(&termination, iterations)?;
        }
        // A fresh solver takes other steps, which may miss a near copy or a cycle that the first met.
        if matches!(outcome, Err(Stop::Short(Shortfall::Rounding | Shortfall::Stall))) {
            set.solver = Solver::new(&problem.penalties);
            set.restart(&last.coefficients);
            let looser = Termination { inner_share: INNER_TOLERANCE.1, ..termination };
            let second = set.solve(&looser, iterations)?;
            outcome = if matches!(second, Err(Stop::Short(_))) { outcome } else { second };
        }
        let mut solution =
            set.solution(outcome.unwrap_or(f64::INFINITY), iterations.spent, self.number == 0);
        (solution.lambda, solution.is_reported) = (point.lambda, point.is_reported);
        let columns = solution.columns(problem);
        let stop = outcome.err().or(settings.is_too_large(&columns).then_some(Stop::TooLarge));
        if let Some(mut test) = self.convexity.take() {
            if point.is_reported && stop.is_none() {
                test.judge(problem, set.loss(), self.last_reported(), &mut solution)?;
            }
            self.convexity = Some(test);
        }
        if self.is_main() {
            watch::report(|progress| progress.model = Some((point.lambda, columns.len())));
        }
        let sizes = Some([columns.len(), set.solver.strong_set().len(), set.features.len()]);
        trace::write(|| Line {
            event: "lambda",
            sample: Some(self.number),
            lambda: Some(point.lambda),
            sizes,
        });
        Ok(Tentative { solution, stop })
    }
}
