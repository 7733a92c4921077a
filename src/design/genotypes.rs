//! Genotypes in two bits each, as in a PLINK .bed file: a variant's samples lie four to a byte,
//! lowest bits first.

use super::panels::{Vectors, add_by_columns, scan_panels};
use super::{Design, Receiver, Scan};
use crate::error::{Error, Result};
use crate::kernels::codes::{GROUP, decode, place_of};
use crate::kernels::{Column, Real, slices, vectorised, zeros};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// Some samples and variants of a file.
pub(crate) struct Packed<'a> {
    bytes: &'a [u8],
    /// The bytes that each variant takes.
    stride: usize,
    samples: &'a [usize],
    variants: &'a [usize],
}

impl<'a> Packed<'a> {
    pub fn new(
        bytes: &'a [u8],
        stride: usize,
        samples: &'a [usize],
        variants: &'a [usize],
    ) -> Result<Self> {
        if samples.iter().any(|&i| i / 4 >= stride)
            || variants.iter().any(|&j| j >= bytes.len() / stride.max(1))
        {
            return Err(Error::unsuitable("X", "names a sample or a variant beyond its genotypes"));
        }
        Ok(Self { bytes, stride, samples, variants })
    }

    fn variant(&self, j: usize) -> &[u8] {
        &self.bytes[self.variants[j] * self.stride..][..self.stride]
    }

    fn code(variant: &[u8], sample: usize) -> usize {
        usize::from(variant[sample / 4] >> (2 * (sample % 4)) & 3)
    }

    /// Each variant's mean count of its first allele, over the samples that have a call, or 0 if none
    /// does. No sample may be there twice. If all calls agree, the mean is exactly theirs.
    pub fn means(&self, weight: Option<&[f64]>, workers: &Workers) -> Vec<f64> {
        let mut mask = vec![0_u64; self.stride.div_ceil(8)];
        self.samples.iter().for_each(|&i| mask[i / 32] |= 1 << (2 * (i % 32)));
        let mean = |j: usize| {
            let [two, _, one, none] = match weight {
                None => count_codes(self.variant(j), &mask),
                Some(weight) => {
                    let (mut totals, variant) = ([0.0; 4], self.variant(j));
                    self.samples
                        .iter()
                        .zip(weight)
                        .for_each(|(&i, w)| totals[Self::code(variant, i)] += w);
                    totals
                }
            };
            let mean = (2.0 * two + one) / (two + one + none);
            if mean.is_finite() { mean } else { 0.0 }
        };
        let p = self.variants.len();
        let means = |first: usize| (first..p.min(first + 256)).map(mean).collect::<Vec<_>>();
        workers.map(self.stride * p, (0..p).step_by(256), means).concat()
    }
}

/// How many of the samples whose low bit is in `mask` have each code.
fn count_codes(variant: &[u8], mask: &[u64]) -> [f64; 4] {
    let ((words, tail), mut last, mut counts) = (variant.as_chunks::<8>(), [0; 8], [0; 4]);
    last[..tail.len()].copy_from_slice(tail);
    vectorised!(|_| for (word, mask) in words.iter().chain([&last]).zip(mask) {
        let word = u64::from_le_bytes(*word);
        let (low, high) = (word, word >> 1);
        for (count, bits) in
            counts.iter_mut().zip([!low & !high, low & !high, !low & high, low & high])
        {
            *count += (bits & mask).count_ones();
        }
    });
    counts.map(f64::from)
}

pub(crate) struct Genotypes<'a> {
    pub packed: Packed<'a>,
    /// For each variant, the finite numbers that its four codes stand for.
    pub values: &'a [[f64; 4]],
}

impl Genotypes<'_> {
    fn scan_in<R: Real>(&self, scan: &Scan, receive: &Receiver, workers: &Workers) {
        // The vectors take the order in which the codes come out, with zeros for other samples.
        let len = (4 * self.packed.stride).next_multiple_of(GROUP);
        let spread = |vector: &&[f64]| {
            let mut all = zeros(len);
            self.packed.samples.iter().zip(*vector).for_each(|(&i, v)| all[place_of(i)] += v);
            all
        };
        let [linear, squared] = [scan.linear, scan.squared]
            .map(|vectors| vectors.iter().map(spread).collect::<Vec<Column>>());
        let vectors = Vectors::<R>::new(
            &Scan { linear: &slices(&linear), squared: &slices(&squared), ..*scan },
            false,
        );
        scan_panels((scan, &vectors.units, len), receive, workers, |panel, out| {
            add_by_columns(panel, &vectors, out, |j, rows, out| {
                let gain = scan
                    .sizes
                    .map_or(1.0, |sizes| if sizes[j] > 0.0 { 1.0 / sizes[j] } else { 0.0 });
                let values =
                    self.values[j].map(|value| R::from_f64((value - scan.origin[j]) * gain));
                decode(&self.packed.variant(j)[rows.start / 4..], values, &mut out[..rows.len()]);
            });
        });
    }
}

impl Design for Genotypes<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.packed.samples.len(), self.packed.variants.len())
    }

    /// Any value will do where all are from 0 to 2, and reading a row would page in the whole file.
    /// That of a missing call is the mean.
    fn origin(&self, _row: usize) -> Result<Vec<f64>> {
        Ok(self.values.iter().map(|values| values[1]).collect())
    }

    fn rough_error(&self) -> f64 {
        // Each term is rounded within a block of 1024 rows, and then once for each block.
        (1100 + self.packed.stride / 256) as f64 * f64::from(f32::EPSILON) / 2.0 * 1.01
    }

    fn scan(&self, scan: &Scan, receive: &Receiver, workers: &Workers) -> Result<()> {
        if scan.sizes.is_some() {
            self.scan_in::<f32>(scan, receive, workers);
        } else {
            self.scan_in::<f64>(scan, receive, workers);
        }
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let samples: Vec<usize> = rows.iter().map(|&row| self.packed.samples[row]).collect();
        for (&j, out) in columns.iter().zip(out) {
            checkpoint();
            let (variant, values) = (self.packed.variant(j), self.values[j]);
            out.iter_mut()
                .zip(&samples)
                .for_each(|(out, &i)| *out = values[Packed::code(variant, i)]);
        }
        Ok(())
    }

    fn is_finite(&self) -> bool {
        true
    }
}
