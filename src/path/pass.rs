//! The passes that check tentative solutions: over X, or over a sketch of it where that will do.

use std::sync::{Arc, OnceLock};

use super::follower::Follower;
use super::kkt::Reading;
use super::problem::Problem;
use super::scanner::Scanner;
use crate::design::{Extras, Fills, Matrix, Scaling, Scan, Sketch};
use crate::error::Result;
use crate::memory::has_room;
use crate::trace::{self, Line, Work};
use crate::workers::Workers;

/// Up to this size of X, folds make separate passes. That reads X more often, but no thread need wait for
/// another's folds.
const CHEAP_PASS_ENTRIES: usize = 1 << 22;
/// Up to this size, X is taken to be in memory, so that a further pass costs less than the room for many
/// large models at once (linear-square).
pub(super) const QUICK_PASS_ENTRIES: usize = 1 << 27;
/// A sketch is made if normal columns would miss the tolerable error by at most this factor. Genotypes do
/// far better than those, but a sketch that is never read has wasted a pass.
const SKETCH_OPTIMISM: f64 = 4.0;
/// The relative error of a product with digits. It is exact, but for the rounding of centring the products
/// and adding them up.
const BYTE_SCAN_ERROR: f64 = 1e-9;

pub(super) struct Passes {
    /// The main sample's.
    scaling: Arc<Scaling>,
    /// For each row of X, whether the main sample has it.
    is_counted: Vec<bool>,
    sketch: OnceLock<Option<Sketch>>,
    /// Whether there are folds, and a pass costs them less than waiting for each other does.
    is_cheap: bool,
    /// Whether X is surely in memory, so that samples can afford passes of their own.
    pub are_quick: bool,
}

impl Passes {
    pub fn new(main: &Problem, x: &Matrix, has_company: bool) -> Self {
        let (n, p) = x.shape();
        let mut is_counted = vec![false; n];
        main.sample.rows.iter().for_each(|&row| is_counted[row] = true);
        let is_at_hand =
            |most_entries| n.saturating_mul(p) <= most_entries && x.design().grain() == 0;
        Self {
            scaling: main.scaling.clone(),
            is_counted,
            sketch: OnceLock::new(),
            is_cheap: has_company && is_at_hand(CHEAP_PASS_ENTRIES),
            are_quick: is_at_hand(QUICK_PASS_ENTRIES) || x.sparsity > 1,
        }
    }

    /// Into how many teams to split the followers. Only those of one team share a pass.
    pub fn teams(&self, threads: impl Fn() -> usize) -> usize {
        if self.is_cheap && threads() > 1 { 2 * threads() } else { 1 }
    }

    /// Makes a pass for those that wait for one, and has them keep what it bears out.
    pub fn check(&self, scanner: &Scanner, team: &mut [Follower]) -> Result<()> {
        if team.iter().any(Follower::awaits_pass) {
            let (n, p) = scanner.x.shape();
            let pass = |sharers: &[Follower]| {
                self.pass(sharers[0].problem.apart.unwrap_or(scanner), sharers)
            };
            scanner.workers.try_map(
                n.saturating_mul(p),
                team.chunk_by(Follower::shares_passes),
                pass,
            )?;
            let waiting = team.iter_mut().filter(|follower| follower.awaits_pass());
            scanner.workers.try_map(n.saturating_mul(p), waiting, Follower::conclude)?;
        }
        Ok(())
    }

    /// Shows each follower the products with its own residuals. Each chooses what is read alone, so
    /// that its path does not depend on its company.
    fn pass(&self, scanner: &Scanner, followers: &[Follower]) -> Result<()> {
        let Scanner { x, workers, .. } = *scanner;
        // A thread that waited for others here could pick up another team's task, and wait for itself.
        let alone = Workers::new(Some(1));
        let makers = if self.is_cheap { &alone } else { workers };
        let make = || {
            let _timer = Work::Pass.start(1);
            if !has_room(Sketch::bytes(x.shape())) {
                return None;
            }
            x.design().sketch(&self.scaling, &self.is_counted, makers)
        };
        let expected = Sketch::NORMAL_ERROR * (x.shape().0 as f64).sqrt();
        let is_coarse = |follower: &&Follower| {
            let tolerable = follower.tolerable_error();
            Sketch::suits(x.shape(), !follower.is_main())
                && expected < SKETCH_OPTIMISM * tolerable
                && self
                    .sketch
                    .get_or_init(make)
                    .as_ref()
                    .is_some_and(|sketch| sketch.usual_error < tolerable)
        };
        let waiting = followers.iter().filter(|follower| follower.awaits_pass());
        let (coarse, fine): (Vec<_>, Vec<_>) = waiting.partition(is_coarse);
        if let Some(Some(sketch)) = self.sketch.get() {
            self.read(scanner, Reading::Sketch(sketch, &self.scaling), &coarse)?;
        }
        let (bytes, fine): (Vec<_>, Vec<_>) =
            fine.into_iter().partition(|follower| follower.has_bytes());
        self.read(scanner, Reading::Matrix { error: BYTE_SCAN_ERROR }, &bytes)?;
        self.read(scanner, Reading::Matrix { error: x.design().rough_error() }, &fine)?;
        trace::write(|| Line { event: "pass", ..Line::default() });
        Ok(())
    }

    fn read(&self, scanner: &Scanner, reading: Reading, followers: &[&Follower]) -> Result<()> {
        if followers.is_empty() {
            return Ok(());
        }
        let (fills, residuals): (Vec<&Fills>, Vec<&[f64]>) =
            followers.iter().flat_map(|follower| follower.residuals_with_fills()).unzip();
        let has_bytes = followers.iter().any(|follower| follower.has_bytes());
        let scan = Scan {
            origin: &scanner.origin,
            sizes: if has_bytes { None } else { Some(&self.scaling.scale) },
            linear: &residuals,
            squared: &[],
            fills: &fills,
        };
        let receive = |first: usize, mut all: &mut [&mut [f64]]| {
            for follower in followers {
                let products = all.split_off_mut(..follower.residuals().count());
                follower.receive(first, products.unwrap_or_default(), reading);
            }
        };
        match reading {
            Reading::Sketch(sketch, _) => {
                let _timer = Work::Pass.start(1);
                sketch.scan(&scan, &receive, scanner.workers);
            }
            Reading::Matrix { .. } => {
                let extras = Extras { has_bytes, ..Extras::default() };
                scanner.x.scan(&scan, extras, &receive, scanner.workers)?;
            }
        }
        Ok(())
    }
}
