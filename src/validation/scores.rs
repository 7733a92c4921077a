//! The scores of held-out predictions, each with every row's influence on it.

use std::iter::zip;

use super::censoring::Horizons;
use super::forecast::Forecast;
use crate::cv::ranks::{Pairs, Sweep};
use crate::cv::{Measure, standard_error};
use crate::data::Data;
use crate::family::{Family, Outcome};

/// What a [`Score`] measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Metric {
    /// One of the family's customary measures, as in [`CrossValidation::scores`](crate::CrossValidation::scores).
    Measure(Measure),
    /// The mean squared error of a probability, summed over any several classes. For times to events it is the
    /// mean of those at the times that were given.
    Brier,
    /// That at one of the times, by its position.
    BrierAt(usize),
}

/// An estimate with its standard error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Score {
    /// The estimate.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub value: f64,
    /// Across rows, or groups of rows. NaN where there is none.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub se: f64,
}

impl Score {
    /// Over some repeats on the same rows, which tell no more about other rows than one does. `None` if any
    /// has none.
    pub(super) fn mean_of(repeats: impl ExactSizeIterator<Item = Option<Self>>) -> Option<Self> {
        let (count, mut mean) = (repeats.len() as f64, Self { value: 0.0, se: 0.0 });
        for repeat in repeats {
            mean.value += repeat?.value / count;
            mean.se += repeat?.se / count;
        }
        Some(mean)
    }
}

/// A statistic of some rows.
pub(super) struct Measured {
    pub value: f64,
    /// Each row's number, with the statistic's derivative in the log of its weight.
    influences: Vec<(usize, f64)>,
}

impl Measured {
    /// The mean of some rows' values, each of which is given as its row, its weight and itself.
    pub fn mean(parts: &[(usize, f64, f64)]) -> Self {
        let total: f64 = parts.iter().map(|&(_, weight, _)| weight).sum();
        let value: f64 = parts.iter().map(|&(_, weight, x)| weight / total * x).sum();
        let influence = |&(row, weight, x): &(usize, f64, f64)| (row, weight / total * (x - value));
        Self { value, influences: parts.iter().map(influence).collect() }
    }

    /// Both are of the same rows.
    pub fn less(&self, other: &Self) -> Self {
        self.combined(self.value - other.value, 1.0, -1.0, other)
    }

    /// A function of this and the `other`, given its value and its slope in each.
    fn combined(&self, value: f64, slope: f64, other_slope: f64, other: &Self) -> Self {
        let pairs = zip(&self.influences, &other.influences);
        let influences = pairs.map(|(&(row, a), &(_, b))| (row, slope * a + other_slope * b));
        Self { value, influences: influences.collect() }
    }

    pub fn score(&self, units: Option<&[usize]>) -> Score {
        Score { value: self.value, se: standard_error(self.influences.clone(), units) }
    }
}

/// The forecasts of some folds, each with its rows.
pub(super) struct Scoring<'a, 'd> {
    pub data: &'a Data<'d>,
    pub family: Family,
    pub folds: Vec<(&'a [usize], &'a Forecast)>,
}

impl Scoring<'_, '_> {
    /// Those that the family has and these rows allow.
    pub fn all(&self, horizons: &Horizons) -> Vec<(Metric, Measured)> {
        let customary = Measure::customary(self.family).iter();
        let mut all = Vec::from_iter(
            customary.filter_map(|&measure| Some((Metric::Measure(measure), self.of(measure)?))),
        );
        if matches!(
            self.family.facts().outcome,
            Outcome::TwoClasses | Outcome::Classes | Outcome::OrderedClasses
        ) {
            // A proportion stands for outcomes of 0 and 1, which vary about it.
            let is_share = self.outputs() == 1;
            let spread = |y: f64| if is_share { y * (1.0 - y) } else { 0.0 };
            let errors = zip(self.rows(), self.errors(Measure::Mse));
            let errors = errors.map(|(row, error)| error + spread(self.data.y[row]));
            all.push((Metric::Brier, self.mean(errors)));
        } else if horizons.are_given {
            all.extend(self.briers(horizons));
        }
        all.retain(|(_, measured)| !measured.value.is_nan());
        all
    }

