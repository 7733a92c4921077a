//! One-sided Jacobi rotations (Hestenes 1958), which find small singular values to full precision.

use super::{Column, dot};
use crate::watch::checkpoint;

/// They converge quadratically, mostly in under ten.
const MOST_SWEEPS: usize = 40;
/// A vector whose square is below this share of the largest is rounding, and is left as it is.
const NEGLIGIBLE: f64 = 1e-26;

/// Rotates pairs of the vectors until all are orthogonal.
pub(crate) fn orthogonalise(vectors: &mut [Column]) {
    for _ in 0..MOST_SWEEPS {
        let mut squares = Vec::from_iter(vectors.iter().map(|vector| dot(vector, vector)));
        let least = NEGLIGIBLE * squares.iter().copied().fold(0.0, f64::max);
        let mut is_done = true;
        for k in 1..vectors.len() {
            checkpoint();
            let (earlier, [b, ..]) = vectors.split_at_mut(k) else { continue };
            for (j, a) in earlier.iter_mut().enumerate() {
                if squares[j].min(squares[k]) <= least {
                    continue;
                }
                let product = dot(a, b);
                if product.abs() <= 8.0 * f64::EPSILON * (squares[j] * squares[k]).sqrt() {
                    continue;
                }
                let gap = (squares[k] - squares[j]) / (2.0 * product);
                let tangent = gap.signum() / (gap.abs() + gap.hypot(1.0));
                let cosine = tangent.hypot(1.0).recip();
                vectorised!(|_| for (a, b) in a.iter_mut().zip(b.iter_mut()) {
                    (*a, *b) = (cosine * (*a - tangent * *b), cosine * (*b + tangent * *a));
                });
                (squares[j], squares[k]) = (dot(a, a), dot(b, b));
                is_done = false;
            }
        }
        if is_done {
            return;
        }
    }
}
