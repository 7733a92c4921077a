//! What is refused of a matrix.

use super::Matrix;
use crate::error::{Error, Result};
use crate::memory::require_room;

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

    pub(crate) fn require_per_row(&self, argument: &'static str, length: usize) -> Result<()> {
        let (rows, columns) = self.shape();
        if length == rows { Ok(()) } else { Err(Error::Length { argument, length, rows, columns }) }
    }

    /// Refuses the first NaN or infinity, in row order. `sums` has a product with each column,
    /// which such a value is sure to have spoilt.
    pub(crate) fn require_finite(&self, sums: &[f64]) -> Result<()> {
        let suspects: Vec<usize> = (0..sums.len()).filter(|&j| !sums[j].is_finite()).collect();
        if suspects.is_empty() {
            return Ok(());
        }
        let n = self.shape().0;
        let block = (1 << 20) / suspects.len() + 1;
        for start in (0..n).step_by(block) {
            let rows: Vec<usize> = (start..n.min(start + block)).collect();
            let faults = self.columns(&rows, &suspects)?.into_iter().zip(&suspects).filter_map(
                |(values, &column)| {
                    let i = values.iter().position(|value| !value.is_finite())?;
                    Some((rows[i], column, values[i]))
                },
            );
            if let Some((row, column, value)) = faults.min_by_key(|&(row, column, _)| (row, column))
            {
                return Err(Error::NonFinite { row, column, value });
            }
        }
        Ok(())
    }
}
