"""The frequencies of stability selection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.text import counted, name_of
from .._base.types import Floats, Integers, Names
from .._input.options import as_count
from .._views.summary import Summary, Table
from .._views.tables import feature_column
from .base import Result, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StabilitySelection(Result):
    """How often each feature is among the first to enter, on halves of the rows.

    Attributes
    ----------
    frequency : ndarray of shape (p,)
        The share of the fits in which each feature entered; 1 if it is unpenalised.
    support : ndarray
        The columns that reach the threshold.
    q : int
        How many penalised features each fit may let in.
    bound : float
        The bound on the expected number of false selections; at most ``expected_false``.
    threshold : float
        The frequency at which a feature is selected.
    n_pairs : int
        How often the rows were split in two.
    feature_names : tuple of str or None
        The names of the columns, if they had any.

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
    feature_names: Names | None

    @property
    def selected(self) -> dict[int | str, float]:
        """The frequencies that reach the threshold, by feature name or column number."""
        return {name_of(self.feature_names, j): float(self.frequency[j]) for j in self.support}

    def summary(self, top: int = 20) -> Summary:
        """The bound, and the ``top`` most frequent features or all that are selected, as text."""
        rows = [
            (
                name_of(self.feature_names, j),
                f"{self.frequency[j]:.2f}",
                "yes" * (j in self.support),
            )
            for j in self._most_frequent(max(as_count(top, "top"), len(self.support)))
            if self.frequency[j] > 0
        ]
        lines = [
            f"Stability selection on {counted(self.n_pairs, 'pair')} of halves, "
            f"each until {counted(self.q, 'feature')} entered",
            f"{len(self.support)} selected at a frequency of {self.threshold:g} or more; "
            f"at most {self.bound:.3g} expected to be false",
        ]
        return Summary("\n".join(lines), Table(("feature", "frequency", "selected"), rows))

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        every = range(len(self.frequency))
        columns = {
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

        shown = self._most_frequent(as_count(top, "top"))
        rows = features.Rows(shown, self.support, self.feature_names)
        return features.stability(rows, self.frequency, self.threshold, ax)

    def __repr__(self) -> str:
        size = f"{len(self.support)} of {counted(len(self.frequency), 'feature')}"
        return f"<StabilitySelection: {size}, at most {self.bound:.3g} expected false>"

    def _most_frequent(self, count: int) -> Integers:
        return np.argsort(-self.frequency, kind="stable")[:count]
