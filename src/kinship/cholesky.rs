//! Cholesky's factor of a large matrix, by blocks.
//!
//! nalgebra factors only the small blocks on the diagonal. All the rest is ndarray's matrix product, in pieces that
//! threads can share and between which a caller can cancel.

use nalgebra::DMatrix;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use crate::watch::checkpoint;
use crate::workers::Workers;

/// The side of a block. Larger ones waste products on their zeros, and smaller ones on copying.
const BLOCK: usize = 128;
/// So many rows or vectors are one thread's task.
pub(super) const TASK_ROWS: usize = 256;

/// L, of V = L·L′. The vectors that it solves for are the *rows* of a table.
pub(super) struct Cholesky {
    /// Below the diagonal, the blocks of L; on it, their inverses.
    blocks: Array2<f64>,
    /// ln |V|
    pub log_determinant: f64,
}

fn spans(n: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    (0..n).step_by(BLOCK).map(move |start| (start, n.min(start + BLOCK)))
}

/// rows ← rows · matrix
fn multiply_in_place(mut rows: ArrayViewMut2<f64>, matrix: ArrayView2<f64>) {
    general_mat_mul(1.0, &rows.to_owned(), &matrix, 0.0, &mut rows);
}

impl Cholesky {
    /// Room for a matrix of this size.
    pub fn empty(n: usize) -> Self {
        Self { blocks: Array2::zeros((n, n)), log_determinant: f64::NAN }
    }

    pub fn size(&self) -> usize {
        self.blocks.nrows()
    }

    /// Factors the matrix that has these entries on and below its diagonal. Says if that is positive definite.
    pub fn factor(
        &mut self,
        entry: impl Fn(usize, usize) -> f64 + Sync,
        workers: &Workers,
    ) -> bool {
        let n = self.size();
        self.log_determinant = 0.0;
        for (start, end) in spans(n) {
            let (done, mut panel) =
                self.blocks.slice_mut(s![start.., ..end]).split_at(Axis(1), start);
            let (done, width) = (done.view(), end - start);
            let tasks = panel.axis_chunks_iter_mut(Axis(0), TASK_ROWS).enumerate();
            workers.map(done.len() * width, tasks, |(task, mut rows)| {
                let top = task * TASK_ROWS;
                for ((i, j), value) in rows.indexed_iter_mut() {
                    *value = if top + i < j { 0.0 } else { entry(start + top + i, start + j) };
                }
                let left = done.slice(s![top..top + rows.nrows(), ..]);
                general_mat_mul(-1.0, &left, &done.slice(s![..width, ..]).t(), 1.0, &mut rows);
            });

            let (mut corner, mut below) = panel.split_at(Axis(0), width);
            let square = DMatrix::from_fn(width, width, |i, j| corner[[i.max(j), i.min(j)]]);
            let Some(root) = square.cholesky() else { return false };
            self.log_determinant += root.ln_determinant();
            let mut inverse = DMatrix::identity(width, width);
            root.l_dirty().solve_lower_triangular_mut(&mut inverse);
            corner.indexed_iter_mut().for_each(|(place, value)| *value = inverse[place]);
            let (corner, work) = (corner.view(), below.len() * width);
            let tasks = below.axis_chunks_iter_mut(Axis(0), TASK_ROWS);
            workers.map(work, tasks, |rows| multiply_in_place(rows, corner.t()));
        }
        self.log_determinant.is_finite()
    }

    /// Each row x becomes L⁻¹·x. Rows that are too short lack their first blocks, which are zero.
    pub fn solve(&self, mut rows: ArrayViewMut2<f64>) {
        let blocks = self.last(rows.ncols());
        for (start, end) in spans(rows.ncols()) {
            checkpoint();
            let (done, mut next) = rows.slice_mut(s![.., ..end]).split_at(Axis(1), start);
            general_mat_mul(
                -1.0,
                &done,
                &blocks.slice(s![start..end, ..start]).t(),
                1.0,
                &mut next,
            );
            multiply_in_place(next, blocks.slice(s![start..end, start..end]).t());
        }
    }

    /// Each row x becomes L′⁻¹·x. Rows that are too short get only their last blocks.
    pub fn solve_transposed(&self, mut rows: ArrayViewMut2<f64>) {
        let blocks = self.last(rows.ncols());
        for (start, end) in spans(rows.ncols()).rev() {
            checkpoint();
            let (mut rest, mut next) = rows.slice_mut(s![.., ..end]).split_at(Axis(1), start);
            multiply_in_place(next.view_mut(), blocks.slice(s![start..end, start..end]));
            general_mat_mul(-1.0, &next, &blocks.slice(s![start..end, ..start]), 1.0, &mut rest);
        }
    }

    fn last(&self, count: usize) -> ArrayView2<'_, f64> {
        self.blocks.slice(s![self.size() - count.., self.size() - count..])
    }

    /// V⁻¹
    pub fn inverse(&self, workers: &Workers) -> Array2<f64> {
        let n = self.size();
        let mut inverse = Array2::eye(n);
        let tasks = inverse.axis_chunks_iter_mut(Axis(0), TASK_ROWS).enumerate();
        workers.map(n * n * n, tasks, |(task, mut rows)| {
            let mut upper = rows.slice_mut(s![.., task * TASK_ROWS..]);
            self.solve(upper.view_mut());
            self.solve_transposed(upper);
        });
        for (start, end) in spans(n) {
            checkpoint();
            let (above, mut rows) = inverse.view_mut().split_at(Axis(0), start);
            rows.slice_mut(s![..end - start, ..start]).assign(&above.slice(s![.., start..end]).t());
        }
        inverse
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, normals};

    #[test]
    fn it_agrees_with_an_unblocked_factor() {
        let (n, workers) = (TASK_ROWS + BLOCK + 5, Workers::new(Some(2)));
        let z = Array2::from_shape_vec((n, 40), normals(n * 40, 1)).unwrap();
        let (matrix, mut root) = (z.dot(&z.t()) + Array2::<f64>::eye(n), Cholesky::empty(n));
        assert!(!root.factor(|i, j| matrix[[i, j]] - 2.0 * f64::from(i == j), &workers));
        assert!(root.factor(|i, j| matrix[[i, j]], &workers));
        let other = DMatrix::from_fn(n, n, |i, j| matrix[[i, j]]).cholesky().unwrap();
        assert_close(root.log_determinant, other.ln_determinant(), 1e-12);
        let error = root.inverse(&workers).dot(&matrix) - Array2::<f64>::eye(n);
        assert!(error.iter().all(|error| error.abs() < 1e-10));
    }
}
