//! Finds how a table as it comes is to be expanded: its fills, its knots and its interactions.

use std::collections::BTreeSet;
use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use crate::data::Data;
use crate::design::{
    DerivedTerm, Expanded, Expansion, Form, Gaps, Matrix, Missing, Moments, knots,
};
use crate::error::{Error, Result, require};
use crate::kernels::{Column, dots, multiply, slices, slices_mut, zeros_each};
use crate::memory::require_room_for_tables;
use crate::sample::Sample;
use crate::sets::sorted;
use crate::workers::Workers;

/// With fewer distinct values, a column is more likely a score or a code than a measurement.
const LEAST_VALUES_FOR_CURVE: usize = 10;
/// The most pairs that may interact. Every pass over X makes all their products anew.
pub(crate) const MOST_PAIRS: usize = 50_000;
/// The most products in one interaction. Its regressions take the cube of their number.
const MOST_PRODUCTS: usize = 1000;
/// Outside this range of a parent's standard deviation, the squares of its products overflow or underflow.
const PARENT_SCALES: Range<f64> = 1e-70..1e70;

/// How to take a table as it comes. Start from [`ExpansionOptions::default`] and chain the setters.
#[derive(Clone, Debug, Default)]
pub struct ExpansionOptions {
    missing: Missing,
    splines: Vec<usize>,
    has_auto_splines: bool,
    interactions: Vec<(Range<usize>, Range<usize>)>,
}

impl ExpansionOptions {
    /// Default: a gap is an error.
    #[must_use]
    pub fn missing(self, missing: Missing) -> Self {
        Self { missing, ..self }
    }

    /// The columns that may act by a restricted cubic spline. One with too few values for that stays linear,
    /// and has no [`knots`](Expansion::knots).
    #[must_use]
    pub fn splines(self, splines: Vec<usize>) -> Self {
        Self { splines, ..self }
    }

    /// Whether every column with ten values or more may. Default: false.
    #[must_use]
    pub fn auto_splines(self, has_auto_splines: bool) -> Self {
        Self { has_auto_splines, ..self }
    }

    /// At most 50,000 pairs that may interact. Each side is a run of columns: a category's indicators, or
    /// one column, such as `3..4`. A pair whose products add nothing to its columns gets no feature.
    #[must_use]
    pub fn interactions(self, interactions: Vec<(Range<usize>, Range<usize>)>) -> Self {
        Self { interactions, ..self }
    }

    /// For a table of so many columns.
    fn check(&self, width: usize) -> Result<()> {
        let expected = format!("among the first {width} columns, which are no variants");
        for &column in &self.splines {
            require(column < width, "splines", column, &expected)?;
        }
        let count = self.interactions.len();
        let most = format_args!("at most {MOST_PAIRS}");
        require(count <= MOST_PAIRS, "the number of pairs in interactions", count, most)?;
        let mut seen = BTreeSet::new();
        for pair @ (first, second) in &self.interactions {
            let check = |valid, expected: &str| require(valid, "interactions", pair, expected);
            check(first.end.max(second.end) <= width, &expected)?;
            let are_apart = first.end <= second.start || second.end <= first.start;
            check(
                are_apart && !first.is_empty() && !second.is_empty(),
                "pairs of different columns",
            )?;
            let key = (first.start.min(second.start), first.start.max(second.start));
            check(seen.insert(key), "distinct pairs")?;
            let (products, column) = (first.len() * second.len(), Some(first.start));
            if products > MOST_PRODUCTS {
                let problem = format!(
                    "is in an interaction of {products} products, and one may have {MOST_PRODUCTS}. \
                     Merge some levels, or leave that pair out"
                );
                return Err(Error::Unsuitable { argument: "X", column, problem });
            }
        }
        Ok(())
    }
}

