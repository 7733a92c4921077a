//! The phases of solving one λ, and the one function that picks the next.

use super::continuation::Continuation;
use super::hessian_step::{Entry, HessianStep};
use super::history::{History, Verdict};
use super::irls::{Irls, Outcome, Subproblem};
use super::method::Method;
use super::residual_step::{ResidualStep, SweepControl};
use super::strong_set::Point;
use super::{HOPELESS_ROUNDING, Iterations, Shortfall, Solver, Stop, Termination};
use crate::loss::Loss;

/// A violation above this share of λ is far more than one step of the grid makes, and shows a jump.
const JUMP_VIOLATION: f64 = 0.08;
/// After a jump, the candidates get one early check, when the violation has fallen to this share of
/// its peak (poisson).
const EARLY_CHECK: f64 = 0.2;
/// How many times one strong set may try to step off a saddle. A saddle that outlasts these tries
/// is too shallow to leave.
const SADDLE_ESCAPES: usize = 5;
/// The methods without a Hessian check the candidates every this many steps, because more of them
/// become due during a long descent.
const STEPS_BETWEEN_CHECKS: usize = 10;
/// Those methods leave any features that cycle to continuation, which then runs before each step.
/// It works as hard as it would after this many stalls.
const CYCLING_EFFORT: usize = 2;
/// After this many stalls, a fit gives up if its rounding is hopeless (stalled-by-rounding). The first
/// stalls may come while large coefficients are still on their way back.
const STALLS_BY_ROUNDING: usize = 3;
/// A guide's estimate is used if it has less than this share of the violation of the last solution.
const PROMISING_VIOLATION: f64 = 0.5;

enum Phase {
    /// The strongest candidates join the strong set.
    Expand,
    /// A step from the point that the guide estimates, in place of the last solution.
    Follow(Point),
    /// A step of IRLS.
    Step(Entry),
    /// Continuation on the whole strong set, for an adaptive iteration that cycles about `centre`.
    Continuation { centre: Vec<f64>, stalls: usize },
    /// The candidates are scored: once the strong set has converged, or on a long way there.
    CheckCandidates,
    /// The λ is solved, with this largest KKT violation.
    Done(f64),
}

/// One run of the phases, at one λ and one tolerance.
pub(super) struct Solve<'a, 'b> {
    solver: &'b mut Solver<'a>,
    loss: &'b mut dyn Loss,
    termination: &'b Termination,
    iterations: &'b mut Iterations,
    history: History,
    /// The strong set's largest KKT violation at the current point.
    violation: f64,
    last_step: Outcome,
    round: Round,
    has_asked_guide: bool,
}

/// What is known of one strong set, until more candidates join it.
#[derive(Default)]
struct Round {
    sweeps: SweepControl,
    /// Whether a jump has been refused once. The next one is allowed.
    has_postponed_jump: bool,
    /// How many times the strong set has converged to a saddle.
    saddles: usize,
    /// The largest violation that this strong set has had.
    peak: f64,
    has_checked_early: bool,
}

impl<'a, 'b> Solve<'a, 'b> {
    pub fn new(
        solver: &'b mut Solver<'a>,
        loss: &'b mut dyn Loss,
        termination: &'b Termination,
        iterations: &'b mut Iterations,
    ) -> Self {
        Self {
            solver,
            loss,
            termination,
            iterations,
            history: History::new(termination.saturated_loss, termination.before),
            violation: f64::INFINITY,
            last_step: Outcome::Ordinary,
            round: Round::default(),
            has_asked_guide: false,
        }
    }

    pub fn run(mut self) -> Result<f64, Stop> {
        let (Solver { strong, candidates, chooser, .. }, lambda) =
            (&mut *self.solver, self.termination.lambda);
        chooser.begin_lambda();
        candidates.prune(strong, lambda);
        let mut phase = Phase::Expand;
        loop {
            match &phase {
                Phase::Expand => self.expand(),
                Phase::Follow(estimate) => self.follow(estimate.clone())?,
                &Phase::Step(entry) => self.step(entry)?,
                Phase::Continuation { centre, stalls } => {
                    self.run_continuation(centre, &vec![true; centre.len()], *stalls)?;
                    self.solver.strong.refresh_hessian(self.loss);
                    self.reset_region();
                }
                Phase::CheckCandidates => {
                    self.solver.candidates.score(self.loss, self.solver.strong.penalties);
                }
                &Phase::Done(violation) => return Ok(violation),
            }
            if !matches!(phase, Phase::CheckCandidates) {
                self.violation = self.solver.strong.violation(&self.solver.strong.point, lambda);
            }
            phase = self.next_phase(&phase)?;
        }
    }

    /// Starts a new round: promotes candidates, and chooses the method for the new strong set.
    fn expand(&mut self) {
        let Solver { strong, candidates, chooser, guide, .. } = &mut *self.solver;
        candidates.promote(strong, self.loss, self.termination, guide);
        if std::mem::take(&mut guide.has_new_hessian) && !strong.features.is_empty() {
            strong.hessian.refresh_to_guide(self.loss, &strong.features);
        }
        strong.hessian.anderson.carry_over(strong.features.len());
        let had_hessian = chooser.method() == Method::Hessian;
        chooser.choose(strong, self.loss);
        if had_hessian && chooser.method() != Method::Hessian {
            strong.hessian = Default::default();
        }
        strong.prepare_swept_steps(chooser.method() != Method::Hessian);
        self.history.restart();
        self.reset_region();
        self.round = Round::default();
    }

