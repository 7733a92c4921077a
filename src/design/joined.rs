//! Two matrices side by side, such as covariates and genotypes.

use super::{Design, Extras, Matrix, Receiver, Scan};
use crate::error::Result;
use crate::workers::Workers;

/// They have the same number of rows.
pub(crate) struct Joined<'a>(pub [Matrix<'a>; 2]);

impl Joined<'_> {
    /// Each part that has columns, with their numbers in the whole.
    fn parts(&self) -> impl Iterator<Item = (&dyn Design, std::ops::Range<usize>)> {
        let ([left, right], middle) = (&self.0, self.0[0].shape().1);
        let parts = [(left.design(), 0..middle), (right.design(), middle..self.shape().1)];
        parts.into_iter().filter(|part| !part.1.is_empty())
    }
}

impl Design for Joined<'_> {
    fn shape(&self) -> (usize, usize) {
        let [left, right] = self.0.each_ref().map(Matrix::shape);
        (left.0, left.1 + right.1)
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        Ok(self.parts().map(|part| part.0.origin(row)).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The left part is narrow, and is always scanned exactly.
    fn rough_error(&self) -> f64 {
        self.0[1].design().rough_error()
    }

    fn scan(
        &self,
        (scan, extras): (&Scan, Extras),
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        self.parts().try_for_each(|(part, own)| {
            let sizes =
                scan.sizes.filter(|_| own.end == self.shape().1).map(|sizes| &sizes[own.clone()]);
            let scan = Scan { origin: &scan.origin[own.clone()], sizes, ..*scan };
            // The left part's sums over missing calls are all zero.
            let absent = if extras.with_missing && own.start < self.0[0].shape().1 {
                scan.linear.len()
            } else {
                0
            };
            let pass_on = |first: usize, products: &mut [&mut [f64]]| {
                let mut sums = vec![vec![0.0; products[0].len()]; absent];
                let all = products.iter_mut().map(|own| &mut **own);
                receive(
                    own.start + first,
                    &mut Vec::from_iter(all.chain(sums.iter_mut().map(|own| &mut own[..]))),
                );
            };
            part.scan((&scan, extras), &pass_on, workers)
        })
    }

    /// The left part has no missing values.
    fn fills(&self) -> Option<Vec<f64>> {
        Some([vec![0.0; self.0[0].shape().1], self.0[1].design().fills()?].concat())
    }

    fn is_packed(&self) -> bool {
        self.0[1].design().is_packed()
    }

    fn grain(&self) -> usize {
        self.0[1].design().grain()
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        self.parts().try_for_each(|(part, own)| {
            let wanted = columns.iter().zip(out.iter_mut()).filter(|(j, _)| own.contains(j));
            let (columns, mut out): (Vec<usize>, Vec<&mut [f64]>) =
                wanted.map(|(j, out)| (j - own.start, &mut **out)).unzip();
            part.fetch(rows, &columns, &mut out)
        })
    }

    /// Its maker checks the left part.
    fn is_finite(&self) -> bool {
        self.0[1].design().is_finite()
    }
}
