//! Minimises a quadratic plus the penalty: the whole of a gaussian fit, and each step of IRLS.
//!
//! This is the paper's coordinate descent, on a Gram matrix and with a Newton finish.
//! No step raises the objective.

use std::hint::select_unpredictable;
use std::iter::zip;
use std::ops::Range;

use super::block_descent::BLOCK_FORCING;
use super::matrix_scores::{EagerScores, LazyScores};
use super::rank_one::PlusRankOne;
use super::sweep::Sweeper;
use super::system::NewtonSystem;
use super::trust_region::Ball;
use super::{Iterations, Stop};
use crate::blocks::Partition;
use crate::kernels::{Column, dot, extremes, length, vectorised, zeros};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{Rule, TIE};

/// A point counts as on the trust region's boundary once its squared distance from the centre is
/// this share of the squared radius.
const ON_BOUNDARY: f64 = 0.99;
/// If the factor must be updated anyway, to rule out a saddle, at most this many sweeps come first
/// (linear-correlated).
const SWEEPS_BEFORE_FACTOR: usize = 2;
/// From this many coefficients in the strong set, a model with no concave piece in use does without
/// a factor where it can, which halves its memory (linear-polygenic).
const COSTLY_FACTOR: usize = 384;
/// Such a model gets a factor after all once one solution takes this many sweeps (linear-square).
const SLOW_SWEEPS: usize = 24;
/// Given the strong set's size: after this many steps without progress, rounding is taken to be the
/// limit.
pub(super) const IDLE_STEPS: Rule = |size| 20 + 2 * size;
/// Given the strong set's size: after this many rounds of letting features in, they are taken to be
/// entering and leaving in turn (enter-and-leave).
const ZIGZAG_ROUNDS: Rule = |size| 20 + size;

/// A quadratic plus the penalty, with the point that its minimisation has reached. It has further
/// methods in newton.rs, block_descent.rs and swap.rs.
pub(super) struct Quadratic<'a> {
    /// The Hessian of the quadratic.
    pub matrix: PlusRankOne<'a>,
    /// Solves with the free coefficients' part of that Hessian.
    pub system: &'a mut NewtonSystem,
    /// Where the last Newton step on a tableau was heading: β, and the scores there.
    pub target: Option<(Vec<f64>, Column)>,
    /// Each coefficient's penalty. The terms within one block are all the same.
    pub terms: &'a [Term<'a>],
    pub blocks: &'a Partition,
    /// Each coordinate's feature, which breaks ties.
    pub features: &'a [usize],
    /// The KKT violation that each coordinate may keep.
    pub tolerances: Vec<f64>,
    /// The trust region, which `beta` may not leave.
    pub region: Ball<'a>,
    /// Whether a step has met negative curvature, and so may have left its valley.
    pub has_jumped: bool,
    pub beta: Vec<f64>,
    /// Minus the quadratic's gradient at `beta`.
    pub score: Column,
    pub sweeper: Sweeper,
}

/// The KKT conditions of the free coefficients, which are linear within their signs and pieces.
pub(super) struct Conditions {
    /// The penalty's curvature at each free coefficient, and `None` at the others.
    pub shifts: Vec<Option<f64>>,
    /// Each free coefficient's score less the penalty's slope, and zero for the others.
    pub residuals: Vec<f64>,
}

