//! From Python's values to the crate's.

use ndarray::{ArrayView2, Axis};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::matrices::Features;
use super::released::{Report, released};
use crate::family::{Outputs, Timeline};
use crate::fit::{Fitted, Origin, Predictor, Unpenalised};
use crate::kinship::RandomEffects;
use crate::{CvOptions, Data, Error, Family, Folds, Model, Options, Penalty, Result};

/// Values for each row: one, or one for each output.
#[derive(FromPyObject)]
pub(super) enum Table<'py> {
    One(PyReadonlyArray1<'py, f64>),
    Several(PyReadonlyArray2<'py, f64>),
}

impl Table<'_> {
    pub fn view(&self) -> ArrayView2<'_, f64> {
        match self {
            Self::One(values) => values.as_array().insert_axis(Axis(1)),
            Self::Several(values) => values.as_array(),
        }
    }
}

#[derive(FromPyObject)]
pub(super) struct DataArguments<'py> {
    x: Features<'py>,
    y: Table<'py>,
    sample_weight: Option<PyReadonlyArray1<'py, f64>>,
    offset: Option<Table<'py>>,
    stop: Option<PyReadonlyArray1<'py, f64>>,
    start: Option<PyReadonlyArray1<'py, f64>>,
    competing: Option<PyReadonlyArray1<'py, bool>>,
    strata: Option<PyReadonlyArray1<'py, usize>>,
    kinship: Option<PyReadonlyArray2<'py, f64>>,
    is_dropped: Option<PyReadonlyArray1<'py, bool>>,
    copies: usize,
}

impl DataArguments<'_> {
    pub fn view(&self) -> PyResult<Data<'_>> {
        let (x, y) = (self.x.view()?, self.y.view());
        let mut data = match (&self.stop, y.into_axis_iter(Axis(1)).next()) {
            (Some(stop), Some(event)) => Data::survival(x, stop.as_array(), event),
            _ => Data::several(x, y),
        };
        if let Some(start) = &self.start {
            data = data.start(start.as_array());
        }
        if let Some(competing) = &self.competing {
            data = data.competing(competing.as_slice()?);
        }
        if let Some(strata) = &self.strata {
            data = data.strata(strata.as_slice()?);
        }
        if let Some(weight) = &self.sample_weight {
            data = data.sample_weight(weight.as_array());
        }
        if let Some(offset) = &self.offset {
            data = data.offsets(offset.view());
        }
        if let Some(kinship) = &self.kinship {
            data = data.kinship(kinship.as_array());
        }
        data = data.imputed(self.copies);
        if let Some(is_dropped) = &self.is_dropped {
            data = data.dropping(is_dropped.as_array().to_vec());
        }
        Ok(data)
    }
}

#[derive(FromPyObject)]
pub(super) struct FitArguments<'py> {
    family: String,
    family_parameter: Option<f64>,
    has_estimate: bool,
    penalty: String,
    gamma: Option<f64>,
    l1_ratio: f64,
    penalty_factor: Option<PyReadonlyArray1<'py, f64>>,
    feature_groups: Option<PyReadonlyArray1<'py, usize>>,
    bounds: Option<PyReadonlyArray2<'py, f64>>,
    lambdas: Option<PyReadonlyArray1<'py, f64>>,
    n_lambdas: Option<usize>,
    lambda_min_ratio: Option<f64>,
    max_features: Option<usize>,
    weight_kind: String,
    standardize: bool,
    fit_intercept: bool,
    rescale: String,
    solver: String,
    ties: Option<String>,
    auto_kinship: bool,
    kinship_windows: bool,
    heritability: Option<f64>,
    kinship_factor: Option<PyReadonlyArray1<'py, f64>>,
    convexity: bool,
    tol: f64,
    max_iter: usize,
    threads: Option<usize>,
}

