//! Families whose loss is a sum over independent rows.

use super::several::Several;
use super::{Definition, Likelihood, RowMap, RowState, Ties};
use crate::error::Rule;
use crate::kernels::{multiply, vectorised};
use crate::sample::Sample;

/// One row's negative log-likelihood, up to a constant, with r and h.
pub(super) struct Row {
    pub loss: f64,
    pub residual: f64,
    pub curvature: f64,
}

/// An outcome's distribution given η. Its loss must be convex in η.
pub(super) trait Distribution: Send + Sync + 'static {
    const OUTCOME: Rule;
    /// Whether the loss is (y − η)²/2.
    const QUADRATIC: bool = false;
    const EXTRA_PARAMETERS: usize = 0;

    fn deficiency(y: &[f64]) -> Option<String>;
    fn is_event(_y: f64) -> bool {
        false
    }
    fn link(mean: f64) -> f64;
    /// The inverse of the link. For a canonical one, r is y less this.
    fn mean(eta: f64) -> f64 {
        -Self::row(0.0, eta).residual
    }
    /// Implementations are `#[inline(always)]` and free of calls, so that the loop vectorises.
    fn row(y: f64, eta: f64) -> Row;
    /// The least that a row's loss can be.
    fn least_loss(y: f64) -> f64;
    /// What [`Self::row`] leaves out of the negative log-likelihood.
    fn constant_loss(_y: f64) -> f64 {
        0.0
    }
    /// The size of the terms whose difference is a row's loss.
    fn loss_scale(_y: f64) -> f64 {
        1.0
    }
    /// The derivative of h in η.
    fn curvature_slope(y: f64, eta: f64) -> f64;
    fn can_separate(_y: &[f64]) -> bool {
        false
    }
    /// The log-likelihood per observation, given the mean loss and the greatest that it can be.
    fn log_likelihood(loss: f64, best: f64) -> f64 {
        best - loss
    }
}

impl<D: Distribution> Definition for D {
    fn outcome_rule(&self) -> Rule {
        D::OUTCOME
    }

    fn deficiency(&self, y: &[f64]) -> Option<String> {
        D::deficiency(y)
    }

    fn stratum(&self, y: f64) -> usize {
        D::is_event(y).into()
    }

    fn likelihood(&self, sample: &Sample, intercept: bool, _: Ties) -> Box<dyn Likelihood> {
        let of = |sample: &Sample| Box::new(Rowwise::<D>::new(sample, intercept)) as Box<_>;
        if sample.y.len() == sample.rows.len() {
            return of(sample);
        }
        let outcomes = sample.y.chunks(sample.rows.len()).enumerate();
        Box::new(Several(outcomes.map(|(c, y)| of(&sample.with_outcome(y.to_vec(), c))).collect()))
    }

    fn to_means(&self, link: &mut [f64]) {
        link.iter_mut().for_each(|eta| *eta = D::mean(*eta));
    }

    fn deviance(&self, y: &[f64], link: &[f64]) -> f64 {
        y.iter().zip(link).map(|(&y, &eta)| 2.0 * (D::row(y, eta).loss - D::least_loss(y))).sum()
    }

    fn extra_parameters(&self) -> usize {
        D::EXTRA_PARAMETERS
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
    distribution: std::marker::PhantomData<D>,
}

impl<D: Distribution> Rowwise<D> {
    fn new(sample: &Sample, intercept: bool) -> Self {
        let mean_of = |term: fn(f64) -> f64| sample.mean_of(sample.y.iter().map(|&y| term(y)));
        let least_loss = mean_of(D::least_loss);
        let mut this = Self {
            y: sample.y.clone(),
            weight: sample.weight.clone(),
            offset: sample.offset.clone(),
            baseline: 0.0,
            least_loss,
            best_log_likelihood: -least_loss - mean_of(D::constant_loss),
            rounding: 1e-15 * mean_of(D::loss_scale),
            distribution: std::marker::PhantomData,
        };
        if intercept {
            let mean = |values: &[f64]| sample.mean_of(values.iter().copied());
            this.shift(D::link(mean(&sample.y)) - mean(&sample.offset));
            this.shift(this.null_intercept());
        } else {
            this.shift(0.0);
        }
        this
    }

    fn shift(&mut self, amount: f64) {
        self.baseline += amount;
        self.offset.iter_mut().for_each(|offset| *offset += amount);
        if D::QUADRATIC {
            // Only y − offset matters. Taking it once keeps a large mean out of every residual.
            for (y, offset) in self.y.iter_mut().zip(&mut self.offset) {
                *y -= std::mem::take(offset);
            }
        }
    }

    /// The root of the intercept's score, by Newton's method within a shrinking bracket.
    fn null_intercept(&self) -> f64 {
        let n = self.y.len();
        let (mut residual, mut curvature) = (vec![0.0; n], vec![0.0; n]);
        let (mut low, mut high, mut root) = (f64::NEG_INFINITY, f64::INFINITY, 0.0_f64);
        for _ in 0..200 {
            self.evaluate(&vec![root; n], &mut residual, &mut curvature);
            let step = residual.iter().sum::<f64>() / curvature.iter().sum::<f64>();
            if D::QUADRATIC || step.abs() < 1e-9 {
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
            let out = (&mut residual[start..], &mut curvature[start..], &mut losses[..]);
            vectorised!(|_| fill_rows::<D>([y, weight, offset, eta], out.0, out.1, out.2));
            total += crate::kernels::dot(weight, &losses[..len]);
        }
        (total - self.least_loss).clamp(0.0, f64::INFINITY)
    }

    fn rounding(&self, _: &[f64]) -> f64 {
        self.rounding
    }

    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let mut slopes = vec![0.0; eta.len()];
        let rows =
            slopes.iter_mut().zip(eta).zip(&self.offset).zip(self.weight.iter().zip(&self.y));
        vectorised!(|_| for (((out, eta), offset), (weight, &y)) in rows {
            *out = weight * D::curvature_slope(y, eta + offset);
        });
        Box::new(move |x, out| multiply(x, &slopes, out))
    }

    fn curvature_floor(&self, (_, now): RowState, (_, then): RowState) -> f64 {
        now.iter().zip(then).map(|(now, then)| now / then).fold(f64::INFINITY, f64::min)
    }

    fn is_quadratic(&self) -> bool {
        D::QUADRATIC
    }

    fn can_separate(&self) -> bool {
        D::can_separate(&self.y)
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        size * D::log_likelihood(loss, self.best_log_likelihood)
    }
}

#[inline(always)]
fn fill_rows<D: Distribution>(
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
        let row = D::row(y[i], eta[i] + offset[i]);
        residual[i] = weight[i] * row.residual;
        curvature[i] = weight[i] * row.curvature;
        loss[i] = row.loss;
    }
}
