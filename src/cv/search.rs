//! Takes the whole data and the folds down the grid, and decides where they stop.
//!
//! The decision is made at each λ in turn, from the curve and the solutions down to that λ alone.
//! So it does not depend on how far any path has run ahead, and nor do the solutions.

use super::curve::Curve;
use super::grid_end::{GridEnd, steps_in_end};
use super::held_out::HeldOut;
use super::patience::Patience;
use super::scorer::Scorer;
use crate::error::{Error, Result};
use crate::path::{End, Estimate, Grids, Paths, SolvedPath, StopReason, in_groups};
use crate::tuning::SAMPLES_AT_ONCE;
use crate::watch::{PathProgress, plan, report};

/// Where there are too many folds to hold at once, they all go down this share of the grid. While
/// the curve is undecided, they start again and go half as far again.
const FIRST_STAGE: f64 = 0.5;

/// Fetching an entry of X takes about as long as this many multiplications.
const FETCH_WORK: usize = 16;

/// Why the curve ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Turned,
    /// The whole data or a fold could go no further.
    Cut,
    GridEnd {
        is_too_soon: bool,
    },
}

pub(super) struct Search<'a, 'd> {
    grid_end: GridEnd<'a, 'd>,
    scorer: &'a Scorer<'a, 'd>,
    /// `None` for the whole grid and no more.
    patience: Option<Patience>,
    pub folds: Vec<HeldOut<'a>>,
    /// The whole data's solutions.
    path: Vec<Estimate>,
    pub curve: Curve,
    pub ending: Option<Ending>,
    /// The number of λs in the grid at first, and now.
    first_length: usize,
    length: usize,
    /// The fewest λs at which any sample's path has ended early.
    cut: usize,
    /// For each sample whose path has ended early, how many λs it reached, and why.
    ends: Vec<Option<(usize, End)>>,
    /// One for each sample.
    progress: Vec<PathProgress>,
}

impl<'a, 'd> Search<'a, 'd> {
    pub fn new(
        grid_end: GridEnd<'a, 'd>,
        scorer: &'a Scorer<'a, 'd>,
        patience: Option<Patience>,
        folds: Vec<HeldOut<'a>>,
        curve: Curve,
    ) -> Self {
        let progress = (0..=folds.len()).map(|_| PathProgress::default()).collect();
        let (path, ending, first_length, length) = Default::default();
        let (cut, ends) = (usize::MAX, vec![None; 1 + folds.len()]);
        Self {
            grid_end,
            scorer,
            patience,
            folds,
            path,
            curve,
            ending,
            first_length,
            length,
            cut,
            ends,
            progress,
        }
    }

    /// Gives the whole data's path.
    pub fn run(&mut self) -> Result<SolvedPath> {
        let GridEnd { data, settings, whole, workers } = self.grid_end;
        let splits: Vec<_> = self.folds.iter().map(|fold| fold.split).collect();
        plan(1 + splits.len());
        let mut share = if splits.len() < SAMPLES_AT_ONCE { f64::INFINITY } else { FIRST_STAGE };
        loop {
            let training = splits.iter().map(|split| data.sample(split.training(data.y.len())));
            let (samples, mut first, mut main) =
                (std::iter::once(whole.clone()).chain(training), 0, None);
            in_groups(&data.x, samples, (settings, Grids::Shared), workers, |mut paths| {
                self.drive(&mut paths, first, share)?;
                first += paths.len();
                main = main.take().or_else(|| paths.into_solved().next());
                Ok(())
            })?;
            if let (Some(main), Some(ending)) = (main, self.ending) {
                return Ok(self.finish(main, ending));
            }
            share *= 1.5;
        }
    }

    /// Why each fold's path ends. What befell one beyond the curve does not count.
    pub fn fold_ends(&self) -> Vec<End> {
        let known = self.curve.points.len();
        let is_whole = known == self.length;
        let reason = if is_whole { StopReason::Complete } else { StopReason::PastBest };
        let counts = |own: &(usize, End)| own.0 == known && self.ending == Some(Ending::Cut);
        let end = |own: &Option<_>| {
            own.filter(counts).map_or(End { reason, shortfall: None }, |own| own.1)
        };
        self.ends[1..].iter().map(end).collect()
    }

    /// Takes some samples, from number `first` on, as far as is needed; but no further than a `share`
    /// of the grid.
    fn drive(&mut self, paths: &mut Paths, first: usize, share: f64) -> Result<()> {
        self.first_length = paths.grid().len();
        self.length = self.length.max(self.first_length);
        let Some(patience) = self.patience else {
            paths.complete(Some(self.cut))?;
            return self.collect(paths, first);
        };
        let limit = (share * self.first_length as f64).ceil() as usize;
        let (has_all, mut length) = (paths.len() > self.folds.len(), self.first_length);
        // The whole data go one further than a fold that was cut, to show that it was the fold.
        while self.ending.is_none_or(|ending| ending == Ending::Cut && first == 0) {
            let horizon = if has_all { self.horizon(patience) } else { limit };
            let horizon = horizon.min(self.cut.saturating_add(1));
            while length < horizon && self.may_extend() {
                paths.extend(steps_in_end(self.first_length));
                length += steps_in_end(self.first_length);
            }
            if !paths.advance(horizon)? {
                break;
            }
            self.collect(paths, first)?;
            self.report_progress(paths, first);
        }
        Ok(())
    }

