//! Families whose loss is a sum over independent rows.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use super::facts::{Curvature, Facts, Separation};
use super::per_row::{BLOCK, PerRow, blocks};
use super::several::Several;
use super::stratified::Stratified;
use super::{
    Definition, Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder, Ties, range_of,
};
use crate::kernels::{
    Arithmetic, PLAIN, dot, extremes, ln_1p_unit, multiply, sum, sum_of_ln_1p, vectorised,
};
use crate::sample::{Sample, pick};

/// One row's negative log-likelihood, up to a constant, with r and h.
pub(super) struct Row {
    pub loss: f64,
    /// A number from 0 to 1, if ln(1 + that) is to be added to the loss. Rows of equal weight share one log.
    pub odds: Option<f64>,
    pub residual: f64,
    pub curvature: f64,
}

/// From the mean loss above the least, to the log-likelihood per observation.
pub(super) type LogLikelihood = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

/// A sample's outcomes, with their weights.
#[derive(Clone, Copy)]
pub(super) struct Outcomes<'a> {
    y: &'a [f64],
    weight: &'a PerRow,
}

impl Outcomes<'_> {
    pub fn rows(self) -> impl Iterator<Item = (f64, f64)> {
        self.y.iter().enumerate().map(|(row, &y)| (y, self.weight.at(row)))
    }

    /// Σ w·term(y). Outcomes are often small counts, and a term may be slow, so theirs are taken once.
    pub fn mean_of(self, term: impl Fn(f64) -> f64) -> f64 {
        const SMALL_COUNTS: usize = 32;
        let (mut of_counts, mut terms) = ([None; SMALL_COUNTS], [0.0; BLOCK]);
        let mut of_outcome = |y: f64| match of_counts.get_mut(y as usize) {
            Some(known) if (y as usize) as f64 == y => *known.get_or_insert_with(|| term(y)),
            _ => term(y),
        };
        let of_block = |rows: Range<usize>| {
            zip(&mut terms, &self.y[rows.clone()]).for_each(|(out, &y)| *out = of_outcome(y));
            dot(&terms[..rows.len()], self.weight.block(rows))
        };
        blocks(self.y.len()).map(of_block).sum()
    }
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
    /// As [`Definition::eta_unit`]. The loss must then depend only on y − η.
    fn eta_unit(self) -> Option<f64>;
    fn link(self, mean: f64) -> f64;
    /// The inverse of the link.
    fn mean(self, eta: f64) -> f64;
    /// The exponential that [`Self::row`] needs, if any. Many rows' are taken in a loop of their own, where
    /// they need not wait for each other.
    fn power(self, simd: impl Arithmetic, eta: f64) -> f64;
    /// Given that `power`. Both are `#[inline(always)]` and free of calls, so that the loops vectorise.
    fn row(self, simd: impl Arithmetic, y: f64, eta: f64, power: f64) -> Row;
    /// That of the loss in η, if the link is not canonical. With a canonical one it is h.
    fn second_derivative(self, simd: impl Arithmetic, y: f64, eta: f64) -> Option<f64>;
    /// The derivative of h in η.
    fn curvature_slope(self, simd: impl Arithmetic, y: f64, eta: f64) -> f64;
    /// The least share of its second derivative that a row keeps if η changes by from `low` to `high`.
    fn curvature_floor(self, low: f64, high: f64) -> f64;
    /// The least that a row's loss can be.
    fn least_loss(self, y: f64) -> f64;
    /// The size of the terms whose difference is a row's loss.
    fn loss_scale(self, y: f64) -> f64;
    fn log_likelihood(self, outcomes: Outcomes) -> LogLikelihood;
}

