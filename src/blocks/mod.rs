//! Blocks: coefficients that are zero or nonzero together (Breheny and Huang 2015).
//!
//! A group's prepared columns stand for an orthonormal basis of their span, which is never formed.
//! Its r *coordinates* take the numbers of its first r columns that vary, and the solver sees only
//! those. Any other feature is its own column, and a block of one.
//!
//! With several outputs a block has all their coefficients.

mod basis;
mod levels;
mod partition;
mod take;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

use nalgebra::DMatrix;

pub(crate) use basis::{Basis, COLLINEAR, whitening};
pub(crate) use levels::Levels;
pub(crate) use partition::Partition;

use crate::design::Scaling;
use crate::kernels::{interleave, length, separate};
use crate::layout::Layout;
use crate::sets::sorted;

/// A group with at least two columns that vary.
pub(crate) struct Block {
    /// Those columns, in order.
    pub columns: Vec<usize>,
    pub basis: Basis,
}

impl Block {
    pub fn coordinates(&self) -> &[usize] {
        &self.columns[..self.basis.rank()]
    }

    /// Its scores, given one for every column of X.
    pub fn scores(&self, all: &[f64]) -> Vec<f64> {
        self.basis.scores(&Vec::from_iter(self.columns.iter().map(|&j| all[j])))
    }

    /// Appends its columns' coefficients, for as many outputs as `b` has.
    pub fn push_coefficients(&self, b: &[f64], out: &mut Vec<f64>) {
        match b.len() / self.basis.rank() {
            1 => self.basis.push_coefficients(b, out),
            width => out.extend(for_each_output(b, width, |b| self.basis.coefficients(b))),
        }
    }

    /// Appends its scores, from its columns' for as many outputs as `g` has.
    pub fn push_scores(&self, g: &[f64], out: &mut Vec<f64>) {
        match g.len() / self.columns.len() {
            1 => self.basis.push_scores(g, out),
            width => out.extend(for_each_output(g, width, |g| self.basis.scores(g))),
        }
    }
}

fn for_each_output(values: &[f64], width: usize, map: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
    interleave(&Vec::from_iter(separate(values, width).iter().map(|output| map(output))))
}

/// One sample's. A list of features is *arranged* if it has whole blocks, each in one run and in order.
#[derive(Default)]
pub(crate) struct Blocks {
    all: Vec<Block>,
    /// Each column's block; empty if none has one.
    places: Vec<Option<u32>>,
}

impl Blocks {
    fn new(all: Vec<Block>, p: usize) -> Self {
        let mut places = vec![None; if all.is_empty() { 0 } else { p }];
        for (place, block) in (0..).zip(&all) {
            block.columns.iter().for_each(|&j| places[j] = Some(place));
        }
        Self { all, places }
    }

    /// The same groups' blocks on a sample with some of these rows. `entry` gives that sample's product of
    /// two prepared columns, in the block of that number. `None` if any are too nearly dependent for that.
    pub fn of_subsample(
        &self,
        scaling: &Scaling,
        entry: impl Fn(usize, usize, usize) -> f64,
    ) -> Option<Self> {
        let mut all = Vec::new();
        for (number, Block { columns, .. }) in self.all.iter().enumerate() {
            let columns =
                Vec::from_iter(columns.iter().copied().filter(|&j| scaling.scale[j] > 0.0));
            if let count @ 2.. = columns.len() {
                let gram =
                    DMatrix::from_fn(count, count, |a, b| entry(number, columns[a], columns[b]));
                all.push(Block { columns, basis: Basis::from_gram(gram)? });
            }
        }
        Some(Self::new(all, scaling.scale.len()))
    }

