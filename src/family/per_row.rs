//! A number for each row, which takes no memory if all rows have the same.

use std::ops::Range;

/// The most rows that are read at a time.
pub(super) const BLOCK: usize = 256;

pub(super) enum PerRow {
    /// One block of it.
    Same(Vec<f64>),
    Each(Vec<f64>),
}

impl PerRow {
    /// There must be some values.
    pub fn new(values: &[f64]) -> Self {
        if values.iter().all(|&value| value == values[0]) {
            Self::Same(vec![values[0]; BLOCK.min(values.len())])
        } else {
            Self::Each(values.to_vec())
        }
    }

    /// The values of at most [`BLOCK`] rows.
    #[inline(always)]
    pub fn block(&self, rows: Range<usize>) -> &[f64] {
        match self {
            Self::Same(values) => &values[..rows.len()],
            Self::Each(values) => &values[rows],
        }
    }

    #[inline(always)]
    pub fn at(&self, row: usize) -> f64 {
        self.block(row..row + 1)[0]
    }

    pub fn change(&mut self, change: impl Fn(f64) -> f64) {
        let (Self::Same(values) | Self::Each(values)) = self;
        values.iter_mut().for_each(|value| *value = change(*value));
    }

    /// Those of the rows at some places.
    pub fn only(&self, places: &[usize]) -> Self {
        match self {
            Self::Same(values) => Self::Same(vec![values[0]; BLOCK.min(places.len())]),
            Self::Each(values) => Self::Each(places.iter().map(|&place| values[place]).collect()),
        }
    }
}

/// Each block of `n` rows.
pub(super) fn blocks(n: usize) -> impl Iterator<Item = Range<usize>> {
    (0..n).step_by(BLOCK).map(move |top| top..n.min(top + BLOCK))
}
