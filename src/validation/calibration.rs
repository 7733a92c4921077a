//! Whether predictions are of the right size: the calibration slope and curve.

use std::iter::zip;

use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Axis};

use super::censoring::{Horizon, Horizons};
use super::forecast::Judged;
use super::scores::{Measured, Score};
use crate::data::Data;
use crate::family::Family;
use crate::fit::{PathFit, responses_in_sets};
use crate::inference::{InferenceOptions, IntervalOptions, Intervals};
use crate::memory::has_room;
use crate::options::Options;
use crate::sets::sorted;
use crate::watch::{checkpoint, sort_by_key};

/// A curve has deciles, or fewer points where each would have fewer rows than this.
const MOST_POINTS: usize = 10;
const LEAST_ROWS_PER_POINT: usize = 20;
/// Newton's method for the slope of several outputs takes at most so many steps, and ends at one this short.
const MOST_STEPS: usize = 100;
const SHORT_STEP: f64 = 1e-9;

/// Some rows whose predictions are alike.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct CalibrationPoint {
    /// Their mean prediction.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub predicted: f64,
    /// Their mean outcome.
    pub observed: Score,
}

/// One row's prediction of one outcome.
struct Comparison {
    row: usize,
    weight: f64,
    predicted: f64,
    observed: f64,
}

/// A curve for each output, or for each time. Rows may be in several of the `folds`, and then have `units`.
pub(super) fn curves(
    data: &Data,
    family: Family,
    folds: &[&Judged],
    horizons: &Horizons,
    units: &[usize],
) -> Vec<Vec<CalibrationPoint>> {
    let rows = || folds.iter().flat_map(|fold| fold.rows.iter().copied());
    if family.facts().is_timed() {
        let at_time = |(k, horizon): (usize, &Horizon)| {
            let risks = folds.iter().flat_map(|fold| fold.model.risks.column(k));
            let compare = |(row, &predicted)| {
                let weight = data.weight_of(row) * horizon.gains[row];
                Comparison { row, weight, predicted, observed: horizon.has_event[row] }
            };
            curve(zip(rows(), risks).map(compare).collect(), units)
        };
        return horizons.each.iter().enumerate().map(at_time).collect();
    }
    let (count, definition) = (folds[0].model.n_predicted(data, family), family.definition());
    let mut means = Vec::from_iter(folds.iter().flat_map(|fold| fold.model.links_of_means(count)));
    if data.is_matched() {
        means = folds.iter().flat_map(|fold| chances_in_sets(data, family, fold)).collect();
    } else {
        means.chunks_mut(count).for_each(|link| definition.to_means(link));
    }
    let of_output = |output: usize| {
        let compare = |(row, means): (usize, &[f64])| Comparison {
            row,
            weight: data.weight_of(row),
            predicted: means[output],
            observed: data.outcome(row, output, count),
        };
        curve(zip(rows(), means.chunks(count)).map(compare).collect(), units)
    };
    (0..count).map(of_output).collect()
}

/// Each of a fold's rows' chance of being a case, given the number in its matched set.
fn chances_in_sets(data: &Data, family: Family, fold: &Judged) -> Vec<f64> {
    let responses = responses_in_sets(family, data, &fold.rows, fold.model.link.column(0));
    zip(&fold.rows, responses).map(|(&row, response)| data.y[row] - response).collect()
}

/// Its points have about the same number of rows, and equal predictions stay together.
fn curve(mut all: Vec<Comparison>, units: &[usize]) -> Vec<CalibrationPoint> {
    all.retain(|one| one.weight > 0.0 && !one.predicted.is_nan());
    let distinct = sorted(all.iter().map(|one| one.row)).len();
    let count = (distinct / LEAST_ROWS_PER_POINT).clamp(2, MOST_POINTS);
    sort_by_key(&mut all, |one| one.predicted);
    let (mut points, mut start) = (Vec::new(), 0);
    for part in 1..=count {
        let Some(last) = all[..part * all.len() / count].last() else { continue };
        let end = all.partition_point(|one| one.predicted <= last.predicted);
        let mean = |of: fn(&Comparison) -> f64| {
            let parts = all[start..end].iter().map(|one| (one.row, one.weight, of(one)));
            Measured::mean(&Vec::from_iter(parts))
        };
        if end > start {
            let predicted = mean(|one| one.predicted).value;
            let observed = mean(|one| one.observed).score(Some(units));
            points.push(CalibrationPoint { predicted, observed });
        }
        start = end;
    }
    points
}

/// Regressions of the held-out outcomes on some predictions, in the family's own model.
pub(super) struct Recalibration<'a, 'd> {
    /// All rows that are not dropped are in one of the `folds`.
    pub data: &'a Data<'d>,
    pub options: &'a Options,
    pub groups: Option<&'a [usize]>,
    pub folds: &'a [Judged],
}

impl Recalibration<'_, '_> {
    /// The coefficient of η. Any offset stays an offset. `None` if it has no finite estimate, or if η varies only
    /// between folds.
    pub fn slope(&self) -> Option<Score> {
        let count = self.folds[0].model.link.ncols();
        let mut link = Array2::zeros((self.data.y.len(), count));
        for fold in self.folds {
            for (&row, values) in zip(&fold.rows, fold.model.link.rows()) {
                link.row_mut(row).assign(&values);
                link[[row, 0]] -= fold.model.level();
                if let Some(offset) = self.data.offset {
                    link.row_mut(row).scaled_add(-1.0, &offset.row(row));
                }
            }
        }
        match count {
            _ if !self.folds.iter().any(|fold| fold.has_features) => None,
            1 => self.last_coefficient(&link),
            _ => self.shared_slope(&link).map(|value| Score { value, se: f64::NAN }),
        }
    }

