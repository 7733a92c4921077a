"""The frequencies of stability selection."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.groups import Groups, counted_among, entries_of
from .._base.text import counted, name_of, paragraph
from .._base.types import Floats, Integers, Titles
from .._input.options import as_count
from .._views.summary import MOST_MEMBERS, Summary, Table, grouped_rows
from .._views.tables import feature_column, group_column
from .base import Result, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StabilitySelection(Result):
    """How often each feature is among the first to enter, on halves of the rows.

    Attributes
    ----------
    frequency : ndarray of shape (p,)
        The share of the fits in which each feature, or its group, entered; 1 if it is unpenalised.
    support : ndarray
        The columns that reach the threshold.
    q : int
        How many penalised features, or groups, each fit may let in.
    bound : float
        The bound on the expected number of false selections; at most ``expected_false``.
    threshold : float
        The frequency at which a feature is selected.
    n_pairs : int
        How often the rows were split in two.
    feature_names : tuple of str or None
        The names of the columns, if they had any.
    n_strong : int
        At least so many features, or groups, are far beyond noise on all rows. More than ``q`` of
        them crowd each other out.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.stability_selection(X, y, expected_false=0.5)
    >>> found.selected
    {3: 1.0, 7: 1.0}
    """

    frequency: Floats
    support: Integers
    q: int
    bound: float
    threshold: float
    n_pairs: int
    feature_names: Titles | None
    _groups: Groups | None = None
    n_strong: int = 0
    _notes: tuple[str, ...] = ()

    @property
    def selected(self) -> dict[int | str, float]:
        """The frequencies that reach the threshold, by feature name or column number."""
        return {name_of(self.feature_names, j): float(self.frequency[j]) for j in self.support}

    @property
    def selected_groups(self) -> dict[int | str, float]:
        """The same by the labels of groups. A feature that is alone goes by its own name."""
        labels = self._groups.of(self.support) if self._groups else self.selected
        return dict(zip(labels, self.selected.values(), strict=True))

    def summary(self, top: int = 20) -> Summary:
        """The bound, and the ``top`` most frequent features or all that are selected, as text."""
        order = self._most_frequent(int(np.count_nonzero(self.frequency)))
        groups = self._groups
        entries = entries_of(groups, order)
        count = len(self.selected_groups)
        entries = entries[: max(as_count(top, "top"), count)]

        def cells(j: int) -> tuple[Any, ...]:
            name = name_of(self.feature_names, j)
            return name, f"{self.frequency[j]:.2f}", "yes" if j in self.support else ""

        shown = (int(order[k]) for entry in entries for k in entry)
        rows = grouped_rows(groups, shown, cells, (1, 2), MOST_MEMBERS)
        lines = [
            f"Stability selection on {counted(self.n_pairs, 'pair')} of halves, "
            f"each until {counted(self.q, 'group' if groups else 'feature')} entered",
            f"{count} selected at a frequency of {self.threshold:g} or more; "
            f"at most {self.bound:.3g} expected to be false",
        ]
        crowding = self._crowding()
        cautions = [paragraph(f"Caution: {crowding}")] if crowding else []
        return Summary(
            "\n".join(lines),
            Table(("feature", "frequency", "selected"), rows),
            *cautions,
            *self._notes,
        )

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        every = range(len(self.frequency))
        columns = {
            "group": group_column(self._groups, every),
            "feature": feature_column(self.feature_names, every),
            "frequency": self.frequency,
            "selected": np.isin(every, self.support),
        }
        return tabulate(columns, library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the ``top`` highest frequencies against the threshold.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import features

        order = self._most_frequent(len(self.frequency))
        count = as_count(top, "top")
        rows = features.leading(order, count, self.support, self.feature_names, self._groups)
        return features.stability(rows, self.frequency, self.threshold, ax)

    def __repr__(self) -> str:
        size = counted_among(self._groups, self.support, len(self.frequency))
        return f"<StabilitySelection: {size}, at most {self.bound:.3g} expected false>"

    def _crowding(self) -> str | None:
        if self.n_strong <= self.q:
            return None
        # The bound grows as the square of the quota. Two digits of it are rounded up.
        needed = self.bound * (self.n_strong / self.q) ** 2
        step = 10.0 ** (math.floor(math.log10(needed)) - 1)
        return (
            f"At least {counted(self.n_strong, 'group' if self._groups else 'feature')} are far "
            f"beyond noise, but each fit lets in only {self.q}, so they crowd each other out. "
            f"expected_false={math.ceil(needed / step) * step:.2g} or more makes room for them; "
            "ncvrs.mfdr has no such quota."
        )

    def _most_frequent(self, count: int) -> Integers:
        return np.argsort(-self.frequency, kind="stable")[:count]
