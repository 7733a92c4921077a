//! A quick look at whether the samples of a PLINK set are related.
//!
//! The kinship of a few samples is taken twice, from variants in each half of the set. Chance makes a pair look
//! related in one half, and descent in both.

use ndarray::{Array2, Axis};

use super::matrix::fetch;
use crate::design::Matrix;
use crate::error::Result;

/// So many runs of neighbouring samples are looked at, of this length, since files often list families together.
const RUNS: usize = 24;
const RUN_LENGTH: usize = 8;
/// Each half gives up to so many variants, and must have this many that are not rare.
const MOST_VARIANTS: usize = 256;
const LEAST_VARIANTS: usize = 50;
/// That of an allele with a frequency of 5%. Two carriers of a rarer one would look related.
const LEAST_VARIANCE: f64 = 0.095;
/// A pair looks related from this kinship, on the scale where half sibs have 0.25.
const RELATED: f64 = 0.2;
/// It is plain if there is such a pair for every so many samples, beyond this multiple of what chance gives.
const SAMPLES_PER_PAIR: f64 = 20.0;
const CHANCE_MARGIN: f64 = 2.0;
const LEAST_PAIRS: f64 = 5.0;

pub(crate) fn has_relatives(x: &Matrix, rows: &[usize]) -> Result<bool> {
    let Some(first) = x.design().first_genotype() else { return Ok(false) };
    // Survival data and matched sets come in another order than the file's.
    let rows = crate::sets::sorted(rows.iter().copied());
    let stride = (rows.len() / RUNS).max(RUN_LENGTH);
    let rows = Vec::from_iter(
        rows.chunks(stride).take(RUNS).flat_map(|run| run.iter().take(RUN_LENGTH)).copied(),
    );
    let (n, half) = (rows.len(), (x.shape().1 - first) / 2);
    let looks_related = |start: usize| -> Result<Option<Array2<bool>>> {
        let count = half.min(MOST_VARIANTS);
        let table = fetch(x, &rows, &Vec::from_iter((0..count).map(|k| start + k * half / count)))?;
        let variances = table.var_axis(Axis(1), 0.0);
        let common = Vec::from_iter((0..count).filter(|&k| variances[k] >= LEAST_VARIANCE));
        let mut z = table.select(Axis(0), &common);
        for (mut variant, &k) in z.rows_mut().into_iter().zip(&common) {
            let mean = variant.mean().unwrap_or_default();
            variant.mapv_inplace(|count| (count - mean) / variances[k].sqrt());
        }
        let least = RELATED * common.len() as f64;
        Ok((common.len() >= LEAST_VARIANTS).then(|| z.t().dot(&z).mapv(|sum| sum > least)))
    };
    let (Some(one), Some(other)) = (looks_related(first)?, looks_related(first + half)?) else {
        return Ok(false);
    };
    let pairs = || (0..n).flat_map(|i| (0..i).map(move |j| [i, j]));
    let count =
        |test: &dyn Fn([usize; 2]) -> bool| pairs().filter(|&pair| test(pair)).count() as f64;
    let by_chance = count(&|pair| one[pair]) * count(&|pair| other[pair]) / count(&|_| true);
    let excess = count(&|pair| one[pair] && other[pair]) - CHANCE_MARGIN * by_chance;
    Ok(excess >= LEAST_PAIRS.max(n as f64 / SAMPLES_PER_PAIR))
}
