//! The caller's options.

mod settings;

use std::borrow::Cow;
use std::str::FromStr;

use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Error, Result, choose, require};
use crate::family::{Family, Ties};
use crate::penalty::{Penalty, UNBOUNDED};
use crate::weights::WeightKind;
pub(crate) use settings::Settings;

/// How the penalty's range relates to the curvature of the loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Rescale {
    /// The range follows each feature's curvature, so γ means the same in every family.
    Adaptive,
    /// Minimise the loss plus the penalty as written.
    Fixed,
}

impl FromStr for Rescale {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("rescale", name, &[("adaptive", Self::Adaptive), ("fixed", Self::Fixed)])
    }
}

/// How each penalised least-squares problem is solved. The certificate is the same either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Algorithm {
    /// Coordinate descent, with a Newton finish.
    CoordinateDescent,
    /// The local linear approximation (Zou and Li 2008): a series of weighted lassos, by LARS.
    Lla,
}

impl Algorithm {
    pub(crate) const NAMES: [(&str, Self); 2] =
        [("cd", Self::CoordinateDescent), ("lla", Self::Lla)];
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("solver", name, &Self::NAMES)
    }
}

/// Declares each option once: its documentation, setter, type and default.
macro_rules! options {
    ($($(#[$doc:meta])* $name:ident($given:ty): $stored:ty = $default:expr $(, serde $with:literal)?;)*) => {
        /// What to fit. Start from [`Options::default`] and chain the setters;
        /// values are checked when a fit starts.
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
        pub struct Options {
            $($(#[cfg_attr(feature = "serde", serde(with = $with))])? pub(crate) $name: $stored,)*
            /// Whether the family's parameter or h² came from the data, and so is estimated again by a refit.
            pub(crate) has_estimate: bool,
            /// Factors that say which columns make up the kinship, if the penalty's do not: in a refit, or with windows.
            #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
            pub(crate) kinship_factor: Option<Vec<f64>>,
        }

        impl Default for Options {
            fn default() -> Self {
                Self { $($name: $default,)* has_estimate: false, kinship_factor: None }
            }
        }

        impl Options {$(
            $(#[$doc])*
            #[must_use]
            pub fn $name(mut self, $name: $given) -> Self {
                self.$name = $name.into();
                self
            }
        )*}
    };
}

options! {
    /// The distribution of the outcome. Default: gaussian.
    family(Family): Family = Family::DEFAULT;
    /// Default: [`Penalty::MCP`].
    penalty(Penalty): Penalty = Penalty::MCP;
    /// The share of λ, in (0, 1], that goes to the penalty; the rest goes to a ridge term. Default: 1.
    l1_ratio(f64): f64 = 1.0;
    /// Multiplies λ for each feature: 0 keeps it in the model, and infinity keeps it out.
    penalty_factor(Vec<f64>): Option<Vec<f64>> = None, serde "crate::serial";
    /// A label for each column. Those that share one are selected together, and penalised by the size
    /// of their part of η alone, so that recoding a group changes no prediction.
    feature_groups(Vec<usize>): Option<Vec<usize>> = None;
    /// The least and the greatest coefficient of each column, on the scale of X. Zero must lie between
    /// them, and either may be infinite. They are for one outcome, and for columns that are in no group.
    bounds(Vec<(f64, f64)>): Option<Vec<(f64, f64)>> = None, serde "crate::serial";
    /// The λs to solve, in any order, in place of the automatic grid.
    lambdas(Vec<f64>): Option<Vec<f64>> = None;
    /// The length of the automatic grid. Default: 100.
    n_lambdas(usize): Option<usize> = None;
    /// The automatic grid's last λ over its first. Default: 0.001 with more rows than columns, else 0.05.
    lambda_min_ratio(f64): Option<f64> = None;
    /// Ends the path before the first model with more selected columns than this.
    max_features(usize): Option<usize> = None;
    /// What any weights stand for in criteria and inference. Default: counts.
    weight_kind(WeightKind): WeightKind = WeightKind::Counts;
    /// Whether the penalty acts on columns scaled to mean square 1. Default: true.
    standardize(bool): bool = true;
    /// A model with a baseline hazard, thresholds or matched sets has none, and cannot turn this off.
    /// Default: true.
    fit_intercept(bool): bool = true;
    /// Default: adaptive.
    rescale(Rescale): Rescale = Rescale::Adaptive;
    /// Default: coordinate descent.
    solver(Algorithm): Algorithm = Algorithm::CoordinateDescent;
    /// How a survival model treats tied event times. Default: Efron's way.
    ties(Ties): Option<Ties> = None;
    /// Whether to fit a mixed model, whose kinship is Z·Z′/p over the standardised penalised columns. It is for
    /// one gaussian outcome. [`Data::kinship`] takes a matrix instead. Default: false.
    auto_kinship(bool): bool = false;
    /// Whether that kinship leaves out the neighbours of each promising column, which finds more true variants. The
    /// columns must be in the genome's order. It is not for cross-validation. Default: false.
    kinship_windows(bool): bool = false;
    /// h², the share of a mixed model's variance that goes with the kinship. Default: its estimate by REML.
    heritability(f64): Option<f64> = None;
    /// Whether to find λ*, where the path stops being locally convex. Default: true.
    convexity(bool): bool = true;
    /// The largest violation that a returned λ may have. Default: 10⁻⁵.
    tol(f64): f64 = 1e-5;
    /// The most sweeps and Newton steps at one λ. Default: 100,000.
    max_iter(usize): usize = 100_000;
    /// The most threads to use. Default: one for each core that this process may use.
    threads(usize): Option<usize> = None;
}

impl Options {
    /// The same model at just these λs, for a fit that serves another.
    pub(crate) fn at(&self, lambdas: Vec<f64>) -> Self {
        let rest = self.clone().lambdas(lambdas).convexity(false);
        Self { n_lambdas: None, lambda_min_ratio: None, max_features: None, ..rest }
    }

    pub(crate) fn with_estimate(self, parameter: f64) -> Self {
        Self { family: self.family.with_parameter(Some(parameter)), has_estimate: true, ..self }
    }

    /// With the value that a mixed model has used.
    pub(crate) fn with_heritability(self, value: f64) -> Self {
        let has_estimate = self.has_estimate || self.heritability.is_none();
        Self { heritability: Some(value), has_estimate, ..self }
    }

    /// With the family and h² as the caller gave them.
    pub(crate) fn without_estimate(self) -> Self {
        if !self.has_estimate {
            return self;
        }
        Self {
            family: self.family.with_parameter(None),
            heritability: None,
            has_estimate: false,
            ..self
        }
    }

    /// Whether such an estimate is to be that of the model of all the `eligible` features: at λ = 0, if the
    /// `rows` allow it or there is no other λ.
    pub(crate) fn estimates_jointly(&self, eligible: usize, rows: usize) -> bool {
        let lambdas = self.lambdas.as_deref().unwrap_or_default();
        lambdas.contains(&0.0) && (2 * eligible < rows || lambdas.len() == 1)
    }

    pub(crate) fn has_kinship(&self, data: &Data) -> bool {
        self.auto_kinship || data.kinship.is_some()
    }

    /// For a call that has no mixed model.
    pub(crate) fn refuse_kinship(&self, data: &Data, call: &str, instead: &str) -> Result<()> {
        let problem =
            || format!("must be left out for {call}, which needs independent rows. {instead}");
        if self.has_kinship(data) { Err(Error::unsuitable("kinship", problem())) } else { Ok(()) }
    }

    /// Whether a column is among those that make up an automatic kinship.
    pub(crate) fn is_in_kinship(&self, column: usize) -> bool {
        let factors = self.kinship_factor.as_ref().or(self.penalty_factor.as_ref());
        factors.is_none_or(|factors| factors[column] > 0.0 && factors[column].is_finite())
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.bounds.iter().flatten().any(|&bounds| bounds != UNBOUNDED)
    }

    /// For other features, each of which has the values of its counterpart among these options' own.
    pub(crate) fn for_counterparts(&self, counterparts: &[usize]) -> Self {
        fn picked<T: Copy>(values: Option<&Vec<T>>, places: &[usize]) -> Option<Vec<T>> {
            values.map(|values| places.iter().map(|&place| values[place]).collect())
        }
        Self {
            penalty_factor: picked(self.penalty_factor.as_ref(), counterparts),
            feature_groups: picked(self.feature_groups.as_ref(), counterparts),
            bounds: picked(self.bounds.as_ref(), counterparts),
            ..self.clone()
        }
    }

    /// With a value for each feature of an expanded matrix, wherever there was one for each of its columns.
    /// Each curve and each interaction is a group.
    pub(crate) fn for_features(&self, x: &Matrix) -> Result<Cow<'_, Self>> {
        let Some(expansion) = x.expansion().filter(|expansion| expansion.n_added() > 0) else {
            return Ok(Cow::Borrowed(self));
        };
        let (mut options, n_columns) = (self.clone(), x.shape().1 - expansion.n_added());
        let Self { penalty_factor, feature_groups, bounds, .. } = &mut options;
        if let Some(factors) = penalty_factor.as_mut().filter(|given| given.len() == n_columns) {
            *factors = expansion.factors(factors);
        }
        if let Some(bounds) = bounds.as_mut().filter(|given| given.len() == n_columns) {
            *bounds = expansion.spread(bounds, |_| UNBOUNDED);
        }
        if !expansion.terms.is_empty() {
            let expected = "with splines or interactions";
            require(self.standardize, "standardize", false, format_args!("true {expected}"))?;
            let is_descent = self.solver == Algorithm::CoordinateDescent;
            require(is_descent, "solver", "lla", format_args!("\"cd\" {expected}"))?;
            feature_groups.get_or_insert_with(|| (0..n_columns).collect());
        }
        if let Some(labels) = feature_groups.as_mut().filter(|given| given.len() == n_columns) {
            *labels = expansion.groups(labels);
        }
        let is_bounded = |&j: &usize| {
            bounds.as_ref().and_then(|all| all.get(j)).is_some_and(|&pair| pair != UNBOUNDED)
        };
        if let Some(j) = expansion.added().flat_map(|j| expansion.parents(j)).find(is_bounded) {
            let problem = "is bounded, but its curve or interaction could undo that; leave it out \
                of bounds, or of splines and interactions";
            return Err(Error::Unsuitable {
                argument: "X",
                column: Some(j),
                problem: problem.into(),
            });
        }
        Ok(Cow::Owned(options))
    }
}
