//! Takes the whole data and the folds down the grid side by side, with each of some penalties.

use std::sync::Arc;

use super::auto::Entrant;
use super::outlook::steps_in_end;
use super::trial::{Cut, Ending, Mixed, Study, Trial};
use crate::error::{Error, Result};
use crate::path::{
    Goal, Grids, Paths, Prepared, Rows, SolvedPath, StopReason, Task, in_groups, is_tall,
};
use crate::tuning::SAMPLES_AT_ONCE;
use crate::watch::plan;

/// Where there are too many folds to hold at once, they all go down this share of the grid. While
/// the curve is undecided, they start again and go half as far again. The curve of tall data is so flat that
/// it mostly needs the whole grid, so there they begin with that.
const FIRST_STAGE: f64 = 0.5;

/// A trial that has ended with a curve.
pub(super) struct Finished<'a, 'd> {
    pub trial: Trial<'a, 'd>,
    /// The whole data's path.
    pub solved: SolvedPath,
}

/// The trials, in the order of their entrants, and the whole data as they were prepared. The first
/// entrant is always among them.
pub(super) fn search<'a, 'd>(
    study: Study<'a, 'd>,
    entrants: &'a [Entrant],
) -> Result<(Vec<Finished<'a, 'd>>, Arc<Prepared>)> {
    let (Study { data, folds, workers, .. }, (x, whole)) = (study, study.solved());
    let trials = entrants.iter().map(|entrant| Trial::new(study, entrant)).collect();
    let mut search = Search { study, trials, prepared: None };
    let mut solved: Vec<Option<SolvedPath>> = entrants.iter().map(|_| None).collect();
    plan(entrants.len() * (1 + folds.len()));
    let is_flat = is_tall(x, whole.rows.len(), entrants[0].settings.outputs.width());
    let is_staged = folds.len() >= SAMPLES_AT_ONCE && study.patience.is_some() && !is_flat;
    let mut share = if is_staged { FIRST_STAGE } else { 1.0 };
    loop {
        let others = folds.iter().enumerate().map(|(number, fold)| match study.mixed {
            Some(Mixed { whitened, .. }) => {
                Rows::Apart(&whitened[1 + number].x, &whitened[1 + number].sample)
            }
            None => fold.split.rows(data),
        });
        let are_open = Vec::from_iter(search.trials.iter().map(|trial| trial.ending.is_none()));
        let settings =
            |sample| entrants.iter().map(|entrant| entrant.settings_for(sample)).collect();
        in_groups(x, whole, others, &settings, Grids::Shared, workers, |mut paths| {
            search.drive(&mut paths, share)?;
            if paths.samples().contains(&0) {
                let mains = solved.iter_mut().zip(paths.into_solved()).zip(&are_open);
                mains.filter(|main| *main.1).for_each(|((slot, path), _)| *slot = Some(path));
            }
            Ok(())
        })?;
        let has_ended = search.trials.iter().all(|trial| trial.ending.is_some());
        if let Some(prepared) = search.prepared.clone().filter(|_| has_ended) {
            let finish = |(mut trial, main): (Trial<'a, 'd>, Option<SolvedPath>)| {
                let solved = trial.finish(main?);
                (!trial.curve.points.is_empty()).then_some(Finished { trial, solved })
            };
            return Ok((
                search.trials.into_iter().zip(solved).filter_map(finish).collect(),
                prepared,
            ));
        }
        share *= 1.5;
    }
}

struct Search<'a, 'd> {
    study: Study<'a, 'd>,
    trials: Vec<Trial<'a, 'd>>,
    /// The whole data, once they have been.
    prepared: Option<Arc<Prepared>>,
}

impl Search<'_, '_> {
    /// Takes some samples as far as is needed. Unless they are all, that is a `share` of the grid.
    fn drive(&mut self, paths: &mut Paths, share: f64) -> Result<()> {
        let (first_length, samples) = (paths.grid().len(), paths.samples());
        let prepared = Arc::clone(self.prepared.get_or_insert_with(|| paths.first_prepared()));
        self.trials.iter_mut().for_each(|trial| trial.set_grid_length(first_length));
        if self.trials[0].entrant.settings.has_unpenalised() {
            for sample in samples.clone().filter(|&sample| sample > 0) {
                self.trials[0].starts[sample - 1] = Some(paths.unpenalised(sample));
            }
        }
        if let ([only], None) = (&self.trials[..], self.study.patience)
            && !only.entrant.is_led
        {
            paths.complete(Some(only.cut()))?;
            return self.collect(paths, &prepared);
        }
        let has_all = samples.len() > self.study.folds.len();
        let limit = (!has_all).then(|| (share * first_length as f64).ceil() as usize);
        let mut lengths = vec![first_length; self.trials.len()];
        loop {
            let horizon = |index| self.horizon(index, limit, samples.contains(&0));
            let horizons = Vec::from_iter((0..self.trials.len()).map(horizon));
            for (penalty, trial) in self.trials.iter_mut().enumerate() {
                while horizons[penalty].is_some_and(|horizon| lengths[penalty] < horizon)
                    && trial.may_extend()
                {
                    paths.extend(penalty, steps_in_end(first_length));
                    lengths[penalty] += steps_in_end(first_length);
                }
                if horizons[penalty].is_none() && trial.ending.is_some() {
                    paths.retire(penalty);
                } else if samples.contains(&0) {
                    take_path(trial, penalty, paths);
                }
            }
            let goal = |Task { sample, penalty }| {
                horizons[penalty]
                    .map_or(Goal::REST, |horizon| self.trials[penalty].goal(sample, horizon))
            };
            let has_advanced = paths.advance(&goal)?;
            let state = |trials: &[Trial]| {
                Vec::from_iter(trials.iter().map(|trial| (trial.ending, trial.horizon())))
            };
            let before = state(&self.trials);
            self.collect(paths, &prepared)?;
            for (penalty, trial) in self.trials.iter_mut().enumerate() {
                samples.clone().for_each(|sample| {
                    trial.report_progress(sample, paths.reached(Task { sample, penalty }))
                });
            }
            if !has_advanced && state(&self.trials) == before {
                return Ok(());
            }
        }
    }