impl FitArguments<'_> {
    pub fn into_options(self) -> Result<Options> {
        Ok(Options {
            family: self
                .family
                .parse::<Family>()?
                .with_parameter(self.family_parameter)
                .checked()?,
            has_estimate: self.has_estimate,
            penalty: penalty(&self.penalty, self.gamma)?,
            l1_ratio: self.l1_ratio,
            penalty_factor: self.penalty_factor.map(|values| values.as_array().to_vec()),
            feature_groups: self.feature_groups.map(|labels| labels.as_array().to_vec()),
            bounds: self.bounds.map(|bounds| pairs(bounds.as_array().iter().copied().collect())),
            lambdas: self.lambdas.map(|values| values.as_array().to_vec()),
            n_lambdas: self.n_lambdas,
            lambda_min_ratio: self.lambda_min_ratio,
            max_features: self.max_features,
            weight_kind: self.weight_kind.parse()?,
            standardize: self.standardize,
            fit_intercept: self.fit_intercept,
            rescale: self.rescale.parse()?,
            solver: self.solver.parse()?,
            ties: self.ties.as_deref().map(str::parse).transpose()?,
            auto_kinship: self.auto_kinship,
            kinship_windows: self.kinship_windows,
            heritability: self.heritability,
            kinship_factor: self.kinship_factor.map(|values| values.as_array().to_vec()),
            convexity: self.convexity,
            tol: self.tol,
            max_iter: self.max_iter,
            threads: self.threads,
        })
    }
}

fn pairs(values: Vec<f64>) -> Vec<(f64, f64)> {
    values.as_chunks().0.iter().map(|&pair| pair.into()).collect()
}

pub(super) fn penalty(name: &str, gamma: Option<f64>) -> Result<Penalty> {
    let penalty: Penalty = name.parse()?;
    let Some(gamma) = gamma else { return Ok(penalty) };
    let expected = match penalty {
        Penalty::Auto => "left out for penalty \"auto\", which chooses it".into(),
        _ => format!("left out for the {}", penalty.name()),
    };
    penalty.with_gamma(gamma).ok_or_else(|| Error::option("gamma", gamma, expected))
}

/// Linear models that share their nonzero columns.
#[derive(FromPyObject)]
pub(super) struct Models<'py> {
    n_features: usize,
    support: Vec<usize>,
    coef: PyReadonlyArray2<'py, f64>,
    constants: Vec<f64>,
    needs_offset: bool,
    has_classes: bool,
    pub lambdas: Vec<f64>,
    /// For ordered classes, those of each model.
    pub thresholds: Vec<Vec<f64>>,
    /// As in [`RandomEffects`]; empty unless they are to predict.
    #[pyo3(from_py_with = rows)]
    random_weights: Vec<Vec<f64>>,
    are_of_columns: bool,
}

fn rows(table: &Bound<PyAny>) -> PyResult<Vec<Vec<f64>>> {
    let Some(table) = table.extract::<Option<PyReadonlyArray2<f64>>>()? else {
        return Ok(Vec::new());
    };
    Ok(table.as_array().rows().into_iter().map(|row| row.to_vec()).collect())
}

impl Models<'_> {
    pub fn view(&self) -> Predictor<'_> {
        let Self { n_features, support, coef, constants, needs_offset, .. } = self;
        let (n_features, needs_offset) = (*n_features, *needs_offset);
        let outputs = Outputs {
            count: constants.len() / self.lambdas.len().max(1),
            are_classes: self.has_classes,
        };
        let random = RandomEffects {
            weights: &self.random_weights,
            are_of_columns: self.are_of_columns,
            kinship: None,
        };
        Predictor {
            n_features,
            support,
            outputs,
            coef: coef.as_array(),
            constants,
            needs_offset,
            random,
        }
    }
}

/// A fit and its data, as a diagnostic takes them.
#[derive(FromPyObject)]
pub(super) struct FitWithData<'py> {
    models: Models<'py>,
    data: DataArguments<'py>,
    options: FitArguments<'py>,
    has_groups: bool,
    separating: Vec<usize>,
}

