//! The passes that check drafts: over X, or over a sketch of it where that will do.

use std::cell::OnceCell;
use std::sync::Arc;

use super::follower::Follower;
use super::problem::Problem;
use super::scanner::Scanner;
use super::screen::Source;
use crate::design::{Matrix, Scaling, Scan, Sketch};
use crate::error::Result;

pub(super) struct Reader {
    /// The main sample's scaling, and which rows of X it has.
    scaling: Arc<Scaling>,
    counts: Vec<bool>,
    sketch: OnceCell<Option<Sketch>>,
}

impl Reader {
    pub fn new(main: &Problem, x: &Matrix) -> Self {
        let mut counts = vec![false; x.shape().0];
        main.sample.rows.iter().for_each(|&row| counts[row] = true);
        Self { scaling: main.scaling.clone(), counts, sketch: OnceCell::new() }
    }

    /// Shows each follower the products with its own residuals. Each chooses its source alone, so
    /// that its path does not depend on its company.
    pub fn pass(&self, scanner: &Scanner, followers: &[Follower]) -> Result<()> {
        let (x, workers) = (scanner.x, scanner.workers);
        let make = || x.design().sketch(&self.scaling, &self.counts, workers);
        let expected = Sketch::NORMAL_ERROR * (x.shape().0 as f64).sqrt();
        let is_coarse = |follower: &&Follower| {
            let tolerable = follower.tolerable_error();
            Sketch::suits(x.shape())
                && expected < 4.0 * tolerable
                && self
                    .sketch
                    .get_or_init(make)
                    .as_ref()
                    .is_some_and(|sketch| sketch.usual_error < tolerable)
        };
        let waiting = followers.iter().filter(|follower| follower.residuals().len() > 0);
        let (coarse, fine): (Vec<_>, Vec<_>) = waiting.partition(is_coarse);
        if let Some(Some(sketch)) = self.sketch.get() {
            self.read(scanner, Source::Sketch(sketch, &self.scaling), &coarse)?;
        }
        self.read(scanner, Source::Matrix { error: x.design().rough_error() }, &fine)
    }

    fn read(&self, scanner: &Scanner, source: Source, followers: &[&Follower]) -> Result<()> {
        let residuals: Vec<&[f64]> =
            followers.iter().flat_map(|follower| follower.residuals()).collect();
        let (origin, sizes) = (&scanner.origin, Some(&self.scaling.scale[..]));
        let scan = Scan { origin, sizes, linear: &residuals, squared: &[] };
        let receive = |first: usize, mut products: &mut [&mut [f64]]| {
            for follower in followers {
                let own = products.split_off_mut(..follower.residuals().len()).unwrap_or_default();
                follower.receive(first, own, source);
            }
        };
        match source {
            _ if followers.is_empty() => {}
            Source::Sketch(sketch, _) => sketch.scan(&scan, &receive, scanner.workers),
            Source::Matrix { .. } => scanner.x.scan(&scan, &receive, scanner.workers)?,
        }
        Ok(())
    }
}
