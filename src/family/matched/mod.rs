//! Conditional logistic regression: which rows of a matched set are its cases, given their number.
//!
//! Cases and controls change places if η changes its sign. So each set is seen from its *minority*, the rarer of
//! the two. Mostly that is one row, and the likelihood is then a softmax.

mod subsets;

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use super::binomial::Binomial;
use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::{Definition, Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder, Ties};
use crate::error::{Error, Result};
use crate::kernels::running::Summand;
use crate::kernels::{add_scaled, exp, ln, multiply, vectorised};
use crate::memory::require_room;
use crate::sample::Sample;
use crate::watch::checkpoint;
use subsets::Subsets;

/// A set's minority may have so many rows, since each costs as much again as a set with one.
const LARGEST_MINORITY: usize = 100;
/// Its rows times its minority may be so many. That is the size of the tables of [`Subsets`].
const LARGEST_TABLE: usize = 1_000_000;

pub(super) struct Matched;

impl Definition for Matched {
    fn facts(&self) -> &'static Facts {
        &Facts {
            name: "conditional_logistic",
            outcome: Outcome::CaseOrControl,
            rule: (|y| y == 0.0 || y == 1.0, "0 (a control) or 1 (a case) in matched sets"),
            parameter: None,
            curvature: Curvature::Varying,
            dispersion: Dispersion::Fixed,
            robustness: Robustness::OnRequest,
            extra_parameters: 0,
            separation: Separation::InRiskSets,
            held_out_bound: HeldOutBound::Probability,
            is_collapsible: false,
            coefficients: "conditional log odds ratios",
            ratio: Some("odds ratio"),
        }
    }

    fn deficiency(&self, sample: &Sample) -> Option<String> {
        let lack = "has no matched set with both a case and a control";
        Set::all(sample).next().is_none().then(|| lack.into())
    }

    fn require_tractable(&self, sample: &Sample) -> Result<()> {
        for rows in sample.sets() {
            if let Some(i) = rows.clone().find(|&i| sample.weight[i] != sample.weight[rows.start]) {
                let (a, b) = (sample.rows[rows.start], sample.rows[i]);
                let problem = format!(
                    "differs between rows {a} and {b}, but a matched set takes one weight for all \
                     its rows"
                );
                return Err(Error::unsuitable("sample_weight", problem));
            }
        }
        let mut tables = 0;
        for Set { rows, minority, .. } in Set::all(sample).filter(|set| set.minority.len() > 1) {
            let size = rows.len() * minority.len();
            if minority.len() > LARGEST_MINORITY || size > LARGEST_TABLE {
                let problem = format!(
                    "has a matched set that is too large for the exact likelihood: that of row {}, \
                     with {} cases in {} rows. Sets so large need no conditioning: leave out \
                     strata, and give each an unpenalised indicator in X",
                    sample.rows[rows.start],
                    sample.y[rows.clone()].iter().sum::<f64>(),
                    rows.len(),
                );
                return Err(Error::unsuitable("strata", problem));
            }
            tables += size;
        }
        require_room(8 * tables, "the exact likelihood of these matched sets", "use smaller sets")
    }

    fn stratum(&self, y: f64) -> usize {
        Binomial.stratum(y)
    }

    fn are_means(&self, _: &Sample) -> bool {
        false
    }

    fn likelihood(&self, sample: &Sample, _: bool, _: Ties) -> Box<dyn Likelihood> {
        Box::new(Conditional::new(sample))
    }

    /// The odds, relative to those of other rows.
    fn to_means(&self, link: &mut [f64]) {
        link.iter_mut().for_each(|eta| *eta = eta.exp());
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        Binomial.deviances(y, link, outputs)
    }
}

/// A set that has both cases and controls. Its cases come first.
struct Set {
    rows: Range<usize>,
    minority: Range<usize>,
    /// 1 if that is its cases, and otherwise −1.
    sign: f64,
    weight: f64,
}

impl Set {
    fn all(sample: &Sample) -> impl Iterator<Item = Self> {
        sample.sets().filter_map(|rows| {
            let cases = sample.y[rows.clone()].partition_point(|&y| y > 0.0);
            let (minority, sign) = match 2 * cases <= rows.len() {
                true => (rows.start..rows.start + cases, 1.0),
                false => (rows.start + cases..rows.end, -1.0),
            };
            let weight = sample.weight[rows.start];
            (!minority.is_empty()).then_some(Self { rows, minority, sign, weight })
        })
    }

    fn signed(&self, eta: &[f64]) -> Vec<f64> {
        eta[self.rows.clone()].iter().map(|eta| self.sign * eta).collect()
    }
}

