//! The loss of any family, from copies of the working columns.

use super::triangle::Triangle;
use super::{Loss, Snapshot, WorkingResidual};
use crate::design::{Selection, Stored};
use crate::error::Result;
use crate::family::Likelihood;
use crate::kernels::{Column, dot, extremes, multiply, slices, slices_mut, sum, zeros};
use crate::trace::Work;
use crate::watch::checkpoint;
use crate::workers::Workers;

/// Weighted copies of columns are made this many at a time.
const PANEL: usize = 24;

/// Each feature's score and curvature.
type Sums = (Vec<f64>, Vec<f64>);

pub(crate) struct ColumnLoss<'a> {
    likelihood: &'a dyn Likelihood,
    workers: &'a Workers,
    /// Prepared columns, on the rows of the sample.
    columns: Vec<Stored>,
    /// The feature in each of those; `None` where the column is free to be used again.
    owners: Vec<Option<usize>>,
    /// Where each held feature's column is.
    places: Vec<u32>,
    eta: Column,
    /// w·r and w·h at the current point.
    residual: Column,
    curvature: Column,
}

impl<'a> ColumnLoss<'a> {
    /// Starts at the model without features, holding only the column of `intercept`.
    pub fn new(
        likelihood: &'a dyn Likelihood,
        n: usize,
        intercept: usize,
        workers: &'a Workers,
    ) -> Self {
        let columns = vec![Stored::Dense(Column::from_iter(64, std::iter::repeat_n(1.0, n)))];
        let (owners, places) = (vec![Some(intercept)], vec![0; intercept + 1]);
        let [eta, residual, curvature] = [n; 3].map(zeros);
        let mut this =
            Self { likelihood, workers, columns, owners, places, eta, residual, curvature };
        this.move_to(&[], &[]);

        this
    }

    /// w·r at the current point.
    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    /// Holds just these features, which are in order. `fetch` writes the columns of new ones.
    pub fn hold(
        &mut self,
        features: &[usize],
        fetch: impl FnOnce(&[usize], &mut [&mut Stored]) -> Result<()>,
    ) -> Result<()> {
        for owner in &mut self.owners[1..] {
            *owner = owner.filter(|feature| features.binary_search(feature).is_ok());
        }
        let is_new = |&j: &usize| self.owners[self.places[j] as usize] != Some(j);
        let new: Vec<usize> = features.iter().copied().filter(is_new).collect();
        let count = self.owners.len().max(self.owners.iter().flatten().count() + new.len());
        self.owners.resize(count, None);
        self.columns.resize_with(count, Stored::default);

        let free = self
            .owners
            .iter_mut()
            .zip(&mut self.columns)
            .enumerate()
            .filter(|(_, (owner, _))| owner.is_none());
        let mut out = Vec::new();
        for (&feature, (place, (owner, column))) in new.iter().zip(free) {
            (*owner, self.places[feature]) = (Some(feature), place as u32);
            out.push(column);
        }
        let _timer = Work::Fetch.start(new.len());
        fetch(&new, &mut out)
    }

    fn column(&self, feature: usize) -> &Stored {
        &self.columns[self.places[feature] as usize]
    }

    pub fn select(&self, features: &[usize]) -> Selection<'_> {
        select(&self.columns, &self.places, features)
    }

    /// xⱼ′·`map`·xₖ for each feature j from `first` on, and each k up to j at least.
    fn mapped_products(
        &self,
        features: &[usize],
        first: usize,
        map: &dyn Fn(&[f64], &mut [f64]),
    ) -> Vec<Column> {
        let (n, mut scratch) = (self.eta.len(), zeros(0));
        let mut out = vec![zeros(features.len()); features.len() - first];
        let mut mapped = vec![zeros(n); PANEL.min(out.len())];
        for (start, out) in (first..).step_by(PANEL).zip(out.chunks_mut(PANEL)) {
            let (end, mapped) = (start + out.len(), &mut mapped[..out.len()]);
            for (mapped, &j) in mapped.iter_mut().zip(&features[start..]) {
                checkpoint();
                map(self.column(j).expand(&mut scratch, n), mapped);
            }
            self.select(&features[..end]).dots(&slices(mapped), &mut slices_mut(out));
        }
        out
    }

    fn sums(&self, features: &[usize], linear: &[f64], curvature: &[f64]) -> Sums {
        let (g, mut v) = self.select(features).linear_and_squared(linear, curvature);
        v.iter_mut().for_each(|v| *v = v.max(1e-200));
        (g, v)
    }
}

