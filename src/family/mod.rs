//! The families: what a model's linear predictor η means for the outcome.

mod binomial;
mod class_shares;
mod cox;
mod facts;
mod fine_gray;
mod gamma;
mod gaussian;
mod huber;
mod likelihood;
mod matched;
mod multinomial;
mod negative_binomial;
mod ordinal;
mod outputs;
mod per_row;
mod poisson;
mod rowwise;
mod several;
mod stratified;
#[cfg(test)]
mod tests;
mod tweedie;

use std::str::FromStr;

pub(crate) use class_shares::ClassShares;
pub use cox::Ties;
pub(crate) use cox::{Timeline, uncensored};
pub(crate) use facts::{
    Curvature, Dispersion, Estimator, Facts, HeldOutBound, Outcome, Parameter, Robustness,
    Separation, Unset,
};
pub(crate) use likelihood::{Likelihood, RowHessian, RowMap};
use likelihood::{Nuisance, RowsInSets, SecondOrder, range_of};
pub(crate) use multinomial::log_softmax;
pub(crate) use ordinal::Thresholds;
pub(crate) use outputs::Outputs;

use crate::error::{Error, Result, choose, require};
use crate::sample::Sample;

/// A number is whole if it is this near to a whole one, relatively. Single precision is good enough.
const WHOLE: f64 = 1e-6;

/// Makes [`Family`] from a line for each, which pairs its variant and any parameter with its definition.
macro_rules! families {
    ($(
        $(#[$doc:meta])*
        $variant:ident $({ $(#[$about:meta])* $parameter:ident })? = $definition:expr,
    )*) => {
        /// The distribution of the outcome. That of a result has the value of its parameter.
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[non_exhaustive]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub enum Family {$(
            $(#[$doc])*
            $variant $({
                $(#[$about])*
                #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
                $parameter: Option<f64>,
            })?,
        )*}

        impl Family {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant $({ $parameter: None })?),*];

            /// A parameter that is still to be estimated is NaN there, so that nothing can be fitted with it.
            pub(crate) fn definition(self) -> Box<dyn Definition> {
                match self {$(
                    Self::$variant $({ $parameter })? => {
                        $(let $parameter = $parameter.unwrap_or(f64::NAN);)?
                        Box::new($definition)
                    }
                )*}
            }

            /// The value of its parameter, if it has one and that is known.
            pub fn parameter(self) -> Option<f64> {
                match self {
                    $(Self::$variant $({ $parameter })? => None $(.or($parameter))?,)*
                }
            }

            /// One that has no parameter stays as it is.
            pub(crate) fn with_parameter(self, value: Option<f64>) -> Self {
                match self {
                    $(Self::$variant { .. } => Self::$variant $({ $parameter: value })?,)*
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
    /// Log-linear regression for counts whose variance is μ + μ²/θ.
    NegativeBinomial {
        /// Estimated if it is `None`. Infinity is the Poisson model.
        theta
    } = negative_binomial::NegativeBinomial::new(theta),
    /// Log-linear regression for amounts that may be zero, whose variance is in proportion to a power of μ.
    Tweedie {
        /// Between 1 and 2. `None` stands for 1.5.
        power
    } = tweedie::Tweedie::new(power),
    /// Linear regression that resists outliers.
    Huber {
        /// The size beyond which a residual is no longer squared. Estimated if it is `None`.
        delta
    } = huber::Huber { delta },
    /// Proportional odds, for ordered classes numbered from 0. It has
    /// [`thresholds`](crate::Model::thresholds) in place of an intercept.
    Ordinal = ordinal::Ordinal,
    /// Cases and controls in matched sets, which are the [`strata`](crate::Data::strata).
    /// [`Self::Binomial`] with strata is fitted as this.
    ConditionalLogistic = matched::Matched,
    /// Fine and Gray's model for one cause among [competing](crate::Data::competing) risks.
    FineGray = fine_gray::FineGray,
}

/// A parameter that is NaN is refused before any use.
impl Eq for Family {}

impl Family {
    /// That of a fit whose caller names none.
    pub(crate) const DEFAULT: Self = Self::Gaussian;

    pub(crate) fn facts(self) -> &'static Facts {
        self.definition().facts()
    }

    /// What it becomes if its rows are in strata.
    pub(crate) fn with_strata(self) -> Self {
        if self == Self::Binomial { Self::ConditionalLogistic } else { self }
    }

    /// With the default value of its parameter, if that has one; unless the caller's is invalid.
    pub(crate) fn checked(self) -> Result<Self> {
        match (&self.facts().parameter, self.parameter()) {
            (Some(Parameter { name, rule: (is_valid, expected), .. }), Some(value)) => {
                require(is_valid(value), name, value, expected).map(|()| self)
            }
            (Some(Parameter { unset: Unset::Is(value), .. }), None) => {
                Ok(self.with_parameter(Some(*value)))
            }
            _ => Ok(self),
        }
    }

    /// How to estimate its parameter, if that is still to be done.
    pub(crate) fn estimator(self) -> Option<Estimator> {
        match (&self.facts().parameter.as_ref()?.unset, self.parameter()) {
            (Unset::Estimated(estimator), None) => Some(*estimator),
            _ => None,
        }
    }

    /// Whether these outcomes may vary more than a model with no dispersion of its own says.
    pub(crate) fn may_be_overdispersed(self, sample: &Sample) -> bool {
        match self.facts().dispersion {
            Dispersion::Fixed => self.definition().are_means(sample),
            Dispersion::AtLeastOne => true,
            Dispersion::InParameter | Dispersion::Free => false,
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
    fn deficiency(&self, sample: &Sample) -> Option<String>;
    /// Refuses rows whose likelihood cannot be taken, whether to fit them or to score them.
    fn require_tractable(&self, _: &Sample) -> Result<()> {
        Ok(())
    }
    /// If η is in the unit of y: a size that matters on that scale. Otherwise that size is about 1.
    fn eta_unit(&self) -> Option<f64> {
        None
    }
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
