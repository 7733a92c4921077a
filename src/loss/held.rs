//! A sample's prepared columns, made from copies that it shares with other samples.
//!
//! A fold's column is the whole data's, stretched and shifted a little, on nine tenths of the rows.
//! So products run over the whole data's rows, with zeros for the rest, and are corrected afterwards.

use std::borrow::Cow;
use std::sync::Arc;

use super::triangle::Triangle;
use crate::design::{ColumnCache, Matrix, Scaling, Scattered, Selection, Stored};
use crate::error::Result;
use crate::kernels::{
    Column, Real, add_scaled, interleave, slices_mut, sum, vectorised, zeros, zeros_each,
};
use crate::sample::Sample;
use crate::tuning::{LEAST_SHARED_ROWS, MOST_STRETCH};
use crate::workers::Workers;

/// The sample's column is `stretch`·`stored` + `shift`.
#[derive(Clone)]
pub(crate) struct Held {
    pub stored: Arc<Stored>,
    pub stretch: f64,
    pub shift: f64,
}

impl Held {
    /// The sample's column to some power, if it is sparse.
    pub fn sparse_power(&self, power: i32) -> Option<Scattered> {
        let Stored::Sparse(column) = &*self.stored else { return None };
        let rest = self.stretch * column.rest + self.shift;
        let excess = |x: &f64| match power {
            1 => self.stretch * x,
            _ => (self.stretch * x + rest).powi(power) - rest.powi(power),
        };
        let values = column.values.iter().map(excess).collect();
        Some(Scattered { rows: column.rows.clone(), values, rest: rest.powi(power) })
    }
}

/// Where a sample gets its columns.
#[derive(Clone)]
pub(crate) struct Source<'a> {
    sample: &'a Sample,
    scaling: &'a Scaling,
    cache: Arc<ColumnCache>,
    /// Each of the sample's rows' place among the cache's; `None` if the cache is its own.
    places: Option<Arc<[u32]>>,
}

impl<'a> Source<'a> {
    /// Uses the `shared` cache if that has all of the sample's rows, and not many more.
    pub fn new(
        x: &Matrix,
        sample: &'a Sample,
        scaling: &'a Arc<Scaling>,
        shared: Option<&Arc<ColumnCache>>,
    ) -> Self {
        let with = |cache, places| Self { sample, scaling, cache, places };
        let sharing = |cache: &Arc<ColumnCache>| {
            if Arc::ptr_eq(&cache.scaling, scaling) {
                return Some(with(Arc::clone(cache), None));
            }
            let mut places = vec![None; x.shape().0];
            cache.rows.iter().enumerate().for_each(|(k, &row)| places[row] = u32::try_from(k).ok());
            let own = sample.rows.iter().map(|&row| places[row].take()).collect::<Option<_>>()?;
            let is_most = sample.rows.len() as f64 >= LEAST_SHARED_ROWS * cache.rows.len() as f64;
            is_most.then(|| with(Arc::clone(cache), Some(own)))
        };
        shared
            .and_then(sharing)
            .unwrap_or_else(|| with(ColumnCache::new(&sample.rows, scaling, 0), None))
    }

    pub fn sample_rows(&self) -> usize {
        self.sample.rows.len()
    }

    /// The number of rows that a stored column has.
    pub fn rows(&self) -> usize {
        self.cache.rows.len()
    }

    pub fn intercept(&self) -> Held {
        let ones = Column::from_iter(64, std::iter::repeat_n(1.0, self.rows()));
        Held { stored: Arc::new(Stored::Dense(ones)), stretch: 1.0, shift: 0.0 }
    }

    /// A column that the other rows dominate, as an outlier does, would lose its digits in the shared
    /// copy. It gets one of its own, and so do dosages whose missing values it fills in its own way.
    pub fn get(&self, x: &Matrix, features: &[usize]) -> Result<Vec<Held>> {
        let (own, whole) = (self.scaling, &*self.cache.scaling);
        let plain = |stored| Held { stored, stretch: 1.0, shift: 0.0 };
        let shared = |(&j, stored): (&usize, Arc<Stored>)| {
            let (stretch, shift) =
                (own.gain[j] / whole.gain[j], (whole.centre[j] - own.centre[j]) * own.gain[j]);
            match &*stored {
                _ if self.places.is_none() => Some(plain(stored)),
                Stored::Packed(column) => {
                    Some(plain(Arc::new(Stored::Packed(x.repacked(j, column, own)))))
                }
                _ => (stretch.hypot(shift) <= MOST_STRETCH && !x.is_refilled(j, own))
                    .then_some(Held { stored, stretch, shift }),
            }
        };
        let held = Vec::from_iter(features.iter().zip(self.cache.get(x, features)?).map(shared));
        let apart = features.iter().zip(&held).filter(|pair| pair.1.is_none());
        let apart = Vec::from_iter(apart.map(|pair| *pair.0));
        let columns = match apart.is_empty() {
            true => Vec::new(),
            false => x.filled(&own.fills).columns(&self.sample.rows, &apart)?,
        };
        let mut apart = apart.into_iter().zip(columns).map(|(j, mut values)| {
            own.apply(j, &mut values);
            plain(Arc::new(Stored::Dense(Column::from_slice(64, &self.spread(&values)))))
        });
        Ok(held.into_iter().filter_map(|own| own.or_else(|| apart.next())).collect())
    }

