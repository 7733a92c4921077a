//! Where the objective is convex, and the choice of γ by that.

mod eigen;
mod gamma;
mod global;
mod local;

pub use gamma::{GammaOptions, GammaSearch, GammaTrial, select_gamma};
pub use global::convex_gamma;
#[cfg(feature = "python")]
pub(crate) use local::margins;
pub use local::{LocalConvexity, local_convexity};
