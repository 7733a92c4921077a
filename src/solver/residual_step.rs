//! The quadratic of IRLS as a residual, which coordinate descent updates: the paper's own algorithm.
//!
//! It serves large models of sparse or packed columns, whose Hessian would dwarf their data, and those of
//! several classes. Damping takes the place of a trust region.

use std::iter::zip;
use std::ops::Range;

use super::block_descent::{QUICK_SWEEP, SHORT_BLOCK};
use super::candidates::threshold;
use super::irls::{Irls, LARGEST_SADDLE_TEST, Outcome, Proposal, Rejection, Subproblem, Taken};
use super::panels::{PANEL_FORCING, PanelProblem, Panels};
use super::pushback::stiffness;
use super::strong_set::Point;
use super::sweep::{Scores, Sweeper};
use super::truncated_newton::{newton_steps, steps_off_saddle};
use super::trust_region::FIRST_RADIUS;
use super::{Shortfall, Stop};
use crate::kernels::{dot, length};
use crate::layout::Layout;
use crate::loss::{Loss, WorkingResidual};
use crate::penalty::Term;
use crate::trace::Work;
use crate::tuning::Rule;

// The thresholds below were tuned on the problem logistic-text, in benches/everyday.py.

/// Sweeps aim at this share of the violation. They converge slowly, so they are asked for little.
const FORCING: f64 = 0.03;
/// The same for a step of Newton's method (classes-text).
const NEWTON_FORCING: f64 = 0.1;
/// A sweep is the last if no block's violation was above this many times that aim when its turn came.
/// The sweep's own steps then make up the rest.
const LAST_SWEEP: f64 = 3.0;
/// A column is *short* if it has at most this many entries. Short columns that meet in a row are
/// strongly correlated, so they need many more steps than the others; but those steps cost little.
const SHORT_COLUMN: usize = 32;
/// After a sweep, the short columns whose violation was above this share of the aim are swept again
/// on their own, for as long as it stays so.
const UNSETTLED_RESIDUAL: f64 = 0.5;
/// Those extra steps may number this many for each block of the sweep. Near copies would take any number.
const EXTRA_STEPS: usize = 3;
/// Given the number of steps so far: the most sweeps on one quadratic. Taking few leaves more of
/// the work to Anderson mixing.
const MOST_SWEEPS: Rule = |steps| (3 + steps / 16).min(4);
/// Two steps go one way, and gain momentum, if their cosine is above this.
const MOMENTUM_COSINE: f64 = 0.5;
/// Each stall leaves up to this many more features to continuation. Running that on all the
/// features would cost a hundred times as much.
const CYCLING_FEATURES: usize = 32;
/// A violation below this share of the quadratic's tolerance gets no step, which halves a sweep's work.
const UNSWEPT_RESIDUAL: f64 = 0.3;
/// A rejected step doubles the damping, and an accepted one multiplies it by this. An accepted
/// Newton step multiplies `SweepControl::caution` by it too.
const DAMPING_DECAY: f64 = 0.7;
/// So many Newton steps that had to be shortened count as a stall. They may creep on for thousands of
/// steps and gain a little in each, where a Hessian and its trust region need ten (creeping-newton).
const SHORTENED_STEPS_PER_STALL: usize = 10;

/// What carries over from one step to the next, while the strong set stays the same.
#[derive(Default)]
pub(super) struct SweepControl {
    /// The quadratic's curvature is multiplied by this, which shortens the step. A value below 1
    /// counts as 1.
    damping: f64,
    pub steps: usize,
    /// Whether the iteration has changed, so that the steps kept for mixing no longer describe it.
    has_changed: bool,
    /// The violation before the last step.
    last_violation: Option<f64>,
    has_slow_sweeps: bool,
    /// Whether the present step is one of Newton's method.
    is_newton: bool,
    /// The share of the penalty's concavity that Newton's method leaves out.
    caution: f64,
    /// Whether the last Newton step was rejected or shortened, so that the next step is left to
    /// sweeps.
    is_sweep_due: bool,
    shortened_steps: usize,
    /// Where the last step started.
    origin: Vec<f64>,
    /// The points that lead off a saddle, from the boldest; empty unless the fit stands on one.
    escapes: Vec<Vec<f64>>,
    /// For each coefficient, whether sweeps leave it to continuation. It is empty if they leave
    /// none.
    pub is_cycling: Vec<bool>,
}

impl SweepControl {
    /// How many stalls the shortened Newton steps amount to.
    pub fn creeping_stalls(&self) -> usize {
        self.shortened_steps / SHORTENED_STEPS_PER_STALL
    }

