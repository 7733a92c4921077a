//! Takes the neighbourhoods of promising variants out of the kinship.
//!
//! A variant that is in K competes with itself: the random effect takes up part of its effect, and so do its
//! neighbours' (Listgarten et al. 2012). Only a promising one could be selected, so only their *windows* matter.

use std::iter::zip;

use super::matrix::fetch_prepared;
use crate::design::Scaling;
use crate::error::Result;
use crate::path::Scanner;
use crate::sample::Sample;

/// A window has the columns within so many places of its variant, and with a squared correlation above this. The reach
/// keeps out what is correlated only through families, and 0.2 is the usual bound for pruning linked variants.
const REACH: usize = 500;
const LEAST_SQUARED_CORRELATION: f64 = 0.2;
/// So many variants share a pass over X.
const VARIANTS_AT_ONCE: usize = 32;

/// For each column, whether it is in the window of one of these.
pub(super) fn windows(
    scanner: &Scanner,
    sample: &Sample,
    scaling: &Scaling,
    variants: &[usize],
) -> Result<Vec<bool>> {
    let mut is_inside = vec![false; scaling.scale.len()];
    for variants in variants.chunks(VARIANTS_AT_ONCE) {
        let weighted =
            fetch_prepared(scanner.x, &sample.rows, variants, scaling)? / sample.rows.len() as f64;
        let correlations =
            scanner.scores(sample, scaling, weighted.as_slice().unwrap_or_default())?;
        for (&variant, correlations) in zip(variants, correlations) {
            for j in variant.saturating_sub(REACH)..is_inside.len().min(variant + REACH + 1) {
                is_inside[j] |= correlations[j].powi(2) > LEAST_SQUARED_CORRELATION;
            }
        }
    }
    Ok(is_inside)
}
