//! Gathers the folds' predictions at one λ into a measure and its standard error.

use std::iter::{repeat, zip};
use std::sync::OnceLock;

use super::bounds::{OutcomeRange, cap_means, typical_errors};
use super::curve::Point;
use super::forecasts::{FoldModels, Forecasts, Links, RowBlock};
use super::held_out::{Fold, Predicted, add_offsets, times_held_out};
use super::measure::Measure;
use super::pooled::{Pool, RowValue};
use super::ranks::{Pairs, Sweep};
use super::row_moments::{RowMoments, Shares};
use super::scored_rows::ScoredRows;
use super::tally::{Tally, deviations, mean_of, require_two, scale_of};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::family::{Family, Outcome, Robustness, Thresholds};
use crate::kernels::add_scaled;
use crate::options::Settings;
use crate::sample::pick;

/// Scoring one prediction takes about as long as this many multiplications.
const SCORE_WORK: usize = 100;

pub(super) struct Scorer<'a, 'd> {
    data: &'a Data<'d>,
    family: Family,
    /// How many numbers a row's prediction has.
    outputs: usize,
    pub groups: Option<&'a [usize]>,
    /// How many folds hold out each row.
    pub counts: Vec<u32>,
    /// The rows of positive weight that are ever held out: their number and their weight.
    scored_count: usize,
    scored_weight: f64,
    /// Whether no row is held out twice.
    has_disjoint_folds: bool,
    folds: &'a [Fold],
    scored: OnceLock<ScoredRows>,
    /// Of the held-out outcomes; `None` inside if they are all the same.
    variance: OnceLock<Option<f64>>,
    outcome_range: OutcomeRange,
    /// For a family that compares rows; and for any that has a concordance.
    pools: Vec<Pool>,
    sweeps: Vec<Sweep>,
}

impl<'a, 'd> Scorer<'a, 'd> {
    pub fn new(
        data: &'a Data<'d>,
        settings: &Settings,
        folds: &'a [Fold],
        groups: Option<&'a [usize]>,
    ) -> Self {
        let (family, n) = (settings.family, data.y.len());
        let pooled = if family.facts().compares_rows() { folds } else { &[] };
        let swept = if family.facts().has_thresholds() { folds } else { pooled };
        let counted = (0..n).filter(|&row| data.weight_of(row) > 0.0);
        let counts = times_held_out(folds, n);
        let scored = counted.clone().filter(|&row| counts[row] > 0);
        Self {
            scored_count: scored.clone().count(),
            scored_weight: scored.map(|row| data.weight_of(row)).sum(),
            has_disjoint_folds: counts.iter().all(|&count| count <= 1),
            data,
            family,
            outputs: data.n_predicted(family),
            groups,
            counts,
            folds,
            scored: OnceLock::new(),
            variance: OnceLock::new(),
            outcome_range: OutcomeRange {
                least: counted.clone().map(|row| data.y[row]).fold(f64::INFINITY, f64::min),
                greatest: counted.map(|row| data.y[row]).fold(f64::NEG_INFINITY, f64::max),
            },
            pools: Pool::all(data, settings, pooled),
            sweeps: swept.iter().map(|fold| Sweep::new(data, &fold.split.held_out)).collect(),
        }
    }

    /// About how many multiplications a tally takes.
    pub fn work(&self) -> usize {
        SCORE_WORK * self.outputs * self.counts.len()
    }

    fn scored(&self) -> &ScoredRows {
        self.scored.get_or_init(|| ScoredRows::new(self.data, self.folds, self.outputs))
    }

    /// Whether a measure is summed a block of rows at a time, by [`Self::by_blocks`], and has no tallies.
    pub fn sums_by_blocks(&self, measure: Measure, forecasts: &Forecasts) -> bool {
        let has_plain_rows = self.has_disjoint_folds && self.groups.is_none();
        let facts = self.family.facts();
        // Thresholds are a fold's own, and a median needs all rows.
        let is_by_fold = facts.has_thresholds() || facts.robustness == Robustness::ToOutliers;
        measure.is_by_row(self.family) && !is_by_fold && has_plain_rows && !forecasts.are_kept
    }

    /// Such a measure at some positions; or else its differences from that of the `reference`.
    pub fn by_blocks(
        &self,
        measure: Measure,
        forecasts: &Forecasts,
        positions: &[usize],
        reference: Option<FoldModels>,
    ) -> Result<Vec<Point>> {
        let count = require_two(self.scored_count, "rows of positive weight")?;
        let models = reference.into_iter().chain(positions.iter().map(|&k| forecasts.models(k)));
        let of_block = |(), RowBlock { rows, .. }, links: &mut Links| {
            self.block_moments(measure, &rows, links, reference.is_some())
        };
        let blocks = forecasts.by_blocks(&Vec::from_iter(models), repeat(()), of_block)?;
        let variance = if measure == Measure::R2 { Some(self.variance()?) } else { None };
        let point = |k: usize| {
            let point =
                RowMoments::point(blocks.iter().filter_map(|block| block.get(k).copied()), count);
            variance.map_or(point, |variance| Point {
                mean: 1.0 - point.mean / variance,
                se: point.se / variance,
            })
        };
        Ok((0..positions.len()).map(point).collect())
    }

