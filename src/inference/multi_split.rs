//! P-values that allow for the selection, from many splits of the rows (Meinshausen, Meier and Bühlmann 2009).

use std::collections::BTreeMap;

use super::halves::halves;
use super::tails::Reference;
use super::{InferenceOptions, IntervalOptions, Intervals, MOST_RESAMPLES, Variance, WaldTest};
use crate::cv::{
    Choice, CvOptions, cross_validate, each_selection, most_features, refuse_table_of_counts,
};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{PathFit, prepare_selection};
use crate::options::{Options, Settings};
use crate::penalty::Penalty;
use crate::sets::{sorted, without};
use crate::weights::WeightKind;

/// A selection may take one feature for so many of the other half's rows that tell, such as events. A larger
/// refit has little power, and is often separated (benches/publishing.py).
const ROWS_PER_FEATURE: f64 = 5.0;

/// How to split. Start from [`MultiSplitOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct MultiSplitOptions {
    pub(crate) n_splits: usize,
    pub(crate) penalty: Penalty,
    pub(crate) choice: Choice,
    pub(crate) variance: Option<Variance>,
}

impl Default for MultiSplitOptions {
    fn default() -> Self {
        Self { n_splits: 50, penalty: Penalty::Lasso, choice: Choice::Best, variance: None }
    }
}

impl MultiSplitOptions {
    /// How often to split the rows in two. Default: 50.
    #[must_use]
    pub fn n_splits(self, n_splits: usize) -> Self {
        Self { n_splits, ..self }
    }

    /// That of the selections, in place of the one in the fit's options. Default: the lasso. MCP keeps only one
    /// of two correlated features, and if that is the wrong one, it gets the other's small p-value.
    #[must_use]
    pub fn penalty(self, penalty: Penalty) -> Self {
        Self { penalty, ..self }
    }

    /// Which model each selection gives. Default: its best.
    #[must_use]
    pub fn choice(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// As [`InferenceOptions::variance`], for the tests.
    #[must_use]
    pub fn variance(self, variance: Variance) -> Self {
        Self { variance: Some(variance), ..self }
    }
}

/// The outcome of [`multi_split`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct MultiSplit {
    /// For each feature, or its group. The chance that any feature without an effect has one below α is at
    /// most α, if the selections hold all that have.
    pub p_value: Vec<f64>,
    /// The share of the splits that selected it. With half or less, its p-value is 1.
    pub frequency: Vec<f64>,
    /// How many splits gave no test, since their features had no finite fit on the other half. All their
    /// p-values count as 1.
    pub n_untested: usize,
}

/// Selects on a random half of the rows, as [`select`](crate::select) does, and tests on the other. Each
/// p-value is multiplied by the number selected, and twice their median over the splits is taken. The halves
/// take the groups and the seed of `cv`.
///
/// No bit of the result depends on the number of threads.
///
/// # Errors
/// As for [`select`](crate::select), on any half; and with bounds or several outcomes. Several classes have
/// likelihood ratio tests, which need the model's variance and one table.
pub fn multi_split(
    data: &Data,
    options: &Options,
    cv: &CvOptions,
    splitting: &MultiSplitOptions,
) -> Result<MultiSplit> {
    MultiSplit::new(data, options, &cv.searching(), splitting)
}

/// What one split found, by the first column of each group.
struct OfSplit {
    selected: Vec<usize>,
    /// Already multiplied; `None` if there was no finite fit.
    p_values: Option<Vec<f64>>,
}

