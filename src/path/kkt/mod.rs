//! The KKT check: what a pass over X says about the features outside the working set.

mod blocks;
mod digits;
mod residuals;
mod shares;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::problem::Problem;
use crate::blocks::{Block, Blocks};
use crate::design::{Matrix, Scaling, Sketch};
use crate::error::Result;
use crate::kernels::{Column, interleave, slices, slices_mut, vectorised, zeros_each};
use crate::layout::Layout;
use crate::loss::Source;
use crate::solver::Penalties;
use crate::trace::Work;
use blocks::Member;
use residuals::{Breakpoint, Residual, Residuals};
use shares::{Factors, Standard};

/// How far from the line between two scanned residuals another may be, as a share of λ. More scans
/// fewer, and leaves more features to be scored one by one (linear-wide).
const MOST_DEVIATION: f64 = 0.2;
/// The deviation allowed is multiplied by this after a pass with too many suspects, so that the next scans
/// more residuals and leaves fewer.
const DEVIATION_CUT: f64 = 0.4;
/// The deviation allowed is multiplied by this after every pass, up to [`MOST_DEVIATION`]. More returns to
/// cheap passes sooner, and risks another cut.
const DEVIATION_GROWTH: f64 = 1.25;
/// A sketch is read if its error is within this share of the deviation allowed. More reads it oftener, and
/// leaves more features to be scored one by one (linear-correlated).
const SKETCH_ERROR_SHARE: f64 = 0.75;
/// A pass over packed genotypes takes each residual to within this share of λ. Less takes more digits, and
/// more leaves more features to be scored one by one.
const ROUNDED_RESIDUAL: f64 = 0.04;
/// Suspects are fetched at least this many at a time. More makes fewer fetches, but those after the first
/// violation are wasted.
const SUSPECTS_AT_ONCE: usize = 16;

/// How many suspects among p columns are worth scoring one by one, rather than making another pass.
/// Fetching a column costs as much as scanning twenty.
fn most_suspects(p: usize) -> usize {
    SUSPECTS_AT_ONCE + p / 20
}

/// What a pass reads.
#[derive(Clone, Copy)]
pub(super) enum Reading<'a> {
    /// X, in products that may be off by `error` times the sum of their terms' sizes.
    Matrix { error: f64 },
    /// A sketch of the columns as this scaling prepares them.
    Sketch(&'a Sketch, &'a Scaling),
}

/// A feature outside that might violate a λ.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Suspect {
    /// The first that shows it.
    breakpoint: usize,
    column: usize,
}

/// What the pass has found so far.
#[derive(Default)]
struct Findings {
    suspects: Vec<Suspect>,
    /// How near each column comes to entering at the λs that lie ahead: 1 is the threshold.
    priority: Vec<f64>,
    /// The columns of the blocks that have not all come yet, by their first.
    waiting: BTreeMap<usize, Vec<Member>>,
}

impl Findings {
    /// Has these columns wait for the rest of their blocks, and gives the blocks that now have them all.
    fn complete_blocks<'b>(
        &mut self,
        blocks: &'b Blocks,
        members: Vec<Member>,
    ) -> Vec<(&'b Block, Vec<Member>)> {
        let mut complete = Vec::new();
        for member in members {
            let Some(block) = blocks.of(member.column) else { continue };
            let waiting = self.waiting.entry(block.columns[0]).or_default();
            waiting.push(member);
            if waiting.len() == block.columns.len() {
                complete.push((block, std::mem::take(waiting)));
                self.waiting.remove(&block.columns[0]);
            }
        }
        complete
    }
}

pub(super) struct KktCheck<'a> {
    problem: &'a Problem<'a>,
    pub residuals: Residuals<'a>,
    findings: Mutex<Findings>,
    /// The least level of any penalised feature.
    least_level: f64,
    /// The most deviation to allow, as a share of a feature's level.
    most_deviation: f64,
    /// Whether most residuals of the last batch had to be scanned, as they do among near copies.
    pub scans_most: bool,
}

impl<'a> KktCheck<'a> {
    pub fn new(problem: &'a Problem<'a>, n: usize) -> Self {
        let findings = Findings { priority: vec![0.0; problem.intercept()], ..Findings::default() };
        let levels = problem.penalties.levels.iter().copied().filter(|&level| level > 0.0);
        Self {
            problem,
            residuals: Residuals::new(problem.sample, n),
            findings: Mutex::new(findings),
            least_level: levels.fold(f64::MAX, f64::min),
            most_deviation: MOST_DEVIATION,
            scans_most: false,
        }
    }

