//! Whether each row has had its event by some time, with weights for censoring (Graf et al. 1999).
//!
//! A row that is censored before that time cannot tell. It hands its weight to those that are followed for
//! longer, as in Kaplan and Meier's estimate.

use crate::data::Data;
use crate::error::{Error, Result, require_all};
use crate::memory::require_room;
use crate::watch::sort_by_key;

/// The most times that one call may ask for,
const MOST_TIMES: usize = 1000;
/// and about how many numbers each takes for every row, while it is scored.
const NUMBERS_PER_TIME: usize = 12;

/// What is known of the rows at one time. Each list has a value for every row of the data.
pub(super) struct Horizon {
    pub time: f64,
    /// 1 or 0.
    pub has_event: Vec<f64>,
    /// One over the chance of being followed for long enough to tell; zero for a row that was not.
    pub gains: Vec<f64>,
}

/// The times at which some rows are judged.
pub(super) struct Horizons {
    pub each: Vec<Horizon>,
    /// Whether the caller gave them. If not, the one time serves only for a calibration curve.
    pub are_given: bool,
}

impl Horizons {
    /// For the `given` times; or without any, for the median time of these rows' events, where that will do.
    /// An `obstacle` says why there can be no probability of survival.
    pub fn new(
        data: &Data,
        rows: &[usize],
        given: Option<&[f64]>,
        obstacle: Option<&str>,
    ) -> Result<Self> {
        let stop =
            |row: usize| Some((data.follow_up(row).filter(|_| !data.is_matched())?.stop, row));
        let mut ends = Vec::from_iter(rows.iter().copied().map_while(stop));
        // An event comes before a censoring at the same time.
        sort_by_key(&mut ends, |&(time, row)| (time, is_censored(data, row)));
        let obstacle = match ends.last() {
            None => Some("the family has no times to events"),
            Some(_) if data.has_starts() => {
                Some("a row with a start is only a part of a follow-up")
            }
            Some(_) => obstacle,
        };
        let last = ends.last().map_or(0.0, |end| end.0);
        let times = match (given, obstacle) {
            (Some(_), Some(obstacle)) => {
                return Err(Error::unsuitable("times", format!("must be left out: {obstacle}")));
            }
            (Some(times), None) => checked(times, last)?,
            (None, Some(_)) => Vec::new(),
            (None, None) => {
                let events = Vec::from_iter(ends.iter().filter(|end| data.y[end.1] > 0.0));
                let median = events.get(events.len() / 2).map(|end| end.0);
                Vec::from_iter(median.filter(|&time| time < last))
            }
        };
        let size = NUMBERS_PER_TIME * times.len() * data.y.len();
        require_room(size, "scoring the rows at these times", "use fewer times")?;
        let each = times.into_iter().map(|time| Horizon::new(data, &ends, time)).collect();
        Ok(Self { each, are_given: given.is_some() })
    }

    pub fn times(&self) -> Vec<f64> {
        self.each.iter().map(|horizon| horizon.time).collect()
    }
}

/// One with a competing event is not: it is known never to have the event.
fn is_censored(data: &Data, row: usize) -> bool {
    data.y[row] == 0.0 && data.follow_up(row).is_none_or(|times| !times.is_competing)
}

fn checked(times: &[f64], last: f64) -> Result<Vec<f64>> {
    require_all(times, (|time| time >= 0.0, "at least 0"), "times", "position")?;
    let problem = match times.iter().find(|&&time| time >= last) {
        Some(time) => format!("holds {time}, but no row is followed beyond {last}"),
        None if (1..=MOST_TIMES).contains(&times.len()) => return Ok(times.to_vec()),
        None => format!("must have from 1 to {MOST_TIMES} values, not {}", times.len()),
    };
    Err(Error::unsuitable("times", problem))
}

impl Horizon {
    /// `ends` has each row's time and its number, in order.
    fn new(data: &Data, ends: &[(f64, usize)], time: f64) -> Self {
        let (mut has_event, mut gains) = (vec![0.0; data.y.len()], vec![0.0; data.y.len()]);
        let mut later = vec![0.0; ends.len() + 1];
        for (k, &(_, row)) in ends.iter().enumerate().rev() {
            later[k] = later[k + 1] + data.weight_of(row);
        }
        let mut gain = 1.0;
        for (k, &(stop, row)) in ends.iter().enumerate() {
            if stop > time || !is_censored(data, row) {
                (has_event[row], gains[row]) = (if stop > time { 0.0 } else { data.y[row] }, gain);
            } else {
                gain *= later[k] / later[k + 1];
            }
        }
        Self { time, has_event, gains }
    }
}