impl FitWithData<'_> {
    pub fn run<R: Send>(
        self,
        py: Python,
        report: Report,
        work: impl FnOnce(Fitted, &Data) -> Result<R> + Send,
    ) -> PyResult<R> {
        let (data, options) = (self.data.view()?, self.options.into_options()?);
        let fitted = Fitted {
            options: &options,
            lambdas: &self.models.lambdas,
            models: self.models.view(),
            has_groups: self.has_groups,
            n_thresholds: self.models.thresholds.first().map_or(0, Vec::len),
            separating: &self.separating,
        };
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

#[derive(FromPyObject)]
pub(super) struct UnpenalisedArguments<'py> {
    support: Vec<usize>,
    coef: PyReadonlyArray2<'py, f64>,
    constants: Vec<f64>,
    nuisance: PyReadonlyArray1<'py, f64>,
}

impl Models<'_> {
    /// There must be just one.
    pub fn to_model(
        &self,
        options: Options,
        baseline: Option<Baseline>,
        unpenalised: Option<UnpenalisedArguments>,
    ) -> Model {
        let log_steps = baseline.as_ref().map(|baseline| baseline.log_steps.as_array().to_vec());
        let nuisance = log_steps
            .or_else(|| self.thresholds.first().or(self.random_weights.first()).cloned())
            .unwrap_or_default();
        let origin = Origin {
            outputs: self.view().outputs,
            has_offset: self.needs_offset,
            has_groups: false,
            strata: baseline.as_ref().and_then(|b| Some((0..b.n_strata?).collect())),
            timeline: baseline.map(|Baseline { strata, times, end, .. }| {
                let moments: Vec<_> = strata
                    .as_array()
                    .iter()
                    .copied()
                    .zip(times.as_array().iter().copied())
                    .collect();
                Timeline { has_own_steps: nuisance.len() > moments.len(), moments, end }
            }),
            options,
            expansion: None,
            unpenalised: unpenalised.map(|given| Unpenalised {
                support: given.support,
                support_coef: given.coef.as_array().iter().copied().collect(),
                constants: given.constants,
                nuisance: given.nuisance.as_array().to_vec(),
            }),
        };
        Model {
            family: origin.options.family,
            n_features: self.n_features,
            lambda: self.lambdas[0],
            intercept: self.constants[0],
            intercepts: self.constants.clone(),
            support: self.support.clone(),
            support_coef: self.coef.as_array().iter().copied().collect(),
            locally_convex: None,
            separating: Vec::new(),
            constants: self.constants.clone(),
            nuisance,
            origin: origin.into(),
        }
    }
}

#[derive(FromPyObject)]
pub(super) enum FoldsArgument {
    Count(usize),
    Assigned(Vec<usize>),
    Splits(Vec<(Vec<usize>, Vec<usize>)>),
}

impl From<FoldsArgument> for Folds {
    fn from(folds: FoldsArgument) -> Self {
        match folds {
            FoldsArgument::Count(count) => Self::Count(count),
            FoldsArgument::Assigned(numbers) => Self::Assigned(numbers),
            FoldsArgument::Splits(pairs) => Self::Splits(pairs),
        }
    }
}

#[derive(FromPyObject)]
pub(super) struct CvArguments {
    folds: FoldsArgument,
    groups: Option<Vec<usize>>,
    seed: u64,
    measure: String,
    patience: Option<usize>,
    keep_predictions: bool,
}

impl CvArguments {
    pub fn into_options(self) -> Result<CvOptions> {
        let mut options = CvOptions::default()
            .folds(self.folds.into())
            .seed(self.seed)
            .measure(self.measure.parse()?)
            .keep_predictions(self.keep_predictions);
        if let Some(patience) = self.patience {
            options = options.patience(patience);
        }
        Ok(match self.groups {
            Some(groups) => options.groups(groups),
            None => options,
        })
    }
}
