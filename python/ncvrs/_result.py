"""What all results share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arrays import Floats, Integers, as_optional_vector
from ._data import Data, Labels, read_data, require_as_fitted
from ._names import in_order, name_of
from ._options import Options, as_choice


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


@dataclass(frozen=True, eq=False, repr=False)
class Setup(Result):
    """How a path was fitted, and to what kind of data."""

    options: Options
    shape: tuple[int, int]
    labels: Labels
    has_offset: bool
    has_weights: bool

    def __post_init__(self) -> None:
        for labels in (self.labels.classes, self.labels.strata):
            if labels is not None:
                read_only(labels)

    def name(self, column: int) -> int | str:
        return name_of(self.labels.features, column)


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
        return self._setup.labels.features

    @property
    def classes(self) -> NDArray[Any] | None:
        """For binomial, the two labels. The second is the event."""
        return self._setup.labels.classes

    def _full_coef(self) -> Floats:
        coef = np.zeros((*self.support_coef.shape[:-1], self.n_features))
        coef[..., self.support] = self.support_coef
        return read_only(coef)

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
        data = read_data(X, y, self.family, sample_weight, offset, strata, setup.labels)
        if data.x.shape != setup.shape:
            raise ValueError(f"X has shape {data.x.shape}, but the path's had {setup.shape}")
        return self._models(), data, setup.options

    def _predict(self, X: Any, kind: str, offset: Any) -> NDArray[Any]:
        """Predictions with a column for each model."""
        kinds = ("response", "link") if self.classes is None else ("response", "link", "class")
        kind = as_choice(kind, "kind", kinds)
        x, family = in_order(X, self.feature_names), self.family if kind == "response" else None
        values = _core.predict(self._models(), x, as_optional_vector(offset, "offset"), family)
        if kind == "class" and self.classes is not None:
            return self.classes[(values > 0).astype(np.intp)]
        return values

    def _title(self) -> str:
        name = "lasso" if self.gamma is None else f"{self.penalty.upper()} (gamma={self.gamma:g})"
        return f"{self.family} {name}"


def require_type(value: Any, name: str, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, {advice}, not a {type(value).__name__}")
