//! The curve c*(λ) of Breheny and Huang (2011, section 4.2).

use nalgebra::{DMatrix, DVector};

use super::eigen::{least_by_products, least_eigenvalue};
use crate::blocks::whitening;
use crate::data::Data;
use crate::error::Result;
use crate::fit::{Fitted, PathFit};
use crate::kernels::{Column, add_scaled};
use crate::layout::Layout;
use crate::loss::{Evaluation, Hessians, mirror};
use crate::memory::require_room_for;
use crate::path::Problem;
use crate::replay::{Replay, Stage, replay};
use crate::sets::{entries_of, sorted};
use crate::solver::{Axial, bends};
use crate::watch::{PathProgress, plan};

/// With several outputs, H − D is formed up to this many coefficients. A larger one is known by its products.
const LARGEST_FORMED: usize = 256;

/// How far the objective is from losing its local convexity, along a path.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct LocalConvexity {
    /// c*(λ) for each λ: the objective's least curvature in the features that are nonzero there
    /// or at the next λ. Infinite if there are none.
    #[cfg_attr(feature = "serde", serde(with = "crate::serial"))]
    pub margin: Vec<f64>,
    /// The largest λ whose margin is negative, or 0 if there is none.
    pub lambda_star: f64,
}

/// Measures the local convexity of a path at every λ.
///
/// # Errors
/// If these are not the data that the path was fitted to.
pub fn local_convexity(path: &PathFit, data: &Data) -> Result<LocalConvexity> {
    LocalConvexity::new(path.fitted(), &path.origin.data(data)?)
}

impl LocalConvexity {
    pub(crate) fn new(fitted: Fitted, data: &Data) -> Result<Self> {
        let margin = replay(fitted, data, margins)?;
        let first = margin.iter().position(|&margin| margin < 0.0);
        Ok(Self { lambda_star: first.map_or(0.0, |k| fitted.lambdas[k]), margin })
    }
}

fn margins(replay: &mut Replay) -> Result<Vec<f64>> {
    let (stages, workers) = (replay.stages, replay.scanner.workers);
    if replay.problem.penalties.width > 1 {
        return margins_by_products(replay);
    }
    let selected = sorted(stages.iter().flat_map(|stage| stage.features.features()));
    let all = Layout::single(replay.problem.blocks().arranged(selected));
    let largest = all.len();
    require_room_for(largest)?;
    // Each matrix of a batch is held at once.
    let at_once = ((1 << 24) / (largest * largest + 1)).clamp(2, 16);
    // A quadratic loss has one Hessian, of which each λ takes a part.
    let shared = replay.loss.is_quadratic().then(|| Hessian::new(replay, all));
    let mut margin = Vec::new();
    let mut progress = PathProgress::default();
    plan(1);
    for first in (0..stages.len()).step_by(at_once) {
        let pair = |k: usize| &stages[k..stages.len().min(k + 2)];
        let batch = (first..stages.len()).take(at_once);
        let forms: Vec<Form> = batch.map(|k| Form::new(replay, pair(k), shared.as_ref())).collect();
        let work = forms.iter().map(|form| 10 * form.sizes.len().pow(3)).sum();
        margin.extend(workers.map(work, forms, |form| least_eigenvalue(&form.matrix, &form.sizes)));
        progress.reach(margin.len(), stages.len());
    }
    Ok(margin)
}

/// U, for a solution and any next one. It is arranged, with the intercept last.
fn union(problem: &Problem, pair: &[Stage]) -> Layout<'static> {
    let mut features = sorted(pair.iter().flat_map(|stage| stage.features.features()));
    let [earlier, later] = [&pair[0], &pair[pair.len() - 1]].map(Stage::coefficients);
    features.retain(|&j| !problem.penalties.stays_on_bound(j, [&earlier, &later]));
    problem.penalties.layout(problem.blocks().arranged(features))
}

/// −D for those features, with their v.
fn bends_of(problem: &Problem, pair: &[Stage], features: &Layout, v: &[f64]) -> Vec<Axial> {
    let next = &pair[pair.len() - 1];
    let earlier = pair[0].coefficients();
    let mut lasting = next.coefficients();
    lasting.retain(|&(j, _)| !entries_of(&earlier, j).is_empty());
    bends(&problem.penalties, features, v, [pair[0].lambda, next.lambda], &lasting)
}

