//! The unpenalised model on a selection of features.

use ndarray::Array2;

use super::{Fitted, Model, PathFit, fit};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::kernels::add_scaled;
use crate::options::Algorithm;
use crate::path::StopReason;
use crate::penalty::Penalty;
use crate::sets::sorted;

/// Fits the features that a model selected once more, without a penalty. Any bounds still hold.
///
/// The columns of a selected curve or interaction are fitted with it. Of [imputed](Data::imputed) copies, each
/// is fitted, and the model is their mean.
///
/// Its [`intervals`](crate::intervals) are the classical ones. They ignore the selection, so they are
/// too short unless `data` has other rows than those that chose the model.
///
/// # Errors
/// If the data do not suit the model, or those features have no finite fit.
pub fn refit(model: &Model, data: &Data) -> Result<Model> {
    Ok(PathFit::refit(model.fitted(), &model.origin.data(data)?)?.model_at(0))
}

impl PathFit {
    /// The path whose one λ is zero.
    pub(crate) fn refit(fitted: Fitted, data: &Data) -> Result<Self> {
        let Fitted { options, models, .. } = fitted;
        models.require_suits(&data.x, data.has_offset())?;
        if data.copies > 1 {
            data.validate(options.family)?;
            let each = (0..data.copies).map(|copy| Self::refit(fitted, &data.copy(copy)));
            return each.collect::<Result<_>>().map(Self::mean_of);
        }
        let label = |j: usize| options.feature_groups.as_ref().map_or(j, |labels| labels[j]);
        let selected = sorted(data.x.with_parents(models.support).into_iter().map(label));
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

    /// The mean of the refits of some copies. They have the same outcomes, and so the same times.
    fn mean_of(mut paths: Vec<Self>) -> Self {
        let mean = |of: &dyn Fn(&Self) -> Vec<f64>| {
            let mut mean = vec![0.0; of(&paths[0]).len()];
            paths
                .iter()
                .for_each(|path| add_scaled(&mut mean, 1.0 / paths.len() as f64, &of(path)));
            mean
        };
        let support = sorted(paths.iter().flat_map(|path| path.support.iter().copied()));
        // A feature that is constant in one copy has no coefficient there.
        let on_support = |path: &Self, values: &[f64]| {
            let of = |j: &usize| path.support.binary_search(j).map_or(0.0, |place| values[place]);
            Vec::from_iter(support.iter().map(of))
        };
        let coef = mean(&|path| {
            let rows = path.support_coef.rows().into_iter();
            rows.flat_map(|row| on_support(path, &row.to_vec())).collect()
        });
        let shape = (paths[0].n_outputs, support.len());
        Self {
            support_coef: Array2::from_shape_vec(shape, coef).unwrap_or_default(),
            support_scale: mean(&|path| on_support(path, &path.support_scale)),
            intercept: mean(&|path| path.intercept.clone()),
            constants: mean(&|path| path.constants.clone()),
            log_steps: vec![mean(&|path| path.log_steps[0].clone())],
            violation: vec![paths.iter().map(|path| path.violation[0]).fold(0.0, f64::max)],
            separating: vec![sorted(paths.iter().flat_map(|path| path.separating[0].clone()))],
            n_nonzero: vec![support.len()],
            support,
            ..paths.swap_remove(0)
        }
    }
}
