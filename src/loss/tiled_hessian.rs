//! The Hessian of a loss on tiles.
//!
//! Each pass evaluates the likelihood again, which costs more than a few more columns do. So a snapshot
//! takes the columns that are likely to be wanted next as well, and keeps them.

use std::iter::zip;
use std::slice;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::outputs::coupled_hessian;
use super::tiled_moments::TiledMoments;
use super::tiled_sample::{Combination, Combinations, Selected, TiledSample, Visit};
use crate::design::{Affine, Tile};
use crate::family::{Likelihood, RowHessian};
use crate::kernels::{Column, add_scaled, multiply, slices, zeros, zeros_each};
use crate::layout::Layout;
use crate::workers::Workers;

/// Weighted copies of columns are made so many at a time, or fewer if they would have more than so many
/// values. More use each widened column oftener, and fall out of the cache.
const PANEL: (usize, usize) = (10, 1 << 20);

/// A point, and as much of the Hessian there as has been taken.
pub(crate) struct TiledSnapshot {
    point: Combination,
    /// That of the sample that took it. A fold may borrow the main sample's.
    gain: f64,
    taken: Mutex<Taken>,
}

/// Sums over the tiles' columns, before the sample's maps are applied to them.
#[derive(Default)]
struct Taken {
    /// The intercept comes first.
    columns: Vec<usize>,
    /// Where each column of X is among those.
    places: Vec<Option<usize>>,
    /// A row for each output of each, as far as the end of its own column's entries.
    triangle: Vec<Column>,
    /// For each, the derivatives of Σ w·h in its coefficients; and its v.
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
    /// The last point for which a floor was found, and that floor.
    floor: Option<(Combination, f64)>,
}

impl TiledSnapshot {
    pub(super) fn new(sample: &TiledSample, point: Combination) -> Self {
        Self { point, gain: sample.gain(), taken: Mutex::default() }
    }

    fn taken(&self) -> MutexGuard<'_, Taken> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn has(&self, column: usize) -> bool {
        self.taken().places.get(column).is_some_and(Option::is_some)
    }

    /// Takes these columns too, which must be whole blocks that it does not have.
    pub(super) fn take(&self, sample: &TiledSample, mut new: Vec<usize>, workers: &Workers) {
        let mut taken = std::mem::take(&mut *self.taken());
        let (first, width) = (taken.columns.len(), sample.width);
        new.retain(|&j| j != sample.intercept());
        if first == 0 {
            new.insert(0, sample.intercept());
            taken.places.resize(sample.maps.len(), None);
        }
        zip(&new, first..).for_each(|(&j, place)| taken.places[j] = Some(place));
        taken.columns.extend(&new);

        let (columns, moments) = (&taken.columns, TiledMoments::new(vec![(sample, &new)]));
        let nothing = (zeros_each(columns.len() * width, new.len() * width), moments.nothing());
        let work = new.len() * columns.len() * width / 2;
        // Threads share out the tiles, or else the columns of the only one.
        let alone = Workers::new(Some(1));
        let for_panels = if sample.tiles.all.len() == 1 { workers } else { &alone };
        let (triangle, sums) = sample.pass(&self.point, work, workers, nothing, |visit, sums| {
            add_triangle(visit, columns, first, &mut sums.0, for_panels);
            let (mut ones, mut slopes) = (vec![1.0; visit.rows()], zeros(visit.eta.len()));
            visit.mask(&mut ones);
            if !visit.likelihood.has_fixed_total_curvature() {
                visit.likelihood.curvature_slope(visit.eta)(&ones, &mut slopes);
            }
            moments.add(
                slice::from_ref(visit),
                &Vec::from_iter(slopes.chunks(visit.rows())),
                &mut sums.1,
            );
        });
        let sums = moments.finish(0, &sums);
        taken.triangle.extend(triangle);
        taken.slopes.extend(sums.scores);
        taken.curvatures.extend(sums.curvatures);
        *self.taken() = taken;
    }

    /// As [`Hessians::hessian`](super::Hessians::hessian), for columns that it has. A fold's keeps the main sample's
    /// fills, which are near enough to guide its steps.
    pub(super) fn hessian(
        &self,
        sample: &TiledSample,
        features: &Layout,
        first: usize,
    ) -> Vec<Column> {
        let (taken, width) = (self.taken(), sample.width);
        let entry = |a: usize, b: usize| taken.triangle[a.max(b)][a.min(b)];
        // Each coefficient's row, the intercept's row for the same output, and its map.
        let locate = |(k, &j): (usize, &usize)| {
            (taken.places[j].unwrap_or_default() * width + k % width, k % width, sample.maps[j])
        };
        let located = Vec::from_iter(features.iter().enumerate().map(locate));
        let row = |&(a, constant_a, map_a): &(usize, usize, Affine)| {
            let with = |b: usize| map_a.product(entry(a, b), entry(constant_a, b));
            let entries =
                located.iter().map(|&(b, constant, map)| map.product(with(b), with(constant)));
            Column::from_iter(64, entries.map(|entry| self.gain * entry))
        };
        located[first..].iter().map(row).collect()
    }

    /// As [`Curvatures::curvatures_at`](super::Curvatures::curvatures_at), for columns that it has.
    pub(super) fn curvatures(&self, features: &Layout) -> (Vec<f64>, Vec<f64>) {
        let (taken, width) = (self.taken(), features.width());
        // The intercept's v is Σ w·h.
        let total = taken.curvatures[0];
        let of_coefficient = |(k, &j): (usize, &usize)| {
            let place = taken.places[j].unwrap_or_default();
            (taken.slopes[place * width + k % width] / total, taken.curvatures[place])
        };
        features.iter().enumerate().map(of_coefficient).unzip()
    }

    pub(super) fn times(
        &self,
        sample: &TiledSample,
        features: &Layout,
        vector: &[f64],
        workers: &Workers,
    ) -> Vec<f64> {
        let direction = Combinations::new(&[&sample.combination(features, vector)], sample.width);
        let selected = Selected::new(sample, features.features());
        let columns = &selected.columns;
        let nothing = zeros_each(columns.len(), sample.width);
        let sums = sample.pass(&self.point, 3 * columns.len(), workers, nothing, |visit, sums| {
            let (change, mut mapped) =
                (visit.values(&direction, sample.width), zeros(visit.eta.len()));
            match visit.likelihood.hessian_in_rows(visit.eta) {
                RowHessian::Curvature => multiply(&change, visit.curvature, &mut mapped),
                RowHessian::Diagonal(diagonal) => multiply(&change, &diagonal, &mut mapped),
                RowHessian::Coupled(coupling) => coupling(&change, &mut mapped),
            }
            let vectors = Vec::from_iter(mapped.chunks(visit.rows()));
            visit.tile.select(columns).add_products(columns.len(), &vectors, sums);
        });
        features.features().flat_map(|j| sample.scores(j, &selected, &sums)).collect()
    }

    /// A number ρ such that the Hessian at `point` is at least ρ times this one.
    pub(super) fn floor(
        &self,
        sample: &TiledSample,
        point: &Combination,
        workers: &Workers,
    ) -> f64 {
        if *point == self.point {
            return 1.0;
        } else if let Some((last, floor)) = &self.taken().floor
            && last == point
        {
            return *floor;
        }
        let change = Combination(zip(&point.0, &self.point.0).map(|(a, b)| a - b).collect());
        let combination = Combinations::new(&[&change], sample.width);
        let of_tile = |(tile, likelihood): (&Tile, &Arc<dyn Likelihood>)| {
            let mut values = zeros(tile.places.len() * sample.width);
            combination.write(tile, &mut values);
            likelihood.curvature_floor(&values)
        };
        let tiles = zip(&sample.tiles.all, &*sample.likelihoods);
        let floors = workers.map(sample.rows() * point.0.len(), tiles, of_tile);
        let floor = floors.into_iter().fold(f64::INFINITY, f64::min);
        self.taken().floor = Some((point.clone(), floor));
        floor
    }
}

