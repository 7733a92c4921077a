//! One table from the refits of several imputed copies, by Rubin's (1987) rules.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::intervals::Intervals;
use super::tails::Reference;
use super::wald::{WaldTest, inverse_root};

/// One copy's classical intervals.
pub(super) struct OfCopy {
    pub intervals: Intervals,
    /// The columns of its covariance.
    pub support: Vec<usize>,
    /// What it would refer an estimate to, were its data complete.
    pub reference: Reference,
}

/// Some coefficients, over the copies.
struct Pooled {
    estimate: DVector<f64>,
    /// The mean of their covariances.
    within: DMatrix<f64>,
    /// The covariance of their estimates, with the allowance for having only so many.
    between: DMatrix<f64>,
}

impl Pooled {
    /// A coefficient that some copy lacks is not determined there, and has an infinite variance.
    fn new(copies: &[OfCopy], columns: &[usize]) -> Self {
        let (count, size) = (copies.len() as f64, columns.len());
        let estimate_of =
            |copy: &OfCopy| DVector::from_fn(size, |k, _| copy.intervals.estimate[columns[k]]);
        let estimate =
            copies.iter().fold(DVector::zeros(size), |sum, copy| sum + estimate_of(copy) / count);
        let [mut within, mut between] = [(); 2].map(|()| DMatrix::zeros(size, size));
        for copy in copies {
            let Intervals { covariance, standard_error, .. } = &copy.intervals;
            let places = Vec::from_iter(columns.iter().map(|j| copy.support.binary_search(j)));
            within += DMatrix::from_fn(size, size, |a, b| match (places[a], places[b]) {
                _ if a == b => standard_error[columns[a]].powi(2) / count,
                (Ok(a), Ok(b)) => covariance[[a, b]] / count,
                _ => 0.0,
            });
            let deviation = estimate_of(copy) - &estimate;
            between.ger((1.0 + 1.0 / count) / (count - 1.0), &deviation, &deviation, 1.0);
        }
        Self { estimate, within, between }
    }

    /// The statistic D₁ of Li, Raghunathan and Rubin (1991), and what it is referred to.
    fn test(&self, copies: &[OfCopy]) -> (WaldTest, Reference) {
        let root = inverse_root(&self.within);
        let size = root.ncols() as f64;
        // By this share, the imputation adds to the variances on average.
        let increase = (root.tr_mul(&self.between) * &root).trace() / size.max(1.0);
        let spread = size * (copies.len() - 1) as f64;
        let of_imputation = if size > 1.0 && spread > 4.0 {
            4.0 + (spread - 4.0) * (1.0 + (1.0 - 2.0 / spread) / increase).powi(2)
        } else {
            (size + 1.0) * (copies.len() - 1) as f64 * (1.0 + 1.0 / increase).powi(2) / 2.0
        };
        // Barnard and Rubin (1999) keep the degrees of freedom below those of complete data.
        let of_observed = match copies[0].reference {
            Reference::Normal => f64::INFINITY,
            Reference::Student(spare) => spare * (spare + 1.0) / (spare + 3.0) / (1.0 + increase),
        };
        let reference = Reference::student((of_imputation.recip() + of_observed.recip()).recip());
        let statistic = root.tr_mul(&self.estimate).norm_squared() / (1.0 + increase);
        (WaldTest::of_statistic(statistic, root.ncols(), reference), reference)
    }
}

/// `support` has the columns of the pooled model, and `terms` those of each test.
pub(super) fn pool(
    copies: &[OfCopy],
    support: &[usize],
    terms: &[Vec<usize>],
    level: f64,
) -> Intervals {
    let mut pooled = copies[0].intervals.clone();
    for j in (0..pooled.estimate.len()).filter(|&j| !copies[0].intervals.estimate[j].is_nan()) {
        let alone = Pooled::new(copies, &[j]);
        let (estimate, error) = (alone.estimate[0], (alone.within[0] + alone.between[0]).sqrt());
        let (test, reference) = alone.test(copies);
        let reach = reference.critical_value(1.0 - level) * error;
        (pooled.estimate[j], pooled.standard_error[j]) = (estimate, error);
        (pooled.lower[j], pooled.upper[j]) = (estimate - reach, estimate + reach);
        pooled.p_value[j] = test.p_value;
    }
    let Pooled { within, between, .. } = Pooled::new(copies, support);
    pooled.covariance =
        Array2::from_shape_fn(within.shape(), |place| within[place] + between[place]);
    pooled.tests =
        terms.iter().map(|columns| Pooled::new(copies, columns).test(copies).0).collect();
    pooled.dispersion =
        copies.iter().map(|copy| copy.intervals.dispersion).sum::<f64>() / copies.len() as f64;
    for &caution in copies.iter().flat_map(|copy| &copy.intervals.assumptions.cautions) {
        if !pooled.assumptions.cautions.contains(&caution) {
            pooled.assumptions.cautions.push(caution);
        }
    }
    pooled
}
