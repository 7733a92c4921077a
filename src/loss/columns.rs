//! The loss of any family, from copies of the working columns.

use std::collections::BTreeMap;

use super::{Loss, nonzero};
use crate::family::Likelihood;
use crate::kernels::{
    Column, combine, dots, linear_and_squared, slices, slices_mut, vectorised, zeros,
};
use crate::workers::Workers;

/// Weighted copies of columns are made this many at a time.
const PANEL: usize = 24;

pub(crate) struct ColumnLoss<'a> {
    likelihood: &'a dyn Likelihood,
    workers: &'a Workers,
    /// Prepared columns, on the rows of the sample.
    columns: BTreeMap<usize, Column>,
    eta: Column,
    /// w·r and w·h at the current point, and w·h at the anchor.
    residual: Column,
    curvature: Column,
    anchored: Column,
}

impl<'a> ColumnLoss<'a> {
    /// Starts at the model without features, holding only the column of `intercept`.
    pub fn new(
        likelihood: &'a dyn Likelihood,
        n: usize,
        intercept: usize,
        workers: &'a Workers,
    ) -> Self {
        let columns =
            BTreeMap::from([(intercept, Column::from_iter(64, std::iter::repeat_n(1.0, n)))]);
        let [eta, residual, curvature, anchored] = [n; 4].map(zeros);
        let mut this = Self { likelihood, workers, columns, eta, residual, curvature, anchored };
        this.move_to(&[], &[]);
        this.anchored.copy_from_slice(&this.curvature);
        this
    }

    /// w·r at the current point.
    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    pub fn holds(&self, feature: usize) -> bool {
        self.columns.contains_key(&feature)
    }

    pub fn hold(&mut self, features: &[usize], columns: Vec<Column>) {
        self.columns.extend(features.iter().copied().zip(columns));
    }

    pub fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        self.columns.retain(|&feature, _| keep(feature));
    }

    fn select(&self, features: &[usize]) -> Vec<&[f64]> {
        features.iter().map(|feature| &self.columns[feature][..]).collect()
    }

    /// Σ weight·xⱼ·xₖ for each j from `first` on, against each k up to j.
    fn weighted_products(&self, features: &[usize], first: usize, weight: &[f64]) -> Vec<Column> {
        const ROWS: usize = 512;
        let (columns, n) = (self.select(features), weight.len());
        let mut out = vec![zeros(features.len()); features.len() - first];
        let work = n * out.len() * features.len() / 8;
        // Each task takes every other panel or so, and keeps a block of rows in cache for them all.
        let mut tasks: Vec<Vec<_>> = (0..self.workers.count(work)).map(|_| Vec::new()).collect();
        let shares = tasks.len();
        for (k, panel) in out.chunks_mut(PANEL).enumerate() {
            tasks[k % shares].push((first + k * PANEL, panel));
        }
        self.workers.map(work, tasks, |mut panels| {
            let mut weighted = vec![zeros(ROWS.min(n)); PANEL.min(features.len() - first)];
            for top in (0..n).step_by(ROWS) {
                let rows = top..n.min(top + ROWS);
                let block: Vec<&[f64]> =
                    columns.iter().map(|column| &column[rows.clone()]).collect();
                for (start, out) in &mut panels {
                    let end = *start + out.len();
                    for (product, x) in weighted.iter_mut().zip(&block[*start..end]) {
                        multiply(x, &weight[rows.clone()], product);
                    }
                    let weighted: Vec<_> =
                        slices(&weighted[..out.len()]).iter().map(|x| &x[..rows.len()]).collect();
                    dots(&block[..end], &weighted, &mut slices_mut(out));
                }
            }
        });
        out
    }

    fn sums(&self, features: &[usize], curvature: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut g, mut v) = (vec![0.0; features.len()], vec![0.0; features.len()]);
        linear_and_squared(&self.select(features), (&self.residual, curvature), (&mut g, &mut v));
        v.iter_mut().for_each(|v| *v = v.max(1e-200));
        (g, v)
    }
}

fn multiply(a: &[f64], b: &[f64], out: &mut [f64]) {
    vectorised!(|_| for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    });
}

impl Loss for ColumnLoss<'_> {
    fn is_quadratic(&self) -> bool {
        self.likelihood.is_quadratic()
    }

    fn move_to(&mut self, features: &[usize], beta: &[f64]) -> f64 {
        let (features, beta) = nonzero(features, beta);
        let columns: Vec<&[f64]> =
            features.iter().map(|feature| &self.columns[feature][..]).collect();
        self.eta.fill(0.0);
        combine(&columns, &[&beta], &mut [&mut self.eta]);
        self.likelihood.evaluate(&self.eta, &mut self.residual, &mut self.curvature)
    }

    fn scores(&self, features: &[usize]) -> Vec<f64> {
        let mut scores = vec![0.0; features.len()];
        dots(&self.select(features), &[&self.residual], &mut [&mut scores]);
        scores
    }

    fn hessian(&self, features: &[usize], first: usize) -> Vec<Column> {
        self.weighted_products(features, first, &self.anchored)
    }

    fn scores_and_curvatures(&self, features: &[usize]) -> (Vec<f64>, Vec<f64>) {
        if self.is_quadratic() {
            return (self.scores(features), vec![1.0; features.len()]);
        }
        self.sums(features, &self.curvature)
    }

    fn drop_anchor(&mut self) {
        self.anchored.copy_from_slice(&self.curvature);
    }

    fn anchored_curvatures(&self, features: &[usize]) -> Vec<f64> {
        if self.is_quadratic() {
            vec![1.0; features.len()]
        } else {
            self.sums(features, &self.anchored).1
        }
    }

    fn curvature_floor(&self) -> f64 {
        let ratios = self.curvature.iter().zip(self.anchored.iter()).map(|(now, then)| now / then);
        ratios.fold(f64::INFINITY, f64::min)
    }

    fn curvature_slopes(&self, features: &[usize]) -> Vec<Column> {
        let (columns, n) = (self.select(features), self.eta.len());
        let (mut slope, mut half) = (zeros(n), zeros(n));
        self.likelihood.curvature_slope(&self.eta, &mut slope);
        let (mut out, mut weighted) =
            (vec![zeros(features.len()); features.len()], vec![zeros(n); PANEL]);
        for (k, panel) in columns.chunks(PANEL).enumerate() {
            for (x, weighted) in panel.iter().zip(&mut weighted) {
                multiply(x, &slope, &mut half);
                multiply(x, &half, weighted);
            }
            let mut out: Vec<&mut [f64]> =
                out.iter_mut().map(|out| &mut out[k * PANEL..]).collect();
            dots(&slices(&weighted[..panel.len()]), &columns, &mut out);
        }
        out
    }

    fn span(&self) -> f64 {
        if self.is_quadratic() {
            return 0.0;
        }
        let widen = |(low, high): (f64, f64), &eta: &f64| (low.min(eta), high.max(eta));
        let (low, high) = self.eta.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        high - low
    }
}