    pub fn all(&self) -> &[Block] {
        &self.all
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    #[inline]
    pub fn of(&self, column: usize) -> Option<&Block> {
        self.places.get(column)?.map(|place| &self.all[place as usize])
    }

    /// √r, by which a block's level is multiplied.
    #[inline]
    pub fn root_rank(&self, column: usize) -> f64 {
        self.of(column).map_or(1.0, |block| (block.basis.rank() as f64).sqrt())
    }

    /// The root of the number of coefficients in a column's block, if each feature has `width`. Its
    /// violation is divided by that.
    #[inline]
    pub fn root_size(&self, column: usize, width: usize) -> f64 {
        self.root_rank(column) * (width as f64).sqrt()
    }

    /// Whether a column's number is also that of a coordinate.
    pub fn is_coordinate(&self, column: usize) -> bool {
        self.of(column).is_none_or(|block| block.coordinates().binary_search(&column).is_ok())
    }

    /// The order of an arranged list.
    pub fn key(&self, feature: usize) -> (usize, usize) {
        (self.of(feature).map_or(feature, |block| block.columns[0]), feature)
    }

    /// `features` must have whole blocks. Without any, their order stays.
    pub fn arranged(&self, mut features: Vec<usize>) -> Vec<usize> {
        if !self.is_empty() {
            features.sort_by_key(|&j| self.key(j));
        }
        features
    }

    /// All the coordinates of the blocks that have any of these columns, arranged.
    pub fn covering(&self, columns: &[usize]) -> Vec<usize> {
        let leaders = sorted(columns.iter().map(|&j| self.key(j).0));
        let coordinates = leaders
            .iter()
            .flat_map(|j| self.of(*j).map_or(std::slice::from_ref(j), Block::coordinates));
        coordinates.copied().collect()
    }

    /// The places of each block in an arranged list.
    pub fn runs(&self, features: &Layout) -> impl Iterator<Item = (Range<usize>, Option<&Block>)> {
        let width = features.width();
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = end;
            let block = self.of(*features.get(start)?);
            end += width * block.map_or(1, |block| block.basis.rank());
            Some((start..end, block))
        })
    }

    pub fn partition(&self, features: &Layout) -> Partition {
        if self.is_empty() && features.width() == 1 {
            return Partition::new([], features.len());
        }
        Partition::new(self.runs(features).map(|(run, _)| run), features.len())
    }

    /// The columns behind an arranged list.
    pub fn columns<'f>(&'f self, features: &'f Layout) -> Layout<'f> {
        if self.is_empty() {
            return features.whole();
        }
        let of_run = |(run, block): (Range<usize>, Option<&'f Block>)| {
            block.map_or(&features[run.start..=run.start], |block| &block.columns)
        };
        let columns = Vec::from_iter(self.runs(features).flat_map(of_run).copied());
        Layout::new(columns, features.width())
    }

    /// From the coefficients of an arranged list to those of its columns.
    pub fn coefficients<'v>(&self, features: &Layout, values: &'v [f64]) -> Cow<'v, [f64]> {
        if self.is_empty() {
            return values.into();
        }
        let mut out = Vec::with_capacity(values.len());
        for (run, block) in self.runs(features) {
            match block {
                Some(block) => block.push_coefficients(&values[run], &mut out),
                None => out.extend(&values[run]),
            }
        }
        out.into()
    }

    /// From the scores of an arranged list's columns to its own.
    pub fn scores<'v>(&self, features: &Layout, of_columns: impl Into<Cow<'v, [f64]>>) -> Vec<f64> {
        let of_columns = of_columns.into();
        if self.is_empty() {
            return of_columns.into_owned();
        }
        let mut out = Vec::with_capacity(features.len());
        let mut start = 0;
        let width = features.width();
        for (_, block) in self.runs(features) {
            let scores =
                &of_columns[start..][..width * block.map_or(1, |block| block.columns.len())];
            match block {
                Some(block) => block.push_scores(scores, &mut out),
                None => out.extend(scores),
            }
            start += scores.len();
        }
        out
    }

    /// Given every column's score for each output, the length of each column's block's.
    pub fn lengths(&self, scores: &[Vec<f64>]) -> Vec<f64> {
        let mut lengths = Vec::from_iter(scores[0].iter().map(|score| score.abs()));
        if scores.len() > 1 {
            lengths = interleave(scores).chunks(scores.len()).map(length).collect();
        }
        for block in &self.all {
            let of_block = Vec::from_iter(scores.iter().flat_map(|output| block.scores(output)));
            let size = length(&of_block);
            block.columns.iter().for_each(|&j| lengths[j] = size);
        }
        lengths
    }
}
