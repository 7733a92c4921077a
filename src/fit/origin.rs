//! What a finished fit remembers of its request.

use std::sync::Arc;

use super::Predictor;
use crate::data::Data;
use crate::design::{Expansion, Matrix};
use crate::error::{Error, Result};
use crate::family::{Outputs, Timeline};
use crate::options::Options;
use crate::path::Estimate;
use crate::sets::sorted;

/// A path or a model, as its caller holds it.
#[derive(Clone, Copy)]
pub(crate) struct Fitted<'a> {
    pub options: &'a Options,
    pub lambdas: &'a [f64],
    pub models: Predictor<'a>,
    /// As in [`Origin`].
    pub has_groups: bool,
    /// For one ordinal model, how many it has.
    pub n_thresholds: usize,
    /// For one model, its [`Model::separating`].
    pub separating: &'a [usize],
}

/// How a path was fitted, and to what kind of data.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Origin {
    pub options: Options,
    pub outputs: Outputs,
    pub has_offset: bool,
    /// Whether it was cross-validated with groups of rows, which inference then needs too.
    pub has_groups: bool,
    /// The distinct strata in order, if there were any.
    pub strata: Option<Vec<usize>>,
    pub timeline: Option<Timeline>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub expansion: Option<Arc<Expansion>>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub unpenalised: Option<Unpenalised>,
}

/// The model of a fit's unpenalised features alone, beside which its other models are judged.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Unpenalised {
    pub support: Vec<usize>,
    /// The rest are as in a [`Model`].
    pub support_coef: Vec<f64>,
    pub constants: Vec<f64>,
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub nuisance: Vec<f64>,
}

impl From<Estimate> for Unpenalised {
    fn from(estimate: Estimate) -> Self {
        let (support, coef) = Estimate::table(std::slice::from_ref(&estimate));
        let support_coef = coef.iter().copied().collect();
        Self { support, support_coef, constants: estimate.constants, nuisance: estimate.nuisance }
    }
}

impl Origin {
    pub(super) fn new(
        options: &Options,
        data: &Data,
        timeline: Option<Timeline>,
        start: Option<Estimate>,
    ) -> Self {
        Self {
            options: options.clone(),
            outputs: data.outputs(options.family),
            has_offset: data.has_offset(),
            has_groups: false,
            strata: data.strata.map(|strata| sorted(strata.iter().copied())),
            timeline,
            expansion: data.x.expansion().cloned(),
            unpenalised: start.map(Unpenalised::from),
        }
    }

    /// The features of a caller's matrix.
    pub fn matrix<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Matrix<'a>> {
        x.into().expanded_by(self.expansion.as_ref())
    }

    /// A caller's data, with their gaps treated and their columns expanded as those of the fit were.
    pub fn data<'a>(&self, data: &'a Data) -> Result<Data<'a>> {
        data.expanded_by(self.expansion.as_ref())
    }

    /// Those among a model's `nuisance`.
    pub(super) fn thresholds<'n>(&self, nuisance: &'n [f64]) -> &'n [f64] {
        if self.options.family.facts().has_thresholds() { nuisance } else { &[] }
    }

    /// For a call that gives one prediction for each row, where `instead` gives one for each class too.
    pub(super) fn require_one_prediction(&self, instead: &str) -> Result<()> {
        if self.options.family.facts().has_thresholds() {
            let problem = format!("has ordered classes, so it needs {instead}");
            return Err(Error::unsuitable("the model", problem));
        }
        self.require_one_output(instead)
    }

    /// For a call that gives one number for each row, where `instead` gives one for each output.
    pub(super) fn require_one_output(&self, instead: &str) -> Result<()> {
        let problem = || format!("has {}, so it needs {instead}", self.outputs);
        (self.outputs.count == 1)
            .then_some(())
            .ok_or_else(|| Error::unsuitable("the model", problem()))
    }
}

impl PartialEq for Origin {
    /// Neither the number of threads nor groups of rows change a fit.
    fn eq(&self, other: &Self) -> bool {
        let options = |origin: &Self| Options { threads: None, ..origin.options.clone() };
        options(self) == options(other)
            && self.expansion == other.expansion
            && (self.outputs, self.has_offset, &self.strata, &self.timeline)
                == (other.outputs, other.has_offset, &other.strata, &other.timeline)
    }
}
