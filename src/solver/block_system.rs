//! The linear system of Newton's method, where some nonzero blocks have several coefficients.
//!
//! The penalty's curvature across such a block changes with every step, so no factor can be kept.
//! Conjugate gradients come first, and a fresh factor once they have cost as much.

use std::iter::zip;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::axial::Axial;
use super::factor::{Factor, Indefinite, JITTER, NEGATIVE_PIVOT};
use super::rank_one::PlusRankOne;
use crate::kernels::{Column, add_scaled, dot, weighted_square};
use crate::trace::Work;
use crate::tuning::Rule;
use crate::watch::checkpoint;

/// Given the number of unknowns: how many steps of conjugate gradients cost as much as a factor. A
/// small system goes straight to the factor.
const CONJUGATE_STEPS: Rule = |size| if size < 32 { 0 } else { size / 3 };
/// With more unknowns than this no factor is made, even if conjugate gradients fail (postcode).
pub(super) const LARGEST_FRESH_FACTOR: usize = 1024;
/// A search for negative curvature ends when this share of a random vector is left, which is about
/// its chance of a miss.
const PROBE_SHARE: f64 = 1e-8;

pub(super) type Product<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

/// The Hessian of the loss, known by its products.
pub(super) struct Operator<'a> {
    pub times: Product<'a>,
    /// The same product in single precision, if there is one. That is accurate enough for a step,
    /// but not for a test of convexity.
    pub single_precision_times: Option<Product<'a>>,
    /// An approximation to the Hessian's diagonal.
    pub diagonal: Vec<f64>,
    /// This share of the diagonal is added to it, to outweigh rounding where columns are collinear.
    pub jitter: f64,
}

impl<'a> Operator<'a> {
    pub fn new(times: Product<'a>, diagonal: Vec<f64>) -> Self {
        Self { times, single_precision_times: None, diagonal, jitter: JITTER }
    }

    /// The curvature that `x` would have if the Hessian were only its diagonal.
    pub fn diagonal_form(&self, x: &[f64]) -> f64 {
        weighted_square(x, &self.diagonal)
    }
}

/// The Hessian of the loss plus that of the penalty. `bends` has the penalty's Hessian for each
/// block of the system, and all other blocks are left out.
pub(super) struct BlockSystem<'a> {
    pub hessian: Operator<'a>,
    pub bends: Vec<Axial>,
}

