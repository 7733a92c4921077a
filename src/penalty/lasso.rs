//! The lasso (Tibshirani 1996).

use super::shape::{Kind, Piece};

pub(super) const KIND: Kind = Kind { name: "lasso", least_gamma: None, pieces };

fn pieces(_: f64) -> Vec<Piece> {
    vec![Piece { start: 0.0, height: 1.0, bend: 0.0 }]
}
