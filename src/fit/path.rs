//! The result of a fit.

use std::str::FromStr;
use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2};

use super::dispersion::{dispersion, set_robust_likelihoods};
use super::separation::separating_features;
use super::wild_residuals::has_wild_residuals;
use super::{Fitted, Model, Origin, Point, Predictor, Solutions, as_table, link_of, overfitting};
use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Error, Result, choose};
use crate::family::{Family, Outcome};
use crate::kinship::{MixedModel, RandomEffects, has_relatives};
use crate::options::Settings;
use crate::path::{Estimate, SolvedPath, StopReason};
use crate::penalty::Penalty;
use crate::sample::Sample;
use crate::solver::Shortfall;
use crate::workers::Workers;

/// The solutions along a grid of λs. Each vector has one entry for each λ.
///
/// With K classes or outcomes, each λ has K entries of `intercept` and K rows of `support_coef`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct PathFit {
    /// The family that was fitted.
    pub family: Family,
    /// The penalty that was used.
    pub penalty: Penalty,
    /// The number of columns of X.
    pub n_features: usize,
    /// K, the number of classes of a multinomial model or of outcomes; otherwise 1.
    pub n_outputs: usize,
    /// Decreasing, and never empty.
    pub lambdas: Vec<f64>,
    /// On the scale of X; zero for a family that has none.
    pub intercept: Vec<f64>,
    /// The columns whose coefficient is ever nonzero, in order.
    pub support: Vec<usize>,
    /// A row for each λ and a column for each entry of `support`, on the scale of X.
    pub support_coef: Array2<f64>,
    /// The standard deviation of each column of `support`; without an intercept, its root mean square.
    pub support_scale: Vec<f64>,
    /// With several outcomes, the variance of each, less any offset. They count in proportion to it.
    pub outcome_variances: Vec<f64>,
    /// The number of selected columns.
    pub n_nonzero: Vec<usize>,
    /// For gaussian, the weighted residual sum of squares.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub deviance: Vec<f64>,
    /// ℓ, for as many observations as the [`WeightKind`](crate::WeightKind) gives.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub log_likelihood: Vec<f64>,
    /// −2ℓ + 2·df, where df counts the nonzero coefficients, the intercept or the thresholds, and any
    /// dispersion, θ or h² that is estimated.
    /// A group counts by its rank, and each count is K times as much for K outcomes, which share their σ,
    /// and K − 1 times for K classes.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub aic: Vec<f64>,
    /// −2ℓ + df·ln n.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub bic: Vec<f64>,
    /// BIC + 2·ln C(p, nonzero), both counted in groups.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub ebic: Vec<f64>,
    /// The σ² by which [`Self::select`] divides −2ℓ. It is 1 unless counts or proportions are plainly
    /// overdispersed.
    #[cfg_attr(feature = "serde", serde(default = "crate::serial::one"))]
    pub dispersion: f64,
    /// The largest breach of the stationarity conditions over all features, at most `tol`.
    pub violation: Vec<f64>,
    /// Sweeps and Newton steps.
    pub n_iter: Vec<usize>,
    /// Why the path ends where it does.
    pub stop_reason: StopReason,
    /// Why the solver gave up, if that is [`StopReason::MaxIter`].
    pub shortfall: Option<Shortfall>,
    /// The λ that could not be had, if the path ends early.
    pub stopped_at: Option<f64>,
    /// False if no λ of the grid was reached; the path then holds the last point on the way.
    pub reached_grid: bool,
    /// λ*, the largest λ that is not locally convex: 0 if there is none, `None` if not sought.
    pub lambda_star: Option<f64>,
    /// Whether each λ comes before λ*; `None` if that was not sought.
    pub locally_convex: Option<Vec<bool>>,
    /// Whether the criteria took weights as counts that plainly are not, as a survey's are. See
    /// [`WeightKind`](crate::WeightKind).
    pub has_doubtful_weights: bool,
    /// The columns that were to be kept in the model, but have no coefficient: each is constant, or a
    /// mix of other such columns, which carry its effect.
    #[cfg_attr(feature = "serde", serde(default))]
    pub dropped: Vec<usize>,
    /// For gaussian: whether a few outliers make up much of the residuals. [`Family::Huber`] resists them.
    #[cfg_attr(feature = "serde", serde(default))]
    pub has_wild_residuals: bool,
    /// For a PLINK set that was fitted without a kinship: whether its samples are plainly related.
    #[cfg_attr(feature = "serde", serde(default))]
    pub has_relatives: bool,
    /// For a mixed model: the h² that was used.
    #[cfg_attr(feature = "serde", serde(default))]
    pub heritability: Option<f64>,
    /// For matched sets: how many have no case or no control, and so say nothing.
    #[cfg_attr(feature = "serde", serde(default))]
    pub n_uninformative_sets: usize,
    /// For each λ, its model's [`Model::separating`].
    pub(crate) separating: Vec<Vec<usize>>,
    /// For each λ, whether a criterion that picks it [`overfits`](Self::overfits).
    pub(crate) overfitted: Vec<bool>,
    /// η at x = 0. For Cox, that centres η on the means of the training rows.
    pub(crate) constants: Vec<f64>,
    /// For each λ, the logs of its baseline hazard's steps, its thresholds, or the weights of its random effect.
    #[cfg_attr(feature = "serde", serde(rename = "log_steps", with = "crate::serial"))]
    pub(crate) nuisance: Vec<Vec<f64>>,
    /// Where the solver stood when it ended the path, so that its reason can be checked.
    #[cfg(feature = "python")]
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) beyond: Option<Estimate>,
    /// Of the columns whose effects can be drawn.
    #[cfg(feature = "python")]
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) extents: Vec<super::extents::Extent>,
    pub(crate) origin: Arc<Origin>,
}

