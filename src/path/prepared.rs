//! What the first pass over X shows about a sample. It holds for any penalty.

use std::iter::zip;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use super::scanner::Scanner;
use crate::blocks::Blocks;
use crate::design::{Moments, Participant, Scaling};
use crate::error::{Error, Result};
use crate::family::Likelihood;
use crate::kernels::Symmetric;
use crate::memory::{TABLES, require_room};
use crate::options::Settings;
use crate::sample::Sample;

/// A null score is noise below this share of Σ w·|r|, plus [`NOISE_PER_CURVATURE`]. With less a path may
/// chase rounding, and with more overlook a weak feature (one-row-risk-sets).
const NOISE_PER_RESIDUAL: f64 = 1e-13;
/// The share of Σ w·h that counts as noise in a null score, for residuals that are differences of far
/// larger terms (one-row-risk-sets).
const NOISE_PER_CURVATURE: f64 = 1e-15;
/// Violations are measured against the largest null score only if it is this many times the noise. The
/// default share of a smaller one is below the rounding of any score, as where y is another fit's residual.
const LEAST_UNIT_PER_NOISE: f64 = 1e3;
/// A smaller null loss is refused, since the squares in a fit would underflow.
const LEAST_NULL_LOSS: f64 = 1e-280;
/// A larger null loss is refused, since the squares in a fit would overflow.
const MOST_NULL_LOSS: f64 = 1e280;

pub(crate) struct Prepared {
    /// The n of likelihoods, criteria and inference.
    pub size: f64,
    pub likelihood: Arc<dyn Likelihood>,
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
    /// The same for the main sample of tall data. It has it from the start if its loss is quadratic, and
    /// otherwise once it is wanted.
    pub(super) tall_gram: OnceLock<Arc<Symmetric>>,
}

impl Prepared {
    /// Finds every sample's column moments and null scores in one pass.
    pub fn all(
        scanner: &Scanner,
        samples: &[&Sample],
        settings: &Settings,
    ) -> Result<Vec<Arc<Self>>> {
        let Scanner { x, workers, origin, main_rows } = scanner;
        let (n, p) = x.shape();
        let nulls: Vec<Null> = workers
            .try_map(100 * n * samples.len(), samples, |&sample| Null::new(sample, settings))?;
        let count = samples.len();
        let width = settings.outputs.width();
        let each = (width + 4) * n + (2 * width + TABLES / 2) * p;
        require_room(count * each, "the first pass over X", "use fewer folds")?;
        let participants = zip(samples, &nulls).map(|(&sample, null)| Participant {
            sample,
            vectors: &null.residual,
            is_subsample: sample.rows.len() < *main_rows,
        });
        let moments = Moments::take(x, origin, &Vec::from_iter(participants), workers)?;

        let work = 20 * count * p;
        let scalings = workers.try_map(work, zip(samples, &moments), |(sample, moments)| {
            Scaling::new(x, sample, origin, moments, settings.fit_intercept).map(Arc::new)
        })?;
        let scaled = Vec::from_iter(samples.iter().copied().zip(scalings.iter().map(Arc::as_ref)));
        let blocks = Blocks::take(x, &settings.groups, &scaled, settings.fit_intercept, workers)?;

        let findings = zip(nulls, zip(moments, blocks)).enumerate();
        Ok(workers.map(work, findings, |(k, (null, (moments, blocks)))| {
            let scaling = Arc::clone(&scalings[k]);
            Arc::new(Self::new(samples[k], settings, null, moments.products, scaling, blocks))
        }))
    }

