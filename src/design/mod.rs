//! How the matrix X is read. A storage needs only to scan and to fetch.

mod affine;
mod cache;
mod checks;
mod dense;
mod expanding;
mod expansion;
mod filling;
mod gaps;
pub(crate) mod genotypes;
mod joined;
mod matrix;
mod moments;
mod packed;
mod panels;
mod refill;
mod scaling;
mod selection;
mod sketch;
mod sparse;
mod stored;
mod storing;
mod tiles;
mod within_sets;

pub(crate) use affine::Affine;
pub(crate) use cache::ColumnCache;
pub(crate) use expansion::{DerivedTerm, Expanded, Form, knots};
pub use expansion::{Expansion, Feature, Missing};
pub(crate) use filling::Fills;
pub(crate) use gaps::Gaps;
pub use genotypes::Bed;
pub use matrix::Matrix;
pub(crate) use moments::{Moments, Participant};
pub(crate) use packed::Packed;
pub(crate) use refill::Refill;
pub(crate) use scaling::Scaling;
pub(crate) use selection::Selection;
pub(crate) use sketch::Sketch;
pub use sparse::SparseColumns;
pub(crate) use stored::{Scattered, Stored};
pub(crate) use tiles::{Tile, Tiles};

use crate::error::Result;
use crate::workers::Workers;

/// One pass over X: products of its columns, each less its `origin`, with blocks of vectors.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    /// A typical value of each column. Subtracting it first keeps a large mean from cancelling.
    pub origin: &'a [f64],
    /// Each column's spread. Given these, a storage may give up some precision for speed.
    pub sizes: Option<&'a [f64]>,
    /// Gives Σᵢ vᵢ·(xᵢⱼ − originⱼ) for each vector v.
    pub linear: &'a [&'a [f64]],
    /// Gives Σᵢ vᵢ·(xᵢⱼ − originⱼ)² for each vector v.
    pub squared: &'a [&'a [f64]],
    /// For each vector, the fills of its sample; or empty, for the whole data's. No storage need read them
    /// but the wrapper that fills.
    pub fills: &'a [&'a Fills],
}

/// What only some storages make use of in a scan.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    /// Whether to give each linear vector's sum over a column's missing values too, after the products.
    /// Only a storage that may have some is asked.
    pub with_missing: bool,
    /// Whether the scan is exact, and has only linear vectors of whole numbers from −127 to 127.
    pub has_bytes: bool,
    /// Whether a NaN is a missing value, and adds nothing. Otherwise it spoils its column's products.
    pub skips_nan: bool,
}

/// Takes a run of columns: the first one's number, and their products with each vector of a scan,
/// the linear ones first.
pub(crate) type Receiver<'a> = dyn Fn(usize, &mut [&mut [f64]]) + Sync + 'a;

/// A storage of X. One that has missing values reports them, and [`filling`] does the rest.
pub(crate) trait Design: Send + Sync {
    fn shape(&self) -> (usize, usize);

    /// The origin for scans in which `row` has the greatest weight. NaN stands for a column's fill.
    fn origin(&self, row: usize) -> Result<Vec<f64>>;

    /// The most that a product with `sizes` is off by, relative to the sum of its terms' sizes.
    fn rough_error(&self) -> f64;

    /// Hands over every column once, in any order. There is at least one vector. A missing value adds
    /// nothing to a product.
    /// No bit of a product may depend on the number of workers.
    fn scan(
        &self,
        scan: &Scan,
        extras: Extras,
        receive: &Receiver,
        workers: &Workers,
    ) -> Result<()>;

    /// Copies the given rows of each given column to one output. A missing value is NaN.
    fn fetch(&self, rows: &[usize], columns: &[usize], out: &mut [&mut [f64]]) -> Result<()>;

    /// The column from which on it holds genotypes: counts or dosages from 0 to 2, read a whole column at
    /// a time.
    fn first_genotype(&self) -> Option<usize> {
        None
    }

    // The rest only saves time or memory.

    /// A sketch of the prepared columns on the rows that count, if that would be much smaller.
    fn sketch(&self, _scaling: &Scaling, _counts: &[bool], _workers: &Workers) -> Option<Sketch> {
        None
    }

    /// As [`Self::fetch`], for those of the columns that are mostly zeros.
    fn fetch_sparse(&self, _rows: &[usize], columns: &[usize]) -> Vec<Option<Scattered>> {
        columns.iter().map(|_| None).collect()
    }

    /// How many columns take the memory of one dense column.
    fn sparsity(&self) -> usize {
        1
    }

    /// Whether its genotypes are all hard calls, which take two bits a row.
    fn is_packed(&self) -> bool {
        false
    }

    /// How many entries to fetch at once, if each call has a cost of its own.
    fn grain(&self) -> usize {
        0
    }

    /// Whether fetching a column costs far more than scanning it does.
    fn has_costly_columns(&self) -> bool {
        false
    }

    /// Whether it can fetch a run of neighbouring rows at about their share of the cost of all.
    fn fetches_runs_of_rows(&self) -> bool {
        false
    }

    /// Whether the type of the values rules out infinity, and any NaN that is not reported as missing.
    fn is_finite(&self) -> bool {
        false
    }
}

#[cfg(test)]
pub(crate) mod tests;
