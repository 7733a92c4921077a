//! One copy of each working column, for all the samples that hold it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::storing::store;
use super::{Matrix, Scaling, Stored};
use crate::error::Result;
use crate::kernels::Column;
use crate::trace::Work;

/// Columns on the rows of one sample, as its scaling prepares them.
pub(crate) struct ColumnCache {
    pub rows: Vec<usize>,
    pub scaling: Arc<Scaling>,
    /// The bytes of columns that may stay although no sample holds them.
    most_idle: usize,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    columns: BTreeMap<usize, Entry>,
    requests: usize,
    /// Of them all, held or not.
    bytes: usize,
}

struct Entry {
    column: Arc<Stored>,
    /// The number of the last request for it.
    last_request: usize,
}

impl ColumnCache {
    pub fn new(rows: &[usize], scaling: &Arc<Scaling>, most_idle: usize) -> Arc<Self> {
        Arc::new(Self {
            rows: rows.to_vec(),
            scaling: Arc::clone(scaling),
            most_idle,
            entries: Mutex::default(),
        })
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Threads do not wait for each other's fetching, so two may fetch one column. It is kept once.
    pub fn get(&self, x: &Matrix, features: &[usize]) -> Result<Vec<Arc<Stored>>> {
        let (found, spare) = self.entries().look_up(features, self.most_idle);
        let absent = features.iter().zip(&found).filter(|(_, column)| column.is_none());
        let absent: Vec<usize> = absent.map(|(&j, _)| j).collect();
        let _timer = Work::Fetch.start(absent.len());
        let fetched = if absent.is_empty() {
            Vec::new()
        } else {
            store(x, &self.rows, &absent, Some(&self.scaling), spare)?
        };
        let Entries { columns, requests, bytes } = &mut *self.entries();
        let mut keep = |(j, column): (usize, Stored)| {
            let entry = columns.entry(j).or_insert_with(|| {
                *bytes += column.bytes();
                Entry { column: Arc::new(column), last_request: *requests }
            });
            Arc::clone(&entry.column)
        };
        let mut fetched = absent.into_iter().zip(fetched);
        Ok(found
            .into_iter()
            .filter_map(|cached| cached.or_else(|| fetched.next().map(&mut keep)))
            .collect())
    }
}

impl Entries {
    /// Then lets go of the columns that have been idle longest, and gives their room too.
    fn look_up(
        &mut self,
        features: &[usize],
        most_idle: usize,
    ) -> (Vec<Option<Arc<Stored>>>, Vec<Column>) {
        self.requests += 1;
        let mut find = |j| {
            let entry = self.columns.get_mut(j)?;
            entry.last_request = self.requests;
            Some(Arc::clone(&entry.column))
        };
        let found: Vec<_> = features.iter().map(&mut find).collect();
        let mut spare = Vec::new();
        if self.bytes > most_idle && found.iter().any(Option::is_none) {
            let idle = self.columns.iter().filter(|(_, entry)| entry.column.is_idle());
            let mut idle: Vec<_> =
                idle.map(|(&j, entry)| (entry.last_request, j, entry.column.bytes())).collect();
            let mut bytes: usize = idle.iter().map(|&(_, _, size)| size).sum();
            if bytes > most_idle && most_idle > 0 {
                idle.sort_unstable();
            }
            for (_, j, size) in idle {
                if bytes > most_idle || most_idle == 0 {
                    let column =
                        self.columns.remove(&j).and_then(|entry| Arc::into_inner(entry.column));
                    if let Some(Stored::Dense(room)) = column {
                        spare.push(room);
                    }
                    bytes -= size;
                    self.bytes -= size;
                }
            }
        }
        (found, spare)
    }
}
