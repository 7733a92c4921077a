//! Several classes, with π = softmax(η).
//!
//! Its η is in the contrasts of [`Outputs`]. Every sum is taken about a row's likeliest class, which
//! keeps the digits of 1 − π.

// Rows are indexed in step across several arrays, so that the loops vectorise.
#![allow(clippy::needless_range_loop)]

use std::iter::zip;
use std::ops::Range;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::{
    ClassShares, Definition, Likelihood, Nuisance, Outputs, RowHessian, RowMap, RowsInSets,
    SecondOrder, Ties,
};
use crate::kernels::entries::LANES;
use crate::kernels::{
    Arithmetic, Column, add_scaled, dot, exp, extremes, ln_1p, vectorised, zeros,
};
use crate::sample::{Sample, pick};
use crate::watch::checkpoint;

/// Rows are taken this many at a time, with all their classes.
const BLOCK: usize = 64;
/// The least log-odds against the likeliest class. It keeps products clear of subnormal numbers.
const LEAST_LOG_ODDS: f64 = -200.0;
/// In single precision, a smaller probability is raised to this, and a smaller weight rules that
/// precision out. It keeps their products clear of subnormal numbers.
const LEAST_SINGLE: f64 = 1e-12;
/// With an offset, the intercepts are scaled to the classes' shares up to so often.
const NULL_FIT_ROUNDS: usize = 1000;
/// That ends once they move by less than this, which is near their rounding.
const NULL_FIT_STEP: f64 = 1e-12;

/// A value for each row of a block.
type Lanes = [f64; BLOCK];

pub(super) struct Multinomial;

/// Turns one row's η into the logs of its probabilities.
pub(crate) fn log_softmax(link: &mut [f64]) {
    let best = (0..link.len()).max_by(|&a, &b| link[a].total_cmp(&link[b])).unwrap_or(0);
    let top = link[best];
    let rest: f64 = (0..link.len()).filter(|&c| c != best).map(|c| (link[c] - top).exp()).sum();
    link.iter_mut().for_each(|eta| *eta = *eta - top - rest.ln_1p());
}

impl Definition for Multinomial {
    fn facts(&self) -> &'static Facts {
        &Facts {
            name: "multinomial",
            outcome: Outcome::Classes,
            rule: (
                |y| (0.0..=f64::from(u32::MAX)).contains(&y) && y.fract() == 0.0,
                "a class's number, from 0, for the multinomial family",
            ),
            parameter: None,
            curvature: Curvature::Varying,
            dispersion: Dispersion::Fixed,
            robustness: Robustness::OnRequest,
            extra_parameters: 0,
            separation: Separation::AtZeroAndOne,
            held_out_bound: HeldOutBound::Probability,
            is_collapsible: false,
            coefficients: "log odds ratios of each class against their geometric mean",
            ratio: None,
        }
    }

    fn deficiency(&self, Sample { y, .. }: &Sample) -> Option<String> {
        let is_one = y.iter().all(|&class| class == y[0]);
        is_one.then(|| "holds one class, and the multinomial family needs at least two".into())
    }

    fn stratum(&self, y: f64) -> usize {
        y as usize
    }

    fn are_means(&self, _: &Sample) -> bool {
        false
    }

    fn likelihood(&self, sample: &Sample, intercept: bool, _: Ties) -> Box<dyn Likelihood> {
        Box::new(Softmax::new(sample, intercept))
    }

    fn to_means(&self, link: &mut [f64]) {
        log_softmax(link);
        link.iter_mut().for_each(|log| *log = log.exp());
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        // Each class's log odds against the likeliest, which is itself left out of their sum.
        let (mut odds, mut losses) = (link.to_vec(), Vec::with_capacity(link.len() / outputs));
        for (logs, y) in odds.chunks_mut(outputs).zip(y.chunks(outputs).cycle()) {
            let best = (1..outputs).fold(0, |best, c| if logs[c] > logs[best] { c } else { best });
            let top = logs[best];
            logs.iter_mut().for_each(|log| *log -= top);
            losses.push(y.iter().position(|&y| y > 0.0).map_or(0.0, |class| -logs[class]));
            logs[best] = f64::NEG_INFINITY;
        }
        vectorised!(|simd| odds.iter_mut().for_each(|odds| *odds = exp(simd, *odds)));
        let rests = Vec::from_iter(odds.chunks(outputs).map(|odds| odds.iter().sum::<f64>()));
        vectorised!(|simd| for (loss, &rest) in losses.iter_mut().zip(&rests) {
            *loss = 2.0 * (*loss + ln_1p(simd, rest));
        });
        losses
    }
}

