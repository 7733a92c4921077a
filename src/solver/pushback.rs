//! How an adaptive penalty answers a step.
//!
//! A larger β lowers v, which restores the penalty, which shrinks β. A step that holds v fixed does not
//! see that coming, and overshoots. But all the vⱼ move much as their mean v̄ does, so what the step misses
//! is a term u·gᵀ in its Hessian. Here g is the gradient of −ln v̄, and u is β times the penalty's concavity.
//!
//! Newton's systems here must be symmetric, so they take a term along g or along u, of the weight that
//! acts as u·gᵀ does.

use super::quadratic::{Quadratic, shifts};
use crate::blocks::Partition;
use crate::kernels::{add_scaled, dot, length};
use crate::penalty::Term;

/// The weight along g follows a change of this share. Each resets Anderson's history (logistic-snp).
const LEAST_CHANGE: f64 = 0.3;
/// A change in that weight is ignored if it would alter a step by less than this share.
const NEGLIGIBLE_EFFECT: f64 = 0.01;
/// The largest weight that a factor can still take back.
const MOST_WEIGHT: f64 = 1e6;

/// The term along g. That lasts as long as the Hessian, so a factor can keep it.
#[derive(Default)]
pub(super) struct AlongGradient {
    pub weight: f64,
}

impl AlongGradient {
    /// Takes the weight that suits this solved quadratic, if that is a large change, and says whether it was.
    pub fn reweigh(&mut self, quadratic: &Quadratic) -> bool {
        // Wide blocks have no factor to find it by.
        if quadratic.blocks.has_nonzero_wide(&quadratic.beta) {
            return std::mem::take(&mut self.weight) > 0.0;
        }
        let response = quadratic.system.solve(quadratic.matrix.vector);
        let shifts = shifts(quadratic.terms, &quadratic.beta);
        let push = |j: usize| -shifts[j].unwrap_or(0.0) * quadratic.beta[j] * response[j];
        let compliance = dot(&response, quadratic.matrix.vector);
        let wanted = (0..shifts.len()).map(push).sum::<f64>() / compliance;
        let wanted = if wanted > 0.0 { wanted.min(MOST_WEIGHT) } else { 0.0 };
        let least = (LEAST_CHANGE * self.weight).max(NEGLIGIBLE_EFFECT / compliance);
        let changes = (wanted - self.weight).abs() > least;
        if changes {
            self.weight = wanted;
        }
        changes
    }
}

/// The term along u. It changes with every step, and serves classes, which keep no factor.
#[derive(Default)]
pub(super) struct AlongCoefficients {
    pub vector: Vec<f64>,
    pub weight: f64,
}

impl AlongCoefficients {
    /// It is exact for a step in which the blocks where the penalty bends all grow together.
    pub fn new(terms: &[Term], blocks: &Partition, beta: &[f64], v_gradient: &[f64]) -> Self {
        let (mut vector, mut fall, mut size) = (vec![0.0; beta.len()], 0.0, 0.0);
        for block in blocks.nonzero(beta) {
            let (term, beta) = (&terms[block.start], &beta[block.clone()]);
            let bend = -term.curvature(term.piece(length(beta)));
            if bend > 0.0 {
                add_scaled(&mut vector[block.clone()], bend, beta);
                fall += dot(&v_gradient[block], beta);
                size += bend * dot(beta, beta);
            }
        }
        let weight = if fall > 0.0 && size > 0.0 { (fall / size).min(f64::MAX) } else { 0.0 };
        Self { vector, weight }
    }

    /// out += this term times `x`
    pub fn add_product(&self, x: &[f64], out: &mut [f64]) {
        if self.weight > 0.0 {
            add_scaled(out, self.weight * dot(&self.vector, x), &self.vector);
        }
    }
}
