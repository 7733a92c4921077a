//! The effect of one feature, by double selection (Belloni, Chernozhukov and Hansen 2014).
//!
//! A selection for the outcome alone drops a confounder that predicts the feature well and the outcome weakly.
//! So the others are selected a second time, for the feature, and the model is refitted on the union.

use std::iter::zip;

use nalgebra::DMatrix;
use ndarray::Array2;

use super::{InferenceOptions, IntervalOptions, Intervals, Variance};
use crate::blocks::whitening;
use crate::cv::{
    Choice, CvOptions, Measure, cross_validate, most_features, refuse_table_of_counts,
};
use crate::data::Data;
use crate::design::Feature;
use crate::error::{Error, Result, require};
use crate::fit::{Model, PathFit, independent, prepare_selection};
use crate::options::Options;
use crate::penalty::Penalty;
use crate::sets::{sorted, without};
use crate::watch::Rounds;

/// Each selection may take one feature for so many of the rows that tell, such as events. A larger refit
/// exaggerates odds and hazard ratios, and its robust variance is too small (benches/publishing.py).
const ROWS_PER_FEATURE: f64 = 10.0;

/// Whose effect to estimate, and how. Start from [`EffectOptions::of`] and chain the setters.
#[derive(Clone, Debug)]
pub struct EffectOptions {
    pub(crate) columns: Vec<usize>,
    pub(crate) penalty: Penalty,
    pub(crate) choice: Choice,
    level: f64,
}

impl EffectOptions {
    /// That of one column, or of the indicators of a category's levels. Any curve of it comes too.
    pub fn of(columns: Vec<usize>) -> Self {
        Self { columns, penalty: Penalty::Lasso, choice: Choice::OneSe, level: 0.95 }
    }

    /// That of both selections, in place of the one in the fit's options. Default: the lasso.
    #[must_use]
    pub fn penalty(self, penalty: Penalty) -> Self {
        Self { penalty, ..self }
    }

    /// Which model each selection gives. Default: the one within a standard error of its best.
    #[must_use]
    pub fn choice(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// The coverage to aim for. Default: 0.95.
    #[must_use]
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }
}

/// The outcome of [`effect`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Effect {
    /// The unpenalised model on the feature and on those that it is adjusted for. Their coefficients are no
    /// effects.
    pub model: Model,
    /// With the robust variance, for the feature alone. Its one test is of all its columns.
    pub intervals: Intervals,
    /// The other features of the model.
    pub adjusted_for: Vec<usize>,
}

/// Estimates one feature's effect, adjusted for those others that predict the outcome or that feature.
/// Each selection is as [`select`](crate::select) makes it. The variance is clustered in any groups of `cv`.
///
/// # Errors
/// As for [`select`](crate::select) and [`refit`](crate::refit); with bounds, or several classes or outcomes;
/// and if the feature is constant, is in an interaction, or is a mix of the others.
pub fn effect(
    data: &Data,
    options: &Options,
    cv: &CvOptions,
    effect: &EffectOptions,
) -> Result<Effect> {
    let (path, features) = double_selection(data, options, &cv.searching(), effect)?;
    let model = path.model_at(0);
    let variance = InferenceOptions::default().variance(Variance::Robust);
    let inference = InferenceOptions { groups: cv.groups.clone(), ..variance };
    let wanted = IntervalOptions::default().level(effect.level).features(features.clone());
    let wanted = wanted.terms(vec![features.clone()]);
    let intervals = Intervals::new(model.fitted(), data, &wanted, &inference)?;
    Ok(Effect { adjusted_for: without(&model.support, &features), model, intervals })
}

