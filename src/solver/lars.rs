//! The LARS homotopy (Efron, Hastie, Johnstone and Tibshirani 2004) for a weighted lasso.
//!
//! The present β is the exact solution of a nearby lasso, whose conditions are
//!
//! gⱼ − τ·tiltⱼ ∈ (levelⱼ + τ·raiseⱼ)·∂|βⱼ|
//!
//! at τ = 1. As τ falls to 0 the solution moves along straight lines, and turns where a feature
//! enters or leaves. From β = 0 there is no tilt, and these are the steps of LARS as published.

use super::factor::Factor;
use super::quadratic::Quadratic;
use super::{Iterations, Stop};
use crate::kernels::add_scaled;
use crate::trace::Work;
use crate::tuning::{Rule, TIE};

/// Given the strong set's size: after this many turns, tied features are taken to be entering and
/// leaving in a circle.
const LARS_TURNS: Rule = |size| 20 + 10 * size;

pub(super) struct Lars<'a, 'b> {
    quadratic: &'b mut Quadratic<'a>,
    /// A factor of the active features' Gram matrix, with their ridge terms.
    factor: &'b mut Factor,
    levels: Vec<f64>,
    /// What the start leaves unbalanced of each nonzero coefficient's score.
    tilts: Vec<f64>,
    /// How far each zero coefficient's level is raised at τ = 1, so that zero is its solution
    /// there.
    raises: Vec<f64>,
    /// ±1 for the active features, and 0 for the others.
    signs: Vec<f64>,
    tau: f64,
}

/// A turn in the path: after τ has fallen by `fall`, a feature takes a sign, or 0 to leave.
#[derive(Clone, Copy)]
struct Turn {
    fall: f64,
    feature: usize,
    sign: f64,
}

impl<'a, 'b> Lars<'a, 'b> {
    pub fn new(quadratic: &'b mut Quadratic<'a>, factor: &'b mut Factor, levels: Vec<f64>) -> Self {
        let Quadratic { beta, score, terms, .. } = &*quadratic;
        let signs: Vec<f64> =
            beta.iter().map(|&b| if b == 0.0 { 0.0 } else { b.signum() }).collect();
        let tilt = |j: usize| {
            signs[j].abs() * (score[j] - terms[j].ridge * beta[j]) - signs[j] * levels[j]
        };
        let tilts = (0..beta.len()).map(tilt).collect();

        // Levels rise in proportion, so that features enter in order of |g| over their level.
        let zeros = || (0..beta.len()).filter(|&j| beta[j] == 0.0);
        let penalised = zeros().filter(|&j| levels[j] > 0.0);
        let ratio = penalised.map(|j| score[j].abs() / levels[j]).fold(1.0, f64::max);
        let free =
            zeros().filter(|&j| levels[j] == 0.0).map(|j| score[j].abs()).fold(0.0, f64::max);
        let mut raises = vec![0.0; beta.len()];
        zeros().for_each(|j| {
            raises[j] = if levels[j] > 0.0 { (ratio - 1.0) * levels[j] } else { free }
        });
        Self { quadratic, factor, levels, tilts, raises, signs, tau: 1.0 }
    }

    /// Follows the path to τ = 0, or to the boundary of the region.
    pub fn run(mut self, iterations: &mut Iterations) -> Result<(), Stop> {
        // Ties can make turns of no length go round in a circle, which a new start breaks.
        for _ in 0..LARS_TURNS(self.signs.len()) {
            let _timer = Work::Newton.start(1);
            iterations.spend()?;
            let direction = self.direction();
            let change = self.quadratic.matrix.times(&direction);
            let limit = self.tau.min(if direction.iter().any(|&d| d != 0.0) {
                self.quadratic.longest_step(&direction)
            } else {
                1.0
            });
            let turn = self.next_turn(&direction, &change).filter(|turn| turn.fall < limit);

            let fall = turn.map_or(limit, |turn| turn.fall);
            add_scaled(&mut self.quadratic.beta, fall, &direction);
            add_scaled(&mut self.quadratic.score, -fall, &change);
            self.tau -= fall;
            let Some(Turn { feature, sign, .. }) = turn else { break };
            (self.signs[feature], self.quadratic.beta[feature]) = (sign, 0.0);
        }
        Ok(())
    }

    /// How β moves as τ falls. A feature that is collinear with the other active ones gives a
    /// huge direction in which the fit stays put, so that it takes the place of one of them.
    fn direction(&mut self) -> Vec<f64> {
        let Quadratic { matrix, terms, .. } = &*self.quadratic;
        let active = self.signs.iter().zip(*terms);
        let ridges: Vec<_> =
            active.map(|(&sign, term)| (sign != 0.0).then_some(term.ridge)).collect();
        let outcome = self.factor.update(*matrix, &ridges);
        debug_assert!(outcome.is_ok(), "only a negative shift can fail");
        let release = |j: usize| self.tilts[j] + self.signs[j] * self.raises[j];
        self.factor.solve(&(0..ridges.len()).map(release).collect::<Vec<_>>())
    }

    fn next_turn(&self, direction: &[f64], change: &[f64]) -> Option<Turn> {
        let turn = |j: usize| {
            if self.signs[j] == 0.0 { self.entry(j, change[j]) } else { self.exit(j, direction[j]) }
        };
        let turns: Vec<Turn> = (0..self.signs.len()).filter_map(turn).collect();
        let first = turns.iter().copied().min_by(|a, b| a.fall.total_cmp(&b.fall))?;
        if first.sign == 0.0 {
            return Some(first);
        }
        // Of features that enter together, the lowest column goes first.
        let tied = turns
            .iter()
            .filter(|turn| turn.sign != 0.0 && turn.fall <= first.fall + TIE * self.tau);
        let chosen = tied.min_by_key(|turn| self.quadratic.features[turn.feature])?;
        Some(Turn { fall: first.fall, ..*chosen })
    }

    fn exit(&self, j: usize, rate: f64) -> Option<Turn> {
        let has_corner = self.levels[j] + self.raises[j] > 0.0;
        let fall = (-self.quadratic.beta[j] / rate).max(0.0);
        (has_corner && self.signs[j] * rate < 0.0).then_some(Turn { fall, feature: j, sign: 0.0 })
    }

    /// A feature enters only if it would be due at τ = 0, which a copy of an active one never is.
    fn entry(&self, j: usize, change: f64) -> Option<Turn> {
        let score = self.quadratic.score[j];
        let last = score - self.tau * change;
        let (sign, violation) = (last.signum(), last.abs() - self.levels[j]);
        let bound = self.levels[j] + self.tau * self.raises[j];
        let room = (bound - sign * (score - self.tau * self.tilts[j])).max(0.0);
        let fall = self.tau * room / (room + violation);
        (violation > self.quadratic.tolerances[j]).then_some(Turn { fall, feature: j, sign })
    }
}
