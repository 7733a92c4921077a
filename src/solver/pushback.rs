//! How an adaptive penalty answers a step.
//!
//! A larger β lowers v, which restores the penalty, which shrinks β. A step that holds v fixed does
//! not see that coming, and overshoots. But all the vⱼ move much as their mean v̄ does, so what the
//! step misses is a term u·aᵀ in its Hessian. Here a is the gradient of −ln v̄, and u is β times
//! the penalty's concavity.
//!
//! The solver's linear systems must be symmetric, so they take a multiple of a·aᵀ or of u·uᵀ
//! instead. Its weight is chosen to have about the same effect as u·aᵀ.
//!
//! A rare word's v does not follow the mean. It rests on a few rows, which its own coefficient moves
//! a long way, so it is anticipated apart: by [`stiffness`], or with classes by
//! `BlockNewton::follow_own_curvatures`.

use super::quadratic::{Quadratic, shifts};
use super::strong_set::Point;
use crate::blocks::Partition;
use crate::kernels::{add_scaled, dot, length};
use crate::penalty::Term;

/// The weight of a·aᵀ is changed only if it is out by this share, because each change clears the
/// history of Anderson mixing (logistic-snp).
const LEAST_CHANGE: f64 = 0.3;
/// A change in that weight is ignored if it would alter a step by less than this share.
const NEGLIGIBLE_EFFECT: f64 = 0.01;
/// The largest weight that a factor can later subtract again without losing its accuracy.
const MOST_WEIGHT: f64 = 1e6;
/// The range of a stiffness. Below it the penalty's concavity could outweigh the curvature and
/// throw a coefficient far. The upper end keeps a coefficient moving where its rows have all but separated.
const STIFFNESS: (f64, f64) = (0.7, 10.0);

/// For each coefficient, how many times as fast as its score its KKT residual changes, once its v
/// changes too. `slopes` has the derivative of each v in its own coefficient.
///
/// Whatever moves a short column's score moves its v in proportion, exactly so if it has one entry.
pub(super) fn stiffness(terms: &[Term], point: &Point, slopes: &[f64]) -> Vec<f64> {
    let factor = |j: usize| {
        let (term, beta, v) = (&terms[j], point.beta[j], point.curvature[j]);
        let factor = 1.0 + term.curvature(term.piece(beta.abs())) / v * (beta * slopes[j] / v);
        if factor.is_finite() { factor.clamp(STIFFNESS.0, STIFFNESS.1) } else { 1.0 }
    };
    (0..slopes.len()).map(factor).collect()
}

/// The term `weight`·a·aᵀ. The vector a lasts as long as the Hessian, so a factor can keep this
/// term.
#[derive(Default)]
pub(super) struct AlongGradient {
    pub weight: f64,
}

impl AlongGradient {
    /// Finds the weight that suits this solved quadratic, and adopts it if it differs enough from
    /// the current one. Says whether the weight changed.
    pub fn reweigh(&mut self, quadratic: &Quadratic) -> bool {
        // Finding the weight needs a factor. There is none for wide blocks, so the term is dropped.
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

/// The term `weight`·u·uᵀ. The vector u changes with every step, so this term is used only for
/// classes, which keep no factor.
#[derive(Default)]
pub(super) struct AlongCoefficients {
    pub vector: Vec<f64>,
    pub weight: f64,
}

impl AlongCoefficients {
    /// The weight is exact for a step that scales up, by one common factor, all the blocks that are
    /// on a concave piece of the penalty.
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
