//! Logistic regression.

use super::rowwise::{Distribution, Row};
use crate::error::Rule;
use crate::kernels::{exp, ln_1p_unit};

/// Its likelihood is that of the trials one by one, so proportions give what separate rows would.
pub(super) struct Binomial;

impl Distribution for Binomial {
    const OUTCOME: Rule = (|y| (0.0..=1.0).contains(&y), "from 0 to 1 for the binomial family");

    fn deficiency(y: &[f64]) -> Option<String> {
        let only = |class: f64| y.iter().all(|&y| y == class);
        (only(0.0) || only(1.0))
            .then(|| "holds one class, and the binomial family needs both".into())
    }

    fn is_event(y: f64) -> bool {
        y > 0.5
    }

    fn link(mean: f64) -> f64 {
        (mean.max(f64::MIN_POSITIVE) / (1.0 - mean).max(f64::EPSILON)).ln()
    }

    /// Works from the smaller of π and 1 − π, which keeps its precision in both tails.
    #[inline(always)]
    fn row(y: f64, eta: f64) -> Row {
        // The floor keeps later products clear of subnormal numbers, which are very slow.
        let odds = exp((-eta.abs()).max(-200.0));
        let larger = 1.0 / (1.0 + odds);
        let smaller = odds * larger;
        let (nearest, pull) = if eta >= 0.0 { (1.0, smaller) } else { (0.0, -smaller) };
        Row {
            loss: ln_1p_unit(odds) + (nearest - y) * eta,
            residual: (y - nearest) + pull,
            curvature: smaller * larger,
        }
    }

    fn least_loss(y: f64) -> f64 {
        if y == 0.0 || y == 1.0 { 0.0 } else { -y * y.ln() - (1.0 - y) * (-y).ln_1p() }
    }

    #[inline(always)]
    fn curvature_slope(_: f64, eta: f64) -> f64 {
        let row = Self::row(0.5, eta);
        2.0 * row.residual * row.curvature
    }

    fn can_separate(y: &[f64]) -> bool {
        y.iter().all(|&y| y == 0.0 || y == 1.0)
    }
}
