//! The loss in the coordinates of blocks, from the same loss in their columns.
//!
//! Layouts must be arranged. Without blocks, every call passes straight through.

use std::collections::BTreeMap;
use std::iter::zip;
use std::sync::OnceLock;

use super::{
    ClassProducts, ColumnLoss, Curvatures, Evaluation, Footprint, GramLoss, Hessians,
    LEAST_CURVATURE, PanelResidual, Residuals, Snapshot, TileLoss, WorkingResidual,
};
use crate::blocks::{Block, Blocks};
use crate::design::Matrix;
use crate::error::Result;
use crate::kernels::{Column, add_scaled, dot, multiply, zeros, zeros_each};
use crate::layout::Layout;
use crate::sets::{repeated, sorted};
use crate::tuning::MOST_GRAM_MAGNIFICATION;
use crate::watch::checkpoint;

/// A group may have many more columns than rows, and so than coordinates. The Hessian of so many columns
/// takes 8 MB, and that of more is avoided if it would outgrow the room that was asked for.
const MANY_COLUMNS: usize = 1000;

fn are_far_more(columns: usize, coordinates: usize) -> bool {
    columns > MANY_COLUMNS && 2 * columns > 3 * coordinates
}

pub(crate) enum Store<'a> {
    Columns(ColumnLoss<'a>),
    Gram(GramLoss),
    Tiles(TileLoss<'a>),
}

/// What all kinds of store can do.
trait InColumns: Evaluation + Hessians {}

impl<L: Evaluation + Hessians> InColumns for L {}

pub(crate) struct BlockLoss<'a> {
    store: Store<'a>,
    blocks: &'a Blocks,
    /// For each held block, by its first column: each row's mean of q², once that is wanted.
    mean_squares: BTreeMap<usize, OnceLock<Column>>,
    /// What the loss may have lost to the columns' coefficients, which can be far larger than a block's.
    cancelled: f64,
}

impl<'a> BlockLoss<'a> {
    pub fn new(store: Store<'a>, blocks: &'a Blocks) -> Self {
        Self { store, blocks, mean_squares: BTreeMap::new(), cancelled: 0.0 }
    }

