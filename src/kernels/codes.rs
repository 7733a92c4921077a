//! Unpacks codes of two bits into the numbers that they stand for.

// Lanes are indexed in step across several arrays, which the compiler keeps in registers.
#![allow(clippy::needless_range_loop)]

use super::Real;

/// Codes in a word, and words in a group.
const SIDE: usize = 16;
pub(crate) const GROUP: usize = SIDE * SIDE;

/// Where the code at some position comes out. Each group is transposed, so that no code has to
/// change lanes.
pub(crate) fn place_of(position: usize) -> usize {
    position / GROUP * GROUP + position % SIDE * SIDE + position % GROUP / SIDE
}

/// The bytes of one group's codes, with zeros for any that are lacking.
#[inline(always)]
pub(super) fn padded_group(bytes: &[u8]) -> [u8; GROUP / 4] {
    let mut padded = [0; GROUP / 4];
    match bytes.first_chunk() {
        Some(whole) => padded = *whole,
        None => padded[..bytes.len()].copy_from_slice(bytes),
    }
    padded
}

/// Fills whole groups. Codes beyond the last byte are zero.
pub(crate) fn decode<R: Real>(bytes: &[u8], values: [R; 4], out: &mut [R]) {
    vectorised!(|_| for (out, bytes) in
        out.as_chunks_mut::<GROUP>().0.iter_mut().zip(bytes.chunks(GROUP / 4))
    {
        let padded = padded_group(bytes);
        let mut words = [0; SIDE];
        for lane in 0..SIDE {
            words[lane] = i32::from_le_bytes(padded.as_chunks().0[lane]);
        }
        let [a, b, c, d] = values;
        for out in out.as_chunks_mut::<SIDE>().0.iter_mut().rev() {
            for lane in 0..SIDE {
                let (high, low) = (words[lane] < 0, words[lane] << 1 < 0);
                let (without, with) = (if low { b } else { a }, if low { d } else { c });
                out[lane] = if high { with } else { without };
                words[lane] <<= 2;
            }
        }
    })
}
