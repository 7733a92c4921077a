//! Every likelihood's derivatives, against differences of its loss.

use std::iter::zip;

use super::{Curvature, Family, Outcome, RowHessian};
use crate::kernels::dot;
use crate::testing::likelihoods::{ROWS, likelihood};
use crate::testing::normals;

const STEP: f64 = 1e-5;

#[test]
fn derivatives_and_curvature_floors_are_true_to_the_loss() {
    let (eta, direction, other) = (normals(ROWS, 1), normals(ROWS, 2), normals(ROWS, 3));
    for family in Family::ALL.iter().filter(|family| family.facts().outcome != Outcome::Classes) {
        let (name, likelihood) =
            (family.facts().name, likelihood(family.with_parameter(Some(1.4))));
        let moved = |by: f64| Vec::from_iter(zip(&eta, &direction).map(|(eta, d)| eta + by * d));
        let at = |by: f64| {
            let (mut residual, mut curvature) = (vec![0.0; ROWS], vec![0.0; ROWS]);
            let loss = likelihood.evaluate(&moved(by), &mut residual, &mut curvature);
            (loss, residual, curvature)
        };
        let hessian_times = |by: f64, x: &[f64]| {
            let mut out = vec![0.0; ROWS];
            match likelihood.hessian_in_rows(&moved(by)) {
                RowHessian::Curvature => out = zip(at(by).2, x).map(|(h, x)| h * x).collect(),
                RowHessian::Diagonal(rows) => out = zip(rows, x).map(|(h, x)| h * x).collect(),
                RowHessian::Coupled(map) => map(x, &mut out),
            }
            out
        };
        let assert_slope = |before: f64, after: f64, slope: f64| {
            assert!(((after - before) / (2.0 * STEP) - slope).abs() < 1e-7, "{name}");
        };
        let (before, after) = (at(-STEP), at(STEP));
        assert_slope(before.0, after.0, -dot(&at(0.0).1, &direction));
        let bend = dot(&hessian_times(0.0, &direction), &other);
        assert_slope(dot(&before.1, &other), dot(&after.1, &other), -bend);
        if family.facts().curvature == Curvature::Varying {
            let mut slopes = vec![0.0; ROWS];
            likelihood.curvature_slope(&eta)(&other, &mut slopes);
            assert_slope(dot(&before.2, &other), dot(&after.2, &other), dot(&slopes, &direction));
        }
        let floor = likelihood.curvature_floor(&Vec::from_iter(direction.iter().map(|d| d / 4.0)));
        let form = |by: f64| dot(&hessian_times(by, &other), &other);
        assert!(form(0.25) >= floor * form(0.0), "{name}");
    }
}
