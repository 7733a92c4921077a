//! Solving a finished path again, down to a λ that it lacks.

use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{Fitted, Model, PathFit, fit};
use crate::path::StopReason;
use crate::replay::replay;

impl PathFit {
    /// The certified model at any λ, given the data that the path was fitted to.
    ///
    /// # Errors
    /// If these are other data, or the path would end before that λ.
    pub fn solve_at(&self, lambda: f64, data: &Data) -> Result<Model> {
        let path = path_down_to(self.fitted(), &self.origin.data(data)?, lambda, self.lambda_star)?;
        if path.stop_reason != StopReason::Complete {
            let problem = format!("is out of reach: the path ends as {}", path.stop_reason.name());
            return Err(Error::unsuitable("lambda", problem));
        }
        Ok(path.model_at(path.lambdas.len() - 1))
    }
}

/// The way to a λ decides which local minimum it has, so the fitted path's λs are followed again. The
/// new path ends at `lambda`, unless it has to stop before.
pub(crate) fn path_down_to(
    fitted: Fitted,
    data: &Data,
    lambda: f64,
    lambda_star: Option<f64>,
) -> Result<PathFit> {
    require(lambda.is_finite() && lambda >= 0.0, "lambda", lambda, "finite and at least 0")?;
    replay(fitted, data, |_| Ok(()))?;
    let above = fitted.lambdas.iter().copied().filter(|&solved| solved > lambda);
    let options = fitted.options.at(above.chain([lambda]).collect());
    let mut path = fit(data, &options.convexity(fitted.options.convexity))?;
    path.set_has_groups(fitted.has_groups);

    // The verdict on a λ takes in the features that enter next, which only the longer path has seen.
    let is_past_lambda_star = lambda_star.is_some_and(|star| star > 0.0 && lambda <= star);
    if is_past_lambda_star
        && let Some(is_convex) = path.locally_convex.as_mut().and_then(|all| all.last_mut())
    {
        *is_convex = false;
    }
    Ok(path)
}
