//! What is refused of a matrix.

use super::{Extras, Gaps, Matrix, Scan};
use crate::error::{Error, Result};
use crate::memory::require_room;
use crate::workers::Workers;

impl Matrix<'_> {
    /// Asks for the memory of a pass that keeps so many sums for each column.
    pub(crate) fn require_room_for_products(&self, count: usize) -> Result<()> {
        require_room(2 * count * self.shape().1, "a pass over X", "use fewer folds")
    }

    pub(crate) fn require_not_empty(&self) -> Result<()> {
        match self.shape() {
            (rows, columns) if rows == 0 || columns == 0 => Err(Error::Empty { rows, columns }),
            _ => Ok(()),
        }
    }

    /// For a model of so many features.
    pub(crate) fn require_width(&self, fitted: usize) -> Result<()> {
        let (rows, columns) = self.shape();
        if columns == fitted { Ok(()) } else { Err(Error::Width { rows, columns, fitted }) }
    }

    pub(crate) fn require_per_row(&self, argument: &'static str, length: usize) -> Result<()> {
        let (rows, columns) = self.shape();
        if length == rows { Ok(()) } else { Err(Error::Length { argument, length, rows, columns }) }
    }

    /// Refuses an infinity, or else the first NaN in order of rows. `sums` has a product with each column,
    /// which such a value is sure to have spoilt.
    pub(crate) fn require_finite(&self, sums: &[f64]) -> Result<()> {
        self.require_finite_among(&spoilt(sums))
    }

    /// The same, for a matrix that is not going to be scanned anyway.
    pub(crate) fn require_all_finite(&self) -> Result<()> {
        self.require_finite_among(&self.suspects()?)
    }

    fn require_finite_among(&self, suspects: &[usize]) -> Result<()> {
        if suspects.is_empty() { Ok(()) } else { Gaps::among(self, suspects)?.require_none() }
    }

    /// The columns that may hold a NaN or an infinity.
    pub(super) fn suspects(&self) -> Result<Vec<usize>> {
        let (rows, columns) = self.shape();
        if columns == 0 || self.design().is_finite() {
            return Ok(Vec::new());
        }
        let nothing = vec![0.0; rows.max(columns)];
        let (origin, linear) = (&nothing[..columns], &[&nothing[..rows]]);
        let scan = Scan { origin, sizes: None, linear, squared: &[], fills: &[] };
        Ok(spoilt(&self.products(&scan, Extras::default(), &Workers::new(Some(1)))?[0]))
    }
}

fn spoilt(sums: &[f64]) -> Vec<usize> {
    (0..sums.len()).filter(|&j| !sums[j].is_finite()).collect()
}
