//! A low-rank stand-in for the part of a Hessian that couples rows.
//!
//! Cox's Hessian in η is diag(w·h) − C, where C varies smoothly with the two rows' times. Nyström's
//! approximation of C, from a few runs of neighbouring rows, is never more than C and misses little.

use super::Snapshot;
use crate::family::RowMap;
use crate::kernels::{Column, add_scaled, sum, zeros};

/// The number of runs. Each costs a product with every column, and C's eigenvalues fall as 1/k².
const RUNS: usize = 12;
/// A run counts if this share of its curvature is new.
const LEAST_NOVELTY: f64 = 1e-8;

/// Vectors q such that Σ q·q′ is about C.
pub(super) fn low_rank(snapshot: &Snapshot, hessian: &RowMap) -> Vec<Column> {
    let (n, mut vectors) = (snapshot.curvature.len(), Vec::<Column>::new());
    for run in (0..RUNS).map(|k| k * n / RUNS..(k + 1) * n / RUNS) {
        let [mut indicator, mut next] = [n; 2].map(zeros);
        indicator[run.clone()].fill(-1.0);
        hessian(&indicator, &mut next);
        add_scaled(&mut next[run.clone()], 1.0, &snapshot.curvature[run.clone()]);
        vectors.iter().for_each(|q| add_scaled(&mut next, -sum(&q[run.clone()]), q));
        let square = sum(&next[run.clone()]);
        if square > LEAST_NOVELTY * sum(&snapshot.curvature[run]) {
            next.iter_mut().for_each(|entry| *entry /= square.sqrt());
            vectors.push(next);
        }
    }
    vectors
}
