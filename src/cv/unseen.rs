//! Held-out rows whose level of a grouped category no training row has.
//!
//! Left alone they would be predicted as whichever level has no indicator, and the coding would change
//! the curve. They get the training rows' average over the levels.

use std::iter::zip;

use super::folds::Split;
use crate::blocks::Levels;
use crate::data::Data;
use crate::error::Result;
use crate::kernels::add_scaled;
use crate::options::Settings;
use crate::sets::entries_of;

/// So many rows are looked at first, since they rule out nearly every group that is no category.
const FEW_ROWS: usize = 32;
/// The fewest columns that are fetched together.
const AT_ONCE: usize = 64;

/// For one category and one fold.
pub(crate) struct Unseen {
    /// Among the held-out rows.
    places: Vec<usize>,
    /// Its columns, each with its mean over the training rows.
    means: Vec<(usize, f64)>,
}

impl Unseen {
    /// For each split.
    pub fn find(data: &Data, settings: &Settings, splits: &[Split]) -> Result<Vec<Vec<Self>>> {
        let (n, mut all) = (data.y.len(), Vec::from_iter(splits.iter().map(|_| Vec::new())));
        if settings.groups.is_empty() || !settings.fit_intercept {
            return Ok(all);
        }
        let (rows, groups) = (Vec::from_iter(0..n), &settings.groups.members);
        let few = data.x.columns(&rows[..n.min(FEW_ROWS)], &groups.concat())?;
        let (mut few, at_once) = (&few[..], AT_ONCE.max(data.x.store_grain() / n));
        for members in groups {
            let first_rows = few.split_off(..members.len()).unwrap_or_default();
            if (0..n.min(FEW_ROWS))
                .any(|i| first_rows.iter().filter(|column| column[i] != 0.0).count() > 1)
            {
                continue;
            }
            let Some(levels) = Levels::find(&data.x, &rows, members, at_once)? else { continue };
            for (found, split) in zip(&mut all, splits) {
                // Nearly always a few training rows have every level that any row has.
                let mut unmet = levels.heights.iter().filter(|&&height| height > 0.0).count() + 1;
                let mut shares = vec![0.0; members.len() + 1];
                for row in split.training(n) {
                    let (share, weight) = (&mut shares[levels.of_row[row]], data.weight_of(row));
                    unmet -= usize::from(*share == 0.0 && weight > 0.0);
                    *share += weight;
                    if unmet == 0 {
                        break;
                    }
                }
                let total: f64 = shares.iter().sum();
                let is_unseen = |&k: &usize| shares[levels.of_row[split.held_out[k]]] == 0.0;
                let places = Vec::from_iter((0..split.held_out.len()).filter(is_unseen));
                let means =
                    zip(&shares, &levels.heights).map(|(share, height)| share / total * height);
                if !places.is_empty() {
                    found.push(Self {
                        places,
                        means: zip(members.iter().copied(), means).collect(),
                    });
                }
            }
        }
        Ok(all)
    }

    /// Adds the average to their η, in which the category has no part. `link` has `count` outputs for some
    /// held-out rows, from place `first` on. The `coefficients` go by column, and then by output.
    pub fn add_average(
        &self,
        coefficients: &[(usize, f64)],
        count: usize,
        first: usize,
        link: &mut [f64],
    ) {
        let mut sums = vec![0.0; count];
        for &(j, mean) in &self.means {
            zip(&mut sums, entries_of(coefficients, j))
                .for_each(|(sum, (_, coef))| *sum += mean * coef);
        }
        let end = first + link.len() / count;
        for place in self.places.iter().filter(|place| (first..end).contains(place)) {
            add_scaled(&mut link[(place - first) * count..][..count], 1.0, &sums);
        }
    }
}
