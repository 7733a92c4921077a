//! Tells an iteration that is getting somewhere from one that stalls, cycles or runs off to infinity.

use super::strong_set::Point;
use super::{Shortfall, Stop};
use crate::kernels::add_scaled;
use crate::loss::Loss;
use crate::tuning::{
    GROWTH, LOSS_GAIN, MOST_STALLS, SATURATING_STEPS, SPAN_WITHOUT_DIGITS, STALL_STEPS,
    STEPS_BEFORE_SPAN, VIOLATION_GAIN, WIDENING_STEPS, WIDEST_SPAN,
};

pub(super) enum Verdict {
    Moving,
    /// With the average of the recent coefficients, and how often this has now been the verdict.
    Stalled {
        centre: Vec<f64>,
        /// How far each has strayed from that, on the scale √v·β.
        swings: Vec<f64>,
        stalls: usize,
    },
}

#[derive(Default)]
pub(super) struct History {
    saturated_loss: f64,
    /// The loss and the span, which is the range of η, at the solution before.
    before: (f64, f64),
    /// The violation and the loss below which a step counts as a gain.
    targets: (f64, f64),
    /// The coefficients since the last gain.
    recent: Vec<Vec<f64>>,
    stalls: usize,
    last_loss: f64,
    /// The first span that was looked at and the widest since, each raised to [`WIDEST_SPAN`].
    spans: Option<(f64, f64)>,
    steps: usize,
    saturating_steps: usize,
    widening_steps: usize,
    overflows: usize,
}

impl History {
    pub fn new(saturated_loss: f64, before: (f64, f64)) -> Self {
        Self { saturated_loss, before, ..Self::default() }
    }

    /// For a new strong set. A span that has been growing goes on counting.
    pub fn restart(&mut self) {
        let (targets, last_loss) = ((f64::INFINITY, f64::INFINITY), f64::INFINITY);
        let Self { spans, widening_steps, .. } = *self;
        *self = Self {
            targets,
            last_loss,
            spans,
            widening_steps,
            ..Self::new(self.saturated_loss, self.before)
        };
    }

    /// Whether a point that meets the KKT conditions is saturated all the same. Separated rows have
    /// no score, so they can let η grow until it has lost half its digits.
    pub fn is_saturated(&self, point: &Point, loss: &dyn Loss) -> bool {
        point.loss < self.saturated_loss || loss.span() > SPAN_WITHOUT_DIGITS
    }

    /// Takes note of a step, and fails if the steps so far show the model to be saturated.
    pub fn record(&mut self, point: &Point, loss: &dyn Loss) -> Result<(), Stop> {
        self.steps += 1;
        let is_saturating = point.loss < self.saturated_loss.min(self.last_loss / GROWTH);
        self.saturating_steps = if is_saturating { self.saturating_steps + 1 } else { 0 };
        self.last_loss = point.loss;
        let runs_away = self.steps > STEPS_BEFORE_SPAN && self.runs_away(loss.span());
        if self.saturating_steps >= SATURATING_STEPS || (runs_away && point.loss <= self.before.0) {
            return Err(Stop::Saturated);
        }
        Ok(())
    }

    /// Takes note of a step that was cut short because η would have outgrown doubles. A model that keeps
    /// pressing against that limit, wider and better fitting than the solution before, is still growing.
    pub fn record_overflow(&mut self, point: &Point, loss: &dyn Loss) -> Result<(), Stop> {
        let has_grown = loss.span() > self.before.1.max(WIDEST_SPAN) && point.loss <= self.before.0;
        self.overflows += usize::from(has_grown);
        if self.overflows < WIDENING_STEPS { Ok(()) } else { Err(Stop::Saturated) }
    }

    pub fn judge(
        &mut self,
        point: &Point,
        violation: f64,
        loss: &dyn Loss,
    ) -> Result<Verdict, Stop> {
        self.record(point, loss)?;
        if violation < self.targets.0 || point.loss < self.targets.1 {
            self.targets.0 = self.targets.0.min(VIOLATION_GAIN * violation);
            self.targets.1 = self.targets.1.min(LOSS_GAIN * point.loss);
            self.recent.clear();
        }
        self.recent.push(point.beta.clone());
        if self.recent.len() <= STALL_STEPS * (1 + self.stalls) {
            return Ok(Verdict::Moving);
        }
        self.stalls += 1;
        if self.stalls > MOST_STALLS {
            return Err(Stop::Short(Shortfall::Stall));
        }
        let (mut centre, share) = (vec![0.0; point.beta.len()], 1.0 / self.recent.len() as f64);
        self.recent.iter().for_each(|beta| add_scaled(&mut centre, share, beta));
        let recent = std::mem::take(&mut self.recent);
        let swing =
            |j: usize| recent.iter().map(|beta| (beta[j] - centre[j]).abs()).fold(0.0, f64::max);
        let swings = (0..centre.len()).map(|j| swing(j) * point.curvature[j].sqrt()).collect();
        Ok(Verdict::Stalled { centre, swings, stalls: self.stalls })
    }

    fn runs_away(&mut self, span: f64) -> bool {
        let (first, widest) =
            self.spans.get_or_insert((span.max(WIDEST_SPAN), span.max(WIDEST_SPAN)));
        let is_wider = span > GROWTH * *widest;
        if is_wider {
            (*widest, self.widening_steps) = (span, self.widening_steps + 1);
        }
        // A chaotic iteration widens by fits and starts, and may never fit best just when it is widest.
        let is_chaotic = self.stalls > MOST_STALLS / 2;
        let least = if is_chaotic { f64::midpoint(*first, *widest) } else { 2.0 * *first };
        (is_wider || is_chaotic)
            && self.widening_steps >= WIDENING_STEPS
            && span > self.before.1.max(least)
    }
}
