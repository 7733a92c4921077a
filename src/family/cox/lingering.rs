//! Rows that stay at risk after a competing event, as in Fine and Gray's model.
//!
//! At a later time t such a row has the weight G(t−)/G(its own time−), where G is the chance of not yet being
//! censored. That is a factor for the time and one for the row, so running totals give all sums (Kawaguchi et
//! al. 2021).

use std::iter::zip;
use std::ops::Range;

use super::risk_sets::RiskSets;
use crate::sample::Sample;

/// For each row of survival data, G just before its time: Kaplan and Meier's curve of censoring in its stratum.
/// At one time, events come first.
pub(crate) fn uncensored(sample: &Sample) -> Vec<f64> {
    let Sample { follow_ups, y, weight, .. } = sample;
    let mut chances = vec![1.0; y.len()];
    for stratum in sample.strata() {
        // Going back in time, each time's first row gets the share that is not censored then.
        let (mut later, mut end) = (0.0, stratum.end);
        for tied in follow_ups[stratum.clone()].chunk_by(|a, b| a.stop == b.stop).rev() {
            let rows = end - tied.len()..end;
            let is_censored = |&i: &usize| y[i] == 0.0 && !follow_ups[i].is_competing;
            let censored: f64 = rows.clone().filter(is_censored).map(|i| weight[i]).sum();
            if censored > 0.0 {
                chances[rows.start] = later / (later + censored);
            }
            later += weight[rows.clone()].iter().sum::<f64>();
            end = rows.start;
        }
        let mut chance = 1.0;
        for tied in follow_ups[stratum].chunk_by(|a, b| a.stop == b.stop) {
            let share = chances[end];
            chances[end..end + tied.len()].fill(chance);
            (chance, end) = (chance * share, end + tied.len());
        }
    }
    chances
}

/// A row with a competing event, and the event times that come after it.
pub(super) struct LingeringRow {
    pub row: u32,
    pub times: Range<u32>,
    /// 1/G at its own time.
    gain: f64,
}

pub(super) struct Lingering {
    pub rows: Vec<LingeringRow>,
    /// G at each event time.
    uncensored: Vec<f64>,
    /// The event times of each stratum.
    strata: Vec<Range<usize>>,
}

impl Lingering {
    /// `None` if no row lingers. The `sets` have all the others.
    pub fn new(sample: &Sample, sets: &RiskSets) -> Option<Self> {
        let (follow_ups, moments) = (&sample.follow_ups, &sets.timeline.moments);
        follow_ups.iter().find(|times| times.is_competing)?;
        let of_rows = uncensored(sample);
        let mut uncensored = vec![1.0; moments.len()];
        for (&row, &time) in zip(&sets.rows, &sets.times) {
            uncensored[time as usize] = of_rows[row as usize];
        }
        let (mut rows, mut strata) = (Vec::new(), Vec::<Range<usize>>::new());
        for members in sample.strata() {
            let end = moments.partition_point(|m| m.0 <= follow_ups[members.start].stratum);
            strata.push(strata.last().map_or(0, |earlier| earlier.end)..end);
            for row in members.filter(|&row| follow_ups[row].is_competing) {
                let times = sets.outlasted[row].end..end as u32;
                if !times.is_empty() {
                    rows.push(LingeringRow { row: row as u32, times, gain: 1.0 / of_rows[row] });
                }
            }
        }
        (!rows.is_empty()).then_some(Self { rows, uncensored, strata })
    }

    /// For each event time, the weighted sum of these rows' values.
    pub fn sum_by_time(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.uncensored.len()];
        for LingeringRow { row, times, gain } in &self.rows {
            sums[times.start as usize] += gain * values[*row as usize];
        }
        for times in &self.strata {
            let mut total = 0.0;
            for (sum, chance) in zip(&mut sums[times.clone()], &self.uncensored[times.clone()]) {
                total += *sum;
                *sum = total * chance;
            }
        }
        sums
    }

    /// The transpose of that: adds to each row's sum the `steps` of the times at which it lingers.
    pub fn add_by_row(&self, mut steps: Vec<f64>, sums: &mut [f64]) {
        for times in &self.strata {
            let mut total = 0.0;
            let pairs = zip(&mut steps[times.clone()], &self.uncensored[times.clone()]);
            for (step, chance) in pairs.rev() {
                total += *step * chance;
                *step = total;
            }
        }
        for LingeringRow { row, times, gain } in &self.rows {
            sums[*row as usize] += gain * steps[times.start as usize];
        }
    }
}
