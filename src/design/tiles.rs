//! A narrow copy of all prepared columns, cut into tiles of rows that stay in cache.
//!
//! A measurement is kept as a whole multiple of a step, in 32 bits. That halves the memory, and the time
//! to read it. Arithmetic is still in double precision, and [`Tiles::errors`] bounds what was lost.

use std::iter::{repeat_with, zip};
use std::ops::Range;

use super::{Matrix, Scaling, Scattered};
use crate::error::Result;
use crate::kernels::narrow::{self, Narrower};
use crate::kernels::{
    Column, ROUND, add_scaled, combine_each, dot, extremes, small, sum, vectorised, zeros,
};
use crate::memory::require_room;
use crate::trace::Work;
use crate::workers::Workers;

/// A column's largest size in a tile is this many steps, which just fits 32 bits.
const STEPS: f64 = (i32::MAX - 1) as f64;
/// A value is off by at most half a step, and by the rounding of finding that step.
const ERROR_IN_STEPS: f64 = 0.501;
/// A tile keeps only a column's nonzero values if it has this many rows for each. One of those costs
/// about as much as ten rows of bytes.
const ROWS_PER_ENTRY: usize = 10;
/// About so many values are fetched at a time, so that they are still in cache when they are narrowed,
const FETCHED_VALUES: usize = 1 << 16;
/// but at least so many columns, which fill a cache line of a row.
const LEAST_FETCHED_COLUMNS: usize = 8;

/// A column that is `gain` times these whole numbers, plus `rest`.
struct Multiples<T> {
    values: Vec<T>,
    gain: f64,
    rest: f64,
}

/// One tile's part of a column.
enum Narrow {
    Words(Multiples<i32>),
    Bytes(Multiples<i8>),
    Sparse(Scattered),
}

/// Some rows of every column, with the intercept's last.
pub(crate) struct Tile {
    /// Its places among the rows that were copied.
    pub places: Range<usize>,
    columns: Vec<Narrow>,
}

pub(crate) struct Tiles {
    pub all: Vec<Tile>,
    /// For each column, the most by which a value differs from the prepared one.
    pub errors: Vec<f64>,
    /// For each column, √Σ x² over all rows.
    pub lengths: Vec<f64>,
}

/// A column of a tile as it was copied.
struct Copied {
    column: Narrow,
    error: f64,
    square: f64,
}

impl Copied {
    /// It leaves column j's `values` prepared.
    fn new(values: &mut [f64], j: usize, scaling: &Scaling) -> Self {
        let (centre, gain) = (scaling.centre[j], scaling.gain[j]);
        let exact = sparse(values, centre, gain).or_else(|| bytes(values, centre, gain));
        scaling.apply(j, values);
        let square = dot(values, values);
        if let Some(column) = exact {
            return Self { column, error: 0.0, square };
        }
        let (least, greatest) = extremes(values);
        let step = greatest.max(-least).max(f64::EPSILON) / STEPS;
        let (mut multiples, per_step) = (vec![0; values.len()], 1.0 / step);
        vectorised!(|_| for (out, x) in zip(&mut multiples, &*values) {
            *out = (x * per_step + ROUND).to_bits() as i32;
        });
        let column = Narrow::Words(Multiples { values: multiples, gain: step, rest: 0.0 });
        Self { column, error: ERROR_IN_STEPS * step, square }
    }
}

fn sparse(values: &[f64], centre: f64, gain: f64) -> Option<Narrow> {
    let count = vectorised!(|_| values.iter().filter(|&&x| x != 0.0).count());
    if ROWS_PER_ENTRY * count > values.len() {
        return None;
    }
    // Without a branch, each row is written and only a nonzero one is kept.
    let (mut rows, mut kept) = (vec![0; count + 1], 0);
    for (row, &x) in zip(0_u32.., values) {
        rows[kept] = row;
        kept += usize::from(x != 0.0);
    }
    rows.truncate(count);
    let values = rows.iter().map(|&row| values[row as usize]).collect();
    Scattered { rows, values, rest: 0.0 }.prepared(centre, gain).map(Narrow::Sparse)
}

