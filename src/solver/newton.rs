//! Newton steps on the free coefficients of a quadratic. While each keeps its sign and its piece of
//! the penalty, their KKT conditions are linear, so one step can finish what sweeps only approach.

use super::block_newton::{BlockNewton, Heading, moved};
use super::block_system::{Operator, Product};
use super::factor::{JITTER, NEGATIVE_PIVOT};
use super::quadratic::{Conditions, Quadratic};
use super::rank_one::Direction;
use super::system::Unbounded;
use crate::kernels::{add_scaled, dot};
use crate::trace::Work;

/// A residual below this share of its tolerance is rounding, and its column of a tableau is not read.
const NEGLIGIBLE_RESIDUAL: f64 = 0.01;
/// Conjugate gradients stop once their step is this many trust radii long, since it will be cut
/// short anyway (cox).
const FARTHEST_HEADING: f64 = 2.0;
/// Conjugate gradients on blocks multiply in single precision. Once they have failed to converge
/// they use double precision, if there are at most this many nonzero coefficients (cox).
const LARGEST_EXACT_PRODUCTS: usize = 200;
/// The bases of groups magnify rounding, which can give the Hessian a slight negative curvature. Steps
/// would follow that for ever, so the jitter is kept this many times as large (groups-indefinite-1).
const JITTER_MARGIN: f64 = 10.0;

