//! What a cross-validation gives.

use ndarray::Array2;

use super::auto;
use super::counts::is_table_of_counts;
use super::held_out::Predicted;
use super::measure::Measure;
use super::outlier::{Outlier, outlier};
use super::search::Finished;
use super::trial::{Ending, Study, Trial};
use crate::error::Result;
use crate::fit::{Model, PathFit};
use crate::path::{Prepared, StopReason};
use crate::penalty::Penalty;
use crate::solver::Shortfall;

/// A path, and how well each of its λs predicts rows that it did not see.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct CrossValidation {
    /// The fit to all rows.
    pub path: PathFit,
    /// The leading λs of the path that every fold reached.
    pub lambdas: Vec<f64>,
    /// The measure at each of those.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub mean: Vec<f64>,
    /// Its standard error.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub se: Vec<f64>,
    /// The standard error of its difference from that of [`Self::best`], which is often far smaller.
    #[cfg_attr(feature = "serde", serde(default, with = "crate::serial"))]
    pub paired_se: Vec<f64>,
    /// The number of folds.
    pub n_folds: usize,
    /// The first fold that held out each row, counting from 0.
    pub fold_ids: Vec<Option<usize>>,
    /// η for each row and λ, from the folds that held the row out; NaN if none did. With K classes or
    /// outcomes, each λ has K columns. It has no rows if they were [not to be kept](super::CvOptions::keep_predictions).
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub predictions: Array2<f64>,
    /// The position of the best λ. [`Penalty::Auto`] without `max_features` takes a smaller model than
    /// that of the least error, if one is within a tenth of a standard error of it.
    pub best_index: usize,
    /// The position of the largest λ that is within one standard error of the least error.
    pub one_se_index: usize,
    /// Whether smaller λs than the grid has would be likely to predict better: the curve is still
    /// falling at its end, or has not turned while a feature far beyond noise is left out.
    pub ends_too_soon: bool,
    /// Why each fold's path ends.
    pub fold_stop_reasons: Vec<StopReason>,
    /// Why the solver gave up, in the first fold where it did.
    pub fold_shortfall: Option<Shortfall>,
    /// The family's customary measures at the best λ and at that of [`Self::one_se`], where the folds
    /// allow them: some of R², the mean absolute error, the error rate, the AUC and the concordance.
    pub scores: Vec<(Measure, [f64; 2])>,
    /// The same measures for the unpenalised features alone, on the same folds. Empty if there are none.
    #[cfg_attr(feature = "serde", serde(default))]
    pub baseline: Vec<(Measure, f64)>,
    /// For a mixed model: the held-out R² of the best model's fixed effects alone, and that of the path's first model,
    /// which has the random effect and no selected feature.
    #[cfg_attr(feature = "serde", serde(default))]
    pub r2_of_parts: Option<[f64; 2]>,
    /// Each penalty that was tried. Those of [`Penalty::Auto`] begin with the lasso.
    #[cfg_attr(feature = "serde", serde(default))]
    pub candidates: Vec<Candidate>,
    /// Whether the penalty was chosen, by [`Penalty::Auto`].
    #[cfg_attr(feature = "serde", serde(default))]
    pub chose_penalty: bool,
    /// Whether `max_features` ended the curve while the error was still falling.
    #[cfg_attr(feature = "serde", serde(default))]
    pub falls_at_cap: bool,
    /// A wild value that decides the model or its error, as a mistyped one may.
    #[cfg_attr(feature = "serde", serde(default))]
    pub outlier: Option<Outlier>,
    /// Whether the data are a table with counts as weights. A row is held out with all its count, so
    /// too few features are then selected. Repeat each row as often as it counts instead.
    #[cfg_attr(feature = "serde", serde(default))]
    pub is_table_of_counts: bool,
}

/// One penalty's curve. Each vector has an entry for each λ that it compared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Candidate {
    /// Never [`Penalty::Auto`].
    pub penalty: Penalty,
    /// Never empty.
    pub lambdas: Vec<f64>,
    /// The measure on held-out rows.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub mean: Vec<f64>,
    /// The number of columns in the whole data's model.
    pub n_nonzero: Vec<usize>,
    /// Whether that model comes before λ*; `None` if that was not sought.
    pub locally_convex: Option<Vec<bool>>,
    /// The position of the least error.
    pub best_index: usize,
}

impl Candidate {
    fn new(Finished { trial, solved }: &Finished) -> Self {
        let (settings, length, convex) =
            (&trial.entrant.settings, trial.curve.points.len(), solved.convex());
        let path = &trial.path[..length];
        Self {
            penalty: settings.penalty,
            lambdas: path.iter().map(|estimate| estimate.lambda).collect(),
            mean: trial.curve.points.iter().map(|point| point.mean).collect(),
            n_nonzero: path.iter().map(|estimate| estimate.columns().count()).collect(),
            locally_convex: settings.convexity.then(|| (0..length).map(|k| k < convex).collect()),
            best_index: trial.curve.best(),
        }
    }
}

