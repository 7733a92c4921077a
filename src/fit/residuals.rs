//! How far each outcome is from a model.

use std::str::FromStr;

use ndarray::{Array2, Axis};

use super::Hazard;
use crate::data::Data;
use crate::error::{Error, Result, choose};
use crate::family::{Family, Outcome};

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
        mut link: Array2<f64>,
        hazard: Option<Hazard>,
    ) -> Result<Array2<f64>> {
        if let Some(hazard) = hazard {
            link += &hazard.log_exposures(data)?.insert_axis(Axis(1));
        }
        let (definition, count) = (family.definition(), link.ncols());
        let [mut y, mut means, mut eta] = [(); 3].map(|()| vec![0.0; count]);
        for (row, mut out) in link.rows_mut().into_iter().enumerate() {
            if data.is_dropped(row) {
                out.fill(f64::NAN);
                continue;
            }
            (0..count).for_each(|c| (means[c], eta[c]) = (out[c], out[c]));
            data.write_outcomes(row, &mut y);
            definition.to_means(&mut means);
            for c in 0..count {
                let response = y[c] - means[c];
                let deviance = || match family.facts().outcome {
                    Outcome::Classes if y[c] == 0.0 => 0.0,
                    Outcome::Classes => definition.deviances(&y, &eta, count)[0],
                    _ => definition.deviances(&y[c..=c], &eta[c..=c], 1)[0],
                };
                out[c] = match self {
                    Self::Deviance if response != 0.0 => {
                        deviance().max(0.0).sqrt().copysign(response)
                    }
                    _ => response,
                };
            }
        }
        Ok(link)
    }
}
