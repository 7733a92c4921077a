//! Some samples' paths under way, side by side.
//!
//! A path may rest between batches. No bit of a solution depends on when it did, or for how long.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::follower::Follower;
use super::goal::Goal;
use super::grid::Grid;
use super::pass::{Passes, QUICK_PASS_ENTRIES};
use super::prepared::Prepared;
use super::problem::Problem;
use super::route::Route;
use super::scanner::Scanner;
use super::shared_gram::SharedGram;
use super::solution::{End, Estimate, SolvedPath};
use super::{Grids, Task};
use crate::design::{ColumnCache, Matrix};
use crate::error::Result;
use crate::loss::in_lockstep;
use crate::sample::Sample;

/// The bytes of columns that are kept for other samples, or for later, while none holds them. More saves
/// fetching them again.
const IDLE_COLUMN_BYTES: usize = 24 << 20;
/// If X is in memory, idle columns may take this many bytes for each of its entries. Genotypes are then
/// fetched only once (linear-polygenic).
const IDLE_BYTES_PER_ENTRY: f64 = 0.75;
/// About how many passes over X a path is worth. With more, threads are woken for smaller problems.
const PASSES_IN_PATH: usize = 300;
/// Where passes are quick, paths stop going side by side once their models take this many bytes together.
/// That costs more passes, and bounds the memory (linear-square).
const MODEL_BYTES: usize = 96 << 20;
/// From this size of X, its tiles are beyond the cache, and reading them costs more than taking turns does.
const LEAST_LOCKSTEP_ENTRIES: usize = 1 << 20;
/// Each path in lockstep takes a thread, and more than so many would share no further reading.
const MOST_IN_LOCKSTEP: usize = 24;

/// What the main sample leaves for the others.
pub(super) struct Shared<'m> {
    grid: Grid,
    cache: Arc<ColumnCache>,
    passes: Passes,
    gram: Option<SharedGram<'m>>,
    /// One for each penalty, if there are other samples.
    routes: Vec<Route>,
}

pub(crate) struct Paths<'a> {
    scanner: &'a Scanner<'a>,
    shared: &'a Shared<'a>,
    /// By sample, and then by penalty.
    followers: Vec<Follower<'a>>,
}

/// About how many multiplications a path takes.
fn work(scanner: &Scanner) -> usize {
    PASSES_IN_PATH * scanner.x.shape().0 * scanner.x.shape().1
}

/// Runs a task for each of some paths on tiles, in lockstep if that pays.
fn on_tiles<T: Send, R: Send>(
    scanner: &Scanner,
    mut tasks: Vec<T>,
    run: impl Fn(T) -> Result<R> + Sync + Send,
) -> Result<Vec<R>> {
    let Scanner { x, workers, .. } = *scanner;
    if tasks.len() == 1 || x.shape().0 * x.shape().1 < LEAST_LOCKSTEP_ENTRIES {
        return workers.try_map(work(scanner), tasks, run);
    }
    let mut results = Vec::with_capacity(tasks.len());
    while !tasks.is_empty() {
        let next = tasks.drain(..tasks.len().min(MOST_IN_LOCKSTEP)).collect();
        results.extend(in_lockstep(workers, next, &run).into_iter().collect::<Result<Vec<R>>>()?);
    }
    Ok(results)
}

/// How much room the columns that no sample holds may take.
fn idle_bytes(x: &Matrix) -> usize {
    let entries = x.shape().0.saturating_mul(x.shape().1);
    if entries > QUICK_PASS_ENTRIES {
        return IDLE_COLUMN_BYTES;
    }
    IDLE_COLUMN_BYTES.max((IDLE_BYTES_PER_ENTRY * entries as f64) as usize)
}

