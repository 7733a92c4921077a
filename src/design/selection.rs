//! Some stored columns as a matrix, and the products that a fit needs of them.

use std::ops::Range;

use super::Packed;
use super::stored::{Scattered, Small, Stored};
use crate::kernels::entries::{Entries, dots_with_each, repay_table};
use crate::kernels::packed::{self, COUNTS, TWOS, Word};
use crate::kernels::{
    self, Column, coarse_packed, combine_each, length, rough_packed, slices, slices_mut, small,
    sum, whole, zeros, zeros_each,
};
use crate::watch::checkpoint;

/// Whole numbers pay where there are this many small columns for each dense one.
const SMALL_PER_DENSE: usize = 8;
/// This many weighted copies of them are made at a time. With the weights, they fill whole tiles.
const WEIGHTED_AT_ONCE: usize = 63;
/// For several sums, this many become doubles at a time.
const WIDENED_AT_ONCE: usize = 16;

/// Those that are not dense have their positions among them all.
#[derive(Default)]
pub(crate) struct Selection<'a> {
    columns: Vec<&'a Stored>,
    dense: Vec<&'a [f64]>,
    small: Vec<(usize, &'a Small)>,
    packed: Vec<(usize, &'a Packed)>,
    sparse: Vec<(usize, &'a Scattered)>,
    /// Whether packed columns' sums and products with one vector may be in single precision.
    is_rough: bool,
    /// Whether those products may round the vector to thirteen bits.
    is_coarse: bool,
}

impl<'a> Selection<'a> {
    pub fn new(columns: impl Iterator<Item = &'a Stored>) -> Self {
        let columns: Vec<&Stored> = columns.collect();
        let mut selection =
            Self { dense: Vec::with_capacity(columns.len()), columns, ..Self::default() };
        for (place, &column) in selection.columns.iter().enumerate() {
            match column {
                Stored::Dense(column) => selection.dense.push(column),
                Stored::Small(column) => selection.small.push((place, column)),
                Stored::Packed(column) => selection.packed.push((place, column)),
                Stored::Sparse(column) => selection.sparse.push((place, column)),
            }
        }
        selection
    }

    pub fn rough(self) -> Self {
        Self { is_rough: true, ..self }
    }

    pub fn coarse(self) -> Self {
        Self { is_coarse: true, ..self }
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    pub fn is_dense(&self) -> bool {
        self.dense.len() == self.len()
    }

    fn dense_places(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&place| matches!(self.columns[place], Stored::Dense(_)))
    }

    pub fn has_sparse(&self) -> bool {
        !self.sparse.is_empty()
    }

    /// Some rows of every column, of which none may be sparse. Narrow ones are written to `scratch`.
    pub fn rows<'b>(&'b self, rows: Range<usize>, scratch: &'b mut Vec<Column>) -> Vec<&'b [f64]> {
        let mut all = vec![&[][..]; self.len()];
        scratch.resize_with(self.small.len() + self.packed.len(), || zeros(0));
        let (scratch, more) = scratch.split_at_mut(self.small.len());
        for (&(place, column), out) in self.packed.iter().zip(more) {
            out.resize(rows.len(), 0.0);
            column.widen(rows.start, column.rest, out);
            all[place] = out;
        }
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
        let rests = rests.chain(self.packed.iter().map(|&(place, column)| (place, column.rest)));
        let rests = rests.chain(self.sparse.iter().map(|&(place, column)| (place, column.rest)));
        out.fill(rests.fold(0.0, |sum, (place, rest)| sum + weights[place] * rest));
        kernels::combine(
            self.dense_places().map(|place| weights[place]).zip(self.dense.iter().copied()),
            out,
        );
        let used = self.small.iter().filter(|&&(place, _)| weights[place] != 0.0);
        let (factors, bytes): (Vec<_>, Vec<_>) =
            used.map(|&(place, x)| (weights[place] * x.gain, &x.values[..])).unzip();
        small::combine(&factors, &bytes, out);
        let (mut factors, mut words) = (Vec::new(), Vec::new());
        for &(place, x) in self.packed.iter().filter(|&&(place, _)| weights[place] != 0.0) {
            x.counts.missing.iter().for_each(|&i| out[i as usize] += weights[place] * x.excess);
            factors.push(weights[place] * x.gain);
            words.push(&x.counts.words[..]);
        }
        let combine = if self.is_rough { rough_packed::combine } else { packed::combine };
        combine(&factors, &words, out);
        for &(place, column) in self.sparse.iter().filter(|&&(place, _)| weights[place] != 0.0) {
            column.entries().for_each(|(i, x)| out[i] += weights[place] * x);
        }
    }

    /// The same for each of `out`, with as many `weights` for each column in turn.
    pub fn combine_each(&self, weights: &[f64], out: &mut [&mut [f64]]) {
        let width = out.len();
        let sparse_places = self.sparse.iter().map(|&(place, _)| place);
        let places = sparse_places.chain(self.packed.iter().map(|&(place, _)| place));
        let others = Self::new(places.clone().map(|place| self.columns[place]));
        for (c, out) in out.iter_mut().enumerate() {
            let of_output = places.clone().map(|place| weights[place * width + c]);
            others.combine(&Vec::from_iter(of_output), out);
        }
        let of = |place: usize| &weights[place * width..][..width];
        combine_each(self.dense_places().map(of).zip(self.dense.iter().copied()), out);

        let used = Vec::from_iter(self.small.iter().filter(|&&(place, _)| length(of(place)) > 0.0));
        let mut wide = zeros_each(out[0].len(), WIDENED_AT_ONCE.min(used.len()));
        for panel in used.chunks(WIDENED_AT_ONCE) {
            for ((_, x), wide) in panel.iter().zip(&mut wide) {
                small::widen(&x.values, x.gain, x.rest, wide);
            }
            combine_each(panel.iter().map(|&&(place, _)| of(place)).zip(slices(&wide)), out);
        }
    }

    /// out\[l\]\[j\] += column j · vector l
    pub fn dots(&self, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        self.dots_given(vectors, sum, out);
    }

    /// The same, for a caller who may know each vector's total.
    pub fn dots_given(
        &self,
        vectors: &[&[f64]],
        total_of: impl Fn(&[f64]) -> f64,
        out: &mut [&mut [f64]],
    ) {
        let dense = &self.dense;
        if self.is_dense() {
            return kernels::dots(dense, vectors, out);
        }
        let mut products = vec![zeros(dense.len()); vectors.len()];
        kernels::dots(dense, vectors, &mut slices_mut(&mut products));
        let (bytes, largest) = (self.bytes(), self.largest());
        let words = self.words();
        let packed_dots = if self.is_rough { rough_packed::dots } else { packed::dots::<COUNTS> };
        let packed_dots = if self.is_coarse { coarse_packed::dots } else { packed_dots };
        let entries = self.sparse.iter().map(|(_, x)| Entries { rows: &x.rows, values: &x.values });
        let by_table = repay_table(entries.clone(), vectors);
        for (l, (out, vector)) in out.iter_mut().zip(vectors).enumerate() {
            self.dense_places()
                .zip(&*products[l])
                .for_each(|(place, product)| out[place] += product);
            let total = total_of(vector);
            let of_small = if bytes.is_empty() {
                Vec::new()
            } else {
                whole::dots_by_digits(&bytes, largest, vector)
            };
            for (&(place, column), product) in self.small.iter().zip(of_small) {
                out[place] += column.gain * product + column.rest * total;
            }
            for (&(place, x), product) in self.packed.iter().zip(packed_dots(&words, vector)) {
                out[place] += x.gain * product + x.excess * x.missing_sum(vector) + x.rest * total;
            }
            for &(place, column) in &self.sparse {
                out[place] += if by_table { 0.0 } else { column.dot(vector) } + column.rest * total;
            }
        }
        if by_table {
            dots_with_each(entries, vectors, |k, first, products| {
                let place = self.sparse[k].0;
                out[first..].iter_mut().zip(products).for_each(|(out, sum)| out[place] += sum);
            });
        }
    }

    /// Whether [`Self::whole_triangle`] suits them, with weights of up to `most` units.
    pub fn is_whole(&self, most: i16) -> bool {
        let fits =
            |(_, column): &(usize, &Small)| most.checked_mul(column.largest.into()).is_some();
        !self.has_sparse()
            && self.packed.is_empty()
            && self.dense.len() * SMALL_PER_DENSE <= self.small.len()
            && self.small.iter().all(fits)
    }

    /// The rows from `first` on of the lower triangle of Σ weight·xⱼ·xₖ, and each Σ weight·x. The
    /// weights are `multiples` of a `unit`, so that small columns need only whole numbers.
    pub fn whole_triangle(
        &self,
        multiples: &[i16],
        unit: f64,
        first: usize,
    ) -> (Vec<Column>, Column) {
        let size = self.len();
        let (bytes, largest) = (self.bytes(), self.largest());
        let mut padded = multiples.to_vec();
        padded.resize(multiples.len().next_multiple_of(small::PADDING), 0);
        let weight: Vec<f64> =
            multiples.iter().map(|&multiple| unit * f64::from(multiple)).collect();
        let mut rows = vec![zeros(size); size - first];
        let mut means = zeros(size);
        let total = sum(&weight);

        // The products of the whole numbers, with the weights' own first.
        let new = self.small.partition_point(|&(place, _)| place < first);
        let mut sums = Vec::new();
        for start in (new..bytes.len().max(new + 1)).step_by(WEIGHTED_AT_ONCE) {
            let end = bytes.len().min(start + WEIGHTED_AT_ONCE);
            let weighted: Vec<Vec<i16>> =
                bytes[start..end].iter().map(|x| whole::weighted(x, &padded)).collect();
            let vectors = Vec::from_iter(weighted.iter().chain([&padded]).map(Vec::as_slice));
            let mut products = vec![zeros(end); vectors.len()];
            whole::dots(&bytes[..end], largest, &vectors, &mut slices_mut(&mut products));
            if let Some(with_weights) = products.pop() {
                sums = with_weights.to_vec();
            }
            for (&(place, x), sum) in self.small.iter().zip(&sums) {
                means[place] = x.gain * unit * sum + x.rest * total;
            }
            for (k, products) in (start..).zip(products) {
                let (place, x) = self.small[k];
                let weighted_sum = unit * sums[k];
                for (&(other, y), product) in self.small[..=k].iter().zip(&*products) {
                    rows[place - first][other] = x.gain
                        * (y.gain * unit * product + y.rest * weighted_sum)
                        + x.rest * means[other];
                }
            }
        }

        for (place, x) in self.dense_places().zip(&self.dense) {
            let from = if place < first { first } else { 0 };
            let [mut weighted, mut products] = [x.len(), size - from].map(zeros);
            kernels::multiply(x, &weight, &mut weighted);
            Self::new(self.columns[from..].iter().copied())
                .dots(&[&weighted], &mut [&mut products]);
            means[place] = sum(&weighted);
            for (other, &product) in (from..).zip(&*products) {
                rows[place.max(other) - first][place.min(other)] = product;
            }
        }
        (rows, means)
    }

    /// Each column's product with the entries of each of some sparse vectors, times a weight.
    pub fn sparse_dots(&self, vectors: &[Scattered], weight: &[f64]) -> Vec<Column> {
        // The sparse columns by rows, so that only entries that meet are multiplied.
        let mut ends = vec![0; weight.len() + 1];
        let entries = || {
            self.sparse
                .iter()
                .flat_map(|&(place, column)| column.entries().map(move |(i, x)| (i, place, x)))
        };
        entries().for_each(|(i, ..)| ends[i + 1] += 1);
        (0..weight.len()).for_each(|i| ends[i + 1] += ends[i]);
        let mut by_rows = vec![(0, 0.0); ends[weight.len()]];
        let mut next = ends.clone();
        entries().for_each(|(i, place, x)| {
            by_rows[next[i]] = (place, x);
            next[i] += 1;
        });

        let products = |vector: &Scattered| {
            checkpoint();
            let mut out = zeros(self.len());
            let weighted = || vector.entries().map(|(i, x)| (i, weight[i] * x));
            for (i, x) in weighted() {
                by_rows[ends[i]..ends[i + 1]].iter().for_each(|&(place, y)| out[place] += x * y);
            }
            for (place, column) in self.dense_places().zip(&self.dense) {
                out[place] = weighted().map(|(i, x)| x * column[i]).sum();
            }
            for &(place, Small { values, gain, .. }) in &self.small {
                out[place] = gain * weighted().map(|(i, x)| x * f64::from(values[i])).sum::<f64>();
            }
            for &(place, column) in &self.packed {
                out[place] = weighted().map(|(i, x)| x * column.at(i)).sum();
            }
            let total: f64 = weighted().map(|(_, value)| value).sum();
            out.iter_mut()
                .zip(&self.columns)
                .for_each(|(out, column)| *out += column.rest() * total);
            out
        };
        vectors.iter().map(products).collect()
    }

    fn largest(&self) -> u8 {
        self.small.iter().map(|(_, column)| column.largest).max().unwrap_or(0)
    }

    fn bytes(&self) -> Vec<&[i8]> {
        self.small.iter().map(|(_, column)| &column.values[..]).collect()
    }

    fn words(&self) -> Vec<&[Word]> {
        self.packed.iter().map(|(_, column)| &column.counts.words[..]).collect()
    }

    /// Σ a·x, Σ b·x and Σ b·x² for each column x. The second means nothing unless `WITH_MEAN`.
    pub fn moments<const WITH_MEAN: bool>(&self, a: &[f64], b: &[f64]) -> Vec<[f64; 3]> {
        if self.is_dense() {
            return kernels::moments::<WITH_MEAN>(&self.dense, a, b);
        }
        let mut all = vec![[0.0; 3]; self.len()];
        let (total_a, total_b) = (sum(a), sum(b));
        let with_rest = |[by_a, by_b, squared]: [f64; 3], gain: f64, rest: f64| {
            let squared = gain * (gain * squared + 2.0 * rest * by_b) + rest * rest * total_b;
            [gain * by_a + rest * total_a, gain * by_b + rest * total_b, squared]
        };
        for (place, sums) in
            self.dense_places().zip(kernels::moments::<WITH_MEAN>(&self.dense, a, b))
        {
            all[place] = sums;
        }
        if !self.small.is_empty() {
            let sums = small::moments(&self.bytes(), &padded(a), &padded(b));
            for (&(place, column), sums) in self.small.iter().zip(sums) {
                all[place] = with_rest(sums, column.gain, column.rest);
            }
        }
        let words = self.words();
        let [by_a, by_b] = [a, b].map(|vector| packed::dots::<COUNTS>(&words, vector));
        // A count's square is itself, and itself again if it is 2.
        let twos = packed::dots::<TWOS>(&words, b);
        for (k, &(place, x)) in self.packed.iter().enumerate() {
            let [on_a, on_b] = [a, b].map(|vector| x.excess * x.missing_sum(vector));
            let squared = x.gain * x.gain * (by_b[k] + twos[k]) + x.excess * on_b;
            let sums = [x.gain * by_a[k] + on_a, x.gain * by_b[k] + on_b, squared];
            all[place] = with_rest(sums, 1.0, x.rest);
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
    let mut padded = zeros(vector.len().next_multiple_of(small::PADDING));
    padded[..vector.len()].copy_from_slice(vector);
    padded
}
