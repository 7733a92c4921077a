//! The λs of a path: those that are reported, and those that are solved on the way.

use crate::options::Settings;

// These four are promises of docs/models.md, and not for tuning.

/// The length of an automatic grid.
const DEFAULT_COUNT: usize = 100;
/// An automatic grid's last λ over its first, with more rows than columns.
const TALL_DEFAULT_RATIO: f64 = 0.001;
/// An automatic grid's last λ over its first, with no more rows than columns.
const WIDE_DEFAULT_RATIO: f64 = 0.05;
/// A λ below this share of the one before is reached along the default grid.
const WIDEST_GAP: f64 = 0.5;

/// The ratio of the added steps beyond the default grid. Longer ones are fewer, but start further off.
const STEP_BEYOND_GRID: f64 = 0.8;
/// Added steps go no lower than this share of λmax, which bounds their number.
const LOWEST_STEP_FLOOR: f64 = 1e-10;
/// On the way to λ = 0, added steps go down at least to this share of λmax, so that it starts nearby.
const HIGHEST_STEP_FLOOR: f64 = 1e-5;
/// Two λs this close, relatively, are the same. With less, rounding would add a step beside a given λ.
const SAME_LAMBDA: f64 = 1e-9;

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
    if rows > columns { TALL_DEFAULT_RATIO } else { WIDE_DEFAULT_RATIO }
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
        let floor = least.clamp(LOWEST_STEP_FLOOR * lambda_max, HIGHEST_STEP_FLOOR * lambda_max);
        let beyond = (1..).map(|k| end * STEP_BEYOND_GRID.powi(k)).take_while(|&step| step > floor);
        let mut steps =
            geometric(lambda_max, default_ratio(shape), DEFAULT_COUNT).chain(beyond).peekable();
        let mut schedule = Vec::new();
        let mut previous = f64::INFINITY;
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
