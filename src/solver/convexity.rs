//! The test of local convexity: whether H − D is positive semidefinite on some features.

use super::axial::Axial;
use super::block_system::{BlockSystem, Operator};
use super::hessian::Hessian;
use super::method::tests_convexity_by_products;
use super::penalties::Penalties;
use super::rank_one::PlusRankOne;
use crate::error::Result;
use crate::kernels::length;
use crate::layout::Layout;
use crate::loss::Loss;
use crate::memory::require_room_for;
use crate::sets::{Coefficients, values_of, without};
use crate::trace::Work;

/// An old Hessian is tried only if the current one is known to be at least this multiple of it
/// (cox).
const LEAST_CURVATURE_FLOOR: f64 = 0.01;

/// Keeps a Hessian of its own, so that testing a path never changes it.
pub(crate) struct Convexity {
    features: Layout<'static>,
    hessian: Hessian,
}

impl Convexity {
    pub fn new(penalties: &Penalties) -> Self {
        Self { features: Layout::empty(penalties.width), hessian: Hessian::default() }
    }

    /// Whether H − D is positive semidefinite on `features`, at the loss's current point. The
    /// features must be sorted, and the loss must hold their columns. See [`bends`] for `lambdas`
    /// and `lasting`.
    pub fn holds(
        &mut self,
        loss: &dyn Loss,
        penalties: &Penalties,
        features: &[usize],
        lambdas: [f64; 2],
        lasting: &Coefficients,
    ) -> Result<bool> {
        let _timer = Work::Convexity.start(1);
        let [lambda, _] = lambdas;
        let arranged = penalties.layout(penalties.blocks.arranged(features.to_vec()));
        let is_wide = !penalties.blocks.partition(&arranged).wide.is_empty();
        if tests_convexity_by_products(loss, &arranged, features.len(), is_wide) {
            let (snapshot, curvature) = (loss.snapshot(), loss.scores_and_curvatures(&arranged).1);
            let times = |x: &[f64]| loss.hessian_times(&snapshot, &arranged, x);
            let system = BlockSystem {
                hessian: Operator::new(&times, loss.diagonal(&arranged, &curvature)),
                bends: bends(penalties, &arranged, &curvature, lambdas, lasting),
            };
            return Ok(system.negative_direction().is_none());
        }
        require_room_for(Hessian::rows(loss, &arranged).len())?;
        let keep: Vec<bool> =
            self.features.iter().map(|j| features.binary_search(j).is_ok()).collect();
        if keep.contains(&false) {
            self.features.retain(&keep);
            self.hessian.retain(&keep);
        }
        self.features.extend(&penalties.layout(without(&arranged.one_output(), &self.features)));
        self.hessian.extend(loss, &self.features);
        self.hessian.is_exact = loss.is_quadratic();

        let curvature = if loss.is_quadratic() {
            vec![1.0; arranged.len()]
        } else {
            loss.scores_and_curvatures(&self.features).1
        };
        loop {
            // `floor` times the old Hessian is a lower bound on the true one. If that passes the
            // test, so would the true one. Otherwise the loop runs once more with an exact Hessian.
            let hessian = &mut self.hessian;
            let floor =
                if hessian.is_exact { 1.0 } else { loss.curvature_floor(&hessian.snapshot) };
            let (rows, width) = (Hessian::rows(loss, &self.features), hessian.plain().width);
            let shift = |(j, &feature): (usize, &usize)| {
                Some(
                    penalties.term(feature, lambda, curvature[j]).least_curvature()
                        / (floor * hessian.curvature[j]),
                )
            };
            let shifts: Vec<Option<f64>> = rows.iter().enumerate().map(shift).collect();
            // The penalty curves upwards across a wide block. The factor leaves that out, since it
            // changes at every λ. So if the factor's test fails, this one puts it in.
            let holds_across = |hessian: &Hessian| {
                let mut bends = bends(penalties, &self.features, &curvature, lambdas, lasting);
                for Axial { block, along, across, .. } in &mut bends {
                    let unit = floor * hessian.curvature[block.start / width];
                    (*along, *across) = (*along / unit, *across / unit);
                }
                let times = |x: &[f64]| hessian.plain().times(x).to_vec();
                let operator = Operator::new(&times, hessian.plain().diagonals());
                let system = BlockSystem { hessian: operator, bends };
                system.negative_direction().is_none()
            };
            let holds = floor > LEAST_CURVATURE_FLOOR
                && (hessian.system.is_convex(PlusRankOne::plain(&hessian.matrix), &shifts)
                    || (is_wide && holds_across(hessian)));
            if holds || hessian.is_exact {
                return Ok(holds);
            }
            hessian.refresh(loss, &self.features);
        }
    }
}

/// Each block's part of −D, for the test between two λs. `features` are arranged by blocks, and
/// `curvature` has their v. `lasting` has the coefficients at the second λ of the wide blocks that
/// are nonzero at both.
pub(crate) fn bends(
    penalties: &Penalties,
    features: &Layout,
    curvature: &[f64],
    lambdas: [f64; 2],
    lasting: &Coefficients,
) -> Vec<Axial> {
    let beta = values_of(lasting, features);
    let bend = |block: std::ops::Range<usize>| {
        let (j, size) = (block.start, length(&beta[block.clone()]));
        let (along, across) = penalties.bend(features[j], lambdas, curvature[j], size);
        Axial::new(block, &beta, along, across)
    };
    penalties.blocks.partition(features).iter().map(bend).collect()
}
