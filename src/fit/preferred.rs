//! A model of a path that is neither too small nor overfitted, at which to measure the noise.

use std::iter::zip;

use super::RowTerms;
use crate::design::Matrix;
use crate::error::Result;
use crate::options::Settings;
use crate::path::Estimate;
use crate::sample::Sample;

/// A feature that was picked from p, and is not shrunk, fits about as much noise as this many times ln p
/// that were named beforehand. More would take true Poisson counts with many effects for overdispersed.
const SEARCH_COST: f64 = 0.5;
/// A model and its dispersion are found from each other at most so often. They mostly agree at the second try.
const MOST_ROUNDS: usize = 4;

/// A path of so many independent rows, whose features were picked from so many columns.
#[derive(Clone, Copy)]
pub(super) struct Contenders<'a> {
    pub path: &'a [Estimate],
    pub rows: f64,
    pub columns: usize,
}

impl Contenders<'_> {
    /// How many observations a model's features have used up.
    pub fn freedom(self, k: usize) -> f64 {
        let (model, p) = (&self.path[k], self.columns as f64);
        (model.rank as f64 + SEARCH_COST * p.ln() * model.released).min(p)
    }

    /// The most features that a model can have, and leave half of the rows to spare.
    pub fn most_features(rows: f64, columns: usize) -> usize {
        (rows / (2.0 + 2.0 * SEARCH_COST * (columns as f64).ln())).ceil() as usize
    }

    /// The position of the least `error`, which is given a model's deviance and the rows that it leaves to spare.
    fn least(self, error: impl Fn(f64, f64) -> f64) -> usize {
        let error = |k: usize| match self.rows - 1.0 - self.freedom(k) {
            spare if spare > 0.0 => error(self.path[k].deviance, spare),
            _ => f64::INFINITY,
        };
        (0..self.path.len()).min_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or(0)
    }

    /// The one that generalised cross-validation prefers, which needs no σ².
    pub fn preferred(self) -> usize {
        self.least(|deviance, spare| deviance / (spare * spare))
    }

    /// The same where outliers make up much of every deviance, by the corrected AIC. It also gives the σ² by
    /// which a noise feature's gain is a χ²: the residuals' mean square, over the loss's mean second derivative.
    pub fn preferred_despite_outliers(
        self,
        x: &Matrix,
        sample: &Sample,
        settings: &Settings,
    ) -> Result<(usize, f64)> {
        let (mut model, mut dispersion) = (self.preferred(), f64::NAN);
        for _ in 0..MOST_ROUNDS {
            let terms = RowTerms::at(&self.path[model], x, sample, settings)?;
            let square: f64 = zip(&terms.residual, &sample.weight).map(|(r, w)| r * (r / w)).sum();
            let spare = (self.rows - 1.0 - self.freedom(model)).max(1.0);
            dispersion = square / terms.total_second_derivative().max(1.0 / self.rows);
            dispersion = (dispersion * self.rows / spare).max(f64::MIN_POSITIVE);
            let cost = |spare: f64| 2.0 * self.rows * self.rows / spare;
            let next = self.least(|deviance, spare| deviance / dispersion + cost(spare));
            if std::mem::replace(&mut model, next) == next {
                break;
            }
        }
        Ok((model, dispersion))
    }
}
