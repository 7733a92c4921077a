//! Fitting one path, and what comes of it.

mod hazard;
mod model;
mod overfitting;
mod path;
mod predict;
mod residuals;
mod separation;

pub(crate) use hazard::Hazard;
pub use model::Model;
pub use path::{Criterion, PathFit};
pub(crate) use predict::{Predictor, link_of};
pub use residuals::Residual;

use crate::data::Data;
use crate::error::{Error, Result};
use crate::family::Timeline;
use crate::options::{Options, Settings};
use crate::path::{Grids, follow};
use crate::sample::Sample;
use crate::sets::sorted;
use crate::workers::Workers;

/// Fits a path of penalised regressions, each certified stationary over all features.
///
/// # Errors
/// If the data or the options are invalid. A path that ends early is no error: see
/// [`PathFit::stop_reason`].
pub fn fit(data: &Data, options: &Options) -> Result<PathFit> {
    let (settings, sample) = prepare(data, options)?;
    let workers = Workers::new(settings.threads);
    let mut solved = follow(&data.x, [sample.clone()], (&settings, Grids::Own), &workers)?;
    PathFit::new(solved.swap_remove(0), data, &settings, &sample)
}

/// Checks a request, and gives its settings and its sample of all rows.
pub(crate) fn prepare(data: &Data, options: &Options) -> Result<(Settings, Sample)> {
    data.validate(options.family)?;
    data.require_varied()?;
    let settings = Settings::new(options, data.x.shape())?;
    let sample = data.sample(0..data.y.len());
    match options.family.definition().deficiency(&sample.y) {
        Some(problem) => Err(Error::unsuitable("y", problem)),
        None => Ok((settings, sample)),
    }
}

/// A path or a model, as its caller holds it.
#[derive(Clone, Copy)]
pub(crate) struct Fitted<'a> {
    pub options: &'a Options,
    pub lambdas: &'a [f64],
    pub models: Predictor<'a>,
}

/// How a path was fitted, and to what kind of data.
#[derive(Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Origin {
    pub options: Options,
    pub has_offset: bool,
    /// The distinct strata in order, if there were any.
    pub strata: Option<Vec<usize>>,
    pub timeline: Option<Timeline>,
}

impl Origin {
    fn new(options: &Options, data: &Data, timeline: Option<Timeline>) -> Self {
        Self {
            options: options.clone(),
            has_offset: data.has_offset(),
            strata: data.strata.map(|strata| sorted(strata.iter().copied())),
            timeline,
        }
    }
}

impl PartialEq for Origin {
    /// The number of threads changes no result.
    fn eq(&self, other: &Self) -> bool {
        let options = |origin: &Self| Options { threads: None, ..origin.options.clone() };
        options(self) == options(other)
            && (self.has_offset, &self.strata, &self.timeline)
                == (other.has_offset, &other.strata, &other.timeline)
    }
}
