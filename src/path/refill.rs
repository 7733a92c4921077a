//! Lets a subsample of genotypes stand on its own rows, by giving its missing calls its own means.
//!
//! A scan fills them with the whole data's means, which are its origin. In a fold without the carrier of a
//! rare variant, that would make a column of almost no spread.

use std::iter::zip;
use std::sync::Arc;

/// Dosages are whole multiples of this, as counts are.
const DOSAGE_STEP: f64 = 1.0 / 16384.0;
/// A mean this near to one is taken for it, so that calls which all agree make a constant column.
const MEAN_ROUNDING: f64 = 1e-11;
/// With a smaller share of the weight on calls, a column counts as having none.
const LEAST_CALLED: f64 = 1e-9;

/// A sample's means, from Σ w·(x − origin) and the weight on missing calls; `None` if no call is missing.
/// A column that `is_complete` in all of X keeps the `given` fill.
pub(super) fn own_fills(
    (origin, given): (&[f64], &[f64]),
    (first, missing): (&[f64], &[f64]),
    is_complete: &[bool],
) -> Option<Arc<[f64]>> {
    let fill = |j: usize| {
        if is_complete[j] || missing[j] > 1.0 - LEAST_CALLED {
            return given[j];
        }
        let mean = origin[j] + first[j] / (1.0 - missing[j]);
        let nearest = (mean / DOSAGE_STEP).round() * DOSAGE_STEP;
        if (mean - nearest).abs() < MEAN_ROUNDING { nearest } else { mean }
    };
    is_complete.contains(&false).then(|| (0..origin.len()).map(fill).collect())
}

/// Turns a scan's products into those with the sample's `fills`, given the vector's sums over `missing`
/// calls. The `power` is 1 for a linear vector, and 2 for a squared one.
pub(super) fn refill(
    products: &mut [f64],
    missing: &[f64],
    (fills, origin): (&[f64], &[f64]),
    power: i32,
) {
    for ((product, sum), (fill, origin)) in zip(zip(products, missing), zip(fills, origin)) {
        *product += (fill - origin).powi(power) * sum;
    }
}