    /// The sample's weights, on the stored rows.
    pub fn weights(&self) -> Cow<'a, [f64]> {
        self.spread(&self.sample.weight)
    }

    /// From the sample's rows to the stored ones.
    pub fn spread<'b>(&self, values: &'b [f64]) -> Cow<'b, [f64]> {
        let Some(places) = &self.places else { return values.into() };
        let mut all = vec![0.0; self.rows()];
        places.iter().zip(values).for_each(|(&place, &value)| all[place as usize] = value);
        all.into()
    }

    /// One column on the sample's rows, written to `scratch` if need be.
    pub fn expand<'b>(&self, held: &'b Held, [first, second]: &'b mut [Column; 2]) -> &'b [f64] {
        let all = held.stored.expand(first, self.rows());
        let Some(places) = &self.places else { return all };
        second.resize(places.len(), 0.0);
        for (out, &place) in second.iter_mut().zip(&**places) {
            *out = held.stretch * all[place as usize] + held.shift;
        }
        second
    }

    pub fn view<'b>(&'b self, held: impl Iterator<Item = &'b Held> + Clone) -> View<'b> {
        let relations = self
            .places
            .as_ref()
            .map(|_| held.clone().map(|own| (own.stretch, own.shift)).collect());
        View {
            source: self,
            selection: Selection::new(held.map(|own| &*own.stored)),
            relations: relations.unwrap_or_default(),
        }
    }
}

/// Some prepared columns as a matrix. Vectors are on the sample's rows.
pub(crate) struct View<'a> {
    source: &'a Source<'a>,
    selection: Selection<'a>,
    /// Each one's stretch and shift; empty if the cache is the sample's own.
    relations: Vec<(f64, f64)>,
}

