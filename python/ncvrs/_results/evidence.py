"""The evidence for each feature, given one model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.groups import counted_among, entries_of
from .._base.text import counted, probability
from .._base.types import Floats, Integers
from .._input.options import as_count
from .._views.summary import MOST_MEMBERS, Summary, Table, grouped_rows
from .._views.tables import feature_column, group_column
from .base import Result, tabulate
from .model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class _Evidence(Result):
    model: Model

    def _strength(self) -> Floats:
        raise NotImplementedError

    def _strongest(self, top: Any) -> Integers:
        return np.argsort(-self._strength(), kind="stable")[: as_count(top, "top")]

    def _entries(self, top: Any) -> tuple[list[int], str]:
        """The features of the `top` strongest groups, or else those features; and their count."""
        groups, order = self.model._setup.groups, self._strongest(self.model.n_features)
        entries = entries_of(groups, order)
        shown = entries[: as_count(top, "top")]
        count = f"{len(shown)} of {counted(len(entries), 'group' if groups else 'feature')}"
        return [int(order[k]) for entry in shown for k in entry], count

    def _summary(
        self, title: str, header: list[str], cells: Any, top: Any, *shared: int
    ) -> Summary:
        """`cells` gives a feature's entries under `header`. A group has the `shared` ones."""
        model, (shown, count) = self.model, self._entries(top)

        sizes = model._importances()

        def row(j: int) -> tuple[Any, ...]:
            return model._setup.name(j), *cells(j), "yes" * bool(sizes[j])

        rows = grouped_rows(
            model._setup.groups, shown, row, (*shared, len(header) + 1), MOST_MEMBERS
        )
        lines = [
            f"{title} for {model._title()} at lambda={model.lam:.4g}",
            f"The strongest {count}",
            model._meaning(),
        ]
        table = Table(("feature", *header, "selected"), rows)
        return Summary("\n".join(lines), table, *model._cautions())

    def _frame(self, columns: dict[str, Floats], library: str | None) -> Any:
        model = self.model
        features = feature_column(model.feature_names, range(model.n_features))
        groups = group_column(model._setup.groups, range(model.n_features))
        is_selected = model._setup.sizes(model.coef) != 0
        return tabulate(
            {"group": groups, "feature": features, **columns, "selected": is_selected}, library
        )


@dataclass(frozen=True, eq=False, repr=False)
class LocalFdr(_Evidence):
    """Each feature's probability of being noise.

    Attributes
    ----------
    model : Model
        The model that was examined.
    z : ndarray of shape (p,)
        About standard normal for a feature that is noise. The features of a group share the
        positive z that is as rare as its χ², and its fdr. Several classes or outcomes give such a
        z too.
    fdr : ndarray of shape (p,)
        The local false discovery rate: the probability of being noise, given z.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.local_fdr(ncvrs.fit(X, y).select("ebic"), X, y)
    >>> np.flatnonzero(found.fdr < 0.01).tolist()
    [3, 7]
    """

    z: Floats
    fdr: Floats

    def summary(self, top: int = 20) -> Summary:
        """The ``top`` features with the largest |z|, as text."""
        name, estimates = self._estimates()

        def cells(j: int) -> tuple[Any, ...]:
            return estimates[j], f"{self.z[j]:.2f}", probability(self.fdr[j])

        header = [name, "z", "local fdr"]
        return self._summary("Local false discovery rates", header, cells, top, 2, 3)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        return self._frame(dict([self._estimates()], z=self.z, fdr=self.fdr), library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the local fdr of the ``top`` strongest features.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import features

        named = self.model.feature_names, self.model._setup.groups
        rows = features.leading(
            self._strongest(len(self.z)),
            as_count(top, "top"),
            np.flatnonzero(self.model._importances()),
            named,
        )
        return features.local_fdr(rows, self.fdr, ax)

    def __repr__(self) -> str:
        size = counted_among(self.model._setup.groups, np.flatnonzero(self.fdr < 0.1), len(self.z))
        return f"<LocalFdr: {size} below 0.1>"

    def _estimates(self) -> tuple[str, Floats]:
        setup, coef = self.model._setup, self.model.coef
        return ("length", setup.sizes(coef)) if setup.labels.outputs else ("estimate", coef)

    def _strength(self) -> Floats:
        return np.abs(self.z)


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(_Evidence):
    """An approximate confidence interval for each coefficient, on the scale of X.

    Attributes
    ----------
    model : Model
        The model that was examined.
    level : float
        The coverage aimed for.
    estimate : ndarray of shape (p,)
        The coefficient with its own shrinkage undone, or its group's.
    lower, upper : ndarray of shape (p,)
        The interval's ends. Infinite for a column that the selected ones span.
    p_value : ndarray of shape (p,)
        For a coefficient of zero, and not adjusted for the number of features.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.intervals(ncvrs.fit(X, y).select("ebic"), X, y, level=0.99)
    >>> bool(found.lower[3] < 2 < found.upper[3])
    True
    """

    level: float
    estimate: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    def summary(self, top: int = 20) -> Summary:
        """The ``top`` features with the smallest p-values, as text."""

        def cells(j: int) -> tuple[Any, ...]:
            return self.estimate[j], self.lower[j], self.upper[j], probability(self.p_value[j])

        title = f"Approximate {100 * self.level:g}% intervals"
        return self._summary(title, ["estimate", "lower", "upper", "p-value"], cells, top)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        own = ("estimate", "lower", "upper", "p_value")
        return self._frame({name: getattr(self, name) for name in own}, library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the intervals of the ``top`` strongest features.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import features

        rows = features.Rows(self._strongest(top), self.model.support, self.model.feature_names)
        ends = np.array([self.lower, self.upper])
        return features.intervals(rows, self.estimate, ends, self.level, ax)

    def __repr__(self) -> str:
        clear = np.sum((self.lower > 0) | (self.upper < 0))
        return f"<Intervals: {100 * self.level:g}%, {clear} of {len(self.lower)} exclude zero>"

    def _strength(self) -> Floats:
        with np.errstate(over="ignore"):
            strength: Floats = np.abs(self.estimate) / np.maximum(self.upper - self.lower, 1e-300)
        return strength
