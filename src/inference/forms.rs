//! A quadratic form over the rows, such as the information, and its value in every column of X.

use std::iter::zip;

use super::variance::Errors;
use crate::design::{Scattered, Stored};
use crate::error::Result;
use crate::kernels::running::{self, LANES, Summand};
use crate::kernels::{Column, dot, multiply, slices, sum, weighted_square, zeros};
use crate::loss::{Evaluation, Hessians, Snapshot};
use crate::replay::Replay;
use crate::watch::checkpoint;

/// What is left of a column that is constant within every risk set is below this share, and is rounding.
const CANCELLED: f64 = 1e-11;
/// A task has columns with about this many values, which stay in cache from one form to the next.
const PANEL_ENTRIES: usize = 1 << 16;

pub(super) struct Form {
    pub snapshot: Snapshot,
    /// Whether it is the gaussian information, in which prepared columns and blocks are orthonormal.
    pub is_unit: bool,
    /// If rows are coupled: the same form as running sums, where it is one.
    terms: Option<Vec<Summand>>,
}

impl Form {
    pub fn new(snapshot: Snapshot, terms: Option<Vec<Summand>>) -> Self {
        Self { snapshot, is_unit: false, terms }
    }

    /// Σ weight·x²
    pub fn of_weights(weights: Vec<f64>) -> Self {
        Self::new(Snapshot::of_weights(weights), None)
    }

    /// At the present point, in one output's coefficients. Several have their mean. For Cox it is less
    /// than v, which ignores the centring within risk sets.
    ///
    /// If the link is not canonical, a model's variance takes the expected information. A robust one
    /// takes the observed, which is right even if the model's mean is not.
    pub fn information(replay: &Replay, errors: &Errors) -> Self {
        let snapshot = replay.loss.snapshot();
        let snapshot = if errors.is_robust() { snapshot.observed() } else { snapshot.expected() };
        if replay.loss.couples_outputs() {
            return Self::of_weights(snapshot.curvature);
        }
        let terms = replay
            .problem
            .likelihood
            .rows_in_sets()
            .and_then(|sets| sets.information(snapshot.eta()));
        Self { snapshot, is_unit: replay.loss.is_quadratic(), terms }
    }

    /// Its matrix times a vector.
    pub fn times(&self, x: &[f64]) -> Column {
        let mut out = zeros(x.len());
        match &self.snapshot.coupling {
            Some(coupling) => coupling(x, &mut out),
            None => multiply(x, &self.snapshot.curvature, &mut out),
        }
        out
    }

    /// Its value in every prepared column, or zero where that would be negative.
    pub fn diagonal(&self, replay: &Replay) -> Result<Vec<f64>> {
        Ok(diagonals(replay, std::slice::from_ref(self))?.swap_remove(0))
    }
}

/// The same for several forms of one kind, from one reading of X.
pub(super) fn diagonals(replay: &Replay, forms: &[Form]) -> Result<Vec<Vec<f64>>> {
    if forms.iter().all(|form| form.is_unit) {
        let ones = replay.problem.scaling.scale.iter().map(|&scale| f64::from(scale > 0.0));
        return Ok(vec![ones.collect(); forms.len()]);
    }
    if forms[0].snapshot.coupling.is_none()
        && let Some(values) = by_scan(replay, forms)?
    {
        return Ok(values);
    }
    by_panels(replay, forms)
}

/// `None` if that has lost digits: squares of extreme columns leave the range of doubles, and those far
/// from their origin cancel.
fn by_scan(replay: &Replay, forms: &[Form]) -> Result<Option<Vec<Vec<f64>>>> {
    let (sample, scaling) = (replay.problem.sample, &replay.problem.scaling);
    let is_sound = |j: usize| {
        scaling.scale[j] == 0.0
            || ((1e-140..1e140).contains(&scaling.scale[j])
                && scaling.shift[j].abs() < 1e3 * scaling.scale[j])
    };
    if !(0..scaling.scale.len()).all(is_sound) {
        return Ok(None);
    }
    let spread = |form: &Form| sample.spread(&form.snapshot.curvature, replay.scanner.x.shape().0);
    let weights = Vec::from_iter(forms.iter().map(spread));
    let sums = replay.scanner.exact(&slices(&weights), &slices(&weights))?;
    let (firsts, seconds) = sums.split_at(forms.len());
    let centred = |((first, second), weight): ((&Vec<f64>, &Vec<f64>), &Column)| {
        let total = sum(weight);
        let value = |j: usize| {
            let gain = scaling.gain[j];
            let shift = scaling.shift[j] * gain;
            (second[j] * gain * gain - shift * (2.0 * first[j] * gain - shift * total)).max(0.0)
        };
        (0..first.len()).map(value).collect()
    };
    let is_finite = sums.iter().flatten().all(|sum| sum.is_finite());
    Ok(is_finite.then(|| zip(firsts, seconds).zip(&weights).map(centred).collect()))
}