impl Data<'_> {
    /// The same data with their gaps dropped or filled, and with any curves and interactions as further
    /// features. Call it last, once the weights are set. Nothing is copied.
    ///
    /// A model then speaks of features, which [`Expansion::feature`] explains. It takes the plain columns of
    /// any later data, and expands them alike. Options may have a value for each column, or for each feature.
    ///
    /// ```
    /// use ncvrs::{Data, ExpansionOptions, Feature, Missing, Options, Criterion, fit};
    /// use ndarray::{Array1, Array2};
    ///
    /// let mut x = Array2::from_shape_fn((300, 4), |(i, j)| ((i * i + 1) as f64 * (j + 2) as f64).sin());
    /// let y = Array1::from_shape_fn(300, |i| x[[i, 2]].powi(2) + 0.1 * (i as f64).cos());
    /// x[[7, 0]] = f64::NAN;
    ///
    /// let options = ExpansionOptions::default().missing(Missing::Impute).splines(vec![1, 2]);
    /// let data = Data::new(&x, &y).expanded(&options)?;
    /// let model = fit(&data, &Options::default())?.select(Criterion::Ebic);
    /// let expansion = model.expansion().unwrap();
    /// assert!(model.support.iter().any(|&j| expansion.feature(j) == Feature::Curve(2)));
    /// assert_eq!(model.predict(&x, None)?.len(), 300);
    /// # Ok::<(), ncvrs::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the options are invalid, X holds an infinity or a gap that they do not allow, or no row is left.
    pub fn expanded(self, options: &ExpansionOptions) -> Result<Self> {
        if self.x.expansion().is_some() {
            return Err(Error::unsuitable("X", "is expanded already"));
        }
        let gaps = self.x.gaps()?;
        let data = self.without_incomplete(options.missing, &gaps)?;
        let expansion = Expansion::find(&data, &gaps, options)?;
        let x = data.x.expand(&Arc::new(expansion), gaps)?;
        Ok(data.with_matrix(x))
    }

    /// What [`Self::expanded`] made of them.
    pub fn expansion(&self) -> Option<&Expansion> {
        self.x.expansion().map(Arc::as_ref)
    }

    /// These data as if they had only some rows, from which every fill, knot and regression is then found.
    /// It also gives each of their features' [counterpart](Expansion::counterparts) here.
    pub(crate) fn without_rows(
        &self,
        is_left_out: Vec<bool>,
        workers: &Workers,
    ) -> Result<(Data<'_>, Vec<usize>)> {
        let part = self.borrowed().dropping(is_left_out);
        let plain = part.x.plain_for(&part.sample_of_features(), workers)?;
        let part = part.with_matrix(plain);
        let Some(Expanded { gaps, expansion: whole, .. }) = self.x.expanded.as_deref() else {
            return Ok((part, (0..self.x.shape().1).collect()));
        };
        let mut options = ExpansionOptions::default().missing(whole.missing);
        for term in &whole.terms {
            match term.form.clone() {
                Form::Curve { column, .. } => options.splines.push(column),
                Form::Interaction(first, second) => options.interactions.push((first, second)),
            }
        }
        let expansion = Arc::new(Expansion::find(&part, gaps, &options)?);
        let x = part.x.expand(&expansion, gaps.clone())?;
        let counterparts = expansion.counterparts(whole, x.shape().1);
        Ok((part.with_matrix(x), counterparts))
    }

    /// As a model that was fitted with this expansion takes them.
    pub(crate) fn expanded_by(&self, expansion: Option<&Arc<Expansion>>) -> Result<Data<'_>> {
        let data = self.borrowed().with_matrix(self.x.expanded_by(expansion)?);
        match data.x.expanded.clone().filter(|_| self.x.expansion().is_none()) {
            Some(found) => data.without_incomplete(found.expansion.missing, &found.gaps),
            None => Ok(data),
        }
    }

    fn without_incomplete(self, missing: Missing, gaps: &Gaps) -> Result<Self> {
        self.require_lengths()?;
        let mut is_dropped = match missing {
            Missing::Error => return Ok(self),
            Missing::Drop => gaps.by_row(),
            Missing::Impute => vec![false; self.y.len()],
        };
        is_dropped.iter_mut().enumerate().for_each(|(row, flag)| *flag |= self.lacks_outcome(row));
        if !is_dropped.contains(&false) {
            return Err(Error::unsuitable("missing", "leaves no row: each has a gap in X or in y"));
        }
        Ok(self.dropping(is_dropped))
    }
}

