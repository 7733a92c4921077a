//! The Hessian of a loss whose outputs are coupled within each row.

use std::iter::zip;

use crate::family::RowMap;
use crate::kernels::{Column, dots, multiply, slices, slices_mut, zeros, zeros_each};
use crate::watch::checkpoint;

/// So many rows are summed at a time, which keeps them in cache.
const ROWS: usize = 512;
/// The rows' weights for so many pairs of outputs are held at a time, at least.
const WEIGHTS: usize = 64;

/// Its rows from those of the `first` of some columns on, with each column's `width` outputs together.
pub(super) fn coupled_hessian(
    coupling: &RowMap,
    columns: &[Column],
    first: usize,
    width: usize,
) -> Vec<Column> {
    let (n, size) = (columns[0].len(), columns.len() * width);
    let mut rows = zeros_each(size, size - first * width);
    let mut outputs = 0..width;
    while !outputs.is_empty() {
        let (mut places, mut weights) = (Vec::new(), Vec::new());
        while weights.len() < WEIGHTS
            && let Some(a) = outputs.next()
        {
            let [mut unit, mut mapped] = [n * width; 2].map(zeros);
            unit[a * n..][..n].fill(1.0);
            coupling(&unit, &mut mapped);
            places.extend((0..=a).map(|b| (a, b)));
            weights
                .extend(mapped.chunks(n).take(a + 1).map(|weight| Column::from_slice(64, weight)));
        }
        let mut sums =
            Vec::from_iter((first..columns.len()).map(|j| zeros_each(j + 1, weights.len())));
        let mut weighted = zeros_each(ROWS.min(n), weights.len());
        for top in (0..n).step_by(ROWS) {
            let end = n.min(top + ROWS);
            let parts = Vec::from_iter(columns.iter().map(|column| &column[top..end]));
            weighted.iter_mut().for_each(|column| column.truncate(end - top));
            for (j, sums) in (first..).zip(&mut sums) {
                checkpoint();
                zip(&weights, &mut weighted)
                    .for_each(|(weight, out)| multiply(parts[j], &weight[top..end], out));
                dots(&parts[..=j], &slices(&weighted), &mut slices_mut(sums));
            }
        }
        for (rows, sums) in zip(rows.chunks_mut(width), sums) {
            for (&(a, b), sums) in zip(&places, sums) {
                for (k, &sum) in sums.iter().enumerate() {
                    rows[a][k * width + b] = sum;
                    rows[b][k * width + a] = sum;
                }
            }
        }
    }
    rows
}
