//! Gathers the folds' held-out predictions into one curve with standard errors.

use ndarray::{Array2, ArrayView1, s};

use super::measure::Measure;
use crate::data::Data;
use crate::error::{Error, Result};
use crate::family::Family;

/// One fold's held-out rows, and their η at each λ that it reached.
pub(super) struct HeldOut<'a> {
    pub rows: &'a [usize],
    pub link: Array2<f64>,
}

pub(super) struct Curve {
    pub mean: Vec<f64>,
    pub se: Vec<f64>,
}

/// For each row, the mean of `value(row, η)` over the folds that held it out; NaN if none did.
pub(super) fn by_row(
    folds: &[HeldOut],
    shape: (usize, usize),
    value: impl Fn(usize, f64) -> f64,
) -> Array2<f64> {
    let (mut sums, mut counts) = (Array2::zeros(shape), vec![0.0; shape.0]);
    for fold in folds {
        for (&row, link) in fold.rows.iter().zip(fold.link.rows()) {
            if row % 64 == 0 {
                crate::watch::checkpoint();
            }
            counts[row] += 1.0;
            sums.row_mut(row)
                .zip_mut_with(&link.slice(s![..shape.1]), |sum, &eta| *sum += value(row, eta));
        }
    }
    for (mut sums, count) in sums.rows_mut().into_iter().zip(counts) {
        sums /= count;
    }
    sums
}

impl Curve {
    /// The mean over rows, whose weights count observations.
    pub fn across_rows(
        measure: Measure,
        family: Family,
        data: &Data,
        folds: &[HeldOut],
        length: usize,
    ) -> Result<Self> {
        let errors = by_row(folds, (data.y.len(), length), |row, eta| {
            measure.of_row(family, data.y[row], eta)
        });
        let rows = errors
            .rows()
            .into_iter()
            .enumerate()
            .map(|(row, errors)| (data.weight_of(row), errors));
        let rows: Vec<_> =
            rows.filter(|(weight, errors)| *weight > 0.0 && !errors[0].is_nan()).collect();
        let size: f64 = rows.iter().map(|row| row.0).sum();
        // Weights that sum to 1 or so cannot be counts.
        Self::new(
            &rows,
            if size >= 2.0 { size } else { rows.len() as f64 },
            "rows of positive weight",
        )
    }

    /// The mean over folds, for measures or rows that are not independent within one.
    /// Each fold has its weight and its values; `needed` says what kind there must be two of.
    pub fn across_folds(folds: &[(f64, Vec<f64>)], needed: &str) -> Result<Self> {
        let units: Vec<_> =
            folds.iter().map(|(weight, values)| (*weight, ArrayView1::from(values))).collect();
        Self::new(&units, units.len() as f64, needed)
    }

    fn new(units: &[(f64, ArrayView1<f64>)], size: f64, needed: &str) -> Result<Self> {
        if units.len() < 2 {
            let problem = format!("must hold out at least 2 {needed}, not {}", units.len());
            return Err(Error::unsuitable("folds", problem));
        }
        let total: f64 = units.iter().map(|unit| unit.0).sum();
        let average = |term: &dyn Fn(usize, f64) -> f64| {
            let mut sums = vec![0.0; units[0].1.len()];
            for (weight, values) in units {
                sums.iter_mut()
                    .zip(values)
                    .enumerate()
                    .for_each(|(k, (sum, &x))| *sum += weight * term(k, x));
            }
            sums.into_iter().map(|sum| sum / total).collect::<Vec<f64>>()
        };
        let mean = average(&|_, x| x);
        // In units of the mean, so that squares of squared errors neither overflow nor vanish.
        let unit = |k: usize| mean[k].max(f64::MIN_POSITIVE);
        let spread = average(&|k, x| ((x - mean[k]) / unit(k)).powi(2));
        let se = spread
            .iter()
            .enumerate()
            .map(|(k, spread)| unit(k) * (spread / (size - 1.0)).sqrt())
            .collect();
        Ok(Self { mean, se })
    }

    /// The best position, and the first that is within one standard error of it.
    /// Values that differ only by rounding are tied, and ties go to the larger λ.
    pub fn choose(&self, measure: Measure) -> (usize, usize) {
        let losses: Vec<f64> = self.mean.iter().map(|&mean| measure.as_loss(mean)).collect();
        let first_within =
            |limit: f64| losses.iter().position(|&loss| loss <= limit + 1e-12 * limit.abs());
        let best = first_within(losses.iter().copied().fold(f64::INFINITY, f64::min)).unwrap_or(0);
        (best, first_within(losses[best] + self.se[best]).unwrap_or(best))
    }
}
