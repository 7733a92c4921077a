//! The small matrix T that makes a group's prepared columns Z orthonormal: Q = Z·T, with Q′WQ = I.
//!
//! Where the columns are dependent, T·b are the shortest coefficients that give Q·b.

use std::iter::zip;

use nalgebra::DMatrix;

use crate::kernels::{Column, combine, orthogonalise, zeros};
use crate::tuning::MOST_GRAM_MAGNIFICATION;
use crate::watch::{checkpoint, decompose};

/// A direction is spanned by others if less than this share of its information lies outside.
pub(crate) const COLLINEAR: f64 = 1e-10;
/// A group's rank counts the singular values of its unit columns above this. It is a definition, and not
/// for tuning.
const LEAST_SINGULAR_VALUE: f64 = 1e-7;

enum Form {
    Dense(DMatrix<f64>),
    /// For the levels of a category, which may be thousands.
    Indicators {
        /// T is this diagonal plus each left·rightᵀ.
        diagonal: Vec<f64>,
        terms: Vec<(Vec<f64>, Vec<f64>)>,
        /// The mean of q² over Q's columns is Z times these, plus that.
        mean_square: (Vec<f64>, f64),
    },
}

pub(crate) struct Basis {
    form: Form,
    /// The shape of T.
    shape: (usize, usize),
    /// A bound on the norm of T, by which it magnifies any error in the columns' scores.
    pub magnification: f64,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    zip(a, b).map(|(a, b)| a * b).sum()
}

fn add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    zip(out, x).for_each(|(out, x)| *out += factor * x);
}

/// L⁻ᵀ for a matrix L·Lᵀ, with a bound on its norm. `None` unless that is at most `most`.
fn inverse_root(matrix: DMatrix<f64>, most: f64) -> Option<(DMatrix<f64>, f64)> {
    let root = decompose(matrix.nrows(), matrix, |matrix| {
        let identity = DMatrix::identity(matrix.nrows(), matrix.nrows());
        matrix.cholesky()?.l_dirty().tr_solve_lower_triangular(&identity)
    })?;
    let sizes = root.abs();
    let norm = root.norm().min((sizes.row_sum().max() * sizes.column_sum().max()).sqrt());
    (norm <= most && root.sum().is_finite()).then_some((root, norm))
}

/// W, such that W·Wᵀ is the pseudo-inverse of some information that would usually be about `unit`·I.
pub(crate) fn whitening(information: DMatrix<f64>, unit: f64) -> DMatrix<f64> {
    if let Some((root, _)) =
        inverse_root(information.clone(), MOST_GRAM_MAGNIFICATION / unit.sqrt())
    {
        return root;
    }
    let eigen = decompose(information.nrows(), information, DMatrix::symmetric_eigen);
    let (values, vectors) = (eigen.eigenvalues, eigen.eigenvectors);
    let kept = Vec::from_iter((0..values.len()).filter(|&k| values[k] > COLLINEAR * unit));
    DMatrix::from_fn(values.len(), kept.len(), |j, k| {
        vectors[(j, kept[k])] / values[kept[k]].sqrt()
    })
}

impl Basis {
    fn dense(matrix: DMatrix<f64>, magnification: f64) -> Self {
        Self { shape: matrix.shape(), form: Form::Dense(matrix), magnification }
    }

    /// From Z′WZ, unless the columns are too nearly dependent for that.
    pub(super) fn from_gram(gram: DMatrix<f64>) -> Option<Self> {
        let (matrix, magnification) = inverse_root(gram, MOST_GRAM_MAGNIFICATION)?;
        Some(Self::dense(matrix, magnification))
    }

    /// From √W·Z.
    pub(super) fn from_columns(columns: DMatrix<f64>) -> Self {
        let size = columns.len().isqrt();
        let (rows, count) = columns.shape();
        let short =
            if rows > count { decompose(size, columns, |tall| tall.qr().r()) } else { columns };
        let mut rows =
            Vec::from_iter(short.row_iter().map(|row| Column::from_iter(64, row.iter().copied())));
        orthogonalise(&mut rows);
        // Each is now a singular vector times its value. Columns of unit size have a value of at least 1.
        let squares = rows.iter().map(|row| (row, dot(row, row)));
        let kept =
            Vec::from_iter(squares.filter(|(_, square)| square.sqrt() > LEAST_SINGULAR_VALUE));
        let least = kept.iter().map(|&(_, square)| square).fold(f64::INFINITY, f64::min);
        let matrix = DMatrix::from_fn(count, kept.len(), |j, k| {
            let (vector, square) = kept[k];
            vector[j] / square
        });
        Self::dense(matrix, least.sqrt().recip())
    }

