//! Whether smaller λs would predict better, where a grid ends or a search is about to stop.
//! benches/search.py measures how often that is missed.

use super::curve::Curve;
use super::left_out::Residuals;
use super::patience::MEASURABLE;
use crate::error::Result;
use crate::path::{Estimate, Problem, Scanner};
use crate::solver::competes;

/// The end of a grid is this last share of it, and a search goes on by as much at a time.
const END: f64 = 0.1;
/// A model that leaves less than this share of the deviance has only rounding left to fit.
const PERFECT_FIT: f64 = 1e-12;
/// No search goes below this share of the first λ, which is rounding beside it.
const SMALLEST_RATIO: f64 = f64::EPSILON;

/// Many small effects promise a fall beyond a hump if their F ratio is above this, which is where the
/// whole model starts to beat none of them,
const PROMISING_RATIO: f64 = 2.0;
/// and noise reaches it this rarely. A false alarm costs only time.
const PROMISING_P_VALUE: f64 = 0.05;
/// That test takes the Gram matrix of all columns. Up to this many, it costs little beside the search.
const CHEAP_TEST_COLUMNS: usize = 256;
/// With more, it is made only if the features' own z² average above this.
const SUGGESTIVE_SQUARE: f64 = 1.15;
/// Beyond this many columns it would take minutes,
const MOST_TEST_COLUMNS: usize = 2048;
/// and an average z² above this must stand for it.
const CONVINCING_SQUARE: f64 = 1.5;

/// The number of steps in the end of a grid of so many λs.
pub(super) fn steps_in_end(length: usize) -> usize {
    ((END * (length - 1) as f64).round() as usize).max(1)
}

/// One curve, with the whole data's solution at each of its points.
pub(super) struct Outlook<'a> {
    pub problem: Problem<'a>,
    pub scanner: &'a Scanner<'a>,
    pub curve: &'a Curve,
    pub path: &'a [Estimate],
}

impl Outlook<'_> {
    /// At the end of a grid that first had `length` λs. A curve that has merely levelled off is no
    /// such case.
    pub fn ends_too_soon(&self, length: usize) -> Result<bool> {
        let (curve, last, steps) = (self.curve, self.path.len() - 1, steps_in_end(length));
        if length < 2 || self.is_spent() {
            return Ok(false);
        } else if curve.excess(last) > MEASURABLE {
            return self.has_hidden_signal();
        }
        // One step of a coarse grid is longer than its end.
        let share = (END * (length - 1) as f64 / steps as f64).min(1.0);
        let is_falling = share * (curve.excess(last.saturating_sub(steps)) - curve.excess(last)) > MEASURABLE;
        Ok(is_falling || self.has_signal_left(&self.residuals(last)?)?)
    }

    /// For a curve that has risen, as MCP's may by a jump between near copies. If λ is below the score
    /// of plain noise, the features that are still out must lie nearly in the model's span.
    pub fn has_hidden_signal(&self) -> Result<bool> {
        let last = self.path.len() - 1;
        let residuals = self.residuals(last)?;
        let levels = self.problem.penalties.levels.iter().copied().filter(|&level| competes(level));
        let is_below_noise =
            self.path[last].lambda * levels.fold(f64::INFINITY, f64::min) < residuals.noise();
        Ok(is_below_noise && !self.is_spent() && self.has_signal_left(&residuals)?)
    }

    /// Whether a rise is likely to be a hump. With many small effects a concave penalty first takes a
    /// few at their full, overstated size; its error falls to that of least squares only once it has
    /// most. That needs more rows than columns.
    pub fn is_hump(&self) -> Result<bool> {
        let (n, p) = self.problem.shape();
        let eligible = self.problem.features(f64::is_finite).len();
        if !self.problem.penalties.is_concave() || n <= eligible {
            return Ok(false);
        }
        let mut left_out = self.residuals(self.curve.best())?.scored()?;
        left_out.span_model()?;
        if p > MOST_TEST_COLUMNS {
            return Ok(left_out.mean_squared_z() > CONVINCING_SQUARE);
        } else if p > CHEAP_TEST_COLUMNS && left_out.mean_squared_z() <= SUGGESTIVE_SQUARE {
            return Ok(false);
        }
        let test = left_out.test_together()?;
        Ok(test.ratio > PROMISING_RATIO && test.p_value < PROMISING_P_VALUE)
    }

    fn is_spent(&self) -> bool {
        let (first, last) = (&self.path[0], &self.path[self.path.len() - 1]);
        last.lambda <= SMALLEST_RATIO * first.lambda
            || last.deviance <= PERFECT_FIT * first.deviance
    }

    fn residuals(&self, position: usize) -> Result<Residuals<'_>> {
        Residuals::new(&self.problem, self.scanner, &self.path[position])
    }

    /// Whether a feature that the last model leaves out has a score far beyond noise. With MCP the curve
    /// is flat until it enters. A ridge term can hold features all but out, so with one they all count.
    fn has_signal_left(&self, residuals: &Residuals) -> Result<bool> {
        let has_ridge = self.problem.settings.l1_ratio < 1.0;
        let has_all = self.path[self.path.len() - 1].columns().count() == self.problem.intercept();
        if has_all && !has_ridge {
            return Ok(false);
        }
        let mut left_out = residuals.scored()?;
        if has_ridge && left_out.has_one_beyond_noise(1) {
            return Ok(true);
        }
        left_out.span_model()?;
        left_out.has_some_beyond_noise()
    }
}
