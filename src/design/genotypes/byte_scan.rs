//! A scan of hard calls with vectors of bytes, in whole numbers.

use std::iter::zip;
use std::ops::Range;

use aligned_vec::{AVec, ConstAlign};

use super::{Calls, Genotypes, Subset};
use crate::error::Result;
use crate::kernels::counts::{GROUP, dots, place_of, unpack};
use crate::kernels::{slices_mut, sum, vectorised, zeros_each};
use crate::watch::checkpoint;

/// So many rows of a few vectors stay in the first-level cache, and of a run of variants in the second.
const HEIGHT: usize = 4096;

type Aligned<T> = AVec<T, ConstAlign<64>>;

#[derive(Default)]
pub(super) struct ByteVectors {
    /// Over the file's samples, in the order in which their counts come out.
    vectors: Vec<Aligned<i8>>,
    /// Each sample's entries side by side, since a missing call needs them all.
    by_sample: Vec<i8>,
    totals: Vec<f64>,
}

impl ByteVectors {
    /// Takes whole numbers from −127 to 127. `None` if there are dosages, or a sample is there twice.
    pub fn new(subset: &Subset, all: &[&[f64]]) -> Option<Self> {
        let mut bytes = Self::empty(subset)?;
        all.iter().for_each(|vector| bytes.push(subset, vector));
        Some(bytes.finished())
    }

    /// The same in steps: this, then [`Self::push`] for each vector, and then [`Self::finished`].
    pub fn empty(Subset { reader, samples, .. }: &Subset) -> Option<Self> {
        let mut is_taken = vec![false; reader.shape().0];
        let is_repeated = samples.iter().any(|&i| std::mem::replace(&mut is_taken[i], true));
        (reader.has_codes() && !is_repeated).then(Self::default)
    }

    pub fn push(&mut self, Subset { reader, samples, .. }: &Subset, vector: &[f64]) {
        let len = reader.shape().0.next_multiple_of(GROUP);
        let mut bytes = Aligned::from_iter(64, std::iter::repeat_n(0, len));
        zip(samples, vector).for_each(|(&i, &value)| bytes[place_of(i)] = value as i8);
        self.vectors.push(bytes);
        self.totals.push(sum(vector));
    }

    pub fn finished(mut self) -> Self {
        let len = self.vectors.first().map_or(0, |vector| vector.len());
        self.by_sample.reserve_exact(len * self.vectors.len());
        for place in (0..len).map(place_of) {
            self.by_sample.extend(self.vectors.iter().map(|vector| vector[place]));
        }
        self
    }

    /// Writes a run of variants' products, and then their sums over missing calls as far as `out` has
    /// room. The first `linear` vectors are multiplied by the values less their origin, and the
    /// others by the squares of those.
    pub fn write(
        &self,
        genotypes: &Genotypes,
        origin: &[f64],
        run: Range<usize>,
        linear: usize,
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        let calls = genotypes.subset.reader.read(&genotypes.subset.variants[run.clone()])?;
        let Calls::Codes { bytes, stride } = &calls else { return Ok(()) };
        let (count, len) = (self.vectors.len(), self.vectors[0].len());
        let (products, missing) = out.split_at_mut(count);
        // The sums of the later vectors over the samples whose count is 2.
        let mut twos = zeros_each(run.len(), count - linear);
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
            if linear < count {
                let halved = &mut counts[..];
                vectorised!(|_| halved.iter_mut().for_each(|count| *count /= 2));
                let columns = Vec::from_iter(counts.chunks(height));
                dots(&columns, &vectors[linear..], &mut slices_mut(&mut twos));
            }
        }
        let mut uncalled = Vec::new();
        for (k, j) in run.enumerate() {
            uncalled.clear();
            calls.each_missing(k, |i| uncalled.push(i));
            let value = genotypes.value(j);
            let [none, one, two] = [0.0, 1.0, 2.0].map(|count| value(count) - origin[j]);
            for (l, (sum, total)) in zip(self.sums_over(&uncalled), &self.totals).enumerate() {
                // A missing call was unpacked as a count of zero, and is to add nothing.
                let (product, called) = (&mut products[l][k], total - sum as f64);
                *product = if l < linear {
                    (value(1.0) - value(0.0)) * *product + none * called
                } else {
                    // Each count has its own exact sum, so nothing cancels.
                    let of_twos = twos[l - linear][k];
                    let of_ones = *product - 2.0 * of_twos;
                    let of_zeros = called - of_ones - of_twos;
                    none * none * of_zeros + one * one * of_ones + two * two * of_twos
                };
                if let Some(missing_sums) = missing.get_mut(l) {
                    missing_sums[k] = sum as f64;
                }
            }
        }
        Ok(())
    }

    /// Each vector's sum over some of the file's samples.
    fn sums_over(&self, samples: &[usize]) -> Vec<i64> {
        let count = self.vectors.len();
        vectorised!(|_| {
            let mut sums = vec![0_i64; count];
            for &i in samples {
                let entries = &self.by_sample[i * count..][..count];
                zip(&mut sums, entries).for_each(|(sum, &entry)| *sum += i64::from(entry));
            }
            sums
        })
    }
}
