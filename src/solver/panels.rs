//! Sweeps over packed genotypes, a panel of neighbouring variants at a time.
//!
//! A panel's columns are read together, which is several times as fast as one by one. Its coordinate
//! descent then runs on their correlations, so that linked variants do not slow the sweeps down. Memory
//! grows only as the number of features.

use std::collections::BTreeMap;
use std::iter::zip;
use std::ops::Range;

use super::factor::JITTER;
use super::strong_set::Point;
use super::sweep::{Scores, Sweeper};
use super::{Iterations, Stop};
use crate::kernels::{add_scaled, dot};
use crate::loss::PanelResidual;
use crate::penalty::Term;
use crate::sets::retain;
use crate::trace::Work;

// The thresholds below were tuned on benches/biobank.py.

/// A panel with more features than this is split. Large panels cost more correlations, since each
/// new feature needs one with every member. Small ones cost more passes over the residual, since
/// each panel makes several.
const LARGEST_PANEL: usize = 96;
/// The quadratic, and each panel's part of it, is solved to this share of the violation. It is small
/// because a short step costs no less than a long one.
pub(super) const PANEL_FORCING: f64 = 0.02;
/// The most sweeps on one quadratic.
const PANEL_SWEEPS: usize = 4;
/// The most rounds of coordinate descent within a panel. Each costs a hundredth of reading it, or less.
const PANEL_ROUNDS: usize = 200;
/// A panel's step is taken if the true curvature along it is at most this many times what the
/// correlations predict. Any value below 2 ensures that the step descends.
const PANEL_CURVATURE_ERROR: f64 = 1.5;
/// A panel tries so many steps before it is left as it is.
const PANEL_PROPOSALS: usize = 8;

/// The panels, in order of feature. They are kept from one λ to the next, so that each correlation
/// is computed once.
#[derive(Default)]
pub(super) struct Panels(Vec<Panel>);

#[derive(Default)]
struct Panel {
    /// Its features, in increasing order.
    features: Vec<usize>,
    /// Their correlations under the sample's weights. The true Hessian would weigh the rows by
    /// their curvatures too, but those change at every step.
    correlations: Vec<Vec<f64>>,
}

impl Panel {
    fn retain(&mut self, keep: &[bool]) {
        retain(&mut self.features, keep);
        retain(&mut self.correlations, keep);
        self.correlations.iter_mut().for_each(|row| retain(row, keep));
    }

    /// Adds a feature. `row` has its correlations with the current members.
    fn insert(&mut self, feature: usize, mut row: Vec<f64>) {
        let place = self.features.partition_point(|&j| j < feature);
        zip(&mut self.correlations, &row).for_each(|(other, &entry)| other.insert(place, entry));
        row.insert(place, 1.0);
        self.correlations.insert(place, row);
        self.features.insert(place, feature);
    }

    /// Splits off the later features as a new panel. The cut is made in the middle half, at the
    /// place with the least correlation between the two sides.
    fn split(&mut self) -> Self {
        let size = self.features.len();
        let crossing = |cut: usize| {
            let entries = self.correlations[..cut].iter().flat_map(|row| &row[cut..]);
            entries.map(|entry| entry.powi(4)).sum::<f64>().to_bits()
        };
        let cut = (size / 4..3 * size / 4).min_by_key(|&cut| crossing(cut)).unwrap_or(size / 2);
        let rows = self.correlations.drain(cut..).map(|row| row[cut..].to_vec()).collect();
        self.correlations.iter_mut().for_each(|row| row.truncate(cut));
        Self { features: self.features.split_off(cut), correlations: rows }
    }
}

/// The quadratic of one step.
pub(super) struct PanelProblem<'a> {
    /// The features of the strong set.
    pub features: &'a [usize],
    /// The places among them that are to be swept.
    pub swept: &'a [Range<usize>],
    pub terms: &'a [Term<'a>],
    pub curvatures: &'a [f64],
    pub start: &'a Point,
    /// The violation at which the sweeps end.
    pub tolerance: f64,
    /// The violation below which a coefficient gets no step.
    pub least: f64,
}

/// The part of a panel that is swept.
struct SweptPanel<'a> {
    /// The places of its features in the strong set.
    places: Vec<usize>,
    terms: Vec<Term<'a>>,
    hessian: Vec<Vec<f64>>,
}

impl Panels {
    /// Adds the features that are to be swept to the panels, and removes those that have left the
    /// strong set. `places` maps each feature of the strong set to its place there.
    fn update(
        &mut self,
        residual: &mut PanelResidual,
        places: &BTreeMap<usize, usize>,
        is_swept: &[bool],
    ) {
        let _timer = Work::Hessian.start(0);
        for panel in &mut self.0 {
            panel.retain(&Vec::from_iter(panel.features.iter().map(|j| places.contains_key(j))));
        }
        self.0.retain(|panel| !panel.features.is_empty());
        if self.0.is_empty() {
            self.0.push(Panel::default());
        }
        for (&feature, &place) in places.iter().filter(|entry| is_swept[*entry.1]) {
            let k = self.0[1..].partition_point(|panel| panel.features[0] <= feature);
            let panel = &mut self.0[k];
            if panel.features.binary_search(&feature).is_err() {
                let others = Vec::from_iter(panel.features.iter().map(|j| places[j]));
                panel.insert(feature, residual.correlations(place, &others));
                if panel.features.len() > LARGEST_PANEL {
                    let later = panel.split();
                    self.0.insert(k + 1, later);
                }
            }
        }
    }

