//! What one fold predicts for the rows that it did not see.

use ndarray::{Array2, Axis};

use super::bounds::{FARTHEST, typical_link};
use super::folds::Split;
use super::unseen::Unseen;
use crate::data::Data;
use crate::error::Result;
use crate::family::Family;
use crate::fit::link_of;
use crate::kernels::add_scaled;
use crate::memory::require_room;
use crate::path::Estimate;
use crate::watch::checkpoint;

pub(super) struct HeldOut<'a> {
    pub split: &'a Split,
    unseen: Vec<Unseen>,
    /// For each λ so far, each held-out row's η for each output, less its offset.
    pub links: Vec<Vec<f64>>,
    /// For each λ: what to take off those, so that a Cox model's are on the scale of other folds'.
    pub centres: Vec<f64>,
}

impl<'a> HeldOut<'a> {
    pub fn new((split, unseen): (&'a Split, Vec<Unseen>)) -> Self {
        Self { split, unseen, links: Vec::new(), centres: Vec::new() }
    }

    /// Predicts at the next λs.
    pub fn extend(&mut self, estimates: &[Estimate], data: &Data, family: Family) -> Result<()> {
        if estimates.is_empty() {
            return Ok(());
        }
        let link = link_of(estimates, &data.x, &self.split.held_out)?;
        let count = estimates[0].constants.len();
        for (estimate, link) in estimates.iter().zip(link.axis_chunks_iter(Axis(1), count)) {
            let mut link = Vec::from_iter(link.iter().copied());
            for unseen in &self.unseen {
                let average = unseen.average(estimate);
                unseen
                    .places
                    .iter()
                    .for_each(|&k| add_scaled(&mut link[k * count..][..count], 1.0, &average));
            }
            self.links.push(link);
        }

        // The estimates are centred on all training rows, which will do unless some lie far out.
        let is_wide = |e: &Estimate| family.definition().is_timed() && e.span > FARTHEST;
        let narrow = estimates.iter().take_while(|estimate| !is_wide(estimate)).count();
        self.centres.extend(std::iter::repeat_n(0.0, narrow));
        if narrow < estimates.len() {
            let training = data.sample(self.split.training(data.y.len()));
            let link = link_of(&estimates[narrow..], &data.x, &training.rows)?;
            for (estimate, link) in estimates[narrow..].iter().zip(link.columns()) {
                let centre = is_wide(estimate).then(|| typical_link(&training, &link.to_vec()));
                self.centres.push(centre.unwrap_or(0.0));
            }
        }
        Ok(())
    }

    /// η at one λ.
    pub fn link(&self, data: &Data, k: usize) -> Vec<f64> {
        let count = self.links[k].len() / self.split.held_out.len().max(1);
        let offsets = self
            .split
            .held_out
            .iter()
            .flat_map(|&row| (0..count).map(move |c| data.offset_of(row, c)));
        self.links[k].iter().zip(offsets).map(|(link, offset)| link + offset).collect()
    }
}

/// How many of the folds hold out each of `n` rows.
pub(super) fn times_held_out(splits: &[Split], n: usize) -> Vec<f64> {
    let mut counts = vec![0.0; n];
    splits.iter().flat_map(|split| &split.held_out).for_each(|&row| counts[row] += 1.0);
    counts
}

/// For each row, λ and output, the mean η over the folds that held it out; NaN if none did.
pub(super) fn predictions(
    folds: &[HeldOut],
    counts: &[f64],
    data: &Data,
    (length, outputs): (usize, usize),
) -> Result<Array2<f64>> {
    let what = format_args!("predicting {} rows at {length} lambdas", counts.len());
    require_room(counts.len().saturating_mul(length * outputs), what, "use fewer of either")?;
    let mut sums = Array2::zeros((counts.len(), length * outputs));
    for fold in folds {
        for (place, &row) in fold.split.held_out.iter().enumerate() {
            if place % 64 == 0 {
                checkpoint();
            }
            let links = fold
                .links
                .iter()
                .flat_map(|own| own[place * outputs..][..outputs].iter().enumerate());
            for (sum, (c, link)) in sums.row_mut(row).iter_mut().zip(links) {
                *sum += link + data.offset_of(row, c);
            }
        }
    }
    sums.rows_mut().into_iter().zip(counts).for_each(|(mut sums, &count)| sums /= count);
    Ok(sums)
}
