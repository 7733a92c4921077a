//! Solves one λ on a working set of features, starting from the solution before.
//!
//! The working set has two tiers. The *strong set* takes part in every step. The other features are
//! *candidates*. They are scored once the strong set has converged, and now and then during a long
//! descent, and they join it if they violate their KKT conditions or nearly do.
//!
//! The algorithm of Breheny and Huang (2011), and where each of its steps is:
//!
//! ```text
//! for each λ, from the solution before:              path::Follower::solve_batch
//!     until the KKT conditions hold:                 Solve::run
//!         take the quadratic at β:                   StrongSet::evaluate
//!             gⱼ = Σ w·xⱼ·r and vⱼ = Σ w·h·xⱼ²
//!         let the penalty's range follow vⱼ          Penalties::term
//!         until the quadratic is minimised:          Subproblem::propose
//!             for each feature, or block, j:         Sweeper::sweep
//!                 zⱼ = gⱼ + vⱼ·βⱼ                    Term::descend
//!                 βⱼ ← f(zⱼ)/vⱼ
//!                 g ← g − Hⱼ·(the change in βⱼ)      Scores::follow
//!         move there, if that is safe                Irls::step
//!     test whether H − D is positive                 Convexity::holds
//! ```
//!
//! Here w, r and h are a row's weight, residual and curvature; f is the paper's thresholding
//! operator; H is the Hessian of the loss; and D is the diagonal matrix of the penalty's concavity.
//!
//! The section "One lambda" of docs/architecture.md defines the words that these files share, such
//! as score, level, block, shift and jump, and says what each file adds. Read it first.
//!
//! Each threshold stands beside the code that it steers. A name in parentheses in its comment, such
//! as (slow-fit), is a problem that shows why it is there: a benchmark in benches/, or a file in
//! tests/fixtures/hard.

mod anderson;
mod axial;
mod block_descent;
mod block_newton;
mod block_system;
mod candidates;
mod continuation;
mod convexity;
mod factor;
mod guide;
mod hessian;
mod hessian_step;
mod history;
mod irls;
mod lars;
mod lla;
mod matrix_scores;
mod method;
mod newton;
mod panels;
mod penalties;
mod phase;
mod pushback;
mod quadratic;
mod rank_one;
mod residual_step;
mod strong_set;
mod swap;
mod sweep;
mod system;
mod tableau;
mod termination;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod tests_of_methods;
mod truncated_newton;
mod trust_region;

pub(crate) use axial::Axial;
pub(crate) use candidates::threshold;
pub(crate) use convexity::{Convexity, bends};
pub(crate) use guide::{Stride, Waypoint};
pub(crate) use penalties::{Penalties, Role};
pub use termination::Shortfall;
pub(crate) use termination::{Extent, Iterations, Stop, Termination};

use std::ops::Range;

use crate::kernels::length;
use crate::layout::Layout;
use crate::loss::Loss;
use crate::sets::{Coefficients, entries_of, values_of, without};
use crate::tuning::TOLERANCE_MARGIN;
use candidates::Candidates;
use guide::Guide;
use hessian_step::StepControl;
use method::{Chooser, Method};
use panels::Panels;
use phase::Solve;
use strong_set::StrongSet;

/// Where coefficients are so large that rounding them moves the scores, the solver aims at a lower
/// violation to leave room for that. It never aims below this share of `Termination::resolution`.
const LEAST_TOLERANCE_SHARE: f64 = 0.4;
/// How many times the solver rounds such coefficients anew (near-the-limit) before it gives up
/// (too-large-to-round).
const ROUNDING_ATTEMPTS: usize = 64;
/// The first so many attempts only round a solution anew. Steps to a lower violation may draw in a near
/// copy, whose coefficient is larger still (barely-due-2).
const ATTEMPTS_WITHOUT_STEPS: usize = 16;
/// No new rounding is likely to do, once one moves the scores by this many times the resolution.
const HOPELESS_ROUNDING: f64 = 2.0;
/// Multiplying the coefficients by this changes their fit negligibly, but rounds each one anew.
const NUDGE: f64 = 1.0 + 64.0 * f64::EPSILON;

/// The state that carries over from one λ of a path to the next.
pub(crate) struct Solver<'a> {
    strong: StrongSet<'a>,
    candidates: Candidates,
    control: StepControl,
    chooser: Chooser,
    panels: Panels,
    guide: Guide,
    /// The largest λ at which a step followed negative curvature, so that the path jumped. It is
    /// zero until that happens.
    first_jump: f64,
}

impl<'a> Solver<'a> {
    pub fn new(penalties: &'a Penalties<'a>) -> Self {
        Self {
            strong: StrongSet {
                penalties,
                features: Layout::empty(penalties.width),
                point: Default::default(),
                hessian: Default::default(),
                swept_steps: None,
            },
            candidates: Candidates::new(Layout::empty(penalties.width)),
            control: StepControl::default(),
            chooser: Chooser::default(),
            panels: Panels::default(),
            guide: Guide::default(),
            first_jump: 0.0,
        }
    }

