//! An L·D·Lᵀ factor that follows a changing principal submatrix with a changing diagonal.

use super::rank_one::PlusRankOne;
use crate::kernels::triangular::{PAD, add_rank_one, backward, forward};
use crate::kernels::{Column, zeros};
use crate::trace::Work;
use crate::watch::checkpoint;

/// This is added to the diagonal, so that collinear columns give a long step and not a failure.
/// Raising only the pivots that are too small would let rounding grow from each to the next
/// (beyond-the-rank).
pub(super) const JITTER: f64 = 1e-13;
/// A pivot below this is negative curvature, and not rounding.
pub(super) const NEGATIVE_PIVOT: f64 = -1e-9;
/// After a rank-one downdate, rows from the first pivot below this are factored anew.
const SAFE_PIVOT: f64 = 1e-6;
/// If this share of the rows from the first stale one onwards are stale, it is cheaper to factor
/// all those rows anew than to remove the stale ones singly (logistic-omics).
const REFACTOR_SHARE: f64 = 1.0 / 3.0;

/// For each row of a matrix, what to add to its diagonal, or `None` to leave the row out. The
/// solver's shifts are the penalty's curvatures at the free coefficients.
pub(crate) type Shifts = [Option<f64>];

/// A direction, over the rows of the matrix, in which the shifted submatrix curves downwards.
pub(crate) struct Indefinite(pub Vec<f64>);

/// Expects a positive semidefinite matrix whose diagonal is of order 1.
#[derive(Default)]
pub(crate) struct Factor {
    /// The rows that are factored, in order, each with its shift.
    members: Vec<(usize, f64)>,
    lower: Vec<Column>,
    pivots: Vec<f64>,
    /// The length of every column of `lower`.
    capacity: usize,
    /// The weight of the matrix's rank-one term when it was factored.
    weight: f64,
    /// About how many entries its updates have read.
    work: usize,
}

impl Factor {
    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn work(&self) -> f64 {
        self.work as f64
    }

    /// Follows the removal of rows from the matrix.
    pub fn retain(&mut self, keep: &[bool]) {
        let mut next = 0..;
        let moved: Vec<Option<usize>> =
            keep.iter().map(|&keep| keep.then(|| next.next())?).collect();
        for place in (0..self.members.len()).rev() {
            match moved[self.members[place].0] {
                Some(row) => self.members[place].0 = row,
                None => self.remove(place),
            }
        }
    }

    /// Whether the row factored at this place is no longer wanted, or is wanted with another shift.
    fn is_stale(&self, place: usize, shifts: &Shifts) -> bool {
        let (row, shift) = self.members[place];
        shifts[row].is_none_or(|wanted| (wanted - shift).abs() > JITTER)
    }

    /// How many rows [`Self::update`] would have to add.
    pub fn missing_rows(&self, shifts: &Shifts) -> usize {
        let current = (0..self.members.len()).filter(|&place| !self.is_stale(place, shifts));
        shifts.iter().flatten().count() - current.count()
    }

    /// Makes this the factor of the shifted submatrix, at a cost of order k² for each change.
    pub fn update(&mut self, matrix: PlusRankOne, shifts: &Shifts) -> Result<(), Indefinite> {
        let _timer = Work::Factor.start(0);
        // This counts the solve and the product that the caller will do next.
        self.work += 2 * self.members.len().pow(2);
        let stale: Vec<usize> =
            (0..self.members.len()).filter(|&i| self.is_stale(i, shifts)).collect();
        match stale.first() {
            Some(&first)
                if stale.len() as f64 >= REFACTOR_SHARE * (self.members.len() - first) as f64 =>
            {
                self.truncate(first)
            }
            _ => stale.iter().rev().for_each(|&place| self.remove(place)),
        }

        if matrix.weight != self.weight {
            let (mut vector, change) = (self.gather(matrix.vector), matrix.weight - self.weight);
            add_rank_one(&mut self.lower, &mut self.pivots, 0, change, &mut vector);
            let sound = self.pivots.iter().take_while(|&&pivot| pivot > SAFE_PIVOT).count();
            self.truncate(sound);
            self.weight = matrix.weight;
        }

        let mut missing = shifts.to_vec();
        self.members.iter().for_each(|&(row, _)| missing[row] = None);
        let mut missing =
            missing.iter().enumerate().filter_map(|(row, shift)| Some((row, (*shift)?)));
        let concave = shifts.iter().flatten().any(|&shift| shift < 0.0);
        missing.try_for_each(|(row, shift)| self.append(matrix, row, shift, concave))
    }

