//! The rows that a measure is a mean over, laid out once so that each λ reads them in order.

use std::iter::zip;

use super::held_out::Fold;
use super::pooled::RowValue;
use crate::data::Data;

/// Each row of positive weight that is ever held out, in the order in which the folds first have them.
pub(super) struct ScoredRows {
    pub rows: Vec<usize>,
    pub weights: Vec<f64>,
    /// For each fold, its held-out rows' outcomes, with all of a row's together.
    pub outcomes: Vec<Vec<f64>>,
    /// Whether the folds' rows, one after another, are just these.
    is_plain: bool,
    /// Otherwise: for each fold, the place here of each of its rows, unless that has no weight.
    places: Vec<Vec<Option<usize>>>,
    /// How many folds hold out each.
    counts: Vec<f64>,
}

impl ScoredRows {
    pub fn new(data: &Data, folds: &[Fold], outputs: usize) -> Self {
        let (mut rows, mut counts) = (Vec::new(), Vec::new());
        let mut place_of = vec![None; data.y.len()];
        for &row in folds.iter().flat_map(|fold| &fold.split.held_out) {
            if data.weight_of(row) > 0.0 {
                let place = *place_of[row].get_or_insert_with(|| {
                    rows.push(row);
                    counts.push(0.0);
                    rows.len() - 1
                });
                counts[place] += 1.0;
            }
        }
        let held_out = || folds.iter().map(|fold| &fold.split.held_out);
        let is_plain = held_out().map(Vec::len).sum::<usize>() == rows.len();
        let mut places = Vec::new();
        if !is_plain {
            places.extend(held_out().map(|rows| rows.iter().map(|&row| place_of[row]).collect()));
        }
        let outcomes_of = |rows: &Vec<usize>| {
            let mut y = vec![0.0; rows.len() * outputs];
            zip(rows, y.chunks_mut(outputs)).for_each(|(&row, y)| data.write_outcomes(row, y));
            y
        };
        let weights = rows.iter().map(|&row| data.weight_of(row)).collect();
        Self {
            outcomes: held_out().map(outcomes_of).collect(),
            rows,
            weights,
            is_plain,
            places,
            counts,
        }
    }

    /// Each one's mean over the folds that hold it out, given every fold's values for its rows.
    pub fn means(&self, by_fold: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let mut means = Vec::with_capacity(self.rows.len());
        if self.is_plain {
            by_fold.for_each(|values| means.extend(values));
            return means;
        }
        means.resize(self.rows.len(), 0.0);
        for (places, values) in zip(&self.places, by_fold) {
            for (place, value) in zip(places, values) {
                if let Some(place) = *place {
                    means[place] += value;
                }
            }
        }
        zip(&mut means, &self.counts).for_each(|(mean, count)| *mean /= count);
        means
    }

    /// With one of these values each.
    pub fn with_values(&self, values: impl IntoIterator<Item = f64>) -> Vec<RowValue> {
        let part = |((&row, &weight), value)| RowValue { row, weight, value };
        zip(zip(&self.rows, &self.weights), values).map(part).collect()
    }
}