impl MultiSplit {
    /// Without a patience, each selection takes the whole grid.
    pub(crate) fn new(
        data: &Data,
        options: &Options,
        cv: &CvOptions,
        splitting: &MultiSplitOptions,
    ) -> Result<Self> {
        let MultiSplitOptions { n_splits, penalty, choice, variance } = *splitting;
        options.refuse_kinship(data, "multi_split", "mfdr takes it")?;
        let options = &options.clone().penalty(penalty);
        let expected = format_args!("from 1 to {MOST_RESAMPLES}");
        require((1..=MOST_RESAMPLES).contains(&n_splits), "n_splits", n_splits, expected)?;
        let (settings, whole) = &prepare_selection(data, options)?;
        refuse_table_of_counts(data, whole, settings, cv)?;
        let inference = &InferenceOptions { variance, dispersion: None, groups: cv.groups.clone() };
        require_testable(data, settings, inference)?;
        let halves = halves(data, settings, cv.groups.as_deref(), n_splits, cv.seed)?;
        let cv = &cv.clone().keep_predictions(false);

        let of_split = |is_tested: Vec<bool>, options: &Options| {
            let testing = data.borrowed().dropping(is_tested.iter().map(|flag| !flag).collect());
            let found = cross_validate(&data.borrowed().dropping(is_tested), options, cv)?;
            let model = choice.model(&found, most_features(&testing, settings, ROWS_PER_FEATURE));
            let features = data.x.with_parents(&model.support);
            let selected = sorted(features.iter().map(|&j| settings.groups.first(j)));
            let test = Test { data: &testing, settings, options: &model.origin.options, inference };
            let p_values = match test.p_values(&features, &selected) {
                Err(error) if error.argument() == Some("the model") => None,
                found => Some(found?.iter().map(|p| p * selected.len() as f64).collect()),
            };
            Ok(OfSplit { selected, p_values })
        };
        let splits = each_selection(data, options, halves, of_split)?;

        let mut by_group: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
        for OfSplit { selected, p_values } in &splits {
            for (k, &first) in selected.iter().enumerate() {
                let p_value = p_values.as_ref().map_or(1.0, |all| all[k].min(1.0));
                by_group.entry(first).or_default().push(p_value);
            }
        }
        let summary = |(first, p_values): (usize, Vec<f64>)| {
            let frequency = p_values.len() as f64 / n_splits as f64;
            (first, (twice_the_median(p_values, n_splits), frequency))
        };
        let by_group = BTreeMap::from_iter(by_group.into_iter().map(summary));
        let of_feature = |j| by_group.get(&settings.groups.first(j)).copied().unwrap_or((1.0, 0.0));
        let (p_value, frequency) = (0..data.x.shape().1).map(of_feature).unzip();
        let n_untested = splits.iter().filter(|split| split.p_values.is_none()).count();
        Ok(Self { p_value, frequency, n_untested })
    }
}

/// Over `count` splits, of which those that have no p-value count as 1.
fn twice_the_median(mut p_values: Vec<f64>, count: usize) -> f64 {
    p_values.resize(count, 1.0);
    p_values.sort_by(f64::total_cmp);
    (p_values[(count - 1) / 2] + p_values[count / 2]).min(1.0)
}

fn require_testable(data: &Data, settings: &Settings, inference: &InferenceOptions) -> Result<()> {
    let outputs = settings.outputs;
    let refuse = |argument, problem: String| Err(Error::unsuitable(argument, problem));
    if settings.has_bounds() {
        return refuse("bounds", "must be left out, since they allow no p-value".into());
    } else if outputs.count == 1 {
        return Ok(());
    } else if !outputs.are_classes {
        return refuse("y", format!("has {outputs}, but these p-values are for one at a time"));
    }
    let obstacles = [
        ("groups", inference.groups.is_some()),
        ("variance", inference.variance == Some(Variance::Robust)),
        ("weight_kind", settings.weight_kind == WeightKind::Sampling),
        ("Imputed", data.copies > 1),
    ];
    let problem =
        format!("must be left out for {outputs}, whose tests are by the likelihood ratio");
    let obstacle = obstacles.into_iter().find(|&(_, is_given)| is_given);
    obstacle.map_or(Ok(()), |(argument, _)| refuse(argument, problem))
}

/// The half of the rows that did not select.
struct Test<'a, 'd> {
    data: &'a Data<'d>,
    settings: &'a Settings,
    /// Those of the model that the other half chose.
    options: &'a Options,
    inference: &'a InferenceOptions,
}

impl Test<'_, '_> {
    /// Of each group of the `features`, which are given by their `firsts` columns.
    fn p_values(&self, features: &[usize], firsts: &[usize]) -> Result<Vec<f64>> {
        if features.is_empty() {
            return Ok(Vec::new());
        }
        let Self { data, settings, options, inference } = *self;
        let path = PathFit::of_features(options, data, features)?;
        let members = |&first: &usize| {
            let is_member = |&j: &usize| settings.groups.first(j) == first;
            Vec::from_iter(path.support.iter().copied().filter(is_member))
        };
        let terms = Vec::from_iter(firsts.iter().map(members));
        if settings.outputs.count > 1 {
            return terms.iter().map(|term| self.by_likelihood_ratio(&path, term)).collect();
        }
        let wanted = IntervalOptions::default().features(path.support.clone()).terms(terms);
        let intervals = Intervals::new(path.model_at(0).fitted(), data, &wanted, inference)?;
        Ok(intervals.tests.iter().map(|test| test.p_value).collect())
    }

    fn by_likelihood_ratio(&self, whole: &PathFit, term: &[usize]) -> Result<f64> {
        // An unpenalised feature must be able to leave too.
        let options = Options { penalty_factor: None, ..self.options.clone() };
        let rest = PathFit::of_features(&options, self.data, &without(&whole.support, term))?;
        let statistic = (rest.deviance[0] - whole.deviance[0]).max(0.0);
        let freedom = term.len() * self.settings.outputs.width();
        Ok(WaldTest::of_statistic(statistic, freedom, Reference::Normal).p_value)
    }
}