impl Quadratic<'_> {
    /// `beta` after a step, exactly at zero or on a bound for the coefficients that must stop there.
    pub fn moved(&self, direction: &[f64], length: f64) -> Vec<f64> {
        moved(self.terms, self.blocks, &self.beta, direction, length)
    }

    /// Heads for the solution of the present conditions, or away from it if it is a saddle.
    pub fn newton_step(&mut self, Conditions { shifts, residuals }: &Conditions) {
        let _timer = Work::Newton.start(1);
        let Direction { mut moves, mut change } = match self.system.update(self.matrix, shifts) {
            Ok(()) => self.newton_direction(residuals),
            Err(Unbounded { direction, is_concave }) => {
                self.has_jumped |= is_concave;
                direction
            }
        };
        if dot(residuals, &moves) < 0.0 {
            moves.iter_mut().chain(&mut *change).for_each(|x| *x = -*x);
        }
        let length = self.line_search(&moves, -dot(residuals, &moves), dot(&moves, &change));
        add_scaled(&mut self.score, -length, &change);
        self.beta = self.moved(&moves, length);
    }

    /// A Newton step for when some nonzero blocks are wide. Its system is solved until at most this
    /// `share` of the residuals is left.
    pub fn block_newton_step(&mut self, share: f64) {
        let far = FARTHEST_HEADING * self.region.radius;
        self.step_on_blocks(true, &|newton| Some(newton.heading(share, far)));
    }

    /// Takes a step along negative curvature, if there is any.
    pub fn leave_block_saddle(&mut self) {
        self.step_on_blocks(false, &|newton| newton.away_from_saddle());
    }

    /// Takes a step, with a line search, in the direction that `find` gives, if it gives one.
    fn step_on_blocks(
        &mut self,
        may_use_single: bool,
        find: &dyn Fn(&BlockNewton) -> Option<Heading>,
    ) {
        let _timer = Work::Newton.start(0);
        let matrix = self.matrix;
        let rows = Vec::from_iter(self.blocks.nonzero(&self.beta).flatten());
        // Rounding would pass for curvature where columns are collinear.
        let is_collinear = self.system.is_ill_conditioned && rows.len() <= LARGEST_EXACT_PRODUCTS;
        let uses_single = may_use_single && matrix.width == 1 && !is_collinear;
        if uses_single {
            self.system.single.extend(matrix.columns);
        }
        let times = |x: &[f64]| matrix.times(x).to_vec();
        let single_precision_times = |x: &[f64]| {
            let mut product = self.system.single.times(x, &rows);
            matrix.add_term(0, x, &mut product);
            product
        };
        let single_precision_times = uses_single.then_some(&single_precision_times as Product);
        let (diagonal, jitter) = (matrix.diagonals(), self.system.block_jitter);
        let hessian = Operator { times: &times, single_precision_times, diagonal, jitter };
        let newton = BlockNewton::new(self.terms, self.blocks, &self.beta, &self.score, hessian);
        let Some(Heading { moves, is_concave, is_ill_conditioned }) = find(&newton) else {
            return;
        };
        let change = matrix.times(&moves);
        let curvature = newton.relative_curvature(&moves, &change);
        // Half the margin will do, so that each new try at least doubles the jitter.
        if curvature > NEGATIVE_PIVOT && -JITTER_MARGIN * curvature > 2.0 * jitter {
            self.system.block_jitter = -JITTER_MARGIN * curvature;
            return self.step_on_blocks(may_use_single, find);
        }
        let (length, gain) = newton.line_search(&moves, &change, self.longest_step(&moves));
        add_scaled(&mut self.score, -length, &change);
        let next = self.moved(&moves, length);
        let before = std::mem::replace(&mut self.beta, next);
        self.drop_shrunken(&before, gain);
        self.has_jumped |= is_concave;
        self.system.is_ill_conditioned |= is_ill_conditioned;
    }

    /// The step to the solution of the current conditions. A factor simply solves for it.
    ///
    /// A tableau starts from `target`, the solution of the last step's conditions. That still meets
    /// the conditions of every row that has kept its piece of the penalty, so only the columns of
    /// the few other rows need to be read.
    fn newton_direction(&mut self, residuals: &[f64]) -> Direction {
        let Self { system, beta, score, tolerances, target, .. } = self;
        let Some(tableau) = system.tableau() else {
            return self.matrix.direction(system.solve(residuals));
        };
        let (far_beta, far_score) = target.get_or_insert_with(|| (beta.clone(), score.clone()));
        let unmet = |(j, shift): (usize, &Option<f64>)| {
            let Some(shift) = shift else { return beta[j] - far_beta[j] };
            let residual =
                residuals[j] + (far_score[j] - score[j]) - shift * (far_beta[j] - beta[j]);
            if residual.abs() > NEGLIGIBLE_RESIDUAL * tolerances[j] { residual } else { 0.0 }
        };
        let unmet: Vec<f64> = tableau.shifts().iter().enumerate().map(unmet).collect();
        let Direction { mut moves, mut change } = tableau.respond(&unmet);
        add_scaled(far_beta, 1.0, &moves);
        add_scaled(far_score, -1.0, &change);
        for j in 0..moves.len() {
            if tableau.shifts()[j].is_none() {
                far_beta[j] = beta[j];
            }
            (moves[j], change[j]) = (far_beta[j] - beta[j], score[j] - far_score[j]);
        }
        Direction { moves, change }
    }

    /// How far along `direction` the objective's first minimum lies, or the first point at which a
    /// coefficient must stop. `slope` is the objective's slope in that direction at the start, and
    /// `curvature` is the quadratic's alone, without the penalty.
    fn line_search(&self, direction: &[f64], mut slope: f64, mut curvature: f64) -> f64 {
        let mut limit = self.longest_step(direction);
        // This adds the jitter that the factor has. Without it, a step that is mostly along
        // collinear columns would overshoot in all the others.
        let flat = JITTER * dot(direction, direction) + f64::MIN_POSITIVE;
        curvature += flat;
        for ((term, &beta), &d) in self.terms.iter().zip(&self.beta).zip(direction) {
            if term.may_stop(beta, d, limit) {
                limit = term.stop(beta, d).map_or(limit, |stop| limit.min(stop.1));
            }
        }
        // Where a coefficient crosses a knot before that, and how the curvature changes there.
        let mut knots: Vec<(f64, f64)> = Vec::new();
        for j in self.free().filter(|&j| direction[j] != 0.0) {
            let (term, size) = (&self.terms[j], self.beta[j].abs());
            let rate = direction[j] * self.beta[j].signum();
            let (here, last) =
                (term.piece(size), term.piece(size + rate * limit).min(term.piece_count() - 1));
            curvature += term.curvature(here) * rate * rate;
            if here != last && term.level > 0.0 {
                knots.extend((here.min(last) + 1..=here.max(last)).map(|piece| {
                    let jump = term.curvature(piece) - term.curvature(piece - 1);
                    ((term.knot(piece) - size) / rate, jump * rate * rate.abs())
                }));
            }
        }
        knots.retain(|knot| knot.0 < limit);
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
