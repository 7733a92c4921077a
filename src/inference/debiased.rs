//! The debiased estimate of a coefficient (Zhang and Zhang 2014; van de Geer et al. 2014), with the
//! adjustment for degrees of freedom of Bellec and Zhang (2022).
//!
//! With q the residual of a lasso of the column on all others, it is βⱼ + q′r/q′Hxⱼ.

use std::iter::zip;

use super::assumptions::InferenceOptions;
use super::forms::Form;
use super::marginals::{Estimates, sigma_and_unit};
use super::nodewise::Nodewise;
use super::projection;
use super::sandwich::Sandwich;
use super::variance::Errors;
use crate::blocks::COLLINEAR;
use crate::data::Data;
use crate::error::{Error, Result};
use crate::fit::fit;
use crate::kernels::{dot, sum};
use crate::loss::Evaluation;
use crate::penalty::Penalty;
use crate::replay::{Replay, replay};
use crate::sets::{Coefficients, values_of};
use crate::watch::{PathProgress, plan};
use crate::workers::Workers;

/// The second start is the lasso at this share of the model's λ, as it is usually cross-validated.
const LASSO_SHARE: f64 = 0.5;

pub(super) fn estimates(
    replay: &mut Replay,
    data: &Data,
    errors: &Errors,
    options: &InferenceOptions,
    wanted: &[usize],
) -> Result<Estimates> {
    // Outside gaussian, q can leave out what the selected features' own errors add: Cox's is not
    // weighted by the information, and a lasso overlooks rows whose curvature has all but gone.
    let is_exact = replay.loss.is_quadratic();
    let least = if is_exact { None } else { Some(projection::estimates(replay, errors, wanted)?) };
    let first = Start::new(replay, errors)?;
    let second = lasso_start(replay, data, errors, options)?;
    let x = if replay.problem.settings.heritability.is_some() { replay.scanner.x } else { &data.x };
    let nodewise = Nodewise::new(data, x, replay.problem, errors, &first.information);
    let workers = replay.scanner.workers;
    let alone = Workers::new(Some(1));
    let sample = replay.problem.sample;
    let estimate = |&j: &usize| {
        let found = nodewise.residual(j, if wanted.len() > 1 { &alone } else { workers })?;
        PathProgress::default().reach(1, 1);
        let beta = values_of(&first.beta, &[j])[0];
        let curvature = &first.information.snapshot.curvature;
        let Some((x, q)) = found else { return Ok(((beta, f64::INFINITY), None)) };
        let is_rare = errors.is_robust() && errors.is_rare(sample, curvature, &q);
        let from = |start: &Start| start.estimate(j, &x, &q, is_rare);
        let value = match (from(&first), second.as_ref().and_then(from)) {
            (None, _) => (beta, f64::INFINITY),
            (Some((beta, variance)), None) => (beta, variance.sqrt()),
            // The mean and the variance of an even mixture of the two.
            (Some((a, variance_a)), Some((b, variance_b))) => {
                let variance = f64::midpoint(variance_a, variance_b) + (a - b).powi(2) / 4.0;
                (f64::midpoint(a, b), variance.sqrt())
            }
        };
        Ok((value, (is_rare && beta != 0.0).then_some(j)))
    };
    plan(wanted.len());
    let (mut values, rare): (Vec<_>, Vec<_>) =
        workers.try_map(usize::MAX, wanted, estimate)?.into_iter().unzip();
    if let Some(least) = least {
        for ((_, error), &(_, least_error)) in zip(&mut values, &least.values) {
            *error = error.max(least_error);
        }
    }
    let rare = rare.into_iter().flatten().collect();
    Ok(Estimates {
        values,
        sigma: first.sigma,
        are_correlated: false,
        falls_short: false,
        rare,
        correlation: None,
    })
}

/// Among many columns, MCP and SCAD give a true feature's whole effect to whichever rival comes first,
/// and the lasso shrinks strong effects. Either can bias an estimate, so both are then taken.
fn lasso_start(
    model: &Replay,
    data: &Data,
    errors: &Errors,
    inference: &InferenceOptions,
) -> Result<Option<Start>> {
    let settings = model.problem.settings;
    if settings.penalty == Penalty::Lasso || !model.is_penalised() || !errors.is_wide(model) {
        return Ok(None);
    }
    let free = (0..model.problem.shape().1).filter(|&j| settings.factor(j) == 0.0).count();
    let options = settings.at(vec![LASSO_SHARE * model.stages[0].lambda]).penalty(Penalty::Lasso);
    let options = options.max_features(free + (errors.size.min(errors.units()) / 2.0) as usize);
    let lasso = fit(data, &options)?.model_at(0);
    let start = replay(lasso.fitted(), data, |lasso_replay| {
        let errors = Errors::new(lasso_replay, lasso.fitted(), data, inference)?;
        Start::new(lasso_replay, &errors)
    });
    match start {
        // It leaves no rows to spare.
        Err(Error::Unsuitable { .. }) => Ok(None),
        start => start.map(Some),
    }
}

/// A fit to take the step from.
struct Start {
    beta: Coefficients,
    residual: Vec<f64>,
    information: Form,
    meat: Option<Form>,
    sigma: f64,
    unit: f64,
    /// n/(n − df)
    adjustment: f64,
}

impl Start {
    fn new(replay: &mut Replay, errors: &Errors) -> Result<Self> {
        let (sigma, unit) = sigma_and_unit(replay, errors)?;
        let stage = &replay.stages[0];
        Ok(Self {
            beta: replay.coefficients(),
            residual: replay.loss.residual().to_vec(),
            information: Form::information(replay, errors),
            meat: errors
                .is_robust()
                .then(|| Sandwich::at(replay, errors, stage).exact_form(replay)),
            sigma,
            unit,
            adjustment: if replay.is_penalised() { errors.shortfall(stage) } else { 1.0 },
        })
    }

    /// The estimate for column `j`, which is `x`, and its variance; unless `q` tells nothing of it.
    fn estimate(&self, j: usize, x: &[f64], q: &[f64], is_rare: bool) -> Option<(f64, f64)> {
        let weighted = self.information.times(q);
        let (slope, square) = (dot(&weighted, x), dot(&weighted, q));
        let least = COLLINEAR * sum(&self.information.snapshot.curvature);
        // As with projection, a rare level's own residuals may all be small.
        let typical = self.unit * self.unit * square;
        let variance = match self.meat.as_ref().map(|meat| dot(&meat.times(q), q)) {
            Some(robust) if self.information.is_unit && !is_rare => robust.max(0.0),
            robust => robust.unwrap_or(0.0).max(typical),
        };
        let step = self.adjustment * dot(q, &self.residual) / slope;
        (slope > 0.0 && square > least && step.is_finite()).then(|| {
            (values_of(&self.beta, &[j])[0] + step, self.adjustment * variance / slope / slope)
        })
    }
}
