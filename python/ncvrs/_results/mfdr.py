"""The marginal false discovery rate along a path."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._base.text import counted
from .._base.types import Floats, Integers
from .._input.options import as_number
from .._views.summary import Summary, Table
from . import advice
from .assumptions import Assuming, Assumptions
from .base import Result, tabulate
from .model import Model
from .path import PathFit
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MarginalFdr(Result, Assuming):
    """How many of the penalised features selected at each λ are expected to be noise.

    A group counts as one.

    Attributes
    ----------
    path : PathFit
        The path that was examined.
    method : str
        ``"analytic"`` or ``"permutation"``.
    n_selected : ndarray of shape (L,)
        The number of penalised features selected.
    expected_false : ndarray of shape (L,)
        How many of them are expected to be noise; never more than ``n_selected``.
    rate : ndarray of shape (L,)
        Their share of those selected, or 0 if none is.
    dispersion : ndarray of shape (L,)
        σ², summed over any several outcomes. Shuffles and the robust variance do not use it.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.mfdr(ncvrs.fit(X, y), X, y)
    >>> found.rate.shape, list(found.select(0.01).selected)
    ((100,), [3, 7])
    """

    path: PathFit
    method: str
    n_selected: Integers
    expected_false: Floats
    rate: Floats
    dispersion: Floats = field(default_factory=lambda: np.empty(0))
    _assumptions: Assumptions = field(default_factory=Assumptions)

    @property
    def lambdas(self) -> Floats:
        """Those of the path."""
        return self.path.lambdas

    def select(self, rate: float = 0.1) -> Model:
        """The model at the smallest λ whose rate is at most ``rate``.

        The search ends once most of a model, and at least five features, are expected to be
        noise. The estimate can fall again after that, but only because the model overfits.
        """
        if not 0 <= as_number(rate, "rate") <= 1:
            raise ValueError(f"rate must be from 0 to 1, not {rate}")
        if (index := self._last_within(rate)) is None:
            raise ValueError(
                f"no lambda has a rate of at most {rate}: the first has {self.rate[0]:.3g}; "
                "fit a path that starts at a larger lambda"
            )
        model = self.path[index]
        advice.warn_if_separating(model.separating)
        return model

    def summary(self) -> Summary:
        """The models that some usual rates select, as text."""
        rows = [
            (f"{rate:.0%}", self.lambdas[k], self.n_selected[k], *self._cells(k))
            for rate in (0.01, 0.05, 0.1, 0.2)
            if (k := self._last_within(rate)) is not None
        ]
        rows.append(("end of path", self.lambdas[-1], self.n_selected[-1], *self._cells(-1)))
        title = f"Marginal false discovery rate ({self.method}) of {self._setup.title()}"
        table = Table(("at most", "lambda", "selected", "false", "rate"), rows)
        notes = *self._assumptions.paragraphs(), *advice.on_gaps(self._setup)
        return Summary("\n".join([title, *self._legend()]), table, *notes)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each λ.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        columns = {
            "lambda": self.lambdas,
            "n_selected": self.n_selected,
            "expected_false": self.expected_false,
            "rate": self.rate,
        }
        return tabulate(columns, library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the rate against λ, with the models' sizes.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import curves

        unit = "groups" if self._setup.groups else "features"
        grid = curves.Grid(self.lambdas, self.n_selected, self.path._n_convex(), unit)
        return curves.marginal_fdr(grid, self.rate, ax)

    @property
    def _setup(self) -> Setup:
        return self.path._setup

    def __repr__(self) -> str:
        size = counted(len(self.rate), "lambda")
        return f"<MarginalFdr: {self.method}, {self._setup.title()}, {size}>"

    def _legend(self) -> list[str]:
        assumptions = self._assumptions
        setup = self._setup
        usual = self._last_within(0.1)
        if self.method != "analytic":
            whole = [f"The shuffles keep {assumptions.n_groups} groups of rows whole"]
            return whole if assumptions.n_groups else []
        if usual is None or not len(self.dispersion):
            return assumptions.lines(setup, None)
        first, *rest = assumptions.lines(setup, float(self.dispersion[usual]))
        if "dispersion" in first:
            first += " at the 10% model"
        return [first, *rest]

    def _last_within(self, rate: float) -> int | None:
        return _core.last_within(self.rate, self.expected_false, rate)

    def _cells(self, k: int) -> tuple[str, str]:
        return f"{self.expected_false[k]:.2f}", f"{self.rate[k]:.1%}"
