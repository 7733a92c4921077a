//! What the methods of inference share: σ, each feature's information, and the normal tails.

use super::blocks::Regression;
use crate::error::{Error, Result};
use crate::family::RowMap;
use crate::kernels::{Column, dot, slices, sum, weighted_square, zeros};
use crate::loss::{Loss, Snapshot};
use crate::path::Problem;
use crate::replay::{Replay, Stage};
use crate::watch::checkpoint;

/// 2·Φ(−|z|)
pub(super) fn two_tails(z: f64) -> f64 {
    libm::erfc(z.abs() * std::f64::consts::FRAC_1_SQRT_2)
}

/// The z whose two tails hold this probability.
pub(super) fn critical_value(tails: f64) -> f64 {
    let halve = |(low, high), _| match f64::midpoint(low, high) {
        middle if two_tails(middle) > tails => (middle, high),
        middle => (low, middle),
    };
    (0..70).fold((0.0, 40.0), halve).0
}

/// The observations that a solution leaves to estimate a variance.
pub(super) fn spare_rows(Replay { problem, .. }: &Replay, stage: &Stage) -> f64 {
    problem.sample.size - (stage.features.len() / problem.penalties.width) as f64
}

/// Visits a solution and gives σ there, or the length of the outcomes' σ: 1 outside gaussian, and infinite if no rows are to spare.
pub(super) fn sigma(replay: &mut Replay, stage: &Stage) -> f64 {
    let (loss, size) = (replay.visit(stage), replay.problem.sample.size);
    match spare_rows(replay, stage) {
        _ if !replay.loss.is_quadratic() => 1.0,
        spare if spare > 0.0 => (2.0 * loss * size / spare).sqrt().max(1e-3 * replay.problem.noise),
        _ => f64::INFINITY,
    }
}

/// The present point, for the information in one output's coefficients. Several have their mean.
pub(super) fn row_snapshot(replay: &Replay) -> Snapshot {
    let snapshot = replay.loss.snapshot();
    if replay.loss.couples_outputs() { Snapshot::of_weights(snapshot.curvature) } else { snapshot }
}

/// For each solution, the diagonal of the Hessian over all columns. That is v, unless rows are
/// coupled: for Cox, v ignores the centring within risk sets.
pub(super) fn informations(replay: &mut Replay, stages: &[Stage]) -> Result<Vec<Vec<f64>>> {
    let (sample, scaling) = (replay.problem.sample, &replay.problem.scaling);
    if replay.loss.is_quadratic() {
        let ones = scaling.scale.iter().map(|&scale| f64::from(scale > 0.0));
        return Ok(vec![ones.collect(); stages.len()]);
    }
    let (mut curvatures, mut couplings) = (Vec::<Column>::new(), Vec::<RowMap>::new());
    for stage in stages {
        replay.visit(stage);
        let snapshot = row_snapshot(replay);
        curvatures.push(Column::from_slice(64, &snapshot.curvature));
        couplings.extend(snapshot.coupling);
    }

    if couplings.is_empty() {
        let spread: Vec<Column> =
            curvatures.iter().map(|h| sample.spread(h, replay.scanner.x.shape().0)).collect();
        let sums = replay.scanner.exact(&slices(&spread), &slices(&spread))?;
        let (firsts, seconds) = sums.split_at(stages.len());
        let centred = |((first, second), h): ((&Vec<f64>, &Vec<f64>), &Column)| {
            let total = sum(h);
            let v = |j: usize| {
                let (shift, gain) = (scaling.shift[j] * scaling.gain[j], scaling.gain[j]);
                (second[j] * gain * gain - shift * (2.0 * first[j] * gain - shift * total)).max(0.0)
            };
            (0..first.len()).map(v).collect::<Vec<f64>>()
        };
        let values: Vec<_> = firsts.iter().zip(seconds).zip(&curvatures).map(centred).collect();
        // Squares of extreme columns leave the range of doubles, and those far from their origin cancel.
        let is_sound = |j: usize| {
            scaling.scale[j] == 0.0
                || ((1e-140..1e140).contains(&scaling.scale[j])
                    && scaling.shift[j].abs() < 1e3 * scaling.scale[j])
        };
        if (0..scaling.scale.len()).all(is_sound)
            && sums.iter().flatten().all(|sum| sum.is_finite())
        {
            return Ok(values);
        }
    }
    by_columns(replay, &curvatures, &couplings)
}