    pub fn priorities(&mut self) -> &mut [f64] {
        &mut self.findings().priority
    }

    fn findings(&mut self) -> &mut Findings {
        self.findings.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Chooses the residuals to scan. Those left out may not deviate by more than the `margin` of the
    /// features outside, or many of those would be suspects (linear-correlated).
    pub fn prepare(&mut self, margin: f64) {
        self.residuals.set_breakpoints(self.most_deviation.min(margin) * self.least_level);
        let Residuals { all, breakpoints, .. } = &self.residuals;
        self.scans_most = all.len() > 2 && 4 * breakpoints.len() > 3 * all.len();
    }

    /// Has vectors of bytes scanned in their place, if it can.
    pub fn round(&mut self) {
        if self.problem.penalties.width == 1 {
            self.residuals.round(ROUNDED_RESIDUAL * self.least_level);
        }
    }

    /// The largest error in a sketch's columns that would leave few features in doubt.
    pub fn tolerable_error(&self) -> f64 {
        let Residuals { all, breakpoints, .. } = &self.residuals;
        let ratios =
            breakpoints.iter().map(|breakpoint| all[breakpoint.place].lambda / breakpoint.length);
        SKETCH_ERROR_SHARE
            * self.most_deviation
            * self.least_level
            * ratios.fold(f64::INFINITY, f64::min)
    }

    /// Each output's part of each breakpoint's residual, or else their digits.
    pub fn scanned(&self) -> impl Iterator<Item = &[f64]> {
        let Residuals { all, breakpoints, n, digits, .. } = &self.residuals;
        let (unrounded, digits) = match digits {
            Some(digits) => (&[][..], &digits.vectors[..]),
            None => (&breakpoints[..], &[][..]),
        };
        let unrounded =
            unrounded.iter().flat_map(|breakpoint| all[breakpoint.place].values.chunks(*n));
        unrounded.chain(digits.iter().map(|vector| &vector[..]))
    }

    /// Takes the products of some columns, from `first` on, with each of those.
    ///
    /// A feature passes only if it would at the far end of the reading's error, and with the
    /// breakpoint's deviation besides. Any other is in doubt.
    pub fn receive(
        &self,
        first: usize,
        products: &[&mut [f64]],
        reading: Reading,
        is_held: &[bool],
    ) {
        let Some(len) = products.first().map(|products| products.len()) else { return };
        let mut sums = self.residuals.digits.as_ref().map(|digits| digits.add_up(products));
        let sums = sums.as_mut().map(|all| Vec::from_iter(all.iter_mut().map(Vec::as_mut_slice)));
        let products = sums.as_deref().unwrap_or(products);

        let blocks = self.problem.blocks();
        let mut levels = Cow::from(&self.problem.penalties.levels[first..][..len]);
        let mut grouped = Vec::new();
        if !blocks.is_empty() {
            grouped.extend((0..len).filter(|j| blocks.of(first + j).is_some()));
        }
        // With these, the factors give a grouped column's score itself.
        grouped.iter().for_each(|&j| levels.to_mut()[j] = 1.0);

        let mut scratch = vec![0.0; (Factors::ROOM + 3) * len];
        let (room, rest) = scratch.split_at_mut(Factors::ROOM * len);
        let (priority, rest) = rest.split_at_mut(len);
        let (suspected, pulls) = rest.split_at_mut(len);
        let factors =
            vectorised!(|_| Factors::new(&self.problem.scaling, first, &levels, reading, room));
        let Residuals { all, breakpoints, .. } = &self.residuals;
        let norm = |breakpoint: &Breakpoint| match reading {
            Reading::Matrix { .. } => breakpoint.norm,
            Reading::Sketch(..) => breakpoint.length,
        };
        let norms = Vec::from_iter(breakpoints.iter().map(norm));
        let Penalties { width, bounds, .. } = &self.problem.penalties;
        let bounds = bounds.get(first..first + len);
        for (l, (breakpoint, products)) in
            breakpoints.iter().zip(products.chunks(*width)).enumerate()
        {
            let residual = &all[breakpoint.place];
            let standard = Standard {
                lambda: residual.lambda,
                norm: norms[l],
                deviation: breakpoint.deviation,
                least_telling: self.residuals.least_telling(l),
                mark: (breakpoints.len() - l) as f64,
            };
            vectorised!(|_| factors.pull(products, &residual.totals, bounds, pulls));
            vectorised!(|_| factors.judge(&standard, pulls, priority, suspected));
        }

        let member = |&j: &usize| {
            let totals = breakpoints.iter().flat_map(|breakpoint| &all[breakpoint.place].totals);
            let scores = totals.zip(products).map(|(total, products)| {
                products[j] * factors.by_product[j] - total * factors.by_total[j]
            });
            Member { column: first + j, scores: scores.collect(), error: factors.by_norm[j] }
        };
        let members = Vec::from_iter(grouped.iter().map(member));
        grouped.iter().for_each(|&j| suspected[j] = 0.0);

        let mut findings = self.lock();
        findings.priority[first..][..len].copy_from_slice(priority);
        let is_outside = |j: usize| !is_held[first + j] && levels[j].is_finite();
        for j in (0..len).filter(|&j| suspected[j] > 0.0 && is_outside(j)) {
            let breakpoint = breakpoints.len() - suspected[j] as usize;
            findings.suspects.push(Suspect { breakpoint, column: first + j });
        }
        let complete = findings.complete_blocks(blocks, members);
        drop(findings);
        self.receive_blocks(complete, &norms, is_held);
    }

    fn lock(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A block's first column stands for it as a suspect.
    fn receive_blocks(
        &self,
        complete: Vec<(&Block, Vec<Member>)>,
        norms: &[f64],
        is_held: &[bool],
    ) {
        for (block, mut members) in complete {
            let first = block.columns[0];
            let level = self.problem.penalties.levels[first];
            members.sort_unstable_by_key(|member| member.column);
            let (priority, suspected) = if self.problem.penalties.role(first).competes() {
                blocks::judge(block, level, &members, &self.residuals, norms)
            } else {
                (0.0, None)
            };
            let mut findings = self.lock();
            block.columns.iter().for_each(|&j| findings.priority[j] = priority);
            if let Some(breakpoint) = suspected
                && !is_held[first]
            {
                findings.suspects.push(Suspect { breakpoint, column: first });
            }
        }
    }

    /// Scores the features in doubt exactly, and gives the number of residuals before the first that
    /// one of them violates. Forgets the residuals.
    pub fn conclude(&mut self, x: &Matrix, source: &Source) -> Result<usize> {
        let mut suspects = std::mem::take(&mut self.findings().suspects);
        suspects.sort_unstable();
        self.most_deviation = MOST_DEVIATION.min(DEVIATION_GROWTH * self.most_deviation);
        let mut passed = self.residuals.all.len();
        let mut allowance = most_suspects(x.shape().1);
        let at_once = (x.store_grain() / x.shape().0).clamp(SUSPECTS_AT_ONCE, allowance);
        for suspects in suspects.chunks(at_once) {
            let sure = self.residuals.breakpoints[..suspects[0].breakpoint]
                .last()
                .map_or(0, |breakpoint| breakpoint.place + 1);
            if sure >= passed {
                break;
            }
            if allowance < suspects.len() {
                passed = sure;
                self.most_deviation *= DEVIATION_CUT;
                break;
            }
            let columns = Vec::from_iter(suspects.iter().map(|suspect| suspect.column));
            let features = self.problem.blocks().covering(&columns);
            allowance = allowance.saturating_sub(features.len());
            let doubtful = &self.residuals.all[sure..passed];
            passed = sure + self.count_passing(x, source, &features, doubtful)?;
        }
        self.residuals.clear();
        Ok(passed)
    }

    /// How many of the `residuals` come before the first that one of the `features` violates.
    fn count_passing(
        &self,
        x: &Matrix,
        source: &Source,
        features: &[usize],
        residuals: &[Residual],
    ) -> Result<usize> {
        let _timer = Work::Candidates.start(0);
        let Problem { sample, penalties, .. } = self.problem;
        let gather = |all: &[f64]| Column::from_iter(64, sample.rows.iter().map(|&row| all[row]));
        let vectors =
            residuals.iter().flat_map(|residual| residual.values.chunks(self.residuals.n));
        let vectors = Vec::from_iter(vectors.map(gather));
        let held = source.get(x, &penalties.blocks.columns(&Layout::single(features)))?;
        let mut scores = zeros_each(held.len(), vectors.len());
        source.view(held.iter()).dots(&slices(&vectors), &mut slices_mut(&mut scores));
        let features = Layout::new(features, penalties.width);
        let passes = |&(residual, scores): &(&Residual, &[Column])| {
            let scores = penalties.blocks.scores(&features, interleave(scores));
            let mut pulls = penalties.pulls(&features, &scores).into_iter().zip(&*features);
            pulls.all(|(pull, &j)| pull <= residual.lambda * penalties.levels[j])
        };
        Ok(residuals.iter().zip(scores.chunks(penalties.width)).take_while(passes).count())
    }
}

#[cfg(test)]
mod tests;