    /// Moves to `start`, with a new working set. That must include the features of `start` and the
    /// strong set.
    pub fn restart(&mut self, loss: &mut dyn Loss, working_set: &[usize], start: &Coefficients) {
        let penalties = self.strong.penalties;
        let outside =
            penalties.blocks.arranged(without(working_set, &self.strong.features)).into_iter();
        let (zero, nonzero) = outside.partition(|&j| entries_of(start, j).is_empty());
        self.strong.features.extend(&penalties.layout(nonzero));
        self.strong.move_to(loss, values_of(start, &self.strong.features));
        self.candidates = Candidates::new(penalties.layout(zero));
        self.candidates.score(loss, penalties);
    }

    /// Forgets a jump that was made below `lambda`, in solutions that have been discarded.
    pub fn forget_below(&mut self, lambda: f64) {
        if self.first_jump < lambda {
            self.first_jump = 0.0;
        }
    }

    /// Whether the path jumped at some λ above `lambda`. From there on the objective may have
    /// several minima, so there is no single solution that the path must keep to.
    pub fn has_jumped_above(&self, lambda: f64) -> bool {
        self.first_jump > lambda
    }

    /// Where it stands, for others to follow. The working set must have every feature.
    pub fn waypoint(&self, loss: &dyn Loss, lambda: f64) -> Waypoint {
        let mut waypoint = Waypoint::new(&self.strong, self.candidates.features(), loss, lambda);
        waypoint.has_jumped = self.first_jump > 0.0;
        waypoint
    }

    /// Expects the next λ to take it by the main sample's `stride`, if there is one. Past a jump, that might
    /// lead into another valley.
    pub fn follow(&mut self, stride: Option<Stride>, has_new_hessian: bool) {
        self.guide.stride = stride.filter(|_| self.first_jump == 0.0);
        self.guide.has_new_hessian = has_new_hessian;
    }

    /// Solves at the λ of `termination`, and returns the largest KKT violation over the working
    /// set.
    ///
    /// Rounding the coefficients can add to that violation. If the two together exceed the
    /// resolution, the problem is solved again to a tighter tolerance.
    pub fn solve(
        &mut self,
        loss: &mut dyn Loss,
        termination: &Termination,
        iterations: &mut Iterations,
    ) -> Result<f64, Stop> {
        let Termination { resolution, tolerance, .. } = *termination;
        let mut outcome = Solve::new(self, loss, termination, iterations).run();
        self.guide.learn(&self.strong);
        for attempt in 0..ROUNDING_ATTEMPTS {
            let rounding = self.strong.rounding(loss, resolution - tolerance);
            // The violation that is still allowed once rounding has taken its part.
            let room = resolution - rounding;
            let least = LEAST_TOLERANCE_SHARE * resolution;
            match outcome {
                Ok(violation) if violation <= room => return outcome,
                // Another rounding of the coefficients may do better, unless this one is far out.
                Ok(_) if rounding < HOPELESS_ROUNDING * resolution => {}
                Ok(_) => break,
                Err(Stop::Short(_)) if room <= least || attempt > 0 => break,
                Err(_) => return outcome,
            }
            let nudged = self.strong.point.beta.iter().map(|beta| beta * NUDGE).collect();
            self.strong.move_to(loss, nudged);
            let takes_steps = attempt >= ATTEMPTS_WITHOUT_STEPS || outcome.is_err();
            let aim = if takes_steps { TOLERANCE_MARGIN * room.max(least) } else { tolerance };
            let next = Termination { tolerance: tolerance.min(aim), ..*termination };
            outcome = Solve::new(self, loss, &next, iterations).run();
        }
        Err(Stop::Short(Shortfall::Rounding))
    }

    pub fn loss(&self) -> f64 {
        self.strong.point.loss
    }

    /// The Euclidean length of all the coefficients.
    pub fn length(&self) -> f64 {
        length(&self.strong.point.beta)
    }

    /// The coefficients of the nonzero blocks, in order of feature.
    pub fn coefficients(&self) -> Coefficients {
        let (StrongSet { features, point, .. }, blocks) = (&self.strong, self.strong.blocks());
        let places = blocks.nonzero(&point.beta).flatten();
        let mut nonzero: Coefficients = places.map(|j| (features[j], point.beta[j])).collect();
        nonzero.sort_by_key(|entry| entry.0);
        nonzero
    }

    /// Lists each nonzero feature once, with the penalty's slope at its coefficient as a share of
    /// the slope at zero. That is 1 for the lasso, and 0 where the feature is unpenalised or the
    /// penalty is flat.
    pub fn slopes(&self, lambda: f64) -> Vec<(usize, f64)> {
        let (StrongSet { features, point, penalties, .. }, blocks) =
            (&self.strong, self.strong.blocks());
        let of_block = |block: Range<usize>| {
            let term = penalties.term(features[block.start], lambda, point.curvature[block.start]);
            let slope = term.slope(length(&point.beta[block.clone()]));
            let share = if term.level > 0.0 { slope / term.level } else { 0.0 };
            features[block].iter().step_by(penalties.width).map(move |&j| (j, share))
        };
        blocks.nonzero(&point.beta).flat_map(of_block).collect()
    }

    /// How the last λ's quadratic was held, for the trace.
    pub fn method_name(&self) -> &'static str {
        match self.chooser.method() {
            Method::Hessian => "hessian",
            Method::Sweeps => "sweeps",
            Method::Panels => "panels",
        }
    }

    /// The features of the strong set, each listed once however many outputs there are.
    pub fn strong_set(&self) -> Layout<'_> {
        self.strong.features.one_output()
    }
}
