//! What the rest of the crate, and the Python package, need to know of a family.
//!
//! No field has a default, so a family that leaves one unstated does not compile.

use crate::error::Rule;
use crate::sample::Sample;

pub(crate) struct Facts {
    /// As callers spell it.
    pub name: &'static str,
    pub outcome: Outcome,
    /// What each outcome must be.
    pub rule: Rule,
    pub parameter: Option<Parameter>,
    pub curvature: Curvature,
    pub dispersion: Dispersion,
    pub robustness: Robustness,
    /// How many parameters every fit estimates besides its coefficients and any thresholds. The criteria count
    /// them.
    pub extra_parameters: usize,
    pub separation: Separation,
    pub held_out_bound: HeldOutBound,
    /// Whether leaving out an unrelated feature keeps the others' coefficients as they are. Odds and
    /// hazard ratios shrink instead.
    pub is_collapsible: bool,
    /// What a summary calls the coefficients.
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    pub coefficients: &'static str,
    /// What it calls the exponential of one, if that means anything.
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    pub ratio: Option<&'static str>,
}

/// A number that picks one distribution of a family, and is the same along a path.
pub(crate) struct Parameter {
    pub name: &'static str,
    pub rule: Rule,
    pub unset: Unset,
}

/// What a parameter is if the caller does not say.
pub(crate) enum Unset {
    Is(f64),
    Estimated(Estimator),
}

/// Takes the rows' η with their offsets, or `None` for a first guess; and the share of the observations that
/// fitting η has used up.
pub(crate) type Estimator = fn(&Sample, Option<&[f64]>, f64) -> f64;

/// What y holds. That decides how it is read, and which measures suit it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// One number in each row.
    Number,
    /// One number, or one for each of several outcomes.
    Numbers,
    /// One of two classes, or the share of the second.
    TwoClasses,
    /// One of several classes, each with a linear predictor of its own.
    Classes,
    /// One of several classes that have an order. Their thresholds take the intercept's place.
    OrderedClasses,
    /// One of two classes, of which each matched set has a given number. There is no intercept.
    CaseOrControl,
    /// A time, and whether it ends in an event. A baseline hazard takes the intercept's place.
    Time,
    /// The same, where it may end in a competing event instead.
    TimeAndCause,
}

/// How h, the rows' curvature that the adaptive penalty follows, depends on η.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Curvature {
    /// It is 1, and the loss is (y − η)²/2.
    Quadratic,
    /// It is 1, though the loss is no quadratic.
    Constant,
    Varying,
}

/// The σ² by which an outcome's variance is a multiple of the model's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dispersion {
    /// It is 1, unless the outcomes [are means](super::Definition::are_means), which may vary more.
    Fixed,
    /// It is 1 by the model, but such outcomes often vary more.
    AtLeastOne,
    /// It is 1 at the model whose residuals gave the family's parameter. A more shrunken one's vary more.
    InParameter,
    /// It may be anything, and is estimated.
    Free,
}

/// When inference takes the robust variance, although the rows are independent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Robustness {
    OnRequest,
    /// The loss weights its rows in a way that the model's variance overlooks.
    ByDefault,
    /// Always, since the loss is for data with outliers. Those must not decide any scale or error either.
    ToOutliers,
}

/// Which outcomes a coefficient that grows without bound can fit ever better.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separation {
    Impossible,
    /// Those of 0.
    AtZero,
    /// Those of 0, and those of 1. Each of several classes is set against the rest.
    AtZeroAndOne,
    /// Ordered classes, each of which lies above the one before.
    InOrder,
    /// Events that have the greatest risk among the rows at risk, or cases among their controls.
    InRiskSets,
}

/// What keeps one wild prediction from deciding a cross-validation. `cv/bounds.rs` has the rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HeldOutBound {
    Unneeded,
    Probability,
    /// For a mean of e^η, whose deviance grows exponentially with η.
    Count,
    /// The same, where it grows exponentially as η falls.
    Amount,
    Hazard,
}

impl Facts {
    pub fn is_timed(&self) -> bool {
        matches!(self.outcome, Outcome::Time | Outcome::TimeAndCause)
    }

    /// Whether the likelihood only compares rows with others of their stratum.
    pub fn compares_rows(&self) -> bool {
        self.is_timed() || self.outcome == Outcome::CaseOrControl
    }

    pub fn has_thresholds(&self) -> bool {
        self.outcome == Outcome::OrderedClasses
    }

    /// Whether a constant in η changes the fit.
    pub fn takes_intercept(&self) -> bool {
        !self.compares_rows() && !self.has_thresholds()
    }
}
