//! Genotypes as a matrix: some samples and variants of files that are read as they are needed.

mod bed;
mod byte_scan;
mod calls;
mod digit_scan;
mod summary;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ndarray::ArrayView2;

pub use bed::Bed;
#[cfg(feature = "python")]
pub(crate) use bed::BedFiles;
pub(crate) use calls::{Calls, Reader};

use byte_scan::ByteVectors;
use digit_scan::DigitVectors;

use super::joined::Joined;
use super::panels::{Vectors, add_by_columns, scan_panels};
use super::{Design, Extras, Matrix, Receiver, Scan};
use crate::error::{Error, Result};
use crate::kernels::codes::{GROUP, place_of};
use crate::kernels::{Column, Real, add_scaled, slices, zeros};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// With fewer variants than this, a scan would not repay writing its vectors in digits.
const LEAST_DIGIT_VARIANTS: usize = 512;

/// Some samples and variants of the files, by their positions there.
#[derive(Clone)]
pub(crate) struct Subset<'a> {
    reader: Arc<dyn Reader + 'a>,
    samples: Vec<usize>,
    variants: Vec<usize>,
}

impl<'a> Subset<'a> {
    pub fn new(
        reader: Arc<dyn Reader + 'a>,
        samples: Vec<usize>,
        variants: Vec<usize>,
    ) -> Result<Self> {
        let (n, p) = reader.shape();
        if samples.iter().any(|&i| i >= n) || variants.iter().any(|&j| j >= p) {
            return Err(Error::unsuitable("X", "names a sample or a variant beyond its genotypes"));
        }
        Ok(Self { reader, samples, variants })
    }

    /// How many variants to read at a time. A scan reads its vectors once for so many, and dosages are
    /// sixteen times as large as codes.
    fn run(&self) -> usize {
        if self.reader.has_codes() { 64 } else { 16 }
    }

    /// The covariates, and then the variants. Each of those counts its first allele
    /// unless it is `swapped`, and has one of the `means` for a missing call.
    pub fn into_matrix(
        self,
        covariates: ArrayView2<'a, f64>,
        means: Vec<f64>,
        swapped: Vec<bool>,
    ) -> Result<Matrix<'a>> {
        let p = self.variants.len();
        if means.len() != p || swapped.len() != p || !means.iter().all(|mean| mean.is_finite()) {
            return Err(Error::unsuitable("means", format!("must be {p} finite numbers")));
        }
        let right = Matrix::new(Genotypes { subset: self, swapped });
        right.require_per_row("covariates", covariates.nrows())?;
        let mut fills = vec![None; covariates.ncols()];
        fills.extend(means.into_iter().map(Some));
        Ok(Matrix::of_joined(Joined::new(covariates.into(), right, false)).with_fills(&fills))
    }
}

struct Genotypes<'a> {
    subset: Subset<'a>,
    swapped: Vec<bool>,
}

