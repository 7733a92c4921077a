"""What a path and a model share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.families import KEYWORDS
from .._base.types import Arrays, FitWithData, Floats, Integers, Matrix, Models, Titles
from .._input.data import Data, PerRow, read_data, read_offset, require_as_fitted
from .._input.gaps import Gaps, find_dropped
from .._input.imputed import Imputed, copies_of
from .._input.kinship import read_kinship
from .._input.matrices import columns_of, match_features
from .._input.options import as_choice
from .._saving import Tree, layout, to_tree
from .._saving.fields import Fields
from .._views.tables import feature_column, group_column, storable
from .base import Result, read_only
from .saved_options import options_tree
from .setup import Setup


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(Result):
    """The baseline hazard of one or more Cox models, laid out as the extension has it."""

    n_strata: int | None
    strata: NDArray[np.uintp]
    times: Floats
    end: float
    log_steps: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Result):
    """One or more linear models."""

    _setup: Setup
    _baseline: Baseline | None
    # Each model's η at x = 0: its intercept, or for Cox what centres η.
    _constant: Any
    support: Integers
    support_coef: Floats
    # For each model and each of those features, whether it separates the outcomes.
    _separates: NDArray[np.bool_]
    # Some columns, and for each its least value, its mean and its greatest. Early files lack them.
    _extent_columns: Integers | None = field(default=None, kw_only=True)
    _extents: Floats | None = field(default=None, kw_only=True)
    thresholds: Floats | None = field(default=None, kw_only=True)
    # Each mixed model's: for each feature and then a constant; or with a matrix, for each row.
    _random_weights: Floats | None = field(default=None, kw_only=True)

    @property
    def family(self) -> str:
        """The distribution of the outcome."""
        return KEYWORDS[self._setup.options.family]

    @property
    def family_parameters(self) -> dict[str, float]:
        """The family's ``"theta"``, ``"power"``, ``"delta"`` or ``"cause"``, as it was used."""
        return self._setup.family_parameters()

    @property
    def heritability(self) -> float | None:
        """With ``kinship``: the h² that was used. It is the share of what the features leave."""
        return self._setup.options.heritability

    @property
    def penalty(self) -> str:
        """``"mcp"``, ``"scad"`` or ``"lasso"``."""
        return self._setup.options.penalty

    @property
    def gamma(self) -> float | None:
        """The penalty's γ; None for the lasso."""
        return self._setup.options.gamma

    @property
    def n_features(self) -> int:
        """The number of columns of X, with a category's indicators and any added features."""
        return self._setup.shape[1]

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The names of the columns, if they had any."""
        return self._setup.labels.features.names

    @property
    def feature_groups(self) -> tuple[int | str, ...] | None:
        """The label of each column's group, if there are groups."""
        groups = self._setup.groups
        return None if groups is None else tuple(groups.of(range(self.n_features)))

    @property
    def classes(self) -> NDArray[Any] | None:
        """The labels of the classes, in order. For binomial, the second is the event."""
        return self._setup.labels.classes

    @property
    def outcome_names(self) -> tuple[str, ...] | None:
        """The names of several outcomes, in order, if they had any."""
        outcomes = self._setup.labels.outcomes or (0,)
        return tuple(map(str, outcomes)) if isinstance(outcomes[0], str) else None

    @property
    def counted_alleles(self) -> dict[str, str] | None:
        """For a PLINK set: the allele that each variant of ``support`` counts."""
        features = self._setup.labels.features
        if not (features.variants and features.names):
            return None
        first = features.n_covariates
        alleles = features.variants.counted
        return {features.names[j]: alleles[j - first] for j in self.support.tolist() if j >= first}

    def _full_coef(self) -> Floats:
        coef = np.zeros((*self.support_coef.shape[:-1], self.n_features))
        coef[..., self.support] = self.support_coef
        return read_only(coef)

    @property
    def _titles(self) -> Titles | None:
        return self._setup.labels.features.titles

    def _matrix(self, X: Any, method: str, dropped: Gaps | None = None) -> Matrix:
        """Rows to predict, for a method that takes one table."""
        if isinstance(X, Imputed):
            raise TypeError(f"{method} takes one table, not Imputed copies; pass each of X.copies")
        return match_features(X, self._setup.labels.features, self._weighted().tolist(), dropped)

    def _feature_weights(self) -> Floats | None:
        """With an automatic kinship, each model's weights of the features in its random effect."""
        if self._random_weights is None or not self._setup.options.auto_kinship:
            return None
        return self._random_weights[..., :-1]

    def _weighted(self) -> Integers:
        """The features that a prediction needs."""
        if (weights := self._feature_weights()) is None:
            return self.support
        return np.union1d(self.support, np.flatnonzero(np.atleast_2d(weights).any(axis=0)))

    def _dropped(self, X: Any, y: Any) -> Gaps | None:
        features = self._setup.labels.features
        return find_dropped(X, y, features.missing, columns_of(features))

    def _lambdas(self) -> Any:
        raise NotImplementedError

    def _models(self) -> Models:
        return Models(
            n_features=self.n_features,
            support=self.support.tolist(),
            coef=self.support_coef.reshape(np.size(self._constant), len(self.support)),
            constants=np.ravel(self._constant).tolist(),
            needs_offset=self._setup.has_offset,
            has_classes=self._setup.labels.has_several_classes,
            lambdas=np.atleast_1d(self._lambdas()).tolist(),
            thresholds=[] if self.thresholds is None else np.atleast_2d(self.thresholds).tolist(),
        )

    def _predictors(self) -> Models:
        """With any random effects."""
        if self._random_weights is None:
            return self._models()
        weights, is_auto = np.atleast_2d(self._random_weights), self._setup.options.auto_kinship
        return replace(self._models(), random_weights=weights, are_of_columns=is_auto)

    def _tree_of(self, fields: Fields) -> Tree:
        unpenalised = self._setup.unpenalised
        return to_tree(self, fields) | {
            "unpenalised": unpenalised and to_tree(unpenalised, layout.UNPENALISED),
            "options": options_tree(self._setup.options),
            "baseline": self._baseline and to_tree(self._baseline, layout.BASELINE),
        }

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any, kinship: Any
    ) -> FitWithData:
        """The arguments of a diagnostic. The extension checks the values against the fit."""
        data = self._read_rows(X, PerRow(y, sample_weight, offset, strata, kinship=kinship))
        shape = self._setup.shape
        if data.shape != shape:
            raise ValueError(f"X has shape {data.shape}, but the path's had {shape}")
        return self._bundled(data)

    def _read_rows(self, X: Any, per_row: PerRow) -> Data:
        """Any rows of the same kind as the fit's, whose gaps are treated as those were."""
        setup = self._setup
        if setup.is_compact:
            raise ValueError("this needs the whole model, but it was saved with compact=True")
        require_as_fitted("X", X, True)
        require_as_fitted("y", per_row.y, True)
        require_as_fitted("sample_weight", per_row.sample_weight, setup.has_weights)
        require_as_fitted("offset", per_row.offset, setup.has_offset)
        setup.checked_kinship(per_row.kinship)
        dropped = self._dropped(X, per_row.y)
        x = match_features(X, setup.labels.features, dropped=dropped)
        return read_data(X, x, replace(per_row, dropped=dropped), setup.family, setup.labels)

    def _bundled(self, data: Arrays) -> FitWithData:
        setup = self._setup
        is_one = self._separates.ndim == 1
        separating = self.support[self._separates].tolist() if is_one else []
        return FitWithData(self._models(), data, setup.options, setup.has_groups, separating)

    def _predict(self, X: Any, kind: str, offset: Any, kinship: Any = None) -> NDArray[Any]:
        """Predictions with a column for each model."""
        setup, classes = self._setup, self.classes
        kinds = ("response", "link") if classes is None else ("response", "link", "class")
        kind = as_choice(kind, "kind", kinds)
        if kind == "class" and setup.family.outcome == "case_or_control":
            raise ValueError("kind must not be 'class' for matched sets, which are only ranked")
        # Neither thresholds nor the mean link of Imputed copies tell the likeliest class.
        needs_chances = isinstance(X, Imputed) or self.thresholds is not None
        is_response = kind == "response" or (kind == "class" and needs_chances)
        family = setup.family.name if is_response else None
        offset = read_offset(X, offset, setup.labels.outputs)
        kinship = read_kinship(X, setup.checked_kinship(kinship), setup.row_ids)
        each = [
            setup.call(
                _core.predict,
                self._predictors(),
                self._matrix(copy, "predict"),
                offset,
                family,
                kinship,
            )
            for copy in copies_of(X)
        ]
        values = setup.by_output(each[0] if len(each) == 1 else np.mean(each, axis=0), 1)
        if is_response and self.thresholds is not None:
            values = values.reshape(len(values), -1, self.thresholds.shape[-1] + 1)
        if kind == "class" and classes is not None:
            even_odds = 0.5 if is_response else 0
            chosen = values.argmax(axis=2) if values.ndim > 2 else values > even_odds
            return classes[chosen.astype(np.intp)]
        return values


def coefficient_columns(setup: Setup, features: Integers, coef: Floats) -> dict[str, Any]:
    """A row for each of these features' coefficients: by model, then feature, then output."""
    outputs = setup.labels.outputs
    groups = group_column(setup.groups, features)
    values = np.ravel(np.swapaxes(coef, -1, -2) if outputs else coef)
    places = np.arange(len(values)) // len(outputs or [0]) % max(len(features), 1)
    names = feature_column(setup.labels.features.titles, features)
    columns = {
        "group": groups and [groups[k] for k in places],
        "feature": [names[k] for k in places],
        setup.output_noun: outputs and storable(outputs) * (len(values) // len(outputs)),
        "coef": values,
    }
    for name, cells in setup.variant_columns(features).items():
        columns[name] = [cells[k] for k in places]
    return columns
