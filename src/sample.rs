//! The rows that one fit sees: all of them, or a training fold.

use crate::data::{Data, FollowUp};
use crate::watch::{checkpoint, sort_by_key};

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
    pub fn new(data: &Data, rows: impl IntoIterator<Item = usize>) -> Self {
        let mut rows: Vec<usize> =
            rows.into_iter().filter(|&row| data.weight_of(row) > 0.0).collect();
        let mut timed: Vec<_> =
            rows.iter().map_while(|&row| Some((data.follow_up(row)?, row, data.y[row]))).collect();
        sort_by_key(&mut timed, |&(times, _, y)| (times.stratum, times.stop, -y));
        rows.iter_mut().zip(&timed).for_each(|(row, timed)| *row = timed.1);
        checkpoint();
        let size: f64 = rows.iter().map(|&row| data.weight_of(row)).sum();
        Self {
            y: rows.iter().map(|&row| data.y[row]).collect(),
            weight: rows.iter().map(|&row| data.weight_of(row) / size).collect(),
            offset: rows.iter().map(|&row| data.offset_of(row)).collect(),
            follow_ups: timed.into_iter().map(|timed| timed.0).collect(),
            rows,
            size,
        }
    }

    /// The weighted mean of one value for each row.
    pub fn mean_of(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        self.weight.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }

    /// Places one value for each of these rows among `n` rows, with zeros for the others.
    pub fn spread(&self, values: &[f64], n: usize) -> crate::kernels::Column {
        let mut all = crate::kernels::zeros(n);
        for (&row, value) in self.rows.iter().zip(values) {
            all[row] += value;
        }
        all
    }
}
