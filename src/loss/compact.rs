//! One sample's copy of a model's sparse columns, end to end and on its own rows.
//!
//! A model of text has thousands of columns, and most have a handful of entries. Finding each in the
//! shared copies, and moving vectors between a fold's rows and theirs, would cost more than the arithmetic.

use std::iter::zip;
use std::ops::Range;

use super::Footprint;
use super::held::{Held, Source};
use crate::design::Stored;
use crate::kernels::entries::{Entries, STRIDE, combine_into_each, dots_with_each};
use crate::kernels::{sum, zeros};
use crate::layout::Layout;

/// No more values than this are copied, which is 6 MB for each path. A larger model is far beyond
/// the cache in either form.
const MOST_VALUES: usize = 1 << 19;
/// The values must be at most one in this many of all the columns' rows, or a dense kernel may do better.
const LEAST_ROWS_PER_VALUE: usize = 8;
/// A column that is not sparse costs a few times as much here as in its own kernel. So such columns may
/// store no more than the sparse ones do, apart from this many, such as the commonest words.
const SPARED_COLUMNS: usize = 4;
/// With so many outputs, an entry here meets them all at once. That beats a dense column's own kernel too,
/// so more of those are taken along (many-classes).
const LEAST_TABLED_WIDTH: usize = 4;
/// In all they may then store so many values, zeros included,
const MOST_TABLED_VALUES: usize = 1 << 21;
/// and so many for each that a sparse column stores.
const TABLED_VALUES_PER_SPARSE: usize = 32;
/// The gaps that columns leave are closed once there are fewer entries than this for each place in them.
/// That moves all the entries, which is not worth doing for a few.
const LEAST_ENTRIES_PER_GAP: usize = 4;
/// Stands for a stored row that the sample lacks.
const ABSENT: u32 = u32::MAX;

/// Each column is its *rest* in every row, plus a value in some.
#[derive(Clone, Default)]
pub(crate) struct Compact {
    features: Vec<usize>,
    rests: Vec<f64>,
    /// Where each column's entries are, in order and perhaps with gaps. Zeros pad each to whole strides,
    /// so that the many short ones have loops of the same length, which the processor predicts.
    places: Vec<Range<usize>>,
    rows: Vec<u32>,
    values: Vec<f64>,
    /// Each stored row's number in the sample; empty until a column is copied.
    own_rows: Vec<u32>,
}

impl Compact {
    /// Whether columns of these sizes are worth copying.
    pub(super) fn suits(footprint: &Footprint) -> bool {
        let Footprint { stored_rows, columns, values, sparse_values, width, .. } = *footprint;
        if width >= LEAST_TABLED_WIDTH {
            return sparse_values > 0
                && values <= MOST_TABLED_VALUES
                && values
                    <= SPARED_COLUMNS * stored_rows + TABLED_VALUES_PER_SPARSE * sparse_values;
        }
        let counted = values.saturating_sub(SPARED_COLUMNS * stored_rows);
        sparse_values > 0
            && values <= MOST_VALUES
            && counted <= 2 * sparse_values
            && counted * LEAST_ROWS_PER_VALUE <= columns * stored_rows
    }

    /// Whether it holds just these features, of which there are some.
    pub(super) fn has(&self, features: &Layout) -> bool {
        !features.is_empty() && *features.one_output() == *self.features
    }

