//! The rows that one fit sees: all of them, or a training fold.

use std::ops::Range;

use crate::kernels::{Column, zeros};

/// When a row is at risk: in its stratum, after `start` and up to `stop`.
#[derive(Clone, Copy)]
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
}

impl Sample {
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
        }
    }

    /// Every `step`-th row of a sample with one outcome, with its weight as it is.
    pub fn every(&self, step: usize) -> Self {
        fn some<T: Copy>(values: &[T], step: usize) -> Vec<T> {
            values.iter().step_by(step).copied().collect()
        }
        Self {
            rows: some(&self.rows, step),
            y: some(&self.y, step),
            weight: some(&self.weight, step),
            offset: some(&self.offset, step),
            follow_ups: some(&self.follow_ups, step),
            total: self.total,
        }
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
