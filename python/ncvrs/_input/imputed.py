"""Completed copies of one table, from multiple imputation."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import as_dense
from .columns import is_pandas, unwrapped


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Imputed:
    """Completed copies of one table, from any tool for multiple imputation. It serves as X.

    The copies get one selection: they are stacked, and a row's copies share its weight and its
    fold. ``ncvrs.refit`` fits each, and pools them by Rubin's rules. y and whatever else goes with
    the rows are given once, as for a single copy.

    Parameters
    ----------
    copies : list of frames or arrays
        Two or more, with the same rows in the same order, and the same columns.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 5))
    >>> y = 2 * X[:, 3] + rng.standard_normal(200)
    >>> copies = [np.where(X > 2, rng.normal(2.4, 0.3, X.shape), X) for _ in range(5)]
    >>> list(ncvrs.select(ncvrs.Imputed(copies), y).one_se.selected)
    [3]
    """

    copies: tuple[Any, ...]

    def __init__(self, copies: Iterable[Any]) -> None:
        is_one_table = len(getattr(copies, "shape", "...")) < 3
        if is_one_table or isinstance(copies, str | Mapping) or not isinstance(copies, Iterable):
            raise TypeError(
                f"copies must be a list of completed tables, not a {type(copies).__name__}"
            )
        object.__setattr__(self, "copies", tuple(copies))
        if len(self.copies) < 2:
            raise ValueError(f"Imputed needs at least two copies, not {len(self.copies)}")
        for number, copy in enumerate(self.copies):
            _require_alike(copy, number, self.copies[0])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one copy."""
        return tuple(np.shape(self.copies[0]))

    def __repr__(self) -> str:
        return f"<Imputed: {len(self.copies)} copies of shape {self.shape}>"


def _require_alike(copy: Any, number: int, first: Any) -> None:
    if isinstance(copy, Imputed) or hasattr(copy, "n_covariates"):
        raise TypeError(f"Imputed takes frames and arrays, not a {type(copy).__name__}")
    if len(np.shape(copy)) != 2 or np.shape(copy) != np.shape(first):
        raise ValueError(
            "the copies of Imputed must be tables of one shape, "
            f"but copy {number} has shape {np.shape(copy)}, and the first {np.shape(first)}"
        )
    copy, first = unwrapped(copy), unwrapped(first)
    if is_pandas(copy) and is_pandas(first) and not copy.index.equals(first.index):
        raise ValueError(
            f"copy {number} of Imputed has another index than the first; all need the same rows in "
            "the same order"
        )


def copies_of(X: Any) -> tuple[Any, ...]:
    """Any other X is its own only copy."""
    return X.copies if isinstance(X, Imputed) else (X,)


def for_each_copy(values: Any, count: int) -> Any:
    """An array that goes with the rows of one copy, repeated for the stack of them all."""
    return values if values is None or count == 1 else np.concatenate([values] * count)


def stacked(matrices: list[Any], allows_gaps: bool) -> Any:
    """Arrays, sparse matrices or Dask arrays, one on top of another."""
    if len(matrices) == 1:
        return matrices[0]
    if (sparse := sys.modules.get("scipy.sparse")) and any(map(sparse.issparse, matrices)):
        return sparse.vstack([*map(sparse.coo_matrix, matrices)])
    if (dask := sys.modules.get("dask.array")) and isinstance(matrices[0], dask.Array):
        return dask.concatenate(matrices)
    return np.concatenate([as_dense(matrix, "X", allows_gaps) for matrix in matrices])
