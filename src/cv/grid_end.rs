//! Whether a grid ends too soon, so that smaller λs would predict better.

use std::slice;

use super::curve::Curve;
use super::patience::MEASURABLE;
use crate::data::Data;
use crate::error::Result;
use crate::fit::link_of;
use crate::kernels::{Column, dot, length, separate};
use crate::options::Settings;
use crate::path::{Estimate, Problem, Scanner};
use crate::sample::Sample;
use crate::solver::competes;
use crate::workers::Workers;

/// The end of a grid is this last share of it, and a search goes on by as much at a time.
const END: f64 = 0.1;
/// A score is far beyond noise if the largest of all noise features reaches it this rarely.
const NOISE_LEVEL: f64 = 0.01;
/// A model that leaves less than this share of the deviance has only rounding left to fit.
const PERFECT_FIT: f64 = 1e-12;
/// No search goes below this share of the first λ, which is rounding beside it.
const SMALLEST_RATIO: f64 = f64::EPSILON;

/// The number of steps in the end of a grid of so many λs.
pub(super) fn steps_in_end(length: usize) -> usize {
    ((END * (length - 1) as f64).round() as usize).max(1)
}

pub(super) struct GridEnd<'a, 'd> {
    pub data: &'a Data<'d>,
    pub settings: &'a Settings,
    pub whole: &'a Sample,
    pub workers: &'a Workers,
}

impl GridEnd<'_, '_> {
    /// `path` has the whole data's solution at each point of the curve, and the grid first had
    /// `length` λs. A curve that has merely levelled off is no such case.
    pub fn is_too_soon(&self, curve: &Curve, path: &[Estimate], length: usize) -> Result<bool> {
        let (last, steps) = (path.len() - 1, steps_in_end(length));
        let is_spent = path[last].lambda <= SMALLEST_RATIO * path[0].lambda
            || path[last].deviance <= PERFECT_FIT * path[0].deviance;
        if length < 2 || is_spent || curve.excess(last) > MEASURABLE {
            return Ok(false);
        }
        // One step of a coarse grid is longer than its end.
        let share = (END * (length - 1) as f64 / steps as f64).min(1.0);
        let is_falling = share * (curve.excess(last - steps) - curve.excess(last)) > MEASURABLE;
        Ok(is_falling || self.has_signal_left(&path[last])?)
    }

    /// Whether a feature that is left out has a score far beyond noise. With MCP the curve is flat
    /// until it enters. A ridge term can hold features all but out, so with one they all count.
    fn has_signal_left(&self, last: &Estimate) -> Result<bool> {
        let Self { data, settings, whole, workers } = *self;
        let p = data.x.shape().1;
        let has_ridge = settings.l1_ratio < 1.0;
        if !has_ridge && last.columns().count() == p {
            return Ok(false);
        }
        let likelihood = settings.likelihood(whole);
        let link = link_of(slice::from_ref(last), &data.x, &whole.rows)?;
        let free = link.rows().into_iter().flat_map(|row| settings.outputs.reduce(&row.to_vec()));
        let free = separate(&Vec::from_iter(free), settings.outputs.width());
        let centred =
            |(own, baseline): (&Column, f64)| Vec::from_iter(own.iter().map(|eta| eta - baseline));
        let eta = Vec::from_iter(free.iter().zip(likelihood.baseline()).flat_map(centred));
        let (mut residual, mut curvature) = (vec![0.0; eta.len()], vec![0.0; whole.rows.len()]);
        likelihood.evaluate(&eta, &mut residual, &mut curvature);
        let least = beyond_noise(&residual, (whole.rows.len(), p));

        // No score of a feature that is left out exceeds its level, which often spares the passes.
        let factors = settings.penalty_factor.iter().flatten().copied().filter(|f| f.is_finite());
        let is_plain = settings.standardize && settings.groups.is_empty();
        if is_plain && !has_ridge && last.lambda * factors.fold(1.0, f64::max) <= least {
            return Ok(false);
        }
        let scanner = Scanner::new(&data.x, whole, workers)?;
        let problem = Problem::prepare(&scanner, slice::from_ref(whole), settings)?.remove(0);
        let scores = scanner.scores((whole, &problem.scaling), &residual)?;
        let (blocks, mut scores) = (problem.blocks(), problem.penalties.all_pulls(&scores));
        // The length of r scores of noise exceeds √r of their standard deviations no oftener than one exceeds none.
        for &j in blocks.all().iter().flat_map(|block| &block.columns) {
            scores[j] = (scores[j] - blocks.root_rank(j) * length(&residual)).max(0.0);
        }
        if !has_ridge {
            let columns = Vec::from_iter(last.columns());
            blocks.covering(&columns).into_iter().for_each(|j| scores[j] = 0.0);
        }
        let mut features = scores.iter().zip(&problem.penalties.levels);
        Ok(features.any(|(score, &level)| competes(level) && *score > least))
    }
}

/// The score that is far beyond noise among `p` features, given each row's w·r. The residuals' own
/// size stands for the noise, so that neither the scale of the weights nor dispersion matters. Several
/// outputs are taken to be copies, which gives their length its longest tail.
fn beyond_noise(residual: &[f64], (n, p): (usize, usize)) -> f64 {
    // Mills's ratio gives the z whose two tails hold this probability.
    let log = (p as f64 / NOISE_LEVEL).ln();
    let square = 2.0 * log - (std::f64::consts::PI * log).ln();
    // The correlation at which the likelihood ratio, −n·ln(1 − r²), is that z².
    let n = n as f64;
    let correlation = (-(-square / n).exp_m1()).sqrt();
    correlation * (n * dot(residual, residual)).sqrt()
}
