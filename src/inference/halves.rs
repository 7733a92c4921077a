//! Random halves of the rows.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cv::deal;
use crate::data::Data;
use crate::error::{Error, Result};
use crate::memory::require_room;
use crate::options::Settings;

/// For each of `count` splits, each row's half. Classes and events are shared out evenly, and groups stay whole.
pub(super) fn halves(
    data: &Data,
    settings: &Settings,
    groups: Option<&[usize]>,
    count: usize,
    seed: u64,
) -> Result<Vec<Vec<bool>>> {
    if let Some(groups) = groups {
        data.x.require_per_row("groups", groups.len())?;
    }
    require_room(
        count * data.y.len() / size_of::<f64>(),
        "splitting the rows",
        "use fewer splits",
    )?;
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let split = |_| {
        let numbers = deal(data, settings.family, groups, 2, rng.random()).map_err(|_| {
            Error::unsuitable("X", "needs at least 2 rows, or groups, to be split in half")
        })?;
        for half in 0..2 {
            let sample = data.sample((0..numbers.len()).filter(|&row| numbers[row] == half));
            settings.require_fittable(&sample, "y", "cannot be split in half: one half ")?;
        }
        Ok(numbers.into_iter().map(|number| number == 1).collect())
    };
    (0..count).map(split).collect()
}
