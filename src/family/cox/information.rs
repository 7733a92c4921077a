//! What inference needs of the partial likelihood: a column's information, and its score by rows.

use std::cmp::Reverse;
use std::iter::zip;
use std::sync::Arc;

use super::Partial;
use super::risk_sets::{ByTime, RiskSets};
use crate::family::RowMap;
use crate::kernels::multiply;
use crate::kernels::running::Summand;

impl Partial {
    /// x′Hx is Σ e·x², less Σ mass·((R + c·D)/denominator)² over the events, where R and D sum risk·x.
    /// Going back in time, a row that joins R changes that sum at all the times before.
    pub(super) fn information_terms(&self, eta: &[f64]) -> Vec<Summand> {
        let (sets, risks, mut expected) = (&*self.sets, self.risks(eta), vec![0.0; eta.len()]);
        self.expect(&risks, &mut expected);
        let moments = &sets.timeline.moments;
        // Each stratum's risks are relative to its largest risk set, so that no square overflows.
        let (mut units, mut firsts) = (Vec::new(), Vec::new());
        let ByTime { others, failing } = sets.sum_by_time(&risks.by_row);
        for stratum in moments.chunk_by(|a, b| a.0 == b.0) {
            let first = units.len();
            let largest = (first..first + stratum.len()).map(|t| others[t] + failing[t]);
            units.resize(first + stratum.len(), largest.fold(0.0, f64::max));
            firsts.resize(units.len(), first);
        }
        let [plain, mixed, squared] = [0, 1, 2].map(|power| {
            sets.total(risks.denominators.iter().enumerate().map(|(e, denominator)| {
                let part = units[sets.times[e] as usize] / denominator;
                sets.masses[e] * sets.shares[e].powi(power) * part * part
            }))
        });
        let mut before = vec![0.0; moments.len()];
        (1..before.len())
            .filter(|&t| firsts[t] < t)
            .for_each(|t| before[t] = before[t - 1] + plain[t - 1]);

        // Each time has two runs: those who outlast it, and then those whose event it is.
        let mut terms = Vec::with_capacity(eta.len());
        let mut add = |row: usize, t: usize, is_event: bool, sign: f64| {
            let (across, within) =
                if is_event { (mixed[t], squared[t]) } else { (plain[t], plain[t]) };
            terms.push(Summand {
                row: row as u32,
                section: firsts[t] as u32,
                run: 2 * t as u32 + u32::from(!is_event),
                weight: expected[row] * sign.max(0.0),
                gain: sign * risks.by_row[row] / units[t],
                across: -(before[t] + across),
                within: -(before[t] + within),
            });
        };
        for (row, outlasted) in sets.outlasted.iter().enumerate().rev() {
            let (first, end, is_event) =
                (outlasted.start as usize, outlasted.end as usize, self.events[row] > 0.0);
            if is_event || first < end {
                add(row, end - usize::from(!is_event), is_event, 1.0);
                // A late entry is taken out again.
                if firsts[first] < first {
                    add(row, first - 1, false, -1.0);
                }
            }
        }
        terms.sort_by_key(|term| Reverse(term.run));
        terms
    }

    /// From a column to w times its score residuals (Lin and Wei 1989), and the transpose of that.
    ///
    /// An event's is its x less the mean in its risk set, and each row has its part of H·x taken off.
    pub(super) fn score_residual_maps(&self, eta: &[f64]) -> [RowMap; 2] {
        let risks = self.risks(eta);
        let counts = self.sets.counts();
        let [others, failing] = [0, 1].map(|power| {
            let parts = zip(&self.sets.shares, &risks.denominators)
                .map(|(c, denominator)| c.powi(power) / denominator);
            Vec::from_iter(zip(self.sets.total(parts), &counts).map(|(sum, count)| sum / count))
        });
        let shared =
            Arc::new((self.hessian(eta), self.events.clone(), risks.by_row, others, failing));
        [false, true].map(|is_transposed| {
            let (sets, shared) = (Arc::clone(&self.sets), Arc::clone(&shared));
            Box::new(move |x: &[f64], out: &mut [f64]| {
                let (hessian, events, risk, others, failing) = &*shared;
                let RiskSets { rows, times, .. } = &*sets;
                let mut means = vec![0.0; x.len()];
                if is_transposed {
                    let sums = sets.total(rows.iter().map(|&i| events[i as usize] * x[i as usize]));
                    let [others, failing] = [others, failing]
                        .map(|gains| zip(gains, &sums).map(|(a, b)| a * b).collect());
                    sets.sum_by_row(&ByTime { others, failing }, out);
                    multiply(out, risk, &mut means);
                } else {
                    multiply(x, risk, out);
                    let sums = sets.sum_by_time(out);
                    for (i, t) in zip(rows, times).map(|(&i, &t)| (i as usize, t as usize)) {
                        means[i] =
                            events[i] * (others[t] * sums.others[t] + failing[t] * sums.failing[t]);
                    }
                }
                hessian(x, out);
                (0..x.len()).for_each(|i| out[i] = events[i] * x[i] - means[i] - out[i]);
            }) as RowMap
        })
    }
}
