//! A sample's prepared columns, made from copies that it shares with other samples.
//!
//! A fold's column is the whole data's, stretched and shifted a little, on nine tenths of the rows.
//! So products run over the whole data's rows, with zeros for the rest, and are corrected afterwards.

use std::borrow::Cow;
use std::sync::Arc;

use super::triangle::Triangle;
use crate::design::{Affine, ColumnCache, Matrix, Scaling, Scattered, Selection, Stored};
use crate::error::Result;
use crate::kernels::{
    Column, add_scaled, interleave, slices, slices_mut, sum, vectorised, zeros, zeros_each,
};
use crate::sample::Sample;
use crate::watch::checkpoint;
use crate::workers::Workers;

/// A sample shares the main one's columns if it has this share of their rows. Sharing saves memory and
/// fetching, but every product then runs over the other rows too.
const LEAST_SHARED_ROWS: f64 = 0.6;
/// A sample takes a separate copy of a column if the shared one would have to be magnified more than
/// this. More saves copies, and loses more digits.
const MOST_STRETCH: f64 = 8.0;

/// The sample's column is the `map` of the `stored` one.
#[derive(Clone)]
pub(crate) struct Held {
    pub stored: Arc<Stored>,
    pub map: Affine,
}

impl Held {
    fn unmapped(stored: Arc<Stored>) -> Self {
        Self { stored, map: Affine::IDENTITY }
    }

    /// The sample's column to some power, if it is sparse.
    pub fn sparse_power(&self, power: i32) -> Option<Scattered> {
        let Stored::Sparse(column) = &*self.stored else { return None };
        let rest = self.map.apply(column.rest);
        let excess = |x: &f64| match power {
            1 => self.map.stretch * x,
            _ => (self.map.stretch * x + rest).powi(power) - rest.powi(power),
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
        if let Some(cache) = shared {
            if Arc::ptr_eq(&cache.scaling, scaling) {
                return Self { sample, scaling, cache: Arc::clone(cache), places: None };
            }
            let is_most = sample.rows.len() as f64 >= LEAST_SHARED_ROWS * cache.rows.len() as f64;
            if is_most && let Some(places) = places_among(&cache.rows, &sample.rows, x.shape().0) {
                return Self { sample, scaling, cache: Arc::clone(cache), places: Some(places) };
            }
        }
        Self { sample, scaling, cache: ColumnCache::new(&sample.rows, scaling, 0), places: None }
    }

    pub fn sample_rows(&self) -> usize {
        self.sample.rows.len()
    }

    /// The number of rows that a stored column has.
    pub fn rows(&self) -> usize {
        self.cache.rows.len()
    }

    /// The place of each of the sample's rows among the stored ones.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        (0..self.sample_rows()).map(|i| self.places.as_ref().map_or(i, |places| places[i] as usize))
    }

    pub fn intercept(&self) -> Held {
        let ones = Column::from_iter(64, std::iter::repeat_n(1.0, self.rows()));
        Held::unmapped(Arc::new(Stored::Dense(ones)))
    }

    /// A column that the other rows dominate, as an outlier does, would lose its digits in the shared
    /// copy. It gets a separate one, and so does any that is no affine map of the shared copy.
    pub fn get(&self, x: &Matrix, features: &[usize]) -> Result<Vec<Held>> {
        let copies = self.cache.get(x, features)?;
        if self.places.is_none() {
            return Ok(copies.into_iter().map(Held::unmapped).collect());
        }
        let share = |(&j, copy): (&usize, Arc<Stored>)| {
            let (stored, map) = x.adapted(j, copy, &self.cache.scaling, self.scaling)?;
            (map.magnification() <= MOST_STRETCH).then_some(Held { stored, map })
        };
        let shared = Vec::from_iter(features.iter().zip(copies).map(share));
        let unshared = features.iter().zip(&shared).filter(|(_, held)| held.is_none());
        let unshared = Vec::from_iter(unshared.map(|(&j, _)| j));
        let mut separate = self.separate_copies(x, &unshared)?.into_iter();
        Ok(shared.into_iter().filter_map(|held| held.or_else(|| separate.next())).collect())
    }

