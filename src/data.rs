//! The caller's data.

use ndarray::ArrayView1;

use crate::design::Matrix;
use crate::error::{Error, FINITE, NON_NEGATIVE, Result, require_all};
use crate::family::Family;
use crate::sample::{FollowUp, Sample};
use crate::watch::{checkpoint, sort_by_key};

/// Features and outcomes, borrowed and never changed.
pub struct Data<'a> {
    pub(crate) x: Matrix<'a>,
    pub(crate) y: ArrayView1<'a, f64>,
    weight: Option<ArrayView1<'a, f64>>,
    offset: Option<ArrayView1<'a, f64>>,
    /// When each row's follow-up stops. With these, `y` says whether it stops in an event.
    stop: Option<ArrayView1<'a, f64>>,
    start: Option<ArrayView1<'a, f64>>,
    pub(crate) strata: Option<&'a [usize]>,
}

impl<'a> Data<'a> {
    /// `x` has a row for each observation. It may be anything that a [`Matrix`] can borrow.
    pub fn new(x: impl Into<Matrix<'a>>, y: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self {
            x: x.into(),
            y: y.into(),
            weight: None,
            offset: None,
            stop: None,
            start: None,
            strata: None,
        }
    }

    /// Data for [`Family::Cox`]: `event` is 1 if a row's follow-up ends in an event at its `time`,
    /// and 0 if it is censored then.
    pub fn survival(
        x: impl Into<Matrix<'a>>,
        time: impl Into<ArrayView1<'a, f64>>,
        event: impl Into<ArrayView1<'a, f64>>,
    ) -> Self {
        Self { stop: Some(time.into()), ..Self::new(x, event) }
    }

    /// For survival data: each row is at risk only after this time.
    #[must_use]
    pub fn start(self, start: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self { start: Some(start.into()), ..self }
    }

    /// For survival data: rows with the same number share a baseline hazard.
    #[must_use]
    pub fn strata(self, strata: &'a [usize]) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// How many observations each row stands for.
    #[must_use]
    pub fn sample_weight(mut self, weight: impl Into<ArrayView1<'a, f64>>) -> Self {
        self.weight = Some(weight.into());
        self
    }

    /// A known part of each row's linear predictor.
    #[must_use]
    pub fn offset(mut self, offset: impl Into<ArrayView1<'a, f64>>) -> Self {
        self.offset = Some(offset.into());
        self
    }

    pub(crate) fn weight_of(&self, row: usize) -> f64 {
        self.weight.map_or(1.0, |weight| weight[row])
    }

    pub(crate) fn offset_of(&self, row: usize) -> f64 {
        self.offset.map_or(0.0, |offset| offset[row])
    }

    pub(crate) fn follow_up(&self, row: usize) -> Option<FollowUp> {
        Some(FollowUp {
            stratum: self.strata.map_or(0, |strata| strata[row]),
            start: self.start.map_or(f64::NEG_INFINITY, |start| start[row]),
            stop: self.stop?[row],
        })
    }

    pub(crate) fn offsets(&self) -> Option<ArrayView1<'a, f64>> {
        self.offset
    }

    pub(crate) fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// Those of these rows that have a positive weight.
    pub(crate) fn sample(&self, rows: impl IntoIterator<Item = usize>) -> Sample {
        let mut rows: Vec<usize> =
            rows.into_iter().filter(|&row| self.weight_of(row) > 0.0).collect();
        let mut timed: Vec<_> =
            rows.iter().map_while(|&row| Some((self.follow_up(row)?, row, self.y[row]))).collect();
        sort_by_key(&mut timed, |&(times, _, y)| (times.stratum, times.stop, -y));
        rows.iter_mut().zip(&timed).for_each(|(row, timed)| *row = timed.1);
        checkpoint();
        let size: f64 = rows.iter().map(|&row| self.weight_of(row)).sum();
        Sample {
            y: rows.iter().map(|&row| self.y[row]).collect(),
            weight: rows.iter().map(|&row| self.weight_of(row) / size).collect(),
            offset: rows.iter().map(|&row| self.offset_of(row)).collect(),
            follow_ups: timed.into_iter().map(|timed| timed.0).collect(),
            rows,
            size,
        }
    }

    /// Checks everything but the values in X, which its first pass checks.
    pub(crate) fn validate(&self, family: Family) -> Result<()> {
        self.x.require_filled()?;
        let vectors = [
            ("y", Some(self.y), family.definition().outcome_rule()),
            ("sample_weight", self.weight, NON_NEGATIVE),
            ("offset", self.offset, FINITE),
            ("y's time", self.stop, if self.start.is_some() { FINITE } else { NON_NEGATIVE }),
            ("y's start", self.start, FINITE),
        ];
        for (argument, values, rule) in vectors {
            if let Some(values) = values {
                self.x.require_per_row(argument, values.len())?;
                require_all(values, rule, argument, "row")?;
            }
        }
        self.validate_times(family)?;
        let total = self.weight.map_or(1.0, |weight| weight.sum());
        if !total.is_normal() {
            let problem =
                format!("sums to {total:?}; the weights must have a finite sum above zero");
            return Err(Error::unsuitable("sample_weight", problem));
        }

        Ok(())
    }

    fn validate_times(&self, family: Family) -> Result<()> {
        let is_timed = family.definition().is_timed();
        if is_timed && self.stop.is_none() {
            return Err(Error::unsuitable("y", "has no times, which the cox family needs"));
        }
        let extras = [
            ("y's time", self.stop.is_some()),
            ("y's start", self.start.is_some()),
            ("strata", self.strata.is_some()),
        ];
        if let Some((argument, _)) = extras.into_iter().find(|extra| extra.1 && !is_timed) {
            return Err(Error::unsuitable(argument, "is for the cox family alone"));
        }
        if let Some(strata) = self.strata {
            self.x.require_per_row("strata", strata.len())?;
        }
        let mut rows = (0..self.y.len()).map_while(|row| Some((row, self.follow_up(row)?)));
        match rows.find(|(_, times)| times.stop <= times.start) {
            Some((row, FollowUp { start, stop, .. })) => Err(Error::unsuitable(
                "y",
                format!("stops at {stop} in row {row}, which is not after its start at {start}"),
            )),
            None => Ok(()),
        }
    }

    /// Survival times may all end in events, and may all be tied.
    pub(crate) fn require_varied(&self) -> Result<()> {
        let counted = || (0..self.y.len()).filter(|&row| self.weight_of(row) > 0.0);
        let first = counted().next().map_or((0.0, 0.0), |row| (self.y[row], self.offset_of(row)));
        if self.stop.is_none() && counted().all(|row| (self.y[row], self.offset_of(row)) == first) {
            let rows = if self.weight.is_some() { "row of positive weight" } else { "row" };
            let problem =
                format!("is constant: {} in every {rows}; it needs at least two values", first.0);
            return Err(Error::unsuitable("y", problem));
        }
        Ok(())
    }
}
