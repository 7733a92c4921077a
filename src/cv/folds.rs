//! How rows are divided for cross-validation.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::units::{rows_by_number, small_strata, units};
use crate::data::Data;
use crate::error::{Error, Result, require};
use crate::family::Family;
use crate::path::Rows;
use crate::sets::{others, sorted};
use crate::watch::checkpoint;

/// How to divide the rows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Folds {
    /// This many random folds, stratified by class or event. They keep small strata, such as matched
    /// sets, whole.
    Count(usize),
    /// Any number for each row; rows with the same number form a fold.
    Assigned(Vec<usize>),
    /// Pairs of training rows and held-out rows. A row may be held out often or never.
    Splits(Vec<(Vec<usize>, Vec<usize>)>),
}

pub(crate) struct Split {
    pub held_out: Vec<usize>,
    /// `None` stands for all other rows.
    training: Option<Vec<usize>>,
}

impl Split {
    /// Among the held-out rows.
    pub fn place_of(&self, row: usize) -> Option<usize> {
        self.held_out.binary_search(&row).ok()
    }

    /// Of `n` rows in all.
    pub fn training(&self, n: usize) -> Box<dyn Iterator<Item = usize> + '_> {
        match &self.training {
            Some(rows) => Box::new(rows.iter().copied()),
            None => Box::new(others(n, &self.held_out)),
        }
    }

    /// With the same training rows, of `n` in all, and only some of the held-out ones.
    pub fn holding_out_only(&self, n: usize, is_kept: impl Fn(usize) -> bool) -> Self {
        let held_out = Vec::from_iter(self.held_out.iter().copied().filter(|&row| is_kept(row)));
        let is_same = held_out.len() == self.held_out.len();
        let training =
            if is_same { self.training.clone() } else { Some(self.training(n).collect()) };
        Self { held_out, training }
    }

    /// Those of `n` rows that it does not train on.
    pub fn left_out(&self, n: usize) -> Vec<usize> {
        others(n, &sorted(self.training(n))).collect()
    }

    /// Whether it trains on no row twice, and on none that it holds out.
    pub fn is_plain(&self, n: usize) -> bool {
        self.training(n).count() + self.left_out(n).len() == n
            && self.training(n).all(|row| self.place_of(row).is_none())
    }

    /// Its training rows, as a path takes them.
    pub fn rows(&self, data: &Data) -> Rows<'_> {
        let Some(training) = &self.training else { return Rows::Without((&self.held_out).into()) };
        let distinct = sorted(training.iter().copied());
        if distinct.len() < training.len() {
            return Rows::Listed(data.sample(training.iter().copied()));
        }
        Rows::Without(others(data.y.len(), &distinct).collect())
    }
}

impl Folds {
    pub(super) fn splits(
        &self,
        data: &Data,
        family: Family,
        groups: Option<&[usize]>,
        seed: u64,
    ) -> Result<Vec<Split>> {
        let n = data.y.len();
        if let Some(groups) = groups {
            data.x.require_per_row("groups", groups.len())?;
        }
        let mut splits: Vec<Split> = match self {
            Self::Count(count) => from_numbers(&deal(data, family, groups, *count, seed)?),
            Self::Assigned(numbers) => {
                data.x.require_per_row("folds", numbers.len())?;
                from_numbers(numbers)
            }
            Self::Splits(pairs) => {
                pairs.iter().map(|pair| from_pair(pair, n)).collect::<Result<_>>()?
            }
        };
        for split in &mut splits {
            split.held_out.retain(|&row| !data.is_dropped(row));
            require_whole_copies(split, data)?;
        }
        if matches!(self, Self::Assigned(_)) {
            splits.retain(|split| !split.held_out.is_empty());
        }
        let least = if matches!(self, Self::Splits(_)) { 1 } else { 2 };
        require(
            splits.len() >= least,
            "the number of folds",
            splits.len(),
            format_args!("at least {least}"),
        )?;
        if let (Some(groups), false) = (groups, matches!(self, Self::Count(_))) {
            splits.iter().try_for_each(|split| require_whole(split, groups, "groups", data))?;
        }
        if let (Some(sets), false) = (data.matched_sets(), matches!(self, Self::Count(_))) {
            splits
                .iter()
                .try_for_each(|split| require_whole(split, sets, "a matched set", data))?;
        }
        Ok(splits)
    }
}