struct Conditional {
    sets: Arc<[Set]>,
    /// For each row: whether it is in a minority; its w, with its set's sign; and w·m/(m − 1) for its set of m
    /// rows. The last two are zero in a set that says nothing.
    is_minority: Vec<bool>,
    pulls: Vec<f64>,
    gains: Vec<f64>,
    /// Empty if it is zero.
    offset: Vec<f64>,
}

impl Conditional {
    fn new(sample: &Sample) -> Self {
        let (n, sets) = (sample.rows.len(), Arc::from_iter(Set::all(sample)));
        let (mut is_minority, mut pulls, mut gains) = (vec![false; n], vec![0.0; n], vec![0.0; n]);
        for Set { rows, minority, sign, weight } in &*sets {
            is_minority[minority.clone()].fill(true);
            pulls[rows.clone()].fill(sign * weight);
            gains[rows.clone()].fill(weight * rows.len() as f64 / (rows.len() - 1) as f64);
        }
        Self { sets, is_minority, pulls, gains, offset: sample.offset_unless_zero() }
    }

    fn with_offset<'a>(&self, eta: &'a [f64]) -> std::borrow::Cow<'a, [f64]> {
        let mut eta = std::borrow::Cow::Borrowed(eta);
        if !self.offset.is_empty() {
            add_scaled(eta.to_mut(), 1.0, &self.offset);
        }
        eta
    }

    /// Writes each row's chance of being in its set's minority, and that of not being. Gives each set's loss.
    fn chances(&self, eta: &[f64], inside: &mut [f64], outside: &mut [f64]) -> Vec<f64> {
        let eta = self.with_offset(eta);
        // The logs of the rows' odds, less the greatest in their set, wait in `outside`.
        outside.fill(0.0);
        for Set { rows, sign, .. } in &*self.sets {
            let logs = eta[rows.clone()].iter().map(|eta| sign * eta);
            let top = logs.clone().reduce(|a, b| if a > b { a } else { b }).unwrap_or_default();
            zip(&mut outside[rows.clone()], logs).for_each(|(out, log)| *out = log - top);
        }
        vectorised!(|simd| for (odds, log) in zip(&mut *inside, &*outside) {
            *odds = exp(simd, log.max(-200.0));
        });

        // A set's loss is the first of these plus the log of the second.
        let (mut losses, mut totals) = (vec![0.0; self.sets.len()], vec![1.0; self.sets.len()]);
        for (set, (loss, total)) in zip(&*self.sets, zip(&mut losses, &mut totals)) {
            let Set { rows, minority, .. } = set;
            if minority.len() > 1 {
                checkpoint();
                let logs = set.signed(&eta);
                let subsets = Subsets::new(&logs, minority.len());
                *loss = subsets.loss(&logs, |k| minority.contains(&(rows.start + k)));
                for (k, row) in rows.clone().enumerate() {
                    (inside[row], outside[row]) = subsets.given_count(k);
                }
                continue;
            }
            let one = minority.start;
            let others: f64 = rows.clone().filter(|&row| row != one).map(|row| inside[row]).sum();
            (*loss, *total) = (-outside[one], others + inside[one]);
            let gain = 1.0 / *total;
            for (inside, outside) in zip(&mut inside[rows.clone()], &mut outside[rows.clone()]) {
                (*inside, *outside) = (*inside * gain, (*total - *inside) * gain);
            }
            outside[one] = others * gain;
        }
        vectorised!(|simd| for (loss, &total) in zip(&mut losses, &totals) {
            *loss += ln(simd, total);
        });
        losses
    }

    /// Each row's chance of being in its set's minority.
    fn expected(&self, eta: &[f64]) -> Vec<f64> {
        let [mut inside, mut outside] = [(); 2].map(|()| vec![0.0; eta.len()]);
        self.chances(eta, &mut inside, &mut outside);
        inside
    }

    /// The Hessian in η: within each set, the covariance of the rows' indicators.
    fn hessian(&self, eta: &[f64]) -> RowMap {
        let (sets, expected, eta) = (self.sets.clone(), self.expected(eta), self.with_offset(eta));
        let several = sets.iter().filter(|set| set.minority.len() > 1);
        let subsets =
            Vec::from_iter(several.map(|set| Subsets::new(&set.signed(&eta), set.minority.len())));
        Box::new(move |x, out| {
            out.fill(0.0);
            let mut subsets = subsets.iter();
            for Set { rows, minority, weight, .. } in &*sets {
                let (expected, x) = (&expected[rows.clone()], &x[rows.clone()]);
                let out = &mut out[rows.clone()];
                if let Some(subsets) = (minority.len() > 1).then(|| subsets.next()).flatten() {
                    subsets.covariance_times(expected, x, out);
                    out.iter_mut().for_each(|out| *out *= weight);
                    continue;
                }
                let mean: f64 = zip(expected, x).map(|(e, x)| e * x).sum();
                zip(out, zip(expected, x)).for_each(|(out, (e, x))| *out = weight * e * (x - mean));
            }
        })
    }

    /// The range of some values in each set.
    fn ranges<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = (&'a Set, f64)> {
        self.sets.iter().map(|set| {
            let ends = |(low, high): (f64, f64), &x: &f64| (low.min(x), high.max(x));
            let first = values[set.rows.start];
            let (low, high) = values[set.rows.clone()].iter().fold((first, first), ends);
            (set, high - low)
        })
    }
}

