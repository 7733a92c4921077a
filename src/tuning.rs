//! Every threshold of the solver and the path driver, with what it trades and where that shows.
//!
//! Names in brackets are problems: those of benches/workloads.py and benches/everyday.py, and the
//! files of tests/fixtures/hard. A rule that depends on a size is a function of it.

pub(crate) type Rule = fn(usize) -> usize;

// The definitions of docs/models.md. These are promises, and not for tuning.

/// The length of an automatic grid.
pub(crate) const DEFAULT_COUNT: usize = 100;
/// Its last λ over its first: with more rows than columns, and otherwise.
pub(crate) const DEFAULT_RATIOS: (f64, f64) = (0.001, 0.05);
/// Below this share of λmax the bound on the violation shrinks with λ, or it would say nothing.
pub(crate) const SHRINKING_RATIO: f64 = 1e-3;
/// It shrinks no further than this.
pub(crate) const LEAST_BOUND: f64 = 1e-10;
/// A model that leaves less than this share of the null deviance is saturated.
pub(crate) const SATURATED_SHARE: f64 = 0.01;
/// The penalty has let go of a coefficient once its slope is this share of its level. An adaptive one
/// only ever approaches zero for a feature that separates the outcomes, whose v falls as it grows.
pub(crate) const NEGLIGIBLE_SLOPE: f64 = 0.02;
/// A λ below this share of the one before is reached along the default grid.
pub(crate) const WIDEST_GAP: f64 = 0.5;
/// Beyond that grid, the steps have this ratio. Longer ones are fewer, but start further off.
pub(crate) const STEP_BEYOND_GRID: f64 = 0.8;
/// They go down at most to the first share of λmax, and at least to the second.
pub(crate) const LEAST_STEP_RATIOS: (f64, f64) = (1e-10, 1e-5);
/// Given `max_features`: a size from which later entries will not push a model back (far-too-large).
pub(crate) const HOPELESS_SIZE: Rule = |most| most.saturating_mul(2).saturating_add(200);

// Rounding. Less makes the solver chase noise, and more makes it overlook real differences.

/// Scores this close, relatively, are tied. Some come from single precision.
pub(crate) const TIE: f64 = 1e-6;
/// So are λs this close.
pub(crate) const SAME_LAMBDA: f64 = 1e-9;
/// And weights.
pub(crate) const WEIGHT_ROUNDING: f64 = 1e-15;
/// And coefficients, so that LLA knows when it has stopped.
pub(crate) const COEFFICIENT_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// And objectives.
pub(crate) const OBJECTIVE_ROUNDING: f64 = 1e-13;
/// A null score is noise below these shares of Σ w·|r| and of Σ w·h (one-row-risk-sets).
pub(crate) const NOISE_IN_SCORES: (f64, f64) = (1e-13, 1e-15);
/// Outside this range of the null loss, its squares would underflow or overflow.
pub(crate) const LOSS_RANGE: (f64, f64) = (1e-280, 1e280);
/// The solver aims at this share of the bound. The rest is for the way back to the caller's scale.
pub(crate) const TOLERANCE_MARGIN: f64 = 0.9;
/// A fold's Gram matrix is taken from the whole's unless that magnifies rounding by more than this.
pub(crate) const MOST_CANCELLATION: f64 = 100.0;

// The working set and the passes over X.

/// The most samples that share their passes. Each holds its own working columns.
pub(crate) const SAMPLES_AT_ONCE: usize = 16;
/// A sample shares the main one's columns if it has this share of its rows. The others are wasted work.
pub(crate) const LEAST_SHARED_ROWS: f64 = 0.6;
/// It takes its own copy of a column whose shared one it would have to magnify more than this.
pub(crate) const MOST_STRETCH: f64 = 8.0;
/// The bytes of columns that are kept for other samples, or for later, while none holds them.
pub(crate) const IDLE_COLUMN_BYTES: usize = 24 << 20;
/// If X is in memory, so many for each of its entries may be too. Genotypes are then fetched once (linear-polygenic).
pub(crate) const IDLE_BYTES_PER_ENTRY: f64 = 0.75;
/// About how many passes a path is worth, which decides whether to wake threads.
pub(crate) const PASSES_IN_PATH: usize = 300;
/// Up to this size of X, folds make their own passes, and so need not wait for each other.
pub(crate) const CHEAP_PASS_ENTRIES: usize = 1 << 22;
/// A thread with nothing to do takes on a path that is less than this many λs ahead of need (mice-bmi).
pub(crate) const LOOK_AHEAD: usize = 8;
/// A fold that must not pass the whole data's path stays this many λs behind it, and has no longer
/// batches. Fewer take more passes, and more take the whole data further than the curve needs.
pub(crate) const TRAIL: usize = 16;
/// Up to this size, X is taken to be in memory. Whole paths then stop sharing their passes
pub(crate) const QUICK_PASS_ENTRIES: usize = 1 << 27;
/// once their models take this many bytes together (linear-square).
pub(crate) const MODEL_BYTES: usize = 96 << 20;
/// Given p, the most that memory allows, and the features kept: how many more to hold. Each costs a
/// product at every λ, and too few cost a pass (linear-wide).
pub(crate) const CANDIDATES: fn(usize, usize, usize) -> usize =
    |p, most, kept| 32 + (p / 48).min(most) + kept / 2;
