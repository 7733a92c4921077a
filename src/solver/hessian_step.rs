//! The quadratic of IRLS as a Hessian, which is kept for as long as it predicts the scores well.
//!
//! It is in the coordinates √v·β, in which a trust region bounds each step.

use std::iter::zip;

use super::block_newton::BlockNewton;
use super::block_system::Operator;
use super::history::VIOLATION_GAIN;
use super::irls::{Irls, LARGEST_SADDLE_TEST, Outcome, Proposal, Rejection, Subproblem, Taken};
use super::pushback::{AlongCoefficients, AlongGradient};
use super::quadratic::{Quadratic, is_concave, shifts};
use super::rank_one::PlusRankOne;
use super::strong_set::{Point, StrongSet};
use super::trust_region::{Ball, TrustRegion};
use super::{Stop, Termination, lla};
use crate::kernels::{Column, length};
use crate::options::Algorithm;
use crate::penalty::Term;
use crate::trace::Work;

/// A quadratic is solved until its violation is this share of the step's starting violation. A
/// smaller share costs more work on each quadratic, and a larger one costs more steps.
const FORCING: f64 = 0.01;
/// The Hessian is computed again when it mispredicts the score of a nonzero coefficient, over one
/// step, by more than this share of the violation.
const STALE_HESSIAN: f64 = 0.35;
/// Computing a Hessian costs about one step for every this many features. It is not tested for
/// staleness until it has served that many steps (poisson).
const FEATURES_PER_STEP: usize = 12;
/// The same number where rows are coupled, as in Cox's model, and each column needs its own sums over them
/// (cox-cohort).
const COUPLED_FEATURES_PER_STEP: usize = 4;
/// And on tiles, where a step is cheap since the folds share its reading (logistic-rare).
const TILED_FEATURES_PER_STEP: usize = 1;

/// Whether zero coefficients may enter in a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entry {
    Open,
    Closed,
}

/// What carries over from one step and one λ to the next.
#[derive(Default)]
pub(super) struct StepControl {
    pub region: TrustRegion,
    /// Whether the last step ended on the region's boundary.
    was_truncated: bool,
    /// Whether such a step was just rejected after letting a feature in.
    has_failed_entry: bool,
    pushback: AlongGradient,
}

/// The subproblem of `Method::Hessian`, for one step.
pub(super) struct HessianStep<'c> {
    pub control: &'c mut StepControl,
    pub entry: Entry,
    /// Whether a proposal that has followed negative curvature may be taken.
    pub may_jump: bool,
    /// Whether to try swaps. Past the first jump there are many minima, and it pays to look for a
    /// lower one nearby.
    pub may_swap: bool,
}

/// The start of a step, in the coordinates √v·β.
struct Scaled<'a> {
    terms: Vec<Term<'a>>,
    beta: Vec<f64>,
}

impl<'a> Scaled<'a> {
    fn new(irls: &Irls<'a, '_>) -> Self {
        let scaled = |((term, &root), &v): ((&Term<'a>, &f64), &f64)| Term {
            level: term.level / root,
            ridge: term.ridge / v,
            stretch: term.stretch / v,
            bounds: (term.bounds.0 * root, term.bounds.1 * root),
            ..*term
        };
        let point = &irls.strong.point;
        Self {
            terms: zip(zip(&irls.terms, &irls.roots), &point.curvature).map(scaled).collect(),
            beta: zip(&point.beta, &irls.roots).map(|(beta, root)| beta * root).collect(),
        }
    }
}

/// The step between two points, in the coordinates √v·β.
fn scaled_step(from: &[f64], to: &[f64], roots: &[f64]) -> Vec<f64> {
    (0..roots.len()).map(|j| to[j] * roots[j] - from[j] * roots[j]).collect()
}

impl HessianStep<'_> {
    /// The violation that the quadratic's solution may keep.
    fn tolerance(&self, irls: &Irls) -> f64 {
        let Termination { lambda, tolerance, inner_share, .. } = *irls.termination;
        if irls.loss.is_quadratic() {
            return inner_share * tolerance;
        }
        let violation = match self.entry {
            Entry::Open => irls.violation,
            Entry::Closed => irls.strong.nonzero_violation(lambda),
        };
        (inner_share * tolerance).max(FORCING * violation)
    }
}

