//! Estimates h², in turn with the features that are plainly related to the outcome.
//!
//! While those are no fixed effects, they count as part of the random one, which then hides them and others.

use std::f64::consts::SQRT_2;
use std::iter::zip;

use ndarray::{Array2, ArrayView1, Axis, concatenate, s};

use super::matrix::fetch_prepared;
use super::reml::{Reml, orthonormalise};
use crate::data::Data;
use crate::design::Scaling;
use crate::error::{Error, Result};
use crate::options::{Options, Settings};
use crate::path::{Estimate, Grids, Scanner, follow};
use crate::sample::Sample;
use crate::sets::{sorted, without};

/// h² is estimated at most so often.
const MOST_ESTIMATES: usize = 5;
/// The first search starts here, with steps of this length. Later ones start where the last ended.
const FIRST_SHARE: f64 = 0.4;
const FIRST_REACH: f64 = 0.2;
const LATER_REACH: f64 = 0.06;
/// The fixed effects are the features of a *pilot* path at this marginal false discovery rate.
const FALSE_RATE: f64 = 0.1;
/// A pilot is mostly noise once half of it, and so many features, are expected to be.
const NOISY_COUNT: f64 = 5.0;
/// Each pilot takes so many more columns, those of the largest scores. Whitening all would cost n² each.
const SCREENED_COLUMNS: usize = 600;
/// It ends at so many features, or at one for so many rows.
const MOST_FEATURES: usize = 200;
const ROWS_PER_FEATURE: usize = 10;
const PILOT_TOLERANCE: f64 = 1e-4;

pub(super) struct Estimation<'a, 'r, 'k> {
    pub reml: Reml<'r, 'k>,
    pub scanner: &'a Scanner<'a>,
    pub sample: &'a Sample,
    pub settings: &'a Settings,
    /// Of the plain columns.
    pub scaling: &'a Scaling,
}

/// The models of a pilot before it is mostly noise: each one's features, and how many of those are expected to be false.
#[derive(Default)]
pub(super) struct Pilot(Vec<(Vec<usize>, f64)>);

impl Pilot {
    /// The features of the last model whose marginal false discovery rate is at most this.
    pub fn selected(&self, rate: f64) -> Vec<usize> {
        let last =
            self.0.iter().rfind(|(features, expected)| *expected <= rate * features.len() as f64);
        last.map(|(features, _)| features.clone()).unwrap_or_default()
    }
}

