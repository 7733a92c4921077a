//! Each shortcut of a pass must leave in doubt whatever violates λ, however slightly.

use ndarray::Array2;

use super::*;
use crate::data::Data;
use crate::design::{Extras, Scan};
use crate::kernels::{add_scaled, dot, zeros};
use crate::options::{Options, Settings};
use crate::path::Scanner;
use crate::testing::normals;
use crate::workers::Workers;

const SHAPE: (usize, usize) = (128, 70);

/// Gives `test` the prepared columns, and a function that counts how many of some pairs of a
/// residual and a λ pass. It does so for X, for X with rounded residuals, and for a sketch.
fn with_each_reading(test: impl Fn(&[&[f64]], &dyn Fn(&[(&[f64], f64)]) -> usize)) {
    let (n, p) = SHAPE;
    let x = Array2::from_shape_vec(SHAPE, normals(n * p, 0)).unwrap();
    let y = normals(n, 1);
    let data = Data::new(&x, &y);
    let workers = Workers::new(Some(1));
    let settings = Settings::new(&Options::default(), &data).unwrap();
    let x = &data.x;
    let sample = data.sample(0..n);
    let scanner = Scanner::new(x, &sample, &workers).unwrap();
    let problem = &Problem::prepare(&scanner, &sample, &settings).unwrap();
    let scaling = &*problem.scaling;
    let sketch = x.design().sketch(scaling, &vec![true; n], &workers).unwrap();
    let mut columns = vec![zeros(n); p];
    let all = Vec::from_iter(0..p);
    x.prepared(&sample.rows, &all, scaling, &mut slices_mut(&mut columns)).unwrap();

    let rough = Reading::Matrix { error: x.design().rough_error() };
    let readings = [(rough, false), (rough, true), (Reading::Sketch(&sketch, scaling), false)];
    for (reading, is_rounded) in readings {
        test(&slices(&columns), &|residuals| {
            let mut check = KktCheck::new(problem, n);
            residuals.iter().for_each(|&(residual, lambda)| check.residuals.push(residual, lambda));
            check.prepare(1.0);
            if is_rounded {
                check.round();
                assert!(check.residuals.digits.is_some());
            }
            assert!(
                check.residuals.breakpoints.len() <= 2,
                "any middle residual is to go unscanned"
            );
            let (origin, sizes) = (&scanner.origin, Some(&scaling.scale[..]));
            let scan = Scan {
                origin,
                sizes,
                linear: &Vec::from_iter(check.scanned()),
                squared: &[],
                fills: &[],
            };
            let receive = |first: usize, products: &mut [&mut [f64]]| {
                check.receive(first, products, reading, &vec![false; p + 1]);
            };
            match reading {
                Reading::Sketch(..) => sketch.scan(&scan, &receive, &workers),
                Reading::Matrix { .. } => {
                    x.scan(&scan, Extras::default(), &receive, &workers).unwrap()
                }
            }
            check.conclude(x, &Source::new(x, problem.sample, &problem.scaling, None)).unwrap()
        });
    }
}

#[test]
fn a_violation_far_below_the_precision_of_the_scan_is_found() {
    with_each_reading(|columns, passing| {
        for residual in (2..40).map(|seed| normals(SHAPE.0, seed)) {
            let top = columns.iter().map(|x| dot(x, &residual).abs()).fold(0.0, f64::max);
            assert_eq!(passing(&[(&residual, top * (1.0 - 1e-11))]), 0);
            assert_eq!(passing(&[(&residual, top * (1.0 + 1e-11))]), 1);
        }
    });
}

#[test]
fn a_violation_between_two_scanned_residuals_is_found() {
    with_each_reading(|columns, passing| {
        // Column 0 has this score, and every other a far smaller one.
        let scoring = |score: f64| {
            let mut residual = vec![0.0; SHAPE.0];
            add_scaled(&mut residual, score / SHAPE.0 as f64, columns[0]);
            residual
        };
        let (first, last) = (scoring(1.0), scoring(0.8));
        assert_eq!(passing(&[(&first, 1.1), (&scoring(1.01), 1.0), (&last, 0.9)]), 1);
        assert_eq!(passing(&[(&first, 1.1), (&scoring(0.99), 1.0), (&last, 0.9)]), 3);
    });
}
