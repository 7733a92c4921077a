//! The path driver: one for every penalty, family and storage, and for any number of samples.

mod convexity;
mod follower;
mod goal;
mod grid;
mod kkt;
mod pass;
mod paths;
mod prepared;
mod problem;
mod scanner;
mod shared_gram;
mod solution;
#[cfg(test)]
mod tests;
mod working_set;

pub(crate) use goal::{Goal, Leader};
pub(crate) use paths::Paths;
pub(crate) use prepared::Prepared;
pub(crate) use problem::Problem;
pub(crate) use scanner::Scanner;
pub use solution::StopReason;
pub(crate) use solution::{End, Estimate, SolvedPath};

use crate::design::Matrix;
use crate::error::Result;
use crate::memory::require_room_for_tables;
use crate::options::Settings;
use crate::sample::Sample;
use crate::tuning::SAMPLES_AT_ONCE;
use crate::workers::Workers;
use paths::Shared;

/// Which λs the samples after the first are solved at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grids {
    Shared,
    Own,
}

/// Which path: that of a sample, with one of the penalties that are fitted to each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Task {
    pub sample: usize,
    pub penalty: usize,
}

impl Task {
    pub const FIRST: Self = Self { sample: 0, penalty: 0 };
}

/// Follows each sample's path. The first is the main one, and the others' rows are among its own.
pub(crate) fn follow(
    x: &Matrix,
    samples: impl IntoIterator<Item = Sample>,
    settings: &Settings,
    grids: Grids,
    workers: &Workers,
) -> Result<Vec<SolvedPath>> {
    let samples = samples.into_iter();
    let mut solved = Vec::new();
    crate::watch::plan(samples.size_hint().0);
    in_groups(x, samples, &|_| vec![settings], grids, workers, |mut paths| {
        paths.complete(None)?;
        solved.extend(paths.into_solved());
        Ok(())
    })?;
    Ok(solved)
}

/// Starts the paths of a few samples at a time, and leaves it to `drive` how far they go.
///
/// `settings` gives those of each penalty for a sample's number. The paths of a sample share its
/// preparation, and all share their columns and their passes over X.
pub(crate) fn in_groups<'s>(
    x: &Matrix,
    samples: impl Iterator<Item = Sample>,
    settings: &dyn Fn(usize) -> Vec<&'s Settings>,
    grids: Grids,
    workers: &Workers,
    mut drive: impl FnMut(Paths) -> Result<()>,
) -> Result<()> {
    let mut samples = samples.peekable();
    let Some(main) = samples.peek() else { return Ok(()) };
    let scanner = Scanner::new(x, main, workers)?;
    let mut shared: Option<Shared> = None;
    let mut first = 0;
    while samples.peek().is_some() {
        let with_room = |sample: Sample| require_room_for_tables(sample.y.len()).map(|()| sample);
        let group = samples.by_ref().take(SAMPLES_AT_ONCE).map(with_room);
        let group: Vec<Sample> = group.collect::<Result<_>>()?;
        let prepared = Prepared::all(&scanner, &group, settings(0)[0])?;
        let mut problems = Vec::new();
        for (number, (sample, prepared)) in (first..).zip(group.iter().zip(&prepared)) {
            for (penalty, settings) in settings(number).into_iter().enumerate() {
                require_room_for_tables(x.shape().1)?;
                let task = Task { sample: number, penalty };
                problems.push((task, Problem::new(sample, prepared, settings)));
            }
        }
        drive(Paths::start(&scanner, &problems, &mut shared, grids)?)?;
        first += group.len();
    }
    Ok(())
}
