//! A matrix that is symmetric about an axis, as a penalty's Hessian in one block is.

use std::iter::zip;
use std::ops::Range;

use crate::kernels::length;

/// It stretches by one factor `along` the axis, and by another `across` it.
#[derive(Clone)]
pub(crate) struct Axial {
    pub block: Range<usize>,
    pub along: f64,
    pub across: f64,
    /// Of unit length; or zero, and then every direction is across it.
    pub axis: Vec<f64>,
}

impl Axial {
    /// The axis is the direction of that block of `vector`.
    pub fn new(block: Range<usize>, vector: &[f64], along: f64, across: f64) -> Self {
        let across = if block.len() == 1 { along } else { across };
        let direction = &vector[block.clone()];
        let size = length(direction);
        let axis = direction.iter().map(|x| if size > 0.0 { x / size } else { 0.0 }).collect();
        Self { block, along, across, axis }
    }

    /// The component along the axis of this block's part of `x`.
    pub fn share(&self, x: &[f64]) -> f64 {
        zip(&self.axis, &x[self.block.clone()]).map(|(axis, x)| axis * x).sum()
    }

    /// Multiplies this block's part of `x` by the matrix, in place.
    pub fn apply(&self, x: &mut [f64]) {
        let extra = (self.along - self.across) * self.share(x);
        let pairs = zip(&mut x[self.block.clone()], &self.axis);
        pairs.for_each(|(x, axis)| *x = self.across * *x + extra * axis);
    }

    /// Its entry for two positions within the block.
    pub fn entry(&self, a: usize, b: usize) -> f64 {
        let along = self.axis[a] * self.axis[b];
        self.along * along + self.across * (f64::from(a == b) - along)
    }
}
