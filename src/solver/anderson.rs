//! Anderson acceleration of an iteration β ← T(β).
//!
//! IRLS with an old Hessian, or with a penalty that follows v, converges only linearly or even
//! oscillates. The last few steps reveal its slow directions, and a mix of them cancels those.

use crate::kernels::{add_scaled, dot};

const MEMORY: usize = 5;

#[derive(Default)]
pub(super) struct Anderson {
    /// Recent values of T(β), each with T(β) − β.
    history: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    pub fn clear(&mut self) {
        self.history.clear();
    }

    /// Records that T(`beta`) is `next`, and suggests a better point if it can.
    /// `roots` puts the coordinates on one scale, on which no step is longer than `radius`.
    pub fn improve(
        &mut self,
        beta: &[f64],
        next: &[f64],
        roots: &[f64],
        radius: f64,
    ) -> Option<Vec<f64>> {
        let scaled = |to: &[f64]| -> Vec<f64> {
            (0..beta.len()).map(|j| (to[j] - beta[j]) * roots[j]).collect()
        };
        let step = scaled(next);
        // Least squares by Gram–Schmidt, newest first, carrying the same sums of the T(β).
        let (mut mixed, mut basis) = (next.to_vec(), Vec::<(Vec<f64>, Vec<f64>)>::new());
        for (old_next, old_step) in self.history.iter().rev() {
            let (mut moved, mut changed) = (old_next.clone(), old_step.clone());
            add_scaled(&mut moved, -1.0, next);
            add_scaled(&mut changed, -1.0, &step);
            let whole = dot(&changed, &changed);
            for (other_moved, other_changed) in &basis {
                let share = dot(&changed, other_changed) / dot(other_changed, other_changed);
                add_scaled(&mut moved, -share, other_moved);
                add_scaled(&mut changed, -share, other_changed);
            }
            let new = dot(&changed, &changed);
            if new > 1e-8 * whole {
                add_scaled(&mut mixed, -dot(&step, &changed) / new, &moved);
                basis.push((moved, changed));
            }
        }

        mixed
            .iter_mut()
            .zip(next)
            .filter(|(mixed, next)| **mixed * **next <= 0.0)
            .for_each(|(mixed, _)| *mixed = 0.0);

        // A mix that turns back is heading for a point that repels the iteration.
        let mix = scaled(&mixed);
        let useful =
            !basis.is_empty() && dot(&mix, &step) > 0.0 && dot(&mix, &mix).sqrt() <= radius;
        if self.history.len() == MEMORY {
            self.history.remove(0);
        }
        self.history.push((next.to_vec(), step));
        useful.then_some(mixed)
    }
}