    /// Some of the sample's prepared columns, on the stored rows.
    fn separate_copies(&self, x: &Matrix, features: &[usize]) -> Result<Vec<Held>> {
        if features.is_empty() {
            return Ok(Vec::new());
        }
        let mut columns = zeros_each(self.sample_rows(), features.len());
        x.prepared(&self.sample.rows, features, self.scaling, &mut slices_mut(&mut columns))?;
        let hold = |values: Column| {
            Held::unmapped(Arc::new(Stored::Dense(Column::from_slice(64, &self.spread(&values)))))
        };
        Ok(columns.into_iter().map(hold).collect())
    }

    /// The sample's weights, on the stored rows.
    pub fn weights(&self) -> Cow<'a, [f64]> {
        self.spread(&self.sample.weight)
    }

    /// From the sample's rows to the stored ones.
    pub fn spread<'b>(&self, values: &'b [f64]) -> Cow<'b, [f64]> {
        let Some(places) = &self.places else { return values.into() };
        let mut all = vec![0.0; self.rows()];
        scatter(places, values, &mut all);
        all.into()
    }

    /// One column on the sample's rows, written to `scratch` if need be.
    pub fn expand<'b>(&self, held: &'b Held, scratch: &'b mut [Column; 2]) -> &'b [f64] {
        let [on_stored_rows, on_sample_rows] = scratch;
        let all = held.stored.expand(on_stored_rows, self.rows());
        let Some(places) = &self.places else { return all };
        on_sample_rows.resize(places.len(), 0.0);
        for (out, &place) in on_sample_rows.iter_mut().zip(&**places) {
            *out = held.map.apply(all[place as usize]);
        }
        on_sample_rows
    }

    pub fn view<'b>(&'b self, held: impl Iterator<Item = &'b Held> + Clone) -> View<'b> {
        let maps = match self.places {
            Some(_) => held.clone().map(|column| column.map).collect(),
            None => Vec::new(),
        };
        View { source: self, selection: Selection::new(held.map(|column| &*column.stored)), maps }
    }
}

fn scatter(places: &[u32], values: &[f64], out: &mut [f64]) {
    places.iter().zip(values).for_each(|(&place, &value)| out[place as usize] = value);
}

/// The place of each of some `rows` among the `stored` ones, of `n` in all. `None` if one is not there, or
/// is asked for twice.
fn places_among(stored: &[usize], rows: &[usize], n: usize) -> Option<Arc<[u32]>> {
    let mut places = vec![None; n];
    stored.iter().enumerate().for_each(|(place, &row)| places[row] = u32::try_from(place).ok());
    rows.iter().map(|&row| places[row].take()).collect()
}

