//! Cross-validation. The folds run side by side and share their passes over X.

mod bounds;
mod curve;
mod folds;
mod grid_end;
mod held_out;
mod measure;
mod patience;
mod pooled;
pub(crate) mod ranks;
mod scorer;
mod search;
mod unseen;

use ndarray::Array2;

pub use folds::Folds;
pub(crate) use folds::deal;
pub use measure::Measure;

use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{Model, PathFit, prepare};
use crate::options::{Options, Settings};
use crate::path::StopReason;
use crate::solver::Shortfall;
use crate::workers::Workers;
use curve::Curve;
use folds::Split;
use grid_end::GridEnd;
use held_out::{HeldOut, predictions};
use patience::Patience;
use scorer::Scorer;
use search::{Ending, Search};

/// The patience of [`select`]. Less would miss pairs of features that help only together.
pub(crate) const PATIENCE: usize = 20;

/// How to cross-validate. Start from [`CvOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct CvOptions {
    folds: Folds,
    groups: Option<Vec<usize>>,
    seed: u64,
    pub(crate) measure: Measure,
    patience: Option<usize>,
}

impl Default for CvOptions {
    fn default() -> Self {
        Self {
            folds: Folds::Count(10),
            groups: None,
            seed: 0,
            measure: Measure::Deviance,
            patience: None,
        }
    }
}

impl CvOptions {
    /// Default: ten random folds.
    #[must_use]
    pub fn folds(self, folds: Folds) -> Self {
        Self { folds, ..self }
    }

    /// A number for each row. Rows with the same number stay in one fold.
    #[must_use]
    pub fn groups(self, groups: Vec<usize>) -> Self {
        Self { groups: Some(groups), ..self }
    }

    /// Seeds the random folds. Default: 0.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Default: the deviance.
    #[must_use]
    pub fn measure(self, measure: Measure) -> Self {
        Self { measure, ..self }
    }

    /// Makes it a search, which stops this many λs after the best if the curve is then measurably
    /// worse, or sooner if it rises steeply and the models are large. An automatic grid that ends too
    /// soon goes on, unless it has a `lambda_min_ratio`. Default: the whole grid, and no more.
    #[must_use]
    pub fn patience(self, patience: usize) -> Self {
        Self { patience: Some(patience), ..self }
    }

    /// Refuses a request that is bound to fail, and otherwise gives its folds.
    fn splits(&self, data: &Data, settings: &Settings) -> Result<Vec<Split>> {
        self.measure.require_suits(settings.family)?;
        require(self.patience != Some(0), "patience", 0, "at least 1")?;
        let splits = self.folds.splits(data, settings.family, self.groups.as_deref(), self.seed)?;
        for (fold, split) in splits.iter().enumerate() {
            require_trainable(data, settings, fold, split)?;
        }
        Ok(splits)
    }

    /// Gives the number of folds.
    pub(crate) fn check(&self, data: &Data, options: &Options) -> Result<usize> {
        self.splits(data, &prepare(data, options)?.0).map(|splits| splits.len())
    }
}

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
    /// The number of folds.
    pub n_folds: usize,
    /// The first fold that held out each row, counting from 0.
    pub fold_ids: Vec<Option<usize>>,
    /// η for each row and λ, from the folds that held the row out; NaN if none did. With K classes or
    /// outcomes, each λ has K columns.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub predictions: Array2<f64>,
    /// The position of the best λ.
    pub best_index: usize,
    /// The position of the largest λ that is within one standard error of the best.
    pub one_se_index: usize,
    /// Whether smaller λs than the grid has would be likely to predict better: the curve is still
    /// falling at its end, or has not turned while a feature far beyond noise is left out.
    pub ends_too_soon: bool,
    /// Why each fold's path ends.
    pub fold_stop_reasons: Vec<StopReason>,
    /// Why the solver gave up, in the first fold where it did.
    pub fold_shortfall: Option<Shortfall>,
    /// The family's customary measures at the best λ and at that of [`Self::one_se`], where the folds
    /// allow them: R²; the error rate and the AUC; or the concordance.
    pub scores: Vec<(Measure, [f64; 2])>,
}

