//! Any storage, whitened.
//!
//! A product with a whitened column is the plain column's product with another vector. So the columns are whitened
//! only to be held, and once for their sizes.

use std::iter::zip;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::cholesky::TASK_ROWS;
use super::matrix::fetch;
use super::whitening::Whitening;
use crate::design::{Design, Extras, Matrix, Receiver, Scan};
use crate::error::{Error, Result};
use crate::kernels::{slices, sum};
use crate::workers::Workers;

/// A fold's square is the whole's less a part. If less than this share is left, it has lost too many digits.
const LEAST_SHARE_LEFT: f64 = 1e-5;

/// The plain columns, and the rows of X that are whitened.
pub(super) struct Columns<'a> {
    pub x: Matrix<'a>,
    pub rows: Vec<usize>,
    /// For each row of X, its place among those.
    pub places: Vec<usize>,
    /// Those that may enter a model. The others count as constants, which saves whitening them.
    pub is_eligible: Vec<bool>,
}

impl Columns<'_> {
    /// For each of `count` samples and each column, what `of_block` gives for it in a table of columns.
    fn measure(
        &self,
        count: usize,
        workers: &Workers,
        of_block: impl Fn(Array2<f64>) -> Vec<Array1<f64>> + Sync,
    ) -> Result<Vec<Vec<f64>>> {
        let (n, p) = (self.rows.len(), self.is_eligible.len());
        let eligible = Vec::from_iter((0..p).filter(|&j| self.is_eligible[j]));
        let of_columns = |columns| Ok(of_block(fetch(&self.x, &self.rows, columns)?));
        let blocks =
            workers.try_map(n * n * eligible.len(), eligible.chunks(TASK_ROWS), of_columns)?;
        let mut all = vec![vec![0.0; p]; count];
        for (columns, block) in zip(eligible.chunks(TASK_ROWS), blocks) {
            for (all, found) in zip(&mut all, block) {
                zip(columns, found).for_each(|(&j, value)| all[j] = value);
            }
        }
        Ok(all)
    }

    /// Each whitened column's mean square, about its mean if there is an intercept.
    pub fn squares(&self, whitening: &Whitening, workers: &Workers) -> Result<Vec<f64>> {
        let of_block = |mut table: Array2<f64>| {
            whitening.anchor(table.view_mut());
            whitening.apply(table.view_mut());
            vec![table.map_axis(Axis(1), |column| {
                let mean = column.mean().filter(|_| whitening.intercept.is_some()).unwrap_or(0.0);
                column.fold(0.0, |total, x| total + (x - mean).powi(2)) / column.len() as f64
            })]
        };
        Ok(self.measure(1, workers, of_block)?.remove(0))
    }

    /// The same for the whole data and then each fold, from one product with V's `inverse`. A NaN has the column
    /// measured by itself.
    pub fn squares_of_folds(
        &self,
        whitenings: &[Whitening],
        inverse: &Array2<f64>,
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let (n, has_intercept) = (self.rows.len() as f64, whitenings[0].intercept.is_some());
        // With M·x for some vectors x: the parts of their squares that a fold leaves out, as vectors.
        let lost = |whitening: &Whitening, products: ArrayView2<f64>| {
            let Some(left_out) = &whitening.left_out else {
                return Array2::zeros((products.nrows(), 0));
            };
            let mut lost = products.select(Axis(1), &left_out.places);
            left_out.root.solve(lost.view_mut());
            lost
        };
        let of_ones = inverse.sum_axis(Axis(1)).insert_axis(Axis(0));
        let lost_by_ones = Vec::from_iter(whitenings.iter().map(|each| lost(each, of_ones.view())));
        let of_block = |mut table: Array2<f64>| {
            whitenings[0].anchor(table.view_mut());
            let products = table.dot(inverse);
            let (squares, totals) =
                ((&table * &products).sum_axis(Axis(1)), products.sum_axis(Axis(1)));
            let of_sample = |(whitening, by_ones): (&Whitening, &Array2<f64>)| {
                let (lost, by_ones) = (lost(whitening, products.view()), by_ones.row(0));
                let square_of_ones = of_ones.sum() - by_ones.dot(&by_ones);
                Array1::from_shape_fn(table.nrows(), |j| {
                    let mut square = squares[j] - lost.row(j).dot(&lost.row(j));
                    if has_intercept {
                        square -= (totals[j] - lost.row(j).dot(&by_ones)).powi(2) / square_of_ones;
                    }
                    let is_exact = square >= LEAST_SHARE_LEFT * squares[j];
                    if is_exact { whitening.gain.powi(2) * square / n } else { f64::NAN }
                })
            };
            zip(whitenings, &lost_by_ones).map(of_sample).collect()
        };
        self.measure(whitenings.len(), workers, of_block)
    }
}

