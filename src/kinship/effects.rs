//! The random effects of some finished models, for new rows.

use std::iter::zip;

use ndarray::{Array2, ArrayView2};

use super::matrix::require_finite;
use crate::design::Matrix;
use crate::error::{Error, Result};
use crate::options::Options;

/// Each model's is a list of weights, which is empty if it has no random effect. With the kinship of the columns
/// it has one for each column, and then a constant. With a caller's, it has one for each training row.
#[derive(Clone, Copy)]
pub(crate) struct RandomEffects<'a> {
    pub weights: &'a [Vec<f64>],
    pub are_of_columns: bool,
    /// From the new rows to the training rows.
    pub kinship: Option<ArrayView2<'a, f64>>,
}

impl<'a> RandomEffects<'a> {
    pub const NONE: Self = Self { weights: &[], are_of_columns: false, kinship: None };

    /// `weights` may be other parameters, if these are not the options of a mixed model.
    pub fn new(weights: &'a [Vec<f64>], options: &Options) -> Self {
        if options.heritability.is_none() || weights[0].is_empty() {
            return Self::NONE;
        }
        Self { weights, are_of_columns: options.auto_kinship, kinship: None }
    }

    pub fn require_suits(&self, x: &Matrix) -> Result<()> {
        let needed = self
            .weights
            .first()
            .filter(|_| !self.are_of_columns)
            .map(|weights| (x.shape().0, weights.len()));
        let problem = match (needed, self.kinship) {
            (None, None) => return Ok(()),
            (Some(shape), Some(kinship)) if kinship.dim() == shape => {
                return require_finite(kinship);
            }
            (None, Some(_)) => {
                "must be left out, because the model was fitted without a matrix".into()
            }
            (Some(shape), _) => format!(
                "must have the shape {shape:?}: a row for each row of X, and a column for each row \
                 that the model was fitted to"
            ),
        };
        Err(Error::unsuitable("kinship", problem))
    }

    /// The columns from `first` on that have any weight; those weights, with a row for each model; and the constants.
    pub fn of_columns(&self, first: usize) -> Option<(Vec<usize>, Array2<f64>, Vec<f64>)> {
        let (weights, p) =
            (self.weights, self.weights.first().filter(|_| self.are_of_columns)?.len() - 1);
        let columns =
            Vec::from_iter((first..p).filter(|&j| weights.iter().any(|model| model[j] != 0.0)));
        let table =
            Array2::from_shape_fn((weights.len(), columns.len()), |(k, j)| weights[k][columns[j]]);
        Some((columns, table, weights.iter().map(|model| model[p]).collect()))
    }

    /// Adds those of a caller's kinship to the `link` of some rows, which has a column for each model.
    pub fn add_by_kinship(&self, rows: &[usize], link: &mut Array2<f64>) {
        let Some(kinship) = self.kinship.filter(|_| !self.weights.is_empty()) else { return };
        for (&row, mut link) in zip(rows, link.rows_mut()) {
            crate::watch::checkpoint();
            let kinship = kinship.row(row).to_vec();
            zip(&mut link, self.weights)
                .for_each(|(eta, weights)| *eta += crate::kernels::dot(&kinship, weights));
        }
    }
}
