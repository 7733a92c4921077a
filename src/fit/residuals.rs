//! How far each outcome is from a model.

use std::str::FromStr;

use ndarray::Array1;

use super::Hazard;
use crate::data::Data;
use crate::error::{Error, Result, choose};
use crate::family::Family;

/// A kind of residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Residual {
    /// The outcome less its expectation. For Cox, that is the martingale residual.
    Response,
    /// The root of the row's deviance, with the sign of the above.
    Deviance,
}

impl FromStr for Residual {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("kind", name, &[("response", Self::Response), ("deviance", Self::Deviance)])
    }
}

impl Residual {
    pub(super) fn of(
        self,
        family: Family,
        data: &Data,
        mut link: Array1<f64>,
        hazard: Option<Hazard>,
    ) -> Result<Array1<f64>> {
        if let Some(hazard) = hazard {
            link += &hazard.log_exposures(data)?;
        }
        let family = family.definition();
        link.zip_mut_with(&data.y, |eta, &y| {
            let response = y - family.mean(*eta);
            *eta = match self {
                Self::Deviance if response != 0.0 => {
                    family.deviance(y, *eta).max(0.0).sqrt().copysign(response)
                }
                _ => response,
            };
        });
        Ok(link)
    }
}