/// An information criterion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Criterion {
    /// See [`PathFit::aic`].
    Aic,
    /// See [`PathFit::bic`].
    Bic,
    /// See [`PathFit::ebic`].
    Ebic,
}

impl FromStr for Criterion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("criterion", name, &[("aic", Self::Aic), ("bic", Self::Bic), ("ebic", Self::Ebic)])
    }
}

/// The position of the least of a criterion's values, once their −2ℓ is divided by the dispersion.
pub(crate) fn least_criterion(values: &[f64], log_likelihood: &[f64], dispersion: f64) -> usize {
    let value = |k: usize| match dispersion {
        1.0 => values[k],
        _ => values[k] + 2.0 * log_likelihood[k] * (1.0 - 1.0 / dispersion),
    };
    (0..values.len()).min_by(|&a, &b| value(a).total_cmp(&value(b))).unwrap_or(0)
}

/// Takes a path from whitened data to the caller's.
fn add_random_effects(
    solved: &mut SolvedPath,
    x: &Matrix,
    mixed: &MixedModel,
    settings: &Settings,
) -> Result<()> {
    let link = link_of(&solved.estimates, x, mixed.rows())?;
    let effects = mixed.random_effects(link.view(), &Workers::new(settings.threads))?;
    for (estimate, weights) in solved.estimates.iter_mut().zip(effects) {
        estimate.nuisance = weights;
        estimate.log_likelihood += mixed.log_jacobian();
    }
    solved.scales.iter_mut().for_each(|(&j, scale)| *scale = mixed.scale(j));
    Ok(())
}

