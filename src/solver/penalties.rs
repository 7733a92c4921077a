//! Each feature's own penalty, in terms of its prepared column: the standardised copy on which the
//! solver works.

use std::sync::Arc;

use crate::blocks::Blocks;
use crate::design::Scaling;
use crate::layout::Layout;
use crate::options::{Rescale, Settings};
use crate::penalty::{Term, UNBOUNDED};
use crate::sets::{Coefficients, values_of};

/// The part that a feature plays in a fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It is in every model, with no penalty. So is the intercept, if there is one.
    Forced,
    /// It is penalised, and enters only if its score is above its level.
    Competing,
    /// It is in no model: the caller excludes it, or it does not vary, or its group's basis has no
    /// coordinate for it.
    Barred,
}

impl Role {
    pub fn is_forced(self) -> bool {
        self == Self::Forced
    }

    pub fn competes(self) -> bool {
        self == Self::Competing
    }

    pub fn is_eligible(self) -> bool {
        self != Self::Barred
    }
}

pub(crate) struct Penalties<'a> {
    pub settings: &'a Settings,
    /// Each feature's level per unit of λ, with the intercept's last. So that one formula serves
    /// every [`Role`], it is zero for a forced feature and infinite for a barred one.
    pub levels: Vec<f64>,
    pub scaling: Arc<Scaling>,
    pub blocks: Arc<Blocks>,
    /// How many coefficients each feature has.
    pub width: usize,
    /// The lower and upper bounds of each prepared column's coefficient. It is empty if the caller
    /// gave no bounds.
    pub bounds: Vec<(f64, f64)>,
}

impl<'a> Penalties<'a> {
    pub fn new(settings: &'a Settings, scaling: &Arc<Scaling>, blocks: &Arc<Blocks>) -> Self {
        let prepared = |(&(lower, upper), &scale): (&(f64, f64), &f64)| {
            if scale > 0.0 { (lower * scale, upper * scale) } else { UNBOUNDED }
        };
        let bounds = settings.bounds.iter().flatten().zip(&scaling.scale).map(prepared).collect();
        let (levels, width) = (Vec::new(), settings.outputs.width());
        let mut penalties = Self {
            settings,
            levels,
            scaling: Arc::clone(scaling),
            blocks: Arc::clone(blocks),
            width,
            bounds,
        };
        let level = |(j, &scale): (usize, &f64)| {
            if scale > 0.0
                && penalties.blocks.is_coordinate(j)
                && penalties.bounds_of(j) != (0.0, 0.0)
            {
                settings.l1_ratio * penalties.factor(j) / penalties.size(j)
            } else {
                f64::INFINITY
            }
        };
        let intercept = if settings.has_intercept() { 0.0 } else { f64::INFINITY };
        penalties.levels = scaling.scale.iter().enumerate().map(level).chain([intercept]).collect();
        penalties
    }

    #[inline]
    pub fn role(&self, feature: usize) -> Role {
        match self.levels[feature] {
            0.0 => Role::Forced,
            f64::INFINITY => Role::Barred,
            _ => Role::Competing,
        }
    }

    /// The caller's penalty factor, times the square root of the rank of the feature's group.
    #[inline]
    fn factor(&self, feature: usize) -> f64 {
        self.settings.factor(feature) * self.blocks.root_rank(feature)
    }

