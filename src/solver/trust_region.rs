//! The ball that a step of IRLS may not leave, in the coordinates √v·β.

use crate::kernels::dot;
use crate::tuning::{
    FIRST_RADIUS, FULL_STEP, RADIUS_CUT, RADIUS_GROWTH, SWING_COSINE, SWING_LENGTH,
};

#[derive(Default)]
pub(super) struct TrustRegion {
    pub radius: f64,
    last_step: Vec<f64>,
}

impl TrustRegion {
    pub fn reset(&mut self, loss: f64) {
        self.radius = FIRST_RADIUS * (2.0 * loss).sqrt() + f64::MIN_POSITIVE;
        self.last_step.clear();
    }

    /// After a step that raised the objective.
    pub fn reject(&mut self, step: &[f64]) {
        self.radius = self.radius.min(dot(step, step).sqrt()) * RADIUS_CUT;
    }

    /// Narrows the region if steps swing to and fro, and widens it if they go on to its boundary.
    pub fn accept(&mut self, step: Vec<f64>, has_helped: bool) {
        let (length, before) =
            (dot(&step, &step).sqrt(), dot(&self.last_step, &self.last_step).sqrt());
        let cosine =
            if before > 0.0 { dot(&step, &self.last_step) / (length * before) } else { 0.0 };
        if cosine < SWING_COSINE && length > SWING_LENGTH * before && !has_helped {
            self.radius = length / RADIUS_GROWTH;
        } else if cosine >= 0.0 && length > FULL_STEP * self.radius {
            self.radius *= RADIUS_GROWTH;
        }
        self.last_step = step;
    }
}
