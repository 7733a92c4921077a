//! Inference after selection: how much of what a path selects is noise.

mod assumptions;
mod blocks;
mod clusters;
mod debiased;
mod forms;
mod intervals;
mod local_fdr;
mod marginals;
mod mfdr;
mod mixture;
mod nodewise;
mod outputs;
mod projection;
mod rubin;
mod sandwich;
mod shuffles;
mod stability;
mod tails;
mod variance;
mod wald;

pub use assumptions::{Assumptions, Caution, InferenceOptions, Variance};
pub use intervals::{IntervalMethod, IntervalOptions, Intervals, intervals, intervals_with};
pub use local_fdr::{LocalFdr, local_fdr, local_fdr_with};
#[cfg(feature = "python")]
pub(crate) use mfdr::last_within;
pub use mfdr::{MarginalFdr, MfdrMethod, mfdr, mfdr_with};
pub use stability::{StabilityOptions, StabilitySelection, stability_selection};
pub use wald::WaldTest;

/// The most resamples that one call may ask for.
const MOST_RESAMPLES: usize = 100_000;
