"""The unpenalised model on a selection of features, with its table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._base.text import percentage, probability, some_of, told_apart
from .._base.types import Flags, Floats, Integers
from .._input.options import as_flag
from .._input.terms import Term
from .._saving import Tree, layout, to_tree
from .._views.summary import Summary
from .._views.tables import storable
from .assumptions import Assumptions
from .base import read_only, tabulate
from .evidence import Intervals, exponential
from .journal import for_journal
from .model import Model
from .refit_wording import EffectWording, RefitWording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Wald:
    """The classical intervals of the selected features."""

    level: float
    # A row for each of `layout.WALD_ROWS`.
    values: Floats
    dispersion: float
    assumptions: Assumptions
    # That of the estimates; and a row for each term, with its statistic, degrees of freedom and
    # p-value. Early files have neither.
    covariance: Floats | None = None
    tests: Floats | None = None

    @classmethod
    def of(cls, found: _core.Intervals, level: float, support: Integers) -> Wald:
        assumptions = Assumptions.of(found.assumptions)
        values = found.values[1:, support]
        return cls(level, values, found.dispersion, assumptions, found.covariance, found.tests)

    def tree(self) -> Tree:
        return to_tree(self, layout.WALD) | to_tree(self.assumptions, layout.ASSUMPTIONS)


@dataclass(frozen=True, eq=False, repr=False)
class Refit(Model):
    """The ``ncvrs.Model`` that ``ncvrs.refit`` gives: the selected features, without a penalty.

    Its ``summary()`` and ``to_frame()`` have odds, rate, mean or hazard ratios, with intervals. A
    curve has one line there, with one test and no ratio. So has an interaction of several features.

    ``ncvrs.effect`` gives one too. Its tables and plots have only the feature that was asked for,
    since the coefficients of those that it is ``adjusted_for`` are no effects.

    Attributes
    ----------
    lam : float
        Zero.
    intercept, thresholds, support, support_coef, locally_convex, interpolated, violation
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
    # The features whose effect it estimates, if `effect` made it.
    _effect: Integers | None = None

    @property
    def adjusted_for(self) -> tuple[Any, ...] | None:
        """The other ``terms`` of a model that ``ncvrs.effect`` gave. None for any other refit."""
        if self._effect is None:
            return None
        return tuple(term.key for term in self._terms if term not in self._shown_terms)

    @cached_property
    def intervals(self) -> Intervals:
        """Wald's intervals for the selected features. They ignore the selection.

        There are none with bounds, or with several classes or outcomes.
        """
        wald = self._require_wald("intervals are")
        table = np.full((1 + len(wald.values), self.n_features), np.nan)
        shown = self._shown
        table[:, self.support[shown]] = [self.support_coef[shown], *wald.values[:, shown]]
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

    @property
    def covariance(self) -> Floats:
        """That of the estimates in ``support_coef``."""
        return read_only(self._require_joint("covariance is")[0].copy())

    def tests(self, *, library: str | None = None) -> Any:
        """A data frame with Wald's test of each of the ``terms`` that its table has.

        A category, a curve and an interaction each have one test. A curve's is of its column's
        whole effect. The ``statistic`` is on the scale of χ², with ``df`` degrees of freedom.
        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        shown = set(self._shown_terms)
        is_shown = [term in shown for term in self._terms]
        statistic, freedom, p_value = self._require_joint("tests are")[1][is_shown].T
        titles = [term.title for term in self._shown_terms]
        columns = {
            "term": storable(titles if self._titles is None else map(str, titles)),
            "kind": [term.kind for term in self._shown_terms],
            "df": freedom.astype(np.int64),
            "statistic": statistic,
            "p_value": p_value,
        }
        return self._with_note(tabulate(columns, library))

    def to_frame(self, *, library: str | None = None, journal: bool = False) -> Any:
        """A data frame with a row for each feature, or for each curve.

        In pandas, its ``attrs`` count the rows and events, and have its cautions as a ``note``.

        Parameters
        ----------
        library : {"pandas", "polars"}, optional
            By default, the first that is installed.
        journal : bool
            Whether to add what a paper needs: a row for each category's reference level, the
            ``term`` and its one ``term_p_value``, what the ``estimates`` are, and those ``attrs``.
        """
        order = self._in_table_order()
        order = order[np.isin(order, self._shown)]
        columns = self._coefficient_columns(order)
        features = self.support[order]
        if self._wald is not None:
            columns, features = self._with_intervals(columns, order)
        if as_flag(journal, "journal"):
            columns = for_journal(
                columns, features, self._wording(), self._p_values(), self._facts()
            )
        return self._with_note(tabulate(columns, library))

    def plot(
        self, ax: Axes | None = None, *, standardize: bool = False, ratios: bool | None = None
    ) -> Axes:
        """Draw a forest plot of the selected features, on ``ax`` or on new axes, which it returns.

        ``standardize`` and ``ratios`` are as for ``ncvrs.Intervals.plot``, but ratios are the
        default where the family has them. Curves are left to ``plot_effect``, and so are
        interactions unless they are one coefficient.
        """
        if ratios is None:
            ratios = self._setup.family.ratio is not None
        basis = [j for term in self._terms if term.is_basis for j in term.features]
        shown = np.setdiff1d(self.support[self._shown], basis).astype(np.int64)
        caveat = self._caveat()
        if undrawn := [term.title for term in self._shown_terms if term.is_basis]:
            caveat += f". Left to plot_effect: {some_of(undrawn)}"
        return self.intervals._plot(shown, ax, standardize, ratios, caveat)

    def __repr__(self) -> str:
        words = self._wording()
        return f"<Refit: {words.title()}, {words.size()}>"

    @cached_property
    def _shown(self) -> Integers:
        """The places in the support of the features that its tables have."""
        wanted = self.support if self._effect is None else self._effect
        return np.searchsorted(self.support, wanted)

    @cached_property
    def _shown_terms(self) -> list[Term]:
        if self._effect is None:
            return self._terms
        return [term for term in self._terms if np.isin(term.features, self._effect).any()]

    def _caveat(self) -> str:
        return self._wording().caveat()

    def _facts(self) -> dict[str, Any]:
        return self._wording().facts(self._wald.assumptions.paragraphs() if self._wald else [])

    def _with_note(self, frame: Any) -> Any:
        if hasattr(frame, "attrs"):
            frame.attrs.update(self._facts())
        return frame

    def _require_wald(self, subject: str) -> Wald:
        if self._wald is None:
            raise ValueError(f"{subject} not defined with bounds, or several classes or outcomes")
        return self._wald

    def _require_joint(self, subject: str) -> tuple[Floats, Floats]:
        """The covariance and the tests."""
        wald = self._require_wald(subject)
        if wald.covariance is None or wald.tests is None:
            raise ValueError(f"{subject} not in a file of so early a version; refit the model")
        return wald.covariance, wald.tests

    def _p_values(self) -> dict[Term, float]:
        """Those of the terms that its tables have. Early files have none."""
        if self._wald is None or self._wald.tests is None:
            return {}
        pairs = zip(self._terms, self._wald.tests[:, -1].tolist(), strict=True)
        shown = set(self._shown_terms)
        return {term: p_value for term, p_value in pairs if term in shown}

    def _reach(self, places: Integers, rows: Floats) -> Floats | None:
        if self._wald is None or self._wald.covariance is None or not len(places):
            return None
        lower, upper, _, error, _ = self._wald.values[:, places]
        with np.errstate(invalid="ignore"):  # a coefficient that is not determined has no band
            variances = np.sum(rows @ self._wald.covariance[np.ix_(places, places)] * rows, axis=1)
            # Pooled coefficients differ in their degrees of freedom, and the widest is taken.
            reach: Floats = np.sqrt(np.maximum(variances, 0)) * np.max((upper - lower) / error) / 2
        return reach

    def _band_title(self) -> str | None:
        has_band = self._wald and self._wald.covariance is not None
        return f"{percentage(self._wald.level)} interval" if self._wald and has_band else None

    def _wording(self) -> RefitWording:
        words = vars(super()._wording())
        if self._effect is None:
            return RefitWording(**words)
        names = [*map(self._setup.name, self._effect)]
        # Another feature that separates some rows only takes them out of the comparison.
        separating = tuple(name for name in self.separating if name in names)
        words |= {"terms": self._shown_terms, "separating": separating}
        others = [term for term in self._terms if term not in self._shown_terms]
        return EffectWording(**words, adjusted_for=others)

    def _plain_summary(self) -> Summary:
        if (wald := self._wald) is None:
            return super()._plain_summary()
        lower, upper, p_value, errors, _ = wald.values
        ends = np.array([self.support_coef, lower, upper])
        ratio = self._setup.family.ratio
        if ratio:
            ends = exponential(ends)
        rows = [told_apart(interval, 4) for interval in ends.T.tolist()]
        if ratio:
            rows = [row if has else [""] for row, has in zip(rows, self._has_ratio(), strict=True)]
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
        tests = {
            term: probability(p_value)
            for term, p_value in self._p_values().items()
            if term.is_basis or np.isin(term.features, self.support).sum() > 1
        }
        table = words.table(self._shown, {}, details=columns, tests=tests)
        return Summary("\n".join(lines), table, *words.notes(), *wald.assumptions.paragraphs())

    def _has_ratio(self) -> Flags:
        return self.intervals._has_ratio[self.support]

    def _with_intervals(
        self, columns: dict[str, Any], order: Integers
    ) -> tuple[dict[str, Any], Integers]:
        """From those of the coefficients at these places of the support. Each row has a feature."""
        lower, upper, p_value, error, _ = self._require_wald("intervals are").values
        numbers = {"standard_error": error, "lower": lower, "upper": upper, "p_value": p_value}
        if self._setup.family.ratio:
            ends = np.where(self._has_ratio(), [self.support_coef, lower, upper], np.nan)
            numbers |= zip(("ratio", "ratio_lower", "ratio_upper"), exponential(ends), strict=True)
        columns = columns | {name: values[order] for name, values in numbers.items()}
        of_bases = {term: p_value for term, p_value in self._p_values().items() if term.is_basis}
        return _with_line_for_each(of_bases, columns, self.support[order], ["coef", *numbers])

    def _refit_tree(self) -> Tree | None:
        return {"wald": self._wald and self._wald.tree(), **to_tree(self, layout.REFIT)}


def _with_line_for_each(
    p_values: dict[Term, float], columns: dict[str, Any], features: Integers, numbers: list[str]
) -> tuple[dict[str, Any], Integers]:
    """Of a table with a row for each of some features, gives each of these terms one row.

    That has only its p-value among the `numbers`. It also gives the features that remain.
    """
    if not p_values:
        return columns, features
    columns = {name: None if cells is None else cells.copy() for name, cells in columns.items()}
    is_kept = np.ones(len(features), bool)
    for term, p_value in p_values.items():
        rows = np.flatnonzero(np.isin(features, term.features))
        is_kept[rows[1:]] = False
        for name in numbers:
            columns[name][rows[0]] = p_value if name == "p_value" else np.nan
        (columns["feature"][rows[0]],) = storable([str(term.title)])
    kept = {
        name: cells[is_kept] if name in numbers else cells and [*compress(cells, is_kept)]
        for name, cells in columns.items()
    }
    return kept, features[is_kept]