    /// Those of each model's errors in a block; or `are_paired`, of each later one's less the first's. There
    /// are none if no row has any weight.
    fn block_moments(
        &self,
        measure: Measure,
        rows: &[usize],
        links: &mut Links,
        are_paired: bool,
    ) -> Vec<RowMoments> {
        let weights =
            Vec::from_iter(rows.iter().map(|&row| self.data.weight_of(row) / self.scored_weight));
        let counted = Vec::from_iter((0..rows.len()).filter(|&place| weights[place] > 0.0));
        if counted.is_empty() {
            return Vec::new();
        }
        let shares = Shares::new(pick(&weights, rows.len(), &counted));
        let mut y = vec![0.0; rows.len() * self.outputs];
        zip(rows, y.chunks_mut(self.outputs))
            .for_each(|(&row, y)| self.data.write_outcomes(row, y));
        let (mut moments, mut reference) = (Vec::new(), None::<(Vec<f64>, f64)>);
        for mut link in links {
            add_offsets(self.data, rows, &mut link);
            cap_means(self.family, &mut link, self.outcome_range);
            let mut errors = measure.of_rows(self.family, &y, link, self.outputs);
            if counted.len() < rows.len() {
                errors = pick(&errors, rows.len(), &counted);
            }
            for errors in errors.chunks_mut(counted.len()) {
                match &reference {
                    Some((others, size)) => {
                        add_scaled(errors, -1.0, others);
                        moments.push(RowMoments::new(errors, &shares, *size));
                    }
                    None if are_paired => {
                        reference = Some((errors.to_vec(), shares.mean_of(errors)))
                    }
                    None => moments.push(RowMoments::new(errors, &shares, 0.0)),
                }
            }
        }
        moments
    }

    /// The measure of the folds' predictions at one λ. It is an error if the folds hold out too little for it.
    pub fn tally(&self, measure: Measure, folds: &[&Predicted]) -> Result<Tally> {
        match measure {
            Measure::Auc => self.ranked(
                folds,
                if self.outputs > 2 {
                    "two classes, for the AUC"
                } else {
                    "both classes, for the AUC"
                },
                |fold| {
                    Pairs::of_classes(
                        self.data,
                        folds[fold].rows(),
                        folds[fold].with_offset(self.data),
                        self.outputs,
                    )
                },
            ),
            Measure::Concordance => {
                let needed = match self.family.facts().outcome {
                    Outcome::OrderedClasses => "two classes, for the concordance",
                    Outcome::CaseOrControl => "a case with a control, for the concordance",
                    _ => "a row that outlasts an event, for the concordance",
                };
                self.ranked(folds, needed, |fold| {
                    self.sweeps[fold].pairs(&folds[fold].with_offset(self.data))
                })
            }
            Measure::Deviance if self.family.facts().compares_rows() => {
                let parts: Vec<_> =
                    self.pools.iter().flat_map(|pool| pool.deviances(folds)).collect();
                match folds.len() {
                    1 => self.across_units(&parts.concat(), "events"),
                    _ => Tally::across_folds(
                        parts.iter().filter_map(|parts| mean_of(parts)),
                        "events",
                    ),
                }
            }
            Measure::R2 => {
                let (error, variance) = (self.of_rows(measure, folds)?, self.variance()?);
                Ok(Tally {
                    mean: 1.0 - error.mean / variance,
                    scale: error.scale / variance,
                    ..error
                })
            }
            _ => self.of_rows(measure, folds),
        }
    }

    /// A measure that is a mean over rows.
    fn of_rows(&self, measure: Measure, folds: &[&Predicted]) -> Result<Tally> {
        if self.family.facts().robustness != Robustness::ToOutliers || measure != Measure::Deviance
        {
            return self.of_errors(folds, self.errors(measure, folds));
        }
        let errors = Vec::from_iter(self.errors(measure, folds));
        let typical = self.of_errors(folds, typical_errors(&errors))?;
        Ok(Tally { mean: self.of_errors(folds, errors.into_iter())?.mean, ..typical })
    }

