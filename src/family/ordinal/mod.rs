//! Proportional odds for ordered classes: P(y ≤ k) = F(tₖ − η), with F the logistic curve.
//!
//! The thresholds t are fitted anew at every η, as a Cox model's baseline hazard is. So the solver never sees
//! them, and they couple the rows.

mod prediction;
mod thresholds;

use std::iter::zip;
use std::sync::Arc;

use super::facts::{Curvature, Dispersion, Facts, HeldOutBound, Outcome, Robustness, Separation};
use super::multinomial::Multinomial;
use super::per_row::BLOCK;
use super::{
    Definition, Likelihood, Nuisance, RowHessian, RowMap, RowsInSets, SecondOrder, Ties, Timeline,
    range_of,
};
use crate::kernels::running::Summand;
use crate::kernels::{dot, extremes, ln_1p_unit, sum, sum_of_ln_1p, vectorised};
use crate::sample::Sample;
pub(crate) use prediction::Thresholds;
use thresholds::{Classes, Links, Stiffness};

/// Predictions have a column for each class, so there may be only so many.
const MOST_CLASSES: f64 = 200.0;

pub(super) struct Ordinal;

impl Definition for Ordinal {
    fn facts(&self) -> &'static Facts {
        &Facts {
            name: "ordinal",
            outcome: Outcome::OrderedClasses,
            rule: (
                |y| (0.0..MOST_CLASSES).contains(&y) && y.fract() == 0.0,
                "a class's number, from 0, for the ordinal family, which takes up to 200 classes",
            ),
            parameter: None,
            curvature: Curvature::Varying,
            dispersion: Dispersion::Fixed,
            robustness: Robustness::OnRequest,
            extra_parameters: 0,
            separation: Separation::InOrder,
            held_out_bound: HeldOutBound::Probability,
            is_collapsible: false,
            coefficients: "log odds ratios of a higher class",
            ratio: Some("odds ratio"),
        }
    }

    fn deficiency(&self, sample: &Sample) -> Option<String> {
        let is_one = sample.y.iter().all(|&class| class == sample.y[0]);
        is_one.then(|| "holds one class, and the ordinal family needs at least two".into())
    }

    fn stratum(&self, y: f64) -> usize {
        y as usize
    }

    fn are_means(&self, _: &Sample) -> bool {
        false
    }

    fn likelihood(&self, sample: &Sample, _: bool, _: Ties) -> Box<dyn Likelihood> {
        Box::new(ProportionalOdds::new(sample))
    }

    /// It takes the [logs of the classes' chances](Thresholds::log_chances), and so do the deviances.
    fn to_means(&self, link: &mut [f64]) {
        Multinomial.to_means(link);
    }

    fn deviances(&self, y: &[f64], link: &[f64], outputs: usize) -> Vec<f64> {
        Multinomial.deviances(y, link, outputs)
    }
}

struct ProportionalOdds {
    classes: Arc<Classes>,
    /// The number of each class that has any rows.
    numbers: Vec<usize>,
    /// In the order of the classes; empty if it is zero.
    offset: Vec<f64>,
    has_equal_weights: bool,
    n_rows: usize,
}

/// The chances that a block of rows lie beyond one of their class's thresholds, and within it.
struct Side {
    beyond: [f64; BLOCK],
    within: [f64; BLOCK],
}