    /// Gives the coefficients after some sweeps.
    pub fn minimise(
        &mut self,
        mut residual: PanelResidual,
        problem: &PanelProblem,
        iterations: &mut Iterations,
    ) -> Result<Vec<f64>, Stop> {
        let places = zip(problem.features.iter().copied(), 0..).collect();
        let mut is_swept = vec![false; problem.features.len()];
        problem.swept.iter().for_each(|block| is_swept[block.start] = true);
        self.update(&mut residual, &places, &is_swept);
        let part = |panel: &Panel| {
            let members = panel.features.iter().map(|j| places[j]).enumerate();
            let (members, places): (Vec<_>, Vec<_>) =
                members.filter(|&(_, place)| is_swept[place]).unzip();
            let roots = Vec::from_iter(places.iter().map(|&j| problem.curvatures[j].sqrt()));
            let row = |(&a, root): (&usize, &f64)| {
                let row = &panel.correlations[a];
                zip(&members, &roots).map(|(&b, other)| row[b] * (root * other)).collect()
            };
            let terms = places.iter().map(|&j| problem.terms[j]).collect();
            SweptPanel { hessian: zip(&members, &roots).map(row).collect(), terms, places }
        };
        let parts = Vec::from_iter(self.0.iter().map(part).filter(|part| !part.places.is_empty()));
        let (mut beta, mut before) = (problem.start.beta.clone(), 0.0);
        for _ in 0..PANEL_SWEEPS {
            iterations.spend()?;
            let _timer = Work::Sweep.start(1);
            let step = |part: &SweptPanel| part.step(&mut residual, problem, &mut beta);
            let worst = parts.iter().map(step).fold(0.0, f64::max);
            // `worst` was measured before each panel's step. This sweep has probably cut it by the
            // same factor as the last sweep did.
            if worst * (worst / before).min(1.0) <= problem.tolerance {
                break;
            }
            before = worst;
        }
        Ok(beta)
    }
}

impl SweptPanel<'_> {
    /// Takes one step on this panel, and returns its largest violation before that step. If the
    /// true curvature along the step is much more than the correlations predict, the step is undone
    /// and found again with the difference added as a ridge.
    fn step(&self, residual: &mut PanelResidual, problem: &PanelProblem, beta: &mut [f64]) -> f64 {
        let mut scores = residual.score_changes(&self.places);
        zip(&mut scores, &self.places).for_each(|(score, &j)| *score += problem.start.score[j]);
        let start = Vec::from_iter(self.places.iter().map(|&j| beta[j]));
        let violation = |a: usize| self.terms[a].kkt_residual(start[a], scores[a]).abs();
        let worst = (0..start.len()).map(violation).fold(0.0, f64::max);
        if worst <= problem.least {
            return worst;
        }
        let (least, mut ridge) = (problem.least.max(PANEL_FORCING * worst), 0.0);
        for _ in 0..PANEL_PROPOSALS {
            let quadratic = PanelScores { hessian: &self.hessian, scores: scores.clone(), ridge };
            let next = self.descend(quadratic, start.clone(), least);
            let changes = Vec::from_iter(zip(&next, &start).map(|(next, start)| next - start));
            let rows = || self.hessian.iter().zip(&changes).enumerate();
            let size: f64 = rows().map(|(a, (row, change))| row[a] * change * change).sum();
            let plain: f64 = rows().map(|(_, (row, change))| change * dot(row, &changes)).sum();
            let actual = residual.step(&self.places, &changes);
            if actual <= PANEL_CURVATURE_ERROR * (plain + (ridge + JITTER) * size) {
                zip(&self.places, next).for_each(|(&j, next)| beta[j] = next);
                break;
            }
            residual.undo_step();
            ridge = (actual - plain) / size;
        }
        worst
    }

    /// Sweeps until no violation is above `least`.
    fn descend(&self, mut quadratic: PanelScores, mut beta: Vec<f64>, least: f64) -> Vec<f64> {
        let mut sweeper = Sweeper::default();
        let is_due =
            |a: usize, beta: &[f64], score: &[f64]| self.terms[a].violation(beta, score) > least;
        for _ in 0..PANEL_ROUNDS {
            let each = (0..beta.len()).map(|a| a..a + 1);
            if !sweeper.sweep(&mut quadratic, &self.terms, &mut beta, each, is_due) {
                break;
            }
        }
        beta
    }
}

/// One panel's quadratic. The `ridge` is a share of its diagonal.
struct PanelScores<'a> {
    hessian: &'a [Vec<f64>],
    scores: Vec<f64>,
    ridge: f64,
}

impl Scores for PanelScores<'_> {
    #[inline]
    fn push_scores(&mut self, block: &Range<usize>, out: &mut Vec<f64>) {
        out.push(self.scores[block.start]);
    }

    #[inline]
    fn curvature(&self, block: &Range<usize>) -> f64 {
        (1.0 + self.ridge) * self.hessian[block.start][block.start]
    }

    #[inline]
    fn follow(&mut self, block: &Range<usize>, falls: &[f64]) {
        let (a, row) = (block.start, &self.hessian[block.start]);
        add_scaled(&mut self.scores, falls[0], row);
        self.scores[a] += falls[0] * self.ridge * row[a];
    }
}
