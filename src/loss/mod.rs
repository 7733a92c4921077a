//! The loss as a function of a few coefficients, which is all that the solver sees of the data.
//!
//! Features go by their column number, and the intercept is the feature numbered p. With several
//! free outputs, vectors over the rows are stacked.

mod blocks;
mod class_products;
mod columns;
mod compact;
mod gram;
mod held;
mod lockstep;
mod outputs;
mod panel_residual;
mod tiled_hessian;
mod tiled_moments;
mod tiled_points;
mod tiled_sample;
mod tiles;
mod triangle;
mod working_residual;

pub(crate) use blocks::{BlockLoss, Store};
pub(crate) use class_products::ClassProducts;
pub(crate) use columns::ColumnLoss;
pub(crate) use gram::{GramLoss, gram_matrix, gram_triangle};
pub(crate) use held::Source;
pub(crate) use lockstep::in_lockstep;
pub(crate) use panel_residual::PanelResidual;
pub(crate) use tiled_hessian::TiledSnapshot;
pub(crate) use tiled_sample::{Mask, TiledSample};
pub(crate) use tiles::TileLoss;
pub(crate) use triangle::mirror;
pub(crate) use working_residual::WorkingResidual;

use std::sync::Arc;

use crate::family::RowMap;
use crate::kernels::Column;
use crate::layout::Layout;

/// A curvature is at least this, so that it can be divided by.
const LEAST_CURVATURE: f64 = 1e-200;

/// What a loss remembers of a point in order to take its Hessian there later.
#[derive(Default)]
pub(crate) struct Snapshot {
    eta: Vec<f64>,
    /// w·h
    pub curvature: Vec<f64>,
    /// A number of which every w·h is a whole multiple, and the largest such multiple.
    unit: Option<(f64, i16)>,
    /// The diagonal of the Hessian in η, if that has no other entries and is not w·h.
    second_derivatives: Option<Vec<f64>>,
    /// The Hessian in η, unless it is diagonal.
    pub coupling: Option<RowMap>,
    /// The derivative of ln Σ w·h in each row's η.
    slope: Vec<f64>,
    /// A loss on tiles keeps nothing for each row, and has this in place of all the rest.
    tiled: Option<Arc<TiledSnapshot>>,
}

impl Snapshot {
    /// Its Hessian is Σ weight·xⱼ·xₖ.
    pub fn of_weights(weights: Vec<f64>) -> Self {
        Self { curvature: weights, ..Self::default() }
    }

    /// Its Hessian is xⱼ′·`map`·xₖ, of about the size that the weights would give.
    pub fn of_map(weights: Vec<f64>, map: RowMap) -> Self {
        Self { coupling: Some(map), ..Self::of_weights(weights) }
    }

    /// With the expected information as its Hessian. That differs only if the link is not canonical.
    pub fn expected(self) -> Self {
        Self { second_derivatives: None, ..self }
    }

    /// With the diagonal of the observed information in place of w·h. That differs only then too.
    pub fn observed(mut self) -> Self {
        if let Some(diagonal) = self.second_derivatives.take() {
            self.curvature = diagonal;
        }
        self
    }

    /// The rows' weights in its Hessian, unless they are coupled.
    fn weights(&self) -> &[f64] {
        self.second_derivatives.as_deref().unwrap_or(&self.curvature)
    }

    pub fn is_of_tiles(&self) -> bool {
        self.tiled.is_some()
    }

    pub fn eta(&self) -> &[f64] {
        &self.eta
    }
}

/// The sizes of some held columns, from which the solver chooses its method.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    /// Those of the sample, and those that a column has. A fold shares the whole data's columns.
    pub rows: usize,
    pub stored_rows: usize,
    pub columns: usize,
    /// How many of them are packed, and how many values they store in all.
    pub packed: usize,
    pub values: usize,
    /// How many of those values are in sparse columns.
    pub sparse_values: usize,
    /// How many coefficients each has, and whether the Hessian has entries between those.
    pub width: usize,
    pub couples_outputs: bool,
}