impl ProportionalOdds {
    fn new(sample: &Sample) -> Self {
        let counted = || (0..sample.rows.len()).filter(|&i| sample.weight[i] > 0.0);
        let mut members = vec![Vec::new(); MOST_CLASSES as usize];
        counted().for_each(|i| members[sample.y[i] as usize].push(i as u32));
        let numbers = Vec::from_iter((0..members.len()).filter(|&k| !members[k].is_empty()));
        let (places, mut end) = (members.concat(), 0);
        let in_order = |values: &[f64]| Vec::from_iter(places.iter().map(|&i| values[i as usize]));
        let rows = Vec::from_iter(numbers.iter().map(|&k| {
            end += members[k].len();
            end - members[k].len()..end
        }));
        let (weight, offset) = (in_order(&sample.weight), sample.offset_unless_zero());
        Self {
            offset: if offset.is_empty() { offset } else { in_order(&offset) },
            has_equal_weights: weight.iter().all(|&other| other == weight[0]),
            classes: Arc::new(Classes {
                masses: rows.iter().map(|rows| sum(&weight[rows.clone()])).collect(),
                places,
                weight,
                rows,
            }),
            numbers,
            n_rows: sample.rows.len(),
        }
    }

    /// Has `take` see each block of rows, with its class, its place in their order, and its lower and its upper
    /// side. Gives the loss.
    fn visit(
        &self,
        links: &Links,
        thresholds: &[f64],
        mut take: impl FnMut(usize, std::ops::Range<usize>, &[Side; 2]),
    ) -> f64 {
        let Classes { weight, rows, masses, .. } = &*self.classes;
        let mut loss = 0.0;
        for (class, rows) in rows.iter().enumerate() {
            let edges = [class.checked_sub(1), Some(class)].map(|k| thresholds.get(k?).copied());
            if let [Some(lower), Some(upper)] = edges {
                loss -= masses[class] * (-(lower - upper).exp_m1()).ln();
            }
            let mut sides = [(); 2].map(|()| Side { beyond: [0.0; BLOCK], within: [1.0; BLOCK] });
            for top in rows.clone().step_by(BLOCK) {
                let block = top..rows.end.min(top + BLOCK);
                for ((side, edge), sign) in zip(zip(&mut sides, edges), [-1.0, 1.0]) {
                    let Some(edge) = edge else { continue };
                    let (values, weight) = (&links.values[block.clone()], &weight[block.clone()]);
                    let [mut excesses, mut lesser] = [[0.0; BLOCK]; 2];
                    links.with_odds(block.clone(), edge, |odds, factor| {
                        let chances = zip(&mut side.beyond, &mut side.within);
                        let outputs = zip(chances, zip(&mut excesses, &mut lesser));
                        vectorised!(
                            |_| for (((beyond, within), (excess, lesser)), (odds, value)) in
                                zip(outputs, zip(odds, values))
                            {
                                let (odds, below) = (factor * odds, 1.0 / (1.0 + factor * odds));
                                let above = odds * below;
                                (*beyond, *within) =
                                    if sign > 0.0 { (above, below) } else { (below, above) };
                                *excess = (sign * (value - edge)).max(0.0);
                                *lesser = if odds < 1.0 { odds } else { 1.0 / odds };
                            }
                        );
                    });
                    loss += dot(weight, &excesses[..block.len()])
                        + self.sum_of_logs(weight, &mut lesser[..block.len()]);
                }
                take(class, block, &sides);
            }
        }
        loss
    }

    /// Σ w·ln(1 + odds), for odds up to 1.
    fn sum_of_logs(&self, weight: &[f64], odds: &mut [f64]) -> f64 {
        if self.has_equal_weights {
            return weight[0] * sum_of_ln_1p(odds);
        }
        vectorised!(|simd| odds.iter_mut().for_each(|odds| *odds = ln_1p_unit(simd, *odds)));
        dot(weight, odds)
    }

    /// For each row, what `of` makes of its w and of each side's chances of lying beyond and within. With
    /// those comes the thresholds' Hessian.
    fn by_sides<const N: usize>(
        &self,
        eta: &[f64],
        of: [fn(f64, f64, f64) -> f64; N],
    ) -> ([Sided; N], Stiffness) {
        let (classes, links) = (&self.classes, Links::new(&self.classes, eta, &self.offset));
        let thresholds = links.best_thresholds().unwrap_or_else(|| links.guess());
        let mut found = of.map(|_| Sided {
            classes: vec![0; self.n_rows],
            values: vec![[0.0; 2]; self.n_rows],
            count: classes.rows.len(),
        });
        self.visit(&links, &thresholds, |class, block, sides| {
            for (sided, of) in zip(&mut found, of) {
                for (k, i) in block.clone().enumerate() {
                    let of_side =
                        |side: &Side| of(classes.weight[i], side.beyond[k], side.within[k]);
                    sided.classes[classes.places[i] as usize] = class as u8;
                    sided.values[classes.places[i] as usize] = sides.each_ref().map(of_side);
                }
            }
        });
        (found, links.scores(&thresholds).1)
    }
}

