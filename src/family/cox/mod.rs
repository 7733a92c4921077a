//! Cox's proportional hazards model, by the partial likelihood.

mod cliques;
mod information;
mod lingering;
mod nested;
mod risk_sets;
mod spans;

use std::borrow::Cow;
use std::iter::zip;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::poisson::Poisson;
use super::{
    Definition, Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder, range_of,
};
use crate::error::{Error, Result, choose};
use crate::kernels::running::Summand;
use crate::kernels::{add_scaled, dot, exp, extremes, ln, multiply, sum, vectorised};
use crate::sample::Sample;
use cliques::Cliques;
pub(crate) use lingering::uncensored;
use risk_sets::{ByTime, RiskSets};

/// Once η has this range, it is worth asking whether its ends are ever compared.
const WIDE_RANGE: f64 = 100.0;
/// Up to this size, the middle of η is within the rounding that the loss is allowed.
const SMALL_SHIFT: f64 = 4.0;

/// How a Cox model treats events at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Ties {
    /// As if they came one by one in a random order. The more accurate of the two.
    Efron,
    /// As if each came first. Only with this is a weight of 2 the same as a repeated row.
    Breslow,
}

impl FromStr for Ties {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("ties", name, &[("efron", Self::Efron), ("breslow", Self::Breslow)])
    }
}

/// Where a baseline hazard steps.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Timeline {
    /// The stratum and the time of each step, in order.
    pub moments: Vec<(usize, f64)>,
    /// Whether the steps are followed by as many again: the smaller ones that Efron's rule gives
    /// to the rows whose own event it is.
    pub has_own_steps: bool,
    /// The end of the longest follow-up.
    pub end: f64,
}

pub(super) struct Cox;

impl Definition for Cox {
    fn facts(&self) -> &'static Facts {
        &Facts {
            name: "cox",
            outcome: Outcome::Time,
            rule: (|y| y == 0.0 || y == 1.0, "0 (censored) or 1 (an event) for the cox family"),
            parameter: None,
            curvature: Curvature::Varying,
            dispersion: Dispersion::Fixed,
            robustness: Robustness::OnRequest,
            extra_parameters: 0,
            separation: Separation::InRiskSets,
            held_out_bound: HeldOutBound::Hazard,
            is_collapsible: false,
            coefficients: "log hazard ratios",
            ratio: Some("hazard ratio"),
        }
    }

    fn deficiency(&self, Sample { y, .. }: &Sample) -> Option<String> {
        (!y.contains(&1.0)).then(|| "has no events, and the cox family needs at least one".into())
    }

    fn stratum(&self, y: f64) -> usize {
        (y > 0.0).into()
    }

    fn are_means(&self, _: &Sample) -> bool {
        false
    }

    fn likelihood(&self, sample: &Sample, _: bool, ties: Ties) -> Box<dyn Likelihood> {
        Box::new(Partial::new(sample, ties))
    }

    fn to_means(&self, link: &mut [f64]) {
        link.iter_mut().for_each(|eta| *eta = eta.exp());
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        Poisson.deviances(y, link, outputs)
    }
}

struct Partial {
    sets: Arc<RiskSets>,
    cliques: OnceLock<Cliques>,
    weight: Vec<f64>,
    /// w for the rows that end in an event, and 0 for the others.
    events: Vec<f64>,
    /// Their sum.
    event_share: f64,
    /// Empty if it is zero.
    offset: Vec<f64>,
    /// For each event, the log of its denominator at a perfect fit: c times its time's weight.
    ideals: Vec<f64>,
}

/// The partial likelihood's terms at one η.
struct Risks<'a> {
    /// Taken off η and the offset, to keep their exponentials in range. Only the hazard feels it.
    shift: f64,
    /// What was taken off before that for each time; empty unless their range is wide.
    clique_shifts: Vec<f64>,
    /// η and the offset, less all of that but `rest_of_shift`.
    logs: Cow<'a, [f64]>,
    rest_of_shift: f64,
    /// w times the exponential of what is left without that too.
    by_row: Vec<f64>,
    denominators: Vec<f64>,
}

