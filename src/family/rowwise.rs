//! Families whose loss is a sum over independent rows.

use super::facts::{Curvature, Facts, Separation};
use super::several::Several;
use super::stratified::Stratified;
use super::{
    BaselineHazard, Definition, Likelihood, RowHessian, RowMap, RowState, RowsInSets, SecondOrder,
    Ties, range_of,
};
use crate::kernels::{multiply, vectorised};
use crate::sample::Sample;

/// One row's negative log-likelihood, up to a constant, with r and h.
pub(super) struct Row {
    pub loss: f64,
    pub residual: f64,
    pub curvature: f64,
}

/// An outcome's distribution given η, with any parameters of its own. Its loss must be convex in η.
///
/// No method has a default, since none would be right for every family.
pub(super) trait Distribution: Copy + Send + Sync + 'static {
    const FACTS: Facts;

    /// As [`Definition::deficiency`].
    fn deficiency(self, y: &[f64]) -> Option<String>;
    /// Random folds share out the events evenly.
    fn is_event(self, y: f64) -> bool;
    /// As [`Definition::are_means`].
    fn are_means(self, sample: &Sample) -> bool;
    fn link(self, mean: f64) -> f64;
    /// The inverse of the link.
    fn mean(self, eta: f64) -> f64;
    /// Implementations are `#[inline(always)]` and free of calls, so that the loop vectorises.
    fn row(self, y: f64, eta: f64) -> Row;
    /// That of the loss in η, if the link is not canonical. With a canonical one it is h.
    fn second_derivative(self, y: f64, eta: f64) -> Option<f64>;
    /// The derivative of h in η.
    fn curvature_slope(self, y: f64, eta: f64) -> f64;
    /// The least that a row's loss can be.
    fn least_loss(self, y: f64) -> f64;
    /// The size of the terms whose difference is a row's loss.
    fn loss_scale(self, y: f64) -> f64;
    /// A row's log-likelihood at a perfect fit, but for the terms that have a free dispersion.
    fn best_log_likelihood(self, y: f64) -> f64;
    /// The log-likelihood per observation, given the mean loss above the least, and the mean of that.
    fn log_likelihood(self, loss: f64, best: f64) -> f64;
}

impl<D: Distribution> Definition for D {
    fn facts(&self) -> &'static Facts {
        const { &D::FACTS }
    }

    fn deficiency(&self, y: &[f64]) -> Option<String> {
        D::deficiency(*self, y)
    }

    fn stratum(&self, y: f64) -> usize {
        self.is_event(y).into()
    }

    fn are_means(&self, sample: &Sample) -> bool {
        D::are_means(*self, sample)
    }

    fn likelihood(&self, sample: &Sample, intercept: bool, _: Ties) -> Box<dyn Likelihood> {
        let of = |sample: &Sample| Box::new(Rowwise::new(*self, sample, intercept)) as Box<_>;
        if Rowwise::<D>::IS_QUADRATIC && !sample.follow_ups.is_empty() {
            return Box::new(Stratified::new(sample));
        }
        if sample.y.len() == sample.rows.len() {
            return of(sample);
        }
        let outcomes = sample.y.chunks(sample.rows.len()).enumerate();
        Box::new(Several(outcomes.map(|(c, y)| of(&sample.with_outcome(y.to_vec(), c))).collect()))
    }

    fn to_means(&self, link: &mut [f64]) {
        link.iter_mut().for_each(|eta| *eta = self.mean(*eta));
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        let mut terms = Vec::from_iter(y.iter().map(|&y| self.least_loss(y)));
        vectorised!(|_| for (term, (&y, &eta)) in terms.iter_mut().zip(y.iter().zip(link)) {
            *term = 2.0 * (self.row(y, eta).loss - *term);
        });
        if outputs == 1 {
            terms
        } else {
            terms.chunks(outputs).map(|row| row.iter().sum()).collect()
        }
    }
}

struct Rowwise<D> {
    y: Vec<f64>,
    weight: Vec<f64>,
    /// The caller's offset plus the baseline.
    offset: Vec<f64>,
    baseline: f64,
    least_loss: f64,
    best_log_likelihood: f64,
    rounding: f64,
    distribution: D,
}

impl<D: Distribution> Rowwise<D> {
    const IS_QUADRATIC: bool = matches!(D::FACTS.curvature, Curvature::Quadratic);

    fn new(distribution: D, sample: &Sample, intercept: bool) -> Self {
        let mean_of = |term: fn(D, f64) -> f64| {
            sample.mean_of(sample.y.iter().map(|&y| term(distribution, y)))
        };
        let mut likelihood = Self {
            y: sample.y.clone(),
            weight: sample.weight.clone(),
            offset: sample.offset.clone(),
            baseline: 0.0,
            least_loss: mean_of(D::least_loss),
            best_log_likelihood: mean_of(D::best_log_likelihood),
            rounding: 1e-15 * mean_of(D::loss_scale),
            distribution,
        };
        if intercept {
            let mean = |values: &[f64]| sample.mean_of(values.iter().copied());
            likelihood.shift(distribution.link(mean(&sample.y)) - mean(&sample.offset));
            likelihood.shift(likelihood.null_intercept());
        } else {
            likelihood.shift(0.0);
        }
        likelihood
    }