fn from_numbers(numbers: &[usize]) -> Vec<Split> {
    rows_by_number(numbers).into_iter().map(|held_out| Split { held_out, training: None }).collect()
}

fn from_pair((training, held_out): &(Vec<usize>, Vec<usize>), n: usize) -> Result<Split> {
    if let Some(row) = training.iter().chain(held_out).find(|&&row| row >= n) {
        return Err(Error::unsuitable("folds", format!("names row {row}, but X has {n} rows")));
    }
    let mut held_out = held_out.clone();
    checkpoint();
    held_out.sort_unstable();
    if let Some(row) = training.iter().find(|row| held_out.binary_search(row).is_ok()) {
        return Err(Error::unsuitable(
            "folds",
            format!("both trains on row {row} and holds it out"),
        ));
    }
    Ok(Split { held_out, training: Some(training.clone()) })
}

fn require_whole_copies(split: &Split, data: &Data) -> Result<()> {
    let (n, size) = (data.y.len(), data.rows_per_copy());
    let is_parted = |&&row: &&usize| split.place_of((row + size) % n).is_none();
    match split.held_out.iter().filter(|_| data.copies > 1).find(is_parted) {
        Some(row) => Err(Error::unsuitable("folds", format!("parts row {row} from its copies"))),
        None => Ok(()),
    }
}

/// `what` has made the `groups`.
fn require_whole(split: &Split, groups: &[usize], what: &str, data: &Data) -> Result<()> {
    let held_out: BTreeMap<usize, usize> =
        split.held_out.iter().map(|&row| (groups[row], row)).collect();
    let shared = |row: usize| Some((row, *held_out.get(&groups[row])?));
    match split.training(groups.len()).filter(|&row| !data.is_dropped(row)).find_map(shared) {
        Some((a, b)) => Err(Error::unsuitable(
            "folds",
            format!("parts rows {a} and {b}, which {what} puts together"),
        )),
        None => Ok(()),
    }
}

/// Gives each row a fold, so that folds are as even as whole units allow within each class of outcome.
///
/// Dropped rows and further copies change nothing: the others get the folds that they would have alone.
pub(crate) fn deal(
    data: &Data,
    family: Family,
    groups: Option<&[usize]>,
    count: usize,
    seed: u64,
) -> Result<Vec<usize>> {
    let n = data.y.len();
    if data.copies > 1 {
        let numbers = deal(&data.copy(0), family, groups, count, seed)?;
        return Ok(numbers[..data.rows_per_copy()].repeat(data.copies));
    }
    let counts = |row: &usize| data.weight_of(*row) > 0.0;
    let require_enough = |most: usize| {
        let unit = match groups {
            Some(_) => "groups",
            None if data.is_matched() => "matched sets",
            None => "rows",
        };
        let expected = format_args!("from 2 to the number of {unit}, {most}");
        require((2..=most).contains(&count), "folds", count, expected)
    };
    if groups.is_none() && small_strata(data).is_empty() {
        require_enough((0..n).filter(counts).count())?;
        return Ok(deal_rows(data, family, count, seed));
    }
    let (mut units, definition) = (units(data, groups, count), family.definition());
    require_enough(units.iter().filter(|rows| rows.iter().any(counts)).count())?;

    // The strata that some rows are in, from the first, each with its count.
    let tally = |rows: &[usize]| {
        if rows.first().is_some_and(|row| row % 64 == 0) {
            checkpoint();
        }
        let strata = rows.iter().filter(|row| counts(row));
        let mut strata = Vec::from_iter(strata.map(|&row| definition.stratum(data.y[row])));
        strata.sort_unstable();
        Vec::from_iter(strata.chunk_by(|a, b| a == b).map(|run| (Reverse(run[0]), run.len())))
    };
    let size = |tally: &[(Reverse<usize>, usize)]| -> usize {
        tally.iter().map(|(_, members)| members).sum()
    };
    units.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    units.sort_by_cached_key(|rows| Reverse((size(&tally(rows)), tally(rows))));

    let mut totals = vec![1.0; data.n_predicted(family).max(2)];
    for (Reverse(stratum), total) in tally(&Vec::from_iter(0..n)) {
        totals[stratum] = total as f64;
    }
    let mut numbers = vec![0; n];
    // For each fold: its rows in each stratum, and in all.
    let mut filled = vec![vec![0; totals.len()]; count];
    let mut sizes = vec![0; count];
    for rows in units {
        let unit = tally(&rows);
        let crowding = |fold: usize| {
            let overlaps = unit.iter().map(|&(Reverse(stratum), members)| {
                (filled[fold][stratum] * members) as f64 / totals[stratum].powi(2)
            });
            overlaps.fold(0.0, |sum, overlap| sum + overlap).to_bits()
        };
        let fold = (0..count).min_by_key(|&fold| (crowding(fold), sizes[fold])).unwrap_or(0);
        for &(Reverse(stratum), members) in &unit {
            filled[fold][stratum] += members;
        }
        sizes[fold] += size(&unit);
        rows.into_iter().for_each(|row| numbers[row] = fold);
    }
    Ok(numbers)
}

