//! Harrell's concordance in n·log n time: the chance that a row's η at its event is above that of
//! another who outlasts it, ties counting half.

use ndarray::ArrayView1;

use crate::data::Data;
use crate::watch::{checkpoint, sort_by_key};

/// What happens to a row as time runs backwards, in the order that it does at one time.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Step {
    Leave,
    JoinCensored,
    Compare,
    JoinAfterEvent,
}

/// The steps of some rows, each with its row's position among them and its weight.
pub(crate) struct Sweep(Vec<(Step, usize, f64)>);

impl Sweep {
    pub fn new(data: &Data, rows: &[usize]) -> Self {
        let mut steps = Vec::new();
        for (place, &row) in rows.iter().enumerate().filter(|&(_, &row)| data.weight_of(row) > 0.0)
        {
            let Some(times) = data.follow_up(row) else { break };
            let mut push = |time: f64, step| {
                steps.push(((times.stratum, -time, step), place, data.weight_of(row)))
            };
            push(times.start, Step::Leave);
            if data.y[row] > 0.0 {
                push(times.stop, Step::Compare);
                push(times.stop, Step::JoinAfterEvent);
            } else {
                push(times.stop, Step::JoinCensored);
            }
        }
        sort_by_key(&mut steps, |step| step.0);
        Self(steps.into_iter().map(|((_, _, step), place, weight)| (step, place, weight)).collect())
    }

    /// `None` if no pair can be compared.
    pub fn concordance(&self, link: ArrayView1<f64>) -> Option<f64> {
        checkpoint();
        let mut sorted = link.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let ranks: Vec<usize> =
            link.iter().map(|eta| sorted.partition_point(|other| other < eta)).collect();
        let (mut at_risk, mut count) = (Fenwick(vec![0.0; ranks.len() + 1]), 0);
        let (mut concordant, mut compared) = (0.0, 0.0);
        for &(step, place, weight) in &self.0 {
            match step {
                Step::Compare if count == 0 => {}
                Step::Compare => {
                    let (below, up_to) =
                        (at_risk.below(ranks[place]), at_risk.below(ranks[place] + 1));
                    concordant += weight * f64::midpoint(below, up_to);
                    compared += weight * at_risk.below(ranks.len());
                }
                _ => {
                    let sign = if step == Step::Leave { -1 } else { 1 };
                    at_risk.add(ranks[place], f64::from(sign) * weight);
                    count += sign;
                }
            }
        }
        (compared > 0.0).then(|| concordant / compared)
    }
}

/// Weights by rank, in a binary indexed tree.
struct Fenwick(Vec<f64>);

impl Fenwick {
    fn add(&mut self, rank: usize, weight: f64) {
        let mut node = rank + 1;
        while node < self.0.len() {
            self.0[node] += weight;
            node += 1 << node.trailing_zeros();
        }
    }

    fn below(&self, rank: usize) -> f64 {
        let nodes =
            std::iter::successors(Some(rank), |&node| (node > 0).then(|| node & (node - 1)));
        nodes.map(|node| self.0[node]).sum()
    }
}