impl<D: Distribution> Definition for D {
    fn facts(&self) -> &'static Facts {
        const { &D::FACTS }
    }

    fn deficiency(&self, sample: &Sample) -> Option<String> {
        D::deficiency(*self, &sample.y)
    }

    fn eta_unit(&self) -> Option<f64> {
        D::eta_unit(*self)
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
        let least = Vec::from_iter(y.iter().map(|&y| self.least_loss(y)));
        let mut terms = vec![0.0; link.len()];
        for (terms, link) in zip(terms.chunks_mut(y.len().max(1)), link.chunks(y.len().max(1))) {
            for rows in blocks(y.len()) {
                let (terms, mut odds) = (&mut terms[rows.clone()], [0.0; BLOCK]);
                let inputs = zip(&link[rows.clone()], zip(&y[rows.clone()], &least[rows]));
                let outputs = zip(&mut *terms, &mut odds);
                vectorised!(
                    |simd| for ((term, odds), (&eta, (&y, least))) in zip(outputs, inputs) {
                        let row = self.row(simd, y, eta, self.power(simd, eta));
                        (*term, *odds) = (2.0 * (row.loss - least), row.odds.unwrap_or(0.0));
                    }
                );
                if has_odds(*self) {
                    add_logs(terms, 2.0, &odds);
                }
            }
        }
        if outputs == 1 {
            terms
        } else {
            terms.chunks(outputs).map(|row| row.iter().sum()).collect()
        }
    }
}

#[derive(Clone, Copy)]
enum Derivative {
    Second,
    OfCurvature,
}

struct Rowwise<D> {
    y: Vec<f64>,
    weight: PerRow,
    /// The caller's offset plus the baseline.
    offset: PerRow,
    baseline: f64,
    least_loss: f64,
    log_likelihood: LogLikelihood,
    rounding: f64,
    distribution: D,
}

impl<D: Distribution> Rowwise<D> {
    const IS_QUADRATIC: bool = matches!(D::FACTS.curvature, Curvature::Quadratic);

    fn new(distribution: D, sample: &Sample, intercept: bool) -> Self {
        let weight = PerRow::new(&sample.weight);
        let outcomes = Outcomes { y: &sample.y, weight: &weight };
        let mut likelihood = Self {
            y: sample.y.clone(),
            offset: PerRow::new(&sample.offset),
            baseline: 0.0,
            least_loss: outcomes.mean_of(|y| distribution.least_loss(y)),
            log_likelihood: distribution.log_likelihood(outcomes),
            rounding: 1e-15 * outcomes.mean_of(|y| distribution.loss_scale(y)),
            weight,
            distribution,
        };
        if intercept {
            let mean = |values: &[f64]| sample.mean_of(values.iter().copied());
            likelihood.shift(match distribution.eta_unit() {
                // One outlier can take the mean any number of units away.
                Some(_) => sample.median_of(&sample.y_less_offset()),
                None => distribution.link(mean(&sample.y)) - mean(&sample.offset),
            });
            likelihood.shift(likelihood.null_intercept());
        } else {
            likelihood.shift(0.0);
        }
        likelihood
    }

    fn is_in_units_of_y(&self) -> bool {
        Self::IS_QUADRATIC || self.distribution.eta_unit().is_some()
    }

    fn shift(&mut self, amount: f64) {
        self.baseline += amount;
        self.offset.change(|offset| offset + amount);
        if self.is_in_units_of_y() {
            // Only y − offset matters. Taking it once keeps a large mean out of every residual.
            self.y.iter_mut().enumerate().for_each(|(row, y)| *y -= self.offset.at(row));
            self.offset = PerRow::Same(vec![0.0; BLOCK.min(self.y.len())]);
        }
    }

    /// For each row, w times one of its derivatives.
    fn weighted(&self, eta: &[f64], derivative: Derivative) -> Vec<f64> {
        let mut terms = vec![0.0; eta.len()];
        for rows in blocks(eta.len()) {
            let links = zip(&eta[rows.clone()], self.offset.block(rows.clone()));
            let outcomes = zip(&self.y[rows.clone()], self.weight.block(rows.clone()));
            let rows = zip(&mut terms[rows], zip(links, outcomes));
            vectorised!(|simd| for (out, ((eta, offset), (&y, weight))) in rows {
                *out = weight
                    * match derivative {
                        Derivative::Second => self
                            .distribution
                            .second_derivative(simd, y, eta + offset)
                            .unwrap_or(0.0),
                        Derivative::OfCurvature => {
                            self.distribution.curvature_slope(simd, y, eta + offset)
                        }
                    };
            });
        }
        terms
    }

