//! Cyclic coordinate descent with residual updates, inside IRLS: the paper's own algorithm.
//!
//! It serves large models of sparse or packed columns, whose Hessian would dwarf their data, and those of
//! several classes.

use std::iter::zip;
use std::ops::Range;

use super::anderson::Anderson;
use super::candidates::threshold;
use super::panels::Panels;
use super::strong_set::{Point, StrongSet};
use super::truncated_newton::newton_steps;
use super::{Iterations, Shortfall, Stop, Termination};
use crate::blocks::Partition;
use crate::kernels::{dot, length};
use crate::loss::{Loss, WorkingResidual};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    CYCLIC_FORCING, CYCLIC_SWEEPS, CYCLING_FEATURES, DAMPING_DECAY, FIRST_RADIUS, MIXED_VIOLATION,
    MOMENTUM_COSINE, OBJECTIVE_ROUNDING, PANEL_FORCING, QUICK_SWEEP, SHORT_BLOCK, UNSWEPT_RESIDUAL,
};

#[derive(Default)]
pub(super) struct Cyclic {
    /// Multiplies the curvature, in place of a trust region. It counts as at least 1.
    damping: f64,
    pub steps: usize,
    /// A few rare columns make most of the slow and the swinging modes, which mixing takes out.
    anderson: Anderson,
    /// The violation before the last step.
    before: Option<f64>,
    has_slow_sweeps: bool,
    /// The share of the penalty's concavity that Newton's method leaves out.
    caution: f64,
    /// Whether the last step of Newton's method fell short, so that the next is left to sweeps.
    is_sweep_due: bool,
    /// Where the last step started.
    origin: Vec<f64>,
    /// The features that sweeps leave to the fallback; empty if there are none.
    pub is_cycling: Vec<bool>,
}

impl Cyclic {
    /// An adaptive fit cycles in a few rare columns that share their rows. Leaves out those with the
    /// widest `swings`, besides any that are left out already.
    pub fn leave_out(&mut self, swings: &[f64]) {
        let least = threshold(swings, CYCLING_FEATURES).max(f64::MIN_POSITIVE);
        self.is_cycling.resize(swings.len(), false);
        zip(&mut self.is_cycling, swings).for_each(|(own, &swing)| *own |= swing >= least);
        self.anderson.clear();
    }

    /// The blocks to sweep, in order. Before a step of Newton's method, those that enter go strongest first.
    fn swept(
        &self,
        start: &Point,
        (terms, blocks): (&[Term], &Partition),
        tolerance: f64,
        is_newton: bool,
    ) -> Vec<Range<usize>> {
        // One that is well inside its bound waits for the next step.
        let is_swept = |own: &Range<usize>| {
            let (term, beta, score) =
                (&terms[own.start], &start.beta[own.clone()], &start.score[own.clone()]);
            let is_near = match length(beta) {
                0.0 => length(score) + tolerance > term.level,
                // Newton's method is poor at turning a short block, and cannot make one zero.
                size if is_newton && own.len() > 1 => {
                    let residual = term.violation(beta, score) * (own.len() as f64).sqrt();
                    residual > SHORT_BLOCK * size * start.curvature[own.start]
                }
                _ => true,
            };
            is_near && self.is_cycling.get(own.start) != Some(&true)
        };
        let mut swept = Vec::from_iter(blocks.iter().filter(is_swept));
        if is_newton {
            let rank = |own: &Range<usize>| match length(&start.beta[own.clone()]) {
                0.0 => terms[own.start].level / length(&start.score[own.clone()]),
                _ => 0.0,
            };
            swept.sort_by_cached_key(|own| rank(own).to_bits());
        }
        swept
    }

