//! Gathers the folds' predictions at one λ into a measure and its standard error.

use std::collections::BTreeMap;
use std::iter::zip;

use super::bounds::{OutcomeRange, cap_means};
use super::held_out::{Fold, HeldOut, times_held_out};
use super::measure::Measure;
use super::pooled::{Pool, RowValue};
use super::ranks::{Pairs, Sweep};
use super::scored_rows::ScoredRows;
use super::tally::{Tally, mean_of, require_two, scale_of};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::family::{Family, Outcome};
use crate::options::Settings;

/// Scoring one prediction takes about as long as this many multiplications.
const SCORE_WORK: usize = 100;

pub(super) struct Scorer<'a, 'd> {
    data: &'a Data<'d>,
    family: Family,
    outputs: usize,
    pub groups: Option<&'a [usize]>,
    /// How many folds hold out each row.
    pub counts: Vec<f64>,
    scored: ScoredRows,
    outcome_range: OutcomeRange,
    /// For Cox.
    pools: Vec<Pool>,
    sweeps: Vec<Sweep>,
}

impl<'a, 'd> Scorer<'a, 'd> {
    pub fn new(
        data: &'a Data<'d>,
        settings: &Settings,
        folds: &[Fold],
        groups: Option<&'a [usize]>,
    ) -> Self {
        let (family, n) = (settings.family, data.y.len());
        let timed_folds = if family.facts().is_timed() { folds } else { &[] };
        let counted = (0..n).filter(|&row| data.weight_of(row) > 0.0);
        Self {
            data,
            family,
            outputs: settings.outputs.count,
            groups,
            counts: times_held_out(folds, n),
            scored: ScoredRows::new(data, folds, settings.outputs.count),
            outcome_range: OutcomeRange {
                least: counted.clone().map(|row| data.y[row]).fold(f64::INFINITY, f64::min),
                greatest: counted.map(|row| data.y[row]).fold(f64::NEG_INFINITY, f64::max),
            },
            pools: Pool::all(data, settings, timed_folds),
            sweeps: timed_folds.iter().map(|fold| Sweep::new(data, &fold.split.held_out)).collect(),
        }
    }

    /// About how many multiplications a tally takes.
    pub fn work(&self) -> usize {
        SCORE_WORK * self.outputs * self.counts.len()
    }

