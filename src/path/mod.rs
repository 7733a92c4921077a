//! The path driver: one for every penalty, family and storage, and for any number of samples.

mod follower;
mod grid;
mod paths;
mod problem;
mod queries;
mod reader;
mod scanner;
mod screen;
mod shared_gram;
mod track;
mod working_set;

pub(crate) use paths::Paths;
pub(crate) use problem::Problem;
pub(crate) use scanner::Scanner;
pub use track::StopReason;
pub(crate) use track::{Estimate, Track};

use crate::design::Matrix;
use crate::error::Result;
use crate::options::Settings;
use crate::sample::Sample;
use crate::workers::Workers;
use paths::Shared;

/// The most samples that share their passes over X. Each holds its own working columns.
pub(crate) const SAMPLES_AT_ONCE: usize = 16;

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
    request: (&Settings, Grids),
    workers: &Workers,
) -> Result<Vec<Track>> {
    let (samples, mut tracks) = (samples.into_iter(), Vec::new());
    crate::watch::plan(samples.size_hint().0);
    in_groups(x, samples, request, workers, |mut paths| {
        paths.complete()?;
        tracks.extend(paths.into_tracks());
        Ok(())
    })?;
    Ok(tracks)
}

/// Starts the paths of a few samples at a time, and leaves it to `drive` how far they go.
pub(crate) fn in_groups(
    x: &Matrix,
    samples: impl Iterator<Item = Sample>,
    (settings, grids): (&Settings, Grids),
    workers: &Workers,
    mut drive: impl FnMut(Paths) -> Result<()>,
) -> Result<()> {
    let (mut samples, mut shared) = (samples.peekable(), None::<Shared>);
    let Some(first) = samples.peek() else { return Ok(()) };
    let scanner = Scanner::new(x, first, workers)?;
    while samples.peek().is_some() {
        let group: Vec<Sample> = samples.by_ref().take(SAMPLES_AT_ONCE).collect();
        let problems = Problem::prepare(&scanner, &group, settings)?;
        drive(Paths::start(&scanner, &problems, &mut shared, grids)?)?;
    }
    Ok(())
}
