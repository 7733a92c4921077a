//! Some columns' scores and curvatures v, summed over tiles for several samples at once.

use std::iter::zip;

use super::LEAST_CURVATURE;
use super::tiled_sample::{Combinations, Selected, TiledSample, Totals, Visit};
use crate::blocks::Block;
use crate::kernels::{Column, dot, zeros, zeros_each};
use crate::layout::Layout;

/// Asks for Σ a·x for each output, and for v, in some columns of each of some samples.
pub(super) struct TiledMoments<'a> {
    /// Each with its columns, which have whole blocks.
    members: Vec<(&'a TiledSample, &'a [usize])>,
    /// Those of them all.
    pub selected: Selected,
}

/// Over the selected columns of the tiles. Each list has an entry for each sample.
#[derive(Clone)]
pub(super) struct MomentSums {
    /// Σ a·x, for each output of each sample.
    products: Vec<Column>,
    /// Σ w·h·x and Σ w·h·x²
    means: Vec<Column>,
    squares: Vec<Column>,
    /// The v of each of its blocks that is no category.
    of_blocks: Vec<Column>,
}

impl Totals for MomentSums {
    fn absorb(&mut self, other: Self) {
        self.products.absorb(other.products);
        self.means.absorb(other.means);
        self.squares.absorb(other.squares);
        self.of_blocks.absorb(other.of_blocks);
    }
}

/// One sample's values for the columns that it asked for.
#[derive(Default)]
pub(super) struct ColumnSums {
    /// By column, and then by output.
    pub scores: Vec<f64>,
    /// A grouped column has its block's.
    pub curvatures: Vec<f64>,
}

/// The blocks among some columns that are no categories, and so need their rows' mean squares.
fn dense_blocks<'a>(sample: &'a TiledSample, columns: &[usize]) -> impl Iterator<Item = &'a Block> {
    let begun_by = |&j: &usize| sample.blocks.of(j).filter(|block| block.columns[0] == j);
    let columns = if sample.blocks.is_empty() { &[] } else { columns };
    columns
        .iter()
        .filter_map(begun_by)
        .filter(|block| sample.indicators[block.columns[0]].is_none())
}

impl<'a> TiledMoments<'a> {
    pub fn new(members: Vec<(&'a TiledSample, &'a [usize])>) -> Self {
        let columns = members.iter().flat_map(|(_, columns)| *columns).copied();
        Self { selected: Selected::new(members[0].0, columns), members }
    }

    pub fn nothing(&self) -> MomentSums {
        let (count, len) = (self.members.len(), self.selected.columns.len());
        let of_blocks = |&(sample, columns): &_| zeros(dense_blocks(sample, columns).count());
        MomentSums {
            products: zeros_each(len, count * self.members[0].0.width),
            means: zeros_each(len, count),
            squares: zeros_each(len, count),
            of_blocks: self.members.iter().map(of_blocks).collect(),
        }
    }

    /// Adds one tile's part, given a in its rows for each output of each sample.
    pub fn add(&self, visits: &[Visit], linear: &[&[f64]], sums: &mut MomentSums) {
        let Visit { tile, next_tile, .. } = visits[0];
        let ahead = next_tile.map(|next| next.select(&self.selected.columns));
        let curvatures = visits.iter().map(|visit| visit.curvature);
        let vectors = Vec::from_iter(linear.iter().copied().chain(curvatures));
        let products = sums.products.iter_mut().chain(&mut sums.means);
        tile.select(&self.selected.columns).add_moments(
            &vectors,
            products,
            &mut sums.squares,
            ahead.as_ref(),
        );
        for ((&(sample, columns), visit), sums) in
            zip(zip(&self.members, visits), &mut sums.of_blocks)
        {
            for (sum, block) in zip(&mut **sums, dense_blocks(sample, columns)) {
                *sum += dot(&mean_square(sample, visit, block), visit.curvature);
            }
        }
    }

    /// Those of the sample with this number. Its columns must have each block in one run.
    pub fn finish(&self, number: usize, sums: &MomentSums) -> ColumnSums {
        let ((sample, columns), selected) = (self.members[number], &self.selected);
        let (means, squares) = (&sums.means[number], &sums.squares[number]);
        let (mut of_blocks, mut curvatures) = (sums.of_blocks[number].iter(), Vec::new());
        while let Some(&j) = columns.get(curvatures.len()) {
            let (block, total) = (sample.blocks.of(j), selected.entries(means, j).1);
            let v = match block {
                None => sample.square_product(j, selected, means, squares),
                Some(block) if sample.indicators[j].is_some() => {
                    let mean =
                        |j: usize| sample.maps[j].product(selected.entries(means, j).0, total);
                    category_curvature(sample, block, mean, total)
                }
                Some(_) => of_blocks.next().copied().unwrap_or_default(),
            };
            let end = curvatures.len() + block.map_or(1, |block| block.columns.len());
            curvatures.resize(end, (sample.gain() * v).max(LEAST_CURVATURE));
        }
        let products = &sums.products[number * sample.width..][..sample.width];
        let scores = columns.iter().flat_map(|&j| sample.scores(j, selected, products));
        ColumnSums { scores: scores.collect(), curvatures }
    }

    /// The scores of any selected column, for the sample with this number.
    pub fn scores(&self, number: usize, column: usize, sums: &MomentSums) -> Vec<f64> {
        let (sample, _) = self.members[number];
        let products = &sums.products[number * sample.width..][..sample.width];
        sample.scores(column, &self.selected, products).collect()
    }
}

/// For each row of a tile, the mean of q² over a block's coordinates.
pub(super) fn mean_square(sample: &TiledSample, visit: &Visit, block: &Block) -> Column {
    let columns = Layout::single(&block.columns);
    block.basis.mean_square(visit.rows(), |beta, out| {
        Combinations::new(&[&sample.combination(&columns, beta)], 1).write(visit.tile, out);
    })
}

/// All rows of a level have the same mean of q². So a category's v follows from each level's Σ w·h, and
/// that from the `mean` Σ w·h·x of its indicator and from the `total` Σ w·h.
fn category_curvature(
    sample: &TiledSample,
    block: &Block,
    mean: impl Fn(usize) -> f64,
    total: f64,
) -> f64 {
    let values = Vec::from_iter(block.columns.iter().filter_map(|&j| sample.indicators[j]));
    // One row stands for each level, and the last for the rows that have none.
    let squares = block.basis.mean_square(values.len() + 1, |beta, out| {
        out.fill(zip(beta, &values).map(|(beta, (outside, _))| beta * outside).sum());
        for (out, (beta, (outside, inside))) in zip(out, zip(beta, &values)) {
            *out += beta * (inside - outside);
        }
    });
    let of_no_level = squares[values.len()];
    let excess = |(square, (&j, (outside, inside))): (&f64, (&usize, &(f64, f64)))| {
        (square - of_no_level) * (mean(j) - outside * total) / (inside - outside)
    };
    of_no_level * total + zip(&*squares, zip(&block.columns, &values)).map(excess).sum::<f64>()
}
