//! Which features a fit holds, in what form, and the solver that works on them.

use std::sync::Arc;

use super::prepared::Prepared;
use super::problem::Problem;
use super::solution::Solution;
use crate::design::Matrix;
use crate::error::{Error, Result};
use crate::kernels::Symmetric;
use crate::loss::{BlockLoss, ColumnLoss, Evaluation, GramLoss, Loss, Source, Store};
use crate::memory::model_too_large;
use crate::sets::Coefficients;
use crate::solver::Role;
use crate::solver::{Iterations, Solver, Stop, Termination, threshold};
use crate::workers::Workers;

/// The steps allowed for the unpenalised features, whatever `max_iter` is. Fewer would refuse a slow fit
/// as one that has no finite solution.
const UNPENALISED_ITERATIONS: usize = 100_000;
/// The memory, in doubles, of the candidates that are held because X has many columns. Less saves memory,
/// and costs passes.
const CANDIDATE_ENTRIES: usize = 1 << 25;

/// How many features to hold beside those that are `kept`. Each costs a product at every λ, and too few
/// cost a pass (linear-wide).
fn candidate_count(x: &Matrix, kept: usize) -> usize {
    let (n, p) = x.shape();
    let affordable = CANDIDATE_ENTRIES / n * x.compression();
    32 + (p / 48).min(affordable) + kept / 2
}

pub(super) struct WorkingSet<'a> {
    problem: &'a Problem<'a>,
    pub source: Source<'a>,
    loss: BlockLoss<'a>,
    pub solver: Solver<'a>,
    /// In order.
    pub features: Vec<usize>,
    pub is_held: Vec<bool>,
    /// How many features are not kept out of the model.
    pub eligible: usize,
    /// How far the nearest feature outside was from entering when it was chosen, as a share of its level.
    pub margin: f64,
}

impl<'a> WorkingSet<'a> {
    /// Holds the unpenalised features.
    pub fn new(
        problem: &'a Problem<'a>,
        x: &Matrix,
        source: Source<'a>,
        workers: &'a Workers,
    ) -> Result<Self> {
        let p = problem.intercept();
        let columns = ColumnLoss::new(&*problem.likelihood, source.clone(), p, workers);
        let mut set = Self {
            problem,
            loss: BlockLoss::new(Store::Columns(columns), problem.blocks()),
            source,
            solver: Solver::new(&problem.penalties),
            features: Vec::new(),
            margin: 0.0,
            is_held: vec![false; p + 1],
            eligible: problem.features(Role::is_eligible).len(),
        };
        set.hold(x, problem.features(Role::is_forced))?;
        Ok(set)
    }

    /// Gives the violation. λmax is to be exact, but where rounding or separation forbids that, the
    /// caller's bound will do.
    pub fn fit_unpenalised(&mut self) -> Result<f64> {
        self.restart(&Vec::new());
        for bound in [self.problem.termination(0.0, 1.0), self.problem.termination(1.0, 1.0)] {
            let termination = Termination { lambda: 0.0, saturated_loss: 0.0, ..bound };
            let iterations = &mut Iterations { spent: 0, limit: UNPENALISED_ITERATIONS };
            if let Ok(violation) = self.solve(&termination, iterations)? {
                return Ok(violation);
            }
        }
        Err(self.no_finite_fit())
    }

    /// Names the likeliest cause of a failure to fit the unpenalised features.
    fn no_finite_fit(&self) -> Error {
        if self.features.iter().any(|&j| j != self.problem.intercept()) {
            let fault = "leaves unpenalised a set of features that has no finite fit: they \
                separate the outcomes, or are too nearly collinear";
            Error::unsuitable("penalty_factor", fault)
        } else if self.problem.sample.offset.iter().any(|&offset| offset != 0.0) {
            let fault = "varies so widely that the model without features has no finite fit. It \
                is on the scale of the link, so an exposure goes in as its log";
            Error::unsuitable("offset", fault)
        } else {
            let fault =
                "or its weights are so uneven that the model without features has no finite fit";
            Error::unsuitable("y", fault)
        }
    }

