//! Iteratively reweighted least squares on the modelled features, within a trust region.
//!
//! Each step minimises the penalty plus a quadratic that has the exact g and v but an old
//! correlation matrix. For a gaussian loss the first step is the last.

use std::iter::zip;

use super::control::Control;
use super::flow::Flow;
use super::modelled::{Modelled, Point};
use super::progress::{Progress, Verdict};
use super::quadratic::{Quadratic, is_concave, shifts};
use super::tethered::Tethered;
use super::{Budget, Goal, Stop, lla};
use crate::kernels::{Column, dot};
use crate::loss::Loss;
use crate::options::Algorithm;
use crate::penalty::Term;

/// The Hessian is retaken when its error in one step is above this share of the violation.
const STALE: f64 = 0.35;
/// A coefficient moves further than this in one step only by an exact Hessian.
const FAR: f64 = 10.0;

pub(super) struct Irls<'a, 'b> {
    model: &'b mut Modelled<'a>,
    loss: &'b mut dyn Loss,
    goal: &'b Goal,
    budget: &'b mut Budget,
    control: &'b mut Control,
    /// Whether no feature may enter until the nonzero ones are settled.
    is_wary: bool,
    has_waited: bool,
}

/// The present point in the coordinates √v·β, in which the Hessian is kept.
struct Frame<'a> {
    roots: Vec<f64>,
    terms: Vec<Term<'a>>,
    beta: Vec<f64>,
}

impl Frame<'_> {
    fn scale(&self, beta: &[f64]) -> Vec<f64> {
        beta.iter().zip(&self.roots).map(|(beta, root)| beta * root).collect()
    }

    fn step_to(&self, beta: &[f64]) -> Vec<f64> {
        (0..beta.len()).map(|j| beta[j] * self.roots[j] - self.beta[j]).collect()
    }

    /// The objective at a point, with the penalty's range held as it is here.
    fn objective(&self, point: &Point) -> f64 {
        let penalty = |j: usize| self.terms[j].value(point.beta[j] * self.roots[j]);
        point.loss
            + (0..self.terms.len()).filter(|&j| point.beta[j] != 0.0).map(penalty).sum::<f64>()
    }
}

impl<'a, 'b> Irls<'a, 'b> {
    pub fn new(
        model: &'b mut Modelled<'a>,
        control: &'b mut Control,
        loss: &'b mut dyn Loss,
        goal: &'b Goal,
        budget: &'b mut Budget,
    ) -> Self {
        Self { model, loss, goal, budget, control, is_wary: false, has_waited: false }
    }

    /// Steps until the modelled features meet the goal, and gives their violation.
    ///
    /// After a jump, features outside are often due, and settling without them would be wasted.
    /// So part of the way there this asks once for their `worst` breach, and ends if it is larger.
    pub fn run(mut self, mut worst: impl FnMut(&dyn Loss) -> f64) -> Result<f64, Stop> {
        let mut progress = Progress::new(self.goal, self.model);
        let (start, mut escapes, mut looks, mut peak) =
            (self.model.point.beta.clone(), 0..5, 0..1, 0.0_f64);
        self.control.begin(self.model.point.loss + self.loss.rounding());
        self.model.hessian.anderson.carry_over(start.len());
        loop {
            let violation = self.violation(&self.model.point);
            // A saddle too shallow for any step to lower the objective is as good as a minimum.
            if violation <= self.goal.tolerance && (!self.is_saddle() || escapes.next().is_none()) {
                return Ok(violation);
            }
            peak = peak.max(violation);
            let has_jumped =
                self.goal.lambda <= self.control.first_jump && !self.loss.is_quadratic();
            // A violation far above that of one step in λ shows that this solution has jumped too.
            let is_due = has_jumped && peak > 0.08 * self.goal.lambda && violation < 0.2 * peak;
            if is_due
                && violation > 10.0 * self.goal.tolerance
                && looks.next().is_some()
                && worst(self.loss) > violation
            {
                return Ok(violation);
            }
            if self.is_wary && self.model.nonzero_violation(self.goal.lambda) <= self.goal.tolerance
            {
                self.is_wary = false;
                self.refresh_hessian();
            }
            match progress.judge(&self.model.point, violation, self.loss) {
                Verdict::Moving => self.step(violation)?,
                Verdict::Stuck { centre, attempts } if !self.has_objective() => {
                    let starts: &[&[f64]] =
                        if attempts == 1 { &[&centre, &start] } else { &[&centre] };
                    self.is_wary = false;
                    // The flow can be long where the iteration would soon get by, so they take turns.
                    let Self { model, loss, goal, budget, .. } = &mut self;
                    let steps = 20 * (attempts - 1).pow(2);
                    Flow { model, loss: *loss, goal, budget }.solve(
                        starts,
                        steps,
                        &mut progress,
                    )?;
                    self.model.hessian.anderson.clear();
                    self.control.begin(self.model.point.loss + self.loss.rounding());
                }
                Verdict::Stuck { .. } => {
                    self.is_wary = false;
                    self.refresh_hessian();
                }
                Verdict::Ended(stop) => return Err(stop),
            }
        }
    }

