//! Where the columns of a model lie, so that their effects can be drawn without the data.

use crate::design::Matrix;
use crate::error::Result;
use crate::kernels::{extremes, sum};
use crate::sample::Sample;

/// About so many rows are looked at, which is enough for an axis. All of them would cost tall data a pass.
const MOST_ROWS: usize = 1024;
const COLUMNS_AT_ONCE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extent {
    pub column: usize,
    pub low: f64,
    pub mean: f64,
    pub high: f64,
}

/// Those of the selected features, and of the columns of any curves and interactions among them. Genotypes
/// have none, since they lie from 0 to 2.
pub(super) fn extents(x: &Matrix, sample: &Sample, support: &[usize]) -> Result<Vec<Extent>> {
    let mut columns = x.with_parents(support);
    columns.retain(|&j| x.design().first_genotype().is_none_or(|first| j < first));
    let step = sample.rows.len().div_ceil(MOST_ROWS);
    let rows = Vec::from_iter(sample.rows.iter().copied().step_by(step));
    let mut all = Vec::with_capacity(columns.len());
    for columns in columns.chunks(COLUMNS_AT_ONCE.max(x.design().grain() / rows.len())) {
        for (&column, values) in columns.iter().zip(x.columns(&rows, columns)?) {
            let (low, high) = extremes(&values);
            let mean = (sum(&values) / rows.len() as f64).max(low).min(high);
            all.push(Extent { column, low, mean, high });
        }
    }
    Ok(all)
}
