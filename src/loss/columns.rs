//! The loss of any family, from copies of the working columns.

use std::iter::zip;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::compact::Compact;
use super::held::{Held, Source, View};
use super::outputs::coupled_hessian;
use super::working_residual::Columns;
use super::{
    ClassProducts, Curvatures, Evaluation, Footprint, Hessians, LEAST_CURVATURE, PanelResidual,
    Snapshot, WorkingResidual,
};
use crate::design::{Matrix, Stored};
use crate::error::Result;
use crate::family::{Likelihood, RowHessian};
use crate::kernels::entries::Entries;
use crate::kernels::{Column, dot, extremes, multiply, slices, slices_mut, sum, zeros};
use crate::layout::Layout;
use crate::sets::{repeated, retain, without};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// A large score is off by about this many roundings, from its sum and from its group's basis. One is too
/// few without vector instructions (groups-large-scores).
const SCORE_ROUNDINGS: f64 = 4.0;

/// Weighted copies of columns are made this many at a time.
const PANEL: usize = 24;

/// Fewer new columns would not repay turning them all into rows.
const LEAST_TRIANGLE: usize = 16;

/// A rounded w·h has up to this many units, which leaves room in sixteen bits for numbers up to 7.
const CURVATURE_UNITS: i16 = 4096;
/// Rounding may add at most this share to the total.
const ROUNDED_SHARE: f64 = 0.01;

/// A column's own coefficient has a say in its v only if it has at most this many entries. A longer one
/// moves each row's η too little.
const MOST_OWN_ENTRIES: usize = 512;

/// Each feature's score and curvature.
type Sums = (Vec<f64>, Vec<f64>);

/// The solver turns from one of these lists of features to the other at every λ, so each has its own copy.
#[derive(Clone, Copy)]
enum Purpose {
    /// Those that have coefficients.
    Model,
    /// Those that are only scored.
    Candidates,
}

pub(crate) struct ColumnLoss<'a> {
    likelihood: &'a dyn Likelihood,
    workers: &'a Workers,
    source: Source<'a>,
    /// The intercept's column, and then each held feature's.
    columns: Vec<Held>,
    features: Vec<usize>,
    /// Where each held feature's column is.
    places: Vec<u32>,
    /// How many free outputs there are.
    width: usize,
    eta: Column,
    /// w·r and w·h at the current point.
    residual: Column,
    curvature: Column,
    /// [`Self::curvature_bound`], once that is wanted.
    bound: OnceLock<Option<Vec<f64>>>,
    /// Compact copies of the last lists of features that were worth one, for each [`Purpose`]. It is `None`
    /// while no held column is sparse.
    compact: Option<Mutex<[Arc<Compact>; 2]>>,
}

impl<'a> ColumnLoss<'a> {
    /// Starts at the model without features, holding only the column of `intercept`.
    pub fn new(
        likelihood: &'a dyn Likelihood,
        source: Source<'a>,
        intercept: usize,
        workers: &'a Workers,
    ) -> Self {
        let (columns, features, places) =
            (vec![source.intercept()], Vec::new(), vec![0; intercept + 1]);
        let (n, width) = (source.sample_rows(), likelihood.baseline().len());
        let [eta, residual, curvature] = [n * width, n * width, n].map(zeros);
        let mut loss = Self {
            likelihood,
            workers,
            source,
            columns,
            features,
            places,
            width,
            eta,
            residual,
            curvature,
            bound: OnceLock::new(),
            compact: None,
        };
        loss.move_to(&Layout::empty(width), &[]);
        loss
    }

    /// w·r at the current point.
    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    /// w·h at the current point.
    pub fn curvature(&self) -> &[f64] {
        &self.curvature
    }

    /// The likelihood's own parameters at the current point; empty for a family that has none.
    pub fn nuisance(&self) -> Vec<f64> {
        self.likelihood.nuisance().map_or(Vec::new(), |nuisance| nuisance.values(&self.eta))
    }

    /// The rows' curvatures in the working residual, unless they are w·h.
    pub(super) fn curvature_bound(&self) -> Option<&[f64]> {
        self.bound.get_or_init(|| self.likelihood.curvature_bound(&self.eta)).as_deref()
    }

    /// Σ weight·x² for each place in a list.
    pub(super) fn squares(&self, features: &Layout, weight: &[f64]) -> Vec<f64> {
        repeated(self.sums(&features.one_output(), weight, weight).1, features.width())
    }

