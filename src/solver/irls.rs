//! One step of iteratively reweighted least squares on the strong set, within a trust region.
//!
//! It minimises the penalty plus a quadratic that has the exact g and v but an old correlation
//! matrix. For a gaussian loss the first step is the last.

use std::iter::zip;

use super::block_newton::BlockNewton;
use super::quadratic::{Quadratic, is_concave, shifts};
use super::rank_one::{PlusRankOne, pushback_of_blocks};
use super::strong_set::{Point, StrongSet};
use super::trust_region::TrustRegion;
use super::{Iterations, Stop, Termination, lla};
use crate::blocks::Partition;
use crate::kernels::{Column, dot, length};
use crate::loss::Loss;
use crate::options::Algorithm;
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::{
    COLLAPSED_CURVATURE, FAR_STEP, FEATURES_PER_STEP, FORCING, LARGEST_SADDLE_TEST, MOST_RANK_ONE,
    NEGLIGIBLE_RANK_ONE, OBJECTIVE_ROUNDING, RANK_ONE_CHANGE, STALE_HESSIAN, VIOLATION_GAIN,
};

/// Whether zero coefficients may enter in a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entry {
    Open,
    Closed,
}

/// What a step met on its way.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Outcome {
    #[default]
    Ordinary,
    /// Negative curvature, which can lead to another valley.
    Jumped,
    /// The same, but that was not allowed, so there was no step.
    JumpRefused,
    /// A point at which the loss is beyond doubles, so it went less far.
    OutOfRange,
}

/// What carries over from one step and one λ to the next.
#[derive(Default)]
pub(super) struct StepControl {
    pub region: TrustRegion,
    /// Whether the last step ended on the region's boundary.
    was_truncated: bool,
    /// The weight of a rank-one term in the Hessian, along the gradient of v, for adaptive fits.
    ///
    /// A larger β lowers v, which restores the penalty, which shrinks β. A step that holds v fixed
    /// does not see that coming. But all the vⱼ move much as one, so the effect has rank one, and
    /// a symmetric term of the right weight gives nearly the step that Newton's method would.
    rank_one: f64,
}

pub(super) struct Irls<'a, 'b> {
    pub strong: &'b mut StrongSet<'a>,
    pub control: &'b mut StepControl,
    pub loss: &'b mut dyn Loss,
    pub termination: &'b Termination,
    pub iterations: &'b mut Iterations,
    pub may_jump: bool,
    /// Past the first jump there are many minima, and it pays to look for a lower one nearby.
    pub may_swap: bool,
}

/// The present point in the coordinates √v·β, in which the Hessian is kept.
struct Scaled<'a> {
    roots: Vec<f64>,
    terms: Vec<Term<'a>>,
    blocks: Partition,
    beta: Vec<f64>,
}

impl<'a> Scaled<'a> {
    fn new(StrongSet { features, penalties, point, .. }: &StrongSet<'a>, lambda: f64) -> Self {
        let roots: Vec<f64> = point.curvature.iter().map(|v| v.sqrt()).collect();
        let term = |(j, &v): (usize, &f64)| {
            let term = penalties.term(features[j], lambda, v);
            let (level, ridge, stretch) = (term.level / roots[j], term.ridge / v, term.stretch / v);
            let bounds = (term.bounds.0 * roots[j], term.bounds.1 * roots[j]);
            Term { level, ridge, stretch, bounds, ..term }
        };
        let terms = point.curvature.iter().enumerate().map(term).collect();
        Self {
            beta: zip(&point.beta, &roots).map(|(beta, root)| beta * root).collect(),
            roots,
            terms,
            blocks: penalties.blocks.partition(features),
        }
    }

    fn step_to(&self, beta: &[f64]) -> Vec<f64> {
        (0..beta.len()).map(|j| beta[j] * self.roots[j] - self.beta[j]).collect()
    }

