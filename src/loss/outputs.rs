//! The Hessian of a loss whose outputs are coupled within each row.

use super::held::View;
use crate::family::RowMap;
use crate::kernels::{Column, multiply, zeros};
use crate::watch::checkpoint;

/// Its rows from that of the `first` of some columns on, with each column's `width` outputs together.
/// `up_to` gives so many of them.
pub(super) fn coupled_hessian<'a>(
    coupling: &RowMap,
    (n, width): (usize, usize),
    (first, count): (usize, usize),
    up_to: impl Fn(usize) -> View<'a>,
) -> Vec<Column> {
    let mut rows = vec![zeros(0); (count - first) * width];
    let ([mut weights, mut mapped], mut column) = ([n * width; 2].map(zeros), zeros(n));
    for output in 0..width {
        mapped.fill(0.0);
        mapped[output * n..][..n].fill(1.0);
        coupling(&mapped, &mut weights);
        for j in first..count {
            checkpoint();
            let (columns, row) = (up_to(j + 1), &mut rows[(j - first) * width + output]);
            columns.combine(&Vec::from_iter((0..=j).map(|k| f64::from(k == j))), &mut column);
            let pairs = weights.chunks(n).zip(mapped.chunks_mut(n));
            pairs.for_each(|(weights, out)| multiply(&column, weights, out));
            *row = Column::from_slice(64, &columns.scores(&mapped));
            row.resize(count * width, 0.0);
        }
    }
    rows
}
