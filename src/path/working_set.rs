//! Which features a fit holds, in what form, and the solver that works on them.

use std::sync::Arc;

use super::prepared::Prepared;
use super::problem::Problem;
use super::route::Route;
use super::solution::Solution;
use super::tall::AllFeatures;
use crate::design::{ColumnCache, Matrix};
use crate::error::{Error, Result};
use crate::kernels::{Symmetric, separate};
use crate::layout::Layout;
use crate::loss::{
    BlockLoss, ColumnLoss, Evaluation, GramLoss, Loss, Source, Store, TileLoss, TiledSnapshot,
};
use crate::memory::{model_too_large, require_room_for_tables};
use crate::sets::Coefficients;
use crate::solver::{Iterations, Role, Shortfall, Solver, Stop, Termination, threshold};
use crate::tuning::TOLERANCE_MARGIN;
use crate::workers::Workers;

/// The steps allowed for the unpenalised features, whatever `max_iter` is. Fewer would refuse a slow fit
/// as one that has no finite solution.
const UNPENALISED_ITERATIONS: usize = 100_000;
/// A loss from a Gram matrix may be off by this share of the null loss, which no deviance or criterion
/// shows. Beyond it, the columns are used (blurred-deviance).
const MOST_GRAM_LOSS_ERROR: f64 = 1e-8;
/// The memory, in doubles, of the candidates that are held because X has many columns. Less saves memory,
/// and costs passes.
const CANDIDATE_ENTRIES: usize = 1 << 25;
/// They are at most so many if they are costly to fetch, as whitened columns are.
const COSTLY_CANDIDATES: usize = 96;

/// Room is left for the tiles' errors to grow so much from one λ to the next.
const NARROWING_GROWTH: f64 = 1.5;
/// They may take this share of the bound. Beyond it, the fit goes over to the columns in double precision.
const MOST_NARROWING_SHARE: f64 = 0.75;

/// How many features to hold beside those that are `kept`. Each costs a product at every λ, and too few
/// cost a pass (linear-wide).
fn candidate_count(x: &Matrix, kept: usize) -> usize {
    let (n, p) = x.shape();
    let affordable = match x.design().has_costly_columns() {
        true => COSTLY_CANDIDATES,
        false => CANDIDATE_ENTRIES / n * x.compression(),
    };
    32 + (p / 48).min(affordable) + kept / 2
}

/// A store that holds no columns yet, and where it will get them.
fn columns<'a>(
    problem: &'a Problem<'a>,
    x: &Matrix,
    cache: Option<&Arc<ColumnCache>>,
    workers: &'a Workers,
) -> Result<(Store<'a>, Option<Source<'a>>)> {
    require_room_for_tables((x.shape().0 + x.shape().1) * problem.penalties.width)?;
    let (sample, likelihood) = problem.rows();
    let source = Source::new(x, sample, &problem.scaling, cache);
    let loss = ColumnLoss::new(likelihood, source.clone(), problem.intercept(), workers);
    Ok((Store::Columns(loss), Some(source)))
}

fn gram_store<'a>(prepared: &Prepared, gram: Arc<Symmetric>) -> Store<'a> {
    Store::Gram(GramLoss::new(gram, &prepared.null_scores, prepared.null_loss))
}

pub(super) struct WorkingSet<'a> {
    problem: &'a Problem<'a>,
    /// The columns that samples share, and where this one gets its own once it holds any.
    cache: Option<Arc<ColumnCache>>,
    pub source: Option<Source<'a>>,
    loss: BlockLoss<'a>,
    pub solver: Solver<'a>,
    /// The last of the main sample's Hessians that the solver was offered.
    borrowed: Option<Arc<TiledSnapshot>>,
    /// In order.
    pub features: Vec<usize>,
    pub is_held: Vec<bool>,
    /// How many features are not kept out of the model.
    pub eligible: usize,
    /// How far the nearest feature outside was from entering when it was chosen, as a share of its level.
    pub margin: f64,
}

