"""The argument ``feature_groups``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base.groups import Groups
from .._base.text import name_of
from .arrays import require_present
from .features import Features
from .labels import as_text
from .names import joined
from .options import is_integer
from .per_feature import by_name

Label = int | str


def read_feature_groups(value: Any, n_features: int, features: Features) -> Groups | None:
    """None if every feature is alone, and the caller has not labelled them."""
    if value is None:
        return None
    if isinstance(value, str):
        if value.lower() != "auto":
            raise ValueError(
                'feature_groups must be "auto", a label for each column, or a mapping from label '
                f"to columns, not {value!r}"
            )
        is_needed = any(span.stop - span.start > 1 for span in features.spans.values())
        return _from_mapping({}, n_features, features) if is_needed else None
    if (named := by_name(value)) is not None:
        require_present(np.asarray(value, object), "feature_groups")
        value = _inverse(named.items())
    if isinstance(value, Mapping):
        return _from_mapping(value, n_features, features)
    labels = _from_vector(value)
    first = features.n_covariates
    if first and first + len(labels) == n_features:
        return _from_mapping(
            _inverse(zip((features.names or ())[first:], labels, strict=True)), n_features, features
        )
    return Groups.of_labels(_for_features(labels, n_features, features))


def _inverse(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    members: dict[Any, list[Any]] = {}
    for column, label in pairs:
        members.setdefault(label, []).append(column)
    return members


def _label(label: Any) -> Label:
    """Of a type that can be saved."""
    is_whole = is_integer(label) or (isinstance(label, float | np.floating) and label.is_integer())
    return int(label) if is_whole else as_text(joined(label))


def _from_vector(value: Any) -> list[Label]:
    if not isinstance(value, Iterable) or isinstance(value, set | frozenset | bytes):
        raise TypeError(f"feature_groups must have a label for each column, not {value!r}")
    given = [*value] if getattr(value, "ndim", 1) == 1 else [[]]
    if any(isinstance(label, list | range | set | np.ndarray) for label in given):
        raise TypeError(
            "feature_groups must have one label for each column; to list each group's columns, "
            "pass a mapping from label to columns"
        )
    require_present(np.fromiter(given, object), "feature_groups")
    return [*map(_label, given)]


def _for_features(labels: list[Label], n_features: int, features: Features) -> list[Label]:
    """A label for each column of a frame goes to all that column's features."""
    coding = features.coding
    if coding and not features.variants and len(coding.columns) == len(labels):
        widths = zip(labels, coding.widths(), strict=True)
        return [label for label, width in widths for _ in range(width)]
    if len(labels) != n_features:
        has = f"{n_features} columns"
        if coding and not features.variants and len(coding.columns) != n_features:
            has = f"{len(coding.columns)} columns, which give {n_features} features"
        raise ValueError(f"feature_groups has {len(labels)} labels, but X has {has}")
    return labels


def _from_mapping(value: Mapping[Any, Any], n_features: int, features: Features) -> Groups:
    labels: list[Label | None] = [None] * n_features
    if len(taken := {*map(_label, value)}) < len(value):
        raise ValueError("feature_groups has two labels that are spelt alike")
    for label, members in value.items():
        is_one = isinstance(members, str) or not isinstance(members, Iterable)
        for member in [members] if is_one else members:
            for j in features.find(member, n_features, "feature_groups"):
                if labels[j] not in (None, _label(label)):
                    raise ValueError(
                        f"feature_groups puts column {name_of(features.names, j)!r} in two groups, "
                        f"{labels[j]!r} and {_label(label)!r}"
                    )
                labels[j] = _label(label)

    def fresh(name: Label) -> Label:
        """A column that is alone goes by its name, unless a group has taken that."""
        while name in taken:
            name = f"{name} (other)"
        taken.add(name)
        return name

    for name, span in features.spans.items():
        if None in labels[span]:
            rest = fresh(name)
            labels[span] = [rest if label is None else label for label in labels[span]]
    return Groups.of_labels(
        [
            fresh(name_of(features.names, j)) if label is None else label
            for j, label in enumerate(labels)
        ]
    )