    /// The number of λs that the curve is sure to need.
    fn horizon(&self, patience: Patience) -> usize {
        let known = self.curve.points.len();
        let soonest = self.curve.best().saturating_add(patience.least()).saturating_add(1);
        soonest.max(known + 1).min(self.length)
    }

    /// A grid goes on only if the caller has not said where it ends.
    fn may_extend(&self) -> bool {
        let settings = self.grid_end.settings;
        self.patience.is_some() && settings.lambdas.is_none() && settings.lambda_min_ratio.is_none()
    }

    /// Takes these samples' new solutions, and then judges each λ that all samples have.
    fn collect(&mut self, paths: &Paths, first: usize) -> Result<()> {
        let GridEnd { data, settings, workers, .. } = self.grid_end;
        for (sample, (end, lambda)) in (0..paths.len()).filter_map(|k| Some((k, paths.end(k)?))) {
            let (reached, reason) = (paths.reached(sample), end.reason.name());
            (self.cut, self.ends[first + sample]) = (self.cut.min(reached), Some((reached, end)));
            if self.cut == 0 {
                let problem = format!(
                    "has no value that every fold reached: one stopped ({reason}) at {lambda:.4e}"
                );
                return Err(Error::unsuitable("lambdas", problem));
            }
        }
        // Predictions beyond the slowest path might never be compared.
        let reached = (0..paths.len()).map(|k| paths.reached(k)).fold(self.cut, usize::min);
        if first == 0 {
            self.path.extend(paths.estimates(0, self.path.len()..reached));
        }
        let folds = (1..)
            .zip(&mut self.folds)
            .filter(|fold| (first..first + paths.len()).contains(&fold.0));
        let tasks =
            folds.map(|(k, fold)| (paths.estimates(k - first, fold.links.len()..reached), fold));
        let tasks: Vec<_> = tasks.collect();
        let terms = tasks.iter().flat_map(|task| &task.0).map(|e| 1 + e.coefficients.len());
        let work = FETCH_WORK * terms.sum::<usize>() * data.y.len() / paths.len();
        workers.try_map(work, tasks, |(new, fold)| fold.extend(&new, data, settings.family))?;
        self.judge()
    }

    fn judge(&mut self) -> Result<()> {
        let known =
            self.folds.iter().map(|fold| fold.links.len()).fold(self.path.len(), usize::min);
        let new = self.curve.points.len()..if self.ending.is_none() { known } else { 0 };
        let (scorer, measure, folds) = (self.scorer, self.curve.measure, &self.folds);
        let work = 100 * self.grid_end.settings.outputs.count * scorer.counts.len() * new.len();
        for point in
            self.grid_end.workers.try_map(work, new, |k| scorer.point(measure, folds, k))?
        {
            report(|progress| progress.measure = Some(point.mean));
            self.curve.points.push(point);
            self.ending = self.ending_here()?;
            if self.ending.is_some() {
                return Ok(());
            }
        }
        if self.ending.is_none() && self.curve.points.len() == self.cut {
            self.ending = Some(Ending::Cut);
        }
        Ok(())
    }

    /// Lengthens the grid if it ends too soon here.
    fn ending_here(&mut self) -> Result<Option<Ending>> {
        let known = self.curve.points.len();
        if known < self.length {
            let has_turned = self.expected_length().is_some_and(|length| length <= known);
            return Ok(has_turned.then_some(Ending::Turned));
        }
        let is_too_soon =
            self.grid_end.is_too_soon(&self.curve, &self.path[..known], self.first_length)?;
        if is_too_soon && self.may_extend() {
            self.length += steps_in_end(self.first_length);
            return Ok(None);
        }
        Ok(Some(Ending::GridEnd { is_too_soon }))
    }

    /// The number of λs after which the search stops if the curve stays as it is, once it is rising.
    fn expected_length(&self) -> Option<usize> {
        let size = self.path[self.curve.points.len().checked_sub(1)?].columns().count();
        Some(self.patience?.wait(&self.curve, size)?.saturating_add(self.curve.best() + 1))
    }

    /// Progress is the place on the grid, until the curve rises and shows where it will end.
    fn report_progress(&mut self, paths: &Paths, first: usize) {
        let longest = self.length + steps_in_end(self.first_length);
        let expected = self.expected_length().map_or(longest, |length| length.min(longest));
        for (k, own) in self.progress[first..][..paths.len()].iter_mut().enumerate() {
            own.reach(paths.reached(k).min(expected - 1), expected);
        }
    }

    /// Cuts the whole data's path back to what the curve needs.
    fn finish(&mut self, mut main: SolvedPath, ending: Ending) -> SolvedPath {
        if self.patience.is_some() {
            self.progress.iter_mut().for_each(|own| own.reach(1, 1));
            let length = self.curve.points.len() + usize::from(ending == Ending::Cut);
            if main.reached >= length {
                let is_complete = length == self.length;
                main.truncate(
                    length,
                    if is_complete { StopReason::Complete } else { StopReason::PastBest },
                );
            }
        }
        main
    }
}
