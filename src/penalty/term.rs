//! The penalty on one coefficient, and the univariate problem that it poses.

use super::shape::{Piece, Shape};
use crate::error::{Result, require};

pub(crate) const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// A penalty whose slope at size t = |β| is p′(`stretch`·t; `level`) + `ridge`·t.
///
/// Penalty factors, unstandardised columns and both rescalings all come down to these numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term<'a> {
    pub shape: &'a Shape,
    pub level: f64,
    pub ridge: f64,
    pub stretch: f64,
    /// The least and the greatest that the coefficient may be. Zero lies between them.
    pub bounds: (f64, f64),
}

impl Term<'_> {
    pub fn piece_count(&self) -> usize {
        self.shape.count
    }

    /// The size at which a piece starts.
    #[inline]
    pub fn knot(&self, piece: usize) -> f64 {
        self.shape.pieces[piece].start * self.level / self.stretch
    }

    #[inline]
    pub fn piece(&self, size: f64) -> usize {
        let reached = |piece: &&Piece| self.stretch * size >= piece.start * self.level;
        self.shape.pieces[1..].iter().filter(reached).count()
    }

    /// The second derivative within a piece.
    #[inline]
    pub fn curvature(&self, piece: usize) -> f64 {
        self.ridge - self.shape.pieces[piece].bend * self.stretch
    }

    /// The least second derivative anywhere.
    pub fn least_curvature(&self) -> f64 {
        self.ridge - if self.level > 0.0 { self.shape.bend * self.stretch } else { 0.0 }
    }

    /// Within a piece, the slope is `height` + `curvature`·size.
    #[inline]
    pub fn height(&self, piece: usize) -> f64 {
        self.shape.pieces[piece].height * self.level
    }

    #[inline]
    pub fn slope(&self, size: f64) -> f64 {
        let piece = self.piece(size);
        self.height(piece) + self.curvature(piece) * size
    }

    /// The level of the lasso that touches the penalty at this size, ridge term apart.
    pub fn tangent(&self, size: f64) -> f64 {
        Self { ridge: 0.0, ..*self }.slope(size).max(0.0)
    }

    #[inline]
    pub fn value(&self, beta: f64) -> f64 {
        let size = beta.abs();
        let piece = self.piece(size);
        let earlier = if piece > 0 {
            self.shape.areas[piece] * self.level * self.level / self.stretch
        } else {
            0.0
        };
        earlier + size * (self.height(piece) + self.curvature(piece) * size / 2.0)
    }

    /// Whether a coefficient can move either way, since it is neither zero nor on a bound.
    #[inline]
    pub fn is_free(&self, beta: f64) -> bool {
        (beta != 0.0) & (beta != self.bounds.0) & (beta != self.bounds.1)
    }

    /// Where a coefficient that moves at this `rate` must stop, and after how long: at the penalty's
    /// corner, or on a bound.
    #[inline]
    pub fn stop(&self, beta: f64, rate: f64) -> Option<(f64, f64)> {
        let bound = if rate > 0.0 { self.bounds.1 } else { self.bounds.0 };
        let end = if beta * rate < 0.0 && self.level > 0.0 { 0.0 } else { bound };
        (end.is_finite() && rate != 0.0).then(|| (end, (end - beta) / rate))
    }

    /// False only if such a coefficient surely does not stop within this `time`. Most do not, and this
    /// shows it without a division or a branch that is hard to predict.
    #[inline]
    pub fn may_stop(&self, beta: f64, rate: f64, time: f64) -> bool {
        let beyond = beta + 2.0 * time * rate;
        let reaches_zero = (beta * beyond <= 0.0) & (beta != 0.0);
        reaches_zero | (beyond <= self.bounds.0) | (beyond >= self.bounds.1) | beyond.is_nan()
    }

    /// The part of the score that neither the penalty nor a bound balances: zero at a stationary point.
    #[inline]
    pub fn kkt_residual(&self, beta: f64, score: f64) -> f64 {
        let residual = self.pull(beta, score);
        let bound = if residual > 0.0 { self.bounds.1 } else { self.bounds.0 };
        if beta == bound { 0.0 } else { residual }
    }

    /// The same, were there no bounds.
    #[inline]
    pub fn pull(&self, beta: f64, score: f64) -> f64 {
        if beta == 0.0 {
            (score.abs() - self.level).max(0.0).copysign(score)
        } else {
            score - beta.signum() * self.slope(beta.abs())
        }
    }

    /// The coordinate step: from `beta`, walks downhill to the first minimum of the penalty plus
    /// a parabola with this score and curvature at `beta`, or to a bound.
    ///
    /// Where the sum is convex, that is the paper's closed form.
    pub fn descend(&self, beta: f64, score: f64, curvature: f64) -> f64 {
        self.descend_freely(beta, score, curvature).clamp(self.bounds.0, self.bounds.1)
    }

    #[inline]
    fn descend_freely(&self, beta: f64, score: f64, curvature: f64) -> f64 {
        let z = score + curvature * beta;
        // The bottom of the parabola that continues a piece on one side of zero, if it has one.
        let bottom = |side: f64, piece: usize| {
            let total = curvature + self.curvature(piece);
            (total > 0.0).then(|| (side * z - self.height(piece)) / total)
        };
        let outwards = |side: f64, from: usize| {
            let last = self.piece_count() - 1;
            let within =
                |piece| bottom(side, piece).filter(|&t| piece == last || t <= self.knot(piece + 1));
            (from..=last).find_map(within).map_or(beta, |size| side * size)
        };

        if beta != 0.0 {
            let side = beta.signum();
            let here = self.piece(beta.abs());
            if side * self.pull(beta, score) >= 0.0 {
                return outwards(side, here);
            }
            let within = |piece| bottom(side, piece).filter(|&t| t > self.knot(piece));
            if let Some(size) = (0..=here).rev().find_map(within) {
                return side * size;
            }
        }
        if z.abs() > self.level { outwards(z.signum(), 0) } else { 0.0 }
    }
}

/// The penalty alone, for callers' own values.
impl Shape {
    pub fn value(&self, beta: f64, lambda: f64) -> Result<f64> {
        Ok(self.at("beta", beta, lambda)?.value(beta))
    }

    pub fn derivative(&self, beta: f64, lambda: f64) -> Result<f64> {
        Ok(self.at("beta", beta, lambda)?.tangent(beta.abs()))
    }

    pub fn threshold(&self, z: f64, lambda: f64) -> Result<f64> {
        Ok(self.at("z", z, lambda)?.descend(0.0, z, 1.0))
    }

    fn at(&self, argument: &'static str, x: f64, lambda: f64) -> Result<Term<'_>> {
        require(x.is_finite(), argument, x, "finite")?;
        require(lambda.is_finite() && lambda >= 0.0, "lambda", lambda, "finite and at least 0")?;
        Ok(Term { shape: self, level: lambda, ridge: 0.0, stretch: 1.0, bounds: UNBOUNDED })
    }
}
