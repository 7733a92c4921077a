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
/// So is one whose span, the range of η, is beyond this and still growing,
pub(crate) const WIDEST_SPAN: f64 = 100.0;
/// or beyond this, where η has lost half its digits (lost-digits).
pub(crate) const SPAN_WITHOUT_DIGITS: f64 = 1e9;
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
/// Columns that are correlated beyond this are copies.
pub(crate) const COPY_CORRELATION: f64 = 1.0 - 5e-13;
/// A null score is noise below these shares of Σ w·|r| and of Σ w·h (one-row-risk-sets).
pub(crate) const NOISE_IN_SCORES: (f64, f64) = (1e-13, 1e-15);
/// Outside this range of the null loss, its squares would underflow or overflow.
pub(crate) const LOSS_RANGE: (f64, f64) = (1e-280, 1e280);
/// The solver aims at this share of the bound. The rest is for the way back to the caller's scale.
pub(crate) const TOLERANCE_MARGIN: f64 = 0.9;
/// Rounding moves a score by at most this, per unit of √(max v · Σ v·β²).
pub(crate) const WORST_SCORE_ROUNDING: f64 = 2.0 * f64::EPSILON;
/// Where huge coefficients make that count, the solver aims lower, but not below this share.
pub(crate) const LEAST_TOLERANCE_SHARE: f64 = 0.4;
/// It tries so many roundings of them (near-the-limit) before it gives up (too-large-to-round),
pub(crate) const ROUNDING_ATTEMPTS: usize = 64;
/// each by multiplying them by this.
pub(crate) const NUDGE: f64 = 1.0 + 64.0 * f64::EPSILON;
/// Added to a factor's diagonal, so that collinear columns give a long step and not a failure.
/// Merely raising their pivots would let rounding grow from one to the next (beyond-the-rank).
pub(crate) const JITTER: f64 = 1e-13;
/// A pivot below this is negative curvature.
pub(crate) const NEGATIVE_PIVOT: f64 = -1e-9;
/// After a rank-one downdate, rows from the first pivot below this are factored anew.
pub(crate) const SAFE_PIVOT: f64 = 1e-6;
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

/// A candidate joins once its score is this share of its level, and may leave below its square.
pub(crate) const NEARLY_DUE: f64 = 0.95;
/// Given the model's size: the most that join at once,
pub(crate) const PROMOTED: Rule = |size| 16 + (size / 4).min(32 + size / 16);
/// how many join even if not quite due, since the columns are being read anyway (poisson),
pub(crate) const EXTRA_PROMOTED: Rule = |size| 1 + (size / 8).min(5);
/// and the most that stay (far-too-large).
pub(crate) const STRONG_SIZE: Rule = |size| 32 + size + (size / 2).min(64 + size / 16);
/// Given the strong set's size: how many idle members are worth a rebuilding (logistic-clinic).
pub(crate) const MOST_IDLE: Rule = |size| 8 + (size / 4).min(32 + size / 32);
/// A violation above this share of λ is far more than one step of the grid makes, and shows a jump.
pub(crate) const JUMP_VIOLATION: f64 = 0.08;
/// The candidates are then checked early, once it has fallen to this share of its peak (poisson).
pub(crate) const EARLY_CHECK: f64 = 0.2;

// IRLS.

