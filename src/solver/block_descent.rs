//! The quadratic's steps on blocks of several coefficients: group descent, with a Newton finish.

use std::iter::zip;
use std::ops::Range;

use super::factor::JITTER;
use super::irls::LARGEST_SADDLE_TEST;
use super::quadratic::{IDLE_STEPS, Quadratic};
use super::{Iterations, Stop};
use crate::kernels::length;

/// Sweeps go on without Newton's method while each leaves at most this share of the violation.
pub(super) const QUICK_SWEEP: f64 = 0.5;
/// Between Newton steps, a block is swept only if its KKT residual is above this share of its
/// length. Such a block is called short.
pub(super) const SHORT_BLOCK: f64 = 0.1;
/// A block that one step takes below this share of its length may be on its way out.
const SHRUNKEN_BLOCK: f64 = 0.5;
/// A Newton step on blocks is solved to this share of its residuals, since the penalty bends on the way.
pub(super) const BLOCK_FORCING: f64 = 0.01;
/// If rounding has made the Hessian indefinite, the scores drift from the true ones. A quadratic is then
/// given up after this many steps without progress, so that they are measured anew (groups-indefinite-2).
const IDLE_STEPS_IF_INDEFINITE: usize = 3;

impl Quadratic<'_> {
    /// Does the job of [`Self::solve_nonzero`] once a wide block is nonzero.
    pub fn solve_blocks(
        &mut self,
        avoids_saddles: bool,
        iterations: &mut Iterations,
    ) -> Result<bool, Stop> {
        let (mut idle, mut best, mut last) = (0, f64::INFINITY, f64::INFINITY);
        // The test for a saddle is in phase.rs. If it finds one, it asks for a step from a point
        // that is already solved, so that is when to look for a way off.
        if avoids_saddles
            && self.nonzero_excess() <= 1.0
            && self.free().count() <= LARGEST_SADDLE_TEST
        {
            self.leave_block_saddle();
        }
        while !self.is_on_boundary() {
            let worst = self.nonzero_excess();
            if worst <= 1.0 {
                return Ok(true);
            }
            (idle, best) = if worst < best { (0, worst) } else { (idle + 1, best) };
            let is_indefinite = self.system.block_jitter > JITTER;
            let patience =
                if is_indefinite { IDLE_STEPS_IF_INDEFINITE } else { IDLE_STEPS(self.beta.len()) };
            if idle > patience {
                break;
            }
            iterations.spend()?;
            let is_slow = worst > QUICK_SWEEP * std::mem::replace(&mut last, worst);
            self.system.has_slow_sweeps |= is_slow;
            if self.system.has_slow_sweeps {
                // Half the tolerance will do, unless aiming at that has been slow.
                let enough = if is_slow { 0.0 } else { 0.5 / worst };
                self.block_newton_step(BLOCK_FORCING.max(enough));
            }
            if is_slow || !self.system.has_slow_sweeps {
                self.sweep();
            } else {
                self.sweep_short();
            }
        }
        Ok(false)
    }

    /// Sets to zero each wide block that has shrunk a lot since `before`, if that costs at most
    /// half of what is left of the step's `gain`. A straight step passes near such a block's zero
    /// but never through it, and every later step would be cut short there too.
    pub fn drop_shrunken(&mut self, before: &[f64], mut gain: f64) {
        for block in &self.blocks.wide {
            let (beta, first) = (self.beta[block.clone()].to_vec(), block.start);
            if length(&beta) >= SHRUNKEN_BLOCK * length(&before[block.clone()]) {
                continue;
            }
            let pull = |j: usize| {
                let products =
                    zip(block.clone(), &beta).map(|(k, beta)| self.matrix.entry(j, k) * beta);
                self.score[j] + products.sum::<f64>() / 2.0
            };
            let rise: f64 = zip(block.clone(), &beta).map(|(j, beta)| beta * pull(j)).sum();
            let cost = rise - self.terms[first].value(length(&beta));
            if cost <= gain / 2.0 {
                self.matrix.add_columns(first, &beta, &mut self.score);
                self.beta[block.clone()].fill(0.0);
                gain -= cost;
            }
        }
    }

    /// Sweeps the blocks that are short beside their KKT residuals. Newton's method is poor at
    /// changing the direction of such a block, and cannot make it zero.
    fn sweep_short(&mut self) {
        let terms = self.terms;
        self.sweep_where(|j, beta, score| {
            let residual = terms[j].violation(beta, score) * (beta.len() as f64).sqrt();
            terms[j].is_free_block(beta) && residual > SHORT_BLOCK * length(beta)
        });
    }

    /// A block's violation over its tolerance.
    #[inline]
    pub fn excess(&self, block: Range<usize>) -> f64 {
        let (j, beta) = (block.start, &self.beta[block.clone()]);
        self.terms[j].violation(beta, &self.score[block]) / self.tolerances[j]
    }

    fn nonzero_excess(&self) -> f64 {
        let free = self.blocks.iter().filter(|block| self.is_free(block.clone()));
        free.map(|block| self.excess(block)).fold(0.0, f64::max)
    }
}
