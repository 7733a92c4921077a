//! Copies of columns, each dense or sparse, and the products that a fit needs of them.

use crate::kernels::{self, Column, dot, slices_mut, sum, zeros};

/// A column that is `rest` in every row, plus its `entries`, each a row and a value.
#[derive(Default)]
pub(crate) struct Scattered {
    pub entries: Vec<(usize, f64)>,
    pub rest: f64,
}

impl Scattered {
    /// `None` if so much of the weight is on the entries that they would cancel with the rest.
    pub(super) fn prepared(mut self, centre: f64, gain: f64) -> Option<Self> {
        self.rest = -centre * gain;
        self.entries.iter_mut().for_each(|entry| entry.1 *= gain);
        (self.rest.abs() < 3.0).then_some(self)
    }
}

pub(crate) enum Stored {
    Dense(Column),
    Sparse(Scattered),
}

impl Default for Stored {
    fn default() -> Self {
        Self::Sparse(Scattered::default())
    }
}

impl Stored {
    pub fn dense(&self) -> Option<&[f64]> {
        match self {
            Self::Dense(column) => Some(column),
            Self::Sparse(_) => None,
        }
    }

    /// Room for `len` values, which are arbitrary.
    pub(super) fn make_dense(&mut self, len: usize) -> &mut [f64] {
        match self {
            Self::Dense(column) => column,
            Self::Sparse(_) => {
                *self = Self::Dense(zeros(len));
                self.make_dense(len)
            }
        }
    }

    /// How many values it keeps.
    pub fn size(&self) -> usize {
        match self {
            Self::Dense(column) => column.len(),
            Self::Sparse(column) => column.entries.len(),
        }
    }

    /// The part that all rows have in common.
    pub fn rest(&self) -> f64 {
        match self {
            Self::Dense(_) => 0.0,
            Self::Sparse(column) => column.rest,
        }
    }

    /// The product with the values that it keeps, the rest apart.
    pub fn own_dot(&self, vector: &[f64]) -> f64 {
        match self {
            Self::Dense(column) => dot(column, vector),
            Self::Sparse(column) => column.entries.iter().map(|&(i, x)| x * vector[i]).sum(),
        }
    }

    /// out += `factor` · `weight` · the values that it keeps
    pub fn add_own(&self, factor: f64, weight: &[f64], out: &mut [f64]) {
        match self {
            Self::Dense(column) => {
                out.iter_mut()
                    .zip(weight)
                    .zip(&**column)
                    .for_each(|((out, w), x)| *out += factor * w * x);
            }
            Self::Sparse(column) => {
                column.entries.iter().for_each(|&(i, x)| out[i] += factor * weight[i] * x)
            }
        }
    }

    /// All of its rows, written to `scratch` if need be.
    pub fn expand<'a>(&'a self, scratch: &'a mut Column, len: usize) -> &'a [f64] {
        match self {
            Self::Dense(column) => column,
            Self::Sparse(column) => {
                scratch.clear();
                scratch.resize(len, column.rest);
                column.entries.iter().for_each(|&(i, x)| scratch[i] += x);
                scratch
            }
        }
    }
}

/// Some columns in order, as a matrix.
pub(crate) struct Selection<'a> {
    dense: Vec<&'a [f64]>,
    /// Each with its position among them all.
    sparse: Vec<(usize, &'a Scattered)>,
}

impl<'a> Selection<'a> {
    pub fn new(columns: impl ExactSizeIterator<Item = &'a Stored>) -> Self {
        let (mut dense, mut sparse) = (Vec::with_capacity(columns.len()), Vec::new());
        for (place, column) in columns.enumerate() {
            match column {
                Stored::Dense(column) => dense.push(&column[..]),
                Stored::Sparse(column) => sparse.push((place, column)),
            }
        }
        Self { dense, sparse }
    }

    /// The columns, if all are dense.
    pub fn dense(&self) -> Option<&[&'a [f64]]> {
        self.sparse.is_empty().then_some(&self.dense)
    }

    fn dense_places(&self) -> impl Iterator<Item = usize> {
        let mut sparse = self.sparse.iter().peekable();
        let count = self.dense.len() + self.sparse.len();
        (0..count).filter(move |&place| sparse.next_if(|entry| entry.0 == place).is_none())
    }

    /// out = Σ weight · column
    pub fn combine(&self, weights: &[f64], out: &mut [f64]) {
        out.fill(
            self.sparse
                .iter()
                .fold(0.0, |sum, (place, column)| sum + weights[*place] * column.rest),
        );
        kernels::combine(
            self.dense_places().map(|place| weights[place]).zip(self.dense.iter().copied()),
            out,
        );
        for &(place, column) in self.sparse.iter().filter(|entry| weights[entry.0] != 0.0) {
            column.entries.iter().for_each(|&(i, x)| out[i] += weights[place] * x);
        }
    }

    /// out\[l\]\[j\] += column j · vector l
    pub fn dots(&self, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        if let Some(dense) = self.dense() {
            return kernels::dots(dense, vectors, out);
        }
        let mut products = vec![zeros(self.dense.len()); vectors.len()];
        kernels::dots(&self.dense, vectors, &mut slices_mut(&mut products));
        for ((out, products), vector) in out.iter_mut().zip(products).zip(vectors) {
            self.dense_places().zip(&*products).for_each(|(place, product)| out[place] += product);
            let total = sum(vector);
            for &(place, Scattered { entries, rest }) in &self.sparse {
                out[place] +=
                    entries.iter().map(|&(i, x)| x * vector[i]).sum::<f64>() + rest * total;
            }
        }
    }

    /// Σ a·x and Σ b·x² for each column x.
    pub fn linear_and_squared(&self, a: &[f64], b: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut linear, mut squared) = (vec![0.0; self.dense.len()], vec![0.0; self.dense.len()]);
        kernels::linear_and_squared(&self.dense, (a, b), (&mut linear, &mut squared));
        if self.sparse.is_empty() {
            return (linear, squared);
        }
        let mut all = vec![(0.0, 0.0); self.dense.len() + self.sparse.len()];
        self.dense_places()
            .zip(linear.into_iter().zip(squared))
            .for_each(|(place, sums)| all[place] = sums);
        let totals = (sum(a), sum(b));
        for &(place, Scattered { entries, rest }) in &self.sparse {
            let start = (rest * totals.0, rest * rest * totals.1);
            all[place] = entries.iter().fold(start, |(linear, squared), &(i, x)| {
                (linear + a[i] * x, squared + b[i] * x * (x + 2.0 * rest))
            });
        }
        all.into_iter().unzip()
    }
}
