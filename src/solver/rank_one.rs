//! A symmetric matrix plus a term of rank one.

use std::ops::Range;

use crate::kernels::{
    Column, add_scaled, combine, combine_each, dot, interleave, slices_mut, zeros, zeros_each,
};

/// A way for the coefficients to move.
#[derive(Clone)]
pub(super) struct Direction {
    pub moves: Vec<f64>,
    /// The matrix times `moves`, which is how far the scores fall.
    pub change: Column,
}

/// `columns` + `weight`·`vector`·`vector`ᵀ
#[derive(Clone, Copy)]
pub(super) struct PlusRankOne<'a> {
    pub columns: &'a [Column],
    pub vector: &'a [f64],
    pub weight: f64,
    /// With several outputs that are not coupled, each entry of `columns` stands for its multiple of an
    /// identity of this size. There is then no term of rank one.
    pub width: usize,
}

impl<'a> PlusRankOne<'a> {
    pub fn plain(columns: &'a [Column]) -> Self {
        Self { columns, vector: &[], weight: 0.0, width: 1 }
    }

    #[inline]
    pub fn diagonal(&self, j: usize) -> f64 {
        self.entry(j, j)
    }

    pub fn diagonals(&self) -> Vec<f64> {
        (0..self.columns.len() * self.width).map(|j| self.diagonal(j)).collect()
    }

    /// Gershgorin's bound on the eigenvalues of a block's part.
    pub fn bound(&self, block: &Range<usize>) -> f64 {
        let rows = block.start / self.width..block.end / self.width;
        let shared = Self { width: 1, ..*self };
        let sum = |j: usize| rows.clone().map(|k| shared.entry(j, k).abs()).sum();
        rows.clone().map(sum).fold(0.0, f64::max)
    }

    /// out += `factor` · column j
    pub fn add_column(&self, j: usize, factor: f64, out: &mut [f64]) {
        add_scaled(out, factor, &self.columns[j]);
        if self.weight > 0.0 {
            add_scaled(out, factor * self.weight * self.vector[j], self.vector);
        }
    }

    #[inline]
    pub fn entry(&self, j: usize, k: usize) -> f64 {
        let Self { columns, vector, weight, width } = *self;
        if width > 1 {
            return if j % width == k % width { columns[j / width][k / width] } else { 0.0 };
        }
        columns[j][k] + if weight > 0.0 { weight * (vector[j] * vector[k]) } else { 0.0 }
    }

    /// out += the columns from `first` on, times `factors`. Zeros cost nothing.
    pub fn add_columns(&self, first: usize, factors: &[f64], out: &mut [f64]) {
        if self.width > 1 {
            let columns = self.columns[first / self.width..].iter().map(|column| &column[..]);
            let mut sums = zeros_each(self.columns.len(), self.width);
            combine_each(factors.chunks(self.width).zip(columns), &mut slices_mut(&mut sums));
            return add_scaled(out, 1.0, &interleave(&sums));
        }
        let columns = factors.iter().zip(&self.columns[first..]);
        combine(columns.map(|(&factor, column)| (factor, &column[..])), out);
        self.add_term(first, factors, out);
    }

    /// Like [`Self::add_columns`], for the term of rank one alone.
    pub fn add_term(&self, first: usize, factors: &[f64], out: &mut [f64]) {
        if self.weight > 0.0 {
            add_scaled(
                out,
                self.weight * dot(&self.vector[first..][..factors.len()], factors),
                self.vector,
            );
        }
    }

    pub fn direction(&self, moves: Vec<f64>) -> Direction {
        Direction { change: self.times(&moves), moves }
    }

    /// The matrix times `x`. Zeros in `x` cost nothing.
    pub fn times(&self, x: &[f64]) -> Column {
        let mut out = zeros(x.len());
        self.add_columns(0, x, &mut out);
        out
    }
}
