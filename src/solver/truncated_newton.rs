//! Steps of Newton's method on blocks, from products with the columns in place of a Hessian.

use std::cell::LazyCell;
use std::iter::zip;

use super::block_newton::{BACKTRACKING, moved};
use super::block_system::Operator;
use super::irls::Irls;
use super::pushback::AlongCoefficients;
use super::strong_set::StrongSet;
use crate::kernels::{add_scaled, dot, extremes, length};

/// A step that meets negative curvature is solved again with part of the penalty's concavity left
/// out. That share, the *caution*, is at least this, and doubles each time. Following the negative
/// curvature instead would drop only one feature a step (ten-classes).
const LEAST_CAUTION: f64 = 0.1;
/// Products in single precision are off by about 10⁻⁷ whatever the curvature, so they are used only
/// while every v is at least this.
const LEAST_SINGLE_CURVATURE: f64 = 1e-5;

/// Points along a Newton step from `beta`, from the longest step to the shortest. The system is
/// solved until a `share` of the residuals is left. `caution` is raised until the system shows no
/// negative curvature.
pub(super) fn newton_steps(
    irls: &Irls,
    beta: &[f64],
    share: f64,
    caution: &mut f64,
) -> Vec<Vec<f64>> {
    let (StrongSet { features, point, penalties, .. }, loss) = (&*irls.strong, &*irls.loss);
    let snapshot = LazyCell::new(|| loss.snapshot());
    let has_digits = extremes(&point.curvature).0 >= LEAST_SINGLE_CURVATURE;
    let quick = has_digits.then(|| loss.class_products(features)).flatten();
    let is_nonzero = Vec::from_iter(beta.chunks(features.width()).map(|beta| length(beta) > 0.0));
    let (mut pushback, mut own_slopes) = (AlongCoefficients::default(), None);
    if penalties.is_adaptive() && loss.couples_outputs() {
        let slopes;
        (slopes, own_slopes) = match quick.as_ref().map(|quick| quick.curvature_slopes(&is_nonzero))
        {
            Some([slopes, own]) => (slopes, Some(own)),
            None => (loss.curvatures_at(&snapshot, features).0, None),
        };
        let v_gradient = Vec::from_iter(slopes.iter().map(|slope| -slope));
        pushback = AlongCoefficients::new(&irls.terms, &irls.blocks, beta, &v_gradient);
    }
    let with_pushback = |x: &[f64], mut product: Vec<f64>| {
        pushback.add_product(x, &mut product);
        product
    };
    let times = |x: &[f64]| with_pushback(x, loss.hessian_times(&snapshot, features, x));
    let quick_times = |x: &[f64]| match &quick {
        Some(quick) => with_pushback(x, quick.times(x, &is_nonzero)),
        None => times(x),
    };
    let mut score = point.score.clone();
    if beta != point.beta {
        let fall = Vec::from_iter(zip(&point.beta, beta).map(|(start, now)| start - now));
        add_scaled(&mut score, 1.0, &quick_times(&fall));
    }
    let hessian = Operator {
        single_precision_times: Some(&quick_times),
        ..Operator::new(&times, loss.diagonal(features, &point.curvature))
    };
    let mut newton = irls.newton(beta, &score, hessian);
    if let Some(slopes) = own_slopes {
        newton.follow_own_curvatures(&slopes, &point.curvature);
    }
    newton.weaken(1.0 - *caution);
    let mut heading = newton.heading(share, f64::INFINITY);
    while heading.is_concave && *caution < 1.0 {
        let next = (2.0 * *caution).clamp(LEAST_CAUTION, 1.0);
        newton.weaken((1.0 - next) / (1.0 - *caution));
        (*caution, heading) = (next, newton.heading(share, f64::INFINITY));
    }
    backtracking(irls, beta, &heading.moves, 1.0)
}

/// Points along a direction of negative curvature from the current point, from the longest step to
/// the shortest. There are none if the point is not a saddle.
pub(super) fn steps_off_saddle(irls: &Irls) -> Vec<Vec<f64>> {
    let (StrongSet { features, point, .. }, loss) = (&*irls.strong, &*irls.loss);
    let snapshot = LazyCell::new(|| loss.snapshot());
    let times = |x: &[f64]| loss.hessian_times(&snapshot, features, x);
    let hessian = Operator::new(&times, loss.diagonal(features, &point.curvature));
    let newton = irls.newton(&point.beta, &point.score, hessian);
    let Some(heading) = newton.away_from_saddle() else { return Vec::new() };
    let length = newton.line_search(&heading.moves, &times(&heading.moves), f64::INFINITY).0;
    backtracking(irls, &point.beta, &heading.moves, length)
}

/// Ever shorter steps from `beta`, of at most this `length` times `moves`. The last is no step at all.
fn backtracking(irls: &Irls, beta: &[f64], moves: &[f64], mut length: f64) -> Vec<Vec<f64>> {
    if !irls.loss.is_quadratic() {
        length = length.min(irls.far_step() / moves.iter().fold(0.0, |most, d| d.abs().max(most)));
    }
    let trial = |share: f64| {
        let mut next = moved(&irls.terms, &irls.blocks, beta, moves, share * length);
        // A block that has turned about has passed the penalty's corner.
        for block in irls.blocks.wide.iter().filter(|block| irls.terms[block.start].level > 0.0) {
            if dot(&next[block.clone()], &beta[block.clone()]) <= 0.0 {
                next[block.clone()].fill(0.0);
            }
        }
        next
    };
    BACKTRACKING.into_iter().chain([0.0]).map(trial).collect()
}
