//! The passes that check tentative solutions: over X, or over a sketch of it where that will do.

use std::sync::{Arc, OnceLock};

use super::follower::Follower;
use super::kkt::Source;
use super::problem::Problem;
use super::refill::refill;
use super::scanner::Scanner;
use crate::design::{Extras, Matrix, Scaling, Scan, Sketch};
use crate::error::Result;
use crate::memory::has_room;
use crate::trace::{self, Line, Work};
use crate::tuning::{BYTE_SCAN_ERROR, CHEAP_PASS_ENTRIES, QUICK_PASS_ENTRIES, SKETCH_OPTIMISM};
use crate::workers::Workers;

pub(super) struct Passes {
    /// The main sample's scaling, and which rows of X it has.
    scaling: Arc<Scaling>,
    counts: Vec<bool>,
    sketch: OnceLock<Option<Sketch>>,
    /// Whether there are folds, and a pass costs them less than waiting for each other does.
    is_cheap: bool,
    /// Whether X is surely in memory, so that samples can afford passes of their own.
    pub are_quick: bool,
}

impl Passes {
    pub fn new(main: &Problem, x: &Matrix, has_company: bool) -> Self {
        let mut counts = vec![false; x.shape().0];
        main.sample.rows.iter().for_each(|&row| counts[row] = true);
        let is_small = x.shape().0 * x.shape().1 <= CHEAP_PASS_ENTRIES && x.design().grain() == 0;
        let entries = x.shape().0.saturating_mul(x.shape().1);
        let are_quick =
            (entries <= QUICK_PASS_ENTRIES && x.design().grain() == 0) || x.sparsity > 1;
        let is_cheap = has_company && is_small;
        Self { scaling: main.scaling.clone(), counts, sketch: OnceLock::new(), is_cheap, are_quick }
    }

    /// Into how many teams to split the followers. Only those of one team share a pass.
    pub fn teams(&self, threads: impl Fn() -> usize) -> usize {
        if self.is_cheap && threads() > 1 { 2 * threads() } else { 1 }
    }

    /// Makes a pass for those that wait for one, and has them keep what it bears out.
    pub fn check(&self, scanner: &Scanner, team: &mut [Follower]) -> Result<()> {
        if team.iter().any(Follower::awaits_pass) {
            self.pass(scanner, team)?;
            let (waiting, (n, p)) =
                (team.iter_mut().filter(|own| own.awaits_pass()), scanner.x.shape());
            scanner.workers.try_map(n.saturating_mul(p), waiting, Follower::conclude)?;
        }
        Ok(())
    }

    /// Shows each follower the products with its own residuals. Each chooses its source alone, so
    /// that its path does not depend on its company.
    fn pass(&self, scanner: &Scanner, followers: &[Follower]) -> Result<()> {
        let (x, workers) = (scanner.x, scanner.workers);
        // A thread that waited for others here could pick up another team's task, and wait for itself.
        let alone = Workers::new(Some(1));
        let makers = if self.is_cheap { &alone } else { workers };
        let make = || {
            let _timer = Work::Pass.start(1);
            has_room(Sketch::bytes(x.shape()))
                .then(|| x.design().sketch(&self.scaling, &self.counts, makers))?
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
            self.read(scanner, Source::Sketch(sketch, &self.scaling), &coarse)?;
        }
        let (bytes, fine): (Vec<_>, Vec<_>) = fine.into_iter().partition(|own| own.has_bytes());
        self.read(scanner, Source::Matrix { error: BYTE_SCAN_ERROR }, &bytes)?;
        self.read(scanner, Source::Matrix { error: x.design().rough_error() }, &fine)?;
        trace::write(|| Line { event: "pass", ..Line::default() });
        Ok(())
    }

    fn read(&self, scanner: &Scanner, source: Source, followers: &[&Follower]) -> Result<()> {
        let residuals: Vec<&[f64]> =
            followers.iter().flat_map(|follower| follower.residuals()).collect();
        let has_bytes = followers.iter().any(|follower| follower.has_bytes());
        let (origin, sizes) = (&scanner.origin, (!has_bytes).then_some(&self.scaling.scale[..]));
        let scan = Scan { origin, sizes, linear: &residuals, squared: &[] };
        let with_missing = followers.iter().any(|follower| follower.scaling().fills.is_some());
        let receive = |first: usize, all: &mut [&mut [f64]]| {
            let (mut products, mut missing) = all.split_at_mut(residuals.len());
            for follower in followers {
                let count = follower.residuals().count();
                let [own, sums] = [&mut products, &mut missing]
                    .map(|lists| lists.split_off_mut(..count).unwrap_or_default());
                if let Some(fills) = &follower.scaling().fills {
                    let values = (&fills[first..], &origin[first..]);
                    own.iter_mut().zip(sums).for_each(|(own, sums)| refill(own, sums, values, 1));
                }
                follower.receive(first, own, source);
            }
        };
        match source {
            _ if followers.is_empty() => {}
            Source::Sketch(sketch, _) => {
                let _timer = Work::Pass.start(1);
                sketch.scan(&scan, &receive, scanner.workers);
            }
            Source::Matrix { .. } => scanner.x.scan(
                (&scan, Extras { with_missing, has_bytes }),
                &receive,
                scanner.workers,
            )?,
        }
        Ok(())
    }
}
