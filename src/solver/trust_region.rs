//! The ball that a step of IRLS may not leave, in the coordinates √v·β.

use crate::kernels::dot;

/// The first radius, as a share of √(2·loss). More overshoots near separation.
pub(super) const FIRST_RADIUS: f64 = 0.25;
/// After a step that raised the objective, the radius is this share of that step.
const RADIUS_CUT: f64 = 0.25;
/// The radius grows by this factor after a full step. When steps swing to and fro, it becomes the
/// last step's length divided by this.
const RADIUS_GROWTH: f64 = 2.0;
/// A step is full if it uses this share of the radius.
const FULL_STEP: f64 = 0.9;
/// Two steps go against each other if their cosine is below this (poisson-claims).
const SWING_COSINE: f64 = -0.5;
/// Such a swing is not dying down if the later step has this share of the earlier's length.
const SWING_LENGTH: f64 = 0.7;

#[derive(Clone, Copy)]
pub(super) struct Ball<'a> {
    pub centre: &'a [f64],
    pub radius: f64,
}

/// Adapts the radius from step to step.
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

    /// Narrows the region after a step that raised the objective.
    pub fn reject(&mut self, step: &[f64]) {
        self.radius = self.radius.min(dot(step, step).sqrt()) * RADIUS_CUT;
    }

    /// Widens the region after a full step that lowered the objective. Such steps cannot cycle. If they
    /// swing, they are crossing a narrow valley, and need more room to go along it (swinging-descent).
    pub fn accept_descent(&mut self, step: &[f64]) {
        if dot(step, step).sqrt() > FULL_STEP * self.radius {
            self.radius *= RADIUS_GROWTH;
        }
    }

    /// After a step of a fit without an objective, narrows the region if steps swing to and fro, and
    /// widens it if they go on to its boundary. A swing is tolerated if the step `has_helped`, by
    /// cutting the violation well.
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
