//! A fold's filled column, from the whole data's and from the indicator of its gaps.
//!
//! The two differ only in the gaps, and there by a constant. So whatever the whole data have summed over
//! their columns serves a fold too, though it fills with a mean of its own.

use super::{Fills, Matrix, Scaling};
use crate::kernels::Column;

/// In the units of the whole data's prepared columns, the fold's `column` is theirs, plus `slope` times
/// their `indicator`, plus `constant`.
#[derive(Clone, Copy)]
pub(crate) struct Refill {
    pub column: usize,
    pub indicator: usize,
    pub slope: f64,
    pub constant: f64,
    /// The two fills together, in those units.
    both_fills: f64,
}

impl Refill {
    /// One for each column that has an indicator. `None` if the `fills` differ in another column too.
    pub fn all(x: &Matrix, whole: &Scaling, fills: &Fills) -> Option<Vec<Self>> {
        let mut all = Vec::new();
        for column in 0..x.shape().1 {
            let [old, new] = [&whole.fills, fills].map(|fills| {
                (x.fill_of(column, fills) - whole.centre[column]) * whole.gain[column]
            });
            match x.indicator_of(column) {
                Some(indicator) => all.push(Self {
                    column,
                    indicator,
                    slope: (new - old) * whole.scale[indicator],
                    constant: (new - old) * whole.centre[indicator],
                    both_fills: new + old,
                }),
                None if new != old => return None,
                None => {}
            }
        }
        Some(all)
    }

    /// What the column's product with a vector gains, from the indicator's and from the vector's `total`.
    pub fn gain(self, of_indicator: f64, total: f64) -> f64 {
        self.slope * of_indicator + self.constant * total
    }

    /// What its square's product gains.
    pub fn gain_of_square(self, of_indicator: f64, total: f64) -> f64 {
        self.both_fills * self.gain(of_indicator, total)
    }

    /// Changes a Gram matrix of all columns and the intercept, whose rows reach the diagonal.
    pub fn apply_to_gram(self, rows: &mut [Column]) {
        let (column, intercept) = (self.column, rows.len() - 1);
        let entry = |rows: &[Column], a: usize, b: usize| rows[a.max(b)][a.min(b)];
        let (of_indicator, total) = (rows[intercept][self.indicator], rows[intercept][intercept]);
        for other in (0..rows.len()).filter(|&other| other != column) {
            let gain = self.gain(entry(rows, self.indicator, other), entry(rows, intercept, other));
            rows[column.max(other)][column.min(other)] += gain;
        }
        rows[column][column] += self.gain_of_square(of_indicator, total);
    }
}
