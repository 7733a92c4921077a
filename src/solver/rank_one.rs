//! A symmetric matrix plus a term of rank one.

use crate::kernels::{Column, add_scaled, combine, dot, zeros};

/// A way for the coefficients to move.
#[derive(Clone)]
pub(super) struct Direction {
    pub moves: Vec<f64>,
    /// The matrix times that, by which the scores fall.
    pub change: Column,
}

/// `columns` + `weight`·`vector`·`vector`ᵀ
#[derive(Clone, Copy)]
pub(super) struct PlusRankOne<'a> {
    pub columns: &'a [Column],
    pub vector: &'a [f64],
    pub weight: f64,
}

impl<'a> PlusRankOne<'a> {
    pub fn plain(columns: &'a [Column]) -> Self {
        Self { columns, vector: &[], weight: 0.0 }
    }

    pub fn diagonal(&self, j: usize) -> f64 {
        self.columns[j][j]
            + if self.weight > 0.0 { self.weight * self.vector[j].powi(2) } else { 0.0 }
    }

    /// out += `factor` · column j
    pub fn add_column(&self, j: usize, factor: f64, out: &mut [f64]) {
        add_scaled(out, factor, &self.columns[j]);
        if self.weight > 0.0 {
            add_scaled(out, factor * self.weight * self.vector[j], self.vector);
        }
    }

    pub fn entry(&self, j: usize, k: usize) -> f64 {
        self.columns[j][k]
            + if self.weight > 0.0 { self.weight * self.vector[j] * self.vector[k] } else { 0.0 }
    }

    /// out += the columns from `first` on, times `factors`. Zeros cost nothing.
    pub fn add_columns(&self, first: usize, factors: &[f64], out: &mut [f64]) {
        let columns = factors.iter().zip(&self.columns[first..]);
        combine(columns.map(|(&factor, column)| (factor, &column[..])), out);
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

    /// Zeros in `x` cost nothing.
    pub fn times(&self, x: &[f64]) -> Column {
        let mut out = zeros(x.len());
        self.add_columns(0, x, &mut out);
        out
    }
}
