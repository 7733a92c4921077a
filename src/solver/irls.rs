//! One step of IRLS: minimise the penalty plus the loss's quadratic, and move there if that is safe.
//!
//! A [`Subproblem`] says how the quadratic is held and minimised. Whether a point is accepted is
//! decided here alone, so that all three methods have the same safeguards.

use std::iter::zip;
use std::ops::Range;

use super::block_newton::BlockNewton;
use super::block_system::Operator;
use super::strong_set::{Point, StrongSet};
use super::{Iterations, Stop, Termination};
use crate::blocks::Partition;
use crate::kernels::{dot, length};
use crate::loss::Loss;
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::OBJECTIVE_ROUNDING;

/// A step may move a coefficient further than so many units of η only if it comes from the exact quadratic at the
/// current point (separated-1).
const FAR_STEP: f64 = 10.0;
/// A step of an adaptive fit is rejected if it leaves any v below this share of what it was
/// (collapsing-curvature).
const COLLAPSED_CURVATURE: f64 = 1e-8;
/// A step is searched only if its first slope promises this share of its gain. Otherwise that lies beyond a
/// hump of the penalty, as a swap's does.
const PROMPT_GAIN: f64 = 0.25;
/// A search along a step ends where the objective's slope is this share of what it was.
const FLAT_SLOPE: f64 = 0.01;
/// Up to this many nonzero coefficients, a solution with no factor is tested for a saddle. Descent ends on
/// one only by a coincidence, and a larger test would cost more than the fit.
pub(super) const LARGEST_SADDLE_TEST: usize = 200;

/// What a step met on its way.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Outcome {
    #[default]
    Ordinary,
    /// Negative curvature, which can lead to another valley.
    Jumped,
    /// Negative curvature when a jump was not allowed, so no step was taken.
    JumpRefused,
    /// A point at which the loss overflows, so the step was shorter or was not taken.
    OutOfRange,
}

/// Where a subproblem would go.
pub(super) struct Proposal {
    pub beta: Vec<f64>,
    /// Shorter and shorter steps, to be tried in turn if `beta` is rejected.
    pub backtracks: Vec<Vec<f64>>,
    pub outcome: Outcome,
    /// Whether it comes from the quadratic of the present point, and not from an earlier one's Hessian.
    pub is_exact: bool,
    /// Whether that quadratic is the loss itself, so that the objective cannot have risen.
    pub is_descent: bool,
}

/// Which point was accepted: a mix of recent steps, the proposal itself, or one of its backtracks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Taken {
    Mix,
    Proposal,
    Backtrack,
}

/// Why a proposal was rejected.
pub(super) enum Rejection<'a> {
    /// It is far away and comes from an old Hessian, so the loss was not even measured there.
    Untrusted,
    /// The loss was measured at this point, which is no better.
    Worse(&'a Point),
}

/// A way to hold the quadratic and to minimise it.
pub(super) trait Subproblem {
    /// A fit without an objective judges a mix by its violation. The mix is accepted if that is
    /// less than this factor times the violation at the start of the step.
    fn mix_violation_factor(&self) -> f64;
    /// Minimises the penalty plus the quadratic, at least approximately.
    fn propose(&mut self, irls: &mut Irls) -> Result<Proposal, Stop>;
    /// A point that earlier steps suggest in place of the proposal.
    fn mix(&mut self, irls: &mut Irls, proposal: &[f64]) -> Option<Vec<f64>>;
    /// Forgets the earlier steps, after a mix of them was rejected.
    fn forget_steps(&mut self, irls: &mut Irls);
    /// Makes the next proposal more cautious, and says whether to try it within this same step.
    fn reject(&mut self, irls: &mut Irls, rejection: Rejection) -> bool;
    /// Learns from a step that has been taken from the point `before`.
    fn accept(&mut self, irls: &mut Irls, before: &Point, taken: Taken);
    /// Whether the objective has negative curvature here. The next proposal then follows it.
    fn is_saddle(&mut self, irls: &mut Irls) -> bool;
}

/// One step, from the point at which the strong set stands.
pub(super) struct Irls<'a, 'b> {
    pub strong: &'b mut StrongSet<'a>,
    pub loss: &'b mut dyn Loss,
    pub termination: &'b Termination,
    pub iterations: &'b mut Iterations,
    /// The strong set's largest KKT violation at the start of the step.
    pub violation: f64,
    /// Each coefficient's penalty. An adaptive one keeps the v of the start throughout the step.
    pub terms: Vec<Term<'a>>,
    /// √v at the start.
    pub roots: Vec<f64>,
    pub blocks: Partition,
    pub has_objective: bool,
}

