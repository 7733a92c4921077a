"""One of the penalties that a cross-validation tried."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.text import counted, penalty_title
from .._base.types import Floats, Integers
from .base import Result


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Result):
    """One penalty's held-out errors, as ``cv.candidates`` has them.

    Attributes
    ----------
    penalty : str
        ``"mcp"``, ``"scad"`` or ``"lasso"``.
    gamma : float or None
        Its γ; None for the lasso.
    lambdas, mean : ndarray of shape (L,)
        The λs that it compared, and the measure at each.
    n_nonzero : ndarray of shape (L,)
        The number of columns in the whole data's model.
    locally_convex : ndarray of shape (L,) or None
        Whether that model lies above λ*; None with ``convexity=False``.
    best_index : int
        The position of its least error.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> [(tried.penalty, tried.gamma) for tried in ncvrs.select(X, y, penalty="auto").candidates]
    [('lasso', None), ('mcp', 3.0)]
    """

    penalty: str
    gamma: float | None
    lambdas: Floats
    mean: Floats
    n_nonzero: Integers
    locally_convex: NDArray[np.bool_] | None
    best_index: int

    def __repr__(self) -> str:
        size = counted(int(self.n_nonzero[self.best_index]), "feature")
        return f"<Candidate: {self._title()}, {self.mean[self.best_index]:.4g} with {size}>"

    def _title(self) -> str:
        return penalty_title(self.penalty, self.gamma)
