//! The whole-number instructions of AVX-512, lane by lane. With pulp's portable vectors they let the
//! tests run at that width on any processor: `NCVRS_SIMD=portable512 cargo test --lib`.

use std::array::from_fn;
use std::cell::Cell;

use pulp::Scalar512b;

use super::counts::Bytes;
use super::whole::Pairs;

/// What a test can break, on its own thread.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    LostLaneOfBytes,
    LostLaneOfPairs,
    Panic,
}

thread_local! {
    pub(super) static FAULT: Cell<Option<Fault>> = const { Cell::new(None) };
}

fn total(lanes: impl Iterator<Item = i32>, loss: Fault) -> i32 {
    assert_ne!(FAULT.get(), Some(Fault::Panic), "a planted fault");
    let lost = if FAULT.get() == Some(loss) { 1 } else { 0 };
    lanes.skip(lost).fold(0, i32::wrapping_add)
}

impl Bytes for Scalar512b {
    const LANES: usize = 64;
    type Sums = [i16; 32];

    fn zero(self) -> Self::Sums {
        [0; 32]
    }
    /// `vpmaddubsw`, which saturates, and `vpaddw`, which wraps.
    fn add_products(self, sums: Self::Sums, counts: &[u8], vector: &[i8]) -> Self::Sums {
        let product = |i: usize| i16::from(counts[i]) * i16::from(vector[i]);
        from_fn(|l| sums[l].wrapping_add(product(2 * l).saturating_add(product(2 * l + 1))))
    }
    fn total(self, sums: Self::Sums) -> i32 {
        total(sums.into_iter().map(i32::from), Fault::LostLaneOfBytes)
    }
}

impl Pairs for Scalar512b {
    const LANES: usize = 32;
    type Vector = [i32; 16];

    fn zero(self) -> Self::Vector {
        [0; 16]
    }
    fn widen(self, bytes: &[i8]) -> Self::Vector {
        pulp::cast(bytes.as_chunks::<32>().0[0].map(i16::from))
    }
    fn load(self, words: &[i16]) -> Self::Vector {
        pulp::cast(words.as_chunks::<32>().0[0])
    }
    /// `vpmaddwd` and `vpaddd`, which both wrap.
    fn add_products(self, sums: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        let [a, b]: [[i16; 32]; 2] = [a, b].map(pulp::cast);
        let product = |i: usize| i32::from(a[i]) * i32::from(b[i]);
        from_fn(|l| sums[l].wrapping_add(product(2 * l)).wrapping_add(product(2 * l + 1)))
    }
    fn total(self, sums: Self::Vector) -> i32 {
        total(sums.into_iter(), Fault::LostLaneOfPairs)
    }
}
