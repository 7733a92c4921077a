//! The local linear approximation (Zou and Li 2008): replace the penalty by its tangent, solve
//! that weighted lasso, and repeat. The tangent lies above the penalty, so no round raises the
//! objective.

use super::factor::Factor;
use super::lars::Lars;
use super::quadratic::Quadratic;
use super::{Iterations, Stop};
use crate::penalty::Term;
use crate::tuning::COEFFICIENT_ROUNDING;

/// Does the job of [`Quadratic::minimise`]. `factor` is kept for LARS from one call to the next.
pub(super) fn minimise(
    quadratic: &mut Quadratic,
    factor: &mut Factor,
    avoids_saddles: bool,
    iterations: &mut Iterations,
) -> Result<(), Stop> {
    let mut escapes = 0..quadratic.beta.len();
    while !quadratic.is_on_boundary() {
        let is_due = |j: usize| quadratic.kkt_residual(j).abs() > quadratic.tolerances[j];
        if (0..quadratic.beta.len()).any(is_due) {
            let before = quadratic.beta.clone();
            let tangent = |(term, beta): (&Term, &f64)| term.tangent(beta.abs());
            let levels = quadratic.terms.iter().zip(&before).map(tangent).collect();
            Lars::new(quadratic, factor, levels).run(iterations)?;
            let has_moved = |(a, b): (&f64, &f64)| (a - b).abs() > COEFFICIENT_ROUNDING * a.abs();
            if before.iter().zip(&quadratic.beta).any(has_moved) {
                continue;
            }
        }
        // Near a saddle the rounds move so little that they look like convergence. So a saddle is
        // tested for directly, and left by a step along its negative curvature.
        let conditions = quadratic.conditions();
        let is_saddle = !quadratic.system.is_convex(quadratic.matrix, &conditions.shifts);
        if !(avoids_saddles && is_saddle) || escapes.next().is_none() {
            break;
        }
        iterations.spend()?;
        quadratic.newton_step(&conditions);
    }
    Ok(())
}
