//! How the errors of one fit are taken to vary: σ, and what counts as an independent observation.

use std::collections::BTreeMap;
use std::iter::zip;
use std::sync::Arc;

use super::assumptions::{Assumptions, Caution, InferenceOptions, Variance};
use super::clusters::Clusters;
use super::tails::Reference;
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::family::{Dispersion, Robustness};
use crate::fit::{Fitted, informative_rows};
use crate::kernels::{dot, sum, zeros};
use crate::loss::{Evaluation, Hessians};
use crate::replay::{Replay, Stage};
use crate::sample::Sample;
use crate::sets::sorted;
use crate::solver::Role;
use crate::watch::checkpoint;
use crate::weights::WeightKind;

/// With fewer independent units than this, 95% robust intervals cover less than 90%.
const FEW_UNITS: f64 = 30.0;
/// So it is for the jackknife, if one estimate rests on fewer than this.
const FEW_BEARERS: f64 = 5.0;
/// When a feature's score varies clearly more than the model says. At this ratio, 95% becomes 92%.
const UNEQUAL: Excess = Excess { ratio: 1.25, statistic: 4.0 };
/// The same for the intercept, whose ratio all noise features share. This one lets half as many more in.
const UNEQUAL_FOR_ALL: Excess = Excess { ratio: 1.1, statistic: 3.0 };
/// That is looked into for this many features, as a summary lists.
pub(super) const LEADING: usize = 20;
/// A feature is constant within clusters if no more than this share of its variance lies within them.
const WITHIN_ROUNDING: f64 = 1e-9;

/// How far a score's variance lies above the model's.
#[derive(Clone, Copy)]
struct Excess {
    ratio: f64,
    /// Koenker's, in standard errors.
    statistic: f64,
}

/// Where σ comes from.
#[derive(Clone, Copy, PartialEq)]
enum Sigma {
    /// The caller gave its square.
    Given(f64),
    One,
    /// Pearson's estimate, but at least 1.
    AtLeastOne,
    /// Pearson's estimate.
    Free,
}

pub(super) struct Errors {
    pub variance: Variance,
    pub clusters: Option<Arc<Clusters>>,
    /// n
    pub size: f64,
    /// The number of independent rows, where a row that is counted twice is two.
    pub rows: f64,
    /// Whether weights count such rows, and not trials or shares of a population.
    pub are_repeats: bool,
    /// Those that are fitted beside a solution's features.
    pub n_thresholds: usize,
    sigma: Sigma,
    /// With clusters: the share of each held feature's variance that lies between them.
    between: BTreeMap<usize, f64>,
    /// The columns that between them give each cluster a level of its own, if an unpenalised model's do. Every
    /// cluster's residuals then sum to zero, and say nothing of how far off those levels are.
    pub absorbing: Vec<usize>,
    cautions: Vec<Caution>,
}