    /// Each row's, times w. `None` if they are w·h.
    fn second_derivatives(&self, eta: &[f64]) -> Option<Vec<f64>> {
        self.distribution.second_derivative(PLAIN, 1.0, 0.0)?;
        Some(self.weighted(eta, Derivative::Second))
    }

    /// The root of the intercept's score, by Newton's method within a shrinking bracket.
    fn null_intercept(&self) -> f64 {
        let ([mut residual, mut curvature], mut terms) = ([[0.0; BLOCK]; 2], [[0.0; BLOCK]; 2]);
        let (mut low, mut high, mut root) = (f64::NEG_INFINITY, f64::INFINITY, 0.0_f64);
        let unit = self.distribution.eta_unit();
        for _ in 0..200 {
            let (eta, mut score, mut information) = ([root; BLOCK], 0.0, 0.0);
            for rows in blocks(self.y.len()) {
                let len = rows.len();
                self.evaluate_block(rows, &eta[..len], &mut residual, &mut curvature, &mut terms);
                score += sum(&residual[..len]);
                information += sum(&curvature[..len]);
            }
            // Most rows may have no second derivative, and h would then make the steps far too short.
            if unit.is_some() {
                information = sum(&self.weighted(&vec![root; self.y.len()], Derivative::Second));
            }
            let step = if score == 0.0 { 0.0 } else { score / information };
            if Self::IS_QUADRATIC || step.abs() < 1e-9 * unit.unwrap_or(1.0) {
                return root + step;
            }
            *(if step > 0.0 { &mut low } else { &mut high }) = root;
            let reach = unit.unwrap_or(1.0) + root.abs();
            let next = root + step.clamp(-reach, reach);
            root = if low < next && next < high { next } else { (low + high) / 2.0 };
        }
        root
    }

    /// As [`Likelihood::evaluate`] for one block of rows, but without taking off their least loss. The
    /// last argument is room for their terms.
    fn evaluate_block(
        &self,
        rows: Range<usize>,
        eta: &[f64],
        residual: &mut [f64],
        curvature: &mut [f64],
        [losses, odds]: &mut [[f64; BLOCK]; 2],
    ) -> f64 {
        // A running sum would stop the loop from vectorising, so the losses are summed afterwards.
        let weight = self.weight.block(rows.clone());
        let inputs = [&self.y[rows.clone()], weight, self.offset.block(rows), eta];
        vectorised!(|simd| fill_rows(
            simd,
            self.distribution,
            inputs,
            residual,
            curvature,
            losses,
            odds
        ));
        let losses = &mut losses[..eta.len()];
        match (has_odds(self.distribution), &self.weight) {
            (false, _) => dot(weight, losses),
            (true, PerRow::Same(_)) => weight[0] * (sum(losses) + sum_of_ln_1p(&odds[..eta.len()])),
            (true, PerRow::Each(_)) => {
                add_logs(losses, 1.0, odds);
                dot(weight, losses)
            }
        }
    }
}

/// Whether its rows have any. That is known when it is compiled.
#[inline(always)]
fn has_odds(distribution: impl Distribution) -> bool {
    distribution.row(PLAIN, 1.0, 0.0, 1.0).odds.is_some()
}

/// out += `factor`·ln(1 + odds). In a loop of their own, the logs need not wait for the exponentials.
fn add_logs(out: &mut [f64], factor: f64, odds: &[f64]) {
    vectorised!(|simd| for (out, &odds) in zip(out, odds) {
        *out += factor * ln_1p_unit(simd, odds);
    });
}

impl<D: Distribution> Likelihood for Rowwise<D> {
    fn baseline(&self) -> Vec<f64> {
        vec![self.baseline]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let mut terms = [[0.0; BLOCK]; 2];
        let of_block = |rows: Range<usize>| {
            let (residual, curvature) = (&mut residual[rows.start..], &mut curvature[rows.start..]);
            self.evaluate_block(rows.clone(), &eta[rows], residual, curvature, &mut terms)
        };
        let total: f64 = blocks(eta.len()).map(of_block).sum();
        (total - self.least_loss).clamp(0.0, f64::INFINITY)
    }

    fn rounding(&self, _: &[f64]) -> f64 {
        self.rounding
    }

