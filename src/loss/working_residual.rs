//! The quadratic of one step of IRLS, kept as a residual rather than as a Hessian.

use super::held::Held;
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
        Self { columns, curvature, whole, masses, residual: residual.to_vec(), total, level: 0.0 }
    }

    fn mass(&mut self, j: usize) -> f64 {
        *self.masses[j].get_or_insert_with(|| self.columns[j].stored.own_dot(&self.curvature))
    }

    pub fn score(&mut self, j: usize) -> f64 {
        let Held { stored, stretch, shift } = self.columns[j];
        stretch * (stored.own_dot(&self.residual) - self.level * self.mass(j))
            + (stretch * stored.rest() + shift) * (self.total - self.level * self.whole)
    }

    /// Follows a change in one coefficient.
    pub fn step(&mut self, j: usize, change: f64) {
        let Held { stored, stretch, shift } = self.columns[j];
        stored.add_own(-change * stretch, &self.curvature, &mut self.residual);
        self.total -= change * stretch * self.mass(j);
        self.level += change * (stretch * stored.rest() + shift);
    }
}