/// That memory, in doubles.
pub(crate) const CANDIDATE_ENTRIES: usize = 1 << 25;
/// The work of the first batch, in passes. Work past a failed λ is lost, and a short batch costs a pass.
pub(crate) const FIRST_BATCH_WORK: f64 = 2.0;
/// A fold counts a pass as this share of one, since it shares the reading of X (mice-bmi).
pub(crate) const FOLD_SHARE_OF_PASS: f64 = 0.4;
/// Scanning one more residual costs this share of a pass (mice-bmi).
pub(crate) const SCAN_PER_RESIDUAL: f64 = 0.125;
/// That work is multiplied by these after a batch passes or fails. Fixed, it costs up to half again (mice-obese).
pub(crate) const BATCH_FACTORS: (f64, f64) = (1.5, 0.6);
/// It stays within this range.
pub(crate) const BATCH_WORK: (f64, f64) = (1.5, 32.0);
/// Given n: the most λs in a batch, whose residuals must be kept.
pub(crate) const LONGEST_BATCH: Rule = |n| ((1 << 21) / n).clamp(32, 128);
/// Given how many features will enter: the most columns whose Gram matrix beats passes (linear-tall).
/// Beyond the cap, most of it would be wasted on a search, and the folds' copies too large (linear-square).
pub(crate) const GRAM_COLUMNS: Rule = |entering| (300 + 2 * entering).min(1024);
/// It makes no use of zeros, so sparse columns get one only below this many products.
pub(crate) const SPARSE_GRAM_WORK: usize = 1 << 28;
/// How far from the line between two scanned residuals another may be, as a share of λ. More scans
/// fewer, and leaves more features to be scored one by one (linear-wide).
pub(crate) const MOST_DEVIATION: f64 = 0.2;
/// The share in use is multiplied by these after a pass, and after one with too many such suspects.
pub(crate) const DEVIATION_FACTORS: (f64, f64) = (1.25, 0.4);
/// Given p: how many are too many. Fetching a column costs as much as scanning twenty.
pub(crate) const MOST_SUSPECTS: Rule = |p| SUSPECTS_AT_ONCE + p / 20;
/// They are fetched at least this many at a time, and the first violation ends that.
pub(crate) const SUSPECTS_AT_ONCE: usize = 16;
/// In the first two thirds of a batch, a score says something of what lies ahead only from this share
/// of λ (linear-correlated).
pub(crate) const TELLING_SCORE: f64 = 0.7;
/// A sketch is read if its error is within this share of that deviation (linear-correlated).
pub(crate) const SKETCH_ERROR_SHARE: f64 = 0.75;
/// One is made if normal columns would miss that by at most this factor. Genotypes do far better.
pub(crate) const SKETCH_OPTIMISM: f64 = 4.0;
/// The steps allowed for the unpenalised features, whatever `max_iter` is.
pub(crate) const UNPENALISED_ITERATIONS: usize = 100_000;

// The strong set. Each member costs a Hessian column, and each latecomer another round. Large sets
// have fewer to spare, since their work goes with the square of their size (linear-square).

// IRLS.

/// But to no less than the first share of the tolerance. If that draws in a near copy whose
/// coefficient is too large to round, the second is tried (barely-due).
pub(crate) const INNER_TOLERANCE: (f64, f64) = (0.5, 0.99);

// The quadratic.

// The tableau, for large models (linear-square).

// Packed genotypes (benches/biobank.py).

/// With fewer rows, a model is too small for its Hessian to be a burden, and bytes make one faster.
pub(crate) const LEAST_PACKED_ROWS: usize = 4096;
/// A pass takes each residual to within this share of λ. Less takes more digits, and more leaves more
/// features to be scored one by one.
pub(crate) const ROUNDED_RESIDUAL: f64 = 0.04;
/// One that needs more digits than this is scanned in single precision, which is then no slower.
pub(crate) const MOST_DIGITS: usize = 4;
/// Products with digits are exact, but for the rounding of centring them and adding them up.
pub(crate) const BYTE_SCAN_ERROR: f64 = 1e-9;

// Blocks. The names in brackets are those of benches/groups.py.

/// A group's rank counts the singular values of its unit columns above this. It is a definition.
pub(crate) const LEAST_SINGULAR_VALUE: f64 = 1e-7;
/// Up to this norm of a basis, it and the scores may come from a Gram matrix, and keep 11 digits.
pub(crate) const MOST_GRAM_MAGNIFICATION: f64 = 300.0;
/// A category of this many indicators has its basis in closed form (postcode),
pub(crate) const LEAST_LEVELS: usize = 64;
/// unless its other rows have some weight, but less than this share.
pub(crate) const LEAST_REST: f64 = 1e-8;

// Several outputs. The names in brackets are those of benches/outputs.py.

// Stalls and saturation. Fewer steps end a slow fit too soon, and more spend on a hopeless one.

// The fallback (cycle-beside-outlier). Each of its steps costs a factorisation.
