//! The phases of solving one λ, and the one function that picks the next.

use super::continuation::Continuation;
use super::cyclic::Cyclic;
use super::hessian::Hessian;
use super::history::{History, Verdict};
use super::irls::{Entry, Irls, Outcome};
use super::{Iterations, Solver, Stop, Termination};
use crate::loss::Loss;
use crate::options::Algorithm;
use crate::tuning::{
    CYCLIC_CHECKS, CYCLIC_FAILURES, CYCLIC_LEAST_FEATURES, CYCLIC_STALLS, CYCLING_EFFORT,
    EARLY_CHECK, JUMP_VIOLATION, LARGEST_COUPLED_HESSIAN, SADDLE_ESCAPES,
};

enum Phase {
    /// The strongest candidates join the strong set, if their scores are to be `trusted`.
    Expand { trusted: bool },
    /// A step of IRLS, with a Hessian.
    Step(Entry),
    /// A step of IRLS by cyclic sweeps over the columns, after the fallback on any few that cycle.
    Sweep,
    /// The fallback for an adaptive iteration that cycles about `centre`.
    Continuation { centre: Vec<f64>, stalls: usize },
    /// The candidates are scored: once the strong set has converged, or on a long way there.
    CheckCandidates,
    /// With the largest KKT violation.
    Done(f64),
}

/// How steps are taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Hessian,
    /// The strong set is large, and sparse, packed or of several classes. It has no Hessian.
    Cyclic,
    /// It has one again, because that did not converge.
    HessianAfterAll,
}

pub(super) struct Solve<'a, 'b> {
    solver: &'b mut Solver<'a>,
    loss: &'b mut dyn Loss,
    termination: &'b Termination,
    iterations: &'b mut Iterations,
    history: History,
    cyclic: Cyclic,
    last_step: Outcome,
    /// Whether a first jump has been put off, which happens once for each strong set.
    has_postponed_jump: bool,
    saddles: usize,
    /// The largest violation of this strong set, until the candidates have had their early check.
    peak: Option<f64>,
}

impl<'a, 'b> Solve<'a, 'b> {
    pub fn new(
        solver: &'b mut Solver<'a>,
        loss: &'b mut dyn Loss,
        termination: &'b Termination,
        iterations: &'b mut Iterations,
    ) -> Self {
        let history = History::new(termination.saturated_loss, termination.before);
        let (cyclic, last_step, has_postponed_jump, saddles, peak) = Default::default();
        Self {
            solver,
            loss,
            termination,
            iterations,
            history,
            cyclic,
            last_step,
            has_postponed_jump,
            saddles,
            peak,
        }
    }

    pub fn run(mut self) -> Result<f64, Stop> {
        if self.solver.method == Method::HessianAfterAll
            && self.solver.failed_sweeps < CYCLIC_FAILURES
        {
            self.solver.method = Method::Hessian;
        }
        self.solver.candidates.prune(&mut self.solver.strong, self.termination.lambda);
        let trusted = self.solver.candidates.foretell(&self.solver.strong, self.termination.lambda);
        let (mut phase, mut violation) = (Phase::Expand { trusted }, f64::INFINITY);
        loop {
            let Self { solver, loss, termination, iterations, history, cyclic, .. } = &mut self;
            match &phase {
                &Phase::Expand { trusted } => {
                    if trusted {
                        solver.candidates.promote(&mut solver.strong, *loss, termination);
                    }
                    history.restart();
                    solver.strong.hessian.anderson.carry_over(solver.strong.features.len());
                    solver.control.region.reset(solver.loss() + loss.rounding());
                    (*cyclic, self.has_postponed_jump, self.saddles) = Default::default();
                    self.peak = Some(0.0);
                }
                &Phase::Step(entry) => self.last_step = self.irls()?.step(entry, violation)?,
                Phase::Sweep => {
                    if cyclic.is_cycling.contains(&true) {
                        let (is_free, start) =
                            (&cyclic.is_cycling, solver.strong.point.beta.clone());
                        let strong = &mut solver.strong;
                        Continuation { strong, loss: *loss, termination, iterations, is_free }
                            .run(&start, CYCLING_EFFORT, history)?;
                    }
                    let state = (&mut solver.strong, &mut solver.panels);
                    cyclic.step(state, violation, *loss, termination, iterations)?
                }
                Phase::Continuation { centre, stalls } => {
                    let (strong, is_free) = (&mut solver.strong, &vec![true; centre.len()]);
                    Continuation { strong, loss: *loss, termination, iterations, is_free }
                        .run(centre, *stalls, history)?;
                    solver.strong.refresh_hessian(*loss);
                    solver.control.region.reset(solver.loss() + loss.rounding());
                }
                Phase::CheckCandidates => solver.candidates.score(*loss, solver.strong.penalties),
                &Phase::Done(violation) => return Ok(violation),
            }
            if !matches!(phase, Phase::CheckCandidates) {
                violation = self
                    .solver
                    .strong
                    .violation(&self.solver.strong.point, self.termination.lambda);
            }
            phase = self.next_phase(&phase, violation)?;
        }
    }

