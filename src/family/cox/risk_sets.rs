//! Who is at risk at each event time, and the sums over them that make the partial likelihood.
//!
//! At one time, let R be the risk of those who outlast it and D the risk of those whose event it
//! is. Each of its d events has a denominator R + c·D. For Breslow c is 1; for Efron it is
//! 1, 1 − 1/d, …, 1/d, as though the events came in a random order.

use std::ops::Range;

use super::spans::Spans;
use super::{Ties, Timeline};
use crate::kernels::vectorised;
use crate::sample::{FollowUp, Sample};

pub(super) struct RiskSets {
    /// The times that each row outlasts, and the sums over them.
    pub outlasted: Vec<Range<u32>>,
    spans: Spans,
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
            for gone in 0..tied.len() {
                times.push(moments.len() as u32);
                shares.push(if ties == Ties::Efron { 1.0 - gone as f64 / count } else { 1.0 });
                masses.push(mass);
            }
            moments.push(moment(&tied[0]));
        }

        let up_to = |moment: (usize, f64)| moments.partition_point(|other| *other <= moment);
        let span = |(times, &y): (&FollowUp, &f64)| -> (Range<usize>, bool) {
            let first = up_to((times.stratum, times.start));
            let is_first = first == 0 || moments[first - 1].0 != times.stratum;
            (first..up_to((times.stratum, times.stop)) - usize::from(y > 0.0), is_first)
        };
        let spans: Vec<_> = follow_ups.iter().zip(y).map(span).collect();
        let timeline = Timeline {
            has_own_steps: shares.iter().any(|&share| share < 1.0),
            end: follow_ups.iter().map(|times| times.stop).fold(f64::NEG_INFINITY, f64::max),
            moments,
        };
        crate::watch::checkpoint();
        let outlasted = spans.iter().map(|(span, _)| span.start as u32..span.end as u32).collect();
        let spans = Spans::new(&spans, timeline.moments.len());
        Self { outlasted, spans, rows, times, shares, masses, timeline }
    }

    /// R and D, given a value for each row.
    pub fn sum_by_time(&self, values: &[f64]) -> ByTime {
        let failing = self.total(self.rows.iter().map(|&row| values[row as usize]));
        ByTime { others: self.spans.sum_by_time(values), failing }
    }

    /// Writes, for each row, the sum of the steps that it is exposed to.
    pub fn sum_by_row(&self, steps: &ByTime, sums: &mut [f64]) {
        self.spans.sum_by_row(&steps.others, sums);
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

    /// The steps of the baseline hazard, as those who outlast each time and those who do not feel them.
    pub fn steps(&self, denominators: &[f64]) -> ByTime {
        let mut steps = self.masses.clone();
        vectorised!(|_| for (step, denominator) in steps.iter_mut().zip(denominators) {
            *step /= denominator;
        });
        let failing = self.total(steps.iter().zip(&self.shares).map(|(step, share)| step * share));
        ByTime { others: self.total(steps.into_iter()), failing }
    }
}