impl<'a, 'b> Irls<'a, 'b> {
    pub fn new(
        strong: &'b mut StrongSet<'a>,
        loss: &'b mut dyn Loss,
        termination: &'b Termination,
        iterations: &'b mut Iterations,
        violation: f64,
    ) -> Self {
        let curvatures = &strong.point.curvature;
        let term = |(&j, &v): (&usize, &f64)| strong.penalties.term(j, termination.lambda, v);
        Self {
            terms: zip(&*strong.features, curvatures).map(term).collect(),
            roots: curvatures.iter().map(|v| v.sqrt()).collect(),
            blocks: strong.blocks(),
            has_objective: strong.has_objective(termination.lambda),
            strong,
            loss,
            termination,
            iterations,
            violation,
        }
    }

    /// Takes one step that lowers the objective; or none, if the subproblem finds none.
    pub fn step(&mut self, subproblem: &mut dyn Subproblem) -> Result<Outcome, Stop> {
        let _timer = Work::Step.start(1);
        let (ceiling, mut outcome) = (self.ceiling(), Outcome::Ordinary);
        loop {
            let proposal = subproblem.propose(self)?;
            match proposal.outcome {
                Outcome::JumpRefused => return Ok(Outcome::JumpRefused),
                Outcome::Jumped => outcome = Outcome::Jumped,
                Outcome::Ordinary | Outcome::OutOfRange => {}
            }
            let tries_again = if !proposal.is_exact && self.is_far(&proposal.beta) {
                subproblem.reject(self, Rejection::Untrusted)
            } else {
                match self.best_point(subproblem, proposal, ceiling) {
                    Ok((next, taken)) => {
                        let before = self.strong.accept(self.loss, next);
                        subproblem.accept(self, &before, taken);
                        return Ok(outcome);
                    }
                    Err(worse) => {
                        if !worse.loss.is_finite() {
                            outcome = Outcome::OutOfRange;
                        }
                        self.strong.reject(self.loss);
                        subproblem.reject(self, Rejection::Worse(&worse))
                    }
                }
            };
            if !tries_again {
                return Ok(outcome);
            }
        }
    }

    /// Moves to a point that was proposed from elsewhere, if that passes the guards and has a smaller
    /// violation. It follows no jump.
    pub fn take_if_nearer(&mut self, proposal: Proposal) {
        if proposal.outcome != Outcome::Ordinary || self.is_far(&proposal.beta) {
            return;
        }
        let next = self.strong.evaluate(self.loss, proposal.beta);
        let is_nearer = self.strong.violation(&next, self.termination.lambda) < self.violation;
        let is_no_worse = !self.has_objective || self.objective(&next) <= self.ceiling();
        if is_nearer && is_no_worse && !self.has_collapsed(&next) {
            self.strong.accept(self.loss, next);
        } else {
            self.strong.reject(self.loss);
        }
    }

