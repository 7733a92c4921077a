//! What a pass over X says about the features that a fit does not hold.

use std::sync::{Mutex, PoisonError};

use super::problem::Problem;
use super::queries::{Queries, Query};
use crate::design::{Matrix, Scaling, Selection, Sketch};
use crate::error::Result;
use crate::kernels::{slices, slices_mut, vectorised, zeros};

const LEEWAY: f64 = 0.2;

/// What a pass reads.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// X, in products that may be off by `error` times the sum of their terms' sizes.
    Matrix { error: f64 },
    /// A sketch of the columns as this scaling prepares them.
    Sketch(&'a Sketch, &'a Scaling),
}

/// What the pass has found so far.
pub(super) struct Findings {
    /// The features outside that might breach a λ, each after the first post that shows it.
    doubts: Vec<(usize, usize)>,
    /// How near each column comes to entering at the λs that lie ahead: 1 is the threshold.
    pub urgency: Vec<f64>,
}

pub(super) struct Screen<'a> {
    problem: &'a Problem<'a>,
    pub queries: Queries<'a>,
    findings: Mutex<Findings>,
    /// The least level of any penalised feature.
    least_level: f64,
    /// The most slack to allow, as a share of a feature's level.
    leeway: f64,
}

impl<'a> Screen<'a> {
    pub fn new(problem: &'a Problem<'a>, n: usize) -> Self {
        let findings = Findings { doubts: Vec::new(), urgency: vec![0.0; problem.intercept()] };
        let levels = problem.penalties.levels.iter().copied().filter(|&level| level > 0.0);
        Self {
            problem,
            queries: Queries::new(problem.sample, n),
            findings: Mutex::new(findings),
            least_level: levels.fold(f64::MAX, f64::min),
            leeway: LEEWAY,
        }
    }

