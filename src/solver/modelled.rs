//! The features that the solver models, with their coefficients, scores and Hessian.

use super::Stop;
use super::hessian::Hessian;
use super::penalties::Penalties;
use crate::loss::Loss;
use crate::memory::require_room_for;
use crate::sets::retain;

/// Coefficients of the modelled features, with g, v and the loss there.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub beta: Vec<f64>,
    pub score: Vec<f64>,
    pub curvature: Vec<f64>,
    pub loss: f64,
}

/// The nonzero features, and those that are about to be.
pub(super) struct Modelled<'a> {
    pub penalties: &'a Penalties<'a>,
    pub features: Vec<usize>,
    /// Where the loss stands too, except in the middle of a step.
    pub point: Point,
    pub hessian: Hessian,
    pub method: Method,
    /// The range of Xβ where the present λ was begun.
    pub first_span: f64,
}

/// How a model is solved. It only ever moves down this list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Hessian,
    /// It is large and sparse, and has no Hessian.
    Cyclic,
    /// It has one again, because that did not converge or is not allowed.
    AlwaysHessian,
}

impl<'a> Modelled<'a> {
    /// The number of nonzero coefficients.
    pub fn size(&self) -> usize {
        self.point.beta.iter().filter(|&&beta| beta != 0.0).count()
    }

    /// Moves the loss to `beta` and measures it there.
    pub fn probe(&self, loss: &mut dyn Loss, beta: Vec<f64>) -> Point {
        let value = loss.move_to(&self.features, &beta);
        let (score, curvature) = loss.scores_and_curvatures(&self.features);
        Point { beta, score, curvature, loss: value }
    }

    /// Accepts the latest probe.
    pub fn accept(&mut self, loss: &dyn Loss, point: Point) -> Point {
        self.hessian.is_exact = loss.is_quadratic();
        self.hessian.age += 1;
        std::mem::replace(&mut self.point, point)
    }

    pub fn move_to(&mut self, loss: &mut dyn Loss, beta: Vec<f64>) {
        let point = self.probe(loss, beta);
        self.accept(loss, point);
    }

    /// Takes the loss back from a probe that was not accepted.
    pub fn retreat(&self, loss: &mut dyn Loss) {
        loss.move_to(&self.features, &self.point.beta);
    }

    pub fn refresh_hessian(&mut self, loss: &dyn Loss) {
        self.hessian.refresh(loss, &self.features);
    }

    /// The largest breach of the stationarity conditions; infinite if any is not a number.
    pub fn violation(&self, point: &Point, lambda: f64) -> f64 {
        let gaps = (0..self.features.len()).map(|j| self.gap(point, j, lambda));
        let sound = point.loss.is_finite() && point.score.iter().all(|score| score.is_finite());
        gaps.fold(if sound { 0.0 } else { f64::INFINITY }, |worst, gap| gap.abs().max(worst))
    }

    /// The largest breach among the nonzero coefficients of the current point.
    pub fn nonzero_violation(&self, lambda: f64) -> f64 {
        let nonzero = (0..self.features.len()).filter(|&j| self.point.beta[j] != 0.0);
        nonzero.map(|j| self.gap(&self.point, j, lambda).abs()).fold(0.0, f64::max)
    }

    #[inline]
    fn gap(&self, point: &Point, j: usize, lambda: f64) -> f64 {
        self.penalties
            .term(self.features[j], lambda, point.curvature[j])
            .gap(point.beta[j], point.score[j])
    }

    /// Adds features with coefficient zero.
    pub fn extend(&mut self, loss: &dyn Loss, features: &[usize]) -> Result<(), Stop> {
        if !features.is_empty() {
            let (score, curvature) = loss.scores_and_curvatures(features);
            self.features.extend(features);
            self.point.beta.resize(self.features.len(), 0.0);
            self.point.score.extend(score);
            self.point.curvature.extend(curvature);
            if self.method == Method::Hessian
                && self.features.len() >= 500
                && loss.is_sparse(&self.features)
            {
                (self.method, self.hessian) = (Method::Cyclic, Hessian::default());
            }
            self.complete_hessian(loss)?;
        }
        Ok(())
    }

    pub fn complete_hessian(&mut self, loss: &dyn Loss) -> Result<(), Stop> {
        if self.method != Method::Cyclic {
            require_room_for(self.features.len()).map_err(|_| Stop::Memory)?;
            self.hessian.extend(loss, &self.features);
        }
        Ok(())
    }

    /// Drops features, which must have coefficient zero.
    pub fn retain(&mut self, keep: &[bool]) {
        retain(&mut self.features, keep);
        for values in [&mut self.point.beta, &mut self.point.score, &mut self.point.curvature] {
            retain(values, keep);
        }
        self.hessian.retain(keep);
    }
}
