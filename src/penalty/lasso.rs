//! The lasso (Tibshirani 1996).

use super::Piece;

pub(super) fn pieces() -> Vec<Piece> {
    vec![Piece { start: 0.0, height: 1.0, bend: 0.0 }]
}
