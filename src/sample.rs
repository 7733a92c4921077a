//! The rows that one fit sees: all of them, or a training fold.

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
    pub y: Vec<f64>,
    /// Sums to 1.
    pub weight: Vec<f64>,
    pub offset: Vec<f64>,
    /// Empty but for survival data.
    pub follow_ups: Vec<FollowUp>,
    /// The sum of the caller's weights: the n of likelihoods and criteria.
    pub size: f64,
}

impl Sample {
    /// The weighted mean of one value for each row.
    pub fn mean_of(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        self.weight.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }

    /// Every `step`-th row, with its weight as it is.
    pub fn every(&self, step: usize) -> Self {
        fn some<T: Copy>(values: &[T], step: usize) -> Vec<T> {
            values.iter().step_by(step).copied().collect()
        }
        let [y, weight, offset] = [&self.y, &self.weight, &self.offset].map(|own| some(own, step));
        Self {
            rows: some(&self.rows, step),
            follow_ups: some(&self.follow_ups, step),
            y,
            weight,
            offset,
            ..*self
        }
    }

    /// Places one value for each of these rows among `n` rows, with zeros for the others.
    pub fn spread(&self, values: &[f64], n: usize) -> Column {
        let mut all = zeros(n);
        for (&row, value) in self.rows.iter().zip(values) {
            all[row] += value;
        }
        all
    }
}
