//! A table with its added features, as a storage. None of those is kept: each is made from the table's
//! columns, a block of rows at a time, whenever it is read.

use std::iter::zip;
use std::sync::Arc;

use super::Expansion;
use crate::design::{Design, Extras, Gaps, Receiver, Scaling, Scan, Scattered, Sketch};
use crate::error::Result;
use crate::kernels::{Column, dots, slices, slices_mut, vectorised, zeros_each};
use crate::sets::sorted;
use crate::watch::checkpoint;
use crate::workers::Workers;

/// A scan makes so many derived features at a time, on so many rows. Those then stay in cache.
const FEATURES_AT_ONCE: usize = 64;
const ROWS_AT_ONCE: usize = 512;
/// An indicator is sparse if it has this many rows for each gap, and is asked for on no smaller share of them.
const ROWS_PER_GAP: usize = 4;

/// It reports the gaps in the table's own columns. A derived feature has none, since it is made from
/// columns that the whole data's means have filled.
pub(crate) struct Expanded<'a> {
    pub table: Arc<dyn Design + 'a>,
    pub gaps: Gaps,
    pub expansion: Arc<Expansion>,
}

/// Takes a block of rows: the place of its first among those that were asked for, and a reader of its columns.
type BlockVisitor<'v> = dyn FnMut(usize, &ParentBlock) + 'v;

/// Some rows of some of the table's columns, filled and centred.
pub(crate) struct ParentBlock<'b> {
    columns: &'b [usize],
    values: Vec<&'b [f64]>,
}

impl ParentBlock<'_> {
    pub fn height(&self) -> usize {
        self.values[0].len()
    }

    pub fn of(&self, columns: &[usize]) -> Vec<&[f64]> {
        columns.iter().map(|j| self.values[self.columns.partition_point(|k| k < j)]).collect()
    }

    /// Writes one derived feature on its rows.
    fn write(&self, expansion: &Expansion, feature: usize, out: &mut [f64]) {
        if let Some((term, place)) = expansion.term_of(feature) {
            let term = &expansion.terms[term];
            term.write(place, &self.of(&term.form.parents()), &expansion.means, out);
        }
    }
}

impl Expanded<'_> {
    /// Goes through these rows of some of the table's columns, which are in order.
    pub fn read_parents(
        &self,
        rows: &[usize],
        columns: &[usize],
        visit: &mut BlockVisitor,
    ) -> Result<()> {
        let height = (self.table.grain() / columns.len()).max(ROWS_AT_ONCE);
        let mut fetched = zeros_each(height.min(rows.len()), columns.len());
        for (first, rows) in zip((0..).step_by(height), rows.chunks(height)) {
            fetched.iter_mut().for_each(|values| values.truncate(rows.len()));
            self.table.fetch(rows, columns, &mut slices_mut(&mut fetched))?;
            for (values, &j) in zip(&mut fetched, columns) {
                let mean = self.expansion.means[j];
                vectorised!(|_| for x in values.iter_mut() {
                    *x = if x.is_nan() { 0.0 } else { *x - mean };
                });
            }
            for top in (0..rows.len()).step_by(ROWS_AT_ONCE) {
                checkpoint();
                let part = top..rows.len().min(top + ROWS_AT_ONCE);
                let values = fetched.iter().map(|values| &values[part.clone()]).collect();
                visit(first + top, &ParentBlock { columns, values });
            }
        }
        Ok(())
    }

    fn parents_of(&self, features: &[usize]) -> Vec<usize> {
        sorted(features.iter().flat_map(|&feature| self.expansion.parents(feature)))
    }

    /// The table's column of which a feature is the indicator.
    fn indicated_by(&self, feature: usize) -> Option<usize> {
        self.expansion.indicated.get(feature.checked_sub(self.table.shape().1)?).copied()
    }

    /// Hands over the products of a run of derived features, whose origin is zero.
    fn scan_derived(&self, scan: &Scan, features: &[usize], receive: &Receiver) -> Result<()> {
        let rows = Vec::from_iter(0..self.shape().0);
        let mut sums = zeros_each(features.len(), scan.linear.len() + scan.squared.len());
        let mut block = zeros_each(ROWS_AT_ONCE, features.len());
        self.read_parents(&rows, &self.parents_of(features), &mut |top, parents| {
            for (&feature, out) in zip(features, &mut block) {
                out.resize(parents.height(), 0.0);
                parents.write(&self.expansion, feature, out);
            }
            let add = |block: &[Column], vectors: &[&[f64]], sums: &mut [Column]| {
                let parts = vectors.iter().map(|vector| &vector[top..][..parents.height()]);
                dots(&slices(block), &Vec::from_iter(parts), &mut slices_mut(sums));
            };
            let (linear, squared) = sums.split_at_mut(scan.linear.len());
            add(&block, scan.linear, linear);
            if !squared.is_empty() {
                vectorised!(|_| for values in &mut block {
                    values.iter_mut().for_each(|x| *x *= *x);
                });
                add(&block, scan.squared, squared);
            }
        })?;
        receive(features[0], &mut slices_mut(&mut sums));
        Ok(())
    }
}

