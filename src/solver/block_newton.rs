//! Newton's step on nonzero blocks, of which some have several coefficients.

use std::iter::zip;

use super::axial::Axial;
use super::block_system::{BlockSystem, Operator};
use super::factor::Indefinite;
use crate::blocks::Partition;
use crate::kernels::{dot, length};
use crate::penalty::Term;
use crate::tuning::OBJECTIVE_ROUNDING;

/// The first trial along negative curvature, as a share of the length of β.
const FIRST_CONCAVE_STEP: f64 = 0.05;
/// The most trials in a line search: enough to halve an interval down to rounding.
const LINE_SEARCH_TRIALS: usize = 60;
/// A line search ends once the slope is down to this share of the first.
const LINE_SEARCH_SLOPE: f64 = 0.1;
/// The shares of a Newton step that are tried in turn, where each trial costs a pass over the rows.
pub(super) const BACKTRACKING: [f64; 4] = [1.0, 0.5, 0.25, 0.1];

/// A quadratic plus the penalty, at `beta`.
pub(super) struct BlockNewton<'a> {
    pub terms: &'a [Term<'a>],
    pub blocks: &'a Partition,
    pub beta: &'a [f64],
    pub score: &'a [f64],
    system: BlockSystem<'a>,
}

/// A direction in which the objective falls.
pub(super) struct Heading {
    pub moves: Vec<f64>,
    /// Whether it is a direction of negative curvature, and not a Newton step.
    pub is_concave: bool,
    /// Whether conjugate gradients failed to converge on the way to it.
    pub is_ill_conditioned: bool,
}

