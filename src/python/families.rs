//! All that the Python package knows of a family. `_core.pyi` says what each field means.

use pyo3::prelude::*;

use crate::family::{Dispersion, Outcome};

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Family {
    name: &'static str,
    is_default: bool,
    outcome: &'static str,
    is_timed: bool,
    takes_intercept: bool,
    with_strata: &'static str,
    parameter: Option<&'static str>,
    takes_negatives: bool,
    dispersion: &'static str,
    coefficients: &'static str,
    ratio: Option<&'static str>,
}

impl From<crate::Family> for Family {
    fn from(family: crate::Family) -> Self {
        let facts = family.facts();
        let (is_valid, _) = facts.rule;
        Self {
            name: facts.name,
            is_default: family == crate::Family::DEFAULT,
            outcome: match facts.outcome {
                Outcome::Number => "number",
                Outcome::Numbers => "numbers",
                Outcome::TwoClasses => "two_classes",
                Outcome::Classes => "classes",
                Outcome::OrderedClasses => "ordered_classes",
                Outcome::CaseOrControl => "case_or_control",
                Outcome::Time => "time",
                Outcome::TimeAndCause => "time_and_cause",
            },
            is_timed: facts.is_timed(),
            takes_intercept: facts.takes_intercept(),
            with_strata: family.with_strata().facts().name,
            parameter: facts.parameter.as_ref().map(|parameter| parameter.name),
            takes_negatives: is_valid(-1.0),
            dispersion: match facts.dispersion {
                Dispersion::Fixed | Dispersion::InParameter => "fixed",
                Dispersion::AtLeastOne => "at_least_one",
                Dispersion::Free => "free",
            },
            coefficients: facts.coefficients,
            ratio: facts.ratio,
        }
    }
}

#[pyfunction]
pub(super) fn families() -> Vec<Family> {
    crate::Family::ALL.iter().copied().map(Family::from).collect()
}
