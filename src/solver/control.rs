//! What keeps the steps of IRLS from overshooting. It carries over from one λ to the next.

use crate::kernels::dot;

#[derive(Default)]
pub(super) struct Control {
    /// The longest step allowed, in the coordinates √v·β.
    pub radius: f64,
    /// Extra curvature in the direction that changes v, for adaptive fits.
    ///
    /// A larger β lowers v, which restores the penalty, which shrinks β. A step that holds v fixed
    /// does not see that coming. But all the vⱼ move much as one, so the effect has rank one, and
    /// a symmetric term of the right weight gives nearly the step that Newton's method would.
    pub tether: f64,
    /// Whether the last step ended at the region's edge.
    pub is_pinched: bool,
    /// The λ at which a step first followed negative curvature; zero until one has.
    pub first_jump: f64,
    last_step: Vec<f64>,
}

impl Control {
    pub fn begin(&mut self, loss: f64) {
        self.radius = 0.25 * (2.0 * loss).sqrt() + f64::MIN_POSITIVE;
        self.last_step.clear();
    }

    /// After a step that raised the objective.
    pub fn reject(&mut self, step: &[f64]) {
        self.radius = self.radius.min(dot(step, step).sqrt()) / 4.0;
    }

    /// Narrows the region if steps swing to and fro, and widens it if they go on to its edge.
    /// Says whether they swing.
    pub fn accept(&mut self, step: Vec<f64>, has_helped: bool) -> bool {
        let (length, before) =
            (dot(&step, &step).sqrt(), dot(&self.last_step, &self.last_step).sqrt());
        let cosine =
            if before > 0.0 { dot(&step, &self.last_step) / (length * before) } else { 0.0 };
        let swings = cosine < -0.5 && length > 0.7 * before && !has_helped;
        if swings {
            self.radius = length / 2.0;
        } else if cosine >= 0.0 && length > 0.9 * self.radius {
            self.radius *= 2.0;
        }
        self.last_step = step;
        swings
    }

    /// Follows any large change in the weight that is wanted, and says whether there was one.
    pub fn set_tether(&mut self, wanted: f64, negligible: f64) -> bool {
        let wanted = if wanted > 0.0 { wanted.min(1e6) } else { 0.0 };
        let changes = (wanted - self.tether).abs() > (0.3 * self.tether).max(negligible);
        if changes {
            self.tether = wanted;
        }
        changes
    }
}
