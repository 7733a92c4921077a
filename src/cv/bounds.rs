//! Bounds on held-out predictions.
//!
//! A rare level with no case in a training fold has no finite coefficient, so that one stops wherever
//! the tolerance leaves it. Its size must not decide the curve. Each bound holds only a row that its
//! model calls all but impossible, and so leaves an ordinary curve as it is.

use std::iter::zip;

use ndarray::ArrayView1;

use crate::data::Data;
use crate::family::{Family, HeldOutBound, Likelihood};
use crate::kernels::vectorised;
use crate::sample::Sample;

/// The least probability that a held-out outcome counts as having, as in glmnet and ncvreg.
const LEAST_PROBABILITY: f64 = 1e-5;
/// Minus its log: how far a log hazard may lie from the typical one.
pub(super) const FARTHEST: f64 = 5.0 * std::f64::consts::LN_10;
/// An expected count is at most this many times the largest in the data. The deviance grows with the
/// count itself and not with its log, so a looser cap would still let one row decide. For the same
/// reason, an expected amount is also at least the smallest over this.
const MEAN_CAP: f64 = 10.0;

/// An error of over this many times the median is an outlier's. For normal errors and Huber's loss, that is four
/// standard deviations out.
const OUTLYING_ERROR: f64 = 20.0;

/// The least and the greatest outcome of any row.
#[derive(Clone, Copy)]
pub(super) struct OutcomeRange {
    pub least: f64,
    pub greatest: f64,
}

/// Each row's deviance, as if no outcome were all but impossible. `link` has their η, with `outputs`
/// values for each, for one model or for several in turn.
pub(super) fn deviances(family: Family, y: &[f64], mut link: Vec<f64>, outputs: usize) -> Vec<f64> {
    let (certain, definition) = (-(-LEAST_PROBABILITY).ln_1p(), family.definition());
    let clamp = |values: &mut [f64], least: f64, most: f64| {
        vectorised!(|_| values.iter_mut().for_each(|value| *value = value.clamp(least, most)));
    };
    match family.facts().held_out_bound {
        HeldOutBound::Probability if outputs > 1 => {
            let mut deviances = definition.deviances(y, &link, outputs);
            clamp(&mut deviances, 2.0 * certain, 2.0 * FARTHEST);
            return deviances;
        }
        HeldOutBound::Probability => clamp(&mut link, certain - FARTHEST, FARTHEST - certain),
        // By Markov's inequality, an outcome exceeds its mean by a factor f with probability under 1/f.
        HeldOutBound::Count | HeldOutBound::Amount => {
            let floors = Vec::from_iter(y.iter().map(|y| y.ln() - FARTHEST));
            for link in link.chunks_mut(y.len().max(1)) {
                vectorised!(|_| zip(link, &floors).for_each(|(eta, &floor)| *eta = eta.max(floor)));
            }
        }
        HeldOutBound::Unneeded | HeldOutBound::Hazard => {}
    }
    definition.deviances(y, &link, outputs)
}

/// Holds each η so that its mean is not far outside all outcomes.
pub(super) fn cap_means(family: Family, link: &mut [f64], range: OutcomeRange) {
    let least = match family.facts().held_out_bound {
        HeldOutBound::Count => f64::NEG_INFINITY,
        HeldOutBound::Amount => (range.least / MEAN_CAP).ln(),
        HeldOutBound::Unneeded | HeldOutBound::Probability | HeldOutBound::Hazard => return,
    };
    let most = (MEAN_CAP * range.greatest).ln();
    vectorised!(|_| link.iter_mut().for_each(|eta| *eta = eta.min(most).max(least)));
}

/// Each fold's errors, with those of outliers capped. An outlier adds about the same to every model's error, so a
/// standard error that it had raised would make all models look alike.
pub(super) fn typical_errors(by_fold: &[Vec<f64>]) -> impl Iterator<Item = Vec<f64>> {
    let mut all = by_fold.concat();
    let middle = all.len() / 2;
    let median =
        if all.is_empty() { 0.0 } else { *all.select_nth_unstable_by(middle, f64::total_cmp).1 };
    let cap = if median > 0.0 { OUTLYING_ERROR * median } else { f64::INFINITY };
    by_fold.iter().map(move |errors| errors.iter().map(|error| error.min(cap)).collect())
}

/// The mean of a Cox model's Xβ over some rows, without those that are far from the median event. They
/// would otherwise shift all of a fold's rows against those of the other folds.
pub(super) fn typical_link(data: &Data, rows: &[usize], link: ArrayView1<f64>) -> f64 {
    let events =
        zip(rows, link).filter(|&(&row, _)| data.y[row] > 0.0 && data.weight_of(row) > 0.0);
    let mut events: Vec<f64> = events.map(|(_, &eta)| eta).collect();
    let middle = events.len() / 2;
    if events.is_empty() {
        return link[0];
    }
    let median = *events.select_nth_unstable_by(middle, f64::total_cmp).1;
    let near = zip(rows, link).filter(|(_, eta)| (*eta - median).abs() <= FARTHEST);
    let (sum, total) = near.fold((0.0, 0.0), |(sum, total), (&row, eta)| {
        (sum + data.weight_of(row) * eta, total + data.weight_of(row))
    });
    sum / total
}

/// Bounds the centred Xβ of some pooled rows, whose `likelihood` adds their offsets.
///
/// A row with a huge hazard would swamp every risk set that it is in. So it is held to the hazard at
/// which, among the other rows, it lasts as long as it did with the least probability.
pub(super) fn bound_hazards(link: &mut [f64], sample: &Sample, likelihood: &dyn Likelihood) {
    link.iter_mut().for_each(|eta| *eta = eta.max(-FARTHEST));
    if link.iter().all(|&eta| eta <= FARTHEST) {
        return;
    }
    let tamed: Vec<f64> = link.iter().map(|&eta| if eta > FARTHEST { 0.0 } else { eta }).collect();
    let [mut residual, mut expected] = [(); 2].map(|()| vec![0.0; link.len()]);
    likelihood.evaluate(&tamed, &mut residual, &mut expected);
    for ((eta, expected), weight) in link.iter_mut().zip(expected).zip(&sample.weight) {
        if *eta > FARTHEST {
            *eta = eta.min((FARTHEST * weight / expected).ln());
        }
    }
}