    fn follow(&mut self, estimate: Point) -> Result<(), Stop> {
        let (strong, violation) = (&mut self.solver.strong, self.violation);
        self.violation = strong.violation(&estimate, self.termination.lambda);
        strong.complete_hessian(self.loss)?;
        let start = std::mem::replace(&mut strong.point, estimate);
        let proposal = self.with_irls(Entry::Open, |irls, subproblem| subproblem.propose(irls));
        (self.solver.strong.point, self.violation) = (start, violation);
        let proposal = proposal??;
        self.with_irls(Entry::Open, |irls, _| irls.take_if_nearer(proposal))
    }

    /// The guide's estimate, the first time that a λ needs a step, if that is much nearer to the solution.
    fn promising_estimate(&mut self) -> Option<Point> {
        let Solver { strong, guide, .. } = &mut *self.solver;
        if std::mem::replace(&mut self.has_asked_guide, true) {
            return None;
        }
        let estimate = guide.estimate(strong)?;
        if strong.violation(&estimate, self.termination.lambda)
            < PROMISING_VIOLATION * self.violation
        {
            return Some(estimate);
        }
        guide.decline();
        None
    }

    fn step(&mut self, entry: Entry) -> Result<(), Stop> {
        if self.round.sweeps.is_cycling.contains(&true) {
            let is_cycling = self.round.sweeps.is_cycling.clone();
            self.run_continuation(
                &self.solver.strong.point.beta.clone(),
                &is_cycling,
                CYCLING_EFFORT,
            )?;
        }
        self.last_step = self.with_irls(entry, |irls, subproblem| irls.step(subproblem))??;
        Ok(())
    }

    /// Runs continuation from `start` on the coefficients marked in `is_included`. The more
    /// `stalls` there have been, the more steps it may take.
    fn run_continuation(
        &mut self,
        start: &[f64],
        is_included: &[bool],
        stalls: usize,
    ) -> Result<(), Stop> {
        let Self { solver, loss, termination, iterations, history, .. } = self;
        Continuation {
            strong: &mut solver.strong,
            loss: *loss,
            termination,
            iterations,
            is_included,
        }
        .run(start, stalls, history)
    }

    /// Decides what follows the phase `last`, or fails if the model is saturated, too large or
    /// stuck.
    fn next_phase(&mut self, last: &Phase) -> Result<Phase, Stop> {
        let Termination { lambda, tolerance, hopeless_size, .. } = *self.termination;
        let (Solver { strong, candidates, first_jump, .. }, violation) =
            (&mut *self.solver, self.violation);
        if matches!(last, Phase::CheckCandidates) {
            let worst = candidates.violation(strong.penalties, lambda);
            // Candidates join only if one is further from its conditions than the strong set is.
            // After an early check neither branch may apply, and the steps then go on.
            if worst > violation.max(tolerance) {
                if strong.nonzero_count() > hopeless_size {
                    return Err(Stop::TooLarge);
                }
                return Ok(Phase::Expand);
            } else if violation <= tolerance {
                if self.history.is_saturated(&strong.point, self.loss) {
                    return Err(Stop::Saturated);
                }
                return Ok(Phase::Done(violation.max(worst)));
            }
        }
        match std::mem::take(&mut self.last_step) {
            // The first jump decides where local convexity ends, and an inexact quadratic can make
            // one too soon. So the solver first lets the nonzero coefficients converge, with an
            // exact Hessian and no new features, and jumps only if there is still negative
            // curvature.
            Outcome::JumpRefused => {
                self.round.has_postponed_jump = true;
                return Ok(self.with_exact_hessian(Entry::Closed));
            }
            Outcome::Jumped => *first_jump = first_jump.max(lambda),
            Outcome::OutOfRange => self.history.record_overflow(&strong.point, self.loss)?,
            Outcome::Ordinary => {}
        }

        if violation <= tolerance {
            // A saddle too shallow for any step to lower the objective is as good as a minimum.
            if self.round.saddles == SADDLE_ESCAPES || !self.is_saddle()? {
                return Ok(Phase::CheckCandidates);
            }
            self.round.saddles += 1;
        }
        if violation > tolerance
            && let Some(estimate) = self.promising_estimate()
        {
            return Ok(Phase::Follow(estimate));
        }
        let Solver { strong, chooser, .. } = &mut *self.solver;
        if violation > tolerance
            && chooser.gives_up_sweeps(self.round.sweeps.creeping_stalls(), strong, self.loss)
        {
            return Ok(Phase::Expand);
        }
        self.round.peak = self.round.peak.max(violation);
        if violation > tolerance && self.is_early_check_due(last) {
            return Ok(Phase::CheckCandidates);
        }
        Ok(match self.history.judge(&self.solver.strong.point, violation, self.loss)? {
            Verdict::Stalled { stalls, .. } if self.is_stalled_by_rounding(stalls) => {
                return Err(Stop::Short(Shortfall::Stall));
            }
            Verdict::Stalled { centre, swings, stalls } => {
                self.after_stall(centre, &swings, stalls)
            }
            // Entry stays closed after a refused jump until the nonzero coefficients have
            // converged.
            Verdict::Moving => match last {
                Phase::Step(Entry::Closed)
                    if self.solver.strong.nonzero_violation(lambda) > tolerance =>
                {
                    Phase::Step(Entry::Closed)
                }
                Phase::Step(Entry::Closed) => self.with_exact_hessian(Entry::Open),
                _ => Phase::Step(Entry::Open),
            },
        })
    }

