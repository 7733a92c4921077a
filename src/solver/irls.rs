//! Iteratively reweighted least squares on the modelled features, with controlled steps.
//!
//! Each step minimises the penalty plus a quadratic that has the exact g and v but an old
//! correlation matrix. For a gaussian loss the first step is the last.

use super::anderson::Anderson;
use super::model::{Model, Point};
use super::progress::{Progress, Verdict};
use super::quadratic::{Quadratic, is_concave, product, shifts};
use super::restraint::Restraint;
use super::{Budget, Goal, Stop, homotopy};
use crate::kernels::Column;
use crate::loss::Loss;
use crate::penalty::Term;

/// The Hessian is retaken when its error in one step is above this share of the violation.
const STALE: f64 = 0.2;

pub(super) struct Irls<'a, 'b> {
    model: &'b mut Model<'a>,
    loss: &'b mut dyn Loss,
    goal: &'b Goal,
    budget: &'b mut Budget,
    anderson: Anderson,
    /// Added to the quadratic's diagonal, to shorten steps that the loss does not bear out.
    damping: f64,
    restraint: Restraint,
}

impl<'a, 'b> Irls<'a, 'b> {
    pub fn new(
        model: &'b mut Model<'a>,
        loss: &'b mut dyn Loss,
        goal: &'b Goal,
        budget: &'b mut Budget,
    ) -> Self {
        Self {
            model,
            loss,
            goal,
            budget,
            anderson: Anderson::default(),
            damping: 0.0,
            restraint: Restraint::default(),
        }
    }

    /// Steps until the modelled features meet the goal.
    pub fn run(mut self) -> Result<(), Stop> {
        let mut progress = Progress::new(self.goal);
        let (start, mut escapes) = (self.model.point.beta.clone(), 0..5);
        loop {
            let violation = self.violation(&self.model.point);
            // A saddle too shallow for any step to lower the objective is as good as a minimum.
            if violation <= self.goal.tolerance && (!self.is_saddle() || escapes.next().is_none()) {
                return Ok(());
            }
            match progress.judge(&self.model.point, violation, self.loss) {
                Verdict::Moving => self.step(violation)?,
                Verdict::Stuck { centre, attempts } if !self.has_objective() => {
                    // The curve can be long where the iteration would soon have got by, so each has its turn.
                    let starts: &[&[f64]] =
                        if attempts == 1 { &[&start, &centre] } else { &[&centre] };
                    homotopy::solve(
                        self.model,
                        self.loss,
                        self.goal,
                        (starts, 10 * (attempts - 1).pow(2)),
                        self.budget,
                    )?;

                    self.anderson.clear();
                }
                Verdict::Stuck { .. } => self.anderson.clear(),
                Verdict::Ended(stop) => return Err(stop),
            }
        }
    }

    /// Outside gaussian, an adaptive solution is a fixed point that minimises no one objective.
    fn has_objective(&self) -> bool {
        self.loss.is_quadratic() || !self.model.penalties.is_adaptive()
    }

    fn violation(&self, point: &Point) -> f64 {
        self.model.violation(point, self.goal.lambda)
    }

    /// The penalties on the coordinates √v·β, in which the Hessian is kept.
    fn scaled_terms(&self) -> (Vec<Term<'a>>, Vec<f64>) {
        let point = &self.model.point;
        let scale = |(term, &v): (Term<'a>, &f64)| {
            let (ridge, stretch) = (term.ridge / v, term.stretch / v);
            (Term { level: term.level / v.sqrt(), ridge, stretch, ..term }, v.sqrt())
        };
        self.model
            .terms(point, self.goal.lambda)
            .into_iter()
            .zip(&point.curvature)
            .map(scale)
            .unzip()
    }

    fn is_saddle(&mut self) -> bool {
        if !self.has_objective() {
            return false;
        }
        let (terms, roots) = self.scaled_terms();
        let shifts = shifts(&terms, &times(&self.model.point.beta, &roots));
        is_concave(&shifts) && {
            self.model.refresh_hessian(self.loss);
            self.damping = 0.0;
            self.anderson.clear();
            let hessian = &mut self.model.hessian;
            hessian.factor.update(&hessian.matrix, &shifts).is_err()
        }
    }

