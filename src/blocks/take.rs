//! Takes every sample's bases in one reading of the grouped columns.
//!
//! None can wait until its group is nearly due, since no bound on a group's score follows from its
//! columns' scores alone.

use std::iter::zip;

use nalgebra::DMatrix;

use super::{Basis, Block, Blocks, Levels};
use crate::design::{Matrix, Scaling, Scattered, Stored};
use crate::error::Result;
use crate::groups::Groups;
use crate::kernels::{Column, add_scaled, dot, dots, slices, slices_mut, vectorised, zeros};
use crate::memory::require_room;
use crate::sample::Sample;
use crate::trace::Work;
use crate::workers::Workers;

/// Columns are fetched at least this many at a time, which uses whole cache lines of a row.
const AT_ONCE: usize = 64;
/// A mean of this many standard deviations is rounded by so much that the rest could add to a rank.
const LARGE_MEAN: f64 = 1e4;
/// A category of this many indicators has its basis in closed form. That saves a dense matrix, which for
/// fewer costs less than recognising the category (postcode, in benches/groups.py).
const LEAST_LEVELS: usize = 64;
/// The closed form is not used if the rows outside a category's indicators have some weight, but no more
/// than this share. With less it would lose its digits, and with more take dense bases oftener.
const LEAST_REST: f64 = 1e-8;
const ADVICE: &str = "use smaller feature_groups, or fewer folds";

/// One sample, on all the rows of X.
struct Weighted<'a> {
    scaling: &'a Scaling,
    weight: Column,
    roots: Column,
    is_centred: bool,
}

impl Blocks {
    pub fn take(
        x: &Matrix,
        groups: &Groups,
        samples: &[(&Sample, &Scaling)],
        is_centred: bool,
        workers: &Workers,
    ) -> Result<Vec<Self>> {
        if groups.is_empty() {
            return Ok(samples.iter().map(|_| Self::default()).collect());
        }
        let _timer = Work::Fetch.start(0);
        let (n, p) = x.shape();
        let weighted = |&(sample, scaling): &(&Sample, _)| {
            let weight = sample.spread(&sample.weight, n);
            let roots = Column::from_iter(64, weight.iter().map(|weight| weight.sqrt()));
            Weighted { scaling, weight, roots, is_centred }
        };
        let samples = Vec::from_iter(samples.iter().map(weighted));
        let rows = Vec::from_iter(0..n);
        let at_once = AT_ONCE.max(x.store_grain() / n);
        let mut count = 0;
        let is_together = |a: &Vec<usize>, b: &Vec<usize>| {
            let joins = count + a.len() < at_once && a.len().max(b.len()) < LEAST_LEVELS;
            count = if joins { count + a.len() } else { 0 };
            joins
        };
        let small = groups.members.iter().map(Vec::len).filter(|&len| len < LEAST_LEVELS);
        let entries: usize = small.map(|len| len * len).sum();
        require_room(entries * samples.len(), "the bases of the groups", ADVICE)?;
        let work = groups.members.iter().map(Vec::len).sum::<usize>() * n * samples.len();
        let parts = workers.try_map(work, groups.members.chunk_by(is_together), |part| {
            of_groups(x, &rows, at_once, part, &samples)
        })?;
        let mut all = Vec::from_iter(samples.iter().map(|_| Vec::new()));
        for part in parts {
            zip(&mut all, part).for_each(|(all, blocks)| all.extend(blocks));
        }
        Ok(all.into_iter().map(|blocks| Self::new(blocks, p)).collect())
    }
}

/// Each sample's blocks for a few small groups, or for one large one.
fn of_groups(
    x: &Matrix,
    rows: &[usize],
    at_once: usize,
    groups: &[Vec<usize>],
    samples: &[Weighted],
) -> Result<Vec<Vec<Block>>> {
    let first = &groups[0];
    if first.len() >= LEAST_LEVELS {
        if let Some(levels) = Levels::find(x, rows, first, at_once)?
            && let Some(found) =
                samples.iter().map(|sample| sample.of_levels(first, &levels.of_row)).collect()
        {
            return Ok(found);
        }
        let what = format_args!("the basis of a group of {} columns", first.len());
        let entries = first.len() * first.len().min(rows.len());
        require_room((samples.len() + 4) * entries, what, ADVICE)?;
    }
    let columns = groups.concat();
    let shared = x.stored(rows, &columns, None)?;
    let mut scratch = Vec::new();
    let of_sample = |sample: &Weighted| {
        let Scaling { fills, scale, .. } = sample.scaling;
        let refilled;
        let mut stored = if fills.are_separate() {
            refilled = x.filled(fills).stored(rows, &columns, None)?;
            refilled.iter()
        } else {
            shared.iter()
        };
        let mut blocks = Vec::new();
        for members in groups {
            let group = zip(members.iter().copied(), &mut stored);
            let varying = Vec::from_iter(group.filter(|&(j, _)| scale[j] > 0.0));
            if varying.len() > 1 {
                let columns = varying.iter().map(|&(j, _)| j).collect();
                blocks.push(Block { columns, basis: sample.basis(&varying, &mut scratch)? });
            }
        }
        Ok(blocks)
    };
    samples.iter().map(of_sample).collect()
}

