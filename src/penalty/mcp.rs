//! The minimax concave penalty (Zhang 2010).

use super::shape::{Kind, Piece};

pub(super) const KIND: Kind = Kind { name: "MCP", least_gamma: Some(1.0), pieces };

fn pieces(gamma: f64) -> Vec<Piece> {
    vec![
        Piece { start: 0.0, height: 1.0, bend: 1.0 / gamma },
        Piece { start: gamma, height: 0.0, bend: 0.0 },
    ]
}
