//! A working column of genotypes, in two bits a row. All samples share its counts.

use std::sync::Arc;

use crate::kernels::packed::{self, COUNTS, Word};
use crate::kernels::{ROUND, vectorised};

pub(crate) struct Counts {
    /// Zero for a missing call.
    pub words: Vec<Word>,
    /// In order.
    pub missing: Vec<u32>,
    len: usize,
    /// The value that a count of zero stands for: 0, or else 2 and the other allele is counted. With the
    /// rarer allele counted, a column's mean does not cancel.
    base: f64,
}

impl Counts {
    /// `None` unless every value is 0, 1, 2 or NaN.
    pub fn new(values: &[f64], mean: f64) -> Option<Self> {
        const MISSING: u8 = 3;
        let base = if mean > 1.0 { 2 } else { 0 };
        let mut counts = vec![0_u8; values.len()];
        let is_exact = vectorised!(|_| {
            let mut is_exact = true;
            for (out, &x) in counts.iter_mut().zip(values) {
                is_exact &= x.is_nan() | (0.0..=2.0).contains(&x);
                let x = if x.is_nan() { MISSING.into() } else { x };
                *out = (x + ROUND).to_bits() as u8;
                is_exact &= x + ROUND - ROUND == x;
            }
            is_exact
        });
        if !is_exact || u32::try_from(values.len()).is_err() {
            return None;
        }
        let mut missing = Vec::new();
        for (first, run) in (0..).step_by(64).zip(counts.chunks(64)) {
            if run.iter().fold(false, |any, &count| any | (count == MISSING)) {
                let uncalled = (first..).zip(run).filter(|&(_, &count)| count == MISSING);
                missing.extend(uncalled.map(|(row, _)| row));
            }
        }
        missing.shrink_to_fit();
        vectorised!(|_| {
            let base: u8 = base;
            for count in &mut counts {
                *count = if *count == MISSING { 0 } else { count.abs_diff(base) };
            }
        });
        Some(Self { words: packed::pack(&counts), missing, len: values.len(), base: base.into() })
    }
}

/// A column that is `gain` times its count, plus `rest`, plus `excess` where the call is missing.
pub(crate) struct Packed {
    pub counts: Arc<Counts>,
    pub gain: f64,
    pub rest: f64,
    pub excess: f64,
}

impl Packed {
    /// (x − `centre`)·`gain`, where a missing x is `fill`.
    pub fn prepared(counts: Arc<Counts>, fill: f64, centre: f64, gain: f64) -> Self {
        let rest = (counts.base - centre) * gain;
        let excess = (fill - counts.base) * gain;
        Self { gain: (1.0 - counts.base) * gain, rest, excess, counts }
    }

    pub fn len(&self) -> usize {
        self.counts.len
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.counts.words[..]) + size_of_val(&self.counts.missing[..])
    }

    /// The sum of a vector over the rows whose call is missing.
    pub fn missing_sum(&self, vector: &[f64]) -> f64 {
        self.counts.missing.iter().map(|&i| vector[i as usize]).sum()
    }

    /// The product with a vector, the rest apart.
    pub fn dot(&self, vector: &[f64]) -> f64 {
        self.gain * packed::dots::<COUNTS>(&[&self.counts.words], vector)[0]
            + self.excess * self.missing_sum(vector)
    }

    /// One row's value, the rest apart.
    pub fn at(&self, row: usize) -> f64 {
        match self.counts.missing.binary_search(&(row as u32)) {
            Ok(_) => self.excess,
            Err(_) => self.gain * f64::from(packed::count_at(&self.counts.words, row)),
        }
    }

    /// Writes its rows from `first` on, with this `rest`.
    pub fn widen(&self, first: usize, rest: f64, out: &mut [f64]) {
        packed::widen(&self.counts.words, first, self.gain, rest, out);
        let missing = &self.counts.missing;
        let end = first + out.len();
        let [from, to] = [first, end].map(|row| missing.partition_point(|&i| (i as usize) < row));
        missing[from..to].iter().for_each(|&i| out[i as usize - first] += self.excess);
    }
}
