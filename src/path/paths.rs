//! Some samples' paths under way, side by side.
//!
//! A path may rest between batches. No bit of a solution depends on when it did, or for how long.

use std::ops::Range;

use super::Grids;
use super::follower::Follower;
use super::grid::Grid;
use super::pass::Passes;
use super::problem::Problem;
use super::scanner::Scanner;
use super::shared_gram::SharedGram;
use super::solution::{End, Estimate, SolvedPath};
use crate::error::Result;
use crate::tuning::PASSES_IN_PATH;

/// What the main sample leaves for the others.
pub(super) struct Shared {
    grid: Grid,
    passes: Passes,
    gram: Option<SharedGram>,
}

pub(crate) struct Paths<'a> {
    scanner: &'a Scanner<'a>,
    shared: &'a Shared,
    followers: Vec<Follower<'a>>,
}

/// About how many multiplications a path takes.
fn work(scanner: &Scanner) -> usize {
    PASSES_IN_PATH * scanner.x.shape().0 * scanner.x.shape().1
}

impl<'a> Paths<'a> {
    /// The problems are numbered from `first`. Number 0 is the main one, and leaves what is `shared`.
    pub(super) fn start(
        scanner: &'a Scanner<'a>,
        (first, problems): (usize, &'a [Problem<'a>]),
        shared: &'a mut Option<Shared>,
        grids: Grids,
    ) -> Result<Self> {
        let (x, workers, has_main) = (scanner.x, scanner.workers, first == 0);
        let mut followers =
            workers.try_map(work(scanner), problems.iter().enumerate(), |(k, problem)| {
                Follower::new(problem, x, workers, first + k)
            })?;

        let residuals: Vec<&[f64]> = followers.iter().flat_map(Follower::residuals).collect();
        let mut products = scanner.exact(&residuals, &[])?.into_iter();
        followers.iter_mut().for_each(|follower| follower.find_lambda_max(&mut products));
        let shared = shared.get_or_insert_with(|| Shared {
            grid: followers[0].own_grid(),
            passes: Passes::new(&problems[0], x, problems.len() > 1),
            gram: None,
        });
        for follower in &mut followers {
            let own = (grids == Grids::Own).then(|| follower.own_grid());
            follower.plan(own.as_ref().unwrap_or(&shared.grid));
        }
        if has_main && problems.len() > 1 && followers[0].wants_gram() {
            shared.gram = Some(SharedGram::new(&problems[0], x, workers)?);
        }
        Ok(Self { scanner, shared, followers })
    }

    /// The main sample's grid.
    pub fn grid(&self) -> &[f64] {
        &self.shared.grid.lambdas
    }

    pub fn len(&self) -> usize {
        self.followers.len()
    }

    /// How many λs of the grid a sample has certified.
    pub fn reached(&self, sample: usize) -> usize {
        self.followers[sample].reached()
    }

    /// Why a sample's path has ended early, and at which λ, if it has.
    pub fn end(&self, sample: usize) -> Option<(End, f64)> {
        self.followers[sample].end()
    }

    /// A sample's solutions at these positions of the grid.
    pub fn estimates(&self, sample: usize, positions: Range<usize>) -> Vec<Estimate> {
        self.followers[sample].estimates(positions)
    }

    /// Takes every path to the end of its grid, and reports their progress.
    pub fn complete(&mut self) -> Result<()> {
        self.followers.iter_mut().for_each(Follower::commit_to_grid);
        self.run(usize::MAX, usize::MAX)
    }

    /// Solves one more batch of each path that has fewer than `horizon` λs. Says if there was one.
    pub fn advance(&mut self, horizon: usize) -> Result<bool> {
        let is_due = self.followers.iter().any(|follower| follower.is_short_of(horizon));
        self.run(horizon, 1)?;
        Ok(is_due)
    }

    /// Lengthens the grid by this many λs, at the spacing of its last two.
    pub fn extend(&mut self, count: usize) {
        self.followers.iter_mut().for_each(|follower| follower.extend(count));
    }

    pub fn into_solved(self) -> impl Iterator<Item = SolvedPath> {
        self.followers.into_iter().map(Follower::finish)
    }

    fn run(&mut self, horizon: usize, batches: usize) -> Result<()> {
        let Self { scanner, shared: Shared { passes, gram, .. }, followers } = self;
        let (workers, work) = (scanner.workers, work(scanner));
        let size = followers.len().div_ceil(passes.teams(|| workers.count(work)));
        let run_team = |team: &mut [Follower]| {
            for _ in 0..batches {
                let due: Vec<_> = team.iter_mut().filter(|f| f.is_short_of(horizon)).collect();
                if due.is_empty() {
                    break;
                }
                workers.try_map(work, due, |follower| follower.solve_batch(gram, horizon))?;
                if team.iter().any(Follower::awaits_pass) {
                    passes.pass(scanner, team)?;
                    let waiting = team.iter_mut().filter(|follower| follower.awaits_pass());
                    workers.try_map(work, waiting, Follower::conclude)?;
                }
            }
            Ok(())
        };
        workers.try_map(work, followers.chunks_mut(size), run_team).map(drop)
    }
}