impl<'a> WorkingSet<'a> {
    /// Holds the unpenalised features; or on tall data, all.
    pub fn new(
        problem: &'a Problem<'a>,
        x: &Matrix,
        cache: Option<&Arc<ColumnCache>>,
        workers: &'a Workers,
    ) -> Result<Self> {
        let (store, source) = match problem.tall.map(|tall| &tall.features) {
            None => columns(problem, x, cache, workers)?,
            Some(AllFeatures::Gram(gram)) => (gram_store(problem, Arc::clone(gram)), None),
            Some(AllFeatures::Tiles(sample)) => {
                let loss = TileLoss::new(sample, &*problem.likelihood, workers);
                (Store::Tiles(loss), None)
            }
        };
        let mut set = Self {
            problem,
            loss: BlockLoss::new(store, problem.blocks()),
            cache: cache.cloned(),
            source,
            solver: Solver::new(&problem.penalties),
            borrowed: None,
            features: Vec::new(),
            margin: 0.0,
            is_held: vec![false; problem.intercept() + 1],
            eligible: problem.features(Role::is_eligible).len(),
        };
        let held = if problem.tall.is_some() { Role::is_eligible } else { Role::is_forced };
        set.hold(x, problem.features(held))?;
        Ok(set)
    }

    /// Gives the violation. λmax is to be exact, but where rounding or separation forbids that, the
    /// caller's bound will do.
    pub fn fit_unpenalised(&mut self, x: &Matrix, workers: &'a Workers) -> Result<f64> {
        let forced = self.problem.features(Role::is_forced);
        self.solver.restart(&mut self.loss, &forced, &Vec::new());
        for bound in [self.problem.termination(0.0, 1.0), self.problem.termination(1.0, 1.0)] {
            let termination = Termination { lambda: 0.0, saturated_loss: 0.0, ..bound };
            let iterations = &mut Iterations { spent: 0, limit: UNPENALISED_ITERATIONS };
            if let Ok(violation) = self.solve_as_held(&termination, iterations)? {
                return Ok(violation);
            }
            // The columns have digits that tiles have lost.
            if self.hold_columns(x, workers)? {
                return self.fit_unpenalised(x, workers);
            }
        }
        Err(self.no_finite_fit(&forced))
    }