/// A side's part of w·h.
fn curvature_of_side(weight: f64, beyond: f64, within: f64) -> f64 {
    weight * beyond * within
}

/// A matrix with a row for each row of the sample and a column for each threshold. A row has entries only for
/// the lower and the upper threshold of its class.
struct Sided {
    classes: Vec<u8>,
    values: Vec<[f64; 2]>,
    /// The number of classes.
    count: usize,
}

impl Sided {
    /// Changes the sign of the entries for upper thresholds.
    fn with_upper_negated(mut self) -> Self {
        self.values.iter_mut().for_each(|[_, upper]| *upper = -*upper);
        self
    }

    /// The product of its transpose with x.
    fn gather(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.count];
        for ((&class, [lower, upper]), x) in zip(zip(&self.classes, &self.values), x) {
            let sum = &mut sums[usize::from(class)];
            *sum = [sum[0] + lower * x, sum[1] + upper * x];
        }
        sums.windows(2).map(|pair| pair[0][1] + pair[1][0]).collect()
    }

    /// Writes Σ entry·(x − the threshold's `move`) for each row.
    fn of_relative(&self, x: &[f64], moves: &[f64], out: &mut [f64]) {
        let moves = [&[0.0], moves, &[0.0]].concat();
        for ((out, x), (&class, [lower, upper])) in
            zip(zip(out, x), zip(&self.classes, &self.values))
        {
            let class = usize::from(class);
            *out = lower * (x - moves[class]) + upper * (x - moves[class + 1]);
        }
    }

    /// Writes, for each row, x times the sum of its entries, less the `other` matrix's product with `moves`.
    fn less_other(&self, x: &[f64], other: &Self, moves: &[f64], out: &mut [f64]) {
        other.of_relative(&vec![0.0; x.len()], moves, out);
        for (out, (x, [lower, upper])) in zip(out, zip(x, &self.values)) {
            *out += (lower + upper) * x;
        }
    }
}

impl Likelihood for ProportionalOdds {
    fn baseline(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn evaluate(&self, eta: &[f64], residual: &mut [f64], curvature: &mut [f64]) -> f64 {
        let Classes { places, weight, .. } = &*self.classes;
        if places.len() < self.n_rows {
            residual.fill(0.0);
            curvature.fill(0.0);
        }
        let links = Links::new(&self.classes, eta, &self.offset);
        let Some(thresholds) = links.best_thresholds() else { return f64::INFINITY };
        self.visit(&links, &thresholds, |_, block, [lower, upper]| {
            let rows = zip(&places[block.clone()], &weight[block]);
            for (k, (&place, weight)) in zip(0..BLOCK, rows) {
                residual[place as usize] = weight * (lower.beyond[k] - upper.beyond[k]);
                curvature[place as usize] = weight
                    * (lower.beyond[k] * lower.within[k] + upper.beyond[k] * upper.within[k]);
            }
        })
    }

    fn rounding(&self, _: &[f64]) -> f64 {
        4e-15
    }

    fn span(&self, eta: &[f64]) -> f64 {
        range_of(eta)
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
        Some(self)
    }
}

impl SecondOrder for ProportionalOdds {
    /// The thresholds follow a change in η as far as they can, and only the rest of it counts.
    fn hessian_in_rows(&self, eta: &[f64]) -> RowHessian {
        let ([curvatures], stiffness) = self.by_sides(eta, [curvature_of_side]);
        RowHessian::Coupled(Box::new(move |x, out| {
            let mut moves = curvatures.gather(x);
            stiffness.solve(&mut moves);
            curvatures.of_relative(x, &moves, out);
        }))
    }

