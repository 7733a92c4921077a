//! The few thresholds that several parts of the crate must agree on. Every other stands beside the code
//! that it steers.
//!
//! A name in brackets beside a threshold is a problem that shows what it trades: one of the benchmarks,
//! or a file of tests/fixtures/hard.

/// A threshold that depends on a size.
pub(crate) type Rule = fn(usize) -> usize;

// Rounding. Less makes the solver chase noise, and more makes it overlook real differences.

/// Scores this close, relatively, are tied. Some come from single precision.
pub(crate) const TIE: f64 = 1e-6;
/// Coefficients this close, relatively, differ only by rounding.
pub(crate) const COEFFICIENT_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Objectives this close, relatively, differ only by rounding.
pub(crate) const OBJECTIVE_ROUNDING: f64 = 1e-13;
/// The solver aims at this share of the bound. The rest is for the way back to the caller's scale.
pub(crate) const TOLERANCE_MARGIN: f64 = 0.9;
/// Up to this norm of a block's basis, it and the scores may come from a Gram matrix, and keep 11 digits.
pub(crate) const MOST_GRAM_MAGNIFICATION: f64 = 300.0;

// Memory and passes over X.

/// The most samples that share their passes. Each holds its own working columns.
pub(crate) const SAMPLES_AT_ONCE: usize = 16;
/// A fold that must not pass the whole data's path stays this many λs behind it, and has no longer
/// batches. Fewer take more passes, and more take the whole data further than the curve needs.
pub(crate) const TRAIL: usize = 16;
/// From this many rows genotypes are held in two bits. With fewer, a model is too small for its Hessian
/// to be a burden, and bytes make one faster (benches/biobank.py).
pub(crate) const LEAST_PACKED_ROWS: usize = 4096;
