//! Tells an iteration that is getting somewhere from one that cycles or runs off to infinity.

use super::modelled::{Modelled, Point};
use super::{Goal, Stop};
use crate::kernels::add_scaled;
use crate::loss::Loss;

/// Steps without halving the violation, after which an iteration counts as stuck.
const PATIENCE: usize = 15;
/// Times stuck after which it is given up.
const ATTEMPTS: usize = 20;
/// Successive steps down from a saturated loss that show it to be no overshoot.
const SEPARATING: usize = 3;
/// Steps to a new widest span that make a runaway, if they double it.
const WIDENING: usize = 8;
/// The range of Xβ beyond which a model that is still growing is saturated.
const WIDEST_SPAN: f64 = 100.0;

/// Whether the exponentials of η span more than doubles do. What is held up there is saturated.
pub(super) fn is_out_of_range(loss: &dyn Loss) -> bool {
    loss.span() > 10.0 * WIDEST_SPAN
}

/// Whether separated rows have let η grow so wide that it has lost half its digits. They have no
/// score, so the conditions can still hold. The coefficients are looked at first, to spare the rows.
pub(super) fn has_lost_digits(point: &Point, loss: &dyn Loss) -> bool {
    point.beta.iter().any(|beta| beta.abs() > 1e4) && loss.span() > 1e9
}

pub(super) enum Verdict {
    Moving,
    /// With the average of the recent coefficients, and how often this has now been the verdict.
    Stuck {
        centre: Vec<f64>,
        attempts: usize,
    },
    Ended(Stop),
}

pub(super) struct Progress {
    saturated_loss: f64,
    /// The violation and the loss that count as a gain.
    marks: (f64, f64),
    recent: Vec<Vec<f64>>,
    attempts: usize,
    first_loss: f64,
    last_loss: f64,
    /// The first span that was looked at and the widest since, each raised to [`WIDEST_SPAN`].
    spans: Option<(f64, f64)>,
    /// That of the solution before, which a runaway must pass.
    solved_span: f64,
    steps: usize,
    separating: usize,
    widening: usize,
}

impl Progress {
    pub fn new(goal: &Goal, model: &Modelled) -> Self {
        Self {
            saturated_loss: goal.saturated_loss,
            marks: (f64::INFINITY, f64::INFINITY),
            recent: Vec::new(),
            attempts: 0,
            first_loss: model.point.loss,
            last_loss: f64::INFINITY,
            spans: None,
            solved_span: model.first_span,
            steps: 0,
            separating: 0,
            widening: 0,
        }
    }

    /// Takes note of a step, and says whether the steps so far show the model to be saturated.
    pub fn is_saturating(&mut self, point: &Point, loss: &dyn Loss) -> bool {
        self.steps += 1;
        let is_separating = point.loss < self.saturated_loss.min(0.99 * self.last_loss);
        self.separating = if is_separating { self.separating + 1 } else { 0 };
        self.last_loss = point.loss;
        // Most solutions take a few steps, and need not pay for a look at every row.
        let runs_away = self.steps > 4 && self.runs_away(loss.span());
        self.separating >= SEPARATING || (runs_away && point.loss <= self.first_loss)
    }

    pub fn judge(&mut self, point: &Point, violation: f64, loss: &dyn Loss) -> Verdict {
        if self.is_saturating(point, loss) {
            return Verdict::Ended(Stop::Saturated);
        }

        if violation < self.marks.0 || point.loss < self.marks.1 {
            self.marks = (self.marks.0.min(0.5 * violation), self.marks.1.min(0.999 * point.loss));
            self.recent.clear();
        }
        self.recent.push(point.beta.clone());
        if self.recent.len() <= PATIENCE * (1 + self.attempts) {
            return Verdict::Moving;
        }
        self.attempts += 1;
        if self.attempts > ATTEMPTS || (self.attempts > ATTEMPTS / 2 && is_out_of_range(loss)) {
            return Verdict::Ended(Stop::MaxIter);
        }
        let (mut centre, share) = (vec![0.0; point.beta.len()], 1.0 / self.recent.len() as f64);
        self.recent.drain(..).for_each(|beta| add_scaled(&mut centre, share, &beta));
        Verdict::Stuck { centre, attempts: self.attempts }
    }

    fn runs_away(&mut self, span: f64) -> bool {
        let (first, widest) =
            self.spans.get_or_insert((span.max(WIDEST_SPAN), span.max(WIDEST_SPAN)));
        let is_wider = span > 1.01 * *widest;
        if is_wider {
            (*widest, self.widening) = (span, self.widening + 1);
        }
        is_wider && self.widening >= WIDENING && span > self.solved_span.max(2.0 * *first)
    }
}
