"""What all results share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._calls import Found, call
from ._input.arrays import Floats, Integers
from ._input.data import Data, Labels, read_data, read_offset, require_as_fitted
from ._input.features import match_features
from ._input.names import name_of
from ._input.options import Options, as_choice
from ._input.storage import Matrix

MEANINGS = {
    "gaussian": "changes in the mean of y",
    "binomial": "log odds ratios",
    "poisson": "log rate ratios",
    "cox": "log hazard ratios",
}


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Keeps arrays read-only, and what is built on first use out of pickles."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _repr_html_(self) -> str | None:
        summary = getattr(self, "summary", None)
        return summary()._repr_html_() if summary else None


@dataclass(frozen=True, eq=False, repr=False)
class Setup(Result):
    """How a path was fitted, and to what kind of data."""

    options: Options
    shape: tuple[int, int]
    labels: Labels
    has_offset: bool
    has_weights: bool

    def __post_init__(self) -> None:
        if self.labels.classes is not None:
            read_only(self.labels.classes)

    def has_other_options(self) -> bool:
        """Whether more than the family and the penalty decide what is fitted."""
        own = self.options
        is_usual = own.standardize and own.fit_intercept and own.rescale == "adaptive"
        given = (own.penalty_factor, own.lambdas, own.max_features, own.ties, self.labels.strata)
        has_rows = self.has_offset or self.has_weights
        return has_rows or own.l1_ratio < 1 or not is_usual or any(v is not None for v in given)

    def name(self, column: int) -> int | str:
        return name_of(self.labels.features.names, column)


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
    # For each of those coefficients, whether its feature separates the outcomes.
    _separates: NDArray[np.bool_]

    @property
    def family(self) -> str:
        """The distribution of the outcome."""
        return self._setup.options.family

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
        """The number of columns of X."""
        return self._setup.shape[1]

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The names of the columns, if they had any."""
        return self._setup.labels.features.names

    @property
    def classes(self) -> NDArray[Any] | None:
        """For binomial, the two labels. The second is the event."""
        return self._setup.labels.classes

    @property
    def counted_alleles(self) -> dict[str, str] | None:
        """For a PLINK set: the allele that each variant of ``support`` counts."""
        features = self._setup.labels.features
        if not (features.variants and features.names):
            return None
        first, alleles = features.n_covariates, features.variants.counted
        return {features.names[j]: alleles[j - first] for j in self.support.tolist() if j >= first}

    def _full_coef(self) -> Floats:
        coef = np.zeros((*self.support_coef.shape[:-1], self.n_features))
        coef[..., self.support] = self.support_coef
        return read_only(coef)

    def _matrix(self, X: Any) -> Matrix:
        """Rows to predict."""
        return match_features(X, self._setup.labels.features, self.support.tolist())

    def _call(self, function: Callable[..., Found], *arguments: Any) -> Found:
        """A fit that showed no progress passes its silence on."""
        progress = False if self._setup.options.progress is False else None
        return call(function, *arguments, names=self.feature_names, progress=progress)

    def _lambdas(self) -> Any:
        raise NotImplementedError

    def _models(self) -> dict[str, Any]:
        """The models as the extension takes them."""
        return {
            "n_features": self.n_features,
            "support": self.support.tolist(),
            "coef": np.atleast_2d(self.support_coef),
            "constants": np.atleast_1d(self._constant).tolist(),
            "needs_offset": self._setup.has_offset,
            "lambdas": np.atleast_1d(self._lambdas()).tolist(),
        }

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any
    ) -> tuple[dict[str, Any], Data, Options]:
        """The arguments of a diagnostic. The extension checks the values against the fit."""
        setup = self._setup
        require_as_fitted("X", X, True)
        require_as_fitted("y", y, True)
        require_as_fitted("sample_weight", sample_weight, setup.has_weights)
        require_as_fitted("offset", offset, setup.has_offset)
        x = match_features(X, setup.labels.features)
        data = read_data(X, x, (y, sample_weight, offset, strata), self.family, setup.labels)
        if data.x.shape != setup.shape:
            raise ValueError(f"X has shape {data.x.shape}, but the path's had {setup.shape}")
        return self._models(), data, setup.options

    def _predict(self, X: Any, kind: str, offset: Any) -> NDArray[Any]:
        """Predictions with a column for each model."""
        kinds = ("response", "link") if self.classes is None else ("response", "link", "class")
        kind = as_choice(kind, "kind", kinds)
        x, family = self._matrix(X), self.family if kind == "response" else None
        values = self._call(_core.predict, self._models(), x, read_offset(X, offset), family)
        if kind == "class" and self.classes is not None:
            return self.classes[(values > 0).astype(np.intp)]
        return values

    def _meaning(self) -> str:
        """What the coefficients are, as a sentence."""
        meaning = MEANINGS.get(self.family, "changes in the linear predictor")
        event = "" if self.classes is None else f" of y = {self.classes.tolist()[1]!r}"
        return f"Estimates are {meaning}{event}, per unit of each feature"

    def _title(self) -> str:
        if self.gamma is None:
            return f"{self.family} {self.penalty}"
        return f"{self.family} {self.penalty.upper()} (gamma={self.gamma:g})"


def require_type(value: Any, name: str, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, {advice}, not a {type(value).__name__}")
