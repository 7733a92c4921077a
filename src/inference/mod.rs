//! Inference after selection: how much of what a path selects is noise.

mod blocks;
mod chi_square;
mod intervals;
mod local_fdr;
mod mfdr;
mod mixture;
mod outputs;
mod stability;
mod statistics;

pub use intervals::{Intervals, intervals};
pub use local_fdr::{LocalFdr, local_fdr};
pub use mfdr::{MarginalFdr, MfdrMethod, mfdr};
pub use stability::{StabilityOptions, StabilitySelection, stability_selection};

/// The most resamples that one call may ask for.
const MOST_RESAMPLES: usize = 100_000;
