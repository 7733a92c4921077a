//! A finished fit, set back on its data so that diagnostics can look at each of its solutions.

use std::iter::zip;
use std::ops::Range;

use ndarray::s;

use crate::data::Data;
use crate::design::{Matrix, Stored};
use crate::error::{Error, Result};
use crate::fit::{Fitted, prepare};
use crate::kernels::{interleave, length, separate};
use crate::kinship::MixedModel;
use crate::layout::Layout;
use crate::loss::{BlockLoss, ColumnLoss, Evaluation, Source, Store};
use crate::path::{Problem, Scanner};
use crate::sets::{Coefficients, features_of, values_of};
use crate::solver::Role;
use crate::workers::Workers;

/// The most solutions that share a pass over X, if each has one output.
const BATCH: usize = 25;

/// One solution, as the solver had it.
pub(crate) struct Stage {
    pub lambda: f64,
    /// The nonzero blocks, arranged, and then the intercept if there is one.
    pub features: Layout<'static>,
    pub beta: Vec<f64>,
    /// What η may have lost on the way to the caller's scale and back.
    rounding: f64,
}

pub(crate) struct Replay<'a> {
    pub problem: &'a Problem<'a>,
    pub scanner: &'a Scanner<'a>,
    pub stages: &'a [Stage],
    /// Holds every feature that is ever nonzero.
    pub loss: BlockLoss<'a>,
}

/// Runs `work` on a fit, once its certificate has shown that these are its data.
pub(crate) fn replay<R>(
    fitted: Fitted,
    data: &Data,
    work: impl FnOnce(&mut Replay) -> Result<R>,
) -> Result<R> {
    let Fitted { options, lambdas, models, .. } = fitted;
    models.require_suits(&data.x, data.has_offset())?;
    let (settings, sample) = prepare(data, options)?;
    models.require_outputs(settings.outputs)?;
    let workers = Workers::new(settings.threads);
    if data.kinship.is_some() && options.heritability.is_none() {
        return Err(Error::unsuitable("kinship", "must be left out, because the fit had none"));
    }
    let mixed = MixedModel::new(data, &settings, &sample)?;
    let whitened = mixed.as_ref().map(|mixed| mixed.whitened(&workers)).transpose()?;
    let (x, sample) =
        whitened.as_ref().map_or((&data.x, &sample), |white| (&white.x, &white.sample));
    let x = &settings.design(x, sample)?;
    let scanner = Scanner::new(x, sample, &workers)?;
    let problem = &Problem::prepare(&scanner, sample, &settings)?;

    let loss = holding(problem, x, &problem.blocks().covering(models.support), &workers)?;
    let stages: Vec<Stage> =
        (0..lambdas.len()).map(|k| Stage::new(problem, &loss, fitted, k)).collect();
    let mut replay = Replay { problem, scanner: &scanner, stages: &stages, loss };
    stages
        .chunks(BATCH.div_ceil(settings.outputs.width()))
        .try_for_each(|stages| replay.certify(stages))?;
    work(&mut replay)
}

/// A loss that holds these features.
pub(crate) fn holding<'a>(
    problem: &'a Problem<'a>,
    x: &Matrix,
    features: &[usize],
    workers: &'a Workers,
) -> Result<BlockLoss<'a>> {
    let source = Source::new(x, problem.sample, &problem.scaling, None);
    let columns = ColumnLoss::new(&*problem.likelihood, source, problem.intercept(), workers);
    let mut loss = BlockLoss::new(Store::Columns(columns), problem.blocks());
    loss.hold(x, features).map(|()| loss)
}

impl Stage {
    pub fn coefficients(&self) -> Coefficients {
        let mut all = Vec::from_iter(self.features.iter().copied().zip(self.beta.iter().copied()));
        all.sort_by_key(|entry| entry.0);
        all
    }

