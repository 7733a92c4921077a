//! The KKT check: what a pass over X says about the features outside the working set.

mod blocks;
mod digits;
mod residuals;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::problem::Problem;
use crate::blocks::Block;
use crate::design::{Matrix, Scaling, Sketch};
use crate::error::Result;
use crate::kernels::{Column, interleave, slices, slices_mut, vectorised, zeros_each};
use crate::loss;
use crate::sets::repeated;
use crate::solver::{Penalties, competes};
use crate::trace::Work;
use crate::tuning::{
    DEVIATION_FACTORS, MOST_DEVIATION, MOST_SUSPECTS, ROUNDED_RESIDUAL, SKETCH_ERROR_SHARE,
    SUSPECTS_AT_ONCE,
};
use blocks::Member;
use residuals::{Residual, Residuals};

/// What a pass reads.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// X, in products that may be off by `error` times the sum of their terms' sizes.
    Matrix { error: f64 },
    /// A sketch of the columns as this scaling prepares them.
    Sketch(&'a Sketch, &'a Scaling),
}

/// What the pass has found so far.
#[derive(Default)]
struct Findings {
    /// The features outside that might violate a λ, each after the first breakpoint that shows it.
    suspects: Vec<(usize, usize)>,
    /// How near each column comes to entering at the λs that lie ahead: 1 is the threshold.
    priority: Vec<f64>,
    /// The columns of the blocks that have not all come yet, by their first.
    waiting: BTreeMap<usize, Vec<Member>>,
}

pub(super) struct KktCheck<'a> {
    problem: &'a Problem<'a>,
    pub residuals: Residuals<'a>,
    findings: Mutex<Findings>,
    /// The least level of any penalised feature.
    least_level: f64,
    /// The most deviation to allow, as a share of a feature's level.
    most_deviation: f64,
    /// Whether most residuals of the last batch had to be scanned, as they do among near copies.
    pub scans_most: bool,
}

impl<'a> KktCheck<'a> {
    pub fn new(problem: &'a Problem<'a>, n: usize) -> Self {
        let findings = Findings { priority: vec![0.0; problem.intercept()], ..Findings::default() };
        let levels = problem.penalties.levels.iter().copied().filter(|&level| level > 0.0);
        Self {
            problem,
            residuals: Residuals::new(problem.sample, n, problem.penalties.width),
            findings: Mutex::new(findings),
            least_level: levels.fold(f64::MAX, f64::min),
            most_deviation: MOST_DEVIATION,
            scans_most: false,
        }
    }

    pub fn priorities(&mut self) -> &mut [f64] {
        &mut self.findings().priority
    }

