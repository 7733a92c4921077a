//! Minimises a quadratic plus the penalty: the whole of a gaussian fit, and each step of IRLS.
//!
//! This is the paper's coordinate descent, on a Gram matrix and with a Newton finish.
//! No step raises the objective.

use super::factor::{Factor, Indefinite};
use super::tethered::Tethered;
use super::{Budget, Stop};
use crate::kernels::{Column, add_scaled, dot};
use crate::penalty::Term;

/// Scores closer than this, relatively, are tied. Some come from single precision.
pub(crate) const TIE: f64 = 1e-6;

pub(super) struct Quadratic<'a> {
    /// The Hessian of the quadratic, and a factor of some part of it.
    pub matrix: Tethered<'a>,
    pub factor: &'a mut Factor,
    pub terms: &'a [Term<'a>],
    /// Each coordinate's feature, which breaks ties.
    pub features: &'a [usize],
    /// The gap that each coordinate may keep.
    pub slack: Vec<f64>,
    /// The centre and radius of the ball that `beta` may not leave.
    pub region: (&'a [f64], f64),
    /// Whether a step has met negative curvature, and so may have left its valley.
    pub has_jumped: bool,
    pub beta: Vec<f64>,
    /// Minus the quadratic's gradient at `beta`.
    pub score: Column,
}

