//! The γ that makes a linear model's objective convex everywhere.

use nalgebra::DMatrix;
use ndarray::{Array1, ArrayView1};

use super::eigen::least_eigenvalue;
use crate::data::Data;
use crate::design::Matrix;
use crate::error::{Result, require};
use crate::loss::gram_matrix;
use crate::options::{Options, Settings};
use crate::path::{Problem, Scanner};
use crate::penalty::Penalty;
use crate::solver::Role;
use crate::workers::Workers;

/// The γ above which a standardised linear model's objective is globally convex, for this kind
/// of penalty. It is infinite if the columns are collinear, as they are when p ≥ n. Constant
/// columns never enter a model, and are left out.
///
/// # Errors
/// If `x` or the weights are invalid, or the penalty has no γ.
pub fn convex_gamma<'a>(
    x: impl Into<Matrix<'a>>,
    penalty: Penalty,
    sample_weight: Option<ArrayView1<'a, f64>>,
) -> Result<f64> {
    require(
        penalty.gamma().is_some(),
        "penalty",
        penalty.name(),
        "MCP or SCAD, whose gamma decides the convexity; the lasso is always convex",
    )?;
    let x: Matrix = x.into();
    let no_outcome = Array1::zeros(x.shape().0);
    let data = Data::new(x, &no_outcome);
    let data = match sample_weight {
        Some(weight) => data.sample_weight(weight.reborrow()),
        None => data,
    };
    let settings = Settings::new(&Options::default(), &data)?;
    data.validate(settings.family)?;

    let sample = data.sample(0..no_outcome.len());
    let workers = Workers::new(None);
    let scanner = Scanner::new(&data.x, &sample, &workers)?;
    let problem = &Problem::prepare(&scanner, &sample, &settings)?;
    let features = problem.features(Role::competes);
    let (n, p) = (problem.shape().0, features.len());
    if p >= n {
        return Ok(f64::INFINITY);
    }
    let gram = gram_matrix(
        &data.x,
        &problem.scaling,
        &problem.sample.rows,
        &problem.sample.weight,
        &features,
        &workers,
    )?;
    let least = least_eigenvalue(&DMatrix::from_fn(p, p, |a, b| gram[b][a]), &vec![1.0; p]);
    Ok(penalty.gamma_of_bend(least.clamp(0.0, 1.0)).unwrap_or(f64::INFINITY))
}