fn bytes(values: &[f64], centre: f64, gain: f64) -> Option<Narrow> {
    let origin = centre.round();
    let values = small::narrow(values, origin)?;
    Some(Narrow::Bytes(Multiples { values, gain, rest: (origin - centre) * gain }))
}

impl Tiles {
    /// Copies these rows of a matrix that has no missing values, `height` of them to a tile.
    pub fn new(
        x: &Matrix,
        rows: &[usize],
        scaling: &Scaling,
        height: usize,
        workers: &Workers,
    ) -> Result<Self> {
        let (n, p) = (rows.len(), x.shape().1);
        let _timer = Work::Fetch.start(p);
        let what = format_args!("holding {p} columns of {n} rows");
        require_room(n * p / 2, what, "use fewer of either")?;
        let columns = Vec::from_iter(0..p);
        let at_once = (FETCHED_VALUES / height).max(LEAST_FETCHED_COLUMNS);
        let copy_tile = |top: usize| {
            let places = top..n.min(top + height);
            let copy_panel = |panel: &[usize]| {
                let values = x.columns(&rows[places.clone()], panel)?;
                let copy = |(mut values, &j): (Column, _)| Copied::new(&mut values, j, scaling);
                Ok(Vec::from_iter(zip(values, panel).map(copy)))
            };
            let panels = workers.try_map(8 * height * p, columns.chunks(at_once), copy_panel)?;
            Ok((places, panels))
        };
        let copies = workers.try_map(8 * n * p, (0..n).step_by(height), copy_tile)?;

        let (mut all, mut errors, mut squares) = (Vec::new(), vec![0.0; p + 1], vec![0.0; p]);
        for (places, panels) in copies {
            let mut columns = Vec::with_capacity(p + 1);
            for (j, Copied { column, error, square }) in panels.into_iter().flatten().enumerate() {
                errors[j] = error.max(errors[j]);
                squares[j] += square;
                columns.push(column);
            }
            columns.push(Narrow::Sparse(Scattered { rest: 1.0, ..Scattered::default() }));
            all.push(Tile { places, columns });
        }
        let lengths = squares.into_iter().chain([n as f64]).map(f64::sqrt).collect();
        Ok(Self { all, errors, lengths })
    }
}

impl Tile {
    pub fn select(&self, columns: &[usize]) -> TileColumns<'_> {
        let mut selected = TileColumns {
            rows: self.places.len(),
            all: columns.iter().map(|&j| &self.columns[j]).collect(),
            rests: columns.iter().map(|&j| self.columns[j].rest()).collect(),
            words: Kind(Vec::with_capacity(columns.len())),
            bytes: Kind(Vec::new()),
            sparse: Vec::new(),
        };
        for (place, &column) in selected.all.iter().enumerate() {
            match column {
                Narrow::Words(column) => selected.words.0.push((place, column)),
                Narrow::Bytes(column) => selected.bytes.0.push((place, column)),
                Narrow::Sparse(column) => selected.sparse.push((place, column)),
            }
        }
        selected
    }
}

/// Those of some columns that have whole numbers of one type, each with its place among them all.
struct Kind<'a, T>(Vec<(usize, &'a Multiples<T>)>);

impl<T: Narrower> Kind<'_, T> {
    fn combine(&self, weights: &[f64], out: &mut [&mut [f64]]) {
        if self.0.is_empty() {
            return;
        }
        let width = out.len();
        let mut factors = Vec::with_capacity(self.0.len() * width);
        for &(place, column) in &self.0 {
            factors.extend(
                weights[place * width..][..width].iter().map(|weight| weight * column.gain),
            );
        }
        let values = self.0.iter().map(|(_, column)| &column.values[..]);
        combine_each(zip(factors.chunks(width), values), out);
    }

    fn values(&self) -> Vec<&[T]> {
        self.0.iter().map(|(_, column)| &column.values[..]).collect()
    }

    /// For the places before `end`: writes each column's sums, its rest apart.
    fn write_sums(
        &self,
        end: usize,
        Vectors { linear, squared }: Vectors,
        ahead: Option<&Self>,
        sums: &mut Sums,
    ) {
        let count = self.0.partition_point(|&(place, _)| place < end);
        if count == 0 {
            return;
        }
        let ahead = ahead.map(Self::values).unwrap_or_default();
        let found = narrow::products(&self.values()[..count], linear, squared, &ahead);
        let (products, squares) = found.split_at(count * linear.len());
        for (out, products) in zip(sums.products.chunks_mut(end), products.chunks(count)) {
            zip(&self.0, products).for_each(|(&(place, x), product)| out[place] = x.gain * product);
        }
        for (out, squares) in zip(sums.squares.chunks_mut(end), squares.chunks(count)) {
            zip(&self.0, squares)
                .for_each(|(&(place, x), square)| out[place] = x.gain * x.gain * square);
        }
    }
}

