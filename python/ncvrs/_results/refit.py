"""The unpenalised model on a selection of features, with its table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.text import counted, paragraph, percentage, probability, some_of, told_apart
from .._base.types import Floats
from .._saving import Tree, layout, to_tree
from .._views.summary import Summary
from .assumptions import Assumptions
from .evidence import Intervals, exponential
from .model import Model
from .wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

IGNORES_SELECTION = "These estimates, intervals and p-values ignore the selection of the features"


@dataclass(frozen=True, eq=False)
class Wald:
    """The classical intervals of the selected features."""

    level: float
    # A row for each of `layout.WALD_ROWS`.
    values: Floats
    dispersion: float
    assumptions: Assumptions

    def tree(self) -> Tree:
        return to_tree(self, layout.WALD) | to_tree(self.assumptions, layout.ASSUMPTIONS)


class RefitWording(Wording):
    def title(self) -> str:
        return f"unpenalised {self.setup.kind()} model"

    def heading(self) -> str:
        return f"The {self.title()} on {self.size()}"

    def cautions(self) -> list[str]:
        omission = self.omission()
        omissions = [paragraph(f"Caution: {omission}")] if omission else []
        return [IGNORES_SELECTION, *omissions, *super().cautions()]

    def omission(self) -> str | None:
        """Names the features that were to be fitted, and have no coefficient."""
        options = self.setup.options
        if options.penalty_factor is None:
            return None
        absent = np.setdiff1d(np.flatnonzero(np.isfinite(options.penalty_factor)), self.support)
        if not len(absent):
            return None
        on_bound = "" if options.bounds is None else ", as on a bound"
        return (
            f"The refit leaves out {counted(len(absent), 'selected feature')}: "
            f"{some_of([*map(self.setup.name, absent)])}. On these rows each is constant, or a "
            "mix of others, which then carry its effect; or else its estimate is exactly zero"
            f"{on_bound}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Refit(Model):
    """The ``ncvrs.Model`` that ``ncvrs.refit`` gives: the selected features, without a penalty.

    Its ``summary()`` and ``to_frame()`` have odds, rate, mean or hazard ratios, with intervals.

    Attributes
    ----------
    lam : float
        Zero.
    intercept, support, support_coef, locally_convex, interpolated, violation
        As for ``ncvrs.Model``.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> refitted = ncvrs.refit(ncvrs.fit(X, y).select("ebic"), X, y)
    >>> refitted.lam, bool(refitted.intervals.lower[3] < 2 < refitted.intervals.upper[3])
    (0.0, True)
    """

    _wald: Wald | None = None

    @cached_property
    def intervals(self) -> Intervals:
        """Wald's intervals for the selected features. They ignore the selection.

        There are none with bounds, or with several classes or outcomes.
        """
        if (wald := self._wald) is None:
            raise ValueError(
                "intervals are not defined with bounds, or several classes or outcomes"
            )
        table = np.full((1 + len(wald.values), self.n_features), np.nan)
        table[:, self.support] = [self.support_coef, *wald.values]
        estimate, lower, upper, p_value, error, scale = table
        return Intervals(
            model=self,
            level=wald.level,
            estimate=estimate,
            lower=lower,
            upper=upper,
            p_value=p_value,
            standard_error=error,
            _scale=scale,
            method="projection",
            dispersion=wald.dispersion,
            _assumptions=wald.assumptions,
        )

    def plot(
        self, ax: Axes | None = None, *, standardize: bool = False, ratios: bool | None = None
    ) -> Axes:
        """Draw a forest plot of the selected features, on ``ax`` or on new axes, which it returns.

        ``standardize`` and ``ratios`` are as for ``ncvrs.Intervals.plot``, but ratios are the
        default where the family has them.
        """
        if ratios is None:
            ratios = self._setup.family.ratio is not None
        return self.intervals._plot(self.support, ax, standardize, ratios)

    def __repr__(self) -> str:
        words = self._wording()
        return f"<Refit: {words.title()}, {words.size()}>"

    def _wording(self) -> RefitWording:
        return RefitWording(**vars(super()._wording()))

    def _plain_summary(self) -> Summary:
        if (wald := self._wald) is None:
            return super()._plain_summary()
        lower, upper, p_value, errors, _ = wald.values
        ends = np.array([self.support_coef, lower, upper])
        ratio = self._setup.family.ratio
        if ratio:
            ends = exponential(ends)
        rows = [told_apart(interval, 4) for interval in ends.T.tolist()]
        columns = {"standard error": [f"{error:.4g}" for error in errors]}
        if ratio:
            columns[ratio] = [row[0] for row in rows]
        columns[f"{percentage(wald.level)} interval"] = [" to ".join(row[1:]) for row in rows]
        columns["p-value"] = [*map(probability, p_value)]
        words = self._wording()
        lines = (
            words.heading(),
            *words.legend(),
            *wald.assumptions.lines(self._setup, wald.dispersion),
        )
        table = words.table(np.arange(len(self.support)), {}, details=columns)
        return Summary("\n".join(lines), table, *words.cautions(), *wald.assumptions.paragraphs())

    def _frame_columns(self) -> dict[str, Floats]:
        if self._wald is None:
            return {}
        lower, upper, p_value, error, _ = self._wald.values
        columns = {"standard_error": error, "lower": lower, "upper": upper, "p_value": p_value}
        if self._setup.family.ratio:
            ratios = exponential(np.array([self.support_coef, lower, upper]))
            columns |= zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)
        return columns

    def _refit_tree(self) -> Tree | None:
        return {"wald": self._wald and self._wald.tree()}
