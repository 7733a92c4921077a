//! Which columns the caller has grouped.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::sets::sorted;

#[derive(Default)]
pub(crate) struct Groups {
    /// Those of several columns, in order of their first.
    pub members: Vec<Vec<usize>>,
    /// The first column of each column's group; empty if every column is alone.
    firsts: Vec<usize>,
}

impl Groups {
    /// Any penalty `factors` must be one for each column.
    pub fn new(
        labels: Option<&[usize]>,
        factors: Option<&[f64]>,
        (rows, columns): (usize, usize),
    ) -> Result<Self> {
        let Some(labels) = labels else { return Ok(Self::default()) };
        let (argument, length) = ("feature_groups", labels.len());
        if length != columns {
            return Err(Error::Length { argument, length, rows, columns });
        }
        let mut by_label = BTreeMap::<usize, Vec<usize>>::new();
        for (j, &label) in labels.iter().enumerate() {
            by_label.entry(label).or_default().push(j);
        }
        let firsts = Vec::from_iter(labels.iter().map(|label| by_label[label][0]));
        let mut members = Vec::from_iter(by_label.into_values().filter(|group| group.len() > 1));
        members.sort_unstable();
        if members.is_empty() {
            return Ok(Self::default());
        }

        if let Some(factors) = factors
            && let Some(j) = (0..columns).find(|&j| factors[j] != factors[firsts[j]])
        {
            let (place, expected) = ("column", "that of its group, unless feature_groups is None");
            let argument = "penalty_factor";
            return Err(Error::Entry { argument, place, index: j, value: factors[j], expected });
        }
        Ok(Self { members, firsts })
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The column that stands for this one's group.
    pub fn first(&self, column: usize) -> usize {
        self.firsts.get(column).copied().unwrap_or(column)
    }

    /// How many groups some distinct columns belong to. One that is alone is a group.
    pub fn count(&self, columns: impl IntoIterator<Item = usize>) -> usize {
        if self.is_empty() {
            columns.into_iter().count()
        } else {
            sorted(columns.into_iter().map(|j| self.first(j))).len()
        }
    }

    pub fn most_members(&self) -> usize {
        self.members.iter().map(Vec::len).max().unwrap_or(1)
    }
}
