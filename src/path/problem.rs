//! One sample, made ready for fitting by the first pass over X.

use std::iter::zip;
use std::sync::Arc;

use super::refill::{own_fills, refill};
use super::scanner::Scanner;
use crate::blocks::Blocks;
use crate::design::Scaling;
use crate::error::{Error, Result};
use crate::family::Likelihood;
use crate::kernels::{Column, slices};
use crate::memory::require_room;
use crate::options::Settings;
use crate::sample::Sample;
use crate::solver::{Penalties, Termination};
use crate::tuning::{
    HOPELESS_SIZE, INNER_TOLERANCE, LEAST_BOUND, LOSS_RANGE, NOISE_IN_SCORES, SATURATED_SHARE,
    SHRINKING_RATIO, TOLERANCE_MARGIN,
};

/// About how many values a fit keeps for each row and output.
const ROW_TABLES: usize = 16;

pub(crate) struct Problem<'a> {
    pub sample: &'a Sample,
    pub settings: &'a Settings,
    /// The n of likelihoods, criteria and inference.
    pub size: f64,
    pub likelihood: Box<dyn Likelihood>,
    pub scaling: Arc<Scaling>,
    pub penalties: Penalties<'a>,
    /// For each free output the columns' scores, the intercept's last; and the loss without features.
    pub null_scores: Vec<Vec<f64>>,
    pub null_loss: f64,
    /// The largest null score per coefficient, which violations are measured against.
    pub unit: f64,
    /// Scores below this are rounding.
    pub noise: f64,
    can_separate: bool,
}

impl<'a> Problem<'a> {
    /// Finds every sample's column moments and null scores in one pass.
    pub fn prepare(
        scanner: &Scanner,
        samples: &'a [Sample],
        settings: &'a Settings,
    ) -> Result<Vec<Self>> {
        let (x, workers) = (scanner.x, scanner.workers);
        let (n, p) = x.shape();
        let nulls: Vec<Null> = workers
            .try_map(100 * n * samples.len(), samples, |sample| Null::new(sample, settings))?;
        let weights: Vec<Column> =
            samples.iter().map(|sample| sample.spread(&sample.weight, n)).collect();
        let residuals: Vec<Column> = samples
            .iter()
            .zip(&nulls)
            .map(|(sample, null)| sample.spread(&null.residual, n))
            .collect();
        let (weights, count) = (slices(&weights), samples.len());
        let width = settings.outputs.width();
        require_room(count * (width + 2) * p, "the first pass over X", "use fewer folds")?;
        let linear = weights.iter().copied().chain(residuals.iter().flat_map(|own| own.chunks(n)));
        let is_part = |sample: &Sample| sample.rows.len() < scanner.main_rows;
        let given = x.fills().filter(|_| samples.iter().any(is_part));
        // Ones show which columns have a missing call in any row, held out or not.
        let ones = vec![1.0; n * usize::from(given.is_some())];
        let linear = Vec::from_iter(linear.chain(given.map(|_| &ones[..])));
        let mut sums = scanner.exact_with((&linear, &weights), given.is_some())?;
        let missing = sums.split_off(linear.len() + count);
        let mut squares = sums.split_off(linear.len());
        x.require_finite(&sums[0])?;

        let mut fills = vec![None; count];
        if let Some((given, calls)) = given.zip(missing.last()) {
            let (origin, is_complete) =
                (&scanner.origin[..], Vec::from_iter(calls.iter().map(|&count| count == 0.0)));
            for k in (0..count).filter(|&k| is_part(&samples[k])) {
                fills[k] = own_fills((origin, given), (&sums[k], &missing[k]), &is_complete);
                let Some(own) = fills[k].as_deref() else { continue };
                refill(&mut squares[k], &missing[k], (own, origin), 2);
                for l in std::iter::once(k).chain((count + k * width..).take(width)) {
                    refill(&mut sums[l], &missing[l], (own, origin), 1);
                }
            }
        }

        let scale = |(k, (sample, fills)): (usize, (&Sample, _))| {
            let (moments, x) = ((&sums[k][..], &squares[k][..]), x.filled(&fills));
            let fetch = |columns: &[usize]| x.columns(&sample.rows, columns);
            Scaling::new(fetch, sample, &scanner.origin, moments, settings.fit_intercept)
                .map(|own| Arc::new(Scaling { fills, ..own }))
        };
        let scalings = workers.try_map(20 * count * p, zip(samples, fills).enumerate(), scale)?;
        let scaled = Vec::from_iter(samples.iter().zip(scalings.iter().map(Arc::as_ref)));
        let blocks = Blocks::take((x, &settings.groups), &scaled, settings.fit_intercept, workers)?;

        let prepare = |(k, (null, blocks)): (usize, (Null, Blocks))| {
            let (sample, scaling) = (&samples[k], Arc::clone(&scalings[k]));
            let mut null_scores = sums[count + k * width..][..width].to_vec();
            let totals = null.residual.chunks(sample.rows.len()).map(|own| own.iter().sum());
            let totals: Vec<f64> = totals.collect();
            zip(&mut null_scores, &totals).for_each(|(own, &total)| scaling.to_scores(own, total));
            let penalties = Penalties::new(settings, &scaling, blocks);
            let lengths = penalties.blocks.lengths(&null_scores);
            let largest = (0..p).map(|j| lengths[j] / penalties.root_size(j)).fold(0.0, f64::max);
            zip(&mut null_scores, totals).for_each(|(own, total)| own.push(total));
            let spread = null.residual.iter().map(|own| own.abs()).sum::<f64>() / width as f64;
            let noise = (NOISE_IN_SCORES.0 * spread + NOISE_IN_SCORES.1 * null.terms)
                .max(f64::MIN_POSITIVE);
            Self {
                sample,
                settings,
                size: settings.weight_kind.observations(sample),
                can_separate: null.likelihood.can_separate(),
                likelihood: null.likelihood,
                penalties,
                scaling,
                null_scores,
                null_loss: null.loss,
                unit: if largest > noise { largest } else { (spread + null.terms).max(1e-100) },
                noise,
            }
        };
        Ok(workers.map(20 * count * p, nulls.into_iter().zip(blocks).enumerate(), prepare))
    }

