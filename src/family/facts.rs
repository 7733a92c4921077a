//! What the rest of the crate, and the Python package, need to know of a family.
//!
//! No field has a default, so a family that leaves one unstated does not compile.

use crate::error::Rule;

pub(crate) struct Facts {
    /// As callers spell it.
    pub name: &'static str,
    pub outcome: Outcome,
    /// What each outcome must be.
    pub rule: Rule,
    pub curvature: Curvature,
    pub dispersion: Dispersion,
    /// How many parameters a fit estimates besides its coefficients. The criteria count them.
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
    /// A time, and whether it ends in an event. A baseline hazard takes the intercept's place.
    Time,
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
    /// It may be anything, and is estimated.
    Free,
}

/// Which outcomes a coefficient that grows without bound can fit ever better.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separation {
    Impossible,
    /// Those of 0.
    AtZero,
    /// Those of 0, and those of 1. Each of several classes is set against the rest.
    AtZeroAndOne,
    /// Events that have the greatest risk among the rows at risk.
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
        self.outcome == Outcome::Time
    }
}
