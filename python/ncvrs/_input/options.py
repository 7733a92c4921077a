"""The options of a fit. Types are checked here, and ranges by the crate."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.types import Floats, Options
from .._base.warnings import warn
from .arrays import as_vector
from .columns import is_pandas
from .features import Features
from .names import joined, made_distinct

DEFAULT_N_LAMBDAS = 100


def read_options(given: Mapping[str, Any], n_features: int, features: Features) -> Options:
    """Converts the keyword arguments of `fit`, all of which are in `given`."""

    def optional(convert: Any, name: str) -> Any:
        return None if given[name] is None else convert(given[name], name)

    n_lambdas, ties = as_count(given["n_lambdas"], "n_lambdas"), as_word(given["ties"], "ties")
    return Options(
        family=as_word(given["family"], "family"),
        penalty=as_word(given["penalty"], "penalty"),
        gamma=optional(as_number, "gamma"),
        l1_ratio=as_number(given["l1_ratio"], "l1_ratio"),
        penalty_factor=_as_factors(given["penalty_factor"], n_features, features),
        feature_groups=features.groups.numbers if features.groups else None,
        bounds=_as_bounds(given["bounds"], n_features, features),
        lambdas=optional(as_values, "lambdas"),
        n_lambdas=None if n_lambdas == DEFAULT_N_LAMBDAS else n_lambdas,
        lambda_min_ratio=optional(as_number, "lambda_min_ratio"),
        max_features=optional(as_count, "max_features"),
        weight_kind=as_choice(given["weight_kind"], "weight_kind", ("counts", "sampling")),
        standardize=as_flag(given["standardize"], "standardize"),
        fit_intercept=as_flag(given["fit_intercept"], "fit_intercept"),
        rescale=as_word(given["rescale"], "rescale"),
        solver=as_word(given["solver"], "solver"),
        ties=None if ties == "efron" else ties,
        convexity=as_flag(given["convexity"], "convexity"),
        tol=as_number(given["tol"], "tol"),
        max_iter=as_count(given["max_iter"], "max_iter"),
        threads=optional(as_threads, "n_jobs"),
        progress=optional(as_flag, "progress"),
    )


def as_word(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value.lower()


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    word = as_word(value, name)
    if word not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return word


def as_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def as_count(value: Any, name: str) -> int:
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not 0 <= value < 2**63:
        limit = "not be negative" if value < 0 else "be below 2**63"
        raise ValueError(f"{name} must {limit}, but is {value}")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_threads(value: Any, name: str) -> int | None:
    if is_integer(value) and value < 1:
        if value == -1:
            return None
        raise ValueError(f"{name} must be at least 1, or None or -1 for all cores, not {value}")
    return as_count(value, name)


def as_values(value: Any, name: str) -> Floats:
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0
    return as_vector([value] if is_scalar else value, name).copy()


def by_name(value: Any) -> dict[Any, Any] | None:
    """A pandas Series as a mapping, unless its index is only the default one."""
    if not (is_pandas(value) and value.ndim == 1 and value.index.tolist() != [*range(len(value))]):
        return None
    # A repeated name has the suffix that it has as a feature.
    labels = [*map(joined, value.index)]
    return dict(zip(labels if value.index.is_unique else made_distinct(labels), value, strict=True))


def _as_factors(value: Any, n_features: int, features: Features) -> Floats | None:
    if value is None and not features.n_covariates:
        return None
    factors = np.ones(n_features)
    factors[: features.n_covariates] = 0
    return _per_feature(value, "penalty_factor", factors, features)


def _as_bounds(value: Any, n_features: int, features: Features) -> Floats | None:
    if value is None:
        return None
    if not ((isinstance(value, tuple | list) or np.ndim(value)) and len(value) == 2):
        raise TypeError(
            "bounds must be a pair (lower, upper), each a number, an array, a mapping from feature "
            f"to number, or None; not {reprlib.repr(value)}"
        )
    sides = []
    for side, name, default in zip(value, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        is_one = isinstance(side, numbers.Number | str)
        own = np.full(n_features, as_number(side, f"bounds' {name}") if is_one else default)
        own = own if is_one else _per_feature(side, "bounds", own, features)
        if len(own) != n_features:
            raise ValueError(f"bounds has {len(own)} {name} ones, but X has {n_features} features")
        sides.append(own)
    # Without this, a coefficient on a bound of −0.0 would be printed with its sign.
    return np.column_stack(sides) + 0.0


def _per_feature(value: Any, name: str, defaults: Floats, features: Features) -> Floats:
    """From an array by feature or by a frame's column, or a mapping that changes `defaults`."""
    value, coding = by_name(value) or value, features.coding
    if not isinstance(value, Mapping | None):
        given = as_vector(value, name).copy()
        is_by_column = coding and len(coding.columns) == len(given) != len(defaults)
        return np.repeat(given, coding.widths()) if coding and is_by_column else given
    columns = coding.ranges() if coding else {}
    # A level's own number overrides that of its category.
    for key, number in sorted((value or {}).items(), key=lambda own: joined(own[0]) not in columns):
        defaults[_places(key, name, len(defaults), features)] = as_number(
            number, f"{name}[{key!r}]"
        )
    return defaults


def _places(key: Any, name: str, n_features: int, features: Features) -> Any:
    """A group's label stands for its features, unless a feature outside it goes by the same."""
    groups = features.groups
    if not groups or key not in groups.by_label:
        return features.find(key, n_features, name)
    is_member = groups.numbers == groups.by_label[key]
    if features.names and str(key) not in features.names and is_integer(key):
        return is_member
    try:
        own = features.find(key, n_features, name)
    except ValueError:
        return is_member
    if is_member[own].all():
        return is_member
    warn(
        f"In {name}, {key!r} is taken as a column, though another group has that label. "
        "Give the groups other labels, or give an array."
    )
    return own