impl Quadratic<'_> {
    /// Moves `beta` to a stationary point, or with `avoids_saddles` to a local minimum. It
    /// alternates between solving for the nonzero coefficients and letting more in, and ends early
    /// at the boundary of the trust region.
    pub fn minimise(
        &mut self,
        avoids_saddles: bool,
        iterations: &mut Iterations,
    ) -> Result<(), Stop> {
        let mut rounds = 0;
        while self.solve_nonzero(avoids_saddles, iterations)? {
            let size = self.free().count();
            if !self.admit() {
                break;
            }
            iterations.spend()?;
            // Among collinear features, KKT residuals that are within their tolerances can still
            // mislead. Nonzero features may win every entry step, so that nothing enters; or
            // features may enter only to be pushed out again. An exact solution removes those
            // residuals.
            rounds += 1;
            if self.free().count() == size || rounds > ZIGZAG_ROUNDS(self.beta.len()) {
                self.solve_exactly();
            }
        }
        Ok(())
    }

    /// Solves for the nonzero coefficients, by sweeps or Newton steps, whichever is cheaper.
    /// Returns false if rounding or the region's boundary stops it short.
    pub fn solve_nonzero(
        &mut self,
        avoids_saddles: bool,
        iterations: &mut Iterations,
    ) -> Result<bool, Stop> {
        if self.blocks.has_nonzero_wide(&self.beta) {
            return self.solve_blocks(avoids_saddles, iterations);
        }
        let (mut sweeps, mut idle, mut best) = (0, 0, f64::INFINITY);
        loop {
            if self.is_on_boundary() {
                return Ok(false);
            }
            let conditions = self.conditions();
            let Conditions { shifts, residuals } = &conditions;
            let (update_cost, is_concave) = (self.system.update_cost(shifts), is_concave(shifts));
            let needs_factor = avoids_saddles && update_cost.is_some() && is_concave;
            let excesses = zip(residuals, &self.tolerances)
                .map(|(residual, tolerance)| residual.abs() / tolerance);
            let worst = excesses.fold(0.0, f64::max);
            if worst <= 1.0 && !needs_factor {
                return Ok(true);
            }
            (idle, best) = if worst < best { (0, worst) } else { (idle + 1, best) };
            if idle > IDLE_STEPS(self.beta.len()) {
                return Ok(false);
            }

            iterations.spend()?;
            // Sweep for as long as that has cost less than catching up the factor would.
            let allowed = update_cost.unwrap_or(0);
            let allowed = if needs_factor { allowed.min(SWEEPS_BEFORE_FACTOR) } else { allowed };
            // Without concave pieces a factor stays useful for long, so the sweeps of earlier calls
            // count towards its cost too, and all count double. A large factor takes too much
            // memory to be favoured like that while sweeps are quick.
            self.system.has_slow_sweeps |= sweeps == SLOW_SWEEPS;
            let is_wanted = shifts.len() < COSTLY_FACTOR || self.system.has_slow_sweeps;
            let spent = if is_wanted && !is_concave { 2 * self.system.sweeps } else { sweeps };
            if worst > 1.0 && spent < allowed {
                (sweeps, self.system.sweeps) = (sweeps + 1, self.system.sweeps + 1);
                self.sweep();
            } else {
                self.newton_step(&conditions);
            }
        }
    }

    /// Takes Newton steps until one is not cut short by a coefficient that reaches zero.
    fn solve_exactly(&mut self) {
        let mut size = usize::MAX;
        while self.free().count() < size && !self.is_on_boundary() {
            size = self.free().count();
            if self.blocks.has_nonzero_wide(&self.beta) {
                self.block_newton_step(BLOCK_FORCING);
                self.sweep();
            } else {
                self.newton_step(&self.conditions());
            }
        }
    }

    pub fn conditions(&self) -> Conditions {
        let (mut shifts, mut residuals) = (vec![None; self.beta.len()], vec![0.0; self.beta.len()]);
        let inputs = zip(self.terms, zip(&self.beta, &*self.score));
        for ((term, (&beta, score)), out) in zip(inputs, zip(&mut shifts, &mut residuals)) {
            let (piece, is_free) = (term.piece(beta.abs()), term.is_free(beta));
            let (height, shift) = (term.height(piece), term.curvature(piece));
            let residual = score - 1.0_f64.copysign(beta) * (height + shift * beta.abs());
            // Which coefficients are free is too irregular for a branch.
            *out.0 = select_unpredictable(is_free, Some(shift), None);
            *out.1 = select_unpredictable(is_free, residual, 0.0);
        }
        Conditions { shifts, residuals }
    }

    /// The coefficients that are neither zero nor on a bound.
    pub fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.beta.len()).filter(|&j| self.terms[j].is_free(self.beta[j]))
    }

    /// Whether a block is neither zero nor on a bound.
    #[inline]
    pub fn is_free(&self, block: Range<usize>) -> bool {
        self.terms[block.start].is_free_block(&self.beta[block])
    }

    #[inline]
    pub fn kkt_residual(&self, j: usize) -> f64 {
        self.terms[j].kkt_residual(self.beta[j], self.score[j])
    }

    fn offset(&self) -> Vec<f64> {
        self.beta.iter().zip(self.region.centre).map(|(beta, centre)| beta - centre).collect()
    }

    pub fn is_on_boundary(&self) -> bool {
        self.region.radius.is_finite() && {
            let offset = self.offset();
            dot(&offset, &offset) > ON_BOUNDARY * self.region.radius.powi(2)
        }
    }

    /// The largest multiple of `direction` that keeps `beta` within the trust region.
    pub fn longest_step(&self, direction: &[f64]) -> f64 {
        if self.region.radius.is_infinite() {
            return if dot(direction, direction) > 0.0 { f64::INFINITY } else { 0.0 };
        }
        let offset = self.offset();
        let (a, b) = (dot(direction, direction), dot(direction, &offset));
        let room = self.region.radius.powi(2) - dot(&offset, &offset);
        if a > 0.0 { ((b * b + a * room).sqrt() - b) / a } else { 0.0 }
    }

    /// The step of coordinate descent on each of these blocks that `is_due`.
    fn step_on(
        &mut self,
        blocks: impl IntoIterator<Item = Range<usize>>,
        is_due: impl FnMut(usize, &[f64], &[f64]) -> bool,
    ) {
        let Self { matrix, terms, region, beta, score, sweeper, .. } = self;
        let mut scores = EagerScores { matrix: *matrix, score, terms, region: *region };
        sweeper.sweep(&mut scores, terms, beta, blocks, is_due);
    }

    pub fn coordinate_step(&mut self, block: Range<usize>) {
        self.step_on([block], |_, _, _| true);
    }

    /// A sweep over the blocks that are neither zero nor on a bound.
    pub fn sweep(&mut self) {
        let _timer = Work::Sweep.start(1);
        let terms = self.terms;
        self.sweep_where(|j, beta, _| terms[j].is_free_block(beta));
    }

    /// A sweep over the blocks that `is_due` accepts, given a block's first place, its coefficients
    /// and its scores. Where outputs share one Hessian, that is decided for all blocks before the
    /// first step.
    pub fn sweep_where(&mut self, is_due: impl Fn(usize, &[f64], &[f64]) -> bool) {
        if self.matrix.width == 1 {
            return self.step_on(self.blocks.iter(), is_due);
        }
        let Self { matrix, terms, blocks, beta, score, sweeper, .. } = self;
        let is_due =
            |block: &Range<usize>| is_due(block.start, &beta[block.clone()], &score[block.clone()]);
        let due = Vec::from_iter(blocks.iter().filter(is_due));
        let mut scores = LazyScores::new(*matrix, score, &due);
        sweeper.sweep(&mut scores, terms, beta, due.iter().cloned(), |_, _, _| true);
        scores.finish();
    }

    /// Lets coefficients leave their bounds, and then lets zero features in, strongest first. Each
    /// takes one coordinate step. Returns false if none violates its conditions.
    pub fn admit(&mut self) -> bool {
        let _timer = Work::Sweep.start(0);
        let is_due =
            |block: &Range<usize>| !self.is_free(block.clone()) && self.excess(block.clone()) > 1.0;
        let (leaving, entering): (Vec<_>, Vec<_>) =
            self.blocks.iter().filter(is_due).partition(|block| self.beta[block.start] != 0.0);
        leaving.iter().for_each(|block| self.coordinate_step(block.clone()));
        if !entering.is_empty() {
            self.enter_strongest(entering.len());
        }
        !(leaving.is_empty() && entering.is_empty())
    }

    /// Up to `count` times, takes a coordinate step on the block whose score is highest over its level.
    fn enter_strongest(&mut self, count: usize) {
        // A coefficient's pull is its score less its ridge term. It is due for a step if the pull
        // is below its floor or above its bar. Its strength is then the pull times its gain, which
        // is one over its level.
        let [mut ridges, mut gains, mut strengths] = [self.beta.len(); 3].map(zeros::<f64>);
        let [mut floors, mut bars] = [self.beta.len(); 2].map(zeros::<f64>);
        // Nonzero coefficients compete too, or a copy of one could enter in its place.
        let bars_of = |quadratic: &Self, block: Range<usize>| {
            let (term, beta) = (&quadratic.terms[block.start], quadratic.beta[block.start]);
            let tolerance = quadratic.tolerances[block.start] * (block.len() as f64).sqrt();
            let bar = match (term.level, length(&quadratic.beta[block])) {
                (level, 0.0) => level + tolerance,
                (0.0, _) => f64::INFINITY,
                (level, _) => level + 0.5 * tolerance,
            };
            let unless_on = |bound: f64| if beta == bound { f64::INFINITY } else { bar };
            (-unless_on(term.bounds.0), unless_on(term.bounds.1))
        };
        for block in self.blocks.iter() {
            let (j, term) = (block.start, &self.terms[block.start]);
            // Unpenalised features come before all others, and are ranked by score alone.
            let gain = 1.0 / term.level.max(1e-100 * self.tolerances[j]).max(f64::MIN_POSITIVE);
            (ridges[j], gains[j]) = (term.ridge, gain);
            (floors[j], bars[j]) = bars_of(self, block);
        }
        for _ in 0..count {
            if self.is_on_boundary() {
                break;
            }
            let pulls = zip(
                zip(&*self.score, &self.beta),
                zip(&*ridges, zip(zip(&*floors, &*bars), &*gains)),
            );
            vectorised!(|_| for (out, ((score, beta), (ridge, ((floor, bar), gain)))) in
                zip(&mut *strengths, pulls)
            {
                let pull = score - ridge * beta;
                *out = if (pull > *bar) | (pull < *floor) { pull.abs() * gain } else { 0.0 };
            });
            // A wide block's first coordinate stands for it, and the others have no gain.
            for block in &self.blocks.wide {
                let pull = |j: usize| (self.score[j] - ridges[block.start] * self.beta[j]).powi(2);
                let (j, pull) = (block.start, block.clone().map(pull).sum::<f64>().sqrt());
                strengths[j] = if pull > bars[j] { pull * gains[j] } else { 0.0 };
            }
            let least = (extremes(&strengths).1 * (1.0 - TIE)).max(f64::MIN_POSITIVE);
            let tied = (0..strengths.len()).filter(|&j| strengths[j] >= least);
            let Some(j) = tied.min_by_key(|&j| self.features[j]) else { break };
            self.coordinate_step(self.blocks.at(j));
            (floors[j], bars[j]) = bars_of(self, self.blocks.at(j));
        }
    }
}

/// The penalty's curvature at each free coefficient.
pub(super) fn shifts(terms: &[Term], beta: &[f64]) -> Vec<Option<f64>> {
    let shift = |(term, &beta): (&Term, &f64)| {
        term.is_free(beta).then(|| term.curvature(term.piece(beta.abs())))
    };
    terms.iter().zip(beta).map(shift).collect()
}

/// Whether any free coefficient is on a concave piece of its penalty.
pub(super) fn is_concave(shifts: &[Option<f64>]) -> bool {
    shifts.iter().flatten().any(|&shift| shift < 0.0)
}
