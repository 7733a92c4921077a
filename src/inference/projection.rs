//! Estimates and standard errors from each column's projection off the other selected features.

use std::iter::zip;

use nalgebra::{DMatrix, DVector};

use super::blocks::{Regression, matrices};
use super::forms::Form;
use super::marginals::{Estimates, Marginals};
use super::sandwich::Sandwich;
use super::variance::Errors;
use crate::blocks::{Block, COLLINEAR, whitening};
use crate::error::Result;
use crate::kernels::{Column, slices, zeros};
use crate::loss::{Evaluation, Hessians, mirror};
use crate::memory::require_room_for;
use crate::replay::{Replay, Stage};
use crate::watch::{checkpoint, decompose};

/// A pass over X takes this many directions.
const DIRECTIONS_AT_ONCE: usize = 24;
/// Columns are correlated if the selected ones explain this share of another. Neighbours that are
/// correlated at 0.7 explain 0.49, and already hide each other.
const CORRELATED: f64 = 0.4;
/// A leverage counts as no more than this. A row that has a level to itself has 1, and no residual.
const MOST_LEVERAGE: f64 = 0.9;
/// Where a mix of features separates some rows, their residuals vanish faster than their information.
/// A robust variance below this share of the typical one is taken for that.
const SEPARATED: f64 = 1e-4;
/// An estimate that is still this many standard errors from where it would settle has its 95% interval cover
/// under 92%, since the first step's information understates both.
const LONG_SECOND_STEP: f64 = 0.3;

pub(super) fn estimates(
    replay: &mut Replay,
    errors: &Errors,
    wanted: &[usize],
) -> Result<Estimates> {
    let Marginals { mut estimate, information, widening, sigma, unit, blocks } =
        Marginals::new(replay, errors)?;
    let (scores, _) = replay.loss.scores_and_curvatures(&replay.stages[0].features);
    let span = Span::new(replay, errors)?;
    let step = span.newton_step(&scores);
    let is_curved = replay.is_penalised() && !replay.loss.is_quadratic();
    let falls_short = is_curved && span.falls_short(replay, &step, unit);
    let (replay, p) = (&*replay, information.len());
    let mut is_selected = vec![false; p + 1];
    let selected = replay.problem.blocks().columns(&replay.stages[0].features);
    selected.iter().for_each(|&j| is_selected[j] = true);
    let has_others = replay.is_penalised() || wanted.iter().any(|&j| !is_selected[j]);

    let mut rests = Rests { columns: information.clone(), blocks };
    let (mut robust, mut robust_root) = (None, None);
    if errors.is_robust() {
        let rests = has_others.then_some(&mut rests);
        (robust, robust_root) = Some(robust_variances(replay, errors, &span, rests)?).unzip();
    } else if has_others {
        span.project_off(replay, &span.basis, &mut rests, None)?;
    }
    if has_others {
        span.centre(replay, &step, &information, &rests, &mut estimate)?;
    }
    let variances = span.model_variances(replay, rests);
    let rare = if errors.is_robust() { span.rare(replay, errors, wanted) } else { Vec::new() };
    let is_penalised = replay.is_penalised();

    let error = |j: usize| {
        let widening = if is_selected[j] { 1.0 } else { widening[j] };
        let typical = unit * unit * variances[j] * widening;
        let is_determined = information[j] > 0.0 && variances[j] * information[j] * COLLINEAR < 1.0;
        if !is_determined {
            return f64::INFINITY;
        }
        let variance = match robust.as_ref().map(|variances| variances[j]) {
            None => typical,
            Some(robust) if is_penalised && rare.contains(&j) => robust.max(typical),
            Some(robust) if replay.loss.is_quadratic() => robust.max(0.0),
            Some(robust) if is_selected[j] && robust > SEPARATED * typical => robust,
            // A rare level without an event has residuals that are all small.
            Some(robust) => robust.max(typical),
        };
        variance.sqrt()
    };
    let is_explained = |j: usize| {
        replay.problem.blocks().of(j).is_none()
            && !replay.problem.penalties.role(j).is_forced()
            && variances[j] * information[j] * (1.0 - CORRELATED) > 1.0
    };
    let values = wanted.iter().map(|&j| (estimate[j], error(j))).collect();
    let root = robust_root.as_ref().unwrap_or(&span.root);
    let correlation = (!is_penalised).then(|| correlation(replay, root));
    let are_correlated = (0..p).any(is_explained);
    Ok(Estimates { values, sigma, are_correlated, falls_short, rare, correlation })
}

