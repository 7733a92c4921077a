"""The plot of one term's effect."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._base.types import Floats
from . import canvas

# The lines at one level of a category stand side by side, within this share of the way to the next.
LEVEL_WIDTH = 0.5
# More levels than this have their names turned.
MOST_UPRIGHT = 6
TURNED: dict[str, Any] = {"rotation": 45, "ha": "right"}


class Line(NamedTuple):
    # Empty if it is the only one.
    label: str
    effect: Floats
    # How far its band reaches on either side.
    reach: Floats | None


def lines(
    along: Floats | list[str],
    shown: list[Line],
    name: int | str,
    scale: str,
    band: str | None,
    ax: Axes | None,
) -> Axes:
    """`along` has a column's numbers, or the names of its levels."""
    canvas.require_drawable([line.effect for line in shown], "effects")
    ax = canvas.axes(ax, (6, 4))
    handles = []
    places: Floats = np.arange(len(along), dtype=np.float64)
    for k, line in enumerate(shown):
        if isinstance(along, list):
            shift = LEVEL_WIDTH * ((k + 0.5) / len(shown) - 0.5)
            handles.append(_points(ax, places + shift, line, canvas.style(k)))
        else:
            handles.append(_curve(ax, along, line, canvas.style(k)))
    if isinstance(along, list):
        turn = TURNED if len(along) > MOST_UPRIGHT else {}
        ax.set_xticks(places, [*map(canvas.shortened, along)], **canvas.PLAIN, **turn)
        ax.set_xlim(-0.5, len(along) - 0.5)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel(canvas.feature(name, 60), **canvas.PLAIN)
    ax.set_ylabel(f"{scale},\nwith its {band}" if band else scale)
    ax.spines[["top", "right"]].set_visible(False)
    if len(shown) > 1:
        canvas.legend_beside(ax, handles, [line.label for line in shown])
    return ax


def _curve(ax: Axes, x: Floats, line: Line, style: dict[str, Any]) -> Any:
    canvas.require_drawable(x, "values")
    if line.reach is not None:
        ends = line.effect - line.reach, line.effect + line.reach
        ax.fill_between(x, *ends, color=style["color"], alpha=0.15, linewidth=0)
    return ax.plot(x, line.effect, linewidth=1.8, **style)[0]


def _points(ax: Axes, x: Floats, line: Line, style: dict[str, Any]) -> Any:
    if line.reach is not None:
        ax.vlines(x, line.effect - line.reach, line.effect + line.reach, color=style["color"])
    return ax.plot(x, line.effect, "o", color=style["color"])[0]
