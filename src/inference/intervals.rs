//! Confidence intervals for the coefficients of one model.

use std::fmt::Display;
use std::iter::zip;
use std::str::FromStr;

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::assumptions::{Assumptions, Caution, InferenceOptions};
use super::marginals::{Estimates, leading};
use super::rubin::{OfCopy, pool};
use super::tails::Reference;
use super::variance::Errors;
use super::wald::WaldTest;
use super::{debiased, projection};
use crate::data::Data;
use crate::error::{Error, Result, choose, require};
use crate::fit::{Fitted, Model, PathFit};
use crate::replay::{Replay, replay};
use crate::sets::sorted;

/// The conventional sandwich is a twentieth too short with so many groups for each coefficient that
/// they share.
const GROUPS_PER_COEFFICIENT: f64 = 10.0;

/// How to allow for the other features.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IntervalMethod {
    /// Projects each column off the selected ones. Too short where the model misses true features.
    Projection,
    /// Takes the residual of a lasso of each column on all others (Zhang and Zhang 2014; Bellec and
    /// Zhang 2022). It costs a path for each feature.
    Debiased,
}

impl FromStr for IntervalMethod {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("method", name, &[("projection", Self::Projection), ("debiased", Self::Debiased)])
    }
}

/// Which intervals to give. Start from [`IntervalOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct IntervalOptions {
    pub(crate) level: f64,
    pub(crate) method: IntervalMethod,
    pub(crate) features: Option<Vec<usize>>,
    pub(crate) terms: Vec<Vec<usize>>,
}

impl Default for IntervalOptions {
    fn default() -> Self {
        Self { level: 0.95, method: IntervalMethod::Projection, features: None, terms: Vec::new() }
    }
}

impl IntervalOptions {
    /// The coverage to aim for. Default: 0.95.
    #[must_use]
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }

    /// Default: by projection.
    #[must_use]
    pub fn method(self, method: IntervalMethod) -> Self {
        Self { method, ..self }
    }

    /// The columns that get an interval. The others get NaN. Default: all.
    #[must_use]
    pub fn features(self, features: Vec<usize>) -> Self {
        Self { features: Some(features), ..self }
    }

    /// For a [`refit`](crate::refit): sets of its columns, each of which gets one of the
    /// [`tests`](Intervals::tests). Default: none.
    #[must_use]
    pub fn terms(self, terms: Vec<Vec<usize>>) -> Self {
        Self { terms, ..self }
    }
}

/// An approximate interval for each of the p coefficients, on the scale of X.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Intervals {
    /// The coefficient with its shrinkage undone.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub estimate: Vec<f64>,
    /// Infinite for a column that others span.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub lower: Vec<f64>,
    /// Likewise.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub upper: Vec<f64>,
    /// Two-sided, for a coefficient of zero, and not adjusted for the number of features.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub p_value: Vec<f64>,
    /// The estimate's.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub standard_error: Vec<f64>,
    /// Each column's standard deviation; without an intercept, its root mean square.
    pub scale: Vec<f64>,
    /// Whether each column is only ever 0 or 1.
    #[cfg(feature = "python")]
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) is_indicator: Vec<bool>,
    /// σ². The robust variance does not use it.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub dispersion: f64,
    /// What these rest on, and any reason to doubt them.
    pub assumptions: Assumptions,
    /// For a [`refit`](crate::refit), by projection: the covariance of the estimates of its `support`.
    /// Otherwise empty.
    #[cfg_attr(feature = "serde", serde(default, with = "crate::serial"))]
    pub covariance: Array2<f64>,
    /// One for each of the [`terms`](IntervalOptions::terms).
    #[cfg_attr(feature = "serde", serde(default))]
    pub tests: Vec<WaldTest>,
}

/// Gives an interval for every coefficient, selected or not, that aims to cover with this `level`.
///
/// # Errors
/// As for [`local_fdr`](super::local_fdr), and unless `level` is between 0 and 1. They are not defined
/// with bounds, or for several classes or outcomes.
pub fn intervals(model: &Model, data: &Data, level: f64) -> Result<Intervals> {
    let options = IntervalOptions::default().level(level);
    intervals_with(model, data, &options, &InferenceOptions::default())
}

/// As [`intervals`], with a choice of method, features and variance.
///
/// # Errors
/// Also if the options are invalid, or do not go together.
pub fn intervals_with(
    model: &Model,
    data: &Data,
    options: &IntervalOptions,
    inference: &InferenceOptions,
) -> Result<Intervals> {
    Intervals::new(model.fitted(), &model.origin.data(data)?, options, inference)
}

