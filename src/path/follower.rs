//! Follows one sample's path: solves a batch of λs on the working set, then keeps those that a
//! pass over X bears out (the idea of BASIL, Qian et al. 2020).

use std::ops::Range;

use super::grid::{Grid, Station};
use super::problem::Problem;
use super::screen::{Screen, Source};
use super::shared_gram::{SharedGram, own_gram};
use super::track::{Estimate, Solution, StopReason, Track};
use super::working_set::WorkingSet;
use crate::design::Matrix;
use crate::error::{Error, Result};
use crate::loss::Loss;
use crate::memory::{model_too_large, require_room_for};
use crate::sets::sorted;
use crate::solver::{Budget, Coefficients, Convexity, Goal, Solver, Stop};
use crate::watch::Gauge;
use crate::workers::Workers;

/// A λ that is solved on the working set alone.
struct Draft {
    solution: Solution,
    /// Why the path ends here, if it does.
    end: Option<StopReason>,
}

/// How the next batch begins.
enum Start {
    /// With the first working set.
    First,
    /// With a new working set, which only grows if the last batch `is_stuck`. It starts from the
    /// last solution, unless a failed draft is to be `resumed`.
    Renewed { is_stuck: bool, resumed: Option<Coefficients> },
    /// Just where the last one ended, since the working set holds every feature.
    Unchanged,
}

pub(super) struct Follower<'a> {
    problem: &'a Problem<'a>,
    x: &'a Matrix<'a>,
    workers: &'a Workers,
    is_main: bool,
    /// `None` if the path is not to be tested.
    convexity: Option<Convexity>,
    /// Let go when the path ends, to make room for other folds.
    state: Option<(WorkingSet<'a>, Solver<'a>)>,
    lambda_max: f64,
    route: Vec<Station>,
    /// The solution at λmax, and then one for each station passed.
    solutions: Vec<Solution>,
    drafts: Vec<Draft>,
    /// Holds a query for each draft, or for the start.
    screen: Screen<'a>,
    /// How much work a batch may risk, as products with every column. It grows while batches pass.
    stake: f64,
    start: Start,
    /// `None` unless the path is known to go to the end of its route, and no further.
    gauge: Option<Gauge>,
    /// Why the path ended, and where the solver stood.
    end: Option<(StopReason, Solution)>,
}

impl<'a> Follower<'a> {
    /// Fits the unpenalised features. Only the `is_main` path has its convexity and hazard found.
    pub fn new(
        problem: &'a Problem<'a>,
        x: &'a Matrix<'a>,
        workers: &'a Workers,
        is_main: bool,
    ) -> Result<Self> {
        let (mut set, mut solver) =
            (WorkingSet::new(problem, x, workers)?, Solver::new(&problem.penalties));
        let features = set.features.clone();
        solver.restart(set.loss(), &features, &Vec::new()).map_err(|_| outgrown(&solver))?;
        // λmax is to be exact. Where rounding or separation forbids that, the caller's bound will do.
        let mut fit = |goal: Goal| {
            let budget = &mut Budget { spent: 0, limit: 100_000 };
            solver.solve(set.loss(), &Goal { saturated_loss: 0.0, ..goal }, budget)
        };
        let exact = problem.goal(0.0, 1.0);
        let loose = Goal { lambda: 0.0, ..problem.goal(1.0, 1.0) };
        let outcome =
            fit(exact).or_else(|stop| if stop == Stop::Memory { Err(stop) } else { fit(loose) });
        let violation = outcome.map_err(|stop| match stop {
            Stop::Memory => outgrown(&solver),
            _ => Error::unsuitable(
                "penalty_factor",
                "leaves unpenalised a set of features that has no finite fit: they separate the \
                 outcomes, or are too nearly collinear",
            ),
        })?;

        let start = Solution::new(&solver, violation, 0, (set.loss(), is_main));
        let mut screen = Screen::new(problem, x.shape().0);
        if let Some(residual) = set.residual().filter(|_| !start.coefficients.is_empty()) {
            screen.queries.push(residual, 0.0);
            screen.prepare(0.0);
        }
        Ok(Self {
            problem,
            x,
            workers,
            is_main,
            convexity: (is_main && problem.settings.convexity && problem.penalties.is_concave())
                .then(Convexity::default),
            state: Some((set, solver)),
            lambda_max: 0.0,
            route: Vec::new(),
            solutions: vec![start],
            drafts: Vec::new(),
            screen,
            stake: 2.0,
            start: Start::First,
            gauge: None,
            end: None,
        })
    }