/// A quadratic is solved to this share of the violation. Less spends on it, and more on further steps.
pub(crate) const FORCING: f64 = 0.01;
/// But to no less than the first share of the tolerance. If that draws in a near copy whose
/// coefficient is too large to round, the second is tried (barely-due).
pub(crate) const INNER_TOLERANCE: (f64, f64) = (0.5, 0.99);
/// The Hessian is retaken when its error in one step is above this share of the violation.
pub(crate) const STALE_HESSIAN: f64 = 0.35;
/// It costs about a step for so many features, and must last that long (poisson).
pub(crate) const FEATURES_PER_STEP: usize = 12;
/// From this size it is taken in single precision (logistic-clinic),
pub(crate) const ROUGH_LEAST_FEATURES: usize = 48;
/// unless a pivot below this shows collinearity.
pub(crate) const ROUGH_LEAST_PIVOT: f64 = 1e-3;
/// A coefficient moves further than this only by an exact Hessian (separated-1).
pub(crate) const FAR_STEP: f64 = 10.0;
/// An adaptive step may not shrink a v by this factor (collapsing-curvature).
pub(crate) const COLLAPSED_CURVATURE: f64 = 1e-8;
/// The first trust radius, as a share of √(2·loss). More overshoots near separation.
pub(crate) const FIRST_RADIUS: f64 = 0.25;
/// It shrinks by this after a step that raised the objective,
pub(crate) const RADIUS_CUT: f64 = 0.25;
/// and grows by this after one
pub(crate) const RADIUS_GROWTH: f64 = 2.0;
/// that used this share of it.
pub(crate) const FULL_STEP: f64 = 0.9;
/// A point is on the boundary from this share of the squared radius.
pub(crate) const ON_BOUNDARY: f64 = 0.99;
/// Steps swing to and fro if their cosine is below this (poisson-claims),
pub(crate) const SWING_COSINE: f64 = -0.5;
/// and the later has this share of the earlier's length.
pub(crate) const SWING_LENGTH: f64 = 0.7;
/// The rank-one weight follows a change of this share. Each resets Anderson's history (logistic-snp).
pub(crate) const RANK_ONE_CHANGE: f64 = 0.3;
/// It ignores one that changes a step by less than this share,
pub(crate) const NEGLIGIBLE_RANK_ONE: f64 = 0.01;
/// and stays below this, which a factor can still take back.
pub(crate) const MOST_RANK_ONE: f64 = 1e6;
/// The steps that Anderson mixing combines. It saves up to two fifths (logistic-golub).
pub(crate) const ANDERSON_MEMORY: usize = 5;
/// One counts if this share of its square is new,
pub(crate) const ANDERSON_NOVELTY: f64 = 1e-8;
/// or this share if it is from an earlier λ (logistic-wide).
pub(crate) const ANDERSON_OLD_NOVELTY: f64 = 0.1;
/// It is carried to the next λ only if it was this much shorter than the step before.
pub(crate) const ANDERSON_CONTRACTION: f64 = 0.5;
/// How often a λ may be found at a saddle. One that outlasts these is too shallow to leave.
pub(crate) const SADDLE_ESCAPES: usize = 5;
/// An old Hessian is tried for convexity if the present one is at least this share of it (cox).
pub(crate) const LEAST_CURVATURE_FLOOR: f64 = 0.01;

// The quadratic.

/// Given the rows that the factor lacks and the model's size: the sweeps that cost as much as
/// updating it (mice-obese).
pub(crate) const SWEEPS_PER_UPDATE: fn(usize, usize) -> usize =
    |missing, size| missing.min(size / 6) / 2;
/// At most so many, if the factor is needed anyway to rule out a saddle (linear-correlated).
pub(crate) const SWEEPS_BEFORE_FACTOR: usize = 2;
/// From this size a convex model does without a factor, which halves its memory (linear-polygenic),
pub(crate) const COSTLY_FACTOR: usize = 384;
/// until a solution takes this many sweeps (linear-square).
pub(crate) const SLOW_SWEEPS: usize = 24;
/// If this share of a factor's last rows are stale, they are all factored anew (logistic-omics).
pub(crate) const REFACTOR_SHARE: f64 = 1.0 / 3.0;
/// Given the strong set's size: the steps without a gain that show rounding to be the limit,
pub(crate) const IDLE_STEPS: Rule = |size| 20 + 2 * size;
/// the rounds of entry that show a zigzag (enter-and-leave),
pub(crate) const ZIGZAG_ROUNDS: Rule = |size| 20 + size;
/// and the turns of LARS that show ties to be going round in a circle.
pub(crate) const LARS_TURNS: Rule = |size| 20 + 10 * size;
/// A swap is tried for a feature whose score is this share of its level. Swaps lower the objective
/// below λ* by about 0.2%, which keeps it level with plain coordinate descent's (tests/oracle.rs).
pub(crate) const SWAP_CANDIDATE: f64 = 0.9;
/// One must gain this share of the penalty.
pub(crate) const LEAST_SWAP_GAIN: f64 = 1e-6;

