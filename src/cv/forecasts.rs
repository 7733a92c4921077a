//! All folds' predictions with one penalty.
//!
//! Those of every row at every λ are larger than tall data themselves. There the folds' models are kept
//! instead, and predict a block of rows at a time whenever they are asked.

use std::iter::zip;
use std::ops::Range;
use std::slice;

use ndarray::Array2;

use super::held_out::{HeldOut, Predicted, add_offsets};
use super::trial::Study;
use crate::data::Data;
use crate::error::Result;
use crate::family::Family;
use crate::kernels::{Column, combine_each, interleave};
use crate::memory::require_room;
use crate::options::Settings;
use crate::path::{Estimate, is_tall};
use crate::workers::Workers;

/// Predictions of up to so many values for each λ are kept. A hundred λs of them take 13 MB.
const MOST_KEPT_VALUES: usize = 1 << 14;
/// A block has so many rows for one output, and is predicted by so many models at a time. Those and the
/// block's columns then stay in cache. With a power of two, they would all compete for the same part of it.
const BLOCK_ROWS: usize = 2000;
const MODELS_AT_ONCE: usize = 16;
/// A measure that needs all rows together has the predictions of as many λs at a time as fit so many
/// values. More read X less often.
const GATHERED_VALUES: usize = 1 << 19;
/// Fetching an entry of X takes about as long as this many multiplications.
const FETCH_WORK: usize = 16;

pub(super) struct Forecasts<'a, 'd> {
    data: &'a Data<'d>,
    family: Family,
    outputs: usize,
    workers: &'a Workers,
    pub folds: Vec<HeldOut<'a>>,
    /// Whether the folds keep their predictions, and not their models.
    pub are_kept: bool,
}

/// The held-out rows within a range of the rows of X.
pub(super) struct RowBlock {
    /// Those of one fold after another.
    pub rows: Vec<usize>,
    /// For each fold, their places among all that it holds out.
    places: Vec<Range<usize>>,
}

/// Each fold's model at one λ, with some penalty.
#[derive(Clone, Copy)]
pub(super) struct FoldModels<'m> {
    folds: &'m [HeldOut<'m>],
    position: usize,
}

/// A block's η less its offset, with all of a row's outputs together, for a few models at a time.
pub(super) type Links<'l> = dyn Iterator<Item = Vec<f64>> + 'l;

impl<'a, 'd> Forecasts<'a, 'd> {
    pub fn new(
        Study { data, folds, mixed, workers, .. }: Study<'a, 'd>,
        settings: &Settings,
    ) -> Self {
        let (n, outputs) = (data.y.len(), settings.outputs);
        let are_kept = mixed.is_some()
            || n * outputs.count <= MOST_KEPT_VALUES
            || !is_tall(&data.x, n, outputs.width());
        let held_out = |(number, fold)| {
            HeldOut::new(fold, mixed.map(|mixed| (mixed.model, &mixed.whitened[1 + number])))
        };
        let folds = folds.iter().enumerate().map(held_out).collect();
        Self { data, family: settings.family, outputs: outputs.count, workers, folds, are_kept }
    }

    /// How many λs all folds have.
    pub fn len(&self) -> usize {
        self.folds.iter().map(HeldOut::len).min().unwrap_or(0)
    }

    /// Takes each fold's models at its next λs, of which some may have none.
    pub fn extend(&mut self, mut next: impl FnMut(usize, &HeldOut) -> Vec<Estimate>) -> Result<()> {
        let Self { data, family, workers, .. } = *self;
        let folds = self.folds.iter_mut().enumerate();
        let tasks = Vec::from_iter(folds.map(|(number, fold)| (next(number, fold), fold)));
        if !self.are_kept {
            tasks.into_iter().for_each(|(estimates, fold)| fold.keep_models(estimates));
            return Ok(());
        }
        let work_of = |(estimates, fold): &(Vec<Estimate>, &mut HeldOut)| {
            let terms: usize =
                estimates.iter().map(|estimate| 1 + estimate.coefficients.len()).sum();
            FETCH_WORK * terms * fold.rows().len()
        };
        let work = tasks.iter().map(work_of).sum();
        let predict =
            |(new, fold): (Vec<_>, &mut HeldOut)| fold.keep_predictions(&new, data, family);
        workers.try_map(work, tasks, predict).map(drop)
    }