    /// The residuals that the next pass is to score.
    pub fn residuals(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.screen.residuals()
    }

    pub fn awaits_pass(&self) -> bool {
        self.residuals().len() > 0
    }

    pub fn tolerable_error(&self) -> f64 {
        self.screen.tolerable_error()
    }

    /// Takes the exact products with the start's residual, if it asked for them.
    pub fn find_lambda_max(&mut self, products: &mut impl Iterator<Item = Vec<f64>>) {
        let problem = self.problem;
        let own = self.screen.queries.all.first().and_then(|query| {
            let mut scores = products.next()?;
            problem.scaling.to_scores(&mut scores, query.total);
            Some(scores)
        });
        self.screen.queries.clear();
        // Until the first batch is drafted, a feature's urgency is the λ at which it would enter.
        let entries = &mut self.screen.findings().urgency;
        let columns =
            own.as_ref().unwrap_or(&problem.null_scores).iter().zip(&problem.penalties.levels);
        for (entry, (score, &level)) in entries.iter_mut().zip(columns) {
            *entry =
                if level > 0.0 && score.abs() > problem.noise { score.abs() / level } else { 0.0 };
        }
        self.lambda_max = entries.iter().copied().fold(0.0, f64::max);
        self.solutions[0].lambda = self.lambda_max;
    }

    pub fn own_grid(&self) -> Grid {
        Grid::new(self.problem.settings, self.lambda_max, self.problem.shape())
    }

    pub fn plan(&mut self, grid: &Grid) {
        self.route = grid.route(self.lambda_max, self.problem.shape());
    }

    /// Settles that the route is the whole path, so that its progress is known.
    pub fn commit_to_grid(&mut self) {
        self.gauge = Some(Gauge::default());
    }

    /// Adds λs to the route, at the spacing of its last two that are reported.
    pub fn extend(&mut self, count: usize) {
        let mut reported = self.route.iter().rev().filter(|station| station.is_reported);
        let (Some(last), Some(before)) = (reported.next(), reported.next()) else { return };
        let lambdas =
            (1..=count).map(|k| last.lambda * (last.lambda / before.lambda).powf(k as f64));
        let grid = Grid { lambdas: std::iter::once(last.lambda).chain(lambdas).collect() };
        let (end, route) = (last.lambda, grid.route(self.lambda_max, self.problem.shape()));
        self.route.extend(route.into_iter().filter(|station| station.lambda < end));
    }

    /// Takes up the Gram matrix if that pays, and ranks the features for the first working set.
    fn set_out(&mut self, shared: Option<&SharedGram>) -> Result<()> {
        if self.wants_gram()
            && let Some((set, _)) = &mut self.state
        {
            let (problem, x, workers) = (self.problem, self.x, self.workers);
            let adapted =
                shared.map(|shared| shared.adapt(problem, x, workers)).transpose()?.flatten();
            set.hold_gram(x, adapted.map_or_else(|| own_gram(problem, x, workers), Ok)?)?;
        }
        let gain = 1.0 / self.lambda_max.max(1e-300);
        self.screen.findings().urgency.iter_mut().for_each(|entry| *entry *= gain);
        Ok(())
    }

