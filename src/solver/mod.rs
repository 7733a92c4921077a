//! Solves one λ on a working set of features, starting from the solution before.
//!
//! The working set has two tiers. The *model* has a Hessian and takes part in every step.
//! *Candidates* are only scored once the model has settled, and join it if they breach λ.
//!
//! The algorithm of Breheny and Huang (2011), and where each of its steps is:
//!
//! ```text
//! for each λ, from the solution before:              path::Follower::draft_batch
//!     until the conditions hold:                     Irls::run
//!         take the quadratic at β:                   Modelled::probe
//!             gⱼ = Σ w·xⱼ·r and vⱼ = Σ w·h·xⱼ²
//!         let the penalty's range follow vⱼ          Penalties::term
//!         until the quadratic is minimised:          Quadratic::minimise
//!             for each feature j:                    Quadratic::sweep, Quadratic::admit
//!                 zⱼ = gⱼ + vⱼ·βⱼ                    Term::descend
//!                 βⱼ ← f(zⱼ)/vⱼ
//!                 g ← g − Hⱼ·(the change in βⱼ)      Quadratic::coordinate_step
//!     test whether H − D is positive                 Convexity::holds
//! ```
//!
//! The other files make that quicker (`newton`, `factor`, `hessian`, `anderson`), make it settle
//! (`control`, `progress`, `flow`), find lower minima (`leap`), or stand in for the inner loop
//! (`cyclic`, `lla`, `lars`).

mod anderson;
mod control;
mod convexity;
mod cyclic;
mod factor;
mod flow;
mod goal;
mod hessian;
mod irls;
mod lars;
mod leap;
mod lla;
mod modelled;
mod newton;
mod penalties;
mod progress;
mod quadratic;
mod tethered;

pub(crate) use convexity::Convexity;
pub(crate) use goal::{Budget, Goal, Stop};
pub(crate) use penalties::{Penalties, competes};

use crate::loss::Loss;
use crate::options::Algorithm;
use crate::sets::{retain, without};
use control::Control;
use irls::Irls;
use modelled::{Method, Modelled, Point};

/// Nonzero coefficients of the prepared columns, by feature.
pub(crate) type Coefficients = Vec<(usize, f64)>;

pub(crate) struct Solver<'a> {
    model: Modelled<'a>,
    control: Control,
    candidates: Vec<usize>,
    /// The candidates' scores at the current point.
    scores: Vec<f64>,
}

impl<'a> Solver<'a> {
    pub fn new(penalties: &'a Penalties<'a>) -> Self {
        let (features, point, hessian) = Default::default();
        let method = if penalties.settings.solver == Algorithm::Lla {
            Method::AlwaysHessian
        } else {
            Method::Hessian
        };
        Self {
            model: Modelled { penalties, features, point, hessian, method, first_span: 0.0 },
            control: Control::default(),
            candidates: Vec::new(),
            scores: Vec::new(),
        }
    }

    /// Moves to `start`, with a new working set. That must include the features of `start` and
    /// every modelled feature.
    pub fn restart(
        &mut self,
        loss: &mut dyn Loss,
        working_set: &[usize],
        start: &Coefficients,
    ) -> Result<(), Stop> {
        self.candidates = without(working_set, &self.model.features);
        self.scores = vec![0.0; self.candidates.len()];
        let place = |feature: &usize| start.binary_search_by_key(feature, |entry| entry.0);
        self.promote(loss, self.candidates.iter().map(|feature| place(feature).is_ok()).collect())?;
        let value = |feature| place(feature).map_or(0.0, |place| start[place].1);
        self.model.move_to(loss, self.model.features.iter().map(value).collect());
        self.scores = loss.scores(&self.candidates);
        Ok(())
    }

    /// Forgets a jump that was made below `lambda`, in solutions that have been discarded.
    pub fn forget_below(&mut self, lambda: f64) {
        if self.control.first_jump < lambda {
            self.control.first_jump = 0.0;
        }
    }

    /// Whether the path has jumped by `lambda`, so that it has no one solution to keep to.
    pub fn has_jumped_above(&self, lambda: f64) -> bool {
        self.control.first_jump > lambda
    }

    /// Gives the largest breach over the working set.
    pub fn solve(
        &mut self,
        loss: &mut dyn Loss,
        goal: &Goal,
        budget: &mut Budget,
    ) -> Result<f64, Stop> {
        self.model.first_span = loss.span();
        let violation = self.settle(loss, goal, budget)?;
        // Nearly collinear columns can need coefficients so large that their rounding counts.
        let Point { beta, curvature, .. } = &self.model.point;
        let sizes = beta.iter().zip(curvature).map(|(beta, v)| (beta * v).powi(2));
        let room = goal.resolution - loss.score_rounding() * sizes.sum::<f64>().sqrt();
        if violation <= room {
            Ok(violation)
        } else if room > 0.1 * goal.resolution {
            self.settle(loss, &Goal { tolerance: 0.9 * room, ..*goal }, budget)
        } else {
            Err(Stop::MaxIter)
        }
    }