impl Partial {
    fn new(sample: &Sample, ties: Ties) -> Self {
        let sets = RiskSets::new(sample, ties);
        let events: Vec<f64> = sample.weight.iter().zip(&sample.y).map(|(w, y)| w * y).collect();
        let ideals = sets.denominators(&ByTime {
            others: vec![0.0; sets.timeline.moments.len()],
            failing: sets.total(sets.masses.iter().copied()),
        });
        Self {
            ideals: logs(ideals),
            sets: Arc::new(sets),
            cliques: OnceLock::new(),
            weight: sample.weight.clone(),
            event_share: sum(&events),
            events,
            offset: sample.offset_unless_zero(),
        }
    }

    fn cliques(&self) -> &Cliques {
        self.cliques.get_or_init(|| Cliques::new(&self.sets))
    }

    fn risks<'a>(&self, eta: &'a [f64]) -> Risks<'a> {
        let mut logs = Cow::Borrowed(eta);
        if !self.offset.is_empty() {
            add_scaled(logs.to_mut(), 1.0, &self.offset);
        }
        let (mut low, mut high) = extremes(&logs);
        let mut clique_shifts = Vec::new();
        if high - low > WIDE_RANGE {
            clique_shifts = self.cliques().align(logs.to_mut());
            (low, high) = extremes(&logs);
        }
        let shift = f64::midpoint(low, high).max(high - 600.0);
        let mut rest_of_shift = shift;
        // A large shift comes off each row, or the loss would lose its digits to it.
        if shift.abs() > SMALL_SHIFT {
            logs.to_mut().iter_mut().for_each(|log| *log -= shift);
            rest_of_shift = 0.0;
        }
        let mut by_row = self.weight.clone();
        vectorised!(|simd| for (risk, log) in zip(&mut by_row, &*logs) {
            *risk *= exp(simd, (log - rest_of_shift).max(-650.0));
        });
        let denominators = self.sets.at_events(&by_row);
        Risks { shift, clique_shifts, logs, rest_of_shift, by_row, denominators }
    }

    /// Writes w times each row's expected number of events.
    fn expect(&self, risks: &Risks, out: &mut [f64]) {
        self.sets.exposures(&self.sets.steps(&risks.denominators), out);
        vectorised!(|_| zip(out, &risks.by_row).for_each(|(out, risk)| *out *= risk));
    }

    /// For each event, the log of its denominator over its ideal.
    fn excesses(&self, mut denominators: Vec<f64>) -> Vec<f64> {
        vectorised!(|simd| for (value, ideal) in zip(&mut denominators, &self.ideals) {
            *value = ln(simd, *value) - ideal;
        });
        denominators
    }

    /// The Hessian in η: the sum over events of the covariance within each one's risk set.
    fn hessian(&self, eta: &[f64]) -> RowMap {
        let (sets, risks, mut expected) =
            (Arc::clone(&self.sets), self.risks(eta), vec![0.0; eta.len()]);
        self.expect(&risks, &mut expected);
        let Risks { by_row, denominators, .. } = risks;
        let steps = sets.steps(&denominators);
        let gains = Vec::from_iter(denominators.into_iter().map(f64::recip));
        Box::new(move |x, out| {
            multiply(x, &by_row, out);
            // Each risk set's mean of x, times its step. In this order nothing overflows.
            let mut means = sets.at_events(out);
            vectorised!(|_| for (mean, (gain, step)) in zip(&mut means, zip(&gains, &steps)) {
                *mean = (*mean * gain) * step;
            });
            sets.exposures(&means, out);
            vectorised!(|_| for ((out, x), (expected, risk)) in
                zip(zip(out, x), zip(&expected, &by_row))
            {
                *out = expected * x - risk * *out;
            });
        })
    }
}

fn logs(mut values: Vec<f64>) -> Vec<f64> {
    vectorised!(|simd| for value in &mut values {
        *value = ln(simd, *value);
    });
    values
}

