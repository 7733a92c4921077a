//! Every storage must give the same scans and columns as plain loops over the same numbers.

use ndarray::{Array2, ShapeBuilder, s};

use super::*;
use crate::kernels::slices;
use crate::testing::{assert_close, normals};

fn conforms(matrix: Matrix, x: &Array2<f64>) {
    let (n, p) = x.dim();
    let vectors: Vec<Column> =
        (0..9).map(|seed| Column::from_slice(64, &normals(n, seed))).collect();
    let origin = matrix.design().origin(n / 2).unwrap();
    let (linear, squared) = (slices(&vectors[..7]), slices(&vectors[7..]));
    let scan = Scan { origin: &origin, linear: &linear, squared: &squared };
    let [alone, shared] = [1, 2].map(|threads| {
        let mut out = vec![Column::from_slice(64, &vec![f64::NAN; p]); 9];
        matrix
            .design()
            .scan(&scan, &mut slices_mut(&mut out), &Workers::new(Some(threads)))
            .unwrap();
        out
    });
    assert_eq!(alone, shared);
    for (l, vector) in vectors.iter().enumerate() {
        for j in 0..p {
            let term =
                |i: usize| vector[i] * (x[[i, j]] - origin[j]).powi(if l < 7 { 1 } else { 2 });
            assert_close(alone[l][j], (0..n).map(term).sum(), 1e-9);
        }
    }

    let (rows, columns): (Vec<usize>, _) = ((0..n).rev().step_by(2).collect(), [p - 1, 0]);
    for (values, j) in matrix.columns(&rows, &columns).unwrap().iter().zip(columns) {
        assert!(values.iter().copied().eq(rows.iter().map(|&i| x[[i, j]])));
    }
}

#[test]
fn dense_arrays_conform_in_every_layout() {
    for (n, p) in [(1, 1), (5, 1), (1, 5), (37, 45), (1100, 40), (330, 1100)] {
        let single = Array2::from_shape_vec((n, p), normals(n * p, 9)).unwrap().mapv(|x| x as f32);
        let x = single.mapv(f64::from);
        let mut fortran = Array2::zeros((n, p).f());
        fortran.assign(&x);
        let mut spaced = Array2::zeros((2 * n, 3 * p));
        spaced.slice_mut(s![..;-2, ..;-3]).assign(&x);
        for matrix in [
            (&x).into(),
            (&single).into(),
            (&fortran).into(),
            spaced.slice(s![..;-2, ..;-3]).into(),
        ] {
            conforms(matrix, &x);
        }
    }
}
