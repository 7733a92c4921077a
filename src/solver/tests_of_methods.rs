//! Every method is forced on the same small problems, and must give the same answer.

use ndarray::{Array2, Axis};

use super::method::{Chooser, Method};
use super::*;
use crate::data::Data;
use crate::family::Family;
use crate::options::Options;
use crate::penalty::Penalty;
use crate::testing::{assert_close, normals, with_all_columns};

const ROWS: usize = 200;
const COLUMNS: usize = 12;
/// With so large a γ these problems are convex, so that each has one solution.
const PENALTIES: [Penalty; 2] = [Penalty::Lasso, Penalty::Mcp { gamma: 20.0 }];
const ALL_METHODS: [Method; 3] = [Method::Hessian, Method::Sweeps, Method::Panels];

/// Correlated columns, and a signal from three of them with some noise.
fn columns_and_signal() -> (Array2<f64>, Vec<f64>) {
    let (noise, common) = (normals(ROWS * COLUMNS, 1), normals(ROWS, 2));
    let x = Array2::from_shape_fn((ROWS, COLUMNS), |(i, j)| noise[i * COLUMNS + j] + common[i]);
    let errors = normals(ROWS, 3);
    let signal = (0..ROWS).map(|i| 0.5 * (x[(i, 0)] - x[(i, 4)] + x[(i, 7)]) + errors[i]).collect();
    (x, signal)
}

/// The coefficients at the end of a short path.
fn solved_by(method: Method, data: &Data, options: &Options) -> Coefficients {
    let found = std::cell::RefCell::new(Vec::new());
    with_all_columns(data, &options.clone().tol(1e-8), |problem, loss| {
        let mut solver = Solver::new(&problem.penalties);
        solver.chooser = Chooser::forcing(method);
        solver.restart(loss, &problem.features(Role::is_eligible), &Vec::new());
        for share in [0.7, 0.4, 0.2, 0.1] {
            let termination = problem.termination(share * problem.unit, problem.unit);
            let iterations = &mut Iterations { spent: 0, limit: 100_000 };
            assert!(solver.solve(loss, &termination, iterations).unwrap() <= termination.tolerance);
        }
        assert_eq!(solver.chooser.method(), method);
        found.replace(solver.coefficients());
    });
    found.into_inner()
}

fn assert_all_agree(methods: &[Method], data: &Data, options: &Options) {
    for penalty in PENALTIES {
        let options = options.clone().penalty(penalty);
        let expected = solved_by(methods[0], data, &options);
        assert!(expected.iter().filter(|&&(j, _)| j < COLUMNS).count() >= 3);
        for &method in &methods[1..] {
            let found = solved_by(method, data, &options);
            for j in 0..=COLUMNS {
                let [found, expected] = [&found, &expected].map(|all| entries_of(all, j));
                // An intercept of zero may be a rounding error in one of them.
                assert!(found.len() == expected.len() || j == COLUMNS, "{method:?}, feature {j}");
                std::iter::zip(found, expected).for_each(|(a, b)| assert_close(a.1, b.1, 1e-5));
            }
        }
    }
}

/// Gives `test` a problem of each family that has one linear predictor.
fn with_each_family(test: impl Fn(&Data, Options)) {
    let (x, signal) = columns_and_signal();
    let outcomes = |of: fn(f64) -> f64| Vec::from_iter(signal.iter().map(|&eta| of(eta)));
    let of_family = |family| Options::default().family(family);
    test(&Data::new(&x, &signal), of_family(Family::Gaussian));
    test(&Data::new(&x, &outcomes(|eta| f64::from(eta > 0.0))), of_family(Family::Binomial));
    test(&Data::new(&x, &outcomes(|eta| (eta / 2.0).exp().round())), of_family(Family::Poisson));
    test(&Data::new(&x, &outcomes(|eta| (eta / 2.0).exp())), of_family(Family::Gamma));
    let events = Vec::from_iter((0..ROWS).map(|i| f64::from(i % 4 > 0)));
    test(&Data::survival(&x, &outcomes(|eta| (-eta).exp()), &events), of_family(Family::Cox));
}

#[test]
fn hessians_sweeps_and_panels_agree_in_every_family() {
    with_each_family(|data, options| assert_all_agree(&ALL_METHODS, data, &options));
}

#[test]
fn they_agree_on_bounds() {
    with_each_family(|data, options| {
        assert_all_agree(&ALL_METHODS, data, &options.bounds(vec![(-0.1, 0.15); COLUMNS]));
    });
}

#[test]
fn block_newton_agrees_on_a_hessian_and_on_products() {
    with_each_family(|data, options| {
        let groups = (0..COLUMNS).map(|j| j / 3).collect::<Vec<_>>();
        assert_all_agree(&ALL_METHODS[..2], data, &options.feature_groups(groups));
    });
}

#[test]
fn so_it_does_for_classes_and_for_several_outcomes() {
    let (x, signal) = columns_and_signal();
    let classes = Vec::from_iter(signal.iter().map(|eta| eta.round().clamp(-1.0, 1.0) + 1.0));
    let options = Options::default().family(Family::Multinomial);
    assert_all_agree(&ALL_METHODS[..2], &Data::new(&x, &classes), &options);
    let outcomes = Array2::from_shape_fn((ROWS, 3), |(i, c)| signal[i] + x[(i, c)]);
    assert_all_agree(&ALL_METHODS[..2], &Data::several(&x, &outcomes), &Options::default());
}

#[test]
fn every_method_parts_copies_that_share_a_coefficient() {
    let column = Array2::from_shape_fn((40, 1), |(i, _)| if i % 2 == 0 { 1.0 } else { -1.0 });
    let x = ndarray::concatenate![Axis(1), column, column];
    let y = Vec::from_iter((0..40).map(|i| 1.6 * x[(i, 0)] + if i % 4 < 2 { 1.0 } else { -1.0 }));
    let options = Options::default().penalty(Penalty::Mcp { gamma: 2.0 });
    for method in ALL_METHODS {
        with_all_columns(&Data::new(&x, &y), &options, |problem, loss| {
            let mut solver = Solver::new(&problem.penalties);
            solver.chooser = Chooser::forcing(method);
            // At λ = 1 this meets the KKT conditions, but is a saddle.
            solver.restart(loss, &[0, 1, 2], &vec![(0, 0.4), (1, 0.4)]);
            let iterations = &mut Iterations { spent: 0, limit: 1000 };
            solver.solve(loss, &problem.termination(1.0, 1.6), iterations).unwrap();
            let sizes = values_of(&solver.coefficients(), &[0, 1]);
            assert_eq!(sizes[0].min(sizes[1]), 0.0, "{method:?}");
            assert_close(sizes[0].max(sizes[1]), 1.2, 1e-4);
        });
    }
}
