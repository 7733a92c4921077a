//! The caller's data.

use std::sync::OnceLock;

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::design::{Fills, Matrix};
use crate::error::{Error, FINITE, NON_NEGATIVE, Result, Rule, require_all};
use crate::family::{Family, Outcome, Outputs};
use crate::memory::require_room_for_tables;
use crate::sample::{FollowUp, Sample};
use crate::ties::RoundedTimes;
use crate::watch::{checkpoint, sort_by_key};

/// Features and outcomes, borrowed and never changed.
pub struct Data<'a> {
    pub(crate) x: Matrix<'a>,
    /// The first of the `outcomes`, which is mostly the only one.
    pub(crate) y: ArrayView1<'a, f64>,
    outcomes: ArrayView2<'a, f64>,
    weight: Option<ArrayView1<'a, f64>>,
    pub(crate) offset: Option<ArrayView2<'a, f64>>,
    /// When each row's follow-up stops. With these, `y` says whether it stops in an event.
    stop: Option<ArrayView1<'a, f64>>,
    start: Option<ArrayView1<'a, f64>>,
    pub(crate) strata: Option<&'a [usize]>,
    /// Found on first use, from all rows, so that every fold has the same ties.
    rounded_times: OnceLock<RoundedTimes>,
}

impl<'a> Data<'a> {
    /// `x` has a row for each observation. It may be anything that a [`Matrix`] can borrow.
    /// For [`Family::Multinomial`], `y` has each row's class, numbered from 0.
    pub fn new(x: impl Into<Matrix<'a>>, y: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self::several(x, y.into().insert_axis(Axis(1)))
    }

    /// Data for [`Family::Gaussian`] with a column of `y` for each outcome. A feature is selected for
    /// all of them or for none.
    pub fn several(x: impl Into<Matrix<'a>>, y: impl Into<ArrayView2<'a, f64>>) -> Self {
        let outcomes = y.into();
        Self {
            x: x.into(),
            y: outcomes.into_axis_iter(Axis(1)).next().unwrap_or(ArrayView1::from(&[])),
            outcomes,
            weight: None,
            offset: None,
            stop: None,
            start: None,
            strata: None,
            rounded_times: OnceLock::new(),
        }
    }

    /// Data for [`Family::Cox`]: `event` is 1 if a row's follow-up ends in an event at its `time`,
    /// and 0 if it is censored then. Times that differ only by rounding are tied.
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
        Self { start: Some(start.into()), rounded_times: OnceLock::new(), ..self }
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
    pub fn offset(self, offset: impl Into<ArrayView1<'a, f64>>) -> Self {
        self.offsets(offset.into().insert_axis(Axis(1)))
    }

    /// The same, with a column for each class or outcome.
    #[must_use]
    pub fn offsets(self, offsets: impl Into<ArrayView2<'a, f64>>) -> Self {
        Self { offset: Some(offsets.into()), ..self }
    }

    /// The same data with other weights.
    pub(crate) fn reweighted<'b>(&'b self, weight: ArrayView1<'b, f64>) -> Data<'b> {
        Data {
            x: self.x.filled(&Fills::default()),
            y: self.y.view(),
            outcomes: self.outcomes.view(),
            weight: Some(weight),
            offset: self.offset.as_ref().map(|offset| offset.view()),
            stop: self.stop.as_ref().map(|stop| stop.view()),
            start: self.start.as_ref().map(|start| start.view()),
            strata: self.strata,
            rounded_times: self.rounded_times.clone(),
        }
    }

    /// The data must be valid.
    pub(crate) fn outputs(&self, family: Family) -> Outputs {
        if family.facts().outcome == Outcome::Classes {
            Outputs::classes(1 + self.y.fold(0.0, |most, &y| y.max(most)) as usize)
        } else {
            Outputs::outcomes(self.outcomes.ncols())
        }
    }

    /// A row's outcome for one of `count` outputs: for classes, its indicator.
    #[inline]
    pub(crate) fn outcome(&self, row: usize, output: usize, count: usize) -> f64 {
        let has_classes = count > self.outcomes.ncols();
        if has_classes {
            f64::from(self.y[row] == output as f64)
        } else {
            self.outcomes[[row, output]]
        }
    }