    fn shift(&mut self, amount: f64) {
        self.baseline += amount;
        self.offset.iter_mut().for_each(|offset| *offset += amount);
        if Self::IS_QUADRATIC {
            // Only y − offset matters. Taking it once keeps a large mean out of every residual.
            for (y, offset) in self.y.iter_mut().zip(&mut self.offset) {
                *y -= std::mem::take(offset);
            }
        }
    }

    /// Each row's, times w. `None` if they are w·h.
    fn second_derivatives(&self, eta: &[f64]) -> Option<Vec<f64>> {
        let of_row = |i: usize| {
            let derivative =
                self.distribution.second_derivative(self.y[i], eta[i] + self.offset[i]);
            derivative.map(|derivative| self.weight[i] * derivative)
        };
        (0..eta.len()).map(of_row).collect()
    }

    /// The root of the intercept's score, by Newton's method within a shrinking bracket.
    fn null_intercept(&self) -> f64 {
        let n = self.y.len();
        let (mut residual, mut curvature) = (vec![0.0; n], vec![0.0; n]);
        let (mut low, mut high, mut root) = (f64::NEG_INFINITY, f64::INFINITY, 0.0_f64);
        for _ in 0..200 {
            self.evaluate(&vec![root; n], &mut residual, &mut curvature);
            let step = residual.iter().sum::<f64>() / curvature.iter().sum::<f64>();
            if Self::IS_QUADRATIC || step.abs() < 1e-9 {
                return root + step;
            }
            *(if step > 0.0 { &mut low } else { &mut high }) = root;
            let reach = 1.0 + root.abs();
            let next = root + step.clamp(-reach, reach);
            root = if low < next && next < high { next } else { (low + high) / 2.0 };
        }
        root
    }
}

impl<D: Distribution> Likelihood for Rowwise<D> {
    fn baseline(&self) -> Vec<f64> {
        vec![self.baseline]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        // A running sum would stop the loop from vectorising, so losses are summed by blocks.
        const BLOCK: usize = 256;
        let mut losses = [0.0; BLOCK];
        let mut total = 0.0;
        for start in (0..eta.len()).step_by(BLOCK) {
            let len = BLOCK.min(eta.len() - start);
            let [y, weight, offset, eta] =
                [&self.y[..], &self.weight, &self.offset, eta].map(|rows| &rows[start..][..len]);
            let (residual, curvature) = (&mut residual[start..], &mut curvature[start..]);
            let (inputs, out) = ([y, weight, offset, eta], &mut losses[..]);
            vectorised!(|_| fill_rows(self.distribution, inputs, residual, curvature, out));
            total += crate::kernels::dot(weight, &losses[..len]);
        }
        (total - self.least_loss).clamp(0.0, f64::INFINITY)
    }

    fn rounding(&self, _: &[f64]) -> f64 {
        self.rounding
    }

    fn span(&self, eta: &[f64]) -> f64 {
        if Self::IS_QUADRATIC { 0.0 } else { range_of(eta) }
    }

    fn is_quadratic(&self) -> bool {
        Self::IS_QUADRATIC
    }

    fn can_separate(&self) -> bool {
        D::FACTS.separation == Separation::AtZeroAndOne
            && self.y.iter().all(|&y| y == 0.0 || y == 1.0)
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        size * self.distribution.log_likelihood(loss, self.best_log_likelihood)
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        None
    }

    fn baseline_hazard(&self) -> Option<&dyn BaselineHazard> {
        None
    }
}

impl<D: Distribution> SecondOrder for Rowwise<D> {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        self.second_derivatives(eta).map_or(RowHessian::Curvature, RowHessian::Diagonal)
    }

    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let mut slopes = vec![0.0; eta.len()];
        let rows =
            slopes.iter_mut().zip(eta).zip(&self.offset).zip(self.weight.iter().zip(&self.y));
        vectorised!(|_| for (((out, eta), offset), (weight, &y)) in rows {
            *out = weight * self.distribution.curvature_slope(y, eta + offset);
        });
        Box::new(move |x, out| multiply(x, &slopes, out))
    }

    fn curvature_floor(&self, now: RowState, then: RowState) -> f64 {
        let least_ratio = |now: &[f64], then: &[f64]| {
            now.iter().zip(then).map(|(now, then)| now / then).fold(f64::INFINITY, f64::min)
        };
        match self.second_derivatives(now.eta).zip(self.second_derivatives(then.eta)) {
            Some((now, then)) => least_ratio(&now, &then),
            None => least_ratio(now.curvature, then.curvature),
        }
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

#[inline(always)]
fn fill_rows(
    distribution: impl Distribution,
    [y, weight, offset, eta]: [&[f64]; 4],
    residual: &mut [f64],
    curvature: &mut [f64],
    loss: &mut [f64],
) {
    let len = eta.len();
    let (y, weight, offset) = (&y[..len], &weight[..len], &offset[..len]);
    let (residual, curvature, loss) =
        (&mut residual[..len], &mut curvature[..len], &mut loss[..len]);
    for i in 0..len {
        let row = distribution.row(y[i], eta[i] + offset[i]);
        residual[i] = weight[i] * row.residual;
        curvature[i] = weight[i] * row.curvature;
        loss[i] = row.loss;
    }
}