/// The sample has every class.
struct Softmax {
    outputs: Outputs,
    y: Vec<f64>,
    weight: Vec<f64>,
    /// The caller's offset plus the baseline, in contrasts.
    offset: Column,
    baseline: Vec<f64>,
}

/// A block of rows at some η.
#[derive(Clone)]
struct Shares {
    /// π for each class.
    each: Vec<Lanes>,
    /// The likeliest class, and the sum of the others' π.
    best: Lanes,
    rest: Lanes,
}

/// Each block of `n` rows.
fn blocks(n: usize) -> impl Iterator<Item = Range<usize>> {
    (0..n).step_by(BLOCK).map(move |top| top..n.min(top + BLOCK))
}

/// Some rows of a list, and then zeros.
#[inline(always)]
fn lanes(values: &[f64], rows: &Range<usize>) -> Lanes {
    values[rows.clone()].try_into().unwrap_or_else(|_| {
        let mut out = [0.0; BLOCK];
        out[..rows.len()].copy_from_slice(&values[rows.clone()]);
        out
    })
}

/// From some rows of the sum of some stacked contrasts to their classes.
#[inline(always)]
fn to_classes<const TERMS: usize>(
    outputs: Outputs,
    terms: [&[f64]; TERMS],
    rows: &Range<usize>,
    out: &mut [Lanes],
) {
    let ((each, last), width) = (outputs.reflection(), outputs.width());
    let (n, mut total) = (terms[0].len() / width, [0.0; BLOCK]);
    for (c, class) in out[..width].iter_mut().enumerate() {
        let terms = terms.map(|term| &term[c * n + rows.start..][..rows.len()]);
        for i in 0..rows.len().min(BLOCK) {
            class[i] = terms[1..].iter().fold(terms[0][i], |sum, term| sum + term[i]);
            total[i] += class[i];
        }
        class[rows.len()..].fill(0.0);
    }
    for class in &mut out[..width] {
        (0..BLOCK).for_each(|i| class[i] -= each * total[i]);
    }
    (0..BLOCK).for_each(|i| out[width][i] = last * total[i]);
}

/// The way back, times a weight, for values that sum to zero over the classes.
#[inline(always)]
fn to_contrasts(
    outputs: Outputs,
    values: &[Lanes],
    weight: &Lanes,
    rows: &Range<usize>,
    out: &mut [f64],
) {
    let ((each, last), width) = (outputs.reflection(), outputs.width());
    for (class, out) in values.iter().zip(out.chunks_mut(out.len() / width)) {
        for (i, out) in out[rows.clone()].iter_mut().take(BLOCK).enumerate() {
            *out = weight[i] * (class[i] + (each + last) * values[width][i]);
        }
    }
}

impl Shares {
    fn new(count: usize) -> Self {
        Self { each: vec![[0.0; BLOCK]; count], best: [0.0; BLOCK], rest: [0.0; BLOCK] }
    }