impl CrossValidation {
    /// The model at the best λ.
    pub fn best(&self) -> Model {
        self.path.model_at(self.best_index)
    }

    /// The model at the largest λ that is within one standard error of the best.
    pub fn one_se(&self) -> Model {
        self.path.model_at(self.one_se_index)
    }
}

/// Chooses a model: [`cross_validate`] with a [patience](CvOptions::patience), by default of 20.
///
/// Every λ that it visits has the solutions that the whole grid would give it.
///
/// # Errors
/// As for [`cross_validate`].
pub fn select(data: &Data, options: &Options, cv: &CvOptions) -> Result<CrossValidation> {
    cross_validate(data, options, &cv.clone().patience(cv.patience.unwrap_or(PATIENCE)))
}

/// Fits a path and cross-validates it. No bit of the result depends on the number of threads.
///
/// # Errors
/// If the data or the options are invalid, or a fold's training rows cannot be fitted.
pub fn cross_validate(data: &Data, options: &Options, cv: &CvOptions) -> Result<CrossValidation> {
    let (settings, whole) = prepare(data, options)?;
    let (splits, workers) = (cv.splits(data, &settings)?, Workers::new(settings.threads));
    let scorer = Scorer::new(data, &settings, &splits, cv.groups.as_deref());
    let mut search = Search::new(
        GridEnd { data, settings: &settings, whole: &whole, workers: &workers },
        &scorer,
        cv.patience.map(Patience),
        splits
            .iter()
            .zip(unseen::Unseen::find(data, &settings, &splits)?)
            .map(HeldOut::new)
            .collect(),
        Curve { measure: cv.measure, points: Vec::new() },
    );
    let mut path = PathFit::new(search.run()?, data, &settings, &whole)?;
    path.set_has_groups(cv.groups.is_some());

    let ends = search.fold_ends();
    let Search { folds, curve, ending, .. } = search;
    let (length, best_index, one_se_index) = (curve.points.len(), curve.best(), curve.one_se());
    let score = |&measure: &Measure| {
        let at = |k| {
            scorer
                .point(measure, &folds, k)
                .ok()
                .map(|point| point.mean)
                .filter(|mean| mean.is_finite())
        };
        Some((measure, [at(best_index)?, at(one_se_index)?]))
    };
    let mut fold_ids = vec![None; data.y.len()];
    for (fold, split) in splits.iter().enumerate().rev() {
        split.held_out.iter().for_each(|&row| fold_ids[row] = Some(fold));
    }
    Ok(CrossValidation {
        lambdas: path.lambdas[..length].to_vec(),
        path,
        mean: curve.points.iter().map(|point| point.mean).collect(),
        se: curve.points.iter().map(|point| point.se).collect(),
        n_folds: splits.len(),
        fold_ids,
        predictions: predictions(&folds, &scorer.counts, data, (length, settings.outputs.count))?,
        best_index,
        one_se_index,
        ends_too_soon: ending == Some(Ending::GridEnd { is_too_soon: true }),
        fold_stop_reasons: ends.iter().map(|end| end.reason).collect(),
        fold_shortfall: ends.iter().find_map(|end| end.shortfall),
        scores: Measure::customary(settings.family).iter().filter_map(score).collect(),
    })
}

fn require_trainable(data: &Data, settings: &Settings, fold: usize, split: &Split) -> Result<()> {
    let sample = data.sample(split.training(data.y.len()));
    if sample.rows.is_empty() {
        return Err(Error::unsuitable("folds", format!("leaves fold {fold} no rows to train on")));
    }
    settings.require_fittable(
        &sample.y,
        "folds",
        &format!("leaves fold {fold} training rows whose y "),
    )
}
