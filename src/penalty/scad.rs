//! The smoothly clipped absolute deviation (Fan and Li 2001).

use super::{Piece, require_gamma_above};
use crate::Result;

pub(super) fn pieces(gamma: f64) -> Result<Vec<Piece>> {
    require_gamma_above(2.0, gamma, "SCAD")?;
    Ok(vec![
        Piece { start: 0.0, height: 1.0, bend: 0.0 },
        Piece { start: 1.0, height: gamma / (gamma - 1.0), bend: 1.0 / (gamma - 1.0) },
        Piece { start: gamma, height: 0.0, bend: 0.0 },
    ])
}