    /// Takes some columns' products with the drafts' residuals, as [`Screen::receive`] does.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], source: Source) {
        if let Some((set, _)) = &self.state {
            self.screen.receive(first, products, source, &set.is_held);
        }
    }

    /// Keeps the drafts that the pass bore out.
    pub fn conclude(&mut self) -> Result<()> {
        let kept = self.screen.conclude(self.x)?;
        let gain = if kept == self.drafts.len() { 1.5 } else { 0.6 };
        self.stake = (gain * self.stake).clamp(1.5, 32.0);
        // Before the first jump, a failed λ starts again, so that features enter in their order.
        let has_jumped =
            |lambda| self.state.as_ref().is_some_and(|state| state.1.has_jumped_above(lambda));
        let failed = self
            .drafts
            .get(kept)
            .filter(|draft| draft.end.is_none() && has_jumped(draft.solution.lambda));
        let resumed = failed.map(|draft| draft.solution.coefficients.clone());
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
        self.end.is_none() && self.passed() < self.route.len() && self.reached() < horizon
    }

    pub fn end(&self) -> Option<(StopReason, f64)> {
        self.end.as_ref().map(|(reason, solution)| (*reason, solution.lambda))
    }

    pub fn estimates(&self, positions: Range<usize>) -> Vec<Estimate> {
        let solutions = self.reported().take(positions.end).skip(positions.start);
        solutions.map(|solution| Estimate::new(self.problem, solution.clone())).collect()
    }

    pub fn finish(self) -> Track {
        Track::new(self.problem, self.solutions, self.end)
    }

    /// The number of stations passed for good.
    fn passed(&self) -> usize {
        self.solutions.len() - 1
    }

    fn goal(&self, station: usize) -> Goal {
        self.problem.goal(self.route[station].lambda, self.lambda_max)
    }

    /// One product of n·p² beats the passes if p is small, or if most features are going to enter.
    pub fn wants_gram(&mut self) -> bool {
        let ((n, p), last) = (self.problem.shape(), self.route[self.route.len() - 1].lambda);
        let entering = self.screen.findings().urgency.iter().filter(|&&entry| entry > last).count();
        let entering = entering.min(self.problem.settings.max_features.unwrap_or(p));
        // It makes no use of zeros.
        let is_wasteful = self.x.design().sparsity() > 1 && n * p * p > 1 << 28;
        self.problem.likelihood.is_quadratic() && p <= n && p <= 300 + 2 * entering && !is_wasteful
    }

    /// Keeps the first `count` drafts, and discards the rest.
    fn keep(&mut self, count: usize) {
        for draft in self.drafts.drain(..).take(count) {
            match draft.end {
                Some(reason) => self.end = Some((reason, draft.solution)),
                None => self.solutions.push(draft.solution),
            }
        }
        if self.end.is_some() || (self.gauge.is_some() && self.passed() == self.route.len()) {
            self.state = None;
            self.gauge.iter_mut().for_each(|gauge| gauge.reach(1, 1));
        }
    }

    /// The latest solution that is to be reported, drafts included.
    fn last_reported(&self) -> Option<&Solution> {
        let drafts = self.drafts.iter().map(|draft| &draft.solution);
        self.solutions.iter().chain(drafts).rev().find(|solution| solution.is_reported)
    }

    /// Renews the working set, and moves the solver to the last solution or to a `resumed` draft.
    fn renew(&mut self, is_stuck: bool, resumed: Option<Coefficients>) -> Result<()> {
        let Some((mut set, mut solver)) = self.state.take() else { return Ok(()) };
        let last = &self.solutions[self.passed()];
        let start = resumed.as_ref().unwrap_or(&last.coefficients);
        if !set.is_everything() {
            let held = if is_stuck { &set.features } else { solver.modelled() };
            let needed = start
                .iter()
                .map(|entry| entry.0)
                .chain(self.last_reported().into_iter().flat_map(Solution::features));
            let kept = sorted(held.iter().copied().chain(needed));
            // Each candidate costs a product at every λ, and each pass costs p of them.
            // Their copies are kept to a quarter of a gigabyte.
            let most = (1 << 25) / self.x.shape().0 * self.x.design().sparsity();
            let count = 32 + (self.problem.intercept() / 48).min(most) + kept.len() / 2;
            set.renew(self.x, &kept, &mut self.screen.findings().urgency, count)?;
        }
        let features = set.features.clone();
        solver.restart(set.loss(), &features, start).map_err(|_| outgrown(&solver))?;
        solver.forget_below(last.lambda);
        self.state = Some((set, solver));
        Ok(())
    }

    /// Solves the next λs on the working set. If that holds every feature they need no pass, and
    /// go on at least until there are `horizon` in all.
    pub fn draft_batch(&mut self, gram: &Option<SharedGram>, horizon: usize) -> Result<()> {
        match std::mem::replace(&mut self.start, Start::Unchanged) {
            Start::First => self.set_out(gram.as_ref()).and_then(|()| self.renew(false, None))?,
            Start::Renewed { is_stuck, resumed } => self.renew(is_stuck, resumed)?,
            Start::Unchanged => {}
        }
        let Some((mut set, mut solver)) = self.state.take() else { return Ok(()) };

        let (is_final, held) = (set.is_everything(), set.features.len());
        // Drafts after a failed one are wasted, so a batch ends once it has cost its stake.
        let (n, p) = self.problem.shape();
        let mut allowance = self.stake * (n * (p + 2 * held)) as f64;
        let longest =
            if is_final { usize::MAX } else { ((1 << 21) / self.x.shape().0).clamp(32, 128) };
        let (rows, mut reached) = (set.rows_read(), self.reached());
        for station in (self.passed()..self.route.len()).take(longest) {
            let draft = self.draft(&mut set, &mut solver, station)?;
            self.gauge.iter_mut().for_each(|gauge| gauge.reach(station, self.route.len()));
            let (size, steps) = (solver.modelled().len(), draft.solution.iterations);
            allowance -= (steps * size * (rows / 2 + 2 * size) + rows * held) as f64;
            if let Some(residual) = set.residual() {
                self.screen.queries.push(residual, draft.solution.lambda);
            }
            reached += usize::from(draft.solution.is_reported);
            let ends =
                draft.end.is_some() || (allowance <= 0.0 && (!is_final || reached >= horizon));
            self.drafts.push(draft);
            if ends {
                break;
            }
        }
        if !is_final {
            self.screen.prepare(set.headroom);
        }
        self.state = Some((set, solver));
        if is_final {
            self.keep(usize::MAX);
        }
        Ok(())
    }

    fn draft(
        &mut self,
        set: &mut WorkingSet,
        solver: &mut Solver,
        station: usize,
    ) -> Result<Draft> {
        let (settings, goal) = (self.problem.settings, self.goal(station));
        let budget = &mut Budget { spent: 0, limit: settings.max_iter };
        let outcome = solver.solve(set.loss(), &goal, budget);
        let (violation, loss) = (outcome.unwrap_or(f64::INFINITY), (&*set.loss(), self.is_main));
        let mut solution = Solution::new(solver, violation, budget.spent, loss);
        (solution.lambda, solution.is_reported) = (goal.lambda, self.route[station].is_reported);
        let size = solution.features().filter(|&j| j != self.problem.intercept()).count();
        let end = match outcome {
            Err(Stop::Saturated) => Some(StopReason::Saturated),
            Err(Stop::TooLarge) => Some(StopReason::MaxFeatures),
            Err(Stop::Memory) => return Err(outgrown(solver)),
            Err(Stop::MaxIter) => Some(StopReason::MaxIter),
            Ok(_) => settings
                .max_features
                .is_some_and(|most| size > most)
                .then_some(StopReason::MaxFeatures),
        };

        if solution.is_reported && end.is_none() {
            self.test_convexity(set.loss(), &mut solution)?;
        }
        Ok(Draft { solution, end })
    }

    /// The verdict on a λ depends on the next, so each solution gives that on the one before.
    fn test_convexity(&mut self, loss: &dyn Loss, solution: &mut Solution) -> Result<()> {
        let Some(mut convexity) = self.convexity.take() else { return Ok(()) };
        let (problem, before) = (self.problem, self.last_reported());
        let intercept = problem.settings.has_intercept().then_some(problem.intercept());
        let own: Vec<usize> = solution.features().chain(intercept).collect();
        if before.is_none_or(|last| last.convex_before) {
            require_room_for(own.len())?;
        }
        let mut holds = |others: Option<&Solution>, lambda: f64| {
            let features =
                sorted(own.iter().copied().chain(others.into_iter().flat_map(Solution::features)));
            convexity.holds(loss, &problem.penalties, &features, lambda)
        };
        solution.convex_before =
            before.is_none_or(|last| last.convex_before && holds(before, last.lambda));
        // Without a ridge term, the test above covers this one.
        let is_implied = before.is_some() && problem.settings.l1_ratio == 1.0;
        solution.convex_if_last =
            solution.convex_before && (is_implied || holds(None, solution.lambda));
        self.convexity = Some(convexity);
        Ok(())
    }
}

fn outgrown(solver: &Solver) -> Error {
    model_too_large(solver.modelled().len())
}
