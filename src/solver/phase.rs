//! The phases of solving one λ, and the one function that picks the next.

use super::continuation::Continuation;
use super::hessian_step::{Entry, HessianStep};
use super::history::{History, Verdict};
use super::irls::{Irls, Outcome, Subproblem};
use super::method::Method;
use super::residual_step::{ResidualStep, SweepControl};
use super::{Iterations, Solver, Stop, Termination};
use crate::loss::Loss;

/// A violation above this share of λ is far more than one step of the grid makes, and shows a jump.
const JUMP_VIOLATION: f64 = 0.08;
/// After a jump the candidates are checked once the violation is down to this share of its peak (poisson).
const EARLY_CHECK: f64 = 0.2;
/// How often a λ may be found at a saddle. One that outlasts these is too shallow to leave.
const SADDLE_ESCAPES: usize = 5;
/// Sweeps have the candidates checked after every so many steps, since a long descent draws them in.
const STEPS_BETWEEN_CHECKS: usize = 10;
/// Before each of their steps, the fallback goes as far on the features that cycle as it would after
/// this many stalls.
const CYCLING_EFFORT: usize = 2;

enum Phase {
    /// The strongest candidates join the strong set.
    Expand,
    /// A step of IRLS.
    Step(Entry),
    /// The fallback for an adaptive iteration that cycles about `centre`.
    Continuation { centre: Vec<f64>, stalls: usize },
    /// The candidates are scored: once the strong set has converged, or on a long way there.
    CheckCandidates,
    /// With the largest KKT violation.
    Done(f64),
}

pub(super) struct Solve<'a, 'b> {
    solver: &'b mut Solver<'a>,
    loss: &'b mut dyn Loss,
    termination: &'b Termination,
    iterations: &'b mut Iterations,
    history: History,
    /// The strong set's, at the point where it stands.
    violation: f64,
    last_step: Outcome,
    round: Round,
}

/// What is known of one strong set, until more candidates join it.
#[derive(Default)]
struct Round {
    sweeps: SweepControl,
    /// Whether a first jump has been put off.
    has_postponed_jump: bool,
    saddles: usize,
    /// The largest violation, until the candidates have had their early check.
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

    fn expand(&mut self) {
        let Solver { strong, candidates, chooser, .. } = &mut *self.solver;
        candidates.promote(strong, self.loss, self.termination);
        strong.hessian.anderson.carry_over(strong.features.len());
        let had_hessian = chooser.method() == Method::Hessian;
        chooser.choose(strong, self.loss);
        if had_hessian && chooser.method() != Method::Hessian {
            strong.hessian = Default::default();
        }
        self.history.restart();
        self.reset_region();
        self.round = Round::default();
    }

    fn step(&mut self, entry: Entry) -> Result<(), Stop> {
        if self.round.sweeps.is_cycling.contains(&true) {
            let is_cycling = self.round.sweeps.is_cycling.clone();
            self.run_continuation(&self.solver.strong.point.beta.clone(), &is_cycling, CYCLING_EFFORT)?;
        }
        self.last_step = self.with_irls(entry, |irls, subproblem| irls.step(subproblem))??;
        Ok(())
    }

    /// Runs the fallback from `start` on the coefficients that are free, as hard as after so many stalls.
    fn run_continuation(&mut self, start: &[f64], is_included: &[bool], stalls: usize) -> Result<(), Stop> {
        let Self { solver, loss, termination, iterations, history, .. } = self;
        Continuation { strong: &mut solver.strong, loss: *loss, termination, iterations, is_included }
            .run(start, stalls, history)
    }

    fn next_phase(&mut self, last: &Phase) -> Result<Phase, Stop> {
        let Termination { lambda, tolerance, hopeless_size, .. } = *self.termination;
        let (Solver { strong, candidates, first_jump, .. }, violation) =
            (&mut *self.solver, self.violation);
        if matches!(last, Phase::CheckCandidates) {
            let worst = candidates.violation(strong.penalties, lambda);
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
            // The first jump decides where local convexity ends, and an inexact quadratic can make one
            // too soon. So it waits until the nonzero coefficients have converged on the true loss.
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
        self.round.peak = self.round.peak.max(violation);
        if violation > tolerance && self.is_early_check_due(last) {
            return Ok(Phase::CheckCandidates);
        }
        Ok(match self.history.judge(&self.solver.strong.point, violation, self.loss)? {
            Verdict::Stalled { centre, swings, stalls } => {
                self.after_stall(centre, &swings, stalls)
            }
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

    /// On a long descent, and after a jump, candidates are often due. Converging without them would
    /// be wasted.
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

    /// The arguments are those of [`Verdict::Stalled`].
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

    /// Gives `work` a step from the present point, with the subproblem of the chosen method.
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
