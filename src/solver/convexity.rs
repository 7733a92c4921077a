//! The test of local convexity: whether H − D is positive semidefinite on some features.

use super::hessian::Hessian;
use super::penalties::Penalties;
use super::rank_one::PlusRankOne;
use crate::loss::Loss;
use crate::sets::{retain, without};
use crate::trace::Work;
use crate::tuning::LEAST_CURVATURE_FLOOR;

/// Keeps a Hessian of its own, so that testing a path never changes it.
#[derive(Default)]
pub(crate) struct Convexity {
    features: Vec<usize>,
    hessian: Hessian,
}

impl Convexity {
    /// Tests the loss's current point. `features` are in order, and held by the loss.
    pub fn holds(
        &mut self,
        loss: &dyn Loss,
        penalties: &Penalties,
        features: &[usize],
        lambda: f64,
    ) -> bool {
        let _timer = Work::Convexity.start(1);
        let keep: Vec<bool> =
            self.features.iter().map(|j| features.binary_search(j).is_ok()).collect();
        if keep.contains(&false) {
            retain(&mut self.features, &keep);
            self.hessian.retain(&keep);
        }
        self.features.extend(without(features, &self.features));
        self.hessian.extend(loss, &self.features);
        self.hessian.is_exact = loss.is_quadratic();

        let curvature = if loss.is_quadratic() {
            vec![1.0; features.len()]
        } else {
            loss.scores_and_curvatures(&self.features).1
        };
        loop {
            // ρ times the old Hessian is a lower bound on the true one, and often enough.
            let hessian = &mut self.hessian;
            let floor =
                if hessian.is_exact { 1.0 } else { loss.curvature_floor(&hessian.snapshot) };
            let shift = |(j, &feature): (usize, &usize)| {
                Some(
                    penalties.term(feature, lambda, curvature[j]).least_curvature()
                        / (floor * hessian.curvature[j]),
                )
            };
            let shifts: Vec<Option<f64>> = self.features.iter().enumerate().map(shift).collect();
            let holds = floor > LEAST_CURVATURE_FLOOR
                && hessian.system.is_convex(PlusRankOne::plain(&hessian.matrix), &shifts);
            if holds || hessian.is_exact {
                return holds;
            }
            hessian.refresh(loss, &self.features);
        }
    }
}
