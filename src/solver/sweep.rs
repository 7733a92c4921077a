//! Coordinate descent: the paper's sweep over the features, wherever their scores come from.

use std::iter::zip;
use std::ops::Range;

use crate::penalty::Term;

/// A quadratic that knows its scores, and keeps them true as the coefficients move.
pub(super) trait Scores {
    /// Appends a block's current scores to `out`.
    fn push_scores(&mut self, block: &Range<usize>, out: &mut Vec<f64>);
    /// The block's curvature, or a bound on it.
    fn curvature(&self, block: &Range<usize>) -> f64;
    /// May improve on a block's step from `start` to `next`, or cut it short.
    fn adjust(&self, _block: &Range<usize>, _start: &[f64], _next: &mut [f64]) {}
    /// Updates the scores after a step on a block. `falls` is the old coefficients minus the new.
    fn follow(&mut self, block: &Range<usize>, falls: &[f64]);
}

/// Buffers for a sweep, which the next sweep can use again.
#[derive(Default)]
pub(super) struct Sweeper {
    score: Vec<f64>,
    start: Vec<f64>,
}

impl Sweeper {
    /// Takes the coordinate step on each of these blocks in turn, and says whether it took any. A
    /// block is skipped unless `is_due` accepts it, given its first place, its coefficients and its
    /// scores.
    #[inline]
    pub fn sweep(
        &mut self,
        quadratic: &mut impl Scores,
        terms: &[Term],
        beta: &mut [f64],
        blocks: impl IntoIterator<Item = Range<usize>>,
        mut is_due: impl FnMut(usize, &[f64], &[f64]) -> bool,
    ) -> bool {
        let (Self { score, start }, mut has_stepped) = (self, false);
        for block in blocks {
            let beta = &mut beta[block.clone()];
            score.clear();
            quadratic.push_scores(&block, score);
            if !is_due(block.start, beta, score) {
                continue;
            }
            start.clear();
            start.extend(beta.iter().copied());
            terms[block.start].descend_block(beta, score, quadratic.curvature(&block));
            quadratic.adjust(&block, start, beta);
            zip(&mut *start, &*beta).for_each(|(start, next)| *start -= next);
            quadratic.follow(&block, start);
            has_stepped = true;
        }
        has_stepped
    }
}