/// What columns are multiplied by, and what their squares are. The second are the last of the first.
#[derive(Clone, Copy)]
struct Vectors<'a> {
    linear: &'a [&'a [f64]],
    squared: &'a [&'a [f64]],
}

/// For each of those in turn, a value for each of some columns.
struct Sums {
    products: Vec<f64>,
    squares: Vec<f64>,
}

impl Narrow {
    /// The part that all rows have in common.
    fn rest(&self) -> f64 {
        match self {
            Self::Words(Multiples { rest, .. })
            | Self::Bytes(Multiples { rest, .. })
            | Self::Sparse(Scattered { rest, .. }) => *rest,
        }
    }

    /// Its product with some entries, the rest apart. That of two sparse columns is found by rows.
    #[inline(always)]
    fn dot_with_entries(&self, entries: &Scattered) -> f64 {
        fn gather<T: Narrower>(column: &Multiples<T>, entries: &Scattered) -> f64 {
            column.gain * entries.entries().map(|(i, x)| x * column.values[i].into()).sum::<f64>()
        }
        match self {
            Self::Words(column) => gather(column, entries),
            Self::Bytes(column) => gather(column, entries),
            Self::Sparse(_) => 0.0,
        }
    }
}

/// Some of a tile's columns as a matrix.
pub(crate) struct TileColumns<'a> {
    rows: usize,
    all: Vec<&'a Narrow>,
    rests: Vec<f64>,
    words: Kind<'a, i32>,
    bytes: Kind<'a, i8>,
    sparse: Vec<(usize, &'a Scattered)>,
}

