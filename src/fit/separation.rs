//! Selected features that have no finite estimate, because they separate the outcomes.
//!
//! The likelihood rises for ever along such a column, as it does for a treatment without one event.
//! Once MCP or SCAD stops shrinking the coefficient, only λ and the tolerance decide its size.
//! Columns are tested one by one, and so is the sum of a category's indicators, which stands for its
//! first level. Each of several classes is set against the rest. Other combinations are not looked for.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::design::Matrix;
use crate::error::Result;
use crate::family::{Outcome, Separation};
use crate::options::Settings;
use crate::path::{Estimate, SolvedPath};
use crate::sample::{FollowUp, Sample};
use crate::sets::{entries_of, sorted};

/// Columns are fetched about this many entries at a time, unless their storage wants more.
const ENTRIES_AT_ONCE: usize = 1 << 20;

/// About this many rows are looked at first, since they rule out nearly every column.
const FEW_ROWS: usize = 48;

/// How far a separation goes.
#[derive(Clone, Copy, PartialEq, Debug)]
enum Extent {
    /// Some rows are fitted perfectly, and the others still have something to say.
    Partial,
    /// Both classes are. Among thousands of columns and few rows, that happens by chance.
    Complete,
}

/// For each λ, the columns that separate the outcomes and that the penalty has let go of.
pub(super) fn separating_features(
    solved: &SolvedPath,
    x: &Matrix,
    sample: &Sample,
    settings: &Settings,
) -> Result<Vec<Vec<usize>>> {
    if settings.family.facts().separation == Separation::Impossible {
        return Ok(vec![Vec::new(); solved.estimates.len()]);
    }
    let unshrunk = |estimate: &Estimate| -> BTreeMap<usize, f64> {
        let is_unshrunk = |&(j, _): &(usize, f64)| {
            let (lower, upper) = settings.bounds_of(j);
            let bound =
                if entries_of(&estimate.coefficients, j)[0].1 > 0.0 { upper } else { lower };
            estimate.unshrunk.binary_search(&j).is_ok() && bound.is_infinite()
        };
        let sizes = estimate.lengths().filter(is_unshrunk);
        sizes.map(|(j, length)| (j, length * solved.scales[&j])).collect()
    };
    let candidates = sorted(solved.estimates.iter().flat_map(|e| unshrunk(e).into_keys()));
    let sets_of = |sample: &Sample| {
        let plausible = plausible(candidates.clone(), x, sample, settings)?;
        Outcomes::new(sample, settings).separating_sets(x, &plausible)
    };
    let mut sets = Vec::new();
    for class in 0..settings.outputs.count {
        let indicators = || sample.y.iter().map(|&y| f64::from(y == class as f64)).collect();
        let against_rest =
            settings.outputs.are_classes.then(|| sample.with_outcome(indicators(), class));
        sets.extend(sets_of(against_rest.as_ref().unwrap_or(sample))?);
    }

    let of_model = |estimate: &Estimate| {
        let sizes = estimate.lengths().map(|(j, length)| length * solved.scales[&j]);
        let (unshrunk, total) = (unshrunk(estimate), sizes.sum());
        let counts = |(columns, kind): &&(Vec<usize>, Extent)| {
            let size: Option<f64> = columns.iter().map(|j| unshrunk.get(j)).sum();
            size.is_some_and(|size| *kind == Extent::Partial || 2.0 * size > total)
        };
        sorted(sets.iter().filter(counts).flat_map(|set| set.0.iter().copied()))
    };
    let is_needless = sets.is_empty();
    Ok(solved
        .estimates
        .iter()
        .map(|e| if is_needless { Vec::new() } else { of_model(e) })
        .collect())
}

/// Those of some columns that a few rows do not rule out. What separates all rows separates any few,
/// and an indicator has two values among them at most.
fn plausible(
    columns: Vec<usize>,
    x: &Matrix,
    sample: &Sample,
    settings: &Settings,
) -> Result<Vec<usize>> {
    let step = sample.rows.len() / FEW_ROWS;
    if step <= 1 || x.design().grain() > 0 {
        return Ok(columns);
    }
    let few = sample.only(&Vec::from_iter((0..sample.rows.len()).step_by(step)));
    let outcomes = Outcomes::new(&few, settings);
    let is_plausible = |values: &[f64]| {
        values.iter().all(|&x| x == values[0])
            || as_indicator(values).is_some()
            || [1.0, -1.0].into_iter().any(|sign| outcomes.along(values, sign).is_ok())
    };
    let pairs = x.columns(&few.rows, &columns)?.into_iter().zip(columns);
    Ok(pairs.filter(|pair| is_plausible(&pair.0)).map(|pair| pair.1).collect())
}

