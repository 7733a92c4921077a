//! A symmetric matrix plus a term of rank one.

use crate::kernels::{Column, add_scaled, combine, dot, zeros};

/// `columns` + `weight`·`tether`·`tether`ᵀ
#[derive(Clone, Copy)]
pub(super) struct Tethered<'a> {
    pub columns: &'a [Column],
    pub tether: &'a [f64],
    pub weight: f64,
}

impl<'a> Tethered<'a> {
    pub fn plain(columns: &'a [Column]) -> Self {
        Self { columns, tether: &[], weight: 0.0 }
    }

    pub fn diagonal(&self, j: usize) -> f64 {
        self.columns[j][j]
            + if self.weight > 0.0 { self.weight * self.tether[j].powi(2) } else { 0.0 }
    }

    /// out += `factor` · column j
    pub fn add_column(&self, j: usize, factor: f64, out: &mut [f64]) {
        add_scaled(out, factor, &self.columns[j]);
        if self.weight > 0.0 {
            add_scaled(out, factor * self.weight * self.tether[j], self.tether);
        }
    }

    /// Zeros in `vector` cost nothing.
    pub fn times(&self, vector: &[f64]) -> Column {
        let mut out = zeros(vector.len());
        combine(
            vector.iter().zip(self.columns).map(|(&weight, column)| (weight, &column[..])),
            &mut out,
        );
        if self.weight > 0.0 {
            add_scaled(&mut out, self.weight * dot(self.tether, vector), self.tether);
        }
        out
    }
}
