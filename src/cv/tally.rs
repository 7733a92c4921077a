//! A measure at one λ, with each independent unit's part in its standard error.

use std::collections::BTreeMap;
use std::iter::zip;

use super::curve::Point;
use super::pooled::RowValue;
use crate::error::{Error, Result};
use crate::kernels::{dot, sum};

/// The units are rows, events, groups or folds. They are the same for every model that one scorer
/// judges by one measure.
#[derive(Clone)]
pub(super) struct Tally {
    pub mean: f64,
    /// What the deviations are in multiples of, so that squares of squared errors neither overflow nor vanish.
    pub scale: f64,
    /// Their length is the standard error.
    pub deviations: Vec<f64>,
}

impl Tally {
    /// The mean over folds, each with its weight and its value, where rows within one are not
    /// independent. `needed` says what a fold must have to count.
    pub fn across_folds(folds: impl Iterator<Item = (f64, f64)>, needed: &str) -> Result<Self> {
        let parts: Vec<RowValue> =
            folds.map(|(weight, value)| RowValue { row: 0, weight, value }).collect();
        let count = require_two(parts.len(), &format!("folds with {needed}"))?;
        let (total, mean) = mean_of(&parts).unwrap_or_default();
        let scale = scale_of(mean);
        let deviation = |part: &RowValue| {
            (part.weight / total / (count - 1.0)).sqrt() * ((part.value - mean) / scale)
        };
        Ok(Self { mean, scale, deviations: parts.iter().map(deviation).collect() })
    }

    /// The mean over independent rows. Each is held out whole, so it is one unit whatever its weight.
    pub fn across_rows(mut values: Vec<f64>, weights: &[f64], units: &str) -> Result<Self> {
        let (count, total) = (require_two(values.len(), units)?, sum(weights));
        let mean = dot(&values, weights) / total;
        let (scale, correction) = (scale_of(mean), (count / (count - 1.0)).sqrt());
        for (value, weight) in zip(&mut values, weights) {
            *value = correction * (weight / total) * ((*value - mean) / scale);
        }
        Ok(Self { mean, scale, deviations: values })
    }

    pub fn point(&self) -> Point {
        Point { mean: self.mean, se: self.scale * dot(&self.deviations, &self.deviations).sqrt() }
    }

    /// The standard error of the difference between two models' means.
    pub fn paired_se(&self, other: &Self) -> f64 {
        let scale = self.scale.max(other.scale);
        let (ours, theirs) = (self.scale / scale, other.scale / scale);
        let pairs = zip(&self.deviations, &other.deviations);
        let differences = Vec::from_iter(pairs.map(|(a, b)| ours * a - theirs * b));
        scale * dot(&differences, &differences).sqrt()
    }
}

/// Each unit's part in the standard error of a statistic, from each row's influence on it. Those of a group
/// add up.
pub(super) fn deviations(
    mut influences: Vec<(usize, f64)>,
    groups: Option<&[usize]>,
    mut units: &str,
) -> Result<Vec<f64>> {
    if let Some(groups) = groups {
        let mut sums = BTreeMap::new();
        influences
            .iter()
            .for_each(|&(row, influence)| *sums.entry(groups[row]).or_default() += influence);
        (influences, units) = (sums.into_iter().collect(), "groups");
    }
    let count = require_two(influences.len(), units)?;
    let correction = (count / (count - 1.0)).sqrt();
    Ok(influences.into_iter().map(|unit| correction * unit.1).collect())
}

/// The length of those; NaN if there is only one unit.
pub(crate) fn standard_error(influences: Vec<(usize, f64)>, groups: Option<&[usize]>) -> f64 {
    let parts = deviations(influences, groups, "rows");
    parts.map_or(f64::NAN, |parts| parts.into_iter().fold(0.0, f64::hypot))
}

/// The total weight and the mean; `None` if there are no parts.
pub(super) fn mean_of(parts: &[RowValue]) -> Option<(f64, f64)> {
    let total: f64 = parts.iter().map(|part| part.weight).sum();
    let sum = || parts.iter().map(|part| part.weight * part.value).sum::<f64>();
    (!parts.is_empty()).then(|| (total, sum() / total))
}

pub(super) fn scale_of(mean: f64) -> f64 {
    mean.max(f64::MIN_POSITIVE)
}

pub(super) fn require_two(count: usize, units: &str) -> Result<f64> {
    let refuse =
        || Error::unsuitable("folds", format!("must hold out at least 2 {units}, not {count}"));
    (count >= 2).then_some(count as f64).ok_or_else(refuse)
}
