//! Related samples: y = Xβ + u + e, whose covariance is σ²·V, with V = h²·K + (1 − h²)·I (Rakitsch et al. 2013).
//!
//! Whitened by V, that is a plain gaussian problem, so the path driver and inference know nothing of it. Only
//! predictions do, since they add the best linear prediction of u, its *BLUP*.

mod cholesky;
mod design;
mod effects;
mod heritability;
mod matrix;
mod relatives;
mod reml;
mod whitening;
mod windows;

pub(crate) use effects::RandomEffects;
pub(crate) use relatives::has_relatives;

use std::iter::zip;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2, Axis};

use crate::data::Data;
use crate::design::{Matrix, Moments, Participant, Scaling};
use crate::error::{Error, Result};
use crate::memory::require_room;
use crate::options::{Options, Settings};
use crate::path::Scanner;
use crate::sample::Sample;
use crate::watch::unreported;
use crate::workers::Workers;
use cholesky::{Cholesky, TASK_ROWS};
use design::{Columns, Whitened};
use heritability::{Estimation, Pilot};
use matrix::{Kinship, fetch_prepared};
use reml::Reml;
use whitening::{LeftOut, Whitening};
use windows::windows;

/// Two tables of n × n then take 6.4 GB, and each 100,000 columns most of an hour on two cores.
const MOST_ROWS: usize = 20_000;
const FEWER_ROWS: &str = "keep one of each set of close relatives (plink2 --king-cutoff), and fit \
    without kinship, with principal components as covariates";

/// A variant is promising, and has a window, if a pilot selects it at this marginal false discovery rate.
const PROMISING_RATE: f64 = 0.5;

pub(crate) struct MixedModel<'a> {
    heritability: f64,
    columns: Columns<'a>,
    sample: Sample,
    has_intercept: bool,
    /// Of the plain columns.
    scaling: Scaling,
    /// Those that make up K, unless the caller gave it.
    kinship_columns: Option<Vec<usize>>,
    root: Cholesky,
    /// V⁻¹, once there are folds.
    inverse: OnceLock<Array2<f64>>,
}

/// The whitened data of the whole sample, or of a fold.
pub(crate) struct WhitenedData<'a> {
    pub x: Matrix<'a>,
    pub sample: Sample,
    design: Arc<Whitened<'a>>,
}

impl<'a> MixedModel<'a> {
    /// `None` if there is no kinship. h² is estimated, unless the settings have it.
    pub fn new(data: &'a Data, settings: &Settings, sample: &Sample) -> Result<Option<Self>> {
        if !settings.has_kinship(data) {
            return Ok(None);
        }
        let (x, rows, workers) = (&data.x, &sample.rows, &Workers::new(settings.threads));
        let (n, p) = (rows.len(), x.shape().1);
        if n > MOST_ROWS {
            let problem = format!(
                "takes at most {MOST_ROWS} rows, and there are {n}. For more, {FEWER_ROWS}"
            );
            return Err(Error::unsuitable("kinship", problem));
        }
        require_room(2 * n * n, format_args!("the kinship of {n} rows"), FEWER_ROWS)?;
        let scanner = &Scanner::new(x, sample, workers)?;
        let participant = Participant { sample, vectors: &[], is_subsample: false };
        let moments = Moments::take(x, &scanner.origin, &[participant], workers)?;
        let scaling = Scaling::new(x, sample, &scanner.origin, &moments[0], true)?;

        let is_in_kinship = |&j: &usize| scaling.scale[j] > 0.0 && settings.is_in_kinship(j);
        let (mut columns, mut root) =
            (Vec::from_iter((0..p).filter(is_in_kinship)), Cholesky::empty(n));
        let mut kinship = match data.kinship {
            Some(matrix) => Kinship::given(matrix, rows, &mut root, workers)?,
            None => Kinship::of_columns(x, rows, &columns, &scaling, workers)?,
        };
        let seeks_windows = settings.kinship_windows && settings.kinship_factor.is_none();
        if let Some(given) = settings.heritability {
            kinship.require_factor(given, &mut root, workers)?;
        }
        let (heritability, pilot) = match settings.heritability {
            Some(given) if !seeks_windows => (given, Pilot::default()),
            _ => {
                let reml = Reml { kinship: &kinship, root: &mut root, workers };
                unreported(|| {
                    Estimation { reml, scanner, sample, settings, scaling: &scaling }.run()
                })?
            }
        };
        if seeks_windows {
            let is_inside = windows(scanner, sample, &scaling, &pilot.selected(PROMISING_RATE))?;
            let (inside, outside): (Vec<_>, Vec<_>) = columns.iter().partition(|&&j| is_inside[j]);
            if outside.len() < inside.len() {
                let problem =
                    "would lose most of its columns to windows; there are too few for that";
                return Err(Error::unsuitable("kinship", problem));
            }
            kinship.remove(
                |columns| fetch_prepared(x, rows, columns, &scaling),
                &inside,
                outside.len(),
                workers,
            )?;
            kinship.require_factor(heritability, &mut root, workers)?;
            columns = outside;
        }
        let mut places = vec![usize::MAX; x.shape().0];
        zip(rows, 0..).for_each(|(&row, place)| places[row] = place);
        let is_eligible = (0..p).map(|j| settings.factor(j).is_finite()).collect();
        Ok(Some(Self {
            heritability,
            columns: Columns { x: x.same(), rows: rows.clone(), places, is_eligible },
            sample: sample.clone(),
            has_intercept: settings.fit_intercept,
            scaling,
            kinship_columns: data.kinship.is_none().then_some(columns),
            root,
            inverse: OnceLock::new(),
        }))
    }