    fn span(&self, eta: &[f64]) -> f64 {
        if self.is_in_units_of_y() { 0.0 } else { range_of(eta) }
    }

    fn is_quadratic(&self) -> bool {
        Self::IS_QUADRATIC
    }

    fn can_separate(&self) -> bool {
        D::FACTS.separation == Separation::AtZeroAndOne
            && self.y.iter().all(|&y| y == 0.0 || y == 1.0)
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        size * (self.log_likelihood)(loss)
    }

    fn part(&self, places: &[usize], gain: f64) -> Option<Box<dyn Likelihood>> {
        let (y, mut weight) = (pick(&self.y, self.y.len(), places), self.weight.only(places));
        weight.change(|weight| gain * weight);
        // A quadratic loss has had its offset taken off y, which changes no least loss.
        let least_loss =
            Outcomes { y: &y, weight: &weight }.mean_of(|y| self.distribution.least_loss(y));
        let (offset, log_likelihood) = (self.offset.only(places), Arc::clone(&self.log_likelihood));
        Some(Box::new(Self { y, weight, offset, least_loss, log_likelihood, ..*self }))
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        None
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        None
    }
}

impl<D: Distribution> SecondOrder for Rowwise<D> {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        self.second_derivatives(eta).map_or(RowHessian::Curvature, RowHessian::Diagonal)
    }

    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let slopes = self.weighted(eta, Derivative::OfCurvature);
        Box::new(move |x, out| multiply(x, &slopes, out))
    }

    fn curvature_floor(&self, change: &[f64]) -> f64 {
        let (low, high) = extremes(change);
        self.distribution.curvature_floor(low, high)
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

#[inline(always)]
fn fill_rows(
    simd: impl Arithmetic,
    distribution: impl Distribution,
    [y, weight, offset, eta]: [&[f64]; 4],
    residual: &mut [f64],
    curvature: &mut [f64],
    loss: &mut [f64],
    odds: &mut [f64],
) {
    let len = eta.len();
    let (y, weight, offset) = (&y[..len], &weight[..len], &offset[..len]);
    let (residual, curvature) = (&mut residual[..len], &mut curvature[..len]);
    let (loss, odds) = (&mut loss[..len], &mut odds[..len]);
    // The powers wait in the place of the losses.
    for i in 0..len {
        loss[i] = distribution.power(simd, eta[i] + offset[i]);
    }
    for i in 0..len {
        let row = distribution.row(simd, y[i], eta[i] + offset[i], loss[i]);
        residual[i] = weight[i] * row.residual;
        curvature[i] = weight[i] * row.curvature;
        loss[i] = row.loss;
        if let Some(of_row) = row.odds {
            odds[i] = of_row;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{binomial::Binomial, gamma::Gamma, gaussian::Gaussian, poisson::Poisson};
    use super::super::{negative_binomial::NegativeBinomial, tweedie::Tweedie};
    use super::Distribution;
    use crate::kernels::PLAIN;

    /// Over a grid of η and of changes, the floor is the least ratio of second derivatives.
    fn assert_floor_is_tight(family: impl Distribution) {
        let second = |eta: f64| {
            let row = family.row(PLAIN, 1.0, eta, family.power(PLAIN, eta));
            family.second_derivative(PLAIN, 1.0, eta).unwrap_or(row.curvature)
        };
        for (low, high) in [(-0.3, 0.1), (-0.1, 2.0), (0.5, 0.7), (-1.0, -0.4)] {
            let ratios = (-50..=50).map(f64::from).flat_map(|eta| {
                [low, f64::midpoint(low, high), high].map(|by| second(eta + by) / second(eta))
            });
            let least = ratios.fold(f64::INFINITY, f64::min);
            crate::testing::assert_close(family.curvature_floor(low, high), least, 1e-9);
        }
    }

    #[test]
    fn a_curvature_floor_is_the_worst_that_a_change_can_do() {
        assert_floor_is_tight(Gaussian);
        assert_floor_is_tight(Binomial);
        assert_floor_is_tight(Poisson);
        assert_floor_is_tight(Gamma);
        assert_floor_is_tight(NegativeBinomial::new(2.0));
        assert_floor_is_tight(Tweedie::new(1.4));
    }
}
