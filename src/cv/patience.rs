//! When a curve has clearly turned. benches/search.py measures how often that is wrong.
//!
//! Going on costs more as models grow, and is less likely to pay as the curve rises. So the rule
//! goes by their product: the rise above the best, in standard errors, times the number of features.

use super::curve::Curve;

/// A difference of this many standard errors is measurable.
pub(super) const MEASURABLE: f64 = 0.5;
/// Small models cost so little that they go on until the rise is this many standard errors. Noise
/// lifts a curve by less than that before most pairs of features that help only together enter.
const PLAIN: f64 = 2.0;
/// Below this product, models are small in that sense.
const CHEAP: f64 = 100.0;
/// Above this product the wait shrinks in proportion. Half as much misses a fifth more often.
const DEAR: f64 = 300.0;
/// The wait shrinks by at most this factor, so that one wild λ does not end a search.
const MOST_HASTE: usize = 5;

/// How many λs past the best a search goes.
#[derive(Clone, Copy)]
pub(super) struct Patience(pub usize);

impl Patience {
    /// How many λs to wait for after the best, if the curve and the model's size stay as they are.
    /// `None` while the curve is near its best, or is coming back down.
    pub fn wait(self, curve: &Curve, size: usize) -> Option<usize> {
        let last = curve.points.len() - 1;
        let rise = curve.excess(last);
        let product = rise * size.max(1) as f64;
        let is_worse = rise > MEASURABLE && (rise > PLAIN || product > CHEAP);
        let haste = (product / DEAR).clamp(1.0, MOST_HASTE as f64);
        (is_worse && rise >= curve.excess(last - 1))
            .then(|| (self.0 as f64 / haste).ceil() as usize)
    }

    /// The least that [`Self::wait`] can be.
    pub fn least(self) -> usize {
        self.0.div_ceil(MOST_HASTE)
    }
}