    pub fn models(&self, position: usize) -> FoldModels<'_> {
        FoldModels { folds: &self.folds, position }
    }

    /// Has `find` give a result for each of some positions, but asks it for only one of those whose models
    /// are the same. Once MCP shrinks nothing, they stay so until a feature enters.
    pub fn once_each<R: Clone>(
        &self,
        positions: &[usize],
        find: impl FnOnce(&[usize]) -> Result<Vec<R>>,
    ) -> Result<Vec<R>> {
        let are_same = |&a: &usize, &b: &usize| {
            let is_same = |HeldOut { estimates, .. }: &HeldOut| {
                let (a, b) = (&estimates[a], &estimates[b]);
                (&a.constants, &a.coefficients, &a.nuisance)
                    == (&b.constants, &b.coefficients, &b.nuisance)
            };
            !self.are_kept && self.folds.iter().all(is_same)
        };
        let runs = Vec::from_iter(positions.chunk_by(are_same));
        let found = find(&Vec::from_iter(runs.iter().map(|run| run[0])))?;
        Ok(zip(found, runs).flat_map(|(result, run)| vec![result; run.len()]).collect())
    }

    /// Gives `judge` all folds' predictions at each of some positions. That takes so much `work` for one.
    pub fn each<R: Send>(
        &self,
        positions: &[usize],
        work: usize,
        judge: impl Fn(&[&Predicted]) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let Self { data, family, outputs, workers, .. } = *self;
        if self.are_kept {
            let at =
                |&k: &usize| judge(&Vec::from_iter(self.folds.iter().map(|fold| &fold.kept[k])));
            return workers.try_map(work * positions.len(), positions, at);
        }
        let values = outputs * self.folds.iter().map(|fold| fold.rows().len()).sum::<usize>();
        let mut results = Vec::with_capacity(positions.len());
        for positions in positions.chunks((GATHERED_VALUES / values.max(1)).max(1)) {
            let (what, advice) = ("the held-out predictions", "use fewer folds");
            require_room(2 * values * positions.len(), what, advice)?;
            let models = Vec::from_iter(positions.iter().map(|&k| self.models(k)));
            let keep =
                |(), block: RowBlock, links: &mut Links| (block.places, Vec::from_iter(links));
            let blocks = self.by_blocks(&models, std::iter::repeat(()), keep)?;
            let at = |(model, &k): (usize, &usize)| {
                let with_room = |fold: &HeldOut| Vec::with_capacity(fold.rows().len() * outputs);
                let mut links = Vec::from_iter(self.folds.iter().map(with_room));
                for (places, panels) in &blocks {
                    let len = outputs * places.iter().map(Range::len).sum::<usize>();
                    let mut rest = &panels[model / MODELS_AT_ONCE][model % MODELS_AT_ONCE * len..];
                    for (link, places) in zip(&mut links, places) {
                        link.extend(rest.split_off(..places.len() * outputs).unwrap_or_default());
                    }
                }
                let mut predicted = Vec::with_capacity(links.len());
                for (HeldOut { fold, estimates, .. }, link) in zip(&self.folds, links) {
                    let estimate = slice::from_ref(&estimates[k]);
                    predicted.extend(Predicted::all(fold, estimate, [link], data, family)?);
                }
                judge(&Vec::from_iter(&predicted))
            };
            results.extend(workers.try_map(
                work * positions.len(),
                positions.iter().enumerate(),
                at,
            )?);
        }
        Ok(results)
    }

    fn block_rows(&self) -> usize {
        (BLOCK_ROWS / self.outputs).max(BLOCK_ROWS / 4)
    }

    /// Has `visit` go through each block of rows, with its links for some models in turn, and with one of
    /// the `extras`.
    pub fn by_blocks<T: Send, R: Send>(
        &self,
        models: &[FoldModels],
        extras: impl Iterator<Item = T>,
        visit: impl Fn(T, RowBlock, &mut Links) -> R + Sync,
    ) -> Result<Vec<R>> {
        let (n, height) = (self.data.y.len(), self.block_rows());
        let estimates = models.iter().flat_map(|models| models.estimates());
        let support = Estimate::support(estimates);
        let panels = Vec::from_iter(
            models.chunks(MODELS_AT_ONCE).map(|models| Panel::new(models, &support, self.outputs)),
        );
        let of_block = |(top, extra): (usize, T)| {
            let block = self.block(top..top + height);
            let columns = if self.are_kept { Vec::new() } else { self.columns(&block, &support)? };
            let places = block.places.clone();
            let mut links = panels.iter().map(|panel| panel.links(&places, &columns));
            Ok(visit(extra, block, &mut links))
        };
        let work = n * (FETCH_WORK + models.len() * self.outputs) * (support.len() + 1);
        self.workers.try_map(work, zip((0..n).step_by(height), extras), of_block)
    }

    /// Some columns on a block's rows, of which each fold fills its own.
    fn columns(&self, block: &RowBlock, columns: &[usize]) -> Result<Vec<Column>> {
        let (x, mut start) = (&self.data.x, 0);
        let mut values = x.unfilled().columns(&block.rows, columns)?;
        for (fold, places) in zip(&self.folds, &block.places) {
            if let Some(estimate) = fold.estimates.first() {
                let parts = values.iter_mut().map(|values| &mut values[start..][..places.len()]);
                x.fill(&estimate.fills, zip(columns.iter().copied(), parts));
            }
            start += places.len();
        }
        Ok(values)
    }

    fn block(&self, span: Range<usize>) -> RowBlock {
        let (mut rows, mut places) = (Vec::with_capacity(span.len()), Vec::new());
        for held_out in self.folds.iter().map(HeldOut::rows) {
            let before = |row: usize| held_out.partition_point(|&other| other < row);
            let within = before(span.start)..before(span.end);
            rows.extend(&held_out[within.clone()]);
            places.push(within);
        }
        RowBlock { rows, places }
    }

    /// For each row, λ and output, the mean η over the folds that held it out, whose `counts` are given; NaN
    /// if none did.
    pub fn predictions(&self, counts: &[u32], length: usize) -> Result<Array2<f64>> {
        let (n, outputs, height) = (counts.len(), self.outputs, self.block_rows());
        let what = format_args!("predicting {n} rows at {length} lambdas");
        let advice = "use fewer of either, or set keep_predictions to false";
        require_room(n.saturating_mul(length * outputs), what, advice)?;
        let width = length * outputs;
        let mut all = self.workers.zeros(n * width);
        let models = Vec::from_iter((0..length).map(|k| self.models(k)));
        let write = |(top, out): (usize, &mut [f64]), RowBlock { rows, .. }, links: &mut Links| {
            let len = (rows.len() * outputs).max(1);
            for (first, mut panel) in zip((0..).step_by(MODELS_AT_ONCE * outputs), links) {
                add_offsets(self.data, &rows, &mut panel);
                let models = Vec::from_iter(panel.chunks(len));
                for (place, &row) in rows.iter().enumerate() {
                    let out = &mut out[(row - top) * width + first..][..models.len() * outputs];
                    if let (1, 1) = (counts[row], outputs) {
                        zip(out, &models).for_each(|(out, link)| *out = link[place]);
                        continue;
                    }
                    for (out, link) in zip(out.chunks_mut(outputs), &models) {
                        zip(out, &link[place * outputs..]).for_each(|(out, value)| *out += value);
                    }
                }
            }
            for (out, &count) in
                zip(out.chunks_mut(width), &counts[top..]).filter(|row| *row.1 != 1)
            {
                out.iter_mut().for_each(|sum| *sum /= f64::from(count));
            }
        };
        self.by_blocks(&models, zip((0..).step_by(height), all.chunks_mut(height * width)), write)?;
        Ok(Array2::from_shape_vec((n, width), all).unwrap_or_default())
    }
}