    /// A function that gives the derivatives of Σ w·h·s in these features' β, for a number s in each row.
    pub(super) fn slopes_of_curvature(&self, features: &Layout) -> impl Fn(&[f64]) -> Vec<f64> {
        let (columns, slope) = (self.select(features), self.likelihood.curvature_slope(&self.eta));
        move |squares| {
            let mut mapped = zeros(self.eta.len());
            slope(squares, &mut mapped);
            columns.scores(&mapped)
        }
    }

    /// Holds just these features, which are in order, and the intercept.
    pub fn hold(&mut self, x: &Matrix, features: &[usize]) -> Result<()> {
        let mut stays = self.features.iter().map(|j| features.binary_search(j).is_ok());
        self.features.iter().for_each(|&j| self.places[j] = 0);
        let keep: Vec<bool> = std::iter::once(true).chain(&mut stays).collect();
        retain(&mut self.columns, &keep);
        retain(&mut self.features, &keep[1..]);
        let new = without(
            &features[..features.partition_point(|&j| j + 1 < self.places.len())],
            &self.features,
        );
        self.columns.extend(self.source.get(x, &new)?);
        self.features.extend(new);
        (1..).zip(&self.features).for_each(|(place, &j)| self.places[j] = place);
        if self.columns.iter().any(|column| matches!(*column.stored, Stored::Sparse(_))) {
            self.compact.get_or_insert_default();
        }
        Ok(())
    }

    /// A compact copy of some columns, if they suit one. It takes the place of the last for that purpose.
    fn compact(&self, features: &Layout, purpose: Purpose) -> Option<Arc<Compact>> {
        let mut copies = self.compact.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner);
        let compact = &mut copies[purpose as usize];
        if !compact.has(features) {
            if !Compact::suits(&self.footprint(features)) {
                return None;
            }
            let held = |j: usize| (self.places[j] > 0).then(|| self.column(j));
            Arc::make_mut(compact).update(&features.one_output(), &self.source, held);
        }
        Some(Arc::clone(compact))
    }

    /// The model's copy, but only if it has just these features already.
    fn ready_compact(&self, features: &Layout) -> Option<Arc<Compact>> {
        let copies = self.compact.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner);
        let compact = &copies[Purpose::Model as usize];
        compact.has(features).then(|| Arc::clone(compact))
    }

    fn column(&self, feature: usize) -> &Held {
        &self.columns[self.places[feature] as usize]
    }

    pub fn select(&self, features: &Layout) -> View<'_> {
        select(&self.source, &self.columns, &self.places, features)
    }

    /// xₖ′·`map`(xⱼ) for each of the `features` j. Given how many of those are reached, `partners` has the k.
    fn products<'b>(
        &self,
        features: &[usize],
        map: &dyn Fn(&[f64], &mut [f64]),
        partners: impl Fn(usize) -> &'b [usize],
    ) -> Vec<Column> {
        let (n, mut scratch) = (self.curvature.len(), [0, 0].map(zeros));
        let mut out = vec![zeros(partners(features.len()).len()); features.len()];
        let mut mapped = vec![zeros(n); PANEL.min(out.len())];
        for (start, out) in (0..).step_by(PANEL).zip(out.chunks_mut(PANEL)) {
            let (end, mapped) = (start + out.len(), &mut mapped[..out.len()]);
            for (mapped, &j) in mapped.iter_mut().zip(&features[start..]) {
                checkpoint();
                map(self.source.expand(self.column(j), &mut scratch), mapped);
            }
            self.select(&Layout::single(partners(end))).dots(&slices(mapped), &mut slices_mut(out));
        }
        out
    }

    /// Σ weight·xⱼ^`power`·xₖ for each feature j from `first` on, and every k.
    fn weighted_products(
        &self,
        features: &[usize],
        first: usize,
        weight: &[f64],
        power: i32,
    ) -> Vec<Column> {
        let (columns, new) = (self.select(&Layout::single(features)), &features[first..]);
        let sparse: Vec<_> = new.iter().map(|&j| self.column(j).sparse_power(power)).collect();
        let is_sparse: Vec<bool> = sparse.iter().map(Option::is_some).collect();
        let others = Vec::from_iter((0..new.len()).filter(|&k| !is_sparse[k]).map(|k| new[k]));
        let weigh = |x: &[f64], out: &mut [f64]| {
            multiply(x, weight, out);
            (1..power).for_each(|_| out.iter_mut().zip(x).for_each(|(out, x)| *out *= x));
        };
        let sparse = columns.sparse_dots(&Vec::from_iter(sparse.into_iter().flatten()), weight);
        let mut parts = [self.products(&others, &weigh, |_| features), sparse].map(Vec::into_iter);
        is_sparse.into_iter().filter_map(|kind| parts[usize::from(kind)].next()).collect()
    }

    fn sums(&self, features: &Layout, linear: &[f64], curvature: &[f64]) -> Sums {
        if linear.len() > curvature.len() {
            return (self.select(features).scores(linear), self.squares(features, curvature));
        }
        let (g, mut v) = self.select(features).linear_and_squared(linear, curvature);
        v.iter_mut().for_each(|v| *v = v.max(LEAST_CURVATURE));
        (g, v)
    }

    /// g and v at the current point.
    fn compact_sums(&self, compact: &Compact) -> Sums {
        let scores = || compact.scores(&self.residual, self.width);
        let (g, mut v) = match self.width {
            _ if self.is_quadratic() => (scores(), vec![1.0; compact.rests().len()]),
            1 => compact.linear_and_squared(&self.residual, &self.curvature),
            _ => (scores(), compact.squares(&self.curvature)),
        };
        v.iter_mut().for_each(|v| *v = v.max(LEAST_CURVATURE));
        (g, repeated(v, self.width))
    }
}

