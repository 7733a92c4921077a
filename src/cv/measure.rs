//! How held-out predictions are scored.

use std::str::FromStr;

use super::bounds;
use crate::error::{Error, Result, choose, require};
use crate::family::{Family, Outcome, Robustness};

/// What cross-validation compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Measure {
    /// The mean deviance; for gaussian, the squared error, which like the next two is summed over any
    /// several outcomes or classes. For survival and for matched sets, that
    /// of all folds' predictions together, per event or case. A probability counts as at least 10⁻⁵, and a
    /// rate or a hazard is bounded likewise.
    Deviance,
    /// The mean squared error of the expected outcome; for binomial, the Brier score.
    Mse,
    /// The mean absolute error of the expected outcome.
    Mae,
    /// The share of rows that are not of their likeliest class. For classes only.
    Misclassification,
    /// The area under the ROC curve, within each fold. Larger is better. Binomial only; or multinomial, for
    /// which it is the mean over the classes, each against the rest.
    Auc,
    /// Harrell's concordance, within each fold and stratum. Larger is better. For survival, matched sets
    /// and ordered classes. A row with a competing event counts as outlasting all.
    Concordance,
    /// One less the mean squared error over the held-out outcomes' variance. Larger is better.
    R2,
}

const NAMES: [(&str, Measure); 7] = [
    ("deviance", Measure::Deviance),
    ("mse", Measure::Mse),
    ("mae", Measure::Mae),
    ("r2", Measure::R2),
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
    pub(crate) fn name(self) -> &'static str {
        NAMES.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    /// Those in which a family's users say how well a model predicts.
    pub(crate) fn customary(family: Family) -> &'static [Self] {
        match family.facts().outcome {
            _ if family.facts().robustness == Robustness::ToOutliers => &[Self::Mae, Self::R2],
            Outcome::Number | Outcome::Numbers => &[Self::R2],
            Outcome::TwoClasses | Outcome::Classes => &[Self::Misclassification, Self::Auc],
            Outcome::OrderedClasses => &[Self::Misclassification, Self::Concordance],
            Outcome::CaseOrControl | Outcome::Time | Outcome::TimeAndCause => &[Self::Concordance],
        }
    }

    fn suits(self, family: Family) -> bool {
        let facts = family.facts();
        let has_classes = matches!(facts.outcome, Outcome::TwoClasses | Outcome::Classes);
        match self {
            Self::Deviance => true,
            Self::Mse | Self::Mae | Self::R2 => !facts.compares_rows(),
            Self::Misclassification => has_classes || facts.has_thresholds(),
            Self::Auc => has_classes,
            Self::Concordance => facts.compares_rows() || facts.has_thresholds(),
        }
    }

    pub(super) fn require_suits(self, family: Family) -> Result<()> {
        let names: Vec<&str> =
            NAMES.iter().filter(|entry| entry.1.suits(family)).map(|entry| entry.0).collect();
        let expected = format!("one of {names:?} for this family");
        require(self.suits(family), "measure", self.name(), expected)
    }

    /// Whether it is a mean of each row's own error, or follows from one.
    pub(super) fn is_by_row(self, family: Family) -> bool {
        !matches!(self, Self::Auc | Self::Concordance) && !family.facts().compares_rows()
    }

    /// Makes smaller better.
    pub(crate) fn as_loss(self, value: f64) -> f64 {
        if matches!(self, Self::Auc | Self::Concordance | Self::R2) { -value } else { value }
    }

    /// Each row's error, for the measures that are means over rows. `y` and `link` have `outputs` values
    /// for each, and `link` may have those of several models, one after another.
    pub(crate) fn of_rows(
        self,
        family: Family,
        y: &[f64],
        mut link: Vec<f64>,
        outputs: usize,
    ) -> Vec<f64> {
        if self == Self::Deviance {
            return bounds::deviances(family, y, link, outputs);
        }
        let definition = family.definition();
        let of_row = |(y, link): (&[f64], &mut [f64])| {
            let mut errors = |size: fn(f64) -> f64| {
                definition.to_means(link);
                y.iter().zip(&*link).map(|(y, mean)| size(y - mean)).sum()
            };
            match self {
                Self::Mse | Self::R2 => errors(|error| error * error),
                Self::Mae => errors(f64::abs),
                Self::Misclassification if outputs > 1 => {
                    let likelier =
                        |best: usize, c: usize| if link[c] > link[best] { c } else { best };
                    1.0 - y[(1..outputs).fold(0, likelier)]
                }
                Self::Misclassification if link[0] > 0.0 => 1.0 - y[0],
                Self::Misclassification => y[0],
                Self::Deviance | Self::Auc | Self::Concordance => f64::NAN,
            }
        };
        y.chunks(outputs).cycle().zip(link.chunks_mut(outputs)).map(of_row).collect()
    }
}
