//! How well a model, or a whole way of choosing one, predicts rows that it has not seen.

mod calibration;
mod censoring;
mod forecast;
mod nested;
mod performance;
mod scores;

pub use calibration::CalibrationPoint;
pub use nested::{Validation, ValidationOptions, validate};
pub use performance::{EvaluationOptions, Performance, evaluate};
pub use scores::{Metric, Score};
