//! Products with columns of the counts 0, 1 and 2, which take two bits each.
//!
//! With a count in the lowest bits of its exponent, and no other bit, a double is that count times
//! 2⁻¹⁰²². So unpacking is a shift and a mask, and the other factor is scaled up to match.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::{extremes, prefetch, zeros};
use crate::watch::checkpoint;

pub(super) const LANES: usize = 8;
/// The counts in a lane, highest bits first.
pub(super) const STEPS: usize = 16;
pub(crate) const ROWS: usize = LANES * STEPS;
/// So many rows, of which each step has one in each lane.
pub(crate) type Word = [u32; LANES];

/// Masks that leave the count, and the count only if it is 2.
pub(crate) const COUNTS: u64 = 3 << 52;
pub(crate) const TWOS: u64 = 2 << 52;
/// So many words' rows of a vector stay in the first-level cache,
pub(super) const HEIGHT: usize = 24;
/// while so many columns go by.
pub(super) const PANEL: usize = 64;

/// Every value must be 0, 1 or 2. The words come in pairs.
pub(crate) fn pack(counts: &[u8]) -> Vec<Word> {
    let mut words = vec![[0; LANES]; counts.len().div_ceil(ROWS).next_multiple_of(2)];
    vectorised!(|_| for (word, counts) in words.iter_mut().zip(counts.chunks(ROWS)) {
        let mut padded = [0; ROWS];
        padded[..counts.len()].copy_from_slice(counts);
        for step in padded.as_chunks::<LANES>().0 {
            (0..LANES).for_each(|l| word[l] = word[l] << 2 | u32::from(step[l]));
        }
    });
    words
}

#[inline(always)]
pub(crate) fn count_at(words: &[Word], row: usize) -> u32 {
    words[row / ROWS][row % LANES] >> (30 - 2 * (row % ROWS / LANES)) & 3
}

/// out = `gain`·x + `rest`, from the row `first` on.
pub(crate) fn widen(words: &[Word], first: usize, gain: f64, rest: f64, out: &mut [f64]) {
    let (head, body) = out.split_at_mut((first.next_multiple_of(ROWS) - first).min(out.len()));
    let start = first + head.len();
    let (body, tail) = body.as_chunks_mut::<ROWS>();
    let ends = (first..).zip(head).chain((start + ROWS * body.len()..).zip(tail));
    ends.for_each(|(row, out)| *out = gain * f64::from(count_at(words, row)) + rest);
    vectorised!(|_| for (out, word) in body.iter_mut().zip(&words[start / ROWS..]) {
        let mut word = *word;
        for out in out.as_chunks_mut::<LANES>().0 {
            for l in 0..LANES {
                out[l] = gain * f64::from((word[l] >> 30) as i32) + rest;
                word[l] <<= 2;
            }
        }
    });
}

/// What to multiply these by so that their products with counts are normal numbers, and what then
/// restores those. Both are powers of two.
fn scales(values: &[f64]) -> (f64, f64) {
    const HEADROOM: f64 = 4_194_304.0;
    let (low, high) = extremes(values);
    let unit = (high.max(-low) * HEADROOM).clamp(1.0, f64::MAX);
    let unit = f64::from_bits(unit.to_bits() >> 52 << 52);
    (1.0 / f64::MIN_POSITIVE / unit, unit)
}

/// Runs a kernel on as many columns at a time as the registers hold.
macro_rules! in_groups {
    ($count:expr, |$simd:ident, $places:ident, $width:ident| $body:expr) => {
        vectorised!(|$simd| {
            let mut first = 0;
            while first < $count {
                macro_rules! group {
                    ($size:literal) => {{
                        const $width: usize = $size;
                        let $places = first..first + $size;
                        $body;
                        $size
                    }};
                }
                first += match $count - first {
                    8.. if holds_eight($simd) => group!(8),
                    4.. => group!(4),
                    2.. => group!(2),
                    _ => group!(1),
                };
            }
        })
    };
}
pub(super) use in_groups;

#[inline(always)]
pub(super) fn holds_eight<S: Simd>(_: S) -> bool {
    super::has_many_registers::<S>()
}

/// Each column's product with a vector, after the `MASK`.
pub(crate) fn dots<const MASK: u64>(columns: &[&[Word]], vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; columns.len()];
    if columns.is_empty() {
        return out;
    }
    let mut block = zeros::<f64>((HEIGHT * ROWS).min(vector.len().next_multiple_of(ROWS)));
    for (columns, out) in columns.chunks(PANEL).zip(out.chunks_mut(PANEL)) {
        checkpoint();
        for (top, values) in (0..).step_by(HEIGHT).zip(vector.chunks(HEIGHT * ROWS)) {
            let (gain, unit) = scales(values);
            let block = &mut block[..values.len().next_multiple_of(ROWS)];
            vectorised!(|_| block.iter_mut().zip(values).for_each(|(out, x)| *out = gain * x));
            block[values.len()..].fill(0.0);
            in_groups!(columns.len(), |simd, places, WIDTH| {
                let sums = group_dots::<_, MASK, WIDTH>(simd, &columns[places.clone()], top, block);
                out[places].iter_mut().zip(sums).for_each(|(out, sum)| *out += unit * sum);
            });
        }
    }
    out
}

