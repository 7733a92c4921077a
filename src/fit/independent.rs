//! Which columns add something to some others.

use std::iter::zip;

use crate::blocks::COLLINEAR;
use crate::design::Matrix;
use crate::error::Result;
use crate::kernels::{Column, add_scaled, dot};
use crate::memory::require_room;
use crate::sample::Sample;
use crate::watch::checkpoint;

/// Those of the `candidates` that are no mix of the `known` columns and of earlier candidates, each with its
/// standard deviation. If the model `is_centred`, they must vary within some stratum too.
pub(crate) fn independent(
    x: &Matrix,
    sample: &Sample,
    is_centred: bool,
    known: &[usize],
    candidates: &[usize],
) -> Result<Vec<(usize, f64)>> {
    let mut varying = Vec::new();
    for &j in candidates {
        varying.extend(of_unit_length(x, sample, is_centred, j)?.map(|(_, scale)| (j, scale)));
    }
    // Nearly always they are constant, as a level without a row is.
    if varying.is_empty() {
        return Ok(varying);
    }
    let size = sample.rows.len() * (known.len() + varying.len());
    require_room(size, "comparing the model's features", "choose a smaller model")?;
    let mut basis: Vec<Column> = Vec::new();
    let mut extends = |j: usize| -> Result<bool> {
        let Some((mut rest, _)) = of_unit_length(x, sample, is_centred, j)? else {
            return Ok(false);
        };
        for direction in &basis {
            let part = dot(direction, &rest);
            add_scaled(&mut rest, -part, direction);
        }
        let square = dot(&rest, &rest);
        if square > COLLINEAR {
            rest.iter_mut().for_each(|value| *value /= square.sqrt());
            basis.push(rest);
        }
        Ok(square > COLLINEAR)
    };
    known.iter().try_for_each(|&j| extends(j).map(drop))?;
    let mut found = Vec::new();
    for (j, scale) in varying {
        found.extend(extends(j)?.then_some((j, scale)));
    }
    Ok(found)
}

/// A column times the roots of the weights, with the scale that it was divided by; `None` if it is all zero.
fn of_unit_length(
    x: &Matrix,
    sample: &Sample,
    is_centred: bool,
    j: usize,
) -> Result<Option<(Column, f64)>> {
    checkpoint();
    let mut values = x.columns(&sample.rows, &[j])?.swap_remove(0);
    for rows in sample.strata().into_iter().filter(|_| is_centred) {
        let (values, weights) = (&mut values[rows.clone()], &sample.weight[rows]);
        // From its first value, so that a constant becomes exactly zero.
        let first = values[0];
        values.iter_mut().for_each(|value| *value -= first);
        let mean = dot(values, weights) / weights.iter().sum::<f64>();
        values.iter_mut().for_each(|value| *value -= mean);
    }
    zip(values.iter_mut(), &sample.weight).for_each(|(value, weight)| *value *= weight.sqrt());
    let scale = values.iter().fold(0.0_f64, |length, value| length.hypot(*value));
    values.iter_mut().for_each(|value| *value /= scale);
    Ok(scale.is_normal().then_some((values, scale)))
}
