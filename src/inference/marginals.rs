//! Each column's own regression, on the residual of one model less that column's part.

use std::iter::zip;

use nalgebra::DMatrix;

use super::blocks::Regression;
use super::forms::Form;
use super::sandwich::Sandwich;
use super::variance::{Errors, LEADING};
use crate::error::Result;
use crate::replay::Replay;

/// What local false discovery rates are estimated from.
pub(super) struct Statistics {
    /// One for each column.
    pub z: Vec<f64>,
    /// A column's information, or its block's degrees of freedom. Only whether it is zero matters.
    pub information: Vec<f64>,
    pub sigma: f64,
}

/// What a method of intervals finds, for each prepared column that was asked for.
pub(super) struct Estimates {
    /// Each with its standard error.
    pub values: Vec<(f64, f64)>,
    pub sigma: f64,
    /// Whether the selected features explain much of another column, or of each other.
    pub are_correlated: bool,
    /// Whether the model is so shrunken that one Newton step does not undo that.
    pub falls_short: bool,
    /// Those of the columns that are selected, and too [rare](Errors::is_rare) for their robust variance.
    pub rare: Vec<usize>,
    /// For an unpenalised model: the correlations of the estimates of its nonzero columns, in order.
    pub correlation: Option<(Vec<usize>, DMatrix<f64>)>,
}

pub(super) struct Marginals {
    /// zⱼ/vⱼ of each prepared column; zero for one without information.
    pub estimate: Vec<f64>,
    pub information: Vec<f64>,
    /// What each column's variance is to be multiplied by. It is 1 but for Cox's rare levels.
    pub widening: Vec<f64>,
    pub sigma: f64,
    /// σ/√n, or its robust counterpart.
    pub unit: f64,
    /// One for each block, whose columns are regressed together.
    pub blocks: Vec<Regression>,
}

impl Marginals {
    /// Leaves the loss at the model.
    pub fn new(replay: &mut Replay, errors: &Errors) -> Result<Self> {
        let stage = &replay.stages[0];
        let (sigma, unit) = sigma_and_unit(replay, errors)?;
        let form = Form::information(replay, errors);
        let information = form.diagonal(replay)?;
        let mut estimate = replay.scores(replay.loss.residual())?.swap_remove(0);
        let blocks = Regression::all(replay, &form, &estimate)?;
        for (score, &v) in estimate.iter_mut().zip(&information) {
            *score = if v > 0.0 { *score / v } else { 0.0 };
        }
        for (&j, beta) in zip(&*stage.features, &stage.beta) {
            if j < information.len() {
                estimate[j] += beta;
            }
        }
        for (block, regression) in replay.problem.blocks().all().iter().zip(&blocks) {
            let coefficients = block.basis.coefficients(&regression.estimate);
            block.columns.iter().zip(coefficients).for_each(|(&j, beta)| estimate[j] = beta);
        }
        let widening = widening(replay, &form, &information)?;
        Ok(Self { estimate, information, widening, sigma, unit, blocks })
    }
}

/// Visits the model, and gives σ there, and the root of a score's variance per unit of its information.
pub(super) fn sigma_and_unit(replay: &mut Replay, errors: &Errors) -> Result<(f64, f64)> {
    let stage = &replay.stages[0];
    let sigma = errors.sigma(replay, stage);
    errors.require_spare(stage, sigma)?;
    let unit = if errors.is_robust() {
        Sandwich::at(replay, errors, stage).typical_unit(replay, errors)
    } else {
        sigma / errors.size.sqrt()
    };
    Ok((sigma, unit))
}

/// For Cox: a rare level's part in [`Regression::temper`]. Up to half of v is let pass, so that only
/// a column with over two and a half times its expected events is touched.
fn widening(replay: &Replay, form: &Form, information: &[f64]) -> Result<Vec<f64>> {
    if !replay.problem.settings.family.facts().is_timed() {
        return Ok(vec![1.0; information.len()]);
    }
    let excess =
        zip(replay.loss.residual(), &form.snapshot.curvature).map(|(r, e)| r / 3.0 - e / 2.0);
    let extras = Form::of_weights(excess.collect()).diagonal(replay)?;
    Ok(zip(extras, information)
        .map(|(extra, &v)| if v > 0.0 { 1.0 + extra / v } else { 1.0 })
        .collect())
}

/// The columns with the largest statistics, of those that have one.
pub(super) fn leading(statistics: &[f64]) -> Vec<usize> {
    let mut order = Vec::from_iter((0..statistics.len()).filter(|&j| statistics[j].abs() > 0.0));
    order.sort_by(|&a, &b| statistics[b].abs().total_cmp(&statistics[a].abs()));
    order.truncate(LEADING);
    order
}