impl TileColumns<'_> {
    /// Writes Σ weight · column to each of `out`, with as many `weights` for each column in turn.
    pub fn combine(&self, weights: &[f64], out: &mut [&mut [f64]]) {
        let width = out.len();
        for (c, out) in out.iter_mut().enumerate() {
            let terms = zip(&self.rests, weights.iter().skip(c).step_by(width));
            let constant = terms.fold(0.0, |sum, (rest, weight)| sum + weight * rest);
            vectorised!(|_| out.fill(constant));
        }
        self.words.combine(weights, out);
        self.bytes.combine(weights, out);
        for (c, out) in out.iter_mut().enumerate() {
            for &(place, column) in &self.sparse {
                let weight = weights[place * width + c];
                if weight != 0.0 {
                    column.entries().for_each(|(i, x)| out[i] += weight * x);
                }
            }
        }
    }

    /// One column as doubles.
    pub fn widen(&self, place: usize, out: &mut [f64]) {
        match self.all[place] {
            Narrow::Words(column) => small::widen(&column.values, column.gain, column.rest, out),
            Narrow::Bytes(column) => small::widen(&column.values, column.gain, column.rest, out),
            Narrow::Sparse(column) => {
                out.fill(column.rest);
                column.entries().for_each(|(i, x)| out[i] += x);
            }
        }
    }

    /// Those of the first `end` columns. The same columns of the tile `ahead` are asked for meanwhile.
    fn sums(&self, end: usize, vectors: Vectors, ahead: Option<&Self>) -> Sums {
        let Vectors { linear, squared } = vectors;
        let mut sums = Sums {
            products: vec![0.0; end * linear.len()],
            squares: vec![0.0; end * squared.len()],
        };
        self.words.write_sums(end, vectors, ahead.map(|ahead| &ahead.words), &mut sums);
        self.bytes.write_sums(end, vectors, ahead.map(|ahead| &ahead.bytes), &mut sums);
        let sparse = &self.sparse[..self.sparse.partition_point(|&(place, _)| place < end)];
        let squares = repeat_with(|| None)
            .take(linear.len() - squared.len())
            .chain(sums.squares.chunks_mut(end).map(Some));
        for ((vector, products), squares) in
            zip(zip(linear, sums.products.chunks_mut(end)), squares)
        {
            let total = sum(vector);
            if let Some(squares) = squares {
                for &(place, column) in sparse {
                    (products[place], squares[place]) = column.dot_and_square(vector);
                }
                for ((square, product), rest) in zip(zip(squares, &*products), &self.rests) {
                    *square += rest * (2.0 * product + rest * total);
                }
            } else {
                sparse.iter().for_each(|&(place, column)| products[place] = column.dot(vector));
            }
            zip(products, &self.rests).for_each(|(product, rest)| *product += rest * total);
        }
        sums
    }

    /// Adds Σ v·x to `products` for each of the `vectors` v and each column x; and Σ v·x² to `squares`, for as
    /// many of the last vectors as there are of those.
    pub fn add_moments<'p>(
        &self,
        vectors: &[&[f64]],
        products: impl Iterator<Item = &'p mut Column>,
        squares: &mut [Column],
        ahead: Option<&Self>,
    ) {
        let (end, squared) = (self.all.len(), &vectors[vectors.len() - squares.len()..]);
        let sums = self.sums(end, Vectors { linear: vectors, squared }, ahead);
        zip(products, sums.products.chunks(end)).for_each(|(out, sums)| add_scaled(out, 1.0, sums));
        zip(squares, sums.squares.chunks(end)).for_each(|(out, sums)| add_scaled(out, 1.0, sums));
    }

    /// out\[l\]\[j\] += column j · vector l, for the first `end` columns.
    pub fn add_products(&self, end: usize, vectors: &[&[f64]], out: &mut [Column]) {
        let sums = self.sums(end, Vectors { linear: vectors, squared: &[] }, None);
        zip(out, sums.products.chunks(end))
            .for_each(|(out, sums)| add_scaled(&mut out[..end], 1.0, sums));
    }

    pub fn is_sparse(&self, place: usize) -> bool {
        matches!(self.all[place], Narrow::Sparse(_))
    }

    /// out\[l\]\[k\] += Σ weight·xⱼ·xₖ for each sparse column j = `first` + l, and every k up to it.
    pub fn add_sparse_triangle(&self, first: usize, weight: &[f64], out: &mut [Column]) {
        let new = &self.sparse[self.sparse.partition_point(|&(place, _)| place < first)..];
        if new.is_empty() {
            return;
        }
        let mut means = [zeros(self.all.len())];
        self.add_products(self.all.len(), &[weight], &mut means);
        // The entries of the sparse columns so far, as a chain for each row.
        const END: u32 = u32::MAX;
        let (mut heads, mut links) = (vec![END; self.rows], Vec::<(u32, u32, f64)>::new());
        for &(place, column) in &self.sparse {
            for (i, x) in column.entries() {
                let earlier = std::mem::replace(&mut heads[i], links.len() as u32);
                links.push((earlier, place as u32, x));
            }
            let Some(out) = place.checked_sub(first).map(|l| &mut out[l]) else { continue };
            let values = column.entries().map(|(i, x)| weight[i] * x).collect();
            let weighted = Scattered { rows: column.rows.clone(), values, rest: 0.0 };
            for (i, x) in weighted.entries() {
                let mut next = heads[i];
                while let Some(&(earlier, other, y)) = links.get(next as usize) {
                    out[other as usize] += x * y;
                    next = earlier;
                }
            }
            let total = sum(&weighted.values);
            for (out, other) in zip(&mut out[..=place], &self.all) {
                *out += other.dot_with_entries(&weighted) + other.rest() * total;
            }
            add_scaled(&mut out[..=place], column.rest, &means[0]);
        }
    }
}
