//! Minimises a quadratic plus the penalty: the whole of a gaussian fit, and each step of IRLS.
//!
//! This is the paper's coordinate descent, on a Gram matrix and with a Newton finish.
//! No step raises the objective.

use super::factor::Factor;
use super::rank_one::PlusRankOne;
use super::{Iterations, Stop};
use crate::kernels::{Column, dot};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    IDLE_STEPS, ON_BOUNDARY, SWEEPS_BEFORE_FACTOR, SWEEPS_PER_UPDATE, TIE, ZIGZAG_ROUNDS,
};

pub(super) struct Quadratic<'a> {
    /// The Hessian of the quadratic, and a factor of some part of it.
    pub matrix: PlusRankOne<'a>,
    pub factor: &'a mut Factor,
    pub terms: &'a [Term<'a>],
    /// Each coordinate's feature, which breaks ties.
    pub features: &'a [usize],
    /// The KKT violation that each coordinate may keep.
    pub tolerances: Vec<f64>,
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
    /// Ends early at the boundary of the region.
    pub fn minimise(&mut self, no_saddle: bool, iterations: &mut Iterations) -> Result<(), Stop> {
        let mut rounds = 0;
        while self.solve_nonzero(no_saddle, iterations)? {
            let size = self.nonzero().count();
            if !self.admit() {
                break;
            }
            iterations.spend()?;
            // Among collinear features, residuals within their tolerances can make nonzero rivals take
            // every step, or draw features in only to push them out again.
            rounds += 1;
            if self.nonzero().count() == size || rounds > ZIGZAG_ROUNDS(self.beta.len()) {
                self.solve_exactly();
            }
        }
        Ok(())
    }

    /// Solves for the nonzero coefficients. Gives false if rounding or the region's boundary stops it short.
    pub fn solve_nonzero(
        &mut self,
        no_saddle: bool,
        iterations: &mut Iterations,
    ) -> Result<bool, Stop> {
        let (mut sweeps, mut idle, mut best) = (0, 0, f64::INFINITY);
        loop {
            if self.is_on_boundary() {
                return Ok(false);
            }
            let shifts = shifts(self.terms, &self.beta);
            let missing = self.factor.missing_rows(&shifts);
            let needs_factor = no_saddle && missing > 0 && is_concave(&shifts);
            let worst = self
                .nonzero()
                .map(|j| self.kkt_residual(j).abs() / self.tolerances[j])
                .fold(0.0, f64::max);
            if worst <= 1.0 && !needs_factor {
                return Ok(true);
            }
            (idle, best) = if worst < best { (0, worst) } else { (idle + 1, best) };
            if idle > IDLE_STEPS(self.beta.len()) {
                return Ok(false);
            }

            iterations.spend()?;
            // Sweep for as long as that has cost less than catching up the factor would.
            let allowed = SWEEPS_PER_UPDATE(missing, self.nonzero().count());
            let allowed = if needs_factor { allowed.min(SWEEPS_BEFORE_FACTOR) } else { allowed };
            // Without concave pieces, the factor lasts, so earlier sweeps count against it too.
            let spent = if is_concave(&shifts) { sweeps } else { 2 * self.factor.sweeps };
            if worst > 1.0 && spent < allowed {
                (sweeps, self.factor.sweeps) = (sweeps + 1, self.factor.sweeps + 1);
                self.sweep();
            } else {
                self.newton_step(&shifts);
            }
        }
    }

    /// Takes Newton steps until one is not cut short by a coefficient that reaches zero.
    fn solve_exactly(&mut self) {
        let mut size = usize::MAX;
        while self.nonzero().count() < size && !self.is_on_boundary() {
            size = self.nonzero().count();
            self.newton_step(&shifts(self.terms, &self.beta));
        }
    }

    pub fn nonzero(&self) -> impl Iterator<Item = usize> {
        (0..self.beta.len()).filter(|&j| self.beta[j] != 0.0)
    }

    #[inline]
    pub fn kkt_residual(&self, j: usize) -> f64 {
        self.terms[j].kkt_residual(self.beta[j], self.score[j])
    }

    fn offset(&self) -> Vec<f64> {
        self.beta.iter().zip(self.region.0).map(|(beta, centre)| beta - centre).collect()
    }

    pub fn is_on_boundary(&self) -> bool {
        self.region.1.is_finite() && {
            let offset = self.offset();
            dot(&offset, &offset) > ON_BOUNDARY * self.region.1.powi(2)
        }
    }

    /// How far `beta` may go in a direction.
    pub fn longest_step(&self, direction: &[f64]) -> f64 {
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
        let _timer = Work::Sweep.start(1);
        for j in 0..self.beta.len() {
            if self.beta[j] != 0.0 {
                self.coordinate_step(j);
            }
        }
    }

    /// Lets features in, strongest first, each by a coordinate step. Gives false if none is due.
    fn admit(&mut self) -> bool {
        let _timer = Work::Sweep.start(0);
        let due = |this: &Self, j: usize| {
            this.beta[j] == 0.0 && this.kkt_residual(j).abs() > this.tolerances[j]
        };
        let count = (0..self.beta.len()).filter(|&j| due(self, j)).count();
        for _ in 0..count {
            if self.is_on_boundary() {
                break;
            }
            // Nonzero coefficients compete too, or a copy of one could enter in its place.
            let strength = |j: usize| {
                let Term { level, ridge, .. } = self.terms[j];
                let pull = (self.score[j] - ridge * self.beta[j]).abs();
                let competes = if self.beta[j] == 0.0 {
                    pull > level + self.tolerances[j]
                } else {
                    level > 0.0 && pull > level + 0.5 * self.tolerances[j]
                };
                // Unpenalised features come before all others, and are ranked by score alone.
                competes.then(|| (j, pull / level.max(1e-100 * self.tolerances[j])))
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
