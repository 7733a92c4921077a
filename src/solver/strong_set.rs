//! The features that take part in every step, with their coefficients, scores and Hessian.

use std::iter::zip;
use std::ops::Range;

use super::Stop;
use super::anderson::Anderson;
use super::hessian::Hessian;
use super::penalties::Penalties;
use crate::blocks::Partition;
use crate::family::Curvature;
use crate::kernels::{add_scaled, dot};
use crate::layout::Layout;
use crate::loss::Loss;
use crate::memory::require_room_for;
use crate::sets::retain;
use crate::trace::Work;
use crate::tuning::Rule;

/// Rounding moves a score by at most this, per unit of √(max v · Σ v·β²).
const WORST_SCORE_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// Coefficients of the strong set, with the scores g, the curvatures v and the loss at them.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub beta: Vec<f64>,
    pub score: Vec<f64>,
    pub curvature: Vec<f64>,
    pub loss: f64,
}

/// The nonzero features, and those that are about to be.
pub(super) struct StrongSet<'a> {
    pub penalties: &'a Penalties<'a>,
    /// The feature of each coefficient, arranged so that those of one block are adjacent.
    pub features: Layout<'static>,
    /// The current point. The `Loss` has been moved to it too, except in the middle of a step.
    pub point: Point,
    /// It lacks the features that have joined since `complete_hessian` was last called.
    pub hessian: Hessian,
    /// What the methods without a Hessian keep in its place: their recent steps, for Anderson mixing.
    /// It is `None` while the method is another.
    pub swept_steps: Option<Anderson>,
}