    /// The mean of each fold's `errors`.
    fn of_errors(
        &self,
        folds: &[&Predicted],
        errors: impl Iterator<Item = Vec<f64>>,
    ) -> Result<Tally> {
        let (units, scored) = ("rows of positive weight", self.scored());
        if self.groups.is_none() {
            return Tally::across_rows(scored.means(errors), &scored.weights, units);
        } else if folds.len() == 1 {
            return self.across_units(&scored.with_values(scored.means(errors)), units);
        }
        let of_fold = |(fold, errors): (&&Predicted, Vec<f64>)| {
            let part = |(&row, value)| RowValue { row, weight: self.data.weight_of(row), value };
            let parts = zip(fold.rows(), errors).map(part).filter(|part| part.weight > 0.0);
            mean_of(&Vec::from_iter(parts))
        };
        Tally::across_folds(zip(folds, errors).filter_map(of_fold), units)
    }

    /// For such a measure: each row's error, as the mean over the folds that hold it out.
    pub fn row_errors(&self, measure: Measure, folds: &[&Predicted]) -> Vec<RowValue> {
        self.scored().with_values(self.scored().means(self.errors(measure, folds)))
    }

    /// For each fold, the errors of its rows.
    fn errors(&self, measure: Measure, folds: &[&Predicted]) -> impl Iterator<Item = Vec<f64>> {
        zip(folds, &self.scored().outcomes).map(move |(fold, y)| {
            let mut link = fold.with_offset(self.data);
            if self.family.facts().has_thresholds() {
                link = Thresholds(&fold.thresholds).log_chances(&link, self.outputs);
            }
            cap_means(self.family, &mut link, self.outcome_range);
            measure.of_rows(self.family, y, link, self.outputs)
        })
    }

    /// Of the held-out outcomes, summed over the outputs.
    fn variance(&self) -> Result<f64> {
        let find = || {
            let is_scored = |&row: &usize| self.counts[row] > 0 && self.data.weight_of(row) > 0.0;
            let rows = (0..self.counts.len()).filter(is_scored);
            let mean_of = |value: &dyn Fn(usize) -> f64| {
                let terms = rows.clone().map(|row| self.data.weight_of(row) * value(row));
                terms.sum::<f64>() / self.scored_weight
            };
            let (first, mut total, mut varies) = (rows.clone().next()?, 0.0, false);
            for output in 0..self.outputs {
                let y = |row| self.data.outcome(row, output, self.outputs);
                let mean = mean_of(&y);
                varies |= rows.clone().any(|row| y(row) != y(first));
                total += mean_of(&|row| (y(row) - mean).powi(2));
            }
            varies.then_some(total)
        };
        let refuse = || Error::unsuitable("folds", "must hold out two different outcomes, for r2");
        self.variance.get_or_init(find).ok_or_else(refuse)
    }

    /// A measure that ranks the rows within each fold. `needed` says what a fold must have for it.
    fn ranked(
        &self,
        folds: &[&Predicted],
        needed: &str,
        pairs: impl Fn(usize) -> Pairs,
    ) -> Result<Tally> {
        let [only] = folds else {
            let shares = (0..folds.len()).filter_map(|fold| Some((1.0, pairs(fold).share()?)));
            return Tally::across_folds(shares, needed);
        };
        let pairs = pairs(0);
        let refuse = || Error::unsuitable("folds", format!("must hold out {needed}"));
        let mean = pairs.share().ok_or_else(refuse)?;
        let rows = only.rows().iter().copied().zip(pairs.influences(mean));
        let rows: Vec<_> = rows.filter(|&(row, _)| self.data.weight_of(row) > 0.0).collect();
        // DeLong's method takes each class as a sample of its own.
        let is_event = |row: &(usize, f64)| self.data.y[row.0] > 0.5;
        let (events, others): (Vec<_>, Vec<_>) = rows.iter().copied().partition(is_event);
        let by_class = self.family.facts().outcome == Outcome::TwoClasses && self.groups.is_none();
        let deviations = if by_class && events.len().min(others.len()) > 1 {
            [self.deviations(events, "rows")?, self.deviations(others, "rows")?].concat()
        } else {
            self.deviations(rows, "rows of positive weight")?
        };
        Ok(Tally { mean, scale: 1.0, deviations })
    }

    /// The mean of some parts. A row is held out whole, so it is one unit whatever its weight.
    fn across_units(&self, parts: &[RowValue], units: &str) -> Result<Tally> {
        let (total, mean) = mean_of(parts).unwrap_or_default();
        let scale = scale_of(mean);
        let influence =
            |part: &RowValue| (part.row, part.weight / total * ((part.value - mean) / scale));
        Ok(Tally {
            mean,
            scale,
            deviations: self.deviations(parts.iter().map(influence).collect(), units)?,
        })
    }

    fn deviations(&self, influences: Vec<(usize, f64)>, units: &str) -> Result<Vec<f64>> {
        deviations(influences, self.groups, units)
    }
}