impl Evaluation for ColumnLoss<'_> {
    fn is_quadratic(&self) -> bool {
        self.likelihood.is_quadratic()
    }

    fn move_to(&mut self, features: &Layout, beta: &[f64]) -> f64 {
        checkpoint();
        match self.compact(features, Purpose::Model) {
            Some(compact) => compact.combine(beta, features.width(), &mut self.eta),
            None => select(&self.source, &self.columns, &self.places, features)
                .combine(beta, &mut self.eta),
        }
        self.bound.take();
        self.likelihood.evaluate(&self.eta, &mut self.residual, &mut self.curvature)
    }

    fn scores(&self, features: &Layout) -> Vec<f64> {
        match self.compact(features, Purpose::Candidates) {
            Some(compact) => compact.scores(&self.residual, self.width),
            None => self.select(features).scores(&self.residual),
        }
    }

    fn scores_and_curvatures(&self, features: &Layout) -> Sums {
        if let Some(compact) = self.ready_compact(features) {
            return self.compact_sums(&compact);
        } else if self.is_quadratic() {
            return (self.select(features).scores(&self.residual), vec![1.0; features.len()]);
        }
        self.sums(features, &self.residual, &self.curvature)
    }

    fn rounding(&self) -> f64 {
        self.likelihood.rounding(&self.eta)
    }

    /// The rows' errors average out over those that carry the curvature. Repeated rows share theirs,
    /// so no more than about forty are counted on.
    fn score_rounding(&self) -> f64 {
        let per_root = dot(&self.curvature, &self.curvature).sqrt() / sum(&self.curvature);
        f64::EPSILON * per_root.clamp(0.15, 0.5)
    }

    fn span(&self) -> f64 {
        self.likelihood.span(&self.eta)
    }
}

