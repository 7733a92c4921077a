//! Lists of features, as sets.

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

pub(crate) fn retain<T>(items: &mut Vec<T>, keep: &[bool]) {
    let mut keep = keep.iter();
    items.retain(|_| keep.next() == Some(&true));
}
