//! Whether smaller λs would predict better, where a grid ends or a search is about to stop.
//! benches/search.py measures how often that is missed.

use super::curve::Curve;
use super::left_out::LeftOut;
use super::patience::MEASURABLE;
use crate::error::Result;
use crate::path::{Estimate, Problem, Scanner};
use crate::solver::Role;

/// The end of a grid is this last share of it, and a search goes on by as much at a time.
const END: f64 = 0.1;
/// A model that leaves less than this share of the deviance has only rounding left to fit.
const PERFECT_FIT: f64 = 1e-12;
/// No search goes below this share of the first λ, which is rounding beside it.
const SMALLEST_RATIO: f64 = f64::EPSILON;
/// So many features entering after the best are too few to have lifted the curve by their noise. With
/// more, the test for signal is spared; it costs a product with X for each feature of the model.
const FEW_ENTRIES: usize = 8;

/// Many small effects promise a fall beyond a hump if their F ratio is above this, where with rows to
/// spare a model of them all starts to beat one of none,
const PROMISING_RATIO: f64 = 2.0;
/// and above this share of the ratio that it takes with the rows there are. MCP may do better than
/// least squares, and outside gaussian the ratio is understated.
const PROMISING_SHARE: f64 = 0.5;
/// Noise must reach it this rarely.
const PROMISING_P_VALUE: f64 = 0.02;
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
            return self.has_hidden_signal(last >= length);
        }
        // One step of a coarse grid is longer than its end.
        let share = (END * (length - 1) as f64 / steps as f64).min(1.0);
        let is_falling = share * (curve.excess(last - steps) - curve.excess(last)) > MEASURABLE;
        Ok(is_falling || self.has_signal_left()?)
    }

    /// For a curve that has risen. That is the doing of noise if many features have entered. Otherwise
    /// it may be a jump between near copies; and so it may in a search that `has_gone_on` before.
    pub fn has_hidden_signal(&self, has_gone_on: bool) -> Result<bool> {
        let size = |k: usize| self.path[k].columns().count();
        let is_small = size(self.path.len() - 1) <= size(self.curve.best()) + FEW_ENTRIES;
        Ok((is_small || has_gone_on) && !self.is_spent() && self.has_signal_left()?)
    }

    /// Whether a rise is likely to be a hump. With many small effects a concave penalty first takes a
    /// few at their full, overstated size; its error falls to that of least squares only once it has
    /// most. That needs more rows than columns.
    pub fn is_hump(&self) -> Result<bool> {
        let (n, p) = self.problem.shape();
        let eligible = self.problem.features(Role::is_eligible).len();
        if !self.problem.penalties.is_concave() || n <= eligible {
            return Ok(false);
        }
        let mut left_out = self.left_out(self.curve.best())?;
        left_out.span_model()?;
        if p > MOST_TEST_COLUMNS {
            return Ok(left_out.mean_squared_z() > CONVINCING_SQUARE);
        } else if p > CHEAP_TEST_COLUMNS && left_out.mean_squared_z() <= SUGGESTIVE_SQUARE {
            return Ok(false);
        }
        let test = left_out.test_together()?;
        let break_even = 1.0 + n as f64 / (n - eligible) as f64;
        Ok(test.ratio > PROMISING_RATIO.max(PROMISING_SHARE * break_even)
            && test.p_value < PROMISING_P_VALUE)
    }

    fn is_spent(&self) -> bool {
        let (first, last) = (&self.path[0], &self.path[self.path.len() - 1]);
        last.lambda <= SMALLEST_RATIO * first.lambda
            || last.deviance <= PERFECT_FIT * first.deviance
    }

    fn left_out(&self, position: usize) -> Result<LeftOut<'_>> {
        LeftOut::new(&self.problem, self.scanner, &self.path[position])
    }

    /// Whether a feature that the last model leaves out has a score far beyond noise, or might. With MCP
    /// the curve is flat until it enters. A ridge term can hold features all but out, so with one they
    /// all count.
    fn has_signal_left(&self) -> Result<bool> {
        let (last, has_ridge) = (self.path.len() - 1, self.problem.settings.l1_ratio < 1.0);
        if !has_ridge && self.path[last].columns().count() == self.problem.intercept() {
            return Ok(false);
        }
        let mut left_out = self.left_out(last)?;
        if has_ridge && left_out.has_one_beyond_noise() {
            return Ok(true);
        }
        left_out.span_model()?;
        Ok(left_out.has_one_beyond_noise() || left_out.has_many_hidden())
    }
}
