//! The solver's parts, each on a problem small enough to work by hand.

use ndarray::{Array2, array};

use super::anderson::Anderson;
use super::continuation::Continuation;
use super::factor::Factor;
use super::history::{History, Verdict};
use super::quadratic::Quadratic;
use super::rank_one::PlusRankOne;
use super::strong_set::Point;
use super::system::NewtonSystem;
use super::tableau::{Obstacle, Tableau};
use super::trust_region::TrustRegion;
use super::*;
use crate::blocks::Partition;
use crate::data::Data;
use crate::family::Family;
use crate::kernels::{Column, dot};
use crate::options::Options;
use crate::penalty::{Penalty, Term, UNBOUNDED};
use crate::testing::{assert_close, normals, with_all_columns};

fn columns<const N: usize>(matrix: [[f64; N]; N]) -> Vec<Column> {
    matrix.iter().map(|column| Column::from_slice(64, column)).collect()
}

fn unlimited() -> Iterations {
    Iterations { spent: 0, limit: usize::MAX }
}

/// Gives `test` the quadratic β′Hβ/2 − z′β at `beta`, with MCP at λ = 1 and γ = 2.
fn with_quadratic<const N: usize>(
    h: [[f64; N]; N],
    z: [f64; N],
    beta: [f64; N],
    test: impl Fn(&mut Quadratic),
) {
    let (shape, matrix) = (Penalty::Mcp { gamma: 2.0 }.shape().unwrap(), columns(h));
    test(&mut Quadratic {
        matrix: PlusRankOne::plain(&matrix),
        system: &mut NewtonSystem::default(),
        target: None,
        terms: &[Term { shape: &shape, level: 1.0, ridge: 0.0, stretch: 1.0, bounds: UNBOUNDED };
            N],
        blocks: &Partition::new([], N),
        features: &Vec::from_iter(0..N),
        tolerances: vec![1e-10; N],
        region: super::trust_region::Ball { centre: &beta, radius: f64::INFINITY },
        has_jumped: false,
        sweeper: Default::default(),
        beta: beta.to_vec(),
        score: Column::from_iter(64, (0..N).map(|j| z[j] - dot(&h[j], &beta))),
    });
}

#[test]
fn an_updated_factor_solves_as_a_fresh_one_does() {
    let x: Vec<Vec<f64>> = (0..12).map(|j| normals(60, j)).collect();
    let matrix: Vec<Column> =
        x.iter().map(|a| Column::from_iter(64, x.iter().map(|b| dot(a, b) / 60.0))).collect();
    let (vector, right) = (normals(12, 20), normals(12, 21));
    let (mut updated, mut shifts) = (Factor::default(), [Some(0.0); 12]);
    for (row, shift, weight) in
        [(0, None, 0.0), (5, Some(-0.2), 0.5), (0, Some(1.0), 0.1), (11, None, 0.0)]
    {
        shifts[row] = shift;
        let (matrix, mut fresh) = (
            PlusRankOne { columns: &matrix, vector: &vector, weight, width: 1 },
            Factor::default(),
        );
        assert!(updated.update(matrix, &shifts).is_ok() && fresh.update(matrix, &shifts).is_ok());
        std::iter::zip(updated.solve(&right), fresh.solve(&right))
            .for_each(|(a, b)| assert_close(a, b, 1e-11));
    }
}

#[test]
fn a_tableau_solves_as_a_factor_does_while_rows_come_change_and_go() {
    let x: Vec<Vec<f64>> = (0..70).map(|j| normals(400, j)).collect();
    let (mut tableau, mut held) = (Tableau::default(), Vec::from_iter(0..30));
    for round in 0..5 {
        let product = |a: usize, b: usize| dot(&x[a], &x[b]) / 400.0;
        let column = |&a: &usize| Column::from_iter(64, held.iter().map(|&b| product(a, b)));
        let columns = Vec::from_iter(held.iter().map(column));
        let vector = Vec::from_iter(held.iter().map(|&j| x[j][0]));
        let matrix = PlusRankOne {
            columns: &columns,
            vector: &vector,
            weight: [0.0, 0.5][round % 2],
            width: 1,
        };
        let shift = |&j: &usize| [None, Some(0.0), Some(-0.2), Some(1.0)][(j + j / 4 * round) % 4];
        let (shifts, mut factor) = (Vec::from_iter(held.iter().map(shift)), Factor::default());
        assert!(tableau.update(matrix, &shifts).is_ok() && factor.update(matrix, &shifts).is_ok());
        let right = shifts.iter().zip(normals(70, 99)).map(|(shift, x)| shift.map_or(0.0, |_| x));
        let right = Vec::from_iter(right);
        let (found, expected) = (tableau.respond(&right), matrix.direction(factor.solve(&right)));
        for j in 0..held.len() {
            assert_close(found.moves[j], expected.moves[j], 1e-10);
            assert_close(found.change[j], expected.change[j], 1e-10);
        }
        let keep = Vec::from_iter(held.iter().map(|j| j % 7 != round));
        tableau.retain(&keep);
        crate::sets::retain(&mut held, &keep);
        held.extend(30 + 8 * round..38 + 8 * round);
    }
}

