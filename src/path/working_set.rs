//! Which features a fit holds, and in what form.

use super::problem::Problem;
use crate::design::Matrix;
use crate::error::Result;
use crate::kernels::Column;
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
    pub is_held: Vec<bool>,
    /// How many features are not kept out of the model.
    eligible: usize,
    /// How far the most urgent feature outside was from entering then, as a share of its level.
    pub headroom: f64,
}

impl<'a> WorkingSet<'a> {
    /// Holds the unpenalised features.
    pub fn new(problem: &'a Problem<'a>, x: &Matrix, workers: &'a Workers) -> Result<Self> {
        let (n, p) = problem.shape();
        let store = Store::Columns(ColumnLoss::new(&*problem.likelihood, n, p, workers));
        let eligible = problem.penalties.levels.iter().filter(|level| level.is_finite()).count();
        let mut this = Self {
            problem,
            store,
            features: Vec::new(),
            is_held: vec![false; p + 1],
            eligible,

            headroom: 0.0,
        };
        this.hold(x, problem.features(|level| level == 0.0))?;
        Ok(this)
    }

    pub fn loss(&mut self) -> &mut dyn Loss {
        match &mut self.store {
            Store::Columns(loss) => loss,
            Store::Gram(loss) => loss,
        }
    }

    /// The current w·r, if any feature needs a pass over X to check it.
    pub fn residual(&self) -> Option<&[f64]> {
        match &self.store {
            Store::Columns(loss) if !self.is_everything() => Some(loss.residual()),
            _ => None,
        }
    }

    /// How many rows a step reads.
    pub fn rows_read(&self) -> usize {
        match self.store {
            Store::Columns(_) => self.problem.shape().0,
            Store::Gram(_) => 0,
        }
    }

    pub fn is_everything(&self) -> bool {
        self.features.len() == self.eligible
    }

    /// Holds `kept` and the `count` most urgent other features, and lets the rest go.
    pub fn renew(
        &mut self,
        x: &Matrix,
        kept: &[usize],
        urgency: &mut [f64],
        count: usize,
    ) -> Result<()> {
        let (levels, p) = (&self.problem.penalties.levels, urgency.len());
        kept.iter().filter(|&&j| j < p).for_each(|&j| urgency[j] = -1.0);
        urgency
            .iter_mut()
            .zip(levels)
            .filter(|(_, level)| level.is_infinite())
            .for_each(|(urgency, _)| *urgency = -1.0);
        // A few more columns cost less than the passes that they would leave necessary.
        let takes_all = self.eligible <= 2 * count + kept.len();
        let least = if takes_all { 0.0 } else { threshold(urgency, count).max(f64::MIN_POSITIVE) };
        let mut features: Vec<usize> = (0..p).filter(|&j| urgency[j] >= least).collect();
        self.headroom = (1.0 - least).max(0.0);
        features.extend(kept);
        features.sort_unstable();
        self.hold(x, features)
    }

    /// Holds every feature, as a Gram matrix. The loss must be quadratic.
    pub fn hold_gram(&mut self, x: &Matrix, gram: Vec<Column>) -> Result<()> {
        self.store =
            Store::Gram(GramLoss::new(gram, &self.problem.null_scores, self.problem.null_loss));
        self.hold(x, self.problem.features(f64::is_finite))
    }

    fn hold(&mut self, x: &Matrix, features: Vec<usize>) -> Result<()> {
        let Problem { sample, scaling, .. } = self.problem;
        self.features.iter().for_each(|&j| self.is_held[j] = false);
        features.iter().for_each(|&j| self.is_held[j] = true);
        self.features = features;
        match &mut self.store {
            Store::Columns(loss) => loss
                .hold(&self.features, |new, out| x.store((&sample.rows, new), Some(scaling), out)),
            Store::Gram(_) => Ok(()),
        }
    }
}