impl Quadratic<'_> {
    /// Moves `beta` to a stationary point; with `no_saddle`, to a local minimum.
    /// Ends early at the edge of the region.
    pub fn minimise(&mut self, no_saddle: bool, budget: &mut Budget) -> Result<(), Stop> {
        while self.settle_nonzero(no_saddle, budget)? && self.admit() {
            budget.spend()?;
        }
        Ok(())
    }

    /// Solves for the nonzero coefficients. Gives false if rounding or the region's edge stops it short.
    pub fn settle_nonzero(&mut self, no_saddle: bool, budget: &mut Budget) -> Result<bool, Stop> {
        let (mut sweeps, mut idle, mut best) = (0, 0, f64::INFINITY);
        loop {
            if self.is_at_edge() {
                return Ok(false);
            }
            let shifts = shifts(self.terms, &self.beta);
            let lag = self.factor.lag(&shifts);
            let needs_factor = no_saddle && lag > 0 && is_concave(&shifts);
            let worst =
                self.nonzero().map(|j| self.gap(j).abs() / self.slack[j]).fold(0.0, f64::max);
            if worst <= 1.0 && !needs_factor {
                return Ok(true);
            }
            (idle, best) = if worst < best { (0, worst) } else { (idle + 1, best) };
            if idle > 20 + 2 * self.beta.len() {
                return Ok(false);
            }

            budget.spend()?;
            // Sweep for as long as that has cost less than catching up the factor would.
            let allowed = lag.min(self.nonzero().count() / 6) / 2;
            // Without concave pieces, the factor lasts, so earlier sweeps count against it too.
            let spent = if is_concave(&shifts) { sweeps } else { 2 * self.factor.sweeps };
            if worst > 1.0 && spent < if needs_factor { allowed.min(2) } else { allowed } {
                (sweeps, self.factor.sweeps) = (sweeps + 1, self.factor.sweeps + 1);
                self.sweep();
            } else {
                self.newton_step(&shifts);
            }
        }
    }

    fn nonzero(&self) -> impl Iterator<Item = usize> {
        (0..self.beta.len()).filter(|&j| self.beta[j] != 0.0)
    }

    #[inline]
    pub fn gap(&self, j: usize) -> f64 {
        self.terms[j].gap(self.beta[j], self.score[j])
    }

    fn offset(&self) -> Vec<f64> {
        self.beta.iter().zip(self.region.0).map(|(beta, centre)| beta - centre).collect()
    }

    pub fn is_at_edge(&self) -> bool {
        self.region.1.is_finite() && {
            let offset = self.offset();
            dot(&offset, &offset) > 0.99 * self.region.1.powi(2)
        }
    }

    /// How far `beta` may go in a direction.
    pub fn reach(&self, direction: &[f64]) -> f64 {
        let offset = self.offset();
        let (a, b) = (dot(direction, direction), dot(direction, &offset));
        let room = self.region.1.powi(2) - dot(&offset, &offset);
        if a > 0.0 { ((b * b + a * room).sqrt() - b) / a } else { 0.0 }
    }

    /// Each coordinate keeps to the region by itself, which is near enough.
    fn coordinate_step(&mut self, j: usize) {
        let (centre, radius) = (self.region.0[j], self.region.1);
        let next = self.terms[j].descend(self.beta[j], self.score[j], self.matrix.diagonal(j));
        let next = next.max(centre - radius).min(centre + radius);
        self.matrix.add_column(j, self.beta[j] - next, &mut self.score);
        self.beta[j] = next;
    }

    pub fn sweep(&mut self) {
        for j in 0..self.beta.len() {
            if self.beta[j] != 0.0 {
                self.coordinate_step(j);
            }
        }
    }

    /// Lets features in, strongest first, each by a coordinate step. Gives false if none is due.
    fn admit(&mut self) -> bool {
        let due = |this: &Self, j: usize| this.beta[j] == 0.0 && this.gap(j).abs() > this.slack[j];
        let count = (0..self.beta.len()).filter(|&j| due(self, j)).count();
        for _ in 0..count {
            if self.is_at_edge() {
                break;
            }
            // Nonzero coefficients compete too, or a copy of one could enter in its place.
            let strength = |j: usize| {
                let Term { level, ridge, .. } = self.terms[j];
                let pull = (self.score[j] - ridge * self.beta[j]).abs();
                let competes = if self.beta[j] == 0.0 {
                    pull > level + self.slack[j]
                } else {
                    level > 0.0 && pull > level + 0.5 * self.slack[j]
                };
                // Unpenalised features come before all others, and are ranked by score alone.
                competes.then(|| (j, pull / level.max(1e-100 * self.slack[j])))
            };
            let rivals: Vec<(usize, f64)> = (0..self.beta.len()).filter_map(strength).collect();
            let top = rivals.iter().map(|rival| rival.1).fold(0.0, f64::max);
            let tied = rivals.iter().filter(|rival| rival.1 >= top * (1.0 - TIE));
            match tied.min_by_key(|rival| self.features[rival.0]) {
                Some(&(j, _)) => self.coordinate_step(j),
                None => break,
            }
        }
        count > 0
    }

    /// From a local minimum, forces in a feature that is nearly due while the others make way for
    /// it, as far as the first of them reaching zero. Says whether that led anywhere lower.
    pub fn leap(&mut self) -> bool {
        let is_near =
            |&j: &usize| self.beta[j] == 0.0 && self.score[j].abs() > 0.9 * self.terms[j].level;
        let near: Vec<usize> = (0..self.beta.len()).filter(is_near).collect();
        let shifts = shifts(self.terms, &self.beta);
        if near.is_empty() || self.factor.update(self.matrix, &shifts).is_err() {
            return false;
        }
        let penalty =
            |beta: &[f64]| self.nonzero().map(|j| self.terms[j].value(beta[j])).sum::<f64>();
        let present = penalty(&self.beta);
        let landing = |j: usize| {
            let (term, side) = (&self.terms[j], -self.score[j].signum());
            let net = self.matrix.diagonal(j) - self.factor.inverse_form(&self.matrix.columns[j]);
            if net + term.least_curvature() >= 0.0 {
                return None;
            }
            let mut direction = self.factor.solve(&self.matrix.columns[j]);
            direction[j] = -1.0;
            direction.iter_mut().for_each(|d| *d *= side);
            let zeros =
                self.nonzero().map(|k| -self.beta[k] / direction[k]).filter(|&length| length > 0.0);
            let length =
                zeros.fold(term.knot(term.piece_count() - 1), f64::min).min(self.reach(&direction));
            let bent: f64 =
                self.nonzero().map(|k| shifts[k].unwrap_or(0.0) * direction[k].powi(2)).sum();
            let fall = length * (dot(&self.score, &direction) - length * (net - bent) / 2.0);
            let beta = self.moved(&direction, length);
            let gain = fall + present - penalty(&beta) - term.value(beta[j]);
            (gain > 1e-6 * present).then_some((gain, j, beta, length, direction))
        };
        let landings: Vec<_> = near.into_iter().filter_map(landing).collect();
        let top = landings.iter().map(|landing| landing.0).fold(0.0, f64::max);
        let best = landings.into_iter().filter(|landing| landing.0 >= top * (1.0 - 1e-6));
        let Some((_, _, beta, length, direction)) =
            best.min_by_key(|landing| self.features[landing.1])
        else {
            return false;
        };
        add_scaled(&mut self.score, -length, &self.matrix.times(&direction));
        self.beta = beta;
        true
    }

    /// `beta` after a step, with exact zeros for the penalised coefficients that arrive there.
    fn moved(&self, direction: &[f64], length: f64) -> Vec<f64> {
        let moved = |((&beta, &d), term): ((&f64, &f64), &Term)| {
            let arrives = term.level > 0.0 && beta * d < 0.0 && -beta / d <= length;
            if arrives { 0.0 } else { beta + length * d }
        };
        self.beta.iter().zip(direction).zip(self.terms).map(moved).collect()
    }

    /// Within their signs and pieces, the conditions on the nonzero coefficients are linear.
    /// Heads for their solution, or away from it if it is a saddle.
    pub fn newton_step(&mut self, shifts: &[Option<f64>]) {
        let gap = |j| if self.beta[j] == 0.0 { 0.0 } else { self.gap(j) };
        let gaps: Vec<f64> = (0..self.beta.len()).map(gap).collect();
        let mut direction = match self.factor.update(self.matrix, shifts) {
            Ok(()) => self.factor.solve(&gaps),
            Err(Indefinite(direction)) => {
                self.has_jumped = true;
                direction
            }
        };
        if dot(&gaps, &direction) < 0.0 {
            direction.iter_mut().for_each(|d| *d = -*d);
        }

        let change = self.matrix.times(&direction);
        let length =
            self.line_search(&direction, -dot(&gaps, &direction), dot(&direction, &change));
        add_scaled(&mut self.score, -length, &change);
        self.beta = self.moved(&direction, length);
    }

    /// How far along `direction` the objective's first minimum lies, or the first point at which
    /// a penalised coefficient is zero. `slope` and `curvature` are those of the start, the
    /// latter without the penalty.
    fn line_search(&self, direction: &[f64], mut slope: f64, mut curvature: f64) -> f64 {
        let mut limit = self.reach(direction);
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
        let flat = 1e-14 * dot(direction, direction) + f64::MIN_POSITIVE;
        if curvature < -flat && limit.is_finite() {
            return limit;
        }
        limit.min(length - slope / curvature.max(flat))
    }
}

/// The penalty's curvature at each nonzero coefficient.
pub(super) fn shifts(terms: &[Term], beta: &[f64]) -> Vec<Option<f64>> {
    let shift = |(term, &beta): (&Term, &f64)| {
        (beta != 0.0).then(|| term.curvature(term.piece(beta.abs())))
    };
    terms.iter().zip(beta).map(shift).collect()
}

pub(super) fn is_concave(shifts: &[Option<f64>]) -> bool {
    shifts.iter().flatten().any(|&shift| shift < 0.0)
}
