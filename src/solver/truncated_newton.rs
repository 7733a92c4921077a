//! A step of Newton's method on wide blocks, from products with the columns in place of a Hessian.

use std::iter::zip;

use super::block_newton::{BlockNewton, moved};
use super::rank_one::{PlusRankOne, pushback_of_blocks};
use super::strong_set::StrongSet;
use crate::blocks::Partition;
use crate::kernels::{add_scaled, dot};
use crate::loss::Loss;
use crate::penalty::Term;
use crate::tuning::{BACKTRACKING, FAR_STEP, LEAST_CAUTION};

/// Where a step of Newton's method from `beta` may lead, from the boldest to the safest. It is solved to a
/// `share` of the residuals, with as much `caution` as makes its system positive.
pub(super) fn newton_steps(
    StrongSet { features, point, penalties, .. }: &StrongSet,
    loss: &dyn Loss,
    penalty: (&[Term], &Partition),
    beta: &[f64],
    (share, caution): (f64, &mut f64),
) -> Vec<Vec<f64>> {
    let (snapshot, mut score) = (loss.snapshot(), point.score.clone());
    let (mut vector, mut weight) = (Vec::new(), 0.0);
    if penalties.is_adaptive() && loss.couples_outputs() {
        let slopes = loss.curvatures_at(&snapshot, features).0;
        (vector, weight) =
            pushback_of_blocks(penalty, beta, &Vec::from_iter(slopes.iter().map(|own| -own)));
    }
    let times = |x: &[f64]| {
        let mut product = loss.hessian_times(&snapshot, features, x);
        PlusRankOne { vector: &vector, weight, ..PlusRankOne::plain(&[]) }.add_term(
            0,
            x,
            &mut product,
        );
        product
    };
    if beta != point.beta {
        add_scaled(
            &mut score,
            1.0,
            &times(&Vec::from_iter(zip(&point.beta, beta).map(|(a, b)| a - b))),
        );
    }
    let diagonal = loss.diagonal(features, &point.curvature);
    let mut newton = BlockNewton::new(penalty, (beta, &score), (&times, diagonal));
    newton.weaken(1.0 - *caution);
    let mut heading = newton.heading(share, f64::INFINITY);
    while heading.is_concave && *caution < 1.0 {
        let next = (2.0 * *caution).clamp(LEAST_CAUTION, 1.0);
        newton.weaken((1.0 - next) / (1.0 - *caution));
        (*caution, heading) = (next, newton.heading(share, f64::INFINITY));
    }
    let moves = heading.moves;
    let farthest = moves.iter().fold(0.0, |most, own| own.abs().max(most));
    let limit = if loss.is_quadratic() { f64::INFINITY } else { FAR_STEP / farthest };
    let length = limit.min(1.0);
    let trial = |share: f64| {
        let mut next = moved(penalty, beta, &moves, share * length);
        // A block that has turned about has passed the penalty's corner.
        for own in penalty.1.wide.iter().filter(|own| penalty.0[own.start].level > 0.0) {
            if dot(&next[own.clone()], &beta[own.clone()]) <= 0.0 {
                next[own.clone()].fill(0.0);
            }
        }
        next
    };
    BACKTRACKING.into_iter().chain([0.0]).map(trial).collect()
}
