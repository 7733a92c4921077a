//! Confidence intervals by projection off the other selected features.

use nalgebra::DMatrix;

use super::statistics::{Marginals, critical_value, two_tails};
use crate::data::Data;
use crate::error::{Result, require};
use crate::fit::{Fitted, Model};
use crate::kernels::{Column, multiply, slices, zeros};
use crate::loss::{Loss, mirror};
use crate::memory::require_room_for;
use crate::replay::{Replay, replay};
use crate::watch::decompose;

/// A column is in the span of others if less than this share of its information lies outside.
const COLLINEAR: f64 = 1e-10;

/// An approximate interval for each of the p coefficients, on the scale of X.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Intervals {
    /// The coefficient with its own shrinkage undone.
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
/// As for [`local_fdr`](super::local_fdr), and unless `level` is between 0 and 1.
pub fn intervals(model: &Model, data: &Data, level: f64) -> Result<Intervals> {
    Intervals::new(model.fitted(), data, level)
}

impl Intervals {
    pub(crate) fn new(fitted: Fitted, data: &Data, level: f64) -> Result<Self> {
        require(level > 0.0 && level < 1.0, "level", level, "above 0 and below 1")?;
        replay(fitted, data, |replay| {
            let Marginals { mut estimate, information, unit } = Marginals::new(replay)?;
            let (rests, reach) = (projected(replay, &information)?, critical_value(1.0 - level));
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

/// xⱼ′Q·xⱼ for every column: the information that the other selected features leave it.
fn projected(replay: &Replay, information: &[f64]) -> Result<Vec<f64>> {
    let (selected, mut rests) = (&replay.stages[0].features, information.to_vec());
    if selected.is_empty() {
        return Ok(rests);
    }
    require_room_for(selected.len())?;
    let (snapshot, size) = (replay.loss.snapshot(), selected.len());
    let mut hessian = replay.loss.hessian(&snapshot, selected, 0);
    mirror(&mut hessian, 0);
    let gains: Vec<f64> = (0..size).map(|i| 1.0 / hessian[i][i].max(1e-200).sqrt()).collect();
    let matrix = DMatrix::from_fn(size, size, |a, b| hessian[b][a] * gains[a] * gains[b]);
    let eigen = decompose(size, matrix, DMatrix::symmetric_eigen);

    // The eigenvectors give a basis of the selected columns that is orthonormal under the Hessian.
    let (columns, n) = (replay.loss.select(selected), snapshot.curvature.len());
    let weighted = |&m: &usize| -> Column {
        let weight = |i: usize| eigen.eigenvectors[(i, m)] * gains[i] / eigen.eigenvalues[m].sqrt();
        let (mut member, mut out) = (zeros(n), zeros(n));
        columns.combine(&(0..size).map(weight).collect::<Vec<_>>(), &mut member);
        match &snapshot.coupling {
            Some(coupling) => coupling(&member, &mut out),
            None => multiply(&member, &snapshot.curvature, &mut out),
        }
        out
    };
    let basis: Vec<usize> = (0..size).filter(|&m| eigen.eigenvalues[m] > COLLINEAR).collect();
    for batch in basis.chunks(24) {
        for products in replay.scores(&slices(&batch.iter().map(weighted).collect::<Vec<_>>()))? {
            rests.iter_mut().zip(products).for_each(|(rest, product)| *rest -= product * product);
        }
    }

    // A selected column is projected off the others alone.
    for (i, &j) in selected.iter().enumerate().filter(|entry| *entry.1 < information.len()) {
        let part = |m: usize| eigen.eigenvectors[(i, m)].powi(2) / eigen.eigenvalues[m].max(1e-18);
        rests[j] = hessian[i][i] / (0..size).map(part).sum::<f64>();
    }
    Ok(rests)
}
