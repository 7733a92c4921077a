"""X for a new fit, and X laid out as an earlier fit's was."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._arrays import Floats, require_per_row
from ._names import Names, column_names, read_names
from ._plink import Plink
from ._plink.variants import Variants
from ._storage import Matrix, as_matrix


@dataclass(frozen=True, eq=False)
class Features:
    """What the columns of a fit stand for."""

    names: Names | None = None
    variants: Variants | None = None

    @property
    def n_covariates(self) -> int:
        return len(self.names or ()) - len(self.variants.means) if self.variants else 0


def aligned(X: Any, values: Any, name: str) -> Any:
    """Something with a value for each row of X, in the order of those rows."""
    return X._aligned(values, name) if isinstance(X, Plink) else values


def read_features(
    X: Any, names: Any = None, weight: Floats | None = None, threads: int | None = None
) -> tuple[Matrix, Features]:
    if not isinstance(X, Plink):
        x = as_matrix(X)
        return x, Features(read_names(column_names(X), names, x.shape[1]))
    if weight is not None:
        require_per_row(weight, "sample_weight", X.shape)
    features = Features(read_names(X.feature_names, names, 0), X._describe(weight, threads))
    return match_features(X, features), features


def match_features(X: Any, known: Features, used: Iterable[int] | None = None) -> Matrix:
    """X with the columns of a fit: matched by name where both have names, or else by position.

    A PLINK set needs only the variants that are `used`.
    """
    names = known.names
    if isinstance(X, Plink):
        if not (names and known.variants):
            return _as_unknown(X, names)
        return X._packed(names, known.variants, range(len(names)) if used is None else used)
    own = column_names(X)
    if names is None or own is None or own == names:
        return as_matrix(X)
    return as_matrix(np.asarray(X)[:, _places(own, names)])


def _as_unknown(X: Plink, names: Names | None) -> Matrix:
    """A fit to an array knows no alleles or means, so the file's own must do."""
    if names is not None and names != X.feature_names:
        places, first = np.array(_places(X.feature_names, names)), X.n_covariates
        if np.any(np.diff(1 * (places >= first)) < 0):
            raise ValueError(
                "X is a PLINK set, so the model's covariates must precede its variants"
            )
        X = replace(
            X,
            feature_names=names,
            _covariates=X._covariates[:, places[places < first]],
            _variants=X._variants[places[places >= first] - first],
        )
    return read_features(X)[0]


def _places(own: Names, names: Names) -> list[int]:
    places = {name: j for j, name in enumerate(own)}
    for name in names:
        if name not in places:
            raise ValueError(f"X has no column {name!r}, which the model was fitted with")
    return [places[name] for name in names]
