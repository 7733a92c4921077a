//! What the features that a model leaves out could still explain.
//!
//! Each is judged by the part of its column that lies outside the model's span. In spectra that part is
//! tiny, and so is the plain score, however much the feature has to tell. The parts come from a
//! Cholesky factorisation of the Gram matrix, of which only the model's own columns are taken.
//!
//! The residuals' own size stands for the noise, so neither the scale of the weights nor any
//! dispersion matters.

use std::iter::zip;

use statrs::function::beta::checked_beta_reg;

use crate::error::Result;
use crate::fit::RowTerms;
use crate::kernels::{Column, add_scaled, combine, dot};
use crate::memory::require_room;
use crate::path::{Estimate, Problem, Scanner, tall_gram};
use crate::watch::checkpoint;

/// A score is far beyond noise if the largest of all noise features reaches it this rarely.
const NOISE_LEVEL: f64 = 0.01;
/// A column with less than this share of its variance outside the span has only rounding there.
const LEAST_VARIANCE: f64 = 1e-11;
/// One with less than this may be hidden: its plain score shows under a third of its z.
const HIDDEN_VARIANCE: f64 = 0.1;
/// Hidden columns are many if they are this share of all,
const MANY_HIDDEN: f64 = 0.1;
/// and this many for each that spans. A few near copies are no reason to go on until noise lets them in.
const HIDDEN_FOR_EACH: usize = 5;
/// The span is that of at most so many of the model's columns, those with the largest effects. Each
/// costs a product with all of X, and spectra have fewer dimensions than this.
const MOST_SPANNING: usize = 128;
/// Those products are kept, and so are fewer where they would exceed this many values. Nor does a pass
/// take vectors of more values than this.
const MOST_VALUES: usize = 1 << 22;
/// They are fewer too where they would take more multiplications than this.
const MOST_WORK: usize = 1 << 31;
/// But no such number falls below this, which still takes out the columns' common factors.
const FEWEST_COLUMNS: usize = 8;

/// Every column, and the residual, less its regression on the columns that span so far.
pub(super) struct LeftOut<'a> {
    problem: &'a Problem<'a>,
    scanner: &'a Scanner<'a>,
    model: &'a Estimate,
    /// For each of an orthonormal basis of the span, its products with all columns.
    factor: Vec<Column>,
    /// The share of each column's variance that lies outside the span.
    variances: Vec<f64>,
    /// For each output, the scores of those parts.
    scores: Vec<Vec<f64>>,
    /// Whether a column competes, and no bound holds it at zero.
    may_enter: Vec<bool>,
    /// The mean square of the residual's part outside the span.
    unexplained: f64,
    /// The factor by which unequal weights raise the variance of a score.
    design_effect: f64,
}

/// The test of some features together.
pub(super) struct FTest {
    /// What each explains, over what noise would.
    pub ratio: f64,
    pub p_value: f64,
}

impl<'a> LeftOut<'a> {
    /// Scores every column with a model's residuals. The span is still empty.
    pub fn new(problem: &'a Problem, scanner: &'a Scanner, model: &'a Estimate) -> Result<Self> {
        let Problem { sample, settings, penalties, prepared, .. } = problem;
        let weighted = RowTerms::at(model, scanner.x, sample, settings)?.residual;
        let weights = sample.weight.iter().cycle();
        let mean_square: f64 = zip(&weighted, weights).map(|(wr, w)| wr * (wr / w)).sum();
        let scores = scanner.scores(sample, &prepared.scaling, &weighted)?;
        let pulls = penalties.all_pulls(&scores);
        let may_enter = |j: usize| {
            problem.penalties.role(problem.blocks().key(j).0).competes() && pulls[j] > 0.0
        };
        Ok(Self {
            problem,
            scanner,
            model,
            factor: Vec::new(),
            variances: prepared.scaling.scale.iter().map(|&scale| f64::from(scale > 0.0)).collect(),
            may_enter: (0..problem.intercept()).map(may_enter).collect(),
            scores,
            unexplained: mean_square,
            design_effect: sample.rows.len() as f64 * dot(&weighted, &weighted) / mean_square,
        })
    }

    /// Takes the model's columns into the span, and out of the running.
    pub fn span_model(&mut self) -> Result<()> {
        let Self { problem, model, .. } = *self;
        let is_free = |&(j, length): &(usize, f64)| {
            let (lower, upper) = problem.settings.bounds_of(j);
            length != -lower && length != upper
        };
        let effect = |(j, length): (usize, f64)| (length * problem.scaling.scale[j], j);
        let mut effects = Vec::from_iter(model.lengths().filter(is_free).map(effect));
        effects.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (n, p) = problem.shape();
        let affordable = (MOST_WORK / n / p).max(FEWEST_COLUMNS);
        effects.truncate(Self::columns_within_limit(p).min(affordable));
        model.columns().for_each(|j| self.may_enter[j] = false);
        self.span(&Vec::from_iter(effects.into_iter().map(|effect| effect.1)))
    }

    fn columns_within_limit(length: usize) -> usize {
        (MOST_VALUES / length).clamp(FEWEST_COLUMNS, MOST_SPANNING)
    }

    fn span(&mut self, columns: &[usize]) -> Result<()> {
        let (Problem { sample, prepared, .. }, x) = (self.problem, self.scanner.x);
        let what = "judging the features that the model leaves out";
        require_room(columns.len() * x.shape().1, what, "set patience to none")?;
        if !columns.is_empty()
            && let Some(gram) = tall_gram(self.scanner, self.problem)?
        {
            columns.iter().for_each(|&j| self.eliminate(j, &gram.column(j)[..x.shape().1]));
            return Ok(());
        }
        for columns in columns.chunks(Self::columns_within_limit(x.shape().0)) {
            let mut weighted = Vec::with_capacity(columns.len() * sample.rows.len());
            for (&j, mut values) in zip(columns, x.columns(&sample.rows, columns)?) {
                prepared.scaling.apply(j, &mut values);
                weighted.extend(zip(&*values, &sample.weight).map(|(x, w)| x * w));
            }
            let products = self.scanner.scores(sample, &prepared.scaling, &weighted)?;
            zip(columns, products).for_each(|(&j, products)| self.eliminate(j, &products));
        }
        Ok(())
    }

