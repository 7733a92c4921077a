"""Held-out error against the size of the model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator, ScalarFormatter

from ..._base.text import counted
from ..._base.types import RISING_MEASURES, Floats, Integers
from . import canvas
from .curves import MEASURES

# Beyond this size the axis is logarithmic, or the small models would be crowded into its corner.
LARGEST_LINEAR = 20
MARKERS = "os^D"


class Curve(NamedTuple):
    name: str
    sizes: Integers
    mean: Floats


class Chosen(NamedTuple):
    size: int
    mean: float
    se: float


def errors_by_size(curves: Sequence[Curve], chosen: Chosen, measure: str, ax: Axes | None) -> Axes:
    sign = -1 if measure in RISING_MEASURES else 1
    frontiers = [_best_at_each_size(curve, sign) for curve in curves]
    canvas.require_drawable(np.concatenate([curve.mean for curve in frontiers]), "errors")
    ax = canvas.axes(ax)
    for k, curve in enumerate(frontiers):
        look = {"marker": MARKERS[k % len(MARKERS)], "markersize": 3.5, **canvas.style(k)}
        ax.plot(curve.sizes, curve.mean, linewidth=1.3, label=curve.name, **look)
    if np.isfinite([chosen.mean, chosen.se]).all():
        ring = {"markersize": 10, "markerfacecolor": "none", "color": "black", "elinewidth": 0.8}
        label = f"chosen: {counted(chosen.size, 'feature')}, ± 1 SE"
        ax.errorbar(*chosen, fmt="o", label=label, **ring)  # type: ignore[arg-type]
        _frame(ax, frontiers, chosen, sign)
    _size_axis(ax, max(int(curve.sizes.max()) for curve in curves))
    ax.set_ylabel(f"held-out {MEASURES.get(measure, measure)}")
    ax.spines[["top", "right"]].set_visible(False)
    canvas.legend_below(ax)
    return ax


def _best_at_each_size(curve: Curve, sign: int) -> Curve:
    """A measure that overflowed is left out."""
    is_finite = np.isfinite(curve.mean)
    sizes = curve.sizes[is_finite]
    mean = curve.mean[is_finite]
    order = np.lexsort([sign * mean, sizes])
    best = order[np.unique(sizes[order], return_index=True)[1]]
    return Curve(curve.name, sizes[best], mean[best])


def _frame(ax: Axes, curves: Sequence[Curve], chosen: Chosen, sign: int) -> None:
    """Lets overfitted models run off the axes, once they are worse than the smallest."""
    losses = [sign * curve.mean for curve in curves if len(curve.mean)]
    low = min(sign * chosen.mean - chosen.se, *(loss.min() for loss in losses))
    high = max(sign * chosen.mean + 3 * chosen.se, *(loss[0] for loss in losses))
    if (margin := 0.05 * (high - low)) > 0:
        ax.set_ylim(*sorted([sign * (low - margin), sign * (high + margin)]))


def _size_axis(ax: Axes, largest: int) -> None:
    if largest <= LARGEST_LINEAR:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("features selected")
        return
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    digits = (1, 2, 5) if largest < 1000 else (1,)
    ticks = [digit * 10**power for power in range(len(str(largest))) for digit in digits]
    ax.xaxis.set_major_locator(FixedLocator([0, *ticks]))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(-0.2, 1.15 * largest), xlabel="features selected (log scale)")