impl CrossValidation {
    /// Chooses among the trials. The whole data are `prepared`.
    pub(super) fn new(
        study: Study,
        mut trials: Vec<Finished>,
        prepared: &Prepared,
        chose_penalty: bool,
    ) -> Result<Self> {
        let Study { data, whole, scorer, keeps_predictions, .. } = study;
        let candidates = trials.iter().map(Candidate::new).collect();
        let baseline = baseline(&trials[0].trial)?;
        let index = auto::winner(&trials, prepared.can_separate)?;
        let Finished { trial, solved } = trials.swap_remove(index);
        drop(trials);
        let (Trial { forecasts, curve, .. }, settings) = (&trial, &trial.entrant.settings);
        let best_index = if chose_penalty { auto::smallest_as_good(&trial)? } else { curve.best() };

        let (length, one_se_index) = (curve.points.len(), curve.one_se());
        let paired_se = trial.paired_ses(&Vec::from_iter(0..length), &trial, best_index)?;
        let score = |&measure: &Measure| {
            let found = trial.measured(scorer, measure, &[best_index, one_se_index]).ok()?;
            let means = [found[0].0.mean, found[1].0.mean];
            means.iter().all(|mean| mean.is_finite()).then_some((measure, means))
        };
        let scores = Measure::customary(settings.family).iter().filter_map(score).collect();
        let outlier = outlier(&trial, best_index, &prepared.scaling)?;
        // With groups, the caller has said what is to be held out whole.
        let is_table_of_counts =
            scorer.groups.is_none() && is_table_of_counts(data, whole, settings)?;
        let mut fold_ids = vec![None; data.y.len()];
        for (fold, held_out) in forecasts.folds.iter().enumerate().rev() {
            held_out.rows().iter().for_each(|&row| fold_ids[row] = Some(fold));
        }
        let (mut path, ends) = (
            PathFit::new(solved, data, settings, whole, study.mixed.map(|mixed| mixed.model))?,
            trial.fold_ends(),
        );
        path.set_has_groups(study.has_groups);
        Ok(Self {
            lambdas: path.lambdas[..length].to_vec(),
            path,
            mean: curve.points.iter().map(|point| point.mean).collect(),
            se: curve.points.iter().map(|point| point.se).collect(),
            paired_se,
            n_folds: forecasts.folds.len(),
            fold_ids,
            predictions: if keeps_predictions {
                forecasts.predictions(&scorer.counts, length)?
            } else {
                Array2::zeros((0, length * settings.outputs.count))
            },
            best_index,
            one_se_index,
            ends_too_soon: trial.ending == Some(Ending::GridEnd { is_too_soon: true }),
            fold_stop_reasons: ends.iter().map(|end| end.reason).collect(),
            fold_shortfall: ends.iter().find_map(|end| end.shortfall),
            scores,
            baseline,
            r2_of_parts: r2_of_parts(&trial, best_index),
            candidates,
            chose_penalty,
            falls_at_cap: trial.falls_at_cap(),
            outlier,
            is_table_of_counts,
        })
    }

    /// The model at the best λ.
    pub fn best(&self) -> Model {
        self.path.model_at(self.best_index)
    }

    /// The model at the largest λ that is within one standard error of the best.
    pub fn one_se(&self) -> Model {
        self.path.model_at(self.one_se_index)
    }
}

/// As [`CrossValidation::r2_of_parts`].
fn r2_of_parts(Trial { study, forecasts, .. }: &Trial, best: usize) -> Option<[f64; 2]> {
    study.mixed?;
    let r2 = |folds: Vec<&Predicted>| {
        study.scorer.tally(Measure::R2, &folds).ok().map(|tally| tally.point().mean)
    };
    let fixed = Vec::from_iter(forecasts.folds.iter().map(|fold| fold.kept[best].fixed_part()));
    let first = forecasts.folds.iter().map(|fold| &fold.kept[0]);
    Some([r2(fixed.iter().collect())?, r2(first.collect())?])
        .filter(|both| both.iter().all(|r2| r2.is_finite()))
}

/// As [`CrossValidation::baseline`].
fn baseline(first: &Trial) -> Result<Vec<(Measure, f64)>> {
    if !first.entrant.settings.has_unpenalised() {
        return Ok(Vec::new());
    }
    let mut trial = Trial::new(Study { mixed: None, ..first.study }, first.entrant);
    trial.forecasts.extend(|fold, _| Vec::from_iter(first.starts[fold].clone()))?;
    let score = |&measure: &Measure| {
        let mean = trial.measured(first.study.scorer, measure, &[0]).ok()?[0].0.mean;
        mean.is_finite().then_some((measure, mean))
    };
    Ok(Measure::customary(first.entrant.settings.family).iter().filter_map(score).collect())
}
