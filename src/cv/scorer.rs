//! Gathers the folds' predictions at one λ into a measure and its standard error.

use std::collections::BTreeMap;

use super::curve::Point;
use super::folds::Split;
use super::held_out::{HeldOut, times_held_out};
use super::measure::Measure;
use super::pooled::{Pool, Term};
use super::ranks::{Pairs, Sweep};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::family::Family;
use crate::options::Settings;

pub(super) struct Scorer<'a, 'd> {
    data: &'a Data<'d>,
    family: Family,
    outputs: usize,
    groups: Option<&'a [usize]>,
    /// How many folds hold out each row.
    pub counts: Vec<f64>,
    largest_outcome: f64,
    /// For Cox.
    pools: Vec<Pool>,
    sweeps: Vec<Sweep>,
}

impl<'a, 'd> Scorer<'a, 'd> {
    pub fn new(
        data: &'a Data<'d>,
        settings: &Settings,
        splits: &[Split],
        groups: Option<&'a [usize]>,
    ) -> Self {
        let (family, n) = (settings.family, data.y.len());
        let timed = if family.definition().is_timed() { splits } else { &[] };
        let counted = (0..n).filter(|&row| data.weight_of(row) > 0.0);
        Self {
            data,
            family,
            outputs: settings.outputs.count,
            groups,
            counts: times_held_out(splits, n),
            largest_outcome: counted.map(|row| data.y[row]).fold(f64::NEG_INFINITY, f64::max),
            pools: Pool::all(data, settings, timed),
            sweeps: timed.iter().map(|split| Sweep::new(data, &split.held_out)).collect(),
        }
    }

    /// The measure at λ number `k`. It is an error if the folds hold out too little for it.
    pub fn point(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Result<Point> {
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
                        &folds[fold].split.held_out,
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
            Measure::Deviance if self.family.definition().is_timed() => {
                let terms: Vec<_> =
                    self.pools.iter().flat_map(|pool| pool.deviances(folds, k)).collect();
                match folds.len() {
                    1 => self.across_units(&terms.concat(), "events"),
                    _ => across_folds(terms.iter().filter_map(|terms| mean_of(terms)), "events"),
                }
            }
            Measure::R2 => {
                let (error, variance) = (self.of_rows(measure, folds, k)?, self.variance()?);
                Ok(Point { mean: 1.0 - error.mean / variance, se: error.se / variance })
            }
            _ => self.of_rows(measure, folds, k),
        }
    }

    /// A measure that is a mean over rows.
    fn of_rows(&self, measure: Measure, folds: &[HeldOut], k: usize) -> Result<Point> {
        let Self { data, family, largest_outcome, .. } = *self;
        let errors = |fold: &HeldOut| -> Vec<Term> {
            let (mut link, mut y) = (fold.link(data, k), vec![0.0; self.outputs]);
            let term = |(&row, link): (&usize, &mut [f64])| {
                data.write_outcomes(row, &mut y);
                Term {
                    row,
                    weight: data.weight_of(row),
                    value: measure.of_row(family, &y, link, largest_outcome),
                }
            };
            let rows = fold.split.held_out.iter().zip(link.chunks_mut(self.outputs));
            rows.map(term).filter(|term| term.weight > 0.0).collect()
        };
        if self.groups.is_some() && folds.len() > 1 {
            let means = folds.iter().filter_map(|fold| mean_of(&errors(fold)));
            return across_folds(means, "rows of positive weight");
        }
        let mut sums = vec![0.0; self.counts.len()];
        folds.iter().flat_map(errors).for_each(|term| sums[term.row] += term.value);
        self.across_units(
            &self.terms(|row| sums[row] / self.counts[row]),
            "rows of positive weight",
        )
    }

    /// A term for each row of positive weight that is ever held out.
    fn terms(&self, value: impl Fn(usize) -> f64) -> Vec<Term> {
        let rows = (0..self.counts.len()).filter(|&row| self.counts[row] > 0.0);
        let term = |row| Term { row, weight: self.data.weight_of(row), value: value(row) };
        rows.map(term).filter(|term| term.weight > 0.0).collect()
    }

