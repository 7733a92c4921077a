//! Threads that live for one call. A global pool would hang in a forked child.

use std::sync::OnceLock;
use std::sync::mpsc::channel;
use std::thread::JoinHandle;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::Result;
use crate::memory::prefer_huge_pages;
use crate::watch;

/// Below about this many multiplications, waking threads costs more than it saves.
const WORTH_SHARING: usize = 1 << 20;
/// So many zeros are written between two looks for an interrupt.
const ZEROS_AT_ONCE: usize = 1 << 23;

pub(crate) struct Workers {
    requested: Option<usize>,
    /// Started on first need; `None` inside if there is one thread, or if the system refuses more.
    pool: OnceLock<Option<Pool>>,
}

struct Pool {
    pool: ThreadPool,
    threads: Vec<JoinHandle<()>>,
}

impl Pool {
    fn start(count: usize) -> Option<Self> {
        let mut threads = Vec::new();
        let watch = watch::current();
        let builder = ThreadPoolBuilder::new()
            .num_threads(count)
            .start_handler(move |_| watch::join(watch.clone()));
        let spawn = |thread: rayon::ThreadBuilder| {
            threads.push(std::thread::Builder::new().spawn(|| thread.run())?);
            Ok(())
        };
        let pool = builder.spawn_handler(spawn).build().ok()?;
        Some(Self { pool, threads })
    }
}

/// A thread that outlived the call could hold a lock just as the process forks.
impl Drop for Workers {
    fn drop(&mut self) {
        if let Some(Pool { pool, threads }) = self.pool.take().flatten() {
            drop(pool);
            threads.into_iter().for_each(|thread| _ = thread.join());
        }
    }
}

impl Workers {
    /// `None` asks for every core that this process may use, which is also the most granted.
    pub fn new(requested: Option<usize>) -> Self {
        Self { requested, pool: OnceLock::new() }
    }

    fn pool(&self, work: usize) -> Option<&ThreadPool> {
        if work < WORTH_SHARING || self.requested == Some(1) {
            return None;
        }
        let start = || {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let count = self.requested.map_or(cores, |count| count.min(cores));
            if count > 1 { Pool::start(count) } else { None }
        };
        self.pool.get_or_init(start).as_ref().map(|started| &started.pool)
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
        let run = |task| {
            watch::checkpoint();
            run(task)
        };
        let pool = if tasks.len() > 1 { self.pool(work) } else { None };
        let Some(pool) = pool else {
            return tasks.into_iter().map(run).collect();
        };
        let share_out = || tasks.into_par_iter().with_max_len(1).map(run).collect::<Vec<R>>();
        if pool.current_thread_index().is_some() {
            return share_out();
        }
        // The caller's thread keeps watch meanwhile. If a task unwinds, so does the scope.
        let (sender, results) = channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(share_out()));
            watch::wait(&results).unwrap_or_default()
        })
    }

    /// A large table of zeros. Taking new memory from the system is slow, so the threads share that.
    pub fn zeros(&self, len: usize) -> Vec<f64> {
        let mut zeros = Vec::with_capacity(len);
        prefer_huge_pages(zeros.spare_capacity_mut());
        while zeros.len() < len {
            watch::checkpoint();
            let count = ZEROS_AT_ONCE.min(len - zeros.len());
            match self.pool(count) {
                Some(pool) => pool.install(|| zeros.par_extend(rayon::iter::repeat_n(0.0, count))),
                None => zeros.resize(zeros.len() + count, 0.0),
            }
        }
        zeros
    }

    /// As [`Self::map`], giving the error of the earliest task that has one.
    pub fn try_map<T: Send, R: Send>(
        &self,
        work: usize,
        tasks: impl IntoIterator<Item = T>,
        run: impl Fn(T) -> Result<R> + Sync + Send,
    ) -> Result<Vec<R>> {
        self.map(work, tasks, run).into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_zeros_is_whole_on_any_number_of_threads() {
        for (threads, len) in [(1, 0), (1, 5), (1, ZEROS_AT_ONCE + 3), (2, ZEROS_AT_ONCE + 3)] {
            assert!(Workers::new(Some(threads)).zeros(len) == vec![0.0; len]);
        }
    }

    #[test]
    fn endless_work_stops_on_any_number_of_threads_and_leaves_no_trace() {
        for threads in [1, 2] {
            let endless = |_| (0..u64::MAX).for_each(|_| watch::checkpoint());
            let work = || Workers::new(Some(threads)).map(usize::MAX, 0..4, endless);
            assert_eq!(watch::watched(|_| Err("enough"), work), Err("enough"));
            assert_eq!(Workers::new(Some(threads)).map(usize::MAX, 0..3, |k| 2 * k), [0, 2, 4]);
        }
    }
}
