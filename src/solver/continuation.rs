//! The fallback for adaptive fits whose iteration does not converge.
//!
//! IRLS holds each v while it steps, and overshoots where v falls steeply with β. Here the Jacobian
//! has the derivative of v too. Newton's method on the KKT residuals R then finds a fixed point from
//! nearby, even one that repels. From elsewhere, implicit steps of ds/dt = −R(s) lead to one, or
//! show that the model runs away (pseudo-transient continuation; Kelley and Keyes 1998).

use std::iter::zip;
use std::ops::Range;

use nalgebra::DVector;

use super::axial::Axial;
use super::block_newton::BACKTRACKING;
use super::history::History;
use super::strong_set::{Point, StrongSet};
use super::{Iterations, Stop, Termination};
use crate::blocks::Partition;
use crate::kernels::{Column, Lu, length};
use crate::loss::{Loss, Snapshot, mirror};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{COEFFICIENT_ROUNDING, Rule};

/// Columns that are correlated beyond this are copies.
const COPY_CORRELATION: f64 = 1.0 - 5e-13;
/// Given the number of stalls: how many implicit steps are taken before IRLS has another turn. Each
/// costs a factorisation. The first stall gets none, so only Newton's method is tried then
/// (cycle-beside-outlier).
const CONTINUATION_STEPS: Rule = |stalls| 20 * (stalls - 1).pow(2);
/// Newton's method is tried again every this many implicit steps (circling-1).
const NEWTON_INTERVAL: usize = 40;
/// Newton's method may then take this many steps that raise the residual (curved-valley).
const NONMONOTONE_STEPS: usize = 5;
/// The most steps of Newton's method, and the most shifts tried for one implicit step.
const FALLBACK_TRIES: usize = 20;
/// A Newton step, whole or shortened, is taken if it leaves less than this share of ‖R‖.
const SUFFICIENT_DECREASE: f64 = 0.95;
/// The shift of the first implicit step. In this file a shift is one over the step's length in
/// time, and is added to the Jacobian's diagonal. IRLS is like a shift of 0 with v held fixed.
const FIRST_SHIFT: f64 = 0.3;
/// Implicit steps aim at this relative error in their linear model of R. A larger value gives
/// longer steps.
const WANTED_MODEL_ERROR: f64 = 0.3;
/// An implicit step with more error than this is undone.
const MOST_MODEL_ERROR: f64 = 0.7;
/// A good step may multiply the shift by no less than this.
const SHIFT_DECAY: f64 = 0.25;
/// A bad step multiplies the shift by this.
const SHIFT_GROWTH: f64 = 3.0;
/// The least shift after a bad step, so that one near zero recovers in a few tries.
const LEAST_SHIFT: f64 = 1e-4;

pub(super) struct Continuation<'a, 'b> {
    pub strong: &'b mut StrongSet<'a>,
    pub loss: &'b mut dyn Loss,
    pub termination: &'b Termination,
    pub iterations: &'b mut Iterations,
    /// Which coefficients it solves for, in whole blocks. The others stay as they are.
    pub is_included: &'b [bool],
}

/// A change of variables, Robinson's normal map, that turns the KKT conditions into equations R(s)
/// = 0. Each unknown s encodes both a coefficient and its subgradient.
///
/// Soft-thresholding s at the level gives β·v₀, where v₀ is v at the point where the map was made.
/// The part that thresholding removes is the subgradient of level·|β|. Any part that would take β
/// beyond a bound is the force that holds β on that bound.
struct NormalMap<'a> {
    /// The penalties as functions of u = v·β.
    terms: Vec<Term<'a>>,
    blocks: Partition,
    /// v₀ for each coefficient.
    curvature: Vec<f64>,
    /// The s of the point where the map was made.
    origin: DVector<f64>,
}

/// The derivative of R in s. Only the part for the moving unknowns is stored, because the other
/// columns are those of the identity.
struct Jacobian {
    /// The unknowns whose coefficients change with them. The rest change only a subgradient or the
    /// force on a bound.
    moving: Vec<usize>,
    /// ∂β/∂s for each block of moving unknowns.
    rates: Vec<Axial>,
    /// The rows and columns of the moving unknowns.
    block: Vec<Column>,
    snapshot: Snapshot,
}