impl Loss for ColumnLoss<'_> {
    fn is_quadratic(&self) -> bool {
        self.likelihood.is_quadratic()
    }

    fn move_to(&mut self, features: &[usize], beta: &[f64]) -> f64 {
        checkpoint();
        select(&self.columns, &self.places, features).combine(beta, &mut self.eta);
        self.likelihood.evaluate(&self.eta, &mut self.residual, &mut self.curvature)
    }

    fn scores(&self, features: &[usize]) -> Vec<f64> {
        let mut scores = vec![0.0; features.len()];
        self.select(features).dots(&[&self.residual], &mut [&mut scores]);
        scores
    }

    fn hessian(&self, snapshot: &Snapshot, features: &[usize], first: usize) -> Vec<Column> {
        match (&snapshot.coupling, self.select(features).dense()) {
            (Some(coupling), _) => self.mapped_products(features, first, coupling),
            // Fewer would not repay turning the columns into rows.
            (None, Some(columns)) if features.len() - first >= 16 => {
                let mut triangle = Triangle::new(first, features.len());
                triangle.add(columns, &snapshot.curvature, self.workers);
                triangle.into_rows()
            }
            _ => self
                .mapped_products(features, first, &|x, out| multiply(x, &snapshot.curvature, out)),
        }
    }

    fn hessian_times(&self, snapshot: &Snapshot, features: &[usize], vector: &[f64]) -> Vec<f64> {
        let (columns, [mut eta, mut mapped]) =
            (self.select(features), [self.eta.len(); 2].map(zeros));
        columns.combine(vector, &mut eta);
        match &snapshot.coupling {
            Some(coupling) => coupling(&eta, &mut mapped),
            None => multiply(&eta, &snapshot.curvature, &mut mapped),
        }
        let mut products = vec![0.0; features.len()];
        columns.dots(&[&mapped], &mut [&mut products]);
        products
    }

    /// The rows' errors average out over those that carry the curvature. Repeated rows share theirs,
    /// so no more than about forty are counted on.
    fn score_rounding(&self) -> f64 {
        let per_root = dot(&self.curvature, &self.curvature).sqrt() / sum(&self.curvature);
        f64::EPSILON * per_root.clamp(0.15, 0.5)
    }

    fn is_sparse(&self, features: &[usize]) -> bool {
        let size: usize = features.iter().map(|&j| self.column(j).size()).sum();
        size < features.len() * (self.eta.len() / 8).min(features.len())
    }

    fn working_residual(&self, features: &[usize], damping: f64) -> Option<WorkingResidual<'_>> {
        let columns = features.iter().map(|&j| self.column(j)).collect();
        Some(WorkingResidual::new(columns, &self.residual, &self.curvature, damping))
    }

    fn rough_hessian(&self, snapshot: &Snapshot, features: &[usize]) -> Vec<Column> {
        let selection = self.select(features);
        let Some(columns) = selection.dense().filter(|_| snapshot.coupling.is_none()) else {
            return self.hessian(snapshot, features, 0);
        };
        // Weights too small to matter become zero, since subnormal numbers are very slow.
        let unit = extremes(&snapshot.curvature).1;
        let share = |&h: &f64| if h > 1e-20 * unit { h / unit } else { 0.0 };
        let weight: Vec<f64> = snapshot.curvature.iter().map(share).collect();
        let mut triangle = Triangle::<f32>::new(0, features.len());
        triangle.add(columns, &weight, self.workers);
        let widen =
            |row: Column<f32>| Column::from_iter(64, row.iter().map(|&x| f64::from(x) * unit));
        triangle.into_rows().into_iter().map(widen).collect()
    }

    fn scores_and_curvatures(&self, features: &[usize]) -> Sums {
        if self.is_quadratic() {
            return (self.scores(features), vec![1.0; features.len()]);
        }
        self.sums(features, &self.residual, &self.curvature)
    }

    fn snapshot(&self) -> Snapshot {
        let (n, gain) = (self.eta.len(), 1.0 / self.curvature.iter().sum::<f64>().max(1e-200));
        let (coupling, mut slope) = (self.likelihood.coupling(&self.eta), vec![0.0; n]);
        // Coupled rows share out a fixed total of curvature.
        if coupling.is_none() {
            self.likelihood.curvature_slope(&self.eta)(&vec![gain; n], &mut slope);
        }
        Snapshot { eta: self.eta.to_vec(), curvature: self.curvature.to_vec(), coupling, slope }
    }

    fn curvatures_at(&self, snapshot: &Snapshot, features: &[usize]) -> Sums {
        if self.is_quadratic() {
            return (vec![0.0; features.len()], vec![1.0; features.len()]);
        }
        self.sums(features, &snapshot.slope, &snapshot.curvature)
    }

    fn curvature_floor(&self, snapshot: &Snapshot) -> f64 {
        self.likelihood
            .curvature_floor((&self.eta, &self.curvature), (&snapshot.eta, &snapshot.curvature))
    }

    fn curvature_slopes(&self, features: &[usize]) -> Vec<Column> {
        let (columns, n) = (self.select(features), self.eta.len());
        let slope = self.likelihood.curvature_slope(&self.eta);
        let (mut square, mut scratch, mut weighted) = (zeros(n), zeros(0), vec![zeros(n); PANEL]);
        let mut by_v = vec![zeros(features.len()); features.len()];
        for (panel, out) in features.chunks(PANEL).zip(by_v.chunks_mut(PANEL)) {
            for (&j, weighted) in panel.iter().zip(&mut weighted) {
                let x = self.column(j).expand(&mut scratch, n);
                multiply(x, x, &mut square);
                slope(&square, weighted);
            }
            columns.dots(&slices(&weighted[..panel.len()]), &mut slices_mut(out));
        }
        by_v
    }

    fn rounding(&self) -> f64 {
        self.likelihood.rounding(&self.eta)
    }

    fn hazard(&self) -> Vec<f64> {
        self.likelihood.hazard(&self.eta)
    }

    fn span(&self) -> f64 {
        if self.is_quadratic() {
            return 0.0;
        }
        let (low, high) = extremes(&self.eta);
        high - low
    }
}

fn select<'a>(columns: &'a [Stored], places: &[u32], features: &[usize]) -> Selection<'a> {
    Selection::new(features.iter().map(|&j| &columns[places[j] as usize]))
}
