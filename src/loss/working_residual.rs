//! The quadratic of one step of IRLS, kept as a residual rather than as a Hessian.

use std::borrow::Cow;
use std::sync::Arc;

use super::compact::Compact;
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

/// Columns that are each a *rest* in every row, plus their own values.
pub(super) enum Columns<'a> {
    /// On the stored rows.
    Shared(Vec<&'a Held>),
    /// On the sample's rows.
    Compact(Arc<Compact>),
}

impl Columns<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Shared(columns) => columns.len(),
            Self::Compact(compact) => compact.rests().len(),
        }
    }

    /// How many values column j has.
    fn size(&self, j: usize) -> usize {
        match self {
            Self::Shared(columns) => columns[j].stored.size(),
            Self::Compact(compact) => compact.entries(j).rows.len(),
        }
    }

    #[inline(always)]
    fn rest(&self, j: usize) -> f64 {
        match self {
            Self::Shared(columns) => columns[j].map.apply(columns[j].stored.rest()),
            Self::Compact(compact) => compact.rests()[j],
        }
    }

    /// The product with column j's own values.
    #[inline(always)]
    fn dot(&self, j: usize, vector: &[f64]) -> f64 {
        match self {
            Self::Shared(columns) => {
                columns[j].map.stretch * columns[j].stored.dot_without_rest(vector)
            }
            Self::Compact(compact) => compact.entries(j).dot(vector),
        }
    }

    /// out += `factor` · `weight` · column j's own values
    #[inline(always)]
    fn add(&self, j: usize, factor: f64, weight: &[f64], out: &mut [f64]) {
        match self {
            Self::Shared(columns) => {
                columns[j].stored.add_without_rest(factor * columns[j].map.stretch, weight, out)
            }
            Self::Compact(compact) => compact.entries(j).add_weighted(factor, weight, out),
        }
    }
}

pub(crate) struct WorkingResidual<'a> {
    columns: Columns<'a>,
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
        columns: Columns<'a>,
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
    #[inline(always)]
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
    #[inline(always)]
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

    /// How many values the first column of that block has.
    pub fn size(&self, j: usize) -> usize {
        self.columns.size(self.starts.get(j).map_or(j, |&(start, _)| start))
    }

    #[inline(always)]
    fn mass(&mut self, j: usize) -> f64 {
        let mass = match self.masses[j] {
            Some(mass) => mass,
            None => self.columns.dot(j, &self.curvature),
        };
        self.masses[j] = Some(mass);
        mass
    }

    #[inline(always)]
    fn score(&mut self, j: usize, out: &mut Vec<f64>) {
        let (rest, mass) = (self.columns.rest(j), self.mass(j));
        for Residual { values, total, drift } in &self.residuals {
            let of_rest = rest * (total - drift * self.whole);
            out.push(self.columns.dot(j, values) - drift * mass + of_rest);
        }
    }

    #[inline(always)]
    fn step(&mut self, j: usize, falls: &[f64]) {
        let (rest, mass) = (self.columns.rest(j), self.mass(j));
        for (residual, &fall) in self.residuals.iter_mut().zip(falls) {
            self.columns.add(j, fall, &self.curvature, &mut residual.values);
            residual.total += fall * mass;
            residual.drift -= fall * rest;
        }
    }
}
