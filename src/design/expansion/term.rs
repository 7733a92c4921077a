//! A curve or an interaction: some functions of its parent columns, each less its regression on them.
//!
//! So a term holds nothing that its parents could fit, and spans the same whichever way they are coded.

use std::iter::zip;
use std::ops::Range;

use nalgebra::DMatrix;

use crate::kernels::{multiply, vectorised};
use crate::watch::checkpoint;

/// Harrell's places for four knots.
const KNOT_QUANTILES: [f64; 4] = [0.05, 0.35, 0.65, 0.95];
/// A function is a mix of those before it if less than this share of its mean square is left. Products
/// over the rows cannot tell a smaller share from their rounding.
const LEAST_REST: f64 = 1e-10;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Form {
    /// The functions of a restricted cubic spline, but for the linear one. It has two fewer than knots.
    Curve { column: usize, knots: Vec<f64> },
    /// Each column of the first run times each of the second, both centred.
    Interaction(Range<usize>, Range<usize>),
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DerivedTerm {
    pub form: Form,
    /// The numbers of the functions that are its features. Any other adds nothing to them, as that of an
    /// empty cell in a table of two categories does not.
    pub kept: Vec<usize>,
    /// For each of those in turn: its regression's constant, and a slope for each centred parent.
    pub regressions: Vec<f64>,
}

/// The distinct knots for some values, which are so many `copies` of a column. It reorders them.
pub(crate) fn knots(values: &mut [f64], copies: usize) -> Vec<f64> {
    let Some(last) = (values.len() / copies).checked_sub(1) else { return Vec::new() };
    let mut ranked = |rank: usize| {
        *values.select_nth_unstable_by(rank.min(last) * copies + copies / 2, f64::total_cmp).1
    };
    let mut knots = Vec::from_iter(KNOT_QUANTILES.map(|quantile| {
        let place = quantile * last as f64;
        let (below, above) = (ranked(place as usize), ranked(place as usize + 1));
        below + place.fract() * (above - below)
    }));
    knots.dedup();
    knots
}

impl Form {
    pub fn parents(&self) -> Vec<usize> {
        match self {
            Self::Curve { column, .. } => vec![*column],
            Self::Interaction(first, second) => first.clone().chain(second.clone()).collect(),
        }
    }

    pub fn n_functions(&self) -> usize {
        match self {
            Self::Curve { knots, .. } => knots.len().saturating_sub(2),
            Self::Interaction(first, second) => first.len().saturating_mul(second.len()),
        }
    }

    /// Writes one function of the `centred` parents. `means` has those of all the table's columns.
    pub fn write(&self, function: usize, centred: &[&[f64]], means: &[f64], out: &mut [f64]) {
        match self {
            Self::Curve { column, knots } => {
                write_spline(knots, function, centred[0], means[*column], out);
            }
            Self::Interaction(first, second) => {
                let (a, b) = (function / second.len(), first.len() + function % second.len());
                multiply(centred[a], centred[b], out);
            }
        }
    }
}

/// The cubic that starts at one knot, and bends at the last but one so as to be linear from the last on.
/// It is in the unit of x, as Harrell's is.
fn write_spline(knots: &[f64], function: usize, centred: &[f64], mean: f64, out: &mut [f64]) {
    let (first, range) = (knots[0], knots[knots.len() - 1] - knots[0]);
    let [start, bend] = [function, knots.len() - 2].map(|k| (knots[k] - first) / range);
    let counterweight = (1.0 - start) / (1.0 - bend);
    let (last_slope, offset) = (3.0 * (1.0 - start) * (bend - start), mean - first);
    vectorised!(|_| for (out, x) in zip(out, centred) {
        let u = (x + offset) / range;
        let (a, b) = ((u.min(1.0) - start).max(0.0), (u.min(1.0) - bend).max(0.0));
        *out = range * (a * a * a - counterweight * b * b * b + last_slope * (u - 1.0).max(0.0));
    });
}

impl DerivedTerm {
    /// From the weighted products of a column of ones, the centred parents and the functions, in that order.
    /// `None` if the parents could fit every function.
    pub fn new(form: Form, mut products: DMatrix<f64>) -> Option<Self> {
        let (squares, first) = (products.diagonal(), products.nrows() - form.n_functions());
        // Gauss and Jordan's elimination. A pivot's row then has each later column's coefficient on it.
        let eliminate = |products: &mut DMatrix<f64>, pivot: usize| {
            checkpoint();
            let mut column = products.column(pivot).into_owned();
            let is_new = column[pivot] > LEAST_REST * squares[pivot];
            if !is_new {
                products.row_mut(pivot).fill(0.0);
                return false;
            }
            let row = products.row(pivot).transpose() / column[pivot];
            column[pivot] -= 1.0;
            products.ger(-1.0, &column, &row, 1.0);
            products.set_row(pivot, &row.transpose());
            true
        };
        (0..first).for_each(|pivot| _ = eliminate(&mut products, pivot));
        let all_regressions = products.view_range(..first, first..).into_owned();
        let functions = 0..form.n_functions();
        let kept = Vec::from_iter(functions.filter(|k| eliminate(&mut products, first + k)));
        let regressions = all_regressions.select_columns(&kept).data.into();
        (!kept.is_empty()).then_some(Self { form, kept, regressions })
    }

    pub fn width(&self) -> usize {
        self.kept.len()
    }

    /// Writes its feature at some `place`, as [`Form::write`] does a function.
    pub fn write(&self, place: usize, centred: &[&[f64]], means: &[f64], out: &mut [f64]) {
        let regression = &self.regressions[place * (1 + centred.len())..][..=centred.len()];
        self.form.write(self.kept[place], centred, means, out);
        // Term by term, so that a row's bits do not depend on its place in a block.
        for (slope, parent) in zip(&regression[1..], centred) {
            vectorised!(|_| zip(&mut *out, *parent).for_each(|(x, value)| *x -= slope * value));
        }
        vectorised!(|_| out.iter_mut().for_each(|x| *x -= regression[0]));
    }

    /// For a table of so many columns.
    pub fn is_sound(&self, n_columns: usize) -> bool {
        let is_run = |run: &Range<usize>| !run.is_empty() && run.end <= n_columns;
        let is_in_range = match &self.form {
            Form::Curve { column, knots } => {
                *column < n_columns
                    && knots.is_sorted_by(|a, b| a < b)
                    && knots.iter().all(|knot| knot.is_finite())
            }
            Form::Interaction(first, second) => is_run(first) && is_run(second),
        };
        is_in_range
            && !self.kept.is_empty()
            && self.kept.iter().all(|&function| function < self.form.n_functions())
            && self.regressions.len() == self.width() * (1 + self.form.parents().len())
            && self.regressions.iter().all(|value| value.is_finite())
    }
}
