//! The fallback for adaptive fits that cycle: Newton's method on vⱼ·βⱼ − f(zⱼ) = 0.

use nalgebra::{DMatrix, DVector};

use super::model::{Model, Point};
use super::{Budget, Goal, Stop};
use crate::loss::Loss;

/// Looks for a solution near `start`, and leaves the model where it was if there is none.
pub(super) fn solve(
    model: &mut Model,
    loss: &mut dyn Loss,
    goal: &Goal,
    start: Vec<f64>,
    budget: &mut Budget,
) -> Result<(), Stop> {
    let original = model.point.beta.clone();
    let start = model.probe(loss, start);
    model.accept(loss, start);
    for _ in 0..40 {
        budget.spend()?;
        if model.violation(&model.point, goal.lambda) <= goal.tolerance {
            return Ok(());
        }
        model.refresh_hessian(loss);
        let (residual, slopes) = equations(model, &model.point, goal.lambda);
        let Some(step) = jacobian(model, loss, &slopes).lu().solve(&residual) else { break };
        let halved = |k: i32| {
            let moved = |(j, beta): (usize, &f64)| {
                if k == 0 && slopes[j] == 0.0 { 0.0 } else { beta - 0.5_f64.powi(k) * step[j] }
            };
            model.probe(loss, model.point.beta.iter().enumerate().map(moved).collect())
        };
        let is_better =
            |next: &Point| equations(model, next, goal.lambda).0.norm() < residual.norm();
        let Some(next) = (0..12).map(halved).find(is_better) else { break };
        model.accept(loss, next);
    }
    let original = model.probe(loss, original);
    model.accept(loss, original);
    Ok(())
}

/// vⱼ·βⱼ − f(zⱼ), and f′(zⱼ).
fn equations(model: &Model, point: &Point, lambda: f64) -> (DVector<f64>, Vec<f64>) {
    let equation = |(j, &feature): (usize, &usize)| {
        let (term, u) =
            (model.penalties.term(feature, lambda, 1.0), point.curvature[j] * point.beta[j]);
        let f = term.descend(0.0, point.score[j] + u, 1.0);
        let is_zero = f == 0.0 && term.level > 0.0;
        (u - f, if is_zero { 0.0 } else { 1.0 / (1.0 + term.curvature(term.piece(f.abs()))) })
    };
    let (residual, slopes): (Vec<f64>, _) = model.features.iter().enumerate().map(equation).unzip();
    (residual.into(), slopes)
}

fn jacobian(model: &Model, loss: &dyn Loss, slopes: &[f64]) -> DMatrix<f64> {
    let (Point { beta, curvature: v, .. }, size) = (&model.point, slopes.len());
    let gradients = loss.curvature_gradients(&model.features);
    DMatrix::from_fn(size, size, |j, k| {
        let du = beta[j] * gradients[j][k] + if j == k { v[j] } else { 0.0 };
        (1.0 - slopes[j]) * du + slopes[j] * model.hessian.matrix[j][k] * (v[j] * v[k]).sqrt()
    })
}