impl<'a> Continuation<'a, '_> {
    /// Tries Newton's method from the `centre` of a cycle, and then implicit steps from the current
    /// point. Those can take long where IRLS would soon recover by itself, so their number starts
    /// at zero and grows with the number of `stalls`.
    pub fn run(mut self, centre: &[f64], stalls: usize, history: &mut History) -> Result<(), Stop> {
        let _timer = Work::Fallback.start(0);
        if self.newton(centre.to_vec(), 0)? {
            return Ok(());
        }
        let mut shift = FIRST_SHIFT;
        for step in 1..=CONTINUATION_STEPS(stalls) {
            // The steps can circle a fixed point that repels them.
            if step % NEWTON_INTERVAL == 0
                && self.newton(self.strong.point.beta.clone(), NONMONOTONE_STEPS)?
            {
                break;
            }
            match self.implicit_step(shift)? {
                Some(next) if !self.is_solved() => shift = next,
                _ => break,
            }
            history.record(&self.strong.point, self.loss)?;
        }
        Ok(())
    }

    fn is_solved(&self) -> bool {
        let Termination { lambda, tolerance, .. } = *self.termination;
        self.strong.violation_among(&self.strong.point, lambda, |j| self.is_included[j])
            <= tolerance
    }

    /// Runs Newton's method from `start`, and says whether it found a solution. If not, the current
    /// point is restored. In a curved valley ‖R‖ must rise before it falls, so up to `nonmonotone`
    /// steps are taken whole when no shorter step helps.
    fn newton(&mut self, start: Vec<f64>, mut nonmonotone: usize) -> Result<bool, Stop> {
        let original = self.strong.point.beta.clone();
        self.strong.move_to(self.loss, start);
        let map = self.normal_map();
        let mut s = map.origin.clone();
        let longest = self.only_included(s.clone()).norm().max(self.termination.tolerance);
        let mut residual = self.move_to(&map, &s);
        for _ in 0..FALLBACK_TRIES {
            if self.is_solved() {
                break;
            }
            let jacobian = self.jacobian(&map, &s);
            let Some((mut step, _)) = self.solve(&jacobian, &residual, 0.0)? else { break };
            // A nearly singular Jacobian must not throw the coefficients far.
            step /= (step.norm() / longest).max(1.0);
            let trials = BACKTRACKING.into_iter().map(|share| &s - share * &step);
            let mut trials = trials.map(|next| (self.move_to(&map, &next), next));
            if let Some(next) =
                trials.find(|(next, _)| next.norm() < SUFFICIENT_DECREASE * residual.norm())
            {
                (residual, s) = next;
            } else if nonmonotone > 0 && residual.norm().is_finite() {
                (nonmonotone, s) = (nonmonotone - 1, s - step);
                residual = self.move_to(&map, &s);
            } else {
                break;
            }
        }
        let is_solved = self.is_solved();
        if !is_solved {
            self.strong.move_to(self.loss, original);
        }
        Ok(is_solved)
    }

    /// Takes a step of 1/`shift` in time, or a shorter one if R strays from its linear model. Gives
    /// the shift for the next, or `None` if no step will do.
    fn implicit_step(&mut self, mut shift: f64) -> Result<Option<f64>, Stop> {
        let map = self.normal_map();
        let residual = self.move_to(&map, &map.origin);
        let jacobian = self.jacobian(&map, &map.origin);
        for _ in 0..FALLBACK_TRIES {
            if let Some((step, true)) = self.solve(&jacobian, &residual, shift)? {
                let next = self.move_to(&map, &(&map.origin - &step));
                let error = (next - shift * step).norm() / residual.norm();
                if error < MOST_MODEL_ERROR && self.strong.point.loss.is_finite() {
                    return Ok(Some(shift * (error / WANTED_MODEL_ERROR).max(SHIFT_DECAY)));
                }
            }
            shift = (SHIFT_GROWTH * shift).max(LEAST_SHIFT);
        }
        self.move_to(&map, &map.origin);
        Ok(None)
    }

    /// Makes the normal map at the current point.
    fn normal_map(&self) -> NormalMap<'a> {
        let StrongSet { features, penalties, hessian, point, .. } = &*self.strong;
        let Point { beta, score, curvature, .. } = point;
        let mut terms: Vec<Term> =
            features.iter().map(|&j| penalties.term(j, self.termination.lambda, 1.0)).collect();
        // A step would share a coefficient among duplicates of a column. Doubling the duplicates'
        // levels holds them at zero, unless a ridge term calls for sharing. Even an old Hessian
        // shows which columns are duplicates.
        let blocks = self.strong.blocks();
        for block in blocks.iter().filter(|block| block.end <= hessian.matrix.len()) {
            let has_stand_in = |j: usize| {
                let column = &hessian.matrix[j];
                let is_copy = |k: usize| {
                    column[k].powi(2) > COPY_CORRELATION.powi(2) * column[j] * hessian.matrix[k][k]
                };
                let comes_first = |k: usize| beta[k] != 0.0 || features[k] < features[j];
                let stands_in =
                    |k: usize| is_copy(k) && comes_first(k) && terms[k].level <= terms[j].level;
                beta[j] == 0.0 && terms[j].ridge == 0.0 && (0..column.len()).any(stands_in)
            };
            if block.clone().all(has_stand_in) {
                terms[block].iter_mut().for_each(|term| term.level *= 2.0);
            }
        }
        let mut origin = DVector::from_vec(clamped(score, &terms, &blocks));
        for block in blocks.nonzero(beta) {
            let size = length(&beta[block.clone()]);
            block
                .for_each(|j| origin[j] = beta[j] * curvature[j] + beta[j] / size * terms[j].level);
        }
        for j in (0..beta.len()).filter(|&j| penalties.is_on_bound(features[j], beta[j])) {
            let term = penalties.term(features[j], self.termination.lambda, curvature[j]);
            let term = Term { level: terms[j].level, ..term };
            origin[j] += term.pull(beta[j], score[j]) - term.kkt_residual(beta[j], score[j]);
        }
        NormalMap { origin, terms, blocks, curvature: curvature.clone() }
    }

    /// Moves the strong set to the coefficients that `s` encodes, and returns R there.
    fn move_to(&mut self, map: &NormalMap, s: &DVector<f64>) -> DVector<f64> {
        let subgradient = clamped(s.as_slice(), &map.terms, &map.blocks);
        let unbounded =
            Vec::from_iter((0..s.len()).map(|j| (s[j] - subgradient[j]) / map.curvature[j]));
        self.strong.move_to(self.loss, unbounded.clone());
        let Point { beta, score, curvature, .. } = &self.strong.point;
        let mut residual = DVector::from_fn(s.len(), |j, _| subgradient[j] - score[j]);
        for block in map.blocks.nonzero(beta) {
            let (first, size) = (block.start, length(&beta[block.clone()]));
            let slope = map.terms[first].slope(size * curvature[first]);
            block.for_each(|j| residual[j] = beta[j] / size * slope - score[j]);
        }
        (0..s.len()).for_each(|j| residual[j] += (unbounded[j] - beta[j]) * map.curvature[j]);
        self.only_included(residual)
    }

    fn only_included(&self, mut vector: DVector<f64>) -> DVector<f64> {
        for (value, &is_included) in zip(&mut vector, self.is_included) {
            if !is_included {
                *value = 0.0;
            }
        }
        vector
    }

    /// The Jacobian at `s`, which must encode the current point. Only the moving features' part of
    /// the Hessian is computed.
    fn jacobian(&self, map: &NormalMap, s: &DVector<f64>) -> Jacobian {
        let (Point { beta, curvature: v, .. }, s) = (&self.strong.point, s.as_slice());
        // The share of a change in s that goes to the coefficient: 1 above the level, and 0 below
        // it or beyond a bound. At the level itself R has a corner, and the share is one half.
        let share = |block: &Range<usize>| {
            let (size, level) = (length(&s[block.clone()]), map.terms[block.start].level);
            let rounding = COEFFICIENT_ROUNDING * (block.len() - 1) as f64 * level;
            let (j, bounds) = (block.start, map.terms[block.start].bounds);
            let bound = if s[j] > 0.0 { bounds.1 } else { -bounds.0 };
            match size - level {
                excess if excess > bound * map.curvature[j] => 0.0,
                excess if excess > rounding || level == 0.0 => 1.0,
                excess if excess >= -rounding => 0.5,
                _ => 0.0,
            }
        };
        let blocks = Vec::from_iter(
            map.blocks.iter().filter(|block| self.is_included[block.start] && share(block) > 0.0),
        );
        let moving = Vec::from_iter(blocks.iter().cloned().flatten());
        let features = self.strong.features.pick(moving.iter().copied());
        let (snapshot, slopes) = (self.loss.snapshot(), self.loss.curvature_slopes(&features));
        let mut rows = self.loss.hessian(&snapshot, &features, 0);
        mirror(&mut rows, 0);

        // Each block's rows of ∂R/∂β, its ∂β/∂s, and the part of ∂R/∂s that does not go through β.
        let (axes, mut start) = (Vec::from_iter(moving.iter().map(|&k| s[k])), 0);
        let (mut rates, mut directs) = (Vec::new(), Vec::new());
        for block in blocks {
            let (k, term) = (block.start, &map.terms[block.start]);
            // Its places among the moving unknowns.
            let places = start..start + block.len();
            let (size, reach) = (length(&beta[block.clone()]) * v[k], length(&s[block.clone()]));
            let bend = term.curvature(if size > 0.0 { term.piece(size) } else { 0 });
            let along = Axial::new(places.clone(), &axes, v[k], 0.0);
            for (a, row) in places.clone().enumerate() {
                for (column, entry) in rows[row].iter_mut().enumerate() {
                    let within = places.contains(&column).then(|| along.entry(a, column - start));
                    *entry += bend * (beta[k + a] * slopes[row][column] + within.unwrap_or(0.0));
                }
            }
            let per_reach = |value: f64| if reach > 0.0 { value / reach } else { 0.0 };
            let rate_along = share(&block) / map.curvature[k];
            let rate_across = (1.0 - per_reach(term.level)).max(0.0) / map.curvature[k];
            rates.push(Axial::new(places.clone(), &axes, rate_along, rate_across));
            directs.push(Axial::new(
                places,
                &axes,
                1.0 - share(&block),
                per_reach(term.slope(size)),
            ));
            start += block.len();
        }
        rows.iter_mut().for_each(|row| rates.iter().for_each(|rate| rate.apply(row)));
        for direct in directs {
            for (a, j) in direct.block.clone().enumerate() {
                direct
                    .block
                    .clone()
                    .enumerate()
                    .for_each(|(b, k)| rows[j][k] += direct.entry(a, b));
            }
        }
        let column = |k: usize| Column::from_iter(64, rows.iter().map(|row| row[k]));
        Jacobian { block: (0..moving.len()).map(column).collect(), moving, rates, snapshot }
    }

    /// (J + `shift`·I)⁻¹·R, and whether that matrix has a positive determinant. A step with a
    /// negative one goes backwards in time.
    fn solve(
        &mut self,
        Jacobian { moving, rates, block, snapshot }: &Jacobian,
        residual: &DVector<f64>,
        shift: f64,
    ) -> Result<Option<(DVector<f64>, bool)>, Stop> {
        self.iterations.spend()?;
        let _timer = Work::Fallback.start(1);
        let mut shifted = block.clone();
        shifted.iter_mut().enumerate().for_each(|(j, column)| column[j] += shift);
        let Some(factors) = Lu::new(shifted) else { return Ok(None) };
        let mut part = Vec::from_iter(moving.iter().map(|&k| residual[k]));
        factors.solve(&mut part);

        let (mut change, mut of_beta) = (vec![0.0; residual.len()], part.clone());
        rates.iter().for_each(|rate| rate.apply(&mut of_beta));
        zip(moving, of_beta).for_each(|(&k, d)| change[k] = d);
        let by_loss = self.loss.hessian_times(snapshot, &self.strong.features, &change);
        let mut step = (residual - DVector::from_vec(by_loss)) / (1.0 + shift);
        zip(moving, &part).for_each(|(&k, &d)| step[k] = d);
        Ok(Some((self.only_included(step), factors.has_positive_determinant())))
    }
}

/// Returns `values` with each block shrunk, if need be, to the length of its level.
fn clamped(values: &[f64], terms: &[Term], blocks: &Partition) -> Vec<f64> {
    let clamp = |((&value, size), term): ((&f64, f64), &Term)| {
        if size > term.level { value / size * term.level } else { value }
    };
    zip(zip(values, blocks.lengths(values)), terms).map(clamp).collect()
}