    /// `None` for a Gram matrix or tiles.
    pub fn columns(&self) -> Option<&ColumnLoss<'a>> {
        match &self.store {
            Store::Columns(loss) => Some(loss),
            Store::Gram(_) | Store::Tiles(_) => None,
        }
    }

    pub fn tiles(&self) -> Option<&TileLoss<'a>> {
        match &self.store {
            Store::Tiles(loss) => Some(loss),
            Store::Columns(_) | Store::Gram(_) => None,
        }
    }

    pub fn tiles_mut(&mut self) -> Option<&mut TileLoss<'a>> {
        match &mut self.store {
            Store::Tiles(loss) => Some(loss),
            Store::Columns(_) | Store::Gram(_) => None,
        }
    }

    fn inner(&self) -> &dyn InColumns {
        match &self.store {
            Store::Columns(loss) => loss,
            Store::Gram(loss) => loss,
            Store::Tiles(loss) => loss,
        }
    }

    /// w·r at the current point; empty unless columns are held.
    pub fn residual(&self) -> &[f64] {
        self.columns().map_or(&[], ColumnLoss::residual)
    }

    /// The scores of some columns themselves, whether or not they are grouped.
    pub fn column_scores(&self, columns: &Layout) -> Vec<f64> {
        self.inner().scores(columns)
    }

    /// As [`ColumnLoss::nuisance`].
    pub fn nuisance(&self) -> Vec<f64> {
        match &self.store {
            Store::Columns(loss) => loss.nuisance(),
            Store::Tiles(loss) => loss.nuisance(),
            Store::Gram(_) => Vec::new(),
        }
    }

    /// Holds just these features and the intercept. They have whole blocks, in any order.
    pub fn hold(&mut self, x: &Matrix, features: &[usize]) -> Result<()> {
        let Store::Columns(loss) = &mut self.store else { return Ok(()) };
        let features = Layout::single(self.blocks.arranged(features.to_vec()));
        let mut old = std::mem::take(&mut self.mean_squares);
        for Block { columns, .. } in self.blocks.runs(&features).filter_map(|run| run.1) {
            self.mean_squares.insert(columns[0], old.remove(&columns[0]).unwrap_or_default());
        }
        loss.hold(x, &sorted(self.blocks.columns(&features).iter().copied()))
    }

    /// Writes Σ weight · feature for each row, if columns are held.
    pub fn combine(&self, features: &Layout, weights: &[f64], out: &mut [f64]) {
        if let Some(loss) = self.columns() {
            let weights = self.blocks.coefficients(features, weights);
            loss.select(&self.blocks.columns(features)).combine(&weights, out);
        }
    }

    /// The coordinates of the part of one output's η that a block's columns make with these coefficients.
    pub fn project(&self, block: &Block, beta: &[f64], weight: &[f64]) -> Vec<f64> {
        let mut coordinates = self.project_once(block, beta, weight);
        // The basis of near copies magnifies the rounding of a large η, so what that has left is
        // projected too (groups-large-parts).
        if block.basis.magnification > MOST_GRAM_MAGNIFICATION {
            let mut rest = beta.to_vec();
            add_scaled(&mut rest, -1.0, &block.basis.coefficients(&coordinates));
            add_scaled(&mut coordinates, 1.0, &self.project_once(block, &rest, weight));
        }
        coordinates
    }

    fn project_once(&self, block: &Block, beta: &[f64], weight: &[f64]) -> Vec<f64> {
        let ([mut eta, mut weighted], mut products) = ([weight.len(); 2].map(zeros), Vec::new());
        if let Some(columns) =
            self.columns().map(|loss| loss.select(&Layout::single(&block.columns)))
        {
            columns.combine(beta, &mut eta);
            multiply(&eta, weight, &mut weighted);
            products = columns.scores(&weighted);
        }
        block.basis.scores(&products)
    }

    fn mean_square(&self, loss: &ColumnLoss, block: &Block) -> &[f64] {
        self.mean_squares[&block.columns[0]].get_or_init(|| {
            let columns = loss.select(&Layout::single(&block.columns));
            block.basis.mean_square(loss.curvature().len(), |beta, out| columns.combine(beta, out))
        })
    }

    /// From the columns' products with some vector and their v, at the rows' `curvature`.
    fn sums(
        &self,
        features: &Layout,
        (linear, squared): (Vec<f64>, Vec<f64>),
        curvature: &[f64],
    ) -> (Vec<f64>, Vec<f64>) {
        (self.blocks.scores(features, linear), self.curvatures(features, squared, curvature))
    }

    /// The second of those alone.
    fn curvatures(&self, features: &Layout, squared: Vec<f64>, curvature: &[f64]) -> Vec<f64> {
        if self.blocks.is_empty() {
            return squared;
        }
        if self.is_quadratic() {
            return vec![1.0; features.len()];
        }
        let (mut v, mut start, width) = (Vec::with_capacity(features.len()), 0, features.width());
        for (run, block) in self.blocks.runs(features) {
            // Tiles give each grouped column its block's v already.
            let of_block =
                |(block, loss)| dot(self.mean_square(loss, block), curvature).max(LEAST_CURVATURE);
            v.resize(run.end, block.zip(self.columns()).map_or(squared[start], of_block));
            start += width * block.map_or(1, |block| block.columns.len());
        }
        v
    }

    /// Puts each level's own curvature in place of its category's v, at the rows' `curvature`.
    fn by_level(&self, features: &Layout, mut v: Vec<f64>, curvature: &[f64]) -> Vec<f64> {
        let Some(loss) = self.columns() else { return v };
        if self.is_quadratic() || self.blocks.is_empty() {
            return v;
        }
        for (run, block) in self.blocks.runs(features) {
            if let Some(multiples) = block.and_then(|block| block.basis.diagonal()) {
                let multiples = repeated(multiples.to_vec(), features.width());
                let levels = zip(loss.squares(&features.part(run.clone()), curvature), multiples);
                zip(&mut v[run], levels)
                    .for_each(|(out, (v, multiple))| *out = v * multiple * multiple);
            }
        }
        v
    }

    /// As [`Curvatures::curvature_slopes`]. Tiles give each grouped column those of its block.
    fn slopes_from_tiles(&self, loss: &TileLoss, features: &Layout) -> Vec<Column> {
        let (of_columns, mut start) = (loss.curvature_slopes(&self.blocks.columns(features)), 0);
        let mut slopes = Vec::with_capacity(features.len());
        for (run, block) in self.blocks.runs(features) {
            let of_block = self.blocks.scores(features, &of_columns[start][..]);
            slopes.resize(run.end, Column::from_slice(64, &of_block));
            start += features.width() * block.map_or(1, |block| block.columns.len());
        }
        slopes
    }

    /// One row of the Hessian, with no need of the columns' own.
    fn hessian_row(&self, snapshot: &Snapshot, features: &Layout, k: usize) -> Vec<f64> {
        checkpoint();
        let unit = Vec::from_iter((0..features.len()).map(|j| f64::from(j == k)));
        self.hessian_times(snapshot, features, &unit)
    }

    /// Tᵀ·H·T, from the rows of the columns' H that belong to `features[first..]`.
    fn transform(&self, features: &Layout, first: usize, rows: Vec<Column>) -> Vec<Column> {
        if self.blocks.is_empty() {
            return rows;
        }
        let (mut rows, mut out) = (rows.into_iter(), Vec::with_capacity(features.len() - first));
        let (mut start, width) =
            (self.blocks.columns(&features.part(0..first)).len(), features.width());
        for (run, block) in self.blocks.runs(&features.part(first..features.len())) {
            checkpoint();
            let (count, end) =
                (width * block.map_or(1, |block| block.columns.len()), first + run.end);
            let mut of_block = Vec::from_iter(rows.by_ref().take(count));
            for a in 0..count {
                (a + 1..count).for_each(|b| of_block[a][start + b] = of_block[b][start + a]);
            }
            let halves = of_block
                .into_iter()
                .map(|row| self.blocks.scores(&features.part(0..end), &row[..]));
            let mut by_output = vec![Vec::new(); width];
            halves.zip((0..width).cycle()).for_each(|(half, c)| by_output[c].push(half));
            let of_output = |halves: Vec<Vec<f64>>| {
                let mut whole = vec![zeros(features.len()); run.len() / width];
                match block {
                    Some(block) => block.basis.combine_rows(&halves, &mut whole),
                    None => whole[0][..end].copy_from_slice(&halves[0]),
                }
                whole.into_iter()
            };
            let mut wholes = Vec::from_iter(by_output.into_iter().map(of_output));
            out.extend((0..run.len()).filter_map(|k| wholes[k % width].next()));
            start += count;
        }
        out
    }
}