    /// Of the held-out outcomes, summed over the outputs.
    fn variance(&self) -> Result<f64> {
        let (mut total, mut varies) = (0.0, false);
        for output in 0..self.outputs {
            let y = |row| self.data.outcome(row, output, self.outputs);
            let outcomes = self.terms(y);
            let mean = mean_of(&outcomes).map_or(0.0, |mean| mean.1);
            varies |= outcomes.iter().any(|term| term.value != outcomes[0].value);
            total += mean_of(&self.terms(|row| (y(row) - mean).powi(2))).map_or(0.0, |mean| mean.1);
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
    ) -> Result<Point> {
        let [only] = folds else {
            let shares = (0..folds.len()).filter_map(|fold| Some((1.0, pairs(fold).share()?)));
            return across_folds(shares, needed);
        };
        let pairs = pairs(0);
        let refuse = || Error::unsuitable("folds", format!("must hold out {needed}"));
        let mean = pairs.share().ok_or_else(refuse)?;
        let rows = only.split.held_out.iter().copied().zip(pairs.influences(mean));
        let rows: Vec<_> = rows.filter(|&(row, _)| self.data.weight_of(row) > 0.0).collect();
        // DeLong's method takes each class as a sample of its own.
        let is_event = |row: &(usize, f64)| self.data.y[row.0] > 0.5;
        let (events, others): (Vec<_>, Vec<_>) = rows.iter().copied().partition(is_event);
        let by_class = self.family == Family::Binomial && self.groups.is_none();
        let variance = if by_class && events.len().min(others.len()) > 1 {
            self.variance_from(events, "rows")? + self.variance_from(others, "rows")?
        } else {
            self.variance_from(rows, "rows of positive weight")?
        };
        Ok(Point { mean, se: variance.sqrt() })
    }

    /// The mean of some terms. A row is held out whole, so it is one unit whatever its weight.
    fn across_units(&self, terms: &[Term], units: &str) -> Result<Point> {
        let (total, mean) = mean_of(terms).unwrap_or_default();
        let unit = unit_of(mean);
        let influence =
            |term: &Term| (term.row, term.weight / total * ((term.value - mean) / unit));
        let variance = self.variance_from(terms.iter().map(influence).collect(), units)?;
        Ok(Point { mean, se: unit * variance.sqrt() })
    }

    /// The variance of a statistic, from each row's influence on it. Those of a group add up.
    fn variance_from(&self, mut influences: Vec<(usize, f64)>, mut units: &str) -> Result<f64> {
        if let Some(groups) = self.groups {
            let mut sums = BTreeMap::new();
            influences.iter().for_each(|&(row, own)| *sums.entry(groups[row]).or_default() += own);
            (influences, units) = (sums.into_iter().collect(), "groups");
        }
        let count = require_two(influences.len(), units)?;
        Ok(influences.iter().map(|unit| unit.1 * unit.1).sum::<f64>() * count / (count - 1.0))
    }
}

/// The total weight and the mean; `None` if there are no terms.
fn mean_of(terms: &[Term]) -> Option<(f64, f64)> {
    let total: f64 = terms.iter().map(|term| term.weight).sum();
    let sum = || terms.iter().map(|term| term.weight * term.value).sum::<f64>();
    (!terms.is_empty()).then(|| (total, sum() / total))
}

/// Spreads are taken in units of the mean, so that squares of squared errors neither overflow nor vanish.
fn unit_of(mean: f64) -> f64 {
    mean.max(f64::MIN_POSITIVE)
}

/// The mean over folds, each with its weight and its value, where rows within one are not independent.
fn across_folds(folds: impl Iterator<Item = (f64, f64)>, needed: &str) -> Result<Point> {
    let terms: Vec<Term> = folds.map(|(weight, value)| Term { row: 0, weight, value }).collect();
    let count = require_two(terms.len(), &format!("folds with {needed}"))?;
    let (total, mean) = mean_of(&terms).unwrap_or_default();
    let unit = unit_of(mean);
    let squares: f64 =
        terms.iter().map(|term| term.weight * ((term.value - mean) / unit).powi(2)).sum();
    Ok(Point { mean, se: unit * (squares / total / (count - 1.0)).sqrt() })
}

fn require_two(count: usize, units: &str) -> Result<f64> {
    let refuse =
        || Error::unsuitable("folds", format!("must hold out at least 2 {units}, not {count}"));
    (count >= 2).then_some(count as f64).ok_or_else(refuse)
}
