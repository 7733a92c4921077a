//! Nested cross-validation: the whole choice of a model, repeated without each of some outer folds.

use std::slice;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::censoring::Horizons;
use super::forecast::Judged;
use super::performance::{Assessment, Performance};
use crate::cv::{
    Choice, CvOptions, Folds, Split, Unseen, cross_validate, each_selection, refuse_table_of_counts,
};
use crate::data::Data;
use crate::design::Feature;
use crate::error::{Error, Result, require};
use crate::fit::prepare_selection;
use crate::memory::require_room;
use crate::options::{Options, Settings};
use crate::path::StopReason;
use crate::penalty::Penalty;
use crate::sets::sorted;
use crate::workers::Workers;

/// More repeats change no score by a digit that matters, and each keeps a prediction for every row.
const MOST_REPEATS: usize = 1000;
/// About so many numbers are kept for each row of each repeat, beside its predictions and its baseline's.
const NUMBERS_PER_ROW: usize = 12;

/// How to validate. Start from [`ValidationOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct ValidationOptions {
    pub(crate) outer_folds: Folds,
    pub(crate) repeats: usize,
    pub(crate) times: Option<Vec<f64>>,
    pub(crate) choice: Choice,
}

impl Default for ValidationOptions {
    fn default() -> Self {
        Self { outer_folds: Folds::Count(10), repeats: 1, times: None, choice: Choice::Best }
    }
}

impl ValidationOptions {
    /// They may hold no row out twice. Default: ten random folds.
    #[must_use]
    pub fn outer_folds(self, outer_folds: Folds) -> Self {
        Self { outer_folds, ..self }
    }

    /// How often to deal random outer folds. Default: 1.
    #[must_use]
    pub fn repeats(self, repeats: usize) -> Self {
        Self { repeats, ..self }
    }

    /// As [`EvaluationOptions::times`](super::EvaluationOptions::times).
    #[must_use]
    pub fn times(self, times: Vec<f64>) -> Self {
        Self { times: Some(times), ..self }
    }

    /// Which model each selection gives. Default: its best.
    #[must_use]
    pub fn choice(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// Those of each repeat in turn. The first are the folds that a cross-validation with this seed has.
    fn splits(&self, data: &Data, settings: &Settings, cv: &CvOptions) -> Result<Vec<Vec<Split>>> {
        let Self { outer_folds, repeats, .. } = self;
        let expected = format_args!("from 1 to {MOST_REPEATS}");
        require((1..=MOST_REPEATS).contains(repeats), "repeats", repeats, expected)?;
        let is_random = matches!(outer_folds, Folds::Count(_));
        require(
            is_random || *repeats == 1,
            "repeats",
            repeats,
            "1 unless outer_folds is a number",
        )?;
        let mut rng = ChaCha8Rng::seed_from_u64(cv.seed);
        let of_repeat = |repeat: usize| {
            let seed = if repeat == 0 { cv.seed } else { rng.random() };
            let splits = cv.clone().folds(outer_folds.clone()).seed(seed).splits(data, settings);
            let mut splits = splits.map_err(|error| error.renamed("folds", "outer_folds"))?;
            require_plain(&splits, data.y.len())?;
            for split in &mut splits {
                *split = split.holding_out_only(data.y.len(), |row| data.weight_of(row) > 0.0);
            }
            splits.retain(|split| !split.held_out.is_empty());
            Ok(splits)
        };
        (0..*repeats).map(of_repeat).collect()
    }
}

fn require_plain(splits: &[Split], n: usize) -> Result<()> {
    let has_repeat = |rows: Vec<usize>| sorted(rows.iter().copied()).len() < rows.len();
    if has_repeat(splits.iter().flat_map(|split| split.held_out.clone()).collect()) {
        return Err(Error::unsuitable("outer_folds", "holds a row out twice; use repeats instead"));
    } else if splits.iter().any(|split| has_repeat(split.training(n).collect())) {
        return Err(Error::unsuitable("outer_folds", "trains on a row twice in one fold"));
    }
    Ok(())
}

/// The outcome of [`validate`]. Its lists have the outer folds of each repeat in turn.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Validation {
    /// On the held-out rows, as the mean over any repeats. Rows are ranked only within their fold.
    pub performance: Performance,
    /// For each feature, the share of the fits that chose it.
    pub frequency: Vec<f64>,
    /// The number of features in each fit's model.
    pub sizes: Vec<usize>,
    /// Each fit's penalty, which [`Penalty::Auto`] chooses anew.
    pub penalties: Vec<Penalty>,
    /// The outer fold that held out each row in the first repeat.
    pub fold_ids: Vec<Option<usize>>,
    /// How many of the selections were cut short, since a λ could not be certified.
    pub n_uncertified: usize,
}

/// What the selection without one outer fold gave.
struct OuterFit {
    /// As features of the whole data.
    selected: Vec<usize>,
    size: usize,
    penalty: Penalty,
    is_uncertified: bool,
}

/// Repeats [`select`](crate::select) without each outer fold, and scores its model on that fold. Fills, knots,
/// the penalty and λ are all found anew. The outer folds take the groups and the seed of `cv`.
///
/// No bit of the result depends on the number of threads.
///
/// # Errors
/// As for [`select`](crate::select), on any fold's training rows; and if the options are invalid.
pub fn validate(
    data: &Data,
    options: &Options,
    cv: &CvOptions,
    validation: &ValidationOptions,
) -> Result<Validation> {
    Validation::new(data, options, &cv.searching(), validation)
}