    /// Leaves the features with the widest `swings` to continuation, besides any that are left to
    /// it already. An adaptive fit tends to cycle in a few very sparse columns that are nonzero in
    /// the same rows.
    pub fn leave_to_continuation(&mut self, swings: &[f64]) {
        let least = threshold(swings, CYCLING_FEATURES).max(f64::MIN_POSITIVE);
        self.is_cycling.resize(swings.len(), false);
        zip(&mut self.is_cycling, swings).for_each(|(cycles, &swing)| *cycles |= swing >= least);
        self.has_changed = true;
    }

    /// Decides whether this step is a Newton step, which is only for nonzero wide blocks. A sweep
    /// uses one curvature for a whole block, such as all the classes or all the levels of a
    /// category, and that can make it slow.
    fn decide_on_newton(&mut self, irls: &Irls) {
        let before = self.last_violation.replace(irls.violation);
        let is_slow = before.is_some_and(|before| irls.violation > QUICK_SWEEP * before);
        self.has_slow_sweeps |= is_slow || irls.loss.couples_outputs();
        self.is_newton = self.has_slow_sweeps
            && irls.blocks.has_nonzero_wide(&irls.strong.point.beta)
            && !std::mem::take(&mut self.is_sweep_due);
    }

    /// The blocks to sweep, in order. Before a step of Newton's method, those that enter go strongest first.
    fn swept(&self, irls: &Irls, tolerance: f64) -> Vec<Range<usize>> {
        let (Point { beta, score, curvature, .. }, terms) = (&irls.strong.point, &irls.terms);
        let is_swept = |block: &Range<usize>| {
            let (term, beta, score) =
                (&terms[block.start], &beta[block.clone()], &score[block.clone()]);
            let is_due = match length(beta) {
                // A zero block whose score is clearly below its level waits for the next step.
                0.0 => length(score) + tolerance > term.level,
                // Newton's method is poor at turning a short block, and cannot make one zero.
                size if self.is_newton && block.len() > 1 => {
                    let residual = term.violation(beta, score) * (block.len() as f64).sqrt();
                    residual > SHORT_BLOCK * size * curvature[block.start]
                }
                _ => true,
            };
            is_due && self.is_cycling.get(block.start) != Some(&true)
        };
        let mut swept = Vec::from_iter(irls.blocks.iter().filter(is_swept));
        if self.is_newton {
            let rank = |block: &Range<usize>| match length(&beta[block.clone()]) {
                0.0 => terms[block.start].level / length(&score[block.clone()]),
                _ => 0.0,
            };
            swept.sort_by_cached_key(|block| rank(block).to_bits());
        }
        swept
    }

    /// The proposal plus the previous step, which began at `origin`, if both go the same way. A fit
    /// creeps like that away from a minimum that has vanished, and Anderson mixing cannot hasten
    /// it.
    fn with_momentum(origin: &[f64], irls: &Irls, proposal: &[f64]) -> Option<Vec<f64>> {
        let start = &irls.strong.point.beta;
        let step = |from: &[f64], to: &[f64]| {
            Vec::from_iter(
                zip(zip(to, from), &irls.roots).map(|((to, from), root)| (to - from) * root),
            )
        };
        let (before, now) = (step(origin, start), step(start, proposal));
        if before.is_empty()
            || dot(&before, &now) <= MOMENTUM_COSINE * length(&before) * length(&now)
        {
            return None;
        }
        let mut next = Vec::from_iter((0..start.len()).map(|j| proposal[j] + start[j] - origin[j]));
        irls.blocks.zero_reversed(&mut next, proposal);
        Some(next)
    }

    /// Multiplies the damping by `factor`. Steps with different dampings belong to different
    /// iterations, and cannot be mixed.
    fn scale_damping(&mut self, factor: f64) {
        let before = self.damping.max(1.0);
        self.damping = factor * before;
        if before > 1.0 || self.damping > 1.0 {
            self.has_changed = true;
        }
    }
}

/// The subproblem of `Method::Sweeps` and `Method::Panels`, for one step.
pub(super) struct ResidualStep<'c> {
    pub control: &'c mut SweepControl,
    /// For packed columns, which are swept a panel at a time.
    pub panels: Option<&'c mut Panels>,
}

