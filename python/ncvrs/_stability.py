"""Stability selection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._fit import read_request, run, with_fit_options
from ._input.arrays import Floats, Integers
from ._input.folds import read_groups
from ._input.names import Names, name_of
from ._input.options import as_count, as_number
from ._result import Result
from ._summary import Summary, Table
from ._tables import data_frame, feature_column
from ._text import counted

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
        return data_frame(columns, library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the ``top`` highest frequencies against the threshold.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from ._plots import features

        return features.stability(self, self._most_frequent(as_count(top, "top")), ax)

    def __repr__(self) -> str:
        size = f"{len(self.support)} of {counted(len(self.frequency), 'feature')}"
        return f"<StabilitySelection: {size}, at most {self.bound:.3g} expected false>"

    def _most_frequent(self, count: int) -> Integers:
        return np.argsort(-self.frequency, kind="stable")[:count]


@with_fit_options
def stability_selection(
    X: Any,
    y: ArrayLike,
    *,
    expected_false: float = 1,
    threshold: float = 0.75,
    n_pairs: int = 50,
    seed: int = 0,
    groups: ArrayLike | None = None,
    **fit_options: Any,
) -> StabilitySelection:
    """Select the features that are among the first to enter on most halves of the rows.

    Parameters
    ----------
    X, y, **fit_options
        As for ``ncvrs.fit``, but without ``max_features`` and ``convexity``.
    expected_false : float
        The expected number of false selections to accept. It decides how far each path goes.
    threshold : float
        The share of the fits, above ½, in which a feature must enter.
    n_pairs : int
        How often to split the rows in two. Classes and events are shared out evenly.
    seed : int
        Seeds the splits. The result does not depend on the number of threads.
    groups : array of shape (n,), optional
        Rows with the same label stay in one half, as a subject's (start, stop) rows should.

    Returns
    -------
    StabilitySelection
        Each feature's frequency, those ``selected``, and the bound.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.stability_selection(X, y, expected_false=0.2).selected)
    [3, 7]
    """
    if fit_options.get("convexity"):
        raise ValueError("convexity must be left out, since stability selection keeps no path")
    data, options = read_request(X, y, fit_options)
    threshold, n_pairs = as_number(threshold, "threshold"), as_count(n_pairs, "n_pairs")
    request = {
        "expected_false": as_number(expected_false, "expected_false"),
        "threshold": threshold,
        "n_pairs": n_pairs,
        "seed": as_count(seed, "seed"),
        "groups": read_groups(X, groups),
    }
    found = run(_core.stability_selection, data, options, request)
    return StabilitySelection(*found, threshold, n_pairs, data.labels.features.names)
