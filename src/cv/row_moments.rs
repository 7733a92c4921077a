//! The mean of the rows' errors and its standard error, from one block of rows at a time.

use std::iter::zip;

use super::curve::Point;
use super::tally::scale_of;
use crate::kernels::{dot, sum, vectorised};

/// The weights of a block's rows, as shares of the weight of all blocks.
pub(super) struct Shares {
    each: Vec<f64>,
    total: f64,
    square: f64,
}

impl Shares {
    pub fn new(each: Vec<f64>) -> Self {
        Self { total: sum(&each), square: dot(&each, &each), each }
    }

    pub fn mean_of(&self, values: &[f64]) -> f64 {
        dot(values, &self.each) / self.total
    }
}

/// One block's sums for one value e of each row, where d is e less the block's mean, over `scale`.
#[derive(Clone, Copy)]
pub(super) struct RowMoments {
    mean: f64,
    /// It keeps squares of squared errors from overflowing, and from vanishing.
    scale: f64,
    /// Σ w, Σ w², Σ w²·d and Σ w²·d²
    weight: f64,
    weight_square: f64,
    first: f64,
    second: f64,
}

impl RowMoments {
    /// The `values`, which it uses up, may be differences of errors of about this `size`.
    pub fn new(values: &mut [f64], shares: &Shares, size: f64) -> Self {
        let mean = shares.mean_of(values);
        let scale = scale_of(mean.abs().max(size));
        let gain = 1.0 / scale;
        vectorised!(|_| for (value, share) in zip(&mut *values, &shares.each) {
            *value = share * ((*value - mean) * gain);
        });
        let (first, second) = (dot(values, &shares.each), dot(values, values));
        Self { mean, scale, weight: shares.total, weight_square: shares.square, first, second }
    }

    /// Over all blocks, which have `count` rows. Each row is one unit whatever its weight.
    pub fn point(blocks: impl Iterator<Item = Self> + Clone, count: f64) -> Point {
        let weight: f64 = blocks.clone().map(|block| block.weight).sum();
        let mean = blocks.clone().map(|block| block.weight * block.mean).sum::<f64>() / weight;
        let scale = blocks.clone().map(|block| block.scale).fold(0.0, f64::max);
        let square = |block: Self| {
            let (ratio, shift) = (block.scale / scale, (block.mean - mean) / scale);
            ratio * (ratio * block.second + 2.0 * shift * block.first)
                + shift * shift * block.weight_square
        };
        let variance = blocks.map(square).sum::<f64>().abs() * count / (count - 1.0);
        Point { mean, se: scale * variance.sqrt() }
    }
}
