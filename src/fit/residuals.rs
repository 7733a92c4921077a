//! How far each outcome is from a model.

use std::iter::zip;
use std::str::FromStr;

use ndarray::{Array2, ArrayView1, Axis};

use super::Model;
use crate::data::Data;
use crate::error::{Error, Result, choose};
use crate::family::{Family, Outcome, Thresholds, Ties};

/// A kind of residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Residual {
    /// The outcome less its expectation. For survival, that is the martingale residual. For ordered
    /// classes it is the chance of a lower class than the row's own, less that of a higher one.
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
        model: &Model,
        data: &Data,
        mut link: Array2<f64>,
    ) -> Result<Array2<f64>> {
        let family = model.family;
        match family.facts().outcome {
            Outcome::Time | Outcome::TimeAndCause => {
                link += &model.hazard()?.log_exposures(data)?.insert_axis(Axis(1));
            }
            Outcome::OrderedClasses => {
                let thresholds = Thresholds(model.thresholds());
                return Ok(self.of_each(data, |row| {
                    thresholds.residual_and_deviance(data.y[row] as usize, link[[row, 0]])
                }));
            }
            Outcome::CaseOrControl => {
                let responses = responses_in_sets(
                    family,
                    data,
                    &Vec::from_iter(0..link.nrows()),
                    link.column(0),
                );
                let deviance = |response: f64| -2.0 * (-response.abs()).ln_1p();
                return Ok(self.of_each(data, |row| (responses[row], deviance(responses[row]))));
            }
            Outcome::Number | Outcome::Numbers | Outcome::TwoClasses | Outcome::Classes => {}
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
                out[c] = self.given(response, deviance);
            }
        }
        Ok(link)
    }

    fn given(self, response: f64, deviance: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Deviance if response.abs() > 0.0 => deviance().max(0.0).sqrt().copysign(response),
            _ => response,
        }
    }

    /// Given each row's response residual and its deviance.
    fn of_each(self, data: &Data, find: impl Fn(usize) -> (f64, f64)) -> Array2<f64> {
        Array2::from_shape_fn((data.y.len(), 1), |(row, _)| {
            let found = (!data.is_dropped(row)).then(|| find(row));
            found.map_or(f64::NAN, |(response, deviance)| self.given(response, || deviance))
        })
    }
}

/// Each of some rows' outcome, less its chance of being a case given the number in its set. They are whole sets,
/// in order, and have this `link`. A row without weight is in no set, and gets NaN.
pub(crate) fn responses_in_sets(
    family: Family,
    data: &Data,
    rows: &[usize],
    link: ArrayView1<f64>,
) -> Vec<f64> {
    let mut sample = data.sample(rows.iter().copied());
    sample.offset.fill(0.0);
    let places =
        Vec::from_iter(sample.rows.iter().map(|&row| rows.partition_point(|&other| other < row)));
    let eta = Vec::from_iter(places.iter().map(|&place| link[place]));
    let [mut residual, mut curvature] = [(); 2].map(|()| vec![0.0; eta.len()]);
    let likelihood = family.definition().likelihood(&sample, true, Ties::Efron);
    likelihood.evaluate(&eta, &mut residual, &mut curvature);
    let mut responses = vec![f64::NAN; rows.len()];
    for (place, (residual, weight)) in zip(places, zip(residual, &sample.weight)) {
        responses[place] = residual / weight;
    }
    responses
}
