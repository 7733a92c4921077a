//! A few variants' calls for all the samples of a file, as its reader gives them.

use crate::error::Result;
use crate::kernels::codes::decode;
use crate::kernels::{Real, vectorised};

pub(crate) trait Reader: Send + Sync {
    /// The numbers of samples and of variants.
    fn shape(&self) -> (usize, usize);

    /// Whether it gives codes, and not dosages.
    fn has_codes(&self) -> bool;

    fn read(&self, variants: &[usize]) -> Result<Calls>;
}

/// Each variant takes `stride` entries.
pub(crate) enum Calls {
    /// As in a .bed file: four samples to a byte, lowest bits first.
    Codes { bytes: Vec<u8>, stride: usize },
    /// From 0 to 2, or negative if missing.
    #[cfg_attr(not(feature = "python"), allow(dead_code, reason = "only Python reads .pgen files"))]
    Dosages { values: Vec<f32>, stride: usize },
}

/// The copies of the first allele that each code stands for.
const COUNTS: [f64; 4] = [2.0, f64::NAN, 1.0, 0.0];
/// The low bit of each code in a word.
pub(super) const LOW_BITS: u64 = 0x5555_5555_5555_5555;

impl Calls {
    /// Writes the `value` of some samples' counts for variant k, and NaN for a missing call.
    pub fn gather(&self, k: usize, samples: &[usize], value: impl Fn(f64) -> f64, out: &mut [f64]) {
        let pairs = out.iter_mut().zip(samples);
        match self {
            Self::Codes { bytes, stride } => {
                let bytes = &bytes[k * stride..][..*stride];
                let values = COUNTS.map(value);
                pairs.for_each(|(out, &i)| {
                    *out = values[usize::from(bytes[i / 4] >> (i % 4 * 2) & 3)]
                });
            }
            Self::Dosages { values, stride } => {
                let values = &values[k * stride..][..*stride];
                let count = |i: usize| if values[i] < 0.0 { f64::NAN } else { values[i].into() };
                pairs.for_each(|(out, &i)| *out = value(count(i)));
            }
        }
    }

    /// Writes the `term` of each count from the sample `first` on, and zero for a missing call. Codes come
    /// out in the order of [`decode`], in whole groups.
    pub fn write<R: Real>(&self, k: usize, first: usize, term: impl Fn(f64) -> R, out: &mut [R]) {
        let zero = R::default();
        match self {
            Self::Codes { bytes, stride } => {
                let values = COUNTS.map(|count| if count.is_nan() { zero } else { term(count) });
                decode(&bytes[k * stride..][first / 4..*stride], values, out);
            }
            Self::Dosages { values, stride } => {
                let pairs = out.iter_mut().zip(&values[k * stride..][first..*stride]);
                vectorised!(|_| for (out, &x) in pairs {
                    *out = if x < 0.0 { zero } else { term(x.into()) };
                });
            }
        }
    }

    /// Visits the samples whose call is missing. Padding may add up to three beyond the last.
    pub fn each_missing(&self, k: usize, mut visit: impl FnMut(usize)) {
        match self {
            Self::Codes { bytes, stride } => {
                // Imputed studies have no missing calls.
                let bytes = &bytes[k * stride..][..*stride];
                let any =
                    vectorised!(|_| bytes.iter().fold(0, |any, byte| any | byte & !(byte >> 1)));
                if any & 0x55 == 0 {
                    return;
                }
                for (place, word) in words(bytes).enumerate() {
                    let mut bits = word & !(word >> 1) & LOW_BITS;
                    while bits != 0 {
                        visit(32 * place + bits.trailing_zeros() as usize / 2);
                        bits &= bits - 1;
                    }
                }
            }
            Self::Dosages { values, stride } => {
                (0..*stride).filter(|i| values[k * stride + i] < 0.0).for_each(visit);
            }
        }
    }
}

/// Thirty-two codes at a time, and a last word that is padded with zeros.
#[inline(always)]
pub(super) fn words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    let (words, tail) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..tail.len()].copy_from_slice(tail);
    words.iter().copied().chain([last]).map(u64::from_le_bytes)
}