impl StrongSet<'_> {
    pub fn blocks(&self) -> Partition {
        self.penalties.blocks.partition(&self.features)
    }

    pub fn nonzero_count(&self) -> usize {
        self.point.beta.iter().filter(|&&beta| beta != 0.0).count()
    }

    /// Applies a rule that counts features to a `size` that counts coefficients, and returns a
    /// number of coefficients.
    pub fn apply_rule(&self, rule: Rule, size: usize) -> usize {
        self.penalties.width * rule(size / self.penalties.width)
    }

    /// Puts back on its bound each coefficient of `beta` that is on one in `other`.
    pub fn hold_bounds(&self, beta: &mut [f64], other: &[f64]) {
        if self.penalties.bounds.is_empty() {
            return;
        }
        let held =
            (0..beta.len()).filter(|&k| self.penalties.is_on_bound(self.features[k], other[k]));
        held.for_each(|k| beta[k] = other[k]);
    }

    /// Whether the solution minimises one fixed objective, by which steps can be judged. An
    /// adaptive penalty changes with v, so where v varies its solutions are only fixed points of
    /// the iteration.
    pub fn has_objective(&self, lambda: f64) -> bool {
        let is_constant = self.penalties.settings.family.facts().curvature != Curvature::Varying;
        is_constant || !self.penalties.is_adaptive() || lambda == 0.0
    }

    /// Moves the loss to `beta`, or as near as the bounds allow, and measures it there.
    pub fn evaluate(&self, loss: &mut dyn Loss, mut beta: Vec<f64>) -> Point {
        let _timer = Work::Loss.start(1);
        for (beta, &j) in zip(&mut beta, &*self.features) {
            let (lower, upper) = self.penalties.bounds_of(j);
            *beta = beta.clamp(lower, upper);
        }
        let value = loss.move_to(&self.features, &beta);
        let (score, curvature) = loss.scores_and_curvatures(&self.features);
        Point { beta, score, curvature, loss: value }
    }

    /// Makes `point`, which must be the one last evaluated, the current point. Returns the previous
    /// one.
    pub fn accept(&mut self, loss: &dyn Loss, point: Point) -> Point {
        self.hessian.is_exact = loss.is_quadratic();
        self.hessian.age += 1;
        std::mem::replace(&mut self.point, point)
    }

    pub fn move_to(&mut self, loss: &mut dyn Loss, beta: Vec<f64>) {
        let point = self.evaluate(loss, beta);
        self.accept(loss, point);
    }

    /// Takes the loss back from a point that was not accepted.
    pub fn reject(&self, loss: &mut dyn Loss) {
        let _timer = Work::Loss.start(0);
        loss.move_to(&self.features, &self.point.beta);
    }

    /// Makes the Hessian exact at the current point, and forgets the steps kept for Anderson
    /// mixing.
    pub fn refresh_hessian(&mut self, loss: &dyn Loss) {
        self.hessian.refresh(loss, &self.features);
        self.hessian.anderson.clear();
    }

    /// Carries the steps of a method without a Hessian over to a new round, or drops them if the
    /// method `is_swept` no longer.
    pub fn prepare_swept_steps(&mut self, is_swept: bool) {
        self.swept_steps = is_swept.then(|| self.swept_steps.take().unwrap_or_default());
        self.swept_steps.iter_mut().for_each(|steps| steps.carry_over(self.features.len()));
    }

    /// The largest KKT violation; infinite if any is not a number.
    pub fn violation(&self, point: &Point, lambda: f64) -> f64 {
        self.violation_among(point, lambda, |_| true)
    }

    /// The largest KKT violation among some blocks. `counts` is given the place of a block's first
    /// coefficient, and says whether to include it.
    #[inline]
    pub fn violation_among(
        &self,
        point: &Point,
        lambda: f64,
        counts: impl Fn(usize) -> bool,
    ) -> f64 {
        let blocks = self.blocks();
        let residuals = blocks
            .iter()
            .filter(|block| counts(block.start))
            .map(|block| self.violation_of(point, block, lambda));
        let is_sound = point.loss.is_finite() && point.score.iter().all(|score| score.is_finite());
        if is_sound { residuals.fold(0.0, f64::max) } else { f64::INFINITY }
    }

    /// The largest violation among the nonzero coefficients of the current point that are off their bounds.
    pub fn nonzero_violation(&self, lambda: f64) -> f64 {
        let (blocks, point) = (self.blocks(), &self.point);
        blocks
            .nonzero(&point.beta)
            .filter(|block| {
                !self.penalties.is_on_bound(self.features[block.start], point.beta[block.start])
            })
            .map(|block| self.violation_of(point, block, lambda))
            .fold(0.0, f64::max)
    }

    #[inline]
    fn violation_of(&self, point: &Point, block: Range<usize>, lambda: f64) -> f64 {
        self.penalties
            .term(self.features[block.start], lambda, point.curvature[block.start])
            .violation(&point.beta[block.clone()], &point.score[block])
    }

    /// How far rounding the coefficients may move a score, here and on the way to the caller's
    /// scale. That matters where nearly collinear columns need huge coefficients. A cheap bound is
    /// returned if it is at most `negligible`, and otherwise a closer estimate.
    pub fn rounding(&self, loss: &dyn Loss, negligible: f64) -> f64 {
        let Point { beta, curvature, .. } = &self.point;
        // An error e in η moves the score of a column with curvature v by at most √(v·Σ w·h·e²).
        let largest = curvature.iter().copied().fold(0.0, f64::max);
        let size =
            (largest * zip(beta, curvature).map(|(beta, v)| v * beta * beta).sum::<f64>()).sqrt();
        let of_bases = loss.basis_rounding(&self.features);
        if WORST_SCORE_ROUNDING * size + of_bases <= negligible {
            return WORST_SCORE_ROUNDING * size + of_bases;
        }
        let errors = self.rounding_errors();
        let square = dot(&errors, &loss.hessian_times(&loss.snapshot(), &self.features, &errors));
        (largest * square.abs()).sqrt() + loss.score_rounding() * size + of_bases
    }

    /// How far each coefficient moves when it is rounded on its way to the caller
    /// (classes-near-the-limit).
    fn rounding_errors(&self) -> Vec<f64> {
        let (scaling, outputs) = (&self.penalties.scaling, self.penalties.settings.outputs);
        let of_feature = |(j, beta): (usize, &[f64])| {
            let mut errors = Vec::from_iter(beta.iter().map(|&b| scaling.unscaling_error(j, b)));
            if outputs.are_classes && j < scaling.scale.len() {
                let free = Vec::from_iter(beta.iter().map(|&b| self.penalties.unscaled(j, b)));
                add_scaled(&mut errors, scaling.scale[j], &outputs.expansion_error(&free));
            }
            errors
        };
        let coefficients = self.point.beta.chunks(self.penalties.width);
        zip(self.features.features(), coefficients).flat_map(of_feature).collect()
    }

    /// Adds features with coefficient zero.
    pub fn extend(&mut self, loss: &dyn Loss, features: &Layout) {
        let _timer = Work::Candidates.start(0);
        let (score, curvature) = loss.scores_and_curvatures(features);
        self.features.extend(features);
        self.point.beta.resize(self.features.len(), 0.0);
        self.point.score.extend(score);
        self.point.curvature.extend(curvature);
    }

    /// Adds to the Hessian the features that it lacks, or fails if there is no memory for them.
    pub fn complete_hessian(&mut self, loss: &dyn Loss) -> Result<(), Stop> {
        let rows = Hessian::rows(loss, &self.features).len();
        if self.hessian.matrix.len() < rows {
            require_room_for(rows).map_err(|_| Stop::Memory)?;
            self.hessian.extend(loss, &self.features);
        }
        Ok(())
    }

    /// Drops features, which must have coefficient zero.
    pub fn retain(&mut self, keep: &[bool]) {
        self.features.retain(keep);
        for values in [&mut self.point.beta, &mut self.point.score, &mut self.point.curvature] {
            retain(values, keep);
        }
        self.hessian.retain(keep);
        self.swept_steps.iter_mut().for_each(|steps| steps.retain(keep));
    }
}
