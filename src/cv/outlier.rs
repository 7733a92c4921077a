//! One wild value that decides the choice, as a mistyped cell does.
//!
//! The fold that holds its row out has clean data. It learns the feature's true effect, and so makes a
//! wild prediction for that row, which can outweigh all that the model gains on the others. Every other
//! fit has the feature's effect flattened by the one value.

use std::iter::zip;

use ndarray::Array1;

use super::curve::Curve;
use super::held_out::Predicted;
use super::measure::Measure;
use super::patience::MEASURABLE;
use super::scorer::Scorer;
use super::trial::{Study, Trial};
use crate::design::Scaling;
use crate::error::Result;
use crate::family::{Outcome, Robustness};

/// A prediction is wild if it lies this many standard deviations from the other rows'.
const WILD_LINK: f64 = 8.0;
/// So is a value, at this many.
const WILD_VALUE: f64 = 12.0;
/// One with more than this share of a column's variance, or of the held-out error, has taken it over.
const DECIDING_SHARE: f64 = 0.5;
/// A column with one value in more than this share of its rows marks something rare. Any other value
/// lies far out there, and is no surprise.
const RARE_COLUMN: f64 = 0.8;

/// A value so far from the others that it decides the model, or the error that is stated.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Outlier {
    /// Counting from 0.
    pub row: usize,
    /// Its column of X; `None` if it is an outcome.
    pub column: Option<usize>,
    /// The value itself.
    pub value: f64,
}

/// The value that lies furthest from the mean of the others.
struct Furthest {
    place: usize,
    /// In the others' standard deviations.
    distance: f64,
    /// Its share of the sum of squares of all.
    share: f64,
}

impl Furthest {
    fn of(values: &[f64]) -> Option<Self> {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let place = (0..values.len())
            .max_by(|&a, &b| (values[a] - mean).abs().total_cmp(&(values[b] - mean).abs()))?;
        let others =
            || values.iter().enumerate().filter(|other| other.0 != place).map(|other| other.1);
        let centre = others().sum::<f64>() / (count - 1.0);
        let reach = values[place] - centre;
        let squares: f64 = others().map(|value| ((value - centre) / reach).powi(2)).sum();
        Some(Self {
            place,
            distance: ((count - 2.0) / squares).sqrt(),
            share: 1.0 / (1.0 + squares),
        })
    }
}

/// `chosen` is a position on the trial's curve, and `scaling` the whole data's.
pub(super) fn outlier(trial: &Trial, chosen: usize, scaling: &Scaling) -> Result<Option<Outlier>> {
    in_features(trial, chosen, scaling)?
        .map_or_else(|| in_outcomes(trial, chosen), |found| Ok(Some(found)))
}

fn in_features(trial: &Trial, chosen: usize, scaling: &Scaling) -> Result<Option<Outlier>> {
    let Some((fold, row)) = wild_prediction(trial, trial.curve.points.len() - 1)? else {
        return Ok(None);
    };
    // Too few other rows may be held out to make a curve.
    let Ok(others) = curve_without(trial, row) else { return Ok(None) };
    if wild_prediction(trial, others.best())?.is_none_or(|wild| wild.1 != row) {
        return Ok(None);
    }
    let (x, columns) =
        (&trial.study.data.x, trial.forecasts.folds[fold].columns_until(others.best()));
    let cells = zip(&columns, x.columns(&[row], &columns)?);
    let distances =
        cells.map(|(&j, cell)| (((cell[0] - scaling.centre[j]) * scaling.gain[j]).abs(), j));
    let Some((_, column)) = distances.max_by(|a, b| a.0.total_cmp(&b.0)) else { return Ok(None) };

    let values = x.columns(&trial.study.whole.rows, &[column])?.remove(0);
    let is_deciding = |cell: &Furthest| {
        let matters = cell.share > DECIDING_SHARE || others.excess(chosen) > MEASURABLE;
        trial.study.whole.rows[cell.place] == row
            && cell.distance > WILD_VALUE
            && matters
            && !marks_rarity(&values)
    };
    let cell = Furthest::of(&values).filter(is_deciding);
    Ok(cell.map(|cell| Outlier { row, column: Some(column), value: values[cell.place] }))
}