    /// For indicators of disjoint sets of rows, with these `shares` of the weight. If they are
    /// centred, `rest` is the share of the other rows.
    ///
    /// With s the roots of the shares, the basis is the reflection of the levels that takes s to
    /// one of them: the rest, or else the last.
    pub(super) fn from_indicators(shares: &[f64], rest: Option<f64>) -> Self {
        let count = shares.len();
        let centred = if rest.is_some() { 1.0 } else { 0.0 };
        // Centred levels that cover every row are dependent.
        let rank = if rest == Some(0.0) { count - 1 } else { count };
        let roots = Vec::from_iter(shares.iter().map(|share| share.sqrt()));
        let sides = Vec::from_iter(shares.iter().map(|share| (1.0 - centred * share).sqrt()));
        // Each level's spread, which is also the way in which all levels together are dependent.
        let spreads = Vec::from_iter(zip(&roots, &sides).map(|(root, side)| root * side));
        let times = |factor: f64| Vec::from_iter(spreads.iter().map(|spread| factor * spread));
        let (terms, magnification) = match rest.map(f64::sqrt) {
            None => (Vec::new(), 1.0),
            Some(0.0) => {
                let mut left = times(-1.0 / (1.0 + roots[rank]));
                let right = roots[..rank].to_vec();
                left[rank] -= sides[rank] / (1.0 + roots[rank]);
                let mut overlap = Vec::from_iter((0..rank).map(|j| sides[j] * spreads[j]));
                add_scaled(&mut overlap, dot(&left, &spreads), &right);
                (vec![(left, right), (times(-1.0 / dot(&spreads, &spreads)), overlap)], 1.0)
            }
            Some(root) => (vec![(times(1.0 / (root * (1.0 + root))), roots)], 1.0 / root),
        };
        // A row's Σ q² is one over its level's share, less one for centring.
        let base = rest.filter(|&rest| rest > 0.0).map_or(0.0, f64::recip);
        let excess = Vec::from_iter(shares.iter().map(|share| (1.0 / share - base) / rank as f64));
        let weights = zip(&excess, &spreads).map(|(excess, spread)| excess * spread).collect();
        let constant = centred * dot(&excess, shares) + (base - centred) / rank as f64;
        let diagonal = sides[..rank].to_vec();
        let form = Form::Indicators { diagonal, terms, mean_square: (weights, constant) };
        Self { form, shape: (count, rank), magnification }
    }

    pub fn rank(&self) -> usize {
        self.shape.1
    }

    /// If each coordinate is nearly a multiple of one column, those multiples.
    pub fn diagonal(&self) -> Option<&[f64]> {
        match &self.form {
            Form::Dense(_) => None,
            Form::Indicators { diagonal, .. } => Some(diagonal),
        }
    }

    /// Appends T·b.
    pub fn push_coefficients(&self, b: &[f64], out: &mut Vec<f64>) {
        let start = out.len();
        out.resize(start + self.shape.0, 0.0);
        let out = &mut out[start..];
        match &self.form {
            _ if b.iter().all(|&b| b == 0.0) => {}
            Form::Dense(matrix) => zip(b, matrix.as_slice().chunks_exact(self.shape.0))
                .for_each(|(&b, column)| add_scaled(out, b, column)),
            Form::Indicators { diagonal, terms, .. } => {
                zip(&mut *out, zip(diagonal, b))
                    .for_each(|(out, (multiple, b))| *out = multiple * b);
                terms.iter().for_each(|(left, right)| add_scaled(out, dot(right, b), left));
            }
        }
    }

    /// Appends Tᵀ·g.
    pub fn push_scores(&self, g: &[f64], out: &mut Vec<f64>) {
        match &self.form {
            Form::Dense(matrix) => {
                out.extend(
                    matrix.as_slice().chunks_exact(self.shape.0).map(|column| dot(column, g)),
                );
            }
            Form::Indicators { diagonal, terms, .. } => {
                let start = out.len();
                out.extend(zip(diagonal, g).map(|(multiple, g)| multiple * g));
                for (left, right) in terms {
                    add_scaled(&mut out[start..], dot(left, g), right);
                }
            }
        }
    }

    /// Adds Tᵀ times a matrix, which has one of the `rows` for each column of the group.
    pub fn combine_rows(&self, rows: &[Vec<f64>], out: &mut [Column]) {
        let len = rows[0].len();
        let add = |weights: &[f64], out: &mut [f64]| {
            combine(weights.iter().copied().zip(rows.iter().map(|row| &row[..])), &mut out[..len]);
        };
        match &self.form {
            Form::Dense(matrix) => zip(matrix.as_slice().chunks_exact(self.shape.0), out)
                .for_each(|(weights, out)| add(weights, out)),
            Form::Indicators { diagonal, terms, .. } => {
                zip(&mut *out, zip(diagonal, rows))
                    .for_each(|(out, (&multiple, row))| add_scaled(out, multiple, row));
                for (left, right) in terms {
                    let mut sum = zeros(len);
                    add(left, &mut sum);
                    zip(&mut *out, right).for_each(|(out, &weight)| add_scaled(out, weight, &sum));
                }
            }
        }
    }

    pub fn coefficients(&self, b: &[f64]) -> Vec<f64> {
        let mut out = Vec::new();
        self.push_coefficients(b, &mut out);
        out
    }

    pub fn scores(&self, g: &[f64]) -> Vec<f64> {
        let mut out = Vec::new();
        self.push_scores(g, &mut out);
        out
    }

    /// For each of `n` rows, the mean of q² over Q's columns. `combine` multiplies Z by a vector.
    pub fn mean_square(&self, n: usize, combine: impl Fn(&[f64], &mut [f64])) -> Column {
        let mut out = zeros(n);
        match &self.form {
            Form::Dense(matrix) => {
                let mut q = zeros(n);
                let share = 1.0 / self.rank() as f64;
                for column in matrix.as_slice().chunks_exact(self.shape.0) {
                    checkpoint();
                    combine(column, &mut q);
                    zip(&mut *out, &*q).for_each(|(out, q)| *out += share * q * q);
                }
            }
            Form::Indicators { mean_square: (weights, constant), .. } => {
                combine(weights, &mut out);
                out.iter_mut().for_each(|out| *out += constant);
            }
        }
        out
    }
}