    /// The measure at λ number `k`. It is an error if the folds hold out too little for it.
    pub fn tally(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Result<Tally> {
        match measure {
            Measure::Auc => self.ranked(
                folds,
                if self.outputs > 2 {
                    "two classes, for the AUC"
                } else {
                    "both classes, for the AUC"
                },
                |fold| {
                    Pairs::of_classes(
                        self.data,
                        folds[fold].rows(),
                        folds[fold].link(self.data, k),
                        self.outputs,
                    )
                },
            ),
            Measure::Concordance => {
                self.ranked(folds, "a row that outlasts an event, for the concordance", |fold| {
                    self.sweeps[fold].pairs(&folds[fold].link(self.data, k))
                })
            }
            Measure::Deviance if self.family.facts().is_timed() => {
                let parts: Vec<_> =
                    self.pools.iter().flat_map(|pool| pool.deviances(folds, k)).collect();
                match folds.len() {
                    1 => self.across_units(&parts.concat(), "events"),
                    _ => Tally::across_folds(
                        parts.iter().filter_map(|parts| mean_of(parts)),
                        "events",
                    ),
                }
            }
            Measure::R2 => {
                let (error, variance) = (self.of_rows(measure, folds, k)?, self.variance()?);
                Ok(Tally {
                    mean: 1.0 - error.mean / variance,
                    scale: error.scale / variance,
                    ..error
                })
            }
            _ => self.of_rows(measure, folds, k),
        }
    }

    /// A measure that is a mean over rows.
    fn of_rows(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Result<Tally> {
        let units = "rows of positive weight";
        if self.groups.is_none() {
            return Tally::across_rows(
                self.mean_errors(measure, folds, k),
                &self.scored.weights,
                units,
            );
        } else if folds.len() == 1 {
            return self.across_units(&self.row_errors(measure, folds, k), units);
        }
        let of_fold = |(fold, errors): (&HeldOut, Vec<f64>)| {
            let part = |(&row, value)| RowValue { row, weight: self.data.weight_of(row), value };
            let parts = zip(fold.rows(), errors).map(part).filter(|part| part.weight > 0.0);
            mean_of(&Vec::from_iter(parts))
        };
        Tally::across_folds(zip(folds, self.errors(measure, folds, k)).filter_map(of_fold), units)
    }

    /// For such a measure: each row's error, as the mean over the folds that hold it out.
    pub fn row_errors(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Vec<RowValue> {
        self.scored.with_values(self.mean_errors(measure, folds, k))
    }

    fn mean_errors(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Vec<f64> {
        self.scored.means(self.errors(measure, folds, k))
    }

    /// For each fold, the errors of its rows.
    fn errors(
        &self,
        measure: Measure,
        folds: &[HeldOut],
        k: usize,
    ) -> impl Iterator<Item = Vec<f64>> {
        zip(folds, &self.scored.outcomes).map(move |(fold, y)| {
            let mut link = fold.link(self.data, k);
            cap_means(self.family, &mut link, self.outcome_range);
            measure.of_rows(self.family, y, link, self.outputs)
        })
    }

    /// A part for each row of positive weight that is ever held out.
    fn parts(&self, value: impl Fn(usize) -> f64) -> Vec<RowValue> {
        self.scored.with_values(self.scored.rows.iter().map(|&row| value(row)))
    }

    /// Of the held-out outcomes, summed over the outputs.
    fn variance(&self) -> Result<f64> {
        let (mut total, mut varies) = (0.0, false);
        for output in 0..self.outputs {
            let y = |row| self.data.outcome(row, output, self.outputs);
            let outcomes = self.parts(y);
            let mean = mean_of(&outcomes).map_or(0.0, |mean| mean.1);
            varies |= outcomes.iter().any(|part| part.value != outcomes[0].value);
            total += mean_of(&self.parts(|row| (y(row) - mean).powi(2))).map_or(0.0, |mean| mean.1);
        }
        let refuse = || Error::unsuitable("folds", "must hold out two different outcomes, for r2");
        varies.then_some(total).ok_or_else(refuse)
    }

    /// A measure that ranks the rows within each fold. `needed` says what a fold must have for it.
    fn ranked(
        &self,
        folds: &[HeldOut],
        needed: &str,
        pairs: impl Fn(usize) -> Pairs,
    ) -> Result<Tally> {
        let [only] = folds else {
            let shares = (0..folds.len()).filter_map(|fold| Some((1.0, pairs(fold).share()?)));
            return Tally::across_folds(shares, needed);
        };
        let pairs = pairs(0);
        let refuse = || Error::unsuitable("folds", format!("must hold out {needed}"));
        let mean = pairs.share().ok_or_else(refuse)?;
        let rows = only.rows().iter().copied().zip(pairs.influences(mean));
        let rows: Vec<_> = rows.filter(|&(row, _)| self.data.weight_of(row) > 0.0).collect();
        // DeLong's method takes each class as a sample of its own.
        let is_event = |row: &(usize, f64)| self.data.y[row.0] > 0.5;
        let (events, others): (Vec<_>, Vec<_>) = rows.iter().copied().partition(is_event);
        let by_class = self.family.facts().outcome == Outcome::TwoClasses && self.groups.is_none();
        let deviations = if by_class && events.len().min(others.len()) > 1 {
            [self.deviations(events, "rows")?, self.deviations(others, "rows")?].concat()
        } else {
            self.deviations(rows, "rows of positive weight")?
        };
        Ok(Tally { mean, scale: 1.0, deviations })
    }

    /// The mean of some parts. A row is held out whole, so it is one unit whatever its weight.
    fn across_units(&self, parts: &[RowValue], units: &str) -> Result<Tally> {
        let (total, mean) = mean_of(parts).unwrap_or_default();
        let scale = scale_of(mean);
        let influence =
            |part: &RowValue| (part.row, part.weight / total * ((part.value - mean) / scale));
        Ok(Tally {
            mean,
            scale,
            deviations: self.deviations(parts.iter().map(influence).collect(), units)?,
        })
    }

    /// Each unit's part in the standard error of a statistic, from each row's influence on it. Those of
    /// a group add up.
    fn deviations(&self, mut influences: Vec<(usize, f64)>, mut units: &str) -> Result<Vec<f64>> {
        if let Some(groups) = self.groups {
            let mut sums = BTreeMap::new();
            influences
                .iter()
                .for_each(|&(row, influence)| *sums.entry(groups[row]).or_default() += influence);
            (influences, units) = (sums.into_iter().collect(), "groups");
        }
        let count = require_two(influences.len(), units)?;
        let correction = (count / (count - 1.0)).sqrt();
        Ok(influences.into_iter().map(|unit| correction * unit.1).collect())
    }
}