    /// Names the likeliest cause of a failure to fit the unpenalised features.
    fn no_finite_fit(&self, forced: &[usize]) -> Error {
        if forced.iter().any(|&j| j != self.problem.intercept()) {
            let fault = "leaves unpenalised a set of features that has no finite fit: they \
                separate the outcomes or nearly do, or are too nearly collinear";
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

    /// As [`Self::solve_as_held`]. On tiles it leaves room for their errors, so that the solution is
    /// certified on X. It falls short by rounding if that cannot be, or if a Gram matrix blurs the loss.
    pub fn solve(
        &mut self,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<Result<f64, Stop>> {
        let Termination { lambda, tolerance, resolution, .. } = *termination;
        let is_in_units_of_y = self.problem.settings.eta_unit.is_some();
        let error = |set: &Self| {
            set.loss.tiles().map(|tiles| tiles.narrowing_error(lambda, is_in_units_of_y))
        };
        let Some(expected) = error(self).map(|error| NARROWING_GROWTH * error) else {
            let outcome = self.solve_as_held(termination, iterations)?;
            let is_blurred = outcome.is_ok() && self.has_blurred_gram_loss();
            return Ok(if is_blurred { Err(Stop::Short(Shortfall::Rounding)) } else { outcome });
        };
        if expected <= MOST_NARROWING_SHARE * resolution {
            let resolution = resolution - expected.max((resolution - tolerance) / 2.0);
            let tolerance = tolerance.min(resolution * (1.0 + TOLERANCE_MARGIN) / 2.0);
            let stricter = Termination { tolerance, resolution, ..*termination };
            let outcome = self.solve_as_held(&stricter, iterations)?;
            let is_covered =
                error(self).is_some_and(|error| resolution + error <= termination.resolution);
            if is_covered || outcome.is_err() {
                return Ok(outcome);
            }
        }
        Ok(Err(Stop::Short(Shortfall::Rounding)))
    }

    /// Whether the loss comes from a Gram matrix, whose rounding large coefficients have magnified.
    fn has_blurred_gram_loss(&self) -> bool {
        let error = f64::EPSILON * self.solver.length().powi(2);
        self.loss.columns().is_none() && error > MOST_GRAM_LOSS_ERROR * self.problem.null_loss
    }

    /// As [`Solver::solve`], but a lack of memory is an error.
    fn solve_as_held(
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
        // A fold's predictions need its thresholds, but not its baseline hazard.
        let has_thresholds = self.problem.settings.family.facts().has_thresholds();
        Solution {
            lambda,
            nuisance: if is_main || has_thresholds { loss.nuisance() } else { Vec::new() },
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

    /// How many rows a step keeps values for at once.
    pub fn rows_read(&self) -> usize {
        let of_columns = || self.loss.columns().map_or(0, |loss| loss.curvature().len());
        self.loss.tiles().map_or_else(of_columns, TileLoss::height)
    }

    /// For each output, the score of every column of X. All features must be held.
    pub fn column_scores(&self) -> Vec<Vec<f64>> {
        let (width, columns) = (self.problem.penalties.width, 0..self.problem.intercept());
        let scores = self.loss.column_scores(&Layout::new(Vec::from_iter(columns), width));
        separate(&scores, width).iter().map(|scores| scores.to_vec()).collect()
    }

    /// Adds its solution at this λ to the route, if it is on tiles.
    pub fn record(&self, route: &Route, lambda: f64) {
        if let Some(tiles) = self.loss.tiles() {
            let eta_unit = self.problem.settings.eta_unit.unwrap_or(1.0);
            route.record(self.solver.waypoint(&self.loss, lambda), eta_unit, || {
                tiles.lend_hessian()
            });
        }
    }

    /// Prepares to go from one λ to the next as the main sample did, if that has been there.
    pub fn follow(&mut self, route: &Route, from: f64, to: f64) {
        if let Some(tiles) = self.loss.tiles_mut()
            && let Some((stride, hessian)) = route.leg(from, to)
        {
            let is_new = !self.borrowed.as_ref().is_some_and(|last| Arc::ptr_eq(last, &hessian));
            self.solver.follow(stride, is_new);
            if is_new {
                tiles.borrow_hessian(Arc::clone(self.borrowed.insert(hessian)));
            }
        }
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
        self.loss = BlockLoss::new(gram_store(self.problem, gram), self.problem.blocks());
        self.hold(x, self.problem.features(Role::is_eligible))
    }

    /// Gives up a Gram matrix or tiles for the same features' columns, and says whether it had either.
    pub fn hold_columns(&mut self, x: &Matrix, workers: &'a Workers) -> Result<bool> {
        if self.loss.columns().is_some() {
            return Ok(false);
        }
        let (store, source) = columns(self.problem, x, self.cache.as_ref(), workers)?;
        (self.loss, self.source) = (BlockLoss::new(store, self.problem.blocks()), source);
        self.solver = Solver::new(&self.problem.penalties);
        self.hold(x, self.problem.features(Role::is_eligible))?;
        Ok(true)
    }

    /// Lets all others go.
    pub fn hold(&mut self, x: &Matrix, features: Vec<usize>) -> Result<()> {
        self.features.iter().for_each(|&j| self.is_held[j] = false);
        features.iter().for_each(|&j| self.is_held[j] = true);
        self.features = features;
        self.loss.hold(x, &self.features)
    }
}