    /// Comes to hold just these features, in this order. That is quick if the list has only lost some
    /// and gained others at its end, as a strong set does. `held` gives `None` for the intercept.
    pub(super) fn update<'a>(
        &mut self,
        features: &[usize],
        source: &Source,
        held: impl Fn(usize) -> Option<&'a Held>,
    ) {
        let mut kept = 0;
        for j in 0..self.features.len() {
            if features.get(kept) == Some(&self.features[j]) {
                (self.rests[kept], self.places[kept]) = (self.rests[j], self.places[j].clone());
                kept += 1;
            }
        }
        self.rests.truncate(kept);
        self.places.truncate(kept);
        self.close_wide_gaps();
        features.clone_into(&mut self.features);
        for &j in &features[kept..] {
            let start = self.rows.len();
            let rest = held(j).map_or(1.0, |held| self.copy_entries(held, source));
            self.rests.push(rest);
            self.places.push(start..self.rows.len());
        }
    }

    fn close_wide_gaps(&mut self) {
        let used: usize = self.places.iter().map(Range::len).sum();
        if (self.rows.len() - used) * LEAST_ENTRIES_PER_GAP <= used {
            return;
        }
        let mut end = 0;
        for places in &mut self.places {
            self.rows.copy_within(places.clone(), end);
            self.values.copy_within(places.clone(), end);
            *places = end..end + places.len();
            end = places.end;
        }
        self.rows.truncate(used);
        self.values.truncate(used);
    }

    /// Appends a column's entries, and gives its rest.
    fn copy_entries(&mut self, Held { stored, map }: &Held, source: &Source) -> f64 {
        if self.own_rows.is_empty() {
            self.own_rows = vec![ABSENT; source.rows()];
            (0..).zip(source.places()).for_each(|(row, place)| self.own_rows[place] = row);
        }
        let mut end = self.rows.len();
        self.rows.resize(end + stored.size(), 0);
        self.values.resize(end + stored.size(), 0.0);
        let Self { rows, values, own_rows, .. } = self;
        let (rows, values) = (&mut rows[..], &mut values[..]);
        // Each entry is written, and then kept or not. That is too irregular for a branch.
        let mut push = |(place, value): (usize, f64)| {
            (rows[end], values[end]) = (own_rows[place], map.stretch * value);
            end += usize::from((value != 0.0) & (own_rows[place] != ABSENT));
        };
        if let Stored::Sparse(column) = &**stored {
            column.entries().for_each(push);
        } else {
            let (mut scratch, rest) = (zeros(0), stored.rest());
            let all = stored.expand(&mut scratch, source.rows());
            all.iter().enumerate().for_each(|(place, x)| push((place, x - rest)));
        }
        self.rows.truncate(end);
        self.values.truncate(end);
        let len = end.next_multiple_of(STRIDE);
        self.rows.resize(len, self.rows.last().copied().unwrap_or(0));
        self.values.resize(len, 0.0);
        map.apply(stored.rest())
    }

    pub(super) fn rests(&self) -> &[f64] {
        &self.rests
    }

    #[inline(always)]
    pub(super) fn entries(&self, j: usize) -> Entries<'_> {
        let places = self.places[j].clone();
        Entries { rows: &self.rows[places.clone()], values: &self.values[places] }
    }

    #[inline(always)]
    pub(super) fn columns(&self) -> impl Iterator<Item = Entries<'_>> + Clone {
        (0..self.places.len()).map(|j| self.entries(j))
    }

    /// out = Σ weight · column, for each of `width` outputs that are stacked in `out`.
    pub(super) fn combine(&self, weights: &[f64], width: usize, out: &mut [f64]) {
        let mut constants = vec![0.0; width];
        for (weights, rest) in zip(weights.chunks(width), &self.rests) {
            zip(&mut constants, weights).for_each(|(sum, weight)| *sum += weight * rest);
        }
        if width > 1 {
            let mut out = Vec::from_iter(out.chunks_mut(out.len() / width));
            let terms = zip(weights.chunks(width), self.columns());
            return combine_into_each(terms, &constants, &mut out);
        }
        out.fill(constants[0]);
        for (j, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.entries(j).add(weight, out);
        }
    }

    /// Each column's products with `width` stacked vectors, in turn.
    pub(super) fn scores(&self, stacked: &[f64], width: usize) -> Vec<f64> {
        let vectors = Vec::from_iter(stacked.chunks(stacked.len() / width));
        let totals = Vec::from_iter(vectors.iter().map(|vector| sum(vector)));
        if width == 1 {
            let score = |(column, rest): (Entries, &f64)| column.dot(stacked) + rest * totals[0];
            return zip(self.columns(), &self.rests).map(score).collect();
        }
        let mut scores = vec![0.0; self.rests.len() * width];
        dots_with_each(self.columns(), &vectors, |j, first, products| {
            let out = &mut scores[j * width..][first..width];
            for (out, (product, total)) in zip(out, zip(products, &totals[first..])) {
                *out = product + self.rests[j] * total;
            }
        });
        scores
    }

    /// Σ a·x and Σ b·x² for each column x.
    pub(super) fn linear_and_squared(&self, a: &[f64], b: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (total_a, total_b) = (sum(a), sum(b));
        let sums = |(column, &rest): (Entries, &f64)| {
            let [by_a, by_b, squared] = column.moments(a, b);
            (by_a + rest * total_a, squared + rest * (2.0 * by_b + rest * total_b))
        };
        zip(self.columns(), &self.rests).map(sums).unzip()
    }

    /// The second of those alone.
    pub(super) fn squares(&self, b: &[f64]) -> Vec<f64> {
        let total = sum(b);
        let square = |(column, &rest): (Entries, &f64)| {
            column.sum(|i, x| b[i] * (x * (x + 2.0 * rest))) + rest * rest * total
        };
        zip(self.columns(), &self.rests).map(square).collect()
    }
}
