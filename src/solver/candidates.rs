//! The working features outside the strong set, and which features move between the two.

use super::Termination;
use super::guide::Guide;
use super::penalties::Penalties;
use super::strong_set::StrongSet;
use crate::layout::Layout;
use crate::loss::Loss;
use crate::sets::retain;
use crate::trace::Work;
use crate::tuning::{Rule, TIE};

// The thresholds below trade two costs. Each member of the strong set costs a column of the
// Hessian, and each feature that joins late costs another round of steps. A large set is allowed
// proportionally fewer zero members, because its work grows as the square of its size
// (linear-square).

/// A candidate may join once its score is this share of its level. A zero member may leave once its
/// score is below the square of this share.
const NEARLY_DUE: f64 = 0.95;
/// Given the number of nonzero features: the most candidates that join at once.
const PROMOTED: Rule = |size| 16 + (size / 4).min(32 + size / 16);
/// The same where there is no Hessian, so that a zero member costs little more than a candidate
/// (logistic-text).
const PROMOTED_TO_SWEEPS: Rule = |size| 16 + size / 2;
/// Given the number of nonzero features: the most features that stay in the strong set when it is
/// pruned (far-too-large).
const STRONG_SIZE: Rule = |size| 32 + size + (size / 2).min(64 + size / 16);
/// Given the strong set's size: how many members that could leave are tolerated. Removing them
/// means compacting the Hessian, which is not worth doing for a few (logistic-clinic).
const MOST_IDLE: Rule = |size| 8 + (size / 4).min(32 + size / 32);

pub(super) struct Candidates {
    /// The feature of each coefficient, arranged so that those of one block are adjacent.
    features: Layout<'static>,
    /// For each coefficient, the length of its block's score when the candidates were last scored.
    /// The coefficients of a block therefore tie, and join the strong set together.
    scores: Vec<f64>,
}

impl Candidates {
    /// Call [`Self::score`] before anything that reads the scores.
    pub fn new(features: Layout<'static>) -> Self {
        Self { features, scores: Vec::new() }
    }

    pub fn features(&self) -> &Layout<'static> {
        &self.features
    }

    pub fn score(&mut self, loss: &dyn Loss, penalties: &Penalties) {
        let _timer = Work::Candidates.start(1);
        self.scores = penalties.pulls(&self.features, &loss.scores(&self.features));
    }

    /// The candidates' largest KKT violation, when they were last scored.
    pub fn violation(&self, penalties: &Penalties, lambda: f64) -> f64 {
        let excess = |(&j, score): (&usize, &f64)| {
            (score - lambda * penalties.levels[j]) / penalties.root_size(j)
        };
        self.features.iter().zip(&self.scores).map(excess).fold(0.0, f64::max)
    }

    /// Moves into the strong set the strongest of the candidates that violate their KKT conditions
    /// or nearly do. Forced features always join, and so do those that the guide expects to move.
    pub fn promote(
        &mut self,
        strong: &mut StrongSet,
        loss: &dyn Loss,
        termination: &Termination,
        guide: &Guide,
    ) {
        let strength = |(&j, score): (&usize, &f64)| {
            if strong.penalties.role(j).is_forced() || guide.moves(j, strong.penalties) {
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
        let rule = if strong.swept_steps.is_some() { PROMOTED_TO_SWEEPS } else { PROMOTED };
        let least = threshold(&strengths, strong.apply_rule(rule, size)).max(1.0);
        let stays: Vec<bool> = strengths.iter().map(|&strength| strength < least).collect();
        let chosen = self.features.pick((0..stays.len()).filter(|&k| !stays[k]));
        strong.extend(loss, &chosen);
        self.features.retain(&stays);
        retain(&mut self.scores, &stays);
    }

    /// Turns zero members of the strong set back into candidates if their scores are well below
    /// their levels, and there are enough of them. With correlated columns thousands can be near
    /// their levels, and then only the nearest stay.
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
        let least = threshold(&strengths, strong.apply_rule(STRONG_SIZE, size))
            .max(NEARLY_DUE.powi(2) * lambda);
        let keep: Vec<bool> = strengths.iter().map(|&strength| strength >= least).collect();
        let idle = || (0..keep.len()).filter(|&j| !keep[j]);
        if idle().count() > strong.apply_rule(MOST_IDLE, features.len()) {
            self.features.extend(&features.pick(idle()));
            self.scores.extend(idle().map(|j| scores[j]));
            strong.retain(&keep);
        }
    }
}

/// A cut-off that the `count` largest values reach, as do any that tie with them. The values must
/// not be negative, and `count` must be positive.
pub(crate) fn threshold(values: &[f64], count: usize) -> f64 {
    if values.len() <= count {
        return f64::NEG_INFINITY;
    }
    let descending = |a: &f64, b: &f64| b.total_cmp(a);
    *values.to_vec().select_nth_unstable_by(count - 1, descending).1 * (1.0 - TIE)
}