impl PathFit {
    pub(crate) fn new(
        mut solved: SolvedPath,
        data: &Data,
        settings: &Settings,
        sample: &Sample,
        mixed: Option<&MixedModel>,
    ) -> Result<Self> {
        if let Some(mixed) = mixed {
            add_random_effects(&mut solved, &data.x, mixed, settings)?;
        }
        set_robust_likelihoods(&mut solved.estimates, &data.x, sample, settings)?;
        let nuisance =
            Vec::from_iter(solved.estimates.iter_mut().map(|e| std::mem::take(&mut e.nuisance)));
        let (estimates, p, size) =
            (&solved.estimates, data.x.shape().1, settings.weight_kind.observations(sample));
        let ((support, support_coef), convex) = (Estimate::table(estimates), solved.convex());

        let (groups, mut ln_choose) = (&settings.groups, vec![0.0]);
        let n_groups = groups.count(0..p);
        for k in 0..support.len().min(n_groups) {
            ln_choose.push(ln_choose[k] + ((n_groups - k) as f64 / (k + 1) as f64).ln());
        }
        let intercepts = if settings.has_intercept() { settings.outputs.width() } else { 0 };
        let facts = settings.family.facts();
        let thresholds = if facts.has_thresholds() { nuisance[0].len() } else { 0 };
        let others = intercepts
            + thresholds
            + facts.extra_parameters.max(settings.has_estimate.into())
            + usize::from(mixed.is_some() && settings.has_estimate);
        let is_matched = facts.outcome == Outcome::CaseOrControl;
        let uninformative =
            sample.minorities().take_while(|_| is_matched).filter(|&size| size == 0);
        let criterion = |cost: f64, search: f64| -> Vec<f64> {
            let value = |estimate: &Estimate| {
                let selected = groups.count(estimate.columns());
                -2.0 * estimate.log_likelihood
                    + cost * (estimate.rank + others) as f64
                    + search * ln_choose[selected]
            };
            estimates.iter().map(value).collect()
        };
        let is_dropped = |&j: &usize| {
            let (lower, upper) = settings.bounds_of(j);
            settings.factor(j) == 0.0
                && lower < 0.0
                && upper > 0.0
                && support.binary_search(&j).is_err()
        };

        let constants = Vec::from_iter(estimates.iter().flat_map(|e| &e.constants).copied());
        Ok(Self {
            separating: separating_features(&solved, &data.x, sample, settings)?,
            overfitted: overfitting::overfitted(&solved, sample, settings, p),
            dispersion: dispersion(estimates, &data.x, sample, settings)?,
            has_wild_residuals: mixed.is_none()
                && has_wild_residuals(estimates, &data.x, sample, settings)?,
            has_relatives: mixed.is_none() && has_relatives(&data.x, &sample.rows)?,
            heritability: settings.heritability,
            n_uninformative_sets: uninformative.count() / sample.copies,
            dropped: (0..p).filter(is_dropped).collect(),
            has_doubtful_weights: settings.weight_kind.is_doubtful(data, settings.family, sample),
            family: settings.family,
            penalty: settings.penalty,
            n_features: p,
            n_outputs: settings.outputs.count,
            lambdas: estimates.iter().map(|e| e.lambda).collect(),
            intercept: if settings.has_intercept() {
                constants.clone()
            } else {
                vec![0.0; constants.len()]
            },
            constants,
            nuisance,
            outcome_variances: sample.outcome_variances(),
            n_nonzero: estimates.iter().map(|e| e.columns().count()).collect(),
            deviance: estimates.iter().map(|e| e.deviance).collect(),
            log_likelihood: estimates.iter().map(|e| e.log_likelihood).collect(),
            aic: criterion(2.0, 0.0),
            bic: criterion(size.ln(), 0.0),
            ebic: criterion(size.ln(), 2.0),
            violation: estimates.iter().map(|e| e.violation).collect(),
            n_iter: estimates.iter().map(|e| e.iterations).collect(),
            stop_reason: solved.stop_reason,
            shortfall: solved.shortfall,
            stopped_at: solved.beyond.as_ref().map(|estimate| estimate.lambda),
            #[cfg(feature = "python")]
            beyond: solved.beyond,
            #[cfg(feature = "python")]
            extents: super::extents::extents(&data.x, sample, &support)?,
            reached_grid: solved.reached > 0,
            lambda_star: settings
                .convexity
                .then(|| estimates.get(convex).map_or(0.0, |e| e.lambda)),
            locally_convex: settings
                .convexity
                .then(|| (0..estimates.len()).map(|k| k < convex).collect()),
            support_scale: support.iter().map(|j| solved.scales[j]).collect(),
            support,
            support_coef,
            origin: Arc::new(Origin::new(settings, data, solved.timeline, solved.start)),
        })
    }

    /// The model at position `index` of `lambdas`, if there is one.
    pub fn model(&self, index: usize) -> Option<Model> {
        (index < self.lambdas.len()).then(|| self.model_at(index))
    }

    /// The model at a λ within the path, on the line between the solutions on either side. It is not
    /// certified, and so serves no inference: [`Self::solve_at`] gives one that is.
    pub fn interpolate(&self, lambda: f64) -> Option<Model> {
        self.solutions().interpolate(lambda).map(|point| self.model_of(point))
    }

    /// The model with the smallest value of a criterion, once its −2ℓ is divided by the
    /// [`dispersion`](Self::dispersion). See whether that [`Self::overfits`].
    pub fn select(&self, criterion: Criterion) -> Model {
        self.model_at(self.best_index(criterion))
    }

    /// Whether a criterion has no minimum of its own, and picks the end of a path that is on its way
    /// to fitting every row. Cross-validation is then the better guide.
    pub fn overfits(&self, criterion: Criterion) -> bool {
        self.overfitted[self.best_index(criterion)]
    }

    pub(crate) fn best_index(&self, criterion: Criterion) -> usize {
        let values = match criterion {
            Criterion::Aic => &self.aic,
            Criterion::Bic => &self.bic,
            Criterion::Ebic => &self.ebic,
        };
        least_criterion(values, &self.log_likelihood, self.dispersion)
    }

