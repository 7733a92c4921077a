//! Which feature each of some coefficients belongs to.

use std::borrow::Cow;
use std::ops::{Deref, Range};

use crate::sets::{repeated, retain};

/// Some features, each with `width` coefficients in a row: one for each free output.
///
/// As a slice, it has the feature of each coefficient.
#[derive(Clone)]
pub(crate) struct Layout<'a> {
    places: Cow<'a, [usize]>,
    width: usize,
}

impl<'a> Layout<'a> {
    pub fn new(features: impl Into<Cow<'a, [usize]>>, width: usize) -> Self {
        let features = features.into();
        let places = if width == 1 { features } else { repeated(features.into(), width).into() };
        Self { places, width }
    }

    /// With one coefficient for each feature.
    pub fn single(features: impl Into<Cow<'a, [usize]>>) -> Self {
        Self::new(features, 1)
    }

    pub fn empty(width: usize) -> Self {
        Self::new(Vec::new(), width)
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// Each of its features once.
    #[inline]
    pub fn features(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.places.iter().step_by(self.width).copied()
    }

    /// The same features for one output alone.
    pub fn one_output(&self) -> Layout<'_> {
        if self.width == 1 { self.whole() } else { Layout::single(Vec::from_iter(self.features())) }
    }

    /// The same again, without a copy.
    pub fn whole(&self) -> Layout<'_> {
        self.part(0..self.len())
    }

    /// A run of its coefficients, which must not split a feature's.
    pub fn part(&self, places: Range<usize>) -> Layout<'_> {
        Layout { places: Cow::Borrowed(&self.places[places]), width: self.width }
    }

    /// Any of them, on the same condition.
    pub fn pick(&self, places: impl IntoIterator<Item = usize>) -> Layout<'static> {
        Layout { places: places.into_iter().map(|k| self.places[k]).collect(), width: self.width }
    }

    pub fn extend(&mut self, other: &Layout) {
        debug_assert_eq!(self.width, other.width);
        self.places.to_mut().extend_from_slice(other);
    }

    /// `keep` has a flag for each coefficient.
    pub fn retain(&mut self, keep: &[bool]) {
        retain(self.places.to_mut(), keep);
    }
}

impl Deref for Layout<'_> {
    type Target = [usize];

    #[inline]
    fn deref(&self) -> &[usize] {
        &self.places
    }
}
