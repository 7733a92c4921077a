//! The smallest eigenvalue of a symmetric matrix.

use nalgebra::DMatrix;

use crate::watch::decompose;

/// Of S·`matrix`·S, where S has `sizes` on its diagonal and `matrix` is on a common scale.
/// A value that rounding cannot tell from zero is zero, and an empty matrix has infinity.
pub(super) fn least_eigenvalue(matrix: &DMatrix<f64>, sizes: &[f64]) -> f64 {
    if matrix.is_empty() {
        return f64::INFINITY;
    } else if matrix.iter().any(|entry| !entry.is_finite()) {
        return f64::NAN;
    }
    let values = decompose(sizes.len(), matrix.clone(), |matrix| matrix.symmetric_eigenvalues());
    let least = values.min();
    if least.abs() <= 1e-13 * values.amax() {
        return 0.0;
    }

    // The answer is `least` times the square of some size between the extremes (Ostrowski).
    // Bisection by Cholesky attempts finds it, even where scaling first would lose it in rounding.
    let mut low = sizes.iter().copied().fold(f64::INFINITY, f64::min);
    let mut high = sizes.iter().copied().fold(0.0, f64::max);
    while high > low * (1.0 + 1e-11) {
        let (middle, mut shifted) = (low.sqrt() * high.sqrt(), matrix.clone());
        for (j, size) in sizes.iter().enumerate() {
            shifted[(j, j)] -= least * (middle / size).powi(2).min(1e300);
        }
        let is_below_answer = decompose(sizes.len(), shifted, |matrix| matrix.cholesky().is_some());
        *(if is_below_answer == (least > 0.0) { &mut low } else { &mut high }) = middle;
    }
    least * low * low
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn scales_far_apart_keep_the_small_eigenvalue() {
        // The two eigenvalues multiply to the determinant, and the larger is all but 10²⁰.
        for (off, determinant) in [(0.5, 0.75), (2.0, -3.0)] {
            let matrix = DMatrix::from_row_slice(2, 2, &[1.0, off, off, 1.0]);
            assert_close(least_eigenvalue(&matrix, &[1e10, 1e-3]) / 1e-6, determinant, 1e-9);
        }
    }
}