    /// One step of the factorisation, given a column's products with all columns.
    fn eliminate(&mut self, column: usize, products: &[f64]) {
        checkpoint();
        let mut basis = Column::from_slice(64, products);
        combine(self.factor.iter().map(|earlier| (-earlier[column], &earlier[..])), &mut basis);
        if basis[column] <= LEAST_VARIANCE || self.spare() <= 1.0 {
            return;
        }
        let length = basis[column].sqrt();
        basis.iter_mut().for_each(|product| *product /= length);
        zip(&mut self.variances, &*basis).for_each(|(left, product)| *left -= product * product);
        for scores in &mut self.scores {
            let along = scores[column] / length;
            add_scaled(scores, -along, &basis);
            self.unexplained -= along * along;
        }
        self.factor.push(basis);
    }

    /// The residual's degrees of freedom.
    fn spare(&self) -> f64 {
        let intercept = if self.problem.settings.fit_intercept { 1 } else { 0 };
        self.problem.sample.distinct_rows() as f64 - (self.factor.len() + intercept) as f64
    }

    /// The variance of a noise feature's score, if its whole column is outside the span.
    fn noise_variance(&self) -> f64 {
        self.design_effect * self.unexplained / self.spare()
    }

    /// The columns that could add to the span.
    fn rivals(&self) -> impl Iterator<Item = usize> {
        let is_new = |&j: &usize| self.may_enter[j] && self.variances[j] > LEAST_VARIANCE;
        (0..self.variances.len()).filter(is_new)
    }

    /// The square of a column's z. Several outputs are taken to be copies, which gives it its longest tail.
    fn squared_z(&self, column: usize) -> f64 {
        let square: f64 = self.scores.iter().map(|scores| scores[column].powi(2)).sum();
        square / self.variances[column] / self.noise_variance()
    }

    /// Near 1 if they are all noise.
    pub fn mean_squared_z(&self) -> f64 {
        self.rivals().map(|j| self.squared_z(j)).sum::<f64>() / self.rivals().count() as f64
    }

    /// The z² that is far beyond noise.
    fn least_square(&self) -> f64 {
        // Mills's ratio gives the z whose two tails hold this probability.
        let log = (self.variances.len() as f64 / NOISE_LEVEL).ln();
        let square = 2.0 * log - (std::f64::consts::PI * log).ln();
        // The squared correlation at which the likelihood ratio, −n·ln(1 − r²), is that z².
        self.spare() * -(-square / (self.spare() - 1.0)).exp_m1()
    }

    /// Whether many columns lie so nearly in the span that at this λ a score of one standard deviation
    /// could not bring them in. The curve then says nothing about them; and nor need their own scores,
    /// since the overlapping peaks of a spectrum may tell nothing until nearly all are in the model.
    pub fn has_many_hidden(&self) -> bool {
        let is_hidden = |&j: &usize| {
            let (variance, level) =
                (self.variances[j], self.model.lambda * level_of(self.problem, j));
            variance < HIDDEN_VARIANCE && variance * self.noise_variance() < level * level
        };
        let hidden = self.rivals().filter(is_hidden).count();
        let spanning = self.factor.len();
        hidden as f64 >= MANY_HIDDEN * self.variances.len() as f64
            && hidden > HIDDEN_FOR_EACH * spanning
            // Where the model has used up most rows, any column lies nearly in its span.
            && self.spare() > spanning as f64
    }

    /// Whether any column, or any block, has a score far beyond noise.
    pub fn has_one_beyond_noise(&self) -> bool {
        let (spare, least) = (self.spare(), self.least_square());
        // The length of r scores of noise exceeds √r of their standard deviations no oftener than one
        // exceeds none.
        let (blocks, noise) = (self.problem.blocks(), self.noise_variance().sqrt());
        let lengths = blocks.lengths(&self.scores);
        let is_beyond = |j: usize| {
            let excess = blocks.of(j).map(|_| lengths[j] / noise - blocks.root_rank(j));
            self.squared_z(j) > least || excess.is_some_and(|excess| excess > least.sqrt())
        };
        spare > 1.0 && self.rivals().any(is_beyond)
    }

    /// Takes all columns into the span, and tests those that the model leaves out.
    pub fn test_together(mut self) -> Result<FTest> {
        let rest = self.model.columns().filter(|&j| self.variances[j] > LEAST_VARIANCE);
        self.span(&Vec::from_iter(rest))?;
        let (unexplained, spare) = (self.unexplained, self.spare());
        self.span(&Vec::from_iter(self.rivals()))?;
        let (count, spare) = (spare - self.spare(), self.spare());
        // An exact fit leaves only rounding, of either sign.
        self.unexplained = self.unexplained.max(LEAST_VARIANCE * unexplained);
        let ratio = (unexplained - self.unexplained) / count / self.noise_variance();
        let p_value = checked_beta_reg(spare / 2.0, count / 2.0, spare / (spare + count * ratio));
        Ok(FTest { ratio, p_value: p_value.unwrap_or(1.0) })
    }
}

/// Per unit of λ. A grouped column has its block's.
fn level_of(problem: &Problem, column: usize) -> f64 {
    problem.penalties.levels[problem.blocks().key(column).0]
}
