"""One point of a path."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.groups import counted_among
from .._base.text import counted, paragraph, probability, some_of
from .._base.types import FitWithData, Floats, Integers
from .._base.warnings import ConvergenceWarning, warn
from .._input.coding import Coding
from .._input.data import PerRow, read_data
from .._input.inference import read_inference
from .._input.keywords import checked
from .._input.options import as_choice, as_flag
from .._saving import Tree, layout
from .._views.summary import Summary, Table, grouped_rows
from . import advice
from .assumptions import Assumptions
from .base import tabulate
from .fitted import coefficient_columns
from .saving import save_result
from .scores import ScoreMethods
from .survival import SurvivalMethods

# A table has a column for each of at most so many classes or outcomes.
MOST_OUTPUTS = 6
MARGINAL_Z = paragraph(
    "A marginal z is not Wald's: it takes the other coefficients as known, and so is larger for "
    "correlated features. ncvrs.refit has Wald's tests."
)


@dataclass(frozen=True, eq=False, repr=False)
class Model(SurvivalMethods, ScoreMethods):
    """The solution at one λ.

    Attributes
    ----------
    lam : float
        The strength of the penalty.
    intercept : float
        On the scale of X, as the coefficients are. Zero for Cox. K classes or outcomes have K.
    support, support_coef : ndarray
        The selected columns and their coefficients, with a row for each of any K.
    locally_convex : bool or None
        Whether λ lies above λ*; None if the fit did not look.
    interpolated : bool
        Whether this lies between two solutions, and so is not certified.
    violation : float or None
        The largest breach of the stationarity conditions; None if interpolated.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> model = ncvrs.fit(X, y, feature_names=list("abcdefghijklmnopqrs")).select("ebic")
    >>> {name: round(estimate) for name, estimate in model.selected.items()}
    {'d': 2, 'h': -1}
    >>> model.predict(X[:5]).shape
    (5,)
    """

    lam: float
    intercept: Any
    locally_convex: bool | None
    interpolated: bool
    violation: float | None

    @cached_property
    def coef(self) -> Floats:
        """All p coefficients; for K classes or outcomes, with shape (K, p)."""
        return self._full_coef()

    @property
    def selected(self) -> dict[int | str, Any]:
        """The nonzero coefficients, by feature name, or by column number if there are no names.

        With K classes or outcomes, each feature has an array of K.
        """
        estimates = (
            self.support_coef.T if self._setup.labels.outputs else self.support_coef.tolist()
        )
        return dict(zip(map(self._setup.name, self.support), estimates, strict=True))

    @property
    def selected_groups(self) -> dict[int | str, float]:
        """The label of each selected group, with the length of its coefficients.

        A feature that is alone goes by its own name.
        """
        sizes = self._setup.sizes(self.support_coef)
        if (groups := self._setup.groups) is None:
            return dict(zip(self.selected, sizes.tolist(), strict=True))
        places = groups.places(self.support).items()
        return {groups.labels[k]: math.hypot(*sizes[members]) for k, members in places}

    @property
    def separating(self) -> tuple[int | str, ...]:
        """The selected features that separate the outcomes, as a drug without one event does.

        They have no finite estimate, so the size of their coefficients means nothing.
        """
        return tuple(map(self._setup.name, self.support[self._separates]))

    @checked
    def predict(
        self, X: Any, kind: str = "response", offset: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Predict one value for each row, or one for each of its K classes or outcomes.

        Parameters
        ----------
        X : array of shape (rows, p)
            Of any kind that ``ncvrs.fit`` takes. A frame's columns are matched by name.
        kind : {"response", "link", "class"}
            The expected outcome (for classes, a probability), the linear predictor,
            or the most probable label. For Cox, the link is centred on the training means, and
            the response is its exponential: the relative hazard.
        offset : array of shape (rows,) or (rows, K), optional
            Needed if the model was fitted with one.
        """
        return self._predict(X, kind, offset)[:, 0]

    @checked
    def residuals(
        self,
        X: Any,
        y: ArrayLike,
        *,
        kind: str = "response",
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Floats:
        """A residual for each row. Weights count observations, so they change none.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As for ``ncvrs.fit``. They need not be the rows of the fit.
        kind : {"response", "martingale", "deviance"}
            The outcome less its expectation, which for Cox is the martingale residual; or the
            signed root of the row's deviance. K classes or outcomes have a column each, and a
            row's deviance stands in that of its own class.
        """
        kinds = ["response", "deviance"]
        if self.family == "cox":
            kinds.append("martingale")
        kind = as_choice(kind, "kind", kinds).replace("martingale", "response")
        per_row = PerRow(y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        data = read_data(X, self._matrix(X), per_row, self.family, self._setup.labels)
        residuals = self._call(self._native().residuals, data, kind)
        return residuals if self._setup.labels.outputs else residuals[:, 0]

    @checked
    def summary(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        variance: str | None = None,
        dispersion: float | None = None,
        groups: ArrayLike | None = None,
    ) -> Summary:
        """The model and its coefficients, as text.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            The data that it was fitted to. Given these, each feature also has its marginal z and
            its local false discovery rate, and the strongest come first.
        variance, dispersion, groups
            For those, as in ``ncvrs.local_fdr``.
        """
        given = (X, y, sample_weight, offset, strata, variance, dispersion, groups)
        if all(value is None for value in given):
            return self._plain_summary()
        fitted = self._with_data(X, y, sample_weight, offset, strata)
        inference = read_inference(X, variance, dispersion, groups)
        found, estimated, assumed = self._call(_core.local_fdr, fitted, inference)
        z, fdr = (values[self.support] for values in found)
        assumptions = Assumptions.of(assumed)
        evidence = {
            "marginal z": [f"{statistic:.2f}" for statistic in z],
            "local fdr": [*map(probability, fdr)],
        }
        lines = self._heading(), *self._legend(), *assumptions.lines(self._setup, estimated)
        table = self._table(np.argsort(-np.abs(z), kind="stable"), evidence)
        return Summary(
            "\n".join(lines), table, MARGINAL_Z, *assumptions.paragraphs(), *self._notes()
        )

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each selected feature. Those of a group follow each other.

        With several classes or outcomes, a feature has a row for each. A variant has its
        chromosome, position and alleles.
        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        order = np.arange(len(self.support))
        groups = self._setup.groups
        if groups:
            order = np.argsort(groups.numbers[self.support], kind="stable")
        columns = coefficient_columns(
            self._setup, self.support[order], self.support_coef[..., order]
        )
        more = {name: values[order] for name, values in self._frame_columns().items()}
        return tabulate(columns | more, library)

    @checked
    def save(self, file: str | PathLike[str], *, compact: bool = False) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole.

        With ``compact``, it keeps only what prediction and scoring need: nothing of the variants
        that are not selected, and no penalty factors, bounds or groups. It serves no inference.
        """
        model = self
        if as_flag(compact, "compact"):
            model = replace(self, _setup=self._setup.compacted(self.support))
        tree = model._tree_of(layout.MODEL) | {"refit": self._refit_tree()}
        save_result("model", tree, model._setup, file)

    def __repr__(self) -> str:
        note = ", interpolated" if self.interpolated else ""
        return f"<Model: {self._title()}, lambda={self.lam:.4g}, {self._size()}{note}>"

    def _frame_columns(self) -> dict[str, Floats]:
        return {}

    def _refit_tree(self) -> Tree | None:
        return None

    def _heading(self) -> str:
        note = " (interpolated)" if self.interpolated else ""
        return f"{self._size()} selected by {self._title()} at lambda={self.lam:.4g}{note}"

    def _plain_summary(self) -> Summary:
        table = self._table(np.arange(len(self.support)), {})
        return Summary("\n".join([self._heading(), *self._legend()]), table, *self._notes())

    def _notes(self) -> list[str]:
        return [*self._cautions(), *advice.on_input(self._setup), *self._convexity_advice()]

    def _importances(self) -> Floats:
        """The length of each feature's coefficients, or the largest in its group."""
        sizes = self._setup.sizes(self.coef)
        groups = self._setup.groups
        return groups.largest(sizes) if groups else sizes

    def _size(self) -> str:
        size = counted_among(self._setup.groups, self.support, self.n_features)
        return f"{size} ({counted(len(self.support), 'feature')})" if self._setup.groups else size

    def _legend(self) -> list[str]:
        """How to read the coefficients."""
        coding = self._setup.labels.features.coding or Coding((), {})
        levels = [span for name, span in coding.ranges().items() if name in coding.levels]
        has_levels = any(
            np.any((span.start <= self.support) & (self.support < span.stop)) for span in levels
        )
        lines = [self._meaning()]
        if has_levels:
            others = "of its levels that were not selected"
            if self._setup.groups:
                others = "that are not listed"
            lines.append(f"A category's level is compared with those {others}")
        if (bounds := self._setup.options.bounds) is not None:
            held = self.support[(self.support_coef == bounds[self.support].T).any(axis=0)]
            names = some_of([*map(self._setup.name, held)]) or "no selected one"
            lines.append(f"The coefficients are bounded. On a bound: {names}")
        return lines

    def _estimates(self) -> list[tuple[str, Any, list[Any]]]:
        """The columns of a table of coefficients: a header, an intercept, and the selected ones."""
        outputs = self._setup.labels.outputs
        coef = self.support_coef
        if not outputs:
            return [("estimate", self.intercept, coef.tolist())]
        noun = self._setup.output_noun
        labels = [output if isinstance(output, str) else f"{noun} {output}" for output in outputs]
        if len(labels) <= MOST_OUTPUTS:
            return [*zip(labels, self.intercept.tolist(), coef.tolist(), strict=True)]
        top = np.abs(coef).argmax(axis=0)
        return [
            ("length", "", self._setup.sizes(coef).tolist()),
            ("largest", "", coef[top, np.arange(len(top))].tolist()),
            ("in", "", [labels[k] for k in top]),
        ]

    def _table(
        self,
        order: Integers,
        evidence: dict[str, list[str]],
        most: int | None = None,
        details: dict[str, list[str]] | None = None,
    ) -> Table:
        """The coefficients at these positions of the support, and the `most` of each group.

        A group shares its `evidence`, and each feature has its own `details`.
        """
        names = [*self.selected]
        columns = self._estimates()
        if places := self._setup.variant_columns(self.support):
            pairs = zip(places["chromosome"], places["position"], strict=True)
            columns.append(
                (
                    "position",
                    "",
                    [
                        f"{chromosome}:{position or 0}" if chromosome else ""
                        for chromosome, position in pairs
                    ],
                )
            )
            columns.append(
                ("counted allele", "", [allele or "" for allele in places["counted_allele"]])
            )
        columns += [(header, "", cells) for header, cells in ((details or {}) | evidence).items()]
        headers, intercepts, values = zip(*columns, strict=True)
        positions = {j: k for k, j in enumerate(self.support.tolist())}

        def cells(j: int) -> list[object]:
            return [names[positions[j]], *(column[positions[j]] for column in values)]

        shared = range(1 + len(columns) - len(evidence), 1 + len(columns))
        rows = grouped_rows(self._setup.groups, self.support[order].tolist(), cells, shared, most)
        if self._setup.options.fit_intercept and self.family != "cox" and intercepts[0] != "":
            rows.insert(0, ["(intercept)", *intercepts])
        return Table(["feature", *headers], rows)

    def _cautions(self) -> list[str]:
        cautions = advice.cautions(self._setup)
        if self.separating:
            cautions.append(paragraph(f"Caution: {advice.on_separation(self.separating)}"))
        return cautions

    def _as_chosen(self) -> Model:
        """Itself, for a caller who is to use it, with a warning if it has no finite estimate."""
        if self.separating:
            warn(advice.on_separation(self.separating), ConvergenceWarning)
        return self

    def _convexity_advice(self) -> list[str]:
        return [advice.on_convexity(self._setup)] if self.locally_convex is False else []

    def _lambdas(self) -> float:
        return self.lam

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any
    ) -> FitWithData:
        if self.interpolated:
            raise ValueError(
                "inference needs a certified model, but this one is interpolated; "
                "path.at(lam, X, y) solves that lambda"
            )
        return super()._with_data(X, y, sample_weight, offset, strata)
