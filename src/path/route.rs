//! The main sample's way down the grid on tall data, which its folds follow, and the Hessians that it
//! leaves for them on the way.

use std::sync::{Arc, PoisonError, RwLock};

use crate::loss::TiledSnapshot;
use crate::solver::{Stride, Waypoint};

/// A new Hessian is left once η has moved so many units since the last, as a root mean square. With less, more
/// are taken. With more, the folds need more steps, or Hessians of their own.
const HESSIAN_DISTANCE: f64 = 0.1;
/// One Hessian costs about as much as an eighth of ten folds' steps at one λ, for so many coefficients. It
/// must last for long enough to be no more than that.
const COEFFICIENTS_PER_LAMBDA: usize = 16;

/// One penalty's. The main sample must go ahead of its folds, or their steps would depend on timing.
#[derive(Default)]
pub(super) struct Route(RwLock<Vec<Stage>>);

struct Stage {
    waypoint: Waypoint,
    /// The latest, and the number of the stage at which it was taken.
    hessian: (Arc<TiledSnapshot>, usize),
}

impl Route {
    /// Each λ must be no larger than the last. `take_hessian` gives the one at this point.
    pub fn record(
        &self,
        waypoint: Waypoint,
        eta_unit: f64,
        take_hessian: impl FnOnce() -> Arc<TiledSnapshot>,
    ) {
        let stages = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let count = stages.len();
        let still_serves = |(_, since): &(_, usize)| {
            (count - since) * COEFFICIENTS_PER_LAMBDA < waypoint.n_coefficients()
                || stages[*since].waypoint.distance_to(&waypoint) < HESSIAN_DISTANCE * eta_unit
        };
        let kept = stages.last().map(|last| last.hessian.clone()).filter(still_serves);
        drop(stages);
        let hessian = kept.unwrap_or_else(|| (take_hessian(), count));
        self.0.write().unwrap_or_else(PoisonError::into_inner).push(Stage { waypoint, hessian });
    }

    /// If the main sample has been at both of two λs: its stride between them, unless it has jumped; and its
    /// Hessian for the second.
    pub fn leg(&self, from: f64, to: f64) -> Option<(Option<Stride>, Arc<TiledSnapshot>)> {
        let stages = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let at = |lambda: f64| {
            let place = stages.partition_point(|stage| stage.waypoint.lambda > lambda);
            stages.get(place).filter(|stage| stage.waypoint.lambda == lambda)
        };
        let (from, to) = (at(from)?, at(to)?);
        let stride = (!to.waypoint.has_jumped).then(|| from.waypoint.stride_to(&to.waypoint));
        Some((stride, Arc::clone(&to.hessian.0)))
    }
}
