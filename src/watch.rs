//! Lets a caller follow long work, and stop it.
//!
//! Every loop that can run for long passes a [`checkpoint`]. Stopping unwinds from there, as a panic
//! would but silently, so that no kernel needs a way to fail. Unwatched work never stops.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// How often the caller gets a look.
const INTERVAL: Duration = Duration::from_millis(100);
/// The units of progress in one path.
const PATH: usize = 1000;

/// What the threads of one call share.
#[derive(Default)]
pub(crate) struct Watch {
    is_stopped: AtomicBool,
    done: AtomicUsize,
    planned: AtomicUsize,
    /// The same in whole [`Rounds`], which count instead while there are any.
    rounds_done: AtomicUsize,
    rounds_planned: AtomicUsize,
    /// How many pieces of work are under way whose paths do not count.
    unreported: AtomicUsize,
    /// Its share is not kept here.
    latest: Mutex<Progress>,
}

/// Says whether to go on.
type Look = Box<dyn Fn(Progress) -> bool>;

/// One thread's part in a watch.
struct Member {
    watch: Arc<Watch>,
    /// On the caller's thread alone, with when it is next due.
    look: Option<(Look, Cell<Instant>)>,
}

thread_local! {
    static MEMBER: RefCell<Option<Rc<Member>>> = const { RefCell::new(None) };
}

struct Stopped;

/// How far a call has got.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the work that is done, if that is known. The last λs cost the most.
    pub share: Option<f64>,
    /// The λ that the path of all rows has come to, and the number of features in its model.
    pub model: Option<(f64, usize)>,
    /// In cross-validation, the measure at the last λ that every fold has reached.
    pub measure: Option<f64>,
}

/// Runs `work`, which may be any calls into this crate, and lets `observer` follow or cancel it.
///
/// The observer is called on this thread: at the start, and then about ten times a second.
///
/// ```
/// use std::ops::ControlFlow;
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicBool, Ordering};
/// use ncvrs::{Data, Error, Options, Progress, fit, monitor, ndarray::array};
///
/// let (x, y) = (array![[1.0], [2.0], [4.0]], array![1.0, 3.0, 4.0]);
/// let cancel = Arc::new(AtomicBool::new(true)); // which another thread may set
/// let observer = move |progress: Progress| {
///     println!("{:?}", progress.share);
///     if cancel.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
/// };
/// let outcome = monitor(observer, || fit(&Data::new(&x, &y), &Options::default()));
/// assert_eq!(outcome, Err(Error::Cancelled));
/// ```
///
/// # Errors
/// Those of `work`, or [`Error::Cancelled`] once the observer breaks. Cancelling unwinds, so with
/// `panic = "abort"` that error comes only when the work is done.
pub fn monitor<R>(
    mut observer: impl FnMut(Progress) -> ControlFlow<()> + 'static,
    work: impl FnOnce() -> Result<R>,
) -> Result<R> {
    let mut look = move |progress| observer(progress).continue_value().ok_or(Error::Cancelled);
    look(Progress::default())?;
    let look = RefCell::new(look);
    // An observer that itself calls into the crate is not called again meanwhile.
    watched(move |now| look.try_borrow_mut().map_or(Ok(()), |mut look| look(now)), work)?
}

/// Runs `work`, and calls `look` on this thread now and then. An error from that ends the work.
pub(crate) fn watched<R, E: 'static>(
    look: impl Fn(Progress) -> Result<(), E> + 'static,
    work: impl FnOnce() -> R,
) -> Result<R, E> {
    let error = Rc::new(Cell::new(None));
    let slot = Rc::clone(&error);
    let look: Look = Box::new(move |now| look(now).map_err(|why| slot.set(Some(why))).is_ok());
    let look = Some((look, Cell::new(Instant::now() + INTERVAL)));
    let outer = MEMBER.replace(Some(Rc::new(Member { watch: Arc::default(), look })));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    MEMBER.set(outer);
    match (outcome, error.take()) {
        (_, Some(error)) => Err(error),
        (Ok(result), None) => Ok(result),
        (Err(panic), None) => resume_unwind(panic),
    }
}

/// The watch on this thread, for others to [`join`].
pub(crate) fn current() -> Option<Arc<Watch>> {
    MEMBER.with_borrow(|member| member.as_ref().map(|member| Arc::clone(&member.watch)))
}

pub(crate) fn join(watch: Option<Arc<Watch>>) {
    MEMBER.set(watch.map(|watch| Rc::new(Member { watch, look: None })));
}

