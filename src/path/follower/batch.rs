//! Solves a follower's next batch of λs, on a working set that it first renews.

use std::sync::Arc;

use super::{Follower, Start, Tentative};
use crate::error::Result;
use crate::kernels::Symmetric;
use crate::memory::require_room_for_tables;
use crate::path::Task;
use crate::path::convexity::ConvexityTest;
use crate::path::goal::Goal;
use crate::path::grid::GridPoint;
use crate::path::shared_gram::{SharedGram, direct_gram};
use crate::path::solution::Solution;
use crate::path::working_set::WorkingSet;
use crate::sets::{Coefficients, features_of, sorted};
use crate::solver::Role;
use crate::solver::{Extent, Iterations, Shortfall, Solver, Stop, Termination};
use crate::trace::{self, Line};
use crate::tuning::MOST_GRAM_MAGNIFICATION;
use crate::watch;

/// A fold counts a pass as this share of one, since it shares the reading of X. More makes its batches
/// longer, and loses more to those that fail (mice-bmi).
const FOLD_SHARE_OF_PASS: f64 = 0.4;
/// Scanning one more residual costs this share of a pass, which shortens a batch whose residuals must
/// mostly be scanned (mice-bmi).
const SCAN_PER_RESIDUAL: f64 = 0.125;
/// A Gram matrix makes no use of zeros, so sparse columns get one only up to this many products.
const SPARSE_GRAM_WORK: usize = 1 << 28;
/// On a second try at a λ, a quadratic is solved only to this share of the tolerance. The usual share may
/// draw in a near copy whose coefficient is too large to round (barely-due).
const LOOSE_INNER_TOLERANCE: f64 = 0.99;

/// The most λs in a batch whose residuals have so many entries. More saves passes, but every residual must
/// be kept until the pass.
fn longest_batch(entries: usize) -> usize {
    ((1 << 21) / entries).clamp(32, 128)
}

/// The most columns whose Gram matrix beats passes, if so many features will enter (linear-tall). Beyond
/// the cap, most of it would be wasted on a search, and the folds' copies too large (linear-square).
fn most_gram_columns(entering: usize) -> usize {
    (300 + 2 * entering).min(1024)
}