/// The selected columns, and each one's coefficient in each of some directions among the selected features.
fn loadings(replay: &Replay, directions: &DMatrix<f64>) -> (Vec<usize>, DMatrix<f64>) {
    let (blocks, selected) = (replay.problem.blocks(), &replay.stages[0].features);
    let columns = blocks.columns(selected).to_vec();
    let mut loadings = DMatrix::zeros(directions.ncols(), columns.len());
    for (mut row, direction) in zip(loadings.row_iter_mut(), directions.column_iter()) {
        row.copy_from_slice(&blocks.coefficients(selected, direction.as_slice()));
    }
    (columns, loadings)
}

/// As [`Estimates::correlation`], given a `root` of the covariance of the selected features.
fn correlation(replay: &Replay, root: &DMatrix<f64>) -> (Vec<usize>, DMatrix<f64>) {
    let (columns, loadings) = loadings(replay, root);
    let mut order = Vec::from_iter(0..columns.len());
    order.sort_by_key(|&place| columns[place]);
    let mut loadings = loadings.select_columns(&order);
    loadings.column_iter_mut().for_each(|mut column| _ = column.try_normalize_mut(0.0));
    let products = decompose(order.len(), loadings, |loadings| loadings.tr_mul(&loadings));
    (order.iter().map(|&place| columns[place]).collect(), products)
}

/// The information that is left to each column and to each block.
struct Rests {
    columns: Vec<f64>,
    blocks: Vec<Regression>,
}

/// The same for the robust variance of their scores, with its form, and its value in each direction.
struct Meats<'a> {
    form: &'a Form,
    of_directions: &'a [f64],
    columns: Vec<f64>,
    blocks: Vec<DMatrix<f64>>,
}

/// The space of the selected features.
struct Span {
    information: Form,
    /// A root of the inverse of their information, which is huge where they are dependent.
    root: DMatrix<f64>,
    /// Its other columns: directions that are orthonormal under the information.
    basis: DMatrix<f64>,
}

/// A form's matrix in the selected features.
fn matrix_of(replay: &Replay, form: &Form) -> DMatrix<f64> {
    let selected = &replay.stages[0].features;
    if selected.is_empty() {
        return DMatrix::zeros(0, 0);
    }
    let mut rows = replay.loss.hessian(&form.snapshot, selected, 0);
    mirror(&mut rows, 0);
    DMatrix::from_fn(selected.len(), selected.len(), |a, b| rows[b][a])
}

/// Its values and vectors. It may be empty.
fn eigen(matrix: DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>) {
    if matrix.is_empty() {
        return (DVector::zeros(0), matrix);
    }
    let found = decompose(matrix.nrows(), matrix, DMatrix::symmetric_eigen);
    (found.eigenvalues, found.eigenvectors)
}

impl Span {
    fn new(replay: &Replay, errors: &Errors) -> Result<Self> {
        let size = replay.stages[0].features.len();
        require_room_for(size)?;
        let information = Form::information(replay, errors);
        let hessian = matrix_of(replay, &information);
        let gains = hessian.diagonal().map(|entry| entry.max(1e-200).sqrt().recip());
        let (values, vectors) =
            eigen(DMatrix::from_fn(size, size, |a, b| hessian[(a, b)] * gains[a] * gains[b]));
        let root = DMatrix::from_fn(size, size, |i, m| {
            vectors[(i, m)] * gains[i] / values[m].max(1e-18).sqrt()
        });
        let basis =
            root.select_columns(&Vec::from_iter((0..size).filter(|&m| values[m] > COLLINEAR)));
        Ok(Self { information, root, basis })
    }

