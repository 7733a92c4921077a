//! Lets a caller follow long work, and stop it.
//!
//! Every loop that can run for long passes a [`checkpoint`]. Stopping unwinds from there, as a panic
//! would but silently, so that no kernel needs a way to fail. Unwatched work never stops.

use std::cell::{Cell, RefCell};
use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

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
}

/// Takes the share of the work that is done, if that is known, and says whether to go on.
type Look = Box<dyn Fn(Option<f64>) -> bool>;

/// One thread's part in a watch.
struct Post {
    watch: Arc<Watch>,
    /// On the caller's thread alone, with when it is next due.
    look: Option<(Look, Cell<Instant>)>,
}

thread_local! {
    static POST: RefCell<Option<Rc<Post>>> = const { RefCell::new(None) };
}

struct Stopped;

/// Runs `work`, and calls `look` on this thread now and then. An error from that ends the work.
#[cfg(any(test, feature = "python"))]
pub(crate) fn watched<R, E: 'static>(
    look: impl Fn(Option<f64>) -> Result<(), E> + 'static,
    work: impl FnOnce() -> R,
) -> Result<R, E> {
    let error = Rc::new(Cell::new(None));
    let slot = Rc::clone(&error);
    let look: Look = Box::new(move |share| look(share).map_err(|why| slot.set(Some(why))).is_ok());
    let look = Some((look, Cell::new(Instant::now() + INTERVAL)));
    let outer = POST.replace(Some(Rc::new(Post { watch: Arc::default(), look })));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    POST.set(outer);
    match (outcome, error.take()) {
        (_, Some(error)) => Err(error),
        (Ok(result), None) => Ok(result),
        (Err(panic), None) => resume_unwind(panic),
    }
}

/// The watch on this thread, for others to [`join`].
pub(crate) fn current() -> Option<Arc<Watch>> {
    POST.with_borrow(|post| post.as_ref().map(|post| Arc::clone(&post.watch)))
}

pub(crate) fn join(watch: Option<Arc<Watch>>) {
    POST.set(watch.map(|watch| Rc::new(Post { watch, look: None })));
}

/// Does not return if the work is to stop.
#[inline(never)]
pub(crate) fn checkpoint() {
    let Some(post) = POST.with_borrow(Option::clone) else { return };
    let Watch { is_stopped, done, planned } = &*post.watch;
    if let Some((look, due)) = &post.look
        && Instant::now() >= due.get()
    {
        let (done, planned) = (done.load(Relaxed), planned.load(Relaxed));
        is_stopped.fetch_or(!look((planned > 0).then(|| done as f64 / planned as f64)), Relaxed);
        due.set(Instant::now() + INTERVAL);
    }
    if is_stopped.load(Relaxed) {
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
        let ((sender, result), copy) = (channel(), matrix.clone());
        let thread = std::thread::Builder::new().spawn(move || sender.send(method(copy)).is_ok());
        if let Some(found) = thread.ok().and_then(|_| wait(&result)) {
            return found;
        }
    }
    method(matrix)
}

/// Says that at least this many more paths are to come.
pub(crate) fn plan(paths: usize) {
    if let Some(watch) = current() {
        watch.planned.fetch_max(watch.done.load(Relaxed) + PATH * paths, Relaxed);
    }
}

/// One path's progress.
#[derive(Default)]
pub(crate) struct Gauge(usize);

impl Gauge {
    /// A path that falls back keeps its mark.
    pub fn reach(&mut self, step: usize, steps: usize) {
        let mark = (PATH * step / steps.max(1)).max(self.0);
        if let Some(watch) = current() {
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