    /// `products` are those of the columns with each output's null residual.
    fn new(
        sample: &Sample,
        settings: &Settings,
        null: Null,
        products: Vec<Vec<f64>>,
        scaling: Arc<Scaling>,
        blocks: Blocks,
    ) -> Self {
        let width = settings.outputs.width();
        let residuals = null.residual.chunks(sample.rows.len());
        let totals: Vec<f64> = residuals.map(|residual| residual.iter().sum()).collect();
        let mut null_scores = products;
        for (scores, &total) in zip(&mut null_scores, &totals) {
            scaling.to_scores(scores, total);
        }
        for (scores, of_intercept) in zip(&mut null_scores, totals) {
            scores.reserve_exact(1);
            scores.push(of_intercept);
        }
        let largest = largest_score(&null_scores, &blocks);
        let spread = null.residual.iter().map(|r| r.abs()).sum::<f64>() / width as f64;
        let noise =
            (NOISE_PER_RESIDUAL * spread + NOISE_PER_CURVATURE * null.terms).max(f64::MIN_POSITIVE);
        Self {
            size: settings.weight_kind.observations(sample),
            can_separate: null.likelihood.can_separate(),
            likelihood: null.likelihood.into(),
            blocks: Arc::new(blocks),
            scaling,
            null_scores,
            null_loss: null.loss,
            unit: as_unit(largest, noise).unwrap_or((spread + null.terms).max(1e-100)),
            noise,
            gram: Mutex::default(),
            tall_gram: OnceLock::new(),
        }
    }

    /// For a sample that has this `share` of the weight, and whose rows are never listed.
    pub(super) fn of_subsample(
        &self,
        share: f64,
        likelihood: Arc<dyn Likelihood>,
        scaling: Scaling,
        blocks: Arc<Blocks>,
        null: NullModel,
    ) -> Self {
        let largest = largest_score(&null.scores, &blocks);
        Self {
            size: share * self.size,
            likelihood,
            scaling: Arc::new(scaling),
            blocks,
            null_scores: null.scores,
            null_loss: null.loss,
            unit: as_unit(largest, self.noise).unwrap_or(self.unit),
            noise: self.noise,
            can_separate: self.can_separate,
            gram: Mutex::default(),
            tall_gram: OnceLock::new(),
        }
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

/// The largest score per coefficient of any block, but for the intercept's, which is the last.
fn largest_score(scores: &[Vec<f64>], blocks: &Blocks) -> f64 {
    let lengths = blocks.lengths(scores);
    let per_coefficient = |j: usize| lengths[j] / blocks.root_size(j, scores.len());
    (0..lengths.len() - 1).map(per_coefficient).fold(0.0, f64::max)
}

/// The largest null score, if violations can be measured against it.
fn as_unit(largest: f64, noise: f64) -> Option<f64> {
    (largest > LEAST_UNIT_PER_NOISE * noise).then_some(largest)
}

/// As [`Prepared::null_scores`] and [`Prepared::null_loss`].
pub(super) struct NullModel {
    pub scores: Vec<Vec<f64>>,
    pub loss: f64,
}

/// The model without features, row by row.
struct Null {
    likelihood: Box<dyn Likelihood>,
    residual: Vec<f64>,
    loss: f64,
    /// Unless η is in the unit of y, Σ w·h: the size of the terms whose differences are the residuals.
    terms: f64,
}

impl Null {
    fn new(sample: &Sample, settings: &Settings) -> Result<Self> {
        let n = sample.rows.len();
        let width = settings.outputs.width();
        let what = format_args!("a model of {n} rows and {}", settings.outputs);
        require_room(TABLES * n * width, what, "use fewer folds, or allow more memory")?;
        let likelihood = settings.likelihood(sample);
        let [eta, mut residual, mut curvature] =
            [n * width, n * width, n].map(|len| vec![0.0; len]);
        let loss = likelihood.evaluate(&eta, &mut residual, &mut curvature);
        let is_in_units_of_y = likelihood.is_quadratic() || settings.eta_unit.is_some();
        let underflows =
            is_in_units_of_y && loss < LEAST_NULL_LOSS && residual.iter().any(|&r| r != 0.0);
        if underflows || !(0.0..MOST_NULL_LOSS).contains(&loss) {
            return Err(Error::unsuitable(
                "y",
                "or the offset varies on a scale outside 1e-140 to 1e140; rescale it",
            ));
        }
        let terms = if is_in_units_of_y { 0.0 } else { curvature.iter().sum::<f64>() };
        Ok(Self { likelihood, residual, loss, terms })
    }
}
