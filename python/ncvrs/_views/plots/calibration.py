"""The calibration curve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._base.types import Floats
from . import canvas


class Curve(NamedTuple):
    label: str
    predicted: Floats
    observed: Floats
    se: Floats


def curves(
    shown: list[Curve], quantity: str, is_probability: bool, reach: float, ax: Axes | None
) -> Axes:
    """Each point has an interval of `reach` standard errors on either side."""
    for curve in shown:
        canvas.require_drawable(curve[1:], "predictions")
    ax = canvas.axes(ax, (5.6 if shown[1:] else 4.8, 4.6))
    handles = []
    for k, (_, predicted, observed, se) in enumerate(shown):
        style = canvas.style(k)
        ends = observed + reach * np.array([-se, se])
        ends = np.clip(ends, 0, 1) if is_probability else ends
        ax.vlines(predicted, *ends, color=style["color"], linewidth=1, alpha=0.6)
        handles += ax.plot(predicted, observed, marker="o", markersize=4, linewidth=1.2, **style)
    low, high = np.sort([*ax.get_xlim(), *ax.get_ylim()])[[0, -1]]
    ax.plot([low, high], [low, high], color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set(xlim=(low, high), ylim=(low, high))
    ax.locator_params(nbins=5)
    ax.set(xlabel=f"predicted {quantity}", ylabel="observed, with its 95% interval")
    ax.spines[["top", "right"]].set_visible(False)
    if len(shown) > 1:
        canvas.legend_beside(ax, handles, [curve.label for curve in shown])
    return ax
