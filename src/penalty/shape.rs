//! A penalty as the pieces on which its slope is linear.

use crate::error::{Result, require};

/// A fixed number, so that finding a piece takes no branch. Raise it for a penalty that has more.
const MOST_PIECES: usize = 3;

/// A stretch of a penalty on which p′(t) = `height`·λ − `bend`·t, from t = `start`·λ onwards.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub start: f64,
    pub height: f64,
    pub bend: f64,
}

/// All that a penalty's own file has to say.
pub(super) struct Kind {
    /// As it is printed. Options spell it in any letter case.
    pub name: &'static str,
    /// If it has a γ, what that must exceed for the bend to be below 1. A larger γ bends less.
    pub least_gamma: Option<f64>,
    /// At some γ, in order. The slope starts at λ and is continuous; the last piece is straight.
    pub pieces: fn(f64) -> Vec<Piece>,
}

/// A penalty at one γ.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// Those after `count` never start.
    pub(super) pieces: [Piece; MOST_PIECES],
    pub(super) count: usize,
    /// Within each piece, p(t) = area·λ² + height·λ·t − bend·t²/2.
    pub(super) areas: [f64; MOST_PIECES],
    /// κ, the greatest concavity.
    pub bend: f64,
}

impl Kind {
    pub fn shape(&self, gamma: f64) -> Result<Shape> {
        if let Some(least) = self.least_gamma {
            let expected = format_args!("finite and above {least} for {}", self.name);
            require(gamma > least && gamma.is_finite(), "gamma", gamma, expected)?;
        }
        let pieces = (self.pieces)(gamma);
        let mut areas = [0.0; MOST_PIECES];
        for (k, pair) in pieces.windows(2).enumerate() {
            areas[k + 1] =
                areas[k] + (pair[0].bend - pair[1].bend) * pair[1].start * pair[1].start / 2.0;
        }
        let never = Piece { start: f64::INFINITY, height: 0.0, bend: 0.0 };
        Ok(Shape {
            pieces: std::array::from_fn(|k| pieces.get(k).copied().unwrap_or(never)),
            count: pieces.len(),
            areas,
            bend: pieces.iter().map(|piece| piece.bend).fold(0.0, f64::max),
        })
    }

    /// The γ above which the bend is less than this. Positive numbers are ordered as their bits are.
    pub fn gamma_of_bend(&self, bend: f64) -> Option<f64> {
        let (mut low, mut high) = (self.least_gamma?.to_bits(), f64::INFINITY.to_bits());
        while high - low > 1 {
            let middle = low.midpoint(high);
            let is_less = self.shape(f64::from_bits(middle)).is_ok_and(|shape| shape.bend < bend);
            if is_less {
                high = middle;
            } else {
                low = middle;
            }
        }
        Some(f64::from_bits(high))
    }
}
