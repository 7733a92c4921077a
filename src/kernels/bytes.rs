//! Blocks of numbers in one byte each: whole multiples of a step from the middle of their range.
//! Indicators and genotypes lose nothing.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use super::outer::{Aligned, STRIP, add_strip};
use super::prefetch;

pub(crate) const HEIGHT: usize = 64;

#[repr(align(64))]
pub(crate) struct Block {
    /// For each column.
    middles: [f32; STRIP],
    steps: [f32; STRIP],
    multiples: [[i8; STRIP]; HEIGHT],
}

impl Block {
    /// Takes the columns of `rows` from `start` on. Adds to `squares` a bound on each one's sum of
    /// squared errors, were each value off by a further `rounding` of itself.
    pub fn new(rows: &[&[f32]], start: usize, rounding: f32, squares: &mut [f64; STRIP]) -> Self {
        // Adding 1.5·2²³ rounds to an integer and leaves that integer in the low bits.
        const ROUND: f32 = 12_582_912.0;
        vectorised!(|_| {
            let (mut low, mut high) = ([f32::MAX; STRIP], [f32::MIN; STRIP]);
            for row in rows {
                let row = &row[start..][..STRIP];
                for j in 0..STRIP {
                    (low[j], high[j]) = (low[j].min(row[j]), high[j].max(row[j]));
                }
            }
            let [mut middles, mut steps, mut gains, mut sums] = [[0.0; STRIP]; 4];
            for j in 0..STRIP {
                middles[j] = (low[j] + high[j]) / 2.0;
                // The middle is rounded too, which must not push an end beyond a byte.
                steps[j] = ((high[j] - low[j]) / 254.0).max(1e-6 * middles[j].abs()).max(1e-15);
                gains[j] = 1.0 / steps[j];
            }
            let mut block = Self { middles, steps, multiples: [[0; STRIP]; HEIGHT] };
            for (row, out) in rows.iter().zip(&mut block.multiples) {
                let row = &row[start..][..STRIP];
                for j in 0..STRIP {
                    let exact = (row[j] - middles[j]) * gains[j];
                    let shifted = exact + ROUND;
                    out[j] = shifted.to_bits() as i8;
                    sums[j] += (exact - (shifted - ROUND)) * (exact - (shifted - ROUND));
                }
            }
            let margin = rounding * (rows.len() as f32).sqrt();
            for j in 0..STRIP {
                let reach = middles[j].abs() + 127.0 * steps[j];
                squares[j] += f64::from(sums[j].sqrt() * steps[j] + margin * reach).powi(2);
            }
            block
        })
    }
}

/// out\[l\]\[start + j\] += `weights`\[l\] · column j of the blocks
pub(crate) fn add_blocks(
    blocks: &[Block],
    weights: &[&[f32]],
    out: &mut [&mut [f32]],
    start: usize,
) {
    vectorised!(|simd| {
        let mut strip = Aligned([[0.0; STRIP]; HEIGHT]);
        for (top, block) in (0..).step_by(HEIGHT).zip(blocks) {
            let strip = &mut strip.0[..HEIGHT.min(weights[0].len() - top)];
            for (out, row) in strip.iter_mut().zip(&block.multiples) {
                prefetch(row, size_of::<Block>());
                for j in 0..STRIP {
                    out[j] = f32::from(row[j]) * block.steps[j] + block.middles[j];
                }
            }
            add_strip(simd, strip, weights, top, out, start);
        }
    })
}
