//! The quadratic of one step of IRLS, kept as a residual rather than as a Hessian.

use super::held::Held;
use crate::blocks::{Block, Blocks};
use crate::kernels::sum;

/// The residual is `residual` − `level`·w·h, so that a sparse column's step touches only its entries.
pub(crate) struct WorkingResidual<'a> {
    columns: Vec<&'a Held>,
    /// w·h, its sum, and its product with each column's own values once that is wanted.
    curvature: Vec<f64>,
    whole: f64,
    masses: Vec<Option<f64>>,
    residual: Vec<f64>,
    total: f64,
    level: f64,
    /// For each coordinate, where its block's columns start; empty without blocks.
    starts: Vec<(usize, Option<&'a Block>)>,
}

impl<'a> WorkingResidual<'a> {
    pub(super) fn new(
        columns: Vec<&'a Held>,
        residual: &[f64],
        curvature: &[f64],
        damping: f64,
    ) -> Self {
        let curvature: Vec<f64> = curvature.iter().map(|h| damping * h).collect();
        let masses = vec![None; columns.len()];
        let (whole, total) = (sum(&curvature), sum(residual));
        let (residual, starts) = (residual.to_vec(), Vec::new());
        Self { columns, curvature, whole, masses, residual, total, level: 0.0, starts }
    }

    /// Its columns must be those of `features`.
    pub(super) fn in_blocks(mut self, blocks: &'a Blocks, features: &[usize]) -> Self {
        let mut start = 0;
        for (run, block) in blocks.runs(if blocks.is_empty() { &[] } else { features }) {
            self.starts.resize(run.end, (start, block));
            start += block.map_or(1, |block| block.columns.len());
        }
        self
    }

    /// Appends the scores of the block whose first coordinate is j.
    #[inline]
    pub fn push_scores(&mut self, j: usize, out: &mut Vec<f64>) {
        match self.starts.get(j).copied().unwrap_or((j, None)) {
            (start, None) => out.push(self.score(start)),
            (start, Some(Block { columns, basis })) => {
                let scores = (start..start + columns.len()).map(|k| self.score(k));
                basis.push_scores(&Vec::from_iter(scores), out);
            }
        }
    }

    /// Follows a change in that block.
    #[inline]
    pub fn step_block(&mut self, j: usize, changes: &[f64]) {
        match self.starts.get(j).copied().unwrap_or((j, None)) {
            (start, None) => self.step(start, changes[0]),
            (start, Some(block)) => {
                (start..)
                    .zip(block.basis.coefficients(changes))
                    .for_each(|(k, own)| self.step(k, own));
            }
        }
    }

    fn mass(&mut self, j: usize) -> f64 {
        *self.masses[j].get_or_insert_with(|| self.columns[j].stored.own_dot(&self.curvature))
    }

    fn score(&mut self, j: usize) -> f64 {
        let Held { stored, stretch, shift } = self.columns[j];
        stretch * (stored.own_dot(&self.residual) - self.level * self.mass(j))
            + (stretch * stored.rest() + shift) * (self.total - self.level * self.whole)
    }

    fn step(&mut self, j: usize, change: f64) {
        let Held { stored, stretch, shift } = self.columns[j];
        stored.add_own(-change * stretch, &self.curvature, &mut self.residual);
        self.total -= change * stretch * self.mass(j);
        self.level += change * (stretch * stored.rest() + shift);
    }
}