impl Errors {
    pub fn new(
        replay: &Replay,
        fitted: Fitted,
        data: &Data,
        options: &InferenceOptions,
    ) -> Result<Self> {
        if data.copies > 1 {
            let problem =
                "holds Imputed copies, whose differences only refit allows for. Refit the model";
            return Err(Error::unsuitable("X", problem));
        }
        let (sample, settings) = (replay.problem.sample, replay.problem.settings);
        let (family, is_sampled) = (settings.family, settings.weight_kind == WeightKind::Sampling);
        let (facts, has_groups) = (family.facts(), options.groups.is_some());
        let is_usually_robust =
            is_sampled || has_groups || facts.robustness != Robustness::OnRequest;
        let usual = if is_usually_robust { Variance::Robust } else { Variance::Model };
        let variance = options.variance.unwrap_or(usual);
        let is_robust = variance == Variance::Robust;
        if is_robust && settings.heritability.is_some() {
            let problem =
                "must be left out for a model with kinship, which says how rows are related";
            return Err(Error::unsuitable(if has_groups { "groups" } else { "variance" }, problem));
        }
        let expected = "\"robust\" or left out when groups is given";
        require(is_robust || !has_groups, "variance", "model", expected)?;
        let expected = format_args!("\"robust\" or left out for the {} family", facts.name);
        require(
            is_robust || facts.robustness != Robustness::ToOutliers,
            "variance",
            "model",
            expected,
        )?;
        // The rows of a matched set are never independent.
        let sets = data.matched_sets().filter(|_| is_robust);
        let clusters =
            options.groups.as_deref().or(sets).map(|groups| Clusters::new(groups, data, sample));
        let clusters = clusters.transpose()?.map(Arc::new);
        if let Some(given) = options.dispersion {
            let check = |valid, expected| require(valid, "dispersion", given, expected);
            check((1e-280..1e280).contains(&given), "finite and above 0")?;
            check(!is_robust, "left out for the robust variance, which needs none")?;
            let is_one = settings.outputs.count == 1 || settings.outputs.are_classes;
            check(is_one, "left out for several outcomes")?;
        }

        let are_repeats = !is_sampled && !family.definition().are_means(sample);
        let sigma = match options.dispersion {
            Some(given) => Sigma::Given(given),
            None if facts.dispersion == Dispersion::Free => Sigma::Free,
            None if facts.dispersion == Dispersion::InParameter && replay.is_penalised() => {
                Sigma::AtLeastOne
            }
            None if family.may_be_overdispersed(sample) => Sigma::AtLeastOne,
            None => Sigma::One,
        };
        let mut cautions = Vec::new();
        if fitted.has_groups && !has_groups {
            cautions.push(Caution::IgnoresGroups);
        }
        if settings.weight_kind.is_doubtful(data, family, sample) {
            cautions.push(Caution::DoubtfulWeights);
        }
        let (mut shares, mut absorbing) = (BTreeMap::new(), Vec::new());
        if let Some(clusters) = &clusters {
            shares = between(replay, clusters);
            absorbing = take_absorbing(replay, clusters, &mut shares);
        }
        if !absorbing.is_empty() {
            cautions.push(Caution::ClusterLevels);
        }
        Ok(Self {
            variance,
            absorbing,
            n_thresholds: if facts.has_thresholds() { data.n_predicted(family) - 1 } else { 0 },
            size: replay.problem.size,
            rows: if are_repeats { sample.total } else { sample.rows.len() as f64 },
            are_repeats,
            sigma,
            between: shares,
            cautions,
            clusters,
        })
    }

    pub fn is_robust(&self) -> bool {
        self.variance == Variance::Robust
    }

    /// How many independent rows or clusters there are.
    pub fn units(&self) -> f64 {
        self.clusters.as_ref().map_or(self.rows, |clusters| clusters.len() as f64)
    }

    /// How many of those one of the sample's rows is.
    pub fn copies(&self, sample: &Sample, i: usize) -> f64 {
        let is_split = self.are_repeats && self.clusters.is_none();
        if is_split { sample.weight[i] * sample.total } else { 1.0 }
    }

    /// Whether a few of those have nearly all the information in a projected column `q`. A fit then
    /// passes near them, and their residuals do not show how far off it is.
    pub fn is_rare(&self, sample: &Sample, curvature: &[f64], q: &[f64]) -> bool {
        let mut parts = Vec::from_iter(zip(q, curvature).map(|(q, h)| h * q * q));
        if let Some(clusters) = &self.clusters {
            parts = clusters.totals(parts);
        }
        let total = sum(&parts);
        let square = |(i, part): (usize, &f64)| (part / total).powi(2) / self.copies(sample, i);
        FEW_BEARERS * parts.iter().enumerate().map(square).sum::<f64>() > 1.0
    }

    /// An unpenalised fit has Student's distribution where its σ is free, and otherwise the normal
    /// one, as in R's `glm`. A penalised fit with clusters has Student's.
    pub fn reference(&self, replay: &Replay) -> Reference {
        let is_classical = self.sigma == Sigma::Free && !self.is_robust();
        match (replay.is_penalised(), &self.clusters) {
            (true, Some(_)) => Reference::student(self.units() - 1.0),
            (false, _) if is_classical => Reference::student(self.spare(&replay.stages[0])),
            _ => Reference::Normal,
        }
    }

    /// How many units a solution uses up. A feature that varies within clusters uses little of one.
    pub fn used(&self, stage: &Stage) -> f64 {
        let features = stage.features.one_output();
        let of_features: f64 = features.iter().map(|j| self.between.get(j).unwrap_or(&1.0)).sum();
        of_features + self.n_thresholds.min(1) as f64
    }

