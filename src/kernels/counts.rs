//! Exact products of counts from 0 to 2 with vectors of bytes, which multiply four times as fast as
//! single precision.
//!
//! They go by the tiles of [`super::whole`], but a tile is summed in another way: these sums have only
//! sixteen bits, and must be widened before they overflow.

// Tiles are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use pulp::Simd;

use super::codes::{self, padded_group};
use super::has_many_registers;
use super::whole::{TILE, add_tiles};

/// Codes are unpacked this many at a time.
pub(crate) const GROUP: usize = codes::GROUP;
/// So many sums of two products fit in sixteen bits.
const DEPTH: usize = 64;

/// Multiplies bytes, and adds them in pairs. `Simd` has no such operation.
pub(super) trait Bytes: Simd {
    const LANES: usize;
    type Sums: Copy;

    fn zero(self) -> Self::Sums;
    fn add_products(self, sums: Self::Sums, counts: &[u8], vector: &[i8]) -> Self::Sums;
    fn total(self, sums: Self::Sums) -> i32;
}

#[cfg(target_arch = "x86_64")]
macro_rules! bytes {
    ($token:ident, $vector:ident, $lanes:literal, $set:ident, $multiply:ident, $add:ident, $widen:ident) => {
        impl Bytes for pulp::x86::$token {
            const LANES: usize = $lanes;
            type Sums = std::arch::x86_64::$vector;

            #[inline(always)]
            fn zero(self) -> Self::Sums {
                pulp::cast([0_u8; $lanes])
            }
            #[inline(always)]
            fn add_products(self, sums: Self::Sums, counts: &[u8], vector: &[i8]) -> Self::Sums {
                let counts = pulp::cast(counts.as_chunks::<$lanes>().0[0]);
                let vector = pulp::cast(vector.as_chunks::<$lanes>().0[0]);
                self.$set.$add(sums, self.$set.$multiply(counts, vector))
            }
            #[inline(always)]
            fn total(self, sums: Self::Sums) -> i32 {
                let wide = self.$set.$widen(sums, pulp::cast([1_i16; $lanes / 2]));
                pulp::cast::<_, [i32; $lanes / 4]>(wide).into_iter().fold(0, i32::wrapping_add)
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
bytes! { V4, __m512i, 64, avx512bw, _mm512_maddubs_epi16, _mm512_add_epi16, _mm512_madd_epi16 }
#[cfg(target_arch = "x86_64")]
bytes! { V3, __m256i, 32, avx2, _mm256_maddubs_epi16, _mm256_add_epi16, _mm256_madd_epi16 }

/// Plain sums, which the compiler vectorises as well as it can.
macro_rules! plain_bytes {
    ($token:ty) => {
        impl Bytes for $token {
            const LANES: usize = 8;
            type Sums = [i16; 8];

            #[inline(always)]
            fn zero(self) -> Self::Sums {
                [0; 8]
            }
            #[inline(always)]
            fn add_products(self, sums: Self::Sums, counts: &[u8], vector: &[i8]) -> Self::Sums {
                std::array::from_fn(|l| sums[l] + i16::from(counts[l]) * i16::from(vector[l]))
            }
            #[inline(always)]
            fn total(self, sums: Self::Sums) -> i32 {
                sums.into_iter().map(i32::from).sum()
            }
        }
    };
}

plain_bytes!(pulp::Scalar);
#[cfg(target_arch = "aarch64")]
plain_bytes!(pulp::aarch64::Neon);

/// Where [`unpack`] puts the code at some position.
pub(crate) fn place_of(position: usize) -> usize {
    position / GROUP * GROUP + position % 4 * (GROUP / 4) + position % GROUP / 4
}

/// From a .bed file's codes to counts of the first allele, with zero for a missing call. It fills whole
/// groups.
pub(crate) fn unpack(bytes: &[u8], out: &mut [u8]) {
    vectorised!(|_| for (out, bytes) in
        out.as_chunks_mut::<GROUP>().0.iter_mut().zip(bytes.chunks(GROUP / 4))
    {
        let padded = padded_group(bytes);
        for (step, out) in out.as_chunks_mut::<{ GROUP / 4 }>().0.iter_mut().enumerate() {
            for l in 0..GROUP / 4 {
                let code = padded[l] & 3 << (2 * step);
                out[l] = if code == 0 { 2 } else { u8::from(code == 2 << (2 * step)) };
            }
        }
    })
}

/// out\[l\]\[j\] += column j · vector l. Their length is a multiple of [`GROUP`], and no byte is −128.
pub(crate) fn dots(columns: &[&[u8]], vectors: &[&[i8]], out: &mut [&mut [f64]]) {
    let len = vectors.first().map_or(0, |vector| vector.len());
    add_tiles(columns, vectors, 0..len, out, 0, |x, y| vectorised!(|simd| tile(simd, x, y)));
}

#[inline(always)]
fn tile<S: Bytes>(simd: S, x: [&[u8]; TILE], y: [&[i8]; TILE]) -> [[i32; TILE]; TILE] {
    // With few registers, half of the columns go at a time.
    let width = if has_many_registers::<S>() { TILE } else { TILE / 2 };
    let mut totals = [[0; TILE]; TILE];
    let all = y[0].len();
    for top in (0..all).step_by(DEPTH * S::LANES) {
        let len = (all - top).min(DEPTH * S::LANES);
        let (mut x, mut y) = (x, y);
        for k in 0..TILE {
            (x[k], y[k]) = (&x[k][top..][..len], &y[k][top..][..len]);
        }
        for left in (0..TILE).step_by(width) {
            let mut sums = [[simd.zero(); TILE]; TILE];
            for i in 0..len / S::LANES {
                let rows = i * S::LANES..(i + 1) * S::LANES;
                for c in 0..width {
                    for l in 0..TILE {
                        let (x, y) = (&x[left + c][rows.clone()], &y[l][rows.clone()]);
                        sums[l][c] = simd.add_products(sums[l][c], x, y);
                    }
                }
            }
            for l in 0..TILE {
                for c in 0..width {
                    totals[l][left + c] += simd.total(sums[l][c]);
                }
            }
        }
    }
    totals
}