impl Subproblem for HessianStep<'_> {
    fn mix_violation_factor(&self) -> f64 {
        1.0
    }

    fn propose(&mut self, irls: &mut Irls) -> Result<Proposal, Stop> {
        irls.iterations.spend()?;
        let (scaled, tolerance) = (Scaled::new(irls), self.tolerance(irls));
        let Irls { strong, loss, iterations, roots, blocks, has_objective, .. } = irls;
        let StrongSet { point, hessian, features, penalties, .. } = &mut **strong;
        // An adaptive fit adds a term of rank one to the Hessian, as pushback.rs explains.
        let pushback = (!*has_objective && loss.couples_outputs()).then(|| {
            AlongCoefficients::new(&scaled.terms, blocks, &scaled.beta, &hessian.v_gradient)
        });
        let (vector, weight) = match &pushback {
            Some(term) => (&term.vector, term.weight),
            None => (&hessian.v_gradient, self.control.pushback.weight),
        };
        let (width, is_exact) = (hessian.plain().width, hessian.is_exact);
        let radius = if loss.is_quadratic() { f64::INFINITY } else { self.control.region.radius };
        let mut quadratic = Quadratic {
            matrix: PlusRankOne { columns: &hessian.matrix, vector, weight, width },
            system: &mut hessian.system,
            target: None,
            terms: &scaled.terms,
            blocks,
            features,
            tolerances: roots.iter().map(|root| tolerance / root).collect(),
            region: Ball { centre: &scaled.beta, radius },
            has_jumped: false,
            sweeper: Default::default(),
            beta: scaled.beta.clone(),
            score: Column::from_iter(64, zip(&point.score, &*roots).map(|(g, root)| g / root)),
        };
        let avoids_saddles = *has_objective && is_exact;
        // The nonzero coefficients could use up a smaller region. The feature would then wait until the
        // region had grown, and overshoot again (starved-entry).
        if std::mem::take(&mut self.control.has_failed_entry) {
            quadratic.admit();
        }
        if self.control.was_truncated {
            // The last step ended on the boundary. A Newton step would again spend the whole region
            // on the flattest direction, so sweeps go first and serve the other directions
            // (circling-2).
            quadratic.sweep();
            quadratic.sweep();
        }
        if penalties.settings.solver == Algorithm::Lla {
            lla::minimise(&mut quadratic, &mut hessian.lasso_factor, avoids_saddles, iterations)?;
        } else if self.entry == Entry::Closed {
            quadratic.solve_nonzero(avoids_saddles, iterations)?;
        } else {
            quadratic.minimise(avoids_saddles, iterations)?;
            let may_swap = *has_objective && self.may_swap;
            while may_swap && !quadratic.is_on_boundary() && quadratic.swap() {
                quadratic.minimise(avoids_saddles, iterations)?;
            }
        }
        let outcome = match (quadratic.has_jumped, self.may_jump) {
            (true, false) => Outcome::JumpRefused,
            (true, true) => Outcome::Jumped,
            (false, _) => Outcome::Ordinary,
        };
        if outcome != Outcome::JumpRefused {
            self.control.was_truncated = quadratic.is_on_boundary();
            if !*has_objective
                && !self.control.was_truncated
                && self.control.pushback.reweigh(&quadratic)
            {
                hessian.anderson.clear();
            }
        }
        // A coefficient on its bound must come back there exactly.
        let unscaled = |(j, &beta): (usize, &f64)| match scaled.terms[j].bounds {
            (lower, _) if beta == lower => penalties.bounds_of(features[j]).0,
            (_, upper) if beta == upper => penalties.bounds_of(features[j]).1,
            _ => beta / roots[j],
        };
        let beta = quadratic.beta.iter().enumerate().map(unscaled).collect();
        Ok(Proposal {
            beta,
            backtracks: Vec::new(),
            outcome,
            is_exact,
            is_descent: loss.is_quadratic(),
        })
    }

    fn mix(&mut self, irls: &mut Irls, proposal: &[f64]) -> Option<Vec<f64>> {
        let StrongSet { hessian, point, .. } = &mut *irls.strong;
        if irls.loss.is_quadratic() {
            return None;
        } else if self.control.was_truncated {
            hessian.anderson.clear();
            return None;
        }
        let radius = self.control.region.radius;
        hessian.anderson.improve(&point.beta, proposal, &irls.roots, &irls.blocks, radius)
    }

    fn forget_steps(&mut self, irls: &mut Irls) {
        irls.strong.hessian.anderson.clear();
    }

    /// Makes the Hessian exact. The region is narrowed only if the Hessian was exact already, or if
    /// the step had reached the boundary. Gives up once the radius is as small as the rounding of
    /// β.
    fn reject(&mut self, irls: &mut Irls, rejection: Rejection) -> bool {
        if let Rejection::Worse(next) = rejection {
            let (start, region) = (&irls.strong.point.beta, &mut self.control.region);
            if self.control.was_truncated || irls.strong.hessian.is_exact {
                region.reject(&scaled_step(start, &next.beta, &irls.roots));
            }
            let has_entry =
                zip(start, &next.beta).any(|(&start, &next)| start == 0.0 && next != 0.0);
            self.control.has_failed_entry = self.control.was_truncated && has_entry;
            let scaled = Vec::from_iter(zip(start, &irls.roots).map(|(beta, root)| beta * root));
            if region.radius < f64::EPSILON * length(&scaled) {
                return false;
            }
        }
        irls.strong.refresh_hessian(irls.loss);
        true
    }

    /// Replaces the Hessian if it predicted the new scores badly, and adapts the trust region.
    fn accept(&mut self, irls: &mut Irls, before: &Point, _: Taken) {
        if irls.loss.is_quadratic() {
            return;
        }
        let remaining = irls.strong.violation(&irls.strong.point, irls.termination.lambda);
        if remaining <= irls.termination.tolerance {
            return;
        }
        let StrongSet { point, hessian, features, .. } = &mut *irls.strong;
        let step = scaled_step(&before.beta, &point.beta, &irls.roots);
        let couples_rows = hessian.snapshot.coupling.is_some() && !irls.loss.couples_outputs();
        let per_step = if hessian.snapshot.is_of_tiles() {
            TILED_FEATURES_PER_STEP
        } else if couples_rows {
            COUPLED_FEATURES_PER_STEP
        } else {
            FEATURES_PER_STEP
        };
        if hessian.age >= step.len() / per_step {
            let fall = PlusRankOne::plain(&hessian.matrix).times(&step);
            let is_mispredicted = |j: usize| {
                let error = before.score[j] - fall[j] * irls.roots[j] - point.score[j];
                point.beta[j] != 0.0 && error.abs() > STALE_HESSIAN * irls.violation
            };
            if (0..step.len()).any(is_mispredicted) {
                hessian.refresh_to_guide(irls.loss, features);
            }
        }
        if irls.has_objective {
            self.control.region.accept_descent(&step);
        } else {
            self.control.region.accept(step, remaining < VIOLATION_GAIN * irls.violation);
        }
    }

    fn is_saddle(&mut self, irls: &mut Irls) -> bool {
        let (Scaled { terms, beta }, strong) = (Scaled::new(irls), &mut *irls.strong);
        if !irls.blocks.has_nonzero_wide(&beta) {
            let shifts = shifts(&terms, &beta);
            if !is_concave(&shifts) {
                return false;
            }
            strong.refresh_hessian(irls.loss);
            let hessian = &mut strong.hessian;
            return !hessian.system.is_convex(PlusRankOne::plain(&hessian.matrix), &shifts);
        }
        if strong.nonzero_count() > LARGEST_SADDLE_TEST {
            return false;
        }
        let _timer = Work::Newton.start(0);
        strong.refresh_hessian(irls.loss);
        let matrix = strong.hessian.plain();
        let times = |x: &[f64]| matrix.times(x).to_vec();
        let hessian = Operator::new(&times, matrix.diagonals());
        let newton = BlockNewton::new(&terms, &irls.blocks, &beta, &strong.point.score, hessian);
        newton.away_from_saddle().is_some()
    }
}
