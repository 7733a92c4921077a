"""X for a new fit, and X laid out as an earlier fit's was."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .._base.groups import Groups
from .._base.text import did_you_mean
from .._base.types import Floats, Matrix, Names
from .arrays import require_per_row
from .coding import Coding
from .frames import Frame, as_frame
from .missing_codes import warn_of_missing_calls
from .names import joined, read_names
from .plink import Plink
from .plink.variants import Variants
from .storage import as_matrix


@dataclass(frozen=True, eq=False)
class Features:
    """What the columns of a fit stand for."""

    names: Names | None = None
    variants: Variants | None = None
    # Of the frame or the covariates, if they had categories.
    coding: Coding | None = None
    groups: Groups | None = None

    @property
    def n_covariates(self) -> int:
        return len(self.names or ()) - len(self.variants.means) if self.variants else 0

    def find(self, key: Any, n_features: int, argument: str) -> range:
        """The features that a name or a number stands for. A category has its indicators."""
        place = self._places.get(str(joined(key)), key)
        if isinstance(place, slice):
            return range(n_features)[place]
        if (
            isinstance(place, Integral)
            and not isinstance(place, bool)
            and 0 <= int(place) < n_features
        ):
            return range(int(place), int(place) + 1)
        known = f"the features are the column numbers 0 to {n_features - 1}"
        if self.names:
            known = f"no feature has that name{did_you_mean(key, self._places)}"
        raise ValueError(f"{argument} names {key!r}, but {known}")

    @cached_property
    def _places(self) -> dict[str, Any]:
        columns = self.coding.ranges() if self.coding else {}
        return {name: j for j, name in enumerate(self.names or ())} | columns


def read_features(
    X: Any,
    names: Any = None,
    weight: Floats | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    is_grouped: bool = False,
) -> tuple[Matrix, Features]:
    if isinstance(X, Plink):
        if weight is not None:
            require_per_row(weight, "sample_weight", X.shape)
        feature_names = read_names(X.feature_names, names, 0)
        coding = X._covariates.coding if X._covariates.coding.levels else None
        features = Features(feature_names, X._describe(weight, threads, progress), coding)
        return match_features(X, features), features
    if (frame := as_frame(X)) is None:
        x = as_matrix(X)
        warn_of_missing_calls(x)
        return x, Features(read_names(None, names, x.shape[1]))
    given = read_names(None if frame.is_numbered else frame.names, names, len(frame.names))
    frame = replace(frame, names=given) if given else frame
    coding = frame.coding(weight)
    x = frame.matrix(coding, keeps_categories_sparse=is_grouped)
    warn_of_missing_calls(x)
    return x, Features(coding.feature_names(), coding=coding) if coding.levels else Features(given)


def match_features(X: Any, known: Features, used: Iterable[int] | None = None) -> Matrix:
    """X with the columns of a fit: matched by name where both have names, or else by position.

    A PLINK set needs only the variants that are `used`.
    """
    names = known.names
    if isinstance(X, Plink):
        if not (names and known.variants):
            return _as_unknown(X, names)
        return X._packed(names, known.variants, known.coding, used)
    x = _match_table(X, known)
    warn_of_missing_calls(x)
    return x


def _match_table(X: Any, known: Features) -> Matrix:
    if (frame := as_frame(X)) is not None:
        names = known.names
        if known.variants and not all(known.variants.loci):
            raise ValueError("X must be a PLINK set or an array, since the model was saved compact")
        return _match_frame(frame, known.coding or (Coding(names, {}) if names else None))
    try:
        return as_matrix(X)
    except TypeError as error:
        if known.coding is None:
            raise
        raise TypeError(f"{error}; a model with categories takes a data frame") from None


def _match_frame(frame: Frame, coding: Coding | None) -> Matrix:
    if coding is None:
        numbers = tuple(map(str, range(len(frame.names))))
        coding = Coding(numbers if set(frame.names) == set(numbers) else frame.names, {})
    elif frame.is_numbered and not set(coding.columns) <= set(frame.names):
        if len(frame.names) == len(coding.columns):
            frame = replace(frame, names=coding.columns)
        else:
            coding = Coding(frame.names, {})
    return frame.matrix(coding, keeps_categories_sparse=True)


def _as_unknown(X: Plink, names: Names | None) -> Matrix:
    """A fit to an array knows no alleles or means, so the file's own must do."""
    if names is not None and names != X.feature_names:
        places = np.array(_places(X.feature_names, names))
        first = X.n_covariates
        if np.any(np.diff((places >= first).astype(int)) < 0):
            raise ValueError(
                "X is a PLINK set, so the model's covariates must precede its variants"
            )
        X = replace(X, _variants=X._variants[places[places >= first] - first])
        means = X._describe(None, None, None).means
        covariates = X._covariates.values(names[: len(names) - len(means)], None, X.sample_ids)
        return X._with(covariates, np.arange(len(means)), means, np.zeros(len(means), bool))
    return read_features(X)[0]


def _places(present: Names, names: Names) -> list[int]:
    places = {name: j for j, name in enumerate(present)}
    for name in names:
        if name not in places:
            raise ValueError(f"X has no column {name!r}, which the model was fitted with")
    return [places[name] for name in names]
