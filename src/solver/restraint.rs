//! Damps the adaptive iteration when it swings, and lets go when it creeps.
//!
//! A larger β lowers v, which restores the penalty, which shrinks β. A step that holds v fixed
//! does not see that coming, and overshoots most where the penalty nearly cancels the curvature.

use crate::kernels::dot;

#[derive(Default)]
pub(super) struct Restraint {
    /// The damping of coefficients that the penalty acts on, in units of its bend.
    pub strength: f64,
    last_step: Vec<f64>,
    /// Successive steps that went on in one direction without shrinking.
    creeping: usize,
}

impl Restraint {
    /// Takes note of a step, and says whether the strength has changed.
    pub fn observe(&mut self, step: Vec<f64>, has_helped: bool) -> bool {
        let last = std::mem::replace(&mut self.last_step, step);
        if last.len() != self.last_step.len() {
            return false;
        }
        let (before, now) =
            (dot(&last, &last).sqrt(), dot(&self.last_step, &self.last_step).sqrt());
        let cosine = dot(&last, &self.last_step) / (before * now);
        let is_long = now > 0.7 * before;
        self.creeping = if cosine > 0.8 && is_long { self.creeping + 1 } else { 0 };
        if cosine < -0.5 && is_long && !has_helped {
            self.strength = (2.0 * self.strength).clamp(0.5, 8.0);
            self.last_step.clear();
        } else if self.creeping == 3 && self.strength > 0.0 {
            (self.strength, self.creeping) = (self.strength / 2.0, 0);
        } else {
            return false;
        }
        true
    }
}
