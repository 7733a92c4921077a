//! The caller's options, and the checked settings made from them.

use std::borrow::Cow;
use std::str::FromStr;

use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Error, NON_NEGATIVE, Result, choose, require, require_all};
use crate::family::{Curvature, Family, Likelihood, Outcome, Outputs, Ties};
use crate::groups::Groups;
use crate::penalty::{Penalty, Shape, UNBOUNDED};
use crate::sample::Sample;
use crate::weights::WeightKind;

/// The most values that a grid may have.
const MOST_LAMBDAS: usize = 100_000;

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

/// Options that are known to be valid for some data.
pub(crate) struct Settings {
    options: Options,
    pub shape: Shape,
    pub groups: Groups,
    pub outputs: Outputs,
    /// As [`Definition::eta_unit`](crate::family::Definition::eta_unit).
    pub eta_unit: Option<f64>,
    /// Whether `max_features` counts groups, as it does for resamples.
    counts_groups: bool,
    /// Whether the main path ends once it has shown where λ* is.
    pub ends_at_lambda_star: bool,
}

impl std::ops::Deref for Settings {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.options
    }
}

impl Settings {
    pub fn new(options: &Options, data: &Data) -> Result<Self> {
        let family = data.family(options.family).checked()?;
        let options = &options.for_features(&data.x)?.into_owned().family(family);
        let (shape, (rows, columns)) = (options.penalty.shape()?, data.x.shape());
        let Options { l1_ratio, tol, max_iter, .. } = *options;
        require(l1_ratio > 0.0 && l1_ratio <= 1.0, "l1_ratio", l1_ratio, "above 0 and at most 1")?;
        // Below this, the first coefficients to enter are too small to square.
        require(l1_ratio >= 1e-100, "l1_ratio", l1_ratio, "at least 1e-100")?;
        require((1e-14..1.0).contains(&tol), "tol", tol, "at least 1e-14 and below 1")?;
        require(max_iter > 0, "max_iter", max_iter, "at least 1")?;
        require(options.threads != Some(0), "threads", 0, "at least 1")?;
        let facts = family.facts();
        let expected = format_args!(
            "true for the {} family, which has no intercept but centres its columns",
            facts.name
        );
        require(
            options.fit_intercept || facts.takes_intercept(),
            "fit_intercept",
            false,
            expected,
        )?;
        if options.ties.is_some() && !facts.is_timed() {
            return Err(Error::unsuitable("ties", "is for the cox and fine_gray families alone"));
        }
        check_grid(options)?;
        if let Some(factors) = &options.penalty_factor {
            let (argument, length) = ("penalty_factor", factors.len());
            if length != columns {
                return Err(Error::Length { argument, length, rows, columns });
            }
            require_all(factors, (|factor| factor >= 0.0, "at least 0"), argument, "column")?;
            let free = factors.iter().filter(|&&factor| factor == 0.0).count();
            let most = options.max_features.unwrap_or(free);
            let expected = format_args!("at least the number of unpenalised features, {free}");
            require(most >= free, "max_features", most, expected)?;
        }
        let groups = Groups::new(
            options.feature_groups.as_deref(),
            options.penalty_factor.as_deref(),
            (rows, columns),
        )?;
        if !groups.is_empty() {
            let expected = "true unless feature_groups is None";
            require(options.standardize, "standardize", false, expected)?;
            let is_descent = options.solver == Algorithm::CoordinateDescent;
            require(is_descent, "solver", "lla", "\"cd\" unless feature_groups is None")?;
        }
        let outputs = data.outputs(options.family);
        check_kinship(options, data, outputs)?;
        if outputs.count > 1 {
            let is_descent = options.solver == Algorithm::CoordinateDescent;
            require(is_descent, "solver", "lla", format_args!("\"cd\" for {outputs}"))?;
        }
        if let Some(bounds) = &options.bounds {
            check_bounds(bounds, options, &groups, outputs, (rows, columns))?;
        }
        Ok(Self {
            options: options.clone(),
            shape,
            groups,
            outputs,
            eta_unit: family.definition().eta_unit(),
            counts_groups: false,
            ends_at_lambda_star: false,
        })
    }

    pub fn ending_at_lambda_star(self, ends_at_lambda_star: bool) -> Self {
        Self { ends_at_lambda_star, ..self }
    }

    /// Ends paths before the first model with more groups than this. A column that is alone is one.
    pub fn with_most_groups(self, most: usize) -> Self {
        Self { options: self.options.max_features(most), counts_groups: true, ..self }
    }

    /// Whether a model with these columns ends the path.
    pub fn is_too_large(&self, columns: &[usize]) -> bool {
        let size = if self.counts_groups {
            self.groups.count(columns.iter().copied())
        } else {
            columns.len()
        };
        self.max_features.is_some_and(|most| size > most)
    }

    /// A bound on the columns of any model that does not.
    pub fn most_columns(&self) -> Option<usize> {
        let each = if self.counts_groups { self.groups.most_members() } else { 1 };
        self.max_features.map(|most| most.saturating_mul(each))
    }

    pub fn factor(&self, column: usize) -> f64 {
        self.penalty_factor.as_ref().map_or(1.0, |factors| factors[column])
    }

    pub fn has_unpenalised(&self) -> bool {
        self.penalty_factor.as_ref().is_some_and(|factors| factors.contains(&0.0))
    }

