//! Chooses the form in which each column of a matrix is copied.

use std::sync::Arc;

use super::packed::Counts;
use super::stored::Small;
use super::{Affine, Fills, Matrix, Packed, Scaling, Scattered, Stored};
use crate::error::Result;
use crate::kernels::{Column, slices_mut, zeros};
use crate::memory::{SMALLER_MODEL, require_room};
use crate::tuning::LEAST_PACKED_ROWS;

/// Columns are fetched about this many entries at a time, so that narrow ones never all stand wide.
const FETCHED_ENTRIES: usize = 1 << 22;
/// With fewer rows or entries, the working columns stay in cache, and lose by being narrowed to bytes.
const LEAST_NARROWED_ROWS: usize = 256;
const LEAST_NARROWED_ENTRIES: usize = 1 << 21;

impl Matrix<'_> {
    /// How many working columns take the memory of one dense column.
    pub(crate) fn compression(&self) -> usize {
        if self.design().is_packed() { 4 * size_of::<f64>() } else { self.sparsity }
    }

    /// How many entries to ask [`Self::stored`] for at once, if more than a few.
    pub(crate) fn store_grain(&self) -> usize {
        self.design().grain().saturating_mul(self.sparsity)
    }

    /// Copies some rows of each column in its cheapest form, prepared by `scaling` if there is one.
    pub(crate) fn stored(
        &self,
        rows: &[usize],
        columns: &[usize],
        scaling: Option<&Scaling>,
    ) -> Result<Vec<Stored>> {
        store(self, rows, columns, scaling, Vec::new())
    }

    /// Column j as a `sample` prepares it, made from the copy that the `whole` data prepared: a copy, and
    /// the map to apply to it. `None` if the sample's fills rule that out.
    pub(crate) fn adapted(
        &self,
        j: usize,
        copy: Arc<Stored>,
        whole: &Scaling,
        sample: &Scaling,
    ) -> Option<(Arc<Stored>, Affine)> {
        let fill = self.fill_of(j, &sample.fills);
        if let Stored::Packed(column) = &*copy {
            let counts = Arc::clone(&column.counts);
            let column = Packed::prepared(counts, fill, sample.centre[j], sample.gain[j]);
            return Some((Arc::new(Stored::Packed(column)), Affine::IDENTITY));
        }
        (fill == self.fill_of(j, &whole.fills)).then(|| (copy, Affine::between(whole, sample, j)))
    }

    /// Zero for a matrix that has no missing values.
    pub(crate) fn fill_of(&self, j: usize, fills: &Fills) -> f64 {
        self.wrapper().map_or(0.0, |filled| filled.value(j, fills))
    }
}

/// Does the work of [`Matrix::stored`], and uses up `spare` columns of that length first.
pub(super) fn store(
    x: &Matrix,
    rows: &[usize],
    columns: &[usize],
    scaling: Option<&Scaling>,
    mut spare: Vec<Column>,
) -> Result<Vec<Stored>> {
    let x = match scaling {
        Some(scaling) => &x.filled(&scaling.fills),
        None => x,
    };
    let prepare = |(column, &j): (Option<Scattered>, &usize)| match scaling {
        Some(scaling) => column?.prepared(scaling.centre[j], scaling.gain[j]).map(Stored::Sparse),
        None => column.map(Stored::Sparse),
    };
    let mut out: Vec<_> =
        x.design().fetch_sparse(rows, columns).into_iter().zip(columns).map(prepare).collect();
    let dense: Vec<usize> = (0..out.len()).filter(|&k| out[k].is_none()).collect();
    let at_once = (FETCHED_ENTRIES.max(x.design().grain()) / rows.len().max(1)).max(1);
    let packing = x.compression() / x.sparsity;
    let what = format_args!("holding {} more columns of {} rows", dense.len(), rows.len());
    require_room(
        dense.len().saturating_sub(spare.len()).saturating_mul(rows.len()) / packing,
        what,
        SMALLER_MODEL,
    )?;
    let is_large = rows.len() >= LEAST_NARROWED_ROWS
        && rows.len().saturating_mul(x.shape().1) >= LEAST_NARROWED_ENTRIES;
    // A packed column lists its missing values, so they are filled only after it is ruled out.
    let unfilled = x.unfilled();
    for places in dense.chunks(at_once) {
        let features: Vec<usize> = places.iter().map(|&k| columns[k]).collect();
        let mut room: Vec<Column> =
            places.iter().map(|_| spare.pop().unwrap_or_else(|| zeros(rows.len()))).collect();
        unfilled.design().fetch(rows, &features, &mut slices_mut(&mut room))?;
        for ((&k, j), mut values) in places.iter().zip(features).zip(room) {
            if let Some(packed) = scaling.and_then(|scaling| pack(x, j, &values, scaling)) {
                out[k] = Some(Stored::Packed(packed));
                spare.push(values);
                continue;
            }
            if let Some(filled) = x.wrapper() {
                filled.fill(j, &mut values);
            }
            let small = match scaling {
                Some(scaling) if is_large => {
                    Small::prepared(&values, scaling.centre[j], scaling.gain[j])
                }
                _ => None,
            };
            out[k] = Some(if let Some(small) = small {
                spare.push(values);
                Stored::Small(small)
            } else {
                if let Some(scaling) = scaling {
                    scaling.apply(j, &mut values);
                }
                Stored::Dense(values)
            });
        }
    }
    Ok(out.into_iter().flatten().collect())
}

/// A prepared column of genotypes, unless it has dosages or is better kept as bytes.
fn pack(x: &Matrix, j: usize, unfilled: &[f64], scaling: &Scaling) -> Option<Packed> {
    x.design().first_genotype()?;
    let fill = x.fill_of(j, &scaling.fills);
    let counts = Counts::new(unfilled, fill)?;
    (unfilled.len() >= LEAST_PACKED_ROWS || !counts.missing.is_empty())
        .then(|| Packed::prepared(counts.into(), fill, scaling.centre[j], scaling.gain[j]))
}
