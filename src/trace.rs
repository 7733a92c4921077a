//! A line for each λ and each pass over X, with what was done and where the time went.
//!
//! Set `NCVRS_TRACE` to a file's name, or to `-` for standard error. Each thread tallies its own work
//! until its next line. Without the variable, each call here is one test of a flag.

use std::cell::RefCell;
use std::fmt::Write as _;
use std::io::Write;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

/// A kind of work. Each has a count and a time, which leaves out that of other kinds within it.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    /// Steps of IRLS.
    Step,
    /// Evaluations of the loss and its scores.
    Loss,
    /// Columns of the Hessian or of a Gram matrix.
    Hessian,
    /// Sweeps of coordinate descent.
    Sweep,
    /// Newton steps, and turns of LARS.
    Newton,
    /// Rows that join or leave a factor.
    Factor,
    /// Searches for a swap.
    Swap,
    /// Factorisations of the fallback's Jacobian.
    Fallback,
    /// Scorings of the candidates.
    Candidates,
    /// Tests of convexity.
    Convexity,
    /// Columns copied from X.
    Fetch,
    /// Passes over X or its sketch.
    Pass,
}

const NAMES: [&str; Work::Pass as usize + 1] = [
    "step",
    "loss",
    "hessian",
    "sweep",
    "newton",
    "factor",
    "swap",
    "fallback",
    "candidates",
    "convexity",
    "fetch",
    "pass",
];

/// What a line says besides its tally.
#[derive(Default)]
pub(crate) struct Line {
    pub event: &'static str,
    /// 0 for the whole data, and then each fold or resample.
    pub sample: Option<usize>,
    pub lambda: Option<f64>,
    /// The numbers of nonzero features, of those in the strong set, and of those in the working set.
    pub sizes: Option<[usize; 3]>,
    /// How the solver held its quadratic.
    pub method: &'static str,
}

#[derive(Default)]
struct Tally {
    counts: [usize; NAMES.len()],
    times: [Duration; NAMES.len()],
    /// The innermost work under way, and since when it has been timed.
    running: Option<(Work, Instant)>,
}

thread_local! {
    static TALLY: RefCell<Tally> = RefCell::default();
}

static OUTPUT: LazyLock<Option<Mutex<Box<dyn Write + Send>>>> = LazyLock::new(|| {
    let name = std::env::var_os("NCVRS_TRACE").filter(|name| !name.is_empty())?;
    let mut out: Box<dyn Write + Send> = if name == "-" {
        Box::new(std::io::stderr())
    } else {
        match std::fs::File::create(&name) {
            Ok(file) => Box::new(file),
            Err(error) => {
                // `eprintln!` would panic if nobody reads standard error any more.
                let name = name.display();
                _ = writeln!(std::io::stderr(), "NCVRS_TRACE: {name} cannot be written: {error}");
                return None;
            }
        }
    };
    let columns = NAMES.map(|name| format!("\t{name}\t{name}_ms")).concat();
    writeln!(out, "event\tsample\tlambda\tnonzero\tstrong\tworking\tmethod{columns}").ok()?;
    Some(Mutex::new(out))
});

/// Times some work until it is dropped, and then goes back to the work around it.
pub(crate) struct Timer(Option<Option<Work>>);

impl Work {
    /// Counts `count` more of this work.
    #[inline]
    #[must_use]
    pub fn start(self, count: usize) -> Timer {
        Timer(OUTPUT.is_some().then(|| switch(Some(self), count)))
    }
}

/// Stops timing until this is dropped, for a thread that waits.
pub(crate) fn pause() -> Timer {
    Timer(OUTPUT.is_some().then(|| switch(None, 0)))
}

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        if let Some(outer) = self.0 {
            switch(outer, 0);
        }
    }
}

#[cold]
fn switch(work: Option<Work>, count: usize) -> Option<Work> {
    TALLY.with_borrow_mut(|tally| {
        let now = Instant::now();
        let outer = std::mem::replace(&mut tally.running, work.map(|work| (work, now)));
        if let Some(work) = work {
            tally.counts[work as usize] += count;
        }
        let (outer, since) = outer?;
        tally.times[outer as usize] += now - since;
        Some(outer)
    })
}

/// Writes a line with this thread's tally, and starts that anew.
pub(crate) fn write(line: impl FnOnce() -> Line) {
    let Some(out) = &*OUTPUT else { return };
    let Line { event, sample, lambda, sizes, method } = line();
    let shown = |value: Option<usize>| value.map_or(String::new(), |value| value.to_string());
    let lambda = lambda.map_or(String::new(), |lambda| format!("{lambda:e}"));
    let sizes = [0, 1, 2].map(|k| shown(sizes.map(|sizes| sizes[k]))).join("\t");
    let mut text = format!("{event}\t{}\t{lambda}\t{sizes}\t{method}", shown(sample));
    TALLY.with_borrow_mut(|tally| {
        for (count, time) in
            std::mem::take(&mut tally.counts).iter().zip(std::mem::take(&mut tally.times))
        {
            _ = write!(text, "\t{count}\t{:.4}", 1e3 * time.as_secs_f64());
        }
    });
    if let Ok(mut out) = out.lock() {
        _ = out.write_all((text + "\n").as_bytes());
    }
}
