//! The Newton finish of coordinate descent.

use super::factor::Indefinite;
use super::quadratic::Quadratic;
use crate::kernels::{add_scaled, dot};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::JITTER;

impl Quadratic<'_> {
    /// `beta` after a step, with exact zeros for the penalised coefficients that arrive there.
    pub fn moved(&self, direction: &[f64], length: f64) -> Vec<f64> {
        let moved = |((&beta, &d), term): ((&f64, &f64), &Term)| {
            let arrives = term.level > 0.0 && beta * d < 0.0 && -beta / d <= length;
            if arrives { 0.0 } else { beta + length * d }
        };
        self.beta.iter().zip(direction).zip(self.terms).map(moved).collect()
    }

    /// Within their signs and pieces, the conditions on the nonzero coefficients are linear.
    /// Heads for their solution, or away from it if it is a saddle.
    pub fn newton_step(&mut self, shifts: &[Option<f64>]) {
        let _timer = Work::Newton.start(1);
        let residual = |j| if self.beta[j] == 0.0 { 0.0 } else { self.kkt_residual(j) };
        let residuals: Vec<f64> = (0..self.beta.len()).map(residual).collect();
        let mut direction = match self.factor.update(self.matrix, shifts) {
            Ok(()) => self.factor.solve(&residuals),
            Err(Indefinite(direction)) => {
                self.has_jumped = true;
                direction
            }
        };
        if dot(&residuals, &direction) < 0.0 {
            direction.iter_mut().for_each(|d| *d = -*d);
        }

        let change = self.matrix.times(&direction);
        let length =
            self.line_search(&direction, -dot(&residuals, &direction), dot(&direction, &change));
        add_scaled(&mut self.score, -length, &change);
        self.beta = self.moved(&direction, length);
    }

    /// How far along `direction` the objective's first minimum lies, or the first point at which
    /// a penalised coefficient is zero. `slope` and `curvature` are those of the start, the
    /// latter without the penalty.
    fn line_search(&self, direction: &[f64], mut slope: f64, mut curvature: f64) -> f64 {
        let mut limit = self.longest_step(direction);
        // With less, a step that is mostly along collinear columns would overshoot in all the others.
        let flat = JITTER * dot(direction, direction) + f64::MIN_POSITIVE;
        curvature += flat;
        // Where a coefficient crosses a knot, and how the curvature changes there.
        let mut knots: Vec<(f64, f64)> = Vec::new();
        for j in self.nonzero().filter(|&j| direction[j] != 0.0) {
            let (term, size) = (&self.terms[j], self.beta[j].abs());
            let (rate, here) = (direction[j] * self.beta[j].signum(), term.piece(size));
            curvature += term.curvature(here) * rate * rate;
            if term.level > 0.0 {
                let ahead = if rate > 0.0 { here + 1..term.piece_count() } else { 1..here + 1 };
                knots.extend(ahead.map(|piece| {
                    let jump = term.curvature(piece) - term.curvature(piece - 1);
                    ((term.knot(piece) - size) / rate, jump * rate * rate.abs())
                }));
                limit = if rate < 0.0 { limit.min(-size / rate) } else { limit };
            }
        }
        knots.retain(|knot| knot.0 < limit && knot.0 < f64::INFINITY);
        knots.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));

        let mut length = 0.0;
        for (knot, jump) in knots {
            let slope_there = slope + curvature * (knot - length);
            if slope_there > 0.0 {
                break;
            }
            (length, slope, curvature) = (knot, slope_there, curvature + jump);
        }
        if curvature < 0.0 && limit.is_finite() {
            return limit;
        }
        limit.min(length - slope / curvature.max(flat))
    }
}