    pub(crate) fn model_at(&self, index: usize) -> Model {
        self.model_of(self.solutions().point(index))
    }

    fn model_of(&self, point: Point) -> Model {
        Model {
            family: self.family,
            n_features: self.n_features,
            lambda: point.lambda,
            intercept: point.intercepts[0],
            intercepts: point.intercepts,
            support: point.support,
            support_coef: point.support_coef.iter().copied().collect(),
            locally_convex: point.locally_convex,
            separating: point.separating,
            constants: point.constants,
            nuisance: point.nuisance,
            origin: Arc::clone(&self.origin),
        }
    }

    fn solutions(&self) -> Solutions<'_> {
        Solutions {
            lambdas: &self.lambdas,
            models: self.predictor(),
            intercepts: &self.intercept,
            nuisance: self.nuisance.iter().map(ArrayView1::from).collect(),
            separating: &self.separating,
            locally_convex: self.locally_convex.as_deref(),
        }
    }

    /// All coefficients, with the rows of `support_coef` and a column for each feature.
    pub fn coef(&self) -> Array2<f64> {
        let mut coef = Array2::zeros((self.support_coef.nrows(), self.n_features));
        for (&j, values) in self.support.iter().zip(self.support_coef.columns()) {
            coef.column_mut(j).assign(&values);
        }
        coef
    }

    /// The linear predictor η, with a row for each row of `x` and a column for each λ.
    /// For Cox, it is centred on the means of the training rows.
    ///
    /// # Errors
    /// If `x` has another width or is not finite, or the fit had an offset and none is given; and if
    /// there are several classes or outcomes, which need [`Self::links`].
    pub fn link<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.origin.require_one_output("links")?;
        self.predictor().link(&self.origin.matrix(x)?, as_table(offset))
    }

    /// As [`Self::link`], but gives the expected outcome; for Cox, the relative hazard.
    pub fn predict<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.origin.require_one_prediction("predictions")?;
        self.predictor().means(&self.origin.matrix(x)?, as_table(offset), self.family, &[])
    }

    /// As [`Self::predict`], for a path that was fitted with a [matrix](Data::kinship). `kinship` has a row for
    /// each row of `x`, and a column for each row of the fit.
    pub fn predict_related<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        kinship: ArrayView2<f64>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.predictor()
            .with_kinship(Some(kinship.view()))
            .link(&self.origin.matrix(x)?, as_table(offset))
    }

    /// η for each row of `x`, each λ, and each class or outcome. Any offset has a column for each of those.
    ///
    /// # Errors
    /// If `x` has another width or is not finite, or the fit had an offset and none is given.
    pub fn links<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offsets: Option<ArrayView2<f64>>,
    ) -> Result<Array3<f64>> {
        self.by_output(self.predictor().link(&self.origin.matrix(x)?, offsets)?)
    }

    /// As [`Self::links`], but gives each class's probability, or each expected outcome.
    pub fn predictions<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offsets: Option<ArrayView2<f64>>,
    ) -> Result<Array3<f64>> {
        let (x, thresholds) = (self.origin.matrix(x)?, self.thresholds());
        self.by_output(self.predictor().means(&x, offsets, self.family, &thresholds)?)
    }

    /// For each λ, its model's [`Model::thresholds`].
    pub fn thresholds(&self) -> Vec<&[f64]> {
        self.nuisance.iter().map(|nuisance| self.origin.thresholds(nuisance)).collect()
    }

    fn by_output(&self, table: Array2<f64>) -> Result<Array3<f64>> {
        let shape = (table.nrows(), self.lambdas.len(), table.ncols() / self.lambdas.len());
        table.into_shape_with_order(shape).map_err(|error| Error::unsuitable("the path", error))
    }

    pub(crate) fn predictor(&self) -> Predictor<'_> {
        Predictor {
            n_features: self.n_features,
            support: &self.support,
            outputs: self.origin.outputs,
            coef: self.support_coef.view(),
            constants: &self.constants,
            needs_offset: self.origin.has_offset,
            random: RandomEffects::new(&self.nuisance, &self.origin.options),
        }
    }

    pub(crate) fn fitted(&self) -> Fitted<'_> {
        Fitted {
            options: &self.origin.options,
            lambdas: &self.lambdas,
            models: self.predictor(),
            has_groups: self.origin.has_groups,
            n_thresholds: 0,
            separating: &[],
        }
    }

    pub(crate) fn set_has_groups(&mut self, has_groups: bool) {
        Arc::make_mut(&mut self.origin).has_groups = has_groups;
    }
}
