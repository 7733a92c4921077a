//! What the solver is asked for at one λ, and how it can fail.

use crate::watch::checkpoint;

/// What a solution must meet.
pub(crate) struct Termination {
    pub lambda: f64,
    /// The largest KKT violation, in units of the score.
    pub tolerance: f64,
    /// A quadratic is never solved more tightly than to this share of `tolerance`.
    pub inner_share: f64,
    /// The bound on the violation plus whatever rounding the coefficients may add to it.
    pub resolution: f64,
    /// A model with a smaller loss is saturated.
    pub saturated_loss: f64,
    /// The loss and the span of the solution at the previous λ.
    pub before: Extent,
    /// A model with more nonzero coefficients is not worth finishing.
    pub hopeless_size: usize,
}

/// How far a model has gone towards saturation.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub loss: f64,
    /// The range of the linear predictor η over the rows.
    pub span: f64,
}

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    /// The model fits almost perfectly, or its coefficients are running off to infinity.
    Saturated,
    /// The solver fell short of the tolerance.
    Short(Shortfall),
    /// The model has passed `Termination::hopeless_size`, and still more features are due.
    TooLarge,
    /// The strong set's Hessian does not fit in memory.
    Memory,
}

/// Why the solver gave up at a λ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Shortfall {
    /// It used up `max_iter`.
    Iterations,
    /// It stopped making progress, so a larger `max_iter` would not help.
    Stall,
    /// Nearly collinear columns need coefficients so large that rounding them would break `tol`.
    Rounding,
}

impl Shortfall {
    #[cfg(feature = "python")]
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Iterations => "iterations",
            Self::Stall => "stall",
            Self::Rounding => "rounding",
        }
    }
}

/// Counts sweeps and steps against `max_iter`.
pub(crate) struct Iterations {
    pub spent: usize,
    pub limit: usize,
}

impl Iterations {
    pub(super) fn spend(&mut self) -> Result<(), Stop> {
        checkpoint();
        if self.spent >= self.limit {
            return Err(Stop::Short(Shortfall::Iterations));
        }
        self.spent += 1;
        Ok(())
    }
}