    /// By which a solution's squared residuals fall short of the errors'. It may be infinite.
    pub fn shortfall(&self, stage: &Stage) -> f64 {
        self.units() / (self.units() - self.used(stage)).max(0.0)
    }

    /// Whether there are so many candidates that a model is likely to miss a true one.
    pub fn is_wide(&self, Replay { problem, .. }: &Replay) -> bool {
        let most = (self.units() / 2.0).min(informative_rows(problem.sample, problem.settings));
        problem.features(Role::competes).len() as f64 >= most
    }

    /// The observations that a solution leaves to estimate σ.
    pub fn spare(&self, stage: &Stage) -> f64 {
        self.size.min(self.rows) - stage.features.one_output().len() as f64
    }

    /// Visits a solution and gives σ there, or the length of the outcomes' σ. A free one is
    /// infinite if no rows are to spare.
    pub fn sigma(&self, replay: &mut Replay, stage: &Stage) -> f64 {
        let (loss, spare) = (replay.visit(stage), self.spare(stage));
        let is_quadratic = replay.loss.is_quadratic();
        let pearson = || {
            let mean = if is_quadratic { 2.0 * loss } else { sum(&pearson_terms(replay)) };
            mean * self.size / spare
        };
        match self.sigma {
            Sigma::Given(given) => given.sqrt(),
            Sigma::Free if spare > 0.0 => pearson().sqrt().max(1e-3 * replay.problem.noise),
            Sigma::Free => f64::INFINITY,
            Sigma::AtLeastOne if spare > 0.0 => pearson().max(1.0).sqrt(),
            Sigma::AtLeastOne | Sigma::One => 1.0,
        }
    }

    /// Refuses a model that leaves nothing to estimate its errors from.
    pub fn require_spare(&self, stage: &Stage, sigma: f64) -> Result<()> {
        let count = stage.features.len();
        let mut problem = if self.is_robust() && self.shortfall(stage).is_infinite() {
            let units = if self.clusters.is_some() { "groups" } else { "observations" };
            let size = self.units();
            format!("has {count} coefficients for {size} {units}, too many for a robust variance")
        } else if sigma.is_infinite() {
            let size = self.size;
            format!(
                "has {count} coefficients for {size} observations, which leaves none to estimate sigma"
            )
        } else {
            return Ok(());
        };
        if self.cautions.contains(&Caution::DoubtfulWeights) {
            problem += ". If the weights are not counts, fit with weight_kind=\"sampling\"";
        }
        Err(Error::unsuitable("the model", problem))
    }

    /// Without a look at any solution.
    pub fn assumptions(&self) -> Assumptions {
        Assumptions {
            variance: self.variance,
            n_groups: self.clusters.as_ref().map(|clusters| clusters.len()),
            n_observations: self.size,
            cautions: self.cautions.clone(),
        }
    }

    /// With what a solution's residuals say against them, for its `leading` columns.
    pub fn checked(
        &self,
        replay: &mut Replay,
        stage: &Stage,
        leading: &[usize],
    ) -> Result<Assumptions> {
        replay.visit(stage);
        let mut all = self.assumptions();
        let is_estimated = matches!(self.sigma, Sigma::AtLeastOne | Sigma::Free);
        if self.is_robust() {
            if self.units() < FEW_UNITS {
                all.cautions.push(Caution::FewGroups);
            }
        } else if self.sigma == Sigma::AtLeastOne && self.spare(stage) <= 0.0 {
            all.cautions.push(Caution::UnknownDispersion);
        } else if is_estimated && self.are_unequal(replay, leading)? {
            all.cautions.push(Caution::UnequalVariances);
        }
        Ok(all)
    }

    /// The same for a false discovery rate, which rests on the far tail of the scores.
    pub fn checked_for_rates(
        &self,
        replay: &mut Replay,
        stage: &Stage,
        leading: &[usize],
    ) -> Result<Assumptions> {
        let mut all = self.checked(replay, stage, leading)?;
        let dispersion = replay.problem.settings.family.facts().dispersion;
        let are_counts = self.sigma == Sigma::AtLeastOne && dispersion == Dispersion::AtLeastOne;
        let is_said = all.cautions.contains(&Caution::UnequalVariances);
        if are_counts && !self.is_robust() && !is_said && self.is_wide(replay) {
            all.cautions.push(Caution::WideCounts);
        }
        Ok(all)
    }

