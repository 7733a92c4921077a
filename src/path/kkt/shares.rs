//! The arithmetic of a check on a run of columns: from products to shares of the λ at which each enters.
//!
//! These are the bodies of vector loops, so they must be inlined.

use super::Reading;
use crate::design::Scaling;

/// For each column, what turns each of four things into a share of the λ at which it would enter.
pub(super) struct Factors<'a> {
    /// Its product with a residual.
    pub by_product: &'a [f64],
    /// That residual's total.
    pub by_total: &'a [f64],
    /// That residual's norm, which bounds the product's error.
    pub by_norm: &'a [f64],
    /// A breakpoint's deviation.
    by_deviation: &'a [f64],
}

/// What a breakpoint's scores are judged by.
pub(super) struct Standard {
    pub lambda: f64,
    /// Its residual's norm, of the kind that bounds the error of what is read.
    pub norm: f64,
    pub deviation: f64,
    /// A smaller share of λ raises no priority.
    pub least_telling: f64,
    /// What a suspect is marked with. Earlier breakpoints have larger marks.
    pub mark: f64,
}

impl<'a> Factors<'a> {
    /// How many values they take for each column.
    pub const ROOM: usize = 4;

    /// For the columns from `first` on, which have these `levels`.
    #[inline(always)]
    pub fn new(
        scaling: &Scaling,
        first: usize,
        levels: &[f64],
        reading: Reading,
        room: &'a mut [f64],
    ) -> Self {
        let len = levels.len();
        let (gain, shift) = (&scaling.gain[first..][..len], &scaling.shift[first..][..len]);
        let (by_product, rest) = room.split_at_mut(len);
        let (by_total, rest) = rest.split_at_mut(len);
        let (by_norm, rest) = rest.split_at_mut(len);
        let by_deviation = &mut rest[..len];
        for j in 0..len {
            by_deviation[j] = if levels[j] > 0.0 { 1.0 / levels[j] } else { 0.0 };
            by_product[j] = gain[j] * by_deviation[j];
        }
        match reading {
            Reading::Matrix { error } => {
                for j in 0..len {
                    by_total[j] = shift[j] * by_product[j];
                    by_norm[j] = error * (by_deviation[j] + by_total[j].abs());
                }
            }
            Reading::Sketch(sketch, base) => {
                for j in 0..len {
                    by_total[j] = (shift[j] - base.shift[first + j]) * by_product[j];
                    by_norm[j] = sketch.errors[first + j] * base.scale[first + j] * by_product[j];
                }
            }
        }
        Self { by_product, by_total, by_norm, by_deviation }
    }

    /// Writes the length of each column's scores, in shares of its level; or zero if a bound is in the way.
    /// Each output has its `products` and one of the `totals`.
    #[inline(always)]
    pub fn pull(
        &self,
        products: &[&mut [f64]],
        totals: &[f64],
        bounds: Option<&[(f64, f64)]>,
        out: &mut [f64],
    ) {
        let len = out.len();
        let (by_product, by_total) = (&self.by_product[..len], &self.by_total[..len]);
        if let ([products], [total]) = (products, totals) {
            let products = &products[..len];
            (0..len).for_each(|j| out[j] = products[j] * by_product[j] - total * by_total[j]);
            for (out, &(lower, upper)) in out.iter_mut().zip(bounds.unwrap_or_default()) {
                let bound_ahead = if *out > 0.0 { upper } else { lower };
                let is_blocked = bound_ahead == 0.0 && out.abs() < f64::MAX;
                *out = if is_blocked { 0.0 } else { *out };
            }
            return;
        }
        out.fill(0.0);
        for (products, total) in products.iter().zip(totals) {
            let products = &products[..len];
            (0..len).for_each(|j| {
                out[j] += (products[j] * by_product[j] - total * by_total[j]).powi(2)
            });
        }
        out.iter_mut().for_each(|out| *out = out.sqrt());
    }

    /// Raises each priority to its score's share of λ, if that is telling, and raises `suspected` to the
    /// mark for each feature that might violate λ.
    #[inline(always)]
    pub fn judge(
        &self,
        standard: &Standard,
        pulls: &[f64],
        priority: &mut [f64],
        suspected: &mut [f64],
    ) {
        let Standard { lambda, norm, deviation, least_telling, mark } = *standard;
        let len = priority.len();
        let (by_norm, by_deviation) = (&self.by_norm[..len], &self.by_deviation[..len]);
        let (pulls, suspected) = (&pulls[..len], &mut suspected[..len]);
        let per_lambda = 1.0 / lambda.max(1e-300);
        let deviation = deviation * per_lambda;
        for j in 0..len {
            let ratio = (pulls[j].abs() + norm * by_norm[j]) * per_lambda;
            // Single precision overflows on a huge value, even in a row of weight zero.
            let ratio = if ratio < f64::MAX { ratio } else { f64::MAX };
            let marked = if ratio + deviation * by_deviation[j] > 1.0 { mark } else { 0.0 };
            suspected[j] = suspected[j].max(marked);
            priority[j] = priority[j].max(if ratio > least_telling { ratio } else { 0.0 });
        }
    }
}
