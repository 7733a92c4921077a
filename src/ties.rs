//! Survival times that differ only by rounding, as exit less entry does, are the same time.
//!
//! A jitter that was added to part ties must be kept, though some of its gaps are as small. It shows in
//! the gaps that are a little larger, which rounding does not leave.

use std::ops::RangeInclusive;

use crate::watch::sort_by_key;

/// The most by which subtracting two dates or ages is off, in years or in days.
const ROUNDING: f64 = 2e-11;
/// In a unit that makes times tiny, they may differ by no more than this share of themselves.
const RELATIVE_ROUNDING: f64 = 1e-9;
/// A large time is off by at least a few of its last bits.
const LAST_BITS: f64 = 4.0 * f64::EPSILON;
/// The spellings of one time are this many times further from any other. A jitter of 10⁻⁹ still is.
const CLEARANCE: f64 = 25.0;

/// How far apart two spellings of this time can be.
fn reach(time: f64) -> f64 {
    ROUNDING.min(RELATIVE_ROUNDING * time.abs()).max(LAST_BITS * time.abs())
}

fn are_near(earlier: f64, later: f64) -> bool {
    later - earlier <= CLEARANCE * reach(later)
}

/// The runs of times that are each one time, in order.
#[derive(Clone, Default)]
pub(crate) struct RoundedTimes(Vec<RangeInclusive<f64>>);

impl RoundedTimes {
    /// From each row's start, which may be −∞, and its stop.
    pub fn new(follow_ups: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let every_time = follow_ups.clone().flat_map(|(start, stop)| [start, stop]);
        let mut times = Vec::from_iter(every_time.filter(|time| time.is_finite()));
        sort_by_key(&mut times, |&time| time);
        times.dedup();
        let runs = times.chunk_by(|&a, &b| are_near(a, b)).filter(|run| run.len() > 1);
        let (tight, loose): (Vec<_>, Vec<_>) = runs
            .map(|run| run[0]..=run[run.len() - 1])
            .partition(|run| run.end() - run.start() <= reach(*run.end()));
        if tight.len() <= loose.len() {
            return Self::default();
        }
        // No row may lose all of its follow-up.
        let (mut is_kept, all) = (vec![true; tight.len()], Self(tight));
        for (start, stop) in follow_ups {
            if let Some(run) = all.run_of(stop).filter(|&run| all.0[run].contains(&start)) {
                is_kept[run] = false;
            }
        }
        Self(all.0.into_iter().zip(is_kept).filter_map(|(run, kept)| kept.then_some(run)).collect())
    }

    /// The least of its spellings.
    pub fn tied(&self, time: f64) -> f64 {
        self.run_of(time).map_or(time, |run| *self.0[run].start())
    }

    fn run_of(&self, time: f64) -> Option<usize> {
        let run = self.0.partition_point(|run| *run.end() < time);
        self.0.get(run)?.contains(&time).then_some(run)
    }
}

/// The time of the one of some sorted `moments` of which `time` is another spelling, or else itself.
pub(crate) fn as_among<T>(moments: &[T], time_of: impl Fn(&T) -> f64, time: f64) -> f64 {
    let place = moments.partition_point(|moment| time_of(moment) < time);
    let around = moments[place.saturating_sub(2)..moments.len().min(place + 2)].iter().map(time_of);
    let mut near = around.filter(|&other| are_near(other.min(time), other.max(time)));
    match (near.next(), near.next()) {
        (Some(other), None) if (other - time).abs() <= reach(other) => other,
        _ => time,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distinct_after_tying(stops: &[f64]) -> usize {
        let rounded = RoundedTimes::new(stops.iter().map(|&stop| (f64::NEG_INFINITY, stop)));
        let mut tied = Vec::from_iter(stops.iter().map(|&stop| rounded.tied(stop)));
        tied.sort_by(f64::total_cmp);
        tied.dedup();
        tied.len()
    }

    #[test]
    fn differences_of_ages_years_and_days_are_tied() {
        for origin in [40.0, 1990.0, 19_000.0] {
            let follow_up = |k: usize| {
                let entry = origin + (k % 37) as f64 / 10.0;
                let exit = origin + (k % 37 + 1 + k % 20) as f64 / 10.0;
                exit - entry
            };
            let stops = Vec::from_iter((0..740).map(follow_up));
            assert!(stops.iter().any(|&stop| stop != stops[0] && (stop - stops[0]).abs() < 1e-9));
            assert_eq!(distinct_after_tying(&stops), 20);
        }
    }

    #[test]
    fn a_jitter_and_a_small_unit_keep_times_apart() {
        for count in [40, 4000] {
            let share = |k: usize| (k as f64 * 0.618_033_988_749_895).fract();
            let random = Vec::from_iter((0..count).map(|k| (1 + k % 10) as f64 + 1e-9 * share(k)));
            let steps = Vec::from_iter((0..count).map(|k| 5000.0 + 1e-9 * k as f64));
            let tiny = Vec::from_iter((1..=count).map(|k| 1e-15 * k as f64));
            for stops in [random, steps, tiny] {
                assert_eq!(distinct_after_tying(&stops), count);
            }
        }
    }

    #[test]
    fn no_follow_up_is_lost() {
        let rounded = RoundedTimes::new([(0.3, 0.1 + 0.2), (0.0, 0.3)].into_iter());
        assert!(rounded.tied(0.3) < rounded.tied(0.1 + 0.2));
    }
}
