//! Any storage that reports its missing values must be filled as genotypes are.

use std::iter::zip;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};

use super::{assert_close, normals};
use crate::cv::{CvOptions, Folds, cross_validate};
use crate::data::Data;
use crate::design::genotypes::Subset;
use crate::design::tests::{InMemory, conforms};
use crate::design::{Design, Extras, Matrix, Moments, Participant, Receiver, Scan};
use crate::error::Result;
use crate::family::Family;
use crate::fit::fit;
use crate::options::Options;
use crate::penalty::Penalty;
use crate::workers::Workers;

/// Tall data take a Gram matrix, and wide data need passes.
const SHAPES: [(usize, usize); 2] = [(120, 12), (60, 400)];
const N_FOLDS: usize = 5;

/// A dense matrix whose NaNs are missing values. It knows nothing of filling.
struct WithGaps(Array2<f64>);

impl Design for WithGaps {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn origin(&self, row: usize) -> Result<Vec<f64>> {
        Ok(self.0.row(row).to_vec())
    }

    fn rough_error(&self) -> f64 {
        0.0
    }

    fn scan(&self, scan: &Scan, extras: Extras, receive: &Receiver, _: &Workers) -> Result<()> {
        let centred = &self.0 - &Array1::from(scan.origin.to_vec());
        let present = centred.mapv(|d| if d.is_nan() { 0.0 } else { d });
        let mut parts = vec![(present.clone(), scan.linear), (&present * &present, scan.squared)];
        if extras.with_missing {
            parts.push((self.0.mapv(|x| f64::from(x.is_nan())), scan.linear));
        }
        let mut all = Vec::new();
        for (matrix, vectors) in parts {
            all.extend(vectors.iter().map(|v| Array1::from(v.to_vec()).dot(&matrix).to_vec()));
        }
        receive(0, &mut Vec::from_iter(all.iter_mut().map(Vec::as_mut_slice)));
        Ok(())
    }

    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()> {
        for (&j, out) in zip(columns, out) {
            zip(rows, &mut **out).for_each(|(&i, out)| *out = self.0[[i, j]]);
        }
        Ok(())
    }
}

/// Each column's mean over those of some rows in which it is present.
fn means(x: &Array2<f64>, rows: &[usize]) -> Vec<f64> {
    let mean = |j: usize| {
        let present = Vec::from_iter(rows.iter().map(|&i| x[[i, j]]).filter(|x| !x.is_nan()));
        present.iter().sum::<f64>() / present.len() as f64
    };
    (0..x.ncols()).map(mean).collect()
}

fn whole_means(x: &Array2<f64>) -> Vec<f64> {
    means(x, &Vec::from_iter(0..x.nrows()))
}

fn filled_by_hand(x: &Array2<f64>, fills: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn(x.dim(), |(i, j)| if x[[i, j]].is_nan() { fills[j] } else { x[[i, j]] })
}

fn wrapped(x: &Array2<f64>) -> Matrix<'static> {
    Matrix::new(WithGaps(x.clone()))
        .with_fills(&Vec::from_iter(whole_means(x).into_iter().map(Some)))
}

/// Values that are no genotypes, of which about one in seven is missing.
fn measurements(n: usize, p: usize) -> Array2<f64> {
    let is_missing = normals(n * p, 5).into_iter().map(|z| z > 1.1);
    let values = zip(normals(n * p, 4), is_missing)
        .map(|(z, is_missing)| if is_missing { f64::NAN } else { 10.0 + 3.0 * z });
    Array2::from_shape_vec((n, p), values.collect()).unwrap()
}

/// The same counts as genotypes, and as a dense matrix with NaN for each missing call.
fn counts(n: usize, p: usize) -> (Matrix<'static>, Array2<f64>) {
    let draws = Array2::from_shape_vec((p, n), normals(n * p, 9)).unwrap();
    let codes = draws.mapv(|z| if z < 0.0 { 3 } else { (z * 100.0) as u8 % 3 });
    let x = codes.t().mapv(|code| [2.0, f64::NAN, 1.0, 0.0][usize::from(code)]);
    let reader = Arc::new(InMemory { codes, has_codes: true });
    let subset = Subset::new(reader, Vec::from_iter(0..n), Vec::from_iter(0..p)).unwrap();
    let no_covariates = ndarray::ArrayView2::from_shape((n, 0), &[]).unwrap();
    (subset.into_matrix(no_covariates, whole_means(&x), vec![false; p]).unwrap(), x)
}

