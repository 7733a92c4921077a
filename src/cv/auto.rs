//! Which penalties are tried, and which model wins. benches/accuracy.py measures the rule.
//!
//! On most real data the lasso predicts better than MCP, and where a few features are strong it is the
//! other way about. Cross-validation can tell which, but only among locally convex models: below λ* the
//! folds find other minima than the whole data do, and may be lucky.

use super::search::Finished;
use super::trial::Trial;
use crate::data::Data;
use crate::error::{Result, require};
use crate::options::{Options, Settings};
use crate::penalty::Penalty;

/// MCP's γs. The second is tried only if the first was still gaining when it stopped being convex: it
/// stays convex for longer, but otherwise only shrinks more. A third, of 20, gained under 1%.
const GAMMAS: [f64; 2] = [3.0, 8.0];
/// With `max_features` convexity is not asked for, since the cap guards against luck. These are both
/// tried. The first spends least of a small model on shrinking.
const CAPPED_GAMMAS: [f64; 2] = [2.0, 5.0];
/// MCP must beat the lasso by this many paired standard errors. Its curve is the rougher, so its
/// least error is the more optimistic.
const MARGIN: f64 = 0.5;
/// A model all but separates the outcomes if it leaves less than this share of the deviance. MCP then
/// gains only by being surer, which a few rows without a surprise cannot justify,
const NEARLY_SEPARATED: f64 = 0.25;
/// and it must win by this margin instead.
const SEPARATED_MARGIN: f64 = 2.0;
/// The smallest model within this many standard errors of the winner's least error is taken. That
/// saves about a tenth of the features. Twice as much costs wide data 2% of their error.
const TOLERANCE: f64 = 0.1;
/// It must be within this many paired ones too, which are far smaller where rows are many.
const PAIRED_TOLERANCE: f64 = 1.0;

/// A penalty to cross-validate.
pub(super) struct Entrant {
    /// For the whole data.
    pub settings: Settings,
    /// For the folds, if theirs differ.
    fold_settings: Option<Settings>,
    /// Whether the whole data's path decides where the curve must end, and so goes ahead of the folds.
    pub is_led: bool,
    /// The entrant that must have stopped being convex too soon, for this one to be tried.
    pub stands_in_for: Option<usize>,
    /// Whether its curve is the one that progress reports.
    pub is_shown: bool,
}

impl Entrant {
    /// The caller's penalty; or for [`Penalty::Auto`] the lasso, and then MCP from the least γ up.
    pub fn all(data: &Data, options: &Options) -> Result<Vec<Self>> {
        if options.penalty != Penalty::Auto {
            let settings = Settings::new(options, data)?;
            return Ok(vec![Self {
                settings,
                fold_settings: None,
                is_led: false,
                stands_in_for: None,
                is_shown: true,
            }]);
        }
        let is_capped = options.max_features.is_some();
        let expected = "true for penalty \"auto\", which chooses among locally convex models";
        require(options.convexity || is_capped, "convexity", false, expected)?;
        let gammas = if is_capped { &CAPPED_GAMMAS[..] } else { &GAMMAS[..] };
        let penalties = std::iter::once(Penalty::Lasso)
            .chain(gammas.iter().map(|&gamma| Penalty::Mcp { gamma }));
        let entrant = |(index, penalty): (usize, Penalty)| {
            let options = options.clone().penalty(penalty);
            let must_be_convex = !is_capped && penalty != Penalty::Lasso;
            let entrant = Self {
                settings: Settings::new(&options, data)?.ending_at_lambda_star(must_be_convex),
                fold_settings: None,
                is_led: must_be_convex,
                stands_in_for: (must_be_convex && index > 1).then(|| index - 1),
                is_shown: index == 0,
            };
            if is_capped { entrant.with_uncapped_folds(data, &options) } else { Ok(entrant) }
        };
        penalties.enumerate().map(entrant).collect()
    }

    /// Puts `max_features` only on the model that is returned. Where it is on the folds' too, the first
    /// of them to reach it ends the curve, and that model seldom has all the features that it may.
    pub fn with_uncapped_folds(self, data: &Data, options: &Options) -> Result<Self> {
        let uncapped = Options { max_features: None, ..options.clone() };
        Ok(Self { fold_settings: Some(Settings::new(&uncapped, data)?), is_led: true, ..self })
    }

    /// Sample 0 is the whole data.
    pub fn settings_for(&self, sample: usize) -> &Settings {
        self.fold_settings.as_ref().filter(|_| sample > 0).unwrap_or(&self.settings)
    }
}

/// The position of the trial that wins: that of the least error, among the lasso and those that beat it
/// by their margin. The lasso's is the first.
pub(super) fn winner(trials: &[Finished], can_separate: bool) -> Result<usize> {
    let loss = |index: usize| trials[index].trial.curve.least_loss();
    let margin = |trial: &Trial| {
        let deviance = trial.path[trial.curve.best()].deviance;
        // A cap that holds the lasso back leaves no room for luck.
        if trials[0].trial.falls_at_cap() {
            0.0
        } else if can_separate && deviance < NEARLY_SEPARATED * trial.path[0].deviance {
            SEPARATED_MARGIN
        } else {
            MARGIN
        }
    };
    let (lasso, mut winner) = (&trials[0].trial, 0);
    for (index, Finished { trial, .. }) in trials.iter().enumerate().skip(1) {
        if loss(index) < loss(winner) {
            let paired_se = trial.paired_ses(&[trial.curve.best()], lasso, lasso.curve.best())?[0];
            if loss(index) + margin(trial) * paired_se < loss(0) {
                winner = index;
            }
        }
    }
    Ok(winner)
}

/// The position of the smallest of the winner's models that predicts as well as its best. With
/// `max_features` the caller has said what size is small enough.
pub(super) fn smallest_as_good(trial: &Trial) -> Result<usize> {
    let best = trial.curve.best();
    if trial.entrant.settings.max_features.is_some() {
        return Ok(best);
    }
    let (curve, size) = (&trial.curve, |k: usize| trial.path[k].columns().count());
    let near =
        Vec::from_iter((0..best).filter(|&k| curve.excess(k) <= TOLERANCE && size(k) < size(best)));
    let paired_ses = trial.paired_ses(&near, trial, best)?;
    let is_as_good =
        |&(k, se): &(usize, f64)| curve.loss(k) - curve.loss(best) <= PAIRED_TOLERANCE * se;
    let as_good = near.into_iter().zip(paired_ses).filter(is_as_good).map(|(k, _)| k);
    let by_size = |&a: &usize, &b: &usize| {
        size(a).cmp(&size(b)).then(curve.loss(a).total_cmp(&curve.loss(b)))
    };
    Ok(as_good.min_by(by_size).unwrap_or(best))
}