// The tableau, for large models (linear-square).

/// Below this size a factor stays in cache, and is as quick.
pub(crate) const TABLEAU_LEAST_FEATURES: usize = 192;
/// Making one costs as much as reading this many entries of a factor, per product that it takes.
pub(crate) const TABLEAU_WORK: f64 = 0.5;
/// A sweep costs as much as this many of its pivots.
pub(crate) const PIVOTS_PER_SWEEP: usize = 24;
/// A residual below this share of its tolerance is rounding, and its column is not read.
pub(crate) const NEGLIGIBLE_RESIDUAL: f64 = 0.01;
/// A smaller pivot would magnify its rounding too much, and is left to a factor.
pub(crate) const LEAST_TABLEAU_PIVOT: f64 = 1e-5;
/// It is given up once its rounding may be this many times that of one number.
pub(crate) const MOST_TABLEAU_GROWTH: f64 = 1e8;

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
/// A larger panel is split. Each feature that enters meets its whole panel, and each panel reads the
/// residual several times.
pub(crate) const LARGEST_PANEL: usize = 96;
/// As [`FORCING`], for the quadratic and for each panel's part of it. A step costs no less for being small.
pub(crate) const PANEL_FORCING: f64 = 0.02;
/// The most sweeps on one quadratic.
pub(crate) const PANEL_SWEEPS: usize = 4;
/// The most rounds of coordinate descent within a panel. Each costs a hundredth of reading it, or less.
pub(crate) const PANEL_ROUNDS: usize = 200;
/// Its step is taken if the true curvature is within this factor of its own. Below 2, that descends.
pub(crate) const PANEL_CURVATURE_ERROR: f64 = 1.5;
/// It tries so many steps.
pub(crate) const PANEL_PROPOSALS: usize = 8;

// Blocks. The names in brackets are those of benches/groups.py.

/// A group's rank counts the singular values of its unit columns above this. It is a definition.
pub(crate) const LEAST_SINGULAR_VALUE: f64 = 1e-7;
/// Up to this norm of a basis, it and the scores may come from a Gram matrix, and keep 11 digits.
pub(crate) const MOST_GRAM_MAGNIFICATION: f64 = 300.0;
/// Up to this, a Hessian may be taken in single precision.
pub(crate) const MOST_ROUGH_MAGNIFICATION: f64 = 30.0;
/// A category of this many indicators has its basis in closed form (postcode),
pub(crate) const LEAST_LEVELS: usize = 64;
/// unless its other rows have some weight, but less than this share.
pub(crate) const LEAST_REST: f64 = 1e-8;
/// The steps on one block before the others' scores follow, if its Hessian is no multiple of I.
pub(crate) const BLOCK_ROUNDS: usize = 3;
/// Sweeps go on alone while each leaves at most this share of the violation.
pub(crate) const QUICK_SWEEP: f64 = 0.5;
/// After a good Newton step, only blocks with a residual of this share of their length are swept.
pub(crate) const SHORT_BLOCK: f64 = 0.1;
/// A block that one step takes below this share of its length may be on its way out.
pub(crate) const SHRUNKEN_BLOCK: f64 = 0.5;
/// Conjugate gradients stop at this many trust radii (cox).
pub(crate) const FARTHEST_HEADING: f64 = 2.0;
/// A Newton step on blocks is solved to this share of its residuals, since the penalty bends on the way.
pub(crate) const BLOCK_FORCING: f64 = 0.01;
/// Given their size: the steps of conjugate gradients that cost as much as a factor.
pub(crate) const CONJUGATE_STEPS: Rule = |size| if size < 32 { 0 } else { size / 3 };
/// Once they have failed, they multiply in double precision, up to this size (cox).
pub(crate) const LARGEST_EXACT_PRODUCTS: usize = 200;
/// Beyond this size there is no factor after all (postcode).
pub(crate) const LARGEST_FRESH_FACTOR: usize = 1024;
/// A search for negative curvature ends when this share of a random vector is left, which is about
/// its chance of a miss.
pub(crate) const PROBE_SHARE: f64 = 1e-8;
/// Up to this size each solution is tested for a saddle. Descent ends on one only by a coincidence,
/// and a larger test would cost more than the fit.
pub(crate) const LARGEST_SADDLE_TEST: usize = 200;
/// The first trial along negative curvature, as a share of the length of β.
pub(crate) const FIRST_CONCAVE_STEP: f64 = 0.05;
/// The most trials in a line search on blocks, and the share of the first slope that ends it.
pub(crate) const LINE_SEARCH: (usize, f64) = (60, 0.1);

