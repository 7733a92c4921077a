//! The unpenalised model on a selection of features.

use std::sync::Arc;

use ndarray::Array2;

use super::{Fitted, Model, PathFit, fit, independent};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::kernels::add_scaled;
use crate::options::{Algorithm, Options};
use crate::path::StopReason;
use crate::penalty::Penalty;
use crate::sets::{sorted, without};

/// Fits the features that a model selected once more, without a penalty. Any bounds still hold.
///
/// A θ, a δ or an h² that was estimated is estimated again, jointly with the coefficients. The columns of a selected
/// curve or interaction are fitted with it. Of [imputed](Data::imputed) copies, each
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
        let mut path = Self::of_features(options, data, &data.x.with_parents(models.support))?;
        models.require_outputs(path.origin.outputs)?;
        let thresholds = path.thresholds()[0];
        let is_distinct = |pair: &[f64]| pair[0] < pair[1];
        let has_all =
            thresholds.iter().all(|t| t.is_finite()) && thresholds.windows(2).all(is_distinct);
        if thresholds.len() != fitted.n_thresholds || !has_all {
            let problem = format!(
                "must have a row of each of the model's {} classes",
                fitted.n_thresholds + 1
            );
            return Err(Error::unsuitable("y", problem));
        }
        path.set_has_groups(fitted.has_groups);
        Ok(path)
    }

    /// The same for these features, the rest of their groups, and the unpenalised ones. The `options` have
    /// their values for each feature.
    pub(crate) fn of_features(options: &Options, data: &Data, features: &[usize]) -> Result<Self> {
        if data.copies > 1 {
            data.validate(options.family)?;
            let of_copy = |copy| Self::of_features(options, &data.copy(copy), features);
            return (0..data.copies).map(of_copy).collect::<Result<_>>().map(Self::mean_of);
        }
        let label = |j: usize| options.feature_groups.as_ref().map_or(j, |labels| labels[j]);
        let selected = sorted(features.iter().copied().map(label));
        let factor = |j: usize| match &options.penalty_factor {
            Some(factors) if factors[j] == 0.0 => 0.0,
            _ if selected.binary_search(&label(j)).is_ok() => 1.0,
            _ => f64::INFINITY,
        };
        let factors = Vec::from_iter((0..data.x.shape().1).map(factor));
        let fitted = Vec::from_iter((0..factors.len()).filter(|&j| factors[j].is_finite()));
        // At λ = 0 every penalty is none, and the lasso's way there is the smoothest.
        let own = || options.penalty_factor.clone().unwrap_or_else(|| vec![1.0; factors.len()]);
        let kinship_factor =
            options.auto_kinship.then(|| options.kinship_factor.clone().unwrap_or_else(own));
        let options = Options { kinship_factor, ..options.at(vec![0.0]) }
            .without_estimate()
            .convexity(options.convexity)
            .penalty(Penalty::Lasso)
            .l1_ratio(1.0)
            .penalty_factor(factors)
            .solver(Algorithm::CoordinateDescent);
        let cause = match fit(data, &options) {
            Ok(path) if path.stop_reason == StopReason::Complete => {
                return path.with_zeros(data, &fitted);
            }
            Ok(path) if path.stop_reason == StopReason::Saturated => "separate the outcomes",
            Ok(_) => "are too nearly collinear, or max_iter is too small",
            Err(error) if error.argument() == Some("penalty_factor") => {
                "separate the outcomes, or are too nearly collinear"
            }
            Err(error) => return Err(error),
        };
        let count = fitted.len();
        let problem =
            format!("has no unpenalised fit: its {count} features {cause}. Choose a smaller model");
        Err(Error::unsuitable("the model", problem))
    }

    /// Adds those of the `fitted` features that the data determine, and whose estimate is exactly zero. A
    /// constant or a copy stays out, and so does one that a bound may hold at zero.
    fn with_zeros(mut self, data: &Data, fitted: &[usize]) -> Result<Self> {
        self.dropped.clear();
        let bounds = self.origin.options.bounds.as_ref();
        let is_free = |&j: &usize| bounds.is_none_or(|all| all[j].0 < 0.0 && all[j].1 > 0.0);
        let absent = Vec::from_iter(without(fitted, &self.support).into_iter().filter(is_free));
        if absent.is_empty() {
            return Ok(self);
        }
        let sample = data.sample(0..data.y.len());
        let is_centred = self.origin.options.fit_intercept;
        for (j, scale) in independent(&data.x, &sample, is_centred, &self.support, &absent)? {
            let place = self.support.partition_point(|&other| other < j);
            let coef = &self.support_coef;
            self.support_coef =
                Array2::from_shape_fn((coef.nrows(), coef.ncols() + 1), |(output, k)| {
                    if k == place { 0.0 } else { coef[[output, k - usize::from(k > place)]] }
                });
            self.support.insert(place, j);
            self.support_scale.insert(place, scale);
        }
        #[cfg(feature = "python")]
        {
            self.extents = super::extents::extents(&data.x, &sample, &self.support)?;
        }
        Ok(self)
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
        let mut origin = Arc::clone(&paths[0].origin);
        if origin.options.has_estimate {
            // A θ may be infinite in some copies.
            let inverse = mean(&|path| Vec::from_iter(path.family.parameter().map(f64::recip)));
            let options = &mut Arc::make_mut(&mut origin).options;
            *options = options.clone().with_estimate(inverse[0].recip());
        }
        Self {
            family: origin.options.family,
            origin,
            support_coef: Array2::from_shape_vec(shape, coef).unwrap_or_default(),
            support_scale: mean(&|path| on_support(path, &path.support_scale)),
            intercept: mean(&|path| path.intercept.clone()),
            constants: mean(&|path| path.constants.clone()),
            nuisance: vec![mean(&|path| path.nuisance[0].clone())],
            violation: vec![paths.iter().map(|path| path.violation[0]).fold(0.0, f64::max)],
            separating: vec![sorted(paths.iter().flat_map(|path| path.separating[0].clone()))],
            n_nonzero: vec![support.len()],
            support,
            ..paths.swap_remove(0)
        }
    }
}
