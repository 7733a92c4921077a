//! Copies of columns, each in its cheapest form.

use std::sync::Arc;

use super::Packed;
use crate::kernels::entries::Entries;
use crate::kernels::{Column, dot, small, vectorised, zeros};

/// A column that is `rest` in every row, plus a value in some.
#[derive(Default)]
pub(crate) struct Scattered {
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
    pub rest: f64,
}

/// Beyond this, so much of the weight is on a column's entries that they would cancel with its rest.
const LARGEST_REST: f64 = 3.0;

impl Scattered {
    pub fn prepared(mut self, centre: f64, gain: f64) -> Option<Self> {
        self.rest = -centre * gain;
        self.values.iter_mut().for_each(|value| *value *= gain);
        (self.rest.abs() < LARGEST_REST).then_some(self)
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.rows.iter().map(|&row| row as usize).zip(self.values.iter().copied())
    }

    fn as_entries(&self) -> Entries<'_> {
        Entries { rows: &self.rows, values: &self.values }
    }

    /// The product with its entries, the rest apart.
    pub fn dot(&self, vector: &[f64]) -> f64 {
        self.as_entries().dot(vector)
    }

    /// The same, and the product with their squares.
    pub fn dot_and_square(&self, vector: &[f64]) -> (f64, f64) {
        let [_, product, square] = self.as_entries().moments(vector, vector);
        (product, square)
    }
}

/// A column that is `gain` times a small whole number, plus `rest`: a genotype, say, or an indicator.
pub(crate) struct Small {
    pub values: Vec<i8>,
    /// The largest size of any of them.
    pub largest: u8,
    pub gain: f64,
    pub rest: f64,
}

impl Small {
    /// The numbers count from the one nearest the centre, which keeps `rest` within 1.
    pub(super) fn prepared(values: &[f64], centre: f64, gain: f64) -> Option<Self> {
        let origin = centre.round();
        let rest = (origin - centre) * gain;
        let values = small::narrow(values, origin)?;
        Some(Self { largest: small::largest(&values), values, gain, rest })
    }
}

pub(crate) enum Stored {
    Dense(Column),
    Small(Small),
    Packed(Packed),
    Sparse(Scattered),
}

impl Stored {
    /// How many values it keeps.
    pub fn size(&self) -> usize {
        match self {
            Self::Dense(column) => column.len(),
            Self::Small(column) => column.values.len(),
            Self::Packed(column) => column.len(),
            Self::Sparse(column) => column.values.len(),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Dense(_) => self.size() * size_of::<f64>(),
            Self::Small(_) => self.size() * size_of::<i8>(),
            Self::Packed(column) => column.bytes(),
            Self::Sparse(_) => self.size() * (size_of::<f64>() + size_of::<u32>()),
        }
    }

    /// Whether nothing but this reference holds it, or its counts.
    pub fn is_idle(self: &Arc<Self>) -> bool {
        let is_lent =
            matches!(&**self, Self::Packed(column) if Arc::strong_count(&column.counts) > 1);
        Arc::strong_count(self) == 1 && !is_lent
    }

    /// The part that all rows have in common.
    pub fn rest(&self) -> f64 {
        match self {
            Self::Dense(_) => 0.0,
            Self::Small(Small { rest, .. })
            | Self::Packed(Packed { rest, .. })
            | Self::Sparse(Scattered { rest, .. }) => *rest,
        }
    }

    /// The product with the values that it keeps, the rest apart.
    pub fn dot_without_rest(&self, vector: &[f64]) -> f64 {
        match self {
            Self::Dense(column) => dot(column, vector),
            Self::Small(column) => column.gain * small::dot(&column.values, vector),
            Self::Packed(column) => column.dot(vector),
            Self::Sparse(column) => column.dot(vector),
        }
    }

    /// out += `factor` · `weight` · the values that it keeps
    pub fn add_without_rest(&self, factor: f64, weight: &[f64], out: &mut [f64]) {
        let rows = out.iter_mut().zip(weight);
        match self {
            Self::Dense(column) => vectorised!(|_| for ((out, w), x) in rows.zip(&**column) {
                *out += factor * w * x;
            }),
            Self::Small(Small { values, gain, .. }) => {
                vectorised!(|_| for ((out, w), &x) in rows.zip(values) {
                    *out += factor * gain * w * f64::from(x);
                })
            }
            Self::Packed(column) => {
                let mut wide = zeros(weight.len());
                column.widen(0, 0.0, &mut wide);
                Self::Dense(wide).add_without_rest(factor, weight, out);
            }
            Self::Sparse(column) => {
                column.entries().for_each(|(i, x)| out[i] += factor * weight[i] * x)
            }
        }
    }

    /// All of its rows, written to `scratch` if need be.
    pub fn expand<'a>(&'a self, scratch: &'a mut Column, len: usize) -> &'a [f64] {
        match self {
            Self::Dense(column) => return column,
            Self::Small(Small { values, gain, rest, .. }) => {
                scratch.resize(len, 0.0);
                small::widen(values, *gain, *rest, scratch);
            }
            Self::Packed(column) => {
                scratch.resize(len, 0.0);
                column.widen(0, column.rest, scratch);
            }
            Self::Sparse(column) => {
                scratch.clear();
                scratch.resize(len, column.rest);
                column.entries().for_each(|(i, x)| scratch[i] += x);
            }
        }
        scratch
    }
}
