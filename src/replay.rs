//! A finished fit, set back on its data so that diagnostics can look at each of its solutions.

use crate::blocks::Block;
use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Error, Result};
use crate::fit::{Fitted, prepare};
use crate::kernels::{Column, slices};
use crate::loss::{BlockLoss, ColumnLoss, Loss, Source, Store};
use crate::path::{Problem, Scanner};
use crate::solver::Coefficients;
use crate::workers::Workers;

/// The most solutions that share a pass over X.
const BATCH: usize = 25;

/// One solution, as the solver had it.
pub(crate) struct Stage {
    pub lambda: f64,
    /// The nonzero blocks, arranged, and then the intercept if there is one.
    pub features: Vec<usize>,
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
    let Fitted { options, lambdas, models } = fitted;
    models.require_suits(&data.x, data.has_offset())?;
    let (settings, sample) = prepare(data, options)?;
    let workers = Workers::new(settings.threads);
    let scanner = Scanner::new(&data.x, &sample, &workers)?;
    let problems = Problem::prepare(&scanner, std::slice::from_ref(&sample), &settings)?;
    let problem = &problems[0];

    let loss = holding(problem, (&data.x, &problem.blocks().covering(models.support)), &workers)?;
    let stages: Vec<Stage> =
        (0..lambdas.len()).map(|k| Stage::new(problem, &loss, fitted, k)).collect();
    let mut replay = Replay { problem, scanner: &scanner, stages: &stages, loss };
    stages.chunks(BATCH).try_for_each(|stages| replay.certify(stages))?;
    work(&mut replay)
}

/// A loss that holds these features.
pub(crate) fn holding<'a>(
    problem: &'a Problem<'a>,
    (x, features): (&Matrix, &[usize]),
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
        all.sort_unstable_by_key(|entry| entry.0);
        all
    }

    fn new(
        problem: &Problem,
        loss: &BlockLoss,
        Fitted { lambdas, models, .. }: Fitted,
        k: usize,
    ) -> Self {
        let (scaling, baseline) = (&problem.scaling, problem.likelihood.baseline());
        let (mut columns, mut prepared) = (Vec::new(), Vec::new());
        let (mut intercept, mut size) = (models.constants[k] - baseline, baseline.abs());
        for (&j, &coef) in
            models.support.iter().zip(models.coef.row(k)).filter(|entry| *entry.1 != 0.0)
        {
            columns.push(j);
            prepared.push(coef * scaling.scale[j]);
            intercept += coef * scaling.centre[j];
            size += coef.abs() * (scaling.centre[j].abs() + scaling.scale[j]);
        }
        let (mut features, mut beta) = (problem.blocks().covering(&columns), Vec::new());
        let of_column = |j: &usize| columns.binary_search(j).map_or(0.0, |k| prepared[k]);
        for (run, block) in problem.blocks().runs(&features) {
            match block {
                Some(block @ Block { columns, .. }) => {
                    let own = Vec::from_iter(columns.iter().map(of_column));
                    beta.extend(loss.project(block, &own, &problem.sample.weight));
                }
                None => beta.push(of_column(&features[run.start])),
            }
        }
        if problem.settings.has_intercept() {
            features.push(problem.intercept());
            beta.push(intercept);
        }
        Self { lambda: lambdas[k], features, beta, rounding: 32.0 * f64::EPSILON * size }
    }
}

impl Replay<'_> {
    /// Moves the loss to a solution, and gives its value there.
    pub fn visit(&mut self, stage: &Stage) -> f64 {
        self.loss.move_to(&stage.features, &stage.beta)
    }

    /// The scores of all columns, for each w·r.
    pub fn scores(&self, residuals: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        let spread =
            |residual: &&[f64]| self.problem.sample.spread(residual, self.scanner.x.shape().0);
        let spread: Vec<Column> = residuals.iter().map(spread).collect();
        let mut scores = self.scanner.exact(&slices(&spread), &[])?;
        for (scores, residual) in scores.iter_mut().zip(residuals) {
            self.problem.scaling.to_scores(scores, residual.iter().sum());
        }
        Ok(scores)
    }

    fn certify(&mut self, stages: &[Stage]) -> Result<()> {
        let Problem { penalties, settings, unit, .. } = self.problem;
        let (mut residuals, mut inner) = (Vec::new(), Vec::new());
        for stage in stages {
            self.visit(stage);
            residuals.push(Column::from_slice(64, self.loss.residual()));
            inner.push(self.loss.scores_and_curvatures(&stage.features));
        }
        for ((stage, mut scores), (g, v)) in
            stages.iter().zip(self.scores(&slices(&residuals))?).zip(inner)
        {
            let (blocks, partition) =
                (&penalties.blocks, penalties.blocks.partition(&stage.features));
            let gap = |own: std::ops::Range<usize>| match stage.features[own.start] {
                j if penalties.levels[j].is_infinite() => f64::INFINITY,
                j => penalties
                    .term(j, stage.lambda, v[own.start])
                    .violation(&stage.beta[own.clone()], &g[own]),
            };
            blocks.to_lengths(&mut scores);
            scores.push(0.0);
            stage.features.iter().for_each(|&j| scores[j] = 0.0);
            let zeros = (0..scores.len()).filter(|&j| penalties.levels[j].is_finite());
            let breach = |j: usize| scores[j].abs() - stage.lambda * penalties.levels[j];
            let breaches =
                zeros.map(|j| breach(j) / blocks.root_rank(j)).chain(partition.iter().map(gap));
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