impl Evaluation for BlockLoss<'_> {
    fn is_quadratic(&self) -> bool {
        self.inner().is_quadratic()
    }

    fn move_to(&mut self, features: &Layout, beta: &[f64]) -> f64 {
        let (columns, beta) =
            (self.blocks.columns(features), self.blocks.coefficients(features, beta));
        let value = match &mut self.store {
            Store::Columns(loss) => loss.move_to(&columns, &beta),
            Store::Gram(loss) => loss.move_to(&columns, &beta),
            Store::Tiles(loss) => loss.move_to(&columns, &beta),
        };
        if !self.blocks.is_empty() {
            self.cancelled = f64::EPSILON * (2.0 * value.abs() * dot(&beta, &beta)).sqrt();
        }
        value
    }

    fn scores(&self, features: &Layout) -> Vec<f64> {
        self.blocks.scores(features, self.inner().scores(&self.blocks.columns(features)))
    }

    fn scores_and_curvatures(&self, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        let sums = self.inner().scores_and_curvatures(&self.blocks.columns(features));
        self.sums(features, sums, self.columns().map_or(&[], ColumnLoss::curvature))
    }

    fn rounding(&self) -> f64 {
        self.inner().rounding() + self.cancelled
    }

    fn score_rounding(&self) -> f64 {
        self.inner().score_rounding()
    }

    fn span(&self) -> f64 {
        self.inner().span()
    }
}

impl Hessians for BlockLoss<'_> {
    fn couples_outputs(&self) -> bool {
        self.inner().couples_outputs()
    }

    fn snapshot(&self) -> Snapshot {
        self.inner().snapshot()
    }

    fn rounded_snapshot(&self, features: &Layout) -> Option<Snapshot> {
        self.inner().rounded_snapshot(&self.blocks.columns(features))
    }

    fn hessian(&self, snapshot: &Snapshot, features: &Layout, first: usize) -> Vec<Column> {
        let columns = self.blocks.columns(features);
        let known = self.blocks.columns(&features.part(0..first)).len();
        if are_far_more(columns.len(), features.len()) {
            let row = |k: usize| Column::from_slice(64, &self.hessian_row(snapshot, features, k));
            return (first..features.len()).map(row).collect();
        }
        let mut rows =
            self.transform(features, first, self.inner().hessian(snapshot, &columns, known));
        // Two such bases would magnify the columns' rounding until the Hessian was indefinite.
        let is_magnified = |block: &Block| block.basis.magnification > MOST_GRAM_MAGNIFICATION;
        for k in (first..features.len())
            .filter(|&k| self.blocks.of(features[k]).is_some_and(is_magnified))
        {
            rows[k - first].copy_from_slice(&self.hessian_row(snapshot, features, k));
        }
        rows
    }

    fn hessian_times(&self, snapshot: &Snapshot, features: &Layout, vector: &[f64]) -> Vec<f64> {
        let (columns, vector) =
            (self.blocks.columns(features), self.blocks.coefficients(features, vector));
        self.blocks.scores(features, self.inner().hessian_times(snapshot, &columns, &vector))
    }

    fn curvature_floor(&self, snapshot: &Snapshot) -> f64 {
        self.inner().curvature_floor(snapshot)
    }
}