impl Likelihood for Partial {
    fn baseline(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let risks = self.risks(eta);
        self.sets.exposures(&self.sets.steps(&risks.denominators), curvature);
        let (outputs, inputs) = (zip(residual, curvature), zip(&self.events, &risks.by_row));
        vectorised!(|_| for ((residual, expected), (event, risk)) in zip(outputs, inputs) {
            *expected *= risk;
            *residual = event - *expected;
        });
        // Where a whole risk set is too small beside another to be represented, no step may go.
        if extremes(&risks.denominators).0 < 1e-270 {
            return f64::INFINITY;
        }
        let loss = dot(&self.sets.masses, &self.excesses(risks.denominators))
            - (dot(&self.events, &risks.logs) - risks.rest_of_shift * self.event_share);
        if loss < 0.0 { 0.0 } else { loss }
    }

    /// The loss is a difference of terms as large as the range of η. Beyond 10⁴ that is no excuse
    /// for a rise, since the risks then differ by far more than doubles can hold.
    fn rounding(&self, eta: &[f64]) -> f64 {
        let (low, high) = extremes(eta);
        2e-14 * self.event_share + f64::EPSILON * (high - low).min(1e4)
    }

    fn span(&self, eta: &[f64]) -> f64 {
        let range = range_of(eta);
        if range > WIDE_RANGE { self.cliques().widest_range(eta) } else { range }
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn can_separate(&self) -> bool {
        true
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        -size * (loss + dot(&self.sets.masses, &self.ideals) + self.event_share * size.ln())
    }

    fn part(&self, _: &[usize], _: f64) -> Option<Box<dyn Likelihood>> {
        None
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        Some(self)
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        Some(self)
    }
}

impl SecondOrder for Partial {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        RowHessian::Coupled(self.hessian(eta))
    }

    /// The residuals are events less w·h, so this is the Hessian again.
    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        self.hessian(eta)
    }

    /// No row's share of a risk set has fallen by more than the range of the change in η.
    fn curvature_floor(&self, change: &[f64]) -> f64 {
        let (low, high) = extremes(change);
        (low - high).exp()
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

impl RowsInSets for Partial {
    fn information(&self, eta: &[f64]) -> Option<Vec<Summand>> {
        self.sets.lingering.is_none().then(|| self.information_terms(eta))
    }

    fn score_residuals(&self, eta: &[f64]) -> [RowMap; 2] {
        self.score_residual_maps(eta)
    }

    /// An event has its share of its time's term, and a censored row has nothing.
    fn row_losses(&self, eta: &[f64]) -> Vec<f64> {
        let Risks { logs, rest_of_shift, denominators, .. } = self.risks(eta);
        let RiskSets { rows, times, .. } = &*self.sets;
        let sums = self.sets.total(self.excesses(denominators).into_iter());
        let (counts, mut losses) = (self.sets.counts(), vec![0.0; eta.len()]);
        for (i, t) in rows.iter().zip(times).map(|(&row, &time)| (row as usize, time as usize)) {
            losses[i] = self.weight[i] * (sums[t] / counts[t] - (logs[i] - rest_of_shift));
        }
        losses
    }

    /// The expected events are as many as the events.
    fn has_fixed_total_curvature(&self) -> bool {
        true
    }
}

impl Nuisance for Partial {
    fn timeline(&self) -> Option<Timeline> {
        Some(self.sets.timeline.clone())
    }

    fn values(&self, eta: &[f64]) -> Vec<f64> {
        let risks = self.risks(eta);
        let ByTime { others: mut steps, failing } =
            self.sets.steps_by_time(&self.sets.steps(&risks.denominators));
        if self.sets.timeline.has_own_steps {
            steps.extend(failing);
        }
        let mut steps = Vec::from_iter(logs(steps).into_iter().map(|log| log - risks.shift));
        let shifts = risks.clique_shifts.iter().cycle();
        steps.iter_mut().zip(shifts).for_each(|(step, shift)| *step -= shift);
        steps
    }
}
