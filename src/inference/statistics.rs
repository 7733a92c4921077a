//! What the methods of inference share: σ, each feature's information, and the normal tails.

use crate::error::{Error, Result};
use crate::family::RowMap;
use crate::kernels::{Column, dot, slices, slices_mut, zeros};
use crate::loss::Loss;
use crate::path::{Replay, Stage};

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

/// Visits a solution and gives σ there: 1 outside gaussian, and infinite if no rows are to spare.
pub(super) fn sigma(replay: &mut Replay, stage: &Stage) -> f64 {
    let (loss, size) = (replay.visit(stage), replay.problem.sample.size);
    match size - stage.features.len() as f64 {
        _ if !replay.loss.is_quadratic() => 1.0,
        spare if spare > 0.0 => (2.0 * loss * size / spare).sqrt().max(1e-3 * replay.problem.noise),
        _ => f64::INFINITY,
    }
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
        let anchor = replay.loss.anchor();
        curvatures.push(Column::from_slice(64, &anchor.curvature));
        couplings.extend(anchor.coupling);
    }

    let (x, n) = (replay.scanner.x, sample.rows.len());
    let all: Vec<usize> = (0..x.shape().1).collect();
    let panels = replay.scanner.workers.try_map(
        20 * n * all.len() * stages.len(),
        all.chunks(16),
        |features| {
            let (mut columns, mut mapped) = (vec![zeros(n); features.len()], zeros(n));
            scaling.fetch(x, &sample.rows, features, &mut slices_mut(&mut columns))?;
            let mut values = vec![vec![0.0; features.len()]; stages.len()];
            for (k, values) in values.iter_mut().enumerate() {
                let weights = (&curvatures[k][..], &curvatures[k][..]);
                crate::kernels::linear_and_squared(
                    &slices(&columns),
                    weights,
                    (&mut vec![0.0; features.len()], values),
                );
                for ((value, column), coupling) in
                    values.iter_mut().zip(&columns).zip(couplings.get(k).into_iter().cycle())
                {
                    coupling(column, &mut mapped);
                    // What is left of a column that is constant within every risk set is rounding.
                    *value = Some(dot(column, &mapped))
                        .filter(|&rest| rest > 1e-11 * *value)
                        .unwrap_or(0.0);
                }
            }
            Ok(values)
        },
    )?;
    Ok((0..stages.len())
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
        let mut estimate = replay.scores(&[replay.loss.residual()])?.swap_remove(0);
        for (score, &v) in estimate.iter_mut().zip(&information) {
            *score = if v > 0.0 { *score / v } else { 0.0 };
        }
        for (&j, beta) in
            stage.features.iter().zip(&stage.beta).filter(|entry| *entry.0 < information.len())
        {
            estimate[j] += beta;
        }
        Ok(Self { estimate, information, unit })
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
