"""The plot of survival curves, or of cumulative incidences."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._base.types import Floats
from . import canvas


def curves(
    times: Floats, chances: Floats, labels: list[str] | None, ax: Axes | None, cause: int | None
) -> Axes:
    """`chances` has a row for each curve, which steps at each of `times`. They are those of
    a `cause`, or else of survival."""
    is_survival = cause is None
    canvas.require_drawable(times, "times")
    count = len(chances)
    few = len(canvas.COLOURS)
    if labels is None:
        labels = [f"row {k}" if count <= few else f"{count} rows" for k in range(count)]

    ax = canvas.axes(ax)
    groups = list(dict.fromkeys(labels))
    handles = []
    weight = {"linewidth": 1.8} if count <= few else {"linewidth": 0.8, "alpha": 0.6}
    steps = np.column_stack([np.full(count, float(is_survival)), chances])
    for k, group in enumerate(groups):
        rows = steps[[label == group for label in labels]]
        look: dict[str, Any] = canvas.style(k) | weight
        handles.append(ax.step(np.append(times[0], times), rows.T, where="post", **look)[0])
    top = 1 if is_survival else min(1, 1.3 * chances.max()) or 1
    quantity = (
        "probability of survival" if is_survival else f"cumulative incidence of cause {cause}"
    )
    ax.set(xlabel="time", ylabel=quantity, ylim=(-0.02 * top, 1.02 * top))
    ax.spines[["top", "right"]].set_visible(False)
    canvas.legend_beside(ax, handles, groups)
    return ax
