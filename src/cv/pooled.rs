//! The deviance of held-out rows that are not independent, as those of a partial likelihood are not.

use super::curve::HeldOut;
use crate::data::Data;
use crate::options::Settings;
use crate::workers::Workers;

/// Pools the folds' predictions, and gives each fold that has events their weight and their mean
/// deviance at each λ. A fold that holds a row out again, as repeated splits do, starts a new pool.
pub(super) fn deviances(
    data: &Data,
    settings: &Settings,
    mut folds: &[HeldOut],
    length: usize,
    workers: &Workers,
) -> Vec<(f64, Vec<f64>)> {
    let mut scores = Vec::new();
    while !folds.is_empty() {
        // Each row's fold, and its place there.
        let (mut places, mut count) = (vec![None; data.y.len()], 0);
        while let Some(fold) =
            folds.get(count).filter(|fold| fold.rows.iter().all(|&row| places[row].is_none()))
        {
            fold.rows
                .iter()
                .enumerate()
                .for_each(|(place, &row)| places[row] = Some((count, place)));
            count += 1;
        }
        let pool = folds.split_off(..count).unwrap_or_default();
        let mut sample = data.sample((0..places.len()).filter(|&row| places[row].is_some()));
        // The predictions hold the offset already.
        sample.offset.fill(0.0);
        let places: Vec<(usize, usize)> =
            sample.rows.iter().filter_map(|&row| places[row]).collect();
        let by_fold = |values: Vec<f64>| {
            let mut sums = vec![0.0; count];
            places.iter().zip(values).for_each(|(place, value)| sums[place.0] += value);
            sums
        };

        let likelihood = settings.likelihood(&sample);
        let losses = workers.map(50 * places.len() * length, 0..length, |k| {
            let eta: Vec<f64> =
                places.iter().map(|&(fold, place)| pool[fold].link[(place, k)]).collect();
            by_fold(likelihood.row_losses(&eta))
        });
        let events = by_fold(sample.weight.iter().zip(&sample.y).map(|(w, y)| w * y).collect());
        for (fold, &events) in events.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
            scores.push((
                events * sample.size,
                losses.iter().map(|losses| 2.0 * losses[fold] / events).collect(),
            ));
        }
    }
    scores
}
