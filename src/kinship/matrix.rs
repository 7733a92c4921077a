//! The kinship matrix K on the rows of a sample: the caller's, or Z·Z′/p over standardised columns.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis, s};

use super::cholesky::{Cholesky, TASK_ROWS};
use crate::design::{Matrix, Scaling};
use crate::error::{Error, Result};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// So many columns are added to K at a time.
const COLUMNS_AT_ONCE: usize = 512;
/// Two entries that should be equal may differ by this share of the mean diagonal, as six digits of text do.
const ASYMMETRY: f64 = 1e-5;
/// An eigenvalue may lie this share of the mean diagonal below zero. plink2 counts each pair's variants apart,
/// which takes eigenvalues down by about the share of missing calls.
const NEGATIVE_EIGENVALUE: f64 = 0.1;

pub(super) enum Kinship<'a> {
    /// With the sample's rows in it.
    Given(ArrayView2<'a, f64>, &'a [usize]),
    /// On and below the diagonal.
    OfColumns(Array2<f64>),
}

/// Some columns of X on some rows, as the rows of a table.
pub(super) fn fetch(x: &Matrix, rows: &[usize], columns: &[usize]) -> Result<Array2<f64>> {
    let mut table = Array2::zeros((columns.len(), rows.len()));
    let values = table.as_slice_mut().unwrap_or_default();
    x.design().fetch(rows, columns, &mut Vec::from_iter(values.chunks_mut(rows.len())))?;
    Ok(table)
}

/// The same, centred and scaled.
pub(super) fn fetch_prepared(
    x: &Matrix,
    rows: &[usize],
    columns: &[usize],
    scaling: &Scaling,
) -> Result<Array2<f64>> {
    let mut table = fetch(x, rows, columns)?;
    for (mut values, &j) in table.rows_mut().into_iter().zip(columns) {
        scaling.apply(j, values.as_slice_mut().unwrap_or_default());
    }
    Ok(table)
}

/// Adds `share`·Z·Z′ on and below the diagonal, where `prepared` gives the rows of Z′ for some columns.
fn add_products(
    lower: &mut Array2<f64>,
    share: f64,
    prepared: impl Fn(&[usize]) -> Result<Array2<f64>>,
    columns: &[usize],
    workers: &Workers,
) -> Result<()> {
    for columns in columns.chunks(COLUMNS_AT_ONCE) {
        let z = prepared(columns)?;
        let tasks = lower.axis_chunks_iter_mut(Axis(0), TASK_ROWS).enumerate().rev();
        workers.map(z.len() * z.ncols(), tasks, |(task, mut block)| {
            let (top, end) = (task * TASK_ROWS, task * TASK_ROWS + block.nrows());
            let (left, right) = (z.slice(s![.., top..end]), z.slice(s![.., ..end]));
            general_mat_mul(share, &left.t(), &right, 1.0, &mut block.slice_mut(s![.., ..end]));
        });
    }
    Ok(())
}

impl<'a> Kinship<'a> {
    pub fn of_columns(
        x: &Matrix,
        rows: &[usize],
        columns: &[usize],
        scaling: &Scaling,
        workers: &Workers,
    ) -> Result<Self> {
        if columns.is_empty() {
            return Err(Error::unsuitable(
                "kinship",
                "is \"auto\", but no penalised column varies",
            ));
        }
        let mut lower = Array2::zeros((rows.len(), rows.len()));
        add_products(
            &mut lower,
            1.0 / columns.len() as f64,
            |columns| fetch_prepared(x, rows, columns, scaling),
            columns,
            workers,
        )?;
        Ok(Self::OfColumns(lower))
    }

    /// Takes some of its columns out, which leaves so many `others`.
    pub fn remove(
        &mut self,
        prepared: impl Fn(&[usize]) -> Result<Array2<f64>>,
        columns: &[usize],
        others: usize,
        workers: &Workers,
    ) -> Result<()> {
        let Self::OfColumns(lower) = self else { return Ok(()) };
        *lower *= (others + columns.len()) as f64 / others as f64;
        add_products(lower, -1.0 / others as f64, prepared, columns, workers)
    }

    /// Refuses one that is no covariance. `room` is for the test of that.
    pub fn given(
        matrix: ArrayView2<'a, f64>,
        rows: &'a [usize],
        room: &mut Cholesky,
        workers: &Workers,
    ) -> Result<Self> {
        require_finite(matrix)?;
        let kinship = Self::Given(matrix, rows);
        let unit = kinship.mean_diagonal();
        for i in 0..matrix.nrows() {
            checkpoint();
            let differs =
                |&j: &usize| (matrix[[i, j]] - matrix[[j, i]]).abs() > ASYMMETRY * unit.abs();
            if let Some(j) = (0..i).find(differs) {
                let (below, above) = (matrix[[i, j]], matrix[[j, i]]);
                let problem = format!(
                    "is not symmetric: it has {below} at ({i}, {j}), and {above} at ({j}, {i})"
                );
                return Err(Error::unsuitable("kinship", problem));
            }
        }
        let lifted = |i, j| kinship.at(i, j) / unit + NEGATIVE_EIGENVALUE * f64::from(i == j);
        if !(unit > 0.0 && room.factor(lifted, workers)) {
            let problem = "is not positive semi-definite, so it is no covariance. Its diagonal must have \
                each sample's kinship to itself; a matrix of distances, or one whose small entries \
                were set to zero, will not do";
            return Err(Error::unsuitable("kinship", problem));
        }
        Ok(kinship)
    }

    /// For i ≥ j.
    pub fn at(&self, i: usize, j: usize) -> f64 {
        match self {
            Self::Given(matrix, rows) => matrix[[rows[i], rows[j]]],
            Self::OfColumns(lower) => lower[[i, j]],
        }
    }

    pub fn mean_diagonal(&self) -> f64 {
        let Self::Given(matrix, rows) = self else { return 1.0 };
        rows.iter().map(|&row| matrix[[row, row]]).sum::<f64>() / rows.len() as f64
    }

    /// As [`Self::factor`], for an h² that must do.
    pub fn require_factor(
        &self,
        heritability: f64,
        root: &mut Cholesky,
        workers: &Workers,
    ) -> Result<()> {
        let error = || Error::unsuitable("heritability", "is too near to 1 for this kinship");
        self.factor(heritability, root, workers).then_some(()).ok_or_else(error)
    }

    /// Factors V = h²·K + (1 − h²)·I, and says if that is positive definite.
    pub fn factor(&self, heritability: f64, root: &mut Cholesky, workers: &Workers) -> bool {
        let entry = |i, j| heritability * self.at(i, j) + (1.0 - heritability) * f64::from(i == j);
        root.factor(entry, workers)
    }
}

pub(super) fn require_finite(matrix: ArrayView2<f64>) -> Result<()> {
    for (i, row) in matrix.rows().into_iter().enumerate() {
        checkpoint();
        if let Some(j) = row.iter().position(|value| !value.is_finite()) {
            let problem = format!("holds {} at ({i}, {j}); every value must be finite", row[j]);
            return Err(Error::unsuitable("kinship", problem));
        }
    }
    Ok(())
}
