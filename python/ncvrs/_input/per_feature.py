"""The options that have a number for each feature."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _core
from .._base.types import Expansion, Floats
from .._base.warnings import warn
from .arrays import as_vector
from .columns import is_pandas
from .features import Features
from .names import joined, made_distinct
from .options import as_number, is_integer


def by_name(value: Any) -> dict[Any, Any] | None:
    """A pandas Series as a mapping, unless its index is only the default one."""
    if not (is_pandas(value) and value.ndim == 1 and value.index.tolist() != [*range(len(value))]):
        return None
    # A repeated name has the suffix that it has as a feature.
    labels = [*map(joined, value.index)]
    return dict(zip(labels if value.index.is_unique else made_distinct(labels), value, strict=True))


def as_factors(value: Any, name: str, n_features: int, features: Features) -> Floats | None:
    if value is None and not features.n_covariates:
        return None
    if features.additions and features.added:
        return _with_added_factors(value, name, n_features, features, features.additions.expansion)
    factors = np.ones(n_features)
    factors[: features.n_covariates] = 0
    return _per_feature(value, name, factors, features)


def _with_added_factors(
    value: Any, name: str, n_features: int, features: Features, expansion: Expansion
) -> Floats | None:
    """An added feature takes its factor from its columns, unless it is given one."""
    value = by_name(value) or value
    for_added = {}
    if isinstance(value, Mapping):
        labels = features.groups.of(features.added) if features.groups else []
        known = {*map(features.name, features.added), *labels}
        for_added = {key: number for key, number in value.items() if key in known}
        value = {key: number for key, number in value.items() if key not in known}
    n_plain = n_features - len(features.added)
    factors = as_factors(value, name, n_plain, features.plain)
    if factors is None or len(factors) != n_plain:
        return factors
    return _per_feature(for_added, name, _core.spread_factors(expansion, factors), features)


def as_bounds(value: Any, name: str, n_features: int, features: Features) -> Floats | None:
    if value is None:
        return None
    if not ((isinstance(value, tuple | list) or np.ndim(value)) and len(value) == 2):
        raise TypeError(
            "bounds must be a pair (lower, upper), each a number, an array, a mapping from feature "
            f"to number, or None; not {reprlib.repr(value)}"
        )
    if added := features.added:
        of_plain: Any = as_bounds(value, name, n_features - len(added), features.plain)
        unbounded = np.full((len(added), 2), [-np.inf, np.inf])
        return np.concatenate([of_plain[: added.start], unbounded, of_plain[added.start :]])
    sides = []
    for given, side, default in zip(value, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        if isinstance(given, numbers.Number | str):
            limits = np.full(n_features, as_number(given, f"bounds' {side}"))
        else:
            limits = _per_feature(given, name, np.full(n_features, default), features)
        if len(limits) != n_features:
            raise ValueError(
                f"bounds has {len(limits)} {side} ones, but X has {n_features} features"
            )
        sides.append(limits)
    # Without this, a coefficient on a bound of −0.0 would be printed with its sign.
    bounds: Floats = np.column_stack(sides) + 0.0
    return bounds


def _per_feature(value: Any, name: str, defaults: Floats, features: Features) -> Floats:
    """From an array by feature or by a frame's column, or a mapping that changes `defaults`."""
    value = by_name(value) or value
    coding = features.coding
    if not isinstance(value, Mapping | None):
        given = as_vector(value, name).copy()
        is_by_column = coding and len(coding.columns) == len(given) != len(defaults)
        return np.repeat(given, coding.widths()) if coding and is_by_column else given
    columns = features.spans
    # A level's own number overrides that of its category.
    entries = sorted((value or {}).items(), key=lambda entry: joined(entry[0]) not in columns)
    for key, given_number in entries:
        number = as_number(given_number, f"{name}[{key!r}]")
        defaults[_places(key, name, len(defaults), features)] = number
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
        columns = features.find(key, n_features, name)
    except ValueError:
        return is_member
    if is_member[columns].all():
        return is_member
    warn(
        f"In {name}, {key!r} is taken as a column, though another group has that label. "
        "Give the groups other labels, or give an array."
    )
    return columns