/// The fold and the row, if one prediction at λ number `k` is wild.
fn wild_prediction(trial: &Trial, k: usize) -> Result<Option<(usize, usize)>> {
    let (data, outputs) = (trial.study.data, trial.entrant.settings.outputs.count);
    let find = |folds: &[&Predicted]| {
        // Each row with its fold and its place there. One that is held out again and again would hide
        // among its own copies, and so comes only once.
        let rows = || {
            let mut is_seen = vec![false; data.y.len()];
            let places = folds.iter().enumerate().flat_map(|(fold, predicted)| {
                predicted.rows().iter().enumerate().map(move |(place, &row)| (fold, place, row))
            });
            places.filter(move |&(_, _, row)| {
                data.weight_of(row) > 0.0 && !std::mem::replace(&mut is_seen[row], true)
            })
        };
        let of_output = |output: usize| {
            let mut links = Vec::with_capacity(data.y.len());
            rows().for_each(|(fold, place, _)| {
                links.push(folds[fold].link[place * outputs + output])
            });
            Furthest::of(&links).filter(|link| link.distance > WILD_LINK)
        };
        let wild = (0..outputs).find_map(of_output).and_then(|wild| rows().nth(wild.place));
        Ok(wild.map(|(fold, _, row)| (fold, row)))
    };
    Ok(trial.forecasts.each(&[k], 0, find)?.remove(0))
}

/// The curve as the other rows have it.
fn curve_without(trial: &Trial, row: usize) -> Result<Curve> {
    let mut weights =
        Array1::from_shape_fn(trial.study.data.y.len(), |row| trial.study.data.weight_of(row));
    weights[row] = 0.0;
    let data = trial.study.data.reweighted(weights.view());
    let scorer =
        Scorer::new(&data, &trial.entrant.settings, trial.study.folds, trial.study.scorer.groups);
    let (measure, all) = (trial.study.measure, Vec::from_iter(0..trial.curve.points.len()));
    let points = trial.measured(&scorer, measure, &all)?.into_iter().map(|(point, _)| point);
    Ok(Curve { measure, points: points.collect() })
}

fn marks_rarity(values: &[f64]) -> bool {
    let middle = *values.to_vec().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
    values.iter().filter(|&&value| value == middle).count() as f64
        > RARE_COLUMN * values.len() as f64
}

/// A row that has most of the held-out deviance, and an outcome far from all others. Other families'
/// outcomes are bounded, or are meant to have outliers.
fn in_outcomes(trial: &Trial, chosen: usize) -> Result<Option<Outlier>> {
    let (settings, Study { whole, scorer, .. }) = (&trial.entrant.settings, trial.study);
    let facts = settings.family.facts();
    if !matches!(facts.outcome, Outcome::Number | Outcome::Numbers)
        || facts.robustness == Robustness::ToOutliers
    {
        return Ok(None);
    }
    let furthest = |outcomes: &[f64]| {
        let cell = Furthest::of(outcomes).filter(|cell| cell.distance > WILD_VALUE)?;
        Some(Outlier { row: whole.rows[cell.place], column: None, value: outcomes[cell.place] })
    };
    let wild = Vec::from_iter(whole.y.chunks(whole.rows.len()).filter_map(furthest));
    if wild.is_empty() {
        return Ok(None);
    }
    let deciding_row = |folds: &[&Predicted]| {
        let errors = scorer.row_errors(Measure::Deviance, folds);
        let total: f64 = errors.iter().map(|part| part.weight * part.value).sum();
        Ok(errors
            .iter()
            .find(|part| part.weight * part.value > DECIDING_SHARE * total)
            .map(|part| part.row))
    };
    let row = trial.forecasts.each(&[chosen], 0, deciding_row)?.remove(0);
    Ok(wild.into_iter().find(|outlier| Some(outlier.row) == row))
}
