//! Each variant's mean, and its share of missing calls.

use super::calls::words;
use super::{Calls, Subset};
use crate::error::Result;
use crate::kernels::vectorised;
use crate::watch::checkpoint;
use crate::workers::Workers;

impl Subset<'_> {
    /// For each variant, the mean count of its first allele over the samples that have a call, or 0 if none
    /// does; and the share that have none. If all calls agree, the mean is exactly theirs.
    pub fn summary(
        &self,
        weight: Option<&[f64]>,
        workers: &Workers,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut mask = vec![0_u64; self.reader.shape().0.div_ceil(32)];
        self.samples.iter().for_each(|&i| mask[i / 32] |= 1 << (2 * (i % 32)));
        let masked: usize = mask.iter().map(|word| word.count_ones() as usize).sum();
        let is_counted = weight.is_none() && masked == self.samples.len();
        let of_run = |variants: &[usize]| {
            checkpoint();
            let calls = self.reader.read(variants)?;
            let mut values = Vec::new();
            let of_variant = |k: usize| match &calls {
                Calls::Codes { bytes, stride } if is_counted => {
                    let [two, missing, one, none] =
                        count_codes(&bytes[k * stride..][..*stride], &mask);
                    ((2.0 * two + one) / (two + one + none), missing / masked as f64)
                }
                _ => {
                    values.resize(self.samples.len(), 0.0);
                    calls.gather(k, &self.samples, |count| count, &mut values);
                    weighted(&values, weight)
                }
            };
            Ok(Vec::from_iter((0..variants.len()).map(of_variant)))
        };
        let work = self.reader.shape().0 / 4 * self.variants.len();
        let all = workers.try_map(work, self.variants.chunks(self.run()), of_run)?.into_iter();
        Ok(all
            .flatten()
            .map(|(mean, share)| (if mean.is_nan() { 0.0 } else { mean }, share))
            .unzip())
    }
}

fn weighted(values: &[f64], weight: Option<&[f64]>) -> (f64, f64) {
    let terms = || values.iter().enumerate().map(|(i, &x)| (x, weight.map_or(1.0, |all| all[i])));
    // Sums go from the heaviest call. From a light carrier's, a small mean would lose its digits.
    let mut calls = terms().filter(|&(x, w)| w > 0.0 && !x.is_nan());
    let first =
        if weight.is_some() { calls.min_by(|(_, a), (_, b)| b.total_cmp(a)) } else { calls.next() };
    let first = first.map_or(0.0, |(count, _)| count);
    let (mut sum, mut called, mut missing) = (0.0, 0.0, 0.0);
    for (x, w) in terms() {
        if x.is_nan() {
            missing += w;
        } else {
            sum += w * (x - first);
            called += w;
        }
    }
    ((first + sum / called).clamp(0.0, 2.0), missing / (called + missing))
}

/// How many of the samples whose low bit is in `mask` have each code.
fn count_codes(variant: &[u8], mask: &[u64]) -> [f64; 4] {
    let mut counts = [0; 4];
    vectorised!(|_| for (word, mask) in words(variant).zip(mask) {
        let (low, high) = (word, word >> 1);
        for (count, bits) in
            counts.iter_mut().zip([!low & !high, low & !high, !low & high, low & high])
        {
            *count += (bits & mask).count_ones();
        }
    });
    counts.map(f64::from)
}
