//! Estimates a family's parameter, such as θ, before its path is fitted.
//!
//! A *pilot* model is fitted at the value so far, and its residuals give the next value. With few features that
//! is the model of them all. Otherwise it is picked from a short path, which has MCP whatever the caller's
//! penalty, since a lasso's shrinkage would pass for noise. Held-out residuals would hold the error of the
//! coefficients too: with more features than rows they halve θ.

use std::borrow::Cow;
use std::iter::zip;
use std::slice;

use super::preferred::Contenders;
use super::{link_of, prepare_selection};
use crate::data::Data;
use crate::error::Result;
use crate::family::{Estimator, Robustness};
use crate::options::{Algorithm, Options, Rescale, Settings};
use crate::path::{Estimate, Grids, SolvedPath, follow};
use crate::penalty::Penalty;
use crate::sample::Sample;
use crate::watch::unreported;
use crate::workers::Workers;

/// Up to so many features the pilot has them all, if that leaves half of the rows to spare.
const MOST_IN_FULL_PILOT: usize = 200;
/// A path of pilots has so many λs over the usual range, and needs few digits.
const PILOT_LAMBDAS: usize = 16;
const PILOT_TOLERANCE: f64 = 1e-4;
/// Pilots end once the value changes by less than this in logs, or after so many. The next would change it by a
/// small part of that.
const PILOTS: Rounds = Rounds { change: 0.4, most: 4 };
/// The same at λ = 0, where the value is to be the joint estimate with the coefficients.
const JOINT: Rounds = Rounds { change: 1e-7, most: 100 };

#[derive(Clone, Copy)]
struct Rounds {
    change: f64,
    most: usize,
}

/// The options with a value for their family's parameter, if it is to be estimated.
pub(crate) fn with_parameter<'o>(data: &Data, options: &'o Options) -> Result<Cow<'o, Options>> {
    let Some(estimator) = options.family.estimator() else { return Ok(Cow::Borrowed(options)) };
    let (settings, sample) = prepare_selection(data, options)?;
    let search = Search { data, sample: &sample, settings: &settings, options, estimator };
    let eligible = (0..data.x.shape().1).filter(|&j| settings.factor(j).is_finite()).count();
    let has_room = 2 * eligible < sample.distinct_rows();
    let is_joint = options.estimates_jointly(eligible, sample.distinct_rows());
    let value = unreported(|| {
        let found = if is_joint {
            search.by_all_features(JOINT, 0.0)?
        } else if has_room && eligible <= MOST_IN_FULL_PILOT {
            search
                .by_all_features(PILOTS, (1 + eligible) as f64 / observations(&settings, &sample))?
        } else {
            None
        };
        found.map_or_else(|| search.by_paths(), Ok)
    })?;
    Ok(Cow::Owned(options.clone().with_estimate(value)))
}

/// Weights that sum to less than their number count none, so then it is that number.
fn observations(settings: &Settings, sample: &Sample) -> f64 {
    settings.weight_kind.observations(sample).max(sample.distinct_rows() as f64)
}

struct Search<'a, 'd> {
    data: &'a Data<'d>,
    sample: &'a Sample,
    /// These two are the caller's.
    settings: &'a Settings,
    options: &'a Options,
    estimator: Estimator,
}

impl Search<'_, '_> {
    /// Goes from the value without features, for as long as `next` gives another from the path at the last.
    fn iterate(
        &self,
        options: &Options,
        rounds: Rounds,
        next: impl Fn(&SolvedPath, &Settings) -> Result<Option<f64>>,
    ) -> Result<Option<f64>> {
        let (mut value, workers) =
            ((self.estimator)(self.sample, None, 0.0), Workers::new(options.threads));
        for _ in 0..rounds.most {
            let settings = Settings::new(&options.clone().with_estimate(value), self.data)?;
            let solved = follow(&self.data.x, self.sample, [], &settings, Grids::Own, &workers)?;
            let Some(next) = next(&solved[0], &settings)? else { return Ok(None) };
            let before = std::mem::replace(&mut value, next);
            if before == value || (value / before).ln().abs() < rounds.change {
                break;
            }
        }
        Ok(Some(value))
    }

    /// At a model that has `used` this share of the observations.
    fn estimate_at(&self, model: &Estimate, used: f64) -> Result<f64> {
        let link = link_of(slice::from_ref(model), &self.data.x, &self.sample.rows)?;
        let link =
            Vec::from_iter(zip(&link, &self.sample.offset).map(|(eta, offset)| eta + offset));
        Ok((self.estimator)(self.sample, Some(&link), used))
    }

    /// `None` if there is no fit at λ = 0.
    fn by_all_features(&self, rounds: Rounds, used: f64) -> Result<Option<f64>> {
        // Features that are unpenalised are fitted at once, and not along a path.
        let factor = |j| if self.settings.factor(j).is_finite() { 0.0 } else { f64::INFINITY };
        let factors = (0..self.data.x.shape().1).map(factor).collect();
        let options = self.options.at(vec![0.0]).penalty(Penalty::Lasso).penalty_factor(factors);
        let found = self.iterate(&options, rounds, |solved, _| {
            (solved.reached == 1).then(|| self.estimate_at(&solved.estimates[0], used)).transpose()
        });
        match found {
            Err(error) if error.argument() == Some("penalty_factor") => Ok(None),
            found => found,
        }
    }

    fn by_paths(&self) -> Result<f64> {
        let (x, sample, settings) = (&self.data.x, self.sample, self.settings);
        let (rows, columns) = (observations(settings, sample), x.shape().1);
        let gain = rows / settings.weight_kind.observations(sample);
        let unpenalised = (0..columns).filter(|&j| settings.factor(j) == 0.0).count();
        let options = Options { lambdas: None, lambda_min_ratio: None, ..self.options.clone() }
            .penalty(Penalty::MCP)
            .l1_ratio(1.0)
            .n_lambdas(PILOT_LAMBDAS)
            .max_features(unpenalised + Contenders::most_features(rows, columns))
            .standardize(true)
            .rescale(Rescale::Adaptive)
            .solver(Algorithm::CoordinateDescent)
            .convexity(false)
            .tol(PILOT_TOLERANCE);
        let value = self.iterate(&options, PILOTS, |solved, settings| {
            let mut path = solved.estimates.clone();
            path.iter_mut().for_each(|model| model.deviance *= gain);
            let contenders = Contenders { path: &path, rows, columns };
            let k = match settings.family.facts().robustness {
                Robustness::ToOutliers => {
                    contenders.preferred_despite_outliers(x, sample, settings)?.0
                }
                Robustness::OnRequest | Robustness::ByDefault => contenders.preferred(),
            };
            let used = ((1.0 + contenders.freedom(k)) / rows).min(0.9);
            self.estimate_at(&path[k], used).map(Some)
        })?;
        Ok(value.unwrap_or(f64::NAN))
    }
}
