//! How the columns of a table become features: gaps are filled and flagged, and some columns gain a curve
//! or an interaction.
//!
//! The features are the table's own columns, then the indicators of gaps, and then the columns of each
//! derived term. The table of a PLINK set is its covariates, and its variants come after all of these.

mod storage;
mod term;

use std::collections::BTreeMap;
use std::iter::zip;
use std::ops::Range;
use std::str::FromStr;

pub(crate) use storage::Expanded;
pub(crate) use term::{DerivedTerm, Form, knots};

use crate::error::{Error, Result, choose};

/// What to do with a NaN in X or in y.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Missing {
    /// Refuse it.
    #[default]
    Error,
    /// Leave out its row.
    Drop,
    /// Fill a gap in X with the mean of the training rows, and add an indicator of it. A row without its
    /// outcome is left out.
    Impute,
}

impl FromStr for Missing {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let choices = [("error", Self::Error), ("drop", Self::Drop), ("impute", Self::Impute)];
        choose("missing", name, &choices)
    }
}

/// What one feature of expanded data stands for. Its numbers are those of the caller's columns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// The column itself.
    Column(usize),
    /// 1 where the column has a gap, and 0 elsewhere.
    Indicator(usize),
    /// A part of the column's curve.
    Curve(usize),
    /// A part of the interaction of two columns, or of two runs of a category's indicators.
    Interaction(Range<usize>, Range<usize>),
}

/// The means, knots and regressions that turn the caller's columns into features. A model keeps it, and
/// applies it to any new rows. [`Data::expanded`](crate::Data::expanded) makes one.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Expansion {
    pub(crate) missing: Missing,
    /// Of each column of the table, over the training rows that have it.
    pub(crate) means: Vec<f64>,
    /// The columns that have an indicator, in order.
    pub(crate) indicated: Vec<usize>,
    pub(crate) terms: Vec<DerivedTerm>,
    /// Each term's first feature, and then the end of the last.
    starts: Vec<usize>,
}

impl Expansion {
    /// It refuses parts that do not fit together, as those of a damaged file may not.
    pub(crate) fn new(
        missing: Missing,
        means: Vec<f64>,
        indicated: Vec<usize>,
        terms: Vec<DerivedTerm>,
    ) -> Result<Self> {
        let is_sound = means.iter().all(|mean| mean.is_finite())
            && indicated.is_sorted_by(|a, b| a < b)
            && indicated.iter().all(|&j| j < means.len() && missing == Missing::Impute)
            && terms.iter().all(|term| term.is_sound(means.len()));
        if !is_sound {
            return Err(Error::unsuitable("the expansion", "does not suit its columns"));
        }
        let mut starts = vec![means.len() + indicated.len()];
        for term in &terms {
            starts.push(starts[starts.len() - 1] + term.width());
        }
        Ok(Self { missing, means, indicated, terms, starts })
    }

    /// How many more features there are than columns.
    pub fn n_added(&self) -> usize {
        self.added().len()
    }

    /// What the feature with this number stands for.
    pub fn feature(&self, number: usize) -> Feature {
        if let Some((term, _)) = self.term_of(number) {
            return match &self.terms[term].form {
                Form::Curve { column, .. } => Feature::Curve(*column),
                Form::Interaction(first, second) => {
                    Feature::Interaction(first.clone(), second.clone())
                }
            };
        }
        match number.checked_sub(self.means.len()) {
            None => Feature::Column(number),
            Some(place) if place < self.indicated.len() => {
                Feature::Indicator(self.indicated[place])
            }
            Some(_) => Feature::Column(number - self.n_added()),
        }
    }

    /// The knots of a column's curve, if it has one.
    pub fn knots(&self, column: usize) -> Option<&[f64]> {
        self.terms.iter().find_map(|term| match &term.form {
            Form::Curve { column: curved, knots } if *curved == column => Some(&knots[..]),
            _ => None,
        })
    }

    /// The features that are no columns of the caller's.
    pub(crate) fn added(&self) -> Range<usize> {
        self.means.len()..self.starts[self.terms.len()]
    }

    /// The term that a feature belongs to, if any, and its place there.
    fn term_of(&self, feature: usize) -> Option<(usize, usize)> {
        let term = self.starts.partition_point(|&start| start <= feature).checked_sub(1)?;
        (term < self.terms.len()).then(|| (term, feature - self.starts[term]))
    }

    /// The columns of which a feature is a curve or an interaction.
    pub(crate) fn parents(&self, feature: usize) -> Vec<usize> {
        self.term_of(feature).map_or(Vec::new(), |(term, _)| self.terms[term].form.parents())
    }

    /// The feature that indicates a column's gaps.
    pub(crate) fn indicator_of(&self, column: usize) -> Option<usize> {
        self.indicated.binary_search(&column).ok().map(|place| self.means.len() + place)
    }

    /// For each of `count` features, one that stands for the same column, indicator or term in the `whole`
    /// data's expansion. This one must have been found on some of their rows, with no other terms.
    pub(crate) fn counterparts(&self, whole: &Self, count: usize) -> Vec<usize> {
        let key = |term: &DerivedTerm| match &term.form {
            Form::Curve { column, .. } => (*column, *column),
            Form::Interaction(first, second) => (first.start, second.start),
        };
        let starts = BTreeMap::from_iter(zip(whole.terms.iter().map(key), &whole.starts));
        let counterpart = |feature: usize| match (self.term_of(feature), self.feature(feature)) {
            (Some((term, _)), _) => *starts[&key(&self.terms[term])],
            (None, Feature::Indicator(j)) => whole.indicator_of(j).unwrap_or(j),
            _ if feature < self.means.len() => feature,
            _ => feature - self.n_added() + whole.n_added(),
        };
        (0..count).map(counterpart).collect()
    }

    /// A value for each feature, from one for each of the caller's columns.
    pub(crate) fn spread<T: Clone>(&self, given: &[T], of_added: impl Fn(usize) -> T) -> Vec<T> {
        let (table, variants) = given.split_at(self.means.len());
        [table, &Vec::from_iter(self.added().map(of_added)), variants].concat()
    }

    /// Each feature's penalty factor, from those of the caller's columns. A curve has its column's. An
    /// indicator or an interaction competes, unless a column of its own is kept out.
    pub(crate) fn factors(&self, given: &[f64]) -> Vec<f64> {
        let unless_barred = |columns: &[usize]| {
            if columns.iter().any(|&j| given[j] == f64::INFINITY) { f64::INFINITY } else { 1.0 }
        };
        self.spread(given, |feature| match self.feature(feature) {
            Feature::Column(j) | Feature::Curve(j) => given[j],
            Feature::Indicator(j) => unless_barred(&[j]),
            Feature::Interaction(..) => unless_barred(&self.parents(feature)),
        })
    }

    /// Each feature's group, from those of the caller's columns. A term is a group by itself.
    pub(crate) fn groups(&self, given: &[usize]) -> Vec<usize> {
        let unused = given.iter().max().map_or(0, |greatest| greatest.wrapping_add(1));
        self.spread(given, |feature| {
            let first = feature - self.term_of(feature).map_or(0, |(_, place)| place);
            unused.wrapping_add(first - self.means.len())
        })
    }
}
