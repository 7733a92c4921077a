"""Where the objective is convex."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.calling import call
from .._input.data import read_weight
from .._input.imputed import copies_of, for_each_copy
from .._input.keywords import checked
from .._input.matrices import read_features
from .._input.options import as_word
from .._results.base import require_type
from .._results.convexity import LocalConvexity
from .._results.path import PathFit


@checked
def local_convexity(
    path: PathFit,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    kinship: Any = None,
) -> LocalConvexity:
    """Measure the local convexity of a path at every λ.

    Parameters
    ----------
    path : PathFit
        From ``ncvrs.fit``, or a cross-validation's ``path``.
    X, y, sample_weight, offset, strata, kinship
        The data that it was fitted to. Any others are refused.

    Returns
    -------
    LocalConvexity
        The curve c*(λ), and λ*.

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
    arguments = path._with_data(X, y, sample_weight, offset, strata, kinship)
    found = path._setup.call(_core.local_convexity, arguments)
    return LocalConvexity(path.lambdas, *found)


@checked
def convex_gamma(X: Any, penalty: str = "mcp", *, sample_weight: ArrayLike | None = None) -> float:
    """The γ above which a standardised linear model's objective is globally convex.

    It is infinite if the columns are collinear, as they are when p ≥ n. Constant columns never
    enter a model, and are left out.

    Parameters
    ----------
    X, sample_weight
        As for ``ncvrs.fit``.
    penalty : {"mcp", "scad"}
        The penalty whose γ is wanted.

    Returns
    -------
    float
        1/c for MCP and 1 + 1/c for SCAD, where c is the least eigenvalue of the correlations.

    Examples
    --------
    >>> import ncvrs
    >>> round(ncvrs.convex_gamma([[1, 1], [2, 3], [3, 2], [4, 4]]), 6)  # correlation 0.8
    5.0
    """
    weight = read_weight(X, sample_weight)
    x, features = read_features(X, weight=weight)
    weight = for_each_copy(weight, len(copies_of(X)))
    return call(_core.convex_gamma, x, as_word(penalty, "penalty"), weight, names=features.names)
