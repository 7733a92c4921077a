//! What the first pass over X shows about a sample. It holds for any penalty.

use std::iter::zip;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::refill::{own_fills, refill};
use super::scanner::Scanner;
use crate::blocks::Blocks;
use crate::design::Scaling;
use crate::error::{Error, Result};
use crate::family::Likelihood;
use crate::kernels::{Column, Symmetric, slices};
use crate::memory::{TABLES, require_room};
use crate::options::Settings;
use crate::sample::Sample;
use crate::tuning::{LOSS_RANGE, NOISE_IN_SCORES};

pub(crate) struct Prepared {
    /// The n of likelihoods, criteria and inference.
    pub size: f64,
    pub likelihood: Box<dyn Likelihood>,
    pub scaling: Arc<Scaling>,
    pub(super) blocks: Arc<Blocks>,
    /// For each free output the columns' scores, the intercept's last; and the loss without features.
    pub null_scores: Vec<Vec<f64>>,
    pub null_loss: f64,
    /// The largest null score per coefficient, which violations are measured against.
    pub unit: f64,
    /// Scores below this are rounding.
    pub noise: f64,
    pub can_separate: bool,
    /// The Gram matrix of all columns, for as long as any path on this sample holds it.
    gram: Mutex<Weak<Symmetric>>,
}

impl Prepared {
    /// Finds every sample's column moments and null scores in one pass.
    pub fn all(
        scanner: &Scanner,
        samples: &[Sample],
        settings: &Settings,
    ) -> Result<Vec<Arc<Self>>> {
        let (x, workers) = (scanner.x, scanner.workers);
        let (n, p) = x.shape();
        let nulls: Vec<Null> = workers
            .try_map(100 * n * samples.len(), samples, |sample| Null::new(sample, settings))?;
        let (count, width) = (samples.len(), settings.outputs.width());
        let each = (width + 4) * n + (2 * width + TABLES / 2) * p;
        require_room(count * each, "the first pass over X", "use fewer folds")?;
        let weights: Vec<Column> =
            samples.iter().map(|sample| sample.spread(&sample.weight, n)).collect();
        let residuals: Vec<Column> = samples
            .iter()
            .zip(&nulls)
            .map(|(sample, null)| sample.spread(&null.residual, n))
            .collect();
        let weights = slices(&weights);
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
            let lengths = blocks.lengths(&null_scores);
            let per_coefficient = |j: usize| lengths[j] / blocks.root_size(j, width);
            let largest = (0..p).map(per_coefficient).fold(0.0, f64::max);
            zip(&mut null_scores, totals).for_each(|(own, total)| own.push(total));
            let spread = null.residual.iter().map(|own| own.abs()).sum::<f64>() / width as f64;
            let noise = (NOISE_IN_SCORES.0 * spread + NOISE_IN_SCORES.1 * null.terms)
                .max(f64::MIN_POSITIVE);
            Arc::new(Self {
                size: settings.weight_kind.observations(sample),
                can_separate: null.likelihood.can_separate(),
                likelihood: null.likelihood,
                blocks: Arc::new(blocks),
                scaling,
                null_scores,
                null_loss: null.loss,
                unit: if largest > noise { largest } else { (spread + null.terms).max(1e-100) },
                noise,
                gram: Mutex::default(),
            })
        };
        Ok(workers.map(20 * count * p, nulls.into_iter().zip(blocks).enumerate(), prepare))
    }

    /// The Gram matrix that another path on this sample holds, or else the one that `make` gives.
    /// Threads do not wait for each other here, so two may make the same one.
    pub(super) fn gram(
        &self,
        make: impl FnOnce() -> Result<Arc<Symmetric>>,
    ) -> Result<Arc<Symmetric>> {
        let slot = || self.gram.lock().unwrap_or_else(PoisonError::into_inner);
        let held = slot().upgrade();
        let gram = held.map_or_else(make, Ok)?;
        *slot() = Arc::downgrade(&gram);
        Ok(gram)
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
        require_room(TABLES * n * width, what, "use fewer folds, or allow more memory")?;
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
