//! LU factorisation with partial pivoting, by panels, so that most of it is a matrix product.

use super::outer::{Aligned, add_strip};
use super::{Column, add_scaled};
use crate::watch::checkpoint;

/// The columns in a panel, and the rows that are updated together.
const PANEL: usize = 32;

pub(crate) struct Lu {
    /// U, and below it L without its unit diagonal.
    columns: Vec<Column>,
    /// The row that each was exchanged with, in turn.
    swaps: Vec<usize>,
}

impl Lu {
    /// `None` for a singular matrix.
    pub fn new(mut columns: Vec<Column>) -> Option<Self> {
        let size = columns.len();
        let mut swaps = Vec::new();
        columns.iter_mut().for_each(|column| column.resize(size.next_multiple_of(PANEL), 0.0));
        for start in (0..size).step_by(PANEL) {
            checkpoint();
            let (earlier, rest) = columns.split_at_mut(start);
            let (panel, later) = rest.split_at_mut(PANEL.min(size - start));
            swaps.extend(factor_panel(panel, start)?);
            for column in earlier.iter_mut().chain(&mut *later) {
                (start..swaps.len()).for_each(|i| column.swap(i, swaps[i]));
            }
            eliminate(panel, start, later);
        }
        Some(Self { columns, swaps })
    }

    pub fn has_positive_determinant(&self) -> bool {
        let flips = |j: usize| (self.columns[j][j] < 0.0) != (self.swaps[j] != j);
        (0..self.swaps.len()).filter(|&j| flips(j)).count() % 2 == 0
    }

    pub fn solve(&self, x: &mut [f64]) {
        self.swaps.iter().enumerate().for_each(|(i, &other)| x.swap(i, other));
        for (j, column) in self.columns.iter().enumerate() {
            let (head, rest) = x.split_at_mut(j + 1);
            add_scaled(rest, -head[j], &column[j + 1..]);
        }
        for (j, column) in self.columns.iter().enumerate().rev() {
            let (head, rest) = x.split_at_mut(j);
            rest[0] /= column[j];
            add_scaled(head, -rest[0], column);
        }
    }
}

/// Factors the columns whose diagonal starts in row `top`, and gives their exchanges.
fn factor_panel(panel: &mut [Column], top: usize) -> Option<Vec<usize>> {
    let count = panel.len();
    let factor = |k: usize| {
        let j = top + k;
        let entries = &panel[k];
        let largest =
            (j..entries.len()).max_by(|&a, &b| entries[a].abs().total_cmp(&entries[b].abs()))?;
        let pivot = entries[largest];
        if !pivot.is_normal() {
            return None;
        }
        panel.iter_mut().for_each(|column| column.swap(j, largest));
        let (pivot_column, later) = panel[k..].split_first_mut()?;
        pivot_column[j + 1..].iter_mut().for_each(|entry| *entry /= pivot);
        for column in later {
            let factor = -column[j];
            add_scaled(&mut column[j + 1..], factor, &pivot_column[j + 1..]);
        }
        Some(largest)
    };
    (0..count).map(factor).collect()
}

/// Takes a whole panel out of the `later` columns.
fn eliminate(panel: &[Column], top: usize, later: &mut [Column]) {
    let solve = |column: &mut Column| {
        let block = &mut column[top..][..PANEL];
        for (k, lower) in panel.iter().enumerate() {
            (k + 1..PANEL).for_each(|i| block[i] -= lower[top + i] * block[k]);
        }
        std::array::from_fn(|k| -block[k])
    };
    let weights: Vec<[f64; PANEL]> = later.iter_mut().map(solve).collect();
    let mut strip = Aligned([[0.0; PANEL]; PANEL]);
    for start in (top + PANEL..panel[0].len()).step_by(PANEL) {
        strip
            .0
            .iter_mut()
            .zip(panel)
            .for_each(|(row, lower)| row.copy_from_slice(&lower[start..][..PANEL]));
        vectorised!(|simd| add_strip(simd, &strip.0, &weights, 0, later, start));
    }
}
