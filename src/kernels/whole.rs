//! Exact products of columns of bytes with vectors of sixteen-bit numbers, which multiply four times
//! as fast as doubles.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use pulp::Simd;

use super::small::PADDING;
use super::{ROUND, extremes, has_many_registers};
use crate::watch::checkpoint;

/// So many columns meet so many vectors in the registers.
pub(super) const TILE: usize = 4;
/// This many columns stay in the second-level cache while all the vectors meet them.
const PANEL: usize = 128;
/// A double is written in this many digits of 15 bits and a sign.
const DIGITS: usize = 4;
const BASE: f64 = 32768.0;

/// Multiplies sixteen-bit lanes, and adds them in pairs. `Simd` has no such operation.
pub(super) trait Pairs: Simd {
    const LANES: usize;
    type Vector: Copy;

    fn zero(self) -> Self::Vector;
    fn widen(self, bytes: &[i8]) -> Self::Vector;
    fn load(self, words: &[i16]) -> Self::Vector;
    fn add_products(self, sums: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn total(self, sums: Self::Vector) -> i32;
}

#[cfg(target_arch = "x86_64")]
macro_rules! pairs {
    ($token:ident, $vector:ident, $lanes:literal, $words:ident, $widen:ident, $multiply:ident, $sums:ident, $add:ident) => {
        impl Pairs for pulp::x86::$token {
            const LANES: usize = $lanes;
            type Vector = std::arch::x86_64::$vector;

            #[inline(always)]
            fn zero(self) -> Self::Vector {
                pulp::cast([0_i16; $lanes])
            }
            #[inline(always)]
            fn widen(self, bytes: &[i8]) -> Self::Vector {
                self.$words.$widen(pulp::cast(bytes.as_chunks::<$lanes>().0[0]))
            }
            #[inline(always)]
            fn load(self, words: &[i16]) -> Self::Vector {
                pulp::cast(words.as_chunks::<$lanes>().0[0])
            }
            #[inline(always)]
            fn add_products(
                self,
                sums: Self::Vector,
                a: Self::Vector,
                b: Self::Vector,
            ) -> Self::Vector {
                self.$sums.$add(sums, self.$words.$multiply(a, b))
            }
            #[inline(always)]
            fn total(self, sums: Self::Vector) -> i32 {
                pulp::cast::<_, [i32; $lanes / 2]>(sums).into_iter().fold(0, i32::wrapping_add)
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
pairs! { V4, __m512i, 32, avx512bw, _mm512_cvtepi8_epi16, _mm512_madd_epi16, avx512f, _mm512_add_epi32 }
#[cfg(target_arch = "x86_64")]
pairs! { V3, __m256i, 16, avx2, _mm256_cvtepi8_epi16, _mm256_madd_epi16, avx2, _mm256_add_epi32 }

/// Plain sums, which the compiler vectorises as well as it can.
macro_rules! plain_pairs {
    ($token:ty) => {
        impl Pairs for $token {
            const LANES: usize = 1;
            type Vector = i32;

            #[inline(always)]
            fn zero(self) -> i32 {
                0
            }
            #[inline(always)]
            fn widen(self, bytes: &[i8]) -> i32 {
                bytes[0].into()
            }
            #[inline(always)]
            fn load(self, words: &[i16]) -> i32 {
                words[0].into()
            }
            #[inline(always)]
            fn add_products(self, sums: i32, a: i32, b: i32) -> i32 {
                sums.wrapping_add(a.wrapping_mul(b))
            }
            #[inline(always)]
            fn total(self, sums: i32) -> i32 {
                sums
            }
        }
    };
}

plain_pairs!(pulp::Scalar);
#[cfg(target_arch = "aarch64")]
plain_pairs!(pulp::aarch64::Neon);

/// Entry by entry. No product may be beyond sixteen bits.
pub(crate) fn weighted(x: &[i8], weights: &[i16]) -> Vec<i16> {
    let mut out = weights.to_vec();
    vectorised!(|_| for (out, &x) in out.iter_mut().zip(x) {
        *out = out.wrapping_mul(x.into());
    });
    out
}

/// out\[l\]\[j\] += column j · vector l. No number of a column is beyond `largest`.
pub(crate) fn dots(columns: &[&[i8]], largest: u8, vectors: &[&[i16]], out: &mut [&mut [f64]]) {
    // So many rows keep a sum within 32 bits, and a tile of the vectors in the first-level cache.
    let height = ((1 << 16) / (usize::from(largest) + 1)).min(4096) / PADDING * PADDING;
    let len = vectors.first().map_or(0, |vector| vector.len());
    for top in (0..len).step_by(height) {
        let rows = top..len.min(top + height);
        for (start, panel) in (0..).step_by(PANEL).zip(columns.chunks(PANEL)) {
            checkpoint();
            add_tiles(panel, vectors, rows.clone(), out, start, |x, y| {
                vectorised!(|simd| tile(simd, x, y))
            });
        }
    }
}

/// out\[l\]\[`first` + j\] += column j · vector l, on some `rows`. `multiply` gives one tile's
/// products. At the edges, the last column or vector stands in for missing ones.
#[inline(always)]
pub(super) fn add_tiles<X, Y>(
    columns: &[&[X]],
    vectors: &[&[Y]],
    rows: Range<usize>,
    out: &mut [&mut [f64]],
    first: usize,
    multiply: impl Fn([&[X]; TILE], [&[Y]; TILE]) -> [[i32; TILE]; TILE],
) {
    for (vectors, out) in vectors.chunks(TILE).zip(out.chunks_mut(TILE)) {
        let y = std::array::from_fn(|l| &vectors[l.min(vectors.len() - 1)][rows.clone()]);
        for (start, columns) in (first..).step_by(TILE).zip(columns.chunks(TILE)) {
            let x = std::array::from_fn(|c| &columns[c.min(columns.len() - 1)][rows.clone()]);
            for (out, sums) in out.iter_mut().zip(multiply(x, y)) {
                let out = &mut out[start..][..columns.len()];
                out.iter_mut().zip(sums).for_each(|(out, sum)| *out += f64::from(sum));
            }
        }
    }
}

#[inline(always)]
fn tile<S: Pairs>(simd: S, x: [&[i8]; TILE], y: [&[i16]; TILE]) -> [[i32; TILE]; TILE] {
    // With few registers, half of the columns go at a time.
    let width = if has_many_registers::<S>() { TILE } else { TILE / 2 };
    let len = y[0].len();
    let mut totals = [[0; TILE]; TILE];
    for left in (0..TILE).step_by(width) {
        let mut sums = [[simd.zero(); TILE]; TILE];
        let (mut x, mut y) = (x, y);
        for k in 0..TILE {
            (x[k], y[k]) = (&x[k][..len], &y[k][..len]);
        }
        for i in 0..len / S::LANES {
            let rows = i * S::LANES..(i + 1) * S::LANES;
            for c in 0..width {
                let x = simd.widen(&x[left + c][rows.clone()]);
                for l in 0..TILE {
                    sums[l][c] = simd.add_products(sums[l][c], x, simd.load(&y[l][rows.clone()]));
                }
            }
        }
        for l in 0..TILE {
            for c in 0..width {
                totals[l][left + c] = simd.total(sums[l][c]);
            }
        }
    }
    totals
}

/// Each column's product with a vector of doubles, which is kept to 59 bits of its largest value.
pub(crate) fn dots_by_digits(columns: &[&[i8]], largest: u8, vector: &[f64]) -> Vec<f64> {
    const EXPONENT: u64 = 0x7ff << 52;
    let (low, high) = extremes(vector);
    // A power of two, so that dividing by it is exact. The first digit is at most half the base.
    let unit = f64::from_bits(high.max(-low).max(1e-280).to_bits() & EXPONENT) * (4.0 / BASE);
    let mut digits = [(); DIGITS].map(|()| vec![0_i16; vector.len().next_multiple_of(PADDING)]);
    let [a, b, c, d] = &mut digits;
    let gain = 1.0 / unit;
    let rows = vector.iter().zip(a.iter_mut().zip(b)).zip(c.iter_mut().zip(d));
    vectorised!(|_| for ((x, (a, b)), (c, d)) in rows {
        let mut rest = x * gain;
        for digit in [a, b, c, d] {
            let shifted = rest + ROUND;
            (*digit, rest) = (shifted.to_bits() as i16, (rest - (shifted - ROUND)) * BASE);
        }
    });
    let mut sums = [(); DIGITS].map(|()| vec![0.0; columns.len()]);
    let vectors = digits.each_ref().map(|digit| &digit[..]);
    dots(columns, largest, &vectors, &mut sums.each_mut().map(|of_digit| &mut of_digit[..]));
    let product =
        |j: usize| unit * sums.iter().rev().fold(0.0, |sum, of_digit| of_digit[j] + sum / BASE);
    (0..columns.len()).map(product).collect()
}