    /// Whether to score the candidates before the strong set has converged. On a long descent, and
    /// after a jump, some are often due, and converging without them would be wasted work.
    fn is_early_check_due(&mut self, last: &Phase) -> bool {
        let (lambda, round) = (self.termination.lambda, &mut self.round);
        let has_swept =
            matches!(last, Phase::Step(_)) && self.solver.chooser.method() != Method::Hessian;
        if has_swept && round.sweeps.steps.is_multiple_of(STEPS_BETWEEN_CHECKS) {
            return true;
        }
        let has_fallen_from_peak =
            round.peak > JUMP_VIOLATION * lambda && self.violation < EARLY_CHECK * round.peak;
        lambda <= self.solver.first_jump
            && has_fallen_from_peak
            && !std::mem::replace(&mut round.has_checked_early, true)
    }

    /// Whether the coefficients have been too large to round for so long that no remedy will help. A fit
    /// without an objective is left to go on, since it may be showing that it is saturated (lost-digits).
    fn is_stalled_by_rounding(&self, stalls: usize) -> bool {
        let (strong, Termination { lambda, resolution, .. }) =
            (&self.solver.strong, self.termination);
        let hopeless = HOPELESS_ROUNDING * resolution;
        stalls >= STALLS_BY_ROUNDING
            && strong.has_objective(*lambda)
            && strong.rounding(self.loss, hopeless) > hopeless
    }

    /// Chooses a remedy for a stall. The arguments are the fields of [`Verdict::Stalled`].
    ///
    /// With a Hessian, the remedy is an exact Hessian and a new trust region, or continuation if
    /// the fit has no objective. Without a Hessian, it is to go back to one after enough stalls,
    /// and until then to leave the features that cycle to continuation.
    fn after_stall(&mut self, centre: Vec<f64>, swings: &[f64], stalls: usize) -> Phase {
        let Solver { strong, chooser, .. } = &mut *self.solver;
        let has_objective = strong.has_objective(self.termination.lambda);
        if chooser.method() == Method::Hessian {
            if !has_objective {
                return Phase::Continuation { centre, stalls };
            }
            self.reset_region();
            return self.with_exact_hessian(Entry::Open);
        }
        if chooser.gives_up_sweeps(stalls, strong, self.loss) {
            return Phase::Expand;
        }
        if !has_objective {
            self.round.sweeps.leave_to_continuation(&strong.blocks().lengths(swings));
        }
        Phase::Step(Entry::Open)
    }

    /// Whether the current point is a saddle. Only a concave penalty with an objective can have
    /// one.
    fn is_saddle(&mut self) -> Result<bool, Stop> {
        let (strong, lambda) = (&self.solver.strong, self.termination.lambda);
        if !strong.has_objective(lambda) || !strong.penalties.is_concave() {
            return Ok(false);
        }
        self.with_irls(Entry::Open, |irls, subproblem| subproblem.is_saddle(irls))
    }

    fn with_exact_hessian(&mut self, entry: Entry) -> Phase {
        self.solver.strong.refresh_hessian(self.loss);
        Phase::Step(entry)
    }

    fn reset_region(&mut self) {
        self.solver.control.region.reset(self.solver.loss() + self.loss.rounding());
    }

    /// Sets up a step of IRLS at the current point, and calls `work` with it and with the
    /// subproblem of the chosen method.
    fn with_irls<R>(
        &mut self,
        entry: Entry,
        work: impl FnOnce(&mut Irls, &mut dyn Subproblem) -> R,
    ) -> Result<R, Stop> {
        let Self { solver, loss, termination, iterations, violation, round, .. } = self;
        let Solver { strong, control, chooser, panels, first_jump, .. } = &mut **solver;
        let has_jumped = termination.lambda < *first_jump;
        let subproblem: &mut dyn Subproblem = match chooser.method() {
            Method::Hessian => {
                strong.complete_hessian(*loss)?;
                let may_jump = has_jumped || round.has_postponed_jump || loss.is_quadratic();
                &mut HessianStep { control, entry, may_jump, may_swap: has_jumped }
            }
            Method::Sweeps => &mut ResidualStep { control: &mut round.sweeps, panels: None },
            Method::Panels => {
                &mut ResidualStep { control: &mut round.sweeps, panels: Some(panels) }
            }
        };
        Ok(work(&mut Irls::new(strong, *loss, termination, iterations, *violation), subproblem))
    }
}
