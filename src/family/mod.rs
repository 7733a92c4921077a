//! The families: what a model's linear predictor η means for the outcome.

mod binomial;
mod class_shares;
mod cox;
mod facts;
mod gamma;
mod gaussian;
mod likelihood;
mod multinomial;
mod outputs;
mod per_row;
mod poisson;
mod rowwise;
mod several;
mod stratified;

use std::str::FromStr;

pub(crate) use class_shares::ClassShares;
pub use cox::Ties;
pub(crate) use cox::Timeline;
pub(crate) use facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Separation};
use likelihood::{BaselineHazard, RowsInSets, SecondOrder, range_of};
pub(crate) use likelihood::{Likelihood, RowHessian, RowMap};
pub(crate) use multinomial::log_softmax;
pub(crate) use outputs::Outputs;

use crate::error::{Error, Result, choose};
use crate::sample::Sample;

/// A number is whole if it is this near to a whole one, relatively. Single precision is good enough.
const WHOLE: f64 = 1e-6;

/// Makes [`Family`] from a line for each, which pairs its variant with its definition.
macro_rules! families {
    ($($(#[$doc:meta])* $variant:ident = $definition:expr,)*) => {
        /// The distribution of the outcome.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub enum Family {
            $($(#[$doc])* $variant,)*
        }

        impl Family {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            /// It is borrowed from the value, so that a variant may carry parameters.
            pub(crate) fn definition(&self) -> &dyn Definition {
                match self {
                    $(Self::$variant => &$definition,)*
                }
            }
        }
    };
}

families! {
    /// Linear regression, for one outcome or for [several](crate::Data::several).
    Gaussian = gaussian::Gaussian,
    /// Logistic regression, for 0/1 outcomes, or proportions with trial counts as weights.
    Binomial = binomial::Binomial,
    /// Log-linear regression for counts, with the log of any exposure as the offset.
    Poisson = poisson::Poisson,
    /// Proportional hazards, for [`Data::survival`](crate::Data::survival).
    Cox = cox::Cox,
    /// Logistic regression for classes numbered from 0. A feature is selected for all of them or for
    /// none, and its coefficients sum to zero.
    Multinomial = multinomial::Multinomial,
    /// Log-linear regression for positive amounts, whose spread is in proportion to their mean.
    Gamma = gamma::Gamma,
}

impl Family {
    /// That of a fit whose caller names none.
    pub(crate) const DEFAULT: Self = Self::Gaussian;

    pub(crate) fn facts(self) -> &'static Facts {
        self.definition().facts()
    }

    /// Whether these outcomes may vary more than a model with no dispersion of its own says.
    pub(crate) fn may_be_overdispersed(self, sample: &Sample) -> bool {
        match self.facts().dispersion {
            Dispersion::Fixed => self.definition().are_means(sample),
            Dispersion::AtLeastOne => true,
            Dispersion::Free => false,
        }
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names = Vec::from_iter(Self::ALL.iter().map(|&family| (family.facts().name, family)));
        choose("family", name, &names)
    }
}

/// What a family is, apart from any sample. One whose rows are independent has this from
/// [`rowwise::Distribution`].
pub(crate) trait Definition: Sync {
    fn facts(&self) -> &'static Facts;
    /// Says what these outcomes lack as a whole, if they cannot be fitted.
    fn deficiency(&self, y: &[f64]) -> Option<String>;
    /// Which stratum of random folds an outcome is in.
    fn stratum(&self, y: f64) -> usize;
    /// Whether each outcome is a mean over its weight, and so is one observation and not several: a
    /// proportion of so many trials, or a rate over so much exposure.
    fn are_means(&self, sample: &Sample) -> bool;
    fn likelihood(&self, sample: &Sample, intercept: bool, ties: Ties) -> Box<dyn Likelihood>;
    /// From one row's η for each output to its expectation; for times to events, the relative hazard.
    fn to_means(&self, link: &mut [f64]);
    /// The deviance of each of some rows, which have `outputs` values each. `y` has their outcomes, or the
    /// indicators of their classes. For times to events, η is the log of the expected number. `link` may have
    /// those of several models, one after another.
    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64>;
}

/// Whether a number that is not negative is a count.
pub(crate) fn is_whole(x: f64) -> bool {
    (x - x.round()).abs() <= (WHOLE * x).min(WHOLE.sqrt())
}