impl Design for Expanded<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.table.shape().0, self.expansion.added().end)
    }

    /// A column with a gap in that row takes another of its values, which single precision holds if it
    /// holds them all.
    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        let mut origin = self.table.origin(row)?;
        let lacking = (0..origin.len()).filter(|&j| origin[j].is_nan());
        let mut others =
            Vec::from_iter(lacking.filter_map(|j| Some((self.gaps.next_present(j, row)?, j))));
        others.sort_unstable();
        for of_row in others.chunk_by(|a, b| a.0 == b.0) {
            let columns = Vec::from_iter(of_row.iter().map(|&(_, j)| j));
            let mut values = vec![0.0; columns.len()];
            self.table.fetch(
                &[of_row[0].0],
                &columns,
                &mut Vec::from_iter(values.chunks_mut(1)),
            )?;
            zip(columns, values).for_each(|(j, value)| origin[j] = value);
        }
        origin.resize(self.shape().1, 0.0);
        Ok(origin)
    }

    fn rough_error(&self) -> f64 {
        self.table.rough_error()
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let ((n, width), Expansion { indicated, starts, .. }) =
            (self.table.shape(), &*self.expansion);
        let n_missing_sums = if extras.with_missing { scan.linear.len() } else { 0 };
        let wants_sums = extras.with_missing || !indicated.is_empty();
        let over_gaps = if wants_sums { self.gaps.sums(scan, workers) } else { Vec::new() };
        let pass_on = |first: usize, products: &mut [&mut [f64]]| {
            let len = products[0].len();
            let of_run = |sums: &Vec<f64>| match sums.get(first..first + len) {
                Some(of_table) => of_table.to_vec(),
                None => vec![0.0; len],
            };
            let mut sums = Vec::from_iter(over_gaps[..n_missing_sums].iter().map(of_run));
            let products = products.iter_mut().map(|of_vector| &mut **of_vector);
            receive(
                first,
                &mut Vec::from_iter(products.chain(sums.iter_mut().map(Vec::as_mut_slice))),
            );
        };

        let sizes = scan.sizes.map(|sizes| &sizes[..width]);
        let of_table = Scan { origin: &scan.origin[..width], sizes, ..*scan };
        let skips_nan = !self.gaps.is_empty();
        let for_table = Extras { with_missing: false, skips_nan, ..extras };
        self.table.scan(&of_table, for_table, &pass_on, workers)?;
        if !indicated.is_empty() {
            let of_vector = |sums: &Vec<f64>| Vec::from_iter(indicated.iter().map(|&j| sums[j]));
            let mut products = Vec::from_iter(over_gaps.iter().map(of_vector));
            pass_on(width, &mut Vec::from_iter(products.iter_mut().map(Vec::as_mut_slice)));
        }
        let derived = Vec::from_iter(starts[0]..self.shape().1);
        let work = n * derived.len() * (4 + scan.linear.len() + scan.squared.len());
        let of_run = |features: &[usize]| self.scan_derived(scan, features, &pass_on);
        workers.try_map(work, derived.chunks(FEATURES_AT_ONCE), of_run).map(drop)
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let wanted = zip(columns.iter().copied(), out.iter_mut().map(|out| &mut **out));
        let (plain, mut derived): (Vec<_>, Vec<_>) =
            wanted.partition(|&(feature, _)| feature < self.expansion.starts[0]);
        if !plain.is_empty() {
            let (features, mut out): (Vec<_>, Vec<_>) = plain.into_iter().unzip();
            let sources =
                features.iter().map(|&feature| self.indicated_by(feature).unwrap_or(feature));
            self.table.fetch(rows, &Vec::from_iter(sources), &mut out)?;
            for (_, values) in zip(features, out).filter(|pair| self.indicated_by(pair.0).is_some())
            {
                vectorised!(|_| values.iter_mut().for_each(|x| *x = f64::from(x.is_nan())));
            }
        }
        for part in derived.chunks_mut(FEATURES_AT_ONCE) {
            let parents = self.parents_of(&Vec::from_iter(part.iter().map(|pair| pair.0)));
            self.read_parents(rows, &parents, &mut |top, parents| {
                for (feature, out) in part.iter_mut() {
                    parents.write(&self.expansion, *feature, &mut out[top..][..parents.height()]);
                }
            })?;
        }
        Ok(())
    }

    fn fetch_sparse(&self, rows: &[usize], columns: &[usize]) -> Vec<Option<Scattered>> {
        let (n, width) = self.table.shape();
        let of_table = Vec::from_iter(columns.iter().copied().filter(|&j| j < width));
        let mut of_table = self.table.fetch_sparse(rows, &of_table).into_iter();
        let mut has_gap = Vec::new();
        let mut indicator = |column: usize| {
            let gaps = self.gaps.rows_of(column);
            if ROWS_PER_GAP * gaps.len() > n || ROWS_PER_GAP * rows.len() < n {
                return None;
            }
            has_gap.resize(n, false);
            gaps.iter().for_each(|&row| has_gap[row as usize] = true);
            let places = zip(0_u32.., rows).filter(|&(_, &row)| has_gap[row]);
            let places = Vec::from_iter(places.map(|(place, _)| place));
            gaps.iter().for_each(|&row| has_gap[row as usize] = false);
            Some(Scattered { values: vec![1.0; places.len()], rows: places, rest: 0.0 })
        };
        let fetch = |&j: &usize| match self.indicated_by(j) {
            Some(column) => indicator(column),
            None if j < width => of_table.next().flatten(),
            None => None,
        };
        columns.iter().map(fetch).collect()
    }

    fn sketch(&self, scaling: &Scaling, counts: &[bool], workers: &Workers) -> Option<Sketch> {
        let is_table = self.gaps.is_empty() && self.expansion.n_added() == 0;
        is_table.then(|| self.table.sketch(scaling, counts, workers)).flatten()
    }

    fn sparsity(&self) -> usize {
        self.table.sparsity()
    }

    fn grain(&self) -> usize {
        self.table.grain()
    }

    fn fetches_runs_of_rows(&self) -> bool {
        self.table.fetches_runs_of_rows()
    }

    /// The search for gaps has refused any infinity.
    fn is_finite(&self) -> bool {
        true
    }
}
