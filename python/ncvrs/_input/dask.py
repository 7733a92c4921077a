"""Dask arrays. Each block is read where it lies, and only results and working columns travel."""

from __future__ import annotations

import threading
import warnings
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from numpy.typing import NDArray

from .. import _core
from .._base.types import Floats
from .arrays import MISSING_ADVICE, as_dense, as_numbers

# Columns are kept up to this many bytes, since folds ask for much the same ones.
KEPT_BYTES = 2**28


@dataclass(frozen=True)
class Remote:
    shape: tuple[int, int]
    reader: Reader


def remote(X: Any, allows_gaps: bool) -> Remote:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not shape {X.shape}")
    if np.isnan(X.shape).any():
        raise ValueError(
            f"X has unknown chunk sizes (shape {X.shape}); use X.compute_chunk_sizes()"
        )
    as_numbers(np.empty(0, X.dtype), "X", np.float64)
    if allows_gaps and isinstance(X._meta, np.ma.MaskedArray):
        kind = np.result_type(X.dtype, np.float32)
        X = X.astype(kind).map_blocks(np.ma.filled, np.nan, meta=np.empty((0, 0), kind))
    return Remote(X.shape, Reader(X))


class Reader:
    """What the extension calls, from any of its threads."""

    def __init__(self, X: Any) -> None:
        # Empty chunks have no part to play.
        self.X = X.rechunk([tuple(filter(None, sizes)) or sizes for sizes in X.chunks])
        self.scheduler = get_scheduler(collections=[X])
        self.kept: dict[int, Floats] = {}
        self.lock = threading.Lock()

    def row(self, row: int) -> Floats:
        return self._take(np.array([row]), np.arange(self.X.shape[1])).T

    def scan(self, origin: Floats, vectors: Floats, n_linear: int, skips_nan: bool) -> Floats:
        heights, widths = self.X.chunks
        parts = da.blockwise(
            *(_scan_block, "ikj", self.X, "ij"),
            *(da.from_array(origin, (widths,), name=False), "j"),
            *(da.from_array(vectors, (-1, heights), name=False), "ki"),
            n_linear=n_linear,
            skips_nan=skips_nan,
            adjust_chunks={"i": 1},
            meta=np.empty((0, 0, 0)),
        )
        # The graph fixes the order of the sums, whichever workers run it.
        return self._compute(parts.sum(axis=0))

    def fetch(self, rows: NDArray[np.uintp], columns: NDArray[np.uintp]) -> Floats:
        wanted = columns.tolist()
        most = KEPT_BYTES // (8 * self.X.shape[0])
        # A reading of all columns in turn would only push out those that are worth keeping.
        if len(wanted) > most // 4 or not wanted:
            return self._take(rows, columns)
        with self.lock:
            # The latest to be used come last.
            found = {j: self.kept.pop(j) for j in wanted if j in self.kept}
            if new := [j for j in wanted if j not in found]:
                whole = self._take(np.arange(self.X.shape[0]), np.array(new))
                found.update(zip(new, map(np.copy, whole), strict=True))
            self.kept = dict([*self.kept.items(), *found.items()][-most:])
        return np.array([found[j][rows] for j in wanted])

    def _take(self, rows: NDArray[Any], columns: NDArray[Any]) -> Floats:
        """A row for each column. Only the blocks that hold some of them are touched."""
        if not (len(rows) and len(columns)):
            return np.empty((len(columns), len(rows)))
        heights, widths = self.X.chunks
        tall, by_row, row_order = _by_chunk(rows, heights)
        wide, by_column, column_order = _by_chunk(columns, widths)
        parts = da.blockwise(
            *(_take_block, "ij", self.X.blocks[tall].blocks[:, wide], "ij"),
            *(by_row, "ik", by_column, "jk"),
            concatenate=True,
            align_arrays=False,
            adjust_chunks={"i": by_row.chunks[0], "j": by_column.chunks[0]},
            meta=np.empty((0, 0), self.X.dtype),
        )
        picked: Floats = _pick(self._compute(parts), row_order, column_order)
        return picked.T

    def _compute(self, array: Any) -> Floats:
        with warnings.catch_warnings():
            # Residuals go in the graph, from which a lost worker's copy can be made again.
            warnings.filterwarnings("ignore", "Sending large graph")
            return np.require(array.compute(scheduler=self.scheduler), np.float64, ["A", "E"])


def _by_chunk(indices: NDArray[Any], sizes: tuple[int, ...]) -> tuple[list[int], Any, NDArray[Any]]:
    """The chunks that hold these indices, their places in each, and the way back to their order."""
    indices, order = np.unique(indices.astype(np.intp), return_inverse=True)
    starts = np.cumsum([0, *sizes])
    owners = np.searchsorted(starts, indices, "right") - 1
    chunks, counts = np.unique(owners, return_counts=True)
    places = np.column_stack([indices - starts[owners], np.array(sizes)[owners]])
    return chunks.tolist(), da.from_array(places, (tuple(counts.tolist()), 2), name=False), order


def _dense(block: Any, shape: tuple[int, ...]) -> Any:
    """Dask trusts the chunk sizes that it was told, though a task may give any block."""
    block = block.toarray() if hasattr(block, "toarray") else block
    if np.shape(block) != shape:
        raise ValueError(f"a block of X has shape {np.shape(block)}, but its chunk has {shape}")
    if np.ma.is_masked(block):
        raise ValueError(f"X is masked in one of its blocks{MISSING_ADVICE}")
    return block


def _scan_block(
    block: Any, origin: Floats, vectors: Floats, n_linear: int, skips_nan: bool
) -> Floats:
    origin, vectors = (np.require(array, np.float64, ["C", "A"]) for array in (origin, vectors))
    block = as_dense(_dense(block, (vectors.shape[1], len(origin))))
    return _core.scan(block, origin, vectors, n_linear, skips_nan)[np.newaxis]


def _take_block(block: Any, rows: NDArray[Any], columns: NDArray[Any]) -> Any:
    """Each row of `rows` and of `columns` has a place in the chunk, and that chunk's size."""
    return _pick(_dense(block, (int(rows[0, 1]), int(columns[0, 1]))), rows[:, 0], columns[:, 0])


def _pick(table: Any, rows: NDArray[Any], columns: NDArray[Any]) -> Any:
    """A run of neighbours needs no copy."""

    def as_index(places: NDArray[Any]) -> Any:
        return slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places

    return table[:, as_index(columns)][as_index(rows)]
