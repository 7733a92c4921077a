"""What one model of times to events says of their course."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.families import FAMILIES
from .._base.types import Floats, Matrix
from .._input.alignment import aligned
from .._input.arrays import as_column
from .._input.data import number_strata, read_offset
from .._input.options import as_values
from .fitted import Baseline, Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The methods that suit only one kind of outcome. One less a survival overstates a risk that others
# compete with.
OUTCOMES = {"survival": "time", "median_survival": "time", "cumulative_incidence": "time_and_cause"}


@dataclass(frozen=True, eq=False)
class Subjects:
    """The rows whose survival is wanted, as the extension takes them."""

    x: Matrix
    strata: list[int] | None
    offset: Floats | None


class SurvivalMethods(Fitted):
    def survival(
        self, X: Any, times: ArrayLike, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For Cox: the probability of outlasting each time, with shape (rows, times).

        Parameters
        ----------
        X, offset
            As for ``predict``.
        times : float or array
            Where to read the curves. Each stays level after its stratum's last event.
        strata : label or array of shape (rows,), optional
            One for all rows, or one for each. Needed if the model was fitted with strata.
        """
        return self._curves("survival", X, times, strata, offset)

    def cumulative_incidence(
        self, X: Any, times: ArrayLike, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For Fine-Gray: the probability of an event of the model's cause by each time.

        The arguments are those of ``survival``, and so is the shape.
        """
        return self._curves("cumulative_incidence", X, times, strata, offset)

    def cumulative_hazard(
        self, X: Any, times: ArrayLike, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """Minus the log of ``survival``, or of one less the ``cumulative_incidence``.

        The arguments are those of ``survival``.
        """
        return self._curves("cumulative_hazard", X, times, strata, offset)

    def median_survival(
        self, X: Any, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For Cox: the first time at which ``survival`` is at most ½, or infinity.

        There is one for each row. The arguments are those of ``survival``.
        """
        rows = self._rows("median_survival", X, strata, offset)
        return self._setup.call(self._native().medians, rows.x, rows.strata, rows.offset)

    def plot_survival(
        self,
        X: Any,
        ax: Axes | None = None,
        *,
        labels: ArrayLike | None = None,
        strata: Any = None,
        offset: ArrayLike | None = None,
    ) -> Axes:
        """For Cox: draw each row's survival curve.

        Parameters
        ----------
        X, strata, offset
            As for ``survival``.
        ax : matplotlib Axes, optional
            Where to draw. It is returned.
        labels : array of shape (rows,), optional
            Names for the curves. Rows with the same label share a look.
        """
        return self._plot_curves("survival", X, ax, labels, strata, offset)

    def plot_cumulative_incidence(
        self,
        X: Any,
        ax: Axes | None = None,
        *,
        labels: ArrayLike | None = None,
        strata: Any = None,
        offset: ArrayLike | None = None,
    ) -> Axes:
        """For Fine-Gray: draw each row's risk over time.

        The arguments are those of ``plot_survival``.
        """
        return self._plot_curves("cumulative_incidence", X, ax, labels, strata, offset)

    def _plot_curves(
        self, method: str, X: Any, ax: Axes | None, labels: Any, strata: Any, offset: Any
    ) -> Axes:
        baseline = self._require_baseline(f"plot_{method}")
        from .._views.plots import survival

        times = np.unique([min(0, baseline.times.min()), *baseline.times, baseline.end])
        curves = self._curves(method, X, times, strata, offset)
        names = None if labels is None else [*map(str, as_column(labels, "labels"))]
        if names is not None and len(names) != len(curves):
            raise ValueError(f"labels has {len(names)} values, but X has {len(curves)} rows")
        cause = None if method == "survival" else self._setup.labels.event_code
        return survival.curves(times, curves, names, ax, cause)

    def _native(self) -> _core.Model:
        setup = self._setup
        return _core.Model(self._predictors(), setup.options, self._baseline, setup.unpenalised)

    def _require_baseline(self, method: str) -> Baseline:
        outcome = OUTCOMES.get(method.removeprefix("plot_"))
        takers = [
            name
            for name, family in FAMILIES.items()
            if family.is_timed and outcome in (None, family.outcome)
        ]
        if self._baseline is None or self.family not in takers:
            message = (
                f"{method} is for the {' or '.join(takers)} family, but this model is {self.family}"
            )
            if self._baseline:
                other = "survival" if outcome == "time_and_cause" else "cumulative_incidence"
                message += f". It has {other} instead"
            raise ValueError(message)
        return self._baseline

    def _curves(self, method: str, X: Any, times: ArrayLike, strata: Any, offset: Any) -> Floats:
        rows = self._rows(method, X, strata, offset)
        at = as_values(times, "times")
        return self._setup.call(self._native().curves, rows.x, rows.strata, rows.offset, at, method)

    def _rows(self, method: str, X: Any, strata: Any, offset: Any) -> Subjects:
        self._require_baseline(method)
        x = self._matrix(X, method)
        numbers = number_strata(aligned(X, strata, "strata"), self._setup.labels.strata, x.shape)
        return Subjects(x, None if numbers is None else numbers.tolist(), read_offset(X, offset))
