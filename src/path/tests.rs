//! The working set and the schedule of λs.

use ndarray::Array2;

use super::grid::Grid;
use super::working_set::WorkingSet;
use super::*;
use crate::data::Data;
use crate::layout::Layout;
use crate::options::Options;
use crate::solver::Iterations;
use crate::testing::{assert_close, normals, with_problem};

const P: usize = 400;

/// Column 1 is unpenalised, and column 2 is kept out.
fn with_working_set(test: impl for<'a> Fn(WorkingSet<'a>, &'a Problem<'a>, &'a Scanner<'a>)) {
    let x = Array2::from_shape_vec((50, P), normals(50 * P, 0)).unwrap();
    let y = normals(50, 1);
    let factors = (0..P).map(|j| [1.0, 0.0, f64::INFINITY].get(j).copied().unwrap_or(1.0));
    with_problem(
        &Data::new(&x, &y),
        &Options::default().penalty_factor(factors.collect()),
        |problem, scanner| {
            test(
                WorkingSet::new(problem, scanner.x, None, scanner.workers).unwrap(),
                problem,
                scanner,
            );
        },
    );
}

#[test]
fn a_working_set_has_what_is_kept_and_the_rest_by_priority() {
    with_working_set(|mut set, _, scanner| {
        assert_eq!(set.features, [1, P]);
        let mut priorities: Vec<f64> = (0..P).map(|j| 1.0 / (1 + j) as f64).collect();
        let features = set.choose(scanner.x, &[1, 399, P], &mut priorities);
        set.hold(scanner.x, features).unwrap();
        let last = set.features[set.features.len() - 3];
        assert_eq!(
            set.features,
            Vec::from_iter([0, 1].into_iter().chain(3..=last).chain([399, P]))
        );
        assert!(last < 100 && !set.is_everything() && set.residual().is_some());
        assert_eq!(Vec::from_iter((0..=P).filter(|&j| set.is_held[j])), set.features);
    });
}

#[test]
fn columns_that_come_and_go_keep_their_scores() {
    with_working_set(|mut set, problem, scanner| {
        for seed in 0..5 {
            let features = set.choose(scanner.x, &[1, P], &mut normals(P, seed));
            set.hold(scanner.x, features.clone()).unwrap();
            for (score, &j) in
                set.loss().scores(&Layout::single(&features)).into_iter().zip(&features)
            {
                assert_close(score, problem.null_scores[0][j], 1e-14);
            }
        }
    });
}

#[test]
fn a_gram_matrix_and_the_columns_give_one_solution() {
    with_working_set(|mut set, problem, scanner| {
        let solve = |set: &mut WorkingSet| {
            set.restart(&Vec::new());
            let termination = problem.termination(0.8 * problem.unit, problem.unit);
            set.solve(&termination, &mut Iterations { spent: 0, limit: 100 }).unwrap().unwrap();
            set.solver.coefficients().into_iter().filter(|entry| entry.0 < P).collect::<Vec<_>>()
        };
        let gram =
            shared_gram::direct_gram(problem.sample, &problem.scaling, scanner.x, scanner.workers)
                .unwrap();
        set.hold_gram(scanner.x, gram).unwrap();
        let by_gram = solve(&mut set);
        assert!(set.hold_columns(scanner.x, scanner.workers).unwrap() && set.is_everything());
        assert!(by_gram.len() > 1);
        for (a, b) in by_gram.into_iter().zip(solve(&mut set)) {
            assert_eq!(a.0, b.0);
            assert_close(a.1, b.1, 1e-6);
        }
    });
}

#[test]
fn a_wide_gap_is_crossed_on_the_default_grid_and_a_narrow_one_at_once() {
    let schedule = Grid { lambdas: vec![1.0, 0.6, 0.1] }.schedule(1.0, (10, 100));
    let reported = Vec::from_iter((0..schedule.len()).filter(|&k| schedule[k].is_reported));
    assert_eq!(reported, [0, 1, schedule.len() - 1]);
    for pair in schedule[2..schedule.len() - 1].windows(2) {
        assert_close(pair[1].lambda / pair[0].lambda, 0.05_f64.powf(1.0 / 99.0), 1e-12);
    }
}
