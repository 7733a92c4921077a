//! The fallback for adaptive fits whose iteration does not settle.
//!
//! IRLS holds each v while it steps, and overshoots where v falls steeply with β. Here the Jacobian
//! has the derivative of v too. Newton's method on the conditions R then finds a fixed point from
//! nearby, even one that repels. From elsewhere, implicit steps along the flow ds/dt = −R(s) lead
//! to one, or show that the model runs away (pseudo-transient continuation; Kelley and Keyes 1998).
//!
//! Each unknown s holds a coefficient and its subgradient: soft-thresholding s gives β·v₀, and
//! what it takes away is the lasso's share of the penalty's slope.

use std::iter::zip;

use nalgebra::{DMatrix, DVector};

use super::modelled::{Modelled, Point};
use super::progress::Progress;
use super::{Budget, Goal, Stop};
use crate::loss::Loss;
use crate::penalty::Term;
use crate::watch::decompose;

pub(super) struct Flow<'a, 'b> {
    pub model: &'b mut Modelled<'a>,
    pub loss: &'b mut dyn Loss,
    pub goal: &'b Goal,
    pub budget: &'b mut Budget,
}

/// The unknowns s, as they are defined at one point.
struct Chart<'a> {
    /// The penalties as functions of u = v·β.
    terms: Vec<Term<'a>>,
    /// v₀
    curvature: Vec<f64>,
    origin: DVector<f64>,
}