/// Some rows show that a column does not separate the outcomes.
struct Overlap;

/// The outcomes of a family in which columns can separate them.
struct Outcomes<'a> {
    sample: &'a Sample,
    separation: Separation,
    has_intercept: bool,
    /// For Cox: the rows that end in an event, and for each row those that it is at risk for.
    events: Vec<usize>,
    exposures: Vec<Range<usize>>,
}

impl<'a> Outcomes<'a> {
    fn new(sample: &'a Sample, settings: &Settings) -> Self {
        let times = &sample.follow_ups;
        let events: Vec<usize> = (0..times.len()).filter(|&i| sample.y[i] > 0.0).collect();
        let up_to =
            |moment| events.partition_point(|&i| (times[i].stratum, times[i].stop) <= moment);
        let is_matched = settings.family.facts().outcome == Outcome::CaseOrControl;
        let exposure = |(t, &y): (&FollowUp, &f64)| {
            let stop = if t.is_competing { f64::INFINITY } else { t.stop };
            // The exact likelihood does not compare the cases of a set with each other.
            if is_matched && y > 0.0 {
                0..0
            } else {
                up_to((t.stratum, t.start))..up_to((t.stratum, stop))
            }
        };
        let exposures = times.iter().zip(&sample.y).map(exposure).collect();
        let has_intercept = settings.fit_intercept;
        let separation = settings.family.facts().separation;
        Self { sample, separation, has_intercept, events, exposures }
    }

    /// The single columns that separate, and the runs of exclusive indicators whose sum does.
    fn separating_sets(
        &self,
        x: &Matrix,
        candidates: &[usize],
    ) -> Result<Vec<(Vec<usize>, Extent)>> {
        let (rows, mut sets) = (&self.sample.rows, Vec::new());
        let (mut run, mut sum) = (Vec::new(), vec![0.0; rows.len()]);
        let end_run = |run: &mut Vec<usize>, sum: &mut [f64], sets: &mut Vec<_>| {
            let kind = if run.len() > 1 { self.extent(sum) } else { None };
            sets.extend(kind.map(|kind| (run.clone(), kind)));
            run.clear();
            sum.fill(0.0);
        };
        let at_once = (ENTRIES_AT_ONCE.max(x.design().grain()) / rows.len()).max(1);
        for chunk in candidates.chunks(at_once) {
            for (&j, column) in chunk.iter().zip(x.columns(rows, chunk)?) {
                if let Some(kind) = self.extent(&column) {
                    sets.push((vec![j], kind));
                } else if let Some(indicator) = as_indicator(&column) {
                    if indicator.iter().zip(&sum).any(|(a, b)| a * b > 0.0) {
                        end_run(&mut run, &mut sum, &mut sets);
                    }
                    run.push(j);
                    sum.iter_mut().zip(indicator).for_each(|(sum, value)| *sum += value);
                }
            }
        }
        end_run(&mut run, &mut sum, &mut sets);
        Ok(sets)
    }

    fn extent(&self, column: &[f64]) -> Option<Extent> {
        [1.0, -1.0].into_iter().find_map(|sign| self.along(column, sign).ok()?)
    }

    /// `None` if the column neither separates nor overlaps, as a constant one does.
    fn along(&self, column: &[f64], sign: f64) -> Result<Option<Extent>, Overlap> {
        match self.separation {
            Separation::Impossible => Err(Overlap),
            Separation::AtZero | Separation::AtZeroAndOne => self.of_rows(column, sign),
            Separation::InOrder => self.of_classes(column, sign),
            Separation::InRiskSets => self.of_times(column, sign),
        }
    }