impl Intervals {
    pub(crate) fn new(
        fitted: Fitted,
        data: &Data,
        options: &IntervalOptions,
        inference: &InferenceOptions,
    ) -> Result<Self> {
        let IntervalOptions { level, method, terms, .. } = options;
        require(*level > 0.0 && *level < 1.0, "level", level, "above 0 and below 1")?;
        require_defined(fitted)?;
        let is_classical = fitted.lambdas[0] == 0.0 && *method == IntervalMethod::Projection;
        for j in terms.iter().flatten() {
            let is_estimated = is_classical && fitted.models.support.binary_search(j).is_ok();
            require(is_estimated, "terms", j, "selected columns of a refit, by projection")?;
        }
        if data.copies <= 1 || !is_classical {
            return Ok(Self::of_one_table(fitted, data, options, inference)?.0);
        }
        data.validate(fitted.options.family)?;
        let of_each = IntervalOptions { terms: Vec::new(), ..options.clone() };
        let of_copy = |number: usize| {
            let data = data.copy(number);
            let path = PathFit::refit(fitted, &data)?;
            let model = path.model_at(0);
            let (intervals, reference) =
                Self::of_one_table(model.fitted(), &data, &of_each, inference)?;
            Ok(OfCopy { intervals, support: model.support, reference })
        };
        let copies = (0..data.copies).map(of_copy).collect::<Result<Vec<_>>>()?;
        Ok(pool(&copies, fitted.models.support, terms, *level))
    }

    /// With what their estimates are referred to.
    fn of_one_table(
        fitted: Fitted,
        data: &Data,
        IntervalOptions { level, method, features, terms }: &IntervalOptions,
        inference: &InferenceOptions,
    ) -> Result<(Self, Reference)> {
        let p = fitted.models.n_features;
        let wanted = features.clone().map_or_else(|| (0..p).collect(), sorted);
        let last = wanted.last().copied().unwrap_or(0);
        require(last < p, "features", last, format_args!("columns from 0 to {}", p - 1))?;

        replay(fitted, data, |replay| {
            let errors = Errors::new(replay, fitted, data, inference)?;
            let found = match method {
                IntervalMethod::Projection => projection::estimates(replay, &errors, &wanted)?,
                IntervalMethod::Debiased => {
                    debiased::estimates(replay, data, &errors, inference, &wanted)?
                }
            };
            let reference = errors.reference(replay);
            let (reach, scaling) = (reference.critical_value(1.0 - level), &replay.problem.scaling);
            let [mut estimate, mut standard_error] = [(); 2].map(|()| vec![f64::NAN; p]);
            for (&j, &(beta, error)) in wanted.iter().zip(&found.values) {
                // The sandwich would give a coefficient without a finite value a short interval.
                let is_lost = errors.is_robust() && fitted.separating.contains(&j);
                let is_absorbing = errors.absorbing.binary_search(&j).is_ok();
                let is_known = error.is_finite() && !is_lost && !is_absorbing;
                estimate[j] = beta * scaling.gain[j];
                standard_error[j] = if is_known { error * scaling.gain[j] } else { f64::INFINITY };
            }
            if *method == IntervalMethod::Projection && !replay.is_penalised() {
                // There is no shrinkage to undo. A further step would only follow what the tolerance left.
                let selected = zip(fitted.models.support, fitted.models.coef.row(0));
                for (&j, &coef) in selected.filter(|(j, _)| wanted.binary_search(j).is_ok()) {
                    estimate[j] = coef;
                }
            }
            let each = |of: &dyn Fn(f64, f64) -> f64| {
                Vec::from_iter((0..p).map(|j| of(estimate[j], standard_error[j])))
            };
            let statistics = each(&|beta, error| if beta == 0.0 { 0.0 } else { beta / error });
            let mut assumptions =
                errors.checked(replay, &replay.stages[0], &leading(&statistics))?;
            // Among few units every feature is rare.
            if found.rare.iter().any(|&j| standard_error[j].is_finite())
                && !assumptions.cautions.contains(&Caution::FewGroups)
            {
                assumptions.cautions.push(Caution::RareFeature);
            }
            if found.falls_short {
                assumptions.cautions.push(Caution::Shrunken);
            }
            if has_dependent_group(replay, &standard_error) {
                assumptions.cautions.push(Caution::DependentGroup);
            }
            let caution = caution(replay, &errors, *method, found.are_correlated);
            assumptions
                .cautions
                .extend(caution.filter(|caution| !assumptions.cautions.contains(caution)));
            let covariance_of = |columns: &[usize]| covariance(&found, columns, &standard_error);
            let test = |columns: &Vec<usize>| {
                let estimates = DVector::from_fn(columns.len(), |k, _| estimate[columns[k]]);
                WaldTest::new(&estimates, &covariance_of(columns), reference)
            };
            let of_support = covariance_of(fitted.models.support);
            let intervals = Self {
                covariance: Array2::from_shape_fn(of_support.shape(), |place| of_support[place]),
                tests: terms.iter().map(test).collect(),
                lower: each(&|beta, error| beta - reach * error),
                upper: each(&|beta, error| beta + reach * error),
                p_value: statistics.iter().map(|&z| reference.two_tails(z)).collect(),
                estimate,
                standard_error,
                scale: scaling.scale.clone(),
                #[cfg(feature = "python")]
                is_indicator: indicators(replay),
                dispersion: found.sigma * found.sigma,
                assumptions,
            };
            Ok((intervals, reference))
        })
    }
}

