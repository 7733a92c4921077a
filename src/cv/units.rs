//! The sets of rows that random folds keep whole: the caller's groups, and small strata.
//!
//! A Cox model compares rows only within their stratum. One of a matched pair says nothing by itself,
//! neither to train on nor to be scored.

use crate::data::Data;
use crate::sets::sorted;

/// A stratum is small if it has at most a tenth of the rows, so that ten folds could take it whole,
const SMALL_SHARE: usize = 10;
/// though one of this many rows is always small,
const ALWAYS_SMALL: usize = 4;
/// and one of more than this never. Ten folds hold out five rows each of so many, and can compare them.
const LARGEST_SMALL: usize = 50;

pub(super) fn rows_by_number(numbers: &[usize]) -> Vec<Vec<usize>> {
    // Numbers are mostly small, and a list of them is quicker than a map.
    if let Some(&greatest) = numbers.iter().max().filter(|&&greatest| greatest < numbers.len()) {
        let mut sizes = vec![0; greatest + 1];
        numbers.iter().for_each(|&number| sizes[number] += 1);
        let mut rows = Vec::from_iter(sizes.into_iter().map(Vec::with_capacity));
        numbers.iter().enumerate().for_each(|(row, &number)| rows[number].push(row));
        rows.retain(|rows| !rows.is_empty());
        return rows;
    }
    let distinct = sorted(numbers.iter().copied());
    let rank = |number: &usize| distinct.partition_point(|other| other < number);
    if distinct.is_empty() {
        Vec::new()
    } else {
        rows_by_number(&Vec::from_iter(numbers.iter().map(rank)))
    }
}

/// A number for each row, unless all are independent: its group, its matched set, or the row of which it is an
/// imputed copy.
pub(crate) fn independent_units(data: &Data, groups: Option<&[usize]>) -> Option<Vec<usize>> {
    let of_copies = || Vec::from_iter((0..data.y.len()).map(|row| row % data.rows_per_copy()));
    let sets = data.matched_sets();
    groups.or(sets).map(<[usize]>::to_vec).or_else(|| (data.copies > 1).then(of_copies))
}

/// Whether groups relate rows in a way that the model's variance misses. Single rows do not. Nor do groups that
/// are the strata, since whatever a stratum's rows share is in its baseline.
pub(super) fn relate_rows(data: &Data, groups: &[usize]) -> bool {
    let partition = |numbers: &[usize]| {
        let mut sets = rows_by_number(&numbers[..data.rows_per_copy()]);
        sets.iter_mut().for_each(|rows| rows.retain(|&row| data.weight_of(row) > 0.0));
        sets.retain(|rows| rows.len() > 1);
        sets.sort_unstable();
        sets
    };
    let related = partition(groups);
    !related.is_empty() && data.strata.is_none_or(|strata| partition(strata) != related)
}

/// The rows of positive weight of each small stratum. A matched set of any size counts as one.
pub(super) fn small_strata(data: &Data) -> Vec<Vec<usize>> {
    let mut strata = data.strata.map(rows_by_number).unwrap_or_default();
    strata.iter_mut().for_each(|rows| rows.retain(|&row| data.weight_of(row) > 0.0));
    let n: usize = strata.iter().map(Vec::len).sum();
    let most = (n / data.copies / SMALL_SHARE).clamp(ALWAYS_SMALL, LARGEST_SMALL) * data.copies;
    strata.retain(|rows| {
        !rows.is_empty() && (data.is_matched() || (rows.len() <= most && rows.len() < n))
    });
    strata
}

/// Each group, or else each row; joined by small strata, if they can still fill `count` folds evenly.
/// Matched sets join them in any case.
pub(super) fn units(data: &Data, groups: Option<&[usize]>, count: usize) -> Vec<Vec<usize>> {
    let n = data.y.len();
    let mut units: Vec<Vec<usize>> =
        groups.map_or_else(|| (0..n).map(|row| vec![row]).collect(), rows_by_number);
    units.iter_mut().for_each(|rows| rows.retain(|&row| !data.is_dropped(row)));
    units.retain(|rows| !rows.is_empty());
    let strata = small_strata(data);
    if strata.is_empty() {
        return units;
    }
    let mut joined = connected(units.iter().chain(&strata), n);
    joined.retain(|rows| !data.is_dropped(rows[0]));
    let kept: usize = units.iter().map(Vec::len).sum();
    let largest = |units: &[Vec<usize>]| units.iter().map(Vec::len).max().unwrap_or(0);
    let counted = joined.iter().filter(|rows| rows.iter().any(|&row| data.weight_of(row) > 0.0));
    let is_even = largest(&joined) <= (2 * kept / count.max(1)).max(largest(&units));
    if data.is_matched() || (counted.count() >= count && is_even) { joined } else { units }
}

/// Joins those sets of `n` rows that overlap.
fn connected<'a>(sets: impl Iterator<Item = &'a Vec<usize>>, n: usize) -> Vec<Vec<usize>> {
    fn root(parents: &mut [usize], mut row: usize) -> usize {
        while parents[row] != row {
            parents[row] = parents[parents[row]];
            row = parents[row];
        }
        row
    }
    let mut parents = Vec::from_iter(0..n);
    for pair in sets.flat_map(|rows| rows.windows(2)) {
        let (a, b) = (root(&mut parents, pair[0]), root(&mut parents, pair[1]));
        parents[a.max(b)] = a.min(b);
    }
    rows_by_number(&Vec::from_iter((0..n).map(|row| root(&mut parents, row))))
}
