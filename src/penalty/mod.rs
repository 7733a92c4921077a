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

    /// p(|β|) at level λ.
    ///
    /// # Errors
    /// If γ is out of range, or λ is negative or not finite; likewise for the next two.
    pub fn value(self, beta: f64, lambda: f64) -> Result<f64> {
        self.at(lambda, |term| term.value(beta))
    }

    /// p′(|β|) at level λ; at zero, the slope from the right.
    pub fn derivative(self, beta: f64, lambda: f64) -> Result<f64> {
        self.at(lambda, |term| term.slope(beta.abs()))
    }

    /// The univariate solution: the β that minimises (β − z)²/2 + p(|β|).
    pub fn threshold(self, z: f64, lambda: f64) -> Result<f64> {
        self.at(lambda, |term| term.descend(0.0, z, 1.0))
    }

    fn at(self, lambda: f64, find: impl Fn(Term) -> f64) -> Result<f64> {
        require(lambda.is_finite() && lambda >= 0.0, "lambda", lambda, "finite and at least 0")?;
        Ok(find(Term { shape: &self.shape()?, level: lambda, ridge: 0.0, stretch: 1.0 }))
    }

    pub(crate) fn shape(self) -> Result<Shape> {
        let pieces = match self {
            Self::Mcp { gamma } => mcp::pieces(gamma)?,
            Self::Scad { gamma } => scad::pieces(gamma)?,
            Self::Lasso => lasso::pieces(),
        };
        Ok(Shape { bend: pieces.iter().map(|piece| piece.bend).fold(0.0, f64::max), pieces })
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
    pieces: Vec<Piece>,
    bend: f64,
}

impl Shape {
    /// κ, the greatest concavity.
    pub fn bend(&self) -> f64 {
        self.bend
    }
}

fn require_gamma_above(least: f64, gamma: f64, name: &str) -> Result<()> {
    let valid = gamma > least && gamma.is_finite();
    require(valid, "gamma", gamma, format_args!("finite and above {least} for {name}"))
}

#[cfg(test)]
mod tests;
