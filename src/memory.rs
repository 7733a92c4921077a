//! Asks before taking much memory. A failed allocation aborts the process, and one that the system
//! grants but cannot honour gets it killed.

use std::fmt::Display;
use std::fs::read_to_string;

use crate::error::{Error, Result};

/// Requests below this are not looked into, and this much is left for them.
const SMALL: usize = 1 << 24;

pub(crate) const SMALLER_MODEL: &str = "end the path sooner with max_features or a larger \
    lambda_min_ratio, use fewer folds, or set convexity to false";

/// Refuses unless there is room for so many more doubles.
pub(crate) fn require_room(doubles: usize, what: impl Display, advice: &'static str) -> Result<()> {
    let bytes = doubles.saturating_mul(8);
    if has_room(bytes) {
        return Ok(());
    }
    Err(Error::Memory { what: what.to_string(), bytes, advice })
}

/// Refuses unless the Hessian of so many features could be taken and factored anew.
pub(crate) fn require_room_for(features: usize) -> Result<()> {
    if has_room(model_bytes(features)) { Ok(()) } else { Err(model_too_large(features)) }
}

pub(crate) fn model_too_large(features: usize) -> Error {
    let (what, bytes) = (format!("a model of {features} features"), model_bytes(features));
    Error::Memory { what, bytes, advice: SMALLER_MODEL }
}

fn model_bytes(features: usize) -> usize {
    features.saturating_mul(features).saturating_mul(3 * 8)
}

fn has_room(bytes: usize) -> bool {
    // Another thread may be about to take as much.
    let wanted = bytes.saturating_add(bytes.min(1 << 28)).saturating_add(4 * SMALL);
    let is_granted =
        || std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(wanted).is_ok();
    bytes < SMALL || (available().is_none_or(|available| wanted <= available) && is_granted())
}

/// On Linux, the bytes that are left to the machine and to this process's container.
fn available() -> Option<usize> {
    let field = |file: &str, name: &str| -> Option<usize> {
        let text = read_to_string(file).ok()?;
        text.lines()
            .find_map(|line| line.strip_prefix(name))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let free = field("/proc/meminfo", "MemAvailable:")? + field("/proc/meminfo", "SwapFree:")?;
    let left = |limit: &str, usage: &str, name: &str| {
        let folder = "/sys/fs/cgroup";
        let limit = field(&format!("{folder}/{limit}"), "")?;
        Some(limit.saturating_sub(field(&format!("{folder}/{usage}"), name)?))
    };
    let contained = left("memory.max", "memory.stat", "anon ")
        .or_else(|| left("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss "));
    Some(free.saturating_mul(1024).min(contained.unwrap_or(usize::MAX)))
}
