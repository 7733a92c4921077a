//! Any storage, with each column less its mean in each matched set.
//!
//! A product with such a column is the plain column's product with a vector that is centred in the same way. So
//! only its squares need the column itself.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use super::{Design, Extras, Matrix, Receiver, Scan};
use crate::error::Result;
use crate::kernels::{dot, slices_mut, weighted_square, zeros_each};
use crate::sample::Sample;
use crate::sets::sorted;
use crate::workers::Workers;

/// About so many values are fetched at a time, unless the storage wants more,
const FETCHED_VALUES: usize = 1 << 16;
/// and at least so many columns, which fill a cache line of a matrix that lies by rows.
const LEAST_COLUMNS: usize = 16;
/// Values of one set that differ by less than this share of themselves differ only by rounding.
const ROUNDING: f64 = 128.0 * f64::EPSILON;
/// With larger sets, a run of rows would bring too many others with it.
const LARGEST_SET_FOR_RUNS: usize = 64;

struct WithinSets<'a> {
    plain: Matrix<'a>,
    /// The plain matrix's origin for scans.
    origin: Vec<f64>,
    /// The rows of one set after another, and each set's places among them.
    members: Vec<usize>,
    sets: Vec<Range<usize>>,
    /// For each row of X: its set, and its position there. A row that is in none is all zeros.
    homes: Vec<Option<(u32, u32)>>,
}

impl<'a> Matrix<'a> {
    /// Centred within the matched sets of a sample. Missing values have the whole data's fills.
    pub(crate) fn within_sets(&self, sample: &Sample) -> Result<Self> {
        // A value that is not finite would spoil its whole set, and the wrong row would be blamed.
        self.require_all_finite()?;
        let (sets, mut homes) = (Vec::from_iter(sample.sets()), vec![None; self.shape().0]);
        for (set, places) in zip(0.., &sets) {
            for (position, &row) in zip(0.., &sample.rows[places.clone()]) {
                homes[row] = Some((set, position));
            }
        }
        let (plain, members) = (self.same(), sample.rows.clone());
        let origin = self.design().origin(members[0])?;
        Ok(self.with_design(Arc::new(WithinSets { plain, origin, members, sets, homes })))
    }
}

impl WithinSets<'_> {
    fn columns_at_once(&self, rows: usize) -> usize {
        (FETCHED_VALUES.max(self.grain()) / rows.max(1)).max(LEAST_COLUMNS)
    }

    /// Writes the centred columns on some whole sets, which have these `rows`.
    fn fetch_sets(
        &self,
        sets: &[usize],
        rows: &[usize],
        columns: &[usize],
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        self.plain.design().fetch(rows, columns, out)?;
        for column in out {
            let mut rest = &mut **column;
            for &set in sets {
                centre(rest.split_off_mut(..self.sets[set].len()).unwrap_or_default());
            }
        }
        Ok(())
    }

    /// A vector less its mean in each set.
    fn centred(&self, vector: &[f64]) -> Vec<f64> {
        let mut centred = vec![0.0; vector.len()];
        for rows in self.sets.iter().map(|places| &self.members[places.clone()]) {
            let mean = rows.iter().map(|&row| vector[row]).sum::<f64>() / rows.len() as f64;
            rows.iter().for_each(|&row| centred[row] = vector[row] - mean);
        }
        centred
    }
}

/// From the first value, so that a constant becomes exactly zero.
fn centre(values: &mut [f64]) {
    let (first, mut total) = (values[0], 0.0);
    for value in &mut *values {
        let difference = *value - first;
        *value = if difference.abs() > ROUNDING * first.abs() { difference } else { 0.0 };
        total += *value;
    }
    let mean = total / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
}

impl Design for WithinSets<'_> {
    fn shape(&self) -> (usize, usize) {
        self.plain.shape()
    }

    fn origin(&self, _: usize) -> Result<Vec<f64>> {
        Ok(vec![0.0; self.shape().1])
    }

    /// Its scans are always exact, since the plain columns may be far larger than these.
    fn rough_error(&self) -> f64 {
        0.0
    }

    fn scan(&self, scan: &Scan, _: Extras, receive: &Receiver, workers: &Workers) -> Result<()> {
        if scan.squared.is_empty() {
            let centred = Vec::from_iter(scan.linear.iter().map(|vector| self.centred(vector)));
            let linear = &Vec::from_iter(centred.iter().map(Vec::as_slice));
            let scan = Scan { origin: &self.origin, sizes: None, linear, squared: &[], fills: &[] };
            return self.plain.design().scan(&scan, Extras::default(), receive, workers);
        }
        let (members, p) = (&self.members, self.shape().1);
        let on_members = |vector: &&[f64]| Vec::from_iter(members.iter().map(|&row| vector[row]));
        let [linear, squared] =
            [scan.linear, scan.squared].map(|all| Vec::from_iter(all.iter().map(on_members)));
        let (sets, all) = (Vec::from_iter(0..self.sets.len()), Vec::from_iter(0..p));
        let of_chunk = |columns: &[usize]| {
            let mut values = zeros_each(members.len(), columns.len());
            self.fetch_sets(&sets, members, columns, &mut slices_mut(&mut values))?;
            let with = |vector: &Vec<f64>, product: fn(&[f64], &[f64]) -> f64| {
                Vec::from_iter(values.iter().map(|column| product(column, vector)))
            };
            let mut products = Vec::from_iter(linear.iter().map(|vector| with(vector, dot)));
            products.extend(squared.iter().map(|vector| with(vector, weighted_square)));
            receive(columns[0], &mut Vec::from_iter(products.iter_mut().map(Vec::as_mut_slice)));
            Ok(())
        };
        let chunks = all.chunks(self.columns_at_once(members.len()));
        workers.try_map(16 * members.len() * p, chunks, of_chunk).map(drop)
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let sets = sorted(rows.iter().filter_map(|&row| Some(self.homes[row]?.0 as usize)));
        let (mut members, mut starts) = (Vec::with_capacity(rows.len()), Vec::new());
        for &set in &sets {
            starts.push(members.len());
            members.extend(&self.members[self.sets[set].clone()]);
        }
        if members == rows {
            return self.fetch_sets(&sets, rows, columns, out);
        }
        let place = |&row: &usize| {
            let (set, position) = self.homes[row]?;
            Some(starts[sets.binary_search(&(set as usize)).ok()?] + position as usize)
        };
        let (places, at_once) =
            (Vec::from_iter(rows.iter().map(place)), self.columns_at_once(members.len()));
        for (columns, out) in zip(columns.chunks(at_once), out.chunks_mut(at_once)) {
            let mut values = zeros_each(members.len(), columns.len());
            if !members.is_empty() {
                self.fetch_sets(&sets, &members, columns, &mut slices_mut(&mut values))?;
            }
            for (out, values) in zip(out, &values) {
                zip(&mut **out, &places).for_each(|(out, k)| *out = k.map_or(0.0, |k| values[k]));
            }
        }
        Ok(())
    }

    fn grain(&self) -> usize {
        self.plain.design().grain()
    }

    fn fetches_runs_of_rows(&self) -> bool {
        self.plain.design().fetches_runs_of_rows()
            && self.sets.iter().all(|set| set.len() <= LARGEST_SET_FOR_RUNS)
    }

    fn is_finite(&self) -> bool {
        true
    }
}
