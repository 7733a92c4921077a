//! A Cox model's baseline hazard, and what follows from it for new rows.

use std::iter::zip;
use std::ops::Range;

use ndarray::{Array1, Array2};

use super::Origin;
use crate::data::Data;
use crate::error::{Error, Result, require_all};
use crate::family::{Timeline, uncensored};
use crate::ties::as_among;
use crate::watch::checkpoint;

/// Steps that are less than this share of the total so far are added one by one, since a difference of two
/// totals would lose their digits.
const LEAST_SHARE_OF_TOTAL: f64 = 1e-6;

/// The hazard at η = 0. It is held in logs, since a large offset can put it out of range.
pub(crate) struct Hazard<'a> {
    timeline: &'a Timeline,
    strata: Option<&'a [usize]>,
    log_steps: &'a [f64],
    /// Of each step, as the rows whose own event it is feel it.
    log_own_steps: &'a [f64],
    /// Of the sum of a stratum's steps up to each.
    log_totals: Vec<f64>,
}

/// ln(eᵃ + eᵇ)
fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

impl<'a> Hazard<'a> {
    pub(super) fn new(origin: &'a Origin, log_steps: &'a [f64]) -> Result<Self> {
        let problem = "has no baseline hazard: only the cox and fine_gray families do";
        let timeline =
            origin.timeline.as_ref().ok_or_else(|| Error::unsuitable("the model", problem))?;
        let moments = &timeline.moments;
        let mut log_totals = log_steps[..moments.len()].to_vec();
        for t in (1..moments.len()).filter(|&t| moments[t].0 == moments[t - 1].0) {
            log_totals[t] = log_sum(log_totals[t - 1], log_steps[t]);
        }
        let log_own_steps = &log_steps[log_steps.len() - moments.len()..];
        Ok(Self {
            timeline,
            strata: origin.strata.as_deref(),
            log_steps,
            log_own_steps,
            log_totals,
        })
    }

    /// The steps of each row's stratum.
    fn ranges(&self, strata: Option<&[usize]>, rows: usize) -> Result<Vec<Range<usize>>> {
        let moments = &self.timeline.moments;
        let refuse = |problem: String| Err(Error::unsuitable("strata", problem));
        let (known, strata) = match (self.strata, strata) {
            (None, None) => return Ok(vec![0..moments.len(); rows]),
            (None, _) => {
                return refuse("must be left out, because the model was fitted without".into());
            }
            (_, None) => return refuse("is needed, because the model was fitted with it".into()),
            (Some(known), Some(strata)) => (known, strata),
        };
        if strata.len() != rows {
            return refuse(format!("has {} values, but X has {rows} rows", strata.len()));
        } else if let Some(new) =
            strata.iter().find(|stratum| known.binary_search(stratum).is_err())
        {
            return refuse(format!("holds {new}, which the fit did not see"));
        }
        let range = |&s: &usize| {
            moments.partition_point(|m| m.0 < s)..moments.partition_point(|m| m.0 <= s)
        };
        Ok(strata.iter().map(range).collect())
    }

    /// As one of these steps spells it, if it differs from that only by rounding.
    fn as_stepped(&self, steps: &Range<usize>, time: f64) -> f64 {
        as_among(&self.timeline.moments[steps.clone()], |moment| moment.1, time)
    }

    /// The end of the steps in a range that come no later than `time`.
    fn up_to(&self, steps: &Range<usize>, time: f64) -> usize {
        let time = self.as_stepped(steps, time);
        steps.start
            + self.timeline.moments[steps.clone()].partition_point(|moment| moment.1 <= time)
    }

    fn log_total(&self, steps: Range<usize>) -> f64 {
        self.log_totals[steps].last().copied().unwrap_or(f64::NEG_INFINITY)
    }

    /// The log of the sum of some steps of the stratum that begins at `start`.
    fn log_sum_of(&self, start: usize, steps: Range<usize>) -> f64 {
        let (before, through) =
            (self.log_total(start..steps.start), self.log_total(start..steps.end));
        if through - before > LEAST_SHARE_OF_TOTAL {
            return through + (-(before - through).exp_m1()).ln();
        }
        self.log_steps[steps].iter().copied().reduce(log_sum).unwrap_or(f64::NEG_INFINITY)
    }

