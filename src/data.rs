//! The caller's data.

use std::sync::{Arc, OnceLock};

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::design::Matrix;
use crate::error::{Error, FINITE, NON_NEGATIVE, Result, Rule, require};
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
    competing: Option<&'a [bool]>,
    pub(crate) strata: Option<&'a [usize]>,
    pub(crate) kinship: Option<ArrayView2<'a, f64>>,
    /// Found on first use, from all rows, so that every fold has the same ties.
    rounded_times: OnceLock<RoundedTimes>,
    /// The rows that are left out for their gaps. They have no weight, and no fold holds them out.
    is_dropped: Option<Arc<[bool]>>,
    /// How many completed copies of one table the rows are.
    pub(crate) copies: usize,
}

impl<'a> Data<'a> {
    /// `x` has a row for each observation. It may be anything that a [`Matrix`] can borrow.
    /// For [`Family::Multinomial`] and [`Family::Ordinal`], `y` has each row's class, numbered from 0.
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
            competing: None,
            strata: None,
            kinship: None,
            rounded_times: OnceLock::new(),
            is_dropped: None,
            copies: 1,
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

    /// For [`Family::FineGray`]: the rows whose follow-up ends in a competing event. Their `event` must be 0.
    #[must_use]
    pub fn competing(self, competing: &'a [bool]) -> Self {
        Self { competing: Some(competing), ..self }
    }

    /// For survival data, rows with the same number share a baseline hazard. For [`Family::Binomial`], they
    /// are a matched set.
    #[must_use]
    pub fn strata(self, strata: &'a [usize]) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// The rows' kinship, for a mixed model of one gaussian outcome. For new rows it has a column for each row that
    /// the model was fitted to. [`Options::auto_kinship`](crate::Options::auto_kinship) takes it from X instead.
    #[must_use]
    pub fn kinship(self, kinship: impl Into<ArrayView2<'a, f64>>) -> Self {
        Self { kinship: Some(kinship.into()), ..self }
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

    /// Says that the rows are so many completed copies of one table, one after another, from multiple
    /// imputation. Each copy must have the same outcomes, and whatever else goes with its rows.
    ///
    /// A row's copies share its weight, and stay in one fold. [`refit`](crate::refit) fits each copy, and
    /// its [`intervals`](crate::intervals) follow Rubin's rules.
    #[must_use]
    pub fn imputed(self, copies: usize) -> Self {
        Self { copies, ..self }
    }

    pub(crate) fn with_matrix(self, x: Matrix<'a>) -> Self {
        Self { x, ..self }
    }

    /// Leaves out these rows too, in every copy.
    pub(crate) fn dropping(self, mut is_dropped: Vec<bool>) -> Self {
        let size = self.rows_per_copy().max(1);
        (0..is_dropped.len())
            .for_each(|row| is_dropped[row % size] |= is_dropped[row] || self.is_dropped(row));
        (0..is_dropped.len()).for_each(|row| is_dropped[row] = is_dropped[row % size]);
        Self { is_dropped: is_dropped.contains(&true).then(|| is_dropped.into()), ..self }
    }

    /// Whether a row is left out because it has a gap.
    pub fn is_dropped(&self, row: usize) -> bool {
        self.is_dropped.as_ref().is_some_and(|flags| flags.get(row) == Some(&true))
    }

    pub(crate) fn lacks_outcome(&self, row: usize) -> bool {
        let times = [self.stop, self.start].into_iter().flatten().map(|times| times[row]);
        self.outcomes.row(row).iter().copied().chain(times).any(f64::is_nan)
    }

    pub(crate) fn rows_per_copy(&self) -> usize {
        self.y.len() / self.copies.max(1)
    }

    /// One completed copy. The rows of the others are dropped.
    pub(crate) fn copy(&self, number: usize) -> Data<'_> {
        let is_other = |row: usize| row / self.rows_per_copy() != number;
        self.borrowed().imputed(1).dropping((0..self.y.len()).map(is_other).collect())
    }

    /// The same rows and weights, with other outcomes, and no times or offsets.
    pub(crate) fn with_outcomes<'b>(&'b self, outcomes: ArrayView2<'b, f64>) -> Data<'b> {
        let Data { x, weight, is_dropped, copies, .. } = self.borrowed();
        Data { weight, is_dropped, copies, ..Data::several(x, outcomes) }
    }

    pub(crate) fn has_weights(&self) -> bool {
        self.weight.is_some()
    }

    pub(crate) fn has_starts(&self) -> bool {
        self.start.is_some()
    }

    /// The same data with other weights.
    pub(crate) fn reweighted<'b>(&'b self, weight: ArrayView1<'b, f64>) -> Data<'b> {
        self.borrowed().sample_weight(weight)
    }

    pub(crate) fn borrowed(&self) -> Data<'_> {
        Data {
            x: self.x.same(),
            y: self.y.view(),
            outcomes: self.outcomes.view(),
            weight: self.weight.as_ref().map(|weight| weight.view()),
            offset: self.offset.as_ref().map(|offset| offset.view()),
            stop: self.stop.as_ref().map(|stop| stop.view()),
            start: self.start.as_ref().map(|start| start.view()),
            competing: self.competing,
            strata: self.strata,
            kinship: self.kinship.as_ref().map(|kinship| kinship.view()),
            rounded_times: self.rounded_times.clone(),
            is_dropped: self.is_dropped.clone(),
            copies: self.copies,
        }
    }

