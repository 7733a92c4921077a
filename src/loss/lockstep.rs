//! Lets the solvers of several samples share each reading of their tiles.
//!
//! An evaluation waits for memory far longer than it computes. So each solver runs until it needs one, and
//! then all are evaluated together. A solver cannot be paused in the middle of a step, so each has a thread
//! that holds its place. No more of those run at once than there are workers.

use std::cell::RefCell;
use std::iter::zip;
use std::panic::resume_unwind;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};
use std::thread;

use super::tiled_points::{Reply, Request, answer};
use crate::trace::{self, Line};
use crate::watch;
use crate::workers::Workers;

/// A solver's thread's ends of its channels.
struct Turn {
    number: usize,
    /// Its number with its next request, or with none once it has ended.
    requests: Sender<(usize, Option<Request>)>,
    /// The first is none, and tells it to begin.
    replies: Receiver<Option<Reply>>,
}

impl Drop for Turn {
    fn drop(&mut self) {
        _ = self.requests.send((self.number, None));
    }
}

thread_local! {
    static TURN: RefCell<Option<Turn>> = const { RefCell::new(None) };
}

/// Answers a request: with those of the other solvers, if this is one of several in lockstep.
pub(super) fn evaluate(request: Request, workers: &Workers) -> Reply {
    let Some(turn) = TURN.take() else { return answer(&[request], workers).remove(0) };
    let _timer = trace::pause();
    _ = turn.requests.send((turn.number, Some(request)));
    // No reply comes if the call is ending, and then nobody wants this solver's result.
    let Ok(Some(reply)) = turn.replies.recv() else { resume_unwind(Box::new(())) };
    TURN.set(Some(turn));
    reply
}

/// Runs some tasks whose losses have the same tiles, and keeps their order. It must not be called from
/// one of the `workers`.
pub(crate) fn in_lockstep<T: Send, R: Send>(
    workers: &Workers,
    tasks: Vec<T>,
    run: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let tasks = Vec::from_iter(tasks.into_iter().map(|task| Mutex::new(Some(task))));
    let run = |number: usize| {
        let task = tasks[number].lock().unwrap_or_else(PoisonError::into_inner).take();
        task.map(&run)
    };
    thread::scope(|scope| {
        let (sender, requests) = channel();
        let (mut threads, mut repliers) = (Vec::new(), Vec::new());
        for number in 0..tasks.len() {
            let ((replier, replies), watch, sender) = (channel(), watch::current(), sender.clone());
            let solve = move || {
                let turn = Turn { number, requests: sender, replies };
                turn.replies.recv().ok()?;
                watch::join(watch);
                TURN.set(Some(turn));
                run(number)
            };
            // If the system refuses a thread, the tasks that are left run one by one afterwards.
            let Ok(thread) = thread::Builder::new().spawn_scoped(scope, solve) else { break };
            threads.push(thread);
            repliers.push(replier);
        }

        let mut due = Vec::from_iter((0..threads.len()).map(|number| (number, None)));
        while !due.is_empty() {
            let (numbers, asked): (Vec<_>, Vec<_>) =
                take_turns(due, &repliers, &requests, workers.count(usize::MAX))
                    .into_iter()
                    .unzip();
            due = zip(numbers, answer(&asked, workers).into_iter().map(Some)).collect();
            trace::write(|| Line { event: "pass", ..Line::default() });
        }
        let finish = |thread: thread::ScopedJoinHandle<_>| {
            thread.join().unwrap_or_else(|panic| resume_unwind(panic))
        };
        let mut results = Vec::from_iter(threads.into_iter().filter_map(finish));
        results.extend((results.len()..tasks.len()).filter_map(run));
        results
    })
}

/// Gives each solver that is `due` its reply, so many `at_once`, and collects the next requests in order.
fn take_turns(
    due: Vec<(usize, Option<Reply>)>,
    repliers: &[Sender<Option<Reply>>],
    requests: &Receiver<(usize, Option<Request>)>,
    at_once: usize,
) -> Vec<(usize, Request)> {
    let (count, mut waiting, mut asked) = (due.len(), due.into_iter(), Vec::new());
    let mut resume = || {
        if let Some((number, reply)) = waiting.next() {
            _ = repliers[number].send(reply);
        }
    };
    (0..at_once).for_each(|_| resume());
    for _ in 0..count {
        if let Some((number, Some(request))) = watch::wait(requests) {
            asked.push((number, request));
        }
        resume();
    }
    asked.sort_by_key(|&(number, _)| number);
    asked
}