    pub fn cumulative(
        &self,
        link: &Array1<f64>,
        times: &[f64],
        strata: Option<&[usize]>,
    ) -> Result<Array2<f64>> {
        require_all(times, (|time| !time.is_nan(), "a number"), "times", "position")?;
        let ranges = self.ranges(strata, link.len())?;
        let mut values = Vec::new();
        if values.try_reserve_exact(link.len().saturating_mul(times.len())).is_err() {
            let problem = format!(
                "has {} values, too many for {} rows to fit in memory",
                times.len(),
                link.len()
            );
            return Err(Error::unsuitable("times", problem));
        }
        for (steps, eta) in ranges.iter().zip(link) {
            checkpoint();
            values.extend(
                times.iter().map(|&time| {
                    (eta + self.log_total(steps.start..self.up_to(steps, time))).exp()
                }),
            );
        }
        Array2::from_shape_vec((link.len(), times.len()), values)
            .map_err(|error| Error::unsuitable("times", error))
    }

    pub(super) fn medians(
        &self,
        link: &Array1<f64>,
        strata: Option<&[usize]>,
    ) -> Result<Array1<f64>> {
        let median = |(steps, eta): (Range<usize>, &f64)| {
            let half = std::f64::consts::LN_2.ln() - eta;
            let place = self.log_totals[steps.clone()].partition_point(|&total| total < half);
            self.timeline.moments[steps].get(place).map_or(f64::INFINITY, |moment| moment.1)
        };
        Ok(self.ranges(strata, link.len())?.into_iter().zip(link).map(median).collect())
    }

    /// The log of the baseline hazard that each row is exposed to in its follow-up.
    pub(super) fn log_exposures(&self, data: &Data) -> Result<Array1<f64>> {
        let ranges = self.ranges(data.strata, data.y.len())?;
        let lingering = self.log_lingering_exposures(data, &ranges);
        let exposure = |(row, steps): (usize, Range<usize>)| {
            if data.is_dropped(row) {
                return Some(f64::NAN);
            }
            let times = data.follow_up(row)?;
            let (first, end) = (self.up_to(&steps, times.start), self.up_to(&steps, times.stop));
            let stop = self.as_stepped(&steps, times.stop);
            let ends_in_step =
                end > first && data.y[row] > 0.0 && self.timeline.moments[end - 1].1 == stop;
            let end = if ends_in_step { end - 1 } else { end };
            let outlasted = self.log_sum_of(steps.start, first..end);
            if times.is_competing && lingering[row] > f64::NEG_INFINITY {
                return Some(log_sum(outlasted, lingering[row]));
            }
            Some(if ends_in_step { log_sum(outlasted, self.log_own_steps[end]) } else { outlasted })
        };
        Ok(ranges.into_iter().enumerate().filter_map(exposure).collect())
    }

    /// For each row, the same for its time at risk after a competing event. The weights for that come from the
    /// censoring of these rows. It is empty if no row has such an event.
    fn log_lingering_exposures(&self, data: &Data, ranges: &[Range<usize>]) -> Vec<f64> {
        let rows = 0..data.y.len();
        if !rows.clone().any(|row| data.follow_up(row).is_some_and(|times| times.is_competing)) {
            return Vec::new();
        }
        let (sample, moments) = (data.sample(rows.clone()), &self.timeline.moments);
        let (follow_ups, chances) = (&sample.follow_ups, uncensored(&sample));
        // Beyond the last of a stratum's rows, its curve of censoring stays level.
        let log_chance = |(stratum, time): (usize, f64)| {
            let start = follow_ups.partition_point(|times| times.stratum < stratum);
            let end = follow_ups.partition_point(|times| times.stratum <= stratum);
            let earlier = follow_ups[start..end].partition_point(|times| times.stop < time);
            if start < end { chances[(start + earlier).min(end - 1)].ln() } else { 0.0 }
        };
        let mut tails =
            Vec::from_iter(zip(moments, self.log_steps).map(|(&at, step)| step + log_chance(at)));
        for t in (1..moments.len()).rev().filter(|&t| moments[t].0 == moments[t - 1].0) {
            tails[t - 1] = log_sum(tails[t - 1], tails[t]);
        }
        let of_row = |(row, steps): (usize, &Range<usize>)| {
            let times = data.follow_up(row)?;
            let next = Some(self.up_to(steps, times.stop)).filter(|&next| next < steps.end)?;
            Some(tails[next] - log_chance((times.stratum, times.stop)))
        };
        zip(rows, ranges).map(|row| of_row(row).unwrap_or(f64::NEG_INFINITY)).collect()
    }
}