    pub fn findings(&mut self) -> &mut Findings {
        self.findings.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Chooses the queries to scan, given how far the features outside were from entering.
    pub fn prepare(&mut self, headroom: f64) {
        self.queries.set_posts(self.leeway.min(headroom) * self.least_level);
    }

    /// The largest error in a sketch's columns that would leave few features in doubt.
    pub fn tolerable_error(&self) -> f64 {
        let Queries { all, posts, .. } = &self.queries;
        let ratios = posts.iter().map(|post| all[post.place].lambda / post.length);
        0.75 * self.leeway * self.least_level * ratios.fold(f64::INFINITY, f64::min)
    }

    pub fn residuals(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.queries.posts.iter().map(|post| &self.queries.all[post.place].residual[..])
    }

    /// Takes the products of some columns, from `first` on, with each post's residual.
    ///
    /// A feature passes only if it would at the far end of the source's error, and with the post's
    /// slack besides. Any other is in doubt.
    pub fn receive(&self, first: usize, products: &[&mut [f64]], source: Source, is_held: &[bool]) {
        let Some(len) = products.first().map(|products| products.len()) else { return };
        let levels = &self.problem.penalties.levels[first..][..len];
        let mut scratch = vec![0.0; 6 * len];
        let (terms, rest) = scratch.split_at_mut(4 * len);
        let (urgency, doubted) = rest.split_at_mut(len);
        vectorised!(|_| weigh((&self.problem.scaling, first), levels, source, terms));
        let Queries { all, posts, .. } = &self.queries;
        for (l, (post, products)) in posts.iter().zip(products).enumerate() {
            // Early scores say little about what lies ahead, unless they are close.
            let least = if 3 * (post.place + 1) > 2 * all.len() { 0.0 } else { 0.7 };
            let marks = (least, (posts.len() - l) as f64);
            let norm = if matches!(source, Source::Sketch(..)) { post.length } else { post.norm };
            let query = (&all[post.place], norm, post.slack);
            vectorised!(|_| judge(query, products, terms, marks, urgency, doubted));
        }

        let mut findings = self.findings.lock().unwrap_or_else(PoisonError::into_inner);
        findings.urgency[first..][..len].copy_from_slice(urgency);
        let is_outside = |j: usize| !is_held[first + j] && levels[j].is_finite();
        let doubts = (0..len).filter(|&j| doubted[j] > 0.0 && is_outside(j));
        findings.doubts.extend(doubts.map(|j| (posts.len() - doubted[j] as usize, first + j)));
    }

    /// Scores the features in doubt exactly, and gives the number of queries before the first that
    /// one of them breaches. Forgets the queries.
    pub fn conclude(&mut self, x: &Matrix) -> Result<usize> {
        let mut doubts = std::mem::take(&mut self.findings().doubts);
        doubts.sort_unstable();
        self.leeway = LEEWAY.min(1.25 * self.leeway);
        // Fetching a column costs as much as scanning twenty.
        let (mut passed, mut allowance) = (self.queries.all.len(), 16 + x.shape().1 / 20);
        let at_once = (x.store_grain() / x.shape().0).clamp(16, allowance);
        for doubts in doubts.chunks(at_once) {
            let sure = self.queries.posts[..doubts[0].0].last().map_or(0, |post| post.place + 1);
            if sure >= passed {
                break;
            } else if allowance < doubts.len() {
                (passed, self.leeway) = (sure, 0.4 * self.leeway);
                break;
            }
            allowance -= doubts.len();
            let features: Vec<usize> = doubts.iter().map(|doubt| doubt.1).collect();
            passed = sure + self.count_passing(x, &features, &self.queries.all[sure..passed])?;
        }
        self.queries.clear();
        Ok(passed)
    }

    fn count_passing(&self, x: &Matrix, features: &[usize], queries: &[Query]) -> Result<usize> {
        let rows: Vec<usize> = (0..x.shape().0).collect();
        let columns = x.stored((&rows, features), Some(&self.problem.scaling))?;
        let residuals: Vec<&[f64]> = queries.iter().map(|query| &query.residual[..]).collect();
        let mut scores = vec![zeros(features.len()); queries.len()];
        Selection::new(columns.iter()).dots(&residuals, &mut slices_mut(&mut scores));
        let levels = &self.problem.penalties.levels;
        let passes = |(query, scores): &(&Query, &[f64])| {
            features.iter().zip(*scores).all(|(&j, score)| score.abs() <= query.lambda * levels[j])
        };
        Ok(queries.iter().zip(slices(&scores)).take_while(passes).count())
    }
}

/// Writes four rows of terms. For each column they hold what turns a product, a residual's total,
/// its norm and a slack into shares of the λ at which that feature would enter.
#[inline(always)]
fn weigh((scaling, first): (&Scaling, usize), levels: &[f64], source: Source, terms: &mut [f64]) {
    let len = levels.len();
    let (gain, shift) = (&scaling.gain[first..][..len], &scaling.shift[first..][..len]);
    let (by_product, rest) = terms.split_at_mut(len);
    let (by_total, rest) = rest.split_at_mut(len);
    let (by_norm, rest) = rest.split_at_mut(len);
    let by_slack = &mut rest[..len];
    for j in 0..len {
        by_slack[j] = if levels[j] > 0.0 { 1.0 / levels[j] } else { 0.0 };
        by_product[j] = gain[j] * by_slack[j];
    }
    match source {
        Source::Matrix { error } => {
            for j in 0..len {
                by_total[j] = shift[j] * by_product[j];
                by_norm[j] = error * (by_slack[j] + by_total[j].abs());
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

/// Raises each urgency to its score's share of λ, if that is above `least`, and raises `doubted`
/// to `mark` for each feature that might breach λ.
#[inline(always)]
fn judge(
    (query, norm, slack): (&Query, f64, f64),
    products: &[f64],
    terms: &[f64],
    (least, mark): (f64, f64),
    urgency: &mut [f64],
    doubted: &mut [f64],
) {
    let len = urgency.len();
    let (products, by_product, by_total) = (&products[..len], &terms[..len], &terms[len..][..len]);
    let (by_norm, by_slack) = (&terms[2 * len..][..len], &terms[3 * len..][..len]);
    let (total, per_lambda) = (query.total, 1.0 / query.lambda.max(1e-300));
    let (doubted, slack) = (&mut doubted[..len], slack * per_lambda);
    for j in 0..len {
        let score = (products[j] * by_product[j] - total * by_total[j]).abs();
        let ratio = (score + norm * by_norm[j]) * per_lambda;
        // Single precision overflows on a huge value, even in a row of weight zero.
        let ratio = if ratio < f64::MAX { ratio } else { f64::MAX };
        let marked = if ratio + slack * by_slack[j] > 1.0 { mark } else { 0.0 };
        doubted[j] = doubted[j].max(marked);
        let counted = if ratio > least { ratio } else { 0.0 };
        urgency[j] = urgency[j].max(counted);
    }
}

#[cfg(test)]
mod tests;