impl Hessians for ColumnLoss<'_> {
    fn couples_outputs(&self) -> bool {
        self.width > 1 && !self.is_quadratic()
    }

    fn snapshot(&self) -> Snapshot {
        let (n, gain) =
            (self.curvature.len(), 1.0 / self.curvature.iter().sum::<f64>().max(LEAST_CURVATURE));
        let (second_derivatives, coupling) = match self.likelihood.hessian_in_rows(&self.eta) {
            RowHessian::Curvature => (None, None),
            RowHessian::Diagonal(diagonal) => (Some(diagonal), None),
            RowHessian::Coupled(coupling) => (None, Some(coupling)),
        };
        let mut slope = vec![0.0; self.eta.len()];
        if !self.likelihood.has_fixed_total_curvature() {
            self.likelihood.curvature_slope(&self.eta)(&vec![gain; n], &mut slope);
        }
        let (least, most) = extremes(&self.curvature);
        let is_plain = coupling.is_none() && second_derivatives.is_none();
        let unit = (least == most && most > 0.0 && is_plain).then_some((most, 1));
        Snapshot {
            eta: self.eta.to_vec(),
            curvature: self.curvature.to_vec(),
            unit,
            second_derivatives,
            coupling,
            slope,
            tiled: None,
        }
    }

    fn rounded_snapshot(&self, features: &Layout) -> Option<Snapshot> {
        let unit = extremes(&self.curvature).1 / f64::from(CURVATURE_UNITS - 1);
        let is_fine = unit * (self.curvature.len() as f64) < ROUNDED_SHARE * sum(&self.curvature);
        let suits = is_fine && unit.is_normal() && self.select(features).is_whole(CURVATURE_UNITS);
        let mut snapshot = suits.then(|| self.snapshot())?;
        if snapshot.coupling.is_some() || snapshot.second_derivatives.is_some() {
            return None;
        }
        // Upwards, so that no column loses all its curvature.
        snapshot.curvature.iter_mut().for_each(|h| *h = unit * f64::from((*h / unit) as i16 + 1));
        Some(Snapshot { unit: Some((unit, CURVATURE_UNITS)), ..snapshot })
    }

    fn hessian(&self, snapshot: &Snapshot, features: &Layout, first: usize) -> Vec<Column> {
        let (columns, weight) = (self.select(features), snapshot.weights());
        if let Some((unit, _)) = snapshot.unit.filter(|&(_, most)| columns.is_whole(most)) {
            return columns.whole_triangle(weight, unit, first);
        }
        match &snapshot.coupling {
            Some(coupling) if features.width() > 1 => {
                let mut scratch = [0, 0].map(zeros);
                let mut copy = |&j: &usize| {
                    Column::from_slice(64, self.source.expand(self.column(j), &mut scratch))
                };
                let columns = Vec::from_iter(features.one_output().iter().map(&mut copy));
                coupled_hessian(coupling, &columns, first / self.width, self.width)
            }
            Some(coupling) => {
                self.products(&features[first..], coupling, |done| &features[..first + done])
            }
            None if features.len() - first >= LEAST_TRIANGLE && columns.has_sparse() => {
                self.weighted_products(features, first, weight, 1)
            }
            None if features.len() - first >= LEAST_TRIANGLE => {
                columns.triangle(weight, first, self.workers)
            }
            None => {
                columns.weighted_dots(features[first..].iter().map(|&j| self.column(j)), weight)
            }
        }
    }

    fn hessian_times(&self, snapshot: &Snapshot, features: &Layout, vector: &[f64]) -> Vec<f64> {
        if features.is_empty() {
            return Vec::new();
        }
        let len = self.curvature.len() * features.width();
        let [mut eta, mut mapped] = [len; 2].map(zeros);
        let weigh = |eta: &[f64], mapped: &mut [f64]| match &snapshot.coupling {
            Some(coupling) => coupling(eta, mapped),
            None => {
                let (n, weight) = (snapshot.curvature.len(), snapshot.weights());
                let pairs = eta.chunks(n).zip(mapped.chunks_mut(n));
                pairs.for_each(|(eta, out)| multiply(eta, weight, out));
            }
        };
        if let Some(compact) = self.compact(features, Purpose::Model) {
            compact.combine(vector, features.width(), &mut eta);
            weigh(&eta, &mut mapped);
            return compact.scores(&mapped, features.width());
        }
        let columns = self.select(features);
        columns.combine(vector, &mut eta);
        weigh(&eta, &mut mapped);
        columns.scores(&mapped)
    }

    fn curvature_floor(&self, snapshot: &Snapshot) -> f64 {
        if snapshot.eta.is_empty() {
            // No feature has needed a Hessian yet.
            return 1.0;
        }
        let change = zip(&*self.eta, &snapshot.eta).map(|(now, then)| now - then);
        self.likelihood.curvature_floor(&Vec::from_iter(change))
    }
}