impl Curvatures for BlockLoss<'_> {
    fn curvatures_at(&self, snapshot: &Snapshot, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        let loss: &dyn Curvatures = match &self.store {
            Store::Columns(loss) => loss,
            Store::Tiles(loss) => loss,
            Store::Gram(_) => return (vec![0.0; features.len()], vec![1.0; features.len()]),
        };
        let sums = loss.curvatures_at(snapshot, &self.blocks.columns(features));
        self.sums(features, sums, &snapshot.curvature)
    }

    fn curvature_slopes(&self, features: &Layout) -> Vec<Column> {
        let loss = match &self.store {
            Store::Columns(loss) => loss,
            Store::Tiles(loss) => return self.slopes_from_tiles(loss, features),
            Store::Gram(_) => return zeros_each(features.len(), features.len()),
        };
        if self.blocks.is_empty() && features.width() == 1 {
            return loss.curvature_slopes(features);
        }
        let (columns, mut slopes) = (self.blocks.columns(features), Vec::new());
        let slopes_of = loss.slopes_of_curvature(&columns);
        let mut square = zeros(loss.curvature().len());
        for (run, block) in self.blocks.runs(features) {
            checkpoint();
            if block.is_none() {
                self.combine(&Layout::single(vec![features[run.start]]), &[1.0], &mut square);
                square.iter_mut().for_each(|x| *x *= *x);
            }
            let of_columns =
                slopes_of(block.map_or(&square, |block| self.mean_square(loss, block)));
            slopes
                .resize(run.end, Column::from_slice(64, &self.blocks.scores(features, of_columns)));
        }
        slopes
    }
}

impl Residuals for BlockLoss<'_> {
    fn footprint(&self, features: &Layout) -> Option<Footprint> {
        Some(self.columns()?.footprint(&self.blocks.columns(features)))
    }

    fn working_residual(&self, features: &Layout, damping: f64) -> Option<WorkingResidual<'_>> {
        let residual = self.columns()?.working_residual(&self.blocks.columns(features), damping);
        Some(residual.in_blocks(self.blocks, features))
    }

    fn panel_residual(&self, features: &Layout, damping: f64) -> Option<PanelResidual<'_>> {
        self.columns().filter(|_| self.blocks.is_empty())?.panel_residual(features, damping)
    }

    fn class_products(&self, features: &Layout) -> Option<ClassProducts> {
        self.columns().filter(|_| self.blocks.is_empty())?.class_products(features)
    }

    fn basis_rounding(&self, features: &Layout) -> f64 {
        let blocks = features.features().filter_map(|j| self.blocks.of(j));
        let most = blocks.map(|block| block.basis.magnification).fold(0.0, f64::max);
        let magnified = self.columns().filter(|_| most > MOST_GRAM_MAGNIFICATION);
        magnified
            .map_or(0.0, |columns| most * columns.column_rounding(&self.blocks.columns(features)))
    }

    fn own_curvature_slopes(&self, features: &Layout) -> Option<Vec<f64>> {
        self.columns().filter(|_| self.blocks.is_empty())?.own_curvature_slopes(features)
    }

    fn working_curvatures(&self, features: &Layout, v: &[f64]) -> Vec<f64> {
        let Some(loss) = self.columns() else { return v.to_vec() };
        let mut all = match loss.curvature_bound() {
            Some(bound) => {
                let squared = loss.squares(&self.blocks.columns(features), bound);
                self.by_level(features, self.curvatures(features, squared, bound), bound)
            }
            None => self.by_level(features, v.to_vec(), loss.curvature()),
        };
        for block in self.blocks.partition(features).wide {
            all[block.start] = all[block.clone()].iter().copied().fold(0.0, f64::max);
        }
        all
    }

    fn diagonal(&self, features: &Layout, v: &[f64]) -> Vec<f64> {
        self.by_level(features, v.to_vec(), self.columns().map_or(&[], ColumnLoss::curvature))
    }
}
