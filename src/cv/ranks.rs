//! The AUC and Harrell's concordance, in n·log n time. Each is the share of pairs of rows that η puts
//! in the right order, ties counting half.

use crate::data::Data;
use crate::family::log_softmax;
use crate::kernels::{Column, add_scaled, separate};
use crate::sample::FollowUp;
use crate::watch::{checkpoint, sort_by_key};

/// For each row, the weight of the pairs that it is part of, and of those that are in order.
pub(crate) struct Pairs {
    compared: Vec<f64>,
    concordant: Vec<f64>,
}

impl Pairs {
    /// Those of some sets of rows, one after another. No pair joins two sets.
    pub fn joined(sets: impl Iterator<Item = Self>) -> Self {
        sets.fold(Self::none(0), |mut all, set| {
            all.compared.extend(set.compared);
            all.concordant.extend(set.concordant);
            all
        })
    }

    fn none(rows: usize) -> Self {
        Self { compared: vec![0.0; rows], concordant: vec![0.0; rows] }
    }

    /// Pairs the rows of each of `count` classes with the rest, by their probability of it. Each class
    /// that has any pairs counts the same.
    pub fn of_classes(data: &Data, rows: &[usize], mut link: Vec<f64>, count: usize) -> Self {
        if count == 1 {
            return Self::of_events(data, rows, &link, |y| y);
        }
        link.chunks_mut(count).for_each(log_softmax);
        let of_class = |(class, link): (usize, Column)| {
            let pairs = Self::of_events(data, rows, &link, |y| f64::from(y == class as f64));
            Some((pairs.share()?, pairs))
        };
        let each =
            Vec::from_iter(separate(&link, count).into_iter().enumerate().filter_map(of_class));
        let mean = each.iter().map(|(share, _)| share).sum::<f64>() / each.len() as f64;
        let mut all = Self::none(rows.len());
        for (share, Self { compared, concordant }) in each {
            // Moved to the mean share, a class's rows keep their influences.
            let gain = 1.0 / compared.iter().sum::<f64>();
            add_scaled(&mut all.compared, gain, &compared);
            add_scaled(&mut all.concordant, gain, &concordant);
            add_scaled(&mut all.concordant, gain * (mean - share), &compared);
        }
        all
    }

    /// Pairs each event with each other row. A proportion is both, in its shares.
    fn of_events(data: &Data, rows: &[usize], link: &[f64], events: impl Fn(f64) -> f64) -> Self {
        let weights = |place: usize| {
            let (weight, y) = (data.weight_of(rows[place]), events(data.y[rows[place]]));
            [weight * y, weight * (1.0 - y)]
        };
        let total = |places: &[usize]| {
            places
                .iter()
                .map(|&place| weights(place))
                .fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
        };
        let mut ranked: Vec<usize> = (0..rows.len()).collect();
        sort_by_key(&mut ranked, |&place| link[place]);
        let ([events, others], mut pairs) = (total(&ranked), Self::none(rows.len()));
        let (mut events_above, mut others_below) = (events, 0.0);
        for tied in ranked.chunk_by(|&a, &b| link[a] == link[b]) {
            let [tied_events, tied_others] = total(tied);
            for &place in tied {
                let [event, other] = weights(place);
                pairs.compared[place] = event * others + other * events;
                pairs.concordant[place] = event * (others_below + tied_others / 2.0)
                    + other * (events_above - tied_events / 2.0);
            }
            (events_above, others_below) = (events_above - tied_events, others_below + tied_others);
        }
        pairs
    }

    /// `None` if there is no pair.
    pub fn share(&self) -> Option<f64> {
        let compared: f64 = self.compared.iter().sum();
        (compared > 0.0).then(|| self.concordant.iter().sum::<f64>() / compared)
    }

    /// The derivative of the share in the log of each row's weight: the infinitesimal jackknife.
    pub fn influences(&self, share: f64) -> Vec<f64> {
        // Each pair is counted at both of its rows.
        let compared = self.compared.iter().sum::<f64>() / 2.0;
        self.concordant
            .iter()
            .zip(&self.compared)
            .map(|(a, b)| (a - share * b) / compared)
            .collect()
    }
}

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
    /// Data that have neither times nor matched sets are taken as ordered classes.
    pub fn new(data: &Data, rows: &[usize]) -> Self {
        let mut steps = Vec::new();
        for (place, &row) in rows.iter().enumerate().filter(|&(_, &row)| data.weight_of(row) > 0.0)
        {
            // A higher class is like an earlier event.
            let of_class = FollowUp {
                stratum: 0,
                start: f64::NEG_INFINITY,
                stop: -data.y[row],
                is_competing: false,
            };
            let (times, is_event) =
                data.follow_up(row).map_or((of_class, true), |times| (times, data.y[row] > 0.0));
            let mut push = |time: f64, step| {
                steps.push(((times.stratum, -time, step), place, data.weight_of(row)))
            };
            push(times.start, Step::Leave);
            if times.is_competing {
                push(f64::INFINITY, Step::JoinCensored);
            } else if is_event {
                push(times.stop, Step::Compare);
                push(times.stop, Step::JoinAfterEvent);
            } else {
                push(times.stop, Step::JoinCensored);
            }
        }
        sort_by_key(&mut steps, |step| step.0);
        Self(steps.into_iter().map(|((_, _, step), place, weight)| (step, place, weight)).collect())
    }

    /// Pairs each event with each row that outlasts it.
    pub fn pairs(&self, link: &[f64]) -> Pairs {
        checkpoint();
        let mut sorted = link.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let ranks: Vec<usize> =
            link.iter().map(|eta| sorted.partition_point(|other| other < eta)).collect();
        let [mut at_risk, mut events] = [(); 2].map(|()| Fenwick(vec![0.0; ranks.len() + 1]));
        let (mut pairs, mut count) = (Pairs::none(ranks.len()), 0);
        for &(step, place, weight) in &self.0 {
            let rank = ranks[place];
            match step {
                Step::Compare if count == 0 => {}
                Step::Compare => {
                    pairs.concordant[place] += weight * at_risk.below_or_half(rank);
                    pairs.compared[place] += weight * at_risk.below(ranks.len());
                    events.add(rank, weight);
                }
                _ => {
                    let sign = if step == Step::Leave { -1 } else { 1 };
                    at_risk.add(rank, f64::from(sign) * weight);
                    count += sign;
                    // A row outlasts the events that come between its joining and its leaving.
                    let (all, change) = (events.below(ranks.len()), -f64::from(sign) * weight);
                    pairs.concordant[place] += change * (all - events.below_or_half(rank));
                    pairs.compared[place] += change * all;
                }
            }
        }
        pairs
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

    /// With half the weight of the rank itself.
    fn below_or_half(&self, rank: usize) -> f64 {
        f64::midpoint(self.below(rank), self.below(rank + 1))
    }

    fn below(&self, rank: usize) -> f64 {
        let nodes =
            std::iter::successors(Some(rank), |&node| (node > 0).then(|| node & (node - 1)));
        nodes.map(|node| self.0[node]).sum()
    }
}
