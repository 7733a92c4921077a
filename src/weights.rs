//! What the caller's weights stand for. A fit sees only their shares; criteria and inference need more.

use std::str::FromStr;

use crate::data::Data;
use crate::error::{Error, Result, choose};
use crate::family::{Dispersion, Family, is_whole};
use crate::sample::Sample;

/// No measurement comes out the same this many times in the average row.
const MOST_REPEATS: f64 = 50.0;

/// What weights stand for. It changes no coefficient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum WeightKind {
    /// Numbers of observations, or of a proportion's trials. Their sum is n.
    Counts,
    /// Inverse probabilities, as in a survey, whose scale means nothing. n is Kish's (Σ w)²/Σ w², and
    /// inference takes the robust variance.
    Sampling,
}

impl FromStr for WeightKind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("weight_kind", name, &[("counts", Self::Counts), ("sampling", Self::Sampling)])
    }
}

impl WeightKind {
    /// The n of likelihoods, criteria and inference.
    pub(crate) fn observations(self, sample: &Sample) -> f64 {
        match self {
            Self::Counts => sample.total,
            Self::Sampling => {
                sample.mean_of(sample.weight.iter().copied()).recip() / sample.copies as f64
            }
        }
    }

    /// Whether weights are taken as counts, and plainly are not.
    pub(crate) fn is_doubtful(self, data: &Data, family: Family, sample: &Sample) -> bool {
        let dispersion = family.facts().dispersion;
        let is_measured =
            || dispersion == Dispersion::Free && !sample.y.iter().all(|y| is_whole(y.abs()));
        let is_too_heavy =
            sample.total >= MOST_REPEATS * sample.distinct_rows() as f64 && is_measured();
        let has_fractions = !are_whole(data, sample);
        let are_exposures =
            || dispersion == Dispersion::AtLeastOne && family.definition().are_means(sample);
        self == Self::Counts && (is_too_heavy || (has_fractions && !are_exposures()))
    }
}

/// Whether the weights count repeats of whole rows, and are whole numbers.
pub(crate) fn are_whole_counts(
    kind: WeightKind,
    data: &Data,
    family: Family,
    sample: &Sample,
) -> bool {
    kind == WeightKind::Counts && are_whole(data, sample) && !family.definition().are_means(sample)
}

fn are_whole(data: &Data, sample: &Sample) -> bool {
    sample.rows.iter().all(|&row| is_whole(data.given_weight(row)))
}
