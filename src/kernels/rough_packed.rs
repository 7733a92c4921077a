//! The products of [`super::packed`] in single precision, which is twice as fast. Two words go side by side.
//!
//! Only the outline is the same. Rows come in another order, a word is loaded in halves, and the
//! scales are not powers of two.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::iter::zip;

use pulp::Simd;

use super::packed::{HEIGHT, LANES, PANEL, ROWS, STEPS, Word, holds_eight, in_groups};
use super::{extremes, prefetch, zeros};
use crate::watch::checkpoint;

const WIDE: usize = 2 * LANES;
const PAIR: usize = 2 * ROWS;
/// So many rows stay in the first-level cache.
const BLOCK: usize = HEIGHT * PAIR;
const COUNTS: u32 = 3 << 23;

/// What to multiply these by so that their products with counts are normal numbers, and what then
/// restores those.
fn scales(values: &[f64]) -> (f64, f64) {
    const LARGEST: f64 = 1e33;
    let (low, high) = extremes(values);
    let gain = LARGEST / high.max(-low).max(1e-200);
    (gain, 1.0 / gain / f64::from(f32::MIN_POSITIVE))
}

/// Copies a pair of words' rows from their own order to that of a block, or back.
#[inline(always)]
fn reorder<const BACK: bool>(from: &[f32; PAIR], to: &mut [f32; PAIR]) {
    let (from, to) = (from.as_chunks::<LANES>().0, to.as_chunks_mut::<LANES>().0);
    for step in 0..2 * STEPS {
        let place = step % STEPS * 2 + step / STEPS;
        if BACK { to[step] = from[place] } else { to[place] = from[step] }
    }
}

/// Each column's product with a vector.
pub(crate) fn dots(columns: &[&[Word]], vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; columns.len()];
    let mut pair = [0.0; PAIR];
    let mut block = zeros::<f32>(BLOCK.min(vector.len().next_multiple_of(PAIR)));
    for (columns, out) in columns.chunks(2 * PANEL).zip(out.chunks_mut(2 * PANEL)) {
        checkpoint();
        for (top, values) in (0..).step_by(HEIGHT).zip(vector.chunks(BLOCK)) {
            let (gain, unit) = scales(values);
            let block = &mut block[..values.len().next_multiple_of(PAIR)];
            vectorised!(
                |_| for (out, values) in zip(block.as_chunks_mut().0, values.chunks(PAIR)) {
                    zip(&mut pair, values).for_each(|(out, x)| *out = (gain * x) as f32);
                    pair[values.len()..].fill(0.0);
                    reorder::<false>(&pair, out);
                }
            );
            in_groups!(columns.len(), |simd, places, WIDTH| {
                let sums = group_dots::<_, WIDTH>(simd, &columns[places.clone()], top, block);
                out[places]
                    .iter_mut()
                    .zip(sums)
                    .for_each(|(out, sum)| *out += unit * f64::from(sum));
            });
        }
    }
    out
}

/// Some lanes of each column's pair of words, with the first counts of one `half` in the exponent.
#[inline(always)]
fn load<S: Simd, const WIDTH: usize>(
    simd: S,
    columns: &[&[Word]],
    pair: usize,
    part: usize,
    half: usize,
) -> [S::u32s; WIDTH] {
    let mut words = [simd.splat_u32s(0); WIDTH];
    for c in 0..WIDTH {
        let both = columns[c][2 * pair..][..2].as_flattened();
        prefetch(both, HEIGHT * WIDE);
        let word = S::as_simd_u32s(both).0[part];
        words[c] = match half {
            0 => simd.wrapping_dyn_shr_u32s(word, simd.splat_u32s(7)),
            _ => simd.wrapping_dyn_shl_u32s(word, simd.splat_u32s(9)),
        };
    }
    words
}

/// Gives the counts that are in the exponent, and moves the next there.
#[inline(always)]
fn next<S: Simd>(simd: S, word: &mut S::u32s) -> S::f32s {
    let counts = simd.and_u32s(*word, simd.splat_u32s(COUNTS));
    *word = simd.wrapping_dyn_shl_u32s(*word, simd.splat_u32s(2));
    simd.transmute_f32s_u32s(counts)
}

#[inline(always)]
fn group_dots<S: Simd, const WIDTH: usize>(
    simd: S,
    columns: &[&[Word]],
    top: usize,
    block: &[f32],
) -> [f32; WIDTH] {
    let (mut sums, mut totals) = ([simd.splat_f32s(0.0); WIDTH], [0.0; WIDTH]);
    for (k, rows) in block.as_chunks::<ROWS>().0.iter().enumerate() {
        for part in 0..WIDE / S::F32_LANES {
            let mut words = load::<S, WIDTH>(simd, columns, top + k / 2, part, k % 2);
            for values in rows.as_chunks::<WIDE>().0 {
                let values = S::as_simd_f32s(values).0[part];
                for c in 0..WIDTH {
                    sums[c] = simd.mul_add_e_f32s(next(simd, &mut words[c]), values, sums[c]);
                }
            }
        }
    }
    for c in 0..WIDTH {
        totals[c] = simd.reduce_sum_f32s(sums[c]);
    }
    totals
}

/// out += Σ weight · column
pub(crate) fn combine(weights: &[f64], columns: &[&[Word]], out: &mut [f64]) {
    let mut pair = [0.0; PAIR];
    let mut block = zeros::<f32>(BLOCK.min(out.len().next_multiple_of(PAIR)));
    for (weights, columns) in weights.chunks(2 * PANEL).zip(columns.chunks(2 * PANEL)) {
        checkpoint();
        let (gain, unit) = scales(weights);
        let weights = Vec::from_iter(weights.iter().map(|weight| (gain * weight) as f32));
        for (top, out) in (0..).step_by(HEIGHT).zip(out.chunks_mut(BLOCK)) {
            let block = &mut block[..out.len().next_multiple_of(PAIR)];
            block.fill(0.0);
            in_groups!(columns.len(), |simd, places, WIDTH| {
                add_group::<_, WIDTH>(simd, &weights[places.clone()], &columns[places], top, block);
            });
            vectorised!(|_| for (out, sums) in zip(out.chunks_mut(PAIR), block.as_chunks().0) {
                reorder::<true>(sums, &mut pair);
                zip(out, &pair).for_each(|(out, &sum)| *out += unit * f64::from(sum));
            });
        }
    }
}

#[inline(always)]
fn add_group<S: Simd, const WIDTH: usize>(
    simd: S,
    weights: &[f32],
    columns: &[&[Word]],
    top: usize,
    block: &mut [f32],
) {
    let mut factors = [simd.splat_f32s(0.0); WIDTH];
    for c in 0..WIDTH {
        factors[c] = simd.splat_f32s(weights[c]);
    }
    for (k, rows) in block.as_chunks_mut::<ROWS>().0.iter_mut().enumerate() {
        for part in 0..WIDE / S::F32_LANES {
            let mut words = load::<S, WIDTH>(simd, columns, top + k / 2, part, k % 2);
            for out in rows.as_chunks_mut::<WIDE>().0 {
                let out = &mut S::as_mut_simd_f32s(out).0[part];
                let mut sum = *out;
                for c in 0..WIDTH {
                    sum = simd.mul_add_e_f32s(next(simd, &mut words[c]), factors[c], sum);
                }
                *out = sum;
            }
        }
    }
}
