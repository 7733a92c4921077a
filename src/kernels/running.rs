//! A quadratic form in a column, from running sums over its rows. Only the rows in which the column
//! is not zero need be visited.
//!
//! Let a be a summand's `gain` times the column's value x in its row. With D the sum of a over the
//! summands before it in its run, and R that over the earlier runs of its section, the summand adds
//!
//! ```text
//! weight·x² + 2·across·R·a + within·(2·D + a)·a
//! ```

use pulp::Simd;

/// How many dense columns go side by side: two of the widest vectors.
pub(crate) const LANES: usize = 16;

#[derive(Clone, Copy)]
pub(crate) struct Summand {
    pub row: u32,
    /// The summands of a section follow each other, and so do those of a run within it.
    pub section: u32,
    pub run: u32,
    pub weight: f64,
    pub gain: f64,
    pub across: f64,
    pub within: f64,
}

/// For one column, given its values at some summands in order: the form, and its part Σ weight·x².
pub(crate) fn of_entries<'a>(entries: impl Iterator<Item = (&'a Summand, f64)>) -> [f64; 2] {
    sums(pulp::Scalar::new(), entries.map(|(summand, x)| (summand, [x]))).map(|[sum]| sum)
}

/// The same for several columns, given their values at every summand.
pub(crate) fn of_lanes(summands: &[Summand], values: &[[f64; LANES]]) -> [[f64; LANES]; 2] {
    vectorised!(|simd| lanes(simd, summands, values))
}

#[inline(always)]
fn lanes<S: Simd>(simd: S, summands: &[Summand], values: &[[f64; LANES]]) -> [[f64; LANES]; 2] {
    let mut out = [[0.0; LANES]; 2];
    for k in (0..LANES / S::F64_LANES).step_by(2) {
        let pairs = values.iter().map(|row| S::as_simd_f64s(row).0).map(|row| [row[k], row[k + 1]]);
        for (out, found) in out.iter_mut().zip(sums(simd, summands.iter().zip(pairs))) {
            S::as_mut_simd_f64s(out).0[k..k + 2].copy_from_slice(&found);
        }
    }
    out
}

#[inline(always)]
fn sums<'a, S: Simd, const N: usize>(
    simd: S,
    entries: impl Iterator<Item = (&'a Summand, [S::f64s; N])>,
) -> [[S::f64s; N]; 2] {
    // `earlier` is R, and `in_run` is D.
    let [mut form, mut squares, mut earlier, mut in_run] = [[simd.splat_f64s(0.0); N]; 4];
    let (mut last_section, mut last_run) = (u32::MAX, u32::MAX);
    for (summand, x) in entries {
        // Factors of zero and one, since a sparse column's branches could not be foreseen.
        let is_section = f64::from(summand.section == last_section);
        let is_run = is_section * f64::from(summand.run == last_run);
        (last_section, last_run) = (summand.section, summand.run);
        for l in 0..N {
            let ended = simd.mul_f64s(simd.splat_f64s(is_section - is_run), in_run[l]);
            earlier[l] = simd.mul_add_e_f64s(simd.splat_f64s(is_section), earlier[l], ended);
            let a = simd.mul_f64s(simd.splat_f64s(summand.gain), x[l]);
            let twice = simd.mul_add_e_f64s(simd.splat_f64s(2.0 * is_run), in_run[l], a);
            in_run[l] = simd.mul_add_e_f64s(simd.splat_f64s(is_run), in_run[l], a);
            let across = simd.mul_f64s(simd.splat_f64s(2.0 * summand.across), earlier[l]);
            let factor = simd.mul_add_e_f64s(simd.splat_f64s(summand.within), twice, across);
            form[l] = simd.mul_add_e_f64s(factor, a, form[l]);
            let weighted = simd.mul_f64s(simd.splat_f64s(summand.weight), x[l]);
            squares[l] = simd.mul_add_e_f64s(weighted, x[l], squares[l]);
        }
    }
    for l in 0..N {
        form[l] = simd.add_f64s(form[l], squares[l]);
    }
    [form, squares]
}
