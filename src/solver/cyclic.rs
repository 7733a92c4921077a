//! Cyclic coordinate descent with residual updates, inside IRLS: the paper's own algorithm.
//!
//! It serves large models of sparse columns, whose Hessian would dwarf their data.

use std::iter::zip;

use super::anderson::Anderson;
use super::strong_set::{Point, StrongSet};
use super::{Iterations, Shortfall, Stop, Termination};
use crate::loss::{Loss, WorkingResidual};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    CYCLIC_FORCING, CYCLIC_SWEEPS, DAMPING_DECAY, FIRST_RADIUS, MIXED_VIOLATION,
    OBJECTIVE_ROUNDING, UNSWEPT_RESIDUAL,
};

#[derive(Default)]
pub(super) struct Cyclic {
    /// Multiplies the curvature, in place of a trust region. It counts as at least 1.
    damping: f64,
    steps: usize,
    /// A few rare columns make most of the slow and the swinging modes, which mixing takes out.
    anderson: Anderson,
}

impl Cyclic {
    /// Takes one step of IRLS from a point with this `violation`, or else damps the next.
    pub fn step(
        &mut self,
        (strong, violation): (&mut StrongSet, f64),
        loss: &mut dyn Loss,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<(), Stop> {
        let _timer = Work::Step.start(1);
        let (start, lambda, damping) = (&strong.point, termination.lambda, self.damping.max(1.0));
        let has_objective = strong.has_objective(loss, lambda);
        let term = |(&j, &v): (&usize, &f64)| strong.penalties.term(j, lambda, v);
        let terms: Vec<Term> = zip(&strong.features, &start.curvature).map(term).collect();
        let extras =
            if has_objective { vec![0.0; terms.len()] } else { pushback(strong, &terms, loss) };
        let residual = loss.working_residual(&strong.features, damping);
        let residual = residual.ok_or(Stop::Short(Shortfall::Stall))?;
        let tolerance =
            (termination.inner_share * termination.tolerance).max(CYCLIC_FORCING * violation);
        let limits = (tolerance, CYCLIC_SWEEPS(self.steps));
        let beta = minimise(residual, &terms, start, (damping, &extras), limits, iterations)?;
        self.steps += 1;

        let objective = |point: &Point| {
            point.loss + zip(&terms, &point.beta).map(|(term, &beta)| term.value(beta)).sum::<f64>()
        };
        let ceiling = objective(start) * (1.0 + OBJECTIVE_ROUNDING) + loss.rounding();
        let roots = Vec::from_iter(start.curvature.iter().map(|v| v.sqrt()));
        let radius = FIRST_RADIUS * (2.0 * start.loss).sqrt();
        if let Some(mixed) = self.anderson.improve(&start.beta, &beta, &roots, radius) {
            let next = strong.evaluate(loss, mixed);
            let is_better = match has_objective {
                true => objective(&next) <= ceiling,
                false => strong.violation(&next, lambda) < MIXED_VIOLATION * violation,
            };
            if is_better {
                strong.accept(loss, next);
                return Ok(());
            }
            self.anderson.clear();
        }
        let next = strong.evaluate(loss, beta);
        if loss.is_quadratic() || objective(&next) <= ceiling {
            self.damping = DAMPING_DECAY * damping;
            strong.accept(loss, next);
        } else {
            self.damping = 2.0 * damping;
            strong.reject(loss);
        }
        if damping > 1.0 || self.damping > 1.0 {
            self.anderson.clear();
        }
        Ok(())
    }
}

/// A larger β lowers v, which restores an adaptive penalty. For a rare word that outweighs v itself.
/// Gives each feature's curvature from that.
fn pushback(
    StrongSet { features, point, .. }: &StrongSet,
    terms: &[Term],
    loss: &dyn Loss,
) -> Vec<f64> {
    let Point { beta, curvature, .. } = point;
    let bend = |j: usize| terms[j].curvature(terms[j].piece(beta[j].abs())) / curvature[j];
    let bent = Vec::from_iter((0..terms.len()).filter(|&j| beta[j] != 0.0 && bend(j) < 0.0));
    let slopes = loss.own_curvature_slopes(&Vec::from_iter(bent.iter().map(|&j| features[j])));
    let mut extras = vec![0.0; terms.len()];
    zip(bent, slopes).for_each(|(j, slope)| extras[j] = (bend(j) * beta[j] * slope).max(0.0));
    extras
}

/// Each coordinate has the quadratic's curvature, `damping`·v, and an extra of its own.
fn minimise(
    mut residual: WorkingResidual,
    terms: &[Term],
    start: &Point,
    (damping, extras): (f64, &[f64]),
    (tolerance, sweeps): (f64, usize),
    iterations: &mut Iterations,
) -> Result<Vec<f64>, Stop> {
    let mut beta = start.beta.clone();
    // One that is well inside its bound waits for the next step.
    let is_near = |&j: &usize| beta[j] != 0.0 || start.score[j].abs() + tolerance > terms[j].level;
    let near = Vec::from_iter((0..terms.len()).filter(is_near));
    for _ in 0..sweeps {
        iterations.spend()?;
        let (_timer, mut worst) = (Work::Sweep.start(1), 0.0_f64);
        for &j in &near {
            let (term, beta) = (&terms[j], &mut beta[j]);
            let score = residual.score(j) - extras[j] * (*beta - start.beta[j]);
            let violation = term.kkt_residual(*beta, score).abs();
            // A copy of a nonzero column has a violation of rounding, and is not to enter on that.
            if violation > UNSWEPT_RESIDUAL * tolerance {
                let next = term.descend(*beta, score, damping * start.curvature[j] + extras[j]);
                residual.step(j, next - *beta);
                (*beta, worst) = (next, worst.max(violation));
            }
        }
        if worst <= tolerance {
            break;
        }
    }
    Ok(beta)
}