    /// Takes one step that lowers the objective, with the penalty's range held where it is.
    fn step(&mut self, violation: f64) -> Result<(), Stop> {
        if self.loss.is_quadratic() {
            let beta = self.propose(0.5 * self.goal.tolerance)?;
            self.model.move_to(self.loss, beta);
            return Ok(());
        }
        loop {
            let proposal = self.propose((0.5 * self.goal.tolerance).max(0.01 * violation))?;
            if let Some(next) = self.search(proposal, violation) {
                self.take(next, violation);
                return Ok(());
            }
            self.model.retreat(self.loss);
            self.anderson.clear();
            if self.model.hessian.is_exact {
                self.damping = (10.0 * self.damping).max(0.01);
            }
            self.model.refresh_hessian(self.loss);
        }
    }

    /// The minimum of the penalised quadratic, to within `tolerance`.
    fn propose(&mut self, tolerance: f64) -> Result<Vec<f64>, Stop> {
        self.budget.spend()?;
        let (terms, roots) = self.scaled_terms();
        let no_saddle = self.has_objective() && self.model.hessian.is_exact;
        let Model { point, hessian, features, .. } = &mut *self.model;
        let beta = times(&point.beta, &roots);
        let damping = |(term, beta): (&Term, &f64)| {
            let is_bound = term.piece(beta.abs()) + 1 < term.piece_count();
            self.damping + if is_bound { self.restraint.strength * term.shape.bend() } else { 0.0 }
        };
        let mut quadratic = Quadratic {
            matrix: &hessian.matrix,
            factor: &mut hessian.factor,
            damping: terms.iter().zip(&beta).map(damping).collect(),
            terms,
            features,
            slack: roots.iter().map(|root| tolerance / root).collect(),
            beta,
            score: Column::from_iter(64, point.score.iter().zip(&roots).map(|(g, root)| g / root)),
        };
        quadratic.minimise(no_saddle, self.budget)?;
        Ok(quadratic.beta.iter().zip(&roots).map(|(beta, root)| beta / root).collect())
    }

    /// Tries the accelerated step, the plain one, and then fractions of that.
    fn search(&mut self, proposal: Vec<f64>, violation: f64) -> Option<Point> {
        let (model, start) = (&*self.model, &self.model.point);
        let terms = model.terms(start, self.goal.lambda);
        let ceiling = start.objective(&terms) * (1.0 + 1e-13) + 1e-15;
        if let Some(mixed) = self.anderson.improve(&start.beta, &proposal, &start.curvature) {
            let next = model.probe(self.loss, mixed);
            let is_lower = next.objective(&terms) <= ceiling;
            let remaining = self.violation(&next) / violation;
            if if self.has_objective() {
                is_lower
            } else {
                remaining < if is_lower { 2.0 } else { 1.0 }
            } {
                return Some(next);
            }
            self.anderson.clear();
        }
        let shares: &[f64] = if model.hessian.is_exact { &[1.0, 0.5, 0.2, 0.05] } else { &[1.0] };
        let between = |share: f64| {
            start
                .beta
                .iter()
                .zip(&proposal)
                .map(|(from, to)| (1.0 - share) * from + share * to)
                .collect()
        };
        let mut trials = shares.iter().map(|&share| model.probe(self.loss, between(share)));
        trials.find(|next| next.objective(&terms) <= ceiling)
    }

    /// Moves to `next`, and learns from how the step there turned out.
    fn take(&mut self, next: Point, violation: f64) {
        let start = self.model.accept(self.loss, next);
        let (next, remaining) = (&self.model.point, self.violation(&self.model.point));
        if remaining <= self.goal.tolerance {
            return;
        }
        let roots: Vec<f64> = start.curvature.iter().map(|v| v.sqrt()).collect();
        let step: Vec<f64> =
            (0..roots.len()).map(|j| (next.beta[j] - start.beta[j]) * roots[j]).collect();
        let fall = product(&self.model.hessian.matrix, &step);
        let surprise = |j: usize| (start.score[j] - fall[j] * roots[j] - next.score[j]).abs();
        let is_stale =
            (0..roots.len()).any(|j| next.beta[j] != 0.0 && surprise(j) > STALE * violation);
        if is_stale {
            self.model.refresh_hessian(self.loss);
        }
        let has_swung =
            !self.has_objective() && self.restraint.observe(step, remaining < 0.5 * violation);
        if is_stale || has_swung {
            self.anderson.clear();
        }
        self.damping = if self.damping > 1e-3 { self.damping / 10.0 } else { 0.0 };
    }
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}