    /// For a PLINK set: the coefficient of the polygenic score, per standard deviation, beside the unpenalised
    /// covariates.
    pub fn effect_per_sd(&self, unpenalised: &[usize]) -> Option<Score> {
        let (data, n) = (self.data, self.data.y.len());
        let first_variant = data.x.design().first_genotype()?;
        let covariates = &unpenalised[..unpenalised.partition_point(|&j| j < first_variant)];
        let mut parts = Vec::new();
        for fold in self.folds {
            let scores = zip(&fold.rows, fold.polygenic_score.as_ref()?);
            parts.extend(scores.map(|(&row, &score)| (row, data.weight_of(row), score)));
        }
        let mean = Measured::mean(&parts).value;
        let square = |&(row, weight, x): &(usize, f64, f64)| (row, weight, (x - mean).powi(2));
        let variance = Measured::mean(&Vec::from_iter(parts.iter().map(square))).value;
        if !variance.is_normal() || !has_room(2 * size_of::<f64>() * n * (covariates.len() + 1)) {
            return None;
        }
        let mut table = Array2::zeros((n, covariates.len() + 1));
        let values = data.x.columns(&Vec::from_iter(0..n), covariates).ok()?;
        for (mut column, values) in zip(table.columns_mut(), values) {
            zip(&mut column, &*values).for_each(|(out, value)| *out = *value);
        }
        parts.iter().for_each(|&(row, _, x)| table[[row, covariates.len()]] = x / variance.sqrt());
        self.last_coefficient(&table)
    }

    fn last_coefficient(&self, columns: &Array2<f64>) -> Option<Score> {
        let Options { family, ties, weight_kind, has_estimate, .. } = *self.options;
        let options = Options { ties, weight_kind, has_estimate, ..Options::default() };
        let options = options.family(family).convexity(false).tol(1e-8).threads(1);
        let (mut data, last) =
            (self.data.borrowed().with_matrix(columns.into()), columns.ncols() - 1);
        // The predictions have any random effect already.
        data.kinship = None;
        let model = PathFit::of_features(&options, &data, &Vec::from_iter(0..=last)).ok()?;
        let model = model.model(0).filter(|model| !model.separating.contains(&last))?;
        let value = *model.support_coef.last().filter(|_| model.support.last() == Some(&last))?;
        let inference =
            InferenceOptions { groups: self.groups.map(<[_]>::to_vec), ..Default::default() };
        let wanted = IntervalOptions::default().features(vec![last]);
        let intervals = Intervals::new(model.fitted(), &data, &wanted, &inference);
        Some(Score { value, se: intervals.map_or(f64::NAN, |found| found.standard_error[last]) })
    }

    /// For several classes or outcomes: the one slope that they share, beside an intercept for each. No fit
    /// has such a coefficient, so it takes Newton's method.
    fn shared_slope(&self, link: &Array2<f64>) -> Option<f64> {
        let (count, mean) = (link.ncols(), link.mean_axis(Axis(0))?);
        let centred = link - &mean;
        // From the slope 0, where the loss bends most, so that the steps fall short and do not swing.
        let mut parameters = DVector::zeros(count + 1);
        for _ in 0..MOST_STEPS {
            checkpoint();
            let (score, information) = self.score_and_information(&centred, &parameters);
            let gains = information.diagonal().map(|entry| entry.sqrt().recip());
            let scaled =
                DMatrix::from_diagonal(&gains) * information * DMatrix::from_diagonal(&gains);
            // The intercepts of classes are known only up to a constant.
            let factor =
                (scaled + DMatrix::identity(count + 1, count + 1) * SHORT_STEP).cholesky()?;
            let step = factor.solve(&score.component_mul(&gains)).component_mul(&gains);
            parameters += &step;
            if step[count].abs() < SHORT_STEP && parameters[count] != 0.0 {
                return Some(parameters[count]);
            }
        }
        None
    }

    /// In the intercepts, and then the slope.
    fn score_and_information(
        &self,
        link: &Array2<f64>,
        parameters: &DVector<f64>,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let (data, family, count) = (self.data, self.options.family, link.ncols());
        let are_classes = data.outputs(family).are_classes;
        let mut score = DVector::zeros(count + 1);
        let mut information = DMatrix::zeros(count + 1, count + 1);
        let (mut means, mut expected) = (vec![0.0; count], DVector::zeros(count + 1));
        for row in self.folds.iter().flat_map(|fold| fold.rows.iter().copied()) {
            for (output, eta) in means.iter_mut().enumerate() {
                let offset = data.offset.map_or(0.0, |offset| offset[[row, output]]);
                *eta = parameters[output] + parameters[count] * link[[row, output]] + offset;
            }
            family.definition().to_means(&mut means);
            let weight = data.weight_of(row);
            expected.fill(0.0);
            for (output, (&mean, &x)) in zip(&means, link.row(row)).enumerate() {
                let residual = weight * (data.outcome(row, output, count) - mean);
                let curvature = weight * if are_classes { mean } else { 1.0 };
                score[output] += residual;
                score[count] += residual * x;
                information[(output, output)] += curvature;
                information[(count, output)] += curvature * x;
                information[(output, count)] += curvature * x;
                information[(count, count)] += curvature * x * x;
                expected[output] = mean;
                expected[count] += mean * x;
            }
            if are_classes {
                information.ger(-weight, &expected, &expected, 1.0);
            }
        }
        (score, information)
    }
}
