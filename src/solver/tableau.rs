//! The sweep operator (Goodnight 1979): a symmetric matrix, with the inverse of a part in its
//! place. It has nothing to do with the sweeps of coordinate descent.
//!
//! Let M be the *active* rows and columns of H, plus a shift of their diagonal. Let C be the
//! inactive rows and columns, and B the part between the two. The tableau is
//!
//! ```text
//!     −M⁻¹        M⁻¹·B
//!     Bᵀ·M⁻¹      C − Bᵀ·M⁻¹·B
//! ```
//!
//! A row that enters, leaves or changes its shift is one rank-one update. Unlike a factor's, those go
//! at the speed of a matrix product, and one column tells how all rows respond to one. But rounding
//! builds up, so it refuses small pivots and has a limited life.

use super::factor::{JITTER, Shifts};
use super::rank_one::{Direction, PlusRankOne};
use crate::kernels::{Column, Symmetric, dot, dots, extremes, slices, slices_mut, zeros};
use crate::sets::retain;
use crate::trace::Work;

/// A smaller pivot would magnify the rounding too much, and is left to a factor.
const LEAST_TABLEAU_PIVOT: f64 = 1e-5;
/// A tableau is given up once its rounding may be this many times that of one number.
const MOST_TABLEAU_GROWTH: f64 = 1e8;

/// Why an update has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// This row's pivot is negative.
    Negative(usize),
    /// This row's pivot is too near zero.
    Singular(usize),
    /// Too much rounding has built up.
    Worn,
}

#[derive(Default)]
pub(super) struct Tableau {
    entries: Symmetric,
    shifts: Vec<Option<f64>>,
    /// The weight of the matrix's rank-one term.
    weight: f64,
    /// The sum of each update's largest entry, which bounds the rounding so far.
    growth: f64,
    /// How many updates there have been.
    pub updates: usize,
}

impl Tableau {
    pub fn shifts(&self) -> &Shifts {
        &self.shifts
    }

    fn is_stale(&self, row: usize, wanted: Option<f64>) -> bool {
        match (self.shifts.get(row).copied().flatten(), wanted) {
            (Some(shift), Some(wanted)) => (shift - wanted).abs() > JITTER,
            (shift, wanted) => shift.is_some() != wanted.is_some(),
        }
    }

    /// How many pivots [`Self::update`] would take.
    pub fn stale_rows(&self, shifts: &Shifts) -> usize {
        (0..shifts.len()).filter(|&row| self.is_stale(row, shifts[row])).count()
    }

    /// Makes these the active rows and their shifts. M stays positive definite at every pivot.
    pub fn update(&mut self, matrix: PlusRankOne, shifts: &Shifts) -> Result<(), Obstacle> {
        self.extend(matrix);
        let stale = (0..shifts.len()).filter(|&row| self.is_stale(row, shifts[row]));
        // Removing a row or raising its shift cannot make M indefinite, so those changes go first.
        let is_easing = |&row: &usize| {
            shifts[row].is_none_or(|wanted| self.shifts[row].is_some_and(|shift| wanted > shift))
        };
        let (easing, others): (Vec<usize>, Vec<usize>) = stale.partition(is_easing);
        easing.into_iter().try_for_each(|row| self.pivot(row, shifts[row]))?;
        if matrix.weight != self.weight {
            self.reweigh(matrix)?;
        }
        others.into_iter().try_for_each(|row| self.pivot(row, shifts[row]))?;
        if self.growth <= MOST_TABLEAU_GROWTH { Ok(()) } else { Err(Obstacle::Worn) }
    }

    fn pivot(&mut self, row: usize, wanted: Option<f64>) -> Result<(), Obstacle> {
        let diagonal = self.entries.diagonal(row);
        // `pivot` is what a factor would find for this row if it came last. The update adds
        // `weight`·c·cᵀ, where c is the row's column with `entry` on the diagonal, and then adds
        // `lift` to that diagonal entry.
        let (pivot, weight, entry, lift) = match (self.shifts[row], wanted) {
            (None, None) => return Ok(()),
            (None, Some(shift)) => {
                (diagonal + shift, -1.0 / (diagonal + shift), diagonal + shift - 1.0, shift - 2.0)
            }
            (Some(shift), None) => (-1.0 / diagonal, -1.0 / diagonal, diagonal + 1.0, 2.0 - shift),
            (Some(old), Some(new)) => {
                (new - old - 1.0 / diagonal, -1.0 / (diagonal - 1.0 / (new - old)), diagonal, 0.0)
            }
        };
        match pivot {
            _ if wanted.is_none() || pivot > LEAST_TABLEAU_PIVOT => {}
            _ if pivot < -LEAST_TABLEAU_PIVOT => return Err(Obstacle::Negative(row)),
            _ => return Err(Obstacle::Singular(row)),
        }
        let _timer = Work::Factor.start(1);
        let mut column = self.entries.column(row);
        column[row] = entry;
        self.add_rank_one(weight, column);
        self.entries.add_to_diagonal(row, lift);
        self.shifts[row] = wanted;
        Ok(())
    }