impl View<'_> {
    pub fn has_sparse(&self) -> bool {
        self.selection.has_sparse()
    }

    /// out = Σ weight · column, for as many outputs as are stacked in `out`.
    pub fn combine(&self, weights: &[f64], out: &mut [f64]) {
        if out.len() > self.source.sample_rows() {
            return self.combine_each(weights, out);
        }
        let Some(places) = &self.source.places else { return self.selection.combine(weights, out) };
        let terms = weights.iter().zip(&self.relations);
        let stretched: Vec<f64> = terms.clone().map(|(weight, own)| weight * own.0).collect();
        let (mut all, shift) =
            (zeros(self.source.rows()), terms.map(|(weight, own)| weight * own.1).sum::<f64>());
        self.selection.combine(&stretched, &mut all);
        out.iter_mut().zip(&**places).for_each(|(out, &place)| *out = all[place as usize] + shift);
    }

    fn combine_each(&self, weights: &[f64], out: &mut [f64]) {
        let n = self.source.sample_rows();
        let (width, mut out) = (out.len() / n, Vec::from_iter(out.chunks_mut(n)));
        let Some(places) = &self.source.places else {
            return self.selection.combine_each(weights, &mut out);
        };
        let (mut stretched, mut shifts) = (Vec::with_capacity(weights.len()), vec![0.0; width]);
        for (weights, (stretch, shift)) in weights.chunks(width).zip(&self.relations) {
            stretched.extend(weights.iter().map(|weight| weight * stretch));
            shifts.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight * shift);
        }
        let mut all = zeros_each(self.source.rows(), width);
        self.selection.combine_each(&stretched, &mut slices_mut(&mut all));
        for ((out, all), shift) in out.into_iter().zip(&all).zip(shifts) {
            out.iter_mut().zip(&**places).for_each(|(out, &i)| *out = all[i as usize] + shift);
        }
    }

    /// Each column's products with some stacked vectors, in turn.
    pub fn scores(&self, stacked: &[f64]) -> Vec<f64> {
        if stacked.len() == self.source.sample_rows() {
            let mut scores = vec![0.0; self.selection.len()];
            self.dots(&[stacked], &mut [&mut scores]);
            return scores;
        }
        let vectors = Vec::from_iter(stacked.chunks(self.source.sample_rows()));
        let mut scores = zeros_each(self.selection.len(), vectors.len());
        self.dots(&vectors, &mut slices_mut(&mut scores));
        interleave(&scores)
    }

    /// Writes column j · vector l to out\[l\]\[j\], which must be zero.
    pub fn dots(&self, vectors: &[&[f64]], out: &mut [&mut [f64]]) {
        if self.source.places.is_none() {
            return self.selection.dots(vectors, out);
        }
        let spread: Vec<Column> =
            vectors.iter().map(|own| Column::from_slice(64, &self.source.spread(own))).collect();
        self.selection.dots(&crate::kernels::slices(&spread), out);
        for (out, total) in out.iter_mut().zip(vectors.iter().map(|vector| sum(vector))) {
            for (out, (stretch, shift)) in out.iter_mut().zip(&self.relations) {
                *out = stretch * *out + shift * total;
            }
        }
    }

    /// Σ weight·x·y for each column x and each of the `vectors` y, which are on the stored rows.
    pub fn sparse_dots(&self, vectors: &[Scattered], weight: &[f64]) -> Vec<Column> {
        let (spread, mut means) = (self.source.spread(weight), zeros(self.selection.len()));
        self.dots(&[weight], &mut [&mut means]);
        let mut products = self.selection.sparse_dots(vectors, &spread);
        for (out, vector) in products.iter_mut().zip(vectors) {
            let total = vector.dot(&spread);
            for (out, (stretch, shift)) in out.iter_mut().zip(&self.relations) {
                *out = stretch * *out + shift * total;
            }
            add_scaled(out, vector.rest, &means);
        }
        products
    }

    /// Σ a·x and Σ b·x² for each column x.
    pub fn linear_and_squared(&self, a: &[f64], b: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let moments = if self.source.places.is_none() {
            self.selection.moments::<false>(a, b)
        } else {
            let (mut moments, totals) = (
                self.selection.moments::<true>(&self.source.spread(a), &self.source.spread(b)),
                (sum(a), sum(b)),
            );
            for ([by_a, by_b, squared], (stretch, shift)) in moments.iter_mut().zip(&self.relations)
            {
                *by_a = stretch * *by_a + shift * totals.0;
                *squared =
                    stretch * (stretch * *squared + 2.0 * shift * *by_b) + shift * shift * totals.1;
            }
            moments
        };
        moments.into_iter().map(|[linear, _, squared]| (linear, squared)).unzip()
    }

    /// The rows from `first` on of the lower triangle of Σ weight·xⱼ·xₖ, summed in the precision `R`.
    /// No column may be sparse.
    pub fn triangle<R: Real>(
        &self,
        weight: &[f64],
        (first, size): (usize, usize),
        workers: &Workers,
    ) -> Vec<Column> {
        let (weight, mut scratch) = (self.source.spread(weight), Vec::new());
        let mut triangle = Triangle::<R>::new(first, size);
        let height = if self.selection.is_dense() {
            weight.len()
        } else {
            triangle.height(weight.len(), workers)
        };
        for (top, weight) in (0..).step_by(height).zip(weight.chunks(height)) {
            triangle.add(
                &self.selection.rows(top..top + weight.len(), &mut scratch),
                weight,
                workers,
            );
        }
        let (mut rows, mut means) = (triangle.into_rows(), [zeros(size)]);
        if !self.relations.is_empty() {
            self.selection.dots(&[&weight], &mut slices_mut(&mut means));
        }
        self.correct(&mut rows, &means[0], sum(&weight));
        rows
    }

    /// Whether [`Self::whole_triangle`] suits these columns, with weights of up to `most` units.
    pub fn is_whole(&self, most: i16) -> bool {
        self.selection.is_whole(most)
    }

    /// As [`Self::triangle`], for weights that are whole multiples of a `unit`.
    pub fn whole_triangle(&self, weight: &[f64], unit: f64, first: usize) -> Vec<Column> {
        let multiple = |weight: &f64| (weight / unit + 0.5) as i16;
        let multiples: Vec<i16> = self.source.spread(weight).iter().map(multiple).collect();
        let (mut rows, means) = self.selection.whole_triangle((&multiples, unit), first);
        self.correct(&mut rows, &means, sum(weight));
        rows
    }

    /// From the last rows of the stored columns' triangle to the sample's. `means` has each stored
    /// column's product with the weights, whose sum is `total`.
    fn correct(&self, rows: &mut [Column], means: &[f64], total: f64) {
        if self.relations.is_empty() {
            return;
        }
        let (stretches, shifts): (Vec<f64>, Vec<f64>) = self.relations.iter().copied().unzip();
        // With these, the correction is symmetric in its two columns.
        let halves: Vec<f64> =
            (0..means.len()).map(|j| stretches[j] * means[j] + shifts[j] * total / 2.0).collect();
        for (j, row) in (means.len() - rows.len()..).zip(rows) {
            let others = stretches.iter().zip(&shifts).zip(&halves);
            vectorised!(|_| for (entry, ((stretch, shift), half)) in
                row[..=j].iter_mut().zip(others)
            {
                *entry = *entry * (stretches[j] * stretch) + (halves[j] * shift + half * shifts[j]);
            });
        }
    }
}