    pub fn bounds_of(&self, column: usize) -> (f64, f64) {
        self.bounds.as_ref().map_or(UNBOUNDED, |bounds| bounds[column])
    }

    /// Refuses outcomes that cannot be fitted. The message goes on from `argument` with `subject`.
    pub fn require_fittable(
        &self,
        sample: &Sample,
        argument: &'static str,
        subject: &str,
    ) -> Result<()> {
        if let Some(output) = self.outputs.absent_class(&sample.y) {
            let after = ", and the multinomial family needs every class".into();
            let around = [format!("{subject}has no row of class"), after];
            return Err(Error::Output { argument, output, row: None, around });
        }
        let lack = self.family.definition().deficiency(sample);
        lack.map_or(Ok(()), |lack| Err(Error::unsuitable(argument, format!("{subject}{lack}"))))
    }

    pub fn likelihood(&self, sample: &Sample) -> Box<dyn Likelihood> {
        let ties = self.ties.unwrap_or(Ties::Efron);
        self.family.definition().likelihood(sample, self.fit_intercept, ties)
    }

    pub fn has_intercept(&self) -> bool {
        self.fit_intercept && self.family.facts().takes_intercept()
    }

    /// The columns that are scaled and solved for: those of X, centred within any matched sets of the sample.
    pub fn design<'a>(&self, x: &Matrix<'a>, sample: &Sample) -> Result<Matrix<'a>> {
        match self.family.facts().outcome {
            Outcome::CaseOrControl => x.within_sets(sample),
            _ => Ok(x.same()),
        }
    }
}

fn check_bounds(
    bounds: &[(f64, f64)],
    options: &Options,
    groups: &Groups,
    outputs: Outputs,
    (rows, columns): (usize, usize),
) -> Result<()> {
    let (argument, length) = ("bounds", bounds.len());
    if outputs.count > 1 {
        let problem = format!("are for one outcome, and must be left out for {outputs}");
        return Err(Error::unsuitable(argument, problem));
    } else if length != columns {
        return Err(Error::Length { argument, length, rows, columns });
    }
    let is_descent = options.solver == Algorithm::CoordinateDescent;
    require(is_descent, "solver", "lla", "\"cd\" unless bounds is None")?;
    let refuse = |j: usize, cause: &str| {
        let problem = format!("has {:?}, {cause}", bounds[j]);
        Err(Error::Unsuitable { argument, column: Some(j), problem })
    };
    if let Some(j) = bounds.iter().position(|&(lower, upper)| !(lower..=upper).contains(&0.0)) {
        return refuse(j, "which excludes zero, where a path starts; it needs lower <= 0 <= upper");
    }
    match groups.members.iter().flatten().find(|&&j| bounds[j] != UNBOUNDED) {
        Some(&j) => {
            refuse(j, "but is in a group; leave it unbounded, or set feature_groups to None")
        }
        None => Ok(()),
    }
}

fn check_kinship(options: &Options, data: &Data, outputs: Outputs) -> Result<()> {
    if let Some(value) = options.heritability {
        require((0.0..1.0).contains(&value), "heritability", value, "at least 0 and below 1")?;
    }
    require(
        options.auto_kinship || !options.kinship_windows,
        "kinship_windows",
        true,
        "false without auto_kinship",
    )?;
    let (facts, n) = (options.family.facts(), data.y.len());
    let problem = match data.kinship.map(|kinship| kinship.dim()) {
        None if !options.auto_kinship && options.heritability.is_some() => {
            "is needed, because the model has a heritability".into()
        }
        None if !options.auto_kinship => return Ok(()),
        _ if facts.curvature != Curvature::Quadratic => format!(
            "is for the gaussian family alone, and not for {}. A trait of 0 and 1 may be fitted as \
             gaussian",
            facts.name
        ),
        _ if outputs.count > 1 => format!("is for one outcome, and must be left out for {outputs}"),
        _ if data.has_weights() => "cannot be combined with sample_weight".into(),
        _ if data.copies > 1 => "cannot be combined with Imputed copies".into(),
        Some(_) if options.auto_kinship => "must be left out, because it is taken from X".into(),
        Some(shape) if shape != (n, n) => {
            format!("has the shape {shape:?}, but X has {n} rows, so it is of other samples")
        }
        _ => return Ok(()),
    };
    Err(Error::unsuitable("kinship", problem))
}

fn check_grid(options: &Options) -> Result<()> {
    let sizes = format!("from 1 to {MOST_LAMBDAS}");
    if let Some(count) = options.n_lambdas {
        require((1..=MOST_LAMBDAS).contains(&count), "n_lambdas", count, &sizes)?;
        require(options.lambdas.is_none(), "n_lambdas", count, "left out when lambdas is given")?;
    }
    if let Some(ratio) = options.lambda_min_ratio {
        require(ratio > 0.0 && ratio < 1.0, "lambda_min_ratio", ratio, "above 0 and below 1")?;
        require(
            options.lambdas.is_none(),
            "lambda_min_ratio",
            ratio,
            "left out when lambdas is given",
        )?;
    }
    if let Some(lambdas) = &options.lambdas {
        let count = lambdas.len();
        require((1..=MOST_LAMBDAS).contains(&count), "the number of lambdas", count, &sizes)?;
        require_all(lambdas, NON_NEGATIVE, "lambdas", "position")?;
    }
    Ok(())
}
