//! Two matrices side by side, such as covariates and genotypes.

use super::{Design, Extras, Matrix, Receiver, Scan};
use crate::error::Result;
use crate::workers::Workers;

/// They have the same number of rows, and neither fills its missing values.
pub(crate) struct Joined<'a> {
    pub left: Matrix<'a>,
    pub right: Matrix<'a>,
    /// Whether the left one reports missing values, as the right one does.
    left_reports_gaps: bool,
}

impl<'a> Joined<'a> {
    pub fn new(left: Matrix<'a>, right: Matrix<'a>, left_reports_gaps: bool) -> Self {
        Self { left, right, left_reports_gaps }
    }

    /// Each part that has columns, with their numbers in the whole.
    fn parts(&self) -> impl Iterator<Item = (&dyn Design, std::ops::Range<usize>)> {
        let middle = self.left.shape().1;
        let parts =
            [(self.left.design(), 0..middle), (self.right.design(), middle..self.shape().1)];
        parts.into_iter().filter(|(_, range)| !range.is_empty())
    }
}

impl Design for Joined<'_> {
    fn shape(&self) -> (usize, usize) {
        let (n, left_columns) = self.left.shape();
        (n, left_columns + self.right.shape().1)
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        Ok(self.parts().map(|(part, _)| part.origin(row)).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The left part is narrow, and is always scanned exactly.
    fn rough_error(&self) -> f64 {
        self.right.design().rough_error()
    }

    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()> {
        self.parts().try_for_each(|(part, range)| {
            let is_last = range.end == self.shape().1;
            let sizes = if is_last { scan.sizes.map(|sizes| &sizes[range.clone()]) } else { None };
            let scan = Scan { origin: &scan.origin[range.clone()], sizes, ..*scan };
            // A complete part's sums over missing values are all zero.
            let is_complete = range.start < self.left.shape().1 && !self.left_reports_gaps;
            let absent = if extras.with_missing && is_complete { scan.linear.len() } else { 0 };
            let extras = Extras { with_missing: extras.with_missing && !is_complete, ..extras };
            let pass_on = |first: usize, products: &mut [&mut [f64]]| {
                let mut sums = vec![vec![0.0; products[0].len()]; absent];
                let products = products.iter_mut().map(|of_vector| &mut **of_vector);
                let mut all =
                    Vec::from_iter(products.chain(sums.iter_mut().map(Vec::as_mut_slice)));
                receive(range.start + first, &mut all);
            };
            part.scan(&scan, extras, &pass_on, workers)
        })
    }

    fn first_genotype(&self) -> Option<usize> {
        Some(self.left.shape().1 + self.right.design().first_genotype()?)
    }

    fn is_packed(&self) -> bool {
        self.right.design().is_packed()
    }

    fn grain(&self) -> usize {
        self.right.design().grain()
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        self.parts().try_for_each(|(part, range)| {
            let wanted = columns.iter().zip(out.iter_mut()).filter(|(j, _)| range.contains(j));
            let (columns, mut out): (Vec<usize>, Vec<&mut [f64]>) =
                wanted.map(|(j, out)| (j - range.start, &mut **out)).unzip();
            part.fetch(rows, &columns, &mut out)
        })
    }

    /// The left part is narrow enough to be searched.
    fn is_finite(&self) -> bool {
        self.right.design().is_finite() && self.left.suspects().is_ok_and(|found| found.is_empty())
    }
}
