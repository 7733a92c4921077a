//! The rows that the partial likelihood compares, directly or through others.
//!
//! Adding a constant to η in one clique changes nothing, so an outlier in one need not disturb another.
//! Strata part cliques, and so does a time that nobody's follow-up crosses. A row that is at risk at no
//! event is in none.

use std::iter::zip;

use super::risk_sets::RiskSets;

pub(super) struct Cliques {
    of_times: Vec<usize>,
    of_rows: Vec<Option<usize>>,
    count: usize,
}

impl Cliques {
    pub fn new(sets: &RiskSets) -> Self {
        // The times at which each row is at risk.
        let mut at_risk = sets.outlasted.clone();
        zip(&sets.rows, &sets.times).for_each(|(&row, &time)| at_risk[row as usize].end = time + 1);
        for lingering in sets.lingering.iter().flat_map(|lingering| &lingering.rows) {
            at_risk[lingering.row as usize].end = lingering.times.end;
        }
        // For each time, the end of the longest follow-up that starts there.
        let mut ends = vec![0; sets.timeline.moments.len()];
        for times in at_risk.iter().filter(|times| !times.is_empty()) {
            ends[times.start as usize] = times.end.max(ends[times.start as usize]);
        }
        let (mut of_times, mut count, mut reach) = (Vec::new(), 0, 0);
        for (time, end) in zip(0.., ends) {
            count += usize::from(time >= reach);
            reach = reach.max(end);
            of_times.push(count - 1);
        }
        let of_row = |times: std::ops::Range<u32>| times.min().map(|time| of_times[time as usize]);
        Self { of_rows: at_risk.into_iter().map(of_row).collect(), of_times, count }
    }

    /// The least and the largest of the rows' values in each.
    fn extremes(&self, values: &[f64]) -> Vec<(f64, f64)> {
        let mut extremes = vec![(f64::INFINITY, f64::NEG_INFINITY); self.count];
        for (clique, &value) in zip(&self.of_rows, values) {
            if let Some((low, high)) = clique.map(|clique| &mut extremes[clique]) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
        extremes
    }

    pub fn widest_range(&self, values: &[f64]) -> f64 {
        self.extremes(values).into_iter().map(|(low, high)| high - low).fold(0.0, f64::max)
    }

    /// Takes its clique's largest off each row's value, and gives what was taken at each time. A row
    /// that is in none gets zero.
    pub fn align(&self, values: &mut [f64]) -> Vec<f64> {
        let tops = Vec::from_iter(self.extremes(values).into_iter().map(|(_, high)| high));
        for (clique, value) in zip(&self.of_rows, values) {
            *value = clique.map_or(0.0, |clique| *value - tops[clique]);
        }
        self.of_times.iter().map(|&clique| tops[clique]).collect()
    }
}
