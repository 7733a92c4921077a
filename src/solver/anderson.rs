//! Anderson acceleration of an iteration β ← T(β).
//!
//! IRLS with an old Hessian, or with a penalty that follows v, converges only linearly or even
//! oscillates. The last few steps reveal its slow directions, and a mix of them cancels those.
//! They are much the same at the next λ, so its first step is corrected too.

use crate::blocks::Partition;
use crate::kernels::{add_scaled, dot};
use crate::sets::retain;

/// How many steps are mixed. Mixing saves up to two fifths of a fit's steps (logistic-golub).
const ANDERSON_MEMORY: usize = 5;
/// A step is used only if this share of its squared length is orthogonal to the newer steps. A
/// smaller share would magnify rounding.
const ANDERSON_NOVELTY: f64 = 1e-8;
/// The same share for a step from an earlier λ or strong set, which is a less reliable guide
/// (logistic-wide).
const ANDERSON_OLD_NOVELTY: f64 = 0.1;
/// A step is carried to the next λ only if it was shorter than this share of the step before.
const ANDERSON_CONTRACTION: f64 = 0.5;

/// A value of T(β) with its step T(β) − β, or the difference of two such.
type Pair = (Vec<f64>, Vec<f64>);

#[derive(Default)]
pub(super) struct Anderson {
    last: Option<Pair>,
    /// The differences between successive pairs, oldest first. Each has a flag that says whether
    /// its step was much shorter than the one before, and so may be carried over to a new T.
    history: Vec<(Pair, bool)>,
    /// How many values of the present T have been seen.
    seen: usize,
}

impl Anderson {
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// Starts on a new T, which responds to β much as the last did, and may have more unknowns.
    pub fn carry_over(&mut self, size: usize) {
        (self.last, self.seen) = (None, 0);
        self.history.retain(|entry| entry.1);
        for ((moved, changed), _) in &mut self.history {
            moved.resize(size, 0.0);
            changed.resize(size, 0.0);
        }
    }

    /// Drops the unknowns that are not kept, and starts on a new T.
    pub fn retain(&mut self, keep: &[bool]) {
        self.carry_over(keep.len());
        for ((moved, changed), _) in &mut self.history {
            retain(moved, keep);
            retain(changed, keep);
        }
    }

    /// Records that T(`beta`) is `next`, and suggests a better point if it can.
    /// `roots` puts the coordinates on one scale, on which no step is longer than `radius`.
    pub fn improve(
        &mut self,
        beta: &[f64],
        next: &[f64],
        roots: &[f64],
        blocks: &Partition,
        radius: f64,
    ) -> Option<Vec<f64>> {
        let scaled = |to: &[f64]| -> Vec<f64> {
            (0..beta.len()).map(|j| (to[j] - beta[j]) * roots[j]).collect()
        };
        let step = scaled(next);
        if let Some((mut moved, mut changed)) = self.last.replace((next.to_vec(), step.clone())) {
            let contracts =
                dot(&step, &step) < ANDERSON_CONTRACTION.powi(2) * dot(&changed, &changed);
            add_scaled(&mut moved, -1.0, next);
            add_scaled(&mut changed, -1.0, &step);
            self.history.drain(..self.history.len().saturating_sub(ANDERSON_MEMORY - 1));
            self.history.push(((moved, changed), contracts));
        }
        // Least squares by Gram–Schmidt, newest first, carrying the same sums of the T(β).
        let (mut mixed, mut basis) = (next.to_vec(), Vec::<Pair>::new());
        for (age, (pair, _)) in self.history.iter().rev().enumerate() {
            let (mut moved, mut changed) = pair.clone();
            let whole = dot(&changed, &changed);
            for (other_moved, other_changed) in &basis {
                let share = dot(&changed, other_changed) / dot(other_changed, other_changed);
                add_scaled(&mut moved, -share, other_moved);
                add_scaled(&mut changed, -share, other_changed);
            }
            let new = dot(&changed, &changed);
            // A step of an earlier T is less reliable, and is used only if it adds a clearly new
            // direction.
            if new > whole * if age < self.seen { ANDERSON_NOVELTY } else { ANDERSON_OLD_NOVELTY } {
                add_scaled(&mut mixed, -dot(&step, &changed) / new, &moved);
                basis.push((moved, changed));
            }
        }

        blocks.zero_reversed(&mut mixed, next);

        // A mix that turns back is heading for a point that repels the iteration.
        let mix = scaled(&mixed);
        let useful =
            !basis.is_empty() && dot(&mix, &step) > 0.0 && dot(&mix, &mix).sqrt() <= radius;
        self.seen += 1;
        useful.then_some(mixed)
    }
}
