//! When a curve has clearly turned. benches/search.py measures how often that is wrong.

use super::curve::Curve;

/// A difference of this many standard errors is measurable.
pub(super) const MEASURABLE: f64 = 0.5;

/// How many λs past the best a search goes.
#[derive(Clone, Copy)]
pub(super) struct Patience(pub usize);

impl Patience {
    /// How many λs to wait for after the best, if the curve and the model's size stay as they are.
    /// `None` unless the curve is measurably worse than at its best.
    pub fn wait(self, curve: &Curve, size: usize) -> Option<usize> {
        let rise = curve.excess(curve.points.len() - 1);
        let share = 1.0 / (rise * size as f64 / 300.0).clamp(1.0, 5.0);
        (rise > MEASURABLE).then(|| (share * self.0 as f64).ceil() as usize)
    }

    /// The least that [`Self::wait`] can be.
    pub fn least(self) -> usize {
        self.0.div_ceil(5)
    }
}