impl FoldModels<'_> {
    /// None if their predictions are kept.
    fn estimates(&self) -> impl Iterator<Item = &Estimate> {
        self.folds.iter().filter_map(|fold| fold.estimates.get(self.position))
    }
}

/// A few models of each fold, which predict together.
struct Panel<'m> {
    models: &'m [FoldModels<'m>],
    outputs: usize,
    /// For each fold and each column of the support, its coefficient for each output of each model. Empty
    /// if their predictions are kept.
    weights: Vec<Vec<f64>>,
}

impl<'m> Panel<'m> {
    fn new(models: &'m [FoldModels<'m>], support: &[usize], outputs: usize) -> Self {
        let width = models.len() * outputs;
        let mut weights = Vec::new();
        for (model, folds) in models.iter().enumerate() {
            for (fold, estimate) in folds.estimates().enumerate() {
                weights.resize(weights.len().max(fold + 1), vec![0.0; support.len() * width]);
                for (k, &(j, coef)) in estimate.coefficients.iter().enumerate() {
                    let place = support.partition_point(|&other| other < j);
                    weights[fold][place * width + model * outputs + k % outputs] = coef;
                }
            }
        }
        Self { models, outputs, weights }
    }

    /// Those of a block, given each fold's `places` in it and the support's `columns` on its rows.
    fn links(&self, places: &[Range<usize>], columns: &[Column]) -> Vec<f64> {
        let Self { models, outputs, weights } = self;
        let rows: usize = places.iter().map(Range::len).sum();
        let mut links = Vec::with_capacity(models.len() * outputs * rows);
        if weights.is_empty() {
            for FoldModels { folds, position } in *models {
                for (fold, places) in zip(*folds, places) {
                    links.extend(
                        &fold.kept[*position].link[places.start * outputs..places.end * outputs],
                    );
                }
            }
            return links;
        }
        for (folds, output) in
            models.iter().flat_map(|folds| (0..*outputs).map(move |c| (folds, c)))
        {
            for (estimate, places) in zip(folds.estimates(), places) {
                links.resize(links.len() + places.len(), estimate.constants[output]);
            }
        }
        let mut start = 0;
        for (weights, places) in zip(weights, places).filter(|(_, places)| !places.is_empty()) {
            let part = start..start + places.len();
            let mut out =
                Vec::from_iter(links.chunks_mut(rows).map(|link| &mut link[part.clone()]));
            let columns = columns.iter().map(|column| &column[part.clone()]);
            combine_each(zip(weights.chunks(out.len()), columns), &mut out);
            start = part.end;
        }
        for (link, FoldModels { folds, position }) in
            zip(links.chunks_mut((rows * outputs).max(1)), *models)
        {
            if *outputs > 1 {
                let by_row = interleave(&Vec::from_iter(link.chunks(rows)));
                link.copy_from_slice(&by_row);
            }
            let mut rest = link;
            for (HeldOut { fold, estimates, .. }, places) in zip(*folds, places) {
                let link = rest.split_off_mut(..places.len() * outputs).unwrap_or_default();
                fold.average_unseen(&estimates[*position], places.start, link);
            }
        }
        links
    }
}
