//! Where a criterion's choice shows only that the path is about to fit every row.
//!
//! With enough features the deviance falls to zero, and takes AIC, BIC and even EBIC with it.

use crate::family::Outcome;
use crate::options::Settings;
use crate::path::{SolvedPath, StopReason};
use crate::sample::Sample;

/// The end of a path is this last share of its λs,
const END: f64 = 0.1;
/// and any model whose deviance is within this factor of the last one's.
const AS_CLOSE: f64 = 1.05;

/// For each λ, whether its model is at the end of the path, and too large for the data to support.
pub(super) fn overfitted(
    solved: &SolvedPath,
    sample: &Sample,
    settings: &Settings,
    p: usize,
) -> Vec<bool> {
    let (last, information) = (solved.estimates.len() - 1, informative_rows(sample, settings));
    let most = if settings.outputs.are_classes { p * settings.outputs.width() } else { p };
    let can_interpolate =
        most >= sample.distinct_rows() || solved.stop_reason == StopReason::Saturated;
    // A feature picked from p can gain about 2·ln p from noise alone, so n/ln p of them fit anything.
    let supported = information / if can_interpolate { (p as f64).ln().max(2.0) } else { 2.0 };
    let is_overfitted = |k: usize| {
        let size = solved.estimates[k].rank as f64;
        let is_at_end = k as f64 >= (1.0 - END) * last as f64
            || solved.estimates[k].deviance <= AS_CLOSE * solved.estimates[last].deviance;
        last > 0 && size > supported && (is_at_end || (can_interpolate && 2.0 * size > information))
    };
    (0..=last).map(is_overfitted).collect()
}

/// The number of rows that tell: for Cox the events, and for classes those outside the largest. Each
/// tells once for each outcome.
pub(crate) fn informative_rows(sample: &Sample, settings: &Settings) -> f64 {
    let count = |test: fn(&&f64) -> bool| sample.y.iter().filter(test).count() as f64;
    let in_all_copies = match settings.family.facts().outcome {
        Outcome::Time | Outcome::TimeAndCause => count(|&&y| y > 0.0),
        Outcome::CaseOrControl => sample.minorities().sum::<usize>() as f64,
        Outcome::TwoClasses => count(|&&y| y > 0.0).min(count(|&&y| y < 1.0)),
        Outcome::Classes | Outcome::OrderedClasses => {
            let mut sizes = vec![0.0; 1 + sample.y.iter().copied().fold(0.0, f64::max) as usize];
            sample.y.iter().for_each(|&class| sizes[class as usize] += 1.0);
            count(|_| true) - sizes.into_iter().fold(0.0, f64::max)
        }
        Outcome::Number | Outcome::Numbers => count(|_| true),
    };
    in_all_copies / sample.copies as f64
}
