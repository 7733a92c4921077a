//! The rows that one fit sees: all of them, or a training fold.

use std::ops::Range;

use crate::kernels::{Column, zeros};
use crate::sets::others;

/// The values at some places of each of some stacked lists of `n`.
pub(crate) fn pick<T: Copy>(stacked: &[T], n: usize, places: &[usize]) -> Vec<T> {
    let mut picked = Vec::with_capacity(stacked.len() / n * places.len());
    stacked.chunks(n).for_each(|list| picked.extend(places.iter().map(|&place| list[place])));
    picked
}

/// When a row is at risk: in its stratum, after `start` and up to `stop`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct FollowUp {
    pub stratum: usize,
    pub start: f64,
    pub stop: f64,
}

/// Rows of positive weight, with their outcomes, weights and offsets.
#[derive(Clone)]
pub(crate) struct Sample {
    /// Survival data go by stratum and then by time, with events before censorings.
    pub rows: Vec<usize>,
    /// Several outcomes are *stacked*: all the rows of one, and then those of the next.
    pub y: Vec<f64>,
    /// Sums to 1.
    pub weight: Vec<f64>,
    /// Stacked too; or one list of zeros for all outputs.
    pub offset: Vec<f64>,
    /// Empty but for survival data.
    pub follow_ups: Vec<FollowUp>,
    /// The sum of the caller's weights.
    pub total: f64,
    /// How many of the rows are each one's completed copies.
    pub copies: usize,
}

impl Sample {
    /// How many rows it has, where a row's copies count once.
    pub fn distinct_rows(&self) -> usize {
        self.rows.len() / self.copies
    }

    /// The weighted mean of one value for each row.
    pub fn mean_of(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        self.weight.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }

    /// Of each of several outcomes, less its offset; empty for one.
    pub fn outcome_variances(&self) -> Vec<f64> {
        let variance = |(output, y): (usize, &[f64])| {
            let rests = || y.iter().zip(self.offset_of(output)).map(|(y, offset)| y - offset);
            let mean = self.mean_of(rests());
            self.mean_of(rests().map(|rest| (rest - mean).powi(2)))
        };
        let outcomes = self.y.chunks(self.rows.len());
        if outcomes.len() > 1 { outcomes.enumerate().map(variance).collect() } else { Vec::new() }
    }

    /// The places of each stratum's rows. Without strata, all rows are one.
    pub fn strata(&self) -> Vec<Range<usize>> {
        if self.follow_ups.is_empty() {
            return std::iter::once(0..self.rows.len()).collect();
        }
        let sizes = self.follow_ups.chunk_by(|a, b| a.stratum == b.stratum).map(<[_]>::len);
        sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size)..*end)).collect()
    }

    pub fn offset_of(&self, output: usize) -> &[f64] {
        self.offset.chunks(self.rows.len()).nth(output).unwrap_or(&self.offset)
    }

    /// The same rows, with one outcome and an output's offset.
    pub fn with_outcome(&self, y: Vec<f64>, output: usize) -> Self {
        Self {
            rows: self.rows.clone(),
            y,
            weight: self.weight.clone(),
            offset: self.offset_of(output).to_vec(),
            follow_ups: Vec::new(),
            total: self.total,
            copies: self.copies,
        }
    }

    /// The rows at some places, with their weights summing to 1 again.
    pub fn only(&self, places: &[usize]) -> Self {
        let n = self.rows.len();
        let share: f64 = places.iter().map(|&place| self.weight[place]).sum();
        Self {
            rows: pick(&self.rows, n, places),
            y: pick(&self.y, n, places),
            weight: places.iter().map(|&place| self.weight[place] / share).collect(),
            offset: pick(&self.offset, n, places),
            follow_ups: pick(&self.follow_ups, n, places),
            total: self.total * share,
            copies: self.copies,
        }
    }

    /// The places of those of these rows that it has, in order. X has `n` rows.
    pub fn places_of(&self, rows: &[usize], n: usize) -> Vec<usize> {
        if self.rows.len() == n && self.follow_ups.is_empty() {
            return rows.to_vec();
        }
        let mut is_wanted = vec![false; n];
        rows.iter().for_each(|&row| is_wanted[row] = true);
        (0..self.rows.len()).filter(|&place| is_wanted[self.rows[place]]).collect()
    }

    /// All its places but these, which are in order.
    pub fn other_places(&self, places: &[usize]) -> Vec<usize> {
        others(self.rows.len(), places).collect()
    }

    /// The same survival data, in which the rows at some places have no weight and are never at risk.
    pub fn with_idle_rows(&self, places: &[usize]) -> Self {
        let mut sample = self.clone();
        for &place in places {
            (sample.y[place], sample.weight[place]) = (0.0, 0.0);
            if let Some(times) = sample.follow_ups.get_mut(place) {
                times.start = times.stop;
            }
        }
        let share: f64 = sample.weight.iter().sum();
        sample.weight.iter_mut().for_each(|weight| *weight /= share);
        Self { total: self.total * share, ..sample }
    }

    /// Places one value for each of these rows among `n` rows, with zeros for the others. Stacked
    /// values stay so.
    pub fn spread(&self, values: &[f64], n: usize) -> Column {
        let mut all = zeros(n * (values.len() / self.rows.len()));
        for (all, values) in all.chunks_mut(n).zip(values.chunks(self.rows.len())) {
            self.rows.iter().zip(values).for_each(|(&row, value)| all[row] += value);
        }
        all
    }
}