    /// Newton's method at `beta`, which has these scores, in the coordinates of the strong set.
    pub fn newton<'c>(
        &'c self,
        beta: &'c [f64],
        score: &'c [f64],
        hessian: Operator<'c>,
    ) -> BlockNewton<'c> {
        BlockNewton::new(&self.terms, &self.blocks, beta, score, hessian)
    }

    /// Tries a mix, the proposal and its backtracks, in that order, and returns the first that is
    /// acceptable. If none is, the error holds the last that was tried. Either way the `Loss` is
    /// left at the returned point.
    fn best_point(
        &mut self,
        subproblem: &mut dyn Subproblem,
        proposal: Proposal,
        ceiling: f64,
    ) -> Result<(Point, Taken), Point> {
        if let Some(mixed) = self.mixed(subproblem, &proposal.beta, ceiling) {
            return Ok((mixed, Taken::Mix));
        }
        let mut next = self.strong.evaluate(self.loss, proposal.beta);
        if proposal.is_descent || self.is_safe(&next, ceiling) {
            return Ok((next, Taken::Proposal));
        }
        if proposal.is_exact && proposal.backtracks.is_empty() && self.has_kinks() {
            return self.least_towards(next, ceiling).map(|least| (least, Taken::Backtrack));
        }
        for backtrack in proposal.backtracks {
            next = self.strong.evaluate(self.loss, backtrack);
            if self.is_safe(&next, ceiling) {
                return Ok((next, Taken::Backtrack));
            }
        }
        Err(next)
    }

    /// Whether each row's curvature lies in a narrow band, which a quadratic cannot foresee.
    fn has_kinks(&self) -> bool {
        self.strong.penalties.settings.eta_unit.is_some()
    }

    /// The lowest point on the way to a worse one, by bisection on the objective's slope. That brings the row
    /// which barred the way into its band, where the next quadratic sees it.
    fn least_towards(&mut self, mut next: Point, ceiling: f64) -> Result<Point, Point> {
        let start = &self.strong.point;
        let step = Vec::from_iter(zip(&next.beta, &start.beta).map(|(to, from)| to - from));
        let (first_slope, mut low, mut high) = (self.slope(start, &step), 0.0, 1.0);
        let penalty_change =
            self.objective(&next) - next.loss - (self.objective(start) - start.loss);
        if first_slope >= PROMPT_GAIN * (penalty_change - dot(&start.score, &step)).min(0.0) {
            return Err(next);
        }
        for _ in 0..f64::MANTISSA_DIGITS {
            let share = f64::midpoint(low, high);
            let beta = zip(&start.beta, &step).map(|(beta, step)| beta + share * step);
            next = self.strong.evaluate(self.loss, beta.collect());
            let (slope, is_safe) = (self.slope(&next, &step), self.is_safe(&next, ceiling));
            if is_safe && slope.abs() <= FLAT_SLOPE * first_slope.abs() {
                break;
            }
            *(if is_safe && slope < 0.0 { &mut low } else { &mut high }) = share;
        }
        if high > f64::EPSILON && self.is_safe(&next, ceiling) { Ok(next) } else { Err(next) }
    }

    /// That of the objective, on going from a point by a step.
    fn slope(&self, point: &Point, step: &[f64]) -> f64 {
        let of_penalty = |block: Range<usize>| {
            let (beta, step) = (&point.beta[block.clone()], &step[block.clone()]);
            let size = length(beta);
            let growth = if size > 0.0 { dot(beta, step) / size } else { length(step) };
            self.terms[block.start].slope(size) * growth
        };
        self.blocks.iter().map(of_penalty).sum::<f64>() - dot(&point.score, step)
    }

    /// The subproblem's mix of this proposal and earlier ones, if that is better than the present.
    fn mixed(
        &mut self,
        subproblem: &mut dyn Subproblem,
        proposal: &[f64],
        ceiling: f64,
    ) -> Option<Point> {
        let mut mixed = subproblem.mix(self, proposal).filter(|mixed| !self.is_far(mixed))?;
        self.strong.hold_bounds(&mut mixed, proposal);
        let next = self.strong.evaluate(self.loss, mixed);
        let is_better = if self.has_objective {
            self.objective(&next) <= ceiling
        } else {
            let violation = self.strong.violation(&next, self.termination.lambda);
            violation < subproblem.mix_violation_factor() * self.violation
                && !self.has_collapsed(&next)
        };
        if !is_better {
            subproblem.forget_steps(self);
        }
        is_better.then_some(next)
    }

    fn is_safe(&self, next: &Point, ceiling: f64) -> bool {
        self.objective(next) <= ceiling && !self.has_collapsed(next)
    }

    fn objective(&self, point: &Point) -> f64 {
        let penalty =
            |block: Range<usize>| self.terms[block.start].value(length(&point.beta[block]));
        point.loss + self.blocks.nonzero(&point.beta).map(penalty).sum::<f64>()
    }

    /// The highest objective that counts as no worse than the current one, allowing for rounding.
    /// Large coefficients that cancel leave their rounding errors in η, and so in the loss.
    fn ceiling(&self) -> f64 {
        let point = &self.strong.point;
        let square: f64 = zip(&point.beta, &self.roots).map(|(b, root)| (b * root).powi(2)).sum();
        let cancelled = f64::EPSILON * (2.0 * point.loss.abs() * square).sqrt();
        self.objective(point) * (1.0 + OBJECTIVE_ROUNDING) + self.loss.rounding() + cancelled
    }

    pub fn far_step(&self) -> f64 {
        FAR_STEP * self.strong.penalties.settings.eta_unit.unwrap_or(1.0)
    }

    /// Whether `beta` is a long way from the current point. Where v is tiny, a step that is short
    /// in √v·β can throw β far. A quadratic loss is exempt, since its v is constant and its β may
    /// be in any unit.
    fn is_far(&self, beta: &[f64]) -> bool {
        let mut pairs = zip(beta, &self.strong.point.beta);
        !self.loss.is_quadratic() && pairs.any(|(next, now)| (next - now).abs() > self.far_step())
    }

    /// Whether some v has all but vanished at `next`. An adaptive step assumes that each v stays as
    /// it was, so such a step means nothing.
    fn has_collapsed(&self, next: &Point) -> bool {
        let mut pairs = zip(&self.strong.point.curvature, &next.curvature);
        !self.has_objective && pairs.any(|(before, after)| *after < COLLAPSED_CURVATURE * before)
    }
}