impl Weighted<'_> {
    /// `None` if the other rows weigh so little that the closed form would lose its digits.
    fn of_levels(&self, members: &[usize], levels: &[usize]) -> Option<Vec<Block>> {
        let mut shares = vec![0.0; members.len() + 1];
        zip(levels, &*self.weight).for_each(|(&level, weight)| shares[level] += weight);
        let of_other_rows = shares.pop();
        let rest = if self.is_centred { of_other_rows } else { None };
        let present = zip(members, shares).filter(|&(&j, _)| self.scaling.scale[j] > 0.0);
        let (columns, shares): (Vec<usize>, Vec<f64>) = present.unzip();
        if columns.len() < 2 {
            return Some(Vec::new());
        }
        let is_sound = rest.is_none_or(|rest| rest == 0.0 || rest > LEAST_REST);
        is_sound.then(|| vec![Block { columns, basis: Basis::from_indicators(&shares, rest) }])
    }

    fn basis(&self, columns: &[(usize, &Stored)], scratch: &mut Vec<Column>) -> Result<Basis> {
        let (n, count) = (self.weight.len(), columns.len());
        if let Some(basis) = self.sparse_gram(columns, scratch).and_then(Basis::from_gram) {
            return Ok(basis);
        }
        let what = format_args!("the basis of a group of {count} columns");
        require_room(3 * n * count, what, ADVICE)?;
        scratch.resize_with(scratch.len().max(count), || zeros(n));
        let prepared = &mut scratch[..count];
        let mut spare = zeros(0);
        for (&(j, column), out) in zip(columns, &mut *prepared) {
            let (centre, gain) = (self.scaling.centre[j], self.scaling.gain[j]);
            let rows = zip(&mut **out, zip(column.expand(&mut spare, n), &*self.roots));
            vectorised!(|_| for (out, (x, &root)) in rows {
                *out = if root > 0.0 { (x - centre) * gain * root } else { 0.0 };
            });
            if (centre * gain).abs() > LARGE_MEAN {
                let left = dot(out, &self.roots);
                add_scaled(out, -left, &self.roots);
            }
        }
        if count <= n {
            let prepared = slices(prepared);
            let mut gram = vec![zeros(count); count];
            dots(&prepared, &prepared, &mut slices_mut(&mut gram));
            if let Some(basis) = Basis::from_gram(DMatrix::from_fn(count, count, |a, b| gram[b][a]))
            {
                return Ok(basis);
            }
        }
        Ok(Basis::from_columns(DMatrix::from_fn(n, count, |i, j| prepared[j][i])))
    }

    /// `None` unless every column is sparse, with a mean that will not cancel its entries.
    fn sparse_gram(
        &self,
        columns: &[(usize, &Stored)],
        scratch: &mut Vec<Column>,
    ) -> Option<DMatrix<f64>> {
        let Scaling { centre, gain, .. } = self.scaling;
        let sparse = |&(j, column): &(usize, &Stored)| match column {
            Stored::Sparse(Scattered { rows, values, .. }) => {
                let counts =
                    |(&i, &x): (&u32, _)| if self.weight[i as usize] > 0.0 { x } else { 0.0 };
                let values = zip(rows, values).map(counts).collect();
                Scattered { rows: rows.clone(), values, rest: 0.0 }.prepared(centre[j], gain[j])
            }
            _ => None,
        };
        let (n, count) = (self.weight.len(), columns.len());
        if count > n {
            return None;
        }
        let sparse = columns.iter().map(sparse).collect::<Option<Vec<_>>>()?;
        scratch.resize_with(scratch.len().max(1), || zeros(n));
        let mut gram = DMatrix::zeros(count, count);
        let spread = &mut scratch[0];
        spread.fill(0.0);
        for (a, column) in sparse.iter().enumerate() {
            column.entries().for_each(|(i, x)| spread[i] = self.weight[i] * x);
            for (b, other) in sparse.iter().enumerate().skip(a) {
                gram[(b, a)] = other.dot(spread) - column.rest * other.rest;
            }
            column.entries().for_each(|(i, _)| spread[i] = 0.0);
        }
        Some(gram)
    }
}
