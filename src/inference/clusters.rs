//! The caller's groups of rows, within one sample.

use std::iter::zip;

use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::sample::Sample;
use crate::sets::sorted;

pub(super) struct Clusters {
    /// For each of the sample's rows, from 0.
    pub numbers: Vec<usize>,
    /// Each one's places in the sample.
    pub members: Vec<Vec<usize>>,
}

impl Clusters {
    pub fn new(groups: &[usize], data: &Data, sample: &Sample) -> Result<Self> {
        data.x.require_per_row("groups", groups.len())?;
        let group = |place: usize| groups[sample.rows[place]];
        for set in sample.sets().take_while(|_| data.is_matched()) {
            if let Some(other) = set.clone().find(|&place| group(place) != group(set.start)) {
                let (a, b) = (sample.rows[set.start], sample.rows[other]);
                let problem = format!("parts rows {a} and {b}, which are in one matched set");
                return Err(Error::unsuitable("groups", problem));
            }
        }
        let labels = sorted(sample.rows.iter().map(|&row| groups[row]));
        require(labels.len() > 1, "the number of groups", labels.len(), "at least 2")?;
        let number = |&row: &usize| labels.partition_point(|&label| label < groups[row]);
        let numbers = Vec::from_iter(sample.rows.iter().map(number));
        let mut members = vec![Vec::new(); labels.len()];
        numbers.iter().enumerate().for_each(|(place, &cluster)| members[cluster].push(place));
        Ok(Self { numbers, members })
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Each one's sum of a value for each row.
    pub fn totals(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.len()];
        zip(&self.numbers, values).for_each(|(&cluster, value)| totals[cluster] += value);
        totals
    }

    /// Gives each row the sum over its cluster.
    pub fn pool(&self, values: &mut [f64]) {
        let totals = self.totals(values.iter().copied());
        zip(values, &self.numbers).for_each(|(value, &cluster)| *value = totals[cluster]);
    }
}
