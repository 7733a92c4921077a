//! Some stored columns as a matrix, and the products that a fit needs of them.

use std::ops::Range;

use super::stored::{Scattered, Small, Stored};
use crate::kernels::{self, Column, slices, slices_mut, small, sum, zeros};

/// For a product with several vectors, this many rows and columns are widened at a time.
const WIDENED: (usize, usize) = (512, 16);

/// Those that are not dense have their positions among them all.
#[derive(Default)]
pub(crate) struct Selection<'a> {
    dense: Vec<&'a [f64]>,
    small: Vec<(usize, &'a Small)>,
    sparse: Vec<(usize, &'a Scattered)>,
}

impl<'a> Selection<'a> {
    pub fn new(columns: impl Iterator<Item = &'a Stored>) -> Self {
        let mut this = Self { dense: Vec::with_capacity(columns.size_hint().0), ..Self::default() };
        for (place, column) in columns.enumerate() {
            match column {
                Stored::Dense(column) => this.dense.push(column),
                Stored::Small(column) => this.small.push((place, column)),
                Stored::Sparse(column) => this.sparse.push((place, column)),
            }
        }
        this
    }

    fn len(&self) -> usize {
        self.dense.len() + self.small.len() + self.sparse.len()
    }

    pub fn is_dense(&self) -> bool {
        self.dense.len() == self.len()
    }

    fn dense_places(&self) -> impl Iterator<Item = usize> {
        let (mut small, mut sparse) = (self.small.iter().peekable(), self.sparse.iter().peekable());
        (0..self.len()).filter(move |&place| {
            small.next_if(|own| own.0 == place).is_none()
                && sparse.next_if(|own| own.0 == place).is_none()
        })
    }

    pub fn has_sparse(&self) -> bool {
        !self.sparse.is_empty()
    }

    /// Some rows of every column, of which none may be sparse. Small ones are written to `scratch`.
    pub fn rows<'b>(&'b self, rows: Range<usize>, scratch: &'b mut Vec<Column>) -> Vec<&'b [f64]> {
        let mut all = vec![&[][..]; self.len()];
        scratch.resize_with(self.small.len(), || zeros(0));
        for (&(place, column), out) in self.small.iter().zip(scratch) {
            out.resize(rows.len(), 0.0);
            small::widen(&column.values[rows.clone()], column.gain, column.rest, out);
            all[place] = out;
        }
        self.dense_places().zip(&self.dense).for_each(|(place, x)| all[place] = &x[rows.clone()]);
        all
    }

    /// out = Σ weight · column
    pub fn combine(&self, weights: &[f64], out: &mut [f64]) {
        let rests = self.small.iter().map(|&(place, column)| (place, column.rest));
        let rests = rests.chain(self.sparse.iter().map(|&(place, column)| (place, column.rest)));
        out.fill(rests.fold(0.0, |sum, (place, rest)| sum + weights[place] * rest));
        kernels::combine(
            self.dense_places().map(|place| weights[place]).zip(self.dense.iter().copied()),
            out,
        );
        let used = self.small.iter().filter(|entry| weights[entry.0] != 0.0);
        let (factors, bytes): (Vec<_>, Vec<_>) =
            used.map(|&(place, x)| (weights[place] * x.gain, &x.values[..])).unzip();
        small::combine(&factors, &bytes, out);
        for &(place, column) in self.sparse.iter().filter(|entry| weights[entry.0] != 0.0) {
            column.entries().for_each(|(i, x)| out[i] += weights[place] * x);
        }
    }

    /// out\[l\]\[j\] += column j · vector l
    pub fn dots(&self, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        let dense = &self.dense;
        if self.is_dense() {
            return kernels::dots(dense, vectors, out);
        }
        let mut products = vec![zeros(dense.len()); vectors.len()];
        kernels::dots(dense, vectors, &mut slices_mut(&mut products));
        let of_small = self.small_dots(vectors);
        for (l, (out, vector)) in out.iter_mut().zip(vectors).enumerate() {
            self.dense_places()
                .zip(&*products[l])
                .for_each(|(place, product)| out[place] += product);
            let total = sum(vector);
            for (&(place, column), product) in self.small.iter().zip(&*of_small[l]) {
                out[place] += column.gain * product + column.rest * total;
            }
            for &(place, column) in &self.sparse {
                out[place] += column.dot(vector) + column.rest * total;
            }
        }
    }

    /// The products of their whole numbers with each vector.
    fn small_dots(&self, vectors: &[&[f64]]) -> Vec<Column> {
        let (bytes, mut out) = (self.bytes(), vec![zeros(self.small.len()); vectors.len()]);
        if let ([vector], [_, ..]) = (vectors, &bytes[..]) {
            let vector = padded(vector);
            let sums = small::sums::<false>(&bytes, &vector, &vector);
            return vec![Column::from_iter(64, sums.iter().map(|sums| sums[0]))];
        }
        let ((height, width), n) = (WIDENED, vectors.first().map_or(0, |vector| vector.len()));
        let mut tile = vec![zeros(height); width.min(bytes.len())];
        for top in (0..n).step_by(height) {
            let rows = top..n.min(top + height);
            let parts: Vec<&[f64]> = vectors.iter().map(|vector| &vector[rows.clone()]).collect();
            let mut out = slices_mut(&mut out);
            for columns in bytes.chunks(width) {
                for (column, tile) in columns.iter().zip(&mut tile) {
                    small::widen(&column[rows.clone()], 1.0, 0.0, tile);
                }
                kernels::dots(&slices(&tile[..columns.len()]), &parts, &mut out);
                out.iter_mut().for_each(|out| _ = out.split_off_mut(..columns.len()));
            }
        }
        out
    }

    fn bytes(&self) -> Vec<&[i8]> {
        self.small.iter().map(|entry| &entry.1.values[..]).collect()
    }

    /// Σ a·x, Σ b·x and Σ b·x² for each column x. The second means nothing unless `WITH_MEAN`.
    pub fn moments<const WITH_MEAN: bool>(&self, a: &[f64], b: &[f64]) -> Vec<[f64; 3]> {
        if self.is_dense() {
            return kernels::moments::<WITH_MEAN>(&self.dense, a, b);
        }
        let (mut all, totals) = (vec![[0.0; 3]; self.len()], (sum(a), sum(b)));
        let with_rest = |[by_a, by_b, squared]: [f64; 3], gain: f64, rest: f64| {
            let squared = gain * (gain * squared + 2.0 * rest * by_b) + rest * rest * totals.1;
            [gain * by_a + rest * totals.0, gain * by_b + rest * totals.1, squared]
        };
        for (place, sums) in
            self.dense_places().zip(kernels::moments::<WITH_MEAN>(&self.dense, a, b))
        {
            all[place] = sums;
        }
        if !self.small.is_empty() {
            let sums = small::sums::<true>(&self.bytes(), &padded(a), &padded(b));
            for (&(place, column), sums) in self.small.iter().zip(sums) {
                all[place] = with_rest(sums, column.gain, column.rest);
            }
        }
        for &(place, column) in &self.sparse {
            let add = |[by_a, by_b, squared]: [f64; 3], (i, x): (usize, f64)| {
                [by_a + a[i] * x, by_b + b[i] * x, squared + b[i] * x * x]
            };
            all[place] = with_rest(column.entries().fold([0.0; 3], add), 1.0, column.rest);
        }
        all
    }
}

fn padded(vector: &[f64]) -> Column {
    let mut padded = zeros(vector.len().next_multiple_of(small::LANES));
    padded[..vector.len()].copy_from_slice(vector);
    padded
}
