//! Finds λ* as the path goes. The verdict on a λ depends on the next solution.

use super::problem::Problem;
use super::solution::Solution;
use crate::error::Result;
use crate::loss::Loss;
use crate::sets::{entries_of, features_of, sorted};
use crate::solver::Convexity;

pub(super) struct ConvexityTest(Convexity);

impl ConvexityTest {
    pub fn new(problem: &Problem) -> Self {
        Self(Convexity::new(&problem.penalties))
    }

    /// Gives the `solution` at which the loss stands its verdicts: on the one `before`, and on itself.
    pub fn judge(
        &mut self,
        problem: &Problem,
        loss: &dyn Loss,
        before: Option<&Solution>,
        solution: &mut Solution,
    ) -> Result<()> {
        let intercept = problem.settings.has_intercept().then_some(problem.intercept());
        let nonzero: Vec<usize> = solution.features().chain(intercept).collect();
        let mut holds = |others: Option<&Solution>, lambda: f64| {
            let earlier = &others.unwrap_or(solution).coefficients;
            let penalties = &problem.penalties;
            let mut features = sorted(nonzero.iter().copied().chain(features_of(earlier)));
            features.retain(|&j| !penalties.stays_on_bound(j, [earlier, &solution.coefficients]));
            let lasts = |&&(j, _): &&(usize, f64)| {
                let is_wide = penalties.width > 1 || problem.blocks().of(j).is_some();
                is_wide && !entries_of(earlier, j).is_empty()
            };
            let lasting = solution.coefficients.iter().filter(lasts).copied().collect();
            self.0.holds(loss, &problem.penalties, &features, [lambda, solution.lambda], &lasting)
        };
        let convex_before = match before {
            Some(last) => last.convex_before && holds(before, last.lambda)?,
            None => true,
        };
        // Without a ridge term, the test above covers this one.
        let is_implied = before.is_some() && problem.settings.l1_ratio == 1.0;
        let convex_if_last = convex_before && (is_implied || holds(None, solution.lambda)?);
        solution.convex_before = convex_before;
        solution.convex_if_last = convex_if_last;
        Ok(())
    }
}
