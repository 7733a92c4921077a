//! Every storage must give the same scans and columns as plain loops over the same numbers.

use std::sync::Arc;

use ndarray::{Array2, ShapeBuilder, s};

use super::genotypes::{Calls, Reader, Subset};
use super::*;
use crate::kernels::{Column, slices};
use crate::testing::{assert_close, normals};

pub(crate) fn conforms(matrix: Matrix, x: &Array2<f64>) {
    let (n, p) = x.dim();
    let vectors: Vec<Column> =
        (0..9).map(|seed| Column::from_slice(64, &normals(n, seed))).collect();
    let origin = matrix.design().origin(n / 2).unwrap();
    let (linear, squared) = (slices(&vectors[..7]), slices(&vectors[7..]));
    let sizes = vec![0.7; p];
    for (sizes, squared) in [(None, &squared[..]), (Some(&sizes[..]), &[][..])] {
        let scan = Scan { origin: &origin, sizes, linear: &linear, squared, fills: &[] };
        let [alone, shared] = [1, 2].map(|threads| {
            matrix.products(&scan, Extras::default(), &Workers::new(Some(threads))).unwrap()
        });
        assert_eq!(alone, shared);
        let error = 1e-13 + if sizes.is_some() { matrix.design().rough_error() } else { 0.0 };
        for (l, products) in alone.iter().enumerate() {
            for j in 0..p {
                let term = |i: usize| {
                    vectors[l][i] * (x[[i, j]] - origin[j]).powi(if l < 7 { 1 } else { 2 })
                };
                let size: f64 = (0..n).map(|i| term(i).abs()).sum();
                assert_close(products[j], (0..n).map(term).sum(), error * size);
            }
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

/// Codes with a row for each variant, given as they are or as dosages.
pub(crate) struct InMemory {
    pub codes: Array2<u8>,
    pub has_codes: bool,
}

impl Reader for InMemory {
    fn shape(&self) -> (usize, usize) {
        self.codes.t().dim()
    }

    fn has_codes(&self) -> bool {
        self.has_codes
    }

    fn read(&self, variants: &[usize]) -> Result<Calls> {
        let rows = variants.iter().map(|&j| self.codes.row(j).to_vec());
        let n = self.codes.ncols();
        let pack = |four: &[u8]| four.iter().rev().fold(0, |byte, code| byte << 2 | code);
        Ok(if self.has_codes {
            let bytes = rows.flat_map(|row| Vec::from_iter(row.chunks(4).map(pack))).collect();
            Calls::Codes { bytes, stride: n.div_ceil(4) }
        } else {
            let values = rows.flatten().map(|code| [2.0, -9.0, 1.0, 0.0][usize::from(code)]);
            Calls::Dosages { values: values.collect(), stride: n }
        })
    }
}

#[test]
fn bytes_genotypes_and_sparse_columns_conform() {
    // The last has enough variants to be scanned in digits.
    for (n, p) in [(1, 1), (37, 45), (1301, 70), (150, 800)] {
        let codes = Array2::from_shape_vec((p, n + 2), normals(p * (n + 2), 9)).unwrap();
        let codes = codes.mapv(|x| if x < 0.5 { 3 } else { (x * 100.0) as u8 % 3 });
        let (samples, variants) = (Vec::from_iter((1..=n).rev()), Vec::from_iter(0..p));
        let values = vec![[2.0, 3.0, 1.0, 0.0]; p];
        let x = Array2::from_shape_fn((n, p), |(i, j)| values[j][usize::from(codes[[j, n - i]])]);

        for has_codes in [true, false] {
            let reader = Arc::new(InMemory { codes: codes.clone(), has_codes });
            let subset = |first: usize| {
                Subset::new(reader.clone(), samples.clone(), variants[first..].to_vec()).unwrap()
            };
            let (left, count) = (x.slice(s![.., ..p / 3]), p - p / 3);
            let matrix = subset(p / 3).into_matrix(left, vec![3.0; count], vec![false; count]);
            let matrix = matrix.unwrap();
            let vector = normals(n, 3);
            let workers = Workers::new(None);
            let scan = Scan {
                origin: &vec![3.0; p],
                sizes: None,
                linear: &[&vector],
                squared: &[],
                fills: &[],
            };
            let sums = &matrix
                .products(&scan, Extras { with_missing: true, ..Extras::default() }, &workers)
                .unwrap()[1];
            for (j, column) in x.columns().into_iter().enumerate() {
                let missing = (0..n).filter(|&i| column[i] == 3.0 && j >= p / 3);
                assert_close(sums[j], missing.map(|i| vector[i]).sum(), 1e-11);
            }
            let bytes =
                Vec::from_iter(vector.iter().map(|x| (200.0 * x).clamp(-127.0, 127.0).round()));
            let scan = Scan { origin: &vec![0.5; p], linear: &[&bytes[..]; 5], ..scan };
            let exact = matrix
                .products(&scan, Extras { with_missing: true, ..Extras::default() }, &workers)
                .unwrap();
            let compare = |first: usize, products: &mut [&mut [f64]]| {
                assert_eq!(products.len(), exact.len());
                for (found, exact) in products.iter().zip(&exact) {
                    assert_eq!(**found, exact[first..][..found.len()]);
                }
            };
            let extras = Extras { with_missing: true, has_bytes: true, skips_nan: false };
            matrix.scan(&scan, extras, &compare, &workers).unwrap();
            conforms(matrix, &x);

            let called: Vec<f64> = x.column(0).iter().copied().filter(|&x| x < 3.0).collect();
            for weight in [None, Some(&vec![0.3; n][..])] {
                let (means, missing) = subset(0).summary(weight, &workers).unwrap();
                assert_close(means[0] * called.len() as f64, called.iter().sum(), 1e-10);
                assert_close((1.0 - missing[0]) * n as f64, called.len() as f64, 1e-10);
            }
        }

        conforms((&x.mapv(|x| x as i8)).into(), &x);
        conforms(x.t().as_standard_layout().mapv(|x| x as u8).t().into(), &x);
        let entries =
            Vec::from_iter(x.t().indexed_iter().map(|(at, &x)| (at, x)).filter(|&(_, x)| x != 0.0));
        let starts: Vec<usize> =
            (0..=p).map(|j| entries.partition_point(|&((column, _), _)| column < j)).collect();
        let (rows, values): (Vec<usize>, Vec<f64>) =
            entries.iter().map(|&((_, row), value)| (row, value)).unzip();
        conforms(SparseColumns::new((n, p), &starts, &rows, &values).unwrap().into(), &x);
    }
}

#[test]
fn unsound_sparse_columns_are_refused() {
    for (starts, row) in
        [(&[0, 1][..], 3), (&[0, 1], -1), (&[1, 0], 0), (&[0, 2], 0), (&[-1, 1], 0), (&[], 0)]
    {
        assert!(SparseColumns::new((3, 1), starts, &[row], &[1.0]).is_err());
    }
}

#[test]
fn a_sketch_is_within_its_errors() {
    for (n, p) in [(1, 1), (70, 65), (300, 1100)] {
        let mut x = Array2::from_shape_vec((n, p), normals(n * p, 9)).unwrap();
        x.column_mut(0).mapv_inplace(|x| x.abs().round().min(2.0));
        x.column_mut(p / 2).mapv_inplace(|x| (4.0 * x).exp());
        x.column_mut(p - 1).mapv_inplace(|x| 1e3 + 1e-4 * x);
        let counts: Vec<bool> = (0..n).map(|i| i != 5).collect();
        let mut fortran = Array2::zeros((n, p).f());
        x.rows_mut().into_iter().skip(5).take(1).for_each(|mut row| row.fill(1e300));
        fortran.assign(&x);
        let [centre, scale, gain] = [0.25, 0.5, 2.0].map(|value| vec![value; p]);
        let scaling =
            Scaling { shift: centre.clone(), centre, scale, gain, fills: Fills::default() };

        for matrix in [Matrix::from(&x), Matrix::from(&fortran)] {
            let workers = Workers::new(None);
            let sketch = matrix.design().sketch(&scaling, &counts, &workers).unwrap();
            assert!(n == 1 || sketch.errors[0] < 0.1 * sketch.usual_error);
            // Scanning the identity reads the sketch out, so each error can be measured whole.
            let unit = |i: usize| (0..n).map(|k| f64::from(k == i)).collect::<Vec<_>>();
            let units: Vec<Vec<f64>> = (0..n).map(unit).collect();
            let linear: Vec<&[f64]> = units.iter().map(Vec::as_slice).collect();
            let (origin, sizes) = (&scaling.centre, Some(&scaling.scale[..]));
            let receive = |first: usize, rows: &mut [&mut [f64]]| {
                for j in first..first + rows[0].len() {
                    let error = |i: usize| 2.0 * (rows[i][j - first] - (x[[i, j]] - 0.25));
                    let square: f64 = (0..n).filter(|&i| counts[i]).map(|i| error(i).powi(2)).sum();
                    assert!(square.sqrt() <= sketch.errors[j], "column {j} of {p}");
                }
            };
            sketch.scan(
                &Scan { origin, sizes, linear: &linear, squared: &[], fills: &[] },
                &receive,
                &workers,
            );
        }
    }
}