    /// Moves to some rows at η, and gives each one's loss.
    #[inline(always)]
    fn take(
        &mut self,
        simd: impl Arithmetic,
        family: &Softmax,
        eta: &[f64],
        rows: &Range<usize>,
    ) -> Lanes {
        to_classes(family.outputs, [eta, &family.offset], rows, &mut self.each);
        let Self { each, best, rest } = self;
        let (y, mut top, mut loss) = (lanes(&family.y, rows), each[0], [0.0; BLOCK]);
        (*best, *rest) = ([0.0; BLOCK], [0.0; BLOCK]);
        for (c, logs) in each.iter().enumerate().skip(1) {
            for i in 0..BLOCK {
                // A maximum is quicker than a store that depends on a comparison.
                best[i] = best[i].max(if logs[i] > top[i] { c as f64 } else { 0.0 });
                top[i] = top[i].max(logs[i]);
            }
        }
        for (c, logs) in each.iter_mut().enumerate() {
            for i in 0..BLOCK {
                let log = logs[i] - top[i];
                loss[i] -= if y[i] == c as f64 { log } else { 0.0 };
                logs[i] = log.max(LEAST_LOG_ODDS);
            }
        }
        // In a loop of their own, the exponentials keep their constants in registers.
        for odds in each.as_flattened_mut() {
            *odds = exp(simd, *odds);
        }
        for (c, odds) in each.iter().enumerate() {
            (0..BLOCK).for_each(|i| rest[i] += if best[i] == c as f64 { 0.0 } else { odds[i] });
        }
        for i in 0..BLOCK {
            loss[i] += ln_1p(simd, rest[i]);
            top[i] = 1.0 / (1.0 + rest[i]);
            rest[i] *= top[i];
        }
        for shares in each {
            (0..BLOCK).for_each(|i| shares[i] *= top[i]);
        }
        loss
    }

    /// Multiplies each row's values by its diag(π) − π·π′.
    #[inline(always)]
    fn couple(&self, values: &mut [Lanes]) {
        let [mut origin, mut mean] = [[0.0; BLOCK]; 2];
        for (c, class) in values.iter().enumerate() {
            (0..BLOCK)
                .for_each(|i| origin[i] += if self.best[i] == c as f64 { class[i] } else { 0.0 });
        }
        for (class, share) in values.iter().zip(&self.each) {
            (0..BLOCK).for_each(|i| mean[i] += share[i] * (class[i] - origin[i]));
        }
        for (class, share) in values.iter_mut().zip(&self.each) {
            (0..BLOCK).for_each(|i| class[i] = share[i] * (class[i] - origin[i] - mean[i]));
        }
    }
}

impl Softmax {
    fn new(sample: &Sample, intercept: bool) -> Self {
        let (n, outputs) = (sample.y.len(), Outputs::classes(1 + extremes(&sample.y).1 as usize));
        let (y, weight) = (sample.y.clone(), sample.weight.clone());
        let (offset, baseline) = (zeros(n * outputs.width()), vec![0.0; outputs.width()]);
        let mut softmax = Self { outputs, y, weight, offset, baseline };
        // Several classes have an offset for each, or none.
        if sample.offset.len() > n {
            for i in 0..n {
                let of_row = Vec::from_iter(sample.offset[i..].iter().step_by(n).copied());
                let places = softmax.offset[i..].iter_mut().step_by(n);
                places.zip(outputs.reduce(&of_row)).for_each(|(out, contrast)| *out = contrast);
            }
        }
        if intercept {
            softmax.fit_baseline();
        }
        softmax
    }

    /// Iterative proportional fitting, whose first step is exact without an offset.
    fn fit_baseline(&mut self) {
        let (n, nothing) = (self.y.len(), zeros(self.offset.len()));
        let mut observed = vec![0.0; self.outputs.count];
        self.y.iter().zip(&self.weight).for_each(|(&y, weight)| observed[y as usize] += weight);
        for _ in 0..NULL_FIT_ROUNDS {
            let mut expected = vec![f64::MIN_POSITIVE; observed.len()];
            for (rows, shares) in self.shares(&nothing) {
                let weight = &self.weight[rows.clone()];
                for (sum, class) in expected.iter_mut().zip(&shares.each) {
                    *sum += dot(&class[..rows.len()], weight);
                }
            }
            let logs = observed.iter().zip(expected).map(|(a, b)| a.ln() - b.ln());
            let step = self.outputs.reduce(&Vec::from_iter(logs));
            add_scaled(&mut self.baseline, 1.0, &step);
            for (offset, step) in self.offset.chunks_mut(n).zip(&step) {
                offset.iter_mut().for_each(|offset| *offset += step);
            }
            if step.iter().all(|step| step.abs() < NULL_FIT_STEP) {
                break;
            }
        }
    }