    /// The rows' values in one of some directions.
    fn member(replay: &Replay, directions: &DMatrix<f64>, m: usize) -> Column {
        checkpoint();
        let mut member = zeros(replay.problem.sample.rows.len());
        replay.loss.combine(
            &replay.stages[0].features,
            directions.column(m).as_slice(),
            &mut member,
        );
        member
    }

    /// Takes what some orthonormal directions explain off every column and block.
    fn project_off(
        &self,
        replay: &Replay,
        directions: &DMatrix<f64>,
        rests: &mut Rests,
        mut meats: Option<&mut Meats>,
    ) -> Result<()> {
        let blocks = replay.problem.blocks().all();
        for batch in Vec::from_iter(0..directions.ncols()).chunks(DIRECTIONS_AT_ONCE) {
            let members =
                Vec::from_iter(batch.iter().map(|&m| Self::member(replay, directions, m)));
            let forms = [Some(&self.information), meats.as_ref().map(|meats| meats.form)];
            let vectors =
                forms.into_iter().flatten().flat_map(|form| members.iter().map(|x| form.times(x)));
            let products = replay.scores(&slices(&Vec::from_iter(vectors)).concat())?;
            for (k, (&m, along)) in zip(batch, &products).enumerate() {
                zip(&mut rests.columns, along)
                    .for_each(|(rest, product)| *rest -= product * product);
                let parts = Vec::from_iter(
                    blocks.iter().map(|block| DVector::from_vec(block.scores(along))),
                );
                zip(&mut rests.blocks, &parts)
                    .for_each(|(rest, part)| rest.information.ger(-1.0, part, part, 1.0));
                let Some(meats) = &mut meats else { continue };
                let (square, cross) = (meats.of_directions[m], &products[batch.len() + k]);
                zip(&mut meats.columns, zip(along, cross)).for_each(|(meat, (along, cross))| {
                    *meat += along * (square * along - 2.0 * cross)
                });
                for ((block, meat), part) in zip(blocks, &mut meats.blocks).zip(&parts) {
                    let half = part * (square / 2.0) - DVector::from_vec(block.scores(cross));
                    meat.ger(1.0, part, &half, 1.0);
                    meat.ger(1.0, &half, part, 1.0);
                }
            }
        }
        Ok(())
    }

    /// In the selected features, given their scores.
    fn newton_step(&self, scores: &[f64]) -> DMatrix<f64> {
        &self.basis * self.basis.tr_mul(&DMatrix::from_column_slice(scores.len(), 1, scores))
    }

    /// Whether a second step after this one would move some estimate far, for scores whose spread is `unit`.
    fn falls_short(&self, replay: &mut Replay, step: &DMatrix<f64>, unit: f64) -> bool {
        let stage = &replay.stages[0];
        let moved = Vec::from_iter(zip(&stage.beta, step).map(|(beta, step)| beta + step));
        replay.loss.move_to(&stage.features, &moved);
        let second = self.newton_step(&replay.loss.scores_and_curvatures(&stage.features).0);
        replay.visit(stage);
        let is_far =
            |k: usize| second[k].abs() > LONG_SECOND_STEP * unit * self.basis.row(k).norm();
        (0..moved.len()).any(|k| stage.features[k] != replay.problem.intercept() && is_far(k))
    }

