//! Cross-validation. The folds run side by side and share their passes over X.

pub(crate) mod concordance;
mod curve;
mod folds;
mod measure;
mod pooled;

use ndarray::{Array2, s};

pub use folds::Folds;
pub(crate) use folds::deal;
pub use measure::Measure;

use crate::data::Data;
use crate::error::{Error, Result};
use crate::fit::{Model, PathFit, prepare};
use crate::options::{Options, Settings};
use crate::path::{Grids, follow};
use crate::workers::Workers;
use curve::{Curve, HeldOut, by_row};
use folds::Split;

/// How to cross-validate. Start from [`CvOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct CvOptions {
    folds: Folds,
    groups: Option<Vec<usize>>,
    seed: u64,
    measure: Measure,
}

impl Default for CvOptions {
    fn default() -> Self {
        Self { folds: Folds::Count(10), groups: None, seed: 0, measure: Measure::Deviance }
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

    /// Refuses a request that is bound to fail, and otherwise gives its folds.
    fn splits(&self, data: &Data, settings: &Settings) -> Result<Vec<Split>> {
        self.measure.require_suits(settings.family)?;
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
pub struct CrossValidation {
    /// The fit to all rows.
    pub path: PathFit,
    /// The leading λs of the path that every fold reached.
    pub lambdas: Vec<f64>,
    /// The measure at each of those.
    pub mean: Vec<f64>,
    /// Its standard error.
    pub se: Vec<f64>,
    /// The number of folds.
    pub n_folds: usize,
    /// The first fold that held out each row, counting from 0.
    pub fold_ids: Vec<Option<usize>>,
    /// η for each row and λ, from the folds that held the row out; NaN if none did.
    pub predictions: Array2<f64>,
    /// The position of the best λ.
    pub best_index: usize,
    /// The position of the largest λ that is within one standard error of the best.
    pub one_se_index: usize,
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

/// Fits a path and cross-validates it. No bit of the result depends on the number of threads.
///
/// # Errors
/// If the data or the options are invalid, or a fold's training rows cannot be fitted.
pub fn cross_validate(data: &Data, options: &Options, cv: &CvOptions) -> Result<CrossValidation> {
    let (settings, whole) = prepare(data, options)?;
    let (family, n) = (settings.family, data.y.len());
    let splits = cv.splits(data, &settings)?;

    let (workers, size) = (Workers::new(settings.threads), whole.size);
    let training = splits.iter().map(|split| data.sample(split.training(n)));
    let tracks = follow(
        &data.x,
        std::iter::once(whole).chain(training),
        (&settings, Grids::Shared),
        &workers,
    )?;
    let mut paths: Vec<PathFit> =
        tracks.into_iter().map(|track| PathFit::new(track, data, &settings, size)).collect();
    if let Some(stump) = paths.iter().find(|path| !path.reached_grid) {
        let (reason, lambda) = (stump.stop_reason, stump.stopped_at.unwrap_or(0.0));
        let problem = format!(
            "has no value that every fold reached: one stopped ({reason:?}) at {lambda:.4e}"
        );
        return Err(Error::unsuitable("lambdas", problem));
    }

    let length = paths.iter().map(|path| path.lambdas.len()).min().unwrap_or(0);
    let work = n * length * paths[0].support.len();
    let folds = workers.try_map(work, splits.iter().zip(&paths[1..]), |(split, path)| {
        let link =
            path.predictor().link_of_rows(&data.x, &split.held_out, |row| data.offset_of(row))?;
        Ok(HeldOut { rows: &split.held_out, link })
    })?;
    let curve = if family.definition().is_timed() && cv.measure == Measure::Deviance {
        Curve::across_folds(
            &pooled::deviances(data, &settings, &folds, length, &workers),
            "folds with events",
        )
    } else if let Some(needed) = cv.measure.needs_of_fold().or(cv.groups.as_ref().map(|_| "folds"))
    {
        let score = |fold: &HeldOut| {
            cv.measure.of_fold(family, data, fold.rows, fold.link.slice(s![.., ..length]))
        };
        let scores = workers.map(100 * n * length, &folds, score);
        Curve::across_folds(&scores.into_iter().flatten().collect::<Vec<_>>(), needed)
    } else {
        Curve::across_rows(cv.measure, family, data, &folds, length)
    }?;
    let (best_index, one_se_index) = curve.choose(cv.measure);

    let mut fold_ids = vec![None; n];
    for (fold, split) in splits.iter().enumerate().rev() {
        split.held_out.iter().for_each(|&row| fold_ids[row] = Some(fold));
    }
    let path = paths.swap_remove(0);
    Ok(CrossValidation {
        lambdas: path.lambdas[..length].to_vec(),
        path,
        mean: curve.mean,
        se: curve.se,
        n_folds: splits.len(),
        fold_ids,
        predictions: by_row(&folds, (n, length), |_, eta| eta),
        best_index,
        one_se_index,
    })
}

fn require_trainable(data: &Data, settings: &Settings, fold: usize, split: &Split) -> Result<()> {
    let sample = data.sample(split.training(data.y.len()));
    let problem = match settings.family.definition().deficiency(&sample.y) {
        _ if sample.rows.is_empty() => format!("leaves fold {fold} no rows to train on"),
        Some(lack) => format!("leaves fold {fold} training rows whose y {lack}"),
        None => return Ok(()),
    };
    Err(Error::unsuitable("folds", problem))
}
