//! What a pass over X says about the features that a fit does not hold.

use std::sync::{Mutex, PoisonError};

use super::problem::Problem;
use crate::kernels::{Column, vectorised};

/// A solution's residual, waiting for the next pass.
pub(super) struct Query {
    /// w·r over all rows of X.
    pub residual: Column,
    lambda: f64,
    total: f64,
    /// √Σ w·r², which with a column's size bounds the terms of its score.
    norm: f64,
}

impl Query {
    /// `residual` is w·r on the rows of the sample.
    pub fn new(problem: &Problem, residual: &[f64], lambda: f64, n: usize) -> Self {
        let norm = residual
            .iter()
            .zip(&problem.sample.weight)
            .map(|(r, w)| r * (r / w))
            .sum::<f64>()
            .sqrt();
        Self {
            residual: problem.sample.spread(residual, n),
            lambda,
            total: residual.iter().sum(),
            norm,
        }
    }
}

/// What the pass has found so far.
pub(super) struct Findings {
    /// For each query, whether a feature outside might breach its λ.
    pub fails: Vec<bool>,
    /// How near each column comes to entering at the λs that lie ahead: 1 is the threshold.
    pub urgency: Vec<f64>,
}

pub(super) struct Screen<'a> {
    problem: &'a Problem<'a>,
    pub queries: Vec<Query>,
    findings: Mutex<Findings>,
}

impl<'a> Screen<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let findings = Findings { fails: Vec::new(), urgency: vec![0.0; problem.intercept()] };
        Self { problem, queries: Vec::new(), findings: Mutex::new(findings) }
    }

    pub fn findings(&mut self) -> &mut Findings {
        self.findings.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn ask(&mut self, query: Query) {
        self.queries.push(query);
        self.findings().fails.push(false);
    }

    /// How many queries passed before the first that failed. Forgets them all.
    pub fn conclude(&mut self) -> usize {
        self.queries.clear();
        self.findings().fails.drain(..).take_while(|fails| !fails).count()
    }

    /// Takes the products of some columns, from `first` on, with each query's residual.
    ///
    /// A product may be off by `error` times the sum of its terms' sizes. A feature passes only if
    /// it would even then; one that is in doubt gets held, and scored in double precision.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], error: f64, is_held: &[bool]) {
        let Some(len) = products.first().map(|products| products.len()) else { return };
        let (scaling, levels) =
            (&self.problem.scaling, &self.problem.penalties.levels[first..][..len]);
        let (gain, shift) = (&scaling.gain[first..][..len], &scaling.shift[first..][..len]);
        let is_held = &is_held[first..][..len];
        let mut scratch = vec![0.0; 5 * len];
        let (terms, urgency) = scratch.split_at_mut(4 * len);
        vectorised!(|_| weigh((gain, shift, levels, is_held), error, terms));
        let judge = |(l, (query, products)): (usize, (&Query, &&mut [f64]))| {
            // Early scores say little about what lies ahead, unless they are close.
            let least = if 3 * (l + 1) > 2 * self.queries.len() { 0.0 } else { 0.7 };
            vectorised!(|_| query.is_breached(products, terms, least, urgency))
        };
        let fails: Vec<bool> = self.queries.iter().zip(products).enumerate().map(judge).collect();

        let mut findings = self.findings.lock().unwrap_or_else(PoisonError::into_inner);
        findings.urgency[first..][..len].copy_from_slice(urgency);
        findings.fails.iter_mut().zip(fails).for_each(|(all, here)| *all |= here);
    }
}

/// Writes four rows of terms. For each column they hold what turns a product, a residual's total
/// and its norm into a share of the λ at which that feature would enter; and 1 if it is outside.
#[inline(always)]
fn weigh(
    (gain, shift, levels, is_held): (&[f64], &[f64], &[f64], &[bool]),
    error: f64,
    terms: &mut [f64],
) {
    let len = gain.len();
    let (shift, levels, is_held) = (&shift[..len], &levels[..len], &is_held[..len]);
    let (by_product, rest) = terms.split_at_mut(len);
    let (by_total, rest) = rest.split_at_mut(len);
    let (by_norm, rest) = rest.split_at_mut(len);
    let outside = &mut rest[..len];
    for j in 0..len {
        let per_level = if levels[j] > 0.0 { 1.0 / levels[j] } else { 0.0 };
        by_product[j] = gain[j] * per_level;
        by_total[j] = shift[j] * gain[j] * per_level;
        by_norm[j] = error * (1.0 + (shift[j] * gain[j]).abs()) * per_level;
        outside[j] = if is_held[j] | (per_level == 0.0) { 0.0 } else { 1.0 };
    }
}

impl Query {
    /// Whether a feature outside might breach λ. Raises each urgency to its ratio, if above `least`.
    #[inline(always)]
    fn is_breached(
        &self,
        products: &[f64],
        terms: &[f64],
        least: f64,
        urgency: &mut [f64],
    ) -> bool {
        let len = urgency.len();
        let (products, by_product, by_total) =
            (&products[..len], &terms[..len], &terms[len..][..len]);
        let (by_norm, outside) = (&terms[2 * len..][..len], &terms[3 * len..][..len]);
        let (total, norm, per_lambda) = (self.total, self.norm, 1.0 / self.lambda.max(1e-300));
        let mut breaches = 0_u64;
        for j in 0..len {
            let score = (products[j] * by_product[j] - total * by_total[j]).abs();
            let ratio = (score + norm * by_norm[j]) * per_lambda;
            // Single precision overflows on a huge value, even in a row of weight zero.
            let ratio = if ratio < f64::MAX { ratio } else { f64::MAX };
            breaches += u64::from(ratio * outside[j] > 1.0);
            let counted = if ratio > least { ratio } else { 0.0 };
            urgency[j] = if counted > urgency[j] { counted } else { urgency[j] };
        }
        breaches > 0
    }
}