/// The loss and its scores at a current point.
pub(crate) trait Evaluation {
    /// Whether the Hessian is the same everywhere, with a unit diagonal.
    fn is_quadratic(&self) -> bool;
    /// Moves to these coefficients, all others being zero, and gives the loss there.
    fn move_to(&mut self, features: &Layout, beta: &[f64]) -> f64;
    /// g
    fn scores(&self, features: &Layout) -> Vec<f64>;
    /// g and v
    fn scores_and_curvatures(&self, features: &Layout) -> (Vec<f64>, Vec<f64>);
    /// How far rounding may move the loss near this point.
    fn rounding(&self) -> f64;
    /// How far this loss's own arithmetic may move a score, per unit of √(max v · Σ v·β²).
    fn score_rounding(&self) -> f64;
    /// The range of Xβ over the rows, for a loss that can flatten out as that grows; otherwise zero.
    fn span(&self) -> f64;
}

/// The Hessian of the loss, at a point of which it has taken a snapshot.
pub(crate) trait Hessians {
    /// Whether it has entries between different outputs.
    fn couples_outputs(&self) -> bool;
    /// Of the current point.
    fn snapshot(&self) -> Snapshot;
    /// One whose curvatures are rounded, if that makes the Hessian of these features much cheaper.
    fn rounded_snapshot(&self, features: &Layout) -> Option<Snapshot>;
    /// Its entries for `features[first..]`, each against the features up to itself at least. Every column
    /// is as long as `features`. Unless outputs are coupled they all have one Hessian, and the layout is
    /// that of one output.
    fn hessian(&self, snapshot: &Snapshot, features: &Layout, first: usize) -> Vec<Column>;
    fn hessian_times(&self, snapshot: &Snapshot, features: &Layout, vector: &[f64]) -> Vec<f64>;
    /// A number ρ such that the Hessian at the current point is at least ρ times the snapshot's.
    fn curvature_floor(&self, snapshot: &Snapshot) -> f64;
}

/// How v, which an adaptive penalty follows, moves with the coefficients.
pub(crate) trait Curvatures {
    /// At the snapshot: the derivatives of the log of the rows' mean curvature, and v.
    fn curvatures_at(&self, snapshot: &Snapshot, features: &Layout) -> (Vec<f64>, Vec<f64>);
    /// For each feature, the derivatives of its v in every β at the current point.
    fn curvature_slopes(&self, features: &Layout) -> Vec<Column>;
}

/// What the methods without a Hessian need at the current point. The first three are `None` unless
/// columns are held.
pub(crate) trait Residuals {
    /// The sizes of these features' columns.
    fn footprint(&self, features: &Layout) -> Option<Footprint>;
    /// The quadratic, with its curvature times `damping`. It is a bound where outputs are coupled.
    fn working_residual(&self, features: &Layout, damping: f64) -> Option<WorkingResidual<'_>>;
    /// The same for packed columns, if each has one coefficient and a penalty of its own.
    fn panel_residual(&self, features: &Layout, damping: f64) -> Option<PanelResidual<'_>>;
    /// Quick products with the Hessian, if the outputs are classes and the columns are sparse and ungrouped.
    fn class_products(&self, features: &Layout) -> Option<ClassProducts>;
    /// How far rounding the columns may move a score, where a block's basis magnifies that.
    fn basis_rounding(&self, features: &Layout) -> f64;
    /// Roughly the derivative of each v in its own coefficient, if the columns are sparse and each has one.
    fn own_curvature_slopes(&self, features: &Layout) -> Option<Vec<f64>>;
    /// At the first place of each block, about its largest curvature in that quadratic, given its v.
    fn working_curvatures(&self, features: &Layout, v: &[f64]) -> Vec<f64>;
    /// About the diagonal of the Hessian, which within a block need not be its `v`.
    fn diagonal(&self, features: &Layout, v: &[f64]) -> Vec<f64>;
}

/// All that the solver asks of the data.
pub(crate) trait Loss: Evaluation + Hessians + Curvatures + Residuals {}

impl<L: Evaluation + Hessians + Curvatures + Residuals> Loss for L {}
