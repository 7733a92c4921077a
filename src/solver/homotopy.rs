//! The fallback for adaptive fits whose fixed point repels every damped iteration.
//!
//! Newton's method, with the derivative of v in its Jacobian, finds such a point from nearby.
//! From elsewhere, the roots of (1 − q)·R(s) + q·(s − a), with q = (1 − t)³, form a curve that leads from any a at
//! t = 0 to a root of the conditions R at t = 1, though t may turn back on the way (Chow,
//! Mallet-Paret and Yorke 1978). R's corners are rounded off by an amount that vanishes with 1 − t.
//!
//! Each unknown s holds a coefficient and its subgradient: soft-thresholding s gives β·v₀, and
//! what it takes away is the lasso's share of the penalty's slope.

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::modelled::{Modelled, Point};
use super::{Budget, Goal, Stop};
use crate::loss::Loss;
use crate::penalty::{Smooth, Term, shrink};

/// The radius of the corners at t = 0, relative to each feature's level.
const ROUNDING: f64 = 0.1;

/// Looks for a solution by Newton's method from each of `starts`, and then along the curve from
/// the last, for at most `steps`. Leaves the model where it was if there is none.
pub(super) fn solve(
    model: &mut Modelled,
    loss: &mut dyn Loss,
    goal: &Goal,
    (starts, steps): (&[&[f64]], usize),
    budget: &mut Budget,
) -> Result<(), Stop> {
    let original = model.point.beta.clone();
    for (k, start) in starts.iter().enumerate() {
        let mut curve = Curve::new(model, loss, goal, start, budget);
        let anchor = curve.anchor.clone();
        if curve.finish(anchor)? || (k + 1 == starts.len() && steps > 0 && curve.follow(steps)?) {
            return Ok(());
        }
    }
    model.move_to(loss, original);
    Ok(())
}

/// Points on the curve are vectors of s / `unit`, with t last.
struct Curve<'a, 'b> {
    model: &'b mut Modelled<'a>,
    loss: &'b mut dyn Loss,
    goal: &'b Goal,
    budget: &'b mut Budget,
    /// The penalties as functions of u = v·β.
    terms: Vec<Term<'a>>,
    /// v₀
    curvature: Vec<f64>,
    unit: f64,
    /// The point (a, 0).
    anchor: DVector<f64>,
}

impl<'a, 'b> Curve<'a, 'b> {
    fn new(
        model: &'b mut Modelled<'a>,
        loss: &'b mut dyn Loss,
        goal: &'b Goal,
        start: &[f64],
        budget: &'b mut Budget,
    ) -> Self {
        model.move_to(loss, start.to_vec());
        let Point { beta, score, curvature, .. } = model.point.clone();
        let mut terms: Vec<Term> =
            model.features.iter().map(|&j| model.penalties.term(j, goal.lambda, 1.0)).collect();
        // Rounded corners would share a coefficient among copies of a column, so hold those at zero.
        model.refresh_hessian(loss);
        for (j, column) in model.hessian.matrix.iter().enumerate().filter(|&(j, _)| beta[j] == 0.0)
        {
            let is_copy = |k: usize| {
                column[k].powi(2) > (1.0 - 1e-12) * column[j] * model.hessian.matrix[k][k]
            };
            let comes_first = |k: usize| beta[k] != 0.0 || model.features[k] < model.features[j];
            if (0..beta.len())
                .any(|k| is_copy(k) && comes_first(k) && terms[k].level <= terms[j].level)
            {
                terms[j].level *= 2.0;
            }
        }
        let unknown = |j: usize| {
            let subgradient =
                if beta[j] == 0.0 { score[j] } else { beta[j].signum() * f64::INFINITY };
            beta[j] * curvature[j] + subgradient.clamp(-terms[j].level, terms[j].level)
        };
        let s = DVector::from_fn(beta.len(), |j, _| unknown(j));
        let unit = s.norm().max(goal.tolerance);
        Self { model, loss, goal, budget, terms, curvature, unit, anchor: (s / unit).push(0.0) }
    }

    fn size(&self) -> usize {
        self.terms.len()
    }

    /// β·v₀ and the penalty's concave part for each feature, with the model moved to `z`.
    fn visit(&mut self, z: &DVector<f64>) -> Vec<(Smooth, Smooth)> {
        let rounding = ROUNDING * (1.0 - z[self.size()]);
        let shrunk =
            |(j, term): (usize, &Term)| shrink(self.unit * z[j], term.level, rounding * term.level);
        let shrunk: Vec<Smooth> = self.terms.iter().enumerate().map(shrunk).collect();
        self.model.move_to(
            self.loss,
            shrunk.iter().zip(&self.curvature).map(|(b, v)| b.value / v).collect(),
        );
        let Point { beta, curvature, .. } = &self.model.point;
        let rest = |j: usize| {
            self.terms[j].beyond_lasso(beta[j] * curvature[j], rounding * self.terms[j].level)
        };
        shrunk.into_iter().enumerate().map(|(j, b)| (b, rest(j))).collect()
    }

    /// R / `unit` at the point last visited.
    fn conditions(&self, z: &DVector<f64>, parts: &[(Smooth, Smooth)]) -> DVector<f64> {
        let score = &self.model.point.score;
        DVector::from_fn(self.size(), |j, _| {
            z[j] + (parts[j].1.value - parts[j].0.value - score[j]) / self.unit
        })
    }

