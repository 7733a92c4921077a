//! One model of a path: a solution, or a point on the line between two.

use ndarray::{Array2, ArrayView1, Axis, Zip, s};

use super::Predictor;

/// A λ that is this near to one of the path's, relatively, is taken for that one. Less would call a
/// solution interpolated once its λ had been through some arithmetic.
const LAMBDA_ROUNDING: f64 = 1e-12;

/// The solutions of a path, as its caller holds them.
pub(crate) struct Solutions<'a> {
    pub lambdas: &'a [f64],
    pub models: Predictor<'a>,
    /// One for each output of each λ.
    pub intercepts: &'a [f64],
    /// The rest have an entry for each λ, as in [`PathFit`](super::PathFit).
    pub nuisance: Vec<ArrayView1<'a, f64>>,
    pub separating: &'a [Vec<usize>],
    pub locally_convex: Option<&'a [bool]>,
}

/// The numbers of a [`Model`](super::Model).
pub(crate) struct Point {
    pub lambda: f64,
    /// Its position in the path, unless it lies between two solutions.
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    pub index: Option<usize>,
    pub support: Vec<usize>,
    /// A row for each output.
    pub support_coef: Array2<f64>,
    pub constants: Vec<f64>,
    pub intercepts: Vec<f64>,
    pub nuisance: Vec<f64>,
    pub separating: Vec<usize>,
    pub locally_convex: Option<bool>,
}

impl Solutions<'_> {
    pub fn point(&self, index: usize) -> Point {
        self.between(index, index, self.lambdas[index])
    }

    /// `None` outside the path.
    pub fn interpolate(&self, lambda: f64) -> Option<Point> {
        let distance = |k: usize| (self.lambdas[k] - lambda).abs();
        let nearest =
            (0..self.lambdas.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;
        if distance(nearest) <= LAMBDA_ROUNDING * self.lambdas[nearest] {
            return Some(self.point(nearest));
        }
        let below = self.lambdas.partition_point(|&solved| solved > lambda);
        (1..self.lambdas.len()).contains(&below).then(|| self.between(below - 1, below, lambda))
    }

    /// At a λ between those of two solutions, which may be the same one.
    fn between(&self, above: usize, below: usize, lambda: f64) -> Point {
        let Self { lambdas, models, .. } = self;
        let is_solution = above == below;
        let share = if is_solution {
            0.0
        } else {
            (lambdas[above] - lambda) / (lambdas[above] - lambdas[below])
        };
        // A value that stays, as one on its bound does, stays exactly.
        let blend = |&start: &f64, &end: &f64| {
            if start == end { start } else { (1.0 - share) * start + share * end }
        };
        let rows = |k: usize| k * models.outputs.count..(k + 1) * models.outputs.count;
        let of_outputs = |values: &[f64]| {
            rows(above).zip(rows(below)).map(|(a, b)| blend(&values[a], &values[b])).collect()
        };

        let coef = Zip::from(models.coef.slice(s![rows(above), ..]))
            .and(models.coef.slice(s![rows(below), ..]))
            .map_collect(blend);
        // A refit, which is a path of one λ, keeps a feature whose estimate is exactly zero.
        let is_selected = |&place: &usize| {
            lambdas.len() == 1 || coef.column(place).iter().any(|&value| value != 0.0)
        };
        let places = Vec::from_iter((0..models.support.len()).filter(is_selected));
        let support = Vec::from_iter(places.iter().map(|&place| models.support[place]));
        let separates =
            |j: &usize| self.separating[above].contains(j) || self.separating[below].contains(j);
        let nuisance = self.nuisance[above].iter().zip(&self.nuisance[below]);
        Point {
            lambda,
            index: is_solution.then_some(above),
            separating: support.iter().copied().filter(separates).collect(),
            support,
            support_coef: coef.select(Axis(1), &places),
            constants: of_outputs(models.constants),
            intercepts: of_outputs(self.intercepts),
            nuisance: nuisance.map(|(start, end)| blend(start, end)).collect(),
            // The verdict at a solution covers the stretch down to the next.
            locally_convex: self.locally_convex.map(|convex| convex[above]),
        }
    }
}