#[test]
fn a_tableau_refuses_a_copy_and_a_concave_direction() {
    let matrix = columns([[1.0; 2]; 2]);
    let update = |shift| Tableau::default().update(PlusRankOne::plain(&matrix), &[Some(shift); 2]);
    assert_eq!(
        [update(0.0), update(-0.3)],
        [Err(Obstacle::Singular(1)), Err(Obstacle::Negative(1))]
    );
}

#[test]
fn a_newton_step_takes_the_curvature_beyond_a_knot() {
    // Within MCP's bend the step would go to 2·(z − 1) = 4. The penalty is flat from 2 on.
    with_quadratic([[1.0]], [3.0], [1.0], |quadratic| {
        quadratic.newton_step(&quadratic.conditions());
        assert_close(quadratic.beta[0], 3.0, 1e-11);
    });
    // From the knot itself, inwards.
    with_quadratic([[1.0]], [1.5], [2.0], |quadratic| {
        quadratic.newton_step(&quadratic.conditions());
        assert_close(quadratic.beta[0], 1.0, 1e-11);
    });
}

#[test]
fn a_newton_step_ends_exactly_where_a_coefficient_reaches_zero() {
    with_quadratic([[1.0, 0.0], [0.0, 1.0]], [0.5, 4.0], [1.0, 3.0], |quadratic| {
        quadratic.newton_step(&quadratic.conditions());
        assert_eq!(quadratic.beta[0], 0.0);
        assert_close(quadratic.beta[1], 3.5, 1e-11);
    });
}

#[test]
fn copies_that_share_a_coefficient_are_a_saddle_and_are_parted() {
    with_quadratic([[1.0; 2]; 2], [1.6; 2], [0.4; 2], |quadratic| {
        assert_close(quadratic.kkt_residual(0), 0.0, 1e-15);
        quadratic.minimise(true, &mut unlimited()).unwrap();
        assert!(quadratic.has_jumped && quadratic.free().count() == 1);
        assert_close(quadratic.beta.iter().sum(), 1.2, 1e-9);
    });
}

#[test]
fn a_swap_finds_the_lower_of_two_minima() {
    // Either feature alone is a local minimum, and the second fits better.
    with_quadratic([[1.0, 0.9], [0.9, 1.0]], [3.0, 3.65], [3.0, 0.0], |quadratic| {
        assert!(quadratic.swap());
        quadratic.minimise(true, &mut unlimited()).unwrap();
        assert_eq!(quadratic.beta[0], 0.0);
        assert_close(quadratic.beta[1], 3.65, 1e-9);
    });
}

#[test]
fn anderson_mixing_solves_a_linear_map_in_as_many_steps_as_it_has_rates() {
    let map = |beta: &[f64]| vec![0.9 * beta[0] + 0.5, 0.5 * beta[1] + 1.0];
    let (mut anderson, mut beta) = (Anderson::default(), vec![1.0, 1.0]);
    for _ in 0..3 {
        beta = anderson
            .improve(&beta, &map(&beta), &[1.0; 2], &Partition::new([], 2), f64::INFINITY)
            .unwrap_or(map(&beta));
    }
    assert_close(beta[0], 5.0, 1e-9);
    assert_close(beta[1], 2.0, 1e-9);
}

