//! A model's outputs, each with a linear predictor of its own: classes, or outcomes.
//!
//! Classes' coefficients sum to zero, so the solver works on K − 1 orthonormal contrasts of them: the
//! first columns of the reflection that takes the last class to the mean of all.

use std::fmt;

use crate::error::{Error, Result};
use crate::kernels::CompensatedSum;
use crate::sets::sorted;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Outputs {
    /// K
    pub count: usize,
    pub are_classes: bool,
}

impl Outputs {
    pub fn outcomes(count: usize) -> Self {
        Self { count, are_classes: false }
    }

    pub fn classes(count: usize) -> Self {
        Self { count, are_classes: true }
    }

    /// How many free coefficients a feature has.
    pub fn width(self) -> usize {
        self.count - usize::from(self.are_classes)
    }

    /// A contrast is its own class, less the first of these times each class but the last, plus the
    /// second times the last.
    #[inline]
    pub(super) fn reflection(self) -> (f64, f64) {
        let last = (self.count as f64).sqrt().recip();
        (last * last / (1.0 - last), last)
    }

    /// From some free coefficients to one for each output.
    pub fn expand(self, free: &[f64]) -> Vec<f64> {
        if !self.are_classes {
            return free.to_vec();
        }
        let ((each, last), total) = (self.reflection(), free.iter().sum::<f64>());
        free.iter().map(|value| value - each * total).chain([last * total]).collect()
    }

    /// The change in the free coefficients of classes that the rounding in [`Self::expand`] amounts to.
    pub fn expansion_error(self, free: &[f64]) -> Vec<f64> {
        let ((each, last), total) = (self.reflection(), CompensatedSum::of(free));
        let lost_in_product =
            |factor: f64| factor.mul_add(total.sum, -factor * total.sum) + factor * total.lost;
        let of_class = |&value: &f64| {
            lost_in_product(each) - CompensatedSum::of(&[value, -each * total.sum]).lost
        };
        self.reduce(&Vec::from_iter(free.iter().map(of_class).chain([-lost_in_product(last)])))
    }

    /// The way back. Whatever all classes have in common is lost.
    pub fn reduce(self, values: &[f64]) -> Vec<f64> {
        if !self.are_classes {
            return values.to_vec();
        }
        let ((each, last), others) = (self.reflection(), &values[..self.width()]);
        let shift = last * values[self.width()] - each * others.iter().sum::<f64>();
        others.iter().map(|value| value + shift).collect()
    }

    /// Writes `factor` times what [`Self::expand`] gives, for classes.
    #[inline]
    pub fn expand_into(self, free: &[f64], factor: f64, out: &mut [f64]) {
        let ((each, last), total) = (self.reflection(), free.iter().sum::<f64>());
        out.iter_mut().zip(free).for_each(|(out, value)| *out = factor * (value - each * total));
        out[free.len()] = factor * last * total;
    }

    /// Writes `factor` times what [`Self::reduce`] gives, for classes whose values sum to zero.
    #[inline]
    pub fn reduce_into(self, values: &[f32], factor: f64, out: &mut [f64]) {
        let (each, last) = self.reflection();
        let shift = (each + last) * f64::from(values[out.len()]);
        out.iter_mut()
            .zip(values)
            .for_each(|(out, &value)| *out = factor * (f64::from(value) + shift));
    }

    /// The first class that none of these rows has.
    pub fn absent_class(self, y: &[f64]) -> Option<usize> {
        let present = self.are_classes.then(|| sorted(y.iter().map(|&y| y as usize)))?;
        (0..self.count).find(|&class| present.get(class) != Some(&class))
    }

    /// Refuses a table that has another number of columns.
    pub fn require_columns(self, argument: &'static str, columns: usize) -> Result<()> {
        let problem = || match self.count {
            1 => format!("has {columns} columns, but there is one outcome"),
            _ => format!("needs a column for each of the {self}, and has {columns}"),
        };
        (columns == self.count).then_some(()).ok_or_else(|| Error::unsuitable(argument, problem()))
    }
}

impl fmt::Display for Outputs {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} {}", self.count, if self.are_classes { "classes" } else { "outcomes" })
    }
}