/// For several outputs, whose H − D may be far too large to form.
fn margins_by_products(replay: &mut Replay) -> Result<Vec<f64>> {
    let (problem, stages) = (replay.problem, replay.stages);
    let mut progress = PathProgress::default();
    plan(1);
    let mut margin = |k: usize| {
        let pair = &stages[k..stages.len().min(k + 2)];
        replay.visit(&pair[pair.len() - 1]);
        let all = union(problem, pair);
        let loss = &replay.loss;
        let snapshot = loss.snapshot();
        let size = all.partition_point(|&j| j != problem.intercept());
        let (features, intercepts) = (&all.part(0..size), &all.part(size..all.len()));
        let (_, v) = loss.scores_and_curvatures(features);
        let bends = bends_of(problem, pair, features, &v);
        let of_intercepts =
            by_columns(intercepts.len(), |x| loss.hessian_times(&snapshot, intercepts, x));
        let root = whitening(of_intercepts, snapshot.curvature.iter().sum());
        let times = |x: &[f64]| {
            let mut moves = [x, &vec![0.0; intercepts.len()]].concat();
            let pull =
                DVector::from_row_slice(&loss.hessian_times(&snapshot, &all, &moves)[size..]);
            moves[size..].copy_from_slice((&root * -root.tr_mul(&pull)).as_slice());
            let mut out = x.to_vec();
            bends.iter().for_each(|bend| bend.apply(&mut out));
            add_scaled(&mut out, 1.0, &loss.hessian_times(&snapshot, &all, &moves));
            out
        };
        let sizes = Vec::from_iter(features.iter().map(|&j| problem.penalties.size(j)));
        progress.reach(k + 1, stages.len());
        if size <= LARGEST_FORMED {
            return least_eigenvalue(&by_columns(size, times), &sizes);
        }
        let scaled = |x: &[f64]| Vec::from_iter(x.iter().zip(&sizes).map(|(x, size)| x * size));
        least_by_products(size, |x| scaled(&times(&scaled(x))))
    };
    Ok((0..stages.len()).map(&mut margin).collect())
}

fn by_columns(size: usize, times: impl Fn(&[f64]) -> Vec<f64>) -> DMatrix<f64> {
    let column = |k: usize| times(&Vec::from_iter((0..size).map(|j| f64::from(j == k))));
    DMatrix::from_iterator(size, size, (0..size).flat_map(column))
}

/// The Hessian of the loss at its current point.
struct Hessian {
    features: Layout<'static>,
    entries: Vec<Column>,
}

impl Hessian {
    fn new(replay: &Replay, features: Layout<'static>) -> Self {
        let mut entries = replay.loss.hessian(&replay.loss.snapshot(), &features, 0);
        mirror(&mut entries, 0);
        Self { features, entries }
    }
}

/// H − D on columns of unit size, and the sizes that the penalty sees.
struct Form {
    matrix: DMatrix<f64>,
    sizes: Vec<f64>,
}

impl Form {
    /// `pair` is a solution and the next, if there is one.
    fn new(replay: &mut Replay, pair: &[Stage], shared: Option<&Hessian>) -> Self {
        let problem = replay.problem;
        let features = union(problem, pair);
        let fresh;
        let hessian = if let Some(shared) = shared {
            shared
        } else {
            replay.visit(&pair[pair.len() - 1]);
            fresh = Hessian::new(replay, features.clone());
            &fresh
        };
        let key = |j: &usize| problem.blocks().key(*j);
        let place = |j: &usize| hessian.features.partition_point(|other| key(other) < key(j));
        let places: Vec<usize> = features.iter().map(place).collect();
        let entry = |a: usize, b: usize| hessian.entries[places[b]][places[a]];

        let has_intercept = features.last() == Some(&problem.intercept());
        let size = features.len() - usize::from(has_intercept);
        let features = features.part(0..size);
        let profiled = |a: usize, b: usize| {
            if has_intercept {
                entry(a, b) - entry(size, a) * entry(size, b) / entry(size, size)
            } else {
                entry(a, b)
            }
        };
        let mut matrix = DMatrix::from_fn(size, size, profiled);
        let v = match shared {
            Some(_) => vec![1.0; size],
            None => replay.loss.scores_and_curvatures(&features).1,
        };
        for bend in bends_of(problem, pair, &features, &v) {
            for (a, j) in bend.block.clone().enumerate() {
                for (b, k) in bend.block.clone().enumerate() {
                    matrix[(j, k)] += bend.entry(a, b);
                }
            }
        }
        Self { matrix, sizes: features.iter().map(|&j| problem.penalties.size(j)).collect() }
    }
}
