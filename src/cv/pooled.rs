//! The deviance of held-out rows that are not independent, as those of a partial likelihood are not.

use std::ops::Range;

use super::bounds::{FARTHEST, bound_hazards};
use super::held_out::{Fold, Predicted};
use crate::data::Data;
use crate::family::Likelihood;
use crate::options::Settings;
use crate::sample::Sample;

/// Folds whose predictions make one likelihood.
pub(super) struct Pool {
    pub folds: Range<usize>,
    sample: Sample,
    likelihood: Box<dyn Likelihood>,
    /// For each row of the sample: its fold, and its place there.
    places: Vec<(usize, usize)>,
    /// Otherwise its rows are in matched sets.
    is_timed: bool,
}

/// A row's part in a mean.
#[derive(Clone, Copy)]
pub(super) struct RowValue {
    pub row: usize,
    pub weight: f64,
    pub value: f64,
}

impl Pool {
    /// A fold that holds a row out again, as repeated splits do, starts a new pool.
    pub fn all(data: &Data, settings: &Settings, folds: &[Fold]) -> Vec<Self> {
        let (mut pools, mut end) = (Vec::new(), 0);
        while end < folds.len() {
            let (mut places, start) = (vec![None; data.y.len()], end);
            while let Some(split) = folds
                .get(end)
                .map(|fold| &fold.split)
                .filter(|split| split.held_out.iter().all(|&row| places[row].is_none()))
            {
                for (place, &row) in split.held_out.iter().enumerate() {
                    places[row] = Some((end, place));
                }
                end += 1;
            }
            let sample = data.sample((0..places.len()).filter(|&row| places[row].is_some()));
            if sample.y.contains(&1.0) {
                let places = sample.rows.iter().filter_map(|&row| places[row]).collect();
                let likelihood = settings.likelihood(&sample);
                let is_timed = settings.family.facts().is_timed();
                pools.push(Self { folds: start..end, sample, likelihood, places, is_timed });
            }
        }
        pools
    }

    /// For each of its folds, the deviance of each event.
    pub fn deviances(&self, folds: &[&Predicted]) -> Vec<Vec<RowValue>> {
        let Self { sample, likelihood, places, .. } = self;
        let centred = |&(fold, place): &(usize, usize)| folds[fold].centred_link()[place];
        let mut link: Vec<f64> = places.iter().map(centred).collect();
        if self.is_timed {
            bound_hazards(&mut link, sample, &**likelihood);
        }
        // A case counts as having at least the least probability.
        let most = if self.is_timed { f64::INFINITY } else { 2.0 * FARTHEST };
        let mut parts = vec![Vec::new(); self.folds.len()];
        let losses = likelihood.rows_in_sets().map(|sets| sets.row_losses(&link));
        for (i, loss) in losses.into_iter().flatten().enumerate() {
            if sample.y[i] > 0.0 {
                let (weight, value) = (
                    sample.weight[i] * sample.total,
                    (2.0 * loss / sample.weight[i]).clamp(f64::NEG_INFINITY, most),
                );
                parts[places[i].0 - self.folds.start].push(RowValue {
                    row: sample.rows[i],
                    weight,
                    value,
                });
            }
        }
        parts
    }
}