#[test]
fn a_wrapped_matrix_is_read_as_one_filled_by_hand() {
    let x = measurements(37, 45);
    conforms(wrapped(&x), &filled_by_hand(&x, &whole_means(&x)));
}

#[test]
fn a_subsample_whose_values_all_agree_fills_with_exactly_that_value() {
    let n = 30;
    let x = Array2::from_shape_fn((n, 2), |(i, j)| match i {
        0 => 0.7,
        1..=7 => f64::NAN,
        _ => [0.0, 1e-13][j],
    });
    let (y, rows) = (vec![0.0; n], Vec::from_iter(1..n));
    let data = Data::new(wrapped(&x), &y);
    let sample = data.sample(rows.clone());
    let participant = Participant { sample: &sample, vectors: &sample.y, is_subsample: true };
    let workers = Workers::new(Some(1));
    let moments = Moments::take(&data.x, &[0.7; 2], &[participant], &workers).unwrap();
    let columns = data.x.filled(&moments[0].fills).columns(&rows, &[0, 1]).unwrap();
    assert!(columns[0].iter().all(|&value| value == 0.0));
    assert!(columns[1].iter().all(|&value| value == 1e-13));
}

/// Outcomes that depend on the first two columns, and convex problems for them: with and without groups.
fn problems(x: &Array2<f64>) -> Vec<(Vec<f64>, Options)> {
    let filled = filled_by_hand(x, &whole_means(x));
    let signal = &filled.column(0) - &filled.column(1) + Array1::from(normals(x.nrows(), 1));
    let classes = signal.mapv(|y| f64::from(y > 0.0));
    let lasso = Options::default().penalty(Penalty::Lasso).tol(1e-10);
    let lasso = lasso.n_lambdas(12).lambda_min_ratio(0.2);
    let pairs = Vec::from_iter((0..x.ncols()).map(|j| j / 2));
    vec![
        (signal.to_vec(), lasso.clone()),
        (signal.to_vec(), lasso.clone().feature_groups(pairs)),
        (classes.to_vec(), lasso.family(Family::Binomial)),
    ]
}

fn folds(n: usize) -> CvOptions {
    CvOptions::default().folds(Folds::Assigned(Vec::from_iter((0..n).map(|i| i % N_FOLDS))))
}

fn assert_all_close(found: &Array2<f64>, expected: &Array2<f64>) {
    assert_eq!(found.dim(), expected.dim());
    zip(found, expected).for_each(|(&found, &expected)| assert_close(found, expected, 1e-6));
}

#[test]
fn a_wrapped_matrix_is_fitted_and_cross_validated_as_genotypes_are() {
    for (n, p) in SHAPES {
        let (genotypes, x) = counts(n, p);
        for (y, options) in problems(&x) {
            let [found, expected] = [wrapped(&x), genotypes.filled(&Default::default())]
                .map(|x| cross_validate(&Data::new(x, &y), &options, &folds(n)).unwrap());
            assert!(found.path.support.len() > 1);
            assert_all_close(&found.path.coef(), &expected.path.coef());
            assert_all_close(&found.predictions, &expected.predictions);
            assert_eq!(found.best_index, expected.best_index);
        }
    }
}

#[test]
fn the_whole_data_and_each_fold_are_filled_from_their_own_rows() {
    for (n, p) in SHAPES {
        let x = measurements(n, p);
        for (y, options) in problems(&x) {
            let cv = cross_validate(&Data::new(wrapped(&x), &y), &options, &folds(n)).unwrap();
            let by_hand = filled_by_hand(&x, &whole_means(&x));
            let expected = fit(&Data::new(&by_hand, &y), &options).unwrap().coef();
            assert_all_close(&cv.path.coef(), &expected);
            let alone = fit(&Data::new(wrapped(&x), &y), &options).unwrap();
            assert_all_close(&alone.coef(), &expected);

            for fold in 0..N_FOLDS {
                let (held_out, training): (Vec<_>, Vec<_>) =
                    (0..n).partition(|i| i % N_FOLDS == fold);
                let by_hand = filled_by_hand(&x, &means(&x, &training));
                let weight = Vec::from_iter((0..n).map(|i| f64::from(i % N_FOLDS != fold)));
                let data = Data::new(&by_hand, &y).sample_weight(&weight);
                let on_grid = options.at(cv.lambdas.clone());
                let expected = fit(&data, &on_grid).unwrap().link(&by_hand, None).unwrap();
                let [found, expected] =
                    [&cv.predictions, &expected].map(|links| links.select(Axis(0), &held_out));
                assert_all_close(&found, &expected);
            }
        }
    }
}