    /// How many λs a trial's samples are to have; `None` if they are to rest.
    fn horizon(&self, index: usize, limit: Option<usize>, has_main: bool) -> Option<usize> {
        let trial = &self.trials[index];
        let is_waiting =
            trial.entrant.stands_in_for.is_some_and(|other| self.trials[other].ending.is_none());
        // All go one further than a sample that was cut, to show which it was.
        let is_due = trial.ending.is_none_or(|ending| ending == Ending::Cut && has_main);
        let horizon = limit.unwrap_or_else(|| trial.horizon()).min(trial.cut().saturating_add(1));
        (is_due && !is_waiting).then_some(horizon)
    }

    /// Takes these samples' new solutions, and then judges each λ that all samples have.
    fn collect(&mut self, paths: &Paths, prepared: &Arc<Prepared>) -> Result<()> {
        for penalty in 0..self.trials.len() {
            let predecessor = self.trials[penalty].entrant.stands_in_for;
            let predecessor = predecessor.and_then(|other| self.trials[other].ending);
            let trial = &mut self.trials[penalty];
            if predecessor.is_some_and(|ending| ending != Ending::Nonconvex { is_too_soon: true }) {
                trial.ending = Some(Ending::Needless);
            }
            for sample in paths.samples() {
                let task = Task { sample, penalty };
                if let Some((end, lambda)) = paths.end(task) {
                    trial.cuts[sample] = Some(Cut { reached: paths.reached(task), end, lambda });
                }
            }
            if let Some(cut) =
                trial.cuts.iter().flatten().find(|cut| cut.reached == 0 && penalty == 0)
            {
                return Err(nothing_to_compare(cut, trial.entrant.settings.lambdas.is_some()));
            } else if trial.ending.is_some() {
                continue;
            }
            if paths.samples().contains(&0) {
                take_path(trial, penalty, paths);
            }
            self.predict(penalty, paths)?;
            self.trials[penalty].judge(paths.scanner(), prepared)?;
        }
        Ok(())
    }

    fn predict(&mut self, penalty: usize, paths: &Paths) -> Result<()> {
        let trial = &mut self.trials[penalty];
        // Predictions beyond the slowest path might never be compared.
        let reached = paths.samples().map(|sample| paths.reached(Task { sample, penalty }));
        let reached = reached.fold(trial.cut(), usize::min);
        trial.forecasts.extend(|number, fold| {
            let task = Task { sample: number + 1, penalty };
            let is_here = paths.samples().contains(&task.sample);
            if is_here { paths.estimates(task, fold.len()..reached) } else { Vec::new() }
        })
    }
}

/// Hands a trial the whole data's new solutions.
fn take_path(trial: &mut Trial, penalty: usize, paths: &Paths) {
    let main = Task { sample: 0, penalty };
    let reached = paths.reached(main);
    // After a new start, the path may not yet be back where it was.
    let is_whole = paths.is_done(main) && reached >= trial.path.len();
    trial.extend_path(paths.estimates(main, trial.path.len()..reached), is_whole);
}

/// For a sample that did not reach even the first λ.
fn nothing_to_compare(cut: &Cut, has_own_lambdas: bool) -> Error {
    let stop = format!("stopped ({}) at {:.4e}", cut.end.reason.name(), cut.lambda);
    if has_own_lambdas {
        return Error::unsuitable(
            "lambdas",
            format!("has no value that every fold reached: one {stop}"),
        );
    }
    let (argument, remedy) = match cut.end.reason {
        StopReason::MaxFeatures => ("max_features", "Allow more features"),
        StopReason::Saturated => {
            ("penalty", "Use the lasso, a larger gamma, the adaptive rescaling or more folds")
        }
        _ => ("max_iter", "Allow more steps, or a larger tol"),
    };
    Error::unsuitable(
        argument,
        format!(
            "leaves no model to compare: a fold {stop}, before the first value of the grid. {remedy}"
        ),
    )
}