    fn shares(&self, eta: &[f64]) -> Vec<(Range<usize>, Shares)> {
        checkpoint();
        let of_block = |rows| {
            let mut shares = Shares::new(self.outputs.count);
            vectorised!(|simd| shares.take(simd, self, eta, &rows));
            (rows, shares)
        };
        blocks(self.y.len()).map(of_block).collect()
    }

    /// Writes these rows' w·r and w·h. It leaves r in place of π.
    #[inline(always)]
    fn write(
        &self,
        shares: &mut Shares,
        rows: &Range<usize>,
        residuals: &mut [f64],
        curvatures: &mut [f64],
    ) {
        let (y, weight, mut h) = (lanes(&self.y, rows), lanes(&self.weight, rows), [0.0; BLOCK]);
        let (best, rest) = (shares.best, shares.rest);
        for (c, class) in shares.each.iter_mut().enumerate() {
            for i in 0..BLOCK {
                let (share, of_others) = (class[i], rest[i]);
                let complement = if best[i] == c as f64 { of_others } else { 1.0 - share };
                h[i] += share * complement;
                class[i] = if y[i] == c as f64 { complement } else { -share };
            }
        }
        to_contrasts(self.outputs, &shares.each, &weight, rows, residuals);
        let per_contrast = 1.0 / self.outputs.width() as f64;
        for (out, (h, weight)) in zip(&mut curvatures[rows.clone()], zip(&h, &weight)) {
            *out = h * (weight * per_contrast);
        }
    }
}

impl Likelihood for Softmax {
    fn baseline(&self) -> Vec<f64> {
        self.baseline.clone()
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let (mut shares, mut total) = (Shares::new(self.outputs.count), 0.0);
        for rows in blocks(self.y.len()) {
            let losses = vectorised!(|simd| shares.take(simd, self, eta, &rows));
            vectorised!(|_| self.write(&mut shares, &rows, residual, curvature));
            total += dot(&losses[..rows.len()], &self.weight[rows]);
        }
        total.clamp(0.0, f64::INFINITY)
    }

    fn rounding(&self, _: &[f64]) -> f64 {
        1e-15 * self.outputs.count as f64
    }

    fn span(&self, eta: &[f64]) -> f64 {
        let mut values = vec![[0.0; BLOCK]; self.outputs.count];
        let mut ends = vec![(f64::INFINITY, f64::NEG_INFINITY); self.outputs.count];
        for rows in blocks(self.y.len()) {
            vectorised!(|_| to_classes(self.outputs, [eta], &rows, &mut values));
            for (ends, class) in ends.iter_mut().zip(&values) {
                let (low, high) = extremes(&class[..rows.len()]);
                *ends = (ends.0.min(low), ends.1.max(high));
            }
        }
        ends.into_iter().map(|(low, high)| high - low).fold(0.0, f64::max)
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn can_separate(&self) -> bool {
        true
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        -size * loss
    }

    fn part(&self, places: &[usize], gain: f64) -> Option<Box<dyn Likelihood>> {
        let n = self.y.len();
        Some(Box::new(Self {
            outputs: self.outputs,
            y: pick(&self.y, n, places),
            weight: places.iter().map(|&place| gain * self.weight[place]).collect(),
            offset: Column::from_slice(64, &pick(&self.offset, n, places)),
            baseline: self.baseline.clone(),
        }))
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        None
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        None
    }
}

impl SecondOrder for Softmax {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        let outputs = self.outputs;
        if outputs.width() == 1 {
            return RowHessian::Curvature;
        }
        let weigh = |(rows, shares)| (lanes(&self.weight, &rows), rows, shares);
        let blocks = Vec::from_iter(self.shares(eta).into_iter().map(weigh));
        RowHessian::Coupled(Box::new(move |x, out| {
            let mut values = vec![[0.0; BLOCK]; outputs.count];
            vectorised!(|_| for (weight, rows, shares) in &blocks {
                to_classes(outputs, [x], rows, &mut values);
                shares.couple(&mut values);
                to_contrasts(outputs, &values, weight, rows, out);
            });
        }))
    }

