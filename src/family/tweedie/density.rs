//! The log-likelihood of a Tweedie model, at the dispersion φ that makes it greatest.
//!
//! A row has −loss/φ. If its y is positive it also has S(ω) − ln y, where ω = y^(2 − q)/φ and S is the log of a
//! series (Dunn and Smyth 2005). That part knows nothing of the model. So it is summed over the rows once, on a
//! lattice in ln φ, and each λ only interpolates.

use std::ops::RangeInclusive;

use super::{Outcomes, Tweedie};

/// The lattice's step in logs. Cubic interpolation on it is good to about 10⁻⁵ for a row.
const STEP: f64 = 0.125;
/// The points of the lattice at which S is summed. Beyond them it is a straight line in ln ω.
const SUMMED: RangeInclusive<i32> = -200..=80;
/// The series is summed over so many of its standard deviations on either side of its peak, and so many terms more.
const REACH: f64 = 8.0;
/// ln φ is sought within this distance of the log of the deviance for each positive amount,
const SEARCH_RADIUS: f64 = 12.0;
/// by so many golden sections.
const SECTIONS: usize = 40;

/// Values at neighbouring points of the lattice, which go on in a straight line at either end.
struct Table {
    first: i32,
    values: Vec<f64>,
}

impl Table {
    fn new(points: RangeInclusive<i32>, value: impl Fn(i32) -> f64) -> Self {
        Self { first: *points.start(), values: points.map(value).collect() }
    }

    fn at(&self, point: i32) -> f64 {
        let place = point - self.first;
        let left = place.clamp(0, self.values.len() as i32 - 2);
        let (a, b) = (self.values[left as usize], self.values[left as usize + 1]);
        a + f64::from(place - left) * (b - a)
    }
}

/// The four points of the lattice around a log, with their weights in cubic interpolation.
fn neighbours(log: f64) -> [(i32, f64); 4] {
    let point = (log / STEP).floor();
    let (x, point) = (log / STEP - point, point as i32);
    [
        (point - 1, -x * (x - 1.0) * (x - 2.0) / 6.0),
        (point, (x + 1.0) * (x - 1.0) * (x - 2.0) / 2.0),
        (point + 1, -(x + 1.0) * x * (x - 2.0) / 2.0),
        (point + 2, (x + 1.0) * x * (x - 1.0) / 6.0),
    ]
}

/// S, given ln ω. Each term is the chance of so many parts, times the density of their sum at its mean.
fn log_series(Tweedie { falling, rising }: Tweedie, log_omega: f64) -> f64 {
    let (expected_parts, shape) = (log_omega.exp() / rising, rising / falling);
    let rate = expected_parts * shape;
    let term = |parts: f64| {
        parts * (expected_parts.ln() + shape * rate.ln())
            - libm::lgamma(parts + 1.0)
            - libm::lgamma(parts * shape)
    };
    let spread = (expected_parts / (1.0 + shape)).sqrt();
    // A wide peak is summed as exactly from a few of its terms.
    let stride = (spread / 3.0).floor().max(1.0);
    let (peak, count) = (expected_parts.round().max(1.0), (REACH * (1.0 + spread) / stride) as i32);
    let parts =
        (-count..=count).map(|k| peak + stride * f64::from(k)).filter(|&parts| parts >= 1.0);
    let terms = Vec::from_iter(parts.map(term));
    let top = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = terms.iter().map(|term| (term - top).exp()).sum();
    top + (stride * total).ln() - expected_parts - rate
}

pub(super) struct Profile {
    /// The mean of S over the rows, by ln φ less `centre`.
    series: Table,
    /// The mean of ln y^(2 − q) over the positive amounts. It makes the lattice follow the unit of y.
    centre: f64,
    /// The weight of the positive amounts, and their weighted sum of ln y.
    positive: f64,
    log_amounts: f64,
}

impl Profile {
    pub fn new(tweedie: Tweedie, outcomes: Outcomes) -> Self {
        let logs = outcomes.rows().filter(|&(y, _)| y > 0.0).map(|(y, weight)| (y.ln(), weight));
        let logs = Vec::from_iter(logs);
        let positive: f64 = logs.iter().map(|&(_, weight)| weight).sum();
        let log_amounts: f64 = logs.iter().map(|(log, weight)| log * weight).sum();
        let centre = tweedie.rising * log_amounts / positive.max(f64::MIN_POSITIVE);

        let shifted = || logs.iter().map(|&(log, weight)| (tweedie.rising * log - centre, weight));
        let (low, high) =
            shifted().fold((0.0, 0.0), |(low, high), (log, _)| (log.min(low), log.max(high)));
        let (first, last) = (neighbours(low)[0].0, neighbours(high)[3].0);
        let mut masses = vec![0.0; (last - first + 1) as usize];
        for (log, weight) in shifted() {
            for (point, share) in neighbours(log) {
                masses[(point - first) as usize] += weight * share;
            }
        }
        let of_row = Table::new(SUMMED, |point| log_series(tweedie, STEP * f64::from(point)));
        let mean = |at: i32| (first..).zip(&masses).map(|(k, mass)| mass * of_row.at(k - at)).sum();
        let series = Table::new(first - SUMMED.end()..=last - SUMMED.start(), mean);
        Self { series, centre, positive, log_amounts }
    }

    /// Per observation, given the mean loss above the least.
    pub fn greatest(&self, loss: f64) -> f64 {
        if loss == 0.0 || !loss.is_finite() || self.positive == 0.0 {
            return if loss == 0.0 { f64::INFINITY } else { -loss };
        }
        let log_loss = loss.ln() - self.centre;
        let value = |log: f64| {
            let parts = neighbours(log).map(|(point, share)| share * self.series.at(point));
            parts.iter().sum::<f64>() - (log_loss - log).exp()
        };
        let guess = log_loss + (2.0 / self.positive).ln();
        let (mut low, mut high) = (guess - SEARCH_RADIUS, guess + SEARCH_RADIUS);
        for _ in 0..SECTIONS {
            let cut = (3.0 - 5.0_f64.sqrt()) / 2.0 * (high - low);
            if value(low + cut) < value(high - cut) { low += cut } else { high -= cut }
        }
        value(f64::midpoint(low, high)) - self.log_amounts
    }
}
