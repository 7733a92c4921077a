//! How well a model predicts new rows.

use std::iter::zip;

use ndarray::{Array2, ArrayView2};

use super::calibration::{CalibrationPoint, Recalibration, curves};
use super::censoring::Horizons;
use super::forecast::{Forecast, Judged};
use super::scores::{Measured, Metric, Score, Scoring};
use crate::cv::independent_units;
use crate::data::Data;
use crate::error::{Result, require};
use crate::fit::Model;
use crate::options::Options;

/// How to judge a model. Start from [`EvaluationOptions::default`] and chain the setters.
#[derive(Clone, Debug, Default)]
pub struct EvaluationOptions {
    pub(crate) times: Option<Vec<f64>>,
    pub(crate) groups: Option<Vec<usize>>,
}

impl EvaluationOptions {
    /// For times to events: where to take the Brier score and the calibration curve. Default: no Brier score,
    /// and a curve at the median time of the events.
    #[must_use]
    pub fn times(self, times: Vec<f64>) -> Self {
        Self { times: Some(times), ..self }
    }

    /// A number for each row. Standard errors are taken across the groups of rows with the same number.
    #[must_use]
    pub fn groups(self, groups: Vec<usize>) -> Self {
        Self { groups: Some(groups), ..self }
    }
}

/// How well some rows are predicted by models that did not see them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Performance {
    /// Those of the family that these rows allow. An AUC needs both classes, for one.
    pub scores: Vec<(Metric, Score)>,
    /// The same for the unpenalised features alone. Empty if there are none.
    pub baseline: Vec<(Metric, Score)>,
    /// Each score less the baseline's, with the standard error of that difference.
    pub gains: Vec<(Metric, Score)>,
    /// The coefficient of η in the family's own model. 1 is perfect, and less means that the predictions are
    /// too extreme. Several classes or outcomes share one, which has no standard error. `None` if no model has a
    /// feature, or η separates the outcomes.
    pub calibration_slope: Option<Score>,
    /// A curve for each class or outcome, or for each of the `times`.
    pub calibration: Vec<Vec<CalibrationPoint>>,
    /// For a PLINK set: the coefficient of the polygenic score, per standard deviation, beside the unpenalised
    /// covariates. `None` if no variant is selected.
    pub effect_per_sd: Option<Score>,
    /// For times to events: those of the curves, and of any Brier scores.
    pub times: Vec<f64>,
    /// η for each row and each class or outcome; NaN for a row that was not judged.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub predictions: Array2<f64>,
    /// Likewise, the probability of outlasting each of the `times`. With competing risks, it is that of having
    /// had no event of the model's cause.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub survival: Array2<f64>,
}

/// Scores a model on new rows. A row is one unit in a standard error, whatever its weight.
///
/// # Errors
/// If the data do not suit the model, or the options do not suit the data.
pub fn evaluate(model: &Model, data: &Data, options: &EvaluationOptions) -> Result<Performance> {
    let (data, models) = (&model.origin.data(data)?, model.fitted().models);
    model.require_outcomes(data)?;
    models.require_suits(&data.x, data.has_offset())?;
    model.predictor_for(data).random.require_suits(&data.x)?;
    if let Some(offset) = data.offset {
        models.outputs.require_columns("offset", offset.ncols())?;
    }
    if let Some(groups) = &options.groups {
        data.x.require_per_row("groups", groups.len())?;
    }
    data.x.require_all_finite()?;
    let rows = Vec::from_iter((0..data.y.len()).filter(|&row| data.weight_of(row) > 0.0));
    let count = rows.len() / data.copies;
    require(count > 1, "the number of rows of positive weight", count, "at least 2")?;

    let is_known = |stratum: &usize| {
        model.origin.strata.as_ref().is_some_and(|known| known.binary_search(stratum).is_ok())
    };
    let has_baselines = match data.strata {
        Some(strata) => rows.iter().all(|&row| is_known(&strata[row])),
        None => model.origin.strata.is_none(),
    };
    let obstacle = (!has_baselines).then_some("the rows' strata are not those of the fit");
    let horizons = Horizons::new(data, &rows, options.times.as_deref(), obstacle)?;
    let judged = Judged::new(model, data, rows, &horizons.times(), &[])?;
    let groups = options.groups.as_deref();
    let unpenalised = model.origin.unpenalised.as_ref().map_or(&[][..], |model| &model.support);
    let assessment =
        Assessment { data, options: &model.origin.options, unpenalised, groups, horizons };
    Ok(Performance::new(&assessment, &[&[judged]]))
}