impl<'a> BlockNewton<'a> {
    /// `score` is minus the quadratic's gradient at `beta`.
    pub fn new(
        terms: &'a [Term<'a>],
        blocks: &'a Partition,
        beta: &'a [f64],
        score: &'a [f64],
        hessian: Operator<'a>,
    ) -> Self {
        let bend = |block: std::ops::Range<usize>| {
            let (term, size) = (&terms[block.start], length(&beta[block.clone()]));
            let (along, across) = (term.curvature(term.piece(size)), term.slope(size) / size);
            term.is_free_block(&beta[block.clone()]).then(|| Axial::new(block, beta, along, across))
        };
        let system = BlockSystem { hessian, bends: blocks.iter().filter_map(bend).collect() };
        Self { terms, blocks, beta, score, system }
    }

    /// Keeps only this share of the penalty's concavity. With none, a step is one of the local linear
    /// approximation.
    pub fn weaken(&mut self, share: f64) {
        self.system
            .bends
            .iter_mut()
            .for_each(|bend| bend.along = bend.along.max(share * bend.along));
    }

    /// Anticipates how each block's adaptive penalty moves with its own `v`, whose derivatives in the
    /// block's coefficients are the `slopes`. pushback.rs explains that.
    pub fn follow_own_curvatures(&mut self, slopes: &[f64], v: &[f64]) {
        for Axial { block, along, .. } in &mut self.system.bends {
            let growth = dot(&slopes[block.clone()], &self.beta[block.clone()]) / v[block.start];
            // A v that grows would add to the concavity, and could make the step unbounded.
            *along *= 1.0 + growth.min(0.0);
        }
    }

    fn residuals(&self) -> Vec<f64> {
        let mut residuals = vec![0.0; self.beta.len()];
        for Axial { block, .. } in &self.system.bends {
            let (beta, score) = (&self.beta[block.clone()], &self.score[block.clone()]);
            let of_block = self.terms[block.start].residuals(beta, score, length(beta));
            zip(&mut residuals[block.clone()], of_block)
                .for_each(|(out, residual)| *out = residual);
        }
        residuals
    }

    /// The direction towards the solution of the current conditions, leaving at most a `share` of
    /// their residuals; or a direction of negative curvature, if one is met. The search ends early
    /// once the step is as long as `far`, since it is going to be cut short.
    pub fn heading(&self, share: f64, far: f64) -> Heading {
        match self.system.solve(&self.residuals(), share, far) {
            Ok((moves, is_ill_conditioned)) => {
                Heading { moves, is_concave: false, is_ill_conditioned }
            }
            Err(Indefinite(moves)) => self.downhill(moves),
        }
    }

    pub fn away_from_saddle(&self) -> Option<Heading> {
        self.system.negative_direction().map(|moves| self.downhill(moves))
    }

    fn downhill(&self, mut moves: Vec<f64>) -> Heading {
        let size = FIRST_CONCAVE_STEP * length(self.beta) / length(&moves);
        let factor = size.copysign(dot(&self.residuals(), &moves));
        moves.iter_mut().for_each(|d| *d *= factor);
        Heading { moves, is_concave: true, is_ill_conditioned: false }
    }

    /// The loss's curvature along `moves`, as a share of what the Hessian's diagonal alone would give.
    /// `change` is the Hessian times `moves`.
    pub fn relative_curvature(&self, moves: &[f64], change: &[f64]) -> f64 {
        dot(moves, change) / self.system.hessian.diagonal_form(moves)
    }

    /// How far along `moves` a minimum lies, before `limit` or where a block of one must stop.
    /// `change` is the Hessian times `moves`. Also gives the fall in the objective.
    pub fn line_search(&self, moves: &[f64], change: &[f64], mut limit: f64) -> (f64, f64) {
        let mut blocks = Vec::new();
        for block in self.blocks.nonzero(self.beta) {
            let (term, beta, d) =
                (&self.terms[block.start], &self.beta[block.clone()], &moves[block]);
            let (square, rate) = (length(d).powi(2), zip(beta, d).map(|(b, d)| b * d).sum::<f64>());
            if let Some(stop) = term.stop(beta[0], d[0]).filter(|_| beta.len() == 1) {
                limit = limit.min(stop.1);
            }
            blocks.push((term, length(beta).powi(2), rate, square));
        }
        let flat = self.system.hessian.jitter * self.system.hessian.diagonal_form(moves);
        // A group's change of basis magnifies rounding, which can make the loss's curvature look
        // negative. Hence the absolute value.
        let (fall, curvature) = (dot(self.score, moves), dot(moves, change).abs() + flat);
        // The objective after a step of t, less the loss at the start; and its slope in t.
        let at = |t: f64| {
            let (mut value, mut slope) = (t * (t * curvature / 2.0 - fall), t * curvature - fall);
            for &(term, start, rate, square) in &blocks {
                let size = (start + t * (2.0 * rate + t * square)).max(0.0).sqrt();
                let growth = if size > 0.0 { (rate + t * square) / size } else { -square.sqrt() };
                (value, slope) = (value + term.value(size), slope + term.slope(size) * growth);
            }
            (value, slope)
        };
        let (first, first_slope) = at(0.0);
        let mut least = first;
        let (mut low, mut high, mut t) = (0.0, f64::INFINITY, limit.min(1.0));
        for _ in 0..LINE_SEARCH_TRIALS {
            let (value, slope) = at(t);
            let is_lower = value <= least + OBJECTIVE_ROUNDING * (least.abs() + (t * fall).abs());
            if is_lower && (slope.abs() <= -LINE_SEARCH_SLOPE * first_slope || t == limit) {
                return (t, first - value);
            } else if is_lower && slope < 0.0 {
                (low, least) = (t, value);
            } else {
                high = t;
            }
            t = if high.is_finite() { f64::midpoint(low, high) } else { limit.min(2.0 * t) };
        }
        (low, first - least)
    }
}

/// `beta` after a step, exactly at zero or on a bound for the blocks of one that must stop there.
pub(super) fn moved(
    terms: &[Term],
    blocks: &Partition,
    beta: &[f64],
    direction: &[f64],
    length: f64,
) -> Vec<f64> {
    let mut next = Vec::from_iter(zip(beta, direction).map(|(beta, d)| beta + length * d));
    let singles = blocks.iter().filter(|block| block.len() == 1).map(|block| block.start);
    for j in singles.filter(|&j| terms[j].may_stop(beta[j], direction[j], length)) {
        next[j] = match terms[j].stop(beta[j], direction[j]) {
            Some((end, after)) if after <= length => end,
            _ => next[j].clamp(terms[j].bounds.0, terms[j].bounds.1),
        };
    }
    next
}