    /// Gives each column its `estimate`: one Newton step from the model, in the selected features and in
    /// that column or its block. For gaussian that is least squares on them. A step in the column alone would
    /// keep the others' shrinkage. One that the others span keeps the estimate that it has.
    ///
    /// The `step` is that in the selected features, and `information` is each column's before any projection.
    fn centre(
        &self,
        replay: &Replay,
        step: &DMatrix<f64>,
        information: &[f64],
        rests: &Rests,
        estimate: &mut [f64],
    ) -> Result<()> {
        let (Stage { features, beta, .. }, blocks) = (&replay.stages[0], replay.problem.blocks());
        let explained = self.information.times(&Self::member(replay, step, 0));
        let residual = zip(replay.loss.residual(), &*explained).map(|(r, part)| r - part);
        let scores = replay.scores(&Vec::from_iter(residual))?.swap_remove(0);
        for (j, &rest) in rests.columns.iter().enumerate() {
            if blocks.of(j).is_none() && rest > COLLINEAR * information[j] && information[j] > 0.0 {
                estimate[j] = scores[j] / rest;
            }
        }
        for (block, rest) in zip(blocks.all(), &rests.blocks) {
            let root = whitening(rest.information.clone(), rest.unit);
            let coordinates = &root * root.tr_mul(&DVector::from_vec(block.scores(&scores)));
            let coefficients = block.basis.coefficients(coordinates.as_slice());
            zip(&block.columns, coefficients).for_each(|(&j, beta)| estimate[j] = beta);
        }
        let moved = Vec::from_iter(zip(beta, step).map(|(beta, step)| beta + step));
        for (&j, &beta) in zip(&*blocks.columns(features), &*blocks.coefficients(features, &moved))
        {
            if let Some(estimate) = estimate.get_mut(j) {
                *estimate = beta;
            }
        }
        Ok(())
    }

    /// 1/xⱼ′Q·xⱼ for every column, where Q projects off the other selected features, and the other
    /// columns of its own block.
    fn model_variances(&self, replay: &Replay, Rests { columns, blocks }: Rests) -> Vec<f64> {
        let mut variances = Vec::from_iter(columns.into_iter().map(|rest| rest.max(0.0).recip()));
        for (block, rest) in zip(replay.problem.blocks().all(), blocks) {
            set_block(block, &whitening(rest.information, rest.unit), &mut variances);
        }
        set_selected(replay, &self.root, &mut variances);
        variances
    }

    /// Those of the `wanted` columns that are selected and rare.
    fn rare(&self, replay: &Replay, errors: &Errors, wanted: &[usize]) -> Vec<usize> {
        let (columns, loadings) = loadings(replay, &self.basis);
        let is_rare = |k: usize| {
            let direction = &self.basis * loadings.columns(k, 1);
            let q = Self::member(replay, &direction, 0);
            errors.is_rare(replay.problem.sample, &self.information.snapshot.curvature, &q)
        };
        let places = (0..columns.len()).filter(|&k| wanted.binary_search(&columns[k]).is_ok());
        places.filter(|&k| is_rare(k)).map(|k| columns[k]).collect()
    }

    /// For each row, the leverage of one of the observations that it stands for, or of its cluster's mean.
    fn leverages(&self, replay: &Replay, errors: &Errors) -> Vec<f64> {
        let sample = replay.problem.sample;
        let pooled = |mut values: Column| {
            errors.clusters.iter().for_each(|clusters| clusters.pool(&mut values));
            values
        };
        let mut squares = vec![0.0; sample.rows.len()];
        for m in 0..self.basis.ncols() {
            let parts = pooled(self.information.times(&Self::member(replay, &self.basis, m)));
            zip(&mut squares, &*parts).for_each(|(square, part)| *square += part * part);
        }
        let masses = pooled(Column::from_slice(64, &self.information.snapshot.curvature));
        let leverage =
            |i: usize| squares[i] / masses[i].max(f64::MIN_POSITIVE) / errors.copies(sample, i);
        (0..squares.len()).map(leverage).collect()
    }
}

/// Given a `root` of the covariance of the block's coordinates, unless that has too few columns.
fn set_block(block: &Block, root: &DMatrix<f64>, variances: &mut [f64]) {
    let start = if root.ncols() >= root.nrows() { 0.0 } else { f64::INFINITY };
    block.columns.iter().for_each(|&j| variances[j] = start);
    for column in root.column_iter() {
        let parts = block.basis.coefficients(column.as_slice());
        zip(&block.columns, parts).for_each(|(&j, part)| variances[j] += part * part);
    }
}

