//! The residuals that wait for a pass over X, of which only a few need to be scanned.
//!
//! Along a path the residual moves almost in a straight line. If one lies within e of the line
//! between two others, so does its score with any column of unit size (Cauchy–Schwarz). A feature
//! that is clear of λ by e at both ends is then clear of it in between. With several outputs the same
//! holds of the lengths over them all.

use super::digits::Digits;
use crate::kernels::{Column, dot, sum, vectorised, weighted_square, zeros};
use crate::sample::Sample;

/// In the first two thirds of a batch, a score says something of what lies ahead only from this share of
/// λ. Less fills the working set with features that are falling back (linear-correlated).
const TELLING_SCORE: f64 = 0.7;

/// A solution's residual.
pub(in crate::path) struct Residual {
    /// w·r over all rows of X, stacked, and its sum for each output.
    pub values: Column,
    pub totals: Vec<f64>,
    pub lambda: f64,
}

/// A residual that is scanned.
pub(in crate::path) struct Breakpoint {
    pub place: usize,
    /// √Σ w·r², which with a column's size bounds the terms of its score.
    pub norm: f64,
    /// √Σ (w·r)², which does the same for a sketch.
    pub length: f64,
    /// The farthest that the residuals on either side are from the line through this one.
    pub deviation: f64,
}

pub(in crate::path) struct Residuals<'a> {
    sample: &'a Sample,
    /// The number of rows of X.
    pub n: usize,
    /// 1/w over all of those for each output, and 0 outside the sample. Empty until a residual comes.
    per_weight: Column,
    pub all: Vec<Residual>,
    /// In order. The first residual and the last are among them.
    pub breakpoints: Vec<Breakpoint>,
    /// What is scanned in their place, if anything is.
    pub digits: Option<Digits>,
}

impl<'a> Residuals<'a> {
    pub fn new(sample: &'a Sample, n: usize) -> Self {
        let per_weight = zeros(0);
        Self { sample, n, per_weight, all: Vec::new(), breakpoints: Vec::new(), digits: None }
    }

    /// `residual` is w·r on the rows of the sample.
    pub fn push(&mut self, residual: &[f64], lambda: f64) {
        if self.per_weight.is_empty() {
            let weights = self.sample.weight.repeat(residual.len() / self.sample.rows.len());
            self.per_weight = self.sample.spread(&weights, self.n);
            self.per_weight.iter_mut().filter(|w| **w > 0.0).for_each(|w| *w = 1.0 / *w);
        }
        let totals = residual.chunks(self.sample.rows.len()).map(sum).collect();
        self.all.push(Residual { values: self.sample.spread(residual, self.n), totals, lambda });
    }

    pub fn clear(&mut self) {
        self.all.clear();
        self.breakpoints.clear();
        self.digits = None;
    }

    /// Rounds the breakpoints' residuals to within `share`·λ, if that is easy. There must be one output.
    pub fn round(&mut self, share: f64) {
        let residuals = self.breakpoints.iter().map(|breakpoint| &self.all[breakpoint.place]);
        let residuals = residuals.map(|residual| (&residual.values[..], share * residual.lambda));
        self.digits = Digits::new(residuals, &self.per_weight);
        let Some(digits) = &self.digits else { return };
        for (breakpoint, rounded) in self.breakpoints.iter_mut().zip(&digits.rounded) {
            self.all[breakpoint.place].totals[0] = rounded.total;
            breakpoint.deviation += rounded.left;
        }
    }

    /// Sets breakpoints so that no residual is farther than `share`·λ from its line, by splitting at the
    /// farthest (Douglas and Peucker 1973).
    pub fn set_breakpoints(&mut self, share: f64) {
        let mut ahead = vec![self.all.len() - 1];
        let mut scratch = zeros(self.per_weight.len());
        self.breakpoints = vec![self.breakpoint(0, 0.0)];
        while let Some(&end) = ahead.last() {
            let last = self.breakpoints.len() - 1;
            let start = self.breakpoints[last].place;
            let distances =
                (start + 1..end).map(|k| (k, self.distance([start, k, end], &mut scratch)));
            let (farthest, deviation) =
                distances.max_by(|(_, a), (_, b)| a.total_cmp(b)).unwrap_or((end, 0.0));
            if deviation <= share * self.all[end].lambda || farthest == end {
                let before = &mut self.breakpoints[last];
                before.deviation = before.deviation.max(deviation);
                if end > start {
                    self.breakpoints.push(self.breakpoint(end, deviation));
                }
                ahead.pop();
            } else {
                ahead.push(farthest);
            }
        }
    }

    /// The share of λ from which a score at this breakpoint says something of what lies ahead.
    pub fn least_telling(&self, breakpoint: usize) -> f64 {
        let is_late = 3 * (self.breakpoints[breakpoint].place + 1) > 2 * self.all.len();
        if is_late { 0.0 } else { TELLING_SCORE }
    }

    fn breakpoint(&self, place: usize, deviation: f64) -> Breakpoint {
        let residual = &self.all[place].values;
        let norm = weighted_square(residual, &self.per_weight).sqrt();
        Breakpoint { place, norm, length: dot(residual, residual).sqrt(), deviation }
    }

    /// Of the middle residual from the point between the others at which λ is its own.
    fn distance(&self, places: [usize; 3], scratch: &mut [f64]) -> f64 {
        let [start, middle, end] = places.map(|place| &self.all[place]);
        let share =
            (start.lambda - middle.lambda) / (start.lambda - end.lambda).max(f64::MIN_POSITIVE);
        let rows =
            scratch.iter_mut().zip(&*middle.values).zip(start.values.iter().zip(&*end.values));
        vectorised!(|_| for ((out, middle), (start, end)) in rows {
            *out = middle - start - share * (end - start);
        });
        weighted_square(scratch, &self.per_weight).sqrt()
    }
}