impl BlockSystem<'_> {
    pub fn rows(&self) -> Vec<usize> {
        self.bends.iter().flat_map(|bend| bend.block.clone()).collect()
    }

    /// Solves for `right`, which must be zero outside the system's blocks. Stops once the residual
    /// is at most this `share` of `right`, or the solution is as long as `far`. The flag that is
    /// returned says whether conjugate gradients were tried and failed.
    pub fn solve(
        &self,
        right: &[f64],
        share: f64,
        far: f64,
    ) -> Result<(Vec<f64>, bool), Indefinite> {
        let size = self.rows().len();
        let steps = CONJUGATE_STEPS(size);
        match self.conjugate_gradients(right, share, far, steps)? {
            (x, true) => Ok((x, false)),
            (x, false) if size > LARGEST_FRESH_FACTOR => Ok((x, true)),
            _ => Ok((self.by_factor(right)?, steps > 0)),
        }
    }

    /// A direction of negative curvature, if there is one. Conjugate gradients cannot shrink the part
    /// of a vector that lies in such a direction without meeting one, and a random vector has such a part.
    pub fn negative_direction(&self) -> Option<Vec<f64>> {
        let (mut rng, mut probe) =
            (ChaCha8Rng::seed_from_u64(0), vec![0.0; self.hessian.diagonal.len()]);
        for j in self.rows() {
            probe[j] = (rng.random::<f64>() - 0.5) * self.hessian.diagonal[j].sqrt();
        }
        let is_concave = self.bends.iter().any(|bend| bend.along < 0.0);
        if !is_concave {
            return None;
        }
        self.solve(&probe, PROBE_SHARE, f64::INFINITY).err().map(|Indefinite(direction)| direction)
    }

    fn product(&self, times: Product, x: &[f64]) -> Vec<f64> {
        let (by_loss, mut all) = (times(x), x.to_vec());
        for bend @ Axial { block, axis, along, across } in &self.bends {
            let extra = (along - across) * bend.share(x);
            let of_loss = zip(&by_loss[block.clone()], &self.hessian.diagonal[block.clone()]);
            for ((out, axis), (by_loss, h)) in zip(zip(&mut all[block.clone()], axis), of_loss) {
                *out = (across + self.hessian.jitter * h) * *out + extra * axis + by_loss;
            }
        }
        all
    }

    /// A function that divides by an approximation to the matrix: the Hessian's diagonal, plus the
    /// penalty's curvature across each block, which is steep if the block is near zero.
    fn preconditioner(&self) -> impl Fn(&[f64]) -> Vec<f64> {
        let (mut gains, mut gains_along) = (vec![0.0; self.hessian.diagonal.len()], Vec::new());
        for Axial { block, axis, across, .. } in &self.bends {
            let diagonal = &self.hessian.diagonal[block.clone()];
            zip(&mut gains[block.clone()], diagonal)
                .for_each(|(gain, h)| *gain = 1.0 / (h + across.max(0.0)));
            let curvature: f64 = zip(axis, diagonal).map(|(axis, h)| axis * axis * h).sum();
            gains_along.push(1.0 / curvature.max(f64::MIN_POSITIVE));
        }
        move |residual| {
            let mut all = residual.to_vec();
            for (bend @ Axial { block, axis, .. }, gain_along) in zip(&self.bends, &gains_along) {
                let (along, out) = (bend.share(residual), &mut all[block.clone()]);
                let mut extra = along * gain_along;
                for (out, (axis, gain)) in zip(&mut *out, zip(axis, &gains[block.clone()])) {
                    *out = (*out - along * axis) * gain;
                    extra -= *out * axis;
                }
                zip(out, axis).for_each(|(out, axis)| *out += extra * axis);
            }
            all
        }
    }

    /// Preconditioned conjugate gradients, with the stopping rules of [`Self::solve`]. The flag
    /// that is returned says whether one of those was met within this many `steps`.
    fn conjugate_gradients(
        &self,
        right: &[f64],
        share: f64,
        far: f64,
        steps: usize,
    ) -> Result<(Vec<f64>, bool), Indefinite> {
        let (mut x, mut residual) = (vec![0.0; right.len()], right.to_vec());
        let precondition = self.preconditioner();
        let (mut direction, goal) = (precondition(right), share * share * dot(right, right));
        let mut energy = dot(&direction, &residual);
        for _ in 0..steps {
            checkpoint();
            let _timer = Work::Newton.start(1);
            let product = self.product(
                self.hessian.single_precision_times.unwrap_or(self.hessian.times),
                &direction,
            );
            let curvature = dot(&direction, &product);
            if curvature <= 0.0 {
                let size = self.hessian.diagonal_form(&direction);
                let is_negative = dot(&direction, &self.product(self.hessian.times, &direction))
                    < NEGATIVE_PIVOT * size;
                return if is_negative { Err(Indefinite(direction)) } else { Ok((x, false)) };
            }
            add_scaled(&mut x, energy / curvature, &direction);
            add_scaled(&mut residual, -energy / curvature, &product);
            if dot(&residual, &residual) <= goal || dot(&x, &x) >= far * far {
                return Ok((x, true));
            }
            let mut next = precondition(&residual);
            let before = std::mem::replace(&mut energy, dot(&next, &residual));
            add_scaled(&mut next, energy / before, &direction);
            direction = next;
        }
        Ok((x, false))
    }

    /// Forms the matrix from one product for each unknown, and solves with a fresh factor of it.
    fn by_factor(&self, right: &[f64]) -> Result<Vec<f64>, Indefinite> {
        let rows = self.rows();
        let gains = Vec::from_iter(rows.iter().map(|&j| 1.0 / self.hessian.diagonal[j].sqrt()));
        let (mut columns, mut shifts, mut unit) = (Vec::new(), Vec::new(), vec![0.0; right.len()]);
        for bend in &self.bends {
            // A factor takes a semidefinite matrix, and the least curvature as its shift.
            let convex = Axial { along: 0.0, across: bend.across - bend.along, ..bend.clone() };
            for (a, j) in bend.block.clone().enumerate() {
                checkpoint();
                unit[j] = 1.0;
                let (mut column, gain) = ((self.hessian.times)(&unit), gains[columns.len()]);
                unit[j] = 0.0;
                bend.block.clone().enumerate().for_each(|(b, k)| column[k] += convex.entry(a, b));
                // The factor adds the usual jitter itself.
                column[j] += (self.hessian.jitter - JITTER) * self.hessian.diagonal[j];
                let scaled = zip(&rows, &gains).map(|(&k, other)| column[k] * gain * other);
                columns.push(Column::from_iter(64, scaled));
                shifts.push(Some(bend.along * gain * gain));
            }
        }
        let scatter = |x: Vec<f64>| {
            let mut all = vec![0.0; right.len()];
            zip(&rows, zip(x, &gains)).for_each(|(&j, (x, gain))| all[j] = x * gain);
            all
        };
        let mut factor = Factor::default();
        factor
            .update(PlusRankOne::plain(&columns), &shifts)
            .map_err(|Indefinite(direction)| Indefinite(scatter(direction)))?;
        Ok(scatter(
            factor.solve(&Vec::from_iter(zip(&rows, &gains).map(|(&j, gain)| right[j] * gain))),
        ))
    }
}