impl Estimation<'_, '_, '_> {
    /// h², and the last pilot. It leaves the root at that h². If the settings have one, the root must be at that
    /// already, and there is only the pilot to find.
    pub fn run(mut self) -> Result<(f64, Pilot)> {
        let Self { settings, scaling, sample, .. } = self;
        let varying = (0..scaling.scale.len()).filter(|&j| scaling.scale[j] > 0.0);
        let eligible = Vec::from_iter(varying.filter(|&j| settings.factor(j).is_finite()));
        let is_unpenalised = settings.estimates_jointly(eligible.len(), sample.rows.len());
        let (forced, competing): (Vec<usize>, Vec<usize>) =
            eligible.into_iter().partition(|&j| is_unpenalised || settings.factor(j) == 0.0);

        let mut table = self.table(&forced)?;
        let mut share = settings
            .heritability
            .unwrap_or_else(|| self.reml.maximise(table.clone(), FIRST_SHARE, FIRST_REACH));
        let (mut seen, mut candidates, mut pilot) =
            (vec![Vec::new()], Vec::new(), Pilot::default());
        while seen.len() < MOST_ESTIMATES && !competing.is_empty() {
            candidates.extend(self.screened(table, without(&competing, &candidates))?);
            candidates.sort_unstable();
            pilot = self.pilot(&forced, &candidates, competing.len())?;
            let selected = pilot.selected(FALSE_RATE);
            if seen.contains(&selected) || settings.heritability.is_some() {
                break;
            }
            table = self.table(&[&forced[..], &selected].concat())?;
            share = self.reml.maximise(table.clone(), share, LATER_REACH);
            seen.push(selected);
        }
        Ok((settings.heritability.unwrap_or_else(|| self.reml.heritability(share)), pilot))
    }

    /// Its rows are any intercept's column, these columns, and y.
    fn table(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let Self { scanner, sample, settings, scaling, .. } = self;
        let mut values = fetch_prepared(scanner.x, &sample.rows, columns, scaling)?;
        let mut y = sample.y_less_offset();
        if settings.fit_intercept {
            let mean = sample.mean_of(y.iter().copied());
            y.iter_mut().for_each(|y| *y -= mean);
        } else {
            for (mut values, &j) in zip(values.rows_mut(), columns) {
                values += scaling.centre[j] * scaling.gain[j];
            }
        }
        let ones = Array2::ones((settings.fit_intercept.into(), y.len()));
        let parts = [ones.view(), values.view(), ArrayView1::from(&y).insert_axis(Axis(0))];
        let table = concatenate(Axis(0), &parts).map_err(|error| Error::unsuitable("X", error))?;
        Ok(table.as_standard_layout().into_owned())
    }

    /// Those of some columns that go best with what the fixed effects in a table leave of its y.
    fn screened(&self, mut table: Array2<f64>, mut columns: Vec<usize>) -> Result<Vec<usize>> {
        if columns.len() > SCREENED_COLUMNS {
            self.reml.whiten(table.view_mut());
            orthonormalise(&mut table);
            let mut residual = table.slice_mut(s![-1.., ..]);
            self.reml.root.solve_transposed(residual.view_mut());
            let residual = Vec::from_iter(residual.iter().copied());
            let scores = self.scanner.scores(self.sample, self.scaling, &residual)?.remove(0);
            columns.sort_by(|&a, &b| scores[b].abs().total_cmp(&scores[a].abs()));
            columns.truncate(SCREENED_COLUMNS);
        }
        Ok(columns)
    }

    /// MCP on the whitened `candidates`, if so many columns `compete` in all.
    fn pilot(&self, forced: &[usize], candidates: &[usize], compete: usize) -> Result<Pilot> {
        let mut table = self.table(&[forced, candidates].concat())?;
        self.reml.whiten(table.view_mut());
        let (ones, mut rest) =
            table.view_mut().split_at(Axis(0), self.settings.fit_intercept.into());
        for ones in ones.rows() {
            let square = ones.dot(&ones);
            for mut row in rest.rows_mut() {
                let share = row.dot(&ones) / square;
                row.scaled_add(-share, &ones);
            }
        }
        let (columns, y) = rest.view().split_at(Axis(0), forced.len() + candidates.len());
        let (data, n) = (Data::new(columns.t(), y.row(0)), y.ncols());
        let options = Options::default()
            .fit_intercept(false)
            .penalty_factor([vec![0.0; forced.len()], vec![1.0; candidates.len()]].concat())
            .max_features(forced.len() + MOST_FEATURES.min(n / ROWS_PER_FEATURE))
            .convexity(false)
            .tol(PILOT_TOLERANCE);
        let (settings, sample) = (Settings::new(&options, &data)?, data.sample(0..n));
        let path =
            follow(&data.x, &sample, [], &settings, Grids::Own, self.reml.workers)?.remove(0);

        let selected = |model: &Estimate| {
            sorted(model.columns().filter_map(|k| Some(candidates[k.checked_sub(forced.len())?])))
        };
        let expected_false = |model: &Estimate| {
            let variance = model.deviance / n.saturating_sub(1 + model.rank) as f64;
            compete as f64 * libm::erfc(model.lambda * (n as f64 / variance).sqrt() / SQRT_2)
        };
        let models = path.estimates.iter().map(|model| (selected(model), expected_false(model)));
        let is_clear = |(features, expected): &(Vec<usize>, f64)| {
            *expected < NOISY_COUNT.max(features.len() as f64 / 2.0)
        };
        Ok(Pilot(models.take_while(is_clear).collect()))
    }
}
