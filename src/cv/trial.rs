//! One penalty's way down the grid, and the decision where it stops.
//!
//! That is made at each λ in turn, from the curve and the solutions down to that λ alone. So it does
//! not depend on how far any path has run ahead, and nor do the solutions.

use std::sync::Arc;

use super::auto::Entrant;
use super::curve::{Curve, Point};
use super::forecasts::Forecasts;
use super::held_out::{Fold, Predicted};
use super::measure::Measure;
use super::outlook::{Outlook, steps_in_end};
use super::patience::{MEASURABLE, Patience};
use super::scorer::Scorer;
use super::tally::Tally;
use crate::data::Data;
use crate::design::Matrix;
use crate::error::Result;
use crate::kinship::{MixedModel, WhitenedData};
use crate::path::{
    End, Estimate, Goal, Leader, Prepared, Problem, Scanner, SolvedPath, StopReason,
};
use crate::sample::Sample;
use crate::tuning::TRAIL;
use crate::watch::{PathProgress, report};
use crate::workers::Workers;

/// A tally of up to so many units is kept, and a larger one is taken again when it is wanted. A hundred of
/// this size take 4 MB.
const MOST_KEPT_UNITS: usize = 5000;

/// Where each new stretch of the curve takes another reading of X, the paths go so many λs further at a time.
const STRIDE: usize = 16;
/// They go only so many once the curve has risen, since what lies beyond its end is wasted.
const STRIDE_ON_A_RISE: usize = 3;

/// A mixed model, with the whitened data of the whole and then of each fold.
#[derive(Clone, Copy)]
pub(super) struct Mixed<'a> {
    pub model: &'a MixedModel<'a>,
    pub whitened: &'a [WhitenedData<'a>],
}

/// What all the trials of one call share.
#[derive(Clone, Copy)]
pub(super) struct Study<'a, 'd> {
    pub data: &'a Data<'d>,
    pub whole: &'a Sample,
    pub mixed: Option<Mixed<'a>>,
    pub folds: &'a [Fold],
    pub scorer: &'a Scorer<'a, 'd>,
    /// Whether the caller gave groups of rows that inference would need too.
    pub has_groups: bool,
    pub measure: Measure,
    /// `None` for the whole grid and no more.
    pub patience: Option<Patience>,
    pub keeps_predictions: bool,
    pub workers: &'a Workers,
}

impl<'a> Study<'a, '_> {
    /// The whole data as the path driver takes them.
    pub fn solved(&self) -> (&'a Matrix<'a>, &'a Sample) {
        match self.mixed {
            Some(Mixed { whitened, .. }) => (&whitened[0].x, &whitened[0].sample),
            None => (&self.data.x, self.whole),
        }
    }
}

/// Why the curve ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Turned,
    /// The whole data or a fold could go no further.
    Cut,
    GridEnd {
        is_too_soon: bool,
    },
    /// At λ*, since only convex models can win.
    Nonconvex {
        is_too_soon: bool,
    },
    /// It was never begun.
    Needless,
}

/// Where a sample's path has ended early, and why.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub reached: usize,
    pub end: End,
    pub lambda: f64,
}

pub(super) struct Trial<'a, 'd> {
    pub study: Study<'a, 'd>,
    pub entrant: &'a Entrant,
    pub forecasts: Forecasts<'a, 'd>,
    /// Each fold's model of the unpenalised features alone, if there are any. Only the first trial has them.
    pub starts: Vec<Option<Estimate>>,
    /// The whole data's solutions.
    pub path: Vec<Estimate>,
    /// Whether those are all that the grid, as it is now, will have.
    is_path_whole: bool,
    pub curve: Curve,
    /// Those behind the curve, if they are small.
    tallies: Vec<Option<Tally>>,
    pub ending: Option<Ending>,
    /// The number of λs in the grid at first, and now.
    first_length: usize,
    length: usize,
    /// The search does not stop with fewer λs than this, although the curve has turned.
    least_length: usize,
    /// The best position when the rise was last tested for a hump, and the verdict.
    hump: Option<(usize, bool)>,
    /// One for each sample.
    pub cuts: Vec<Option<Cut>>,
    progress: Vec<PathProgress>,
}