impl Validation {
    /// Without a patience, each fit takes the whole grid.
    pub(crate) fn new(
        data: &Data,
        options: &Options,
        cv: &CvOptions,
        validation: &ValidationOptions,
    ) -> Result<Self> {
        let (settings, whole) = prepare_selection(data, options)?;
        refuse_table_of_counts(data, &whole, &settings, cv)?;
        let options = &options.for_features(&data.x)?.into_owned().family(settings.family);
        let per_row = NUMBERS_PER_ROW
            + 2 * (data.n_predicted(settings.family)
                + validation.times.as_ref().map_or(0, Vec::len));
        let size = validation.repeats.min(MOST_REPEATS) * data.y.len() * per_row;
        require_room(size, "keeping every repeat's predictions", "use fewer repeats")?;
        let repeats = validation.splits(data, &settings, cv)?;
        let rows = sorted(repeats[0].iter().flat_map(|split| split.held_out.iter().copied()));
        let count = rows.len() / data.copies;
        require(count > 1, "the number of rows that outer_folds holds out", count, "at least 2")?;
        let splits = Vec::from_iter(repeats.iter().flatten());
        let obstacle = (!splits.iter().all(|split| knows_strata(split, data)))
            .then_some("a stratum that is held out whole, as a matched set is, has no baseline");
        let horizons = Horizons::new(data, &rows, validation.times.as_deref(), obstacle)?;

        let (cv, times) = (&cv.clone().keep_predictions(false), horizons.times());
        let outer = Outer { data, cv, choice: validation.choice, times: &times };
        let found =
            each_selection(data, options, splits, |split, options| outer.fit(split, options))?;
        let (fits, judged): (Vec<OuterFit>, Vec<Judged>) = found.into_iter().unzip();

        let mut counts = vec![0_u32; data.x.shape().1];
        fits.iter().flat_map(|fit| &fit.selected).for_each(|&j| counts[j] += 1);
        // A curve or an interaction was counted at its first feature.
        if let Some(expansion) = data.expansion() {
            for j in expansion.added().skip(1) {
                let feature = expansion.feature(j);
                if !matches!(feature, Feature::Indicator(_)) && feature == expansion.feature(j - 1)
                {
                    counts[j] = counts[j - 1];
                }
            }
        }
        let mut fold_ids = vec![None; data.y.len()];
        for (fold, split) in repeats[0].iter().enumerate() {
            split.held_out.iter().for_each(|&row| fold_ids[row] = Some(fold));
        }
        let mut rest = &judged[..];
        let by_repeat = repeats.iter().filter_map(|splits| rest.split_off(..splits.len()));
        let (by_repeat, groups) = (Vec::from_iter(by_repeat), cv.groups.as_deref());
        let unpenalised = &Vec::from_iter((0..counts.len()).filter(|&j| settings.factor(j) == 0.0));
        let assessment = Assessment { data, options, unpenalised, groups, horizons };
        Ok(Self {
            performance: Performance::new(&assessment, &by_repeat),
            frequency: counts.iter().map(|&count| f64::from(count) / fits.len() as f64).collect(),
            sizes: fits.iter().map(|fit| fit.size).collect(),
            penalties: fits.iter().map(|fit| fit.penalty).collect(),
            fold_ids,
            n_uncertified: fits.iter().filter(|fit| fit.is_uncertified).count(),
        })
    }
}

/// Whether each held-out row's stratum has a training row.
fn knows_strata(split: &Split, data: &Data) -> bool {
    let Some(strata) = data.strata else { return true };
    let training = split.training(strata.len()).filter(|&row| data.weight_of(row) > 0.0);
    let known = sorted(training.map(|row| strata[row]));
    split.held_out.iter().all(|&row| known.binary_search(&strata[row]).is_ok())
}

/// What all outer folds share.
struct Outer<'a, 'd> {
    data: &'a Data<'d>,
    cv: &'a CvOptions,
    choice: Choice,
    times: &'a [f64],
}

impl Outer<'_, '_> {
    /// The `options` have their values for each feature of the whole data.
    fn fit(&self, split: &Split, options: &Options) -> Result<(OuterFit, Judged)> {
        let mut is_left_out = vec![true; self.data.y.len()];
        split.training(is_left_out.len()).for_each(|row| is_left_out[row] = false);
        let (training, counterparts) =
            self.data.without_rows(is_left_out, &Workers::new(options.threads))?;
        let cv = cross_validate(&training, &options.for_counterparts(&counterparts), self.cv)?;
        let model = self.choice.model(&cv, usize::MAX);

        // The held-out rows are back, with the features that the training rows made.
        let all = self.data.borrowed().with_matrix(training.borrowed().x);
        let settings = Settings::new(&model.origin.options, &training)?;
        let unseen = Unseen::find(&all, &settings, slice::from_ref(split))?.remove(0);
        let fit = OuterFit {
            selected: sorted(model.support.iter().map(|&j| counterparts[j])),
            size: model.support.len(),
            penalty: cv.path.penalty,
            is_uncertified: cv.path.stop_reason == StopReason::MaxIter
                || cv.fold_shortfall.is_some(),
        };
        Ok((fit, Judged::new(&model, &all, split.held_out.clone(), self.times, &unseen)?))
    }
}