    fn add_rank_one(&mut self, weight: f64, vector: Column) {
        let (low, high) = extremes(&vector);
        self.growth += weight.abs() * high.max(-low).powi(2);
        self.updates += 1;
        self.entries.add_rank_one(weight, vector);
    }

    /// Follows a change in the weight of the matrix's term of rank one.
    fn reweigh(&mut self, matrix: PlusRankOne) -> Result<(), Obstacle> {
        let (change, active) = (matrix.weight - self.weight, self.active_part(matrix.vector));
        let swept = self.swept(matrix.vector, self.entries.times(&active));
        let divisor = 1.0 + change * dot(&active, &swept);
        if divisor < LEAST_TABLEAU_PIVOT {
            return Err(Obstacle::Worn);
        }
        self.add_rank_one(change / divisor, swept);
        self.weight = matrix.weight;
        Ok(())
    }

    /// Takes in the rows that the matrix has gained, as inactive ones.
    fn extend(&mut self, matrix: PlusRankOne) {
        let (first, matrix) = (self.shifts.len(), PlusRankOne { weight: self.weight, ..matrix });
        let size = matrix.columns.len();
        if first == size {
            return;
        }
        let _timer = Work::Factor.start(0);
        let column = |j: usize| {
            let mut column = zeros(size);
            matrix.add_column(j, 1.0, &mut column);
            column
        };
        if first == 0 {
            self.entries.extend((0..size).map(column));
        } else {
            let mut new: Vec<Column> = (first..size).map(column).collect();
            let active: Vec<Column> = new.iter().map(|column| self.active_part(column)).collect();
            let products = self.entries.times_each(&active).into_iter().zip(&new);
            let swept: Vec<Column> =
                products.map(|(product, column)| self.swept(column, product)).collect();
            let mut explained = vec![zeros(new.len()); new.len()];
            dots(&slices(&active), &slices(&swept), &mut slices_mut(&mut explained));
            for ((column, swept), explained) in new.iter_mut().zip(&swept).zip(&explained) {
                column[..first].copy_from_slice(swept);
                column[first..]
                    .iter_mut()
                    .zip(&**explained)
                    .for_each(|(entry, part)| *entry -= part);
            }
            self.entries.extend(new.iter());
        }
        self.shifts.resize(size, None);
    }

    /// `x` in the active rows, and zero in the others.
    pub fn active_part(&self, x: &[f64]) -> Column {
        Column::from_iter(64, self.shifts.iter().zip(x).map(|(shift, &x)| shift.map_or(0.0, |_| x)))
    }

    /// What a further column `x` of H would be in the tableau, given the product with its active part.
    fn swept(&self, x: &[f64], mut product: Column) -> Column {
        for ((out, shift), x) in product.iter_mut().zip(&self.shifts).zip(x) {
            *out = if shift.is_some() { -*out } else { x - *out };
        }
        product
    }

    /// Drops the rows that are not kept.
    pub fn retain(&mut self, keep: &[bool]) {
        let dropped = (0..self.shifts.len()).filter(|&row| !keep[row]);
        dropped.for_each(|row| _ = self.pivot(row, None));
        self.entries.retain(keep);
        retain(&mut self.shifts, keep);
    }

    /// An inactive row's curvature once the active ones make way for it; or minus an active one's
    /// entry in M⁻¹.
    pub fn diagonal(&self, row: usize) -> f64 {
        self.entries.diagonal(row)
    }

    /// Completes a move d, and returns it with H·d. In an inactive row, `given` is that row's d. In
    /// an active row, it is the value that (H + shift)·d must have.
    pub fn respond(&self, given: &[f64]) -> Direction {
        let (mut moves, mut change) = (given.to_vec(), self.entries.times(given));
        for ((d, change), shift) in moves.iter_mut().zip(&mut *change).zip(&self.shifts) {
            if let Some(shift) = shift {
                (*d, *change) = (-*change, *d + shift * *change);
            }
        }
        Direction { moves, change }
    }

    /// The direction in which one row's coefficient grows while the other active ones stay stationary.
    pub fn edge(&self, row: usize) -> Direction {
        let mut unit = vec![0.0; self.shifts.len()];
        unit[row] = 1.0;
        self.respond(&unit)
    }
}
