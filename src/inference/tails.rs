//! Tail probabilities: of the normal, of Student's t, and of Σ eᵢ·χ²₁, which is the law of a noise
//! block's squared score.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use statrs::function::beta::checked_beta_reg;

/// Beyond this many degrees of freedom, the incomplete beta function converges too slowly. Bartlett's
/// transformation is then right to a thousandth of any tail that a double holds.
const MOST_FREEDOM: f64 = 10_000.0;
/// Weights this close, relatively, are equal; and one this small beside the largest is none.
const ROUNDING: f64 = 1e-9;
/// Below this, a tail is too small to be turned into a z by bisection.
const LEAST_TAIL: f64 = 1e-290;
/// The saddlepoint formula is 0/0 at the mean, and is not used for a signed root below this.
const NEAR_MEAN: f64 = 1e-3;

/// 2·Φ(−|z|)
pub(super) fn two_tails(z: f64) -> f64 {
    libm::erfc(z.abs() * FRAC_1_SQRT_2)
}

/// The distribution that an estimate over its standard error is referred to.
#[derive(Clone, Copy)]
pub(super) enum Reference {
    Normal,
    Student(f64),
}

impl Reference {
    pub fn student(freedom: f64) -> Self {
        if freedom == f64::INFINITY { Self::Normal } else { Self::Student(freedom) }
    }

    /// For a sum of `count` squared statistics: the χ² that is as rare, unless the F distribution is needed.
    pub fn as_chi_square(self, square: f64, count: usize) -> Option<f64> {
        match self {
            Self::Normal => Some(square),
            Self::Student(freedom) if freedom > MOST_FREEDOM => {
                Some((freedom + count as f64 / 2.0 - 1.0) * (square / freedom).ln_1p())
            }
            Self::Student(_) => None,
        }
    }

    pub fn two_tails(self, z: f64) -> f64 {
        match (self, self.as_chi_square(z * z, 1)) {
            (Self::Normal, _) => two_tails(z),
            (_, Some(square)) => two_tails(square.sqrt()),
            (Self::Student(freedom), None) => {
                checked_beta_reg(freedom / 2.0, 0.5, freedom / (freedom + z * z))
                    .unwrap_or(f64::NAN)
            }
        }
    }

    /// The value whose two tails hold this probability.
    pub fn critical_value(self, tails: f64) -> f64 {
        let mut high = 40.0;
        while self.two_tails(high) > tails {
            high *= 2.0;
        }
        let mut low = 0.0;
        for _ in 0..70 {
            let middle = f64::midpoint(low, high);
            if self.two_tails(middle) > tails {
                low = middle;
            } else {
                high = middle;
            }
        }
        low
    }
}

/// P(χ² > x), by the finite sum that whole degrees of freedom give.
fn tail(x: f64, freedom: usize) -> f64 {
    if x <= 0.0 || !x.is_finite() {
        return f64::from(x <= 0.0);
    }
    let half = x / 2.0;
    let odd = (freedom % 2) as f64;
    let term = |k: usize| {
        let power = k as f64 + odd / 2.0;
        (power * half.ln() - half - libm::lgamma(power + 1.0)).exp()
    };
    (odd * two_tails(x.sqrt()) + (0..freedom / 2).map(term).sum::<f64>()).min(1.0)
}

/// The positive z whose two tails hold as much.
pub(super) fn equivalent_z(x: f64, freedom: usize) -> f64 {
    let freedom_f = freedom as f64;
    match tail(x, freedom) {
        _ if freedom == 0 => 0.0,
        tail if tail > LEAST_TAIL => Reference::Normal.critical_value(tail),
        _ => (x - freedom_f * (1.0 + (x / freedom_f).ln())).sqrt(),
    }
}

/// The same for Σ weight·χ²₁. Without any positive weight, it is infinite.
pub(super) fn weighted_z(x: f64, weights: &[f64]) -> f64 {
    match weighted_tail(x, weights) {
        tail if tail > LEAST_TAIL => Reference::Normal.critical_value(tail),
        _ => (x / weights.iter().copied().fold(0.0, f64::max)).sqrt(),
    }
}

/// P(Σ weight·χ²₁ > x). It is exact for equal weights, and otherwise within about a tenth of itself,
/// by the saddlepoint approximation (Kuonen 1999).
pub(super) fn weighted_tail(x: f64, weights: &[f64]) -> f64 {
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let shares = Vec::from_iter(
        weights.iter().map(|weight| weight / largest).filter(|&share| share > ROUNDING),
    );
    let x = x / largest;
    if shares.is_empty() {
        return 0.0;
    } else if x <= 0.0 || !x.is_finite() || shares.iter().all(|&share| share > 1.0 - ROUNDING) {
        return tail(x, shares.len());
    }
    // With u = 1/(1 − 2t), each term of the cumulant function has the slope e·u/(e + u·(1 − e)). Their
    // sum is concave in u, so Newton's method rises to the saddlepoint from zero.
    let stretch = |u: f64| shares.iter().map(move |&e| (e, u / (e + u * (1.0 - e))));
    let mut u = x / shares.len() as f64;
    for _ in 0..100 {
        let slope: f64 = stretch(u).map(|(e, gain)| (e * gain / u).powi(2)).sum();
        let step = (x - stretch(u).map(|(e, gain)| e * gain).sum::<f64>()) / slope;
        u += step;
        if step < ROUNDING * u {
            break;
        }
    }
    let t = (1.0 - 1.0 / u) / 2.0;
    let cumulant: f64 = stretch(u).map(|(_, gain)| gain.ln() / 2.0).sum();
    let spread = stretch(u).map(|(e, gain)| 2.0 * (e * gain).powi(2)).sum::<f64>().sqrt();
    let root = (2.0 * (t * x - cumulant)).max(0.0).sqrt().copysign(t);
    if root.abs() < NEAR_MEAN {
        let skew = shares.iter().map(|e| 8.0 * e.powi(3)).sum::<f64>() / spread.powi(3);
        return 0.5 - skew / (6.0 * TAU.sqrt());
    }
    let z = root + (t * spread / root).ln() / root;
    if z > 0.0 { two_tails(z) / 2.0 } else { 1.0 - two_tails(z) / 2.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn the_familiar_critical_values() {
        assert_close(Reference::Normal.critical_value(0.05), 1.959_963_984_540_054, 1e-12);
        assert_close(Reference::Normal.critical_value(5e-8), 5.451_310, 1e-6);
        for (freedom, t) in [(1.0, 12.706_205), (9.0, 2.262_157), (1e4, 1.960_201)] {
            assert_close(Reference::student(freedom).critical_value(0.05), t, 1e-6);
        }
        for (x, freedom) in [(3.841_459, 1), (5.991_465, 2), (11.070_498, 5), (1_074.679_449, 1000)]
        {
            assert_close(tail(x, freedom), 0.05, 1e-7);
            assert_close(equivalent_z(x, freedom), 1.959_964, 1e-6);
        }
        assert_close(equivalent_z(1e4, 1), 100.0, 0.06);
    }

    #[test]
    fn pairs_of_equal_weights_give_a_sum_of_exponentials() {
        for small in [0.01, 0.3, 0.9] {
            for x in [0.2, 1.0, 2.0 + 2.0 * small, 8.0, 30.0, 100.0] {
                let exact =
                    (f64::exp(-x / 2.0) - small * f64::exp(-x / 2.0 / small)) / (1.0 - small);
                let found = weighted_tail(3.0 * x, &[3.0, 3.0, 3.0 * small, 3.0 * small]);
                assert_close(found / exact, 1.0, 0.1);
            }
        }
    }
}