    fn rows(&self) -> impl Iterator<Item = usize> {
        self.folds.iter().flat_map(|(rows, _)| rows.iter().copied())
    }

    fn outputs(&self) -> usize {
        self.folds[0].1.n_predicted(self.data, self.family)
    }

    /// Of a value for each of the rows.
    fn mean(&self, values: impl IntoIterator<Item = f64>) -> Measured {
        let part = |(row, value)| (row, self.data.weight_of(row), value);
        Measured::mean(&Vec::from_iter(zip(self.rows(), values).map(part)))
    }

    fn errors(&self, measure: Measure) -> Vec<f64> {
        let count = self.outputs();
        let outcomes = |row| (0..count).map(move |output| self.data.outcome(row, output, count));
        let y = Vec::from_iter(self.rows().flat_map(outcomes));
        let link =
            self.folds.iter().flat_map(|(_, forecast)| forecast.links_of_means(count)).collect();
        measure.of_rows(self.family, &y, link, count)
    }

    fn of(&self, measure: Measure) -> Option<Measured> {
        match measure {
            Measure::Auc => {
                self.ranked(|rows, link| Pairs::of_classes(self.data, rows, link, self.outputs()))
            }
            Measure::Concordance => {
                self.ranked(|rows, link| Sweep::new(self.data, rows).pairs(&link))
            }
            Measure::R2 => {
                let (error, variance) = (self.mean(self.errors(measure)), self.variance()?);
                let (share, gain) = (error.value / variance.value, 1.0 / variance.value);
                Some(error.combined(1.0 - share, -gain, share * gain, &variance))
            }
            _ => Some(self.mean(self.errors(measure))),
        }
    }

    /// Rows are compared only within their fold. A fold that holds out more events trains on fewer, so
    /// pairs across folds would put even noise in the wrong order.
    fn ranked(&self, pairs: impl Fn(&[usize], Vec<f64>) -> Pairs) -> Option<Measured> {
        let of_fold = |&(rows, forecast): &(&[usize], &Forecast)| {
            pairs(rows, forecast.link.iter().copied().collect())
        };
        let pairs = Pairs::joined(self.folds.iter().map(of_fold));
        let value = pairs.share()?;
        Some(Measured { value, influences: zip(self.rows(), pairs.influences(value)).collect() })
    }

    /// Of the outcomes, summed over any several; `None` if they are all the same.
    fn variance(&self) -> Option<Measured> {
        let (count, first) = (self.outputs(), self.rows().next()?);
        let mut squares = vec![0.0; self.rows().count()];
        for output in 0..count {
            let y = |row| self.data.outcome(row, output, count);
            let shifted = Vec::from_iter(self.rows().map(|row| y(row) - y(first)));
            let mean = self.mean(shifted.iter().copied()).value;
            zip(&mut squares, shifted).for_each(|(square, y)| *square += (y - mean).powi(2));
        }
        Some(self.mean(squares)).filter(|variance| variance.value > 0.0)
    }

    /// The mean over the times, and then each one's. Their standard errors take the weights for censoring as
    /// known, which makes them a little too large.
    fn briers(&self, horizons: &Horizons) -> Vec<(Metric, Measured)> {
        let (mut all, mut means) = (Vec::new(), vec![0.0; self.rows().count()]);
        for (k, horizon) in horizons.each.iter().enumerate() {
            let risks = self.folds.iter().flat_map(|(_, forecast)| forecast.risks.column(k));
            let error = |(row, risk): (usize, &f64)| {
                horizon.gains[row] * (horizon.has_event[row] - risk).powi(2)
            };
            let errors = Vec::from_iter(zip(self.rows(), risks).map(error));
            let count = horizons.each.len() as f64;
            zip(&mut means, &errors).for_each(|(mean, error)| *mean += error / count);
            all.push((Metric::BrierAt(k), self.mean(errors)));
        }
        all.insert(0, (Metric::Brier, self.mean(means)));
        all
    }
}