impl<'a, 'd> Trial<'a, 'd> {
    pub fn new(study: Study<'a, 'd>, entrant: &'a Entrant) -> Self {
        let samples = 1 + study.folds.len();
        Self {
            study,
            entrant,
            forecasts: Forecasts::new(study, &entrant.settings),
            starts: vec![None; study.folds.len()],
            path: Vec::new(),
            is_path_whole: false,
            curve: Curve { measure: study.measure, points: Vec::new() },
            tallies: Vec::new(),
            ending: None,
            first_length: 0,
            length: 0,
            least_length: 0,
            hump: None,
            cuts: vec![None; samples],
            progress: (0..samples).map(|_| PathProgress::default()).collect(),
        }
    }

    pub fn set_grid_length(&mut self, length: usize) {
        (self.first_length, self.length) = (length, self.length.max(length));
    }

    /// A grid goes on only if the caller has not said where it ends.
    pub fn may_extend(&self) -> bool {
        let settings = &self.entrant.settings;
        self.study.patience.is_some()
            && settings.lambdas.is_none()
            && settings.lambda_min_ratio.is_none()
    }

    /// The fewest λs at which any sample's path has ended early.
    pub fn cut(&self) -> usize {
        self.cuts.iter().flatten().map(|cut| cut.reached).min().unwrap_or(usize::MAX)
    }

    /// The number of λs that the curve is sure to need; or on tall data, a few more.
    pub fn horizon(&self) -> usize {
        let Some(patience) = self.study.patience else { return self.length };
        let soonest = self.curve.best().saturating_add(patience.least()).saturating_add(1);
        let known = self.curve.points.len();
        let stride = match known.checked_sub(1) {
            _ if self.forecasts.are_kept => 1,
            Some(last) if self.curve.excess(last) > MEASURABLE => STRIDE_ON_A_RISE,
            _ => STRIDE,
        };
        soonest.max(self.least_length).max(known + stride).min(self.length)
    }

    /// How far a sample is to go, for a curve of `horizon` λs.
    pub fn goal(&self, sample: usize, horizon: usize) -> Goal {
        match (self.entrant.is_led, sample) {
            (false, _) => Goal::new(horizon),
            (true, 0) => Goal::new(horizon.saturating_add(TRAIL)),
            (true, _) => Goal::behind(
                horizon,
                Leader { reached: self.usable(), is_done: self.is_path_whole },
            ),
        }
    }

    /// Takes the whole data's next solutions.
    pub fn extend_path(&mut self, estimates: Vec<Estimate>, is_whole: bool) {
        self.path.extend(estimates);
        self.is_path_whole = is_whole;
    }

    /// The position of λ*, if the curve is to end there and the path has shown where it is.
    fn lambda_star(&self) -> Option<usize> {
        let shown_by = self.path.iter().position(|estimate| !estimate.convex_before);
        shown_by.filter(|_| self.entrant.settings.ends_at_lambda_star).map(|next| next - 1)
    }

    /// How many of the whole data's solutions can be on the curve. Whether one is convex depends on
    /// the next.
    pub fn usable(&self) -> usize {
        let is_undecided = self.entrant.settings.ends_at_lambda_star && !self.is_path_whole;
        let decided =
            if is_undecided { self.path.len().saturating_sub(1) } else { self.path.len() };
        self.lambda_star().unwrap_or(decided)
    }

