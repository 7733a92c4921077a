"""Columns as data frames."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.groups import Groups
from .._base.text import name_of
from .._base.types import Names

LIBRARIES = ("pandas", "polars")


def data_frame(columns: dict[str, Any], library: str | None) -> Any:
    """Of that library, or of the first that is installed. A column that is None is left out."""
    wanted = LIBRARIES if library is None else (library,)
    for name in filter(importlib.util.find_spec, wanted):
        own = {key: values for key, values in columns.items() if values is not None}
        # Copies, since the caller may write to a frame.
        own |= {key: values.copy() for key, values in own.items() if isinstance(values, np.ndarray)}
        return importlib.import_module(name).DataFrame(own)
    raise ImportError(f"to_frame needs {' or '.join(wanted)}: pip install {wanted[0]}")


def feature_column(names: Names | None, columns: Iterable[int]) -> list[int | str]:
    return storable(name_of(names, j) for j in columns)


def group_column(groups: Groups | None, columns: Iterable[int]) -> list[int | str] | None:
    """Its entries are of one type, as Polars requires."""
    if groups is None:
        return None
    is_mixed = len({*map(type, groups.labels)}) > 1
    return storable(str(label) if is_mixed else label for label in groups.of(columns))


def storable(names: Iterable[int | str]) -> list[int | str]:
    # Arrow's strings cannot hold the lone surrogates that a wrong decoding leaves.
    return [
        n.encode(errors="backslashreplace").decode() if isinstance(n, str) else n for n in names
    ]
