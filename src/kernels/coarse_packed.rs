//! Products of [`super::packed`] columns with a vector that is rounded to thirteen bits, which is twice as
//! fast again as single precision.
//!
//! Each half of a lane has eight counts c₀ to c₇, from its lowest bits up. Shifted down by k counts, it
//! is the number sₖ = cₖ + 4·sₖ₊₁. So Σ cₖ·vₖ = c₀·v₀ + s₁·v₁ + Σ sₖ·(vₖ − 4·vₖ₋₁) over the k from 2 on,
//! and only c₀ has to be masked. The sums wrap around on the way, but end on the exact total.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::array::from_fn;
use std::iter::zip;

use aligned_vec::{AVec, ConstAlign};
use pulp::Simd;

use super::packed::{LANES, ROWS, STEPS, Word, holds_eight, in_groups};
use super::{ROUND, extremes, prefetch};
use crate::watch::checkpoint;

/// The largest size of a rounded value. Five times this still fits in sixteen bits with a sign.
pub(super) const LARGEST: f64 = 6553.0;
/// The counts in half a lane.
const HALF: usize = STEPS / 2;
/// So many pairs of words' rows stay in the first-level cache.
const HEIGHT: usize = 40;

/// What each shift of a pair of words is multiplied by.
type Multipliers = [[Word; 2]; HALF];

/// Arithmetic on the two halves of each lane. `Simd` has no such operations.
trait Halves: Simd {
    /// How many words a vector holds.
    const WORDS: usize;
    type Vector: Copy;

