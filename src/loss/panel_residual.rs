//! The quadratic of one step of IRLS, kept as a residual that many packed columns meet at once.

use std::borrow::Cow;

use super::held::Held;
use crate::design::Selection;
use crate::kernels::{Column, subtract_weighted, zeros};

/// Columns go by their place in its list, and vectors are on the stored rows.
pub(crate) struct PanelResidual<'a> {
    columns: Vec<&'a Held>,
    /// The change in w·r so far, and its sum. Rounding is relative to that, so single precision will do.
    values: Column,
    total: f64,
    /// w·h and w.
    curvature: Column,
    weight: Cow<'a, [f64]>,
    /// The last step's change in η.
    change: Column,
}

impl<'a> PanelResidual<'a> {
    pub(super) fn new(
        columns: Vec<&'a Held>,
        curvature: &[f64],
        weight: Cow<'a, [f64]>,
        damping: f64,
    ) -> Self {
        let curvature = Column::from_iter(64, curvature.iter().map(|h| damping * h));
        let (values, change) = (zeros(weight.len()), zeros(weight.len()));
        Self { columns, values, total: 0.0, curvature, weight, change }
    }

    fn select(&self, places: &[usize]) -> Selection<'a> {
        Selection::new(places.iter().map(|&j| &*self.columns[j].stored)).rough()
    }

    /// `columns` are those in the `places`.
    fn dots(&self, columns: Selection, places: &[usize], vector: &[f64], total: f64) -> Vec<f64> {
        let mut products = vec![0.0; places.len()];
        columns.dots_given(&[vector], |_| total, &mut [&mut products]);
        for (product, &j) in products.iter_mut().zip(places) {
            *product = self.columns[j].map.product(*product, total);
        }
        products
    }

    /// How far these scores have moved. Rounding errors mostly cancel over the rows, so coarse products will do.
    pub fn score_changes(&self, places: &[usize]) -> Vec<f64> {
        self.dots(self.select(places).coarse(), places, &self.values, self.total)
    }

    /// Σ w·xⱼ·xₖ for each of the `others` k. The last step can then not be undone.
    pub fn correlations(&mut self, j: usize, others: &[usize]) -> Vec<f64> {
        self.combine(&[j], &[-1.0]);
        let mut weighted = zeros(self.change.len());
        let total = subtract_weighted(&mut weighted, &self.change, &self.weight).0;
        self.dots(self.select(others), others, &weighted, total)
    }

    fn combine(&mut self, places: &[usize], changes: &[f64]) {
        let terms = || places.iter().map(|&j| self.columns[j]).zip(changes);
        let stretched = Vec::from_iter(terms().map(|(held, change)| held.map.stretch * change));
        let shift: f64 = terms().map(|(held, change)| held.map.shift * change).sum();
        self.select(places).combine(&stretched, &mut self.change);
        if shift != 0.0 {
            self.change.iter_mut().for_each(|eta| *eta += shift);
        }
    }

    /// Follows some changes in the coefficients, and gives the quadratic's curvature along them.
    pub fn step(&mut self, places: &[usize], changes: &[f64]) -> f64 {
        self.combine(places, changes);
        let (total, curvature) = subtract_weighted(&mut self.values, &self.change, &self.curvature);
        self.total = total;
        curvature
    }

    pub fn undo_step(&mut self) {
        self.change.iter_mut().for_each(|eta| *eta = -*eta);
        self.total = subtract_weighted(&mut self.values, &self.change, &self.curvature).0;
    }
}
