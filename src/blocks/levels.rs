//! Recognises the indicators of a category.

use crate::design::{Matrix, Stored};
use crate::error::Result;
use crate::kernels::zeros;

/// Columns that each have one positive value, in disjoint sets of rows.
pub(crate) struct Levels {
    /// For each row, the place of its column, or else the number of columns.
    pub of_row: Vec<usize>,
    /// Each column's value; zero if it has none.
    pub heights: Vec<f64>,
}

impl Levels {
    /// `None` for any other columns. They are fetched so many `at_once`.
    pub fn find(
        x: &Matrix,
        rows: &[usize],
        columns: &[usize],
        at_once: usize,
    ) -> Result<Option<Self>> {
        let mut of_row = vec![columns.len(); rows.len()];
        let mut heights = Vec::new();
        for part in columns.chunks(at_once) {
            for column in x.stored(rows, part, None)? {
                let place = heights.len();
                let mut height = None;
                let claim = |(row, value): (usize, f64)| {
                    value == 0.0
                        || (value > 0.0
                            && value == *height.get_or_insert(value)
                            && std::mem::replace(&mut of_row[row], place) == columns.len())
                };
                let is_indicator = match &column {
                    Stored::Sparse(column) => column.entries().all(claim),
                    _ => column
                        .expand(&mut zeros(0), rows.len())
                        .iter()
                        .copied()
                        .enumerate()
                        .all(claim),
                };
                if !is_indicator {
                    return Ok(None);
                }
                heights.push(height.unwrap_or(0.0));
            }
        }
        Ok(Some(Self { of_row, heights }))
    }
}