    /// Judges each new λ that all samples have. The whole data are `prepared` for the `scanner`.
    pub fn judge(&mut self, scanner: &Scanner, prepared: &Arc<Prepared>) -> Result<()> {
        if self.ending.is_some() {
            return Ok(());
        }
        let known = self.forecasts.len().min(self.usable());
        // A grid that went on may show that its old end was not convex.
        self.curve.points.truncate(self.lambda_star().unwrap_or(usize::MAX));
        let new = Vec::from_iter(self.curve.points.len()..known);
        self.tallies.truncate(self.curve.points.len());
        for (point, tally) in self.measured(self.study.scorer, self.study.measure, &new)? {
            if self.entrant.is_shown {
                report(|progress| progress.measure = Some(point.mean));
            }
            self.curve.points.push(point);
            self.tallies.push(tally);
            self.ending = self.ending_here(scanner, prepared)?;
            if self.ending.is_some() {
                return Ok(());
            }
        }
        if self.lambda_star() == Some(known) {
            let is_too_soon = known == 0 || self.is_still_gaining();
            self.ending = Some(Ending::Nonconvex { is_too_soon });
        } else if known == self.cut() {
            self.ending = Some(Ending::Cut);
        }
        Ok(())
    }

    /// A measure at some positions, each with its tally if that is small.
    pub fn measured(
        &self,
        scorer: &Scorer,
        measure: Measure,
        positions: &[usize],
    ) -> Result<Vec<(Point, Option<Tally>)>> {
        let forecasts = &self.forecasts;
        forecasts.once_each(positions, |positions| {
            if positions.is_empty() {
                return Ok(Vec::new());
            } else if scorer.sums_by_blocks(measure, forecasts) {
                let points = scorer.by_blocks(measure, forecasts, positions, None)?;
                return Ok(points.into_iter().map(|point| (point, None)).collect());
            }
            forecasts.each(positions, scorer.work(), |folds| {
                let tally = scorer.tally(measure, folds)?;
                Ok((tally.point(), (tally.deviations.len() <= MOST_KEPT_UNITS).then_some(tally)))
            })
        })
    }

    /// The standard error of the difference between each of some points of the curve, and one of `other`'s.
    pub fn paired_ses(&self, positions: &[usize], other: &Self, at: usize) -> Result<Vec<f64>> {
        let (Study { scorer, measure, .. }, forecasts) = (self.study, &self.forecasts);
        forecasts.once_each(positions, |positions| {
            if positions.is_empty() {
                return Ok(Vec::new());
            } else if scorer.sums_by_blocks(measure, forecasts) {
                let reference = Some(other.forecasts.models(at));
                let points = scorer.by_blocks(measure, forecasts, positions, reference)?;
                return Ok(points.into_iter().map(|point| point.se).collect());
            }
            let reference = other.with_tallies(&[at], Tally::clone)?.remove(0);
            self.with_tallies(positions, |tally| tally.paired_se(&reference))
        })
    }

    /// What `take` finds in the tally of each of some points of the curve.
    fn with_tallies<R: Send>(
        &self,
        positions: &[usize],
        take: impl Fn(&Tally) -> R + Sync,
    ) -> Result<Vec<R>> {
        if let Some(found) =
            positions.iter().map(|&k| self.tallies[k].as_ref().map(&take)).collect()
        {
            return Ok(found);
        }
        let Study { scorer, measure, .. } = self.study;
        let of_folds = |folds: &[&Predicted]| Ok(take(&scorer.tally(measure, folds)?));
        self.forecasts.each(positions, scorer.work(), of_folds)
    }

    /// Whether the best is in the last stretch of the curve, which has not risen since.
    fn is_still_gaining(&self) -> bool {
        let last = self.curve.points.len() - 1;
        last - self.curve.best() < steps_in_end(self.first_length)
            && self.curve.excess(last) <= MEASURABLE
    }

    fn outlook<'s>(&'s self, scanner: &'s Scanner, prepared: &Arc<Prepared>) -> Outlook<'s> {
        let problem = Problem::new(self.study.solved().1, prepared, &self.entrant.settings);
        Outlook {
            problem,
            scanner,
            curve: &self.curve,
            path: &self.path[..self.curve.points.len()],
        }
    }

