//! The penalties. Each has a slope that is linear in pieces, and all else follows from those.

mod block;
mod lasso;
mod mcp;
mod scad;
mod shape;
mod term;

use std::str::FromStr;

pub(crate) use shape::Shape;
pub(crate) use term::{Term, UNBOUNDED};

use crate::error::{Error, Result, choose};
use shape::Kind;

/// A penalty p(|β|) on each coefficient.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
    /// The lasso or MCP, whichever predicts held-out rows better. It is for [`select`](crate::select) and
    /// [`cross_validate`](crate::cross_validate), whose path says which won. Only a locally convex model
    /// can, unless there is a [`max_features`](crate::Options::max_features).
    Auto,
}

impl Penalty {
    /// MCP with its usual γ of 3.
    pub const MCP: Self = Self::Mcp { gamma: 3.0 };
    /// SCAD with its usual γ of 3.7.
    pub const SCAD: Self = Self::Scad { gamma: 3.7 };

    /// Every kind, as it is if no γ is given.
    const ALL: &[Self] = &[Self::MCP, Self::SCAD, Self::Lasso, Self::Auto];

    /// `None` for a choice among penalties.
    fn parts(&mut self) -> Option<(&'static Kind, Option<&mut f64>)> {
        match self {
            Self::Mcp { gamma } => Some((&mcp::KIND, Some(gamma))),
            Self::Scad { gamma } => Some((&scad::KIND, Some(gamma))),
            Self::Lasso => Some((&lasso::KIND, None)),
            Self::Auto => None,
        }
    }

    /// γ, if this penalty has one.
    pub fn gamma(mut self) -> Option<f64> {
        let (_, gamma) = self.parts()?;
        gamma.copied()
    }

    pub(crate) fn name(mut self) -> &'static str {
        self.parts().map_or("auto", |(kind, _)| kind.name)
    }

    /// This kind of penalty with another γ, if it has one.
    pub(crate) fn with_gamma(mut self, gamma: f64) -> Option<Self> {
        let (_, slot) = self.parts()?;
        *slot? = gamma;
        Some(self)
    }

    /// The γ at which this kind of penalty has the bend κ.
    pub(crate) fn gamma_of_bend(mut self, bend: f64) -> Option<f64> {
        let (kind, _) = self.parts()?;
        kind.gamma_of_bend(bend)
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

    pub(crate) fn shape(mut self) -> Result<Shape> {
        let problem =
            "\"auto\" is chosen by cross-validation, so only select and cross_validate take it";
        let (kind, gamma) = self.parts().ok_or_else(|| Error::unsuitable("penalty", problem))?;
        kind.shape(gamma.map_or(f64::NAN, |gamma| *gamma))
    }
}

/// With its usual γ.
impl FromStr for Penalty {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names: Vec<String> = Self::ALL.iter().map(|kind| kind.name().to_lowercase()).collect();
        let choices: Vec<_> = names.iter().map(String::as_str).zip(Self::ALL).collect();
        choose("penalty", name, &choices).copied()
    }
}

#[cfg(test)]
mod tests;
