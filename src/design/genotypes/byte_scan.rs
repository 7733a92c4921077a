//! A scan of hard calls with vectors of bytes, in whole numbers.

use std::iter::zip;
use std::ops::Range;

use aligned_vec::{AVec, ConstAlign};

use super::{Calls, Genotypes, Subset};
use crate::error::Result;
use crate::kernels::counts::{GROUP, dots, place_of, unpack};
use crate::watch::checkpoint;

/// So many rows of a few vectors stay in the first-level cache, and of a run of variants in the second.
const HEIGHT: usize = 4096;

type Aligned<T> = AVec<T, ConstAlign<64>>;

pub(super) struct ByteVectors {
    /// Over the file's samples, in the order in which their counts come out.
    vectors: Vec<Aligned<i8>>,
    /// Each sample's entries side by side, since a missing call needs them all.
    by_sample: Vec<i8>,
    totals: Vec<f64>,
}

impl ByteVectors {
    /// Takes whole numbers from −127 to 127. `None` if there are dosages, or a sample is there twice.
    pub fn new(Subset { reader, samples, .. }: &Subset, all: &[&[f64]]) -> Option<Self> {
        let len = reader.shape().0.next_multiple_of(GROUP);
        let count = all.len();
        let mut is_taken = vec![false; len];
        if !reader.has_codes() || samples.iter().any(|&i| std::mem::replace(&mut is_taken[i], true))
        {
            return None;
        }
        let mut vectors = Vec::new();
        let mut by_sample = vec![0; len * count];
        for (l, vector) in all.iter().enumerate() {
            let mut bytes = Aligned::from_iter(64, std::iter::repeat_n(0, len));
            for (&i, &value) in zip(samples, *vector) {
                bytes[place_of(i)] = value as i8;
                by_sample[i * count + l] = value as i8;
            }
            vectors.push(bytes);
        }
        let totals = all.iter().map(|vector| vector.iter().sum()).collect();
        Some(Self { vectors, by_sample, totals })
    }

    /// Writes a run of variants' products, and then their sums over missing calls if `out` has room.
    pub fn write(
        &self,
        genotypes: &Genotypes,
        origin: &[f64],
        run: Range<usize>,
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        let calls = genotypes.subset.reader.read(&genotypes.subset.variants[run.clone()])?;
        let Calls::Codes { bytes, stride } = &calls else { return Ok(()) };
        let (count, len) = (self.vectors.len(), self.vectors[0].len());
        let (products, missing) = out.split_at_mut(count);
        let mut counts = Aligned::<u8>::with_capacity(64, run.len() * HEIGHT);
        for top in (0..len).step_by(HEIGHT) {
            checkpoint();
            let height = HEIGHT.min(len - top);
            counts.resize(run.len() * height, 0);
            zip(bytes.chunks(*stride), counts.chunks_mut(height))
                .for_each(|(bytes, out)| unpack(&bytes[top / 4..], out));
            let vectors =
                Vec::from_iter(self.vectors.iter().map(|vector| &vector[top..][..height]));
            dots(&Vec::from_iter(counts.chunks(height)), &vectors, products);
        }
        for (k, j) in run.enumerate() {
            let mut sums = vec![0_i64; count];
            calls.each_missing(k, |i| {
                let entries = &self.by_sample[i * count..][..count];
                zip(&mut sums, entries).for_each(|(sum, &entry)| *sum += i64::from(entry));
            });
            let value = genotypes.value(j);
            let (base, sign) = (value(0.0), value(1.0) - value(0.0));
            for (l, (sum, total)) in zip(sums, &self.totals).enumerate() {
                let (product, sum) = (&mut products[l][k], sum as f64);
                // A missing call was unpacked as a count of zero, and is to add nothing.
                *product = sign * *product + (base - origin[j]) * total + (origin[j] - base) * sum;
                if let Some(missing_sums) = missing.get_mut(l) {
                    missing_sums[k] = sum;
                }
            }
        }
        Ok(())
    }
}