impl Genotypes<'_> {
    /// The value of a count of the first allele.
    fn value(&self, j: usize) -> impl Fn(f64) -> f64 + Copy {
        let (base, sign) = if self.swapped[j] { (2.0, -1.0) } else { (0.0, 1.0) };
        move |count| base + sign * count
    }

    fn scan_in<R: Real>(
        &self,
        scan: &Scan,
        with_missing: bool,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let Subset { reader, samples, variants } = &self.subset;
        // The vectors take the order in which the calls come out, with zeros for other samples.
        let len = reader.shape().0.next_multiple_of(GROUP);
        let has_codes = reader.has_codes();
        let place = |i: usize| if has_codes { place_of(i) } else { i };
        let spread = |vector: &&[f64]| {
            let mut all = zeros(len);
            samples.iter().zip(*vector).for_each(|(&i, v)| all[place(i)] += v);
            all
        };
        let vectors = {
            let [linear, squared] = [scan.linear, scan.squared]
                .map(|vectors| vectors.iter().map(spread).collect::<Vec<Column>>());
            let (linear, squared) = (&slices(&linear), &slices(&squared));
            Vectors::<R>::new(&Scan { linear, squared, ..*scan }, false)
        };
        let count = if with_missing { scan.linear.len() } else { 0 };
        let units = [&vectors.units[..], &vectors.units[..count]].concat();
        // Each sample's entries side by side, since a missing call needs them all.
        let mut by_sample = vec![0.0; len * count];
        for (l, vector) in scan.linear[..count].iter().enumerate() {
            samples.iter().zip(*vector).for_each(|(&i, v)| by_sample[i * count + l] += v);
        }
        let gain = |j: usize| {
            scan.sizes.map_or(1.0, |sizes| if sizes[j] > 0.0 { 1.0 / sizes[j] } else { 0.0 })
        };
        let add_run = |run: Range<usize>, out: &mut [&mut [R]]| {
            let calls = reader.read(&variants[run.clone()])?;
            let (products, missing) = out.split_at_mut(vectors.units.len());
            add_by_columns(run.clone(), &vectors, products, |j, rows, out| {
                let value = self.value(j);
                let (origin, gain) = (scan.origin[j], gain(j));
                let term = |count| R::from_f64((value(count) - origin) * gain);
                calls.write(j - run.start, rows.start, term, &mut out[..rows.len()]);
            });
            if !with_missing {
                return Ok(());
            }
            for (k, j) in run.enumerate() {
                let mut sums = vec![0.0; count];
                calls.each_missing(k, |i| {
                    add_scaled(&mut sums, 1.0, &by_sample[i * count..][..count])
                });
                for ((out, sum), unit) in missing.iter_mut().zip(sums).zip(&units) {
                    out[k] = R::from_f64(sum / unit * gain(j));
                }
            }
            Ok(())
        };
        self.scan_runs(scan, &units, receive, workers, add_run)
    }

    /// As [`scan_panels`], with a run of variants at a time. A failure to read ends it.
    fn scan_runs<R: Real>(
        &self,
        scan: &Scan,
        units: &[f64],
        receive: &Receiver,
        workers: &Workers,
        add_run: impl Fn(Range<usize>, &mut [&mut [R]]) -> Result<()> + Sync,
    ) -> Result<()> {
        let failure = OnceLock::new();
        let len = self.subset.reader.shape().0;
        scan_panels(scan, units, len, receive, workers, |panel, out| {
            for start in panel.clone().step_by(self.subset.run()) {
                let mut out =
                    Vec::from_iter(out.iter_mut().map(|sums| &mut sums[start - panel.start..]));
                if failure.get().is_none()
                    && let Err(error) =
                        add_run(start..panel.end.min(start + self.subset.run()), &mut out)
                {
                    failure.get_or_init(|| error);
                }
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
    }
}

impl Design for Genotypes<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.subset.samples.len(), self.subset.variants.len())
    }

    /// The fills will do where all values are from 0 to 2, and reading a row would read the whole file.
    fn origin(&self, _row: usize) -> Result<Vec<f64>> {
        Ok(vec![f64::NAN; self.shape().1])
    }

    fn first_genotype(&self) -> Option<usize> {
        Some(0)
    }

    fn rough_error(&self) -> f64 {
        // Each term is rounded within a block of 1024 rows, and then once for each block.
        (1100 + self.subset.reader.shape().0 / 1024) as f64 * f64::from(f32::EPSILON) / 2.0 * 1.01
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        let Extras { with_missing, has_bytes, .. } = extras;
        let missing_sums = if with_missing { scan.linear.len() } else { 0 };
        let units = vec![1.0; scan.linear.len() + scan.squared.len() + missing_sums];
        if has_bytes && let Some(bytes) = ByteVectors::new(&self.subset, scan.linear) {
            return self.scan_runs(scan, &units, receive, workers, |run, out| {
                bytes.write(self, scan.origin, run, scan.linear.len(), out)
            });
        }
        let wants_digits = scan.sizes.is_none() && self.shape().1 >= LEAST_DIGIT_VARIANTS;
        if wants_digits && let Some(digits) = DigitVectors::new(&self.subset, scan) {
            return self.scan_runs(scan, &units, receive, workers, |run, out| {
                digits.write(self, scan.origin, run, out)
            });
        }
        match scan.sizes {
            Some(_) => self.scan_in::<f32>(scan, with_missing, receive, workers),
            None => self.scan_in::<f64>(scan, with_missing, receive, workers),
        }
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        let Subset { reader, samples, variants } = &self.subset;
        let samples = Vec::from_iter(rows.iter().map(|&i| samples[i]));
        let run = self.subset.run();
        for (columns, out) in columns.chunks(run).zip(out.chunks_mut(run)) {
            checkpoint();
            let calls = reader.read(&Vec::from_iter(columns.iter().map(|&j| variants[j])))?;
            for (k, (&j, out)) in columns.iter().zip(out).enumerate() {
                calls.gather(k, &samples, self.value(j), out);
            }
        }
        Ok(())
    }

    fn is_packed(&self) -> bool {
        self.subset.reader.has_codes()
    }

    /// Any row of a variant costs the reading of them all.
    fn grain(&self) -> usize {
        1 << 22
    }

    fn is_finite(&self) -> bool {
        true
    }
}