impl Likelihood for Conditional {
    fn baseline(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let losses = self.chances(eta, residual, curvature);
        let facts = zip(&self.is_minority, zip(&self.pulls, &self.gains));
        let rows = zip(zip(residual, curvature), facts);
        vectorised!(|_| for ((residual, curvature), (&is_minority, (pull, gain))) in rows {
            let (inside, outside) = (*residual, *curvature);
            *residual = pull * if is_minority { outside } else { -inside };
            *curvature = gain * inside * outside;
        });
        let loss: f64 = zip(&*self.sets, losses).map(|(set, loss)| set.weight * loss).sum();
        if loss < 0.0 { 0.0 } else { loss }
    }

    /// The sets' losses are added one by one.
    fn rounding(&self, _: &[f64]) -> f64 {
        f64::EPSILON * (8.0 + (self.sets.len() as f64).sqrt())
    }

    fn span(&self, eta: &[f64]) -> f64 {
        self.ranges(eta).map(|(_, range)| range).fold(0.0, f64::max)
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn can_separate(&self) -> bool {
        true
    }

    fn log_likelihood(&self, loss: f64, size: f64) -> f64 {
        -size * loss
    }

    fn part(&self, _: &[usize], _: f64) -> Option<Box<dyn Likelihood>> {
        None
    }

    fn rows_in_sets(&self) -> Option<&dyn RowsInSets> {
        Some(self)
    }

    fn nuisance(&self) -> Option<&dyn Nuisance> {
        None
    }
}

impl SecondOrder for Conditional {
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        RowHessian::Coupled(self.hessian(eta))
    }

    /// The chances change with η by their covariance, and with their set's sign.
    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let mut slopes = self.expected(eta);
        for (slope, (pull, gain)) in zip(&mut slopes, zip(&self.pulls, &self.gains)) {
            *slope = if *pull == 0.0 { 0.0 } else { (1.0 - 2.0 * *slope) * gain / pull };
        }
        let hessian = self.hessian(eta);
        Box::new(move |x, out| {
            let mut weighted = vec![0.0; x.len()];
            multiply(x, &slopes, &mut weighted);
            hessian(&weighted, out);
        })
    }

    /// No choice of a minority has lost more of its chance than this.
    fn curvature_floor(&self, change: &[f64]) -> f64 {
        let falls = self.ranges(change).map(|(set, range)| set.minority.len() as f64 * range);
        (-falls.fold(0.0, f64::max)).exp()
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

impl RowsInSets for Conditional {
    /// With a minority of one, a set has Σ e·x² − (Σ e·x)².
    fn information(&self, eta: &[f64]) -> Option<Vec<Summand>> {
        let (expected, mut terms) = (self.expected(eta), Vec::new());
        for (section, Set { rows, minority, weight, .. }) in zip(0.., &*self.sets) {
            (minority.len() == 1).then_some(())?;
            terms.extend(rows.clone().map(|row| Summand {
                row: row as u32,
                section,
                run: 0,
                weight: weight * expected[row],
                gain: expected[row],
                across: 0.0,
                within: -weight,
            }));
        }
        Some(terms)
    }

    /// They are right only once each set's are summed.
    fn score_residuals(&self, eta: &[f64]) -> [RowMap; 2] {
        let [mut residual, mut curvature] = [(); 2].map(|()| vec![0.0; eta.len()]);
        self.evaluate(eta, &mut residual, &mut curvature);
        [residual.clone(), residual].map(|residual| {
            Box::new(move |x: &[f64], out: &mut [f64]| multiply(x, &residual, out)) as RowMap
        })
    }

    /// The cases of a set share its loss.
    fn row_losses(&self, eta: &[f64]) -> Vec<f64> {
        let [mut inside, mut outside, mut of_rows] = [(); 3].map(|()| vec![0.0; eta.len()]);
        let losses = self.chances(eta, &mut inside, &mut outside);
        for (Set { rows, minority, sign, weight }, loss) in zip(&*self.sets, losses) {
            let cases = if *sign > 0.0 { minority.clone() } else { rows.start..minority.start };
            of_rows[cases.clone()].fill(weight * loss / cases.len() as f64);
        }
        of_rows
    }

    fn has_fixed_total_curvature(&self) -> bool {
        false
    }
}
