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
from .._base.text import paragraph, probability
from .._base.types import FitWithData, Floats, Integers
from .._input.data import Labels, PerRow, name_later_strata, read_data
from .._input.folds import read_groups
from .._input.inference import read_inference, read_times
from .._input.keywords import checked
from .._input.matrices import match_features
from .._input.options import as_choice, as_flag
from .._saving import Tree, layout
from .._views.summary import Summary
from .assumptions import Assumptions
from .base import tabulate
from .effects import EffectMethods
from .fitted import coefficient_columns
from .performance import Performance
from .saving import save_result
from .scores import ScoreMethods
from .survival import SurvivalMethods
from .wording import Wording

MARGINAL_Z = paragraph(
    "A marginal z is not Wald's: it takes the other coefficients as known, and so is larger for "
    "correlated features. ncvrs.refit has Wald's tests."
)


@dataclass(frozen=True, eq=False, repr=False)
class Model(EffectMethods, SurvivalMethods, ScoreMethods):
    """The solution at one λ.

    Attributes
    ----------
    lam : float
        The strength of the penalty.
    intercept : float
        On the scale of X, as the coefficients are. Zero for a family that has none. K classes or
        outcomes have K.
    thresholds : ndarray of shape (K - 1,) or None
        For ordered classes: the t of P(y ≤ k) = 1/(1 + exp(η - t)), in place of an intercept.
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
        self,
        X: Any,
        kind: str = "response",
        offset: ArrayLike | None = None,
        *,
        kinship: Any = None,
    ) -> NDArray[Any]:
        """Predict one value for each row, or one for each of its K classes or outcomes.

        Parameters
        ----------
        X : array of shape (rows, p)
            Of any kind that ``ncvrs.fit`` takes. A frame's columns are matched by name. Imputed
            copies get the mean of their predictions.
        kind : {"response", "link", "class"}
            The expected outcome (for classes, a probability), the linear predictor,
            or the most probable label. For Cox, the link is centred on the training means, and
            the response is its exponential: the relative hazard. For matched sets it is the
            relative odds. Ordered classes have one link, and a probability for each.
        offset : array of shape (rows,) or (rows, K), optional
            Needed if the model was fitted with one.
        kinship : array of shape (rows, n), data frame or path, optional
            If the model was fitted with a matrix: the kinship of these rows to those of the fit.
            A frame or a file may have more samples, and is matched by ID.
        """
        return self._predict(X, kind, offset, kinship)[:, 0]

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
        kinship: Any = None,
    ) -> Floats:
        """A residual for each row. Weights count observations, so they change none.

        Parameters
        ----------
        X, y, sample_weight, offset, strata, kinship
            As for ``ncvrs.fit``. They need not be the rows of the fit. A row that ``missing``
            leaves out gets NaN.
        kind : {"response", "martingale", "deviance"}
            The outcome less its expectation, which for Cox is the martingale residual; or the
            signed root of the row's deviance. K classes or outcomes have a column each, and a
            row's deviance stands in that of its own class. For ordered classes, the response
            residual is the chance of a lower class less that of a higher one.
        """
        kinds = ["response", "deviance"]
        if self._setup.family.is_timed:
            kinds.append("martingale")
        kind = as_choice(kind, "kind", kinds).replace("martingale", "response")
        dropped = self._dropped(X, y)
        x = self._matrix(X, "residuals", dropped)
        per_row = self._of_new_rows(PerRow(y, sample_weight, offset, strata, dropped, kinship))
        labels = self._setup.labels
        if self._setup.family.outcome == "case_or_control":
            labels = self._with_strata_of(X, strata)
        data = read_data(X, x, per_row, self._setup.family, labels)
        residuals = self._setup.call(self._native().residuals, data, kind)
        return residuals if self._setup.labels.outputs else residuals[:, 0]

    @checked
    def evaluate(
        self,
        X: Any,
        y: ArrayLike,
        *,
        times: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        kinship: Any = None,
    ) -> Performance:
        """Score the model on rows that it has not seen. ``ncvrs.validate`` needs no such rows.

        Parameters
        ----------
        X, y, sample_weight, offset, strata, kinship
            As for ``ncvrs.fit``. Gaps are treated as in the fit.
        times : float or array, optional
            For survival: where to take the Brier score and the calibration curve. Without any
            there is no Brier score, and the curve is at the median time of the events.
        groups : array of shape (rows,), optional
            Standard errors are taken across the groups of rows with the same label.
        """
        setup = self._setup
        labels = self._with_strata_of(X, strata) if times is None else setup.labels
        dropped = self._dropped(X, y)
        x = match_features(X, labels.features, self._needed().tolist(), dropped)
        per_row = self._of_new_rows(PerRow(y, sample_weight, offset, strata, dropped, kinship))
        data = read_data(X, x, per_row, setup.family, labels)
        found = setup.call(self._native().evaluate, data, read_times(times), read_groups(X, groups))
        return Performance(**Performance._fields_of(found, setup.with_rows_of(data), data))

    @checked
    def summary(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        kinship: Any = None,
        variance: str | None = None,
        dispersion: float | None = None,
        groups: ArrayLike | None = None,
    ) -> Summary:
        """The model and its coefficients, as text.

        Parameters
        ----------
        X, y, sample_weight, offset, strata, kinship
            The data that it was fitted to. Given these, each feature also has its marginal z and
            its local false discovery rate, and the strongest come first.
        variance, dispersion, groups
            For those, as in ``ncvrs.local_fdr``.
        """
        given = (X, y, sample_weight, offset, strata, kinship, variance, dispersion, groups)
        if all(value is None for value in given):
            return self._plain_summary()
        fitted = self._with_data(X, y, sample_weight, offset, strata, kinship)
        inference = read_inference(X, variance, dispersion, groups)
        found, estimated, assumed = self._setup.call(_core.local_fdr, fitted, inference)
        z, fdr = (values[self.support] for values in found)
        assumptions = Assumptions.of(assumed)
        evidence = {
            "marginal z": [f"{statistic:.2f}" for statistic in z],
            "local fdr": [*map(probability, fdr)],
        }
        words = self._wording()
        lines = words.heading(), *words.legend(), *assumptions.lines(self._setup, estimated)
        table = words.table(np.argsort(-np.abs(z), kind="stable"), evidence)
        return Summary(
            "\n".join(lines), table, MARGINAL_Z, *assumptions.paragraphs(), *words.notes()
        )

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each selected feature. Those of a group follow each other.

        With several classes or outcomes, a feature has a row for each. A variant has its
        chromosome, position and alleles.
        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        return tabulate(self._coefficient_columns(self._in_table_order()), library)

    @checked
    def save(self, file: str | PathLike[str], *, compact: bool = False) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole.

        With ``compact``, it keeps only what prediction and scoring need: nothing of the variants
        that are not selected, and no penalty factors, bounds or groups. It serves no inference.
        """
        model = self
        if as_flag(compact, "compact"):
            model = replace(self, _setup=self._setup.compacted(self._needed()))
        tree = model._tree_of(layout.MODEL) | {"refit": self._refit_tree()}
        save_result("model", tree, model._setup, file)

    def __repr__(self) -> str:
        note = ", interpolated" if self.interpolated else ""
        words = self._wording()
        return f"<Model: {words.title()}, lambda={self.lam:.4g}, {words.size()}{note}>"

    def _of_new_rows(self, per_row: PerRow) -> PerRow:
        """Their kinship is to the rows of the fit."""
        self._setup.checked_kinship(per_row.kinship)
        return replace(per_row, fitted_ids=self._setup.row_ids)

    def _with_strata_of(self, X: Any, strata: Any) -> Labels:
        """For work that needs no baseline hazard, whose rows may come from other strata."""
        labels = self._setup.labels
        if not labels.strata or strata is None:
            return labels
        names = name_later_strata(X, strata) or ()
        return replace(labels, strata=tuple(dict.fromkeys([*labels.strata, *names])))

    def _needed(self) -> Integers:
        """The features that it predicts from, or that the model of its unpenalised ones does."""
        unpenalised = self._setup.unpenalised
        return np.union1d(self._weighted(), unpenalised.support if unpenalised else self.support)

    def _in_table_order(self) -> Integers:
        """The places of the support, with those of a group together."""
        if groups := self._setup.groups:
            return np.argsort(groups.numbers[self.support], kind="stable")
        return np.arange(len(self.support))

    def _coefficient_columns(self, order: Integers) -> dict[str, Any]:
        return coefficient_columns(self._setup, self.support[order], self.support_coef[..., order])

    def _refit_tree(self) -> Tree | None:
        return None

    def _wording(self) -> Wording:
        return Wording(
            setup=self._setup,
            lam=self.lam,
            interpolated=self.interpolated,
            locally_convex=self.locally_convex,
            intercept=self.intercept,
            thresholds=self.thresholds,
            support=self.support,
            support_coef=self.support_coef,
            separating=self.separating,
            terms=self._terms,
        )

    def _plain_summary(self) -> Summary:
        words = self._wording()
        table = words.table(np.arange(len(self.support)), {})
        return Summary("\n".join([words.heading(), *words.legend()]), table, *words.notes())

    def _lambdas(self) -> float:
        return self.lam

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any, kinship: Any
    ) -> FitWithData:
        if self.interpolated:
            raise ValueError(
                "inference needs a certified model, but this one is interpolated; "
                "path.at(lam, X, y) solves that lambda"
            )
        return super()._with_data(X, y, sample_weight, offset, strata, kinship)
