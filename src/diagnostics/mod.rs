//! Where the objective is convex, and the choice of γ by that.

mod eigen;
mod gamma;
mod global;
mod local;

pub use gamma::{GammaOptions, GammaSearch, GammaTrial, select_gamma};
pub use global::convex_gamma;
pub use local::{LocalConvexity, local_convexity};
