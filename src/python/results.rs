//! The crate's results as objects of NumPy arrays. `_core.pyi` lists their fields.

use ndarray::Array2;
use numpy::{Element, IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pub(super) type Vector<T = f64> = Py<PyArray1<T>>;
/// The constants of each output, and the coefficients by column.
type Point = (Vec<f64>, Vec<(usize, f64)>);
pub(super) type Table<T = f64> = Py<PyArray2<T>>;

pub(super) fn signed(counts: Vec<usize>) -> Vec<i64> {
    counts.into_iter().map(|count| count as i64).collect()
}

pub(super) fn vector<T: Element>(py: Python, values: Vec<T>) -> Vector<T> {
    values.into_pyarray(py).unbind()
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct PathFit {
    baseline: Option<Py<PyTuple>>,
    thresholds: Option<Table>,
    family_parameter: Option<f64>,
    has_estimate: bool,
    has_wild_residuals: bool,
    has_relatives: bool,
    heritability: Option<f64>,
    kinship_factor: Option<Vector>,
    random_weights: Option<Table>,
    n_uninformative_sets: usize,
    constant: Vector,
    support: Vector<i64>,
    support_coef: Table,
    separates: Table<bool>,
    lambdas: Vector,
    intercept: Vector,
    support_scale: Vector,
    n_nonzero: Vector<i64>,
    deviance: Vector,
    log_likelihood: Vector,
    aic: Vector,
    bic: Vector,
    ebic: Vector,
    violation: Vector,
    n_iter: Vector<i64>,
    stop_reason: &'static str,
    lambda_star: Option<f64>,
    locally_convex: Option<Vector<bool>>,
    overfitted: Vector<bool>,
    shortfall: Option<&'static str>,
    penalty: String,
    gamma: Option<f64>,
    dispersion: f64,
    dropped: Vec<usize>,
    stopped_at: Option<f64>,
    beyond: Option<Point>,
    reached_grid: bool,
    has_doubtful_weights: bool,
    passes: usize,
    outcome_variances: Vector,
    extent_columns: Vector<i64>,
    /// For each of those: its least value, its mean and its greatest.
    extents: Table,
    has_groups: bool,
    /// The model of the unpenalised features alone: its support, coefficients, constants and nuisance parameters.
    unpenalised: Option<Py<PyTuple>>,
}

impl PathFit {
    pub fn new(py: Python, path: crate::PathFit, passes: usize) -> PyResult<Self> {
        // Unlike NumPy's, our own allocator can reuse what the fit has just freed.
        let shape = (path.nuisance.len(), path.nuisance.first().map_or(0, Vec::len));
        let nuisance =
            || Array2::from_shape_fn(shape, |(k, t)| path.nuisance[k][t]).into_pyarray(py);
        let thresholds = path.family.facts().has_thresholds().then(|| nuisance().unbind());
        let baseline = path.origin.timeline.as_ref().map(|timeline| {
            let (strata, times): (Vec<usize>, Vec<f64>) = timeline.moments.iter().copied().unzip();
            (vector(py, strata), vector(py, times), timeline.end, nuisance()).into_pyobject(py)
        });
        let mut separates = Array2::from_elem((path.lambdas.len(), path.support.len()), false);
        for (mut row, columns) in separates.rows_mut().into_iter().zip(&path.separating) {
            columns.iter().flat_map(|j| path.support.binary_search(j)).for_each(|k| row[k] = true);
        }
        let extents = path.extents.iter().map(|extent| [extent.low, extent.mean, extent.high]);
        let unpenalised = path.origin.unpenalised.clone().map(|model| {
            let shape = (model.constants.len(), model.support.len());
            let coef = Array2::from_shape_vec(shape, model.support_coef).unwrap_or_default();
            let [constants, nuisance] = [model.constants, model.nuisance].map(|x| vector(py, x));
            (vector(py, signed(model.support)), coef.into_pyarray(py), constants, nuisance)
                .into_pyobject(py)
        });
        Ok(Self {
            thresholds,
            random_weights: path.heritability.map(|_| nuisance().unbind()),
            heritability: path.heritability,
            kinship_factor: path
                .origin
                .options
                .kinship_factor
                .clone()
                .map(|factors| vector(py, factors)),
            has_relatives: path.has_relatives,
            family_parameter: path.family.parameter(),
            has_estimate: path.origin.options.has_estimate,
            has_wild_residuals: path.has_wild_residuals,
            n_uninformative_sets: path.n_uninformative_sets,
            has_groups: path.origin.has_groups,
            unpenalised: unpenalised.transpose()?.map(Bound::unbind),
            baseline: baseline.transpose()?.map(Bound::unbind),
            constant: vector(py, path.constants),
            support: vector(py, signed(path.support)),
            support_coef: path.support_coef.into_pyarray(py).unbind(),
            separates: separates.into_pyarray(py).unbind(),
            lambdas: vector(py, path.lambdas),
            intercept: vector(py, path.intercept),
            support_scale: vector(py, path.support_scale),
            n_nonzero: vector(py, signed(path.n_nonzero)),
            deviance: vector(py, path.deviance),
            log_likelihood: vector(py, path.log_likelihood),
            aic: vector(py, path.aic),
            bic: vector(py, path.bic),
            ebic: vector(py, path.ebic),
            violation: vector(py, path.violation),
            n_iter: vector(py, signed(path.n_iter)),
            stop_reason: path.stop_reason.name(),
            lambda_star: path.lambda_star,
            locally_convex: path.locally_convex.map(|convex| vector(py, convex)),
            overfitted: vector(py, path.overfitted),
            shortfall: path.shortfall.map(crate::Shortfall::name),
            penalty: path.penalty.name().to_lowercase(),
            gamma: path.penalty.gamma(),
            dispersion: path.dispersion,
            dropped: path.dropped,
            stopped_at: path.stopped_at,
            beyond: path.beyond.map(|point| (point.constants, point.coefficients)),
            reached_grid: path.reached_grid,
            has_doubtful_weights: path.has_doubtful_weights,
            passes,
            extent_columns: vector(
                py,
                signed(path.extents.iter().map(|extent| extent.column).collect()),
            ),
            extents: Array2::from(Vec::from_iter(extents)).into_pyarray(py).unbind(),
            outcome_variances: vector(py, path.outcome_variances),
        })
    }
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct CrossValidation {
    path: Py<PathFit>,
    lambdas: Vector,
    mean: Vector,
    se: Vector,
    paired_se: Vector,
    n_folds: usize,
    fold_ids: Vector<i64>,
    predictions: Option<Table>,
    best_index: usize,
    one_se_index: usize,
    ends_too_soon: bool,
    fold_stop_reasons: Py<PyTuple>,
    fold_shortfall: Option<&'static str>,
    scores: Py<PyTuple>,
    baseline: Py<PyTuple>,
    r2_of_parts: Option<(f64, f64)>,
    candidates: Py<PyTuple>,
    chose_penalty: bool,
    falls_at_cap: bool,
    outlier: Option<(usize, Option<usize>, f64)>,
    is_table_of_counts: bool,
}

impl CrossValidation {
    pub fn new(py: Python, cv: crate::CrossValidation, passes: usize) -> PyResult<Self> {
        let scores =
            cv.scores.into_iter().map(|(measure, [best, one_se])| (measure.name(), best, one_se));
        let baseline = cv.baseline.into_iter().map(|(measure, value)| (measure.name(), value));
        let stops = cv.fold_stop_reasons.iter().map(|reason| reason.name());
        Ok(Self {
            path: Py::new(py, PathFit::new(py, cv.path, passes)?)?,
            lambdas: vector(py, cv.lambdas),
            mean: vector(py, cv.mean),
            se: vector(py, cv.se),
            paired_se: vector(py, cv.paired_se),
            n_folds: cv.n_folds,
            fold_ids: vector(py, fold_numbers(&cv.fold_ids)),
            predictions: (cv.predictions.nrows() > 0)
                .then(|| cv.predictions.into_pyarray(py).unbind()),
            best_index: cv.best_index,
            one_se_index: cv.one_se_index,
            ends_too_soon: cv.ends_too_soon,
            fold_stop_reasons: PyTuple::new(py, stops)?.unbind(),
            fold_shortfall: cv.fold_shortfall.map(crate::Shortfall::name),
            scores: PyTuple::new(py, scores)?.unbind(),
            baseline: PyTuple::new(py, baseline)?.unbind(),
            candidates: PyTuple::new(
                py,
                cv.candidates.into_iter().map(|candidate| Candidate::new(py, candidate)),
            )?
            .unbind(),
            r2_of_parts: cv.r2_of_parts.map(Into::into),
            chose_penalty: cv.chose_penalty,
            falls_at_cap: cv.falls_at_cap,
            outlier: cv.outlier.map(|outlier| (outlier.row, outlier.column, outlier.value)),
            is_table_of_counts: cv.is_table_of_counts,
        })
    }
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct Candidate {
    penalty: String,
    gamma: Option<f64>,
    lambdas: Vector,
    mean: Vector,
    n_nonzero: Vector<i64>,
    locally_convex: Option<Vector<bool>>,
    best_index: usize,
}

impl Candidate {
    fn new(py: Python, candidate: crate::Candidate) -> Self {
        Self {
            penalty: candidate.penalty.name().to_lowercase(),
            gamma: candidate.penalty.gamma(),
            lambdas: vector(py, candidate.lambdas),
            mean: vector(py, candidate.mean),
            n_nonzero: vector(py, signed(candidate.n_nonzero)),
            locally_convex: candidate.locally_convex.map(|convex| vector(py, convex)),
            best_index: candidate.best_index,
        }
    }
}

#[pyclass(frozen, get_all, module = "ncvrs._core")]
pub(super) struct GammaTrial {
    path: Py<PathFit>,
    index: usize,
    passed: bool,
    overfits: bool,
}

impl GammaTrial {
    pub fn new(py: Python, trial: crate::GammaTrial, passes: usize) -> PyResult<Self> {
        let crate::GammaTrial { path, index, passed, overfits } = trial;
        Ok(Self { path: Py::new(py, PathFit::new(py, path, passes)?)?, index, passed, overfits })
    }
}

/// A row that no fold held out has −1.
pub(super) fn fold_numbers(ids: &[Option<usize>]) -> Vec<i64> {
    ids.iter().map(|fold| fold.map_or(-1, |fold| fold as i64)).collect()
}
