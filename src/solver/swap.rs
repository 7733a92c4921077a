//! A local search by swaps, for where the objective has many minima.

use super::quadratic::{Quadratic, shifts};
use crate::kernels::{Column, add_scaled, dot};
use crate::trace::Work;
use crate::tuning::TIE;

/// A swap is tried for a feature whose score is this share of its level. Swaps lower the objective
/// below λ* by about 0.2%, which keeps it level with plain coordinate descent's (tests/oracle.rs).
const SWAP_CANDIDATE: f64 = 0.9;
/// A swap must gain this share of the penalty, or rounding could swap back and forth.
const LEAST_SWAP_GAIN: f64 = 1e-6;

/// Where forcing in one feature leads.
struct Swap {
    entering: usize,
    /// The fall in the objective.
    gain: f64,
    beta: Vec<f64>,
    direction: Vec<f64>,
    length: f64,
    /// The Hessian times the entering feature's edge, if `NewtonSystem::edge` supplied it.
    change: Option<Column>,
}

impl Quadratic<'_> {
    /// From a local minimum, tries forcing in each feature that is nearly due. The others adjust so
    /// as to stay stationary, until one reaches zero or a bound, or the new feature reaches the
    /// penalty's last piece. Takes the swap that lowers the objective most, and says whether there
    /// was one. It does nothing if any block is wide.
    pub fn swap(&mut self) -> bool {
        if !self.blocks.wide.is_empty() {
            return false;
        }
        let _timer = Work::Swap.start(1);
        let is_near = |&j: &usize| {
            let (term, score) = (&self.terms[j], self.score[j]);
            let is_open = || term.stop(0.0, score).is_none_or(|stop| stop.1 > 0.0);
            self.beta[j] == 0.0 && score.abs() > SWAP_CANDIDATE * term.level && is_open()
        };
        let near: Vec<usize> = (0..self.beta.len()).filter(is_near).collect();
        let shifts = shifts(self.terms, &self.beta);
        if near.is_empty() || !self.system.is_convex(self.matrix, &shifts) {
            return false;
        }
        let free = Vec::from_iter(self.free());
        let free = || free.iter().copied();
        let penalty = |beta: &[f64]| free().map(|j| self.terms[j].value(beta[j])).sum::<f64>();
        let present = penalty(&self.beta);
        let swap = |j: usize| {
            let (term, side) = (&self.terms[j], self.score[j].signum());
            let net = self.system.net_curvature(self.matrix, j);
            if net + term.least_curvature() >= 0.0 {
                return None;
            }
            let (mut direction, change) = self.system.edge(self.matrix, j);
            direction.iter_mut().for_each(|d| *d *= side);
            let zeros = free().map(|k| -self.beta[k] / direction[k]).filter(|&length| length > 0.0);
            let stop = |k: usize| Some(self.terms[k].stop(self.beta[k], direction[k])?.1);
            let length = zeros
                .chain(free().chain([j]).filter_map(stop))
                .fold(term.knot(term.piece_count() - 1), f64::min)
                .min(self.longest_step(&direction));
            let bent: f64 = free().map(|k| shifts[k].unwrap_or(0.0) * direction[k].powi(2)).sum();
            let fall = length * (dot(&self.score, &direction) - length * (net - bent) / 2.0);
            let beta = self.moved(&direction, length);
            let gain = fall + present - penalty(&beta) - term.value(beta[j]);
            (gain > LEAST_SWAP_GAIN * present).then_some(Swap {
                entering: j,
                gain,
                beta,
                direction,
                length,
                change,
            })
        };
        let swaps: Vec<_> = near.into_iter().filter_map(swap).collect();
        let top = swaps.iter().map(|swap| swap.gain).fold(0.0, f64::max);
        let best = swaps.into_iter().filter(|swap| swap.gain >= top * (1.0 - TIE));
        let Some(Swap { entering, beta, direction, length, change, .. }) =
            best.min_by_key(|swap| self.features[swap.entering])
        else {
            return false;
        };
        match change {
            Some(change) => add_scaled(&mut self.score, -length * direction[entering], &change),
            None => add_scaled(&mut self.score, -length, &self.matrix.times(&direction)),
        }
        self.beta = beta;
        true
    }
}
