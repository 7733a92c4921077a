"""The penalties as functions of arrays.

Examples
--------
>>> from ncvrs.penalties import MCP
>>> MCP(2).value([1, 2, 4], lam=1).tolist()
[0.75, 1.0, 1.0]
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._input.arrays import as_any_shape
from ._input.options import as_choice, as_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["MCP", "SCAD", "Lasso"]


class _Penalty:
    """Arguments broadcast against each other, and two scalars give a scalar."""

    def value(self, beta: ArrayLike, lam: ArrayLike) -> Any:
        """p(|β|) at each ``beta`` and level ``lam``, which broadcast against each other."""
        return self._apply("value", "beta", beta, lam)

    def derivative(self, beta: ArrayLike, lam: ArrayLike) -> Any:
        """p′(|β|) at each ``beta`` and level ``lam``. It is never negative, and λ at zero."""
        return self._apply("derivative", "beta", beta, lam)

    def threshold(self, z: ArrayLike, lam: ArrayLike) -> Any:
        """The β that minimises (β − z)²/2 + p(|β|), at each ``z`` and level ``lam``."""
        return self._apply("threshold", "z", z, lam)

    def plot(self, ax: Axes | None = None, *, kind: str = "value", lam: float = 1.0) -> Axes:
        """Draw one of the three functions.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. It is returned, and penalties can share it.
        kind : {"value", "derivative", "threshold"}
            The function to draw.
        lam : float
            The level λ.
        """
        from ._views.plots import curves

        kind = as_choice(kind, "kind", ("value", "derivative", "threshold"))
        if not 0 < as_number(lam, "lam") < np.inf:
            raise ValueError(f"lam must be finite and above 0, not {lam}")
        name, gamma = self._key()
        reach = lam * max(5, 1.25 * (gamma or 0))
        x = np.linspace(0 if kind == "derivative" else -reach, reach, 1001)
        label = name if gamma is None else f"{name}, γ = {gamma:g}"
        return curves.penalty(x, getattr(self, kind)(x, lam), kind, label, ax)

    def __post_init__(self) -> None:
        self.value(0, 0)  # which checks γ

    def _key(self) -> tuple[str, float | None]:
        has_gamma = hasattr(self, "gamma")
        return type(self).__name__, as_number(vars(self)["gamma"], "gamma") if has_gamma else None

    def _apply(self, function: str, name: str, given: ArrayLike, lam: ArrayLike) -> Any:
        """`name` is that of the argument that was `given`."""
        x = as_any_shape(given, name)
        lambdas = as_any_shape(lam, "lam")
        try:
            shape = np.broadcast_shapes(x.shape, lambdas.shape)
        except ValueError:
            shapes = f"{name} has shape {x.shape} and lam has shape {lambdas.shape}"
            raise ValueError(f"{shapes}, which do not broadcast") from None
        x, lambdas = (np.broadcast_to(values, shape).ravel() for values in (x, lambdas))
        return _core.penalty(*self._key(), function, x, lambdas).reshape(shape)[()]


@dataclass(frozen=True)
class MCP(_Penalty):
    """The minimax concave penalty: p′(t) = max(λ − t/γ, 0).

    Parameters
    ----------
    gamma : float
        γ, above 1.

    Examples
    --------
    >>> from ncvrs.penalties import MCP
    >>> MCP(2).threshold([0.5, 1.5, -4], lam=1).tolist()
    [0.0, 1.0, -4.0]
    """

    gamma: float = 3.0


@dataclass(frozen=True)
class SCAD(_Penalty):
    """Smoothly clipped absolute deviation: p′(t) = min(λ, max(γλ − t, 0)/(γ − 1)).

    Parameters
    ----------
    gamma : float
        γ, above 2.

    Examples
    --------
    >>> from ncvrs.penalties import SCAD
    >>> SCAD(3).derivative([0.5, 2, 4], lam=1).tolist()
    [1.0, 0.5, 0.0]
    """

    gamma: float = 3.7


@dataclass(frozen=True)
class Lasso(_Penalty):
    """The lasso: p′(t) = λ.

    Examples
    --------
    >>> from ncvrs.penalties import Lasso
    >>> Lasso().value([-2, 3], lam=0.5).tolist()
    [1.0, 1.5]
    """