    /// Takes one step of IRLS from a point with this `violation`, or else damps the next.
    pub fn step(
        &mut self,
        (strong, panels): (&mut StrongSet, &mut Panels),
        violation: f64,
        loss: &mut dyn Loss,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<(), Stop> {
        let _timer = Work::Step.start(1);
        let (start, lambda, damping) = (&strong.point, termination.lambda, self.damping.max(1.0));
        let has_objective = strong.has_objective(loss, lambda);
        let term = |(&j, &v): (&usize, &f64)| strong.penalties.term(j, lambda, v);
        let terms: Vec<Term> = zip(&strong.features, &start.curvature).map(term).collect();
        let blocks = strong.blocks();
        let objective = |point: &Point| {
            let penalty = |own: Range<usize>| terms[own.start].value(length(&point.beta[own]));
            point.loss + blocks.iter().map(penalty).sum::<f64>()
        };
        let ceiling = objective(start) * (1.0 + OBJECTIVE_ROUNDING) + loss.rounding();
        // One curvature for all the classes, or all the levels of a category, makes sweeps slow.
        let is_slow =
            self.before.replace(violation).is_some_and(|own| violation > QUICK_SWEEP * own);
        self.has_slow_sweeps |= is_slow || loss.couples_outputs();
        let is_newton = self.has_slow_sweeps
            && blocks.has_nonzero_wide(&start.beta)
            && !std::mem::take(&mut self.is_sweep_due);

        let mut curvatures = loss.working_curvatures(&strong.features, &start.curvature);
        curvatures.iter_mut().for_each(|own| *own *= damping);
        let extras =
            if has_objective { vec![0.0; terms.len()] } else { pushback(strong, &terms, loss) };
        let tolerance =
            (termination.inner_share * termination.tolerance).max(CYCLIC_FORCING * violation);
        let swept = self.swept(start, (&terms, &blocks), tolerance, is_newton);
        let limits = (tolerance, if is_newton { 1 } else { CYCLIC_SWEEPS(self.steps) });
        let beta = if let Some(residual) = loss.panel_residual(&strong.features, damping) {
            let places = (&strong.features[..], &swept[..]);
            let goal = termination.inner_share * termination.tolerance;
            let limits = (goal.max(PANEL_FORCING * violation), UNSWEPT_RESIDUAL * goal);
            panels.minimise(residual, places, (&terms, &curvatures), start, limits, iterations)?
        } else {
            let residual = loss.working_residual(&strong.features, damping);
            let residual = residual.ok_or(Stop::Short(Shortfall::Stall))?;
            minimise(residual, (&terms, &swept), start, (&curvatures, &extras), limits, iterations)?
        };
        self.steps += 1;
        let mut proposals = vec![beta];
        if is_newton {
            iterations.spend()?;
            let share = (tolerance / violation).min(0.5);
            proposals = newton_steps(
                strong,
                loss,
                (&terms, &blocks),
                &proposals[0],
                (share, &mut self.caution),
            );
        }
        let beta = proposals.remove(0);

        let roots = Vec::from_iter(start.curvature.iter().map(|v| v.sqrt()));
        let radius = FIRST_RADIUS * (2.0 * start.loss).sqrt();
        let origin = std::mem::replace(&mut self.origin, start.beta.clone());
        let mut mix = || {
            let mixed = self.anderson.improve(&start.beta, &beta, (&roots, &blocks), radius);
            mixed.or_else(|| with_momentum([&origin, &start.beta, &beta], &roots, &blocks))
        };
        if let Some(mut mixed) = (!(is_newton && has_objective)).then(&mut mix).flatten() {
            strong.hold_bounds(&mut mixed, &beta);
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
        let mut next = strong.evaluate(loss, beta);
        for shorter in proposals {
            if objective(&next) > ceiling {
                (next, self.is_sweep_due) = (strong.evaluate(loss, shorter), true);
                self.anderson.clear();
            }
        }
        if is_newton && !self.is_sweep_due {
            self.caution *= DAMPING_DECAY;
        }
        if (loss.is_quadratic() && !is_newton) || objective(&next) <= ceiling {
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

/// The last of three points, carried on by the step between the first two, if both steps go one way.
/// That is how a fit creeps away from a minimum that has vanished, which mixing cannot hasten.
fn with_momentum(
    [first, second, third]: [&[f64]; 3],
    roots: &[f64],
    blocks: &Partition,
) -> Option<Vec<f64>> {
    let step = |from: &[f64], to: &[f64]| {
        Vec::from_iter(zip(zip(to, from), roots).map(|((a, b), root)| (a - b) * root))
    };
    let (before, now) = (step(first, second), step(second, third));
    if before.is_empty() || dot(&before, &now) <= MOMENTUM_COSINE * length(&before) * length(&now) {
        return None;
    }
    let mut next = Vec::from_iter((0..third.len()).map(|j| third[j] + second[j] - first[j]));
    blocks.zero_reversed(&mut next, third);
    Some(next)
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

/// Each block has one of the `curvatures` of the quadratic, and an extra of its own.
fn minimise(
    mut residual: WorkingResidual,
    (terms, blocks): (&[Term], &[Range<usize>]),
    start: &Point,
    (curvatures, extras): (&[f64], &[f64]),
    (tolerance, sweeps): (f64, usize),
    iterations: &mut Iterations,
) -> Result<Vec<f64>, Stop> {
    let (mut beta, mut score, mut change) = (start.beta.clone(), Vec::new(), Vec::new());
    for _ in 0..sweeps {
        iterations.spend()?;
        let (_timer, mut worst) = (Work::Sweep.start(1), 0.0_f64);
        for block in blocks {
            let (j, beta) = (block.start, &mut beta[block.clone()]);
            score.clear();
            residual.push_scores(j, &mut score);
            score[0] -= extras[j] * (beta[0] - start.beta[j]);
            let violation = terms[j].violation(beta, &score);
            // A copy of a nonzero column has a violation of rounding, and is not to enter on that.
            if violation > UNSWEPT_RESIDUAL * tolerance {
                change.clear();
                change.extend(beta.iter().copied());
                terms[j].descend_block(beta, &score, curvatures[j] + extras[j]);
                zip(&mut change, &*beta).for_each(|(change, next)| *change = next - *change);
                residual.step_block(j, &change);
                worst = worst.max(violation);
            }
        }
        if worst <= tolerance {
            break;
        }
    }
    Ok(beta)
}