/// The folds that [`deal`] would give to units of one row each, found without a list for each. The rows of
/// one stratum after another go round the folds, beginning with the emptiest.
fn deal_rows(data: &Data, family: Family, count: usize, seed: u64) -> Vec<usize> {
    let (n, n_strata) = (data.y.len(), data.n_predicted(family).max(2));
    let definition = family.definition();
    // The rows that have no weight come last.
    let stratum_of = |row: usize| {
        if data.weight_of(row) > 0.0 { definition.stratum(data.y[row]) } else { n_strata }
    };
    let mut totals = vec![0; n_strata + 1];
    let mut rows = Vec::from_iter((0..n).filter(|&row| !data.is_dropped(row)));
    let mut numbers = vec![0; n];
    for &row in &rows {
        numbers[row] = stratum_of(row);
        totals[numbers[row]] += 1;
    }
    let mut sizes = vec![0; count];
    let round = |total: &usize| {
        let mut folds = Vec::from_iter(0..count);
        folds.sort_by_key(|&fold| sizes[fold]);
        for (turn, &fold) in folds.iter().enumerate() {
            sizes[fold] += (total + count - 1 - turn) / count;
        }
        folds
    };
    let mut rounds = Vec::from_iter(totals.iter().map(round));
    rounds[n_strata].truncate(1);

    let mut turns = vec![0; n_strata + 1];
    checkpoint();
    rows.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    checkpoint();
    for row in rows {
        let (round, turn) = (&rounds[numbers[row]], &mut turns[numbers[row]]);
        numbers[row] = round[*turn];
        *turn = if *turn + 1 < round.len() { *turn + 1 } else { 0 };
    }
    numbers
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::*;
    use crate::testing::normals;

    #[test]
    fn single_rows_are_dealt_as_groups_of_one_row_are() {
        for (seed, n, count) in [(0, 23, 3), (1, 200, 10), (2, 1001, 7)] {
            let x = Array2::<f64>::zeros((n, 1));
            let y = Array1::from_iter(normals(n, seed).iter().map(|&z| f64::from(z > 0.7)));
            let weight = Array1::from_iter(normals(n, seed + 9).iter().map(|z| (z + 1.0).max(0.0)));
            let (data, groups) = (Data::new(&x, &y).sample_weight(&weight), Vec::from_iter(0..n));
            for family in [Family::Gaussian, Family::Binomial] {
                let dealt = |groups| deal(&data, family, groups, count, seed).unwrap();
                assert_eq!(dealt(None), dealt(Some(&groups)));
            }
        }
    }
}
