//! What one fold predicts for the rows that it did not see.

use std::collections::BTreeMap;
use std::iter::zip;

use ndarray::{Axis, s};

use super::bounds::{FARTHEST, typical_link};
use super::folds::Split;
use super::units::small_strata;
use super::unseen::Unseen;
use crate::data::Data;
use crate::error::Result;
use crate::family::Family;
use crate::fit::link_of;
use crate::kernels::add_scaled;
use crate::kinship::{MixedModel, WhitenedData};
use crate::memory::require_room;
use crate::options::Settings;
use crate::path::Estimate;

/// A split, and what its held-out rows need whatever the model.
pub(super) struct Fold {
    pub split: Split,
    unseen: Vec<Unseen>,
    /// The rows of each small stratum that has any held out.
    small_strata: Vec<Vec<usize>>,
}

impl Fold {
    pub fn all(data: &Data, settings: &Settings, splits: Vec<Split>) -> Result<Vec<Self>> {
        let unseen = Unseen::find(data, settings, &splits)?;
        let strata =
            if settings.family.facts().is_timed() { small_strata(data) } else { Vec::new() };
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

    /// Gives the rows whose level it has not seen the average of the others. `link` has some of its
    /// held-out rows, from place `first` on.
    pub fn average_unseen(&self, estimate: &Estimate, first: usize, link: &mut [f64]) {
        for unseen in &self.unseen {
            unseen.add_average(&estimate.coefficients, estimate.constants.len(), first, link);
        }
    }
}

/// One fold's predictions at one λ.
pub(super) struct Predicted<'a> {
    fold: &'a Fold,
    /// Each held-out row's η for each output, less its offset.
    pub link: Vec<f64>,
    /// For Cox: the same, centred so that it is on the scale of other folds'. `None` if it is already.
    centred: Option<Vec<f64>>,
    /// For ordered classes.
    pub thresholds: Vec<f64>,
    /// For a mixed model: the part of `link` that is its random effect.
    random: Vec<f64>,
}

impl<'a> Predicted<'a> {
    /// From the fold's `links` with each of some estimates.
    pub fn all(
        fold: &'a Fold,
        estimates: &[Estimate],
        links: impl IntoIterator<Item = Vec<f64>>,
        data: &Data,
        family: Family,
    ) -> Result<Vec<Self>> {
        let new = |(link, estimate): (_, &Estimate)| Self {
            fold,
            link,
            centred: None,
            thresholds: estimate.nuisance.clone(),
            random: Vec::new(),
        };
        let mut all = Vec::from_iter(zip(links, estimates).map(new));
        if family.facts().is_timed() {
            Self::centre(fold, &mut all, estimates, data)?;
        }
        Ok(all)
    }

    fn centre(fold: &Fold, all: &mut [Self], estimates: &[Estimate], data: &Data) -> Result<()> {
        let Fold { split, small_strata, .. } = fold;
        // The estimates are centred on all training rows, which will do unless some lie far out.
        let wide = Vec::from_iter((0..estimates.len()).filter(|&k| estimates[k].span > FARTHEST));
        if let Some(&start) = wide.first() {
            let training = Vec::from_iter(split.training(data.y.len()));
            let link = link_of(&estimates[start..], &data.x, &training)?;
            for k in wide {
                let centre = typical_link(data, &training, link.column(k - start));
                all[k].centred = Some(all[k].link.iter().map(|eta| eta - centre).collect());
            }
        }
        if small_strata.is_empty() {
            return Ok(());
        }
        // A small stratum is centred by itself. What all its rows share would otherwise count, wherever
        // the folds part it and their coefficients differ.
        let of_strata = link_of(estimates, &data.x, &small_strata.concat())?;
        for (Self { link, centred, .. }, of_strata) in zip(all, of_strata.columns()) {
            let (centred, mut start) = (centred.get_or_insert_with(|| link.clone()), 0);
            for rows in small_strata {
                let centre =
                    typical_link(data, rows, of_strata.slice(s![start..start + rows.len()]));
                for place in rows.iter().filter_map(|&row| split.place_of(row)) {
                    centred[place] = link[place] - centre;
                }
                start += rows.len();
            }
        }
        Ok(())
    }

