//! The working features outside the strong set, and which features move between the two.

use super::Termination;
use super::penalties::Penalties;
use super::strong_set::StrongSet;
use crate::layout::Layout;
use crate::loss::Loss;
use crate::sets::retain;
use crate::trace::Work;
use crate::tuning::{Rule, TIE};

// Each member of the strong set costs a column of the Hessian, and each latecomer another round. Large
// sets have fewer to spare, since their work goes with the square of their size (linear-square).

/// A candidate joins once its score is this share of its level, and may leave below its square.
const NEARLY_DUE: f64 = 0.95;
/// Given the model's size: the most that join at once.
const PROMOTED: Rule = |size| 16 + (size / 4).min(32 + size / 16);
/// Given the model's size: the most that stay in the strong set (far-too-large).
const STRONG_SIZE: Rule = |size| 32 + size + (size / 2).min(64 + size / 16);
/// Given the strong set's size: how many idle members are worth a rebuilding (logistic-clinic).
const MOST_IDLE: Rule = |size| 8 + (size / 4).min(32 + size / 32);

pub(super) struct Candidates {
    /// Arranged by blocks.
    features: Layout<'static>,
    /// The length of each one's block's score, when they were last scored. So a block is tied, and moves whole.
    scores: Vec<f64>,
}

impl Candidates {
    /// They have yet to be scored.
    pub fn new(features: Layout<'static>) -> Self {
        Self { features, scores: Vec::new() }
    }

    pub fn score(&mut self, loss: &dyn Loss, penalties: &Penalties) {
        let _timer = Work::Candidates.start(1);
        self.scores = penalties.pulls(&self.features, &loss.scores(&self.features));
    }

    /// Their largest KKT violation.
    pub fn violation(&self, penalties: &Penalties, lambda: f64) -> f64 {
        let excess = |(&j, score): (&usize, &f64)| {
            (score - lambda * penalties.levels[j]) / penalties.root_size(j)
        };
        self.features.iter().zip(&self.scores).map(excess).fold(0.0, f64::max)
    }

    /// Moves in those that violate their conditions or nearly do, as many as are likely to enter.
    pub fn promote(&mut self, strong: &mut StrongSet, loss: &dyn Loss, termination: &Termination) {
        let strength = |(&j, score): (&usize, &f64)| {
            if strong.penalties.role(j).is_forced() {
                return f64::INFINITY;
            }
            let level = strong.penalties.levels[j];
            score / (NEARLY_DUE * termination.lambda * level + termination.tolerance)
        };
        let strengths: Vec<f64> = self.features.iter().zip(&self.scores).map(strength).collect();
        if strengths.iter().all(|&strength| strength < 1.0) {
            return;
        }
        let size = strong.nonzero_count();
        let least = threshold(&strengths, strong.apply_rule(PROMOTED, size)).max(1.0);
        let stays: Vec<bool> = strengths.iter().map(|&strength| strength < least).collect();
        let chosen = self.features.pick((0..stays.len()).filter(|&k| !stays[k]));
        strong.extend(loss, &chosen);
        self.features.retain(&stays);
        retain(&mut self.scores, &stays);
    }

    /// Takes back zero features that are far from λ, once they are many. Where columns share a
    /// factor, thousands can be near it, and then all but the nearest go.
    pub fn prune(&mut self, strong: &mut StrongSet, lambda: f64) {
        let StrongSet { features, point, penalties, .. } = &*strong;
        let (sizes, scores) =
            (strong.blocks().lengths(&point.beta), penalties.pulls(features, &point.score));
        let strength = |j: usize| {
            let must_stay = sizes[j] != 0.0 || penalties.role(features[j]).is_forced();
            if must_stay { f64::INFINITY } else { scores[j] / penalties.levels[features[j]] }
        };
        let strengths: Vec<f64> = (0..features.len()).map(strength).collect();
        let size = strengths.iter().filter(|strength| strength.is_infinite()).count();
        let least =
            threshold(&strengths, strong.apply_rule(STRONG_SIZE, size)).max(NEARLY_DUE.powi(2) * lambda);
        let keep: Vec<bool> = strengths.iter().map(|&strength| strength >= least).collect();
        let idle = || (0..keep.len()).filter(|&j| !keep[j]);
        if idle().count() > strong.apply_rule(MOST_IDLE, features.len()) {
            self.features.extend(&features.pick(idle()));
            self.scores.extend(idle().map(|j| scores[j]));
            strong.retain(&keep);
        }
    }
}

/// A value that the `count` largest of these reach, along with any that tie with them.
pub(crate) fn threshold(values: &[f64], count: usize) -> f64 {
    if values.len() <= count {
        return f64::NEG_INFINITY;
    }
    let descending = |a: &f64, b: &f64| b.total_cmp(a);
    *values.to_vec().select_nth_unstable_by(count - 1, descending).1 * (1.0 - TIE)
}
