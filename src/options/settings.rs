//! Options, checked against the data that they are for.

use super::{Algorithm, Options};
use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Error, NON_NEGATIVE, Result, require, require_all};
use crate::family::{Curvature, Likelihood, Outcome, Outputs, Ties};
use crate::groups::Groups;
use crate::penalty::{Shape, UNBOUNDED};
use crate::sample::Sample;

/// The most values that a grid may have.
const MOST_LAMBDAS: usize = 100_000;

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