impl<'a> Flow<'a, '_> {
    /// Tries Newton's method from each of `starts`, and then flows from the present point for at most
    /// `steps`. Leaves the model at a solution, or where the flow has got to.
    pub fn solve(
        mut self,
        starts: &[&[f64]],
        steps: usize,
        progress: &mut Progress,
    ) -> Result<(), Stop> {
        let original = self.model.point.beta.clone();
        for start in starts {
            self.model.move_to(self.loss, start.to_vec());
            if self.newton(0)? {
                return Ok(());
            }
        }
        self.model.move_to(self.loss, original);
        let mut drag = 0.3;
        for step in 1..=steps {
            // A flow can circle a fixed point that repels it.
            if step % 40 == 0 {
                let here = self.model.point.beta.clone();
                if self.newton(5)? {
                    break;
                }
                self.model.move_to(self.loss, here);
            }
            let Some(next) = self.relax(drag)? else { break };
            drag = next;
            if self.is_solved() {
                break;
            } else if progress.is_saturating(&self.model.point, self.loss) {
                return Err(Stop::Saturated);
            }
        }
        Ok(())
    }

    fn is_solved(&self) -> bool {
        self.model.violation(&self.model.point, self.goal.lambda) <= self.goal.tolerance
    }

    /// Halves its steps on the residual, and says whether it got there. In a curved valley the
    /// residual must rise first, so up to `risks` steps are taken whole where no share of them helps.
    fn newton(&mut self, mut risks: usize) -> Result<bool, Stop> {
        let chart = self.chart();
        let (mut s, reach) = (chart.origin.clone(), chart.origin.norm().max(self.goal.tolerance));
        let mut residual = self.visit(&chart, &s);
        for _ in 0..20 {
            if self.is_solved() {
                break;
            }
            let Some((mut step, _)) = self.step(&chart, &s, &residual, 0.0)? else { break };
            // A nearly singular Jacobian must not fling the coefficients far.
            step /= (step.norm() / reach).max(1.0);
            let trials = [1.0, 0.5, 0.25, 0.1].into_iter().map(|share| &s - share * &step);
            let mut trials = trials.map(|next| (self.visit(&chart, &next), next));
            if let Some(next) = trials.find(|(next, _)| next.norm() < 0.95 * residual.norm()) {
                (residual, s) = next;
            } else if risks > 0 && residual.norm().is_finite() {
                (risks, s) = (risks - 1, s - step);
                residual = self.visit(&chart, &s);
            } else {
                break;
            }
        }
        Ok(self.is_solved())
    }

    /// Takes an implicit step of 1/`drag` in time, or a shorter one if R strays from its linear
    /// model. Gives the drag for the next, or `None` if no step will do.
    fn relax(&mut self, mut drag: f64) -> Result<Option<f64>, Stop> {
        let chart = self.chart();
        for _ in 0..20 {
            let residual = self.visit(&chart, &chart.origin);
            if let Some((step, true)) = self.step(&chart, &chart.origin, &residual, drag)? {
                let next = self.visit(&chart, &(&chart.origin - &step));
                let error = (next - drag * step).norm() / residual.norm();
                if error < 0.7 && self.model.point.loss.is_finite() {
                    return Ok(Some(drag * (error / 0.3).max(0.25)));
                }
            }
            drag = (3.0 * drag).max(1e-4);
        }
        self.visit(&chart, &chart.origin);
        Ok(None)
    }

    fn chart(&mut self) -> Chart<'a> {
        self.model.refresh_hessian(self.loss);
        let Modelled { features, penalties, hessian, point, .. } = &*self.model;
        let Point { beta, score, curvature, .. } = point;
        let mut terms: Vec<Term> =
            features.iter().map(|&j| penalties.term(j, self.goal.lambda, 1.0)).collect();
        // A step would share a coefficient among copies of a column, so those are held at zero,
        // unless a ridge term calls for just that.
        for (j, column) in hessian.matrix.iter().enumerate() {
            if beta[j] != 0.0 || terms[j].ridge > 0.0 {
                continue;
            }
            let is_copy =
                |k: usize| column[k].powi(2) > (1.0 - 1e-12) * column[j] * hessian.matrix[k][k];
            let comes_first = |k: usize| beta[k] != 0.0 || features[k] < features[j];
            if (0..beta.len())
                .any(|k| is_copy(k) && comes_first(k) && terms[k].level <= terms[j].level)
            {
                terms[j].level *= 2.0;
            }
        }
        let unknown = |j: usize, _| match beta[j] {
            0.0 => score[j].clamp(-terms[j].level, terms[j].level),
            beta => beta * curvature[j] + beta.signum() * terms[j].level,
        };
        Chart { origin: DVector::from_fn(beta.len(), unknown), terms, curvature: curvature.clone() }
    }

    /// Moves the model to `s`, and gives R there.
    fn visit(&mut self, chart: &Chart, s: &DVector<f64>) -> DVector<f64> {
        let held = |j: usize| s[j].clamp(-chart.terms[j].level, chart.terms[j].level);
        let beta = (0..s.len()).map(|j| (s[j] - held(j)) / chart.curvature[j]).collect();
        self.model.move_to(self.loss, beta);
        let Point { beta, score, curvature, .. } = &self.model.point;
        DVector::from_fn(s.len(), |j, _| match beta[j] {
            0.0 => held(j) - score[j],
            beta => -chart.terms[j].gap(beta * curvature[j], score[j]),
        })
    }

    /// (J + `drag`·I)⁻¹·R at `s`, which was the last visited, and whether that matrix has a positive
    /// determinant. A step with a negative one goes against the flow.
    fn step(
        &mut self,
        chart: &Chart,
        s: &DVector<f64>,
        residual: &DVector<f64>,
        drag: f64,
    ) -> Result<Option<(DVector<f64>, bool)>, Stop> {
        self.budget.spend()?;
        self.model.refresh_hessian(self.loss);
        let Modelled { features, hessian, point, .. } = &*self.model;
        let Point { beta, curvature: v, .. } = point;
        // At its corner, a feature is half way between moving its coefficient and its subgradient.
        let share = |k: usize| match (s[k].abs(), chart.terms[k].level) {
            (size, level) if size > level || level == 0.0 => 1.0,
            (size, level) if size == level => 0.5,
            _ => 0.0,
        };
        // The others' columns of J are those of the identity, so only these need be factored.
        let moving: Vec<usize> = (0..s.len()).filter(|&k| share(k) > 0.0).collect();
        let slopes =
            self.loss.curvature_slopes(&moving.iter().map(|&k| features[k]).collect::<Vec<_>>());
        let bend = |j: usize| match beta[j] {
            0.0 => chart.terms[j].curvature(0),
            beta => chart.terms[j].curvature(chart.terms[j].piece(beta.abs() * v[j])),
        };
        let bends: Vec<f64> = moving.iter().map(|&j| bend(j)).collect();
        let by_loss = |j: usize, k: usize| hessian.matrix[k][j] * (v[j] * v[k]).sqrt();
        let entry = |row: usize, column: usize| {
            let (j, k, own) = (moving[row], moving[column], f64::from(row == column));
            let by_beta = by_loss(j, k) + bends[row] * (beta[j] * slopes[row][column] + own * v[j]);
            share(k) * by_beta / chart.curvature[k] + own * (1.0 - share(k) + drag)
        };
        let size = moving.len();
        let factors = decompose(size, DMatrix::from_fn(size, size, entry), DMatrix::lu);
        let sign =
            factors.u().diagonal().map(f64::signum).product() * factors.p().determinant::<f64>();
        let mut part = residual.select_rows(&moving);
        if size > 0 && !factors.solve_mut(&mut part) {
            return Ok(None);
        }

        let mut step = residual.clone();
        for (&k, length) in zip(&moving, &part) {
            let change = share(k) * length / chart.curvature[k];
            step.iter_mut().enumerate().for_each(|(j, rest)| *rest -= by_loss(j, k) * change);
        }
        step /= 1.0 + drag;
        zip(&moving, &part).for_each(|(&k, &length)| step[k] = length);
        Ok(Some((step, sign > 0.0)))
    }
}
