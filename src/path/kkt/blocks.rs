//! What a pass says about a block, whose columns may come in different runs and on different threads.

use super::residuals::Residuals;
use crate::blocks::Block;
use crate::kernels::length;

/// One column's part.
pub(super) struct Member {
    pub column: usize,
    /// Its scores for each breakpoint's outputs.
    pub scores: Vec<f64>,
    /// How far each may be off, per unit of that residual's norm.
    pub error: f64,
}

/// Gives a block's priority, and the first breakpoint at which it might violate λ. `norms` has each
/// breakpoint's, and `members` all the block's columns in order.
///
/// A basis is orthonormal, so a residual's deviation bounds that of the whole score.
pub(super) fn judge(
    block: &Block,
    level: f64,
    members: &[Member],
    residuals: &Residuals,
    norms: &[f64],
) -> (f64, Option<usize>) {
    let errors = Vec::from_iter(members.iter().map(|member| member.error));
    let error = block.basis.magnification * length(&errors);
    let mut priority = 0.0_f64;
    let mut suspected = None;
    let (mut of_columns, mut scores) = (Vec::new(), Vec::new());
    for (l, breakpoint) in residuals.breakpoints.iter().enumerate() {
        of_columns.clear();
        scores.clear();
        let width = members[0].scores.len() / norms.len();
        of_columns.extend(members.iter().flat_map(|member| &member.scores[l * width..][..width]));
        block.push_scores(&of_columns, &mut scores);
        let per_level = 1.0 / (level * residuals.all[breakpoint.place].lambda).max(1e-300);
        let ratio = ((length(&scores) + norms[l] * error) * per_level).min(f64::MAX);
        if suspected.is_none() && ratio + breakpoint.deviation * per_level > 1.0 {
            suspected = Some(l);
        }
        if ratio > residuals.least_telling(l) {
            priority = priority.max(ratio);
        }
    }
    (priority, suspected)
}
