//! MCP, SCAD and lasso regression paths, after Breheny and Huang (2011).
//!
//! Every λ that [`fit`] returns is certified stationary over all features, and the path says
//! where it stops being locally convex. [`select`] goes from data to a cross-validated model.
//!
//! ```
//! use ncvrs::{CvOptions, Data, Options, Penalty, select};
//! use ndarray::{Array1, Array2};
//!
//! // 200 rows and 30 features, of which the outcome depends on two.
//! let wave = |i: usize, j: usize| ((i * i + 1) as f64 * (j + 2) as f64).sin();
//! let x = Array2::from_shape_fn((200, 30), |(i, j)| wave(i, j));
//! let y = Array1::from_shape_fn(200, |i| 3.0 * x[[i, 4]] - 2.0 * x[[i, 9]] + wave(i, 77));
//!
//! let options = Options::default().penalty(Penalty::SCAD);
//! let cv = select(&Data::new(&x, &y), &options, &CvOptions::default())?;
//! let model = cv.one_se();
//! assert_eq!(model.support, [4, 9]);
//! assert!(cv.path.violation.iter().all(|&violation| violation <= 1e-5));
//!
//! let fitted = model.predict(&x, None)?;
//! assert_eq!(fitted.len(), 200);
//! # Ok::<(), ncvrs::Error>(())
//! ```

#[cfg(doctest)]
#[doc = include_str!("../docs/crate.md")]
struct Manual;

mod blocks;
mod cv;
mod data;
mod design;
mod diagnostics;
mod error;
mod expand;
mod family;
mod fit;
mod groups;
mod inference;
mod kernels;
mod kinship;
mod layout;
mod loss;
mod memory;
mod options;
mod path;
mod penalty;
#[cfg(feature = "python")]
mod python;
mod replay;
mod resolve;
mod sample;
#[cfg(feature = "serde")]
mod serial;
mod sets;
mod solver;
#[cfg(test)]
mod testing;
mod ties;
mod trace;
mod tuning;
mod validation;
mod watch;
mod weights;
mod workers;

pub use cv::{
    Candidate, Choice, CrossValidation, CvOptions, Folds, Measure, Outlier, cross_validate, select,
};
pub use data::Data;
pub use design::{Bed, Expansion, Feature, Matrix, Missing, SparseColumns};
pub use diagnostics::{
    GammaOptions, GammaSearch, GammaTrial, LocalConvexity, convex_gamma, local_convexity,
    select_gamma,
};
pub use error::{Error, Result};
pub use expand::ExpansionOptions;
pub use family::{Family, Ties};
pub use fit::{Criterion, Model, PathFit, Residual, fit, refit};
pub use inference::{
    Assumptions, Caution, Effect, EffectOptions, InferenceOptions, IntervalMethod, IntervalOptions,
    Intervals, LocalFdr, MarginalFdr, MfdrMethod, MultiSplit, MultiSplitOptions, StabilityOptions,
    StabilitySelection, Variance, WaldTest, effect, intervals, intervals_with, local_fdr,
    local_fdr_with, mfdr, mfdr_with, multi_split, stability_selection,
};
/// The version of `ndarray` whose views this crate takes.
pub use ndarray;
pub use options::{Algorithm, Options, Rescale};
pub use path::StopReason;
pub use penalty::Penalty;
pub use solver::Shortfall;
pub use validation::{
    CalibrationPoint, EvaluationOptions, Metric, Performance, Score, Validation, ValidationOptions,
    evaluate, validate,
};
pub use watch::{Progress, monitor};
pub use weights::WeightKind;