/// The refit, and those of its features that are the effect's.
pub(crate) fn double_selection(
    data: &Data,
    options: &Options,
    cv: &CvOptions,
    effect: &EffectOptions,
) -> Result<(PathFit, Vec<usize>)> {
    options.refuse_kinship(data, "effect", "Give the feature a penalty_factor of 0, and refit")?;
    let options = options.clone().penalty(effect.penalty);
    let (settings, sample) = prepare_selection(data, &options)?;
    refuse_table_of_counts(data, &sample, &settings, cv)?;
    if settings.outputs.count > 1 {
        let problem = format!("has {}, but an effect is for one outcome", settings.outputs);
        return Err(Error::unsuitable("y", problem));
    } else if settings.has_bounds() {
        return Err(Error::unsuitable("bounds", "must be left out, since they allow no interval"));
    }
    let options = options.for_features(&data.x)?.into_owned();
    let Treatment { features, indicators } = Treatment::new(data, &effect.columns)?;
    let with_factor = |factor: f64| {
        let mut factors = Vec::from_iter((0..data.x.shape().1).map(|j| settings.factor(j)));
        features.iter().chain(&indicators).for_each(|&j| factors[j] = factor);
        options.clone().penalty_factor(factors)
    };
    let (forcing, barring) = (with_factor(0.0), with_factor(f64::INFINITY));
    // In matched sets, only what varies within them can confound.
    let design = data.borrowed().with_matrix(settings.design(&data.x, &sample)?);
    let targets = whitened(&design, &features)?;

    let (rounds, cv) = (Rounds::plan(2), cv.clone().keep_predictions(false));
    let most = most_features(data, &settings, ROWS_PER_FEATURE);
    let selected = |data: &Data, options: &Options, cv: &CvOptions| {
        let model = effect.choice.model(&cross_validate(data, options, cv)?, most);
        rounds.finish_one();
        Ok::<_, Error>(model.support)
    };
    let mut union = selected(data, &forcing, &cv)?;
    // Least squares serves a category too, and cannot be separated. A grid of λs suits only the outcome's scale.
    let linear =
        Options { family: Options::default().family, ties: None, lambdas: None, ..barring };
    let of_treatment = design.with_outcomes(targets.view()).imputed(1);
    let cv = cv.measure(Measure::Deviance).keeping_units_together(data);
    union.extend(selected(&of_treatment, &linear.fit_intercept(true), &cv)?);

    let union = data.x.with_parents(&union);
    let path = PathFit::of_features(&forcing, data, &union)?;
    let others = without(&union, &features);
    let mut estimated = features.clone();
    estimated.retain(|j| path.support.binary_search(j).is_ok());
    // A refit leaves out one of two copies, and the other then has the effect of both.
    if !without(&others, &path.support).is_empty() {
        let found = independent(&data.x, &sample, options.fit_intercept, &others, &estimated)?;
        if found.len() < estimated.len() {
            estimated.clear();
        }
    }
    if estimated.is_empty() {
        let problem = "is a mix of other columns, or constant within each stratum, so its effect \
            cannot be told from theirs. Leave out any column that is made from it";
        return Err(unsuitable(features[0], problem));
    }
    Ok((path, estimated))
}

fn unsuitable(column: usize, problem: &str) -> Error {
    Error::Unsuitable { argument: "X", column: Some(column), problem: problem.into() }
}

/// The features of the column whose effect is wanted.
struct Treatment {
    /// With those of any curve.
    features: Vec<usize>,
    /// Those of its gaps, which it is always adjusted for.
    indicators: Vec<usize>,
}

impl Treatment {
    fn new(data: &Data, columns: &[usize]) -> Result<Self> {
        let (p, columns) = (data.x.shape().1, sorted(columns.iter().copied()));
        let is_sound = columns.last().is_some_and(|&last| last < p);
        require(is_sound, "of", &columns, format_args!("some of the columns 0 to {}", p - 1))?;
        let (mut features, mut indicators) = (columns.clone(), Vec::new());
        let Some(expansion) = data.expansion() else { return Ok(Self { features, indicators }) };
        for j in expansion.added() {
            let parent = expansion.parents(j).into_iter().find(|parent| columns.contains(parent));
            match (expansion.feature(j), parent) {
                (Feature::Indicator(column), _) if columns.contains(&column) => indicators.push(j),
                (Feature::Curve(_), Some(_)) => features.push(j),
                (Feature::Interaction(..), Some(parent)) => {
                    let problem = "has no one effect if it interacts. Leave it out of interactions";
                    return Err(unsuitable(parent, problem));
                }
                _ => {}
            }
        }
        Ok(Self { features: sorted(features), indicators })
    }
}

/// An orthonormal basis of some centred features, so that what predicts them does not depend on their coding.
fn whitened(data: &Data, features: &[usize]) -> Result<Array2<f64>> {
    let sample = data.sample_of_features();
    data.x.require_all_finite()?;
    let varying = independent(&data.x, &sample, true, &[], features)?;
    if varying.is_empty() {
        return Err(unsuitable(
            features[0],
            if data.is_matched() {
                "is constant within each matched set, and so has no effect to estimate"
            } else {
                "is constant, and so has no effect to estimate"
            },
        ));
    }
    let columns = Vec::from_iter(varying.iter().map(|&(j, _)| j));
    let mut values = data.x.columns(&sample.rows, &columns)?;
    for (values, &(_, scale)) in zip(&mut values, &varying) {
        let mean = sample.mean_of(values.iter().copied());
        values.iter_mut().for_each(|value| *value = (*value - mean) / scale);
    }
    let table = DMatrix::from_fn(sample.rows.len(), columns.len(), |i, k| values[k][i]);
    let correlation = DMatrix::from_fn(columns.len(), columns.len(), |a, b| {
        sample.mean_of(zip(&*values[a], &*values[b]).map(|(a, b)| a * b))
    });
    let basis = table * whitening(correlation, 1.0);
    let mut all = Array2::zeros((data.y.len(), basis.ncols()));
    for (&row, values) in zip(&sample.rows, basis.row_iter()) {
        zip(all.row_mut(row), &values).for_each(|(out, value)| *out = *value);
    }
    Ok(all)
}
