//! h² by restricted maximum likelihood, for given fixed effects. Each value that is tried costs a factor of V.

use ndarray::{Array2, ArrayViewMut2, Axis};

use super::cholesky::{Cholesky, TASK_ROWS};
use super::matrix::Kinship;
use crate::kernels::{add_scaled, dot};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// An estimate is at most this, which keeps V well conditioned where twins make K singular.
const MOST_HERITABILITY: f64 = 0.99;
/// The search ends at a step this short, which is far within any standard error; or after so many values.
const SHORT_STEP: f64 = 1e-3;
const MOST_TRIES: usize = 30;
/// A fixed effect is a mix of earlier ones if they leave less than this share of its square.
const COLLINEAR: f64 = 1e-14;

/// Makes the rows orthonormal, in order, and gives each one's length once the earlier ones are taken out. A mix
/// of those becomes zero.
pub(super) fn orthonormalise(table: &mut Array2<f64>) -> Vec<f64> {
    let (n, mut lengths) = (table.ncols(), Vec::new());
    let values = table.as_slice_mut().unwrap_or_default();
    for start in (0..values.len()).step_by(n) {
        checkpoint();
        let (earlier, row) = values[..start + n].split_at_mut(start);
        let before = dot(row, row);
        earlier.chunks(n).for_each(|other| add_scaled(row, -dot(other, row), other));
        let square = dot(row, row);
        let (length, gain) = if square > COLLINEAR * before {
            (square.sqrt(), square.sqrt().recip())
        } else {
            (0.0, 0.0)
        };
        row.iter_mut().for_each(|value| *value *= gain);
        lengths.push(length);
    }
    lengths
}

pub(super) struct Reml<'a, 'k> {
    pub kinship: &'a Kinship<'k>,
    pub root: &'a mut Cholesky,
    pub workers: &'a Workers,
}

impl Reml<'_, '_> {
    /// Each row x becomes L⁻¹·x.
    pub fn whiten(&self, mut table: ArrayViewMut2<f64>) {
        let (root, work) = (&*self.root, table.len() * table.ncols());
        self.workers
            .map(work, table.axis_chunks_iter_mut(Axis(0), TASK_ROWS), |rows| root.solve(rows));
    }

    /// From a share of the variance to h². They are the same if K's diagonal has the mean 1.
    pub fn heritability(&self, share: f64) -> f64 {
        share / (share + (1.0 - share) * self.kinship.mean_diagonal())
    }

    /// Minus twice the restricted log-likelihood, up to a constant.
    fn deviance(&mut self, share: f64, table: &Array2<f64>) -> f64 {
        if !self.kinship.factor(self.heritability(share), self.root, self.workers) {
            return f64::INFINITY;
        }
        let mut table = table.clone();
        self.whiten(table.view_mut());
        let mut logs = Vec::from_iter(orthonormalise(&mut table).into_iter().map(f64::ln));
        let (of_residual, spare) = (logs.pop().unwrap_or_default(), table.ncols() - logs.len());
        self.root.log_determinant + 2.0 * (logs.iter().sum::<f64>() + spare as f64 * of_residual)
    }

    /// The likeliest share of the variance, near `start` and by first steps of this `reach`. The rows of `table`
    /// are the fixed effects and then y. It leaves the root at that share.
    pub fn maximise(&mut self, mut table: Array2<f64>, start: f64, reach: f64) -> f64 {
        let lengths = orthonormalise(&mut table);
        let independent = Vec::from_iter((0..lengths.len()).filter(|&k| lengths[k] > 0.0));
        // With one residual or none, every share is as likely.
        if lengths.last() == Some(&0.0) || independent.len() >= table.ncols() {
            self.kinship.factor(0.0, self.root, self.workers);
            return 0.0;
        }
        let table = table.select(Axis(0), &independent).as_standard_layout().into_owned();
        let (mut tried, mut share) = (Vec::<(f64, f64)>::new(), start);
        loop {
            let place = tried.partition_point(|other| other.0 < share);
            tried.insert(place, (share, self.deviance(share, &table)));
            let best =
                (0..tried.len()).min_by(|&a, &b| tried[a].1.total_cmp(&tried[b].1)).unwrap_or(0);
            match next_share(&tried, best, reach).filter(|_| tried.len() < MOST_TRIES) {
                Some(next) => share = next,
                None if best == place => return share,
                None => {
                    self.kinship.factor(self.heritability(tried[best].0), self.root, self.workers);
                    return tried[best].0;
                }
            }
        }
    }
}

/// Steps outwards until the best has a worse one on each side, and then to the low point of the parabola through
/// those. `tried` has each share with its deviance, in order. `None` ends the search.
fn next_share(tried: &[(f64, f64)], best: usize, reach: f64) -> Option<f64> {
    let ((share, least), stride) = (tried[best], reach.max(tried[tried.len() - 1].0 - tried[0].0));
    let (below, above) = (best.checked_sub(1).map(|k| tried[k]), tried.get(best + 1).copied());
    let next = match (below, above) {
        (None, _) if share > 0.0 => return Some((share - stride).max(0.0)),
        (_, None) if share < MOST_HERITABILITY => {
            return Some((share + stride).min(MOST_HERITABILITY));
        }
        (Some(below), Some(above)) => {
            let (left, right) = (share - below.0, above.0 - share);
            let (rise_left, rise_right) = (right * (below.1 - least), left * (above.1 - least));
            let step = (right * rise_left - left * rise_right) / (rise_left + rise_right) / 2.0;
            // A parabola through a far point says little, so that side is first drawn in.
            let is_lopsided = left.max(right) > reach && left.max(right) > 4.0 * left.min(right);
            match step.is_finite() && !is_lopsided {
                true => share + step,
                false if left > right => share - left / 4.0,
                false => share + right / 4.0,
            }
        }
        // The best is at an end of the range.
        (Some(other), None) | (None, Some(other)) => share + (other.0 - share) / 4.0,
        (None, None) => share,
    };
    ((next - share).abs() > SHORT_STEP).then_some(next)
}
