//! On tall data a fold's path runs close beside the main sample's. So from one λ to the next its
//! coefficients, scores and curvatures change by nearly as much as the main sample's did.
//!
//! That estimates a point near the fold's next solution, with no look at the rows. One step from there
//! mostly meets the tolerance, where two or three would be needed from the last solution. The estimate
//! only proposes: the point that it leads to is measured and judged like any other.

use std::iter::zip;
use std::slice;

use super::penalties::Penalties;
use super::strong_set::{Point, StrongSet};
use crate::blocks::Block;
use crate::kernels::{add_scaled, dot, sum};
use crate::layout::Layout;
use crate::loss::Loss;

/// An estimate's last error is expected again, in proportion to the main sample's stride but at most this
/// many times over.
const MOST_REPEATED_ERROR: f64 = 1.5;

/// Where a solver stood at one λ. Each list has an entry for each output of each feature in turn.
pub(crate) struct Waypoint {
    pub lambda: f64,
    /// Whether its path has, on the way.
    pub has_jumped: bool,
    beta: Vec<f64>,
    score: Vec<f64>,
    /// Zero outside the strong set.
    curvature: Vec<f64>,
}

/// A change in β, in g and in ln v, laid out as a [`Waypoint`] is.
#[derive(Clone)]
pub(crate) struct Stride {
    beta: Vec<f64>,
    score: Vec<f64>,
    log_curvature: Vec<f64>,
}

/// The entry of each of some coefficients in such a list.
fn entries(features: &Layout) -> impl Iterator<Item = usize> {
    features.iter().enumerate().map(|(k, &j)| j * features.width() + k % features.width())
}

impl Waypoint {
    /// The `candidates` must be all the features outside the strong set that may enter.
    pub(super) fn new(
        strong: &StrongSet,
        candidates: &Layout,
        loss: &dyn Loss,
        lambda: f64,
    ) -> Self {
        let nothing = vec![0.0; strong.penalties.levels.len() * strong.penalties.width];
        let mut waypoint = Self {
            lambda,
            has_jumped: false,
            beta: nothing.clone(),
            score: nothing.clone(),
            curvature: nothing,
        };
        for (k, entry) in entries(&strong.features).enumerate() {
            waypoint.beta[entry] = strong.point.beta[k];
            waypoint.score[entry] = strong.point.score[k];
            waypoint.curvature[entry] = strong.point.curvature[k];
        }
        for (entry, score) in zip(entries(candidates), loss.scores(candidates)) {
            waypoint.score[entry] = score;
        }
        waypoint
    }

    /// Of all features, whether or not they are zero.
    pub fn n_coefficients(&self) -> usize {
        self.beta.len()
    }

    /// About the root mean square of the change in η. It is NaN or infinite if a strong set is empty.
    pub fn distance_to(&self, other: &Self) -> f64 {
        let Stride { beta, score, .. } = self.stride_to(other);
        let known = Vec::from_iter(other.curvature.iter().copied().filter(|&v| v > 0.0));
        (dot(&beta, &score).abs() * known.len() as f64 / sum(&known)).sqrt()
    }

    pub fn stride_to(&self, next: &Self) -> Stride {
        let change = |from: &[f64], to: &[f64]| zip(from, to).map(|(from, to)| to - from).collect();
        let log_ratio =
            |(from, to): (&f64, &f64)| if from * to > 0.0 { (to / from).ln() } else { 0.0 };
        Stride {
            beta: change(&self.beta, &next.beta),
            score: change(&self.score, &next.score),
            log_curvature: zip(&self.curvature, &next.curvature).map(log_ratio).collect(),
        }
    }
}

#[derive(Default)]
pub(super) struct Guide {
    /// The main sample's, to the λ that is being solved.
    pub stride: Option<Stride>,
    /// Whether the loss has a new Hessian of the main sample's to offer, as its rounded one.
    pub has_new_hessian: bool,
    /// The estimate that this λ began from, before any correction, and its features.
    estimate: Option<(Layout<'static>, Point)>,
    /// The last λ's stride in β, with the errors in g and in ln v of the estimate that it gave.
    last_error: Option<Stride>,
}

impl Guide {
    /// Whether the main sample moved any coefficient of a feature's block.
    pub fn moves(&self, feature: usize, penalties: &Penalties) -> bool {
        let Some(stride) = &self.stride else { return false };
        let (width, block) = (penalties.width, penalties.blocks.of(feature));
        let mut features = block.map_or(slice::from_ref(&feature), Block::coordinates).iter();
        features.any(|j| stride.beta[j * width..][..width].iter().any(|&change| change != 0.0))
    }

    /// The strong set's point, moved by the stride. `None` if there is none, or if it leaves the bounds.
    pub fn estimate(&mut self, strong: &StrongSet) -> Option<Point> {
        let (stride, mut point) = (self.stride.as_ref()?, strong.point.clone());
        for (k, entry) in entries(&strong.features).enumerate() {
            point.beta[k] += stride.beta[entry];
            point.score[k] += stride.score[entry];
            point.curvature[k] *= stride.log_curvature[entry].exp();
            let (lower, upper) = strong.penalties.bounds_of(strong.features[k]);
            if !(lower..=upper).contains(&point.beta[k]) {
                return None;
            }
        }
        self.estimate = Some((strong.features.clone(), point.clone()));
        if let Some(last) = &self.last_error {
            let share = dot(&stride.beta, &last.beta) / dot(&last.beta, &last.beta);
            let share = if share > 0.0 { share.min(MOST_REPEATED_ERROR) } else { 0.0 };
            for (k, entry) in entries(&strong.features).enumerate() {
                point.score[k] += share * last.score[entry];
                point.curvature[k] *= (share * last.log_curvature[entry]).exp();
            }
        }
        Some(point)
    }

    /// Forgets this λ's estimate, since no step was taken from it.
    pub fn decline(&mut self) {
        self.estimate = None;
    }

    /// Once a λ is solved, finds by how much its estimate and the Hessian missed the solution's g and v.
    pub fn learn(&mut self, strong: &StrongSet) {
        let (stride, estimate) = (self.stride.take(), self.estimate.take());
        self.last_error = None;
        let (Some(mut error), Some((features, estimate))) = (stride, estimate) else { return };
        let StrongSet { point, hessian, .. } = strong;
        if *features != *strong.features || hessian.matrix.len() != features.len() {
            return;
        }
        let roots = Vec::from_iter(estimate.curvature.iter().map(|v| v.sqrt()));
        let mut step = point.beta.clone();
        add_scaled(&mut step, -1.0, &estimate.beta);
        zip(&mut step, &roots).for_each(|(step, root)| *step *= root);
        let fall = hessian.plain().times(&step);
        error.score.fill(0.0);
        error.log_curvature.fill(0.0);
        for (k, entry) in entries(&features).enumerate() {
            error.score[entry] = point.score[k] - (estimate.score[k] - roots[k] * fall[k]);
            error.log_curvature[entry] = (point.curvature[k] / estimate.curvature[k]).ln();
        }
        self.last_error = Some(error);
    }
}
