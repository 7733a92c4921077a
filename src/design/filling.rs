//! Filling missing values, for any storage that reports them.
//!
//! A storage reports a missing value by fetching it as NaN, by leaving it out of a scan's products, and
//! by summing the scan's vectors over such values [when asked](Extras::with_missing). [`Filled`] wraps it
//! as a storage that has none.
//!
//! The whole data's fills are given. A subsample, such as a fold, takes its own means instead, so that it
//! stands on its own rows: in a fold without the carrier of a rare variant, the whole data's mean would
//! make a column of almost no spread. The rest of the crate only carries a sample's [`Fills`] to the
//! places where it reads X.

use std::iter::zip;
use std::sync::Arc;

use super::{Design, Extras, Receiver, Scan, Scattered};
use crate::error::Result;
use crate::kernels::vectorised;
use crate::sample::Sample;
use crate::workers::Workers;

/// With a smaller share of a sample's weight on the values that are present, a column counts as having none.
const LEAST_PRESENT: f64 = 1e-9;
/// Dosages are whole multiples of this, as counts are.
const DOSAGE_STEP: f64 = 1.0 / 16384.0;
/// A mean of genotypes this near to a dosage is taken for it, so that calls which all agree make a
/// constant column.
const MEAN_ROUNDING: f64 = 1e-11;
/// Other values may all agree if their variance is below this share of their mean square about the
/// origin. Their mean is then taken from the values themselves, which costs a fetch.
const CANCELLED_VARIANCE: f64 = 1e-8;

/// What one sample's missing values are filled with. The default is the whole data's fills.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Fills(Option<Arc<[f64]>>);

impl Fills {
    /// A sample's own, with one for each column.
    pub fn separate(values: Vec<f64>) -> Self {
        Self(Some(values.into()))
    }

    /// Whether the sample has means of its own. Its columns are then no affine maps of the whole data's.
    pub fn are_separate(&self) -> bool {
        self.0.is_some()
    }
}

/// A storage whose missing values are filled.
pub(super) struct Filled<'a> {
    pub storage: Arc<dyn Design + 'a>,
    values: Arc<[f64]>,
    /// Which columns may have a missing value.
    may_miss: Arc<[bool]>,
}

/// One sample's sums over the values that are present, where d is a value less its column's `origin`.
pub(super) struct Present<'a> {
    pub origin: &'a [f64],
    /// Σ w·d
    pub first: &'a [f64],
    /// Σ w·d²
    pub second: &'a [f64],
    /// The weight of the other rows.
    pub missing_weight: &'a [f64],
}

impl<'a> Filled<'a> {
    /// `fills` has one for each column, or `None` for a column that is known to be complete.
    pub fn new(storage: Arc<dyn Design + 'a>, fills: &[Option<f64>]) -> Self {
        let values = fills.iter().map(|fill| fill.unwrap_or(0.0)).collect();
        Self { storage, values, may_miss: fills.iter().map(Option::is_some).collect() }
    }

    /// The same storage, as a sample fills it.
    pub fn for_sample(&self, fills: &Fills) -> Self {
        Self {
            storage: Arc::clone(&self.storage),
            values: Arc::clone(fills.0.as_ref().unwrap_or(&self.values)),
            may_miss: Arc::clone(&self.may_miss),
        }
    }

    /// What a sample fills column j with.
    pub fn value(&self, j: usize, fills: &Fills) -> f64 {
        fills.0.as_ref().unwrap_or(&self.values)[j]
    }

    /// Fills some values of column j, as the storage fetched them.
    pub fn fill(&self, j: usize, values: &mut [f64]) {
        if !self.may_miss[j] {
            return;
        }
        let fill = self.values[j];
        vectorised!(|_| values.iter_mut().for_each(|x| *x = if x.is_nan() { fill } else { *x }));
    }

    /// How to complete the storage's products for a sample. `None` if its fills are the origin, and so
    /// add nothing.
    pub fn correction<'b>(&'b self, fills: &'b Fills, origin: &'b [f64]) -> Option<Correction<'b>> {
        let fills = &**fills.0.as_ref().unwrap_or(&self.values);
        let matters = |j: usize| self.may_miss[j] && fills[j] != origin[j];
        (0..origin.len()).any(matters).then_some(Correction { fills, origin })
    }

    /// A subsample's means. A column that `is_complete` in all of X, or has no value in the sample, keeps
    /// the whole data's fill.
    pub fn means(&self, sample: &Sample, sums: &Present, is_complete: &[bool]) -> Result<Fills> {
        if !is_complete.contains(&false) {
            return Ok(Fills::default());
        }
        let first_genotype = self.storage.first_genotype().unwrap_or(usize::MAX);
        let mut means = self.values.to_vec();
        for (j, mean) in means.iter_mut().enumerate() {
            if is_complete[j] || sums.missing_weight[j] > 1.0 - LEAST_PRESENT {
                continue;
            }
            let present_weight = 1.0 - sums.missing_weight[j];
            let from_origin = sums.first[j] / present_weight;
            let mean_square = sums.second[j] / present_weight;
            *mean = sums.origin[j] + from_origin;
            if j >= first_genotype {
                *mean = nearby_dosage(*mean).unwrap_or(*mean);
            } else if mean_square - from_origin.powi(2) < CANCELLED_VARIANCE * mean_square {
                *mean = self.fetched_mean(sample, j)?;
            }
        }
        Ok(Fills::separate(means))
    }

    /// The mean of a column that has some values in the sample. If they all agree, it is exactly theirs.
    fn fetched_mean(&self, sample: &Sample, j: usize) -> Result<f64> {
        let mut values = vec![0.0; sample.rows.len()];
        self.storage.fetch(&sample.rows, &[j], &mut [&mut values])?;
        let present = || zip(&values, &sample.weight).filter(|(value, _)| !value.is_nan());
        let base = present().next().map_or(self.values[j], |(&value, _)| value);
        let excess: f64 = present().map(|(value, weight)| weight * (value - base)).sum();
        Ok(base + excess / present().map(|(_, weight)| weight).sum::<f64>())
    }
}