    /// The curve's equations at `z`, and a zero for the one that borders them.
    fn residual(&mut self, z: &DVector<f64>) -> DVector<f64> {
        let (parts, size) = (self.visit(z), self.size());
        let (q, pull) = ((1.0 - z[size]).powi(3), (z - &self.anchor).remove_row(size));
        ((1.0 - q) * self.conditions(z, &parts) + q * pull).push(0.0)
    }

    /// Factors the equations' Jacobian at `z`, with `border` as its last row.
    fn linearise(
        &mut self,
        z: &DVector<f64>,
        border: &DVector<f64>,
    ) -> Result<LU<f64, Dyn, Dyn>, Stop> {
        self.budget.spend()?;
        let (parts, size) = (self.visit(z), self.size());
        let (rest, conditions) = (1.0 - z[size], self.conditions(z, &parts));
        let share = 1.0 - rest.powi(3);
        self.model.refresh_hessian(self.loss);
        let Point { beta, curvature: v, .. } = &self.model.point;
        let slopes = self.loss.curvature_slopes(&self.model.features);

        let roots: Vec<f64> = v.iter().map(|v| v.sqrt()).collect();
        let mut jacobian = DMatrix::identity(size + 1, size + 1);
        let mut by_rounding =
            DVector::from_fn(size, |j, _| parts[j].1.by_radius * self.terms[j].level);
        for (k, (b, _)) in parts.iter().enumerate() {
            let (hessian, gain) = (&self.model.hessian.matrix[k], 1.0 / self.curvature[k]);
            // The derivative of R in βₖ·v₀, with s held.
            let mut by_b = DVector::from_fn(size, |j, _| {
                gain * (hessian[j] * roots[j] * roots[k]
                    + parts[j].1.slope * beta[j] * slopes[j][k])
            });
            by_b[k] += gain * parts[k].1.slope * v[k] - 1.0;
            jacobian.column_mut(k).rows_mut(0, size).axpy(share * b.slope, &by_b, 1.0);
            by_rounding.axpy(b.by_radius * self.terms[k].level, &by_b, 1.0);
        }
        let by_t = 3.0 * rest * rest * (conditions - (z - &self.anchor).remove_row(size))
            - share * ROUNDING / self.unit * by_rounding;
        jacobian.set_column(size, &by_t.push(0.0));
        jacobian.set_row(size, &border.transpose());
        Ok(crate::watch::decompose(jacobian.nrows(), jacobian, DMatrix::lu))
    }

    /// The direction in which only t grows.
    fn onwards(&self) -> DVector<f64> {
        DVector::zeros(self.size()).push(1.0)
    }

    /// Newton's method at t = 1, halving its steps on the residual. Says whether it got there.
    fn finish(&mut self, mut z: DVector<f64>) -> Result<bool, Stop> {
        z[self.size()] = 1.0;
        let mut residual = self.residual(&z);
        for _ in 0..20 {
            if self.model.violation(&self.model.point, self.goal.lambda) <= self.goal.tolerance {
                return Ok(true);
            }
            let Some(mut step) = self.linearise(&z, &self.onwards())?.solve(&residual) else {
                break;
            };
            step[self.size()] = 0.0;
            // A nearly singular Jacobian must not fling the coefficients far.
            step /= step.norm().max(1.0);
            let trials = [1.0, 0.5, 0.25, 0.1].into_iter().map(|share| &z - share * &step);
            let mut trials = trials.map(|next| (self.residual(&next), next));
            let Some(next) = trials.find(|(next, _)| next.norm() < 0.95 * residual.norm()) else {
                break;
            };
            (residual, z) = next;
        }
        Ok(false)
    }

    /// Follows the curve by arc length. Says whether that led to a solution.
    fn follow(&mut self, steps: usize) -> Result<bool, Stop> {
        let (size, mut z, mut length) = (self.size(), self.anchor.clone(), 0.2);
        let Some(mut tangent) = self.linearise(&z, &self.onwards())?.solve(&self.onwards()) else {
            return Ok(false);
        };
        for _ in 0..steps {
            tangent.normalize_mut();
            let to_end = (1.0 - z[size]) / tangent[size];
            if (0.0..=length).contains(&to_end) {
                if self.finish(&z + to_end * &tangent)? {
                    return Ok(true);
                }
                length = to_end / 2.0;
            }
            match self.advance(&z, &tangent, length)? {
                Some(next) => ((z, tangent), length) = (next, 1.5 * length),
                None if length < 1e-12 => break,
                None => length /= 2.5,
            }
        }
        Ok(false)
    }

    /// Steps along the tangent and back onto the curve, and gives the tangent there.
    #[allow(clippy::type_complexity)]
    fn advance(
        &mut self,
        from: &DVector<f64>,
        tangent: &DVector<f64>,
        length: f64,
    ) -> Result<Option<(DVector<f64>, DVector<f64>)>, Stop> {
        let mut z = from + length * tangent;
        let jacobian = self.linearise(&z, tangent)?;
        let mut limit = 0.5 * length;
        // The determinant keeps its sign along the curve, so a change means a jump off it.
        let sign =
            jacobian.u().diagonal().map(f64::signum).product() * jacobian.p().determinant::<f64>();
        while let Some(step) =
            jacobian.solve(&self.residual(&z)).filter(|step| sign > 0.0 && step.norm() < limit)
        {
            z -= &step;
            limit = 0.6 * step.norm();
            if !(0.0..1.0).contains(&z[self.size()]) {
                break;
            }
            if step.norm() < 1e-3 * length.min(0.01) + 1e-15 {
                let next = self.linearise(&z, tangent)?.solve(&self.onwards());
                return Ok(next.filter(|next| next.norm() < 2.0).map(|next| (z, next)));
            }
        }
        Ok(None)
    }
}