    fn curvature_slope(&self, eta: &[f64]) -> RowMap {
        let of_lower_side = |weight, beyond, within| weight * beyond * within * (beyond - within);
        let ([curvatures, slopes], stiffness) =
            self.by_sides(eta, [curvature_of_side, of_lower_side]);
        let slopes = slopes.with_upper_negated();
        Box::new(move |x, out| {
            let mut moves = slopes.gather(x);
            stiffness.solve(&mut moves);
            slopes.less_other(x, &curvatures, &moves, out);
        })
    }

    /// No threshold moves beyond the changes in η, so no gap grows by more than their range. A gap's spring
    /// weakens most if it was narrow, and it was at least ln(1 + its class's weight).
    fn curvature_floor(&self, change: &[f64]) -> f64 {
        let ((low, high), masses) = (extremes(change), &self.classes.masses);
        let inner = masses.iter().skip(1).take(masses.len().saturating_sub(2));
        let of_spring = |mass: &f64| {
            let gap = mass.ln_1p();
            ((gap / 2.0).sinh() / ((gap + high - low) / 2.0).sinh()).powi(2)
        };
        inner.map(of_spring).fold((low - high).exp(), f64::min)
    }

    fn curvature_bound(&self, _: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

impl RowsInSets for ProportionalOdds {
    fn information(&self, _: &[f64]) -> Option<Vec<Summand>> {
        None
    }

    /// A row's part of a column's score, less what it owes to the thresholds' scores.
    fn score_residuals(&self, eta: &[f64]) -> [RowMap; 2] {
        let pull = |weight, beyond, _| weight * beyond;
        let ([curvatures, mut pulls], stiffness) = self.by_sides(eta, [curvature_of_side, pull]);
        let Classes { places, weight, rows, .. } = &*self.classes;
        let links = Links::new(&self.classes, eta, &self.offset);
        let thresholds = links.best_thresholds().unwrap_or_else(|| links.guess());
        for (pair, rows) in zip(thresholds.windows(2), &rows[1..]) {
            let push = 1.0 / (pair[1] - pair[0]).exp_m1();
            for i in rows.clone() {
                pulls.values[places[i] as usize].iter_mut().for_each(|x| *x += weight[i] * push);
            }
        }
        let shared = Arc::new((curvatures, pulls.with_upper_negated(), stiffness));
        [false, true].map(|is_transposed| {
            let shared = Arc::clone(&shared);
            Box::new(move |x: &[f64], out: &mut [f64]| {
                let (curvatures, pulls, stiffness) = &*shared;
                let (first, second) =
                    if is_transposed { (pulls, curvatures) } else { (curvatures, pulls) };
                let mut moves = first.gather(x);
                stiffness.solve(&mut moves);
                pulls.less_other(x, second, &moves, out);
            }) as RowMap
        })
    }

    /// Held-out rows are scored one by one, with the thresholds of their fold.
    fn row_losses(&self, _: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    fn has_fixed_total_curvature(&self) -> bool {
        false
    }
}

impl Nuisance for ProportionalOdds {
    fn timeline(&self) -> Option<Timeline> {
        None
    }

    /// A class without rows has no gap. Any that come before the first with rows have a threshold of −∞.
    fn values(&self, eta: &[f64]) -> Vec<f64> {
        let links = Links::new(&self.classes, eta, &self.offset);
        let thresholds = links.best_thresholds().unwrap_or_else(|| links.guess());
        let mut all = vec![f64::NEG_INFINITY; self.numbers[0]];
        for (threshold, &next) in zip(thresholds, &self.numbers[1..]) {
            all.resize(next, threshold + links.centre);
        }
        all
    }
}
