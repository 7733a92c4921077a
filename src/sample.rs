//! The rows that one fit sees: all of them, or a training fold.

use std::iter::zip;
use std::ops::Range;

use crate::kernels::{Column, zeros};
use crate::sets::others;
use crate::watch::sort_by_key;

/// The median and the mean of the size of a standard normal number.
const NORMAL_MEDIAN_SIZE: f64 = 0.674_489_750_196_081_7;
const NORMAL_MEAN_SIZE: f64 = 0.797_884_560_802_865_4;

/// The values at some places of each of some stacked lists of `n`.
pub(crate) fn pick<T: Copy>(stacked: &[T], n: usize, places: &[usize]) -> Vec<T> {
    let mut picked = Vec::with_capacity(stacked.len() / n * places.len());
    stacked.chunks(n).for_each(|list| picked.extend(places.iter().map(|&place| list[place])));
    picked
}

/// When a row is at risk: in its stratum, after `start` and up to `stop`. The rows of a matched set share one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct FollowUp {
    pub stratum: usize,
    pub start: f64,
    pub stop: f64,
    /// Whether it stops in a competing event.
    pub is_competing: bool,
}

/// Rows of positive weight, with their outcomes, weights and offsets.
#[derive(Clone)]
pub(crate) struct Sample {
    /// Survival data go by stratum and then by time, with events before censorings. Matched sets do likewise.
    pub rows: Vec<usize>,
    /// Several outcomes are *stacked*: all the rows of one, and then those of the next.
    pub y: Vec<f64>,
    /// Sums to 1.
    pub weight: Vec<f64>,
    /// Stacked too; or one list of zeros for all outputs.
    pub offset: Vec<f64>,
    /// Empty but for survival data and matched sets.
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

    /// The weighted median of one value for each row.
    pub fn median_of(&self, values: &[f64]) -> f64 {
        if self.weight.iter().all(|&weight| weight == self.weight[0]) {
            let mut values = values.to_vec();
            let (middle, is_odd) = (values.len() / 2, values.len() % 2 == 1);
            let (lower, &mut upper, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
            let lower = lower.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            return if is_odd { upper } else { f64::midpoint(lower, upper) };
        }
        let mut rows = Vec::from_iter(zip(values, &self.weight));
        sort_by_key(&mut rows, |&(&value, _)| value);
        let reaching = |share: f64| {
            let mut total = 0.0;
            let mut totals = rows.iter().map(|&(_, weight)| {
                total += weight;
                total
            });
            *rows[totals.position(|total| total >= share).unwrap_or(0)].0
        };
        // Half of the weight may lie on either side, but for its rounding.
        let rounding = rows.len() as f64 * f64::EPSILON;
        f64::midpoint(reaching(0.5 - rounding), reaching(0.5 + rounding))
    }

    /// The standard deviation of normal residuals that have the same median size as these. If most are zero, it
    /// goes by their mean size.
    pub fn robust_scale(&self, residuals: &[f64]) -> f64 {
        let sizes = Vec::from_iter(residuals.iter().map(|residual| residual.abs()));
        match self.median_of(&sizes) {
            0.0 => self.mean_of(sizes) / NORMAL_MEAN_SIZE,
            median => median / NORMAL_MEDIAN_SIZE,
        }
    }

    /// For one outcome.
    pub fn y_less_offset(&self) -> Vec<f64> {
        zip(&self.y, &self.offset).map(|(y, offset)| y - offset).collect()
    }

    /// Empty if it is all zeros.
    pub fn offset_unless_zero(&self) -> Vec<f64> {
        if self.offset.iter().all(|&offset| offset == 0.0) {
            Vec::new()
        } else {
            self.offset.clone()
        }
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

    /// The places of each matched set's rows. Each imputed copy of a stratum is a set of its own.
    pub fn sets(&self) -> impl Iterator<Item = Range<usize>> {
        let sets = self.follow_ups.chunk_by(|a, b| (a.stratum, a.stop) == (b.stratum, b.stop));
        sets.scan(0, |end, set| Some(std::mem::replace(end, *end + set.len())..*end))
    }

    /// For matched sets: how many cases or controls each has, whichever are fewer.
    pub fn minorities(&self) -> impl Iterator<Item = usize> {
        self.sets().map(|rows| {
            let cases = self.y[rows.clone()].partition_point(|&y| y > 0.0);
            cases.min(rows.len() - cases)
        })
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

    /// The same data, in which the rows at some places have no weight and are never at risk.
    pub fn with_idle_rows(&self, places: &[usize]) -> Self {
        let mut sample = self.clone();
        for &place in places {
            (sample.y[place], sample.weight[place]) = (0.0, 0.0);
            if let Some(times) = sample.follow_ups.get_mut(place) {
                (times.start, times.is_competing) = (times.stop, false);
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