    /// The layout of all the coefficients of these features, which must be arranged by blocks.
    pub fn layout(&self, features: Vec<usize>) -> Layout<'static> {
        Layout::new(features, self.width)
    }

    /// See [`Blocks::root_size`].
    #[inline]
    pub fn root_size(&self, feature: usize) -> f64 {
        self.blocks.root_size(feature, self.width)
    }

    #[inline]
    pub fn bounds_of(&self, feature: usize) -> (f64, f64) {
        self.bounds.get(feature).copied().unwrap_or(UNBOUNDED)
    }

    /// Whether a bound keeps a zero coefficient from following this score.
    #[inline]
    pub fn is_blocked(&self, feature: usize, score: f64) -> bool {
        let (lower, upper) = self.bounds_of(feature);
        if score > 0.0 { upper == 0.0 } else { lower == 0.0 }
    }

    pub fn is_on_bound(&self, feature: usize, beta: f64) -> bool {
        let (lower, upper) = self.bounds_of(feature);
        beta == lower || beta == upper
    }

    /// Whether a feature is on a bound in both of two solutions, and so has no part in their convexity.
    pub fn stays_on_bound(&self, feature: usize, pair: [&Coefficients; 2]) -> bool {
        let is_on = |solution| self.is_on_bound(feature, values_of(solution, &[feature])[0]);
        !self.bounds.is_empty() && pair.into_iter().all(|solution| is_on(solution))
    }

    /// For each coefficient, how hard the scores pull it away from zero. That is the length of its
    /// block's score, or zero if a bound is in the way. `features` must be arranged by blocks.
    pub fn pulls(&self, features: &Layout, scores: &[f64]) -> Vec<f64> {
        let mut pulls = self.blocks.partition(features).lengths(scores);
        if !self.bounds.is_empty() {
            let blocked = (0..features.len()).filter(|&k| self.is_blocked(features[k], scores[k]));
            blocked.for_each(|k| pulls[k] = 0.0);
        }
        pulls
    }

    /// Like [`Self::pulls`], for every column of X. `scores` has one vector for each output.
    pub fn all_pulls(&self, scores: &[Vec<f64>]) -> Vec<f64> {
        let mut pulls = self.blocks.lengths(scores);
        let blocked = (0..self.bounds.len()).filter(|&j| self.is_blocked(j, scores[0][j]));
        blocked.for_each(|j| pulls[j] = 0.0);
        pulls
    }

    /// Converts a prepared column's coefficient to the caller's scale. One that is on its bound
    /// comes back exactly on the caller's bound.
    #[inline]
    pub fn unscaled(&self, column: usize, beta: f64) -> f64 {
        let (lower, upper) = self.settings.bounds_of(column);
        match self.bounds_of(column) {
            (least, _) if beta == least => lower,
            (_, most) if beta == most => upper,
            _ => (beta * self.scaling.gain[column]).clamp(lower, upper),
        }
    }

    /// The root mean square of a column as the penalty sees it.
    pub fn size(&self, feature: usize) -> f64 {
        self.scaling
            .scale
            .get(feature)
            .copied()
            .filter(|_| !self.settings.standardize)
            .unwrap_or(1.0)
    }

    pub fn is_concave(&self) -> bool {
        self.settings.shape.bend > 0.0
    }

    /// Whether the penalty's range follows the curvature. The lasso's never does.
    pub fn is_adaptive(&self) -> bool {
        self.settings.rescale == Rescale::Adaptive && self.is_concave()
    }

    /// A block's part of −D in the test of convexity between two λs. Returns the penalty's
    /// curvature along the block's coefficient vector, and its curvature across that. `size` is the
    /// block's length at the second λ if it is nonzero at both, and otherwise zero.
    pub fn bend(&self, feature: usize, lambdas: [f64; 2], v: f64, size: f64) -> (f64, f64) {
        let [term, next] = lambdas.map(|lambda| self.term(feature, lambda, v));
        let along = term.least_curvature();
        (along, if size > 0.0 { term.ridge + next.tangent(size) / size } else { along })
    }

    /// The penalty on a feature, or on its block, whose curvature is v.
    #[inline]
    pub fn term(&self, feature: usize, lambda: f64, v: f64) -> Term<'a> {
        let (settings, level) = (self.settings, self.levels[feature]);
        let stretch = match (self.is_adaptive(), settings.standardize) {
            (true, _) => v,
            (false, true) => 1.0,
            (false, false) => self.size(feature).powi(-2).clamp(1e-300, 1e300),
        };
        let ridge =
            if level > 0.0 { (1.0 - settings.l1_ratio) * self.factor(feature) } else { 0.0 };
        Term {
            shape: &settings.shape,
            level: lambda * level,
            ridge: lambda * ridge * stretch,
            stretch,
            bounds: self.bounds_of(feature),
        }
    }
}