    /// The feature number of the intercept, which is also the number of columns.
    pub fn intercept(&self) -> usize {
        self.scaling.scale.len()
    }

    pub fn blocks(&self) -> &Blocks {
        &self.penalties.blocks
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.sample.rows.len(), self.intercept())
    }

    /// The features whose level per unit of λ passes the test.
    pub fn features(&self, test: impl Fn(f64) -> bool) -> Vec<usize> {
        (0..=self.intercept()).filter(|&j| test(self.penalties.levels[j])).collect()
    }

    /// How many penalised groups some features belong to.
    pub fn count_penalised(&self, features: impl Iterator<Item = usize>) -> usize {
        let is_penalised = |&j: &usize| j != self.intercept() && self.settings.factor(j) > 0.0;
        self.settings.groups.count(features.filter(is_penalised))
    }

    /// What a solution at λ must meet.
    pub fn termination(&self, lambda: f64, lambda_max: f64) -> Termination {
        let settings = self.settings;
        // Far down the path the bound shrinks with λ, or it would say nothing.
        let shrink = if lambda < SHRINKING_RATIO * lambda_max || lambda == 0.0 {
            lambda / (SHRINKING_RATIO * lambda_max)
        } else {
            1.0
        };
        let bound = (settings.tol * shrink).max(settings.tol.min(LEAST_BOUND));
        // The lasso's solution is finite at any positive λ, so it goes where the caller asks.
        let goes_on = settings.shape.bend == 0.0 && settings.lambdas.is_some() && lambda > 0.0;
        let hopeless = settings.most_columns().map_or(usize::MAX, HOPELESS_SIZE);
        let saturates = self.can_separate && !goes_on;
        Termination {
            lambda,
            tolerance: TOLERANCE_MARGIN * bound * self.unit,
            inner_share: INNER_TOLERANCE.0,
            resolution: bound.max(LEAST_BOUND) * self.unit,
            saturated_loss: if saturates { SATURATED_SHARE * self.null_loss } else { 0.0 },
            before: (self.null_loss, 0.0),
            hopeless_size: hopeless.saturating_mul(self.penalties.width),
        }
    }
}

/// The model without features.
struct Null {
    likelihood: Box<dyn Likelihood>,
    residual: Vec<f64>,
    loss: f64,
    /// Outside gaussian, Σ w·h: the size of the terms whose differences are the residuals.
    terms: f64,
}

impl Null {
    fn new(sample: &Sample, settings: &Settings) -> Result<Self> {
        let (n, width) = (sample.rows.len(), settings.outputs.width());
        let what = format_args!("a model of {n} rows and {}", settings.outputs);
        require_room(ROW_TABLES * n * (width - 1), what, "use fewer of either")?;
        let likelihood = settings.likelihood(sample);
        let [eta, mut residual, mut curvature] =
            [n * width, n * width, n].map(|len| vec![0.0; len]);
        let loss = likelihood.evaluate(&eta, &mut residual, &mut curvature);
        let underflows =
            likelihood.is_quadratic() && loss < LOSS_RANGE.0 && residual.iter().any(|&r| r != 0.0);
        if underflows || !(0.0..LOSS_RANGE.1).contains(&loss) {
            return Err(Error::unsuitable(
                "y",
                "or the offset varies on a scale outside 1e-140 to 1e140; rescale it",
            ));
        }
        let terms = if likelihood.is_quadratic() { 0.0 } else { curvature.iter().sum() };
        Ok(Self { likelihood, residual, loss, terms })
    }
}
