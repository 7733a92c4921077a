"""P-values that allow for the selection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.groups import counted_among, entries_of
from .._base.text import counted, paragraph, probability
from .._base.types import Floats, Integers
from .._input.options import as_count
from .._views.summary import Summary, Table
from .._views.tables import feature_column, group_column
from . import advice
from .base import Result, tabulate
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The customary one, which summaries and plots mark.
LEVEL = 0.05
KEEPS_ONE_OF_TWO = (
    "MCP and SCAD keep only one of two correlated features. If that is the wrong one, it gets the "
    'small p-value of the other. penalty="lasso" keeps both.'
)


@dataclass(frozen=True, eq=False, repr=False)
class MultiSplit(Result):
    """P-values that allow for the selection, and for testing many features.

    Attributes
    ----------
    p_value : ndarray of shape (p,)
        The chance that any feature without an effect has one below α is at most α, if the halves
        select all that have an effect. The features of a group share one.
    frequency : ndarray of shape (p,)
        The share of the splits that selected each feature. With half or less, its p-value is 1.
    n_splits : int
        How often the rows were split in two.
    n_untested : int
        How many of those gave no test, since their features had no finite fit on the other half.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> list(ncvrs.multi_split(X, y, n_splits=11).selected)
    [3, 7]
    """

    p_value: Floats
    frequency: Floats
    n_splits: int
    n_untested: int
    _setup: Setup

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The names of the columns, if they had any."""
        return self._setup.labels.features.names

    @property
    def selected(self) -> dict[int | str, float]:
        """The p-values below 0.05, by feature name or column number."""
        return {self._setup.name(j): float(self.p_value[j]) for j in self._significant()}

    @property
    def cautions(self) -> tuple[str, ...]:
        """Any reasons to doubt the p-values, as ``summary()`` gives them."""
        concave = [KEEPS_ONE_OF_TWO] if self._setup.options.penalty != "lasso" else []
        return *concave, *([self._shortfall()] if self.n_untested else [])

    def summary(self, top: int = 10) -> Summary:
        """All features below 0.05, or the ``top`` ones if those are more, as text."""
        groups = self._setup.groups
        order = self._strongest()
        count = len(entries_of(groups, self._significant()))
        entries = entries_of(groups, order)[: max(as_count(top, "top"), count)]
        firsts = [int(order[entry[0]]) for entry in entries]
        names = groups.of(firsts) if groups else map(self._setup.name, firsts)
        rows = [
            [name, probability(self.p_value[j]), f"{self.frequency[j]:.0%}"]
            for name, j in zip(names, firsts, strict=True)
        ]
        lines = [
            f"{self._size()} below {LEVEL}, from {counted(self.n_splits, 'split')} of "
            f"{self._setup.rows_and_events()}",
            "The p-values allow for the selection, and for testing many features",
        ]
        cautions = [paragraph(f"Caution: {caution}") for caution in self.cautions]
        table = Table(("feature", "p-value", "selected in"), rows)
        return Summary("\n".join(lines), table, *cautions, *advice.on_gaps(self._setup, True))

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        every = range(len(self.p_value))
        columns = {
            "group": group_column(self._setup.groups, every),
            "feature": feature_column(self._setup.labels.features.titles, every),
            "p_value": self.p_value,
            "frequency": self.frequency,
        }
        return tabulate(columns, library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the ``top`` smallest p-values on ``ax``, or on new axes, which it returns."""
        from .._views.plots import features

        titles = self._setup.labels.features.titles
        count = as_count(top, "top")
        rows = features.leading(
            self._strongest(), count, self._significant(), titles, self._setup.groups
        )
        return features.p_values(rows, self.p_value, LEVEL, ax)

    def __repr__(self) -> str:
        return f"<MultiSplit: {self._size()} below {LEVEL}>"

    def _significant(self) -> Integers:
        return np.flatnonzero(self.p_value < LEVEL)

    def _size(self) -> str:
        return counted_among(self._setup.groups, self._significant(), len(self.p_value))

    def _strongest(self) -> Integers:
        return np.lexsort((-self.frequency, self.p_value))

    def _shortfall(self) -> str:
        return (
            f"In {self.n_untested} of {counted(self.n_splits, 'split')} the selected features had "
            "no finite fit on the other half, so their p-values count as 1. The result is still "
            "valid, but may miss features."
        )
