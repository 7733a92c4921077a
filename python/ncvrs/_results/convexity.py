"""The margin of local convexity along a path."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._base.text import counted
from .._base.types import Floats
from .._views.summary import Summary, Table
from .base import Result, tabulate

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
        return tabulate({"lambda": self.lambdas, "margin": self.margin}, library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw c*(λ), shaded from λ* on.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import curves

        return curves.convexity(self.lambdas, self.margin, ax)

    def __repr__(self) -> str:
        size = counted(len(self.lambdas), "lambda")
        return f"<LocalConvexity: {size}, lambda_star={self.lambda_star:.4g}>"
