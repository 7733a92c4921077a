//! Cyclic coordinate descent with residual updates, inside IRLS: the paper's own algorithm.
//!
//! It serves large models of sparse columns, whose Hessian would dwarf their data.

use std::iter::zip;

use super::strong_set::{Point, StrongSet};
use super::{Iterations, Shortfall, Stop, Termination};
use crate::loss::{Loss, WorkingResidual};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    CYCLIC_FORCING, CYCLIC_SWEEPS, DAMPING_DECAY, NEGLIGIBLE_RESIDUAL, OBJECTIVE_ROUNDING,
    SHARE_RECOVERY, SWING_COSINE,
};

#[derive(Default)]
pub(super) struct Cyclic {
    /// Multiplies the curvature, in place of a trust region. It counts as at least 1.
    damping: f64,
    /// Each feature's last step, and the share of a step that it takes.
    steps: Vec<(f64, f64)>,
}

impl Cyclic {
    /// Takes one step of IRLS, or else damps the next.
    pub fn step(
        &mut self,
        strong: &mut StrongSet,
        loss: &mut dyn Loss,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<(), Stop> {
        let _timer = Work::Step.start(1);
        let (start, lambda, damping) = (&strong.point, termination.lambda, self.damping.max(1.0));
        self.steps.resize(start.beta.len(), (0.0, 1.0));
        let term = |(&j, &v): (&usize, &f64)| strong.penalties.term(j, lambda, v);
        let terms: Vec<Term> = zip(&strong.features, &start.curvature).map(term).collect();
        let objective = |point: &Point| {
            point.loss + zip(&terms, &point.beta).map(|(term, &beta)| term.value(beta)).sum::<f64>()
        };
        let due = if loss.is_quadratic() { 0.0 } else { strong.violation(start, lambda) };
        let tolerance = (termination.inner_share * termination.tolerance).max(CYCLIC_FORCING * due);
        let extra = |(v, (_, share)): (&f64, &(f64, f64))| damping * v * (1.0 / share - 1.0);
        let mut extras: Vec<f64> = zip(&start.curvature, &self.steps).map(extra).collect();
        if !strong.has_objective(loss, lambda) {
            // A larger β lowers v, which restores the penalty. For a rare word that outweighs v itself.
            let bend = |j: usize| {
                terms[j].curvature(terms[j].piece(start.beta[j].abs())) / start.curvature[j]
            };
            let bent =
                Vec::from_iter((0..terms.len()).filter(|&j| start.beta[j] != 0.0 && bend(j) < 0.0));
            let slopes = loss
                .own_curvature_slopes(&Vec::from_iter(bent.iter().map(|&j| strong.features[j])));
            zip(bent, slopes)
                .for_each(|(j, slope)| extras[j] += (bend(j) * start.beta[j] * slope).max(0.0));
        }
        let Some(residual) = loss.working_residual(&strong.features, damping) else {
            return Err(Stop::Short(Shortfall::Stall));
        };
        let beta = minimise(residual, &terms, start, (damping, &extras), tolerance, iterations)?;

        let ceiling = objective(start) * (1.0 + OBJECTIVE_ROUNDING) + loss.rounding();
        let next = strong.evaluate(loss, beta);
        if loss.is_quadratic() || objective(&next) <= ceiling {
            // An adaptive penalty moves with v, which can make a feature swing to and fro.
            for ((last, share), (to, from)) in zip(&mut self.steps, zip(&next.beta, &start.beta)) {
                let swings =
                    (to - from) * *last < SWING_COSINE * last.powi(2) && !loss.is_quadratic();
                *share = if swings { *share / 2.0 } else { (SHARE_RECOVERY * *share).min(1.0) };
                *last = to - from;
            }
            self.damping = DAMPING_DECAY * damping;
            strong.accept(loss, next);
        } else {
            self.damping = 2.0 * damping;
            strong.reject(loss);
        }
        Ok(())
    }
}

/// Each coordinate has the quadratic's curvature, `damping`·v, and an extra of its own.
fn minimise(
    mut residual: WorkingResidual,
    terms: &[Term],
    start: &Point,
    (damping, extras): (f64, &[f64]),
    tolerance: f64,
    iterations: &mut Iterations,
) -> Result<Vec<f64>, Stop> {
    let mut beta = start.beta.clone();
    for _ in 0..CYCLIC_SWEEPS {
        iterations.spend()?;
        let (_timer, mut worst) = (Work::Sweep.start(1), 0.0_f64);
        for (j, (term, beta)) in terms.iter().zip(&mut beta).enumerate() {
            let score = residual.score(j) - extras[j] * (*beta - start.beta[j]);
            let violation = term.kkt_residual(*beta, score).abs();
            // A copy of a nonzero column has a violation of rounding, and is not to enter on that.
            if violation > NEGLIGIBLE_RESIDUAL * tolerance {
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
