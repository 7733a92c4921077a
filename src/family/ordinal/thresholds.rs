//! The thresholds that fit an ordinal model best, given its η.
//!
//! With t₊ and t₋ the thresholds around a row's class, its loss is
//!
//! ```text
//! ln(1 + e^(η − t₊)) + ln(1 + e^(t₋ − η)) − ln(1 − e^(t₋ − t₊))
//! ```
//!
//! So each threshold is the intercept of a logistic regression on the two classes beside it, and a term for
//! each gap keeps it apart from the next. Their Hessian is tridiagonal.

use std::iter::zip;
use std::ops::Range;

use crate::kernels::{dot, exp, extremes, sum, vectorised};
use crate::watch::checkpoint;

/// Within this range of η, one exponential for each row serves all thresholds.
const NARROW_RANGE: f64 = 200.0;
/// A logistic curve that is averaged over a normal η of variance s² is √(1 + this·s²) times as wide.
const WIDENING: f64 = 0.346;
/// Newton's method ends at a step this short, which leaves an error of about its square,
const SHORT_STEP: f64 = 1e-7;
/// or at scores below this, as they are where the classes are separated. It fails after so many tries.
const NEGLIGIBLE_SCORE: f64 = 1e-18;
const MOST_TRIES: usize = 500;
/// A step up to this long changes the curvature too little to overshoot.
const SAFE_STEP: f64 = 0.5;
/// So many rows are summed side by side.
const LANES: usize = 8;

/// The rows of positive weight, by class. Classes that have none are left out.
pub(super) struct Classes {
    /// Each one's place in the sample, and its weight.
    pub places: Vec<u32>,
    pub weight: Vec<f64>,
    /// Each class's rows among those, and its weight.
    pub rows: Vec<Range<usize>>,
    pub masses: Vec<f64>,
}

/// The rows' η in that order.
pub(super) struct Links<'a> {
    classes: &'a Classes,
    /// They are less their mean, which is `centre`.
    pub values: Vec<f64>,
    pub centre: f64,
    range: f64,
    /// Their exponentials, unless their range is wide.
    powers: Option<Vec<f64>>,
}

/// The thresholds' Hessian: a diagonal from the rows, and a spring across each gap.
pub(super) struct Stiffness {
    diagonal: Vec<f64>,
    springs: Vec<f64>,
}

impl Stiffness {
    /// Solves in place. No term is subtracted, so strong springs cost no digits.
    pub fn solve(&self, values: &mut [f64]) {
        let mut pivots = Vec::from_iter(self.diagonal.iter().map(|entry| entry.max(1e-200)));
        for (k, spring) in self.springs.iter().enumerate() {
            let share = spring / (pivots[k] + spring);
            pivots[k + 1] += share * pivots[k];
            values[k + 1] += share * values[k];
            pivots[k] += spring;
        }
        for k in (0..values.len()).rev() {
            let pull = self.springs.get(k).map_or(0.0, |spring| spring * values[k + 1]);
            values[k] = (values[k] + pull) / pivots[k];
        }
    }
}

impl<'a> Links<'a> {
    /// `offset` is empty, or in the order of the classes.
    pub fn new(classes: &'a Classes, eta: &[f64], offset: &[f64]) -> Self {
        let mut values = Vec::from_iter(classes.places.iter().map(|&place| eta[place as usize]));
        zip(&mut values, offset).for_each(|(value, offset)| *value += offset);
        let centre = dot(&values, &classes.weight) / sum(&classes.masses);
        let (low, high) = extremes(&values);
        let mut powers = vec![0.0; values.len()];
        vectorised!(|simd| for (power, value) in zip(&mut powers, &mut values) {
            *value -= centre;
            *power = exp(simd, *value);
        });
        let powers = (high - low < NARROW_RANGE).then_some(powers);
        Self { classes, values, centre, range: high - low, powers }
    }

    /// Has `take` see the odds of some rows' being above a threshold: a list, and a factor for it.
    pub fn with_odds<R>(
        &self,
        rows: Range<usize>,
        threshold: f64,
        take: impl FnOnce(&[f64], f64) -> R,
    ) -> R {
        if let Some(powers) = self.powers.as_ref().filter(|_| threshold.abs() < NARROW_RANGE) {
            return take(&powers[rows], (-threshold).exp());
        }
        let mut odds = self.values[rows].to_vec();
        vectorised!(|simd| for odds in &mut odds {
            *odds = exp(simd, (*odds - threshold).clamp(-NARROW_RANGE, NARROW_RANGE));
        });
        take(&odds, 1.0)
    }

