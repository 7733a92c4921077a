//! Who is at risk at each event time, and the sums over them that make the partial likelihood.
//!
//! At one time, let R be the risk of those who outlast it and D the risk of those whose event it
//! is. Each of its d events has a denominator R + c·D. For Breslow c is 1; for Efron it is
//! 1, 1 − 1/d, …, 1/d, as though the events came in a random order.

use std::iter::zip;
use std::ops::Range;
use std::sync::OnceLock;

use super::lingering::Lingering;
use super::nested::Nested;
use super::spans::Spans;
use super::{Ties, Timeline};
use crate::kernels::{add_scaled, vectorised};
use crate::sample::{FollowUp, Sample};

pub(super) struct RiskSets {
    /// The times that each row outlasts, and the sums over them.
    pub outlasted: Vec<Range<u32>>,
    spans: OnceLock<Spans>,
    /// A quicker way to those that a fit needs, unless some row enters late.
    nested: Option<Nested>,
    /// The rows that are at risk after a competing event too. Those count among the ones that outlast a time.
    pub lingering: Option<Lingering>,
    /// For each event, in order of time: its row and its time, its c, and the mean weight of the
    /// events at its time.
    pub rows: Vec<u32>,
    pub times: Vec<u32>,
    pub shares: Vec<f64>,
    pub masses: Vec<f64>,
    pub timeline: Timeline,
}

/// A value for each time: of the rows that outlast it, and of the rows whose event it is.
pub(super) struct ByTime {
    pub others: Vec<f64>,
    pub failing: Vec<f64>,
}

impl RiskSets {
    pub fn new(sample: &Sample, ties: Ties) -> Self {
        let Sample { follow_ups, y, weight, .. } = sample;
        let (mut times, mut shares, mut masses) = (Vec::new(), Vec::new(), Vec::new());
        let rows: Vec<u32> = (0..y.len()).filter(|&i| y[i] > 0.0).map(|i| i as u32).collect();
        let moment = |&row: &u32| (follow_ups[row as usize].stratum, follow_ups[row as usize].stop);
        let mut moments = Vec::new();
        for tied in rows.chunk_by(|a, b| moment(a) == moment(b)) {
            let count = tied.len() as f64;
            let mass = tied.iter().map(|&row| weight[row as usize]).sum::<f64>() / count;
            // The copies of a row are one event, and leave together.
            for gone in (0..tied.len()).map(|place| place - place % sample.copies) {
                times.push(moments.len() as u32);
                shares.push(if ties == Ties::Efron { 1.0 - gone as f64 / count } else { 1.0 });
                masses.push(mass);
            }
            moments.push(moment(&tied[0]));
        }

        let (mut outlasted, mut has_late_entry) = (Vec::with_capacity(y.len()), false);
        let (strata, mut end) = (sample.strata(), 0);
        for stratum in &strata {
            let first = end;
            for (row, &FollowUp { stratum, start, stop, .. }) in
                zip(stratum.clone(), &follow_ups[stratum.clone()])
            {
                while moments.get(end).is_some_and(|&moment| moment <= (stratum, stop)) {
                    end += 1;
                }
                let is_late = first < end && moments[first].1 <= start;
                let missed = if is_late {
                    moments[first..end].partition_point(|moment| moment.1 <= start)
                } else {
                    0
                };
                has_late_entry |= is_late && weight[row] > 0.0;
                outlasted.push((first + missed) as u32..(end - usize::from(y[row] > 0.0)) as u32);
            }
        }
        let timeline = Timeline {
            has_own_steps: shares.iter().any(|&share| share < 1.0),
            end: follow_ups.iter().map(|times| times.stop).fold(f64::NEG_INFINITY, f64::max),
            moments,
        };
        crate::watch::checkpoint();
        let nested = (!has_late_entry).then(|| Nested::new(strata, &rows, &times));
        let (spans, lingering) = (OnceLock::new(), None);
        let sets =
            Self { outlasted, spans, nested, lingering, rows, times, shares, masses, timeline };
        Self { lingering: Lingering::new(sample, &sets), ..sets }
    }

