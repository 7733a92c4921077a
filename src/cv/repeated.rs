//! What the calls that repeat a whole selection share.

use std::str::FromStr;

use super::CrossValidation;
use crate::data::Data;
use crate::error::{Error, Result, choose};
use crate::fit::{Model, informative_rows};
use crate::options::{Options, Settings};
use crate::watch::Rounds;
use crate::workers::Workers;

/// Up to this size of X, each thread takes whole selections, which keeps them all busy. Beyond it they share
/// one selection at a time, so that memory does not grow with their number.
const MOST_ENTRIES_APART: usize = 1 << 22;

/// Which of a cross-validation's two models to take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// [`CrossValidation::best`]
    Best,
    /// [`CrossValidation::one_se`]
    OneSe,
}

impl FromStr for Choice {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("rule", name, &[("min", Self::Best), ("1se", Self::OneSe)])
    }
}

impl Choice {
    /// That model; or if it has more penalised features than the `most`, the last before it that has not.
    pub(crate) fn model(self, cv: &CrossValidation, most: usize) -> Model {
        let index = match self {
            Self::Best => cv.best_index,
            Self::OneSe => cv.one_se_index,
        };
        let path = &cv.path;
        let unpenalised = path.origin.unpenalised.as_ref().map_or(0, |model| model.support.len());
        let is_small = |&k: &usize| path.n_nonzero[k].saturating_sub(unpenalised) <= most;
        path.model_at((0..=index).rev().find(is_small).unwrap_or(0))
    }
}

/// How many features these data can estimate without a penalty, if each needs so many of the rows that tell.
pub(crate) fn most_features(data: &Data, settings: &Settings, rows_each: f64) -> usize {
    let rows = informative_rows(&data.sample(0..data.y.len()), settings);
    (rows / rows_each / settings.outputs.width() as f64) as usize
}

/// Runs tasks that each hold a selection, and keeps their order. Each gets the options with its share of
/// the threads.
pub(crate) fn each_selection<T: Send, R: Send>(
    data: &Data,
    options: &Options,
    tasks: Vec<T>,
    run: impl Fn(T, &Options) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let ((n, p), rounds) = (data.x.shape(), Rounds::plan(tasks.len()));
    let run = |task, options: &Options| run(task, options).inspect(|_| rounds.finish_one());
    if n.saturating_mul(p) > MOST_ENTRIES_APART || options.threads == Some(1) {
        return tasks.into_iter().map(|task| run(task, options)).collect();
    }
    let alone = options.clone().threads(1);
    Workers::new(options.threads).try_map(usize::MAX, tasks, |task| run(task, &alone))
}
