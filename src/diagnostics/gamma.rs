//! The hybrid choice of γ (Breheny and Huang 2011, section 4.3).

use crate::cv::{CrossValidation, CvOptions, cross_validate, select};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{Criterion, PathFit, fit};
use crate::options::Options;
use crate::penalty::Penalty;

const LADDER: [f64; 13] = [100., 50., 30., 20., 15., 10., 7., 5., 4., 3., 2.5, 2., 1.5];
/// Cross-validation climbs these if the ladder's first fails, as it can with far more correlated
/// features than rows. The last is the lasso in all but name.
const ABOVE_LADDER: [f64; 4] = [300., 1e3, 1e4, 1e5];

/// How to search for γ. Start from [`GammaOptions::default`] and chain the setters.
#[derive(Clone, Debug)]
pub struct GammaOptions {
    gammas: Option<Vec<f64>>,
    /// `None` for cross-validation.
    criterion: Option<Criterion>,
    cv: CvOptions,
}

impl Default for GammaOptions {
    fn default() -> Self {
        Self { gammas: None, criterion: Some(Criterion::Bic), cv: CvOptions::default() }
    }
}

impl GammaOptions {
    /// The γs to try, in any order. Default: thirteen from 100 to 1.5, as far as they are valid.
    #[must_use]
    pub fn gammas(self, gammas: Vec<f64>) -> Self {
        Self { gammas: Some(gammas), ..self }
    }

    /// What picks a λ on each path. Default: BIC.
    #[must_use]
    pub fn criterion(self, criterion: Criterion) -> Self {
        Self { criterion: Some(criterion), ..self }
    }

    /// Lets [`select`] pick the λ on each path, in place of a criterion. The model that is finally
    /// chosen is then the one that passed, and so is locally convex. If the first of the default γs
    /// fails, larger ones are tried.
    #[must_use]
    pub fn by_cross_validation(self) -> Self {
        Self { criterion: None, ..self }
    }

    /// How to cross-validate λ at the chosen γ.
    #[must_use]
    pub fn cv(self, cv: CvOptions) -> Self {
        Self { cv, ..self }
    }

    /// From the largest γ down.
    fn ladder(&self, penalty: Penalty) -> Result<Vec<Penalty>> {
        require(
            penalty.gamma().is_some(),
            "penalty",
            penalty.name(),
            "MCP or SCAD, since the lasso has no gamma",
        )?;
        let mut gammas = self.gammas.clone().unwrap_or(LADDER.to_vec());
        require(!gammas.is_empty(), "gammas", &gammas, "at least one value")?;
        gammas.sort_by(|a, b| b.total_cmp(a));
        gammas.dedup();
        let mut ladder = Vec::new();
        for rung in gammas.into_iter().filter_map(|gamma| penalty.with_gamma(gamma)) {
            match rung.shape() {
                Ok(_) => ladder.push(rung),
                Err(Error::Option { value, expected, .. }) if self.gammas.is_some() => {
                    return Err(Error::Option { argument: "each of gammas", value, expected });
                }
                Err(_) => {}
            }
        }
        Ok(ladder)
    }

    /// The verdict on one γ, with the cross-validation if that is what picked its λ.
    fn trial(
        &self,
        data: &Data,
        options: &Options,
    ) -> Result<(GammaTrial, Option<CrossValidation>)> {
        let (path, index, cv) = if let Some(criterion) = self.criterion {
            let path = fit(data, options)?;
            let index = path.best_index(criterion);
            (path, index, None)
        } else {
            let cv = select(data, options, &self.cv)?;
            (cv.path.clone(), cv.best_index, Some(cv))
        };
        let passed = path.locally_convex.as_ref().is_some_and(|convex| convex[index]);
        let overfits = self.criterion.is_some_and(|criterion| path.overfits(criterion));
        Ok((GammaTrial { path, index, passed, overfits }, cv))
    }
}

/// One γ of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GammaTrial {
    /// The path at this γ.
    pub path: PathFit,
    /// The position of the λ that the criterion picks.
    pub index: usize,
    /// Whether that λ lies above λ*.
    pub passed: bool,
    /// Whether the criterion [overfits](PathFit::overfits). The verdict then depends on where the
    /// path happens to stop.
    pub overfits: bool,
}

/// The outcome of [`select_gamma`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GammaSearch {
    /// The last γ before the first that failed; or the first, if that failed.
    pub gamma: f64,
    /// The cross-validation of λ at that γ.
    pub cv: CrossValidation,
    /// From the largest γ down to the first that failed.
    pub trials: Vec<GammaTrial>,
}

/// Chooses the smallest γ at which the model that a criterion picks is still locally convex, and
/// cross-validates λ there. The penalty in `options` says which kind to use; its γ is replaced.
///
/// # Errors
/// As for [`cross_validate`], and for the lasso, an invalid γ, or `convexity(false)`.
pub fn select_gamma(data: &Data, options: &Options, search: &GammaOptions) -> Result<GammaSearch> {
    let ladder = search.ladder(options.penalty)?;
    require(options.convexity, "convexity", false, "true, since gamma is chosen by it")?;
    let n_folds = search.cv.check(data, options)?;

    let paths = if search.criterion.is_some() {
        ladder.len() + n_folds + 1
    } else {
        ladder.len() * (n_folds + 1)
    };
    crate::watch::plan(paths);
    let attempt = |penalty| search.trial(data, &options.clone().penalty(penalty));
    let (mut trials, mut chosen) = (Vec::new(), (ladder[0], None));
    for penalty in ladder {
        let (trial, cv) = attempt(penalty)?;
        if trial.passed || trials.is_empty() {
            chosen = (penalty, cv);
        }
        let passed = trial.passed;
        trials.push(trial);
        if !passed {
            break;
        }
    }
    if !trials[0].passed && search.criterion.is_none() && search.gammas.is_none() {
        let mut failed = None;
        for penalty in ABOVE_LADDER.iter().filter_map(|&gamma| options.penalty.with_gamma(gamma)) {
            let (trial, cv) = attempt(penalty)?;
            if trial.passed {
                (trials, chosen) = (vec![trial, failed.unwrap_or(trials.remove(0))], (penalty, cv));
                break;
            }
            failed = Some(trial);
        }
    }
    let (penalty, cv) = chosen;
    let cv =
        cv.map_or_else(|| cross_validate(data, &options.clone().penalty(penalty), &search.cv), Ok)?;
    Ok(GammaSearch { gamma: penalty.gamma().unwrap_or(f64::INFINITY), cv, trials })
}
