//! Tells an iteration that is getting somewhere from one that stalls, cycles or runs off to infinity.

use super::strong_set::Point;
use super::{Extent, Shortfall, Stop};
use crate::kernels::add_scaled;
use crate::loss::Loss;

/// A model whose span (the range of η over the rows) is beyond this and still growing is saturated.
/// This value is part of the definition of saturation, and is not tuned.
const WIDEST_SPAN: f64 = 100.0;
/// Beyond this span η has lost half its digits, and a model is saturated even at rest (lost-digits).
const SPAN_WITHOUT_DIGITS: f64 = 1e9;

// For the counts below, a smaller value ends a slow fit too soon, and a larger one wastes time on a
// hopeless fit.

/// A step is a gain if the violation falls to this share of its last record.
pub(super) const VIOLATION_GAIN: f64 = 0.5;
/// A step is also a gain if the loss falls to this share of its last record.
const LOSS_GAIN: f64 = 0.999;
/// This many steps without a gain are a stall. The second stall takes twice as many, the third
/// three times, and so on (slow-fit).
const STALL_STEPS: usize = 15;
/// The solver gives up after so many stalls.
pub(super) const MOST_STALLS: usize = 20;
/// A span counts as growing, and a loss as falling, only if it changes by this factor.
const GROWTH: f64 = 1.01;
/// A loss that is below the saturated level, and falls this many times in a row, shows saturation
/// and not just an overshoot.
const SATURATING_STEPS: usize = 3;
/// The coefficients are running off to infinity if the span sets this many records and has doubled
/// (wide-but-not-growing). The same holds after this many steps that were cut short by overflow.
const WIDENING_STEPS: usize = 8;
/// The span is measured only after this many steps. It costs a pass over the rows, and most λs are
/// solved by then.
const STEPS_BEFORE_SPAN: usize = 4;

pub(super) enum Verdict {
    Moving,
    /// Too many steps have gone by without a gain. `centre` is the average of their coefficients,
    /// and `stalls` counts this strong set's stalls, including this one.
    Stalled {
        centre: Vec<f64>,
        /// How far each coefficient has strayed from `centre`, on the scale √v·β.
        swings: Vec<f64>,
        stalls: usize,
    },
}

#[derive(Default)]
pub(super) struct History {
    saturated_loss: f64,
    before: Extent,
    /// The violation and the loss below which a step counts as a gain.
    target_violation: f64,
    target_loss: f64,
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
    pub fn new(saturated_loss: f64, before: Extent) -> Self {
        Self { saturated_loss, before, ..Self::default() }
    }

    /// Starts afresh for a new strong set, except that the record of a growing span is kept.
    pub fn restart(&mut self) {
        let Self { spans, widening_steps, .. } = *self;
        *self = Self {
            target_violation: f64::INFINITY,
            target_loss: f64::INFINITY,
            last_loss: f64::INFINITY,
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
        if self.saturating_steps >= SATURATING_STEPS
            || (runs_away && point.loss <= self.before.loss)
        {
            return Err(Stop::Saturated);
        }
        Ok(())
    }

    /// Takes note of a step that was cut short because η would have outgrown doubles. A model that keeps
    /// pressing against that limit, wider and better fitting than the solution before, is still growing.
    pub fn record_overflow(&mut self, point: &Point, loss: &dyn Loss) -> Result<(), Stop> {
        let has_grown =
            loss.span() > self.before.span.max(WIDEST_SPAN) && point.loss <= self.before.loss;
        self.overflows += usize::from(has_grown);
        if self.overflows < WIDENING_STEPS { Ok(()) } else { Err(Stop::Saturated) }
    }

    /// Takes note of a step, and says whether the iteration is moving or has stalled. Fails if the
    /// model is saturated, or after too many stalls.
    pub fn judge(
        &mut self,
        point: &Point,
        violation: f64,
        loss: &dyn Loss,
    ) -> Result<Verdict, Stop> {
        self.record(point, loss)?;
        if violation < self.target_violation || point.loss < self.target_loss {
            self.target_violation = self.target_violation.min(VIOLATION_GAIN * violation);
            self.target_loss = self.target_loss.min(LOSS_GAIN * point.loss);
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

    /// Takes note of the current span, and says whether its growth shows that the coefficients are
    /// running off to infinity.
    fn runs_away(&mut self, span: f64) -> bool {
        let (first, widest) =
            self.spans.get_or_insert((span.max(WIDEST_SPAN), span.max(WIDEST_SPAN)));
        let is_wider = span > GROWTH * *widest;
        if is_wider {
            (*widest, self.widening_steps) = (span, self.widening_steps + 1);
        }
        // An iteration that has stalled very often widens only now and then, and its loss may never
        // be low just when its span sets a record. So it need only be halfway from the first span
        // to the widest.
        let is_chaotic = self.stalls > MOST_STALLS / 2;
        let least = if is_chaotic { f64::midpoint(*first, *widest) } else { 2.0 * *first };
        (is_wider || is_chaotic)
            && self.widening_steps >= WIDENING_STEPS
            && span > self.before.span.max(least)
    }
}