    /// Outside gaussian, an adaptive penalty has fixed points that minimise no one objective.
    fn has_objective(&self) -> bool {
        self.loss.is_quadratic() || !self.model.penalties.is_adaptive() || self.goal.lambda == 0.0
    }

    fn violation(&self, point: &Point) -> f64 {
        self.model.violation(point, self.goal.lambda)
    }

    fn frame(&self) -> Frame<'a> {
        let Modelled { features, penalties, point, .. } = &*self.model;
        let roots: Vec<f64> = point.curvature.iter().map(|v| v.sqrt()).collect();
        let term = |(j, &v): (usize, &f64)| {
            let term = penalties.term(features[j], self.goal.lambda, v);
            Term {
                level: term.level / roots[j],
                ridge: term.ridge / v,
                stretch: term.stretch / v,
                ..term
            }
        };
        let terms = point.curvature.iter().enumerate().map(term).collect();
        let frame = Frame { roots, terms, beta: Vec::new() };
        Frame { beta: frame.scale(&point.beta), ..frame }
    }

    fn is_saddle(&mut self) -> bool {
        if !self.has_objective() || !self.model.penalties.is_concave() {
            return false;
        }
        let frame = self.frame();
        let shifts = shifts(&frame.terms, &frame.beta);
        is_concave(&shifts) && {
            self.refresh_hessian();
            let hessian = &mut self.model.hessian;
            hessian.factor.update(Tethered::plain(&hessian.matrix), &shifts).is_err()
        }
    }

    fn refresh_hessian(&mut self) {
        self.model.refresh_hessian(self.loss);
        self.model.hessian.anderson.clear();
    }

    /// Takes one step that lowers the objective, with the penalty's range held where it is.
    fn step(&mut self, violation: f64) -> Result<(), Stop> {
        let frame = self.frame();
        if self.loss.is_quadratic() {
            let (beta, _) = self.propose(&frame, 0.5 * self.goal.tolerance, f64::INFINITY)?;
            self.model.move_to(self.loss, beta);
            return Ok(());
        }
        // Large coefficients that cancel leave their rounding in η, and so in the loss.
        let start = &self.model.point;
        let blur = f64::EPSILON * (2.0 * start.loss.abs() * dot(&frame.beta, &frame.beta)).sqrt();
        let ceiling = frame.objective(start) * (1.0 + 1e-13) + self.loss.rounding() + blur;
        let due =
            if self.is_wary { self.model.nonzero_violation(self.goal.lambda) } else { violation };
        let tolerance = (0.5 * self.goal.tolerance).max(0.01 * due);
        loop {
            let (proposal, is_cut) = self.propose(&frame, tolerance, self.control.radius)?;
            let start = &self.model.point;
            // Where v has collapsed, the region is no bound on β, and old correlations can fling it.
            let is_far = |beta: &[f64]| zip(beta, &start.beta).any(|(a, b)| (a - b).abs() > FAR);
            if !self.model.hessian.is_exact && is_far(&proposal) {
                self.refresh_hessian();
                continue;
            }
            let (anderson, radius) = (&mut self.model.hessian.anderson, self.control.radius);
            if is_cut {
                anderson.clear();
            } else if let Some(mixed) =
                anderson.improve(&start.beta, &proposal, &frame.roots, radius)
                && !is_far(&mixed)
            {
                let next = self.model.probe(self.loss, mixed);
                let is_lower = frame.objective(&next) <= ceiling;
                let is_nearer =
                    self.violation(&next) < violation * if is_lower { 2.0 } else { 1.0 };
                let is_better = if self.has_objective() { is_lower } else { is_nearer };
                if is_better && !self.has_collapsed(&next) {
                    self.take(&frame, next, violation);
                    return Ok(());
                }

                self.model.hessian.anderson.clear();
            }
            let next = self.model.probe(self.loss, proposal);
            // A partial likelihood is a difference of terms as large as the span, with their rounding.
            let rise = frame.objective(&next) - ceiling;
            let is_lower = rise <= 0.0 || rise <= f64::EPSILON * self.loss.span().min(1e4);
            if is_lower && !self.has_collapsed(&next) {
                self.take(&frame, next, violation);
                return Ok(());
            }
            if is_cut || self.model.hessian.is_exact {
                self.control.reject(&frame.step_to(&next.beta));
            }
            self.model.retreat(self.loss);
            self.refresh_hessian();
        }
    }

    /// An adaptive step holds each v, so it means nothing if it wipes one out.
    fn has_collapsed(&self, next: &Point) -> bool {
        let mut pairs = zip(&self.model.point.curvature, &next.curvature);
        !self.has_objective() && pairs.any(|(before, after)| *after < 1e-8 * before)
    }

    /// Minimises the penalised quadratic to within `tolerance`. Says too if `radius` cut that short.
    fn propose(
        &mut self,
        frame: &Frame<'a>,
        tolerance: f64,
        radius: f64,
    ) -> Result<(Vec<f64>, bool), Stop> {
        self.budget.spend()?;
        let (has_objective, Modelled { point, hessian, features, penalties, .. }) =
            (self.has_objective(), &mut *self.model);
        let mut quadratic = Quadratic {
            matrix: Tethered {
                columns: &hessian.matrix,
                tether: &hessian.drift,
                weight: self.control.tether,
            },
            factor: &mut hessian.factor,
            terms: &frame.terms,
            features,
            slack: frame.roots.iter().map(|root| tolerance / root).collect(),
            region: (&frame.beta, radius),
            has_jumped: false,
            beta: frame.beta.clone(),
            score: Column::from_iter(
                64,
                point.score.iter().zip(&frame.roots).map(|(g, root)| g / root),
            ),
        };
        let no_saddle = has_objective && hessian.is_exact;
        if self.control.is_pinched {
            // A full step would spend the whole region on the flattest direction, as it just did.
            quadratic.sweep();
            quadratic.sweep();
        }
        if penalties.settings.solver == Algorithm::Lla {
            lla::minimise(&mut quadratic, &mut hessian.lasso_factor, no_saddle, self.budget)?;
        } else {
            if self.is_wary {
                quadratic.settle_nonzero(no_saddle, self.budget)?;
            } else {
                quadratic.minimise(no_saddle, self.budget)?;
            }
            // Past the first jump there are many minima, and it pays to look over the nearest ridges.
            if has_objective && self.goal.lambda < self.control.first_jump {
                while !quadratic.is_at_edge() && quadratic.leap() {
                    quadratic.minimise(no_saddle, self.budget)?;
                }
            }
        }
        if quadratic.has_jumped && self.goal.lambda >= self.control.first_jump {
            // The first jump decides where local convexity ends, and an inexact quadratic can make one
            // too soon. So it waits until the nonzero coefficients are settled on the true loss.
            if !self.has_waited && !self.loss.is_quadratic() {
                (self.is_wary, self.has_waited) = (true, true);
                self.refresh_hessian();
                return self.propose(frame, tolerance, radius);
            }
            self.control.first_jump = self.goal.lambda;
        }
        let is_cut = quadratic.is_at_edge();
        self.control.is_pinched = is_cut;
        if !has_objective && !is_cut {
            let response = quadratic.factor.solve(&hessian.drift);
            let shifts = shifts(&frame.terms, &quadratic.beta);
            let push = |j: usize| -shifts[j].unwrap_or(0.0) * quadratic.beta[j] * response[j];
            // The weight at which the tether pushes back as the penalty does, when v drifts.
            let give = dot(&response, &hessian.drift);
            let wanted = (0..shifts.len()).map(push).sum::<f64>() / give;
            if self.control.set_tether(wanted, 0.01 / give) {
                hessian.anderson.clear();
            }
        }
        Ok((
            quadratic.beta.iter().zip(&frame.roots).map(|(beta, root)| beta / root).collect(),
            is_cut,
        ))
    }

    /// Moves to `next`, and learns from how the step there turned out.
    fn take(&mut self, frame: &Frame, next: Point, violation: f64) {
        let start = self.model.accept(self.loss, next);
        let (next, remaining) = (&self.model.point, self.violation(&self.model.point));
        if remaining <= self.goal.tolerance {
            return;
        }
        let step = frame.step_to(&next.beta);
        let fall = Tethered::plain(&self.model.hessian.matrix).times(&step);
        let surprise = |j: usize| (start.score[j] - fall[j] * frame.roots[j] - next.score[j]).abs();
        // A Hessian costs about a step for every dozen features, so it must last that long.
        let is_paid_for = self.model.hessian.age >= step.len() / 12;
        let is_stale = is_paid_for
            && (0..step.len()).any(|j| next.beta[j] != 0.0 && surprise(j) > STALE * violation);
        let has_swung = self.control.accept(step, remaining < 0.5 * violation);
        if is_stale || (is_paid_for && has_swung) {
            self.model.hessian.renew(self.loss, &self.model.features);
        }
    }
}
