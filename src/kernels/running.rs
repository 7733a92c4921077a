//! A quadratic form in a column, from running sums over its rows. Only the rows in which the column
//! is not zero need be visited.
//!
//! Let a be a term's `gain` times the column's value x in its row. With D the sum of a over the terms
//! before it in its run, and R that over the earlier runs of its section, the term adds
//!
//! ```text
//! weight·x² + 2·across·R·a + within·(2·D + a)·a
//! ```

#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub row: u32,
    /// The terms of a section follow each other, and so do those of a run within it.
    pub section: u32,
    pub run: u32,
    pub weight: f64,
    pub gain: f64,
    pub across: f64,
    pub within: f64,
}

/// For `LANES` columns at once, given their values at some terms in order: the form, and its part
/// Σ weight·x².
pub(crate) fn quadratic_form<'a, const LANES: usize>(
    entries: impl Iterator<Item = (&'a Term, [f64; LANES])>,
) -> [[f64; LANES]; 2] {
    vectorised!(|_| {
        let [mut squares, mut rest, mut earlier, mut own] = [[0.0; LANES]; 4];
        let mut last = (u32::MAX, u32::MAX);
        for (term, x) in entries {
            // Factors of zero and one, since a sparse column's branches could not be foreseen.
            let is_section = f64::from(term.section == last.0);
            let is_run = is_section * f64::from(term.run == last.1);
            last = (term.section, term.run);
            for l in 0..LANES {
                earlier[l] = is_section * earlier[l] + (is_section - is_run) * own[l];
                let (a, before) = (term.gain * x[l], is_run * own[l]);
                squares[l] += term.weight * x[l] * x[l];
                rest[l] += a * (2.0 * term.across * earlier[l] + term.within * (2.0 * before + a));
                own[l] = before + a;
            }
        }
        [std::array::from_fn(|l| squares[l] + rest[l]), squares]
    })
}
