//! From Python's values to the crate's.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::matrices::Features;
use super::released::{Report, released};
use crate::family::Timeline;
use crate::fit::{Fitted, Origin, Predictor};
use crate::{CvOptions, Data, Error, Folds, Model, Options, Penalty, Result};

#[derive(FromPyObject)]
pub(super) struct DataArguments<'py> {
    x: Features<'py>,
    y: PyReadonlyArray1<'py, f64>,
    sample_weight: Option<PyReadonlyArray1<'py, f64>>,
    offset: Option<PyReadonlyArray1<'py, f64>>,
    stop: Option<PyReadonlyArray1<'py, f64>>,
    start: Option<PyReadonlyArray1<'py, f64>>,
    strata: Option<PyReadonlyArray1<'py, usize>>,
}

impl DataArguments<'_> {
    pub fn view(&self) -> PyResult<Data<'_>> {
        let mut data = match &self.stop {
            Some(stop) => Data::survival(self.x.view()?, stop.as_array(), self.y.as_array()),
            None => Data::new(self.x.view()?, self.y.as_array()),
        };
        if let Some(start) = &self.start {
            data = data.start(start.as_array());
        }
        if let Some(strata) = &self.strata {
            data = data.strata(strata.as_slice()?);
        }
        if let Some(weight) = &self.sample_weight {
            data = data.sample_weight(weight.as_array());
        }
        if let Some(offset) = &self.offset {
            data = data.offset(offset.as_array());
        }
        Ok(data)
    }
}

#[derive(FromPyObject)]
pub(super) struct FitArguments<'py> {
    family: String,
    penalty: String,
    gamma: Option<f64>,
    l1_ratio: f64,
    penalty_factor: Option<PyReadonlyArray1<'py, f64>>,
    feature_groups: Option<PyReadonlyArray1<'py, usize>>,
    lambdas: Option<PyReadonlyArray1<'py, f64>>,
    n_lambdas: Option<usize>,
    lambda_min_ratio: Option<f64>,
    max_features: Option<usize>,
    standardize: bool,
    fit_intercept: bool,
    rescale: String,
    solver: String,
    ties: Option<String>,
    convexity: bool,
    tol: f64,
    max_iter: usize,
    threads: Option<usize>,
}

impl FitArguments<'_> {
    pub fn into_options(self) -> Result<Options> {
        Ok(Options {
            family: self.family.parse()?,
            penalty: penalty(&self.penalty, self.gamma)?,
            l1_ratio: self.l1_ratio,
            penalty_factor: self.penalty_factor.map(|values| values.as_array().to_vec()),
            feature_groups: self.feature_groups.map(|labels| labels.as_array().to_vec()),
            lambdas: self.lambdas.map(|values| values.as_array().to_vec()),
            n_lambdas: self.n_lambdas,
            lambda_min_ratio: self.lambda_min_ratio,
            max_features: self.max_features,
            standardize: self.standardize,
            fit_intercept: self.fit_intercept,
            rescale: self.rescale.parse()?,
            solver: self.solver.parse()?,
            ties: self.ties.as_deref().map(str::parse).transpose()?,
            convexity: self.convexity,
            tol: self.tol,
            max_iter: self.max_iter,
            threads: self.threads,
        })
    }
}

pub(super) fn penalty(name: &str, gamma: Option<f64>) -> Result<Penalty> {
    let penalty: Penalty = name.parse()?;
    let Some(gamma) = gamma else { return Ok(penalty) };
    let refuse =
        || Error::option("gamma", gamma, format_args!("left out for the {}", penalty.name()));
    penalty.with_gamma(gamma).ok_or_else(refuse)
}

/// Linear models that share their nonzero columns.
#[derive(FromPyObject)]
pub(super) struct Models<'py> {
    n_features: usize,
    support: Vec<usize>,
    coef: PyReadonlyArray2<'py, f64>,
    constants: Vec<f64>,
    needs_offset: bool,
    lambdas: Vec<f64>,
}

impl Models<'_> {
    pub fn view(&self) -> Predictor<'_> {
        let Self { n_features, support, coef, constants, needs_offset, .. } = self;
        let (n_features, needs_offset) = (*n_features, *needs_offset);
        Predictor { n_features, support, coef: coef.as_array(), constants, needs_offset }
    }
}

/// A fit and its data, as a diagnostic takes them.
#[derive(FromPyObject)]
pub(super) struct FitWithData<'py> {
    models: Models<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
}

impl FitWithData<'_> {
    pub fn run<R: Send>(
        self,
        py: Python,
        report: Report,
        work: impl FnOnce(Fitted, &Data) -> Result<R> + Send,
    ) -> PyResult<R> {
        let (data, options) = (self.data.view()?, self.options.into_options()?);
        let fitted =
            Fitted { options: &options, lambdas: &self.models.lambdas, models: self.models.view() };
        released(py, report, || work(fitted, &data))
    }
}

/// A Cox model's baseline hazard.
#[derive(FromPyObject)]
pub(super) struct Baseline<'py> {
    strata: PyReadonlyArray1<'py, usize>,
    times: PyReadonlyArray1<'py, f64>,
    end: f64,
    log_steps: PyReadonlyArray1<'py, f64>,
    n_strata: Option<usize>,
}

impl Models<'_> {
    /// The first of them.
    pub fn to_model(&self, options: Options, baseline: Option<Baseline>) -> Model {
        let log_steps =
            baseline.as_ref().map(|b| b.log_steps.as_array().to_vec()).unwrap_or_default();
        let origin = Origin {
            has_offset: self.needs_offset,
            strata: baseline.as_ref().and_then(|b| Some((0..b.n_strata?).collect())),
            timeline: baseline.map(|Baseline { strata, times, end, .. }| {
                let moments: Vec<_> = strata
                    .as_array()
                    .iter()
                    .copied()
                    .zip(times.as_array().iter().copied())
                    .collect();
                Timeline { has_own_steps: log_steps.len() > moments.len(), moments, end }
            }),
            options,
        };
        Model {
            family: origin.options.family,
            n_features: self.n_features,
            lambda: self.lambdas[0],
            intercept: self.constants[0],
            support: self.support.clone(),
            support_coef: self.coef.as_array().row(0).to_vec(),
            locally_convex: None,
            separating: Vec::new(),
            constant: self.constants[0],
            log_steps,
            origin: origin.into(),
        }
    }
}

#[derive(FromPyObject)]
enum FoldsArgument {
    Count(usize),
    Assigned(Vec<usize>),
    Splits(Vec<(Vec<usize>, Vec<usize>)>),
}

#[derive(FromPyObject)]
pub(super) struct CvArguments {
    folds: FoldsArgument,
    groups: Option<Vec<usize>>,
    seed: u64,
    measure: String,
    patience: Option<usize>,
}

impl CvArguments {
    pub fn into_options(self) -> Result<CvOptions> {
        let folds = match self.folds {
            FoldsArgument::Count(count) => Folds::Count(count),
            FoldsArgument::Assigned(numbers) => Folds::Assigned(numbers),
            FoldsArgument::Splits(pairs) => Folds::Splits(pairs),
        };
        let mut options =
            CvOptions::default().folds(folds).seed(self.seed).measure(self.measure.parse()?);
        if let Some(patience) = self.patience {
            options = options.patience(patience);
        }
        Ok(match self.groups {
            Some(groups) => options.groups(groups),
            None => options,
        })
    }
}