    /// The caller's options, with all that is needed to have this model again.
    pub fn completed(&self, options: &Options) -> Options {
        let mut options = options.clone().with_heritability(self.heritability);
        if let Some(columns) = self.kinship_columns.as_ref().filter(|_| options.kinship_windows) {
            let factors = options.kinship_factor.insert(vec![0.0; self.columns.x.shape().1]);
            columns.iter().for_each(|&j| factors[j] = 1.0);
        }
        options
    }

    pub fn whitened(&self, workers: &Workers) -> Result<WhitenedData<'_>> {
        let whitening = Whitening::new(&self.root, None, self.has_intercept);
        let squares = self.columns.squares(&whitening, workers)?;
        Ok(self.data_of(whitening, squares))
    }

    /// The whole data, and then each fold, given the rows of X that it leaves out, in order.
    pub fn whitened_with_folds(
        &self,
        folds: &[Vec<usize>],
        workers: &Workers,
    ) -> Result<Vec<WhitenedData<'_>>> {
        let (n, p) = self.columns.x.shape();
        let each = folds.iter().map(|rows| rows.len().pow(2) + 2 * p + 8 * n);
        require_room(n * n + each.sum::<usize>(), "the kinship's folds", "use fewer folds")?;
        let inverse = self.inverse.get_or_init(|| self.root.inverse(workers));
        let mut whitenings = vec![Whitening::new(&self.root, None, self.has_intercept)];
        for rows in folds {
            let places =
                rows.iter().map(|&row| self.columns.places[row]).filter(|&place| place < n);
            let left_out = LeftOut::new(places.collect(), inverse, workers)?;
            whitenings.push(Whitening::new(&self.root, Some(left_out), self.has_intercept));
        }
        let squares = self.columns.squares_of_folds(&whitenings, inverse, workers)?;
        Ok(zip(whitenings, squares)
            .map(|(whitening, squares)| self.data_of(whitening, squares))
            .collect())
    }

    fn data_of<'m>(&'m self, whitening: Whitening<'m>, squares: Vec<f64>) -> WhitenedData<'m> {
        let mut y = ndarray::Array1::from(self.sample.y_less_offset()).insert_axis(Axis(0));
        whitening.apply(y.view_mut());
        let sample = Sample {
            offset: vec![0.0; y.len()],
            y: y.into_iter().collect(),
            ..self.sample.clone()
        };
        let design = Arc::new(Whitened { columns: &self.columns, whitening, squares });
        WhitenedData { x: self.columns.x.with_design(design.clone()), sample, design }
    }

    /// What a log-likelihood on whitened data lacks.
    pub fn log_jacobian(&self) -> f64 {
        -self.root.log_determinant / 2.0
    }

    /// Of a plain column: its standard deviation, or without an intercept its root mean square.
    pub fn scale(&self, column: usize) -> f64 {
        let Scaling { scale, centre, .. } = &self.scaling;
        if self.has_intercept { scale[column] } else { scale[column].hypot(centre[column]) }
    }

    pub fn rows(&self) -> &[usize] {
        &self.columns.rows
    }

    /// A row for each column of `link`, which has the fixed part of η on the [`rows`](Self::rows).
    fn residuals(&self, link: ArrayView2<f64>) -> Array2<f64> {
        let y = self.sample.y_less_offset();
        Array2::from_shape_fn((link.ncols(), y.len()), |(k, i)| y[i] - link[[i, k]])
    }

    /// The [`RandomEffects::weights`] of some models, given such a link.
    pub fn random_effects(
        &self,
        link: ArrayView2<f64>,
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let (x, mut duals) = (&self.columns.x, self.residuals(link));
        let (n, p) = x.shape();
        require_room(
            2 * link.ncols() * (n + p),
            "each lambda's random effect",
            "use fewer lambdas",
        )?;
        workers.map(duals.len() * n, duals.axis_chunks_iter_mut(Axis(0), TASK_ROWS), |mut rows| {
            self.root.solve(rows.view_mut());
            self.root.solve_transposed(rows.view_mut());
            rows *= self.heritability;
        });
        let duals = duals.as_slice().unwrap_or_default();
        let Some(columns) = &self.kinship_columns else {
            return Ok(self.sample.spread(duals, n).chunks(n).map(<[f64]>::to_vec).collect());
        };
        let Scaling { gain, centre, .. } = &self.scaling;
        let of_model = |scores: Vec<f64>| {
            let mut weights = vec![0.0; p + 1];
            for &j in columns {
                weights[j] = scores[j] * gain[j] / columns.len() as f64;
                weights[p] -= weights[j] * centre[j];
            }
            weights
        };
        let scores =
            Scanner::new(x, &self.sample, workers)?.scores(&self.sample, &self.scaling, duals)?;
        Ok(scores.into_iter().map(of_model).collect())
    }

    /// A fold's prediction of the random effect in some rows of X that it leaves out, with a row for each column of
    /// such a link.
    pub fn held_out_effects(
        &self,
        fold: &WhitenedData,
        link: ArrayView2<f64>,
        rows: &[usize],
    ) -> Array2<f64> {
        let mut residuals = self.residuals(link);
        if let Some(left_out) = &fold.design.whitening.left_out {
            left_out.predict(residuals.view_mut());
        }
        let value =
            |(k, i): (usize, usize)| residuals.get([k, self.columns.places[rows[i]]]).copied();
        Array2::from_shape_fn((link.ncols(), rows.len()), |place| value(place).unwrap_or_default())
    }
}
