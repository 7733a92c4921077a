"""Any X, in a form that the extension reads where it lies."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Matrix
from .arrays import as_dense, as_numbers


@dataclass(frozen=True)
class Sparse:
    shape: tuple[int, int]
    # The starts of the columns, and the rows of their entries.
    indices: tuple[NDArray[Any], NDArray[Any]]
    values: Floats


def as_matrix(X: Any, allows_gaps: bool = False) -> Matrix:
    """X without a copy, unless its type or its sparse format is one that has no kernels."""
    # Whoever holds such an object has imported its library.
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(X):
        return _as_sparse(X)
    if (dask := sys.modules.get("dask.array")) and isinstance(X, dask.Array):
        from .dask import remote

        return remote(X, allows_gaps)
    return as_dense(X, "X", allows_gaps)


def _as_sparse(X: Any) -> Sparse:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not shape {X.shape}")
    X = X if X.format in ("csc", "csr", "bsr", "coo") else X.tocsr()
    _require_in_range(X)
    X = X.tocsc()
    # Entries that are stored twice add up in their own type, in which True and True are True.
    if X.dtype != np.float64 and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    kind = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    starts, rows = (np.require(array, kind, ["C", "A"]) for array in (X.indptr, X.indices))
    values = np.ascontiguousarray(as_numbers(X.data, "X", np.float64))
    return Sparse(X.shape, (starts, rows), values)


def _require_in_range(X: Any) -> None:
    """SciPy's conversions trust the indices, and crash on bad ones."""
    counts = dict(zip(("row", "column"), X.shape, strict=True))
    if X.format == "coo":
        indices = {"row": X.row, "column": X.col}
        is_sound = len(X.row) == len(X.col) == len(X.data)
    else:
        sides = getattr(X, "blocksize", (1, 1))
        counts = {axis: counts[axis] // side for axis, side in zip(counts, sides, strict=True)}
        outer, inner = ("column", "row") if X.format == "csc" else ("row", "column")
        ends = X.indptr
        is_sound = (
            len(ends) == counts[outer] + 1 and ends[0] == 0 and np.diff(ends).min(initial=0) >= 0
        )
        is_sound = is_sound and ends[-1] <= min(len(X.indices), len(X.data))
        indices = {inner: X.indices[: ends[-1]]} if is_sound else {}
    if not is_sound:
        raise ValueError(f"sparse X ({X.format}) has index arrays that do not match its entries")
    for axis, found in indices.items():
        if not len(found):
            continue
        for index in (found.min(), found.max()):
            if not 0 <= index < counts[axis]:
                raise ValueError(
                    f"sparse X has the {axis} index {index}, out of range for shape {X.shape}"
                )
