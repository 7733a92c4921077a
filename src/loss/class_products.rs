//! Quick products with the Hessian of several classes in sparse columns, for steps of Newton's method.
//!
//! They are in single precision, and keep each row's classes side by side from start to finish.

use std::cell::RefCell;
use std::iter::zip;
use std::sync::Arc;

use super::compact::Compact;
use crate::family::ClassShares;
use crate::kernels::entries::{LANES, padded, plus_multiple};
use crate::kernels::{Column, vectorised, zeros};

/// The Hessian at one point. Vectors have each column's contrasts together.
pub(crate) struct ClassProducts {
    columns: Arc<Compact>,
    shares: ClassShares,
    /// Σ w·h
    total_curvature: f64,
    /// A value for each row and class, laid out as the shares are.
    tables: RefCell<Vec<Column<f32>>>,
}

impl ClassProducts {
    pub(super) fn new(columns: Arc<Compact>, shares: ClassShares, total_curvature: f64) -> Self {
        let tables = shares.tables.iter().map(|table| zeros(table.len())).collect();
        Self { columns, shares, total_curvature, tables: RefCell::new(tables) }
    }

    /// The product with `x`, in the columns that `is_wanted` marks. It is zero in the others.
    pub fn times(&self, x: &[f64], is_wanted: &[bool]) -> Vec<f64> {
        let (outputs, tables) = (self.shares.outputs, &mut *self.tables.borrow_mut());
        // This keeps a tiny vector clear of subnormal numbers.
        let unit = x.iter().fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most));
        let mut classes = vec![0.0; self.columns.rests().len() * outputs.count];
        for (contrasts, classes) in
            zip(x.chunks(outputs.width()), classes.chunks_mut(outputs.count))
        {
            outputs.expand_into(contrasts, 1.0 / unit, classes);
        }
        for (first, table) in (0..).step_by(LANES).zip(&mut *tables) {
            let table = table.as_chunks_mut::<LANES>().0;
            vectorised!(|_| {
                let mut constant = [0.0; LANES];
                for (classes, &rest) in zip(classes.chunks(outputs.count), self.columns.rests()) {
                    constant = plus_multiple(constant, rest as f32, padded(&classes[first..]));
                }
                table.fill(constant);
                for (j, classes) in classes.chunks(outputs.count).enumerate() {
                    let factors = padded::<f32>(&classes[first..]);
                    if factors != [0.0; LANES] {
                        self.columns.entries(j).add_to_lanes(factors, table);
                    }
                }
            });
        }
        let totals = self.shares.couple(tables);
        self.sums(tables, &totals, is_wanted, unit, |x| x)
    }

    /// Two sets of derivatives in the coefficients of the columns that `is_wanted` marks: those of the log
    /// of the rows' mean curvature, and roughly those of each column's own v.
    pub fn curvature_slopes(&self, is_wanted: &[bool]) -> [Vec<f64>; 2] {
        let tables = &mut *self.tables.borrow_mut();
        let (totals, factor) = self.shares.curvature_slopes(tables);
        let without_rests = vec![[0.0; LANES]; totals.len()];
        [
            self.sums(tables, &totals, is_wanted, factor / self.total_curvature, |x| x),
            self.sums(tables, &without_rests, is_wanted, factor, |x| x * x * x),
        ]
    }

    /// `factor` times the products with the tables, whose lanes have these `totals`, of each wanted
    /// column. Its entries go through `map` first.
    fn sums(
        &self,
        tables: &[Column<f32>],
        totals: &[[f32; LANES]],
        is_wanted: &[bool],
        factor: f64,
        map: impl Fn(f64) -> f64 + Copy,
    ) -> Vec<f64> {
        let (outputs, rests) = (self.shares.outputs, self.columns.rests());
        let wanted = || (0..rests.len()).filter(|&j| is_wanted[j]);
        let mut sums = vec![[0.0; LANES]; rests.len() * tables.len()];
        for (t, (table, &totals)) in zip(tables, totals).enumerate() {
            let table = table.as_chunks::<LANES>().0;
            vectorised!(|_| for j in wanted() {
                let products = self.columns.entries(j).dot_lanes(table, map);
                sums[j * tables.len() + t] = plus_multiple(products, rests[j] as f32, totals);
            });
        }
        let mut out = vec![0.0; rests.len() * outputs.width()];
        for j in wanted() {
            let classes = &sums[j * tables.len()..].as_flattened()[..outputs.count];
            outputs.reduce_into(
                classes,
                factor,
                &mut out[j * outputs.width()..][..outputs.width()],
            );
        }
        out
    }
}
