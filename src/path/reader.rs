//! The passes that check drafts: over X, or over a sketch of it where that will do.

use std::cell::OnceCell;
use std::sync::Arc;

use super::follower::Follower;
use super::problem::Problem;
use super::scanner::Scanner;
use super::screen::Source;
use crate::Result;
use crate::design::{Matrix, Scaling, Scan, Sketch};

pub(super) struct Reader<'a> {
    x: &'a Matrix<'a>,
    /// The main sample's scaling, and which rows of X it has.
    scaling: Arc<Scaling>,
    counts: Vec<bool>,
    sketch: OnceCell<Option<Sketch<'a>>>,
}

impl<'a> Reader<'a> {
    pub fn new(main: &Problem, x: &'a Matrix<'a>) -> Self {
        let mut counts = vec![false; x.shape().0];
        main.sample.rows.iter().for_each(|&row| counts[row] = true);
        Self { x, scaling: Arc::clone(&main.scaling), counts, sketch: OnceCell::new() }
    }

    /// Shows each follower the products with its own residuals. Each chooses its source alone, so
    /// that its path does not depend on its company.
    pub fn pass(&self, scanner: &Scanner, followers: &[Follower]) -> Result<()> {
        let (x, workers) = (self.x, scanner.workers);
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
        let (origin, sizes) = (&scanner.origin[..], &self.scaling.scale[..]);
        let source = Source::Matrix { error: x.design().rough_error() };
        if let (Some(Some(sketch)), false) = (self.sketch.get(), coarse.is_empty()) {
            let (linear, width) = (&residuals(&coarse)[..], sketch.errors.len());
            let scan = Scan { origin, sizes: Some(sizes), linear, squared: &[] };
            let sketched = Source::Sketch(sketch, &self.scaling);
            sketch.scan(&scan, &|first, out| hand_out(&coarse, first, out, sketched), workers);
            if width < origin.len() {
                let scan = Scan { origin: &origin[width..], sizes: Some(&sizes[width..]), ..scan };
                sketch.rest.scan(
                    &scan,
                    &|first, out| hand_out(&coarse, width + first, out, source),
                    workers,
                )?;
            }
        }
        if !fine.is_empty() {
            let scan = Scan { origin, sizes: Some(sizes), linear: &residuals(&fine), squared: &[] };
            x.scan(&scan, &|first, out| hand_out(&fine, first, out, source), workers)?;
        }
        Ok(())
    }
}

fn residuals<'a>(followers: &[&'a Follower]) -> Vec<&'a [f64]> {
    followers.iter().flat_map(|follower| follower.residuals()).collect()
}

fn hand_out(
    followers: &[&Follower],
    first: usize,
    mut products: &mut [&mut [f64]],
    source: Source,
) {
    for follower in followers {
        let own = products.split_off_mut(..follower.residuals().len()).unwrap_or_default();
        follower.receive(first, own, source);
    }
}
