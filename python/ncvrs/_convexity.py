"""Where the objective is convex."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _core
from ._calls import call
from ._input.arrays import Floats
from ._input.data import read_weight
from ._input.features import read_features
from ._input.keywords import checked
from ._input.options import as_word
from ._path import PathFit
from ._result import Result, require_type
from ._summary import Summary, Table
from ._tables import data_frame
from ._text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LocalConvexity(Result):
    """How far the objective is from losing its local convexity, along a path.

    Attributes
    ----------
    lambdas : ndarray of shape (L,)
        Those of the path.
    margin : ndarray of shape (L,)
        c*(λ): the objective's least curvature in the features that are nonzero at that λ or the
        next. Infinite if there are none.
    lambda_star : float
        The largest λ whose margin is negative, or 0.0 if there is none.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.local_convexity(ncvrs.fit(X, y), X, y)
    >>> bool(found.margin.min() > 0), found.lambda_star
    (True, 0.0)
    """

    lambdas: Floats
    margin: Floats
    lambda_star: float

    def summary(self) -> Summary:
        """λ*, and the margin at ten λs along the path, as text."""
        verdict = f"down to lambda*={self.lambda_star:.4g}" if self.lambda_star else "throughout"
        step = -(-len(self.lambdas) // 10)
        rows = [*zip(self.lambdas[::step], self.margin[::step], strict=True)]
        return Summary(f"Locally convex {verdict}", Table(("lambda", "margin"), rows))

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each λ.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        return data_frame({"lambda": self.lambdas, "margin": self.margin}, library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw c*(λ), shaded from λ* on.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from ._plots import curves

        return curves.convexity(self, ax)

    def __repr__(self) -> str:
        size = counted(len(self.lambdas), "lambda")
        return f"<LocalConvexity: {size}, lambda_star={self.lambda_star:.4g}>"


@checked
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
        From ``ncvrs.fit``, or a cross-validation's ``path``.
    X, y, sample_weight, offset, strata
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
    arguments = path._with_data(X, y, sample_weight, offset, strata)
    found = path._call(_core.local_convexity, arguments)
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
    return call(_core.convex_gamma, x, as_word(penalty, "penalty"), weight, names=features.names)
