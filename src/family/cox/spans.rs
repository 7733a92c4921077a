//! Sums over the spans of event times in which rows are at risk.
//!
//! A difference of running totals would lose small risks beside large ones, so nothing here
//! subtracts. Each span is cut at a pivot, and spans with the same pivot share running totals that
//! go outwards from it. Those that begin with their stratum share one, so the cost is linear.
//! Late entries are cut at the roundest binary number, which adds at most T·log₂T additions for
//! T event times.

use std::ops::Range;

/// Running totals that go outwards from one pivot, held in consecutive cells of a table.
struct Run {
    times: Range<usize>,
    is_backwards: bool,
    first_cell: usize,
}

pub(super) struct Spans {
    runs: Vec<Run>,
    /// Each row's cell after its pivot, and then before it if any row needs one. Cell 0 is for none.
    sides: Vec<Vec<u32>>,
    cells: usize,
    times: usize,
}

impl Spans {
    /// `spans` has each row's range of times, and whether that begins with its stratum.
    pub fn new(spans: &[(Range<usize>, bool)], times: usize) -> Self {
        let pivot = |(span, is_first): &(Range<usize>, bool)| match (span.start ^ span.end)
            .checked_ilog2()
        {
            Some(bit) if !is_first => span.end >> bit << bit,
            _ => span.start,
        };
        let mut sums = Self { runs: Vec::new(), sides: Vec::new(), cells: 1, times };
        for is_backwards in [false, true] {
            let length = |span: &(Range<usize>, bool)| {
                pivot(span).abs_diff(if is_backwards { span.0.start } else { span.0.end })
            };
            let (mut longest, mut first_cells) = (vec![0; times + 1], vec![0; times + 1]);
            spans
                .iter()
                .for_each(|span| longest[pivot(span)] = length(span).max(longest[pivot(span)]));
            for (pivot, &length) in longest.iter().enumerate().filter(|entry| *entry.1 > 0) {
                let times =
                    if is_backwards { pivot - length..pivot } else { pivot..pivot + length };
                sums.runs.push(Run { times, is_backwards, first_cell: sums.cells });
                first_cells[pivot] = sums.cells;
                sums.cells += length;
            }
            let cell = |span| {
                if length(span) > 0 { first_cells[pivot(span)] + length(span) - 1 } else { 0 }
            };
            if longest.iter().any(|&length| length > 0) {
                sums.sides.push(spans.iter().map(|span| cell(span) as u32).collect());
            }
        }
        sums
    }

    /// For each time, the sum of `values` over the rows whose span holds it.
    pub fn sum_by_time(&self, values: &[f64]) -> Vec<f64> {
        let (mut table, mut sums) = (vec![0.0; self.cells], vec![0.0; self.times]);
        for side in &self.sides {
            side.iter().zip(values).for_each(|(&cell, value)| table[cell as usize] += value);
        }
        for Run { times, is_backwards, first_cell } in &self.runs {
            let inwards = table[*first_cell..][..times.len()].iter().rev();
            let (sums, mut total) = (sums[times.clone()].iter_mut(), 0.0);
            let add = |(sum, value): (&mut f64, &f64)| {
                total += value;
                *sum += total;
            };
            if *is_backwards {
                sums.zip(inwards).for_each(add)
            } else {
                sums.rev().zip(inwards).for_each(add)
            }
        }
        sums
    }

    /// Writes, for each row, the sum of `values` over the times of its span.
    pub fn sum_by_row(&self, values: &[f64], sums: &mut [f64]) {
        let mut table = vec![0.0; self.cells];
        for Run { times, is_backwards, first_cell } in &self.runs {
            let outwards = table[*first_cell..].iter_mut();
            let (values, mut total) = (values[times.clone()].iter(), 0.0);
            let add = |(value, cell): (&f64, &mut f64)| {
                total += value;
                *cell = total;
            };
            if *is_backwards {
                values.rev().zip(outwards).for_each(add)
            } else {
                values.zip(outwards).for_each(add)
            }
        }
        let Some((first, others)) = self.sides.split_first() else { return sums.fill(0.0) };
        sums.iter_mut().zip(first).for_each(|(sum, &cell)| *sum = table[cell as usize]);
        for side in others {
            sums.iter_mut().zip(side).for_each(|(sum, &cell)| *sum += table[cell as usize]);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{assert_close, normals, seeded};

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn sums_keep_their_precision_over_a_hundred_decades(
            ends in prop::collection::vec((0..=37_usize, 0..=37_usize), 1..40),
        ) {
            let spans: Vec<_> = ends.iter().map(|&(a, b)| (a.min(b)..a.max(b), a.min(b) == 0)).collect();
            let values: Vec<f64> = normals(40, 1).iter().map(|x| (50.0 * x).exp()).collect();
            let (sums, mut by_row) = (Spans::new(&spans, 37), vec![1.0; spans.len()]);
            sums.sum_by_row(&values[..37], &mut by_row);
            for (found, (span, _)) in by_row.into_iter().zip(&spans) {
                assert_close(found, values[span.clone()].iter().sum(), 1e-14 * found);
            }
            for (time, found) in sums.sum_by_time(&values).into_iter().enumerate() {
                let held = spans.iter().zip(&values).filter(|(span, _)| span.0.contains(&time));
                assert_close(found, held.map(|entry| entry.1).sum(), 1e-14 * found);
            }
        }
    }
}
