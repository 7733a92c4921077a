//! The first pass over X, which gives each sample its columns' moments and its fills.

use std::iter::zip;

use super::filling::{Fills, Present};
use super::{Extras, Matrix, Scan};
use crate::error::Result;
use crate::kernels::slices;
use crate::sample::Sample;
use crate::workers::Workers;

/// One sample's part in the pass.
pub(crate) struct Participant<'a> {
    pub sample: &'a Sample,
    /// Vectors on its rows to multiply the columns by, stacked.
    pub vectors: &'a [f64],
    /// Whether it has fewer rows than the main sample, and so fills missing values with its own means.
    pub is_subsample: bool,
}

/// One sample's sums for each column, where d is the filled column less its origin.
pub(crate) struct Moments {
    /// Σ w·d
    pub first: Vec<f64>,
    /// Σ w·d²
    pub second: Vec<f64>,
    /// Σ v·d for each of its vectors v.
    pub products: Vec<Vec<f64>>,
    pub fills: Fills,
}

impl Moments {
    /// Those of one sample that fills each gap with its own mean, and the origin that they are taken about.
    pub fn of_subsample(
        x: &Matrix,
        sample: &Sample,
        workers: &Workers,
    ) -> Result<(Self, Vec<f64>)> {
        let origin = x.design().origin(sample.rows[0])?;
        let participant = Participant { sample, vectors: &[], is_subsample: true };
        Ok((Self::take(x, &origin, &[participant], workers)?.remove(0), origin))
    }

    /// Takes every sample's in one pass, and refuses a value that is not finite. All have as many vectors.
    pub fn take(
        x: &Matrix,
        origin: &[f64],
        participants: &[Participant],
        workers: &Workers,
    ) -> Result<Vec<Self>> {
        let (n, count) = (x.shape().0, participants.len());
        let (mut weights, mut vectors) = (Vec::new(), Vec::new());
        for Participant { sample, vectors: stacked, .. } in participants {
            weights.push(sample.spread(&sample.weight, n));
            vectors.push(sample.spread(stacked, n));
        }
        let n_vectors = vectors[0].len() / n;
        let weights = slices(&weights);
        let mut linear = weights.clone();
        linear.extend(vectors.iter().flat_map(|stacked| stacked.chunks(n)));
        let scan = Scan { origin, sizes: None, linear: &linear, squared: &weights, fills: &[] };

        let has_subsample = participants.iter().any(|participant| participant.is_subsample);
        let Some(filled) = x.wrapper().filter(|_| has_subsample) else {
            x.require_room_for_products(linear.len() + count)?;
            let mut sums = x.products(&scan, Extras::default(), workers)?;
            x.require_finite(&sums[0])?;
            let squares = sums.split_off(linear.len());
            return Ok(Self::of_each(sums, squares, n_vectors));
        };

        // Ones show which columns have a missing value in any row, held out or not.
        let ones = vec![1.0; n];
        let linear = [&linear[..], &[&ones[..]]].concat();
        x.require_room_for_products(2 * linear.len() + count)?;
        let extras = Extras { with_missing: true, ..Extras::default() };
        let mut sums = x.unfilled().products(&Scan { linear: &linear, ..scan }, extras, workers)?;
        x.require_finite(&sums[0])?;
        let missing_sums = sums.split_off(linear.len() + count);
        let squares = sums.split_off(linear.len());
        let missing_counts = &missing_sums[linear.len() - 1];
        let is_complete = Vec::from_iter(missing_counts.iter().map(|&missing| missing == 0.0));

        let mut all = Self::of_each(sums, squares, n_vectors);
        for (k, (moments, participant)) in zip(&mut all, participants).enumerate() {
            let Self { first, second, products, fills } = moments;
            let missing_weight = &missing_sums[k];
            if participant.is_subsample {
                let present = Present { origin, first, second, missing_weight };
                *fills = filled.means(participant.sample, &present, &is_complete)?;
            }
            let Some(correction) = filled.correction(fills, origin) else { continue };
            correction.add(0, first, missing_weight, 1);
            correction.add(0, second, missing_weight, 2);
            for (products, sums) in zip(products, &missing_sums[count + k * n_vectors..]) {
                correction.add(0, products, sums, 1);
            }
        }
        Ok(all)
    }

    /// `linear` has the products with all samples' weights, and then with each one's vectors in turn.
    fn of_each(mut linear: Vec<Vec<f64>>, squares: Vec<Vec<f64>>, n_vectors: usize) -> Vec<Self> {
        let mut with_vectors = linear.split_off(squares.len()).into_iter();
        let of_sample = |(first, second)| {
            let products = with_vectors.by_ref().take(n_vectors).collect();
            Self { first, second, products, fills: Fills::default() }
        };
        zip(linear, squares).map(of_sample).collect()
    }
}
