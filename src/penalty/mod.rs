//! The penalties. Each has a slope that is linear in pieces, and all else follows from those.

mod lasso;
mod mcp;
mod scad;
mod smooth;
mod term;

pub(crate) use smooth::{Smooth, shrink};
pub(crate) use term::Term;

use crate::error::{Result, require};

/// A penalty p(|β|) on each coefficient.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Penalty {
    /// The minimax concave penalty: p′(t) = max(λ − t/γ, 0).
    Mcp {
        /// Above 1. Larger values are closer to the lasso.
        gamma: f64,
    },
    /// The smoothly clipped absolute deviation: p′(t) = min(λ, max(γλ − t, 0)/(γ − 1)).
    Scad {
        /// Above 2. Larger values are closer to the lasso.
        gamma: f64,
    },
    /// p′(t) = λ.
    Lasso,
}

impl Penalty {
    /// MCP with its usual γ of 3.
    pub const MCP: Self = Self::Mcp { gamma: 3.0 };
    /// SCAD with its usual γ of 3.7.
    pub const SCAD: Self = Self::Scad { gamma: 3.7 };

    /// γ, if this penalty has one.
    pub fn gamma(self) -> Option<f64> {
        match self {
            Self::Mcp { gamma } | Self::Scad { gamma } => Some(gamma),
            Self::Lasso => None,
        }
    }

    /// This kind of penalty with another γ, if it has one.
    pub(crate) fn with_gamma(self, gamma: f64) -> Option<Self> {
        match self {
            Self::Mcp { .. } => Some(Self::Mcp { gamma }),
            Self::Scad { .. } => Some(Self::Scad { gamma }),
            Self::Lasso => None,
        }
    }

    /// The γ at which this kind of penalty has the bend κ.
    pub(crate) fn gamma_of_bend(self, bend: f64) -> Option<f64> {
        match self {
            Self::Mcp { .. } => Some(1.0 / bend),
            Self::Scad { .. } => Some(1.0 + 1.0 / bend),
            Self::Lasso => None,
        }
    }

    /// p(|β|) at level λ.
    ///
    /// # Errors
    /// If γ is out of range, λ is negative, or an argument is not finite; likewise for the next two.
    pub fn value(self, beta: f64, lambda: f64) -> Result<f64> {
        self.shape()?.value(beta, lambda)
    }

    /// p′(|β|) at level λ; at zero, the slope from the right.
    pub fn derivative(self, beta: f64, lambda: f64) -> Result<f64> {
        self.shape()?.derivative(beta, lambda)
    }

    /// The univariate solution: the β that minimises (β − z)²/2 + p(|β|).
    pub fn threshold(self, z: f64, lambda: f64) -> Result<f64> {
        self.shape()?.threshold(z, lambda)
    }

    pub(crate) fn shape(self) -> Result<Shape> {
        let pieces = match self {
            Self::Mcp { gamma } => mcp::pieces(gamma)?,
            Self::Scad { gamma } => scad::pieces(gamma)?,
            Self::Lasso => lasso::pieces(),
        };
        let mut areas = [0.0; 3];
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
}

/// A stretch of a penalty on which p′(t) = `height`·λ − `bend`·t, from t = `start`·λ onwards.
#[derive(Clone, Copy, Debug)]
struct Piece {
    start: f64,
    height: f64,
    bend: f64,
}

/// A penalty's pieces in order. The slope starts at λ and is continuous; the last piece is straight.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// A fixed number, so that finding one takes no branch. Those after `count` never start.
    pieces: [Piece; 3],
    count: usize,
    /// Within each piece, p(t) = area·λ² + height·λ·t − bend·t²/2.
    areas: [f64; 3],
    bend: f64,
}

impl Shape {
    /// κ, the greatest concavity.
    pub fn bend(&self) -> f64 {
        self.bend
    }

    pub fn value(&self, beta: f64, lambda: f64) -> Result<f64> {
        Ok(self.at(("beta", beta), lambda)?.value(beta))
    }

    pub fn derivative(&self, beta: f64, lambda: f64) -> Result<f64> {
        Ok(self.at(("beta", beta), lambda)?.tangent(beta.abs()))
    }

    pub fn threshold(&self, z: f64, lambda: f64) -> Result<f64> {
        Ok(self.at(("z", z), lambda)?.descend(0.0, z, 1.0))
    }

    fn at(&self, (argument, x): (&'static str, f64), lambda: f64) -> Result<Term<'_>> {
        require(x.is_finite(), argument, x, "finite")?;
        require(lambda.is_finite() && lambda >= 0.0, "lambda", lambda, "finite and at least 0")?;
        Ok(Term { shape: self, level: lambda, ridge: 0.0, stretch: 1.0 })
    }
}

fn require_gamma_above(least: f64, gamma: f64, name: &str) -> Result<()> {
    let valid = gamma > least && gamma.is_finite();
    require(valid, "gamma", gamma, format_args!("finite and above {least} for {name}"))
}

#[cfg(test)]
mod tests;
