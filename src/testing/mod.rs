//! Helpers for the unit tests, and the tests that span several floors.

mod filling;
pub(crate) mod likelihoods;
mod numbers;

pub(crate) use numbers::{assert_close, normals};

use crate::data::Data;
use crate::loss::{BlockLoss, ColumnLoss, Loss, Source, Store};
use crate::options::{Options, Settings};
use crate::path::{Problem, Scanner};
use crate::solver::Role;
use crate::workers::Workers;

/// Gives `test` all the rows of some data, made ready for fitting on one thread.
pub(crate) fn with_problem(
    data: &Data,
    options: &Options,
    test: impl for<'a> Fn(&'a Problem<'a>, &'a Scanner<'a>),
) {
    let (samples, workers) = ([data.sample(0..data.y.len())], Workers::new(Some(1)));
    let settings = Settings::new(options, data).unwrap();
    let scanner = Scanner::new(&data.x, &samples[0], &workers).unwrap();
    test(&Problem::prepare(&scanner, &samples[0], &settings).unwrap(), &scanner);
}

/// The same, with a loss that holds every column.
pub(crate) fn with_all_columns(
    data: &Data,
    options: &Options,
    test: impl Fn(&Problem, &mut dyn Loss),
) {
    with_problem(data, options, |problem, scanner| {
        let (source, p) =
            (Source::new(&data.x, problem.sample, &problem.scaling, None), problem.intercept());
        let columns = ColumnLoss::new(&*problem.likelihood, source, p, scanner.workers);
        let mut loss = BlockLoss::new(Store::Columns(columns), problem.blocks());
        loss.hold(&data.x, &problem.features(Role::is_eligible)).unwrap();
        test(problem, &mut loss);
    });
}

/// A property test that draws the same cases on every run.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
