//! The solutions of one sample, and their way back to the caller's scale.

use std::collections::BTreeMap;

use super::problem::Problem;
use crate::family::Timeline;
use crate::loss::Loss;
use crate::solver::{Coefficients, Solver};

/// Why a path ends where it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// Every λ was solved.
    Complete,
    /// The next model explains 99% of the null deviance, or its coefficients grow without bound.
    Saturated,
    /// The next model has more features than `max_features`.
    MaxFeatures,
    /// The next λ could not be certified within `max_iter` iterations.
    MaxIter,
}

/// One λ, in terms of the prepared columns.
pub(super) struct Solution {
    pub lambda: f64,
    pub coefficients: Coefficients,
    pub hazard: Vec<f64>,
    pub loss: f64,
    /// In units of the score.
    pub violation: f64,
    pub iterations: usize,
    pub is_reported: bool,
    /// Whether the path is locally convex at every reported λ before this one.
    pub convex_before: bool,
    /// Whether it is locally convex here too, should it end here.
    pub convex_if_last: bool,
}

impl Solution {
    /// Takes the baseline hazard from `loss`, if given one.
    pub fn new(
        solver: &Solver,
        violation: f64,
        iterations: usize,
        loss: Option<&dyn Loss>,
    ) -> Self {
        Self {
            lambda: 0.0,
            hazard: loss.map(Loss::hazard).unwrap_or_default(),
            coefficients: solver.coefficients(),
            loss: solver.loss(),
            violation,
            iterations,
            is_reported: false,
            convex_before: true,
            convex_if_last: true,
        }
    }

    pub fn features(&self) -> impl Iterator<Item = usize> {
        self.coefficients.iter().map(|entry| entry.0)
    }
}

/// One λ, on the caller's scale.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub lambda: f64,
    /// η at x = 0, which is the intercept if there is one.
    pub constant: f64,
    pub coefficients: Coefficients,
    pub hazard: Vec<f64>,
    pub deviance: f64,
    pub log_likelihood: f64,
    pub violation: f64,
    pub iterations: usize,
}

/// One sample's path.
pub(crate) struct Track {
    /// Never empty.
    pub estimates: Vec<Estimate>,
    /// How many λs of the grid were reached. If none was, the one estimate is the last on the way.
    pub reached: usize,
    /// The columns whose coefficient is ever nonzero, in order.
    pub support: Vec<usize>,
    /// Their standard deviations in this sample, and those of the columns in `beyond`.
    pub scales: BTreeMap<usize, f64>,
    pub timeline: Option<Timeline>,
    /// How many estimates come before the first that is not locally convex.
    pub convex: usize,
    pub stop_reason: StopReason,
    /// Where the solver stood when it ended the path, at the λ that could not be had.
    /// Its violation is infinite unless it is a solution, which then has too many features.
    pub beyond: Option<Estimate>,
}

impl Track {
    /// `solutions` has the start, and then one for each station of the route that was passed.
    pub(super) fn new(
        problem: &Problem,
        solutions: Vec<Solution>,
        end: Option<(StopReason, Solution)>,
    ) -> Self {
        let reached = solutions.iter().filter(|solution| solution.is_reported).count();
        let mut chosen = solutions;
        if reached == 0 {
            chosen.drain(..chosen.len() - 1);
        } else {
            chosen.retain(|solution| solution.is_reported);
        }
        let verdicts = chosen[1..].iter().map(|next| next.convex_before);
        let verdicts = verdicts.chain(chosen.last().map(|last| last.convex_if_last));
        let convex = verdicts.take_while(|&is_convex| is_convex).count();
        let mut is_used = vec![false; problem.intercept() + 1];
        chosen.iter().flat_map(Solution::features).for_each(|j| is_used[j] = true);
        let support: Vec<usize> = (0..problem.intercept()).filter(|&j| is_used[j]).collect();
        let (stop_reason, beyond) = end.map_or((StopReason::Complete, None), |(reason, last)| {
            (reason, Some(Estimate::new(problem, last)))
        });
        let further = beyond.iter().flat_map(|last| &last.coefficients).map(|entry| &entry.0);
        let scales =
            support.iter().chain(further).map(|&j| (j, problem.scaling.scale[j])).collect();
        let estimates =
            chosen.into_iter().map(|solution| Estimate::new(problem, solution)).collect();
        Self {
            estimates,
            reached,
            support,
            scales,
            timeline: problem.likelihood.timeline(),
            convex,
            stop_reason,
            beyond,
        }
    }
}

impl Estimate {
    fn new(problem: &Problem, solution: Solution) -> Self {
        let Problem { scaling, likelihood, sample, .. } = problem;
        let (mut intercept, mut coefficients) =
            (0.0, Vec::with_capacity(solution.coefficients.len()));
        for &(j, beta) in &solution.coefficients {
            if j == problem.intercept() {
                intercept += beta;
            } else {
                coefficients.push((j, beta / scaling.scale[j]));
                intercept -= beta / scaling.scale[j] * scaling.centre[j];
            }
        }
        Self {
            lambda: solution.lambda,
            constant: intercept + likelihood.baseline(),
            hazard: solution.hazard,
            coefficients,
            deviance: 2.0 * sample.size * solution.loss,
            log_likelihood: likelihood.log_likelihood(solution.loss, sample.size),
            violation: solution.violation / problem.unit,
            iterations: solution.iterations,
        }
    }
}
