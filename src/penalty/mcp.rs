//! The minimax concave penalty (Zhang 2010).

use super::{Piece, require_gamma_above};
use crate::Result;

pub(super) fn pieces(gamma: f64) -> Result<Vec<Piece>> {
    require_gamma_above(1.0, gamma, "MCP")?;
    Ok(vec![
        Piece { start: 0.0, height: 1.0, bend: 1.0 / gamma },
        Piece { start: gamma, height: 0.0, bend: 0.0 },
    ])
}
