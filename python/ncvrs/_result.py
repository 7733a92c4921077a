"""What all results share."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arrays import Floats, Integers, as_optional_vector
from ._data import Data, read_data
from ._names import in_order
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
    feature_names: tuple[str, ...] | None
    classes: NDArray[Any] | None
    has_offset: bool
    has_weights: bool


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Result):
    """One or more linear models."""

    _setup: Setup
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
        return self._setup.feature_names

    @property
    def classes(self) -> NDArray[Any] | None:
        """For binomial, the two labels. The second is the event."""
        return self._setup.classes

    def _full_coef(self) -> Floats:
        coef = np.zeros((*self.support_coef.shape[:-1], self.n_features))
        coef[..., self.support] = self.support_coef
        return read_only(coef)

    def _name(self, column: int) -> int | str:
        return int(column) if self.feature_names is None else self.feature_names[column]

    def _positions(self) -> tuple[Any, Any]:
        """The λ and the intercept of each model."""
        raise NotImplementedError

    def _models(self) -> dict[str, Any]:
        """The models as the extension takes them."""
        lambdas, intercept = self._positions()
        return {
            "n_features": self.n_features,
            "support": self.support.tolist(),
            "coef": np.atleast_2d(self.support_coef),
            "intercept": np.atleast_1d(intercept).tolist(),
            "needs_offset": self._setup.has_offset,
            "lambdas": np.atleast_1d(lambdas).tolist(),
        }

    def _with_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any
    ) -> tuple[dict[str, Any], Data, Options]:
        """The arguments of a diagnostic. The extension checks the values against the fit."""
        setup = self._setup
        for name, value, was_given in (
            ("X", X, True),
            ("y", y, True),
            ("sample_weight", sample_weight, setup.has_weights),
            ("offset", offset, setup.has_offset),
        ):
            if was_given and value is None:
                raise ValueError(f"{name} is needed, because the path was fitted with it")
            if not was_given and value is not None:
                raise ValueError(f"{name} must be left out, because the path was fitted without")
        x = in_order(X, self.feature_names)
        data = read_data(x, y, self.family, sample_weight, offset, self.classes)
        if data.x.shape != setup.shape:
            raise ValueError(f"X has shape {data.x.shape}, but the path's had {setup.shape}")
        return self._models(), replace(data, feature_names=self.feature_names), setup.options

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
