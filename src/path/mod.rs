//! The path driver: one for every penalty, family and storage, and for any number of samples.

mod follower;
mod grid;
mod problem;
mod queries;
mod reader;
mod scanner;
mod screen;
mod shared_gram;
mod track;
mod working_set;

pub(crate) use problem::Problem;
pub(crate) use scanner::Scanner;
pub use track::StopReason;
pub(crate) use track::{Estimate, Track};

use crate::design::Matrix;
use crate::error::Result;
use crate::options::Settings;
use crate::sample::Sample;
use crate::workers::Workers;
use follower::Follower;
use grid::Grid;
use reader::Reader;
use shared_gram::SharedGram;

/// The most samples that share their passes over X. Each holds its own working columns.
const SAMPLES_AT_ONCE: usize = 16;

/// Which λs the samples after the first are solved at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grids {
    Shared,
    Own,
}

/// Follows each sample's path. The first is the main one, and the others' rows are among its own.
pub(crate) fn follow(
    x: &Matrix,
    samples: impl IntoIterator<Item = Sample>,
    (settings, grids): (&Settings, Grids),
    workers: &Workers,
) -> Result<Vec<Track>> {
    let (mut samples, mut shared, mut tracks) = (samples.into_iter().peekable(), None, Vec::new());
    crate::watch::plan(samples.size_hint().0);
    let Some(first) = samples.peek() else { return Ok(tracks) };
    let scanner = Scanner::new(x, first, workers)?;
    while samples.peek().is_some() {
        let group: Vec<Sample> = samples.by_ref().take(SAMPLES_AT_ONCE).collect();
        let problems = Problem::prepare(&scanner, &group, settings)?;
        tracks.extend(follow_together(&scanner, &problems, &mut shared, grids)?);
    }
    Ok(tracks)
}

/// What the main sample leaves for the others.
struct Shared {
    grid: Grid,
    reader: Reader,
    gram: Option<SharedGram>,
}

fn follow_together(
    scanner: &Scanner,
    problems: &[Problem],
    shared: &mut Option<Shared>,
    grids: Grids,
) -> Result<Vec<Track>> {
    let (x, workers, has_main) = (scanner.x, scanner.workers, shared.is_none());
    let work = 300 * x.shape().0 * x.shape().1;
    let mut followers = workers.try_map(work, problems.iter().enumerate(), |(k, problem)| {
        Follower::new(problem, x, workers, has_main && k == 0)
    })?;

    let residuals: Vec<&[f64]> = followers.iter().flat_map(Follower::residuals).collect();
    let mut products = scanner.exact(&residuals, &[])?.into_iter();
    followers.iter_mut().for_each(|follower| follower.find_lambda_max(&mut products));
    let shared = shared.get_or_insert_with(|| Shared {
        grid: followers[0].own_grid(),
        reader: Reader::new(&problems[0], x, problems.len() > 1),
        gram: None,
    });
    for follower in &mut followers {
        follower.plan(&if grids == Grids::Own { follower.own_grid() } else { shared.grid.clone() });
    }
    if has_main && problems.len() > 1 && followers[0].wants_gram() {
        shared.gram = Some(SharedGram::new(&problems[0], x, workers)?);
    }
    workers.try_map(work, &mut followers, |follower| follower.set_out(shared.gram.as_ref()))?;

    let size = followers.len().div_ceil(shared.reader.teams(|| workers.count(work)));
    workers.try_map(work, followers.chunks_mut(size), |followers| {
        while followers.iter().any(|follower| follower.residuals().len() > 0) {
            shared.reader.pass(scanner, followers)?;
            workers.try_map(work, &mut *followers, Follower::advance)?;
        }
        Ok(())
    })?;
    Ok(followers.into_iter().map(Follower::finish).collect())
}
