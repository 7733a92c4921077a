//! Confidence intervals by projection off the other selected features.

use std::fmt::Display;

use nalgebra::{DMatrix, DVector};

use super::blocks::Regression;
use super::statistics::{Marginals, critical_value, two_tails};
use crate::blocks::{Block, COLLINEAR, whitening};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{Fitted, Model};
use crate::kernels::{Column, multiply, slices, zeros};
use crate::loss::{Loss, mirror};
use crate::memory::require_room_for;
use crate::penalty::UNBOUNDED;
use crate::replay::{Replay, replay};
use crate::watch::decompose;

/// An approximate interval for each of the p coefficients, on the scale of X.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Intervals {
    /// The coefficient with its own shrinkage undone, or its group's.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub estimate: Vec<f64>,
    /// Infinite for a column that the selected ones span.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub lower: Vec<f64>,
    /// Likewise.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub upper: Vec<f64>,
    /// Two-sided, for a coefficient of zero, and not adjusted for the number of features.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub p_value: Vec<f64>,
}

/// Gives an interval for every coefficient, selected or not, that aims to cover with this `level`.
///
/// # Errors
/// As for [`local_fdr`](super::local_fdr), and unless `level` is between 0 and 1. They are not defined
/// with bounds, or for several classes or outcomes.
pub fn intervals(model: &Model, data: &Data, level: f64) -> Result<Intervals> {
    Intervals::new(model.fitted(), data, level)
}

impl Intervals {
    pub(crate) fn new(fitted: Fitted, data: &Data, level: f64) -> Result<Self> {
        require(level > 0.0 && level < 1.0, "level", level, "above 0 and below 1")?;
        let refuse = |kind: &dyn Display| {
            Err(Error::unsuitable(
                "intervals",
                format!("are not defined for a model with {kind}; local_fdr is"),
            ))
        };
        if fitted.models.outputs.count > 1 {
            return refuse(&fitted.models.outputs);
        } else if fitted.options.bounds.iter().flatten().any(|&own| own != UNBOUNDED) {
            return refuse(&"bounds");
        }
        replay(fitted, data, |replay| {
            let Marginals { mut estimate, information, unit, blocks } = Marginals::new(replay)?;
            let (rests, reach) =
                (projected(replay, &information, blocks)?, critical_value(1.0 - level));
            let (mut lower, mut upper, mut p_value) = (Vec::new(), Vec::new(), Vec::new());
            for (j, estimate) in estimate.iter_mut().enumerate() {
                let gain = replay.problem.scaling.gain[j];
                let is_known = rests[j] > COLLINEAR * information[j] && information[j] > 0.0;
                let error = if is_known { gain * unit / rests[j].sqrt() } else { f64::INFINITY };
                *estimate *= gain;
                lower.push(*estimate - reach * error);
                upper.push(*estimate + reach * error);
                p_value.push(two_tails(*estimate / error));
            }
            Ok(Self { estimate, lower, upper, p_value })
        })
    }
}

/// xⱼ′Q·xⱼ for every column: the information that the other selected features, and its own block's
/// other columns, leave it.
fn projected(replay: &Replay, information: &[f64], mut own: Vec<Regression>) -> Result<Vec<f64>> {
    let (selected, blocks) = (&replay.stages[0].features, replay.problem.blocks());
    let (mut rests, mut roots) = (information.to_vec(), DMatrix::zeros(0, 0));
    if !selected.is_empty() {
        roots = project_off_selected(replay, &mut rests, &mut own)?;
    }
    for (block, own) in blocks.all().iter().zip(own) {
        let root = match selected.iter().position(|&j| j == block.columns[0]) {
            Some(first) => roots.rows(first, block.basis.rank()).into_owned(),
            None => whitening(own.information, own.unit),
        };
        set_rests(block, &root, &mut rests);
    }
    Ok(rests)
}

/// The covariance of the block's coordinates is `root`·`root`ᵀ, or else singular.
fn set_rests(block: &Block, root: &DMatrix<f64>, rests: &mut [f64]) {
    let is_known = root.ncols() >= root.nrows();
    let mut variances = vec![if is_known { 0.0 } else { f64::INFINITY }; block.columns.len()];
    for column in root.column_iter() {
        let parts = block.basis.coefficients(column.as_slice());
        variances.iter_mut().zip(parts).for_each(|(variance, part)| *variance += part * part);
    }
    block.columns.iter().zip(variances).for_each(|(&j, variance)| rests[j] = 1.0 / variance);
}

/// Takes what the selected features explain off each column's information and each block's. Gives a
/// root of the inverse of their own.
fn project_off_selected(
    replay: &Replay,
    rests: &mut [f64],
    blocks: &mut [Regression],
) -> Result<DMatrix<f64>> {
    let selected = &replay.stages[0].features;
    require_room_for(selected.len())?;
    let (snapshot, size) = (replay.loss.snapshot(), selected.len());
    let mut hessian = replay.loss.hessian(&snapshot, selected, 0);
    mirror(&mut hessian, 0);
    let gains: Vec<f64> = (0..size).map(|i| 1.0 / hessian[i][i].max(1e-200).sqrt()).collect();
    let matrix = DMatrix::from_fn(size, size, |a, b| hessian[b][a] * gains[a] * gains[b]);
    let eigen = decompose(size, matrix, DMatrix::symmetric_eigen);

    // The eigenvectors give a basis of the selected columns that is orthonormal under the Hessian.
    let n = snapshot.curvature.len();
    let weighted = |&m: &usize| -> Column {
        let weight = |i: usize| eigen.eigenvectors[(i, m)] * gains[i] / eigen.eigenvalues[m].sqrt();
        let (mut member, mut out) = (zeros(n), zeros(n));
        replay.loss.combine(selected, &(0..size).map(weight).collect::<Vec<_>>(), &mut member);
        match &snapshot.coupling {
            Some(coupling) => coupling(&member, &mut out),
            None => multiply(&member, &snapshot.curvature, &mut out),
        }
        out
    };
    let basis: Vec<usize> = (0..size).filter(|&m| eigen.eigenvalues[m] > COLLINEAR).collect();
    for batch in basis.chunks(24) {
        for products in
            replay.scores(&slices(&batch.iter().map(weighted).collect::<Vec<_>>()).concat())?
        {
            for (block, own) in replay.problem.blocks().all().iter().zip(&mut *blocks) {
                let part = DVector::from_vec(block.scores(&products));
                own.information.ger(-1.0, &part, &part, 1.0);
            }
            rests.iter_mut().zip(products).for_each(|(rest, product)| *rest -= product * product);
        }
    }

    // A selected column is projected off the others alone.
    let entry = |i: usize, m: usize| {
        eigen.eigenvectors[(i, m)] * gains[i] / eigen.eigenvalues[m].max(1e-18).sqrt()
    };
    let (roots, p) = (DMatrix::from_fn(size, size, entry), rests.len());
    for (i, &j) in selected.iter().enumerate().filter(|entry| *entry.1 < p) {
        rests[j] = 1.0 / roots.row(i).norm_squared();
    }
    Ok(roots)
}
