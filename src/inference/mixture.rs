//! A mixture of N(0, 1) and wider zero-mean normals, fitted by EM (Stephens 2017).

use std::collections::BTreeMap;

/// The prior counts as this many null statistics.
const PRIOR_NULLS: f64 = 9.0;
/// Statistics are shared between the two nearest multiples of this, so that a million cost no
/// more than a thousand.
const BIN: f64 = 0.02;
/// Any statistic beyond this is as far from the null as another.
const FARTHEST: f64 = 1e4;

pub(super) struct Mixture {
    /// The null's comes first.
    variances: Vec<f64>,
    weights: Vec<f64>,
}

impl Mixture {
    pub fn fit(statistics: impl Iterator<Item = f64>) -> Self {
        let mut bins = BTreeMap::<u32, f64>::new();
        for place in statistics.map(|z| z.abs().min(FARTHEST) / BIN) {
            *bins.entry(place as u32).or_default() += 1.0 - place.fract();
            *bins.entry(place as u32 + 1).or_default() += place.fract();
        }
        // Effects narrower than the noise cannot be told from none, and would only soak up nulls.
        let widest = 2.0 * BIN * f64::from(bins.last_key_value().map_or(0, |(&place, _)| place));
        let effects = (0..)
            .map(|k| 2_f64.powi(k))
            .take_while(|&variance| variance <= widest.max(1.0).powi(2));
        let variances: Vec<f64> =
            [1.0].into_iter().chain(effects.map(|variance| 1.0 + variance)).collect();
        let mut weights = vec![0.1 / variances.len() as f64; variances.len()];
        weights[0] += 0.9;
        let mut mixture = Self { variances, weights };

        let bins: Vec<_> = bins
            .into_iter()
            .map(|(place, count)| (count, mixture.densities(BIN * f64::from(place))))
            .collect();
        let total = PRIOR_NULLS + bins.iter().map(|&(count, _)| count).sum::<f64>();
        for _ in 0..10_000 {
            let mut counts = vec![0.0; mixture.weights.len()];
            for (count, densities) in &bins {
                let gain = count / mixture.density(densities);
                counts.iter_mut().zip(densities).for_each(|(sum, density)| *sum += gain * density);
            }
            counts[0] += PRIOR_NULLS / mixture.weights[0];
            // No weight can raise the log-posterior by more than this.
            if counts.iter().all(|&count| count - total < 1e-4) {
                break;
            }
            for (weight, count) in mixture.weights.iter_mut().zip(counts) {
                *weight = (*weight * count / total).max(1e-100);
            }
        }
        mixture
    }

    /// The probability that a statistic comes from the null.
    pub fn null_share(&self, z: f64) -> f64 {
        let densities = self.densities(z.abs().min(FARTHEST));
        self.weights[0] * densities[0] / self.density(&densities)
    }

    /// Of each component, relative to the widest's.
    fn densities(&self, z: f64) -> Vec<f64> {
        let log = |variance: f64| -(z * z / variance + variance.ln()) / 2.0;
        let widest = log(self.variances[self.variances.len() - 1]);
        self.variances.iter().map(|&variance| (log(variance) - widest).exp()).collect()
    }

    fn density(&self, densities: &[f64]) -> f64 {
        self.weights.iter().zip(densities).map(|(weight, density)| weight * density).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, normals};

    #[test]
    fn finds_the_posterior_of_a_known_mixture() {
        // A tenth have variance 10, which is between two of the components.
        let widened = |(i, z): (usize, f64)| if i % 10 == 0 { z * 10_f64.sqrt() } else { z };
        let mixture = Mixture::fit(normals(200_000, 0).into_iter().enumerate().map(widened));
        for z in [0.0_f64, 2.0, 3.0, 4.0] {
            let odds = (0.45 * z * z).exp() / 9.0 / 10_f64.sqrt();
            assert_close(mixture.null_share(z), 1.0 / (1.0 + odds), 0.03);
        }
    }
}
