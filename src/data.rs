//! The caller's data.

use ndarray::ArrayView1;

use crate::design::Matrix;
use crate::error::{Error, FINITE, NON_NEGATIVE, Result, require_all};
use crate::family::Family;

/// Features and outcomes, borrowed and never changed.
pub struct Data<'a> {
    pub(crate) x: Matrix<'a>,
    pub(crate) y: ArrayView1<'a, f64>,
    weight: Option<ArrayView1<'a, f64>>,
    offset: Option<ArrayView1<'a, f64>>,
}

impl<'a> Data<'a> {
    /// `x` has a row for each observation. It may be `f64` or `f32`, in any memory order.
    pub fn new(x: impl Into<Matrix<'a>>, y: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self { x: x.into(), y: y.into(), weight: None, offset: None }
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

    pub(crate) fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// Checks everything but the values in X, which its first pass checks.
    pub(crate) fn validate(&self, family: Family) -> Result<()> {
        self.x.require_filled()?;
        let vectors = [
            ("y", Some(self.y), family.definition().outcome_rule()),
            ("sample_weight", self.weight, NON_NEGATIVE),
            ("offset", self.offset, FINITE),
        ];
        for (argument, values, rule) in vectors {
            if let Some(values) = values {
                self.x.require_per_row(argument, values.len())?;
                require_all(values, rule, argument, "row")?;
            }
        }
        let total = self.weight.map_or(1.0, |weight| weight.sum());
        if !total.is_normal() {
            let problem = format!("sums to {total:?}; the sum must be positive and finite");
            return Err(Error::unsuitable("sample_weight", problem));
        }

        Ok(())
    }

    pub(crate) fn require_varied(&self) -> Result<()> {
        let counted = || (0..self.y.len()).filter(|&row| self.weight_of(row) > 0.0);
        let first = counted().next().map_or((0.0, 0.0), |row| (self.y[row], self.offset_of(row)));
        if counted().all(|row| (self.y[row], self.offset_of(row)) == first) {
            let rows = if self.weight.is_some() { "row of positive weight" } else { "row" };
            let problem =
                format!("is constant: {} in every {rows}; it needs at least two values", first.0);
            return Err(Error::unsuitable("y", problem));
        }
        Ok(())
    }
}
