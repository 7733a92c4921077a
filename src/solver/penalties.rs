//! Each feature's own penalty, in terms of its prepared column.

use std::sync::Arc;

use crate::blocks::Blocks;
use crate::design::Scaling;
use crate::options::{Rescale, Settings};
use crate::penalty::Term;

/// Whether a feature with this level has to earn its place: it is kept neither in nor out.
pub(crate) fn competes(level: f64) -> bool {
    level > 0.0 && level.is_finite()
}

pub(crate) struct Penalties<'a> {
    pub settings: &'a Settings,
    /// Each feature's level per unit of λ, with the intercept's last. Infinite keeps a feature out.
    pub levels: Vec<f64>,
    pub scaling: Arc<Scaling>,
    pub blocks: Blocks,
}

impl<'a> Penalties<'a> {
    pub fn new(settings: &'a Settings, scaling: &Arc<Scaling>, blocks: Blocks) -> Self {
        let mut this = Self { settings, levels: Vec::new(), scaling: Arc::clone(scaling), blocks };
        let level = |(j, &scale): (usize, &f64)| {
            if scale > 0.0 && this.blocks.is_coordinate(j) {
                settings.l1_ratio * this.factor(j) / this.size(j)
            } else {
                f64::INFINITY
            }
        };
        let intercept = if settings.has_intercept() { 0.0 } else { f64::INFINITY };
        this.levels = scaling.scale.iter().enumerate().map(level).chain([intercept]).collect();
        this
    }

    #[inline]
    fn factor(&self, feature: usize) -> f64 {
        self.settings.factor(feature) * self.blocks.root_rank(feature)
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

    /// −D in the test of convexity between two λs: the penalty's curvature along a block and across
    /// it. `size` is its length at the second, or zero unless it is nonzero at both.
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
        }
    }
}
