//! The hybrid choice of γ (Breheny and Huang 2011, section 4.3).

use crate::cv::{CrossValidation, CvOptions, cross_validate, select};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::fit::{Criterion, PathFit, fit, with_parameter};
use crate::options::Options;
use crate::penalty::Penalty;
use crate::watch::plan;

const LADDER: [f64; 13] = [100., 50., 30., 20., 15., 10., 7., 5., 4., 3., 2.5, 2., 1.5];
/// Cross-validation climbs these if the whole ladder fails, as it can with far more correlated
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

    /// Runs [`select`] at every γ, in place of a criterion, and chooses the locally convex model that
    /// predicts best. If none of the default γs gives one, larger ones are tried.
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
            "MCP or SCAD, whose gamma is to be chosen; the lasso has no gamma",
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
}

/// One γ of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct GammaSearch {
    /// The γ that was chosen; or the largest, if none passed.
    pub gamma: f64,
    /// The cross-validation of λ at that γ.
    pub cv: CrossValidation,
    /// From the largest γ down. With a criterion, they end at the first that failed.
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
    let options = &*with_parameter(data, options)?;

    let (cv, trials) = match search.criterion {
        Some(criterion) => {
            plan(ladder.len() + n_folds + 1);
            by_criterion(data, options, &ladder, criterion, &search.cv)?
        }
        None => {
            plan(ladder.len() * (n_folds + 1));
            by_cross_validation(data, options, &ladder, search)?
        }
    };
    Ok(GammaSearch { gamma: cv.path.penalty.gamma().unwrap_or(f64::INFINITY), cv, trials })
}

impl GammaTrial {
    fn new(path: PathFit, index: usize, overfits: bool) -> Self {
        let passed = path.locally_convex.as_ref().is_some_and(|convex| convex[index]);
        Self { path, index, passed, overfits }
    }
}

/// The paper's rule: the last γ before the first failure.
fn by_criterion(
    data: &Data,
    options: &Options,
    ladder: &[Penalty],
    criterion: Criterion,
    cv: &CvOptions,
) -> Result<(CrossValidation, Vec<GammaTrial>)> {
    let mut trials = Vec::new();
    let mut chosen = ladder[0];
    for &penalty in ladder {
        let path = fit(data, &options.clone().penalty(penalty))?;
        let (index, overfits) = (path.best_index(criterion), path.overfits(criterion));
        trials.push(GammaTrial::new(path, index, overfits));
        if !trials[trials.len() - 1].passed {
            break;
        }
        chosen = penalty;
    }
    Ok((cross_validate(data, &options.clone().penalty(chosen), cv)?, trials))
}

/// Passing is far from monotone here: a middling γ may need a large model where a small γ does not.
fn by_cross_validation(
    data: &Data,
    options: &Options,
    ladder: &[Penalty],
    search: &GammaOptions,
) -> Result<(CrossValidation, Vec<GammaTrial>)> {
    let attempt = |penalty| {
        let cv = select(data, &options.clone().penalty(penalty), &search.cv)?;
        Ok::<_, Error>((GammaTrial::new(cv.path.clone(), cv.best_index, false), cv))
    };
    let loss = |cv: &CrossValidation| search.cv.measure.as_loss(cv.mean[cv.best_index]);
    let (first, mut chosen) = attempt(ladder[0])?;
    let mut has_passed = first.passed;
    let mut trials = vec![first];
    for &penalty in &ladder[1..] {
        let (trial, cv) = attempt(penalty)?;
        if trial.passed && (!has_passed || loss(&cv) <= loss(&chosen)) {
            (has_passed, chosen) = (true, cv);
        }
        trials.push(trial);
    }
    if search.gammas.is_some() {
        return Ok((chosen, trials));
    }
    for penalty in ABOVE_LADDER.iter().filter_map(|&gamma| options.penalty.with_gamma(gamma)) {
        if has_passed {
            break;
        }
        let (trial, cv) = attempt(penalty)?;
        (has_passed, chosen) = (trial.passed, cv);
        trials.insert(0, trial);
    }
    Ok((chosen, trials))
}