    pub fn restart(&mut self, start: &Coefficients) {
        self.solver.restart(&mut self.loss, &self.features, start);
    }

    /// As [`Solver::solve`], but a lack of memory is an error.
    pub fn solve(
        &mut self,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<Result<f64, Stop>> {
        match self.solver.solve(&mut self.loss, termination, iterations) {
            Err(Stop::Memory) => Err(model_too_large(self.solver.strong_set().len())),
            outcome => Ok(outcome),
        }
    }

    /// Where the solver stands. Only the main sample's is reported in full.
    pub fn solution(
        &mut self,
        lambda: f64,
        violation: f64,
        iterations: usize,
        is_main: bool,
    ) -> Solution {
        let loss = &self.loss;
        Solution {
            lambda,
            hazard: if is_main { loss.hazard() } else { Vec::new() },
            slopes: if is_main { self.solver.slopes(lambda) } else { Vec::new() },
            span: loss.span(),
            coefficients: self.solver.coefficients(),
            loss: self.solver.loss(),
            violation,
            iterations,
            is_reported: false,
            convex_before: true,
            convex_if_last: true,
        }
    }

    pub fn loss(&mut self) -> &mut dyn Loss {
        &mut self.loss
    }

    /// The current w·r, if any feature needs a pass over X to check it.
    pub fn residual(&self) -> Option<&[f64]> {
        if self.is_everything() {
            return None;
        }
        self.loss.columns().map(ColumnLoss::residual)
    }

    /// How many rows a step reads.
    pub fn rows_read(&self) -> usize {
        self.loss.columns().map_or(0, |loss| loss.curvature().len())
    }

    pub fn is_everything(&self) -> bool {
        self.features.len() == self.eligible
    }

    /// The next features to hold: those `kept`, and the others of highest priority.
    pub fn choose(&mut self, x: &Matrix, kept: &[usize], priorities: &mut [f64]) -> Vec<usize> {
        let p = x.shape().1;
        let barred = (0..p).filter(|&j| self.problem.penalties.role(j) == Role::Barred);
        kept.iter().copied().filter(|&j| j < p).chain(barred).for_each(|j| priorities[j] = -1.0);
        let count = candidate_count(x, kept.len());
        // A few more columns cost less than the passes that they would leave necessary.
        let takes_all = self.eligible <= 2 * count + kept.len();
        let least =
            if takes_all { 0.0 } else { threshold(priorities, count).max(f64::MIN_POSITIVE) };
        let mut features: Vec<usize> = (0..p).filter(|&j| priorities[j] >= least).collect();
        self.margin = (1.0 - least).max(0.0);
        features.extend(kept);
        features.sort_unstable();
        features
    }

    /// Holds every feature, as a Gram matrix. The loss must be quadratic.
    pub fn hold_gram(&mut self, x: &Matrix, gram: Arc<Symmetric>) -> Result<()> {
        let Prepared { null_scores, null_loss, .. } = &*self.problem.prepared;
        let store = Store::Gram(GramLoss::new(gram, null_scores, *null_loss));
        self.loss = BlockLoss::new(store, self.problem.blocks());
        self.hold(x, self.problem.features(Role::is_eligible))
    }

    /// Gives up a Gram matrix for the same features' columns, and says whether there was one.
    pub fn hold_columns(&mut self, x: &Matrix, workers: &'a Workers) -> Result<bool> {
        let is_gram = self.loss.columns().is_none();
        if is_gram {
            *self = Self::new(self.problem, x, self.source.clone(), workers)?;
            self.hold(x, self.problem.features(Role::is_eligible))?;
        }
        Ok(is_gram)
    }

    /// Lets all others go.
    pub fn hold(&mut self, x: &Matrix, features: Vec<usize>) -> Result<()> {
        self.features.iter().for_each(|&j| self.is_held[j] = false);
        features.iter().for_each(|&j| self.is_held[j] = true);
        self.features = features;
        self.loss.hold(x, &self.features)
    }
}
