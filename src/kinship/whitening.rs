//! The linear map that makes the errors of a sample independent, and leaves a constant as it is.
//!
//! It is L⁻¹, for V = L·L′, and then the reflection that takes the whitened intercept to a constant. The result's mean is
//! set to the generalised mean of the vector. So centring projects the whitened intercept out, and a plain fit
//! to whitened data has the right intercept.
//!
//! A fold needs no factor of its own. It replaces each row that it leaves out by the best prediction from the others,
//! so that the row adds nothing to a length. With M = V⁻¹, that prediction is −M\[out, out\]⁻¹·M\[out, in\]·x\[in\].

use std::iter::zip;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayViewMut1, ArrayViewMut2, Axis, s};

use super::cholesky::{Cholesky, TASK_ROWS};
use crate::error::{Error, Result};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// The rows that a fold does not train on.
pub(super) struct LeftOut<'a> {
    /// Among the sample's, in order.
    pub places: Vec<usize>,
    /// M, and the factor of its block for those rows.
    inverse: &'a Array2<f64>,
    pub root: Cholesky,
}

impl<'a> LeftOut<'a> {
    pub fn new(places: Vec<usize>, inverse: &'a Array2<f64>, workers: &Workers) -> Result<Self> {
        let mut root = Cholesky::empty(places.len());
        if !root.factor(|i, j| inverse[[places[i], places[j]]], workers) {
            return Err(Error::unsuitable("heritability", "is too near to 1 for this kinship"));
        }
        Ok(Self { places, inverse, root })
    }

    /// The rows of M for some of them at a time, with the position of the first.
    fn rows_of_inverse(&self) -> impl Iterator<Item = (usize, Array2<f64>)> {
        let rows = self.places.chunks(TASK_ROWS).map(|places| self.inverse.select(Axis(0), places));
        zip((0..).step_by(TASK_ROWS), rows).inspect(|_| checkpoint())
    }

    fn set(&self, mut vectors: ArrayViewMut2<f64>, value: impl Fn(usize, usize) -> f64) {
        for (k, mut vector) in vectors.rows_mut().into_iter().enumerate() {
            self.places.iter().enumerate().for_each(|(i, &place)| vector[place] = value(k, i));
        }
    }

    /// Replaces each vector's values in these rows by their predictions.
    pub fn predict(&self, mut vectors: ArrayViewMut2<f64>) {
        self.set(vectors.view_mut(), |_, _| 0.0);
        let mut found = Array2::zeros((vectors.nrows(), self.places.len()));
        for (first, rows) in self.rows_of_inverse() {
            let mut part = found.slice_mut(s![.., first..first + rows.nrows()]);
            general_mat_mul(-1.0, &vectors, &rows.t(), 0.0, &mut part);
        }
        self.root.solve(found.view_mut());
        self.root.solve_transposed(found.view_mut());
        self.set(vectors, |k, i| found[[k, i]]);
    }

    fn predict_transposed(&self, mut vectors: ArrayViewMut2<f64>) {
        let mut found = vectors.select(Axis(1), &self.places);
        self.root.solve(found.view_mut());
        self.root.solve_transposed(found.view_mut());
        for (first, rows) in self.rows_of_inverse() {
            let part = found.slice(s![.., first..first + rows.nrows()]);
            general_mat_mul(-1.0, &part, &rows, 1.0, &mut vectors);
        }
        self.set(vectors, |_, _| 0.0);
    }
}

/// The vectors that it maps are the rows of a table.
pub(super) struct Whitening<'a> {
    root: &'a Cholesky,
    pub left_out: Option<LeftOut<'a>>,
    /// A fold keeps all n entries, so it is scaled by the root of n over its own number of rows.
    pub gain: f64,
    pub intercept: Option<Intercept>,
}

pub(super) struct Intercept {
    /// A training row. Its value is taken off a vector first, so that a constant is mapped exactly.
    pub anchor: usize,
    /// Its product with a whitened vector is the generalised mean.
    averager: Array1<f64>,
    /// The reflection's normal, whose square is 2.
    normal: Array1<f64>,
}

impl Intercept {
    fn new(anchor: usize, whitened: Array1<f64>) -> Self {
        let (n, square) = (whitened.len() as f64, whitened.dot(&whitened));
        let normal = &whitened / square.sqrt() + n.sqrt().recip().copysign(whitened.sum());
        let length = (normal.dot(&normal) / 2.0).sqrt();
        Self { anchor, averager: whitened / square, normal: normal / length }
    }
}

fn reflect(vector: &mut ArrayViewMut1<f64>, normal: &Array1<f64>) {
    let share = vector.dot(normal);
    vector.scaled_add(-share, normal);
}

impl<'a> Whitening<'a> {
    pub fn new(root: &'a Cholesky, left_out: Option<LeftOut<'a>>, has_intercept: bool) -> Self {
        let (n, places) = (root.size(), left_out.as_ref().map_or(&[][..], |rows| &rows.places));
        let anchor = zip(0.., places).take_while(|(k, place)| k == *place).count();
        let gain = (n as f64 / (n - places.len()) as f64).sqrt();
        let plain = Self { root, left_out, gain, intercept: None };
        let mut ones = Array2::ones((1, n));
        plain.apply(ones.view_mut());
        let intercept = has_intercept.then(|| Intercept::new(anchor, ones.row(0).to_owned()));
        Self { intercept, ..plain }
    }

    /// Takes each vector's value at the anchor off it, and gives those.
    pub fn anchor(&self, mut vectors: ArrayViewMut2<f64>) -> Array1<f64> {
        let Some(Intercept { anchor, .. }) = self.intercept else { return Array1::zeros(0) };
        let values = vectors.column(anchor).to_owned();
        vectors -= &values.view().insert_axis(Axis(1));
        values
    }

    pub fn apply(&self, mut vectors: ArrayViewMut2<f64>) {
        let anchored = self.anchor(vectors.view_mut());
        if let Some(left_out) = &self.left_out {
            left_out.predict(vectors.view_mut());
        }
        self.root.solve(vectors.view_mut());
        vectors *= self.gain;
        let Some(Intercept { averager, normal, .. }) = &self.intercept else { return };
        for (mut vector, taken) in zip(vectors.rows_mut(), anchored) {
            let mean = vector.dot(averager);
            reflect(&mut vector, normal);
            vector += taken + (mean - vector.mean().unwrap_or_default());
        }
    }

    pub fn apply_transposed(&self, mut vectors: ArrayViewMut2<f64>) {
        if let Some(Intercept { averager, normal, .. }) = &self.intercept {
            for mut vector in vectors.rows_mut() {
                let total = vector.sum();
                vector -= total / normal.len() as f64;
                reflect(&mut vector, normal);
                vector.scaled_add(total, averager);
            }
        }
        vectors *= self.gain;
        self.root.solve_transposed(vectors.view_mut());
        if let Some(left_out) = &self.left_out {
            left_out.predict_transposed(vectors);
        }
    }
}