impl<'a> Follower<'a> {
    /// Solves the next λs on the working set. If that holds every feature they need no pass, and
    /// go on at least to the `goal`; or on tiles, just to it.
    pub fn solve_batch(&mut self, gram: Option<&SharedGram>, goal: Goal) -> Result<()> {
        let Some(mut set) = self.set.take() else { return Ok(()) };
        // Choosing the working set takes a few values for each column.
        require_room_for_tables(self.x.shape().1 / 4)?;
        match std::mem::replace(&mut self.start, Start::Unchanged) {
            Start::First => self.begin(&mut set, gram)?,
            Start::Renewed { is_stuck, resumed } => {
                self.renew(&mut set, gram, is_stuck, resumed)?
            }
            Start::Unchanged => {}
        }
        let (n, p) = self.problem.shape();
        let is_final = set.is_everything();
        let held = set.features.len();
        // Whatever follows a failed λ is wasted, so a batch ends once it has cost its share.
        let share = if self.is_main() { 1.0 } else { FOLD_SHARE_OF_PASS };
        let mut allowance = share * self.batch_work * (n * (p + 2 * held)) as f64;
        let longest = if is_final {
            usize::MAX
        } else {
            longest_batch(self.x.shape().0 * self.problem.penalties.width)
        };
        let rows = set.rows_read();
        let mut reached = self.reached();
        let limit = if self.has_tiles() { goal.due() } else { goal.limit(reached) };
        for point in (self.passed()..self.schedule.len()).take(longest) {
            let Tentative { solution, stop } = self.solve(&mut set, self.schedule[point])?;
            if let Some(progress) = &mut self.progress {
                progress.reach(point, self.schedule.len());
            }
            let size = set.solver.strong_set().len();
            allowance -= (solution.iterations * size * (rows / 2 + 2 * size) + rows * held) as f64;
            if let Some(residual) = set.residual() {
                if self.check.scans_most && self.x.sparsity == 1 {
                    allowance -= SCAN_PER_RESIDUAL * (n * p) as f64;
                }
                self.check.residuals.push(residual, solution.lambda);
            }
            if solution.is_reported {
                reached += 1;
            }
            let is_last = stop.is_some() || reached >= limit || self.has_shown_end(&solution);
            self.batch.push(Tentative { solution, stop });
            let may_pause = !is_final || reached >= goal.due() || self.progress.is_some();
            if is_last || (allowance <= 0.0 && may_pause && !self.has_tiles()) {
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
        problem.gram(|| {
            if let Some(shared) = shared.filter(|_| problem.apart.is_none())
                && let Some(adapted) = shared.adapt(problem, x, workers)?
            {
                return Ok(adapted);
            }
            direct_gram(problem.sample, &problem.scaling, x, workers)
        })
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
            let strong = set.solver.strong_set();
            let held: &[usize] = if is_stuck { &set.features } else { &strong };
            let reported = self.last_reported().into_iter().flat_map(Solution::features);
            let kept = sorted(held.iter().copied().chain(features_of(start)).chain(reported));
            let features = set.choose(self.x, &kept, self.check.priorities());
            // The columns of all features are larger than their Gram matrix.
            if features.len() == set.eligible && self.suits_gram() {
                set.hold_gram(self.x, self.gram(shared)?)?;
            } else {
                set.hold(self.x, features)?;
            }
        }
        set.restart(start);
        set.solver.forget_below(last.lambda);
        Ok(())
    }

    fn solve(&mut self, set: &mut WorkingSet<'a>, point: GridPoint) -> Result<Tentative> {
        let problem = self.problem;
        let settings = problem.settings;
        require_room_for_tables(set.rows_read() * problem.penalties.width)?;
        let last = self
            .batch
            .last()
            .map_or(&self.solutions[self.passed()], |tentative| &tentative.solution);
        let before = Extent { loss: last.loss, span: last.span };
        let termination =
            Termination { before, ..problem.termination(point.lambda, self.lambda_max) };
        let iterations = &mut Iterations { spent: 0, limit: settings.max_iter };
        if let Some(route) = self.route.filter(|_| !self.is_main()) {
            set.follow(route, last.lambda, point.lambda);
        }
        let mut outcome = set.solve(&termination, iterations)?;
        // A Gram matrix, or a tile, has lost digits that the columns still have.
        if matches!(outcome, Err(Stop::Short(_))) && set.hold_columns(self.x, self.workers)? {
            // What the test remembers was measured on the loss that has just been replaced.
            self.convexity = self.convexity.take().map(|_| ConvexityTest::new(problem));
            set.restart(&last.coefficients);
            iterations.spent = 0;
            outcome = set.solve(&termination, iterations)?;
        }
        // A fresh solver takes other steps, which may miss a near copy or a cycle that the first met.
        if matches!(outcome, Err(Stop::Short(Shortfall::Rounding | Shortfall::Stall))) {
            set.solver = Solver::new(&problem.penalties);
            set.restart(&last.coefficients);
            let looser = Termination { inner_share: LOOSE_INNER_TOLERANCE, ..termination };
            let second = set.solve(&looser, iterations)?;
            if !matches!(second, Err(Stop::Short(_))) {
                outcome = second;
            }
        }
        let mut solution = set.solution(
            point.lambda,
            outcome.unwrap_or(f64::INFINITY),
            iterations.spent,
            self.is_main(),
        );
        solution.is_reported = point.is_reported;
        let columns = solution.columns(problem);
        let stop = outcome.err().or(settings.is_too_large(&columns).then_some(Stop::TooLarge));
        if let Some(route) = self.route.filter(|_| self.is_main() && stop.is_none()) {
            set.record(route, point.lambda);
        }
        if let Some(mut test) = self.convexity.take() {
            if point.is_reported && stop.is_none() {
                test.judge(problem, set.loss(), self.last_reported(), &mut solution)?;
            }
            self.convexity = Some(test);
        }
        if self.task == Task::FIRST {
            watch::report(|progress| progress.model = Some((point.lambda, columns.len())));
        }
        let sizes = Some([columns.len(), set.solver.strong_set().len(), set.features.len()]);
        trace::write(|| Line {
            event: "lambda",
            sample: Some(self.task.sample),
            lambda: Some(point.lambda),
            sizes,
            method: set.solver.method_name(),
        });
        Ok(Tentative { solution, stop })
    }

    /// One product of n·p² beats the passes if p is small, or if most features are going to enter.
    pub fn wants_gram(&mut self) -> bool {
        let p = self.problem.shape().1;
        let last = self.schedule[self.schedule.len() - 1].lambda;
        let entering = self.check.priorities().iter().filter(|&&entry| entry > last).count();
        let entering = entering.min(self.problem.settings.most_columns().unwrap_or(p));
        self.problem.tall.is_none() && p <= most_gram_columns(entering) && self.suits_gram()
    }

    fn suits_gram(&self) -> bool {
        let (n, p) = self.problem.shape();
        let work = n.saturating_mul(p).saturating_mul(p);
        let is_wasteful = self.x.sparsity > 1 && work > SPARSE_GRAM_WORK;
        let mut bases = self.problem.blocks().all().iter().map(|block| &block.basis);
        let keeps_digits = bases.all(|basis| basis.magnification <= MOST_GRAM_MAGNIFICATION);
        // It has every column, though most may be kept out of the model, as in a refit.
        let eligible = self.problem.features(Role::is_eligible).len();
        let is_used = p <= most_gram_columns(eligible).max(2 * eligible);
        self.problem.likelihood.is_quadratic() && p <= n && is_used && !is_wasteful && keeps_digits
    }

    /// The latest solution that is to be reported, tentative ones included.
    fn last_reported(&self) -> Option<&Solution> {
        let tentative = self.batch.iter().map(|tentative| &tentative.solution);
        self.solutions.iter().chain(tentative).rev().find(|solution| solution.is_reported)
    }
}
