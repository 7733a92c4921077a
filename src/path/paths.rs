//! Some samples' paths under way, side by side.
//!
//! A path may rest between batches. No bit of a solution depends on when it did, or for how long.

use std::iter::repeat;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::follower::Follower;
use super::goal::Goal;
use super::grid::Grid;
use super::pass::Passes;
use super::prepared::Prepared;
use super::problem::Problem;
use super::scanner::Scanner;
use super::shared_gram::SharedGram;
use super::solution::{End, Estimate, SolvedPath};
use super::{Grids, Task};
use crate::design::{ColumnCache, Matrix};
use crate::error::Result;
use crate::tuning::{
    IDLE_BYTES_PER_ENTRY, IDLE_COLUMN_BYTES, MODEL_BYTES, PASSES_IN_PATH, QUICK_PASS_ENTRIES,
};

/// What the main sample leaves for the others.
pub(super) struct Shared {
    grid: Grid,
    cache: Arc<ColumnCache>,
    passes: Passes,
    gram: Option<SharedGram>,
}

pub(crate) struct Paths<'a> {
    scanner: &'a Scanner<'a>,
    shared: &'a Shared,
    /// By sample, and then by penalty.
    followers: Vec<Follower<'a>>,
}

/// About how many multiplications a path takes.
fn work(scanner: &Scanner) -> usize {
    PASSES_IN_PATH * scanner.x.shape().0 * scanner.x.shape().1
}

/// How much room the columns that no sample holds may take.
fn idle_bytes(x: &Matrix) -> usize {
    let entries = Some(x.shape().0.saturating_mul(x.shape().1))
        .filter(|&entries| entries <= QUICK_PASS_ENTRIES);
    IDLE_COLUMN_BYTES.max((IDLE_BYTES_PER_ENTRY * entries.unwrap_or(0) as f64) as usize)
}

