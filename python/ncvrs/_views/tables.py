"""The columns that name features in a data frame."""

from __future__ import annotations

from collections.abc import Iterable

from .._base.groups import Groups
from .._base.types import Titles


def feature_column(names: Titles | None, columns: Iterable[int]) -> list[int | str]:
    """If any feature has a name, all are text: Polars requires entries of one type."""
    return storable(str(names[j]) if names else int(j) for j in columns)


def group_column(groups: Groups | None, columns: Iterable[int]) -> list[int | str] | None:
    """Its entries are of one type, as Polars requires."""
    if groups is None:
        return None
    is_mixed = len({*map(type, groups.labels)}) > 1
    return storable(str(label) if is_mixed else label for label in groups.of(columns))


def storable(names: Iterable[int | str]) -> list[int | str]:
    # Arrow's strings cannot hold the lone surrogates that a wrong decoding leaves.
    return [
        name.encode(errors="backslashreplace").decode() if isinstance(name, str) else name
        for name in names
    ]
