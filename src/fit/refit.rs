//! The unpenalised model on a selection of features.

use super::{Fitted, Model, PathFit, fit};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::options::Algorithm;
use crate::path::StopReason;
use crate::penalty::Penalty;
use crate::sets::sorted;

/// Fits the features that a model selected once more, without a penalty. Any bounds still hold.
///
/// Its [`intervals`](crate::intervals) are the classical ones. They ignore the selection, so they are
/// too short unless `data` has other rows than those that chose the model.
///
/// # Errors
/// If the data do not suit the model, or those features have no finite fit.
pub fn refit(model: &Model, data: &Data) -> Result<Model> {
    Ok(PathFit::refit(model.fitted(), data)?.model_at(0))
}

impl PathFit {
    /// The path whose one λ is zero.
    pub(crate) fn refit(fitted: Fitted, data: &Data) -> Result<Self> {
        let Fitted { options, models, .. } = fitted;
        models.require_suits(&data.x, data.has_offset())?;
        let label = |j: usize| options.feature_groups.as_ref().map_or(j, |labels| labels[j]);
        let selected = sorted(models.support.iter().map(|&j| label(j)));
        let factor =
            |j| if selected.binary_search(&label(j)).is_ok() { 1.0 } else { f64::INFINITY };
        // At λ = 0 every penalty is none, and the lasso's way there is the smoothest.
        let options = options
            .at(vec![0.0])
            .convexity(options.convexity)
            .penalty(Penalty::Lasso)
            .l1_ratio(1.0)
            .penalty_factor((0..models.n_features).map(factor).collect())
            .solver(Algorithm::CoordinateDescent);
        let mut path = fit(data, &options)?;
        models.require_outputs(path.origin.outputs)?;
        let cause = match path.stop_reason {
            StopReason::Complete => None,
            StopReason::Saturated => Some("separate the outcomes"),
            _ => Some("are too nearly collinear, or max_iter is too small"),
        };
        if let Some(cause) = cause {
            let count = models.support.len();
            let problem = format!(
                "has no unpenalised fit: its {count} features {cause}. Choose a smaller model"
            );
            return Err(Error::unsuitable("the model", problem));
        }
        path.set_has_groups(fitted.has_groups);
        Ok(path)
    }
}