/// What the models that are judged together share.
pub(super) struct Assessment<'a, 'd> {
    pub data: &'a Data<'d>,
    /// Those of the fits.
    pub options: &'a Options,
    /// Those features, in order.
    pub unpenalised: &'a [usize],
    pub groups: Option<&'a [usize]>,
    pub horizons: Horizons,
}

impl Performance {
    /// Each of the `repeats` has the same rows, in some folds.
    pub(super) fn new(assessment: &Assessment, repeats: &[&[Judged]]) -> Self {
        let Assessment { data, options, unpenalised, groups, ref horizons } = *assessment;
        let (n, family, units) = (data.y.len(), options.family, independent_units(data, groups));
        let measured = |folds: &[Judged], of: fn(&Judged) -> Option<&Forecast>| {
            let forecasts = folds.iter().map(|fold| Some((&fold.rows[..], of(fold)?)));
            let folds = forecasts.collect::<Option<_>>();
            folds.map_or(Vec::new(), |folds| Scoring { data, family, folds }.all(horizons))
        };
        let scored = |all: &[(Metric, Measured)]| {
            Vec::from_iter(all.iter().map(|(metric, one)| (*metric, one.score(units.as_deref()))))
        };
        let (mut scores, mut baseline, mut gains) = (Vec::new(), Vec::new(), Vec::new());
        for folds in repeats {
            let of_model = measured(folds, |fold| Some(&fold.model));
            let of_baseline = measured(folds, |fold| fold.baseline.as_ref());
            let gain = |(metric, one): &(Metric, Measured)| {
                let (_, other) = of_baseline.iter().find(|other| other.0 == *metric)?;
                Some((*metric, one.less(other)))
            };
            gains.push(scored(&Vec::from_iter(of_model.iter().filter_map(gain))));
            scores.push(scored(&of_model));
            baseline.push(scored(&of_baseline));
        }

        let mut is_unjudged = vec![true; n];
        repeats[0].iter().flat_map(|fold| &fold.rows).for_each(|&row| is_unjudged[row] = false);
        let data = &data.borrowed().dropping(is_unjudged);
        let recalibrations =
            || repeats.iter().map(|&folds| Recalibration { data, options, groups, folds });
        let all = Vec::from_iter(repeats.iter().copied().flatten());
        let units = units.unwrap_or_else(|| (0..n).collect());
        Self {
            scores: mean_over_repeats(&scores),
            baseline: mean_over_repeats(&baseline),
            gains: mean_over_repeats(&gains),
            calibration_slope: Score::mean_of(recalibrations().map(|one| one.slope())),
            calibration: curves(data, family, &all, horizons, &units),
            effect_per_sd: Score::mean_of(
                recalibrations().map(|one| one.effect_per_sd(unpenalised)),
            ),
            times: horizons.times(),
            predictions: mean_by_row(n, &all, |forecast| forecast.link.view()),
            survival: 1.0 - mean_by_row(n, &all, |forecast| forecast.risks.view()),
        }
    }
}

fn mean_over_repeats(repeats: &[Vec<(Metric, Score)>]) -> Vec<(Metric, Score)> {
    let mean = |&(metric, _): &(Metric, Score)| {
        let of_repeat =
            |all: &Vec<(Metric, Score)>| Some(all.iter().find(|one| one.0 == metric)?.1);
        Some((metric, Score::mean_of(repeats.iter().map(of_repeat))?))
    };
    repeats[0].iter().filter_map(mean).collect()
}

/// For each of `n` rows, over the folds that judge it; NaN if none does.
fn mean_by_row(n: usize, folds: &[&Judged], of: fn(&Forecast) -> ArrayView2<f64>) -> Array2<f64> {
    let mut sums = Array2::zeros((n, of(&folds[0].model).ncols()));
    let mut counts = Array2::<f64>::zeros((n, 1));
    for fold in folds {
        for (&row, values) in zip(&fold.rows, of(&fold.model).rows()) {
            sums.row_mut(row).scaled_add(1.0, &values);
            counts[[row, 0]] += 1.0;
        }
    }
    sums / counts
}
