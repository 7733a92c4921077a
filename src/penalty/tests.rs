use proptest::prelude::*;

use super::*;
use crate::testing::{assert_close, seeded};

fn soft(z: f64, lambda: f64) -> f64 {
    z.signum() * (z.abs() - lambda).max(0.0)
}

/// The paper's solutions on a fixed scale, for a curvature v above the bend.
fn closed_form(penalty: Penalty, z: f64, lambda: f64, v: f64) -> f64 {
    match penalty {
        Penalty::Lasso => soft(z, lambda) / v,
        Penalty::Mcp { gamma } if z.abs() <= v * gamma * lambda => {
            soft(z, lambda) / (v - 1.0 / gamma)
        }
        Penalty::Scad { .. } if z.abs() <= lambda * (v + 1.0) => soft(z, lambda) / v,
        Penalty::Scad { gamma } if z.abs() <= v * gamma * lambda => {
            soft(z, gamma * lambda / (gamma - 1.0)) / (v - 1.0 / (gamma - 1.0))
        }
        _ => z / v,
    }
}

fn penalties() -> impl Strategy<Value = Penalty> {
    prop_oneof![
        Just(Penalty::Lasso),
        (1.01..8.0).prop_map(|gamma| Penalty::Mcp { gamma }),
        (2.01..8.0).prop_map(|gamma| Penalty::Scad { gamma }),
    ]
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn convex_steps_are_the_closed_forms_from_any_start(
        penalty in penalties(), z in -9.0..9.0, start in -9.0..9.0, level in 0.0..2.0, spare in 0.01..2.0,
    ) {
        let shape = penalty.shape().unwrap();
        let term = Term { shape: &shape, level, ridge: 0.0, stretch: 1.0, bounds: UNBOUNDED };
        let v = shape.bend + spare;
        assert_close(term.descend(start, z - v * start, v), closed_form(penalty, z, level, v), 1e-9);
        assert_close(penalty.threshold(z, level).unwrap(), closed_form(penalty, z, level, 1.0), 1e-9);
    }

    #[test]
    fn any_step_goes_downhill_to_a_stationary_point(
        penalty in penalties(), score in -3.0..3.0, start in prop_oneof![Just(0.0), -9.0..9.0],
        level in 0.0..2.0, ridge in prop_oneof![Just(0.0), 0.0..0.3], stretch in 0.1..3.0, v in 0.01..1.0,
    ) {
        let shape = penalty.shape().unwrap();
        let term = Term { shape: &shape, level, ridge, stretch, bounds: UNBOUNDED };
        let end = term.descend(start, score, v);
        let step: f64 = end - start;
        prop_assert!(-score * step + v * step * step / 2.0 + term.value(end) <= term.value(start) + 1e-12);
        assert_close(term.kkt_residual(end, score - v * step), 0.0, 1e-12);
        prop_assert!(start != 0.0 || (end != 0.0) == (f64::abs(score) > level));
    }

    #[test]
    fn the_derivative_is_that_of_the_value(penalty in penalties(), t in 0.01..9.0_f64, lambda in 0.0..2.0) {
        let rise = penalty.value(t + 1e-6, lambda).unwrap() - penalty.value(t - 1e-6, lambda).unwrap();
        assert_close(penalty.derivative(-t, lambda).unwrap(), rise / 2e-6, 1e-6);
    }
}

#[test]
fn values_level_off_where_the_paper_says() {
    assert_eq!(Penalty::MCP.value(0.0, 2.0), Ok(0.0));
    assert_close(Penalty::MCP.value(-50.0, 2.0).unwrap(), 3.0 * 4.0 / 2.0, 1e-12);
    assert_close(Penalty::SCAD.value(50.0, 2.0).unwrap(), 4.7 * 4.0 / 2.0, 1e-12);
}

#[test]
fn gamma_must_be_in_range() {
    let error = Penalty::Scad { gamma: 2.0 }.value(1.0, 1.0).unwrap_err();
    assert_eq!(error.to_string(), "gamma must be finite and above 2 for SCAD, not 2.0");
    assert!(Penalty::Mcp { gamma: f64::NAN }.shape().is_err());
}