    /// The same for them all.
    pub(crate) fn write_outcomes(&self, row: usize, out: &mut [f64]) {
        (0..out.len()).for_each(|output| out[output] = self.outcome(row, output, out.len()));
    }

    pub(crate) fn weight_of(&self, row: usize) -> f64 {
        self.weight.map_or(1.0, |weight| weight[row])
    }

    pub(crate) fn follow_up(&self, row: usize) -> Option<FollowUp> {
        let stop = self.stop?;
        let start = |row: usize| self.start.map_or(f64::NEG_INFINITY, |start| start[row]);
        let rounded = self
            .rounded_times
            .get_or_init(|| RoundedTimes::new((0..stop.len()).map(|row| (start(row), stop[row]))));
        Some(FollowUp {
            stratum: self.strata.map_or(0, |strata| strata[row]),
            start: rounded.tied(start(row)),
            stop: rounded.tied(stop[row]),
        })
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
        let total: f64 = rows.iter().map(|&row| self.weight_of(row)).sum();
        let stacked = |table: ArrayView2<f64>| {
            table
                .columns()
                .into_iter()
                .flat_map(|column| rows.iter().map(move |&row| column[row]))
                .collect()
        };
        Sample {
            y: stacked(self.outcomes),
            weight: rows.iter().map(|&row| self.weight_of(row) / total).collect(),
            offset: self.offset.map_or_else(|| vec![0.0; rows.len()], stacked),
            follow_ups: timed.into_iter().map(|timed| timed.0).collect(),
            rows,
            total,
        }
    }

    /// Checks everything but the values in X, which its first pass checks.
    pub(crate) fn validate(&self, family: Family) -> Result<()> {
        self.x.require_not_empty()?;
        require_room_for_tables(self.outcomes.len() + self.x.shape().1)?;
        let count = self.outcomes.ncols();
        if count == 0 || (count > 1 && family.facts().outcome != Outcome::Numbers) {
            let problem = format!("has {count} columns; it needs one, or for gaussian one or more");
            return Err(Error::unsuitable("y", problem));
        }
        require_table(&self.x, "y", self.outcomes, family.facts().rule)?;
        let vectors = [
            ("sample_weight", self.weight, NON_NEGATIVE),
            ("y's time", self.stop, if self.start.is_some() { FINITE } else { NON_NEGATIVE }),
            ("y's start", self.start, FINITE),
        ];
        for (argument, values, rule) in vectors {
            if let Some(values) = values {
                self.x.require_per_row(argument, values.len())?;
                require_all(values, rule, argument, "row")?;
            }
        }
        self.offset.map_or(Ok(()), |offset| require_table(&self.x, "offset", offset, FINITE))?;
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
        let is_timed = family.facts().is_timed();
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
        let first = counted().next().unwrap_or(0);
        let is_same =
            |table: ArrayView2<f64>| counted().all(|row| table.row(row) == table.row(first));
        if self.stop.is_none() && is_same(self.outcomes) && self.offset.is_none_or(is_same) {
            let rows = if self.weight.is_some() { "row of positive weight" } else { "row" };
            let problem = format!(
                "is constant: {} in every {rows}; it needs at least two values",
                self.y[first]
            );
            return Err(Error::unsuitable("y", problem));
        }
        Ok(())
    }
}

/// Refuses a table, with a column for each output, unless it has the rows of `x` and keeps the rule.
pub(crate) fn require_table(
    x: &Matrix,
    argument: &'static str,
    table: ArrayView2<f64>,
    rule: Rule,
) -> Result<()> {
    x.require_per_row(argument, table.nrows())?;
    if table.ncols() == 1 {
        return require_all(table, rule, argument, "row");
    }
    let Some(((row, output), value)) = table.indexed_iter().find(|&(_, &value)| !rule.0(value))
    else {
        return Ok(());
    };
    let around = [
        format!("holds {value:?} at row {row}, column"),
        format!("; every value must be {}", rule.1),
    ];
    Err(Error::Output { argument, output, row: Some(row), around })
}
