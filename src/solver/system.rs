//! The linear system of Newton's method, in whichever form costs less.
//!
//! It starts as a factor, which is cheap to make and copes with collinear columns. Once a large one
//! has cost as much as a tableau would, it becomes a tableau, which is cheap to change.

use super::factor::{Factor, Indefinite, JITTER, Shifts};
use super::rank_one::{Direction, PlusRankOne};
use super::tableau::{Obstacle, Tableau};
use crate::kernels::{Column, SingleSymmetric};

/// Given the number of rows that a factor lacks, and the number that it should have: how many
/// sweeps cost as much as updating it (mice-obese).
const SWEEPS_PER_UPDATE: fn(usize, usize) -> usize = |missing, size| missing.min(size / 6) / 2;
/// Below this size a factor stays in cache, and is as quick as a tableau (linear-square).
const TABLEAU_LEAST_FEATURES: usize = 192;
/// Making a tableau takes about (active rows)·(all rows)² multiplications. Each costs as much as
/// reading this many entries of a factor.
const TABLEAU_WORK: f64 = 0.5;
/// A sweep costs as much as this many of a tableau's pivots.
const PIVOTS_PER_SWEEP: usize = 24;

/// A direction in which the objective does not curve upwards.
pub(super) struct Unbounded {
    pub direction: Direction,
    /// Whether it curves downwards.
    pub is_concave: bool,
}

enum Form {
    Factor(Factor),
    /// A tableau, with the last row that it found singular and its count of updates at that time.
    /// If the same row is singular again with no update between, the system goes back to a factor.
    Tableau(Tableau, Option<(usize, usize)>),
}

pub(super) struct NewtonSystem {
    form: Form,
    /// How many sweeps have been taken in place of Newton steps since the system was last updated.
    pub sweeps: usize,
    /// Whether sweeps on this Hessian have been slow to converge.
    pub has_slow_sweeps: bool,
    /// A copy of the Hessian in single precision, for the products of conjugate gradients on
    /// blocks.
    pub single: SingleSymmetric,
    /// Whether conjugate gradients have failed to converge on this Hessian.
    pub is_ill_conditioned: bool,
    /// The jitter of Newton steps on blocks. It is raised if rounding has made this Hessian indefinite.
    pub block_jitter: f64,
}

impl Default for NewtonSystem {
    fn default() -> Self {
        Self {
            form: Form::Factor(Factor::default()),
            sweeps: 0,
            has_slow_sweeps: false,
            single: SingleSymmetric::default(),
            is_ill_conditioned: false,
            block_jitter: JITTER,
        }
    }
}

impl NewtonSystem {
    pub fn tableau(&self) -> Option<&Tableau> {
        match &self.form {
            Form::Factor(_) => None,
            Form::Tableau(tableau, _) => Some(tableau),
        }
    }

    /// The cost of updating the system to these shifts, in sweeps; or `None` if it is up to date.
    pub fn update_cost(&self, shifts: &Shifts) -> Option<usize> {
        let (stale, sweeps) = match &self.form {
            Form::Factor(factor) => {
                let missing = factor.missing_rows(shifts);
                (missing, SWEEPS_PER_UPDATE(missing, shifts.iter().flatten().count()))
            }
            Form::Tableau(tableau, _) => {
                let stale = tableau.stale_rows(shifts);
                (stale, stale / PIVOTS_PER_SWEEP)
            }
        };
        (stale > 0).then_some(sweeps)
    }

    /// Brings it up to date for a step, unless the shifted submatrix is not positive definite.
    pub fn update(&mut self, matrix: PlusRankOne, shifts: &Shifts) -> Result<(), Unbounded> {
        self.sweeps = 0;
        if let Form::Factor(factor) = &self.form
            && factor.size() >= TABLEAU_LEAST_FEATURES
            && factor.work() > TABLEAU_WORK * (factor.size() * shifts.len().pow(2)) as f64
        {
            self.form = Form::Tableau(Tableau::default(), None);
        }
        match &mut self.form {
            Form::Factor(factor) => factor.update(matrix, shifts).map_err(|Indefinite(moves)| {
                Unbounded { direction: matrix.direction(moves), is_concave: true }
            }),
            Form::Tableau(tableau, last) => {
                let (row, is_concave) = match tableau.update(matrix, shifts) {
                    Ok(()) => return Ok(()),
                    Err(Obstacle::Negative(row)) => (row, true),
                    // A step along collinear columns usually takes one of them out of the model, so
                    // the tableau gets one such chance.
                    Err(Obstacle::Singular(row))
                        if last.replace((row, tableau.updates)) != Some((row, tableau.updates)) =>
                    {
                        (row, false)
                    }
                    Err(_) => {
                        *self = Self::default();
                        return self.update(matrix, shifts);
                    }
                };
                Err(Unbounded { direction: tableau.edge(row), is_concave })
            }
        }
    }

    /// Whether the shifted submatrix has no negative curvature. If so, the system is left up to
    /// date.
    pub fn is_convex(&mut self, matrix: PlusRankOne, shifts: &Shifts) -> bool {
        self.sweeps = 0;
        match &mut self.form {
            Form::Factor(factor) => factor.update(matrix, shifts).is_ok(),
            Form::Tableau(tableau, _) => match tableau.update(matrix, shifts) {
                Ok(()) => true,
                Err(Obstacle::Negative(_)) => false,
                Err(_) => {
                    *self = Self::default();
                    self.is_convex(matrix, shifts)
                }
            },
        }
    }

    /// Solves for the active rows, which are those that have a shift. The others get zero.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        match &self.form {
            Form::Factor(factor) => factor.solve(right),
            Form::Tableau(tableau, _) => {
                let mut moves = tableau.respond(&tableau.active_part(right)).moves;
                // The matrix may have gained rows since the last update.
                moves.resize(right.len(), 0.0);
                moves
            }
        }
    }

    /// An inactive row's *edge*: the direction in which its coefficient grows while the active ones
    /// stay stationary. A tableau also returns the Hessian times that direction, which it has for
    /// free.
    pub fn edge(&self, matrix: PlusRankOne, row: usize) -> (Vec<f64>, Option<Column>) {
        match &self.form {
            Form::Factor(factor) => {
                let mut moves = factor.solve(&matrix.columns[row]);
                moves.iter_mut().for_each(|d| *d = -*d);
                moves[row] = 1.0;
                (moves, None)
            }
            Form::Tableau(tableau, _) => {
                let Direction { moves, change } = tableau.edge(row);
                (moves, Some(change))
            }
        }
    }

    /// The curvature along an inactive row's edge.
    pub fn net_curvature(&self, matrix: PlusRankOne, row: usize) -> f64 {
        match &self.form {
            Form::Factor(factor) => {
                matrix.diagonal(row) - factor.inverse_form(&matrix.columns[row])
            }
            Form::Tableau(tableau, _) => tableau.diagonal(row),
        }
    }

    /// Follows the removal of rows from the matrix.
    pub fn retain(&mut self, keep: &[bool]) {
        self.single = SingleSymmetric::default();
        match &mut self.form {
            Form::Factor(factor) => factor.retain(keep),
            Form::Tableau(tableau, _) => tableau.retain(keep),
        }
    }
}
