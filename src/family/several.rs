//! Several continuous outcomes, whose losses add up.

use super::{Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder};

/// One quadratic likelihood for each outcome.
pub(super) struct Several(pub Vec<Box<dyn Likelihood>>);

impl Likelihood for Several {
    fn baseline(&self) -> Vec<f64> {
        self.0.iter().flat_map(|outcome| outcome.baseline()).collect()
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let parts = eta.chunks(curvature.len()).zip(residual.chunks_mut(curvature.len()));
        self.0
            .iter()
            .zip(parts)
            .map(|(outcome, (eta, out))| outcome.evaluate(eta, out, curvature))
            .sum()
    }

    fn rounding(&self, eta: &[f64]) -> f64 {
        let parts = eta.chunks(eta.len() / self.0.len());
        self.0.iter().zip(parts).map(|(outcome, eta)| outcome.rounding(eta)).sum()
    }

    fn span(&self, _: &[f64]) -> f64 {
        0.0
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn can_separate(&self) -> bool {
        false
    }

    /// The loss is that of one σ for all outcomes.
    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        let count = self.0.len() as f64;
        self.0[0].log_likelihood(loss / count, size * count)
    }

    fn part(&self, places: &[usize], gain: f64) -> Option<Box<dyn Likelihood>> {
        let parts = self.0.iter().map(|outcome| outcome.part(places, gain));
        Some(Box::new(Self(parts.collect::<Option<_>>()?)))
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        None
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        None
    }
}

impl SecondOrder for Several {
    fn hessian_in_rows(&self, _: &[f64]) -> RowHessian {
        RowHessian::Curvature
    }

    fn curvature_slope(&self, _: &[f64]) -> RowMap {
        Box::new(|_, out| out.fill(0.0))
    }

    fn curvature_floor(&self, _: &[f64]) -> f64 {
        1.0
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}