    /// Solves for the factored rows; the others get zero.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut x = self.gather(right);
        forward(&self.lower, &mut x);
        x.iter_mut().zip(&self.pivots).for_each(|(x, pivot)| *x /= pivot);
        backward(&self.lower, &mut x);
        self.scatter(&x, right.len())
    }

    /// The dot product of `right` with `solve(right)`, at half the cost of that solve.
    pub fn inverse_form(&self, right: &[f64]) -> f64 {
        checkpoint();
        let mut x = self.gather(right);
        forward(&self.lower, &mut x);
        x.iter().zip(&self.pivots).map(|(x, pivot)| x * x / pivot).sum()
    }

    fn gather(&self, values: &[f64]) -> Column {
        let mut x = zeros(self.members.len().next_multiple_of(PAD));
        x.iter_mut().zip(&self.members).for_each(|(x, &(row, _))| *x = values[row]);
        x
    }

    fn scatter(&self, x: &[f64], len: usize) -> Vec<f64> {
        let mut values = vec![0.0; len];
        x.iter().zip(&self.members).for_each(|(&x, &(row, _))| values[row] = x);
        values
    }

    /// Adds a row at the end. A negative pivot is an error only if some shift is negative, which
    /// `concave` says; otherwise it can only be rounding.
    fn append(
        &mut self,
        matrix: PlusRankOne,
        row: usize,
        shift: f64,
        concave: bool,
    ) -> Result<(), Indefinite> {
        checkpoint();
        let _timer = Work::Factor.start(1);
        self.work += self.members.len().pow(2) / 2;
        let mut x = self.gather(&matrix.columns[row]);
        if matrix.weight > 0.0 {
            let factor = matrix.weight * matrix.vector[row];
            x.iter_mut()
                .zip(&self.members)
                .for_each(|(x, member)| *x += factor * matrix.vector[member.0]);
        }
        forward(&self.lower, &mut x);
        let mut pivot = matrix.diagonal(row) + shift + JITTER;
        for (x, earlier) in x.iter_mut().zip(&self.pivots) {
            let entry = *x / earlier;
            pivot -= *x * entry;
            *x = entry;
        }
        if concave && pivot < NEGATIVE_PIVOT {
            backward(&self.lower, &mut x);
            let mut direction = self.scatter(&x, matrix.columns.len());
            direction[row] = -1.0;
            return Err(Indefinite(direction));
        }

        let size = self.members.len();
        if size == self.capacity {
            self.capacity = (size + size / 4 + 1).next_multiple_of(4 * PAD);
            for column in &mut self.lower {
                column.reserve_exact(self.capacity - column.len());
                column.resize(self.capacity, 0.0);
            }
        }
        self.lower.iter_mut().zip(x.iter()).for_each(|(column, &entry)| column[size] = entry);
        self.lower.push(zeros(self.capacity));
        self.pivots.push(pivot.abs().max(JITTER));
        self.members.push((row, shift));
        Ok(())
    }

    fn remove(&mut self, place: usize) {
        checkpoint();
        let _timer = Work::Factor.start(1);
        let size = self.members.len();
        self.work += size * (size - place);
        for (j, column) in self.lower.iter_mut().enumerate() {
            let first = place.max(j);
            column.copy_within(first + 1..size, first);
            column[size - 1] = 0.0;
        }
        self.members.remove(place);
        let (mut column, pivot) = (self.lower.remove(place), self.pivots.remove(place));
        let column = &mut column[..(size - 1).next_multiple_of(PAD)];
        add_rank_one(&mut self.lower, &mut self.pivots, place, pivot, column);
    }

    fn truncate(&mut self, size: usize) {
        let old = self.members.len();
        self.members.truncate(size);
        self.pivots.truncate(size);
        self.lower.truncate(size);
        self.lower.iter_mut().for_each(|column| column[size..old].fill(0.0));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::dot;
    use crate::testing::{assert_close, normals, seeded};

    const SIZE: usize = 40;

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn follows_any_sequence_of_changes(
            changes in prop::collection::vec(
                prop::collection::vec((0..SIZE, prop::option::weighted(0.8, -0.6..1.0)), 1..12), 20),
        ) {
            let x: Vec<Vec<f64>> = (0..SIZE).map(|j| normals(100, j as u64)).collect();
            let matrix: Vec<Column> =
                x.iter().map(|a| Column::from_iter(64, x.iter().map(|b| dot(a, b) / 100.0))).collect();
            let (mut factor, mut shifts, right) = (Factor::default(), [None; SIZE], normals(SIZE, 99));
            for change in changes {
                change.iter().for_each(|&(row, shift)| shifts[row] = shift);
                let times = |x: &[f64], row: usize| dot(&matrix[row], x) + shifts[row].unwrap() * x[row];
                let rows = (0..SIZE).filter(|&row| shifts[row].is_some());
                match factor.update(PlusRankOne::plain(&matrix), &shifts) {
                    Ok(()) => {
                        let x = factor.solve(&right);
                        rows.for_each(|row| assert_close(times(&x, row), right[row], 1e-7));
                        prop_assert_eq!(factor.missing_rows(&shifts), 0);
                    }
                    Err(Indefinite(d)) => prop_assert!(rows.map(|row| d[row] * times(&d, row)).sum::<f64>() < 0.0),
                }
            }
        }
    }
}