/// That of the estimates of some selected columns, or an empty matrix if the method has none.
fn covariance(found: &Estimates, columns: &[usize], standard_error: &[f64]) -> DMatrix<f64> {
    let Some((known, correlation)) = &found.correlation else { return DMatrix::zeros(0, 0) };
    let places = Vec::from_iter(columns.iter().map(|j| known.binary_search(j)));
    DMatrix::from_fn(columns.len(), columns.len(), |a, b| {
        let scale = standard_error[columns[a]] * standard_error[columns[b]];
        match (places[a], places[b]) {
            (Ok(first), Ok(second)) if a != b => scale * correlation[(first, second)],
            _ => scale,
        }
    })
}

/// They are told by their mean m and their variance m·(1 − m). A rare variant is a count all the same.
#[cfg(feature = "python")]
fn indicators(replay: &Replay) -> Vec<bool> {
    const ROUNDING: f64 = 1e-9;
    let scaling = &replay.problem.scaling;
    let first_variant = replay.scanner.x.design().first_genotype().unwrap_or(usize::MAX);
    let is_indicator = |(j, (mean, scale)): (usize, (&f64, &f64))| {
        j < first_variant && (scale * scale / (mean * (1.0 - mean)) - 1.0).abs() < ROUNDING
    };
    zip(&scaling.centre, &scaling.scale).enumerate().map(is_indicator).collect()
}

fn require_defined(fitted: Fitted) -> Result<()> {
    let refuse = |kind: &dyn Display| {
        let problem = format!("are not defined for a model with {kind}; local_fdr is");
        Err(Error::unsuitable("intervals", problem))
    };
    if fitted.models.outputs.count > 1 {
        refuse(&fitted.models.outputs)
    } else if fitted.options.has_bounds() {
        refuse(&"bounds")
    } else {
        Ok(())
    }
}

/// Among the selected ones that have a finite interval.
fn has_dependent_group(replay: &Replay, standard_error: &[f64]) -> bool {
    let (problem, selected) = (replay.problem, &replay.stages[0].features);
    problem.blocks().runs(selected).filter_map(|run| run.1).any(|block| {
        let varying = block.columns.iter().filter(|&&j| problem.scaling.scale[j] > 0.0).count();
        block.basis.rank() < varying && block.columns.iter().any(|&j| standard_error[j].is_finite())
    })
}

/// What a method cannot do on data of this shape.
fn caution(
    replay: &Replay,
    errors: &Errors,
    method: IntervalMethod,
    are_correlated: bool,
) -> Option<Caution> {
    if !replay.is_penalised() {
        let is_short = errors.units() < GROUPS_PER_COEFFICIENT * errors.used(&replay.stages[0]);
        return (errors.is_robust() && is_short).then_some(Caution::FewGroups);
    }
    let is_wide = errors.is_wide(replay);
    let is_collapsible = replay.problem.settings.family.facts().is_collapsible;
    match method {
        IntervalMethod::Projection => {
            (is_wide || are_correlated).then_some(Caution::ShortProjection)
        }
        IntervalMethod::Debiased => (is_wide && !is_collapsible).then_some(Caution::Attenuation),
    }
}
