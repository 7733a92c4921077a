//! Linear predictors for new rows.

use std::iter::zip;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use crate::data::require_table;
use crate::design::{Matrix, Selection};
use crate::error::{Error, FINITE, Result};
use crate::family::{Family, Outputs, Thresholds};
use crate::kernels::{Column, combine, zeros, zeros_each};
use crate::kinship::RandomEffects;
use crate::memory::require_room;
use crate::path::Estimate;
use crate::watch::checkpoint;

/// So many columns of genotypes are unpacked at a time.
const COLUMNS_AT_ONCE: usize = 16;
/// So many rows of those stay in cache, from one model to the next.
const ROWS_AT_ONCE: usize = 512;
/// Other storages give about so many entries at a time, in a multiple of so many rows.
const ENTRIES_AT_ONCE: usize = 1 << 14;
const LEAST_ROWS: usize = 128;
/// The widest vector. [`combine`] adds in another order for rows beyond the last whole one.
const MOST_LANES: usize = 8;

/// Linear models that share their nonzero columns.
#[derive(Clone, Copy)]
pub(crate) struct Predictor<'a> {
    pub n_features: usize,
    pub support: &'a [usize],
    pub outputs: Outputs,
    /// A row for each output of each model, and a column for each entry of `support`.
    pub coef: ArrayView2<'a, f64>,
    /// Each of those rows' η at x = 0.
    pub constants: &'a [f64],
    pub needs_offset: bool,
    pub random: RandomEffects<'a>,
}

/// η less the offset, for some rows of a matrix that is known to be sound. Each output of each estimate has
/// a column.
pub(crate) fn link_of(estimates: &[Estimate], x: &Matrix, rows: &[usize]) -> Result<Array2<f64>> {
    let (support, coef) = Estimate::table(estimates);
    let constants: Vec<f64> =
        estimates.iter().flat_map(|estimate| &estimate.constants).copied().collect();
    let outputs = Outputs::outcomes(estimates[0].constants.len());
    let (n_features, support, coef, constants) = (x.shape().1, &support, coef.view(), &constants);
    Predictor {
        n_features,
        support,
        outputs,
        coef,
        constants,
        needs_offset: false,
        random: RandomEffects::NONE,
    }
    .link_of_rows(&x.filled(&estimates[0].fills), rows, |_, _| 0.0)
}

/// From a column of η for each of some ordinal models, to the logs of the chances of `count` classes for each.
fn log_chances(link: ArrayView2<f64>, thresholds: &[&[f64]], count: usize) -> Result<Array2<f64>> {
    let what = format_args!("predicting {} rows in {count} classes", link.nrows());
    require_room(2 * link.len() * count, what, "use fewer rows, or one model")?;
    let mut all = Array2::zeros((link.nrows(), link.ncols() * count));
    let models = zip(link.columns(), thresholds);
    for (mut out, (link, thresholds)) in zip(all.axis_chunks_iter_mut(Axis(1), count), models) {
        checkpoint();
        let logs = Thresholds(thresholds).log_chances(&link.to_vec(), count);
        zip(&mut out, logs).for_each(|(out, log)| *out = log);
    }
    Ok(all)
}

/// One output's offset, as a table.
pub(crate) fn as_table(offset: Option<ArrayView1<f64>>) -> Option<ArrayView2<f64>> {
    offset.map(|offset| offset.insert_axis(Axis(1)))
}

