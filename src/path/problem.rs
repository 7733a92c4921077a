//! One penalty on one prepared sample: what a path solves.

use std::sync::Arc;

use super::prepared::Prepared;
use super::scanner::Scanner;
use super::tall::{AllFeatures, TallSample};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::family::Likelihood;
use crate::options::Settings;
use crate::sample::Sample;
use crate::solver::{Extent, Penalties, Role, Termination};
use crate::tuning::TOLERANCE_MARGIN;

// These three are promises of docs/models.md, and not for tuning.

/// Below this share of λmax the bound on the violation shrinks with λ, or it would say nothing.
const SHRINKING_RATIO: f64 = 1e-3;
/// The bound on the violation shrinks with λ no further than this, where rounding takes over.
const LEAST_BOUND: f64 = 1e-10;
/// A model that leaves less than this share of the null deviance is saturated.
const SATURATED_SHARE: f64 = 0.01;

/// A quadratic is solved to no less than this share of the tolerance. Less spends on digits that nobody
/// asked for, and more leaves further steps to take.
const INNER_TOLERANCE: f64 = 0.5;

/// Given `max_features`: a size from which later entries will not push a model back under it. Less may
/// end a path too soon, and more solves a model that is then thrown away (far-too-large).
fn hopeless_size(most: usize) -> usize {
    most.saturating_mul(2).saturating_add(200)
}

pub(crate) struct Problem<'a> {
    /// For a fold of tall data this is the main sample, and [`Self::rows`] has the fold's own.
    pub sample: &'a Sample,
    pub(super) tall: Option<&'a TallSample>,
    /// For a sample that has columns of its own.
    pub(super) apart: Option<&'a Scanner<'a>>,
    /// Shared by all the problems on this sample.
    pub prepared: Arc<Prepared>,
    pub settings: &'a Settings,
    pub penalties: Penalties<'a>,
}

impl std::ops::Deref for Problem<'_> {
    type Target = Prepared;

    fn deref(&self) -> &Prepared {
        &self.prepared
    }
}

impl<'a> Problem<'a> {
    /// The sample must have been prepared with settings that differ from these at most in their
    /// penalty, and in where a path ends.
    pub fn new(sample: &'a Sample, prepared: &Arc<Prepared>, settings: &'a Settings) -> Self {
        let penalties = Penalties::new(settings, &prepared.scaling, &prepared.blocks);
        Self {
            sample,
            tall: None,
            apart: None,
            prepared: Arc::clone(prepared),
            settings,
            penalties,
        }
    }

    /// Prepares a sample for this problem alone.
    pub fn prepare(scanner: &Scanner, sample: &'a Sample, settings: &'a Settings) -> Result<Self> {
        let prepared = Prepared::all(scanner, &[sample], settings)?;
        Ok(Self::new(sample, &prepared[0], settings))
    }

    /// The feature number of the intercept, which is also the number of columns.
    pub fn intercept(&self) -> usize {
        self.scaling.scale.len()
    }

    pub fn blocks(&self) -> &Blocks {
        &self.penalties.blocks
    }

    pub fn shape(&self) -> (usize, usize) {
        let left_out = self.tall.map_or(0, |tall| tall.left_out.len());
        (self.sample.rows.len() - left_out, self.intercept())
    }

    pub(super) fn has_tiles(&self) -> bool {
        self.tall.is_some_and(|tall| matches!(tall.features, AllFeatures::Tiles(_)))
    }

    /// The sample's own rows, and their likelihood.
    pub(super) fn rows(&self) -> (&Sample, &dyn Likelihood) {
        match self.tall {
            Some(tall) => tall.listed(self.sample, &self.prepared, self.settings),
            None => (self.sample, &*self.likelihood),
        }
    }

    /// The features whose role passes the test.
    pub fn features(&self, test: impl Fn(Role) -> bool) -> Vec<usize> {
        (0..=self.intercept()).filter(|&j| test(self.penalties.role(j))).collect()
    }

    /// How many penalised groups some features belong to.
    pub fn count_penalised(&self, features: impl Iterator<Item = usize>) -> usize {
        let is_penalised = |&j: &usize| j != self.intercept() && self.settings.factor(j) > 0.0;
        self.settings.groups.count(features.filter(is_penalised))
    }

    /// What a solution at λ must meet.
    pub fn termination(&self, lambda: f64, lambda_max: f64) -> Termination {
        let settings = self.settings;
        // Far down the path the bound shrinks with λ, or it would say nothing.
        let shrink = if lambda < SHRINKING_RATIO * lambda_max {
            lambda / (SHRINKING_RATIO * lambda_max)
        } else {
            1.0
        };
        let bound = (settings.tol * shrink).max(settings.tol.min(LEAST_BOUND));
        // The lasso's solution is finite at any positive λ, so it goes where the caller asks.
        let goes_on = settings.shape.bend == 0.0 && settings.lambdas.is_some() && lambda > 0.0;
        let hopeless = settings.most_columns().map_or(usize::MAX, hopeless_size);
        let saturates = self.can_separate && !goes_on;
        Termination {
            lambda,
            tolerance: TOLERANCE_MARGIN * bound * self.unit,
            inner_share: INNER_TOLERANCE,
            resolution: bound.max(LEAST_BOUND) * self.unit,
            saturated_loss: if saturates { SATURATED_SHARE * self.null_loss } else { 0.0 },
            before: Extent { loss: self.null_loss, span: 0.0 },
            hopeless_size: hopeless.saturating_mul(self.penalties.width),
        }
    }
}
