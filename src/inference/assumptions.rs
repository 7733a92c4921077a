//! What a caller may say about the errors, and what a result says that it took them to be.

use std::str::FromStr;

use crate::error::{Error, Result, choose};

/// Where the variance of a score comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Variance {
    /// From the family and its dispersion, with independent rows.
    Model,
    /// From the residuals themselves: the sandwich, with scores summed within any groups of rows.
    Robust,
}

impl FromStr for Variance {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("variance", name, &[("model", Self::Model), ("robust", Self::Robust)])
    }
}

/// How the errors vary. Start from [`InferenceOptions::default`] and chain the setters.
#[derive(Clone, Debug, Default)]
pub struct InferenceOptions {
    pub(crate) variance: Option<Variance>,
    pub(crate) dispersion: Option<f64>,
    pub(crate) groups: Option<Vec<usize>>,
}

impl InferenceOptions {
    /// Default: robust with `groups` or [sampling weights](crate::WeightKind::Sampling), and for Fine-Gray;
    /// otherwise the model's. Huber's is always robust.
    #[must_use]
    pub fn variance(self, variance: Variance) -> Self {
        Self { variance: Some(variance), ..self }
    }

    /// σ², for the model's variance. By default it is estimated for gaussian, gamma and Tweedie; for counts and
    /// proportions too, by Pearson's χ² and as at least 1; and is otherwise 1.
    #[must_use]
    pub fn dispersion(self, dispersion: f64) -> Self {
        Self { dispersion: Some(dispersion), ..self }
    }

    /// A number for each row. Rows with the same number may be related, as one patient's visits are.
    #[must_use]
    pub fn groups(self, groups: Vec<usize>) -> Self {
        Self { groups: Some(groups), ..self }
    }
}

/// What a stated error rate rests on.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Assumptions {
    /// The variance that was taken.
    pub variance: Variance,
    /// The number of groups of rows, if there were any.
    pub n_groups: Option<usize>,
    /// The n that the weights stand for.
    pub n_observations: f64,
    /// Why the rate may not hold on these data.
    pub cautions: Vec<Caution>,
}

/// A reason to doubt a stated error rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Caution {
    /// The model was cross-validated with groups of rows, but none were given now.
    IgnoresGroups,
    /// The weights were taken as counts, and plainly are not. See [`WeightKind`](crate::WeightKind).
    DoubtfulWeights,
    /// The residuals vary with a leading feature, or with the mean, more than the model's variance allows.
    UnequalVariances,
    /// With counts and many columns, the true features that a model misses spread the residuals
    /// unequally, which one dispersion does not allow for.
    WideCounts,
    /// No rows were left to estimate the dispersion, so it was taken as 1.
    UnknownDispersion,
    /// There are too few groups, or rows, for a robust variance to be accurate.
    FewGroups,
    /// A selected feature rests on too few groups or rows for a robust variance, as a rare level does.
    RareFeature,
    /// A selected group's columns are dependent, so its intervals are for the shortest coefficients.
    DependentGroup,
    /// The columns are many or correlated, so intervals by projection are too short for true features.
    ShortProjection,
    /// With 0/1 outcomes or survival times and many columns, any true feature that the model misses
    /// draws the others' estimates towards zero.
    Attenuation,
    /// The model has a level for each group of rows. Those levels have no robust variance.
    ClusterLevels,
    /// The model is so shrunken that intervals by projection do not undo all of that.
    Shrunken,
}
