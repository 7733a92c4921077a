//! Threads that live for one call. A global pool would hang in a forked child.

use std::sync::OnceLock;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Below about this many multiplications, waking threads costs more than it saves.
const WORTH_SHARING: usize = 1 << 20;

pub(crate) struct Workers {
    requested: Option<usize>,
    /// Started on first need; `None` inside if there is one thread, or if the system refuses more.
    pool: OnceLock<Option<ThreadPool>>,
}

impl Workers {
    /// `None` asks for every core that this process may use, which is also the most granted.
    pub fn new(requested: Option<usize>) -> Self {
        Self { requested, pool: OnceLock::new() }
    }

    fn pool(&self, work: usize) -> Option<&ThreadPool> {
        let start = || {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let count = self.requested.map_or(cores, |count| count.min(cores));
            (count > 1).then(|| ThreadPoolBuilder::new().num_threads(count).build().ok())?
        };
        let shared = work >= WORTH_SHARING && self.requested != Some(1);
        shared.then(|| self.pool.get_or_init(start).as_ref())?
    }

    /// How many threads would share this much work.
    pub fn count(&self, work: usize) -> usize {
        self.pool(work).map_or(1, ThreadPool::current_num_threads)
    }

    /// Runs independent tasks, about `work` multiplications in all, and keeps their order.
    pub fn map<T: Send, R: Send>(
        &self,
        work: usize,
        tasks: impl IntoIterator<Item = T>,
        run: impl Fn(T) -> R + Sync + Send,
    ) -> Vec<R> {
        let tasks: Vec<T> = tasks.into_iter().collect();
        match self.pool(if tasks.len() > 1 { work } else { 0 }) {
            Some(pool) => pool.install(|| tasks.into_par_iter().with_max_len(1).map(run).collect()),
            None => tasks.into_iter().map(run).collect(),
        }
    }

    /// As [`Self::map`], giving the error of the earliest task that has one.
    pub fn try_map<T: Send, R: Send>(
        &self,
        work: usize,
        tasks: impl IntoIterator<Item = T>,
        run: impl Fn(T) -> crate::Result<R> + Sync + Send,
    ) -> crate::Result<Vec<R>> {
        self.map(work, tasks, run).into_iter().collect()
    }
}
