//! Centring and scaling columns on one sample's rows.

use super::{Fills, Matrix, Moments};
use crate::error::{Error, Result};
use crate::kernels::{extremes, vectorised};
use crate::sample::Sample;

/// A column whose range is within this share of its size varies only by rounding. A long sum in
/// double precision can be off by dozens of units in its last place.
const DOUBLE_ROUNDING: f64 = 128.0 * f64::EPSILON;
/// The same for values that single precision holds. They have few digits, so they get less room.
const SINGLE_ROUNDING: f64 = 8.0 * f32::EPSILON as f64;

/// The prepared column j is (x − `centre`\[j\]) / `scale`\[j\], with weighted mean square 1.
pub(crate) struct Scaling {
    pub centre: Vec<f64>,
    /// Zero for a column that centring leaves empty, but for rounding.
    pub scale: Vec<f64>,
    /// 1 / `scale`, or zero.
    pub gain: Vec<f64>,
    /// `centre` less the origin of scans.
    pub shift: Vec<f64>,
    /// What its missing values are taken to be, before they are centred.
    pub fills: Fills,
}

impl Scaling {
    /// From the sample's `moments` about the `origin`.
    pub fn new(
        x: &Matrix,
        sample: &Sample,
        origin: &[f64],
        moments: &Moments,
        centred: bool,
    ) -> Result<Self> {
        let Moments { first, second, fills, .. } = moments;
        let x = x.filled(fills);
        let mut scale: Vec<f64> =
            first.iter().zip(second).map(|(a, b)| (b - a * a).sqrt()).collect();

        // Columns whose variance cancelled, overflowed or underflowed, or may be only rounding, are
        // measured one by one.
        let constant = |j: usize| first[j] == 0.0 && second[j] == 0.0;
        let sound = |j: usize| {
            (1e-140..1e140).contains(&scale[j])
                && scale[j] > 0.01 * first[j].abs()
                && scale[j] > rounding(&origin[j..=j]) * origin[j].abs()
        };
        let doubtful: Vec<usize> =
            (0..scale.len()).filter(|&j| !sound(j) && !constant(j)).collect();
        let mut centre: Vec<f64> = origin.iter().zip(first).map(|(a, b)| a + b).collect();
        for chunk in doubtful.chunks(64) {
            for (&j, values) in chunk.iter().zip(x.columns(&sample.rows, chunk)?) {
                (centre[j], scale[j]) = mean_and_deviation(sample, &values);
                if !(scale[j] == 0.0 || (1e-300..1e300).contains(&scale[j])) {
                    let problem = "varies on a scale outside 1e-300 to 1e300; rescale it".into();
                    return Err(Error::Unsuitable { argument: "X", column: Some(j), problem });
                }
            }
        }

        if !centred {
            for (scale, centre) in scale.iter_mut().zip(&mut centre) {
                *scale = scale.hypot(std::mem::take(centre));
            }
        }
        Ok(Self { fills: fills.clone(), ..Self::of_complete_columns(centre, scale, origin) })
    }

    pub fn of_complete_columns(centre: Vec<f64>, scale: Vec<f64>, origin: &[f64]) -> Self {
        let shift = centre.iter().zip(origin).map(|(centre, origin)| centre - origin).collect();
        let gain = scale.iter().map(|&scale| if scale > 0.0 { 1.0 / scale } else { 0.0 }).collect();
        Self { centre, scale, gain, shift, fills: Fills::default() }
    }

    /// Prepares some values of column j.
    pub fn apply(&self, j: usize, values: &mut [f64]) {
        let (centre, gain) = (self.centre[j], self.gain[j]);
        vectorised!(|_| for value in values.iter_mut() {
            *value = (*value - centre) * gain;
        });
    }

    /// The exact change in a prepared coefficient when it is rounded to the caller's scale.
    pub fn unscaling_error(&self, j: usize, beta: f64) -> f64 {
        self.gain.get(j).map_or(0.0, |&gain| -beta.mul_add(gain, -beta * gain) * self.scale[j])
    }

    /// Turns a scan's products with a vector that sums to `total` into the prepared columns'.
    pub fn to_scores(&self, products: &mut [f64], total: f64) {
        vectorised!(|_| for ((product, shift), gain) in
            products.iter_mut().zip(&self.shift).zip(&self.gain)
        {
            *product = (*product - shift * total) * gain;
        });
    }
}

/// The share of their size by which rounding may part these values. It goes by the values and not
/// by their type, so that a copy in another storage gives the same fit.
fn rounding(values: &[f64]) -> f64 {
    if values.iter().all(|&x| f64::from(x as f32) == x) { SINGLE_ROUNDING } else { DOUBLE_ROUNDING }
}

/// Whole numbers, such as dates and counts, are exact for as long as a double can tell them apart.
fn varies_by_rounding(values: &[f64]) -> bool {
    let (low, high) = extremes(values);
    let is_whole = |x: &f64| x.fract() == 0.0 && x.abs() * f64::EPSILON <= 2.0;
    high - low <= rounding(values) * high.abs() && !values.iter().all(is_whole)
}

fn mean_and_deviation(sample: &Sample, values: &[f64]) -> (f64, f64) {
    let mean = values[0] + sample.mean_of(values.iter().map(|x| x - values[0]));
    let reach = values.iter().map(|x| (x - mean).abs()).fold(0.0, f64::max);
    if reach == 0.0 || varies_by_rounding(values) {
        return (mean, 0.0);
    }
    (mean, reach * sample.mean_of(values.iter().map(|x| ((x - mean) / reach).powi(2))).sqrt())
}