    fn spans(&self) -> &Spans {
        self.spans.get_or_init(|| {
            let moments = &self.timeline.moments;
            let span = |times: &Range<u32>| {
                let first = times.start as usize;
                let begins_stratum =
                    |moment: &(usize, f64)| first == 0 || moments[first - 1].0 != moment.0;
                (first..times.end as usize, moments.get(first).is_some_and(begins_stratum))
            };
            Spans::new(&Vec::from_iter(self.outlasted.iter().map(span)), moments.len())
        })
    }

    /// R + c·D for each event, given a value for each row.
    pub fn at_events(&self, values: &[f64]) -> Vec<f64> {
        let Some(nested) = &self.nested else {
            return self.denominators(&self.sum_by_time(values));
        };
        let mut sums = nested.at_events(values, &self.rows, &self.shares);
        if let Some(more) = self.lingering.as_ref().map(|rows| rows.sum_by_time(values)) {
            zip(&mut sums, &self.times).for_each(|(sum, &time)| *sum += more[time as usize]);
        }
        sums
    }

    /// The transpose of that: writes each row's sum of the events' `steps`, as far as it is exposed to them.
    pub fn exposures(&self, steps: &[f64], out: &mut [f64]) {
        let Some(nested) = &self.nested else {
            return self.sum_by_row(&self.steps_by_time(steps), out);
        };
        nested.exposures(steps, &self.rows, &self.shares, out);
        if let Some(lingering) = &self.lingering {
            lingering.add_by_row(self.total(steps.iter().copied()), out);
        }
    }

    /// R and D, given a value for each row.
    pub fn sum_by_time(&self, values: &[f64]) -> ByTime {
        let failing = self.total(self.rows.iter().map(|&row| values[row as usize]));
        let mut others = self.spans().sum_by_time(values);
        if let Some(lingering) = &self.lingering {
            add_scaled(&mut others, 1.0, &lingering.sum_by_time(values));
        }
        ByTime { others, failing }
    }

    /// Writes, for each row, the sum of the steps that it is exposed to.
    pub fn sum_by_row(&self, steps: &ByTime, sums: &mut [f64]) {
        self.spans().sum_by_row(&steps.others, sums);
        if let Some(lingering) = &self.lingering {
            lingering.add_by_row(steps.others.clone(), sums);
        }
        for (&row, &time) in self.rows.iter().zip(&self.times) {
            sums[row as usize] += steps.failing[time as usize];
        }
    }

    /// For each time, the sum of one value for each of its events.
    pub fn total(&self, values: impl ExactSizeIterator<Item = f64>) -> Vec<f64> {
        if self.times.len() == self.timeline.moments.len() {
            return values.collect();
        }
        let mut totals = vec![0.0; self.timeline.moments.len()];
        self.times.iter().zip(values).for_each(|(&time, value)| totals[time as usize] += value);
        totals
    }

    /// The number of events at each time.
    pub fn counts(&self) -> Vec<f64> {
        self.total(self.times.iter().map(|_| 1.0))
    }

    /// R + c·D for each event.
    pub fn denominators(&self, ByTime { others, failing }: &ByTime) -> Vec<f64> {
        let events = self.times.iter().zip(&self.shares);
        events
            .map(|(&time, share)| others[time as usize] + share * failing[time as usize])
            .collect()
    }

    /// Each event's step of the baseline hazard.
    pub fn steps(&self, denominators: &[f64]) -> Vec<f64> {
        let mut steps = self.masses.clone();
        vectorised!(|_| for (step, denominator) in steps.iter_mut().zip(denominators) {
            *step /= denominator;
        });
        steps
    }

    /// Those of each time, as those who outlast it and those who do not feel them.
    pub fn steps_by_time(&self, steps: &[f64]) -> ByTime {
        let failing = self.total(zip(steps, &self.shares).map(|(step, share)| step * share));
        ByTime { others: self.total(steps.iter().copied()), failing }
    }
}
