//! The exact likelihood of one matched set that has several cases and several controls.
//!
//! Let the rows be cases independently, with odds in proportion to e^η, and condition on their number. Any
//! proportion gives the same answer. With one that makes that number likely, every term of the usual
//! recursion is a probability, and none can overflow. The cost is the rows times the cases.

use std::iter::zip;

use crate::kernels::{PLAIN, exp};

/// The proportion is refined at most so often. It need only be roughly right.
const MOST_ROUNDS: usize = 100;
/// Log odds are held within this, which keeps their products clear of subnormal numbers for longer.
const LARGEST_LOG_ODDS: f64 = 200.0;

pub(super) struct Subsets {
    /// Each row's own chance of being a case, and of not being one.
    chances: Vec<(f64, f64)>,
    cases: usize,
    /// For each i: the chance of each number of cases, up to all, in the first i rows; and in the last i.
    firsts: Vec<f64>,
    lasts: Vec<f64>,
    /// The log of the odds' proportion.
    shift: f64,
}

fn chance_pair(log_odds: f64) -> (f64, f64) {
    let odds = exp(PLAIN, -log_odds.abs().min(LARGEST_LOG_ODDS));
    let larger = 1.0 / (1.0 + odds);
    if log_odds > 0.0 { (larger, odds * larger) } else { (odds * larger, larger) }
}

/// Σ a\[k\]·b\[total − k\]
fn convolve(a: &[f64], b: &[f64], total: usize) -> f64 {
    zip(&a[..=total], b[..=total].iter().rev()).map(|(a, b)| a * b).sum()
}

impl Subsets {
    /// There must be some cases and some controls.
    pub fn new(eta: &[f64], cases: usize) -> Self {
        let mut ranked = eta.to_vec();
        let mut shift = *ranked.select_nth_unstable_by(cases - 1, |a, b| b.total_cmp(a)).1;
        let mut chances = Vec::with_capacity(eta.len());
        for round in 1.. {
            chances.clear();
            chances.extend(eta.iter().map(|eta| chance_pair(eta - shift)));
            let expected: f64 = chances.iter().map(|pair| pair.0).sum();
            if round == MOST_ROUNDS || (expected - cases as f64).abs() <= (cases as f64).sqrt() {
                break;
            }
            shift += (expected / cases as f64).ln();
        }
        let firsts = Self::counts(chances.iter().copied(), cases);
        let lasts = Self::counts(chances.iter().rev().copied(), cases);
        Self { chances, cases, firsts, lasts, shift }
    }

    fn counts(chances: impl ExactSizeIterator<Item = (f64, f64)>, cases: usize) -> Vec<f64> {
        let width = cases + 1;
        let mut table = vec![0.0; (chances.len() + 1) * width];
        table[0] = 1.0;
        for (i, (yes, no)) in chances.enumerate() {
            let (before, after) = table[i * width..][..2 * width].split_at_mut(width);
            after[0] = no * before[0];
            (1..width).for_each(|k| after[k] = no * before[k] + yes * before[k - 1]);
        }
        table
    }

    /// The derivative of such a table of `counts`, as each row's odds grow at the rate x.
    fn slopes(&self, rows: impl Iterator<Item = ((f64, f64), f64)>, counts: &[f64]) -> Vec<f64> {
        let (width, mut table) = (self.cases + 1, vec![0.0; counts.len()]);
        for (i, ((yes, no), x)) in rows.enumerate() {
            let (before, after) = table[i * width..][..2 * width].split_at_mut(width);
            for k in 1..width {
                after[k] = no * before[k] + yes * (before[k - 1] + x * counts[i * width + k - 1]);
            }
        }
        table
    }

    /// The chance that there are as many cases as there are.
    fn total(&self) -> f64 {
        self.firsts[self.firsts.len() - 1]
    }

    /// From two tables like `firsts` and `lasts`: the term for so many cases in all rows but one.
    fn without(&self, row: usize, firsts: &[f64], lasts: &[f64], cases: usize) -> f64 {
        let (width, later) = (self.cases + 1, self.chances.len() - 1 - row);
        convolve(&firsts[row * width..], &lasts[later * width..], cases) / self.total()
    }

    /// A row's chance of being a case given their number, and that of being a control.
    pub fn given_count(&self, row: usize) -> (f64, f64) {
        let others = |cases: usize| self.without(row, &self.firsts, &self.lasts, cases);
        let (yes, no) = self.chances[row];
        (yes * others(self.cases - 1), no * others(self.cases))
    }

    /// Minus the log of the chance that the cases are just the rows that pass the test.
    pub fn loss(&self, eta: &[f64], is_case: impl Fn(usize) -> bool) -> f64 {
        let of_row = |(row, (eta, &(yes, no))): (usize, (&f64, &(f64, f64)))| {
            let against = if is_case(row) { self.shift - eta } else { eta - self.shift };
            against.max(0.0) - yes.max(no).ln()
        };
        zip(eta, &self.chances).enumerate().map(of_row).sum::<f64>() + self.total().ln()
    }

    /// Multiplies x by the covariance of the rows' indicators, whose means are `expected`.
    pub fn covariance_times(&self, expected: &[f64], x: &[f64], out: &mut [f64]) {
        let mean = zip(expected, x).map(|(e, x)| e * x).sum::<f64>() / self.cases as f64;
        let rows = || zip(&self.chances, x).map(|(&chances, x)| (chances, x - mean));
        let (firsts, lasts) =
            (self.slopes(rows(), &self.firsts), self.slopes(rows().rev(), &self.lasts));
        for (row, ((yes, _), x)) in rows().enumerate() {
            let of_others = self.without(row, &firsts, &self.lasts, self.cases - 1)
                + self.without(row, &self.firsts, &lasts, self.cases - 1);
            out[row] = expected[row] * x + yes * of_others;
        }
    }
}
