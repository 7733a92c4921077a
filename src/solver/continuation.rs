//! The fallback for adaptive fits whose iteration does not converge.
//!
//! IRLS holds each v while it steps, and overshoots where v falls steeply with β. Here the Jacobian
//! has the derivative of v too. Newton's method on the KKT residuals R then finds a fixed point from
//! nearby, even one that repels. From elsewhere, implicit steps of ds/dt = −R(s) lead to one, or
//! show that the model runs away (pseudo-transient continuation; Kelley and Keyes 1998).

use std::iter::zip;

use nalgebra::DVector;

use super::history::History;
use super::strong_set::{Point, StrongSet};
use super::{Iterations, Stop, Termination};
use crate::kernels::{Column, Lu};
use crate::loss::{Loss, Snapshot, mirror};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    BACKTRACKING, CONTINUATION_STEPS, COPY_CORRELATION, FALLBACK_TRIES, FIRST_SHIFT, LEAST_SHIFT,
    MODEL_ERROR, NEWTON_INTERVAL, NONMONOTONE_STEPS, SHIFT_FACTORS, SUFFICIENT_DECREASE,
};

pub(super) struct Continuation<'a, 'b> {
    pub strong: &'b mut StrongSet<'a>,
    pub loss: &'b mut dyn Loss,
    pub termination: &'b Termination,
    pub iterations: &'b mut Iterations,
}

/// Unknowns s that each hold a coefficient and its subgradient, as in Robinson's normal map.
/// Soft-thresholding s gives β·v₀, and what it takes away is the lasso's share of the slope.
struct NormalMap<'a> {
    /// The penalties as functions of u = v·β.
    terms: Vec<Term<'a>>,
    /// v₀, and s where that was taken.
    curvature: Vec<f64>,
    origin: DVector<f64>,
}

/// The derivative of R in s. Its other columns are those of the identity.
struct Jacobian {
    /// The unknowns that move their coefficients, each with the derivative of that β.
    moving: Vec<(usize, f64)>,
    /// Their rows and columns.
    block: Vec<Column>,
    snapshot: Snapshot,
}

