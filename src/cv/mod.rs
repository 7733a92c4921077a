//! Cross-validation. The folds run side by side and share their passes over X.

mod auto;
mod bounds;
mod counts;
mod curve;
mod folds;
mod forecasts;
mod held_out;
mod left_out;
mod measure;
mod outlier;
mod outlook;
mod patience;
mod pooled;
pub(crate) mod ranks;
mod repeated;
mod result;
mod row_moments;
mod scored_rows;
mod scorer;
mod search;
mod tally;
mod trial;
mod units;
mod unseen;

pub(crate) use counts::refuse_table_of_counts;
pub use folds::Folds;
pub(crate) use folds::{Split, deal};
pub use measure::Measure;
pub use outlier::Outlier;
pub use repeated::Choice;
pub(crate) use repeated::{each_selection, most_features};
pub use result::{Candidate, CrossValidation};
pub(crate) use tally::standard_error;
pub(crate) use units::independent_units;
pub(crate) use unseen::Unseen;

use std::borrow::Cow;

use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{prepare, prepare_selection, with_parameter};
use crate::kinship::MixedModel;
use crate::memory::require_room_for_tables;
use crate::options::{Options, Settings};
use crate::penalty::Penalty;
use crate::workers::Workers;
use auto::Entrant;
use held_out::Fold;
use patience::Patience;
use scorer::Scorer;
use search::search;
use trial::{Mixed, Study};

/// The patience of [`select`]. Less would miss pairs of features that help only together.
pub(crate) const PATIENCE: usize = 20;

/// So many of a fold's training rows are looked at first, to see whether it can be fitted.
const FEW_ROWS: usize = 512;

/// How to cross-validate. Start from [`CvOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct CvOptions {
    folds: Folds,
    pub(crate) groups: Option<Vec<usize>>,
    pub(crate) seed: u64,
    pub(crate) measure: Measure,
    patience: Option<usize>,
    keeps_predictions: bool,
}

impl Default for CvOptions {
    fn default() -> Self {
        Self {
            folds: Folds::Count(10),
            groups: None,
            seed: 0,
            measure: Measure::Deviance,
            patience: None,
            keeps_predictions: true,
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

    /// Whether to return [`CrossValidation::predictions`], which on tall data are larger than X.
    /// Default: true.
    #[must_use]
    pub fn keep_predictions(self, keeps_predictions: bool) -> Self {
        Self { keeps_predictions, ..self }
    }

    /// As [`select`] takes them.
    pub(crate) fn searching(&self) -> Self {
        self.clone().patience(self.patience.unwrap_or(PATIENCE))
    }

    /// For imputed copies or matched sets that are fitted as a plain table, with other outcomes.
    pub(crate) fn keeping_units_together(self, data: &Data) -> Self {
        Self { groups: independent_units(data, self.groups.as_deref()), ..self }
    }

    /// Refuses a request that is bound to fail, and otherwise gives its folds.
    pub(crate) fn splits(&self, data: &Data, settings: &Settings) -> Result<Vec<Split>> {
        self.measure.require_suits(settings.family)?;
        if settings.kinship_windows {
            let problem = "must leave no windows out in a cross-validation, since the held-out rows would help to choose them. Use fit and mfdr, or the plain \"auto\"";
            return Err(Error::unsuitable("kinship", problem));
        }
        require(self.patience != Some(0), "patience", 0, "at least 1")?;
        let splits = self.folds.splits(data, settings.family, self.groups.as_deref(), self.seed)?;
        for (fold, split) in splits.iter().enumerate() {
            require_trainable(data, settings, fold, split)?;
            if settings.has_kinship(data) && !split.is_plain(data.y.len()) {
                let problem = "must neither repeat a training row nor hold one out, with kinship";
                return Err(Error::unsuitable("folds", problem));
            }
        }
        Ok(splits)
    }

    /// Gives the number of folds.
    pub(crate) fn check(&self, data: &Data, options: &Options) -> Result<usize> {
        self.splits(data, &prepare(data, options)?.0).map(|splits| splits.len())
    }
}

/// Chooses a model: [`cross_validate`] with a [patience](CvOptions::patience), by default of 20.
///
/// Every λ that it visits has the solutions that the whole grid would give it. With [`Penalty::Auto`] it
/// chooses the penalty too.
///
/// # Errors
/// As for [`cross_validate`].
pub fn select(data: &Data, options: &Options, cv: &CvOptions) -> Result<CrossValidation> {
    cross_validate(data, options, &cv.searching())
}

/// Fits a path and cross-validates it. No bit of the result depends on the number of threads.
///
/// # Errors
/// If the data or the options are invalid, or a fold's training rows cannot be fitted.
pub fn cross_validate(data: &Data, options: &Options, cv: &CvOptions) -> Result<CrossValidation> {
    let is_auto = options.penalty == Penalty::Auto;
    let mut options = with_parameter(data, options)?;
    let (settings, whole) = prepare_selection(data, &options)?;
    let mut entrants = Entrant::all(data, &options)?;
    let splits = cv.splits(data, &settings)?;
    let workers = &Workers::new(settings.threads);
    let (mixed, mut whitened) = (MixedModel::new(data, &settings, &whole)?, Vec::new());
    if let Some(mixed) = &mixed {
        options = Cow::Owned(mixed.completed(&options));
        entrants = Entrant::all(data, &options)?;
        let left_out = Vec::from_iter(splits.iter().map(|split| split.left_out(data.y.len())));
        whitened = mixed.whitened_with_folds(&left_out, workers)?;
    }
    let (options, folds) = (&*options, Fold::all(data, &settings, splits)?);
    let units = independent_units(data, cv.groups.as_deref());
    let study = Study {
        data,
        whole: &whole,
        mixed: mixed.as_ref().map(|model| Mixed { model, whitened: &whitened }),
        folds: &folds,
        scorer: &Scorer::new(data, &settings, &folds, units.as_deref()),
        has_groups: mixed.is_none()
            && cv.groups.as_ref().is_some_and(|groups| units::relate_rows(data, groups)),
        measure: cv.measure,
        patience: cv.patience.map(Patience),
        keeps_predictions: cv.keeps_predictions,
        workers,
    };
    let uncapped;
    let (trials, prepared) = match search(study, &entrants) {
        // Where the signal is weak, a fold may pass the cap before the whole data's first λ.
        Err(error) if error.argument() == Some("max_features") && !is_auto => {
            let entrant = Entrant::all(data, options)?.remove(0);
            uncapped = [entrant.with_uncapped_folds(data, options)?];
            search(study, &uncapped)?
        }
        found => found?,
    };
    CrossValidation::new(study, trials, &prepared, is_auto)
}

fn require_trainable(data: &Data, settings: &Settings, fold: usize, split: &Split) -> Result<()> {
    // Further rows cannot spoil outcomes that can be fitted, and nearly always a few are enough.
    let few = data.sample(split.training(data.y.len()).take(FEW_ROWS));
    if !few.rows.is_empty() && settings.require_fittable(&few, "folds", "").is_ok() {
        return Ok(());
    }
    require_room_for_tables(data.y.len())?;
    let sample = data.sample(split.training(data.y.len()));
    if sample.rows.is_empty() {
        return Err(Error::unsuitable("folds", format!("leaves fold {fold} no rows to train on")));
    }
    settings.require_fittable(
        &sample,
        "folds",
        &format!("leaves fold {fold} training rows whose y "),
    )
}
