//! A scan of hard calls to double precision, by writing each vector as a sum of vectors of bytes.
//!
//! Equal weights need one such *digit*, and a residual about nine. A digit costs a tenth as much as a
//! vector of doubles.

use std::iter::zip;
use std::ops::Range;

use super::byte_scan::ByteVectors;
use super::{Genotypes, Subset};
use crate::design::Scan;
use crate::error::Result;
use crate::kernels::{ROUND, add_scaled, extremes, slices_mut, zeros_each};

/// The largest size of a digit.
const LARGEST: f64 = 127.0;
/// If a vector needs more digits than this, its values are so uneven that doubles are quicker.
const MOST_DIGITS: usize = 12;

pub(super) struct DigitVectors {
    bytes: ByteVectors,
    /// For each digit, the vector that it belongs to and its unit.
    units: Vec<(usize, f64)>,
    /// How many of the digits belong to linear vectors. Those come first.
    linear_digits: usize,
    /// The number of vectors, linear and squared.
    count: usize,
}

impl DigitVectors {
    /// `None` if [`ByteVectors`] do not suit the genotypes, or a vector needs too many digits.
    pub fn new(subset: &Subset, scan: &Scan) -> Option<Self> {
        let mut bytes = ByteVectors::empty(subset)?;
        let (all, mut units) = ([scan.linear, scan.squared].concat(), Vec::new());
        for (l, &vector) in all.iter().enumerate() {
            let (mut rest, mut digits) = (vector.to_vec(), vec![0.0; vector.len()]);
            for taken in 0.. {
                // Each value keeps its own precision, since a column may depend on light rows alone.
                if zip(&rest, vector).all(|(rest, x)| rest.abs() <= f64::EPSILON * x.abs()) {
                    break;
                }
                let (low, high) = extremes(&rest);
                let unit = high.max(-low) / LARGEST;
                if taken == MOST_DIGITS || !unit.is_normal() {
                    return None;
                }
                for (digit, rest) in zip(&mut digits, &mut rest) {
                    *digit = *rest / unit + ROUND - ROUND;
                    *rest -= unit * *digit;
                }
                bytes.push(subset, &digits);
                units.push((l, unit));
            }
        }
        let linear_digits = units.partition_point(|&(l, _)| l < scan.linear.len());
        let is_finite = all.iter().all(|vector| vector.iter().all(|x| x.is_finite()));
        (is_finite && !units.is_empty()).then(|| Self {
            bytes: bytes.finished(),
            units,
            linear_digits,
            count: all.len(),
        })
    }

    /// Adds a run of variants' products, and then the linear vectors' sums over missing calls if `out`
    /// has room.
    pub fn write(
        &self,
        genotypes: &Genotypes,
        origin: &[f64],
        run: Range<usize>,
        out: &mut [&mut [f64]],
    ) -> Result<()> {
        let mut of_digits = zeros_each(run.len(), self.units.len() + self.linear_digits);
        let mut sums = slices_mut(&mut of_digits);
        self.bytes.write(genotypes, origin, run.clone(), self.linear_digits, &mut sums)?;
        let missing =
            self.units[..self.linear_digits].iter().map(|&(l, unit)| (self.count + l, unit));
        for ((place, unit), sums) in zip(self.units.iter().copied().chain(missing), &of_digits) {
            if let Some(out) = out.get_mut(place) {
                add_scaled(&mut out[..run.len()], unit, sums);
            }
        }
        Ok(())
    }
}
