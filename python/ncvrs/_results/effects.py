"""One model in the caller's own columns: its terms, their effects, and their values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._base.frames import LIBRARIES, table_frame
from .._base.text import did_you_mean, some_of
from .._base.types import Expanded, Floats
from .._input.arrays import as_vector
from .._input.columns import is_pandas, unwrapped
from .._input.keywords import checked
from .._input.options import as_choice
from .._input.terms import Key, Term
from .._views.tables import storable
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._views.plots.effects import Line

# A curve is drawn through so many values.
N_POINTS = 200


@dataclass(frozen=True, eq=False)
class Settings:
    """Some values of one column, at which to show an effect."""

    # Numbers, or the names of levels.
    values: Floats | list[str]
    # The column's own features at each, and where they are measured from.
    features: tuple[int, ...]
    rows: Floats
    origin: float


class EffectMethods(Fitted):
    """Those of one model."""

    @property
    def terms(self) -> dict[Any, str]:
        """From each selected column to ``"linear"``, ``"curved"`` or ``"category"``.

        Each selected pair is a tuple, with ``"interaction"``, and both of its columns are terms
        too. An indicator of gaps is a linear term of its own. A model matrix has its formula's.
        """
        return {term.key: term.kind for term in self._terms}

    @property
    def knots(self) -> dict[int | str, tuple[float, ...]]:
        """The knots of each column that may act by a curve, whether or not it does."""
        features = self._setup.labels.features
        curves = (term for term in features.derived if term.knots)
        return {features.name(term.parents[0].start): term.knots for term in curves}

    @checked
    def transform(self, X: Any, *, library: str | None = None) -> Any:
        """A data frame of the features that ``ncvrs.refit`` estimates, for another library to fit.

        Those are the selected ones, and the columns of any selected curve or interaction. It has no
        intercept. Gaps are filled as in the fit; with ``missing="drop"`` they are NaN.

        Parameters
        ----------
        X
            As for ``predict``. A pandas frame keeps its index.
        library : {"pandas", "polars"}, optional
            By default, that of X, or else the first that is installed.
        """
        given = unwrapped(X)
        if library is None and (its_own := type(given).__module__.partition(".")[0]) in LIBRARIES:
            library = its_own
        library = None if library is None else as_choice(library, "library", LIBRARIES)
        additions = self._setup.labels.features.additions
        derived = additions.among(self.support) if additions else []
        parents = (j for term in derived for run in term.parents for j in run)
        wanted = sorted({*self.support.tolist(), *parents})
        x = self._matrix(X, "transform")
        values = self._setup.call(_core.features, x, self.n_features, wanted)
        names = storable(map(self._setup.name, wanted))
        return table_frame(values, names, given.index if is_pandas(given) else None, library)

    @checked
    def plot_effect(self, name: Any, ax: Axes | None = None, *, values: Any = None) -> Axes:
        """Draw one term's part of the linear predictor. A ``ncvrs.Refit`` adds a band.

        A number's part averages about zero over the training rows, and a category's is measured
        from its first level. Any interactions are left out, unless the pair is named.

        Parameters
        ----------
        name : column or pair of columns
            One of ``terms``. A pair is drawn along its first column, or along its number if the
            other is a category. It has a line for each level of the other column, or for its
            least, mean and greatest value.
        ax : matplotlib Axes, optional
            Where to draw. It is returned.
        values : array, optional
            Where to draw a column of numbers. By default, over the range of the training rows.
        """
        from .._views.plots import canvas, effects

        term = self._term(name)
        along, *across = self._columns_of(term, name)
        settings = self._settings(along, N_POINTS, values)
        involved = [term, along, *across]
        lines = self._lines(involved, [settings], None)
        if across:
            others = self._settings(across[0], None, None)
            labels = (f"{v}" if isinstance(v, str) else f"{v:.3g}" for v in others.values)
            lines = [
                line
                for k, label in enumerate(labels)
                for line in self._lines(
                    involved, [settings, _only(others, k)], f"{across[0].key} = {label}"
                )
            ]
        family = self._setup.family
        scale = f"log {family.ratio}" if family.ratio else "part of the linear predictor"
        ax = effects.lines(settings.values, lines, along.title, scale, self._band_title(), ax)
        canvas.add_note(ax, self._caveat())
        return ax

    def _caveat(self) -> str:
        """What a plot with intervals must say of them."""
        return ""

    @cached_property
    def _terms(self) -> list[Term]:
        return self._setup.labels.features.terms(self.support.tolist())

    def _term(self, name: Any) -> Term:
        is_pair = isinstance(name, tuple | list) and len(name) == 2
        keys = [tuple(name), tuple(name)[::-1]] if is_pair else [name]
        for term in self._terms:
            if any(np.ndim(key) < 2 and key in (term.key, term.title) for key in keys):
                return term
        titles = [term.title for term in self._terms]
        raise ValueError(
            f"{name!r} is no term of this model, which has {some_of(titles) or 'none'}"
            f"{did_you_mean(name, map(str, titles))}"
        )

    def _columns_of(self, term: Term, name: Any) -> list[Term]:
        """The one to draw along comes first: a number before a category, or else as named."""
        by_key: dict[Any, Term] = {other.key: other for other in self._terms}
        columns = [by_key[key] for key in term.key] if isinstance(term.key, tuple) else [term]
        if isinstance(name, tuple | list) and tuple(name) != term.key:
            columns.reverse()
        for column in columns:
            is_ours = column.kind == "curved" and column.features[-1] in self._added()
            if column.kind in ("curved", "interaction") and not is_ours:
                raise ValueError(
                    f"plot_effect cannot draw the formula's term {column.key!r}, since the model "
                    "saw only its columns. Use splines or interactions in place of that term"
                )
        return sorted(columns, key=lambda column: column.kind == "category")

    def _added(self) -> range:
        return self._setup.labels.features.added

    def _settings(self, column: Term, count: int | None, given: Any) -> Settings:
        """Of a number: `count` values over its range, or else its two ends and its mean."""
        if column.kind == "category":
            if given is not None:
                raise ValueError(f"values must be left out, since {column.key!r} is a category")
            indicators = np.eye(len(column.features) + 1)[:, 1:]
            return Settings(self._levels(column), column.features, indicators, 0.0)
        feature = column.features[0]
        values = None if given is None else np.sort(as_vector(given, "values"))
        if values is not None and not (len(values) and np.isfinite(values).all()):
            raise ValueError("values must hold at least one number, and only finite ones")
        low, mean, high = self._extent(feature, column.key, values)
        if values is None:
            values = np.linspace(low, high, count) if count else np.array([low, mean, high])
        return Settings(values, (feature,), values[:, np.newaxis], mean)

    def _levels(self, column: Term) -> list[str]:
        coding = self._setup.labels.features.coding
        if coding:
            return [*coding.levels[str(column.key)]]
        return ["reference", *(str(self._setup.name(j)) for j in column.features)]

    def _extent(self, feature: int, key: Any, values: Floats | None) -> tuple[float, float, float]:
        """Its least value, its mean and its greatest."""
        features = self._setup.labels.features
        if features.variants and feature >= features.n_covariates:
            return 0, features.variants.means[feature - features.n_covariates], 2
        if self._extents is not None and self._extent_columns is not None:
            for low, mean, high in self._extents[self._extent_columns == feature].tolist():
                means = features.additions.expansion.means if features.additions else ()
                return low, means[feature] if feature < len(means) else mean, high
        if values is None:
            raise ValueError(f"values is needed, since the saved model lacks the range of {key!r}")
        return values[0], float(values.mean()), values[-1]

    def _lines(self, terms: list[Term], settings: list[Settings], label: str | None) -> list[Line]:
        """These terms' part of η along the first of the `settings`, for each output."""
        from .._views.plots.effects import Line

        selected = {j for term in terms for j in term.features}.intersection(self.support.tolist())
        features = sorted(selected)
        places = np.searchsorted(self.support, features)
        rows = self._feature_rows(features, settings)
        parts = np.atleast_2d(self.support_coef)[:, places] @ rows.T
        reach = self._reach(places, rows)
        outputs = self._setup.labels.outputs
        titles: list[Key | None] = [*outputs] if outputs else [None]
        return [
            Line(", ".join(str(text) for text in (title, label) if text is not None), part, reach)
            for title, part in zip(titles, parts, strict=True)
        ]

    def _feature_rows(self, features: list[int], settings: list[Settings]) -> Floats:
        """Those features, in a row for each value of the first of the `settings`."""
        count = len(settings[0].rows)
        rows = np.zeros((count, len(features)))
        additions = self._setup.labels.features.additions
        if additions and additions.among(features):
            table = np.zeros((count, additions.features.start), order="F")
            for column in settings:
                table[:, column.features] = column.rows
            x = Expanded((count, additions.features.stop), table, additions.expansion)
            rows = self._setup.call(_core.features, x, additions.features.stop, features)
        for (place, j), column in product(enumerate(features), settings):
            if j in column.features:
                rows[:, place] = column.rows[:, column.features.index(j)] - column.origin
        return rows

    def _reach(self, places: Any, rows: Floats) -> Floats | None:
        """How far a band reaches on either side of each row's part of η, if there is a band.

        The `rows` have the features at these `places` of the support.
        """
        return None

    def _band_title(self) -> str | None:
        return None


def _only(settings: Settings, place: int) -> Settings:
    part = slice(place, place + 1)
    return Settings(settings.values[part], settings.features, settings.rows[part], settings.origin)