impl<'a> Continuation<'a, '_> {
    /// Tries Newton's method from the `centre` of a cycle, and then continuation from the present
    /// point. That can be long where IRLS would soon get by, so its steps go by the number of `stalls`.
    pub fn run(mut self, centre: &[f64], stalls: usize, history: &mut History) -> Result<(), Stop> {
        let _timer = Work::Fallback.start(0);
        if self.newton(centre.to_vec(), 0)? {
            return Ok(());
        }
        let mut shift = FIRST_SHIFT;
        for step in 1..=CONTINUATION_STEPS(stalls) {
            // The steps can circle a fixed point that repels them.
            if step % NEWTON_INTERVAL == 0
                && self.newton(self.strong.point.beta.clone(), NONMONOTONE_STEPS)?
            {
                break;
            }
            match self.implicit_step(shift)? {
                Some(next) if !self.is_solved() => shift = next,
                _ => break,
            }
            history.record(&self.strong.point, self.loss)?;
        }
        Ok(())
    }

    fn is_solved(&self) -> bool {
        self.strong.violation(&self.strong.point, self.termination.lambda)
            <= self.termination.tolerance
    }

    /// Says whether it got from `start` to a solution, and otherwise goes back. In a curved valley ‖R‖
    /// must rise first, so some `nonmonotone` steps are taken whole where no share of them helps.
    fn newton(&mut self, start: Vec<f64>, mut nonmonotone: usize) -> Result<bool, Stop> {
        let original = self.strong.point.beta.clone();
        self.strong.move_to(self.loss, start);
        let map = self.normal_map();
        let (mut s, longest) =
            (map.origin.clone(), map.origin.norm().max(self.termination.tolerance));
        let mut residual = self.move_to(&map, &s);
        for _ in 0..FALLBACK_TRIES {
            if self.is_solved() {
                break;
            }
            let jacobian = self.jacobian(&map, &s);
            let Some((mut step, _)) = self.solve(&jacobian, &residual, 0.0)? else { break };
            // A nearly singular Jacobian must not throw the coefficients far.
            step /= (step.norm() / longest).max(1.0);
            let trials = BACKTRACKING.into_iter().map(|share| &s - share * &step);
            let mut trials = trials.map(|next| (self.move_to(&map, &next), next));
            if let Some(next) =
                trials.find(|(next, _)| next.norm() < SUFFICIENT_DECREASE * residual.norm())
            {
                (residual, s) = next;
            } else if nonmonotone > 0 && residual.norm().is_finite() {
                (nonmonotone, s) = (nonmonotone - 1, s - step);
                residual = self.move_to(&map, &s);
            } else {
                break;
            }
        }
        let is_solved = self.is_solved();
        if !is_solved {
            self.strong.move_to(self.loss, original);
        }
        Ok(is_solved)
    }

    /// Takes a step of 1/`shift` in time, or a shorter one if R strays from its linear model. Gives
    /// the shift for the next, or `None` if no step will do.
    fn implicit_step(&mut self, mut shift: f64) -> Result<Option<f64>, Stop> {
        let map = self.normal_map();
        let residual = self.move_to(&map, &map.origin);
        let jacobian = self.jacobian(&map, &map.origin);
        let ((aim, most), (least_factor, retry_factor)) = (MODEL_ERROR, SHIFT_FACTORS);
        for _ in 0..FALLBACK_TRIES {
            if let Some((step, true)) = self.solve(&jacobian, &residual, shift)? {
                let next = self.move_to(&map, &(&map.origin - &step));
                let error = (next - shift * step).norm() / residual.norm();
                if error < most && self.strong.point.loss.is_finite() {
                    return Ok(Some(shift * (error / aim).max(least_factor)));
                }
            }
            shift = (retry_factor * shift).max(LEAST_SHIFT);
        }
        self.move_to(&map, &map.origin);
        Ok(None)
    }

    fn normal_map(&self) -> NormalMap<'a> {
        let StrongSet { features, penalties, hessian, point } = &*self.strong;
        let Point { beta, score, curvature, .. } = point;
        let mut terms: Vec<Term> =
            features.iter().map(|&j| penalties.term(j, self.termination.lambda, 1.0)).collect();
        // A step would share a coefficient among copies of a column, so those are held at zero,
        // unless a ridge term calls for just that. Any old Hessian shows them.
        for (j, column) in hessian.matrix.iter().enumerate() {
            let is_copy = |k: usize| {
                column[k].powi(2) > COPY_CORRELATION.powi(2) * column[j] * hessian.matrix[k][k]
            };
            let comes_first = |k: usize| beta[k] != 0.0 || features[k] < features[j];
            let stands_in =
                |k: usize| is_copy(k) && comes_first(k) && terms[k].level <= terms[j].level;
            if beta[j] == 0.0 && terms[j].ridge == 0.0 && (0..column.len()).any(stands_in) {
                terms[j].level *= 2.0;
            }
        }
        let unknown = |j: usize, _| match beta[j] {
            0.0 => score[j].clamp(-terms[j].level, terms[j].level),
            beta => beta * curvature[j] + beta.signum() * terms[j].level,
        };
        NormalMap {
            origin: DVector::from_fn(beta.len(), unknown),
            terms,
            curvature: curvature.clone(),
        }
    }

    /// Gives R at `s`.
    fn move_to(&mut self, map: &NormalMap, s: &DVector<f64>) -> DVector<f64> {
        let subgradient = |j: usize| s[j].clamp(-map.terms[j].level, map.terms[j].level);
        let beta = (0..s.len()).map(|j| (s[j] - subgradient(j)) / map.curvature[j]).collect();
        self.strong.move_to(self.loss, beta);
        let Point { beta, score, curvature, .. } = &self.strong.point;
        DVector::from_fn(s.len(), |j, _| match beta[j] {
            0.0 => subgradient(j) - score[j],
            beta => -map.terms[j].kkt_residual(beta * curvature[j], score[j]),
        })
    }

    /// At `s`, which is the present point. Only the moving features' part of the Hessian is taken.
    fn jacobian(&self, map: &NormalMap, s: &DVector<f64>) -> Jacobian {
        let Point { beta, curvature: v, .. } = &self.strong.point;
        // At its corner, a feature is half way between moving its coefficient and its subgradient.
        let share = |k: usize| match (s[k].abs(), map.terms[k].level) {
            (size, level) if size > level || level == 0.0 => 1.0,
            (size, level) if size == level => 0.5,
            _ => 0.0,
        };
        let places: Vec<usize> = (0..s.len()).filter(|&k| share(k) > 0.0).collect();
        let features: Vec<usize> = places.iter().map(|&k| self.strong.features[k]).collect();
        let (snapshot, slopes) = (self.loss.snapshot(), self.loss.curvature_slopes(&features));
        let mut hessian = self.loss.hessian(&snapshot, &features, 0);
        mirror(&mut hessian, 0);
        let bend = |j: usize| match beta[j] {
            0.0 => map.terms[j].curvature(0),
            beta => map.terms[j].curvature(map.terms[j].piece(beta.abs() * v[j])),
        };
        let moving: Vec<_> = places.iter().map(|&k| (k, share(k) / map.curvature[k])).collect();
        let entry = |row: usize, column: usize| {
            let (j, (k, rate), own) = (places[row], moving[column], f64::from(row == column));
            let by_beta =
                hessian[column][row] + bend(j) * (beta[j] * slopes[row][column] + own * v[j]);
            rate * by_beta + own * (1.0 - share(k))
        };
        let column = |k: usize| Column::from_iter(64, (0..places.len()).map(|j| entry(j, k)));
        Jacobian { block: (0..places.len()).map(column).collect(), moving, snapshot }
    }

    /// (J + `shift`·I)⁻¹·R, and whether that matrix has a positive determinant. A step with a
    /// negative one goes backwards in time.
    fn solve(
        &mut self,
        Jacobian { moving, block, snapshot }: &Jacobian,
        residual: &DVector<f64>,
        shift: f64,
    ) -> Result<Option<(DVector<f64>, bool)>, Stop> {
        self.iterations.spend()?;
        let (_timer, mut shifted) = (Work::Fallback.start(1), block.clone());
        shifted.iter_mut().enumerate().for_each(|(j, column)| column[j] += shift);
        let Some(factors) = Lu::new(shifted) else { return Ok(None) };
        let mut part = Vec::from_iter(moving.iter().map(|own| residual[own.0]));
        factors.solve(&mut part);

        let mut change = vec![0.0; residual.len()];
        zip(moving, &part).for_each(|(&(k, rate), length)| change[k] = rate * length);
        let by_loss = self.loss.hessian_times(snapshot, &self.strong.features, &change);
        let mut step = (residual - DVector::from_vec(by_loss)) / (1.0 + shift);
        zip(moving, &part).for_each(|(&(k, _), &length)| step[k] = length);
        Ok(Some((step, factors.has_positive_determinant())))
    }
}