/// The same from a copy of each column in turn, which coupled rows need.
fn by_columns(
    replay: &Replay,
    curvatures: &[Column],
    couplings: &[RowMap],
) -> Result<Vec<Vec<f64>>> {
    let (x, Problem { sample, scaling, .. }) = (replay.scanner.x, replay.problem);
    let (n, all) = (sample.rows.len(), Vec::from_iter(0..x.shape().1));
    let panel = |features: &[usize]| {
        let (mut scratch, mut mapped) = (zeros(0), zeros(n));
        let mut values = vec![Vec::new(); curvatures.len()];
        for column in x.stored((&sample.rows, features), Some(scaling))? {
            let column = column.expand(&mut scratch, n);
            for (k, values) in values.iter_mut().enumerate() {
                checkpoint();
                let v = weighted_square(column, &curvatures[k]);
                let rest = couplings.get(k).map_or(v, |coupling| {
                    coupling(column, &mut mapped);
                    dot(column, &mapped)
                });
                // What is left of a column that is constant within every risk set is rounding.
                values.push(if rest > 1e-11 * v { rest } else { 0.0 });
            }
        }
        Ok(values)
    };
    let (work, width) = (20 * n * all.len() * curvatures.len(), (x.design().grain() / n).max(16));
    let panels = replay.scanner.workers.try_map(work, all.chunks(width), panel)?;
    Ok((0..curvatures.len())
        .map(|k| panels.iter().flat_map(|panel| &panel[k]).copied().collect())
        .collect())
}

/// Each prepared column's own regression, on the residual of one model less that column's part.
pub(super) struct Marginals {
    /// zⱼ/vⱼ; zero for a column without information.
    pub estimate: Vec<f64>,
    pub information: Vec<f64>,
    /// σ/√n
    pub unit: f64,
    /// One for each block, whose columns are regressed together.
    pub blocks: Vec<Regression>,
}

impl Marginals {
    /// Leaves the loss at the model.
    pub fn new(replay: &mut Replay) -> Result<Self> {
        let (stage, size) = (&replay.stages[0], replay.problem.sample.size);
        let information = informations(replay, &replay.stages[..1])?.swap_remove(0);
        let unit = sigma(replay, stage) / size.sqrt();
        if unit.is_infinite() {
            let count = stage.features.len();
            let problem = format!(
                "has {count} coefficients for {size} observations, which leaves none to estimate sigma"
            );
            return Err(Error::unsuitable("the model", problem));
        }
        let mut estimate = replay.scores(replay.loss.residual())?.swap_remove(0);
        let blocks = Regression::all(replay, &estimate)?;
        for (score, &v) in estimate.iter_mut().zip(&information) {
            *score = if v > 0.0 { *score / v } else { 0.0 };
        }
        for (&j, beta) in
            stage.features.iter().zip(&stage.beta).filter(|entry| *entry.0 < information.len())
        {
            estimate[j] += beta;
        }
        for (block, own) in replay.problem.blocks().all().iter().zip(&blocks) {
            let coefficients = block.basis.coefficients(&own.estimate);
            block.columns.iter().zip(coefficients).for_each(|(&j, beta)| estimate[j] = beta);
        }
        Ok(Self { estimate, information, unit, blocks })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn the_familiar_critical_values() {
        assert_close(critical_value(0.05), 1.959_963_984_540_054, 1e-12);
        assert_close(critical_value(5e-8), 5.451_310, 1e-6);
    }
}
