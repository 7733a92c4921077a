//! What inference knows of a block: its information, and its own regression.

use nalgebra::{DMatrix, DVector};

use super::forms::Form;
use crate::blocks::{Block, whitening};
use crate::error::Result;
use crate::layout::Layout;
use crate::loss::Hessians;
use crate::memory::require_room_for;
use crate::replay::{Replay, holding};
use crate::sets::values_of;
use crate::watch::decompose;
use crate::workers::Workers;

/// This many blocks are held at a time.
const AT_ONCE: usize = 64;

/// What `work` makes of each block and its matrix, under each of some forms of one kind.
pub(super) fn with_matrices<R: Send>(
    replay: &Replay,
    forms: &[Form],
    work: impl Fn(&Block, usize, DMatrix<f64>) -> R + Sync + Send,
) -> Result<Vec<Vec<R>>> {
    let (problem, x) = (replay.problem, replay.scanner.x);
    let of_part = |blocks: &[Block]| {
        require_room_for(blocks.iter().map(|block| block.columns.len()).max().unwrap_or(0))?;
        let features = Vec::from_iter(blocks.iter().flat_map(Block::coordinates).copied());
        let alone = Workers::new(Some(1));
        let is_known = forms.iter().all(|form| form.is_unit);
        let held: &[usize] = if is_known { &[] } else { &features };
        let loss = holding(problem, x, held, &alone)?;
        let information = |block: &Block, form: &Form| {
            let rank = block.basis.rank();
            if is_known {
                return DMatrix::identity(rank, rank);
            }
            let rows = loss.hessian(&form.snapshot, &Layout::single(block.coordinates()), 0);
            DMatrix::from_fn(rank, rank, |a, b| rows[a.max(b)][a.min(b)])
        };
        let of_block = |block| {
            forms
                .iter()
                .enumerate()
                .map(|(k, form)| work(block, k, information(block, form)))
                .collect()
        };
        Ok(Vec::from_iter(blocks.iter().map(of_block)))
    };
    let all = problem.blocks().all();
    let (n, p) = problem.shape();
    let parts =
        replay.scanner.workers.try_map(n * p * forms.len(), all.chunks(AT_ONCE), of_part)?;
    Ok(parts.into_iter().flatten().collect())
}

/// Each block's matrix under one form.
pub(super) fn matrices(replay: &Replay, form: &Form) -> Result<Vec<DMatrix<f64>>> {
    let all = with_matrices(replay, std::slice::from_ref(form), |_, _, matrix| matrix)?;
    Ok(all.into_iter().flatten().collect())
}

/// The eigenvalues of a covariance, which may be empty.
pub(super) fn principal_variances(covariance: DMatrix<f64>) -> Vec<f64> {
    if covariance.is_empty() || !covariance.sum().is_finite() {
        return covariance.diagonal().data.into();
    }
    decompose(covariance.nrows(), covariance, |matrix| matrix.symmetric_eigenvalues()).data.into()
}

/// A block's own regression, on the residual of a model less that block's part.
pub(super) struct Regression {
    pub information: DMatrix<f64>,
    /// Its whitening.
    pub root: DMatrix<f64>,
    /// The information of a usual direction.
    pub unit: f64,
    /// In the block's coordinates.
    pub estimate: Vec<f64>,
    /// The estimate's squared length under the information, and its degrees of freedom.
    pub square: f64,
    pub freedom: usize,
}

impl Regression {
    /// For each block, given the information and every column's score. The loss must be at the model.
    pub fn all(replay: &Replay, form: &Form, scores: &[f64]) -> Result<Vec<Self>> {
        let snapshot = &form.snapshot;
        let model = replay.stages[0].coefficients();
        let unit: f64 = snapshot.curvature.iter().sum();
        let regress = |block: &Block, _, information: DMatrix<f64>| {
            let beta = DVector::from_vec(values_of(&model, block.coordinates()));
            let root = whitening(information.clone(), unit);
            let step = &root * root.tr_mul(&DVector::from_vec(block.scores(scores)));
            let estimate = beta + step;
            let square = estimate.dot(&(&information * &estimate));
            let freedom = root.ncols();
            Self { information, root, unit, estimate: estimate.data.into(), square, freedom }
        };
        let mut all = Vec::from_iter(
            with_matrices(replay, std::slice::from_ref(form), regress)?.into_iter().flatten(),
        );
        if replay.problem.settings.family.facts().is_timed() {
            let third = Form::of_weights(replay.loss.residual().iter().map(|r| r / 3.0).collect());
            let extras = matrices(replay, &third)?;
            all.iter_mut().zip(extras).for_each(|(regression, extra)| regression.temper(extra));
        }
        Ok(all)
    }

    /// A rare level with one early event expects almost none, and (events − expected)²/expected is then
    /// no χ². With a third of the residual added to its divisor, it agrees with the likelihood ratio
    /// to the third order. `extra` is that third, as an information.
    fn temper(&mut self, extra: DMatrix<f64>) {
        let score = &self.information * DVector::from_column_slice(&self.estimate);
        let root = whitening(&self.information + extra, self.unit);
        self.square = self.square.min(root.tr_mul(&score).norm_squared());
    }
}
