//! What the solver is asked for at one λ, and how it can fail.

use crate::watch::checkpoint;

/// What a solution must meet.
pub(crate) struct Goal {
    pub lambda: f64,
    /// The largest breach of any condition, in units of the score.
    pub tolerance: f64,
    /// The most that the breach and the rounding of the coefficients may come to together.
    pub resolution: f64,
    /// A model with a smaller loss is saturated.
    pub saturated_loss: f64,
    /// A model with more nonzero coefficients is not worth finishing.
    pub hopeless_size: usize,
}

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Saturated,
    MaxIter,
    TooLarge,
    /// The modelled features have outgrown it.
    Memory,
}

/// Counts sweeps and steps.
pub(crate) struct Budget {
    pub spent: usize,
    pub limit: usize,
}

impl Budget {
    pub(super) fn spend(&mut self) -> Result<(), Stop> {
        checkpoint();
        (self.spent < self.limit).then(|| self.spent += 1).ok_or(Stop::MaxIter)
    }
}