impl<'a> Paths<'a> {
    /// The problems go by sample, and then by penalty. Sample 0 is the main one, and leaves what is `shared`.
    pub(super) fn start(
        scanner: &'a Scanner<'a>,
        problems: &'a [(Task, Problem<'a>)],
        shared: &'a mut Option<Shared>,
        grids: Grids,
    ) -> Result<Self> {
        let (x, workers, (first_task, first)) = (scanner.x, scanner.workers, &problems[0]);
        let has_main = first_task.sample == 0;
        let idle = if problems.len() > 1 { idle_bytes(x) } else { 0 };
        let new_cache = || ColumnCache::new(&first.sample.rows, &first.scaling, idle);
        let cache = shared.as_ref().map_or_else(new_cache, |shared| Arc::clone(&shared.cache));
        let mut followers = workers.try_map(work(scanner), problems, |(task, problem)| {
            Follower::new(problem, x, workers, *task, &cache)
        })?;

        let residuals = followers.iter().flat_map(|own| repeat(own.scaling()).zip(own.residuals()));
        let mut products = scanner.exact_for(&Vec::from_iter(residuals))?.into_iter();
        followers.iter_mut().for_each(|follower| follower.find_lambda_max(&mut products));
        let shared = shared.get_or_insert_with(|| Shared {
            cache,
            grid: followers[0].own_grid(),
            passes: Passes::new(first, x, problems.len() > 1),
            gram: (problems.len() > 1).then(|| SharedGram::new(first)),
        });
        for follower in &mut followers {
            let own = (grids == Grids::Own).then(|| follower.own_grid());
            follower.plan(own.as_ref().unwrap_or(&shared.grid));
        }
        if let Some(gram) = shared.gram.as_ref().filter(|_| has_main && followers[0].wants_gram()) {
            gram.whole(x, workers)?;
        }
        Ok(Self { scanner, shared, followers })
    }

    /// The main sample's grid.
    pub fn grid(&self) -> &[f64] {
        &self.shared.grid.lambdas
    }

    pub fn scanner(&self) -> &'a Scanner<'a> {
        self.scanner
    }

    /// The numbers of the samples that these are.
    pub fn samples(&self) -> Range<usize> {
        self.followers[0].task.sample..self.followers[self.followers.len() - 1].task.sample + 1
    }

    pub fn first_prepared(&self) -> Arc<Prepared> {
        Arc::clone(&self.followers[0].problem.prepared)
    }

    fn follower(&self, Task { sample, penalty }: Task) -> &Follower<'a> {
        let samples = self.samples();
        &self.followers[(sample - samples.start) * (self.followers.len() / samples.len()) + penalty]
    }

    /// How many λs of the grid a path has certified.
    pub fn reached(&self, task: Task) -> usize {
        self.follower(task).reached()
    }

    /// Why a path has ended early, and at which λ, if it has.
    pub fn end(&self, task: Task) -> Option<(End, f64)> {
        self.follower(task).end()
    }

    /// Whether a path goes no further on the grid as it is.
    pub fn is_done(&self, task: Task) -> bool {
        self.follower(task).is_done()
    }

    /// A path's solutions at these positions of the grid.
    pub fn estimates(&self, task: Task, positions: Range<usize>) -> Vec<Estimate> {
        self.follower(task).estimates(positions)
    }

    /// Takes every path to the end of its grid, and reports their progress.
    ///
    /// Given how many λs were `compared` so far, the samples after the main one are folds. None then
    /// goes on past the next λ, nor past the first that another could not have.
    pub fn complete(&mut self, compared: Option<usize>) -> Result<()> {
        let Self { scanner, shared: Shared { passes, gram, .. }, followers } = self;
        let cut = AtomicUsize::new(compared.unwrap_or(usize::MAX));
        let horizon = |follower: &Follower| match follower.is_main() {
            true => usize::MAX,
            false => cut.load(Relaxed).saturating_add(1),
        };
        followers.iter_mut().for_each(Follower::commit_to_grid);
        let teams = passes.teams(|| scanner.workers.count(work(scanner)));
        let complete_team = |team: &mut [Follower]| loop {
            for ended in team.iter().filter(|own| compared.is_some() && own.end().is_some()) {
                cut.fetch_min(ended.reached(), Relaxed);
            }
            let (mut due, done): (Vec<_>, Vec<_>) =
                team.iter_mut().partition(|own| own.is_short_of(horizon(own)));
            done.into_iter().for_each(Follower::retire);
            if due.is_empty() {
                return Ok(());
            }
            // Large models go on one at a time, so that only one for each thread is ever at its largest.
            if passes.are_quick
                && due.iter().map(|own| own.bytes()).sum::<usize>() > MODEL_BYTES / teams
            {
                due.truncate(scanner.workers.count(work(scanner)).div_ceil(teams));
            }
            scanner.workers.try_map(work(scanner), due, |own| {
                own.solve_batch(gram, Goal::new(horizon(own)))
            })?;
            passes.check(scanner, team)?;
        };
        let size = followers.len().div_ceil(teams);
        scanner.workers.try_map(work(scanner), followers.chunks_mut(size), complete_team).map(drop)
    }

    /// Solves at least one more batch of each path that is short of its goal. Says if there was one.
    pub fn advance(&mut self, goal: &(dyn Fn(Task) -> Goal + Sync)) -> Result<bool> {
        let Self { scanner, shared: Shared { passes, gram, .. }, followers } = self;
        let (workers, work) = (scanner.workers, work(scanner));
        let (is_due, threads) =
            (|own: &Follower| own.is_short_of(goal(own.task).due()), workers.count(work));
        let (was_due, teams) = (followers.iter().any(is_due), passes.teams(|| threads));
        let size = followers.len().div_ceil(teams);
        workers.try_map(work, followers.chunks_mut(size), |team| {
            while team.iter().any(is_due) {
                let due = team.iter().filter(|own| is_due(own)).count();
                // Threads that would be idle go on with the paths that are next to be wanted.
                let count = if teams == 1 { due.next_multiple_of(threads) } else { due };
                let near = |own: &&mut Follower| own.is_short_of(goal(own.task).near());
                let mut near = Vec::from_iter(team.iter_mut().filter(near));
                near.sort_by_key(|own| (!is_due(own), own.reached()));
                near.truncate(count);
                workers.try_map(work, near, |own| own.solve_batch(gram, goal(own.task)))?;
                passes.check(scanner, team)?;
                if teams == 1 {
                    break;
                }
            }
            Ok(())
        })?;
        Ok(was_due)
    }

    /// Lengthens a penalty's grid by this many λs, at the spacing of its last two.
    pub fn extend(&mut self, penalty: usize, count: usize) {
        self.with_penalty(penalty).for_each(|follower| follower.extend(count));
    }

    /// Lets go of a penalty's solvers, for good.
    pub fn retire(&mut self, penalty: usize) {
        self.with_penalty(penalty).for_each(Follower::retire);
    }

    fn with_penalty(&mut self, penalty: usize) -> impl Iterator<Item = &mut Follower<'a>> {
        self.followers.iter_mut().filter(move |follower| follower.task.penalty == penalty)
    }

    pub fn into_solved(self) -> impl Iterator<Item = SolvedPath> {
        self.followers.into_iter().map(Follower::finish)
    }
}
