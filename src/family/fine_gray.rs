//! Fine and Gray's (1999) model for one cause among competing risks.
//!
//! It is Cox's partial likelihood, in which a row with a competing event stays at risk. `cox/lingering.rs`
//! has those rows' part in the sums.

use super::cox::Cox;
use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::{Definition, Likelihood, Ties};
use crate::sample::Sample;

pub(super) struct FineGray;

impl Definition for FineGray {
    fn facts(&self) -> &'static Facts {
        &Facts {
            name: "fine_gray",
            outcome: Outcome::TimeAndCause,
            rule: (
                |y| y == 0.0 || y == 1.0,
                "1 (an event of the cause that is studied) or 0 for the fine_gray family",
            ),
            parameter: None,
            curvature: Curvature::Varying,
            dispersion: Dispersion::Fixed,
            robustness: Robustness::ByDefault,
            extra_parameters: 0,
            separation: Separation::InRiskSets,
            held_out_bound: HeldOutBound::Hazard,
            is_collapsible: false,
            coefficients: "log subdistribution hazard ratios",
            ratio: Some("subdistribution hazard ratio"),
        }
    }

    fn deficiency(&self, sample: &Sample) -> Option<String> {
        let lack = "has no event of its cause, and the fine_gray family needs at least one";
        (!sample.y.contains(&1.0)).then(|| lack.into())
    }

    fn stratum(&self, y: f64) -> usize {
        Cox.stratum(y)
    }

    fn are_means(&self, _: &Sample) -> bool {
        false
    }

    fn likelihood(&self, sample: &Sample, intercept: bool, ties: Ties) -> Box<dyn Likelihood> {
        Cox.likelihood(sample, intercept, ties)
    }

    fn to_means(&self, link: &mut [f64]) {
        Cox.to_means(link);
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        Cox.deviances(y, link, outputs)
    }
}