    fn findings(&mut self) -> &mut Findings {
        self.findings.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Chooses the residuals to scan. Those left out may not deviate by more than the `margin` of the
    /// features outside, or many of those would be suspects (linear-correlated).
    pub fn prepare(&mut self, margin: f64) {
        self.residuals.set_breakpoints(self.most_deviation.min(margin) * self.least_level);
        let Residuals { all, breakpoints, .. } = &self.residuals;
        self.scans_most = all.len() > 2 && 4 * breakpoints.len() > 3 * all.len();
    }

    /// Has vectors of bytes scanned in their place, if it can.
    pub fn round(&mut self) {
        if self.problem.penalties.width == 1 {
            self.residuals.round(ROUNDED_RESIDUAL * self.least_level);
        }
    }

    /// The largest error in a sketch's columns that would leave few features in doubt.
    pub fn tolerable_error(&self) -> f64 {
        let Residuals { all, breakpoints, .. } = &self.residuals;
        let ratios =
            breakpoints.iter().map(|breakpoint| all[breakpoint.place].lambda / breakpoint.length);
        SKETCH_ERROR_SHARE
            * self.most_deviation
            * self.least_level
            * ratios.fold(f64::INFINITY, f64::min)
    }

    /// Each output's part of each breakpoint's residual, or else their digits.
    pub fn scanned(&self) -> impl Iterator<Item = &[f64]> {
        let Residuals { all, breakpoints, n, digits, .. } = &self.residuals;
        let whole = breakpoints.iter().filter(|_| digits.is_none());
        let whole = whole.flat_map(|breakpoint| all[breakpoint.place].values.chunks(*n));
        whole.chain(digits.iter().flat_map(|digits| &digits.vectors).map(|own| &own[..]))
    }

    /// Takes the products of some columns, from `first` on, with each of those.
    ///
    /// A feature passes only if it would at the far end of the source's error, and with the breakpoint's
    /// deviation besides. Any other is in doubt.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], source: Source, is_held: &[bool]) {
        let Some(len) = products.first().map(|products| products.len()) else { return };
        let mut sums = self.residuals.digits.as_ref().map(|digits| digits.add_up(products));
        let sums = sums.as_mut().map(|all| Vec::from_iter(all.iter_mut().map(|own| &mut own[..])));
        let products = sums.as_deref().unwrap_or(products);
        let (blocks, mut levels) =
            (self.problem.blocks(), Cow::from(&self.problem.penalties.levels[first..][..len]));
        let grouped =
            (0..if blocks.is_empty() { 0 } else { len }).filter(|j| blocks.of(first + j).is_some());
        // With these, the terms give a grouped column's own score.
        grouped.clone().for_each(|j| levels.to_mut()[j] = 1.0);
        let mut scratch = vec![0.0; 7 * len];
        let (terms, rest) = scratch.split_at_mut(4 * len);
        let (priority, rest) = rest.split_at_mut(len);
        let (suspected, pulls) = rest.split_at_mut(len);
        vectorised!(|_| weigh((&self.problem.scaling, first), &levels, source, terms));
        let Residuals { all, breakpoints, .. } = &self.residuals;
        let is_sketch = matches!(source, Source::Sketch(..));
        let norms = breakpoints.iter().map(|own| if is_sketch { own.length } else { own.norm });
        let norms = Vec::from_iter(norms);
        let Penalties { width, bounds, .. } = &self.problem.penalties;
        let bounds = bounds.get(first..first + len);
        for (l, (breakpoint, products)) in
            breakpoints.iter().zip(products.chunks(*width)).enumerate()
        {
            let marks = (self.residuals.least_telling(l), (breakpoints.len() - l) as f64);
            let residual = (&all[breakpoint.place], norms[l], breakpoint.deviation);
            vectorised!(|_| pull((products, &residual.0.totals), terms, bounds, pulls));
            vectorised!(|_| judge(residual, pulls, terms, marks, priority, suspected));
        }

        let member = |j: usize| {
            let totals = breakpoints.iter().flat_map(|own| &all[own.place].totals);
            let scores =
                totals.zip(products).map(|(total, own)| own[j] * terms[j] - total * terms[len + j]);
            Member { column: first + j, scores: scores.collect(), error: terms[2 * len + j] }
        };
        let members = Vec::from_iter(grouped.clone().map(member));
        grouped.for_each(|j| suspected[j] = 0.0);

        let mut findings = self.lock();
        findings.priority[first..][..len].copy_from_slice(priority);
        let is_outside = |j: usize| !is_held[first + j] && levels[j].is_finite();
        let suspects = (0..len).filter(|&j| suspected[j] > 0.0 && is_outside(j));
        findings
            .suspects
            .extend(suspects.map(|j| (breakpoints.len() - suspected[j] as usize, first + j)));
        let mut whole = Vec::new();
        for (block, member) in
            members.into_iter().filter_map(|own| Some((blocks.of(own.column)?, own)))
        {
            let waiting = findings.waiting.entry(block.columns[0]).or_default();
            waiting.push(member);
            if waiting.len() == block.columns.len() {
                whole.extend(findings.waiting.remove(&block.columns[0]).map(|own| (block, own)));
            }
        }
        drop(findings);
        self.receive_blocks(whole, &norms, is_held);
    }