    /// The data must be valid.
    pub(crate) fn outputs(&self, family: Family) -> Outputs {
        if family.facts().outcome == Outcome::Classes {
            Outputs::classes(self.n_predicted(family))
        } else {
            Outputs::outcomes(self.outcomes.ncols())
        }
    }

    /// How many numbers a row's prediction has: one for each outcome, or for each of several classes.
    pub(crate) fn n_predicted(&self, family: Family) -> usize {
        if !matches!(family.facts().outcome, Outcome::Classes | Outcome::OrderedClasses) {
            return self.outcomes.ncols();
        }
        let kept = (0..self.y.len()).filter(|&row| !self.is_dropped(row));
        1 + kept.fold(0.0, |most, row| self.y[row].max(most)) as usize
    }

    /// The family as it is fitted to these data.
    pub(crate) fn family(&self, family: Family) -> Family {
        if self.strata.is_some() { family.with_strata() } else { family }
    }

    /// Whether its strata are matched sets. The data must be valid.
    pub(crate) fn is_matched(&self) -> bool {
        self.strata.is_some() && self.stop.is_none()
    }

    pub(crate) fn matched_sets(&self) -> Option<&[usize]> {
        self.strata.filter(|_| self.is_matched())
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

    /// The caller's, or zero if it is dropped.
    #[inline]
    pub(crate) fn given_weight(&self, row: usize) -> f64 {
        if self.is_dropped(row) { 0.0 } else { self.weight.map_or(1.0, |weight| weight[row]) }
    }

    #[inline]
    pub(crate) fn weight_of(&self, row: usize) -> f64 {
        let weight = self.given_weight(row);
        if self.copies == 1 { weight } else { weight / self.copies as f64 }
    }

    pub(crate) fn follow_up(&self, row: usize) -> Option<FollowUp> {
        let Some(stop) = self.stop else {
            // A matched set is a risk set. Each of its imputed copies gets a time of its own.
            let (stratum, stop) = (self.strata?[row], (row / self.rows_per_copy()) as f64);
            return Some(FollowUp { stratum, start: stop - 1.0, stop, is_competing: false });
        };
        let start = |row: usize| self.start.map_or(f64::NEG_INFINITY, |start| start[row]);
        let rounded = self
            .rounded_times
            .get_or_init(|| RoundedTimes::new((0..stop.len()).map(|row| (start(row), stop[row]))));
        Some(FollowUp {
            stratum: self.strata.map_or(0, |strata| strata[row]),
            start: rounded.tied(start(row)),
            stop: rounded.tied(stop[row]),
            is_competing: self.competing.is_some_and(|flags| flags[row]),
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
            copies: self.copies,
        }
    }

    /// All rows of positive weight in their own order, for work that makes no use of their outcomes.
    pub(crate) fn sample_of_features(&self) -> Sample {
        Data { stop: None, strata: None, offset: None, ..self.borrowed() }.sample(0..self.y.len())
    }

    /// Checks everything but the values in X, which its first pass checks.
    pub(crate) fn validate(&self, family: Family) -> Result<()> {
        let family = self.family(family);
        self.x.require_not_empty()?;
        require_room_for_tables(self.outcomes.len() + self.x.shape().1)?;
        let count = self.outcomes.ncols();
        if count == 0 || (count > 1 && family.facts().outcome != Outcome::Numbers) {
            let problem = format!("has {count} columns; it needs one, or for gaussian one or more");
            return Err(Error::unsuitable("y", problem));
        }
        self.require_lengths()?;
        let is_kept = |row: usize| !self.is_dropped(row);
        require_table("y", self.outcomes, family.facts().rule, is_kept)?;
        self.validate_weights()?;
        let times = [
            ("y's time", self.stop, if self.start.is_some() { FINITE } else { NON_NEGATIVE }),
            ("y's start", self.start, FINITE),
        ];
        for (argument, values, rule) in times {
            if let Some(values) = values {
                require_table(argument, values.insert_axis(Axis(1)), rule, is_kept)?;
            }
        }
        self.offset.map_or(Ok(()), |offset| require_table("offset", offset, FINITE, is_kept))?;
        self.validate_times(family)?;
        self.validate_copies()
    }

    /// Checks that everything has a value for each row of X.
    pub(crate) fn require_lengths(&self) -> Result<()> {
        let lengths = [
            ("y", Some(self.outcomes.nrows())),
            ("sample_weight", self.weight.map(|weight| weight.len())),
            ("y's time", self.stop.map(|stop| stop.len())),
            ("y's start", self.start.map(|start| start.len())),
            ("offset", self.offset.map(|offset| offset.nrows())),
            ("competing", self.competing.map(<[bool]>::len)),
            ("strata", self.strata.map(<[usize]>::len)),
        ];
        for (argument, length) in lengths {
            length.map_or(Ok(()), |length| self.x.require_per_row(argument, length))?;
        }
        let (n, copies) = (self.x.shape().0, self.copies);
        let expected = format_args!("a divisor of the number of rows, {n}");
        require(copies > 0 && n.is_multiple_of(copies), "the number of copies", copies, expected)
    }

    pub(crate) fn validate_weights(&self) -> Result<()> {
        let Some(weight) = self.weight else { return Ok(()) };
        let is_kept = |row: usize| !self.is_dropped(row);
        require_table("sample_weight", weight.insert_axis(Axis(1)), NON_NEGATIVE, is_kept)?;
        let total: f64 = (0..weight.len()).map(|row| self.given_weight(row)).sum();
        if !total.is_normal() {
            let problem =
                format!("sums to {total:?}; the weights must have a finite sum above zero");
            return Err(Error::unsuitable("sample_weight", problem));
        }
        Ok(())
    }

    fn validate_copies(&self) -> Result<()> {
        let size = self.rows_per_copy();
        let differs = |&row: &usize| {
            let first = row % size;
            !self.is_dropped(row)
                && (self.outcomes.row(row) != self.outcomes.row(first)
                    || self.strata.is_some_and(|strata| strata[row] != strata[first])
                    || (self.stop.is_some() && self.follow_up(row) != self.follow_up(first))
                    || self.weight_of(row) != self.weight_of(first))
        };
        let Some(row) = (size..self.y.len()).find(differs) else { return Ok(()) };
        let problem = format!("differs between row {row} and its first copy, or its weight does");
        Err(Error::unsuitable("y", problem))
    }

    fn validate_times(&self, family: Family) -> Result<()> {
        let facts = family.facts();
        let (is_timed, has_causes) = (facts.is_timed(), facts.outcome == Outcome::TimeAndCause);
        let is_matched = facts.outcome == Outcome::CaseOrControl;
        // Each argument: whether it is given, whether it may be, and whether it must.
        let arguments = [
            ("y's time", self.stop.is_some(), is_timed, is_timed),
            ("y's start", self.start.is_some(), is_timed && !has_causes, false),
            ("competing", self.competing.is_some(), has_causes, has_causes),
            ("strata", self.strata.is_some(), facts.compares_rows(), is_matched),
        ];
        for (argument, is_given, is_allowed, is_needed) in arguments {
            if is_given && !is_allowed {
                let takers = match argument {
                    "y's time" => "cox and fine_gray families",
                    "y's start" => "cox family",
                    "competing" => "fine_gray family",
                    _ => "cox, fine_gray and binomial families",
                };
                return Err(Error::unsuitable(argument, format!("is for the {takers} alone")));
            } else if is_needed && !is_given {
                let (argument, lack) = if argument == "y's time" {
                    ("y", "has no times")
                } else {
                    (argument, "is left out")
                };
                let problem = format!("{lack}, which the {} family needs", facts.name);
                return Err(Error::unsuitable(argument, problem));
            }
        }
        let is_both =
            |&row: &usize| self.competing.is_some_and(|flags| flags[row] && self.y[row] > 0.0);
        if let Some(row) = (0..self.y.len()).find(is_both) {
            return Err(Error::unsuitable(
                "competing",
                format!("marks row {row}, which has an event"),
            ));
        }
        let mut rows = (0..self.y.len()).map_while(|row| Some((row, self.follow_up(row)?)));
        match rows.find(|&(row, times)| times.stop <= times.start && !self.is_dropped(row)) {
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

/// Refuses a table, with a column for each output, unless those of its rows that are kept follow the rule.
pub(crate) fn require_table(
    argument: &'static str,
    table: ArrayView2<f64>,
    rule: Rule,
    is_kept: impl Fn(usize) -> bool,
) -> Result<()> {
    let is_wrong = |&((row, _), &value): &((usize, usize), &f64)| !rule.0(value) && is_kept(row);
    let Some(((row, output), &value)) = table.indexed_iter().find(is_wrong) else { return Ok(()) };
    if table.ncols() == 1 {
        return Err(Error::Entry { argument, place: "row", index: row, value, expected: rule.1 });
    }
    let around = [
        format!("holds {value:?} at row {row}, column"),
        format!("; every value must be {}", rule.1),
    ];
    Err(Error::Output { argument, output, row: Some(row), around })
}