fn by_panels(replay: &Replay, forms: &[Form]) -> Result<Vec<Vec<f64>>> {
    let (x, workers, problem) = (replay.scanner.x, replay.scanner.workers, replay.problem);
    let (n, p) = problem.shape();
    let walk = Walk::new(forms, x.sparsity > 1);
    let of_panel = |columns: &[Stored]| match &walk {
        Some(walk) => walk.values(columns),
        None => by_products(forms, columns),
    };
    // A sparse panel looks every row up first, so it needs more columns to pay for that.
    let width = (PANEL_ENTRIES / n).max(1).next_multiple_of(LANES) * x.sparsity;
    let of_fetch = |columns: &[usize]| {
        let stored = x.stored(&problem.sample.rows, columns, Some(&problem.scaling))?;
        Ok(workers.map(n * stored.len() * forms.len(), stored.chunks(width), of_panel))
    };
    let all = Vec::from_iter(0..p);
    let at_once = width.max(x.store_grain() / n);
    let panels = workers.try_map(20 * n * p * forms.len(), all.chunks(at_once), of_fetch)?;
    let of_form = |k: usize| panels.iter().flatten().flat_map(|panel| &panel[k]).copied().collect();
    Ok((0..forms.len()).map(of_form).collect())
}

fn unless_cancelled(value: f64, squares: f64) -> f64 {
    if value > CANCELLED * squares { value } else { 0.0 }
}

/// For any form, at the cost of all rows for each column.
fn by_products(forms: &[Form], columns: &[Stored]) -> Vec<Vec<f64>> {
    let mut values = vec![Vec::new(); forms.len()];
    let mut scratch = zeros(0);
    for column in columns {
        checkpoint();
        let column = column.expand(&mut scratch, forms[0].snapshot.curvature.len());
        for (form, values) in zip(forms, &mut values) {
            let squares = weighted_square(column, &form.snapshot.curvature);
            values.push(unless_cancelled(dot(column, &form.times(column)), squares));
        }
    }
    values
}

/// Forms as running sums, whose terms have the same rows in the same order.
struct Walk<'a> {
    terms: Vec<&'a [Summand]>,
    n_rows: usize,
    /// For sparse columns: the places of each row's terms,
    places: Vec<Vec<u32>>,
    /// and each form's matrix times a constant, with the sum of that. Cox's information has none.
    constants: Vec<Option<(Column, f64)>>,
}

impl<'a> Walk<'a> {
    fn new(forms: &'a [Form], is_sparse: bool) -> Option<Self> {
        let terms: Vec<&[Summand]> =
            forms.iter().map(|form| form.terms.as_deref()).collect::<Option<_>>()?;
        let n_rows = forms[0].snapshot.curvature.len();
        let (mut places, mut constants) = (Vec::new(), Vec::new());
        if is_sparse {
            places.resize(n_rows, Vec::new());
            zip(0.., terms[0]).for_each(|(place, term)| places[term.row as usize].push(place));
            let constant = |form: &Form| {
                let product = form.times(&vec![1.0; n_rows]);
                let total = unless_cancelled(sum(&product), sum(&form.snapshot.curvature));
                (total > 0.0).then_some((product, total))
            };
            constants.extend(forms.iter().map(constant));
        }
        Some(Self { terms, n_rows, places, constants })
    }

    fn values(&self, columns: &[Stored]) -> Vec<Vec<f64>> {
        let mut values = vec![vec![0.0; columns.len()]; self.terms.len()];
        let (mut dense, mut sparse) = (Vec::new(), Vec::new());
        for (k, column) in columns.iter().enumerate() {
            match column {
                Stored::Sparse(column) if !self.places.is_empty() => {
                    sparse.push((k, column, self.entries(column)));
                }
                _ => dense.push(k),
            }
        }
        for ((terms, values), constant) in zip(&self.terms, &mut values).zip(&self.constants) {
            checkpoint();
            for (k, column, entries) in &sparse {
                let entries = entries.iter().map(|&(place, x)| (&terms[place as usize], x));
                let [value, squares] = running::of_entries(entries);
                let rest = column.rest;
                let of_rest = |(product, total): &(Column, f64)| {
                    rest * (2.0 * column.dot(product) + rest * total)
                };
                values[*k] =
                    unless_cancelled(value + constant.as_ref().map_or(0.0, of_rest), squares);
            }
        }

        let mut lanes = Vec::new();
        let mut scratch = zeros(0);
        for some in dense.chunks(LANES) {
            lanes.resize(self.terms[0].len(), [0.0; LANES]);
            for (l, &k) in some.iter().enumerate() {
                let column = columns[k].expand(&mut scratch, self.n_rows);
                zip(&mut lanes, self.terms[0])
                    .for_each(|(x, term)| x[l] = column[term.row as usize]);
            }
            for (terms, values) in zip(&self.terms, &mut values) {
                checkpoint();
                let [found, squares] = running::of_lanes(terms, &lanes);
                for (&k, (value, squares)) in zip(some, zip(found, squares)) {
                    values[k] = unless_cancelled(value, squares);
                }
            }
        }
        values
    }

    /// The places of a column's terms in order, with its values there.
    fn entries(&self, column: &Scattered) -> Vec<(u32, f64)> {
        let of_row = |(i, x): (usize, f64)| self.places[i].iter().map(move |&place| (place, x));
        let mut entries = Vec::from_iter(column.entries().flat_map(of_row));
        entries.sort_unstable_by_key(|&(place, _)| place);
        entries
    }
}