/// Given a `root` of the covariance of the selected features.
fn set_selected(replay: &Replay, root: &DMatrix<f64>, variances: &mut [f64]) {
    let selected = &replay.stages[0].features;
    for (run, block) in replay.problem.blocks().runs(selected) {
        match (block, variances.get_mut(selected[run.start])) {
            (Some(block), _) => set_block(block, &root.rows_range(run).into_owned(), variances),
            (None, Some(variance)) => *variance = root.row(run.start).norm_squared(),
            _ => {}
        }
    }
}

/// A root of A·Aᵀ·`meat`·A·Aᵀ, as wide as `width`.
fn sandwiched(a: &DMatrix<f64>, meat: &DMatrix<f64>, width: usize) -> DMatrix<f64> {
    let (values, vectors) = eigen(a.tr_mul(meat) * a);
    let mut root = a * vectors;
    zip(root.column_iter_mut(), &values)
        .for_each(|(mut column, value)| column *= value.max(0.0).sqrt());
    root.resize_horizontally(width, 0.0)
}

/// The sandwich on each selected column, and on the others if there are `rests` to project. It also gives a
/// root of the selected features' covariance.
///
/// An unpenalised fit has the conventional correction, so that its intervals are those of other
/// software. Selected features were chosen for fitting the errors, and get the jackknife's.
fn robust_variances(
    replay: &Replay,
    errors: &Errors,
    span: &Span,
    rests: Option<&mut Rests>,
) -> Result<(Vec<f64>, DMatrix<f64>)> {
    let sandwich = if replay.is_penalised() {
        let leverages = span.leverages(replay, errors);
        Sandwich::new(replay, errors, |i| 1.0 / (1.0 - leverages[i].min(MOST_LEVERAGE)))
    } else {
        let correction = conventional_correction(replay, errors).sqrt();
        Sandwich::new(replay, errors, |_| correction)
    };
    let mut variances = vec![f64::INFINITY; replay.problem.shape().1];
    if let Some(rests) = rests {
        // In directions that the meat leaves uncorrelated too, each can be taken off by itself.
        let form = sandwich.form(replay);
        let (squares, turn) = eigen(span.basis.tr_mul(&matrix_of(replay, &form)) * &span.basis);
        let mut meats = Meats {
            form: &form,
            of_directions: squares.as_slice(),
            columns: form.diagonal(replay)?,
            blocks: matrices(replay, &form)?,
        };
        span.project_off(replay, &(&span.basis * turn), rests, Some(&mut meats))?;
        variances =
            zip(&meats.columns, &rests.columns).map(|(meat, rest)| meat / rest / rest).collect();
        for ((block, rest), meat) in
            zip(replay.problem.blocks().all(), &rests.blocks).zip(&meats.blocks)
        {
            let root = whitening(rest.information.clone(), rest.unit);
            set_block(block, &sandwiched(&root, meat, root.ncols()), &mut variances);
        }
    }
    let meat = matrix_of(replay, &sandwich.exact_form(replay));
    let root = sandwiched(&span.basis, &meat, meat.nrows());
    set_selected(replay, &root, &mut variances);
    Ok((variances, root))
}

/// That of statsmodels and Stata: HC1, or CR1 with clusters. For Cox and for matched sets there is
/// none, as in R's survival.
fn conventional_correction(replay: &Replay, errors: &Errors) -> f64 {
    let (units, rows, count) = (
        errors.units(),
        errors.rows,
        (replay.stages[0].features.len() + errors.n_thresholds) as f64,
    );
    if replay.problem.settings.family.facts().compares_rows() || rows <= count.max(1.0) {
        return 1.0;
    }
    units / (units - 1.0) * (rows - 1.0) / (rows - count)
}
