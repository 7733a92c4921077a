//! A measure along the grid, with its standard errors.

use super::measure::Measure;

/// The measure at one λ.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub mean: f64,
    pub se: f64,
}

pub(super) struct Curve {
    pub measure: Measure,
    pub points: Vec<Point>,
}

impl Curve {
    /// The measure at a position, turned so that smaller is better.
    pub fn loss(&self, k: usize) -> f64 {
        self.measure.as_loss(self.points[k].mean)
    }

    /// Values that differ only by rounding are tied, and ties go to the larger λ.
    fn first_within(&self, limit: f64) -> Option<usize> {
        (0..self.points.len()).find(|&k| self.loss(k) <= limit + 1e-12 * limit.abs())
    }

    pub fn best(&self) -> usize {
        let least = (0..self.points.len()).map(|k| self.loss(k)).fold(f64::INFINITY, f64::min);
        self.first_within(least).unwrap_or(0)
    }

    pub fn least_loss(&self) -> f64 {
        self.loss(self.best())
    }

    /// The first position that is within one standard error of the best.
    pub fn one_se(&self) -> usize {
        let best = self.best();
        self.first_within(self.loss(best) + self.points[best].se).unwrap_or(best)
    }

    /// How far a position is above the best, in the standard errors there.
    pub fn excess(&self, k: usize) -> f64 {
        let best = self.best();
        let excess = self.loss(k) - self.loss(best);
        // A measure that has overflowed is as bad as can be.
        if excess <= 0.0 { 0.0 } else { (excess / self.points[best].se).min(f64::INFINITY) }
    }
}