fn nearby_dosage(mean: f64) -> Option<f64> {
    let nearest = (mean / DOSAGE_STEP).round() * DOSAGE_STEP;
    ((mean - nearest).abs() < MEAN_ROUNDING).then_some(nearest)
}

/// Adds the terms of one sample's filled values to products that left them out.
#[derive(Clone, Copy)]
pub(super) struct Correction<'a> {
    fills: &'a [f64],
    origin: &'a [f64],
}

impl Correction<'_> {
    /// For the columns from `first` on, given the vector's sums over their missing values. The `power` is
    /// 1 for a linear vector, and 2 for a squared one.
    pub fn add(self, first: usize, products: &mut [f64], missing_sums: &[f64], power: i32) {
        let values = zip(&self.fills[first..], &self.origin[first..]);
        for ((product, sum), (fill, origin)) in zip(zip(products, missing_sums), values) {
            *product += (fill - origin).powi(power) * sum;
        }
    }
}

/// It has no sketch, since samples could not correct one for their own fills.
impl Design for Filled<'_> {
    fn shape(&self) -> (usize, usize) {
        self.storage.shape()
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        let origin = zip(self.storage.origin(row)?, &*self.values);
        Ok(origin.map(|(value, &fill)| if value.is_nan() { fill } else { value }).collect())
    }

    fn rough_error(&self) -> f64 {
        self.storage.rough_error()
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let (n_linear, n_squared) = (scan.linear.len(), scan.squared.len());
        let of_whole = Fills::default();
        let for_whole = self.correction(&of_whole, scan.origin);
        let correction = |vector: usize| match scan.fills.get(vector) {
            Some(Fills(Some(fills))) => Some(Correction { fills, origin: scan.origin }),
            _ => for_whole,
        };
        let corrections = Vec::from_iter((0..n_linear + n_squared).map(correction));
        if corrections.iter().all(Option::is_none) {
            return self.storage.scan(scan, extras, receive, workers);
        }

        // Only linear vectors are summed over missing values, so the squared ones go among them too.
        let vectors = [scan.linear, scan.squared].concat();
        let correct = |first: usize, all: &mut [&mut [f64]]| {
            let (linear, rest) = all.split_at_mut(n_linear);
            let (squared, missing_sums) = rest[n_squared..].split_at_mut(n_squared);
            let mut out = Vec::from_iter(linear.iter_mut().chain(squared).map(|list| &mut **list));
            for (vector, products) in out.iter_mut().enumerate() {
                if let Some(correction) = corrections[vector] {
                    let power = if vector < n_linear { 1 } else { 2 };
                    correction.add(first, products, missing_sums[vector], power);
                }
            }
            if extras.with_missing {
                out.extend(missing_sums[..n_linear].iter_mut().map(|sums| &mut **sums));
            }
            receive(first, &mut out);
        };
        let scan = Scan { linear: &vectors, ..*scan };
        self.storage.scan(&scan, Extras { with_missing: true, ..extras }, &correct, workers)
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        self.storage.fetch(rows, columns, out)?;
        zip(columns, out).for_each(|(&j, values)| self.fill(j, values));
        Ok(())
    }

    fn fetch_sparse(&self, rows: &[usize], columns: &[usize]) -> Vec<Option<Scattered>> {
        let mut fetched = self.storage.fetch_sparse(rows, columns);
        for (&j, column) in zip(columns, &mut fetched) {
            if let Some(column) = column {
                self.fill(j, &mut column.values);
            }
        }
        fetched
    }

    fn sparsity(&self) -> usize {
        self.storage.sparsity()
    }

    fn first_genotype(&self) -> Option<usize> {
        self.storage.first_genotype()
    }

    fn fetches_runs_of_rows(&self) -> bool {
        self.storage.fetches_runs_of_rows()
    }

    fn is_packed(&self) -> bool {
        self.storage.is_packed()
    }

    fn grain(&self) -> usize {
        self.storage.grain()
    }

    fn is_finite(&self) -> bool {
        self.storage.is_finite()
    }
}