    /// In order.
    pub fn rows(&self) -> &'a [usize] {
        &self.fold.split.held_out
    }

    /// The same without any random effect.
    pub fn fixed_part(&self) -> Self {
        let mut link = self.link.clone();
        zip(&mut link, &self.random).for_each(|(link, random)| *link -= random);
        Self {
            link,
            centred: self.centred.clone(),
            thresholds: self.thresholds.clone(),
            random: Vec::new(),
            ..*self
        }
    }

    /// For Cox: Xβ on the scale of other folds'.
    pub fn centred_link(&self) -> &[f64] {
        self.centred.as_ref().unwrap_or(&self.link)
    }

    /// η
    pub fn with_offset(&self, data: &Data) -> Vec<f64> {
        let mut link = self.link.clone();
        add_offsets(data, self.rows(), &mut link);
        link
    }
}

/// `link` has a value for each output of each of the `rows`, for one model or for several in turn.
pub(super) fn add_offsets(data: &Data, rows: &[usize], link: &mut [f64]) {
    let Some(offset) = data.offset.filter(|_| !rows.is_empty()) else { return };
    let offsets = Vec::from_iter(rows.iter().flat_map(|&row| offset.row(row)).copied());
    link.chunks_mut(offsets.len()).for_each(|link| add_scaled(link, 1.0, &offsets));
}

/// One fold's models with one penalty, or else their predictions.
pub(super) struct HeldOut<'a> {
    pub fold: &'a Fold,
    /// For a mixed model, with the fold's own whitened data.
    mixed: Option<(&'a MixedModel<'a>, &'a WhitenedData<'a>)>,
    /// One of these has an entry for each λ so far, and the other is empty.
    pub estimates: Vec<Estimate>,
    pub kept: Vec<Predicted<'a>>,
    /// Each column that a model has had, with the position of the first.
    entries: BTreeMap<usize, usize>,
}

impl<'a> HeldOut<'a> {
    pub fn new(fold: &'a Fold, mixed: Option<(&'a MixedModel, &'a WhitenedData)>) -> Self {
        Self { fold, mixed, estimates: Vec::new(), kept: Vec::new(), entries: BTreeMap::new() }
    }

    /// In order.
    pub fn rows(&self) -> &'a [usize] {
        &self.fold.split.held_out
    }

    /// How many λs it has.
    pub fn len(&self) -> usize {
        self.estimates.len() + self.kept.len()
    }

    fn note_entries(&mut self, estimates: &[Estimate]) {
        for (k, estimate) in (self.len()..).zip(estimates) {
            estimate.columns().for_each(|j| _ = self.entries.entry(j).or_insert(k));
        }
    }

    /// Takes the models at the next λs, to predict with whenever they are wanted.
    pub fn keep_models(&mut self, estimates: Vec<Estimate>) {
        self.note_entries(&estimates);
        self.estimates.extend(estimates);
    }

    /// Predicts at the next λs, once and for all.
    pub fn keep_predictions(
        &mut self,
        estimates: &[Estimate],
        data: &Data,
        family: Family,
    ) -> Result<()> {
        if estimates.is_empty() {
            return Ok(());
        }
        self.note_entries(estimates);
        let count = estimates[0].constants.len();
        let (what, advice) = ("keeping the held-out predictions", "use fewer lambdas");
        require_room(3 * estimates.len() * self.rows().len() * count, what, advice)?;
        let table = link_of(estimates, &data.x, self.rows())?;
        let links =
            zip(estimates, table.axis_chunks_iter(Axis(1), count)).map(|(estimate, link)| {
                let mut link = Vec::from_iter(link.iter().copied());
                self.fold.average_unseen(estimate, 0, &mut link);
                link
            });
        let mut predicted = Predicted::all(self.fold, estimates, links, data, family)?;
        if let Some((model, whitened)) = self.mixed {
            let fixed = link_of(estimates, &data.x, model.rows())?;
            let effects = model.held_out_effects(whitened, fixed.view(), self.rows());
            for (Predicted { link, random, .. }, effects) in zip(&mut predicted, effects.rows()) {
                *random = effects.to_vec();
                add_scaled(link, 1.0, random);
            }
        }
        self.kept.extend(predicted);
        Ok(())
    }

    /// Those that any model has had, down to λ number `k`.
    pub fn columns_until(&self, k: usize) -> Vec<usize> {
        self.entries.iter().filter(|entry| *entry.1 <= k).map(|entry| *entry.0).collect()
    }
}

/// How many of the folds hold out each of `n` rows.
pub(super) fn times_held_out(folds: &[Fold], n: usize) -> Vec<u32> {
    let mut counts = vec![0; n];
    folds.iter().flat_map(|fold| &fold.split.held_out).for_each(|&row| counts[row] += 1);
    counts
}
