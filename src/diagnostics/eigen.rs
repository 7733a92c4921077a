//! The smallest eigenvalue of a symmetric matrix.

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::kernels::{add_scaled, combine, dot, length};
use crate::watch::{checkpoint, decompose};

/// An eigenvalue below this share of the largest is rounding.
const ROUNDING: f64 = 1e-13;
/// Lanczos's method looks at its estimate after every so many steps,
const LANCZOS_STRIDE: usize = 10;
/// and takes at most so many.
const MOST_LANCZOS_STEPS: usize = 400;
/// It ends once the estimate moves by less than this share of the first vector's curvature.
const LANCZOS_GAIN: f64 = 1e-9;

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
    if least.abs() <= ROUNDING * values.amax() {
        return 0.0;
    }

    // The answer is `least` times the square of some size between the extremes (Ostrowski).
    // Bisection by Cholesky attempts finds it, even where scaling first would lose it in rounding.
    let mut low = sizes.iter().copied().fold(f64::INFINITY, f64::min);
    let mut high = sizes.iter().copied().fold(0.0, f64::max);
    while high > low * (1.0 + 1e-11) {
        let middle = low.sqrt() * high.sqrt();
        let mut shifted = matrix.clone();
        for (j, size) in sizes.iter().enumerate() {
            shifted[(j, j)] -= least * (middle / size).powi(2).min(1e300);
        }
        let is_below_answer = decompose(sizes.len(), shifted, |matrix| matrix.cholesky().is_some());
        if is_below_answer == (least > 0.0) {
            low = middle;
        } else {
            high = middle;
        }
    }
    least * low * low
}

/// The same for a matrix of this `size` that is known by its products, by Lanczos's method. The answer
/// is never too small.
pub(super) fn least_by_products(size: usize, times: impl Fn(&[f64]) -> Vec<f64>) -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut next = Vec::from_iter((0..size).map(|_| rng.random::<f64>() - 0.5));
    let (mut basis, mut diagonal, mut norms) = (Vec::<Vec<f64>>::new(), Vec::new(), Vec::new());
    let mut least = f64::INFINITY;
    loop {
        checkpoint();
        let norm = length(&next);
        let is_spent = basis.len() == size.min(MOST_LANCZOS_STEPS)
            || diagonal.iter().any(|entry: &f64| norm <= ROUNDING * entry.abs());
        if !norm.is_finite() {
            return f64::NAN;
        } else if is_spent || basis.len() % LANCZOS_STRIDE == 1 {
            let entry = |a: usize, b: usize| match a.abs_diff(b) {
                0 => diagonal[a],
                1 => norms[a.max(b)],
                _ => 0.0,
            };
            let small = DMatrix::from_fn(basis.len(), basis.len(), entry);
            let before =
                std::mem::replace(&mut least, least_eigenvalue(&small, &vec![1.0; basis.len()]));
            if is_spent || before - least <= LANCZOS_GAIN * diagonal[0].abs() {
                return least;
            }
        }
        let unit = Vec::from_iter(next.iter().map(|entry| entry / norm));
        next = times(&unit);
        diagonal.push(dot(&unit, &next));
        norms.push(norm);
        add_scaled(&mut next, -diagonal[basis.len()], &unit);
        basis.push(unit);
        let overlaps = Vec::from_iter(basis.iter().map(|vector| -dot(vector, &next)));
        combine(overlaps.into_iter().zip(basis.iter().map(|vector| &vector[..])), &mut next);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn products_give_the_least_eigenvalue_of_a_chain() {
        let at = |x: &[f64], j: Option<usize>| j.and_then(|j| x.get(j).copied()).unwrap_or(0.0);
        for size in [1, 2, 7, 90] {
            let times = |x: &[f64]| {
                (0..size).map(|j| x[j] + at(x, j.checked_sub(1)) + at(x, Some(j + 1))).collect()
            };
            let exact = 1.0 - 2.0 * (std::f64::consts::PI / (size + 1) as f64).cos();
            assert_close(least_by_products(size, times), exact, 1e-9);
        }
    }

    #[test]
    fn scales_far_apart_keep_the_small_eigenvalue() {
        // The two eigenvalues multiply to the determinant, and the larger is all but 10²⁰.
        for (off, determinant) in [(0.5, 0.75), (2.0, -3.0)] {
            let matrix = DMatrix::from_row_slice(2, 2, &[1.0, off, off, 1.0]);
            assert_close(least_eigenvalue(&matrix, &[1e10, 1e-3]) / 1e-6, determinant, 1e-9);
        }
    }
}
