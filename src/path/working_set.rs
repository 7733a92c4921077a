//! Which features a fit holds, and what a pass over X says about the rest.

use super::problem::Problem;
use crate::Result;
use crate::design::Matrix;
use crate::kernels::{Column, vectorised};
use crate::loss::{ColumnLoss, GramLoss, Loss};
use crate::solver::threshold;
use crate::workers::Workers;

enum Store<'a> {
    Columns(ColumnLoss<'a>),
    Gram(GramLoss),
}

pub(super) struct WorkingSet<'a> {
    problem: &'a Problem<'a>,
    store: Store<'a>,
    /// In order.
    pub features: Vec<usize>,
    /// 1 for each column that could enter but is not held, else 0.
    outside: Vec<f64>,
    outside_count: usize,
    /// Each column's greatest score per unit of its level, at the λs that lie ahead.
    urgency: Vec<f64>,
}

impl<'a> WorkingSet<'a> {
    /// Holds the unpenalised features.
    pub fn new(problem: &'a Problem<'a>, x: &Matrix, workers: &'a Workers) -> Result<Self> {
        let (n, p) = problem.shape();
        let store = Store::Columns(ColumnLoss::new(&*problem.likelihood, n, p, workers));
        let (features, outside, outside_count) = Default::default();
        let mut this =
            Self { problem, store, features, outside, outside_count, urgency: vec![0.0; p] };
        this.hold(x, problem.features(|level| level == 0.0))?;
        Ok(this)
    }

    pub fn loss(&mut self) -> &mut dyn Loss {
        match &mut self.store {
            Store::Columns(loss) => loss,
            Store::Gram(loss) => loss,
        }
    }

    /// The current residual over all `n` rows of X, if any feature needs a pass to check it.
    pub fn residual(&self, n: usize) -> Option<Column> {
        match &self.store {
            Store::Columns(loss) if self.outside_count > 0 => {
                Some(self.problem.sample.spread(loss.residual(), n))
            }
            _ => None,
        }
    }

    pub fn is_everything(&self) -> bool {
        self.outside_count == 0
    }

    /// The most by which any feature outside breaches λ, or zero.
    pub fn breach(&self, scores: &[f64], lambda: f64) -> f64 {
        let columns = scores.iter().zip(&self.problem.penalties.levels).zip(&self.outside);
        // Non-negative numbers order as their bits do, and a maximum of integers vectorises.
        let bits = vectorised!(|_| {
            let mut worst = 0_i64;
            for ((score, level), &outside) in columns {
                let breach = if outside == 1.0 { score.abs() - lambda * level } else { 0.0 };
                worst = worst.max(breach.to_bits().cast_signed());
            }
            worst
        });
        f64::from_bits(bits.cast_unsigned())
    }

    /// Notes scores that were seen at, or just above, a λ that is still to be solved.
    pub fn foresee(&mut self, scores: &[f64], lambda: f64, tolerance: f64) {
        let columns = self.urgency.iter_mut().zip(scores).zip(&self.problem.penalties.levels);
        let lambda = lambda.max(f64::MIN_POSITIVE);
        vectorised!(|_| for ((urgency, score), level) in columns {
            let here = score.abs() / (lambda * level + tolerance);
            *urgency = if here > *urgency { here } else { *urgency };
        });
    }

    /// Holds `kept` and the `count` most urgent other features, and lets the rest go.
    pub fn renew(&mut self, x: &Matrix, kept: &[usize], count: usize) -> Result<()> {
        let levels = &self.problem.penalties.levels;
        let p = self.urgency.len();
        kept.iter().filter(|&&j| j < p).for_each(|&j| self.urgency[j] = -1.0);
        // A few more columns cost less than the passes that they would leave necessary.
        let takes_all = p <= 2 * count + kept.len();
        let least =
            if takes_all { 0.0 } else { threshold(&self.urgency, count).max(f64::MIN_POSITIVE) };
        let chosen = (0..p).filter(|&j| self.urgency[j] >= least && levels[j].is_finite());
        let mut features: Vec<usize> = chosen.chain(kept.iter().copied()).collect();
        features.sort_unstable();
        features.dedup();
        self.urgency.fill(0.0);
        self.hold(x, features)
    }

    /// Holds every feature, as a Gram matrix. The loss must be quadratic.
    pub fn hold_gram(&mut self, x: &Matrix, workers: &Workers) -> Result<()> {
        let Problem { sample, scaling, null_scores, null_loss, .. } = self.problem;
        self.store =
            Store::Gram(GramLoss::new((x, sample, scaling), null_scores, *null_loss, workers)?);
        self.hold(x, self.problem.features(f64::is_finite))
    }

    fn hold(&mut self, x: &Matrix, features: Vec<usize>) -> Result<()> {
        let (problem, p) = (self.problem, self.problem.intercept());
        if let Store::Columns(loss) = &mut self.store {
            loss.retain(|j| j == p || features.binary_search(&j).is_ok());
            let new: Vec<usize> = features.iter().copied().filter(|&j| !loss.holds(j)).collect();
            loss.hold(&new, problem.scaling.columns(x, &problem.sample.rows, &new)?);
        }
        self.outside.clear();
        self.outside
            .extend(problem.penalties.levels[..p].iter().map(|level| f64::from(level.is_finite())));
        features.iter().filter(|&&j| j < p).for_each(|&j| self.outside[j] = 0.0);
        self.outside_count = self.outside.iter().filter(|&&outside| outside == 1.0).count();
        self.features = features;
        Ok(())
    }
}
