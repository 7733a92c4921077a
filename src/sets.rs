//! Lists of features, and of their coefficients.

/// In order, and each once.
pub(crate) fn sorted(features: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut features: Vec<usize> = features.into_iter().collect();
    features.sort_unstable();
    features.dedup();
    features
}

pub(crate) fn without(features: &[usize], excluded: &[usize]) -> Vec<usize> {
    let excluded = sorted(excluded.iter().copied());
    features.iter().copied().filter(|j| excluded.binary_search(j).is_err()).collect()
}

/// The numbers below `n` that are not among some that are in order.
pub(crate) fn others(n: usize, excluded: &[usize]) -> impl Iterator<Item = usize> {
    let starts = std::iter::once(0).chain(excluded.iter().map(|last| last + 1));
    starts.zip(excluded.iter().copied().chain([n])).flat_map(|(start, end)| start..end)
}

pub(crate) fn retain<T>(items: &mut Vec<T>, keep: &[bool]) {
    let mut keep = keep.iter();
    items.retain(|_| keep.next() == Some(&true));
}

/// The coefficients of the nonzero blocks, in order of feature. One with several is there for each.
pub(crate) type Coefficients = Vec<(usize, f64)>;

/// Each item so many times in a row.
pub(crate) fn repeated<T: Copy>(items: Vec<T>, width: usize) -> Vec<T> {
    match width {
        1 => items,
        _ => items.into_iter().flat_map(|item| std::iter::repeat_n(item, width)).collect(),
    }
}

/// The features that have some coefficients, each once.
pub(crate) fn features_of(coefficients: &[(usize, f64)]) -> impl Iterator<Item = usize> + Clone {
    coefficients.chunk_by(|(j, _), (k, _)| j == k).map(|entries| entries[0].0)
}

/// A feature's own coefficients; none if it is zero.
pub(crate) fn entries_of(coefficients: &[(usize, f64)], feature: usize) -> &[(usize, f64)] {
    let rest = &coefficients[coefficients.partition_point(|&(j, _)| j < feature)..];
    &rest[..rest.iter().take_while(|&&(j, _)| j == feature).count()]
}

/// The coefficient for each place in a list of features.
pub(crate) fn values_of(coefficients: &[(usize, f64)], features: &[usize]) -> Vec<f64> {
    let mut values = Vec::with_capacity(features.len());
    for run in features.chunk_by(|a, b| a == b) {
        let end = values.len() + run.len();
        values.extend(entries_of(coefficients, run[0]).iter().map(|&(_, value)| value));
        values.resize(end, 0.0);
    }
    values
}