pub(super) struct Whitened<'a> {
    pub columns: &'a Columns<'a>,
    pub whitening: Whitening<'a>,
    /// As [`Columns::squares`].
    pub squares: Vec<f64>,
}

impl Design for Whitened<'_> {
    fn shape(&self) -> (usize, usize) {
        self.columns.x.shape()
    }

    fn origin(&self, _: usize) -> Result<Vec<f64>> {
        match &self.whitening.intercept {
            Some(intercept) => self.columns.x.design().origin(self.columns.rows[intercept.anchor]),
            None => Ok(vec![0.0; self.shape().1]),
        }
    }

    /// Its scans are always exact, since the plain columns may be far larger than these.
    fn rough_error(&self) -> f64 {
        0.0
    }

    fn scan(&self, scan: &Scan, _: Extras, receive: &Receiver, workers: &Workers) -> Result<()> {
        let Columns { x, rows, is_eligible, .. } = self.columns;
        let is_even = |weight: &&[f64]| rows.iter().all(|&row| weight[row] == weight[rows[0]]);
        if !scan.squared.iter().all(is_even) {
            return Err(Error::unsuitable("kinship", "needs every row to have the same weight"));
        }
        let vectors = [scan.linear, scan.squared].concat();
        let mut table =
            Array2::from_shape_fn((vectors.len(), rows.len()), |(k, i)| vectors[k][rows[i]]);
        self.whitening.apply_transposed(table.view_mut());
        let mut spread = vec![crate::kernels::zeros(self.shape().0); vectors.len()];
        for (spread, vector) in zip(&mut spread, table.rows()) {
            zip(rows, vector).for_each(|(&row, &value)| spread[row] = value);
        }

        let totals = Vec::from_iter(scan.squared.iter().map(|weight| sum(weight)));
        let is_centred = self.whitening.intercept.is_some();
        let finish = |first: usize, products: &mut [&mut [f64]]| {
            for (products, total) in zip(&mut products[scan.linear.len()..], &totals) {
                for (product, square) in zip(&mut **products, &self.squares[first..]) {
                    *product =
                        total * square + if is_centred { product.powi(2) / total } else { 0.0 };
                }
            }
            for products in &mut *products {
                let barred = zip(&mut **products, &is_eligible[first..]).filter(|pair| !pair.1);
                barred.for_each(|(product, _)| *product = 0.0);
            }
            receive(first, products);
        };
        let plain =
            Scan { sizes: None, linear: &slices(&spread), squared: &[], fills: &[], ..*scan };
        x.design().scan(&plain, Extras::default(), &finish, workers)
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let Columns { x, rows: all, places, .. } = self.columns;
        for (columns, out) in zip(columns.chunks(TASK_ROWS), out.chunks_mut(TASK_ROWS)) {
            let mut table = fetch(x, all, columns)?;
            self.whitening.apply(table.view_mut());
            for (out, values) in zip(out, table.rows()) {
                let value = |&row: &usize| values.get(places[row]).copied().unwrap_or_default();
                zip(&mut **out, rows).for_each(|(out, row)| *out = value(row));
            }
        }
        Ok(())
    }

    /// Each call reads the whole factor.
    fn grain(&self) -> usize {
        TASK_ROWS * self.shape().0
    }

    fn has_costly_columns(&self) -> bool {
        true
    }

    fn is_finite(&self) -> bool {
        true
    }
}
