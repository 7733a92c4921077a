"""Plots with a row for each of the strongest features."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._input.arrays import Floats, Integers
from .._input.names import Names, name_of
from . import canvas

if TYPE_CHECKING:
    from .._evidence import Intervals, LocalFdr
    from .._stability import StabilitySelection


def local_fdr(found: LocalFdr, shown: Integers, ax: Axes | None) -> Axes:
    ax = _dots(found.fdr, shown, found.model.support, found.model.feature_names, ax)
    ax.set(xlabel="local false discovery rate", xlim=(-0.03, 1.03))
    return ax


def intervals(found: Intervals, shown: Integers, ax: Axes | None) -> Axes:
    ax = _dots(found.estimate, shown, found.model.support, found.model.feature_names, ax)
    ax.axvline(0, color="black", linewidth=0.8)
    ends = np.array([found.lower[shown], found.upper[shown]])
    ax.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]])
    ax.autoscale_view(scaley=False)
    # An infinite interval runs from edge to edge.
    limits = ax.set_xlim(ax.get_xlim())
    ax.hlines(range(len(shown)), *np.clip(ends, *limits), color=canvas.BLUE, linewidth=1.2)
    ax.set_xlabel(f"coefficient, with its {100 * found.level:g}% interval")
    return ax


def stability(found: StabilitySelection, shown: Integers, ax: Axes | None) -> Axes:
    ax = _dots(found.frequency, shown, found.support, found.feature_names, ax)
    ax.axvline(found.threshold, linewidth=1.2, **canvas.style(1))
    ax.set(xlabel=f"share of fits (threshold {found.threshold:g})", xlim=(-0.03, 1.03))
    return ax


def _dots(
    values: Floats, shown: Integers, selected: Integers, names: Names | None, ax: Axes | None
) -> Axes:
    ax, rows = canvas.axes(ax, (6.4, 1.3 + 0.22 * min(len(shown), 200))), np.arange(len(shown))
    is_selected = np.isin(shown, selected)
    for label, which, fill in (
        ("selected", is_selected, canvas.BLUE),
        ("not selected", ~is_selected, "white"),
    ):
        if which.any():
            x, y = values[shown[which]], rows[which]
            ax.plot(x, y, "o", color=canvas.BLUE, markerfacecolor=fill, label=label, zorder=3)
    size = min(9, 0.8 * canvas.size_in_points(ax)[1] / max(len(shown), 1))
    labels = [canvas.feature(name_of(names, j)) for j in shown]
    ax.set_yticks(rows, labels, fontsize=size, **canvas.PLAIN)
    ax.set_ylim(len(shown) - 0.3, -0.7)
    ax.grid(axis="y", color=canvas.SHADE, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if len(shown):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax
