use ndarray::Array2;

use super::*;
use crate::data::Data;
use crate::kernels::{slices_mut, zeros};
use crate::options::Options;
use crate::testing::{assert_close, normals, with_problem};

const N: usize = 300;

/// Checks the basis of all these columns against its definition.
fn assert_orthonormal(x: &Array2<f64>, is_centred: bool, rank: usize) {
    let y = normals(N, 1);
    let weight = Vec::from_iter((0..N).map(|i| (i % 7) as f64));
    let options = Options::default().feature_groups(vec![0; x.ncols()]).fit_intercept(is_centred);
    with_problem(&Data::new(x, &y).sample_weight(&weight), &options, |problem, scanner| {
        let Block { columns, basis } = &problem.blocks().all()[0];
        let sample = problem.sample;
        let mut z = vec![zeros(sample.rows.len()); columns.len()];
        scanner
            .x
            .prepared(&sample.rows, columns, &problem.scaling, &mut slices_mut(&mut z))
            .unwrap();
        let combine = |beta: &[f64], out: &mut [f64]| {
            (0..out.len()).for_each(|i| out[i] = z.iter().zip(beta).map(|(z, b)| z[i] * b).sum());
        };
        assert_eq!(basis.rank(), rank);
        let mut squares = vec![0.0; sample.rows.len()];
        for k in 0..rank {
            let unit = Vec::from_iter((0..rank).map(|j| f64::from(j == k)));
            let beta = basis.coefficients(&unit);
            let mut q = vec![0.0; squares.len()];
            combine(&beta, &mut q);
            squares.iter_mut().zip(&q).for_each(|(sum, q)| *sum += q * q / rank as f64);
            let g = Vec::from_iter(
                z.iter().map(|z| sample.mean_of(z.iter().zip(&q).map(|(z, q)| z * q))),
            );
            basis.scores(&g).into_iter().zip(&unit).for_each(|(a, &b)| assert_close(a, b, 1e-9));
            assert!(length(&beta) <= basis.magnification * (1.0 + 1e-12));
            // The shortest coefficients have no part along a dependence, and so are Z′W·Z·T·Tᵀ·β.
            combine(&basis.coefficients(&basis.scores(&beta)), &mut q);
            let back = z.iter().map(|z| sample.mean_of(z.iter().zip(&q).map(|(z, q)| z * q)));
            back.zip(&beta).for_each(|(a, &b)| assert_close(a, b, 1e-7));
        }
        let found = basis.mean_square(squares.len(), combine);
        found.iter().zip(squares).for_each(|(&a, b)| assert_close(a, b, 1e-9));
    });
}

#[test]
fn dependent_and_constant_columns_have_an_orthonormal_basis() {
    let mut x = Array2::from_shape_vec((N, 6), normals(N * 6, 0)).unwrap();
    assert_orthonormal(&x, true, 6);
    let sum = &x.column(0) + &x.column(3);
    x.column_mut(1).assign(&sum);
    x.column_mut(4).fill(2.0);
    assert_orthonormal(&x, true, 4);
    assert_orthonormal(&x, false, 5);
}

#[test]
fn so_do_more_columns_than_rows() {
    let x = Array2::from_shape_vec((N, 280), normals(N * 280, 0)).unwrap();
    assert_orthonormal(&x, true, N - N.div_ceil(7) - 1);
}

#[test]
fn many_levels_have_one_in_closed_form() {
    // Of 80 levels, the last 5 have no rows.
    let level = |i: usize| if i < 225 { i / 3 } else { i % 4 };
    let of = |first: usize| {
        Array2::from_shape_fn((N, 80 - first), |(i, j)| {
            (1 + j) as f64 * f64::from(level(i) == j + first)
        })
    };
    assert_orthonormal(&of(0), true, 74);
    assert_orthonormal(&of(1), true, 74);
    assert_orthonormal(&of(0), false, 75);
}
