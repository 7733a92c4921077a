"""The evidence for each feature, given one model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.groups import counted_among, entries_of
from .._base.text import counted, percentage, probability, told_apart
from .._base.types import Flags, Floats, Integers
from .._input.options import as_count, as_flag
from .._views.summary import MOST_MEMBERS, Summary, Table, grouped_rows
from .._views.tables import feature_column, group_column
from .assumptions import Assuming, Assumptions
from .base import Result, tabulate
from .model import MARGINAL_Z, Model
from .setup import Setup
from .wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def exponential(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)


@dataclass(frozen=True, eq=False, repr=False)
class _Evidence(Result, Assuming):
    model: Model

    @cached_property
    def _words(self) -> Wording:
        return self.model._wording()

    @property
    def _setup(self) -> Setup:
        return self._words.setup

    def _strength(self) -> Floats:
        raise NotImplementedError

    def _strongest(self, top: Any) -> Integers:
        order = np.argsort(-(strength := self._strength()), kind="stable")
        return order[~np.isnan(strength[order])][: as_count(top, "top")]

    def _entries(self, top: Any) -> tuple[list[int], str]:
        """The features of the `top` strongest groups, or else those features; and their count."""
        groups = self._setup.groups
        order = self._strongest(self.model.n_features)
        entries = entries_of(groups, order)
        shown = entries[: as_count(top, "top")]
        count = f"{len(shown)} of {counted(len(entries), 'group' if groups else 'feature')}"
        return [int(order[k]) for entry in shown for k in entry], count

    def _summary(
        self,
        title: str,
        legend: list[str],
        header: list[str],
        cells: Callable[[int], tuple[Any, ...]],
        top: Any,
        shared: tuple[int, ...] = (),
    ) -> list[str | Table]:
        """`cells` gives a feature's entries under `header`. A group has the `shared` ones."""
        model = self.model
        shown, count = self._entries(top)
        sizes = self._setup.importances(model.coef)

        def row(j: int) -> tuple[Any, ...]:
            return self._setup.name(j), *cells(j), "yes" if sizes[j] else ""

        rows = grouped_rows(
            self._setup.groups, shown, row, (*shared, len(header) + 1), MOST_MEMBERS
        )
        lines = [
            f"{title} for {self._words.title()} at lambda={model.lam:.4g}",
            f"The strongest {count}",
            *legend,
        ]
        table = Table(("feature", *header, "selected"), rows)
        notes = *self._assumptions.paragraphs(), *self._words.cautions(), *self._words.on_gaps()
        return ["\n".join(lines), table, *notes]

    def _frame(self, columns: dict[str, Floats], library: str | None) -> Any:
        model = self.model
        features = feature_column(model._titles, range(model.n_features))
        groups = group_column(self._setup.groups, range(model.n_features))
        is_selected = self._setup.sizes(model.coef) != 0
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
        The marginal statistic, which takes the other coefficients as known, and so is not Wald's.
        About standard normal for a feature that is noise. The features of a group share the
        positive z that is as rare as its χ², and its fdr. Several classes or outcomes give such a
        z too.
    fdr : ndarray of shape (p,)
        The local false discovery rate: the probability of being noise, given z.
    dispersion : float
        σ², summed over any several outcomes. The robust variance does not use it.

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
    dispersion: float = 1.0
    _assumptions: Assumptions = field(default_factory=Assumptions)

    def summary(self, top: int = 20) -> Summary:
        """The ``top`` features with the largest |z|, as text."""
        name, estimates = self._estimates()

        def cells(j: int) -> tuple[Any, ...]:
            return estimates[j], f"{self.z[j]:.2f}", probability(self.fdr[j])

        header = [name, "marginal z", "local fdr"]
        legend = [self._words.meaning(), *self._assumptions.lines(self._setup, self.dispersion)]
        blocks = self._summary(
            "Local false discovery rates", legend, header, cells, top, shared=(2, 3)
        )
        return Summary(*blocks[:2], MARGINAL_Z, *blocks[2:])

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

        rows = features.leading(
            self._strongest(len(self.z)),
            as_count(top, "top"),
            np.flatnonzero(self._setup.importances(self.model.coef)),
            names=self.model._titles,
            groups=self._setup.groups,
        )
        return features.local_fdr(rows, self.fdr, ax)

    def __repr__(self) -> str:
        size = counted_among(self._setup.groups, np.flatnonzero(self.fdr < 0.1), len(self.z))
        return f"<LocalFdr: {size} below 0.1>"

    def _estimates(self) -> tuple[str, Floats]:
        setup = self._setup
        coef = self.model.coef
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
        The coefficient with its shrinkage undone. This and the next four are NaN for a feature
        that was not asked for.
    lower, upper : ndarray of shape (p,)
        The interval's ends. Infinite for a column that others span.
    p_value : ndarray of shape (p,)
        For a coefficient of zero, and not adjusted for the number of features.
    standard_error : ndarray of shape (p,)
        The estimate's.
    method : str
        ``"projection"`` or ``"debiased"``.
    dispersion : float
        σ². The robust variance does not use it.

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
    standard_error: Floats = field(default_factory=lambda: np.empty(0))
    # Each column's standard deviation, or 1 if it is only ever 0 or 1.
    _scale: Floats = field(default_factory=lambda: np.ones(1))
    method: str = "projection"
    dispersion: float = 1.0
    _assumptions: Assumptions = field(default_factory=Assumptions)

    def summary(self, top: int = 20, *, ratios: bool = False) -> Summary:
        """The ``top`` features with the smallest p-values, as text.

        With ``ratios``, it has odds, rate, mean or hazard ratios in place of their logarithms.
        """
        ratio = self._ratio(ratios)
        values = self._values(ratio)

        def cells(j: int) -> tuple[Any, ...]:
            ends = ("", "", "") if np.isnan(values[0, j]) else told_apart(values[:, j].tolist(), 5)
            return *ends, probability(self.p_value[j])

        title = f"Approximate {percentage(self.level)} intervals"
        if self.method == "debiased":
            title += ", debiased,"
        meaning = self._words.meaning()
        if ratio:
            meaning = meaning.replace("log ", "", 1)
        legend = [meaning, *self._assumptions.lines(self._setup, self.dispersion)]
        header = [ratio or "estimate", "lower", "upper", "p-value"]
        if count := int(np.count_nonzero(np.isinf(self.upper))):
            legend.append(f"Infinite for {counted(count, 'feature')}, as for a copy of another")
        return Summary(*self._summary(title, legend, header, cells, top))

    def to_frame(self, *, library: str | None = None, ratios: bool = False) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        With ``ratios``, the estimate and its ends are odds, rate, mean or hazard ratios.
        """
        ratio = self._ratio(ratios)
        names = "ratio" if ratio else "estimate", "lower", "upper"
        columns = dict(zip(names, self._values(ratio), strict=True))
        return self._frame(columns | {"p_value": self.p_value}, library)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        top: int = 20,
        standardize: bool = False,
        ratios: bool = False,
    ) -> Axes:
        """Draw the intervals of the strongest features.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. It is returned.
        top : int
            How many features to show.
        standardize : bool
            Whether to draw each effect per standard deviation of its column, so that columns in
            different units can be compared. A category's level, or a yes or no, stays as it is.
        ratios : bool
            Whether to draw odds, rate, mean or hazard ratios, on a log axis.
        """
        return self._plot(self._strongest(top), ax, standardize, ratios)

    def __repr__(self) -> str:
        clear = np.sum((self.lower > 0) | (self.upper < 0))
        count = np.sum(~np.isnan(self.lower))
        return f"<Intervals: {percentage(self.level)}, {clear} of {count} exclude zero>"

    def _plot(
        self, shown: Integers, ax: Axes | None, standardize: Any, ratios: Any, caveat: str = ""
    ) -> Axes:
        from .._views.plots import canvas, features

        ratio = self._ratio(ratios)
        values = self._values(None)
        unit = ""
        if as_flag(standardize, "standardize"):
            values = values * np.where((self._scale > 0) & ~self._is_level(), self._scale, 1)
            unit = " per SD"
        label = f"{ratio or 'coefficient'}{unit}, with its {percentage(self.level)} interval"
        shown = shown[self._has_ratio[shown]] if ratio else shown
        rows = features.Rows(shown, self.model.support, self.model._titles)
        ax = features.intervals(rows, values, label, ratio is not None, ax)
        if caveat and (legend := ax.get_legend()):
            legend.remove()  # All of a refit's features are selected.
        canvas.add_note(ax, caveat)
        return ax

    def _is_level(self) -> Flags:
        """Whether each feature is the indicator of a category's level."""
        is_level = np.zeros(self.model.n_features, bool)
        features = self._setup.labels.features
        for span in features.spans.values():
            if span.stop > span.start and features.column_of(span.start).kind == "category":
                is_level[span] = True
        return is_level

    def _ratio(self, ratios: Any) -> str | None:
        """Their name, if they are wanted."""
        if not as_flag(ratios, "ratios"):
            return None
        if self._setup.family.ratio is None:
            raise ValueError(f"ratios must be False for the {self.model.family} family")
        return self._setup.family.ratio

    def _values(self, ratio: str | None) -> Floats:
        values = np.array([self.estimate, self.lower, self.upper])
        return np.where(self._has_ratio, exponential(values), np.nan) if ratio else values

    @cached_property
    def _has_ratio(self) -> Flags:
        """The features of a curve have none, and nor do those of an interaction."""
        features = self._setup.labels.features
        has_ratio = np.ones(self.model.n_features, bool)
        spans: list[Sequence[int]] = [term.features for term in features.derived]
        of_formula = (features.column_of(term.start) for term in features.formula)
        for term in (*self.model._terms, *of_formula):
            if term.kind in ("curved", "interaction"):
                spans.append(term.features)
        has_ratio[[j for span in spans for j in span]] = False
        return has_ratio

    def _strength(self) -> Floats:
        with np.errstate(over="ignore"):
            strength: Floats = np.abs(self.estimate) / np.maximum(self.upper - self.lower, 1e-300)
        return strength