/// Some lanes of each column's word, with their first counts in the exponent.
#[inline(always)]
fn load<S: Simd, const WIDTH: usize>(
    simd: S,
    columns: &[&[Word]],
    place: usize,
    part: usize,
) -> [S::u64s; WIDTH] {
    let mut words = [simd.splat_u64s(0); WIDTH];
    for c in 0..WIDTH {
        let word = &columns[c][place];
        let mut wide = [0; LANES];
        prefetch(word, HEIGHT * LANES);
        for l in 0..LANES {
            wide[l] = u64::from(word[l]) << 22;
        }
        words[c] = S::as_simd_u64s(&wide).0[part];
    }
    words
}

/// Gives the counts that are in the exponent, and moves the next there.
#[inline(always)]
fn next<S: Simd>(simd: S, word: &mut S::u64s, mask: u64) -> S::f64s {
    let counts = simd.and_u64s(*word, simd.splat_u64s(mask));
    let twice = simd.add_u64s(*word, *word);
    *word = simd.add_u64s(twice, twice);
    simd.transmute_f64s_u64s(counts)
}

#[inline(always)]
fn group_dots<S: Simd, const MASK: u64, const WIDTH: usize>(
    simd: S,
    columns: &[&[Word]],
    top: usize,
    block: &[f64],
) -> [f64; WIDTH] {
    let (mut sums, mut totals) = ([simd.splat_f64s(0.0); WIDTH], [0.0; WIDTH]);
    for (k, rows) in block.as_chunks::<ROWS>().0.iter().enumerate() {
        for part in 0..LANES / S::F64_LANES {
            let mut words = load::<S, WIDTH>(simd, columns, top + k, part);
            for values in rows.as_chunks::<LANES>().0 {
                let values = S::as_simd_f64s(values).0[part];
                for c in 0..WIDTH {
                    sums[c] = simd.mul_add_e_f64s(next(simd, &mut words[c], MASK), values, sums[c]);
                }
            }
        }
    }
    for c in 0..WIDTH {
        totals[c] = simd.reduce_sum_f64s(sums[c]);
    }
    totals
}

/// out += Σ weight · column
pub(crate) fn combine(weights: &[f64], columns: &[&[Word]], out: &mut [f64]) {
    if columns.is_empty() {
        return;
    }
    let mut block = zeros::<f64>((HEIGHT * ROWS).min(out.len().next_multiple_of(ROWS)));
    for (weights, columns) in weights.chunks(PANEL).zip(columns.chunks(PANEL)) {
        checkpoint();
        let (gain, unit) = scales(weights);
        let weights = Vec::from_iter(weights.iter().map(|weight| gain * weight));
        for (top, out) in (0..).step_by(HEIGHT).zip(out.chunks_mut(HEIGHT * ROWS)) {
            let block = &mut block[..out.len().next_multiple_of(ROWS)];
            block.fill(0.0);
            in_groups!(columns.len(), |simd, places, WIDTH| {
                add_group::<_, WIDTH>(simd, &weights[places.clone()], &columns[places], top, block);
            });
            vectorised!(|_| out.iter_mut().zip(&*block).for_each(|(out, x)| *out += unit * x));
        }
    }
}

#[inline(always)]
fn add_group<S: Simd, const WIDTH: usize>(
    simd: S,
    weights: &[f64],
    columns: &[&[Word]],
    top: usize,
    block: &mut [f64],
) {
    let mut factors = [simd.splat_f64s(0.0); WIDTH];
    for c in 0..WIDTH {
        factors[c] = simd.splat_f64s(weights[c]);
    }
    for (k, rows) in block.as_chunks_mut::<ROWS>().0.iter_mut().enumerate() {
        for part in 0..LANES / S::F64_LANES {
            let mut words = load::<S, WIDTH>(simd, columns, top + k, part);
            for out in rows.as_chunks_mut::<LANES>().0 {
                let out = &mut S::as_mut_simd_f64s(out).0[part];
                let mut sum = *out;
                for c in 0..WIDTH {
                    sum = simd.mul_add_e_f64s(next(simd, &mut words[c], COUNTS), factors[c], sum);
                }
                *out = sum;
            }
        }
    }
}
