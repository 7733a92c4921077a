//! Weighted sums of the prepared columns over some rows. Those of a fold are the main sample's, less
//! those of the rows that it leaves out.

use std::iter::zip;

use crate::design::{Matrix, Refill, Scaling};
use crate::error::Result;
use crate::kernels::{Column, add_scaled, dots, moments, multiply, slices, slices_mut, zeros_each};
use crate::trace::Work;
use crate::workers::Workers;

/// About so many values are fetched at a time, and stay in cache while they are multiplied.
const FETCHED_VALUES: usize = 1 << 15;
const LEAST_FETCHED_ROWS: usize = 128;
/// Threads take runs of rows, each with sums of its own. Their number does not depend on the threads, so
/// nor does any bit of a total.
const MOST_RUNS: usize = 16;
/// Weighted copies of columns are made so many at a time, which fills the registers in their products.
const PANEL: usize = 6;

/// The intercept counts as the last column.
#[derive(Clone)]
pub(super) struct RowSums {
    /// Σ w·x and Σ w·x² for each column.
    pub means: Vec<f64>,
    pub squares: Vec<f64>,
    /// Σ v·x for each of some vectors v, and each column.
    pub products: Vec<Vec<f64>>,
    /// For each of some groups of columns, with the intercept last: the rows of Σ w·xⱼ·xₖ, each as far as
    /// the diagonal at least.
    pub triangles: Vec<Vec<Column>>,
}

impl RowSums {
    /// The `weight` and the `vectors` have a value for each of the `rows`.
    pub fn take(
        x: &Matrix,
        scaling: &Scaling,
        rows: &[usize],
        weight: &[f64],
        vectors: &[&[f64]],
        groups: &[Vec<usize>],
        workers: &Workers,
    ) -> Result<Self> {
        let p = x.shape().1;
        let _timer = Work::Hessian.start(p);
        // A storage finds rows soonest in their own order, which is not that of survival data.
        let mut order = Vec::new();
        if !rows.is_sorted() {
            order.extend(0..rows.len());
            order.sort_unstable_by_key(|&k| rows[k]);
        }
        let height =
            (FETCHED_VALUES / p).max(LEAST_FETCHED_ROWS).next_multiple_of(LEAST_FETCHED_ROWS);
        let run = rows.len().div_ceil(MOST_RUNS).next_multiple_of(height);
        let (all, nothing) = (Vec::from_iter(0..p), Self::nothing(p + 1, vectors.len(), groups));
        let of_run = |start: usize| {
            let (mut sums, end) = (nothing.clone(), rows.len().min(start + run));
            let mut block = zeros_each(height.min(end - start), p + 1);
            block[p].fill(1.0);
            for top in (start..end).step_by(height) {
                let places =
                    (top..end.min(top + height)).map(|k| order.get(k).copied().unwrap_or(k));
                let pick =
                    |values: &[f64]| Column::from_iter(64, places.clone().map(|k| values[k]));
                let rows = Vec::from_iter(places.clone().map(|k| rows[k]));
                block.iter_mut().for_each(|column| column.truncate(rows.len()));
                x.prepared(&rows, &all, scaling, &mut slices_mut(&mut block[..p]))?;
                let vectors = Vec::from_iter(vectors.iter().map(|vector| pick(vector)));
                sums.add(&slices(&block), &pick(weight), &slices(&vectors), groups);
            }
            Ok(sums)
        };
        let crossed: usize = groups.iter().map(|group| group.len().pow(2) / 2).sum();
        let work = rows.len() * (8 * p + crossed);
        let mut total = nothing.clone();
        for sums in workers.try_map(work, (0..rows.len()).step_by(run), of_run)? {
            total.add_scaled(1.0, &sums);
        }
        Ok(total)
    }

    fn nothing(columns: usize, vectors: usize, groups: &[Vec<usize>]) -> Self {
        let triangle = |group: &Vec<usize>| zeros_each(group.len() + 1, group.len() + 1);
        Self {
            means: vec![0.0; columns],
            squares: vec![0.0; columns],
            products: vec![vec![0.0; columns]; vectors],
            triangles: groups.iter().map(triangle).collect(),
        }
    }

    fn add(
        &mut self,
        columns: &[&[f64]],
        weight: &[f64],
        vectors: &[&[f64]],
        groups: &[Vec<usize>],
    ) {
        for (j, [mean, _, square]) in
            moments::<false>(columns, weight, weight).into_iter().enumerate()
        {
            self.means[j] += mean;
            self.squares[j] += square;
        }
        dots(
            columns,
            vectors,
            &mut Vec::from_iter(self.products.iter_mut().map(Vec::as_mut_slice)),
        );
        let mut weighted = zeros_each(weight.len(), if groups.is_empty() { 0 } else { PANEL });
        for (group, triangle) in zip(groups, &mut self.triangles) {
            let members = group.iter().map(|&j| columns[j]).chain(columns.last().copied());
            let members = Vec::from_iter(members);
            for (first, rows) in (0..).step_by(PANEL).zip(triangle.chunks_mut(PANEL)) {
                let (end, weighted) = (first + rows.len(), &mut weighted[..rows.len()]);
                zip(&members[first..], &mut *weighted)
                    .for_each(|(x, out)| multiply(x, weight, out));
                dots(&members[..end], &slices(weighted), &mut slices_mut(rows));
            }
        }
    }

    fn lists(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let vectors = [&mut self.means, &mut self.squares].into_iter().map(Vec::as_mut_slice);
        let rows = self.triangles.iter_mut().flatten().map(|row| &mut row[..]);
        vectors.chain(rows).chain(self.products.iter_mut().map(Vec::as_mut_slice))
    }

    fn add_scaled(&mut self, factor: f64, other: &Self) {
        zip(self.lists(), other.clone().lists())
            .for_each(|(sums, more)| add_scaled(sums, factor, more));
    }

    /// Changes the means and the squares for another fill.
    pub fn refill(&mut self, refill: Refill) {
        let (of_indicator, total) =
            (self.means[refill.indicator], self.means[self.means.len() - 1]);
        self.means[refill.column] += refill.gain(of_indicator, total);
        self.squares[refill.column] += refill.gain_of_square(of_indicator, total);
    }

    /// `gain` times what is left of these sums without those over some of their rows.
    pub fn without(&self, part: &Self, gain: f64) -> Self {
        let mut kept = self.clone();
        kept.add_scaled(-1.0, part);
        kept.lists().flatten().for_each(|sum| *sum *= gain);
        kept
    }
}