    /// h = (1 − Σ π²)/(K − 1), whose gradient is a multiple of the Hessian times π.
    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let (mut slopes, factor) = (zeros(eta.len()), -2.0 / self.outputs.width() as f64);
        for (rows, shares) in self.shares(eta) {
            let (mut values, weight) = (shares.each.clone(), lanes(&self.weight, &rows));
            let weight = weight.map(|weight| factor * weight);
            vectorised!(|_| {
                shares.couple(&mut values);
                to_contrasts(self.outputs, &values, &weight, &rows, &mut slopes);
            });
        }
        Box::new(move |x, out| {
            let pairs = slopes.chunks(x.len()).zip(out.chunks_mut(x.len()));
            pairs.for_each(|(slopes, out)| crate::kernels::multiply(x, slopes, out));
        })
    }

    /// A variance is at least the least ratio of the probabilities times what it was.
    fn curvature_floor(&self, change: &[f64]) -> f64 {
        let mut squares = vec![0.0; self.y.len()];
        for change in change.chunks(self.y.len()) {
            zip(&mut squares, change).for_each(|(square, change)| *square += change * change);
        }
        (-(2.0 * extremes(&squares).1).sqrt()).exp()
    }

    /// The largest π, or by Gershgorin's theorem twice its π·(1 − π).
    fn curvature_bound(&self, eta: &[f64]) -> Option<Vec<f64>> {
        let rests = || self.shares(eta).into_iter().flat_map(|(_, shares)| shares.rest);
        let bound = |(weight, rest): (&f64, f64)| weight * (1.0 - rest) * (2.0 * rest).min(1.0);
        (self.outputs.width() > 1).then(|| self.weight.iter().zip(rests()).map(bound).collect())
    }

    /// π = y − r, which needs no exponential.
    fn class_shares(&self, residual: &[f64]) -> Option<ClassShares> {
        let (outputs, n) = (self.outputs, self.y.len());
        if extremes(&self.weight).0 < LEAST_SINGLE {
            return None;
        }
        let mut tables = vec![zeros::<f32>(n * LANES); outputs.count.div_ceil(LANES)];
        let mut classes = vec![[0.0; BLOCK]; outputs.count];
        vectorised!(|_| for rows in blocks(n) {
            to_classes(outputs, [residual], &rows, &mut classes);
            let (y, mut gain) = (lanes(&self.y, &rows), lanes(&self.weight, &rows));
            (0..BLOCK).for_each(|i| gain[i] = 1.0 / gain[i]);
            for (c, class) in classes.iter().enumerate() {
                let mut shares = [0.0; BLOCK];
                for i in 0..BLOCK {
                    let share = f64::from(y[i] == c as f64) - gain[i] * class[i];
                    shares[i] = share.max(LEAST_SINGLE) as f32;
                }
                let table = &mut tables[c / LANES].as_chunks_mut::<LANES>().0[rows.clone()];
                table.iter_mut().zip(&shares).for_each(|(row, &share)| row[c % LANES] = share);
            }
        });
        let weight = self.weight.iter().map(|&weight| weight as f32).collect();
        Some(ClassShares { outputs, tables, weight })
    }
}
