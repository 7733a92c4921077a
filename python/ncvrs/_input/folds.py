"""The ways to name folds and groups, as row numbers for the crate."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Folds
from .._base.warnings import warn
from .alignment import aligned
from .arrays import as_column, require_per_row
from .data import Data
from .imputed import Imputed, copies_of
from .labels import as_labels, as_text, distinct, warn_of_lookalikes
from .options import as_count
from .plink import Plink
from .plink.ids import UNKNOWN

Split = tuple[list[int], list[int]]


def read_groups(X: Any, groups: Any) -> list[int] | None:
    if groups is None:
        return None
    labels = as_labels(aligned(X, groups, "groups"), "groups")
    numbers = _numbered(labels, "groups")
    if isinstance(X, Plink) and [*map(as_text, labels)] == X._ids().families.tolist():
        return _by_family(numbers, X._ids().families == UNKNOWN)
    if isinstance(X, Imputed):
        require_per_row(labels, "groups", X.shape)
    return numbers * len(copies_of(X))


def _by_family(numbers: list[int], has_no_family: NDArray[np.bool_]) -> list[int] | None:
    """A PLINK set's family ID of 0 means none, so each such sample stands alone."""
    if has_no_family.all():
        warn(
            "groups holds the set's family IDs, but they are all 0, which means unknown. So it is "
            "left out, and any relatives are taken as unrelated."
        )
        return None
    alone = len(numbers) + np.arange(len(numbers))
    return _numbered(np.where(has_no_family, alone, numbers), "groups")


def read_folds(folds: Any, data: Data, groups: list[int] | None, name: str = "folds") -> Folds:
    """They are given for one copy of the rows, and returned for all."""
    if isinstance(folds, numbers.Number | str):
        return as_count(folds, name)
    n = data.shape[0]
    if hasattr(folds, "split"):
        # A splitter counts the rows of X, and cannot read our other storages.
        x = data.x[:n] if isinstance(data.x, np.ndarray) else np.empty((n, 0))
        of_one_copy = groups[: len(groups) // data.copies] if groups is not None else None
        folds = folds.split(x, data.y[:n], None if groups is None else np.array(of_one_copy))
    if isinstance(folds, Iterator):
        folds = list(folds)
    if isinstance(folds, list | tuple) and folds and _is_pair(folds[0]):
        splits = (_as_split(pair, name) for pair in folds)
        return [(_in_each_copy(a, data, name), _in_each_copy(b, data, name)) for a, b in splits]
    if data.copies > 1:
        require_per_row(as_column(folds, name), name, data.shape)
    return _numbered(folds, name) * data.copies


def _in_each_copy(rows: list[int], data: Data, name: str) -> list[int]:
    if data.copies == 1:
        return rows
    n = data.shape[0]
    if max(rows, default=0) >= n:
        raise ValueError(f"{name} names row {max(rows)}, but X has {n} rows")
    return [copy * n + row for copy in range(data.copies) for row in rows]


def _numbered(labels: Any, name: str) -> list[int]:
    found, positions = distinct(as_column(labels, name), name)
    warn_of_lookalikes(found.tolist(), name)
    places: list[int] = positions.tolist()
    return places


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2


def _as_split(pair: Any, name: str) -> Split:
    if not _is_pair(pair):
        raise ValueError(f"{name} must hold pairs of training and held-out rows, not {pair!r}")
    training, held_out = (as_column(rows, name) for rows in pair)
    for rows in (training, held_out):
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0):
            raise ValueError(f"{name} must name rows by their numbers from 0, not as {rows!r}")
    return training.tolist(), held_out.tolist()
