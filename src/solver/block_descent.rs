//! The quadratic's steps on blocks of several coefficients: group descent, with a Newton finish.

use std::iter::zip;
use std::ops::Range;

use super::quadratic::Quadratic;
use super::rank_one::PlusRankOne;
use super::{Iterations, Stop};
use crate::kernels::{dots, interleave, length, slices_mut, zeros_each};
use crate::tuning::{
    BLOCK_FORCING, BLOCK_ROUNDS, IDLE_STEPS, LARGEST_SADDLE_TEST, QUICK_SWEEP, SHORT_BLOCK,
    SHRUNKEN_BLOCK, TIE,
};

/// So many blocks get their scores from one matrix product.
const PANEL: usize = 8;

impl Quadratic<'_> {
    /// Does the job of [`Self::solve_nonzero`] once a wide block is nonzero.
    pub fn solve_blocks(
        &mut self,
        no_saddle: bool,
        iterations: &mut Iterations,
    ) -> Result<bool, Stop> {
        let (mut idle, mut best, mut last) = (0, f64::INFINITY, f64::INFINITY);
        // The caller tests for a saddle, and comes back with nothing else to do if it finds one.
        if no_saddle && self.nonzero_excess() <= 1.0 && self.free().count() <= LARGEST_SADDLE_TEST {
            self.leave_block_saddle();
        }
        while !self.is_on_boundary() {
            let worst = self.nonzero_excess();
            if worst <= 1.0 {
                return Ok(true);
            }
            (idle, best) = if worst < best { (0, worst) } else { (idle + 1, best) };
            if idle > IDLE_STEPS(self.beta.len()) {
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

    /// A step can only pass near a wide block's zero, and every later one would be cut short there too.
    /// So one that has shrunk from `before` becomes zero, if that costs little of the step's `gain`.
    pub fn drop_shrunken(&mut self, before: &[f64], mut gain: f64) {
        for block in &self.blocks.wide {
            let (beta, first) = (self.beta[block.clone()].to_vec(), block.start);
            if length(&beta) >= SHRUNKEN_BLOCK * length(&before[block.clone()]) {
                continue;
            }
            let pull = |j: usize| {
                let own = zip(block.clone(), &beta).map(|(k, beta)| self.matrix.entry(j, k) * beta);
                self.score[j] + own.sum::<f64>() / 2.0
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

    /// Steps on the blocks whose residuals are long beside themselves. Newton's method is poor at turning
    /// those, and cannot make them zero.
    fn sweep_short(&mut self) {
        let is_short = |this: &Self, block: Range<usize>| {
            let (j, size) = (block.start, length(&this.beta[block.clone()]));
            let residual =
                this.excess(block.clone()) * this.tolerances[j] * (block.len() as f64).sqrt();
            this.is_free(block) && residual > SHORT_BLOCK * size
        };
        if self.matrix.width > 1 {
            return self.sweep_outputs(is_short);
        }
        for block in self.blocks.iter() {
            if is_short(self, block.clone()) {
                self.coordinate_step(block);
            }
        }
    }

    /// A sweep over the nonzero blocks that are `chosen`, where the outputs share one Hessian.
    /// A block's scores catch up when its turn comes, and all at the end.
    pub fn sweep_outputs(&mut self, chosen: impl Fn(&Self, Range<usize>) -> bool) {
        let PlusRankOne { columns, width, .. } = self.matrix;
        let blocks = self.blocks.nonzero(&self.beta).filter(|own| chosen(self, own.clone()));
        let (mut falls, mut score) = (zeros_each(columns.len(), width), Vec::new());
        for panel in Vec::from_iter(blocks).chunks(PANEL) {
            let rows =
                Vec::from_iter(panel.iter().flat_map(|own| own.start / width..own.end / width));
            let earlier = Vec::from_iter(rows.iter().map(|&j| &columns[j][..rows[0]]));
            let mut rises = zeros_each(rows.len(), width);
            let parts = Vec::from_iter(falls.iter().map(|own| &own[..rows[0]]));
            dots(&earlier, &parts, &mut slices_mut(&mut rises));
            let mut start = 0;
            for block in panel {
                let own = start..start + block.len() / width;
                score.clear();
                for k in own.clone() {
                    score.extend((0..width).map(|c| self.score[rows[k] * width + c] + rises[c][k]));
                }
                let (before, bound) = (self.beta[block.clone()].to_vec(), self.bound(block));
                self.terms[block.start].descend_block(&mut self.beta[block.clone()], &score, bound);
                for (k, before) in own.clone().zip(before.chunks(width)) {
                    let (j, later) = (rows[k], &rows[own.end..]);
                    let entries = Vec::from_iter(later.iter().map(|&other| columns[j][other]));
                    for (c, before) in before.iter().enumerate() {
                        let fall = before - self.beta[j * width + c];
                        falls[c][j] = fall;
                        zip(&mut rises[c][own.end..], &entries)
                            .for_each(|(out, h)| *out += fall * h);
                    }
                }
                start = own.end;
            }
        }
        self.matrix.add_columns(0, &interleave(&falls), &mut self.score);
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

    /// Gershgorin's bound on the eigenvalues of a block's Hessian.
    fn bound(&self, block: &Range<usize>) -> f64 {
        let rows = block.start / self.matrix.width..block.end / self.matrix.width;
        let own = PlusRankOne { width: 1, ..self.matrix };
        let sum = |j: usize| rows.clone().map(|k| own.entry(j, k).abs()).sum();
        rows.clone().map(sum).fold(0.0, f64::max)
    }

    /// Steps on a bound to the block's Hessian, which for gaussian is exact. Otherwise a few are
    /// taken before the other blocks hear of them.
    pub fn block_step(&mut self, block: Range<usize>) {
        let (first, matrix) = (block.start, self.matrix);
        let row = |j: usize| block.clone().map(move |k| matrix.entry(j, k));
        let bound = self.bound(&block);
        let is_exact = block.clone().all(|j| matrix.diagonal(j) >= bound * (1.0 - TIE));
        let (start, centre) = (&self.beta[block.clone()], &self.region.0[block.clone()]);
        let (mut next, mut score) = (start.to_vec(), self.score[block.clone()].to_vec());
        self.terms[first].descend_block(&mut next, &score, bound);
        for _ in 1..if is_exact { 1 } else { BLOCK_ROUNDS } {
            for (j, score) in block.clone().zip(&mut score) {
                let fall = zip(row(j), zip(&next, start)).map(|(h, (a, b))| h * (a - b));
                *score = self.score[j] - fall.sum::<f64>();
            }
            self.terms[first].descend_block(&mut next, &score, bound);
        }
        let mut change = Vec::from_iter(zip(&next, centre).map(|(next, centre)| next - centre));
        let share = self.region.1 / length(&change);
        if share < 1.0 {
            (0..next.len()).for_each(|j| next[j] = centre[j] + share * change[j]);
        }
        (0..next.len()).for_each(|j| change[j] = start[j] - next[j]);
        matrix.add_columns(first, &change, &mut self.score);
        self.beta[block].copy_from_slice(&next);
    }
}