impl<'a> Paths<'a> {
    /// The problems go by sample, and then by penalty. Sample 0 is the main one, and leaves what is `shared`.
    pub(super) fn start<'m: 'a>(
        scanner: &'a Scanner<'a>,
        main: &'m Sample,
        problems: &'a [(Task, Problem<'a>)],
        shared: &'a mut Option<Shared<'m>>,
        grids: Grids,
    ) -> Result<Self> {
        let Scanner { x, workers, .. } = *scanner;
        let (first_task, first) = &problems[0];
        let has_company = problems.len() > 1;
        let has_main = first_task.sample == 0;
        let idle = if has_company { idle_bytes(x) } else { 0 };
        let new_cache = || ColumnCache::new(&first.sample.rows, &first.scaling, idle);
        let cache = shared.as_ref().map_or_else(new_cache, |shared| Arc::clone(&shared.cache));
        let begin = |(task, problem): &'a (Task, Problem)| {
            Follower::new(problem, x, workers, *task, &cache)
        };
        let mut followers = Vec::with_capacity(problems.len());
        for alike in problems.chunk_by(|a, b| a.1.has_tiles() == b.1.has_tiles()) {
            let tasks = alike.iter().collect();
            followers.extend(match alike[0].1.has_tiles() {
                true => on_tiles(scanner, tasks, begin)?,
                false => workers.try_map(work(scanner), tasks, begin)?,
            });
        }

        for sharers in followers.chunk_by_mut(Follower::shares_passes) {
            let residuals = Vec::from_iter(sharers.iter().flat_map(Follower::residuals_with_fills));
            let mut products =
                sharers[0].problem.apart.unwrap_or(scanner).exact_for(&residuals)?.into_iter();
            sharers.iter_mut().for_each(|follower| follower.find_lambda_max(&mut products));
        }
        let has_others = problems.iter().any(|(task, _)| task.sample > 0);
        let mains = problems.iter().filter(|(task, _)| task.sample == 0 && has_others);
        let shared = &*shared.get_or_insert_with(|| Shared {
            routes: mains.map(|_| Route::default()).collect(),
            cache,
            grid: followers[0].grid(),
            passes: Passes::new(first, x, has_company),
            gram: has_company.then(|| SharedGram::new(main, &first.scaling)),
        });
        for follower in &mut followers {
            follower.route = shared.routes.get(follower.task.penalty);
            match grids {
                Grids::Shared => follower.plan(&shared.grid),
                Grids::Own => follower.plan(&follower.grid()),
            }
        }
        if let Some(gram) = &shared.gram
            && has_main
            && followers[0].wants_gram()
        {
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

    fn follower(&self, task: Task) -> &Follower<'a> {
        let samples = self.samples();
        let n_penalties = self.followers.len() / samples.len();
        &self.followers[(task.sample - samples.start) * n_penalties + task.penalty]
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

    /// A sample's model of the unpenalised features alone.
    pub fn unpenalised(&self, sample: usize) -> Estimate {
        self.follower(Task { sample, penalty: 0 }).start()
    }

    /// Takes every path to the end of its grid, and reports their progress.
    ///
    /// Given how many λs were `compared` so far, the samples after the main one are folds. None then
    /// goes on past the next λ, nor past the first that another could not have.
    pub fn complete(&mut self, compared: Option<usize>) -> Result<()> {
        self.followers.iter_mut().for_each(Follower::commit_to_grid);
        self.advance_on_tiles(true, &|_| Goal::new(usize::MAX))?;
        let main = &self.followers[0];
        let cut = compared.map(|cut| {
            if main.is_main() && main.end().is_some() { cut.min(main.reached()) } else { cut }
        });
        self.advance_on_tiles(false, &|_| {
            Goal::new(cut.map_or(usize::MAX, |cut| cut.saturating_add(1)))
        })?;
        let Self { scanner, shared: Shared { passes, gram, .. }, followers } = self;
        let workers = scanner.workers;
        let work = work(scanner);
        let cut = AtomicUsize::new(compared.unwrap_or(usize::MAX));
        let horizon = |follower: &Follower| {
            if follower.is_main() { usize::MAX } else { cut.load(Relaxed).saturating_add(1) }
        };
        let teams = passes.teams(|| workers.count(work));
        let complete_team = |team: &mut [Follower]| loop {
            if compared.is_some() {
                for ended in team.iter().filter(|follower| follower.end().is_some()) {
                    cut.fetch_min(ended.reached(), Relaxed);
                }
            }
            let (mut due, done): (Vec<_>, Vec<_>) =
                team.iter_mut().partition(|follower| follower.is_short_of(horizon(follower)));
            done.into_iter().for_each(Follower::retire);
            if due.is_empty() {
                return Ok(());
            }
            // Large models go on one at a time, so that only one for each thread is ever at its largest.
            let bytes: usize = due.iter().map(|follower| follower.bytes()).sum();
            if passes.are_quick && bytes > MODEL_BYTES / teams {
                due.truncate(workers.count(work).div_ceil(teams));
            }
            workers.try_map(work, due, |follower| {
                follower.solve_batch(gram.as_ref(), Goal::new(horizon(follower)))
            })?;
            passes.check(scanner, team)?;
        };
        let team_size = followers.len().div_ceil(teams);
        workers.try_map(work, followers.chunks_mut(team_size), complete_team).map(drop)
    }

    /// Takes the main sample's paths on tiles to their goals, or else the others'. They need no passes over
    /// X, and share their readings of the tiles instead. Says if any was short of its goal.
    fn advance_on_tiles(
        &mut self,
        are_main: bool,
        goal: &(dyn Fn(Task) -> Goal + Sync),
    ) -> Result<bool> {
        let is_due = |follower: &&mut Follower| {
            follower.has_tiles()
                && follower.is_main() == are_main
                && follower.is_short_of(goal(follower.task).due())
        };
        let mut due = Vec::from_iter(self.followers.iter_mut().filter(is_due));
        let solve = |follower: &mut Follower| follower.solve_batch(None, goal(follower.task));
        let was_due = !due.is_empty();
        // The paths of one penalty have much the same columns.
        due.sort_by_key(|follower| follower.task.penalty);
        on_tiles(self.scanner, due, solve).map(|_| was_due)
    }

    /// Solves at least one more batch of each path that is short of its goal. Says if there was one.
    pub fn advance(&mut self, goal: &(dyn Fn(Task) -> Goal + Sync)) -> Result<bool> {
        let has_tiles_due =
            self.advance_on_tiles(true, goal)? | self.advance_on_tiles(false, goal)?;
        let Self { scanner, shared: Shared { passes, gram, .. }, followers } = self;
        let workers = scanner.workers;
        let work = work(scanner);
        let threads = workers.count(work);
        let is_due = |follower: &Follower| follower.is_short_of(goal(follower.task).due());
        // Paths on tiles must not get ahead of the main sample's.
        let is_near = |follower: &Follower| {
            !follower.has_tiles() && follower.is_short_of(goal(follower.task).near())
        };
        let was_due = has_tiles_due || followers.iter().any(is_due);
        let teams = passes.teams(|| threads);
        let team_size = followers.len().div_ceil(teams);
        workers.try_map(work, followers.chunks_mut(team_size), |team| {
            while team.iter().any(is_due) {
                let due = team.iter().filter(|follower| is_due(follower)).count();
                // Threads that would be idle go on with the paths that are next to be wanted.
                let count = if teams == 1 { due.next_multiple_of(threads) } else { due };
                let mut near = Vec::from_iter(team.iter_mut().filter(|follower| is_near(follower)));
                near.sort_by_key(|follower| (!is_due(follower), follower.reached()));
                near.truncate(count);
                workers.try_map(work, near, |follower| {
                    follower.solve_batch(gram.as_ref(), goal(follower.task))
                })?;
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