    /// `violation` is that of the strong set.
    fn next_phase(&mut self, last: &Phase, violation: f64) -> Result<Phase, Stop> {
        let Termination { lambda, tolerance, hopeless_size, .. } = *self.termination;
        match (last, std::mem::take(&mut self.last_step)) {
            (Phase::CheckCandidates, _) => {
                let worst = self.solver.candidates.violation(self.solver.strong.penalties, lambda);
                if worst > violation.max(tolerance) {
                    let is_hopeless = self.solver.strong.nonzero_count() > hopeless_size;
                    return (!is_hopeless)
                        .then_some(Phase::Expand { trusted: true })
                        .ok_or(Stop::TooLarge);
                } else if violation <= tolerance {
                    let is_saturated =
                        self.history.is_saturated(&self.solver.strong.point, self.loss);
                    return (!is_saturated)
                        .then_some(Phase::Done(violation.max(worst)))
                        .ok_or(Stop::Saturated);
                }
            }
            (Phase::Expand { .. }, _)
                if self.solver.method == Method::Hessian && self.suits_sweeps() =>
            {
                (self.solver.method, self.solver.strong.hessian) =
                    (Method::Cyclic, Default::default());
            }
            // The first jump decides where local convexity ends, and an inexact quadratic can make one
            // too soon. So it waits until the nonzero coefficients have converged on the true loss.
            (_, Outcome::JumpRefused) => {
                self.has_postponed_jump = true;
                return Ok(self.with_exact_hessian(Entry::Closed));
            }
            (_, Outcome::Jumped) => self.solver.first_jump = self.solver.first_jump.max(lambda),
            (_, Outcome::OutOfRange) => {
                self.history.record_overflow(&self.solver.strong.point, self.loss)?
            }
            _ => {}
        }

        let is_cyclic = self.solver.method == Method::Cyclic;
        if violation <= tolerance {
            // A saddle too shallow for any step to lower the objective is as good as a minimum.
            if is_cyclic || self.saddles == SADDLE_ESCAPES || !self.irls()?.is_saddle() {
                return Ok(Phase::CheckCandidates);
            }
            self.saddles += 1;
        }
        // After a jump candidates are often due, and converging without them would be wasted.
        self.peak = self.peak.map(|peak| peak.max(violation));
        let is_half_way =
            |peak: &mut f64| *peak > JUMP_VIOLATION * lambda && violation < EARLY_CHECK * *peak;
        let is_long =
            matches!(last, Phase::Sweep) && self.cyclic.steps.is_multiple_of(CYCLIC_CHECKS);
        if is_long && violation > tolerance {
            return Ok(Phase::CheckCandidates);
        }
        if lambda <= self.solver.first_jump
            && violation > tolerance
            && self.peak.take_if(is_half_way).is_some()
        {
            return Ok(Phase::CheckCandidates);
        }
        let (strong, size) = (&self.solver.strong, self.solver.strong.features.len());
        let may_have_hessian = !self.loss.couples_outputs() || size <= LARGEST_COUPLED_HESSIAN;
        Ok(match self.history.judge(&strong.point, violation, self.loss)? {
            Verdict::Stalled { stalls, .. }
                if is_cyclic && stalls >= CYCLIC_STALLS(size) && may_have_hessian =>
            {
                self.solver.method = Method::HessianAfterAll;
                self.solver.failed_sweeps += 1;
                Phase::Expand { trusted: true }
            }
            Verdict::Stalled { swings, .. }
                if is_cyclic && !strong.has_objective(self.loss, lambda) =>
            {
                self.cyclic.leave_out(&strong.blocks().lengths(&swings));
                Phase::Sweep
            }
            _ if is_cyclic => Phase::Sweep,
            Verdict::Stalled { centre, stalls, .. } if !strong.has_objective(self.loss, lambda) => {
                Phase::Continuation { centre, stalls }
            }
            Verdict::Stalled { .. } => {
                self.solver.control.region.reset(strong.point.loss + self.loss.rounding());
                self.with_exact_hessian(Entry::Open)
            }
            Verdict::Moving => match last {
                Phase::Step(Entry::Closed) if strong.nonzero_violation(lambda) > tolerance => {
                    Phase::Step(Entry::Closed)
                }
                Phase::Step(Entry::Closed) => self.with_exact_hessian(Entry::Open),
                _ => Phase::Step(Entry::Open),
            },
        })
    }

    /// Whether the strong set's Hessian would dwarf its data.
    fn suits_sweeps(&self) -> bool {
        let strong = &self.solver.strong;
        strong.penalties.settings.solver == Algorithm::CoordinateDescent
            && Hessian::rows(self.loss, &strong.features).len() >= CYCLIC_LEAST_FEATURES
            && self.loss.suits_sweeps(&strong.features)
    }

    fn with_exact_hessian(&mut self, entry: Entry) -> Phase {
        self.solver.strong.refresh_hessian(self.loss);
        Phase::Step(entry)
    }

    fn irls(&mut self) -> Result<Irls<'a, '_>, Stop> {
        let Solver { strong, control, first_jump, .. } = &mut *self.solver;
        strong.complete_hessian(self.loss)?;
        let has_jumped = self.termination.lambda < *first_jump;
        Ok(Irls {
            may_jump: has_jumped || self.has_postponed_jump || self.loss.is_quadratic(),
            may_swap: has_jumped,
            strong,
            control,
            loss: self.loss,
            termination: self.termination,
            iterations: self.iterations,
        })
    }
}
