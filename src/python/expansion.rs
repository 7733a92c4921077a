//! The extension's functions for gaps, curves and interactions.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::arguments::DataArguments;
use super::matrices::{ExpansionParts, Features};
use super::released::{Report, released};
use super::results::{Table, Vector, signed, vector};
use crate::design::Form;
use crate::expand::MOST_PAIRS;
use crate::{Expansion, ExpansionOptions};

/// Some columns, each with its number of gaps.
type Counts = Vec<(usize, usize)>;

/// Those that have any, and whether each row has.
#[pyfunction]
pub(super) fn find_gaps(
    py: Python,
    x: Features,
    report: Report,
) -> PyResult<(Counts, Vector<bool>)> {
    let x = x.view()?;
    let gaps = released(py, report, || x.gaps())?;
    Ok((gaps.counts(), vector(py, gaps.by_row())))
}

#[pyfunction]
pub(super) fn most_pairs() -> usize {
    MOST_PAIRS
}

#[derive(FromPyObject)]
pub(super) struct ExpansionArguments<'py> {
    missing: String,
    splines: Vec<usize>,
    has_auto_splines: bool,
    /// A row for each pair: the start and the end of one run of columns, and of the other.
    interactions: PyReadonlyArray2<'py, usize>,
}

/// The arrays of an [`ExpansionParts`], in order.
type Parts = (Vector, Vector<i64>, Table<i64>, Vector<i64>, Vector);

/// With the columns that have no value in any row that counts.
#[pyfunction]
pub(super) fn find_expansion(
    py: Python,
    data: DataArguments,
    request: ExpansionArguments,
    report: Report,
) -> PyResult<(Parts, Vec<usize>)> {
    let pairs = request.interactions.as_array();
    let options = ExpansionOptions::default()
        .missing(request.missing.parse()?)
        .splines(request.splines)
        .auto_splines(request.has_auto_splines)
        .interactions(
            pairs.rows().into_iter().map(|ends| (ends[0]..ends[1], ends[2]..ends[3])).collect(),
        );
    let data = data.view()?;
    let gaps = released(py, None, || data.x.gaps())?;
    let Expansion { means, indicated, terms, .. } =
        released(py, report, || Expansion::find(&data, &gaps, &options))?;
    let counts = |&row: &u32| data.weight_of(row as usize) > 0.0;
    let is_empty =
        |&j: &usize| gaps.rows_of(j).iter().any(counts) && indicated.binary_search(&j).is_err();
    let empty = (0..means.len()).filter(is_empty).collect();

    let (mut sizes, mut kept, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
    for term in terms {
        let (first, second, knots) = match term.form {
            Form::Curve { column, knots } => (column..column + 1, 0..0, knots),
            Form::Interaction(first, second) => (first, second, Vec::new()),
        };
        sizes.push([
            first.start,
            first.end,
            second.start,
            second.end,
            knots.len(),
            term.kept.len(),
        ]);
        kept.extend(term.kept);
        numbers.extend(knots.into_iter().chain(term.regressions));
    }
    let sizes = Array2::from(sizes).mapv(|size| size as i64).into_pyarray(py).unbind();
    let [indicated, kept] = [indicated, kept].map(|list| vector(py, signed(list)));
    Ok(((vector(py, means), indicated, sizes, kept, vector(py, numbers)), empty))
}

/// Refuses parts that do not fit together.
#[pyfunction]
pub(super) fn check_expansion(parts: ExpansionParts) -> PyResult<()> {
    Ok(parts.to_expansion().map(drop)?)
}

/// Each feature's penalty factor, from one for each of the caller's columns.
#[pyfunction]
pub(super) fn spread_factors<'py>(
    parts: ExpansionParts,
    factors: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let expansion = parts.to_expansion()?;
    Ok(expansion.factors(&factors.as_array().to_vec()).into_pyarray(factors.py()))
}

/// All rows of some features.
#[pyfunction]
pub(super) fn features<'py>(
    py: Python<'py>,
    x: Features<'py>,
    n_features: usize,
    wanted: Vec<usize>,
    report: Report,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let x = x.view()?;
    x.require_width(n_features)?;
    Ok(released(py, report, || x.features(&wanted))?.into_pyarray(py))
}