impl Expansion {
    /// From the rows that count.
    pub(crate) fn find(data: &Data, gaps: &Gaps, options: &ExpansionOptions) -> Result<Self> {
        let (table, missing) = (data.x.table(), options.missing);
        options.check(table.shape().1)?;
        data.require_lengths()?;
        data.validate_weights()?;
        if missing == Missing::Error {
            gaps.require_none()?;
        }
        require_room_for_tables(table.shape().0 + table.shape().1)?;
        let sample = data.sample_of_features();
        let counts = |&row: &u32| data.weight_of(row as usize) > 0.0;
        let is_partly_missing = |&j: &usize| {
            let count = gaps.rows_of(j).iter().filter(|row| counts(row)).count();
            missing == Missing::Impute && (1..sample.rows.len()).contains(&count)
        };
        let indicated = (0..table.shape().1).filter(is_partly_missing).collect();
        let means = means(&table, gaps, &sample)?;

        let bare = Arc::new(Self::new(missing, means.clone(), Vec::new(), Vec::new())?);
        let reader = Expanded { table: table.storage(), gaps: gaps.clone(), expansion: bare };
        let pairs = options.interactions.iter().cloned();
        let forms = curves(&table, &sample, options)?.into_iter();
        let mut terms = Vec::new();
        for form in forms.chain(pairs.map(|(first, second)| Form::Interaction(first, second))) {
            let products = products(&form, &reader, &sample)?;
            terms.extend(DerivedTerm::new(form, products));
        }
        Self::new(missing, means, indicated, terms)
    }
}

/// Each column's mean over the rows that have it, or zero if none does.
fn means(table: &Matrix, gaps: &Gaps, sample: &Sample) -> Result<Vec<f64>> {
    let width = table.shape().1;
    if width == 0 {
        return Ok(Vec::new());
    }
    let nothing = Expansion::new(Missing::Impute, vec![0.0; width], Vec::new(), Vec::new())?;
    let x = table.expand(&Arc::new(nothing), gaps.clone())?;
    let (moments, origin) = Moments::of_subsample(&x, sample, &Workers::new(Some(1)))?;
    let mean = |j: usize| match gaps.rows_of(j) {
        [] => origin[j] + moments.first[j],
        _ => x.fill_of(j, &moments.fills),
    };
    let means = Vec::from_iter((0..width).map(mean));
    match means.iter().position(|mean| !mean.is_finite()) {
        Some(j) => Err(out_of_range(j)),
        None => Ok(means),
    }
}

fn out_of_range(column: usize) -> Error {
    let problem = "varies on a scale outside 1e-70 to 1e70; rescale it".into();
    Error::Unsuitable { argument: "X", column: Some(column), problem }
}

/// Those that are asked for and have three knots or more, which the values that are present decide.
fn curves(table: &Matrix, sample: &Sample, options: &ExpansionOptions) -> Result<Vec<Form>> {
    let named = sorted(options.splines.iter().copied());
    let all = if options.has_auto_splines { (0..table.shape().1).collect() } else { named.clone() };
    let mut forms = Vec::new();
    for columns in all.chunks((table.design().grain() / sample.rows.len()).max(8)) {
        for (&column, values) in zip(columns, table.columns(&sample.rows, columns)?) {
            let mut present = Vec::from_iter(values.iter().copied().filter(|x| !x.is_nan()));
            if named.binary_search(&column).is_ok() || has_many_values(&present) {
                forms.push(Form::Curve { column, knots: knots(&mut present, sample.copies) });
            }
        }
    }
    forms.retain(|form| form.n_functions() > 0);
    Ok(forms)
}