    fn new(
        problem: &Problem,
        loss: &BlockLoss,
        Fitted { lambdas, models, .. }: Fitted,
        k: usize,
    ) -> Self {
        let (scaling, outputs) = (&problem.scaling, models.outputs);
        let (rows, baseline) =
            (k * outputs.count..(k + 1) * outputs.count, problem.likelihood.baseline());
        let mut intercepts = outputs.reduce(&models.constants[rows.clone()]);
        zip(&mut intercepts, &baseline).for_each(|(intercept, baseline)| *intercept -= baseline);
        let mut prepared = Coefficients::new();
        let mut size = length(&baseline);
        for (&j, coef) in zip(models.support, models.coef.slice(s![rows, ..]).columns()) {
            // A refit, which is a path of one λ, keeps a feature whose estimate is exactly zero.
            if lambdas.len() == 1 || coef.iter().any(|&coef| coef != 0.0) {
                let coef = outputs.reduce(&coef.to_vec());
                zip(&mut intercepts, &coef)
                    .for_each(|(intercept, coef)| *intercept += coef * scaling.centre[j]);
                size += length(&coef) * (scaling.centre[j].abs() + scaling.scale[j]);
                prepared.extend(coef.iter().map(|coef| (j, coef * scaling.scale[j])));
            }
        }
        let width = outputs.width();
        let of_columns = |columns: &[usize]| values_of(&prepared, &Layout::new(columns, width));
        let mut features = problem.blocks().covering(&Vec::from_iter(features_of(&prepared)));
        let mut beta = Vec::new();
        for (run, block) in problem.blocks().runs(&Layout::single(&features)) {
            let Some(block) = block else {
                beta.extend(of_columns(&features[run]));
                continue;
            };
            let by_output = separate(&of_columns(&block.columns), width);
            let coordinates =
                by_output.iter().map(|coef| loss.project(block, coef, &problem.sample.weight));
            beta.extend(interleave(&Vec::from_iter(coordinates)));
        }
        if problem.settings.has_intercept() {
            features.push(problem.intercept());
            beta.extend(intercepts);
        }
        let features = Layout::new(features, width);
        Self { lambda: lambdas[k], features, beta, rounding: 32.0 * f64::EPSILON * size }
    }
}

impl Replay<'_> {
    /// Moves the loss to a solution, and gives its value there.
    pub fn visit(&mut self, stage: &Stage) -> f64 {
        self.loss.move_to(&stage.features, &stage.beta)
    }

    /// The scores of all columns, for each of some stacked w·r.
    pub fn scores(&self, residuals: &[f64]) -> Result<Vec<Vec<f64>>> {
        self.scanner.scores(self.problem.sample, &self.problem.scaling, residuals)
    }

    /// Copies of some prepared columns.
    pub fn columns(&self, columns: &[usize]) -> Result<Vec<Stored>> {
        self.scanner.x.stored(&self.problem.sample.rows, columns, Some(&self.problem.scaling))
    }

    /// The first solution's coefficients of the prepared columns, if it has one output.
    pub fn coefficients(&self) -> Coefficients {
        let (Stage { features, beta, .. }, blocks) = (&self.stages[0], self.problem.blocks());
        let (columns, beta) = (blocks.columns(features), blocks.coefficients(features, beta));
        let mut all = Vec::from_iter(zip(columns.iter().copied(), beta.iter().copied()));
        all.sort_by_key(|entry| entry.0);
        all
    }

    /// Whether any feature had to compete for its place in the first solution.
    pub fn is_penalised(&self) -> bool {
        self.stages[0].lambda > 0.0
            && (0..self.problem.intercept()).any(|j| self.problem.penalties.role(j).competes())
    }

    fn certify(&mut self, stages: &[Stage]) -> Result<()> {
        let (Problem { penalties, settings, .. }, unit) = (self.problem, self.problem.unit);
        let (mut residuals, mut inner) = (Vec::new(), Vec::new());
        for stage in stages {
            self.visit(stage);
            residuals.extend(self.loss.residual());
            inner.push(self.loss.scores_and_curvatures(&stage.features));
        }
        let scores = self.scores(&residuals)?;
        for ((stage, scores), (g, v)) in zip(stages, scores.chunks(penalties.width)).zip(inner) {
            let (mut scores, partition) =
                (penalties.all_pulls(scores), penalties.blocks.partition(&stage.features));
            let gap = |block: Range<usize>| match stage.features[block.start] {
                j if penalties.role(j) == Role::Barred => f64::INFINITY,
                j => penalties
                    .term(j, stage.lambda, v[block.start])
                    .violation(&stage.beta[block.clone()], &g[block]),
            };
            scores.push(0.0);
            stage.features.iter().for_each(|&j| scores[j] = 0.0);
            let zeros = (0..scores.len()).filter(|&j| penalties.role(j).is_eligible());
            let breach = |j: usize| scores[j] - stage.lambda * penalties.levels[j];
            let breaches =
                zeros.map(|j| breach(j) / penalties.root_size(j)).chain(partition.iter().map(gap));
            let worst = breaches
                .fold(0.0, |worst: f64, x| if x.is_nan() { f64::INFINITY } else { worst.max(x) });
            let allowed = settings.tol.max(1e-10) * unit
                + stage.rounding * v.iter().copied().fold(0.0, f64::max);
            if worst > allowed || !allowed.is_finite() {
                return Err(Error::OtherData {
                    lambda: stage.lambda,
                    violation: worst / unit,
                    tol: settings.tol,
                });
            }
        }
        Ok(())
    }
}
