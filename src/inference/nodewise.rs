//! The residual q of a lasso of one column on all the others.
//!
//! An error in another column's prepared coefficient moves an estimate along q by at most the *bias
//! factor* √n·λ/‖q‖ of its standard errors, for each σ of that error (Zhang and Zhang 2014).

use std::iter::{empty, zip};

use super::forms::Form;
use super::variance::Errors;
use crate::blocks::COLLINEAR;
use crate::data::Data;
use crate::design::{Matrix, Selection};
use crate::error::Result;
use crate::kernels::{Column, dot, sum, zeros};
use crate::options::{Options, Settings};
use crate::path::{Estimate, Goal, Grids, Problem, Task, in_groups};
use crate::penalty::Penalty;
use crate::sample::Sample;
use crate::workers::Workers;

/// The lasso goes down to this bias factor. At 1 the intervals are a quarter shorter, but cover up to ten
/// points less of correlated true features.
const BIAS_FACTOR: f64 = 0.5;
/// With more columns than rows the factor levels off. It has, if a step leaves this share of it.
const LEVEL: f64 = 0.98;
/// The lasso's grid has this ratio, and this many λs: enough for a column that differs from another in
/// one row of a million.
const GRID_RATIO: f64 = 0.7;
const GRID_LEN: i32 = 45;
/// It stops at this many features too. Beyond them the time grows far faster than the bias falls.
const MOST_FEATURES: usize = 1000;
/// A row's weight in it is at least this share of w times the mean h.
const LEAST_CURVATURE: f64 = 1e-8;

/// The lasso of any column on the others.
pub(super) struct Nodewise<'a, 'x> {
    data: &'a Data<'x>,
    /// The data's columns, or for a mixed model the whitened ones.
    x: &'a Matrix<'a>,
    problem: &'a Problem<'a>,
    /// Its outcome is still to be set.
    sample: Sample,
    /// The n that the weights stand for.
    size: f64,
    /// The number of independent units.
    units: f64,
}

impl<'a, 'x> Nodewise<'a, 'x> {
    /// Rows count by their curvature. That of coupled rows depends on a row's own outcome, which q must not, so there
    /// they count by their weight, and each stratum has its own mean.
    pub fn new(
        data: &'a Data<'x>,
        x: &'a Matrix<'a>,
        problem: &'a Problem,
        errors: &Errors,
        information: &Form,
    ) -> Self {
        let mut sample = problem.sample.clone();
        let curvature = &information.snapshot.curvature;
        if problem.likelihood.rows_in_sets().is_none() {
            let total = sum(curvature);
            zip(&mut sample.weight, curvature)
                .for_each(|(w, h)| *w = (h / total).max(LEAST_CURVATURE * *w));
            let total = sum(&sample.weight);
            sample.weight.iter_mut().for_each(|w| *w /= total);
        } else if sample.strata().len() == 1 {
            sample.follow_ups.clear();
        }
        sample.offset.fill(0.0);
        Self { data, x, problem, sample, size: errors.size, units: errors.size.min(errors.units()) }
    }

    /// The prepared column, and its q. `None` if a few others span it, as a copy does.
    pub fn residual(&self, j: usize, workers: &Workers) -> Result<Option<(Column, Column)>> {
        let (x, scaling) = (self.x, &self.problem.scaling);
        let n = self.sample.rows.len();
        if scaling.scale[j] == 0.0 {
            return Ok(None);
        }
        let column = self.combination(x, &[(j, scaling.gain[j])])?;
        let Some(lasso) = self.lasso(j, &column, workers)? else { return Ok(None) };
        let mut q = self.combination(x, &lasso.coefficients)?;
        (0..n).for_each(|i| q[i] = column[i] - q[i]);
        if self.problem.settings.fit_intercept {
            for rows in self.sample.strata() {
                let (q, weight) = (&mut q[rows.clone()], &self.sample.weight[rows]);
                let mean = dot(q, weight) / sum(weight);
                q.iter_mut().for_each(|q| *q -= mean);
            }
        }
        Ok(Some((column, q)))
    }

    /// Of centred columns, with coefficients on the scale of X.
    fn combination(&self, x: &Matrix, coefficients: &[(usize, f64)]) -> Result<Column> {
        let (scaling, rows) = (&*self.problem.scaling, &self.sample.rows);
        let (columns, beta): (Vec<usize>, Vec<f64>) =
            coefficients.iter().map(|&(j, beta)| (j, beta * scaling.scale[j])).unzip();
        let mut out = zeros(rows.len());
        Selection::new(x.stored(rows, &columns, Some(scaling))?.iter()).combine(&beta, &mut out);
        Ok(out)
    }

    /// Features that the model kept in or out are so here too.
    fn settings(&self, j: usize) -> Result<Settings> {
        let of_model = self.problem.settings;
        let p = self.problem.shape().1;
        let factor = |k: usize| match of_model.factor(k) {
            _ if k == j => f64::INFINITY,
            factor if factor == 0.0 || factor.is_infinite() => factor,
            _ => 1.0,
        };
        let free = (0..p).filter(|&k| factor(k) == 0.0).count();
        let options = Options::default()
            .penalty(Penalty::Lasso)
            .penalty_factor((0..p).map(factor).collect())
            // Each is alone, even in a curve or an interaction.
            .feature_groups((0..p).collect())
            .n_lambdas(GRID_LEN as usize)
            .lambda_min_ratio(GRID_RATIO.powi(GRID_LEN - 1))
            .max_features(free + MOST_FEATURES)
            .fit_intercept(of_model.fit_intercept)
            .convexity(false);
        Settings::new(&options, self.data)
    }

    fn lasso(&self, j: usize, column: &[f64], workers: &Workers) -> Result<Option<Estimate>> {
        let sample = Sample { y: column.to_vec(), ..self.sample.clone() };
        let spread = |estimate: &Estimate| (estimate.deviance / sample.total).sqrt();
        let factor =
            |estimate: &Estimate, size: f64| size.sqrt() * estimate.lambda / spread(estimate);
        // Noise alone gives an unrelated column this factor, so a larger one is another column's doing.
        let noise = (2.0 * (self.problem.shape().1 as f64).ln()).sqrt().max(1.0);
        let is_apart = |estimate: &Estimate| factor(estimate, self.units) <= noise;

        let settings = self.settings(j)?;
        let mut last: Option<Estimate> = None;
        in_groups(
            self.x,
            &sample,
            empty(),
            &|_| vec![&settings],
            Grids::Own,
            workers,
            |mut paths| {
                for k in 0.. {
                    while paths.advance(&|_| Goal::new(k + 1))? {}
                    if k >= paths.reached(Task::FIRST) {
                        break;
                    }
                    let Some(next) = paths.estimates(Task::FIRST, k..k + 1).pop() else { break };
                    let now = factor(&next, self.size);
                    let is_level =
                        last.as_ref().is_some_and(|last| now > LEVEL * factor(last, self.size));
                    let is_done = now <= BIAS_FACTOR
                        || (is_level && is_apart(&next))
                        || spread(&next).powi(2) <= COLLINEAR;
                    last = Some(next);
                    if is_done {
                        break;
                    }
                }
                Ok(())
            },
        )?;
        Ok(last.filter(is_apart))
    }
}
