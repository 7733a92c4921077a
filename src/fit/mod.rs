//! Fitting one path, and what comes of it.

mod dispersion;
#[cfg(feature = "python")]
mod extents;
mod hazard;
mod independent;
mod model;
mod origin;
mod overfitting;
mod parameter;
mod path;
mod point;
mod predict;
mod preferred;
mod refit;
mod residuals;
mod row_terms;
mod separation;
mod wild_residuals;

pub(crate) use hazard::Hazard;
pub(crate) use independent::independent;
pub use model::Model;
pub(crate) use origin::{Fitted, Origin, Unpenalised};
pub(crate) use overfitting::informative_rows;
pub(crate) use parameter::with_parameter;
#[cfg(feature = "python")]
pub(crate) use path::least_criterion;
pub use path::{Criterion, PathFit};
pub(crate) use point::{Point, Solutions};
pub(crate) use predict::{Predictor, as_table, link_of};
pub use refit::refit;
pub use residuals::Residual;
pub(crate) use residuals::responses_in_sets;
pub(crate) use row_terms::RowTerms;

use crate::data::Data;
use crate::error::Result;
use crate::kinship::MixedModel;
use crate::options::{Options, Settings};
use crate::path::{Grids, follow};
use crate::penalty::Penalty;
use crate::sample::Sample;
use crate::workers::Workers;

/// Fits a path of penalised regressions, each certified stationary over all features.
///
/// # Errors
/// If the data or the options are invalid. A path that ends early is no error: see
/// [`PathFit::stop_reason`].
pub fn fit(data: &Data, options: &Options) -> Result<PathFit> {
    let (mut settings, sample) = prepare(data, &*with_parameter(data, options)?)?;
    let (mixed, workers) =
        (MixedModel::new(data, &settings, &sample)?, Workers::new(settings.threads));
    if let Some(mixed) = &mixed {
        settings = Settings::new(&mixed.completed(options), data)?;
    }
    let whitened = mixed.as_ref().map(|mixed| mixed.whitened(&workers)).transpose()?;
    let (x, rows) = whitened.as_ref().map_or((&data.x, &sample), |white| (&white.x, &white.sample));
    let mut solved = follow(x, rows, [], &settings, Grids::Own, &workers)?;
    PathFit::new(solved.swap_remove(0), data, &settings, &sample, mixed.as_ref())
}

/// Checks a request, and gives its settings and its sample of all rows.
pub(crate) fn prepare(data: &Data, options: &Options) -> Result<(Settings, Sample)> {
    data.validate(options.family)?;
    let settings = Settings::new(options, data)?;
    if let Some(offset) = data.offset {
        settings.outputs.require_columns("offset", offset.ncols())?;
    }
    data.require_varied()?;
    let sample = data.sample(0..data.y.len());
    settings.family.definition().require_tractable(&sample)?;
    settings.require_fittable(&sample, "y", "")?;
    Ok((settings, sample))
}

/// As [`prepare`], but takes [`Penalty::Auto`] too. Nothing that is checked depends on which penalty wins.
pub(crate) fn prepare_selection(data: &Data, options: &Options) -> Result<(Settings, Sample)> {
    let penalty = if options.penalty == Penalty::Auto { Penalty::Lasso } else { options.penalty };
    prepare(data, &options.clone().penalty(penalty))
}