    fn lock(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A block's first column stands for it as a suspect.
    fn receive_blocks(&self, whole: Vec<(&Block, Vec<Member>)>, norms: &[f64], is_held: &[bool]) {
        for (block, mut members) in whole {
            let (first, level) =
                (block.columns[0], self.problem.penalties.levels[block.columns[0]]);
            members.sort_unstable_by_key(|member| member.column);
            let (priority, suspected) = match competes(level) {
                true => blocks::judge((block, level), &members, (&self.residuals, norms)),
                false => (0.0, None),
            };
            let mut findings = self.lock();
            block.columns.iter().for_each(|&j| findings.priority[j] = priority);
            findings.suspects.extend(suspected.filter(|_| !is_held[first]).map(|l| (l, first)));
        }
    }

    /// Scores the features in doubt exactly, and gives the number of residuals before the first that
    /// one of them violates. Forgets the residuals.
    pub fn conclude(&mut self, x: &Matrix, columns: &loss::Source) -> Result<usize> {
        let mut suspects = std::mem::take(&mut self.findings().suspects);
        suspects.sort_unstable();
        self.most_deviation = MOST_DEVIATION.min(DEVIATION_FACTORS.0 * self.most_deviation);
        let (mut passed, mut allowance) = (self.residuals.all.len(), MOST_SUSPECTS(x.shape().1));
        let at_once = (x.store_grain() / x.shape().0).clamp(SUSPECTS_AT_ONCE, allowance);
        for suspects in suspects.chunks(at_once) {
            let sure = self.residuals.breakpoints[..suspects[0].0]
                .last()
                .map_or(0, |breakpoint| breakpoint.place + 1);
            if sure >= passed {
                break;
            } else if allowance < suspects.len() {
                (passed, self.most_deviation) = (sure, DEVIATION_FACTORS.1 * self.most_deviation);
                break;
            }
            let features =
                self.problem.blocks().covering(&Vec::from_iter(suspects.iter().map(|own| own.1)));
            allowance = allowance.saturating_sub(features.len());
            passed = sure
                + self.count_passing((x, columns), &features, &self.residuals.all[sure..passed])?;
        }
        self.residuals.clear();
        Ok(passed)
    }

    fn count_passing(
        &self,
        (x, columns): (&Matrix, &loss::Source),
        features: &[usize],
        residuals: &[Residual],
    ) -> Result<usize> {
        let (_timer, rows) = (Work::Candidates.start(0), &self.problem.sample.rows);
        let gather = |own: &[f64]| Column::from_iter(64, rows.iter().map(|&row| own[row]));
        let vectors = residuals.iter().flat_map(|own| own.values.chunks(self.residuals.n));
        let (penalties, vectors) = (&self.problem.penalties, Vec::from_iter(vectors.map(gather)));
        let held = columns.get(x, &penalties.blocks.columns(features))?;
        let mut scores = zeros_each(held.len(), vectors.len());
        columns.view(held.iter()).dots(&slices(&vectors), &mut slices_mut(&mut scores));
        let features = repeated(features.to_vec(), penalties.width);
        let passes = |&(residual, scores): &(&Residual, &[Column])| {
            let scores = penalties.blocks.scores(&features, interleave(scores));
            let mut pulls = penalties.pulls(&features, &scores).into_iter().zip(&features);
            pulls.all(|(pull, &j)| pull <= residual.lambda * penalties.levels[j])
        };
        Ok(residuals.iter().zip(scores.chunks(penalties.width)).take_while(passes).count())
    }
}

/// Writes four rows of terms. For each column they hold what turns a product, a residual's total,
/// its norm and a deviation into shares of the λ at which that feature would enter.
#[inline(always)]
fn weigh((scaling, first): (&Scaling, usize), levels: &[f64], source: Source, terms: &mut [f64]) {
    let len = levels.len();
    let (gain, shift) = (&scaling.gain[first..][..len], &scaling.shift[first..][..len]);
    let (by_product, rest) = terms.split_at_mut(len);
    let (by_total, rest) = rest.split_at_mut(len);
    let (by_norm, rest) = rest.split_at_mut(len);
    let by_deviation = &mut rest[..len];
    for j in 0..len {
        by_deviation[j] = if levels[j] > 0.0 { 1.0 / levels[j] } else { 0.0 };
        by_product[j] = gain[j] * by_deviation[j];
    }
    match source {
        Source::Matrix { error } => {
            for j in 0..len {
                by_total[j] = shift[j] * by_product[j];
                by_norm[j] = error * (by_deviation[j] + by_total[j].abs());
            }
        }
        Source::Sketch(sketch, base) => {
            for j in 0..len {
                by_total[j] = (shift[j] - base.shift[first + j]) * by_product[j];
                by_norm[j] = sketch.errors[first + j] * base.scale[first + j] * by_product[j];
            }
        }
    }
}

/// Writes the length of each column's scores, in shares of its level; or zero if a bound is in the way.
#[inline(always)]
fn pull(
    (products, totals): (&[&mut [f64]], &[f64]),
    terms: &[f64],
    bounds: Option<&[(f64, f64)]>,
    out: &mut [f64],
) {
    let len = out.len();
    let (by_product, by_total) = (&terms[..len], &terms[len..][..len]);
    if let ([products], [total]) = (products, totals) {
        let products = &products[..len];
        (0..len).for_each(|j| out[j] = products[j] * by_product[j] - total * by_total[j]);
        for (out, &(lower, upper)) in out.iter_mut().zip(bounds.unwrap_or_default()) {
            let is_blocked =
                (0.0 == if *out > 0.0 { upper } else { lower }) && out.abs() < f64::MAX;
            *out = if is_blocked { 0.0 } else { *out };
        }
        return;
    }
    out.fill(0.0);
    for (products, total) in products.iter().zip(totals) {
        let products = &products[..len];
        (0..len)
            .for_each(|j| out[j] += (products[j] * by_product[j] - total * by_total[j]).powi(2));
    }
    out.iter_mut().for_each(|out| *out = out.sqrt());
}

/// Raises each priority to its score's share of λ, if that is above `least`, and raises `suspected`
/// to `mark` for each feature that might violate λ.
#[inline(always)]
fn judge(
    (residual, norm, deviation): (&Residual, f64, f64),
    pulls: &[f64],
    terms: &[f64],
    (least, mark): (f64, f64),
    priority: &mut [f64],
    suspected: &mut [f64],
) {
    let len = priority.len();
    let (by_norm, by_deviation) = (&terms[2 * len..][..len], &terms[3 * len..][..len]);
    let (pulls, per_lambda) = (&pulls[..len], 1.0 / residual.lambda.max(1e-300));
    let (suspected, deviation) = (&mut suspected[..len], deviation * per_lambda);
    for j in 0..len {
        let ratio = (pulls[j].abs() + norm * by_norm[j]) * per_lambda;
        // Single precision overflows on a huge value, even in a row of weight zero.
        let ratio = if ratio < f64::MAX { ratio } else { f64::MAX };
        let marked = if ratio + deviation * by_deviation[j] > 1.0 { mark } else { 0.0 };
        suspected[j] = suspected[j].max(marked);
        priority[j] = priority[j].max(if ratio > least { ratio } else { 0.0 });
    }
}

#[cfg(test)]
mod tests;
