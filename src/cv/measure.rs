//! How held-out predictions are scored.

use std::str::FromStr;

use ndarray::{ArrayView1, ArrayView2};

use super::concordance::Sweep;

use crate::data::Data;
use crate::error::{Error, Result, choose, require};
use crate::family::Family;

/// What cross-validation compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Measure {
    /// The mean deviance; for gaussian, the squared error. For Cox, that of the partial likelihood
    /// of all folds' predictions together, per event.
    Deviance,
    /// The mean squared error of the expected outcome; for binomial, the Brier score.
    Mse,
    /// The mean absolute error of the expected outcome.
    Mae,
    /// The share of outcomes on the wrong side of probability ½. Binomial only.
    Misclassification,
    /// The area under the ROC curve, within each fold. Larger is better. Binomial only.
    Auc,
    /// Harrell's concordance, within each fold and stratum. Larger is better. Cox only.
    Concordance,
}

const NAMES: [(&str, Measure); 6] = [
    ("deviance", Measure::Deviance),
    ("mse", Measure::Mse),
    ("mae", Measure::Mae),
    ("misclassification", Measure::Misclassification),
    ("auc", Measure::Auc),
    ("concordance", Measure::Concordance),
];

impl FromStr for Measure {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("measure", name, &NAMES)
    }
}

impl Measure {
    fn suits(self, family: Family) -> bool {
        match self {
            Self::Deviance => true,
            Self::Mse | Self::Mae => !family.definition().is_timed(),
            Self::Misclassification | Self::Auc => family == Family::Binomial,
            Self::Concordance => family.definition().is_timed(),
        }
    }

    /// For a measure that ranks the rows of a fold, the kind of fold that it can score.
    pub(super) fn needs_of_fold(self) -> Option<&'static str> {
        match self {
            Self::Auc => Some("folds with both classes, for the AUC"),
            Self::Concordance => {
                Some("folds in which a row outlasts an event, for the concordance")
            }
            _ => None,
        }
    }

    pub(super) fn require_suits(self, family: Family) -> Result<()> {
        let names = |test: &dyn Fn(Self) -> bool| -> Vec<&str> {
            NAMES.iter().filter(|entry| test(entry.1)).map(|entry| entry.0).collect()
        };
        let expected =
            format!("one of {:?} for this family", names(&|measure| measure.suits(family)));
        require(self.suits(family), "measure", names(&|measure| measure == self)[0], expected)
    }

    /// Makes smaller better.
    pub(super) fn as_loss(self, value: f64) -> f64 {
        if self.needs_of_fold().is_some() { -value } else { value }
    }

    /// One row's error, for the measures that are means over rows.
    pub(super) fn of_row(self, family: Family, y: f64, eta: f64) -> f64 {
        let family = family.definition();
        match self {
            Self::Deviance => family.deviance(y, eta),
            Self::Mse => (y - family.mean(eta)).powi(2),
            Self::Mae => (y - family.mean(eta)).abs(),
            Self::Misclassification if eta > 0.0 => 1.0 - y,
            Self::Misclassification => y,
            Self::Auc | Self::Concordance => f64::NAN,
        }
    }

    /// A fold's weight, and its value at each λ. `None` if the fold cannot be scored.
    pub(super) fn of_fold(
        self,
        family: Family,
        data: &Data,
        rows: &[usize],
        link: ArrayView2<f64>,
    ) -> Option<(f64, Vec<f64>)> {
        let weight: f64 = rows.iter().map(|&row| data.weight_of(row)).sum();
        let sweep = Sweep::new(data, rows);
        let value = |link: ArrayView1<f64>| match self {
            Self::Auc => auc(data, rows, link),
            Self::Concordance => sweep.concordance(link),
            _ => {
                let counted = rows.iter().zip(link).filter(|&(&row, _)| data.weight_of(row) > 0.0);
                let error = |(&row, &eta): (&usize, &f64)| {
                    data.weight_of(row) * self.of_row(family, data.y[row], eta)
                };
                (weight > 0.0).then(|| counted.map(error).sum::<f64>() / weight)
            }
        };
        let values = link.columns().into_iter().map(value).collect::<Option<_>>()?;
        Some((if self.needs_of_fold().is_some() { 1.0 } else { weight }, values))
    }
}

/// The chance that an event ranks above a non-event, ties counting half; `None` without both.
fn auc(data: &Data, rows: &[usize], link: ArrayView1<f64>) -> Option<f64> {
    let mut ranked: Vec<(f64, usize)> = link.iter().copied().zip(rows.iter().copied()).collect();
    crate::watch::sort_by_key(&mut ranked, |entry| entry.0);
    let (mut events, mut others, mut area) = (0.0, 0.0, 0.0);
    for tied in ranked.chunk_by(|a, b| a.0 == b.0) {
        let sum = |share: fn(f64) -> f64| -> f64 {
            tied.iter().map(|&(_, row)| data.weight_of(row) * share(data.y[row])).sum()
        };
        let (new_events, new_others) = (sum(|y| y), sum(|y| 1.0 - y));
        area += new_events * (others + new_others / 2.0);
        (events, others) = (events + new_events, others + new_others);
    }
    (events > 0.0 && others > 0.0).then(|| area / events / others)
}
