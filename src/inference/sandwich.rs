//! The robust variance of a column's score: the sum of its squared parts, by row or by cluster.

use std::iter::zip;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::clusters::Clusters;
use super::forms::Form;
use super::variance::Errors;
use crate::family::RowMap;
use crate::kernels::running::Summand;
use crate::kernels::{Column, dot, dots, multiply, slices, slices_mut, sum, zeros_each};
use crate::loss::{Hessians, Snapshot};
use crate::replay::{Replay, Stage};
use crate::sample::Sample;
use crate::watch::decompose;

pub(super) struct Sandwich {
    clusters: Option<Arc<Clusters>>,
    /// What each row's part of a score is multiplied by. It holds the correction for small samples.
    gains: Vec<f64>,
    /// w·r times that, for each output.
    residuals: Vec<Column>,
}

impl Sandwich {
    /// At the present point, which is `stage`, with one correction for all rows.
    pub fn at(replay: &Replay, errors: &Errors, stage: &Stage) -> Self {
        let correction = errors.shortfall(stage).sqrt();
        Self::new(replay, errors, |_| correction)
    }

    /// At the present point. Each row's residual is multiplied by its `correction`.
    pub fn new(replay: &Replay, errors: &Errors, correction: impl Fn(usize) -> f64) -> Self {
        let sample = replay.problem.sample;
        // A row that is counted several times has that many squares, each of one share.
        let gain = |i: usize| correction(i) / errors.copies(sample, i).sqrt();
        let gains = Vec::from_iter((0..sample.rows.len()).map(gain));
        let scaled = |residual: &[f64]| {
            Column::from_iter(64, zip(residual, &gains).map(|(r, gain)| r * gain))
        };
        let residuals = replay.loss.residual().chunks(gains.len()).map(scaled).collect();
        Self { clusters: errors.clusters.clone(), gains, residuals }
    }

    /// The same for these combinations of the outputs, one in each column.
    pub fn combined(self, weights: &DMatrix<f64>) -> Self {
        let mut residuals = zeros_each(self.gains.len(), weights.ncols());
        for (out, column) in zip(&mut residuals, weights.column_iter()) {
            crate::kernels::combine(zip(column.iter().copied(), slices(&self.residuals)), out);
        }
        Self { residuals, ..self }
    }

    /// The root of a score's variance per unit of information, if rows were independent and their
    /// residuals owed nothing to the column. It stands in where a rare level's own would mislead.
    pub fn typical_unit(&self, replay: &Replay, errors: &Errors) -> f64 {
        let sample = replay.problem.sample;
        let outputs = replay.problem.settings.outputs;
        let are_joined = errors.are_repeats && self.clusters.is_some();
        let square = |(r, w): (&f64, &f64)| r * r / if are_joined { w * sample.total } else { 1.0 };
        let total: f64 = self
            .residuals
            .iter()
            .flat_map(|residual| zip(&**residual, &sample.weight))
            .map(square)
            .sum();
        let width = if outputs.are_classes { outputs.width() } else { 1 };
        let information = sum(&replay.loss.snapshot().observed().curvature);
        let unit = (total / information / width as f64).sqrt();
        unit.max(1e-3 * replay.problem.noise / errors.size.sqrt())
    }

    /// The variance of a column's score, summed over the outputs, if the column is unrelated to the outcome.
    ///
    /// For Cox, such a column has the same mean in every risk set of a stratum, so with one stratum
    /// the martingale residuals will do.
    pub fn form(&self, replay: &Replay) -> Form {
        match replay.problem.sample.strata().len() {
            1 => self.of_residuals(),
            _ => self.exact_form(replay),
        }
    }

    /// The same for any column.
    pub fn exact_form(&self, replay: &Replay) -> Form {
        let Some(sets) = replay.problem.likelihood.rows_in_sets() else {
            return self.of_residuals();
        };
        let [forward, back] = sets.score_residuals(replay.loss.snapshot().eta());
        let (clusters, gains) = (self.clusters.clone(), self.gains.clone());
        let map: RowMap = Box::new(move |x, out| {
            let mut parts = vec![0.0; x.len()];
            forward(x, out);
            multiply(out, &gains, &mut parts);
            if let Some(clusters) = &clusters {
                clusters.pool(&mut parts);
            }
            zip(&mut parts, &gains).for_each(|(part, gain)| *part *= gain);
            back(&parts, out);
        });
        Form::new(Snapshot::of_map(self.squares(), map), None)
    }

    /// The relative variance of that form's value in a normal column that is unrelated to the residuals.
    /// With clusters it counts as zero, since even a few columns may differ much from the rest.
    pub fn scatter(&self, errors: &Errors, sample: &Sample) -> f64 {
        if self.clusters.is_some() {
            return 0.0;
        }
        let squares = self.squares();
        let total = sum(&squares);
        let part = |(i, square): (usize, &f64)| (square / total).powi(2) / errors.copies(sample, i);
        if total > 0.0 { 2.0 * squares.iter().enumerate().map(part).sum::<f64>() } else { 0.0 }
    }

    fn squares(&self) -> Vec<f64> {
        let of_row =
            |i: usize| self.residuals.iter().map(|residual| residual[i] * residual[i]).sum();
        (0..self.gains.len()).map(of_row).collect()
    }

    fn of_residuals(&self) -> Form {
        let Some(clusters) = self.clusters.clone() else {
            return Form::of_weights(self.squares());
        };
        let residuals = self.residuals.clone();
        let mut terms = Vec::new();
        let sections = residuals
            .iter()
            .flat_map(|residual| clusters.members.iter().map(move |rows| (residual, rows)));
        for (section, (residual, rows)) in (0..).zip(sections) {
            terms.extend(rows.iter().map(|&i| Summand {
                row: i as u32,
                section,
                run: 0,
                weight: 0.0,
                gain: residual[i],
                across: 0.0,
                within: 1.0,
            }));
        }
        let map: RowMap = Box::new(move |x, out| {
            let mut parts = vec![0.0; x.len()];
            out.fill(0.0);
            for residual in &residuals {
                multiply(x, residual, &mut parts);
                clusters.pool(&mut parts);
                zip(&mut *out, zip(&parts, &**residual))
                    .for_each(|(out, (part, r))| *out += part * r);
            }
        });
        Form::new(Snapshot::of_map(self.squares(), map), Some(terms))
    }

    /// How that variance is shared among the principal axes of the outputs. A column that varies
    /// within clusters has the rows' shares, and one that does not has the clusters'. The less even of
    /// the two has the heavier tail, and is taken.
    pub fn shares(&self) -> Vec<f64> {
        let width = self.residuals.len();
        if width <= 1 {
            return vec![1.0];
        }
        let of = |parts: &[Column]| {
            let mut rows = zeros_each(width, width);
            dots(&slices(parts), &slices(parts), &mut slices_mut(&mut rows));
            let products = DMatrix::from_fn(width, width, |a, b| rows[a][b]);
            let shares = &products / products.trace();
            if !shares.sum().is_finite() {
                return vec![1.0];
            }
            decompose(width, shares, |matrix| matrix.symmetric_eigenvalues()).data.into()
        };
        let by_row: Vec<f64> = of(&self.residuals);
        let Some(clusters) = &self.clusters else { return by_row };
        let total =
            |residual: &Column| Column::from_iter(64, clusters.totals(residual.iter().copied()));
        let by_cluster = of(&Vec::from_iter(self.residuals.iter().map(total)));
        if dot(&by_row, &by_row) > dot(&by_cluster, &by_cluster) { by_row } else { by_cluster }
    }
}
