//! The blocks of a list of coefficients.

use std::ops::Range;

use crate::kernels::length;

#[derive(Clone, Default)]
pub(crate) struct Partition {
    /// The blocks of several coefficients, in order.
    pub wide: Vec<Range<usize>>,
    len: usize,
}

impl Partition {
    /// Blocks of one may be left out.
    pub fn new(blocks: impl IntoIterator<Item = Range<usize>>, len: usize) -> Self {
        Self { wide: blocks.into_iter().filter(|block| block.len() > 1).collect(), len }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        let mut wide = self.wide.iter().peekable();
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = end;
            end = wide.next_if(|block| block.start == start).map_or(start + 1, |block| block.end);
            (start < self.len).then_some(start..end)
        })
    }

    #[inline]
    pub fn nonzero(&self, beta: &[f64]) -> impl Iterator<Item = Range<usize>> {
        self.iter().filter(|block| !is_zero(&beta[block.clone()]))
    }

    /// The block that starts there.
    pub fn at(&self, start: usize) -> Range<usize> {
        let place = self.wide.binary_search_by_key(&start, |block| block.start);
        place.map_or(start..start + 1, |place| self.wide[place].clone())
    }

    pub fn has_nonzero_wide(&self, beta: &[f64]) -> bool {
        self.wide.iter().any(|block| !is_zero(&beta[block.clone()]))
    }

    /// Makes zero each block of `beta` that is zero in `other`, or points against it.
    pub fn zero_reversed(&self, beta: &mut [f64], other: &[f64]) {
        for block in self.iter() {
            if block.clone().map(|j| beta[j] * other[j]).sum::<f64>() <= 0.0 {
                beta[block].fill(0.0);
            }
        }
    }

    /// For each value, the length of its block.
    pub fn lengths(&self, values: &[f64]) -> Vec<f64> {
        let mut lengths = Vec::from_iter(values.iter().map(|value| value.abs()));
        for block in &self.wide {
            lengths[block.clone()].fill(length(&values[block.clone()]));
        }
        lengths
    }
}

#[inline]
fn is_zero(values: &[f64]) -> bool {
    values.iter().all(|&value| value == 0.0)
}
