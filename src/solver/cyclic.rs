//! Cyclic coordinate descent with residual updates, inside IRLS: the paper's own algorithm.
//!
//! It serves large models of sparse columns, whose Hessian would dwarf their data.

use super::modelled::{Modelled, Point};
use super::progress::{Progress, Verdict};
use super::{Budget, Goal, Stop};
use crate::loss::{Loss, Tangent};
use crate::penalty::Term;

/// The most sweeps on one quadratic.
const SWEEPS: usize = 200;

/// Steps until the modelled features meet the goal, and gives their violation.
/// Gives `None` if that needs a Hessian after all.
pub(super) fn solve(
    model: &mut Modelled,
    loss: &mut dyn Loss,
    goal: &Goal,
    budget: &mut Budget,
) -> Result<Option<f64>, Stop> {
    let (mut progress, mut damping) = (Progress::new(goal, model), 1.0_f64);
    // Each feature's last step, and the share of a step that it takes.
    let (mut last, mut shares) =
        (vec![0.0; model.features.len()], vec![1.0_f64; model.features.len()]);
    loop {
        let (start, violation) = (&model.point, model.violation(&model.point, goal.lambda));
        if violation <= goal.tolerance {
            return Ok(Some(violation));
        }
        match progress.judge(start, violation, loss) {
            Verdict::Ended(stop) => return Err(stop),
            Verdict::Stuck { attempts: 4.., .. } => return Ok(None),
            _ => {}
        }

        let term = |(&j, &v): (&usize, &f64)| model.penalties.term(j, goal.lambda, v);
        let terms: Vec<Term> = model.features.iter().zip(&start.curvature).map(term).collect();
        let objective = |point: &Point| {
            point.loss
                + terms.iter().zip(&point.beta).map(|(term, &beta)| term.value(beta)).sum::<f64>()
        };
        let Some(tangent) = loss.tangent(&model.features, damping) else { return Ok(None) };
        let tolerance =
            (0.5 * goal.tolerance).max(if loss.is_quadratic() { 0.0 } else { 0.1 * violation });
        let extras: Vec<f64> = start
            .curvature
            .iter()
            .zip(&shares)
            .map(|(v, share)| damping * v * (1.0 / share - 1.0))
            .collect();
        let beta = minimise(tangent, &terms, start, (damping, &extras), tolerance, budget)?;
        let step: Vec<f64> = beta.iter().zip(&start.beta).map(|(to, from)| to - from).collect();
        let next = model.probe(loss, beta);
        if loss.is_quadratic()
            || objective(&next) <= objective(start) * (1.0 + 1e-13) + loss.rounding()
        {
            // An adaptive penalty moves with v, which can make a feature swing to and fro.
            for ((share, last), step) in shares.iter_mut().zip(&last).zip(&step) {
                let swings = step * last < -0.5 * last * last && !loss.is_quadratic();
                *share = if swings { *share / 2.0 } else { (1.2 * *share).min(1.0) };
            }
            (last, damping) = (step, (0.7 * damping).max(1.0));
            model.accept(loss, next);
        } else {
            damping *= 2.0;
            model.retreat(loss);
        }
    }
}

/// Each coordinate has the tangent's curvature, `damping`·v, and an extra of its own.
fn minimise(
    mut tangent: Tangent,
    terms: &[Term],
    start: &Point,
    (damping, extras): (f64, &[f64]),
    tolerance: f64,
    budget: &mut Budget,
) -> Result<Vec<f64>, Stop> {
    let mut beta = start.beta.clone();
    for _ in 0..SWEEPS {
        budget.spend()?;
        let mut worst = 0.0_f64;
        for (j, (term, beta)) in terms.iter().zip(&mut beta).enumerate() {
            let score = tangent.score(j) - extras[j] * (*beta - start.beta[j]);
            let gap = term.gap(*beta, score).abs();
            // A copy of a nonzero column has a gap of rounding, and is not to enter on that.
            if gap > 0.01 * tolerance {
                let next = term.descend(*beta, score, damping * start.curvature[j] + extras[j]);
                tangent.step(j, next - *beta);
                (*beta, worst) = (next, worst.max(gap));
            }
        }
        if worst <= tolerance {
            break;
        }
    }
    Ok(beta)
}
