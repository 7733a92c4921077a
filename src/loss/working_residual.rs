//! The quadratic of one step of IRLS, kept as a residual rather than as a Hessian.

use std::borrow::Cow;

use super::held::Held;
use crate::blocks::{Block, Blocks};
use crate::kernels::{Column, sum};
use crate::layout::Layout;

/// One output's residual is `values` − `drift`·w·h, so that a sparse column's step touches only its entries.
struct Residual {
    values: Column,
    total: f64,
    drift: f64,
}

pub(crate) struct WorkingResidual<'a> {
    columns: Vec<&'a Held>,
    /// w·h, its sum, and its product with each column's own values once that is wanted.
    curvature: Column,
    whole: f64,
    masses: Vec<Option<f64>>,
    residuals: Vec<Residual>,
    /// For each coefficient, where its block's columns start; empty if every block is one of them.
    starts: Vec<(usize, Option<&'a Block>)>,
}

impl<'a> WorkingResidual<'a> {
    pub(super) fn new<'b>(
        columns: Vec<&'a Held>,
        residuals: impl Iterator<Item = Cow<'b, [f64]>>,
        curvature: &[f64],
        damping: f64,
    ) -> Self {
        let curvature = Column::from_iter(64, curvature.iter().map(|h| damping * h));
        let (masses, whole) = (vec![None; columns.len()], sum(&curvature));
        let start = |values: Cow<[f64]>| Residual {
            values: Column::from_slice(64, &values),
            total: sum(&values),
            drift: 0.0,
        };
        let residuals = residuals.map(start).collect();
        Self { columns, curvature, whole, masses, residuals, starts: Vec::new() }
    }

    /// Its columns must be those of `features`.
    pub(super) fn in_blocks(mut self, blocks: &'a Blocks, features: &Layout) -> Self {
        if blocks.is_empty() && self.residuals.len() == 1 {
            return self;
        }
        let mut start = 0;
        for (run, block) in blocks.runs(features) {
            self.starts.resize(run.end, (start, block));
            start += block.map_or(1, |block| block.columns.len());
        }
        self
    }

    /// Appends the scores of the block whose first coefficient is j.
    #[inline]
    pub fn push_scores(&mut self, j: usize, out: &mut Vec<f64>) {
        match self.starts.get(j).copied().unwrap_or((j, None)) {
            (start, None) => self.score(start, out),
            (start, Some(block)) => {
                let mut scores = Vec::new();
                (start..start + block.columns.len()).for_each(|k| self.score(k, &mut scores));
                block.push_scores(&scores, out);
            }
        }
    }

    /// Follows a fall in that block's coefficients.
    #[inline]
    pub fn follow_fall(&mut self, j: usize, falls: &[f64]) {
        match self.starts.get(j).copied().unwrap_or((j, None)) {
            (start, None) => self.step(start, falls),
            (start, Some(block)) => {
                let mut all = Vec::new();
                block.push_coefficients(falls, &mut all);
                (start..)
                    .zip(all.chunks(self.residuals.len()))
                    .for_each(|(k, falls)| self.step(k, falls));
            }
        }
    }

    fn mass(&mut self, j: usize) -> f64 {
        *self.masses[j]
            .get_or_insert_with(|| self.columns[j].stored.dot_without_rest(&self.curvature))
    }

    #[inline]
    fn score(&mut self, j: usize, out: &mut Vec<f64>) {
        let (Held { stored, map }, mass) = (self.columns[j], self.mass(j));
        for Residual { values, total, drift } in &self.residuals {
            let rest = map.apply(stored.rest()) * (total - drift * self.whole);
            out.push(map.stretch * (stored.dot_without_rest(values) - drift * mass) + rest);
        }
    }

    #[inline]
    fn step(&mut self, j: usize, falls: &[f64]) {
        let (Held { stored, map }, mass) = (self.columns[j], self.mass(j));
        for (residual, fall) in self.residuals.iter_mut().zip(falls) {
            stored.add_without_rest(fall * map.stretch, &self.curvature, &mut residual.values);
            residual.total += fall * map.stretch * mass;
            residual.drift -= fall * map.apply(stored.rest());
        }
    }
}
