//! What inference knows of several outputs: how a noise feature's scores vary together.
//!
//! Their covariance is the feature's information times one matrix S for all features, since noise is
//! unrelated to the rows' residuals. For outcomes S is the residuals' covariance, and for classes the
//! rows' mean Hessian over its mean diagonal.

use nalgebra::DMatrix;

use super::blocks::{matrices, principal_variances};
use super::forms::Form;
use super::marginals::{Statistics, sigma_and_unit};
use super::sandwich::Sandwich;
use super::tails::{equivalent_z, weighted_z};
use super::variance::Errors;
use crate::blocks::whitening;
use crate::error::{Error, Result};
use crate::kernels::{Column, dots, slices, slices_mut, sum, zeros, zeros_each};
use crate::layout::Layout;
use crate::loss::{Evaluation, Hessians};
use crate::replay::{Replay, Stage};
use crate::sets::values_of;

/// Visits a solution and gives S there.
pub(super) fn covariance(replay: &mut Replay, errors: &Errors, stage: &Stage) -> DMatrix<f64> {
    replay.visit(stage);
    let sample = replay.problem.sample;
    let width = replay.problem.penalties.width;
    let n = sample.rows.len();
    let snapshot = replay.loss.snapshot();
    let mut rows = zeros_each(width, width);
    let gain = if let Some(coupling) = &snapshot.coupling {
        for (c, row) in rows.iter_mut().enumerate() {
            let [mut unit, mut mapped] = [n * width; 2].map(zeros);
            unit[c * n..][..n].fill(1.0);
            coupling(&unit, &mut mapped);
            row.iter_mut().zip(mapped.chunks(n)).for_each(|(out, output)| *out = sum(output));
        }
        1.0 / sum(&snapshot.curvature)
    } else {
        let per_root = |residual: &[f64]| {
            Column::from_iter(64, residual.iter().zip(&sample.weight).map(|(r, w)| r / w.sqrt()))
        };
        let residuals = Vec::from_iter(replay.loss.residual().chunks(n).map(per_root));
        dots(&slices(&residuals), &slices(&residuals), &mut slices_mut(&mut rows));
        errors.size / errors.spare(stage).max(f64::MIN_POSITIVE)
    };
    DMatrix::from_fn(width, width, |a, b| gain * rows[a][b])
}

/// For each column: the positive z that is as rare as its block's whitened scores, once its own part
/// of the model is put back; and their degrees of freedom.
pub(super) fn statistics(replay: &mut Replay, errors: &Errors) -> Result<Statistics> {
    let (problem, stage) = (replay.problem, &replay.stages[0]);
    let covariance = covariance(replay, errors, stage);
    let spare = errors.spare(stage);
    let width = covariance.nrows();
    let is_estimated = replay.loss.is_quadratic();
    if is_estimated && spare <= width as f64 {
        let problem = format!(
            "leaves {} observations, too few to estimate the covariance of {width} outcomes",
            spare.max(0.0)
        );
        return Err(Error::unsuitable("the model", problem));
    }
    // On the scale of correlations, no outcome's unit decides whether it counts.
    let gains = covariance
        .diagonal()
        .map(|variance| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 });
    let gains = DMatrix::from_diagonal(&gains);
    let root = &gains * whitening(&gains * &covariance * &gains, 1.0);
    let scores = replay.scores(replay.loss.residual())?;
    let model = stage.coefficients();
    let (sigma, typical) = sigma_and_unit(replay, errors)?;
    let size = (if is_estimated { sigma / typical } else { 1.0 / typical }).powi(2);
    let form = Form::information(replay, errors);
    let information = form.diagonal(replay)?;
    let unit = sum(&form.snapshot.curvature);
    let sandwich = errors.is_robust().then(|| Sandwich::at(replay, errors, stage).combined(&root));
    let shares = sandwich.as_ref().map(Sandwich::shares).unwrap_or_default();
    let meat = sandwich.map(|sandwich| sandwich.form(replay));

    type Matrix = DMatrix<f64>;
    let statistic =
        |coordinates: &[usize], mut score: Matrix, information: Matrix, meat: Option<Matrix>| {
            let beta = values_of(&model, &Layout::new(coordinates, width));
            if beta.iter().any(|&beta| beta != 0.0) {
                let part = &information * DMatrix::from_row_slice(coordinates.len(), width, &beta);
                score += if is_estimated { part } else { part * &covariance };
            }
            let block_root = whitening(information, unit);
            let white = block_root.tr_mul(&score) * &root;
            let mut square = size * white.norm_squared();
            if is_estimated {
                // Bartlett's χ² for Wilks's Λ, since the covariance has only so many degrees of freedom.
                let excess = (white.ncols() as f64 - white.nrows() as f64 + 1.0) / 2.0;
                let scale = spare * white.nrows().min(white.ncols()).max(1) as f64;
                square = (spare - excess) / spare * scale * (square / scale).ln_1p();
            }
            let robust = meat.map_or(f64::INFINITY, |meat| {
                let variances = principal_variances(block_root.tr_mul(&meat) * &block_root);
                let weights =
                    variances.iter().flat_map(|v| shares.iter().map(move |share| v * share));
                weighted_z(white.norm_squared(), &Vec::from_iter(weights))
            });
            (equivalent_z(square, white.len()).min(robust), white.len() as f64)
        };
    let meats = meat.as_ref().map(|meat| meat.diagonal(replay)).transpose()?;
    let of_column = |j: usize| {
        let score = DMatrix::from_fn(1, width, |_, c| scores[c][j]);
        let as_matrix = |value| DMatrix::from_element(1, 1, value);
        let meat = meats.as_ref().map(|meats| as_matrix(meats[j]));
        statistic(&[j], score, as_matrix(information[j]), meat)
    };
    let mut all = Vec::from_iter((0..information.len()).map(of_column));
    let mut meats = meat.map(|meat| matrices(replay, &meat)).transpose()?.into_iter().flatten();
    for (block, information) in problem.blocks().all().iter().zip(matrices(replay, &form)?) {
        let score = scores.iter().flat_map(|output| block.scores(output));
        let score = DMatrix::from_iterator(block.basis.rank(), width, score);
        let found = statistic(block.coordinates(), score, information, meats.next());
        block.columns.iter().for_each(|&j| all[j] = found);
    }
    let (z, freedom) = all.into_iter().unzip();
    Ok(Statistics { z, information: freedom, sigma })
}