#[test]
fn anderson_mixing_does_not_head_for_a_point_that_repels() {
    let mut anderson = Anderson::default();
    for beta in [2.0, 3.0, 5.0] {
        assert_eq!(
            anderson.improve(
                &[beta],
                &[2.0 * beta - 1.0],
                &[1.0],
                &Partition::new([], 1),
                f64::INFINITY
            ),
            None
        );
    }
}

#[test]
fn the_trust_region_widens_on_full_steps_and_narrows_on_swings() {
    let mut region = TrustRegion::default();
    region.reset(8.0);
    region.accept(vec![1.0], true);
    assert_eq!(region.radius, 2.0);
    region.accept(vec![-1.0], false);
    assert_eq!(region.radius, 0.5);
}

/// Logistic SCAD on one column. A larger β lowers v so fast that the paper's iteration cycles.
fn with_cycling_fit(test: impl Fn(&mut Solver, &mut dyn Loss, &Termination)) {
    let x = Array2::from_shape_fn((40, 1), |(i, _)| i as f64);
    let y: Vec<f64> = (0..40).map(|i| f64::from((i >= 20) != [14, 25].contains(&i))).collect();
    let options =
        Options::default().family(Family::Binomial).penalty(Penalty::Scad { gamma: 2.01 });
    with_all_columns(&Data::new(&x, &y), &options, |problem, loss| {
        let mut solver = Solver::new(&problem.penalties);
        solver.restart(loss, &[0, 1], &vec![(0, 1.0), (1, 0.0)]);
        test(&mut solver, loss, &problem.termination(0.3 * problem.unit, problem.unit));
    });
}

#[test]
fn the_fallback_finds_the_fixed_point_of_a_cycling_fit() {
    with_cycling_fit(|solver, loss, termination| {
        let (strong, mut history) =
            (&mut solver.strong, History::new(0.0, Extent { loss: f64::INFINITY, span: 0.0 }));
        history.restart();
        let centre = loop {
            let Point { beta, score, curvature, .. } = &strong.point;
            let next = strong.penalties.term(0, termination.lambda, curvature[0]).descend(
                beta[0],
                score[0],
                curvature[0],
            );
            strong.move_to(loss, vec![next, 0.0]);
            let violation = strong.violation(&strong.point, termination.lambda);
            assert!(
                violation > 1000.0 * termination.tolerance,
                "the paper's iteration is to cycle"
            );
            if let Verdict::Stalled { centre, .. } =
                history.judge(&strong.point, violation, loss).unwrap()
            {
                break centre;
            }
        };
        let iterations = &mut unlimited();
        Continuation { strong, loss, termination, iterations, is_included: &[true; 2] }
            .run(&centre, 2, &mut history)
            .unwrap();
        assert!(strong.violation(&strong.point, termination.lambda) <= termination.tolerance);
    });
}

#[test]
fn the_cap_on_iterations_is_named_as_such() {
    with_cycling_fit(|solver, loss, termination| {
        let outcome = solver.solve(loss, termination, &mut Iterations { spent: 0, limit: 1 });
        assert_eq!(outcome, Err(Stop::Short(Shortfall::Iterations)));
        assert!(solver.solve(loss, termination, &mut unlimited()).is_ok());
    });
}

#[test]
fn a_wide_model_that_neither_grows_nor_gains_has_stalled_and_is_not_saturated() {
    let (x, y) = (array![[-1.0], [0.0], [1.0]], array![0.0, 1.0, 1.0]);
    with_all_columns(
        &Data::new(&x, &y),
        &Options::default().family(Family::Binomial),
        |_, loss| {
            let point =
                Point { loss: loss.move_to(&Layout::single(vec![0]), &[1e4]), ..Point::default() };
            let verdict = |(loss_before, span): (f64, f64), overflows: bool| {
                let mut history = History::new(0.0, Extent { loss: loss_before, span });
                history.restart();
                let mut step = || {
                    overflows.then(|| history.record_overflow(&point, loss)).transpose()?;
                    history.judge(&point, 1.0, loss)
                };
                std::iter::repeat_with(&mut step).find_map(Result::err)
            };
            let stall = Some(Stop::Short(Shortfall::Stall));
            assert_eq!(verdict((1.0, 10.0), false), stall);
            assert_eq!(verdict((1.0, 10.0), true), Some(Stop::Saturated));
            assert_eq!([verdict((0.0, 10.0), true), verdict((1.0, 1e5), true)], [stall; 2]);
        },
    );
}