impl ResidualStep<'_> {
    /// The coefficients after a few sweeps, which aim at this `tolerance`.
    fn sweep(&mut self, irls: &mut Irls, tolerance: f64) -> Result<Vec<f64>, Stop> {
        let (damping, swept) = (self.control.damping.max(1.0), self.control.swept(irls, tolerance));
        let Irls { strong, loss, termination, iterations, violation, terms, has_objective, .. } =
            irls;
        let (features, start) = (&strong.features, &strong.point);
        if swept.is_empty() && self.control.is_newton {
            return Ok(start.beta.clone());
        }
        let mut curvatures = swept_curvatures(&**loss, features, &start.curvature, &swept);
        curvatures.iter_mut().for_each(|curvature| *curvature *= damping);
        // The chooser picks these methods only for a loss that holds columns, so this is not
        // expected.
        let no_columns = Stop::Short(Shortfall::Stall);

        if let Some(panels) = &mut self.panels {
            let goal = termination.inner_share * termination.tolerance;
            let problem = PanelProblem {
                features,
                swept: &swept,
                terms,
                curvatures: &curvatures,
                start,
                tolerance: goal.max(PANEL_FORCING * *violation),
                least: UNSWEPT_RESIDUAL * goal,
            };
            let residual = loss.panel_residual(features, damping).ok_or(no_columns)?;
            return panels.minimise(residual, &problem, iterations);
        }

        let residual = loss.working_residual(features, damping).ok_or(no_columns)?;
        let is_short =
            |block: &&Range<usize>| block.len() == 1 && residual.size(block.start) <= SHORT_COLUMN;
        let short = Vec::from_iter(swept.iter().filter(is_short).map(|block| block.start));
        let slopes = if *has_objective { None } else { loss.own_curvature_slopes(features) };
        let stiffness = slopes.map(|slopes| stiffness(terms, start, &slopes)).unwrap_or_default();
        zip(&mut curvatures, &stiffness).for_each(|(curvature, factor)| *curvature *= factor);
        let mut descent = Descent {
            scores: ResidualScores { residual, curvatures, stiffness, start: &start.score },
            sweeper: Sweeper::default(),
            terms,
            tolerance,
            beta: start.beta.clone(),
            violations: vec![0.0; start.beta.len()],
        };
        let most = if self.control.is_newton { 1 } else { MOST_SWEEPS(self.control.steps) };
        for _ in 0..most {
            iterations.spend()?;
            let _timer = Work::Sweep.start(1);
            descent.sweep(&swept);
            if descent.violations.iter().all(|&violation| violation <= LAST_SWEEP * tolerance) {
                break;
            }
            descent.settle(&short, EXTRA_STEPS * swept.len());
        }
        Ok(descent.beta)
    }
}

/// As `Loss::working_curvatures`, but true only of the `swept` blocks, which with classes are few.
fn swept_curvatures(
    loss: &dyn Loss,
    features: &Layout,
    v: &[f64],
    swept: &[Range<usize>],
) -> Vec<f64> {
    if !loss.couples_outputs() || swept.is_empty() {
        return loss.working_curvatures(features, v);
    }
    let (places, mut all) = (|| swept.iter().cloned().flatten(), v.to_vec());
    let of_swept = Vec::from_iter(places().map(|j| v[j]));
    let bounds = loss.working_curvatures(&features.pick(places()), &of_swept);
    zip(places(), bounds).for_each(|(j, bound)| all[j] = bound);
    all
}

/// Coordinate descent on a working residual.
struct Descent<'a> {
    scores: ResidualScores<'a>,
    sweeper: Sweeper,
    terms: &'a [Term<'a>],
    /// The violation at which it aims.
    tolerance: f64,
    beta: Vec<f64>,
    /// At each block's first place, the violation that it had when its turn last came.
    violations: Vec<f64>,
}

impl Descent<'_> {
    fn sweep(&mut self, blocks: &[Range<usize>]) {
        let Self { scores, sweeper, terms, tolerance, beta, violations } = self;
        // A duplicate of a nonzero column has a tiny violation from rounding, and must not enter
        // because of it.
        let is_due = |j: usize, beta: &[f64], score: &[f64]| {
            violations[j] = terms[j].violation(beta, score);
            violations[j] > UNSWEPT_RESIDUAL * *tolerance
        };
        sweeper.sweep(scores, terms, beta, blocks.iter().cloned(), is_due);
    }

    /// Sweeps those of some single coefficients that are still moving, again and again, for up to so
    /// many `steps` in all.
    fn settle(&mut self, places: &[usize], mut steps: usize) {
        let mut unsettled = Vec::from_iter(places.iter().map(|&j| j..j + 1));
        loop {
            let least = UNSETTLED_RESIDUAL * self.tolerance;
            unsettled.retain(|block| self.violations[block.start] > least);
            if unsettled.is_empty() || unsettled.len() > steps {
                return;
            }
            steps -= unsettled.len();
            self.sweep(&unsettled);
        }
    }
}