    fn settle(
        &mut self,
        loss: &mut dyn Loss,
        goal: &Goal,
        budget: &mut Budget,
    ) -> Result<f64, Stop> {
        self.prune(goal.lambda);
        // Where columns share a factor, the lasso's scores all seem due until they fall with λ.
        let levels = &self.model.penalties.levels;
        let scores = self.candidates.iter().zip(&self.scores);
        let due = scores.filter(|&(&j, score)| score.abs() > goal.lambda * levels[j]).count();
        if self.model.penalties.is_concave() || due <= 16 + self.model.features.len() / 4 {
            self.promote_strongest(loss, goal.lambda, goal.tolerance)?;
        }
        loop {
            let (levels, candidates, scores) =
                (&self.model.penalties.levels, &self.candidates, &mut self.scores);
            let mut worst = 0.0;
            let mut look = |loss: &dyn Loss| {
                *scores = loss.scores(candidates);
                let breach = |(&j, score): (&usize, &f64)| score.abs() - goal.lambda * levels[j];
                worst = candidates.iter().zip(&*scores).map(breach).fold(0.0, f64::max);
                worst
            };
            let model = &mut self.model;
            let outcome = if model.method == Method::Cyclic {
                cyclic::solve(model, loss, goal, budget)
            } else {
                Irls::new(model, &mut self.control, loss, goal, budget).run(&mut look).map(Some)
            };
            let Some(violation) = outcome.map_err(|stop| {
                if progress::is_out_of_range(loss) { Stop::Saturated } else { stop }
            })?
            else {
                model.method = Method::AlwaysHessian;
                model.complete_hessian(loss)?;
                continue;
            };
            if violation <= goal.tolerance {
                look(loss);
            }
            if worst <= goal.tolerance {
                let is_saturated = self.loss() < goal.saturated_loss
                    || progress::has_lost_digits(&self.model.point, loss);
                return if is_saturated { Err(Stop::Saturated) } else { Ok(violation.max(worst)) };
            } else if self.model.size() > goal.hopeless_size {
                return Err(Stop::TooLarge);
            }
            self.promote_strongest(loss, goal.lambda, goal.tolerance)?;
        }
    }

    pub fn loss(&self) -> f64 {
        self.model.point.loss
    }

    /// In order of feature.
    pub fn coefficients(&self) -> Coefficients {
        let all = self.model.features.iter().copied().zip(self.model.point.beta.iter().copied());
        let mut nonzero: Coefficients = all.filter(|entry| entry.1 != 0.0).collect();
        nonzero.sort_unstable_by_key(|entry| entry.0);
        nonzero
    }

    pub fn modelled(&self) -> &[usize] {
        &self.model.features
    }

    /// Models the candidates that breach λ or nearly do, as many as one round is likely to admit.
    fn promote_strongest(
        &mut self,
        loss: &dyn Loss,
        lambda: f64,
        tolerance: f64,
    ) -> Result<(), Stop> {
        let levels = &self.model.penalties.levels;
        let strength = |(&j, score): (&usize, &f64)| {
            if levels[j] == 0.0 {
                f64::INFINITY
            } else {
                score.abs() / (NEAR * lambda * levels[j] + tolerance)
            }
        };
        let strengths: Vec<f64> = self.candidates.iter().zip(&self.scores).map(strength).collect();
        if strengths.iter().all(|&strength| strength < 1.0) {
            return Ok(());
        }
        // Extending the Hessian reads every modelled column, which serves a few more for nothing.
        let size = self.model.size();
        let extra = threshold(&strengths, 1 + (size / 8).min(5)).clamp(NEAR * NEAR, 1.0);
        let least = threshold(&strengths, 16 + size / 4).max(extra);
        self.promote(loss, strengths.iter().map(|&strength| strength >= least).collect())
    }

    fn promote(&mut self, loss: &dyn Loss, chosen: Vec<bool>) -> Result<(), Stop> {
        let mut features = self.candidates.clone();
        retain(&mut features, &chosen);
        let keep: Vec<bool> = chosen.iter().map(|chosen| !chosen).collect();
        retain(&mut self.candidates, &keep);
        retain(&mut self.scores, &keep);
        self.model.extend(loss, &features)
    }

    /// Demotes zero features that are far from λ, once they are many. Where columns share a factor,
    /// thousands can be near it, and then all but the nearest go.
    fn prune(&mut self, lambda: f64) {
        let Modelled { features, point, penalties, .. } = &self.model;
        let strength = |j: usize| match penalties.levels[features[j]] {
            level if level > 0.0 && point.beta[j] == 0.0 => point.score[j].abs() / level,
            _ => f64::INFINITY,
        };
        let strengths: Vec<f64> = (0..features.len()).map(strength).collect();
        let size = strengths.iter().filter(|strength| strength.is_infinite()).count();
        let least = threshold(&strengths, 32 + size + size / 2).max(NEAR * NEAR * lambda);
        let keep: Vec<bool> = strengths.iter().map(|&strength| strength >= least).collect();
        let idle = || (0..keep.len()).filter(|&j| !keep[j]);
        if idle().count() > 8 + features.len() / 4 {
            self.candidates.extend(idle().map(|j| features[j]));
            self.scores.extend(idle().map(|j| point.score[j]));
            self.model.retain(&keep);
        }
    }
}

/// A zero feature whose score is above this share of its level is worth modelling.
const NEAR: f64 = 0.95;

/// A value that the `count` largest of these reach, along with any that tie with them.
pub(crate) fn threshold(values: &[f64], count: usize) -> f64 {
    if values.len() <= count {
        return f64::NEG_INFINITY;
    }
    let descending = |a: &f64, b: &f64| b.total_cmp(a);
    *values.to_vec().select_nth_unstable_by(count - 1, descending).1 * (1.0 - quadratic::TIE)
}