fn has_many_values(values: &[f64]) -> bool {
    let mut distinct = Vec::new();
    values.iter().any(|value| {
        if !distinct.contains(value) {
            distinct.push(*value);
        }
        distinct.len() >= LEAST_VALUES_FOR_CURVE
    })
}

/// What [`DerivedTerm::new`] takes.
fn products(form: &Form, reader: &Expanded, sample: &Sample) -> Result<DMatrix<f64>> {
    let (parents, means) = (form.parents(), &reader.expansion.means);
    let size = 1 + parents.len() + form.n_functions();
    let mut sums = zeros_each(size, size);
    let [mut plain, mut weighted]: [Vec<Column>; 2] = [(); 2].map(|()| zeros_each(0, size));
    let mut varies = vec![false; parents.len()];
    reader.read_parents(&sample.rows, &sorted(parents.iter().copied()), &mut |top, block| {
        let (centred, weight) = (block.of(&parents), &sample.weight[top..][..block.height()]);
        plain.iter_mut().chain(&mut weighted).for_each(|values| values.resize(weight.len(), 1.0));
        let (of_parents, functions) = plain[1..].split_at_mut(parents.len());
        for ((out, values), varies) in zip(zip(of_parents, &centred), &mut varies) {
            out.copy_from_slice(values);
            *varies = *varies || values.iter().any(|&x| x != 0.0);
        }
        for (function, out) in functions.iter_mut().enumerate() {
            form.write(function, &centred, means, out);
        }
        zip(&plain, &mut weighted).for_each(|(values, out)| multiply(values, weight, out));
        dots(&slices(&plain), &slices(&weighted), &mut slices_mut(&mut sums));
    })?;
    let is_wild = |&k: &usize| varies[k] && !PARENT_SCALES.contains(&sums[1 + k][1 + k].sqrt());
    match (0..parents.len()).find(is_wild) {
        Some(k) => Err(out_of_range(parents[k])),
        None => Ok(DMatrix::from_fn(size, size, |a, b| sums[b][a])),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::design::tests::conforms;
    use crate::testing::{assert_close, normals};

    #[test]
    fn an_expanded_table_conforms() {
        let (n, p) = (700, 4);
        let values = normals(n * p, 3);
        let with_gaps = Array2::from_shape_fn((n, p), |(i, j)| {
            if j < 2 && i % (7 + j) == 0 { f64::NAN } else { 5.0 + values[i * p + j] }
        });
        let y = ndarray::Array1::zeros(n);
        let options = ExpansionOptions::default().missing(Missing::Impute);
        let options = options.interactions(vec![(0..1, 3..4)]);
        let data = Data::new(&with_gaps, &y).expanded(&options).unwrap();

        let mut x = Array2::zeros((n, 7));
        for (j, column) in with_gaps.columns().into_iter().enumerate() {
            let mean = data.expansion().unwrap().means[j];
            let present = Vec::from_iter(column.iter().filter(|value| !value.is_nan()));
            assert_close(mean, present.iter().copied().sum::<f64>() / present.len() as f64, 1e-12);
            x.column_mut(j).assign(&column.mapv(|value| if value.is_nan() { mean } else { value }));
            if j < 2 {
                x.column_mut(p + j).assign(&column.mapv(|value| f64::from(value.is_nan())));
            }
        }
        // The interaction is its columns' product, less a regression: what is left is orthogonal to them.
        let interaction = data.x.features(&[6]).unwrap().remove_axis(ndarray::Axis(1));
        for parent in [x.column(0), x.column(3), (1.0 + &y).view()] {
            assert_close(interaction.dot(&parent), 0.0, 1e-9);
        }
        assert_close(interaction.dot(&(&x.column(0) * &x.column(3) - &interaction)), 0.0, 1e-8);
        x.column_mut(6).assign(&interaction);
        conforms(data.x, &x);
    }
}