impl Curvatures for ColumnLoss<'_> {
    fn curvatures_at(&self, snapshot: &Snapshot, features: &Layout) -> Sums {
        if self.is_quadratic() {
            return (vec![0.0; features.len()], vec![1.0; features.len()]);
        }
        self.sums(features, &snapshot.slope, &snapshot.curvature)
    }

    fn curvature_slopes(&self, features: &Layout) -> Vec<Column> {
        let (n, slope) = (self.eta.len(), self.likelihood.curvature_slope(&self.eta));
        let is_coupled =
            || matches!(self.likelihood.hessian_in_rows(&self.eta), RowHessian::Coupled(_));
        if self.select(features).has_sparse() && !is_coupled() {
            let mut slopes = vec![0.0; n];
            slope(&vec![1.0; n], &mut slopes);
            return self.weighted_products(features, 0, &slopes, 2);
        }
        let of_square =
            |x: &[f64], out: &mut [f64]| slope(&Vec::from_iter(x.iter().map(|x| x * x)), out);
        self.products(features, &of_square, |_| features)
    }
}

/// The parts of [`Residuals`](super::Residuals) that know nothing of blocks.
impl ColumnLoss<'_> {
    pub(super) fn footprint(&self, features: &Layout) -> Footprint {
        let (mut packed, mut values, mut sparse_values) = (0, 0, 0);
        for stored in features.features().map(|j| &*self.column(j).stored) {
            values += stored.size();
            match stored {
                Stored::Packed(_) => packed += 1,
                Stored::Sparse(_) => sparse_values += stored.size(),
                _ => {}
            }
        }
        Footprint {
            rows: self.curvature.len(),
            stored_rows: self.source.rows(),
            columns: features.features().len(),
            packed,
            values,
            sparse_values,
            width: self.width,
            couples_outputs: self.couples_outputs(),
        }
    }

    pub(super) fn working_residual(&self, features: &Layout, damping: f64) -> WorkingResidual<'_> {
        let residuals = self.residual.chunks(self.curvature.len());
        let curvature = self.curvature_bound().unwrap_or(&self.curvature);
        if let Some(compact) = self.compact(features, Purpose::Model) {
            let residuals = residuals.map(Into::into);
            return WorkingResidual::new(Columns::Compact(compact), residuals, curvature, damping);
        }
        let columns = Columns::Shared(features.features().map(|j| self.column(j)).collect());
        let residuals = residuals.map(|residual| self.source.spread(residual));
        WorkingResidual::new(columns, residuals, &self.source.spread(curvature), damping)
    }

    /// How far rounding moves the score of one of these columns: that of its values, whose errors are
    /// independent, and that of the score itself (groups-large-scores).
    pub(super) fn column_rounding(&self, columns: &Layout) -> f64 {
        let largest = self.scores(columns).iter().fold(0.0, |most, score| score.abs().max(most));
        f64::EPSILON * (dot(&self.residual, &self.residual).sqrt() + SCORE_ROUNDINGS * largest)
    }

    pub(super) fn class_products(&self, features: &Layout) -> Option<ClassProducts> {
        let compact = self.compact(features, Purpose::Model).filter(|_| self.couples_outputs())?;
        let shares = self.likelihood.class_shares(&self.residual)?;
        Some(ClassProducts::new(compact, shares, sum(&self.curvature)))
    }

    /// It is Σ w·h′·x³, in which a short column's rest counts for next to nothing.
    pub(super) fn own_curvature_slopes(&self, features: &Layout) -> Option<Vec<f64>> {
        let compact = self.compact(features, Purpose::Model).filter(|_| self.width == 1)?;
        let mut slopes = vec![0.0; self.eta.len()];
        self.likelihood.curvature_slope(&self.eta)(&vec![1.0; slopes.len()], &mut slopes);
        let slope = |column: Entries| match column.rows.len() <= MOST_OWN_ENTRIES {
            true => column.sum(|i, x| slopes[i] * x * x * x),
            false => 0.0,
        };
        Some(compact.columns().map(slope).collect())
    }

    pub(super) fn panel_residual(
        &self,
        features: &Layout,
        damping: f64,
    ) -> Option<PanelResidual<'_>> {
        (self.width == 1).then(|| {
            let columns = features.iter().map(|&j| self.column(j)).collect();
            let curvature = self.source.spread(&self.curvature);
            PanelResidual::new(columns, &curvature, self.source.weights(), damping)
        })
    }
}

fn select<'a>(
    source: &'a Source,
    columns: &'a [Held],
    places: &[u32],
    features: &Layout,
) -> View<'a> {
    source.view(features.features().map(|j| &columns[places[j] as usize]))
}