    /// Lengthens the grid if it ends too soon here.
    fn ending_here(
        &mut self,
        scanner: &Scanner,
        prepared: &Arc<Prepared>,
    ) -> Result<Option<Ending>> {
        let (known, steps) = (self.curve.points.len(), steps_in_end(self.first_length));
        if known >= self.length {
            let is_too_soon = self.outlook(scanner, prepared).ends_too_soon(self.first_length)?;
            if is_too_soon && self.may_extend() {
                self.length += steps;
                return Ok(None);
            }
            return Ok(Some(Ending::GridEnd { is_too_soon }));
        } else if self.expected_length().is_none_or(|length| length > known) {
            return Ok(None);
        }
        let (outlook, best) = (self.outlook(scanner, prepared), self.curve.best());
        let is_hump = match self.hump {
            Some((position, verdict)) if position == best => verdict,
            // Beyond a hump no model is convex.
            _ => !self.entrant.settings.ends_at_lambda_star && outlook.is_hump()?,
        };
        let goes_on = is_hump
            || outlook.has_hidden_signal(self.least_length > 0 || known > self.first_length)?;
        (self.hump, self.least_length) = (Some((best, is_hump)), known + steps);
        Ok((!goes_on).then_some(Ending::Turned))
    }

    /// The number of λs after which the search stops if the curve stays as it is, once it is rising.
    fn expected_length(&self) -> Option<usize> {
        let size = self.path[self.curve.points.len().checked_sub(1)?].columns().count();
        let wait = self.study.patience?.wait(&self.curve, size)?;
        Some(wait.saturating_add(self.curve.best() + 1).max(self.least_length))
    }

    /// Progress is the place on the grid, until the curve rises and shows where it will end.
    pub fn report_progress(&mut self, sample: usize, reached: usize) {
        let longest = self.length + steps_in_end(self.first_length);
        let expected = self.expected_length().map_or(longest, |length| length.min(longest));
        match self.ending {
            Some(_) => self.progress[sample].reach(1, 1),
            None => self.progress[sample].reach(reached.min(expected - 1), expected),
        }
    }

    /// Whether `max_features` ended the curve, the best model is as large as any, and the error had not
    /// risen again.
    pub fn falls_at_cap(&self) -> bool {
        let (last, size) = (self.curve.points.len() - 1, |k: usize| self.path[k].columns().count());
        let is_cap =
            |cut: &Cut| cut.reached == last + 1 && cut.end.reason == StopReason::MaxFeatures;
        self.ending == Some(Ending::Cut)
            && self.cuts.iter().flatten().any(is_cap)
            && size(self.curve.best()) >= size(last)
            && self.curve.excess(last) <= MEASURABLE
    }

    /// Why each fold's path ends. What befell one beyond the curve does not count.
    pub fn fold_ends(&self) -> Vec<End> {
        let known = self.curve.points.len();
        let reason = if known == self.length { StopReason::Complete } else { StopReason::PastBest };
        let counts = |cut: &Cut| cut.reached == known && self.ending == Some(Ending::Cut);
        let end = |cut: &Option<Cut>| {
            cut.filter(counts).map_or(End { reason, shortfall: None }, |cut| cut.end)
        };
        self.cuts[1..].iter().map(end).collect()
    }

    /// Cuts the whole data's path back to what the curve needs.
    pub fn finish(&mut self, mut main: SolvedPath) -> SolvedPath {
        let must_be_convex = self.entrant.settings.ends_at_lambda_star;
        let compared = self.curve.points.len();
        let length = if self.ending == Some(Ending::Cut) { compared + 1 } else { compared };
        if (self.study.patience.is_some() || must_be_convex) && (1..=main.reached).contains(&length)
        {
            let is_complete = length == self.length;
            main.truncate(
                length,
                if is_complete { StopReason::Complete } else { StopReason::PastBest },
            );
        }
        // The last model's verdict now rests on itself, which with a ridge term may be the harsher.
        while must_be_convex && main.convex() < self.curve.points.len() {
            self.curve.points.pop();
            main.truncate(self.curve.points.len().max(1), StopReason::PastBest);
        }
        main
    }
}