    /// Whether some cut in `sign` times the column has all events above it and all others below.
    /// A count is bounded on both sides, and so is a proportion: they must lie on the cut.
    fn of_rows(&self, column: &[f64], sign: f64) -> Result<Option<Extent>, Overlap> {
        let (mut low, mut high) =
            if self.has_intercept { (f64::NEG_INFINITY, f64::INFINITY) } else { (0.0, 0.0) };
        for (&x, &y) in column.iter().zip(&self.sample.y) {
            if y > 0.0 {
                high = high.min(sign * x);
            }
            if y < 1.0 || self.separation == Separation::AtZero {
                low = low.max(sign * x);
            }
            if low > high {
                return Err(Overlap);
            }
        }
        let on_cut = column.iter().filter(|&&x| low == high && sign * x == low).count();
        let kind = if on_cut == 0 { Extent::Complete } else { Extent::Partial };
        Ok((on_cut < column.len()).then_some(kind))
    }

    /// Whether `sign` times the column is nowhere greater in a class than in a higher one.
    fn of_classes(&self, column: &[f64], sign: f64) -> Result<Option<Extent>, Overlap> {
        let mut classes = BTreeMap::new();
        for (&x, &y) in column.iter().zip(&self.sample.y) {
            let ends = classes.entry(y as usize).or_insert(Extremes::OF_NONE);
            *ends = Extremes::join(*ends, (sign * x, sign * x));
        }
        let ends = Vec::from_iter(classes.into_values());
        let gaps = ends.windows(2).map(|pair| pair[1].0 - pair[0].1);
        let least_gap = gaps.fold(f64::INFINITY, f64::min);
        if least_gap < 0.0 {
            return Err(Overlap);
        }
        let kind = if least_gap > 0.0 { Extent::Complete } else { Extent::Partial };
        Ok((ends[0].0 < ends[ends.len() - 1].1).then_some(kind))
    }

    /// Whether every event has the largest `sign` times the column among the rows at risk.
    fn of_times(&self, column: &[f64], sign: f64) -> Result<Option<Extent>, Overlap> {
        let of_events = Extremes::new(self.events.iter().map(|&i| sign * column[i]));
        let mut is_strict = false;
        for (&x, exposure) in column.iter().zip(&self.exposures) {
            let (least, greatest) = of_events.within(exposure.clone());
            if sign * x > least {
                return Err(Overlap);
            }
            is_strict |= sign * x < greatest;
        }
        Ok(is_strict.then_some(Extent::Partial))
    }
}

/// If a column has two values: 1 where it has the larger, and 0 elsewhere.
fn as_indicator(column: &[f64]) -> Option<Vec<f64>> {
    let other = *column.iter().find(|&&x| x != column[0])?;
    let indicate =
        |&x: &f64| (x == other || x == column[0]).then(|| f64::from(x > other.min(column[0])));
    column.iter().map(indicate).collect()
}

/// The least and the greatest of any range of values, from a segment tree.
struct Extremes(Vec<(f64, f64)>);

impl Extremes {
    const OF_NONE: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

    fn join(a: (f64, f64), b: (f64, f64)) -> (f64, f64) {
        (a.0.min(b.0), a.1.max(b.1))
    }

    fn new(values: impl ExactSizeIterator<Item = f64>) -> Self {
        let mut nodes = vec![Self::OF_NONE; values.len()];
        nodes.extend(values.map(|value| (value, value)));
        for node in (1..nodes.len() / 2).rev() {
            nodes[node] = Self::join(nodes[2 * node], nodes[2 * node + 1]);
        }
        Self(nodes)
    }

    fn within(&self, range: Range<usize>) -> (f64, f64) {
        let (mut found, leaves) = (Self::OF_NONE, self.0.len() / 2);
        let (mut start, mut end) = (range.start + leaves, range.end + leaves);
        while start < end {
            if start % 2 == 1 {
                found = Self::join(found, self.0[start]);
            }
            if end % 2 == 1 {
                found = Self::join(found, self.0[end - 1]);
            }
            (start, end) = (start.div_ceil(2), end / 2);
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normals;

    #[test]
    fn the_tree_has_the_extremes_of_every_range() {
        for len in 0..12 {
            let values = normals(len, len as u64);
            let tree = Extremes::new(values.iter().copied());
            for (start, end) in (0..=len).flat_map(|end| (0..=end).map(move |start| (start, end))) {
                let each = values[start..end].iter().map(|&value| (value, value));
                assert_eq!(tree.within(start..end), each.fold(Extremes::OF_NONE, Extremes::join));
            }
        }
    }
}
