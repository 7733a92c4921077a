//! Iteratively reweighted least squares on the modelled features, with controlled steps.
//!
//! Each step minimises the penalty plus a quadratic that has the exact g and v but an old
//! correlation matrix. For a gaussian loss the first step is the last.

use super::anderson::Anderson;
use super::model::{Model, Point};
use super::progress::{Progress, Verdict};
use super::quadratic::{Quadratic, is_concave, product, shifts};
use super::{Budget, Goal, Stop, fixed_point};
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
}

impl<'a, 'b> Irls<'a, 'b> {
    pub fn new(
        model: &'b mut Model<'a>,
        loss: &'b mut dyn Loss,
        goal: &'b Goal,
        budget: &'b mut Budget,
    ) -> Self {
        Self { model, loss, goal, budget, anderson: Anderson::default(), damping: 0.0 }
    }

    /// Steps until the modelled features meet the goal.
    pub fn run(mut self) -> Result<(), Stop> {
        let mut progress = Progress::new(self.goal);
        let mut escapes = 0..5;
        loop {
            let violation = self.violation(&self.model.point);
            // A saddle too shallow for any step to lower the objective is as good as a minimum.
            if violation <= self.goal.tolerance && (!self.is_saddle() || escapes.next().is_none()) {
                return Ok(());
            }
            match progress.judge(&self.model.point, violation, self.loss) {
                Verdict::Moving => self.step(violation)?,
                Verdict::Stuck(centre) if !self.has_objective() => {
                    fixed_point::solve(self.model, self.loss, self.goal, centre, self.budget)?;
                    self.anderson.clear();
                }
                Verdict::Stuck(_) => self.anderson.clear(),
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
            let next = self.model.probe(self.loss, beta);
            self.model.accept(self.loss, next);
            return Ok(());
        }
        loop {
            let proposal = self.propose((0.5 * self.goal.tolerance).max(0.01 * violation))?;
            if let Some(next) = self.search(proposal, violation) {
                let is_stale = self.hessian_error(&next) > STALE * violation;
                let is_done = self.violation(&next) <= self.goal.tolerance;
                self.model.accept(self.loss, next);
                self.damping = if self.damping > 1e-3 { self.damping / 10.0 } else { 0.0 };
                if is_stale && !is_done {
                    self.model.refresh_hessian(self.loss);
                    self.anderson.clear();
                }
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
        let (mut damped, mut own_factor) = (Vec::new(), super::factor::Factor::default());
        if self.damping > 0.0 {
            damped.clone_from(&hessian.matrix);
            damped.iter_mut().enumerate().for_each(|(j, column)| column[j] += self.damping);
        }
        let mut quadratic = Quadratic {
            matrix: if self.damping > 0.0 { &damped } else { &hessian.matrix },
            factor: if self.damping > 0.0 { &mut own_factor } else { &mut hessian.factor },
            terms,
            features,
            slack: roots.iter().map(|root| tolerance / root).collect(),
            beta: times(&point.beta, &roots),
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
            let is_nearer = !self.has_objective() && self.violation(&next) < 0.5 * violation;
            if is_nearer || next.objective(&terms) <= ceiling {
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

    /// How far the scores at `next` are from what the quadratic foretold.
    fn hessian_error(&self, next: &Point) -> f64 {
        let start = &self.model.point;
        let roots: Vec<f64> = start.curvature.iter().map(|v| v.sqrt()).collect();
        let step: Vec<f64> =
            (0..roots.len()).map(|j| (next.beta[j] - start.beta[j]) * roots[j]).collect();
        let fall = product(&self.model.hessian.matrix, &step);
        let error = |j: usize| (start.score[j] - fall[j] * roots[j] - next.score[j]).abs();
        (0..roots.len()).filter(|&j| next.beta[j] != 0.0).map(error).fold(0.0, f64::max)
    }
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}
