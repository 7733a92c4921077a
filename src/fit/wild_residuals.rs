//! Whether a few outliers make up much of a least-squares fit's residuals.

use std::iter::zip;
use std::slice;

use super::link_of;
use super::preferred::Contenders;
use crate::design::Matrix;
use crate::error::Result;
use crate::family::Curvature;
use crate::options::Settings;
use crate::path::Estimate;
use crate::sample::Sample;

/// The typical residual is taken from about so many rows. All of them would cost tall data a pass.
const MOST_ROWS: usize = 512;
/// With fewer rows to spare than this, a median says too little.
const LEAST_SPARE: f64 = 20.0;
/// Residuals are wild if their mean square is this many times what their median implies. Student's t with three
/// degrees of freedom has 2.3.
const WILD_RATIO: f64 = 2.0;
/// If all rows are seen, one must also lie so many standard deviations out.
const WILD_RESIDUAL: f64 = 5.0;

pub(super) fn has_wild_residuals(
    path: &[Estimate],
    x: &Matrix,
    sample: &Sample,
    settings: &Settings,
) -> Result<bool> {
    if settings.family.facts().curvature != Curvature::Quadratic || settings.outputs.count > 1 {
        return Ok(false);
    }
    let (n, rows) = (sample.rows.len(), sample.distinct_rows() as f64);
    let model = &path[Contenders { path, rows, columns: x.shape().1 }.preferred()];
    let few = sample.only(&Vec::from_iter((0..n).step_by(n.div_ceil(MOST_ROWS))));
    // Most outcomes may be the same, as those of a rare event are. The others are then no outliers.
    let middle = few.median_of(&few.y);
    let tied = few.mean_of(few.y.iter().map(|&y| f64::from(y == middle)));
    if tied > 0.5 || rows - (model.rank as f64) < LEAST_SPARE.max(rows / 2.0) {
        return Ok(false);
    }
    let link = link_of(slice::from_ref(model), x, &few.rows)?;
    let mut residuals =
        Vec::from_iter(zip(&few.y, zip(&link, &few.offset)).map(|(y, (a, b))| y - a - b));
    let centre = few.median_of(&residuals);
    residuals.iter_mut().for_each(|residual| *residual -= centre);
    let scale = few.robust_scale(&residuals);
    let mean_square = model.deviance / settings.weight_kind.observations(sample);
    let is_far = |residual: &f64| residual.abs() > WILD_RESIDUAL * scale;
    // A fit that is exact leaves only rounding.
    let is_inexact = model.deviance > f64::EPSILON.sqrt() * path[0].deviance;
    Ok(is_inexact
        && mean_square > WILD_RATIO * scale * scale
        && (few.rows.len() < n || residuals.iter().any(is_far)))
}
