"""One point of a path."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.groups import counted_among
from .._base.text import counted, paragraph, probability, some_of
from .._base.types import FitWithData, Floats, Integers, Matrix
from .._base.warnings import ConvergenceWarning, warn
from .._input.arrays import as_column
from .._input.data import number_strata, read_data, read_offset
from .._input.features import aligned
from .._input.frames import Coding
from .._input.keywords import checked
from .._input.options import as_choice, as_flag, as_number, as_values
from .._input.plink import Plink
from .._saving import as_file_name, fields_of, layout
from .._views.summary import Summary, Table, grouped_rows
from .base import require_type, tabulate
from .fitted import Baseline, Fitted, coefficient_columns
from .scores import Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A table has a column for each of at most so many classes or outcomes.
MOST_OUTPUTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Model(Fitted):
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
        return {groups.labels[k]: math.hypot(*sizes[own]) for k, own in places}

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
        kinds = ["response", "deviance"] + ["martingale"] * (self.family == "cox")
        kind = as_choice(kind, "kind", kinds).replace("martingale", "response")
        rows = y, sample_weight, offset, strata
        data = read_data(X, self._matrix(X), rows, self.family, self._setup.labels)
        residuals = self._call(self._native().residuals, data, kind)
        return residuals if self._setup.labels.outputs else residuals[:, 0]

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
        rows = self._rows("survival", X, strata, offset)
        return self._call(self._native().curves, *rows, as_values(times, "times"), False)

    def cumulative_hazard(
        self, X: Any, times: ArrayLike, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For Cox: minus the log of ``survival``. The arguments are those of ``survival``."""
        rows = self._rows("cumulative_hazard", X, strata, offset)
        return self._call(self._native().curves, *rows, as_values(times, "times"), True)

    def median_survival(
        self, X: Any, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For Cox: the first time at which ``survival`` is at most ½, or infinity.

        There is one for each row. The arguments are those of ``survival``.
        """
        return self._call(self._native().medians, *self._rows("median_survival", X, strata, offset))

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
        baseline = self._require_cox("plot_survival")
        from .._views.plots import survival

        times = np.unique([min(0, baseline.times.min()), *baseline.times, baseline.end])
        curves = self.survival(X, times, strata=strata, offset=offset)
        names = None if labels is None else [*map(str, as_column(labels, "labels"))]
        if names is not None and len(names) != len(curves):
            raise ValueError(f"labels has {len(names)} values, but X has {len(curves)} rows")
        return survival.curves(times, curves, names, ax)

    @checked
    def summary(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Summary:
        """The model and its coefficients, as text.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            The data that it was fitted to. Given these, each feature also has its z and its local
            false discovery rate (see ``ncvrs.local_fdr``), and the strongest come first.
        """
        lines = [
            f"{self._size()} selected by {self._title()} at lambda={self.lam:.4g}"
            + " (interpolated)" * self.interpolated,
            *self._legend(),
        ]
        order, evidence = np.arange(len(self.support)), {}
        given = (X, y, sample_weight, offset, strata)
        if any(value is not None for value in given):
            found = self._call(_core.local_fdr, self._with_data(*given))
            z, fdr = (values[self.support] for values in found)
            order = np.argsort(-np.abs(z), kind="stable")
            evidence = {"z": [f"{value:.2f}" for value in z], "local fdr": [*map(probability, fdr)]}
        notes = *self._cautions(), *self._setup.advice(), *self._convexity_advice()
        return Summary("\n".join(lines), self._table(order, evidence), *notes)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each selected feature. Those of a group follow each other.

        With several classes or outcomes, a feature has a row for each. A variant has its
        chromosome, position and alleles.
        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        order, groups = np.arange(len(self.support)), self._setup.groups
        if groups:
            order = np.argsort(groups.numbers[self.support], kind="stable")
        columns = coefficient_columns(
            self._setup, self.support[order], self.support_coef[..., order]
        )
        return tabulate(columns, library)

    def write_weights(self, file: str | PathLike[str]) -> None:
        """For a PLINK set: write the variants' weights, for ``plink2 --score FILE 1 2 3 header``.

        The tab-separated ``file`` has a header, and a row for each variant of the model: its ID,
        counted allele and weight; then its other allele, chromosome, position and frequency.
        """
        score = self._score("write_weights", takes_several=False)
        score.write(as_file_name(file))

    @checked
    def polygenic_score(self, X: Any, match: str = "auto", min_overlap: float = 0.75) -> Floats:
        """For a PLINK set: the variants' part of the linear predictor, for each sample of another.

        Swapped alleles and flipped strands are put right. A missing call and an absent variant take
        the training mean. Warnings count the absent ones, and the A/T and C/G ones in doubt.

        Parameters
        ----------
        X : Plink
            What ``ncvrs.read_plink`` gives. It needs no covariates.
        match : {"auto", "id", "position"}
            How to find the variants. "auto" tries the ID, and then the chromosome and position,
            which must be of the same genome build. The alleles must agree in any case.
        min_overlap : float
            The least share of the model's variants that X must have.
        """
        score = self._score("polygenic_score", takes_several=True)
        require_type(X, "X", Plink, "as ncvrs.read_plink gives")
        match = as_choice(match, "match", ("auto", "id", "position"))
        if not 0 <= (share := as_number(min_overlap, "min_overlap")) <= 1:
            raise ValueError(f"min_overlap must be from 0 to 1, not {min_overlap}")
        values = score.apply(X, match, share, self._progress())
        return values if self._setup.labels.outputs else values[:, 0]

    def plot_variants(self, ax: Axes | None = None) -> Axes:
        """For a PLINK set: draw the selected variants' weights along the genome.

        With several classes or outcomes, each has its largest. It returns ``ax``, or new axes.
        """
        score = self._score("plot_variants", takes_several=True)
        from .._views.plots import genome

        own, selected = score.variants, score.selected.tolist()
        places = [(name, abs(position or 0)) for name, position in map(own.place, selected)]
        effects = score.weights[np.abs(score.weights).argmax(axis=0), np.arange(len(selected))]
        return genome.variants(own.extents(), places, [*map(score.name, selected)], effects, ax)

    @checked
    def save(self, file: str | PathLike[str], *, compact: bool = False) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole.

        With ``compact``, it keeps only what prediction and scoring need: nothing of the variants
        that are not selected, and no penalty factors, bounds or groups. It serves no inference.
        """
        model = self
        if as_flag(compact, "compact"):
            model = replace(self, _setup=self._setup.compacted(self.support))
        model._setup.save("model", model._tree() | fields_of(self, layout.MODEL), file)

    def __repr__(self) -> str:
        note = ", interpolated" * self.interpolated
        return f"<Model: {self._title()}, lambda={self.lam:.4g}, {self._size()}{note}>"

    def _score(self, method: str, takes_several: bool) -> Score:
        features = self._setup.labels.features
        if not (features.names and features.variants):
            raise ValueError(f"{method} is for a model that was fitted to ncvrs.read_plink's set")
        if self._setup.labels.outputs and not takes_several:
            raise ValueError(f"{method} is for one outcome; to_frame has the weights of several")
        is_variant = self.support >= features.n_covariates
        weights = np.atleast_2d(self.support_coef)[:, is_variant]
        selected = self.support[is_variant] - features.n_covariates
        return Score(features.names, features.variants, selected, weights)

    def _importances(self) -> Floats:
        """The length of each feature's coefficients, or the largest in its group."""
        sizes, groups = self._setup.sizes(self.coef), self._setup.groups
        return groups.largest(sizes) if groups else sizes

    def _size(self) -> str:
        size = counted_among(self._setup.groups, self.support, self.n_features)
        return f"{size} ({counted(len(self.support), 'feature')})" if self._setup.groups else size

    def _legend(self) -> list[str]:
        """How to read the coefficients."""
        coding = self._setup.labels.features.coding or Coding((), {})
        levels = [own for name, own in coding.ranges().items() if name in coding.levels]
        has_levels = any(
            np.any((r.start <= self.support) & (self.support < r.stop)) for r in levels
        )
        baseline = "A category's level is compared with those of its levels that were not selected"
        if self._setup.groups:
            baseline = "A category's level is compared with those that are not listed"
        lines = [self._meaning(), *[baseline] * has_levels]
        if (bounds := self._setup.options.bounds) is not None:
            held = self.support[(self.support_coef == bounds[self.support].T).any(axis=0)]
            names = some_of([*map(self._setup.name, held)]) or "no selected one"
            lines.append(f"The coefficients are bounded. On a bound: {names}")
        return lines

    def _estimates(self) -> list[tuple[str, Any, list[Any]]]:
        """The columns of a table of coefficients: a header, an intercept, and the selected ones."""
        outputs, coef = self._setup.labels.outputs, self.support_coef
        if not outputs:
            return [("estimate", self.intercept, coef.tolist())]
        noun = self._setup.output_noun
        labels = [own if isinstance(own, str) else f"{noun} {own}" for own in outputs]
        if len(labels) <= MOST_OUTPUTS:
            return [*zip(labels, self.intercept.tolist(), coef.tolist(), strict=True)]
        top = np.abs(coef).argmax(axis=0)
        return [
            ("length", "", self._setup.sizes(coef).tolist()),
            ("largest", "", coef[top, np.arange(len(top))].tolist()),
            ("in", "", [labels[k] for k in top]),
        ]

    def _table(
        self, order: Integers, evidence: dict[str, list[str]], most: int | None = None
    ) -> Table:
        """The coefficients at these positions of the support, and the `most` of each group."""
        names, columns = [*self.selected], self._estimates()
        if own := self._setup.variant_columns(self.support):
            pairs = zip(own["chromosome"], own["position"], strict=True)
            columns.append(("position", "", [f"{a}:{b or 0}" if a else "" for a, b in pairs]))
            columns.append(("counted allele", "", [one or "" for one in own["counted_allele"]]))
        columns += [(header, "", own) for header, own in evidence.items()]
        headers, intercepts, values = zip(*columns, strict=True)
        places = {j: k for k, j in enumerate(self.support.tolist())}

        def cells(j: int) -> list[object]:
            return [names[places[j]], *(column[places[j]] for column in values)]

        shared = range(1 + len(columns) - len(evidence), 1 + len(columns))
        rows = grouped_rows(self._setup.groups, self.support[order].tolist(), cells, shared, most)
        if self._setup.options.fit_intercept and self.family != "cox" and intercepts[0] != "":
            rows.insert(0, ["(intercept)", *intercepts])
        return Table(["feature", *headers], rows)

    def _cautions(self) -> list[str]:
        return [paragraph(f"Caution: {self._separation()}")] if self.separating else []

    def _separation(self) -> str:
        names = self.separating
        subject = "feature {} separates" if len(names) == 1 else "features {} separate"
        return (
            f"The selected {subject.format(some_of(names))} the outcomes, as a drug or a level "
            "without one event does. Such a coefficient has no finite estimate: its sign holds, "
            "but its size means nothing. Merge a rare level with another, or shrink it with "
            'penalty="lasso".'
        )

    def _as_chosen(self) -> Model:
        """Itself, for a caller who is to use it, with a warning if it has no finite estimate."""
        if self.separating:
            warn(self._separation(), ConvergenceWarning)
        return self

    def _convexity_advice(self, has_tried: bool = False) -> list[str]:
        """One line, with a call whose model is locally convex, even if a search `has_tried`."""
        if self.locally_convex is not False:
            return []
        own = {"family": (self.family, "gaussian"), "penalty": (self.penalty, "mcp")}
        function, last = "select_gamma", 'criterion="cross_validation"'
        if has_tried:
            function, last, own["penalty"] = "select", 'penalty="lasso"', ("", "")
        given = "".join(
            f'{name}="{value}", ' for name, (value, usual) in own.items() if value != usual
        )
        return [
            "Other features may fit as well (this model is in the nonconvex region). "
            f"To settle it: ncvrs.{function}(X, y, {given}{last})"
            + ", with your other options"
            * self._setup.has_other_options()
        ]

    def _lambdas(self) -> float:
        return self.lam

    def _native(self) -> _core.Model:
        return _core.Model(self._models(), self._setup.options, self._baseline)

    def _require_cox(self, method: str) -> Baseline:
        if self._baseline is None:
            raise ValueError(f"{method} is for the cox family, but this model is {self.family}")
        return self._baseline

    def _rows(
        self, method: str, X: Any, strata: Any, offset: Any
    ) -> tuple[Matrix, list[int] | None, Floats | None]:
        self._require_cox(method)
        x = self._matrix(X)
        numbers = number_strata(aligned(X, strata, "strata"), self._setup.labels.strata, x.shape)
        return x, None if numbers is None else numbers.tolist(), read_offset(X, offset)

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any
    ) -> FitWithData:
        if self.interpolated:
            raise ValueError(
                "inference needs a certified model, but this one is interpolated; "
                "path.at(lam, X, y) solves that lambda"
            )
        return super()._with_data(X, y, sample_weight, offset, strata)