/// Does not return if the work is to stop.
#[inline(never)]
pub(crate) fn checkpoint() {
    let Some(member) = MEMBER.with_borrow(Option::clone) else { return };
    let Watch { is_stopped, done, planned, rounds_done, rounds_planned, latest, .. } =
        &*member.watch;
    if let Some((look, due)) = &member.look
        && Instant::now() >= due.get()
    {
        let (done, planned) = match rounds_planned.load(Relaxed) {
            0 => (done.load(Relaxed), planned.load(Relaxed)),
            rounds => (rounds_done.load(Relaxed), rounds),
        };
        let share = (planned > 0).then(|| (done as f64 / planned as f64).min(1.0));
        let latest = *latest.lock().unwrap_or_else(PoisonError::into_inner);
        is_stopped.fetch_or(!look(Progress { share, ..latest }), Relaxed);
        due.set(Instant::now() + INTERVAL);
    }
    if is_stopped.load(Relaxed) && cfg!(panic = "unwind") {
        resume_unwind(Box::new(Stopped));
    }
}

/// Another thread's result, or `None` if that thread has unwound.
pub(crate) fn wait<R>(result: &Receiver<R>) -> Option<R> {
    loop {
        match result.recv_timeout(INTERVAL / 2) {
            Err(RecvTimeoutError::Timeout) => checkpoint(),
            outcome => return outcome.ok(),
        }
    }
}

/// For another library's decomposition of a matrix, which has no checkpoints. A large one gets a
/// thread of its own, and is left to finish there if the work is stopped.
pub(crate) fn decompose<M: Clone + Send + 'static, R: Send + 'static>(
    size: usize,
    matrix: M,
    method: fn(M) -> R,
) -> R {
    checkpoint();
    if size >= 400 && current().is_some() {
        let (sender, result) = channel();
        let copy = matrix.clone();
        let thread = std::thread::Builder::new().spawn(move || sender.send(method(copy)).is_ok());
        if let Some(found) = thread.ok().and_then(|_| wait(&result)) {
            return found;
        }
    }
    method(matrix)
}

/// Runs some work that comes before the paths that are planned, and whose own paths do not count.
pub(crate) fn unreported<R>(work: impl FnOnce() -> R) -> R {
    let watch = current().inspect(|watch| _ = watch.unreported.fetch_add(1, Relaxed));
    let result = work();
    watch.inspect(|watch| _ = watch.unreported.fetch_sub(1, Relaxed));
    result
}

/// The watch, unless paths do not count now.
fn counting() -> Option<Arc<Watch>> {
    current().filter(|watch| watch.unreported.load(Relaxed) == 0)
}

/// Says that at least this many more paths are to come.
pub(crate) fn plan(paths: usize) {
    if let Some(watch) = counting() {
        watch.planned.fetch_max(watch.done.load(Relaxed) + PATH * paths, Relaxed);
    }
}

/// The progress of a call that repeats a whole selection. Each of those plans only its own paths.
pub(crate) struct Rounds(Option<Arc<Watch>>);

impl Rounds {
    pub fn plan(count: usize) -> Self {
        let watch = current().inspect(|watch| {
            watch.rounds_done.store(0, Relaxed);
            watch.rounds_planned.store(count, Relaxed);
        });
        Self(watch)
    }

    pub fn finish_one(&self) {
        self.0.iter().for_each(|watch| _ = watch.rounds_done.fetch_add(1, Relaxed));
    }
}

impl Drop for Rounds {
    fn drop(&mut self) {
        self.0.iter().for_each(|watch| watch.rounds_planned.store(0, Relaxed));
    }
}

/// Changes what the caller is told next.
pub(crate) fn report(change: impl FnOnce(&mut Progress)) {
    if let Some(watch) = current() {
        change(&mut watch.latest.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

/// One path's progress.
#[derive(Default)]
pub(crate) struct PathProgress(usize);

impl PathProgress {
    /// A path that falls back keeps its mark.
    pub fn reach(&mut self, step: usize, steps: usize) {
        let mark = (PATH * step / steps.max(1)).max(self.0);
        if let Some(watch) = counting() {
            watch.done.fetch_add(mark - self.0, Relaxed);
        }
        self.0 = mark;
    }
}

/// A stable sort that passes checkpoints. No key may be NaN.
pub(crate) fn sort_by_key<T, K: PartialOrd>(items: &mut [T], key: impl Fn(&T) -> K) {
    let mut comparisons = 0_u16;
    items.sort_by(|a, b| {
        comparisons = comparisons.wrapping_add(1);
        if comparisons == 0 {
            checkpoint();
        }
        key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal)
    });
}
