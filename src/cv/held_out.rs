//! What one fold predicts for the rows that it did not see.

use std::collections::BTreeMap;
use std::iter::zip;

use ndarray::{Array2, Axis, s};

use super::bounds::{FARTHEST, typical_link};
use super::folds::Split;
use super::units::small_strata;
use super::unseen::Unseen;
use crate::data::Data;
use crate::error::Result;
use crate::family::Family;
use crate::fit::link_of;
use crate::kernels::add_scaled;
use crate::memory::require_room;
use crate::options::Settings;
use crate::path::Estimate;
use crate::watch::checkpoint;

/// A split, and what its held-out rows need whatever the model.
pub(super) struct Fold {
    pub split: Split,
    unseen: Vec<Unseen>,
    /// The rows of each small stratum that has any held out.
    small_strata: Vec<Vec<usize>>,
}

impl Fold {
    pub fn all(data: &Data, settings: &Settings, splits: Vec<Split>) -> Result<Vec<Self>> {
        let (unseen, strata) = (Unseen::find(data, settings, &splits)?, small_strata(data));
        let fold = |(split, unseen): (Split, _)| {
            let is_held_out =
                |rows: &&Vec<usize>| rows.iter().any(|&row| split.place_of(row).is_some());
            Self {
                small_strata: strata.iter().filter(is_held_out).cloned().collect(),
                split,
                unseen,
            }
        };
        Ok(zip(splits, unseen).map(fold).collect())
    }
}

/// One fold's predictions with one penalty.
pub(super) struct HeldOut<'a> {
    fold: &'a Fold,
    /// For each λ so far, each held-out row's η for each output, less its offset.
    pub links: Vec<Vec<f64>>,
    /// For Cox: the same, centred so that they are on the scale of other folds'. `None` if they are already.
    centred: Vec<Option<Vec<f64>>>,
    /// Each column that a model has had, with the position of the first.
    entries: BTreeMap<usize, usize>,
}

impl<'a> HeldOut<'a> {
    pub fn new(fold: &'a Fold) -> Self {
        Self { fold, links: Vec::new(), centred: Vec::new(), entries: BTreeMap::new() }
    }

    /// In order.
    pub fn rows(&self) -> &'a [usize] {
        &self.fold.split.held_out
    }

    /// Predicts at the next λs.
    pub fn extend(&mut self, estimates: &[Estimate], data: &Data, family: Family) -> Result<()> {
        if estimates.is_empty() {
            return Ok(());
        }
        let count = estimates[0].constants.len();
        let (what, advice) = ("keeping the held-out predictions", "use fewer lambdas");
        require_room(3 * estimates.len() * self.rows().len() * count, what, advice)?;
        let link = link_of(estimates, &data.x, self.rows())?;
        for (estimate, link) in estimates.iter().zip(link.axis_chunks_iter(Axis(1), count)) {
            let mut link = Vec::from_iter(link.iter().copied());
            for unseen in &self.fold.unseen {
                let average = unseen.average(estimate);
                unseen
                    .places
                    .iter()
                    .for_each(|&k| add_scaled(&mut link[k * count..][..count], 1.0, &average));
            }
            estimate.columns().for_each(|j| _ = self.entries.entry(j).or_insert(self.links.len()));
            self.links.push(link);
        }
        if family.facts().is_timed() {
            self.centre(estimates, data)?;
        }
        Ok(())
    }

    /// Centres the latest predictions, which are those of these estimates.
    fn centre(&mut self, estimates: &[Estimate], data: &Data) -> Result<()> {
        let Fold { split, small_strata, .. } = self.fold;
        let (first, strata_rows) = (self.centred.len(), small_strata.concat());
        self.centred.resize(first + estimates.len(), None);
        // The estimates are centred on all training rows, which will do unless some lie far out.
        let wide = Vec::from_iter((0..estimates.len()).filter(|&k| estimates[k].span > FARTHEST));
        if let Some(&start) = wide.first() {
            let training = split.training(data.y.len());
            let link = link_of(&estimates[start..], &data.x, &training)?;
            for k in wide {
                let centre = typical_link(data, &training, link.column(k - start));
                self.centred[first + k] =
                    Some(self.links[first + k].iter().map(|eta| eta - centre).collect());
            }
        }
        if strata_rows.is_empty() {
            return Ok(());
        }
        // A small stratum is centred by itself. What all its rows share would otherwise count, wherever
        // the folds part it and their coefficients differ.
        for (k, link) in (first..).zip(link_of(estimates, &data.x, &strata_rows)?.columns()) {
            let centred = self.centred[k].get_or_insert_with(|| self.links[k].clone());
            let mut start = 0;
            for rows in small_strata {
                let centre = typical_link(data, rows, link.slice(s![start..start + rows.len()]));
                for place in rows.iter().filter_map(|&row| split.place_of(row)) {
                    centred[place] = self.links[k][place] - centre;
                }
                start += rows.len();
            }
        }
        Ok(())
    }

    /// Those that any model has had, down to λ number `k`.
    pub fn columns_until(&self, k: usize) -> Vec<usize> {
        self.entries.iter().filter(|entry| *entry.1 <= k).map(|entry| *entry.0).collect()
    }

    /// For Cox: Xβ at one λ, on the scale of other folds'.
    pub fn centred_link(&self, k: usize) -> &[f64] {
        self.centred[k].as_ref().unwrap_or(&self.links[k])
    }

    /// η at one λ.
    pub fn link(&self, data: &Data, k: usize) -> Vec<f64> {
        if !data.has_offset() {
            return self.links[k].clone();
        }
        let count = self.links[k].len() / self.rows().len().max(1);
        let offsets =
            self.rows().iter().flat_map(|&row| (0..count).map(move |c| data.offset_of(row, c)));
        self.links[k].iter().zip(offsets).map(|(link, offset)| link + offset).collect()
    }
}

/// How many of the folds hold out each of `n` rows.
pub(super) fn times_held_out(folds: &[Fold], n: usize) -> Vec<f64> {
    let mut counts = vec![0.0; n];
    folds.iter().flat_map(|fold| &fold.split.held_out).for_each(|&row| counts[row] += 1.0);
    counts
}

/// For each row, λ and output, the mean η over the folds that held it out; NaN if none did.
pub(super) fn predictions(
    folds: &[HeldOut],
    counts: &[f64],
    data: &Data,
    length: usize,
    outputs: usize,
) -> Result<Array2<f64>> {
    let what = format_args!("predicting {} rows at {length} lambdas", counts.len());
    require_room(counts.len().saturating_mul(length * outputs), what, "use fewer of either")?;
    let mut sums = Array2::zeros((counts.len(), length * outputs));
    for fold in folds {
        for (place, &row) in fold.rows().iter().enumerate() {
            if place % 64 == 0 {
                checkpoint();
            }
            let links = fold
                .links
                .iter()
                .flat_map(|links| links[place * outputs..][..outputs].iter().enumerate());
            for (sum, (c, link)) in sums.row_mut(row).iter_mut().zip(links) {
                *sum += link + data.offset_of(row, c);
            }
        }
    }
    sums.rows_mut().into_iter().zip(counts).for_each(|(mut sums, &count)| sums /= count);
    Ok(sums)
}