impl<'a> Predictor<'a> {
    pub fn with_kinship<'k>(self, kinship: Option<ArrayView2<'k, f64>>) -> Predictor<'k>
    where
        'a: 'k,
    {
        let RandomEffects { weights, are_of_columns, .. } = self.random;
        let Self { n_features, support, outputs, constants, needs_offset, .. } = self;
        let random = RandomEffects { weights, are_of_columns, kinship };
        Predictor {
            n_features,
            support,
            outputs,
            coef: self.coef.reborrow(),
            constants,
            needs_offset,
            random,
        }
    }

    /// Refuses data that have other outputs.
    pub fn require_outputs(&self, given: Outputs) -> Result<()> {
        let problem = || format!("has {given}, but the model was fitted to {}", self.outputs.count);
        (given == self.outputs).then_some(()).ok_or_else(|| Error::unsuitable("y", problem()))
    }

    /// As [`Self::link`], but gives the expected outcomes. With `thresholds` for each model, it gives each
    /// model a column for each class.
    pub fn means(
        &self,
        x: &Matrix,
        offset: Option<ArrayView2<f64>>,
        family: Family,
        thresholds: &[&[f64]],
    ) -> Result<Array2<f64>> {
        let (mut link, mut count) = (self.link(x, offset)?, self.outputs.count);
        if family.facts().has_thresholds() {
            count = thresholds[0].len() + 1;
            link = log_chances(link.view(), thresholds, count)?;
        }
        let (definition, width) = (family.definition(), link.ncols());
        for rows in link.as_slice_mut().unwrap_or_default().chunks_mut(width) {
            checkpoint();
            rows.chunks_mut(count).for_each(|link| definition.to_means(link));
        }
        Ok(link)
    }

    pub fn require_suits(&self, x: &Matrix, has_offset: bool) -> Result<()> {
        x.require_width(self.n_features)?;
        if self.needs_offset && !has_offset {
            let problem = "is needed, because the model was fitted with one";
            return Err(Error::unsuitable("offset", problem));
        }
        x.require_not_empty()
    }

    /// η for every row of a caller's matrix, with a column for each output of each model.
    pub fn link(&self, x: &Matrix, offset: Option<ArrayView2<f64>>) -> Result<Array2<f64>> {
        x.require_present(self.support)?;
        if let Some((columns, ..)) = self.random.of_columns(0) {
            x.require_width(self.n_features)?;
            x.require_present(&columns)?;
        }
        let link = self.link_despite_gaps(x, offset)?;
        offset.map_or(Ok(()), |offset| require_table("offset", offset, FINITE, |_| true))?;
        Ok(link)
    }

    /// The same, for a caller who makes no use of the rows that have a gap which nothing fills.
    pub fn link_despite_gaps(
        &self,
        x: &Matrix,
        offset: Option<ArrayView2<f64>>,
    ) -> Result<Array2<f64>> {
        self.require_suits(x, offset.is_some())?;
        self.random.require_suits(x)?;
        if let Some(offset) = offset {
            self.outputs.require_columns("offset", offset.ncols())?;
            x.require_per_row("offset", offset.nrows())?;
        }
        x.require_all_finite()?;
        self.link_of_rows(x, &Vec::from_iter(0..x.shape().0), |row, output| {
            offset.map_or(0.0, |offset| offset[[row, output]])
        })
    }

    /// η for some rows of a matrix that is known to be sound.
    pub fn link_of_rows(
        &self,
        x: &Matrix,
        rows: &[usize],
        offset: impl Fn(usize, usize) -> f64,
    ) -> Result<Array2<f64>> {
        let mut link = self.fixed_link(x, rows, &offset)?;
        self.add_random_effects(x, rows, 0, &mut link)?;
        Ok(link)
    }

    /// Where those are weights of the columns, only the columns from `first` on count.
    pub fn add_random_effects(
        &self,
        x: &Matrix,
        rows: &[usize],
        first: usize,
        link: &mut Array2<f64>,
    ) -> Result<()> {
        if let Some((support, coef, constants)) = &self.random.of_columns(first) {
            let Self { n_features, outputs, needs_offset, .. } = *self;
            let (coef, random) = (coef.view(), RandomEffects::NONE);
            let of_columns =
                Predictor { n_features, support, outputs, coef, constants, needs_offset, random };
            *link += &of_columns.fixed_link(x, rows, &|_, _| 0.0)?;
        }
        self.random.add_by_kinship(rows, link);
        Ok(())
    }

    /// Without any random effect.
    pub fn fixed_link(
        &self,
        x: &Matrix,
        rows: &[usize],
        offset: &impl Fn(usize, usize) -> f64,
    ) -> Result<Array2<f64>> {
        let entries = x.store_grain().max(ENTRIES_AT_ONCE) / self.support.len().max(1);
        let (count, block) =
            (self.constants.len(), entries.next_multiple_of(LEAST_ROWS).max(LEAST_ROWS));
        let what = format_args!("predicting {} rows at {count} lambdas", rows.len());
        require_room(rows.len().saturating_mul(count), what, "use fewer of either")?;
        let (mut link, coef) = (Array2::zeros((rows.len(), count)), self.coef.as_standard_layout());
        if x.design().first_genotype().is_some() {
            let sums = self.sums_by_columns(x, rows)?;
            let output = |l: usize| l % self.outputs.count;
            link.indexed_iter_mut().for_each(|((i, l), link)| {
                *link = sums[l][i] + self.constants[l] + offset(rows[i], output(l));
            });
            return Ok(link);
        }
        for (rows, mut link) in rows.chunks(block).zip(link.axis_chunks_iter_mut(Axis(0), block)) {
            let (columns, mut sums) = (x.stored(rows, self.support, None)?, zeros(rows.len()));
            let columns = Selection::new(columns.iter());
            for (l, mut link) in link.columns_mut().into_iter().enumerate() {
                checkpoint();
                let output = l % self.outputs.count;
                columns.combine(coef.row(l).to_slice().unwrap_or_default(), &mut sums);
                for ((link, sum), &row) in link.iter_mut().zip(sums.iter()).zip(rows) {
                    *link = sum + self.constants[l] + offset(row, output);
                }
            }
        }
        Ok(link)
    }

    /// Xβ for each row of `coef`, where X is read a whole column at a time. Terms are added one by one, so
    /// that a model's sums do not depend on which others are predicted with it.
    fn sums_by_columns(&self, x: &Matrix, rows: &[usize]) -> Result<Vec<Column>> {
        let mut sums = zeros_each(rows.len(), self.constants.len());
        let whole = rows.len() - rows.len() % MOST_LANES;
        let weights = self.coef.axis_chunks_iter(Axis(1), COLUMNS_AT_ONCE);
        for (features, weights) in self.support.chunks(COLUMNS_AT_ONCE).zip(weights) {
            let columns = x.columns(rows, features)?;
            for top in (0..whole).step_by(ROWS_AT_ONCE) {
                checkpoint();
                let tile = top..whole.min(top + ROWS_AT_ONCE);
                for (sums, weights) in zip(&mut sums, weights.rows()) {
                    let parts = columns.iter().map(|column| &column[tile.clone()]);
                    combine(zip(weights.iter().copied(), parts), &mut sums[tile.clone()]);
                }
            }
            for (sums, weights) in zip(&mut sums, weights.rows()) {
                for (weight, column) in zip(weights, &columns) {
                    zip(&mut sums[whole..], &column[whole..])
                        .for_each(|(sum, x)| *sum += weight * x);
                }
            }
        }
        Ok(sums)
    }
}
