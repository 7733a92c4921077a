//! The path driver: one for every penalty, family and storage, and for any number of samples.

mod follower;
mod grid;
mod problem;
mod scanner;
mod track;
mod working_set;

pub use track::StopReason;
pub(crate) use track::Track;

use crate::Result;
use crate::design::Matrix;
use crate::kernels::Column;
use crate::options::Settings;
use crate::sample::Sample;
use crate::workers::Workers;
use follower::Follower;
use grid::Grid;
use problem::Problem;
use scanner::Scanner;

/// The most samples that share their passes over X. Each holds its own working columns.
const SAMPLES_AT_ONCE: usize = 16;

/// Follows each sample's path along the grid of the first, which alone is checked for convexity.
pub(crate) fn follow(
    x: &Matrix,
    samples: impl IntoIterator<Item = Sample>,
    settings: &Settings,
    workers: &Workers,
) -> Result<Vec<Track>> {
    let (mut samples, mut grid, mut tracks) = (samples.into_iter().peekable(), None, Vec::new());
    let Some(first) = samples.peek() else { return Ok(tracks) };
    let mut scanner = Scanner::new(x, first, workers)?;
    while samples.peek().is_some() {
        let group: Vec<Sample> = samples.by_ref().take(SAMPLES_AT_ONCE).collect();
        let problems = Problem::prepare(&mut scanner, &group, settings)?;
        tracks.extend(follow_together(&mut scanner, &problems, &mut grid)?);
    }
    Ok(tracks)
}

fn follow_together(
    scanner: &mut Scanner,
    problems: &[Problem],
    grid: &mut Option<Grid>,
) -> Result<Vec<Track>> {
    let (x, workers) = (scanner.x, scanner.workers);
    let work = 300 * x.shape().0 * x.shape().1;
    let mut followers = workers.try_map(work, problems.iter().enumerate(), |(k, problem)| {
        Follower::new(problem, x, workers, problem.settings.convexity && k == 0 && grid.is_none())
    })?;

    let start = pass(scanner, &mut followers)?.into_iter();
    let scores: Vec<Vec<f64>> =
        start.map(|(follower, products)| follower.start_scores(products)).collect();
    let grid = &*grid.get_or_insert_with(|| followers[0].own_grid());
    workers.try_map(work, followers.iter_mut().zip(scores), |(follower, scores)| {
        follower.set_out(grid, &scores)
    })?;

    while followers.iter().any(|follower| !follower.residuals.is_empty()) {
        workers.try_map(work, pass(scanner, &mut followers)?, |(follower, products)| {
            follower.advance(products)
        })?;
    }
    Ok(followers.into_iter().map(Follower::finish).collect())
}

/// Reads X once, and pairs each follower with the products of X and its residuals.
fn pass<'f, 'a>(
    scanner: &'f mut Scanner,
    followers: &'f mut [Follower<'a>],
) -> Result<Vec<(&'f mut Follower<'a>, &'f mut [Column])>> {
    let residuals: Vec<&[f64]> =
        followers.iter().flat_map(|f| &f.residuals).map(|r| &r[..]).collect();
    let mut products = scanner.scan(&residuals, &[])?;
    let share = |follower: &'f mut Follower<'a>| {
        let own = products.split_off_mut(..follower.residuals.len()).unwrap_or_default();
        (follower, own)
    };
    Ok(followers.iter_mut().map(share).collect())
}