    fn load(self, words: &[Word]) -> Self::Vector;
    fn lowest_counts(self, halves: Self::Vector) -> Self::Vector;
    fn without_lowest(self, halves: Self::Vector) -> Self::Vector;
    /// Adds to each lane the products of its two halves, which have signs.
    fn add_products(self, sums: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn total(self, sums: Self::Vector) -> i32;
}

#[cfg(target_arch = "x86_64")]
macro_rules! halves {
    ($token:ident, $vector:ident, $words:literal, $short:ident, $shift:ident, $multiply:ident, $long:ident, $and:ident, $add:ident) => {
        impl Halves for pulp::x86::$token {
            const WORDS: usize = $words;
            type Vector = std::arch::x86_64::$vector;

            #[inline(always)]
            fn load(self, words: &[Word]) -> Self::Vector {
                pulp::cast(words.as_chunks::<$words>().0[0])
            }
            #[inline(always)]
            fn lowest_counts(self, halves: Self::Vector) -> Self::Vector {
                self.$long.$and(halves, pulp::cast([3_u16; 2 * LANES * $words]))
            }
            #[inline(always)]
            fn without_lowest(self, halves: Self::Vector) -> Self::Vector {
                self.$short.$shift::<2>(halves)
            }
            #[inline(always)]
            fn add_products(
                self,
                sums: Self::Vector,
                a: Self::Vector,
                b: Self::Vector,
            ) -> Self::Vector {
                self.$long.$add(sums, self.$short.$multiply(a, b))
            }
            #[inline(always)]
            fn total(self, sums: Self::Vector) -> i32 {
                pulp::cast::<_, [i32; LANES * $words]>(sums).into_iter().fold(0, i32::wrapping_add)
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
halves! { V4, __m512i, 2, avx512bw, _mm512_srli_epi16, _mm512_madd_epi16, avx512f, _mm512_and_si512, _mm512_add_epi32 }
#[cfg(target_arch = "x86_64")]
halves! { V3, __m256i, 1, avx2, _mm256_srli_epi16, _mm256_madd_epi16, avx2, _mm256_and_si256, _mm256_add_epi32 }

/// Plain arithmetic, which the compiler vectorises as well as it can.
macro_rules! plain_halves {
    ($token:ty) => {
        impl Halves for $token {
            const WORDS: usize = 1;
            type Vector = Word;

            #[inline(always)]
            fn load(self, words: &[Word]) -> Word {
                words[0]
            }
            #[inline(always)]
            fn lowest_counts(self, halves: Word) -> Word {
                pulp::cast(pulp::cast::<_, [u16; 2 * LANES]>(halves).map(|half| half & 3))
            }
            #[inline(always)]
            fn without_lowest(self, halves: Word) -> Word {
                pulp::cast(pulp::cast::<_, [u16; 2 * LANES]>(halves).map(|half| half >> 2))
            }
            #[inline(always)]
            fn add_products(self, sums: Word, a: Word, b: Word) -> Word {
                let [a, b]: [[i16; 2 * LANES]; 2] = [a, b].map(pulp::cast);
                let product = |i: usize| (i32::from(a[i]) * i32::from(b[i])) as u32;
                from_fn(|l| sums[l].wrapping_add(product(l)).wrapping_add(product(l + LANES)))
            }
            #[inline(always)]
            fn total(self, sums: Word) -> i32 {
                sums.into_iter().fold(0, u32::wrapping_add) as i32
            }
        }
    };
}

plain_halves!(pulp::Scalar);
#[cfg(target_arch = "aarch64")]
plain_halves!(pulp::aarch64::Neon);
#[cfg(test)]
plain_halves!(pulp::Scalar512b);

/// Each column's product with a vector, in which each value is off by at most half of the largest
/// over [`LARGEST`].
pub(crate) fn dots(columns: &[&[Word]], vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; columns.len()];
    if columns.is_empty() {
        return out;
    }
    let mut block = AVec::<Multipliers, ConstAlign<64>>::with_capacity(64, HEIGHT);
    for (top, values) in (0..).step_by(HEIGHT).zip(vector.chunks(HEIGHT * 2 * ROWS)) {
        checkpoint();
        let (low, high) = extremes(values);
        let unit = high.max(-low) / LARGEST;
        if unit < f64::MIN_POSITIVE {
            continue;
        }
        block.resize(values.len().div_ceil(2 * ROWS), Multipliers::default());
        vectorised!(|_| write_multipliers(values, 1.0 / unit, &mut block));
        in_groups!(columns.len(), |simd, places, WIDTH| {
            let sums = group_dots::<_, WIDTH>(simd, &columns[places.clone()], top, &block);
            zip(&mut out[places], sums).for_each(|(out, sum)| *out += unit * f64::from(sum));
        });
    }
    out
}

/// Rounds `gain` times the values. Rows beyond the last have counts of zero, so any value will do there.
#[inline(always)]
fn write_multipliers(values: &[f64], gain: f64, block: &mut [Multipliers]) {
    let (words, tail) = values.as_chunks::<ROWS>();
    let mut last = [0.0; ROWS];
    last[..tail.len()].copy_from_slice(tail);
    for place in 0..values.len().div_ceil(ROWS) {
        let (values, mut whole) = (words.get(place).unwrap_or(&last), [0_u32; ROWS]);
        for i in 0..ROWS {
            whole[i] = (gain * values[i] + ROUND).to_bits() as u32;
        }
        let steps = whole.as_chunks::<LANES>().0;
        for k in 0..HALF {
            let (carried, mut both) = (if k < 2 { 0 } else { 4 }, [0; LANES]);
            // The first step is in the highest bits.
            for (lowest, shift) in [(STEPS - 1, 0), (HALF - 1, 16)] {
                let (own, below) = (steps[lowest - k], steps[lowest - k.saturating_sub(1)]);
                for l in 0..LANES {
                    both[l] |=
                        (own[l].wrapping_sub(below[l].wrapping_mul(carried)) & 0xffff) << shift;
                }
            }
            block[place / 2][k][place % 2] = both;
        }
    }
}

#[inline(always)]
fn group_dots<S: Halves, const WIDTH: usize>(
    simd: S,
    columns: &[&[Word]],
    top: usize,
    block: &[Multipliers],
) -> [i32; WIDTH] {
    let zero = simd.load(&[[0; LANES]; 2]);
    let (mut sums, mut totals, mut pairs) = ([zero; WIDTH], [0; WIDTH], [&[][..]; WIDTH]);
    for c in 0..WIDTH {
        pairs[c] = &columns[c].as_chunks::<2>().0[top..][..block.len()];
    }
    for pair in 0..block.len() {
        for part in 0..2 / S::WORDS {
            let (mut halves, multipliers) = ([zero; WIDTH], simd.load(&block[pair][0][part..]));
            for c in 0..WIDTH {
                prefetch(&pairs[c][pair..], HEIGHT);
                halves[c] = simd.load(&pairs[c][pair][part..]);
                sums[c] = simd.add_products(sums[c], simd.lowest_counts(halves[c]), multipliers);
            }
            for k in 1..HALF {
                let multipliers = simd.load(&block[pair][k][part..]);
                for c in 0..WIDTH {
                    halves[c] = simd.without_lowest(halves[c]);
                    sums[c] = simd.add_products(sums[c], halves[c], multipliers);
                }
            }
        }
    }
    for c in 0..WIDTH {
        totals[c] = simd.total(sums[c]);
    }
    totals
}