    /// The objective at a point, with the penalty's range held as it is here.
    fn objective(&self, point: &Point) -> f64 {
        let penalty = |block: std::ops::Range<usize>| {
            self.terms[block.start].value(self.roots[block.start] * length(&point.beta[block]))
        };
        point.loss + self.blocks.nonzero(&point.beta).map(penalty).sum::<f64>()
    }
}

impl<'a> Irls<'a, '_> {
    pub fn is_saddle(&mut self) -> bool {
        if !self.has_objective() || !self.strong.penalties.is_concave() {
            return false;
        }
        let scaled = Scaled::new(self.strong, self.termination.lambda);
        if scaled.blocks.has_nonzero_wide(&scaled.beta) {
            return self.strong.nonzero_count() <= LARGEST_SADDLE_TEST
                && self.is_block_saddle(&scaled);
        }
        let shifts = shifts(&scaled.terms, &scaled.beta);
        is_concave(&shifts) && {
            self.strong.refresh_hessian(self.loss);
            let hessian = &mut self.strong.hessian;
            !hessian.system.is_convex(PlusRankOne::plain(&hessian.matrix), &shifts)
        }
    }

    fn is_block_saddle(&mut self, Scaled { terms, blocks, beta, .. }: &Scaled) -> bool {
        let _timer = Work::Newton.start(0);
        self.strong.refresh_hessian(self.loss);
        let (matrix, score) = (self.strong.hessian.plain(), &self.strong.point.score);
        let times = |x: &[f64]| matrix.times(x).to_vec();
        BlockNewton::new((terms, blocks), (beta, score), (&times, matrix.diagonals()))
            .away_from_saddle()
            .is_some()
    }

    /// Takes one step that lowers the objective, with the penalty's range held where it is; or none,
    /// if even the shortest does not.
    pub fn step(&mut self, entry: Entry, violation: f64) -> Result<Outcome, Stop> {
        let _timer = Work::Step.start(1);
        let Termination { lambda, tolerance, inner_share, .. } = *self.termination;
        let scaled = Scaled::new(self.strong, lambda);
        if self.loss.is_quadratic() {
            let (beta, jump) =
                self.propose(&scaled, entry, inner_share * tolerance, f64::INFINITY)?;
            self.strong.move_to(self.loss, beta);
            return Ok(jump);
        }
        let due =
            if entry == Entry::Open { violation } else { self.strong.nonzero_violation(lambda) };
        let tolerance = (inner_share * tolerance).max(FORCING * due);
        let (ceiling, mut found) = (self.ceiling(&scaled), Outcome::Ordinary);
        let least_radius = f64::EPSILON * dot(&scaled.beta, &scaled.beta).sqrt();
        loop {
            let radius = self.control.region.radius;
            let (proposal, outcome) = self.propose(&scaled, entry, tolerance, radius)?;
            match outcome {
                Outcome::JumpRefused => return Ok(outcome),
                Outcome::Jumped => found = outcome,
                _ => {}
            }
            if self.strong.hessian.is_exact || !self.is_far(&proposal) {
                let mixed = self.accelerated(&scaled, &proposal, ceiling, violation);
                let is_mixed = mixed.is_some();
                let next = mixed.unwrap_or_else(|| self.strong.evaluate(self.loss, proposal));
                if is_mixed || (scaled.objective(&next) <= ceiling && !self.has_collapsed(&next)) {
                    self.accept(&scaled, next, violation);
                    return Ok(found);
                }
                if self.control.was_truncated || self.strong.hessian.is_exact {
                    self.control.region.reject(&scaled.step_to(&next.beta));
                }
                self.strong.reject(self.loss);
                found = if next.loss.is_finite() { found } else { Outcome::OutOfRange };
                if self.control.region.radius < least_radius {
                    return Ok(found);
                }
            }
            self.strong.refresh_hessian(self.loss);
        }
    }

    fn has_objective(&self) -> bool {
        self.strong.has_objective(self.loss, self.termination.lambda)
    }

    fn violation(&self, point: &Point) -> f64 {
        self.strong.violation(point, self.termination.lambda)
    }

    /// The present objective, with all that rounding may add. Large coefficients that cancel leave
    /// theirs in η, and so in the loss.
    fn ceiling(&self, scaled: &Scaled) -> f64 {
        let point = &self.strong.point;
        let cancelled =
            f64::EPSILON * (2.0 * point.loss.abs() * dot(&scaled.beta, &scaled.beta)).sqrt();
        scaled.objective(point) * (1.0 + OBJECTIVE_ROUNDING) + self.loss.rounding() + cancelled
    }

    /// Where v has collapsed, the region is no bound on β, and old correlations can throw it far.
    fn is_far(&self, beta: &[f64]) -> bool {
        zip(beta, &self.strong.point.beta).any(|(a, b)| (a - b).abs() > FAR_STEP)
    }

    /// An adaptive step holds each v, so it means nothing if it wipes one out.
    fn has_collapsed(&self, next: &Point) -> bool {
        let mut pairs = zip(&self.strong.point.curvature, &next.curvature);
        !self.has_objective() && pairs.any(|(before, after)| *after < COLLAPSED_CURVATURE * before)
    }

    /// Anderson's mix of this proposal and earlier ones, if that turns out better than the present.
    fn accelerated(
        &mut self,
        scaled: &Scaled,
        proposal: &[f64],
        ceiling: f64,
        violation: f64,
    ) -> Option<Point> {
        let StrongSet { hessian, point, .. } = &mut *self.strong;
        if !self.control.was_truncated {
            let radius = self.control.region.radius;
            let mixed = hessian.anderson.improve(
                &point.beta,
                proposal,
                (&scaled.roots, &scaled.blocks),
                radius,
            );
            let mut mixed = mixed.filter(|mixed| !self.is_far(mixed))?;
            self.strong.hold_bounds(&mut mixed, proposal);
            let next = self.strong.evaluate(self.loss, mixed);
            let is_better = match self.has_objective() {
                true => scaled.objective(&next) <= ceiling,
                false => self.violation(&next) < violation && !self.has_collapsed(&next),
            };
            if is_better {
                return Some(next);
            }
        }
        self.strong.hessian.anderson.clear();
        None
    }

    /// Minimises the penalised quadratic to within `tolerance`, unless `radius` cuts that short.
    fn propose(
        &mut self,
        scaled: &Scaled<'a>,
        entry: Entry,
        tolerance: f64,
        radius: f64,
    ) -> Result<(Vec<f64>, Outcome), Stop> {
        self.iterations.spend()?;
        let (has_objective, StrongSet { point, hessian, features, penalties }) =
            (self.has_objective(), &mut *self.strong);
        let own = (!has_objective && self.loss.couples_outputs()).then(|| {
            pushback_of_blocks((&scaled.terms, &scaled.blocks), &scaled.beta, &hessian.v_gradient)
        });
        let kept = (&hessian.v_gradient, self.control.rank_one);
        let ((vector, weight), width) =
            (own.as_ref().map_or(kept, |own| (&own.0, own.1)), hessian.plain().width);
        let scores = zip(&point.score, &scaled.roots).map(|(g, root)| g / root);
        let mut quadratic = Quadratic {
            matrix: PlusRankOne { columns: &hessian.matrix, vector, weight, width },
            system: &mut hessian.system,
            target: None,
            terms: &scaled.terms,
            blocks: &scaled.blocks,
            features,
            tolerances: scaled.roots.iter().map(|root| tolerance / root).collect(),
            region: (&scaled.beta, radius),
            has_jumped: false,
            beta: scaled.beta.clone(),
            score: Column::from_iter(64, scores),
        };
        let no_saddle = has_objective && hessian.is_exact;
        if self.control.was_truncated {
            // A full step would spend the whole region on the flattest direction, as it just did.
            quadratic.sweep();
            quadratic.sweep();
        }
        if penalties.settings.solver == Algorithm::Lla {
            lla::minimise(&mut quadratic, &mut hessian.lasso_factor, no_saddle, self.iterations)?;
        } else if entry == Entry::Closed {
            quadratic.solve_nonzero(no_saddle, self.iterations)?;
        } else {
            quadratic.minimise(no_saddle, self.iterations)?;
            while has_objective && self.may_swap && !quadratic.is_on_boundary() && quadratic.swap()
            {
                quadratic.minimise(no_saddle, self.iterations)?;
            }
        }
        let jump = match (quadratic.has_jumped, self.may_jump) {
            (true, false) => return Ok((Vec::new(), Outcome::JumpRefused)),
            (true, true) => Outcome::Jumped,
            (false, _) => Outcome::Ordinary,
        };
        self.control.was_truncated = quadratic.is_on_boundary();
        if !has_objective && !self.control.was_truncated && self.control.reweigh(&quadratic) {
            hessian.anderson.clear();
        }
        // A coefficient on its bound must come back there exactly.
        let unscaled = |(j, &beta): (usize, &f64)| match scaled.terms[j].bounds {
            (lower, _) if beta == lower => penalties.bounds_of(features[j]).0,
            (_, upper) if beta == upper => penalties.bounds_of(features[j]).1,
            _ => beta / scaled.roots[j],
        };
        Ok((quadratic.beta.iter().enumerate().map(unscaled).collect(), jump))
    }

    /// Moves to `next`, and learns from how the step there turned out.
    fn accept(&mut self, scaled: &Scaled, next: Point, violation: f64) {
        let start = self.strong.accept(self.loss, next);
        let (next, remaining) = (&self.strong.point, self.violation(&self.strong.point));
        if remaining <= self.termination.tolerance {
            return;
        }
        let (step, hessian) = (scaled.step_to(&next.beta), &mut self.strong.hessian);
        if hessian.age >= step.len() / FEATURES_PER_STEP {
            let fall = PlusRankOne::plain(&hessian.matrix).times(&step);
            let error =
                |j: usize| (start.score[j] - fall[j] * scaled.roots[j] - next.score[j]).abs();
            if (0..step.len()).any(|j| next.beta[j] != 0.0 && error(j) > STALE_HESSIAN * violation)
            {
                hessian.renew(
                    self.loss,
                    &self.strong.features,
                    scaled.blocks.has_nonzero_wide(&next.beta),
                );
            }
        }
        self.control.region.accept(step, remaining < VIOLATION_GAIN * violation);
    }
}

impl StepControl {
    /// Finds the weight at which the rank-one term pushes back as the penalty does when v moves.
    /// Follows any large change in that, and says whether there was one.
    fn reweigh(&mut self, quadratic: &Quadratic) -> bool {
        if quadratic.blocks.has_nonzero_wide(&quadratic.beta) {
            return std::mem::take(&mut self.rank_one) > 0.0;
        }
        let response = quadratic.system.solve(quadratic.matrix.vector);
        let shifts = shifts(quadratic.terms, &quadratic.beta);
        let push = |j: usize| -shifts[j].unwrap_or(0.0) * quadratic.beta[j] * response[j];
        let compliance = dot(&response, quadratic.matrix.vector);
        let wanted = (0..shifts.len()).map(push).sum::<f64>() / compliance;
        let wanted = if wanted > 0.0 { wanted.min(MOST_RANK_ONE) } else { 0.0 };
        let least = (RANK_ONE_CHANGE * self.rank_one).max(NEGLIGIBLE_RANK_ONE / compliance);
        let changes = (wanted - self.rank_one).abs() > least;
        if changes {
            self.rank_one = wanted;
        }
        changes
    }
}
