"""The evidence for each feature, given one model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._input.arrays import Floats, Integers
from ._input.keywords import checked
from ._input.options import as_count, as_number
from ._model import Model
from ._result import Result, require_type
from ._summary import Summary, Table
from ._tables import data_frame, feature_column
from ._text import counted, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class _Evidence(Result):
    model: Model

    def _strength(self) -> Floats:
        raise NotImplementedError

    def _strongest(self, top: Any) -> Integers:
        return np.argsort(-self._strength(), kind="stable")[: as_count(top, "top")]

    def _summary(self, title: str, header: list[str], cells: Any, top: Any) -> Summary:
        """`cells` gives a feature's entries under `header`."""
        model, shown = self.model, self._strongest(top)
        rows = [(model._setup.name(j), *cells(j), "yes" * bool(model.coef[j])) for j in shown]
        lines = [
            f"{title} for {model._title()} at lambda={model.lam:.4g}",
            f"The strongest {len(shown)} of {counted(model.n_features, 'feature')}",
            model._meaning(),
        ]
        table = Table(("feature", *header, "selected"), rows)
        return Summary("\n".join(lines), table, *model._cautions())

    def _frame(self, columns: dict[str, Floats], library: str | None) -> Any:
        model = self.model
        features = feature_column(model.feature_names, range(model.n_features))
        return data_frame({"feature": features, **columns, "selected": model.coef != 0}, library)


@dataclass(frozen=True, eq=False, repr=False)
class LocalFdr(_Evidence):
    """Each feature's probability of being noise.

    Attributes
    ----------
    model : Model
        The model that was examined.
    z : ndarray of shape (p,)
        About standard normal for a feature that is noise.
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

        def cells(j: int) -> tuple[Any, ...]:
            return self.model.coef[j], f"{self.z[j]:.2f}", probability(self.fdr[j])

        header = ["estimate", "z", "local fdr"]
        return self._summary("Local false discovery rates", header, cells, top)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each feature.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        return self._frame({"estimate": self.model.coef, "z": self.z, "fdr": self.fdr}, library)

    def plot(self, ax: Axes | None = None, *, top: int = 20) -> Axes:
        """Draw the local fdr of the ``top`` strongest features.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from ._plots import features

        return features.local_fdr(self, self._strongest(top), ax)

    def __repr__(self) -> str:
        return (
            f"<LocalFdr: {np.sum(self.fdr < 0.1)} of {counted(len(self.z), 'feature')} below 0.1>"
        )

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
        The coefficient with its own shrinkage undone.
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
        from ._plots import features

        return features.intervals(self, self._strongest(top), ax)

    def __repr__(self) -> str:
        clear = np.sum((self.lower > 0) | (self.upper < 0))
        return f"<Intervals: {100 * self.level:g}%, {clear} of {len(self.lower)} exclude zero>"

    def _strength(self) -> Floats:
        with np.errstate(over="ignore"):
            strength: Floats = np.abs(self.estimate) / np.maximum(self.upper - self.lower, 1e-300)
        return strength


@checked
def local_fdr(
    model: Model,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> LocalFdr:
    """Estimate each feature's probability of being noise, whether it was selected or not.

    Parameters
    ----------
    model : Model
        One whose residuals are honest, such as ``cv.best``.
    X, y, sample_weight, offset, strata
        The data that it was fitted to.

    Returns
    -------
    LocalFdr
        Each feature's z and local false discovery rate.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> found = ncvrs.local_fdr(ncvrs.cross_validate(X, y).best, X, y)
    >>> np.flatnonzero(found.fdr < 0.1).tolist()
    [3, 7]
    """
    require_type(model, "model", Model, "such as cv.best or path.select()")
    arguments = model._with_data(X, y, sample_weight, offset, strata)
    return LocalFdr(model, *model._call(_core.local_fdr, arguments))


@checked
def intervals(
    model: Model,
    X: Any,
    y: ArrayLike,
    *,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> Intervals:
    """Give an approximate confidence interval for every coefficient, selected or not.

    Parameters
    ----------
    model, X, y, sample_weight, offset, strata
        As for ``ncvrs.local_fdr``.
    level : float
        The coverage to aim for. The manual has the coverage that was measured.

    Returns
    -------
    Intervals
        Each feature's estimate, interval and p-value.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> found = ncvrs.intervals(ncvrs.cross_validate(X, y).best, X, y)
    >>> bool(found.lower[3] < 2 < found.upper[3])
    True
    """
    require_type(model, "model", Model, "such as cv.best or path.select()")
    level = as_number(level, "level")
    arguments = model._with_data(X, y, sample_weight, offset, strata)
    return Intervals(model, level, *model._call(_core.intervals, arguments, level))
