//! A small likelihood of any family that has one output.

use ndarray::Array2;

use crate::data::Data;
use crate::family::{Family, Likelihood, Outcome, Ties};

pub const ROWS: usize = 60;

/// With weights, ties, and sets of one to five cases in six rows.
pub fn likelihood(family: Family) -> Box<dyn Likelihood> {
    let of_rows = |value: fn(usize) -> usize| Vec::from_iter((0..ROWS).map(|i| value(i) as f64));
    let (x, sets) = (Array2::<f64>::zeros((ROWS, 1)), Vec::from_iter((0..ROWS).map(|i| i / 6)));
    let (marks, grades) = (of_rows(|i| (i % 6 <= i / 6 % 5).into()), of_rows(|i| 1 + i * i % 5));
    let competing = Vec::from_iter((0..ROWS).map(|i| marks[i] == 0.0 && i % 2 == 0));
    let data = match family.facts().outcome {
        Outcome::TwoClasses => Data::new(&x, &marks),
        Outcome::CaseOrControl => Data::new(&x, &marks).strata(&sets),
        Outcome::Time => Data::survival(&x, &grades, &marks),
        Outcome::TimeAndCause => Data::survival(&x, &grades, &marks).competing(&competing),
        _ => Data::new(&x, &grades),
    };
    let weights = of_rows(|i| 1 + i / 6 % 3);
    family.definition().likelihood(&data.sample_weight(&weights).sample(0..ROWS), true, Ties::Efron)
}