    /// For one class, with F each row's chance of being below a threshold: Σ w·F, Σ w·(1 − F) and
    /// Σ w·F·(1 − F).
    fn sums(&self, class: usize, threshold: f64) -> [f64; 3] {
        let rows = self.classes.rows[class].clone();
        let weight = &self.classes.weight[rows.clone()];
        self.with_odds(rows, threshold, |odds, factor| vectorised!(|_| sums(odds, factor, weight)))
    }

    /// Minus the loss's slope in each threshold, and its Hessian.
    pub fn scores(&self, thresholds: &[f64]) -> (Vec<f64>, Stiffness) {
        let (mut scores, mut diagonal, mut springs) = (Vec::new(), Vec::new(), Vec::new());
        for (k, &threshold) in thresholds.iter().enumerate() {
            let ([_, up, lower], [down, _, upper]) =
                (self.sums(k, threshold), self.sums(k + 1, threshold));
            scores.push(up - down);
            diagonal.push(lower + upper);
        }
        for (k, pair) in thresholds.windows(2).enumerate() {
            let odds = 1.0 / (pair[1] - pair[0]).exp_m1();
            let push = self.classes.masses[k + 1] * odds;
            scores[k] -= push;
            scores[k + 1] += push;
            springs.push(push * (1.0 + odds));
        }
        (scores, Stiffness { diagonal, springs })
    }

    /// Those that would give each class its share of the rows, if η were normal.
    pub fn guess(&self) -> Vec<f64> {
        let Classes { weight, masses, .. } = self.classes;
        let variance = crate::kernels::weighted_square(&self.values, weight) / sum(masses);
        let width = (1.0 + WIDENING * variance).sqrt();
        let odds = |k: usize| masses[..k].iter().sum::<f64>() / masses[k..].iter().sum::<f64>();
        (1..masses.len()).map(|k| width * odds(k).ln()).collect()
    }

    /// By Newton's method, relative to the `centre`. `None` if η is too extreme for them to be found.
    pub fn best_thresholds(&self) -> Option<Vec<f64>> {
        let mut thresholds = self.guess();
        let (mut scores, mut stiffness) = self.scores(&thresholds);
        let (mut step, mut share) = (Vec::new(), None);
        for _ in 0..MOST_TRIES {
            checkpoint();
            if scores.iter().all(|score| score.abs() < NEGLIGIBLE_SCORE) {
                return Some(thresholds);
            }
            if share.is_none() {
                step.clone_from(&scores);
                stiffness.solve(&mut step);
            }
            let length = step.iter().fold(0.0, |most: f64, move_| most.max(move_.abs()));
            // No gap may fall below half of itself.
            let closing = zip(thresholds.windows(2), step.windows(2))
                .map(|(pair, moves)| (moves[0] - moves[1]) / (pair[1] - pair[0]));
            let closing = closing.fold(0.0, |most: f64, share| most.max(share.abs()));
            let longest = (0.5 / closing).min((self.range + 10.0) / length).min(1.0);
            let taken: f64 = share.take().unwrap_or(longest);
            let next = Vec::from_iter(zip(&thresholds, &step).map(|(t, move_)| t + taken * move_));
            if !next.iter().all(|threshold| threshold.is_finite()) {
                return None;
            } else if length.max(closing) < SHORT_STEP * (1.0 + self.range / NARROW_RANGE) {
                return Some(next);
            }
            let at_next = self.scores(&next);
            // The loss is convex, so it has fallen if it is still falling.
            if taken * length <= SAFE_STEP || dot(&at_next.0, &step) >= 0.0 {
                (thresholds, (scores, stiffness)) = (next, at_next);
            } else {
                share = Some(taken / 2.0);
            }
        }
        None
    }
}

#[inline(always)]
fn sums(odds: &[f64], factor: f64, weight: &[f64]) -> [f64; 3] {
    let mut lanes = [[0.0; LANES]; 3];
    let mut add = |lane: usize, odds: f64, weight: f64| {
        let below = 1.0 / (1.0 + factor * odds);
        let above = weight * (factor * odds * below);
        lanes[0][lane] += weight * below;
        lanes[1][lane] += above;
        lanes[2][lane] += above * below;
    };
    let ((runs, rest), (weights, rest_of_weights)) = (odds.as_chunks(), weight.as_chunks());
    for (odds, weight) in zip::<&[[f64; LANES]], &[[f64; LANES]]>(runs, weights) {
        for lane in 0..LANES {
            add(lane, odds[lane], weight[lane]);
        }
    }
    zip(rest, rest_of_weights).for_each(|(&odds, &weight)| add(0, odds, weight));
    lanes.map(|lanes| lanes.iter().sum())
}