// Several outputs. The names in brackets are those of benches/outputs.py.

/// A step that meets negative curvature leaves out this share of the penalty's concavity, or twice as
/// much as before. Following that curvature instead drops one feature a step (ten-classes).
pub(crate) const LEAST_CAUTION: f64 = 0.1;

// Stalls and saturation. Fewer steps end a slow fit too soon, and more spend on a hopeless one.

/// A step is a gain if the violation falls to this share of its last record,
pub(crate) const VIOLATION_GAIN: f64 = 0.5;
/// or the loss to this share.
pub(crate) const LOSS_GAIN: f64 = 0.999;
/// So many steps without one are a stall. Each further stall takes that many more (slow-fit).
pub(crate) const STALL_STEPS: usize = 15;
/// The solver gives up after so many stalls.
pub(crate) const MOST_STALLS: usize = 20;
/// A span that grows by this factor, or a loss that falls by it, is still on its way.
pub(crate) const GROWTH: f64 = 1.01;
/// So many such falls in a row, from a saturated loss, show it to be no overshoot.
pub(crate) const SATURATING_STEPS: usize = 3;
/// So many new widest spans make a runaway, if they double it (wide-but-not-growing). So do so many
/// steps against the range of doubles.
pub(crate) const WIDENING_STEPS: usize = 8;
/// Most λs take no more steps than this, and need not pay for a look at every row.
pub(crate) const STEPS_BEFORE_SPAN: usize = 4;

// The fallback (cycle-beside-outlier). Each of its steps costs a factorisation.

/// Given the number of stalls: its steps before IRLS has another turn.
pub(crate) const CONTINUATION_STEPS: Rule = |stalls| 20 * (stalls - 1).pow(2);
/// After every so many, Newton's method is tried (circling-1),
pub(crate) const NEWTON_INTERVAL: usize = 40;
/// with this many steps that may raise the residual (curved-valley).
pub(crate) const NONMONOTONE_STEPS: usize = 5;
/// The most steps of Newton's method, and the most shifts tried for one implicit step.
pub(crate) const FALLBACK_TRIES: usize = 20;
/// The shares of a Newton step that are tried,
pub(crate) const BACKTRACKING: [f64; 4] = [1.0, 0.5, 0.25, 0.1];
/// until one leaves this share of the residual.
pub(crate) const SUFFICIENT_DECREASE: f64 = 0.95;
/// One over the first step in time. IRLS is like a shift of 0, with v held.
pub(crate) const FIRST_SHIFT: f64 = 0.3;
/// The error of the linear model that steps aim at, and the most that they may have.
pub(crate) const MODEL_ERROR: (f64, f64) = (0.3, 0.7);
/// The least factor on the shift after a good step, and the factor after a bad one,
pub(crate) const SHIFT_FACTORS: (f64, f64) = (0.25, 3.0);
/// which raises it to this at least.
pub(crate) const LEAST_SHIFT: f64 = 1e-4;