    /// Whether Pearson's squared residuals are clearly larger in the rows that tell most about one
    /// of these columns, or about the intercept (Koenker 1981).
    fn are_unequal(&self, replay: &Replay, columns: &[usize]) -> Result<bool> {
        let (sample, mut squares) = (replay.problem.sample, pearson_terms(replay));
        let (n, curvature) = (sample.rows.len(), replay.loss.snapshot().curvature);
        if self.are_repeats {
            zip(&mut squares, &sample.weight).for_each(|(square, w)| *square /= w);
        }
        let mean = sum(&squares) / n as f64;
        squares.iter_mut().for_each(|square| *square = *square / mean - 1.0);
        let spread = (dot(&squares, &squares) / n as f64).sqrt();
        let is_unequal = |x: &[f64], Excess { ratio, statistic }| {
            let parts = Vec::from_iter(zip(x, &curvature).map(|(x, h)| h * x * x));
            let (excess, total) = (dot(&parts, &squares), sum(&parts));
            let length = (dot(&parts, &parts) - total * total / n as f64).sqrt();
            1.0 + excess / total > ratio && excess > statistic * spread * length
        };
        let (columns, mut scratch) = (replay.columns(&sorted(columns.iter().copied()))?, zeros(0));
        Ok(is_unequal(&vec![1.0; n], UNEQUAL_FOR_ALL)
            || columns.iter().any(|column| is_unequal(column.expand(&mut scratch, n), UNEQUAL)))
    }
}

/// w·r²/h for each row at the present point, summed over any outcomes.
fn pearson_terms(replay: &Replay) -> Vec<f64> {
    let curvature = replay.loss.snapshot().curvature;
    let mut terms = vec![0.0; curvature.len()];
    for residual in replay.loss.residual().chunks(curvature.len()) {
        zip(&mut terms, zip(residual, &curvature))
            .for_each(|(term, (r, h))| *term += r * (r / h.max(f64::MIN_POSITIVE)));
    }
    terms
}

/// As [`Errors::absorbing`]. Such features cost the others no cluster, so their `shares` become zero.
fn take_absorbing(
    replay: &Replay,
    clusters: &Clusters,
    shares: &mut BTreeMap<usize, f64>,
) -> Vec<usize> {
    let is_level = |&(_, share): &(&usize, &f64)| *share > 1.0 - WITHIN_ROUNDING;
    let mut levels = Vec::from_iter(shares.iter().filter(is_level).map(|(&j, _)| j));
    // A baseline hazard or thresholds stand for the intercept.
    let count =
        levels.len() + usize::from(!replay.problem.settings.family.facts().takes_intercept());
    if count < clusters.len() || replay.stages.len() > 1 || replay.is_penalised() {
        return Vec::new();
    }
    shares.extend(levels.iter().map(|&j| (j, 0.0)));
    levels.retain(|&j| j != replay.problem.intercept());
    let columns_of = |&j: &usize| {
        replay.problem.blocks().of(j).map_or_else(|| vec![j], |block| block.columns.clone())
    };
    sorted(levels.iter().flat_map(columns_of))
}

fn between(replay: &Replay, clusters: &Clusters) -> BTreeMap<usize, f64> {
    let weight = &replay.problem.sample.weight;
    let (masses, mut column) = (clusters.totals(weight.iter().copied()), zeros(weight.len()));
    let (blocks, mut shares) = (replay.problem.blocks(), BTreeMap::new());
    for stage in replay.stages {
        let features = stage.features.one_output();
        for block in blocks.runs(&features).map(|(run, _)| features.part(run)) {
            for (k, &j) in block.iter().enumerate() {
                shares.entry(j).or_insert_with(|| {
                    checkpoint();
                    let unit = Vec::from_iter((0..block.len()).map(|l| f64::from(l == k)));
                    replay.loss.combine(&block, &unit, &mut column);
                    let totals = clusters.totals(zip(&*column, weight).map(|(x, w)| x * w));
                    zip(totals, &masses).map(|(total, mass)| total * total / mass).sum()
                });
            }
        }
    }
    shares
}
