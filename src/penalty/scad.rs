//! The smoothly clipped absolute deviation (Fan and Li 2001).

use super::shape::{Kind, Piece};

pub(super) const KIND: Kind = Kind { name: "SCAD", least_gamma: Some(2.0), pieces };

fn pieces(gamma: f64) -> Vec<Piece> {
    vec![
        Piece { start: 0.0, height: 1.0, bend: 0.0 },
        Piece { start: 1.0, height: gamma / (gamma - 1.0), bend: 1.0 / (gamma - 1.0) },
        Piece { start: gamma, height: 0.0, bend: 0.0 },
    ]
}
