//! The quadratic of one step of IRLS, kept as a residual that many packed columns meet at once.

use std::borrow::Cow;

use super::held::Held;
use crate::design::Selection;
use crate::kernels::{Column, multiply, sum, vectorised, weighted_square, zeros};

/// Columns go by their place in its list, and vectors are on the stored rows.
pub(crate) struct PanelResidual<'a> {
    columns: Vec<&'a Held>,
    /// w·r, w·h and w.
    values: Column,
    curvature: Column,
    weight: Cow<'a, [f64]>,
    /// The change in η that was last proposed.
    change: Column,
}

impl<'a> PanelResidual<'a> {
    pub(super) fn new(
        columns: Vec<&'a Held>,
        [residual, curvature]: [&[f64]; 2],
        weight: Cow<'a, [f64]>,
        damping: f64,
    ) -> Self {
        let curvature = Column::from_iter(64, curvature.iter().map(|h| damping * h));
        let (values, change) = (Column::from_slice(64, residual), zeros(residual.len()));
        Self { columns, values, curvature, weight, change }
    }

    fn select(&self, places: &[usize]) -> Selection<'a> {
        Selection::new(places.iter().map(|&j| &*self.columns[j].stored))
    }

    fn dots(&self, places: &[usize], vector: &[f64]) -> Vec<f64> {
        let (mut products, mut total) = (vec![0.0; places.len()], None);
        self.select(places).dots(&[vector], &mut [&mut products]);
        for (product, &j) in products.iter_mut().zip(places) {
            let Held { stretch, shift, .. } = *self.columns[j];
            let lift = if shift == 0.0 { 0.0 } else { *total.get_or_insert_with(|| sum(vector)) };
            *product = stretch * *product + shift * lift;
        }
        products
    }

    pub fn scores(&self, places: &[usize]) -> Vec<f64> {
        self.dots(places, &self.values)
    }

    /// Σ w·xⱼ·xₖ for each of the `others` k. It forgets any proposal.
    pub fn correlations(&mut self, j: usize, others: &[usize]) -> Vec<f64> {
        self.combine(&[j], &[1.0]);
        let mut weighted = zeros(self.change.len());
        multiply(&self.change, &self.weight, &mut weighted);
        self.dots(others, &weighted)
    }

    fn combine(&mut self, places: &[usize], changes: &[f64]) {
        let terms = || places.iter().map(|&j| self.columns[j]).zip(changes);
        let stretched = Vec::from_iter(terms().map(|(held, change)| held.stretch * change));
        let shift: f64 = terms().map(|(held, change)| held.shift * change).sum();
        self.select(places).combine(&stretched, &mut self.change);
        if shift != 0.0 {
            self.change.iter_mut().for_each(|own| *own += shift);
        }
    }

    /// Gives the quadratic's curvature along these changes.
    pub fn propose(&mut self, places: &[usize], changes: &[f64]) -> f64 {
        self.combine(places, changes);
        weighted_square(&self.change, &self.curvature)
    }

    /// Follows the changes that were last proposed.
    pub fn step(&mut self) {
        let rows = self.values.iter_mut().zip(self.change.iter().zip(&*self.curvature));
        vectorised!(|_| rows.for_each(|(value, (change, h))| *value -= change * h));
    }
}
