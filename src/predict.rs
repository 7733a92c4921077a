//! Linear predictors for new rows.

use ndarray::{Array2, ArrayView1, ArrayView2};

use crate::design::{Matrix, Scan};
use crate::error::{Error, FINITE, Result, require_all};
use crate::kernels::{combine, slices, slices_mut, zeros};
use crate::workers::Workers;

/// Linear models that share their nonzero columns.
#[derive(Clone, Copy)]
pub(crate) struct Predictor<'a> {
    pub n_features: usize,
    pub support: &'a [usize],
    /// A row for each model, and a column for each entry of `support`.
    pub coef: ArrayView2<'a, f64>,
    pub intercept: &'a [f64],
    pub needs_offset: bool,
}

impl Predictor<'_> {
    /// η for every row of a caller's matrix, with a column for each model.
    pub fn link(&self, x: &Matrix, offset: Option<ArrayView1<f64>>) -> Result<Array2<f64>> {
        let (rows, columns) = x.shape();
        if columns != self.n_features {
            return Err(Error::Width { rows, columns, fitted: self.n_features });
        }
        x.require_filled()?;
        if let Some(offset) = offset {
            x.require_per_row("offset", offset.len())?;
            require_all(offset, FINITE, "offset", "row")?;
        } else if self.needs_offset {
            return Err(Error::unsuitable(
                "offset",
                "is needed, because the model was fitted with one",
            ));
        }
        let (nothing, mut sums) = (vec![0.0; rows.max(columns)], vec![0.0; columns]);
        let scan = Scan { origin: &nothing[..columns], linear: &[&nothing[..rows]], squared: &[] };
        x.design().scan(&scan, &mut [&mut sums], &Workers::new(Some(1)))?;
        x.require_finite(&sums)?;
        self.link_of_rows(x, &(0..rows).collect::<Vec<_>>(), |row| {
            offset.map_or(0.0, |offset| offset[row])
        })
    }

    /// η for some rows of a matrix that is known to be sound.
    pub fn link_of_rows(
        &self,
        x: &Matrix,
        rows: &[usize],
        offset: impl Fn(usize) -> f64,
    ) -> Result<Array2<f64>> {
        const BLOCK: usize = 256;
        let coef: Vec<Vec<f64>> = self.coef.rows().into_iter().map(|row| row.to_vec()).collect();
        let coef: Vec<&[f64]> = coef.iter().map(Vec::as_slice).collect();
        let mut link = Array2::zeros((rows.len(), coef.len()));
        for (k, rows) in rows.chunks(BLOCK).enumerate() {
            let mut sums = vec![zeros(rows.len()); coef.len()];
            combine(&slices(&x.columns(rows, self.support)?), &coef, &mut slices_mut(&mut sums));
            for (i, &row) in rows.iter().enumerate() {
                for (l, link) in link.row_mut(k * BLOCK + i).iter_mut().enumerate() {
                    *link = sums[l][i] + self.intercept[l] + offset(row);
                }
            }
        }
        Ok(link)
    }
}
