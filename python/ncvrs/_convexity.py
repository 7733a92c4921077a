"""Where the objective is convex."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats
from ._data import read_weight
from ._features import read_features
from ._options import as_word
from ._path import PathFit
from ._result import Result, require_type
from ._text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LocalConvexity(Result):
    """How far the objective is from losing its local convexity, along a path.

    Attributes
    ----------
    lambdas : ndarray of shape (L,)
    margin : ndarray of shape (L,)
        c*(λ): the objective's least curvature in the features that are nonzero at that λ or the
        next. Infinite if there are none.
    lambda_star : float
        The largest λ whose margin is negative, or 0.0 if there is none.
    """

    lambdas: Floats
    margin: Floats
    lambda_star: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw c*(λ), shaded from λ* on."""
        from ._plots import curves

        return curves.convexity(self, ax)

    def __repr__(self) -> str:
        size = counted(len(self.lambdas), "lambda")
        return f"<LocalConvexity: {size}, lambda_star={self.lambda_star:.4g}>"


def local_convexity(
    path: PathFit,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> LocalConvexity:
    """Measure the local convexity of a path at every λ.

    Parameters
    ----------
    path : PathFit
    X, y, sample_weight, offset, strata
        The data that it was fitted to. Any others are refused.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((20, 50))
    >>> y = X[:, 0] + rng.standard_normal(20)
    >>> path = ncvrs.fit(X, y)
    >>> ncvrs.local_convexity(path, X, y).lambda_star == path.lambda_star
    True
    """
    require_type(path, "path", PathFit, "such as fit(X, y) or cv.path")
    found = _core.local_convexity(*path._with_data(X, y, sample_weight, offset, strata))
    return LocalConvexity(path.lambdas, *found)


def convex_gamma(X: Any, penalty: str = "mcp", *, sample_weight: ArrayLike | None = None) -> float:
    """The γ above which a standardised linear model's objective is globally convex.

    It is infinite if the columns are collinear, as they are when p ≥ n. Constant columns never
    enter a model, and are left out.

    Parameters
    ----------
    X : array of shape (n, p)
    penalty : {"mcp", "scad"}
    sample_weight : array of shape (n,), optional

    Examples
    --------
    >>> import ncvrs
    >>> round(ncvrs.convex_gamma([[1, 1], [2, 3], [3, 2], [4, 4]]), 6)  # correlation 0.8
    5.0
    """
    weight = read_weight(X, sample_weight)
    return _core.convex_gamma(
        read_features(X, weight=weight)[0], as_word(penalty, "penalty"), weight
    )
