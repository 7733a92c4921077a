//! From a caller's matrix to its features, by an [`Expansion`].

use std::iter::zip;
use std::sync::Arc;

use ndarray::{Array2, ShapeBuilder};

use super::joined::Joined;
use super::{Expanded, Expansion, Fills, Gaps, Matrix, Missing, Moments};
use crate::error::{Error, Result};
use crate::memory::require_room;
use crate::sample::Sample;
use crate::sets::sorted;
use crate::workers::Workers;

impl<'a> Matrix<'a> {
    /// The columns that may be expanded: all, or the covariates of a PLINK set.
    pub(crate) fn table(&self) -> Self {
        self.joined.as_ref().map_or(self, |joined| &joined.left).same()
    }

    /// The gaps of those columns.
    pub(crate) fn gaps(&self) -> Result<Gaps> {
        self.require_not_empty()?;
        Gaps::find(&self.table())
    }

    pub(crate) fn expansion(&self) -> Option<&Arc<Expansion>> {
        self.expanded.as_ref().map(|expanded| &expanded.expansion)
    }

    /// Its features, given its [`gaps`](Self::gaps).
    pub(crate) fn expand(&self, expansion: &Arc<Expansion>, gaps: Gaps) -> Result<Self> {
        let table = self.table();
        let ((rows, columns), width) = (self.shape(), table.shape().1);
        if width != expansion.means.len() {
            let fitted = columns - width + expansion.means.len();
            return Err(Error::Width { rows, columns, fitted });
        } else if expansion.missing == Missing::Error {
            gaps.require_none()?;
        }
        let fill =
            |j: usize| (j < width && !gaps.rows_of(j).is_empty()).then(|| expansion.means[j]);
        let mut fills = Vec::from_iter((0..expansion.added().end).map(fill));
        let has_gaps = !gaps.is_empty();
        let expanded =
            Arc::new(Expanded { table: table.storage(), gaps, expansion: Arc::clone(expansion) });
        let plain = Self::shared(expanded.clone());
        // The rows of a gap that is dropped never count, so no sample needs to know of it.
        let reports_gaps = has_gaps && expansion.missing == Missing::Impute;
        let features = match (has_gaps, reports_gaps) {
            (false, _) => plain,
            (true, true) => plain.with_fills(&fills),
            (true, false) => plain.with_fills(&fills).into_complete(),
        };
        let (Some(joined), Some(filled)) = (&self.joined, self.wrapper()) else {
            return Ok(features.with_expanded(expanded, self));
        };
        if !reports_gaps {
            fills.fill(None);
        }
        fills.extend((width..columns).map(|j| Some(filled.value(j, &Fills::default()))));
        let joined = Joined::new(features.unfilled(), joined.right.unfilled(), reports_gaps);
        Ok(Self::new(joined).with_fills(&fills).with_expanded(expanded, self))
    }

    /// As a model that was fitted with this expansion takes it.
    pub(crate) fn expanded_by(&self, expansion: Option<&Arc<Expansion>>) -> Result<Self> {
        match expansion.filter(|&expansion| self.expansion() != Some(expansion)) {
            None => Ok(self.same()),
            Some(_) if self.expanded.is_some() => Err(Error::unsuitable(
                "X",
                "was expanded in another way than the model's; pass its plain columns",
            )),
            Some(expansion) => self.expand(expansion, self.gaps()?),
        }
    }

    /// The caller's matrix, in which any missing genotypes take their means over a sample.
    pub(crate) fn plain_for(&self, sample: &Sample, workers: &Workers) -> Result<Self> {
        let plain = self.plain.as_deref().unwrap_or(self);
        if plain.joined.is_none() {
            return Ok(plain.same());
        }
        let fills = Moments::of_subsample(self, sample, workers)?.0.fills;
        let added = self.expansion().map_or(0..0, |expansion| expansion.added());
        let columns = (0..self.shape().1).filter(|j| !added.contains(j));
        Ok(plain.filled(&Fills::separate(columns.map(|j| self.fill_of(j, &fills)).collect())))
    }

    /// The feature that indicates a column's gaps.
    pub(crate) fn indicator_of(&self, column: usize) -> Option<usize> {
        self.expansion()?.indicator_of(column)
    }

    /// These features with the columns of which any of them is a curve or an interaction, in order.
    pub(crate) fn with_parents(&self, features: &[usize]) -> Vec<usize> {
        let parents = |&j: &usize| self.expansion().map_or(Vec::new(), |all| all.parents(j));
        sorted(features.iter().flat_map(parents).chain(features.iter().copied()))
    }

    /// The gaps, if they are not filled; and the table's columns that these features need.
    fn unfilled_gaps(&self, features: &[usize]) -> Option<(&Gaps, Vec<usize>)> {
        let Expanded { gaps, expansion, .. } = self.expanded.as_deref()?;
        let mut needed = self.with_parents(features);
        needed.retain(|&j| j < expansion.means.len());
        (expansion.missing == Missing::Drop).then_some((gaps, needed))
    }

    /// Refuses to predict a row from a gap that nothing fills.
    pub(crate) fn require_present(&self, features: &[usize]) -> Result<()> {
        let first = self.unfilled_gaps(features).and_then(|(gaps, needed)| gaps.first_in(needed));
        let Some((row, column)) = first else { return Ok(()) };
        let problem = format!(
            "has a gap at row {row}, and the model needs that column. It was fitted with \
             missing=\"drop\", which fills nothing: leave such rows out, or fit with missing=\"impute\""
        );
        Err(Error::Unsuitable { argument: "X", column: Some(column), problem })
    }

    /// All rows of some features, with NaN for a gap that nothing fills.
    pub(crate) fn features(&self, features: &[usize]) -> Result<Array2<f64>> {
        self.require_not_empty()?;
        self.require_all_finite()?;
        let shape = (self.shape().0, features.len());
        require_room(2 * shape.0 * shape.1, "the selected features", "use fewer rows")?;
        let mut columns = self.columns(&Vec::from_iter(0..self.shape().0), features)?;
        for (&feature, values) in zip(features, &mut columns) {
            let Some((gaps, needed)) = self.unfilled_gaps(&[feature]) else { break };
            let rows = needed.into_iter().flat_map(|j| gaps.rows_of(j));
            rows.for_each(|&row| values[row as usize] = f64::NAN);
        }
        Ok(Array2::from_shape_fn(shape.f(), |(row, k)| columns[k][row]))
    }
}
