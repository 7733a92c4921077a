//! The path driver: one for every penalty, family and storage, and for any number of samples.

mod convexity;
mod follower;
mod goal;
mod grid;
mod kkt;
mod members;
mod pass;
mod paths;
mod prepared;
mod problem;
mod route;
mod row_sums;
mod scanner;
mod shared_gram;
mod solution;
mod tall;
#[cfg(test)]
mod tests;
mod working_set;

pub(crate) use goal::{Goal, Leader};
pub(crate) use members::Rows;
pub(crate) use paths::Paths;
pub(crate) use prepared::Prepared;
pub(crate) use problem::Problem;
pub(crate) use scanner::Scanner;
pub use solution::StopReason;
pub(crate) use solution::{End, Estimate, SolvedPath};
pub(crate) use tall::{is_tall, tall_gram};

use crate::design::Matrix;
use crate::error::Result;
use crate::memory::require_room_for_tables;
use crate::options::Settings;
use crate::sample::Sample;
use crate::workers::Workers;
use members::Members;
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

/// Follows the main sample's path, and then each other's. Their rows are among its own.
pub(crate) fn follow(
    x: &Matrix,
    main: &Sample,
    others: impl IntoIterator<Item = Sample>,
    settings: &Settings,
    grids: Grids,
    workers: &Workers,
) -> Result<Vec<SolvedPath>> {
    let others = others.into_iter().map(Rows::Listed);
    let mut solved = Vec::new();
    crate::watch::plan(1 + others.size_hint().0);
    in_groups(x, main, others, &|_| vec![settings], grids, workers, |mut paths| {
        paths.complete(None)?;
        solved.extend(paths.into_solved());
        Ok(())
    })?;
    Ok(solved)
}

/// Starts the paths of a few samples at a time, and leaves it to `drive` how far they go.
///
/// `settings` gives those of each penalty for a sample's number, of which the main one's is 0. The paths
/// of a sample share its preparation, and all share their columns and their passes over X.
pub(crate) fn in_groups<'s, 'r>(
    x: &Matrix,
    main: &Sample,
    others: impl Iterator<Item = Rows<'r>>,
    settings: &dyn Fn(usize) -> Vec<&'s Settings>,
    grids: Grids,
    workers: &Workers,
    mut drive: impl FnMut(Paths) -> Result<()>,
) -> Result<()> {
    let x = &settings(0)[0].design(x, main)?;
    let scanner = Scanner::new(x, main, workers)?;
    let mut members = Members::new(&scanner, main, others, &settings(0));
    let mut shared: Option<Shared> = None;
    let mut first = 0;
    while let Some(group) = members.next_group()? {
        let mut problems = Vec::new();
        for (number, member) in (first..).zip(&group) {
            for (penalty, settings) in settings(number).into_iter().enumerate() {
                require_room_for_tables(x.shape().1)?;
                let problem = Problem::new(&member.sample, &member.prepared, settings);
                let task = Task { sample: number, penalty };
                problems.push((
                    task,
                    Problem { tall: member.tall.as_ref(), apart: member.apart.as_ref(), ..problem },
                ));
            }
        }
        drive(Paths::start(&scanner, main, &problems, &mut shared, grids)?)?;
        first += group.len();
    }
    Ok(())
}
