//! Data that are a table of counts: each combination of features and outcome once, with its count as
//! its weight.
//!
//! A fold holds a row out with all its count, so it trains on the other outcomes of that same
//! combination and then predicts the one that it lacks. Every feature then seems to do harm.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::iter::zip;

use super::CvOptions;
use crate::data::Data;
use crate::error::{Error, Result};
use crate::options::Settings;
use crate::sample::Sample;
use crate::watch::checkpoint;
use crate::weights::are_whole_counts;

/// The typical observation's row must count at least this many, which doubles what a feature must gain.
const LEAST_COUNT: f64 = 2.0;
/// At least this share of the observations must have their features in common with another row,
const LEAST_SHARED: f64 = 0.5;
/// and at most this share their outcome too. Otherwise the rows are single cases with weights.
const MOST_REPEATED: f64 = 0.1;
/// No table has more columns than this, and looking at them all could take long.
const MOST_COLUMNS: usize = 2000;
/// So many columns are fetched at a time. Measurements show themselves in the first.
const COLUMNS_AT_ONCE: usize = 8;

/// For the calls whose numbers are to be published. With groups, the caller has said what is held out whole.
pub(crate) fn refuse_table_of_counts(
    data: &Data,
    whole: &Sample,
    settings: &Settings,
    cv: &CvOptions,
) -> Result<()> {
    if cv.groups.is_none() && is_table_of_counts(data, whole, settings)? {
        let problem = "makes these data a table of counts. A row is held out with all its count, so \
            too few features would be selected. Repeat each row as often as it counts";
        return Err(Error::unsuitable("sample_weight", problem));
    }
    Ok(())
}

pub(super) fn is_table_of_counts(data: &Data, whole: &Sample, settings: &Settings) -> Result<bool> {
    let typical_count = whole.total * whole.mean_of(whole.weight.iter().copied());
    if typical_count < LEAST_COUNT
        || data.x.shape().1 > MOST_COLUMNS
        || !are_whole_counts(settings.weight_kind, data, settings.family, whole)
    {
        return Ok(false);
    }
    let mut rows = vec![DefaultHasher::new(); whole.rows.len()];
    let add = |rows: &mut [DefaultHasher], values: &[f64]| {
        zip(rows, values).for_each(|(row, value)| (value + 0.0).to_bits().hash(row));
    };
    let at_once = COLUMNS_AT_ONCE.max(data.x.design().grain() / whole.rows.len());
    for columns in Vec::from_iter(0..data.x.shape().1).chunks(at_once) {
        checkpoint();
        data.x.columns(&whole.rows, columns)?.iter().for_each(|column| add(&mut rows, column));
        if share_with_twin(&rows, whole) < LEAST_SHARED {
            return Ok(false);
        }
    }
    whole
        .y
        .chunks(rows.len())
        .chain(whole.offset.chunks(rows.len()))
        .for_each(|values| add(&mut rows, values));
    for (row, times) in zip(&mut rows, &whole.follow_ups) {
        (times.stratum, times.start.to_bits(), times.stop.to_bits(), times.is_competing).hash(row);
    }
    Ok(share_with_twin(&rows, whole) <= MOST_REPEATED)
}

/// The weight of the rows that are so far the same as some other.
fn share_with_twin(rows: &[DefaultHasher], whole: &Sample) -> f64 {
    let mut keys =
        Vec::from_iter(zip(rows.iter().map(Hasher::finish), whole.weight.iter().copied()));
    keys.sort_by_key(|key| key.0);
    keys.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() > 1).flatten().map(|key| key.1).sum()
}
