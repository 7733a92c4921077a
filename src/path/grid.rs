//! The λs of a path: those that are reported, and those that are solved on the way.

use crate::options::Settings;
use crate::tuning::{
    DEFAULT_COUNT, DEFAULT_RATIOS, LEAST_STEP_RATIOS, SAME_LAMBDA, STEP_BEYOND_GRID, WIDEST_GAP,
};

#[derive(Clone)]
pub(crate) struct Grid {
    /// Strictly decreasing, except that the caller's repeats are kept.
    pub lambdas: Vec<f64>,
}

/// A λ to solve.
#[derive(Clone, Copy)]
pub(super) struct GridPoint {
    pub lambda: f64,
    pub is_reported: bool,
}

fn default_ratio((rows, columns): (usize, usize)) -> f64 {
    if rows > columns { DEFAULT_RATIOS.0 } else { DEFAULT_RATIOS.1 }
}

fn geometric(first: f64, ratio: f64, count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |k| first * ratio.powf(k as f64 / (count - 1).max(1) as f64))
}

impl Grid {
    /// `shape` counts only rows of positive weight.
    pub(super) fn new(settings: &Settings, lambda_max: f64, shape: (usize, usize)) -> Self {
        let mut lambdas = match &settings.lambdas {
            Some(lambdas) => lambdas.iter().map(|lambda| lambda.abs()).collect(),
            // No penalised feature can enter, so every λ has the same solution.
            None if lambda_max == 0.0 => vec![0.0],
            None => {
                let ratio = settings.lambda_min_ratio.unwrap_or(default_ratio(shape));
                geometric(lambda_max, ratio, settings.n_lambdas.unwrap_or(DEFAULT_COUNT)).collect()
            }
        };
        lambdas.sort_by(|a: &f64, b| b.total_cmp(a));
        Self { lambdas }
    }

    /// The grid, with steps added from λmax down to its start and across any wide gap.
    ///
    /// Which local minimum a λ has depends on the way there. The added steps are those of the
    /// default grid, so one of its λs has the same solution when asked for alone.
    pub(super) fn schedule(&self, lambda_max: f64, shape: (usize, usize)) -> Vec<GridPoint> {
        let end = lambda_max * default_ratio(shape);
        // Without a penalty the way there hardly matters, so zero does not draw the steps out.
        let least = self.lambdas.iter().rfind(|&&lambda| lambda > 0.0).unwrap_or(&f64::INFINITY);
        let floor = least.clamp(LEAST_STEP_RATIOS.0 * lambda_max, LEAST_STEP_RATIOS.1 * lambda_max);
        let beyond = (1..).map(|k| end * STEP_BEYOND_GRID.powi(k)).take_while(|&step| step > floor);
        let mut steps =
            geometric(lambda_max, default_ratio(shape), DEFAULT_COUNT).chain(beyond).peekable();
        let (mut schedule, mut previous) = (Vec::new(), f64::INFINITY);
        for &lambda in &self.lambdas {
            let is_gap =
                previous > lambda_max * (1.0 + SAME_LAMBDA) || lambda < WIDEST_GAP * previous;
            while let Some(step) = steps.next_if(|&step| step > lambda * (1.0 + SAME_LAMBDA)) {
                if is_gap && step < previous * (1.0 - SAME_LAMBDA) {
                    schedule.push(GridPoint { lambda: step, is_reported: false });
                }
            }
            schedule.push(GridPoint { lambda, is_reported: true });
            previous = lambda;
        }
        schedule
    }
}
