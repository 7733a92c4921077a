//! A sum that keeps what rounding takes from it.

/// Neumaier's sum, whose error does not grow with its number of terms, however far they cancel.
#[derive(Clone, Copy, Default)]
pub(crate) struct CompensatedSum {
    /// The sum as plain addition gives it.
    pub sum: f64,
    /// What that lacks.
    pub lost: f64,
}

impl CompensatedSum {
    pub fn of(terms: &[f64]) -> Self {
        let mut sum = Self::default();
        terms.iter().for_each(|&term| sum.add(term));
        sum
    }

    pub fn add(&mut self, term: f64) {
        let (larger, smaller) =
            if self.sum.abs() >= term.abs() { (self.sum, term) } else { (term, self.sum) };
        self.sum += term;
        self.lost += (larger - self.sum) + smaller;
    }

    pub fn total(self) -> f64 {
        if self.sum.is_finite() { self.sum + self.lost } else { self.sum }
    }
}
