//! Sums over risk sets where nobody enters late. Each set then has all later ones of its stratum within
//! it, so one running total over the rows gives them all.

use std::iter::zip;
use std::ops::Range;

use crate::kernels::{dot, sum};

pub(super) struct Nested {
    /// For each stratum with any event: its rows from the first event on, and the numbers of its events.
    strata: Vec<(Range<usize>, Range<usize>)>,
    /// For each of those rows, the number of the last event up to it.
    latest: Vec<u32>,
    /// The numbers of the events at each time that has several, with the number of their stratum.
    ties: Vec<(Range<usize>, usize)>,
}

impl Nested {
    /// `strata` has each one's rows, which go by time. Each event has its row in `rows`, and its time in
    /// `times`.
    pub fn new(strata: Vec<Range<usize>>, rows: &[u32], times: &[u32]) -> Self {
        let n = strata.last().map_or(0, |last| last.end);
        let mut nested = Self { strata: Vec::new(), latest: vec![0; n], ties: Vec::new() };
        rows.iter()
            .enumerate()
            .for_each(|(event, &row)| nested.latest[row as usize] = event as u32);
        (1..n).for_each(|row| nested.latest[row] = nested.latest[row].max(nested.latest[row - 1]));
        let before = |row: usize| rows.partition_point(|&other| (other as usize) < row);
        for stratum in strata {
            let events = before(stratum.start)..before(stratum.end);
            let mut first = events.start;
            for count in times[events.clone()].chunk_by(|a, b| a == b).map(<[_]>::len) {
                if count > 1 {
                    nested.ties.push((first..first + count, nested.strata.len()));
                }
                first += count;
            }
            if !events.is_empty() {
                nested.strata.push((rows[events.start] as usize..stratum.end, events));
            }
        }
        nested
    }

    /// As [`RiskSets::at_events`](super::RiskSets::at_events), given each event's row and its c.
    pub fn at_events(&self, values: &[f64], rows: &[u32], shares: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; rows.len()];
        for (stratum, _) in &self.strata {
            let (first_values, values) = values[stratum.clone()].as_rchunks::<RUN>();
            let (first_events, events) = self.latest[stratum.clone()].as_rchunks::<RUN>();
            let mut total = 0.0;
            // The last row to write to an event's place is its own.
            for (&[d, c, b, a], events) in zip(values, events).rev() {
                let totals = running_totals(&mut total, [a, b, c, d]);
                (0..RUN).for_each(|k| sums[events[RUN - 1 - k] as usize] = totals[k]);
            }
            for (value, &event) in zip(first_values, first_events).rev() {
                total += value;
                sums[event as usize] = total;
            }
        }
        // The first event of a time has all of its risk set, and so keeps its sum.
        for (tied, stratum) in &self.ties {
            let (stratum_rows, events) = &self.strata[*stratum];
            let (first, after) = (rows[tied.start] as usize, rows[tied.end - 1] as usize + 1);
            let (next_row, of_later_sets) = match tied.end < events.end {
                true => (rows[tied.end] as usize, sums[tied.end]),
                false => (stratum_rows.end, 0.0),
            };
            // Any row between the tied events has no weight.
            let (others, failing) =
                (of_later_sets + total(&values[after..next_row]), total(&values[first..after]));
            (tied.start + 1..tied.end)
                .for_each(|event| sums[event] = others + shares[event] * failing);
        }
        sums
    }

    /// As [`RiskSets::exposures`](super::RiskSets::exposures).
    pub fn exposures(&self, steps: &[f64], rows: &[u32], shares: &[f64], out: &mut [f64]) {
        let (mut totals, mut end) = (Vec::with_capacity(steps.len()), 0);
        for (stratum, events) in &self.strata {
            let mut total = 0.0;
            let (runs, others) = steps[events.clone()].as_chunks::<RUN>();
            totals.extend(runs.iter().flat_map(|&steps| running_totals(&mut total, steps)));
            totals.extend(others.iter().map(|step| {
                total += step;
                total
            }));
            out[end..stratum.start].fill(0.0);
            for (out, &event) in zip(&mut out[stratum.clone()], &self.latest[stratum.clone()]) {
                *out = totals[event as usize];
            }
            end = stratum.end;
        }
        out[end..].fill(0.0);
        for (tied, stratum) in &self.ties {
            let is_first = tied.start == self.strata[*stratum].1.start;
            let earlier = if is_first { 0.0 } else { totals[tied.start - 1] };
            let (steps, shares) = (&steps[tied.clone()], &shares[tied.clone()]);
            let at_this_time = if tied.len() < MANY {
                zip(steps, shares).map(|(a, b)| a * b).sum()
            } else {
                dot(steps, shares)
            };
            out[rows[tied.start] as usize..=rows[tied.end - 1] as usize]
                .fill(earlier + at_this_time);
        }
    }
}

/// A running total takes so many values at a time, and waits for only one addition in each run.
const RUN: usize = 4;

/// Adds some values to a total, and gives what it is after each.
#[inline(always)]
fn running_totals(total: &mut f64, [a, b, c, d]: [f64; RUN]) -> [f64; RUN] {
    let totals = [*total + a, *total + (a + b), *total + (a + b + c), *total + (a + b + c + d)];
    *total = totals[RUN - 1];
    totals
}

/// Fewer values are summed sooner than a vector kernel is chosen.
const MANY: usize = 16;

fn total(values: &[f64]) -> f64 {
    if values.len() < MANY { values.iter().sum() } else { sum(values) }
}
