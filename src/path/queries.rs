//! The residuals that wait for a pass over X, of which only a few need to be scanned.
//!
//! Along a path the residual moves almost in a straight line. If one lies within e of the line
//! between two others, so does its score with any column of unit size (Cauchy–Schwarz). A feature
//! that is clear of λ by e at both ends is then clear of it in between.

use crate::kernels::{Column, dot, vectorised, weighted_square, zeros};
use crate::sample::Sample;

/// A solution's residual.
pub(super) struct Query {
    /// w·r over all rows of X.
    pub residual: Column,
    pub lambda: f64,
    pub total: f64,
}

/// A query that is scanned.
pub(super) struct Post {
    pub place: usize,
    /// √Σ w·r², which with a column's size bounds the terms of its score.
    pub norm: f64,
    /// √Σ (w·r)², which does the same for a sketch.
    pub length: f64,
    /// The farthest that the queries on either side are from the line through this one.
    pub slack: f64,
}

pub(super) struct Queries<'a> {
    sample: &'a Sample,
    /// 1/w over all rows of X, and 0 outside the sample.
    per_weight: Column,
    pub all: Vec<Query>,
    /// In order. The first query and the last are among them.
    pub posts: Vec<Post>,
}

impl<'a> Queries<'a> {
    pub fn new(sample: &'a Sample, n: usize) -> Self {
        let mut per_weight = sample.spread(&sample.weight, n);
        per_weight.iter_mut().filter(|w| **w > 0.0).for_each(|w| *w = 1.0 / *w);
        Self { sample, per_weight, all: Vec::new(), posts: Vec::new() }
    }

    /// `residual` is w·r on the rows of the sample.
    pub fn push(&mut self, residual: &[f64], lambda: f64) {
        let spread = self.sample.spread(residual, self.per_weight.len());
        self.all.push(Query { residual: spread, lambda, total: crate::kernels::sum(residual) });
    }

    pub fn clear(&mut self) {
        self.all.clear();
        self.posts.clear();
    }

    /// Sets posts so that no query is farther than `leeway`·λ from its line, by splitting at the
    /// farthest (Douglas and Peucker 1973).
    pub fn set_posts(&mut self, leeway: f64) {
        let (mut ahead, mut scratch) = (vec![self.all.len() - 1], zeros(self.per_weight.len()));
        self.posts = vec![self.post(0, 0.0)];
        while let (Some(&end), Some(start)) =
            (ahead.last(), self.posts.last().map(|post| post.place))
        {
            let distances =
                (start + 1..end).map(|k| (k, self.distance([start, k, end], &mut scratch)));
            let (farthest, slack) =
                distances.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((end, 0.0));
            if slack <= leeway * self.all[end].lambda || farthest == end {
                if let Some(before) = self.posts.last_mut() {
                    before.slack = before.slack.max(slack);
                }
                self.posts.extend((end > start).then(|| self.post(end, slack)));
                ahead.pop();
            } else {
                ahead.push(farthest);
            }
        }
    }

    fn post(&self, place: usize, slack: f64) -> Post {
        let residual = &self.all[place].residual;
        let (norm, length) = (weighted_square(residual, &self.per_weight), dot(residual, residual));
        Post { place, norm: norm.sqrt(), length: length.sqrt(), slack }
    }

    /// Of the middle query from the point between the others at which λ is its own.
    fn distance(&self, places: [usize; 3], scratch: &mut [f64]) -> f64 {
        let [start, middle, end] = places.map(|place| &self.all[place]);
        let share =
            (start.lambda - middle.lambda) / (start.lambda - end.lambda).max(f64::MIN_POSITIVE);
        let rows = scratch
            .iter_mut()
            .zip(&*middle.residual)
            .zip(start.residual.iter().zip(&*end.residual));
        vectorised!(|_| for ((out, middle), (start, end)) in rows {
            *out = middle - start - share * (end - start);
        });
        weighted_square(scratch, &self.per_weight).sqrt()
    }
}
