//! The scores of a quadratic that has a Hessian, for a sweep.

use std::iter::zip;
use std::ops::Range;

use super::rank_one::PlusRankOne;
use super::sweep::Scores;
use super::trust_region::Ball;
use crate::kernels::{Column, dots, interleave, slices_mut, zeros_each};
use crate::penalty::Term;
use crate::tuning::TIE;

/// How many steps one block takes before the other scores are updated, if its part of the Hessian
/// is not a multiple of the identity.
const BLOCK_ROUNDS: usize = 3;
/// With several outputs, so many blocks get their scores from one matrix product.
const BLOCKS_AT_ONCE: usize = 8;

/// Scores that are all updated after every coordinate step.
pub(super) struct EagerScores<'a> {
    pub matrix: PlusRankOne<'a>,
    pub score: &'a mut [f64],
    pub terms: &'a [Term<'a>],
    /// The trust region, which the coefficients may not leave.
    pub region: Ball<'a>,
}

impl Scores for EagerScores<'_> {
    #[inline]
    fn push_scores(&mut self, block: &Range<usize>, out: &mut Vec<f64>) {
        out.extend(self.score[block.clone()].iter().copied());
    }

    #[inline]
    fn curvature(&self, block: &Range<usize>) -> f64 {
        if block.len() == 1 { self.matrix.diagonal(block.start) } else { self.matrix.bound(block) }
    }

    /// Keeps this block within the radius of its centre. That ignores how far the other blocks have
    /// gone, which is near enough.
    #[inline]
    fn adjust(&self, block: &Range<usize>, start: &[f64], next: &mut [f64]) {
        let (centre, radius) = (&self.region.centre[block.clone()], self.region.radius);
        if let [next] = next {
            *next = next.max(centre[0] - radius).min(centre[0] + radius);
            return;
        } else if radius.is_infinite() {
            return self.refine(block, start, next);
        }
        let distance =
            |beta: &[f64]| zip(beta, centre).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        let mut refined = next.to_vec();
        self.refine(block, start, &mut refined);
        // Only the plain step is sure to lead downhill however short it is cut (groups-flat-loss).
        if distance(&refined) <= radius {
            return next.copy_from_slice(&refined);
        }
        let share = radius / distance(next);
        if share < 1.0 {
            zip(next, centre).for_each(|(next, centre)| *next = centre + share * (*next - centre));
        }
    }

    #[inline]
    fn follow(&mut self, block: &Range<usize>, falls: &[f64]) {
        match falls {
            &[fall] => self.matrix.add_column(block.start, fall, self.score),
            _ => self.matrix.add_columns(block.start, falls, self.score),
        }
    }
}

impl EagerScores<'_> {
    /// A block's step uses an upper bound on its Hessian as the curvature. For a gaussian fit that
    /// bound is exact. Otherwise the step falls short, so a few more are taken before the other
    /// scores are updated.
    fn refine(&self, block: &Range<usize>, start: &[f64], next: &mut [f64]) {
        let bound = self.matrix.bound(block);
        if block.clone().all(|j| self.matrix.diagonal(j) >= bound * (1.0 - TIE)) {
            return;
        }
        for _ in 1..BLOCK_ROUNDS {
            let score_of = |j: usize| {
                let changes = zip(&*next, start).map(|(next, start)| next - start);
                let falls = zip(block.clone(), changes).map(|(k, d)| self.matrix.entry(j, k) * d);
                self.score[j] - falls.sum::<f64>()
            };
            let score = Vec::from_iter(block.clone().map(score_of));
            self.terms[block.start].descend_block(next, &score, bound);
        }
    }
}

/// Scores for outputs that share one Hessian. A block's scores are updated only when its turn
/// comes, and all of them by `finish`. These steps ignore the trust region.
pub(super) struct LazyScores<'a> {
    matrix: PlusRankOne<'a>,
    /// The scores as they were at the start of the sweep.
    score: &'a mut [f64],
    /// The blocks that come after those in `rows`, in order.
    waiting: &'a [Range<usize>],
    /// For each output, how far each row's coefficient has fallen.
    falls: Vec<Column>,
    /// The Hessian's rows that belong to the next few blocks.
    rows: Vec<usize>,
    /// For each output, how far the scores in those rows have risen since the start.
    rises: Vec<Column>,
    /// How many of those rows have had their turn.
    done: usize,
}

impl<'a> LazyScores<'a> {
    /// For a sweep over just these blocks.
    pub fn new(matrix: PlusRankOne<'a>, score: &'a mut [f64], blocks: &'a [Range<usize>]) -> Self {
        let falls = zeros_each(matrix.columns.len(), matrix.width);
        Self { matrix, score, waiting: blocks, falls, rows: Vec::new(), rises: Vec::new(), done: 0 }
    }

    /// Brings all scores up to date.
    pub fn finish(self) {
        self.matrix.add_columns(0, &interleave(&self.falls), self.score);
    }

    fn take_next_blocks(&mut self) {
        let PlusRankOne { columns, width, .. } = self.matrix;
        let (blocks, rest) = self.waiting.split_at(BLOCKS_AT_ONCE.min(self.waiting.len()));
        let rows = Vec::from_iter(blocks.iter().flat_map(|b| b.start / width..b.end / width));
        let earlier = Vec::from_iter(rows.iter().map(|&j| &columns[j][..rows[0]]));
        let falls = Vec::from_iter(self.falls.iter().map(|falls| &falls[..rows[0]]));
        self.rises = zeros_each(rows.len(), width);
        dots(&earlier, &falls, &mut slices_mut(&mut self.rises));
        (self.waiting, self.rows, self.done) = (rest, rows, 0);
    }
}

impl Scores for LazyScores<'_> {
    fn push_scores(&mut self, block: &Range<usize>, out: &mut Vec<f64>) {
        if self.done == self.rows.len() {
            self.take_next_blocks();
        }
        let (width, first) = (self.matrix.width, self.done);
        self.done += block.len() / width;
        for k in first..self.done {
            out.extend((0..width).map(|c| self.score[self.rows[k] * width + c] + self.rises[c][k]));
        }
    }

    fn curvature(&self, block: &Range<usize>) -> f64 {
        self.matrix.bound(block)
    }

    fn follow(&mut self, block: &Range<usize>, falls: &[f64]) {
        let PlusRankOne { columns, width, .. } = self.matrix;
        let later = &self.rows[self.done..];
        for (j, falls) in zip(block.start / width.., falls.chunks(width)) {
            let entries = Vec::from_iter(later.iter().map(|&other| columns[j][other]));
            for (c, &fall) in falls.iter().enumerate() {
                self.falls[c][j] = fall;
                zip(&mut self.rises[c][self.done..], &entries)
                    .for_each(|(rise, h)| *rise += fall * h);
            }
        }
    }
}