/// Some prepared columns as a matrix. Vectors are on the sample's rows.
pub(crate) struct View<'a> {
    source: &'a Source<'a>,
    selection: Selection<'a>,
    /// Each one's map; empty if the cache is the sample's own.
    maps: Vec<Affine>,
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
        let terms = weights.iter().zip(&self.maps);
        let stretched: Vec<f64> = terms.clone().map(|(weight, map)| weight * map.stretch).collect();
        let shift: f64 = terms.map(|(weight, map)| weight * map.shift).sum();
        let mut all = zeros(self.source.rows());
        self.selection.combine(&stretched, &mut all);
        out.iter_mut().zip(&**places).for_each(|(out, &place)| *out = all[place as usize] + shift);
    }

    fn combine_each(&self, weights: &[f64], out: &mut [f64]) {
        let n = self.source.sample_rows();
        let width = out.len() / n;
        let mut out = Vec::from_iter(out.chunks_mut(n));
        let Some(places) = &self.source.places else {
            return self.selection.combine_each(weights, &mut out);
        };
        let mut stretched = Vec::with_capacity(weights.len());
        let mut shifts = vec![0.0; width];
        for (weights, Affine { stretch, shift }) in weights.chunks(width).zip(&self.maps) {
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
        let Some(places) = &self.source.places else { return self.selection.dots(vectors, out) };
        let spread = |vector: &&[f64]| {
            let mut all = zeros(self.source.rows());
            scatter(places, vector, &mut all);
            all
        };
        self.dots_on_stored_rows(&Vec::from_iter(vectors.iter().map(spread)), out);
    }

    /// The same for vectors that are spread already.
    fn dots_on_stored_rows(&self, vectors: &[Column], out: &mut [&mut [f64]]) {
        self.selection.dots(&slices(vectors), out);
        if self.maps.is_empty() {
            return;
        }
        for (out, total) in out.iter_mut().zip(vectors.iter().map(|vector| sum(vector))) {
            for (out, map) in out.iter_mut().zip(&self.maps) {
                *out = map.product(*out, total);
            }
        }
    }

    /// Σ weight·x·y for each column x, and each of a few `others` y.
    pub fn weighted_dots<'h>(
        &self,
        others: impl Iterator<Item = &'h Held>,
        weight: &[f64],
    ) -> Vec<Column> {
        let (weight, mut scratch) = (self.source.spread(weight), zeros(0));
        let weighted = |Held { stored, map }: &Held| {
            checkpoint();
            let (mut out, map) = (zeros(weight.len()), *map);
            let rows = stored.expand(&mut scratch, weight.len()).iter().zip(&*weight);
            vectorised!(|_| for (out, (&x, weight)) in out.iter_mut().zip(rows) {
                *out = map.apply(x) * weight;
            });
            out
        };
        let vectors = Vec::from_iter(others.map(weighted));
        let mut products = zeros_each(self.selection.len(), vectors.len());
        self.dots_on_stored_rows(&vectors, &mut slices_mut(&mut products));
        products
    }

    /// Σ weight·x·y for each column x and each of the `vectors` y, which are on the stored rows.
    pub fn sparse_dots(&self, vectors: &[Scattered], weight: &[f64]) -> Vec<Column> {
        let spread = self.source.spread(weight);
        let mut means = zeros(self.selection.len());
        self.dots(&[weight], &mut [&mut means]);
        let mut products = self.selection.sparse_dots(vectors, &spread);
        for (out, vector) in products.iter_mut().zip(vectors) {
            let total = vector.dot(&spread);
            for (out, map) in out.iter_mut().zip(&self.maps) {
                *out = map.product(*out, total);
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
            let mut moments =
                self.selection.moments::<true>(&self.source.spread(a), &self.source.spread(b));
            let (total_a, total_b) = (sum(a), sum(b));
            for ([by_a, by_b, squared], map) in moments.iter_mut().zip(&self.maps) {
                *by_a = map.product(*by_a, total_a);
                *squared = map.square_product(*squared, *by_b, total_b);
            }
            moments
        };
        moments.into_iter().map(|[linear, _, squared]| (linear, squared)).unzip()
    }

    /// The rows from `first` on of the lower triangle of Σ weight·xⱼ·xₖ.
    /// No column may be sparse.
    pub fn triangle(&self, weight: &[f64], first: usize, workers: &Workers) -> Vec<Column> {
        let size = self.selection.len();
        let weight = self.source.spread(weight);
        let mut scratch = Vec::new();
        let mut triangle = Triangle::new(first, size);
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
        let mut rows = triangle.into_rows();
        let mut means = zeros(size);
        if !self.maps.is_empty() {
            self.selection.dots(&[&weight], &mut [&mut means]);
        }
        self.correct(&mut rows, &means, sum(&weight));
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
        let (mut rows, means) = self.selection.whole_triangle(&multiples, unit, first);
        self.correct(&mut rows, &means, sum(weight));
        rows
    }

    /// From the last rows of the stored columns' triangle to the sample's. `means` has each stored
    /// column's product with the weights, whose sum is `total`.
    fn correct(&self, rows: &mut [Column], means: &[f64], total: f64) {
        if self.maps.is_empty() {
            return;
        }
        let (stretches, shifts): (Vec<f64>, Vec<f64>) =
            self.maps.iter().map(|map| (map.stretch, map.shift)).unzip();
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