/// Adds a tile's part of the Hessian's rows for `numbers[first..]`.
fn add_triangle(
    visit: &Visit,
    numbers: &[usize],
    first: usize,
    out: &mut [Column],
    workers: &Workers,
) {
    let (columns, height) = (visit.tile.select(numbers), visit.rows());
    let width = visit.eta.len() / height;
    let mut hessian = visit.likelihood.hessian_in_rows(visit.eta);
    let mut dense = Vec::from_iter(first..numbers.len());
    match &mut hessian {
        RowHessian::Coupled(coupling) if width > 1 => {
            let mut wide = zeros_each(height, numbers.len());
            for (place, wide) in wide.iter_mut().enumerate() {
                columns.widen(place, wide);
                visit.mask(wide);
            }
            let rows = coupled_hessian(coupling, &wide, first, width);
            return zip(out, rows).for_each(|(out, row)| add_scaled(out, 1.0, &row));
        }
        RowHessian::Coupled(_) => {}
        RowHessian::Curvature => {
            columns.add_sparse_triangle(first, visit.curvature, out);
            dense.retain(|&place| !columns.is_sparse(place));
        }
        RowHessian::Diagonal(diagonal) => {
            visit.mask(diagonal);
            columns.add_sparse_triangle(first, diagonal, out);
            dense.retain(|&place| !columns.is_sparse(place));
        }
    }
    let at_once = (PANEL.1 / height).clamp(1, PANEL.0);
    let (panels, work) =
        (Vec::from_iter(dense.chunks(at_once)), height * dense.len() * numbers.len());
    let teams = workers.count(work);
    // Each team has room of its own, and takes the panels in turn with the others.
    let of_team = |team: usize| {
        let (mut wide, mut weighted) =
            (zeros(height), zeros_each(height, at_once.min(dense.len())));
        let mut rows = Vec::new();
        for &panel in panels.iter().skip(team).step_by(teams) {
            for (&place, weighted) in zip(panel, &mut weighted) {
                columns.widen(place, &mut wide);
                match &hessian {
                    RowHessian::Curvature => multiply(&wide, visit.curvature, weighted),
                    RowHessian::Diagonal(diagonal) => multiply(&wide, diagonal, weighted),
                    RowHessian::Coupled(coupling) => coupling(&wide, weighted),
                }
            }
            let end = panel[panel.len() - 1] + 1;
            let mut products = zeros_each(end, panel.len());
            columns.add_products(end, &slices(&weighted[..panel.len()]), &mut products);
            rows.extend(zip(panel, products));
        }
        rows
    };
    let rows = workers.map(work, 0..teams.min(panels.len()), of_team);
    for (&place, products) in rows.into_iter().flatten() {
        add_scaled(&mut out[place - first][..=place], 1.0, &products);
    }
}
