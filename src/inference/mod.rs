//! Inference after selection: how much of what a path selects is noise.

mod assumptions;
mod blocks;
mod clusters;
mod debiased;
mod effect;
mod forms;
mod halves;
mod intervals;
mod local_fdr;
mod marginals;
mod mfdr;
mod mixture;
mod multi_split;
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
#[cfg(feature = "python")]
pub(crate) use effect::double_selection;
pub use effect::{Effect, EffectOptions, effect};
pub use intervals::{IntervalMethod, IntervalOptions, Intervals, intervals, intervals_with};
pub use local_fdr::{LocalFdr, local_fdr, local_fdr_with};
#[cfg(feature = "python")]
pub(crate) use mfdr::last_within;
pub use mfdr::{MarginalFdr, MfdrMethod, mfdr, mfdr_with};
pub use multi_split::{MultiSplit, MultiSplitOptions, multi_split};
pub use stability::{StabilityOptions, StabilitySelection, stability_selection};
pub use wald::WaldTest;

/// The most resamples that one call may ask for.
const MOST_RESAMPLES: usize = 100_000;