impl Subproblem for ResidualStep<'_> {
    /// One step of sweeps gains so little that a mix is worth taking even if the violation rises.
    fn mix_violation_factor(&self) -> f64 {
        2.0
    }

    fn propose(&mut self, irls: &mut Irls) -> Result<Proposal, Stop> {
        let mut points = std::mem::take(&mut self.control.escapes);
        let is_escape = !points.is_empty();
        if is_escape {
            self.control.is_newton = true;
        } else {
            let least = irls.termination.inner_share * irls.termination.tolerance;
            self.control.decide_on_newton(irls);
            let forcing = if self.control.is_newton { NEWTON_FORCING } else { FORCING };
            let tolerance = least.max(forcing * irls.violation);
            points = vec![self.sweep(irls, tolerance)?];
            if self.control.is_newton {
                irls.iterations.spend()?;
                let share = (tolerance / irls.violation).min(0.5);
                points = newton_steps(irls, &points[0], share, &mut self.control.caution);
            }
        }
        self.control.steps += 1;
        Ok(Proposal {
            beta: points.remove(0),
            backtracks: points,
            outcome: if is_escape { Outcome::Jumped } else { Outcome::Ordinary },
            is_exact: true,
            is_descent: irls.loss.is_quadratic() && !self.control.is_newton,
        })
    }

    /// Most of what sweeps leave undone lies in a few directions, such as that of β itself. Mixing
    /// cancels those, and they are much the same at the next λ.
    fn mix(&mut self, irls: &mut Irls, proposal: &[f64]) -> Option<Vec<f64>> {
        let (start, control) = (&irls.strong.point, &mut *self.control);
        let origin = std::mem::replace(&mut control.origin, start.beta.clone());
        let steps = irls.strong.swept_steps.get_or_insert_default();
        if std::mem::take(&mut control.has_changed) {
            steps.clear();
        }
        if control.is_newton && irls.has_objective {
            return None;
        }
        let radius = FIRST_RADIUS * (2.0 * start.loss).sqrt();
        let mixed = steps.improve(&start.beta, proposal, &irls.roots, &irls.blocks, radius);
        mixed.or_else(|| SweepControl::with_momentum(&origin, irls, proposal))
    }

    fn forget_steps(&mut self, _: &mut Irls) {
        self.control.has_changed = true;
    }

    /// Doubles the damping, and ends this step. The next try then counts as a step of its own, so
    /// that a run of failures shows up as a stall.
    fn reject(&mut self, _: &mut Irls, _: Rejection) -> bool {
        self.control.is_sweep_due |= self.control.is_newton;
        self.control.scale_damping(2.0);
        false
    }

    fn accept(&mut self, _: &mut Irls, _: &Point, taken: Taken) {
        let control = &mut *self.control;
        match taken {
            Taken::Mix => return,
            Taken::Proposal if control.is_newton => control.caution *= DAMPING_DECAY,
            Taken::Proposal => {}
            Taken::Backtrack => {
                control.shortened_steps += 1;
                control.is_sweep_due = true;
                control.has_changed = true;
            }
        }
        control.scale_damping(DAMPING_DECAY);
    }

    fn is_saddle(&mut self, irls: &mut Irls) -> bool {
        if irls.strong.nonzero_count() <= LARGEST_SADDLE_TEST {
            self.control.escapes = steps_off_saddle(irls);
        }
        !self.control.escapes.is_empty()
    }
}

/// Scores computed from the working residual. `curvatures` has each block's curvature at the
/// block's first place.
struct ResidualScores<'a> {
    residual: WorkingResidual<'a>,
    curvatures: Vec<f64>,
    /// Each score moves this many times as far from its `start` as the residual says. It is empty if
    /// that is 1 for all. See [`stiffness`].
    stiffness: Vec<f64>,
    start: &'a [f64],
}

impl Scores for ResidualScores<'_> {
    #[inline(always)]
    fn push_scores(&mut self, block: &Range<usize>, out: &mut Vec<f64>) {
        self.residual.push_scores(block.start, out);
        if let (Some(factor), Some(score)) = (self.stiffness.get(block.start), out.last_mut()) {
            *score += (factor - 1.0) * (*score - self.start[block.start]);
        }
    }

    #[inline(always)]
    fn curvature(&self, block: &Range<usize>) -> f64 {
        self.curvatures[block.start]
    }

    #[inline(always)]
    fn follow(&mut self, block: &Range<usize>, falls: &[f64]) {
        self.residual.follow_fall(block.start, falls);
    }
}
