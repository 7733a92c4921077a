"""Plots with a row for each of the strongest features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._base.groups import Groups, entries_of
from ..._base.text import name_of
from ..._base.types import Floats, Integers, Titles
from . import canvas

# An axis of ratios ends at a million. Beyond that are coefficients without a finite estimate.
WIDEST_LOG_RATIO = 14


class Rows(NamedTuple):
    """The columns of X to show, those that are selected, and the names of them all."""

    shown: Integers
    selected: Integers
    names: Titles | None


def leading(
    order: Integers, count: int, support: Integers, names: Titles | None, groups: Groups | None
) -> Rows:
    """The first `count` features in some order. A group is one row, under its label."""
    shown = order[[entry[0] for entry in entries_of(groups, order)[:count]]]
    return Rows(shown, support, tuple(map(str, groups.of(range(len(order))))) if groups else names)


def local_fdr(rows: Rows, fdr: Floats, ax: Axes | None) -> Axes:
    ax = _dots(rows, fdr, ax)
    ax.set(xlabel="local false discovery rate", xlim=(-0.03, 1.03))
    return ax


def intervals(rows: Rows, values: Floats, label: str, as_ratios: bool, ax: Axes | None) -> Axes:
    """`values` has the estimates, their lower ends and their upper ones, before any exponential."""
    shown = values[:, rows.shown]
    is_framed = np.abs(shown) < (WIDEST_LOG_RATIO if as_ratios else np.inf)
    canvas.require_drawable(shown[is_framed], "intervals")
    low = shown[is_framed].min(initial=0)
    high = shown[is_framed].max(initial=0)
    margin = 0.05 * (high - low) or 1
    # An interval beyond the frame runs to its edge.
    limits = np.array([low - margin, high + margin])
    values = np.clip(values, *limits)
    null = 0
    if as_ratios:
        values = np.exp(values)
        limits = np.exp(limits)
        null = 1
    ax = _dots(rows, values[0], ax)
    ax.axvline(null, color="black", linewidth=0.8)
    ax.hlines(range(len(rows.shown)), *values[1:, rows.shown], color=canvas.BLUE, linewidth=1.2)
    if as_ratios:
        canvas.ratio_axis(ax, *limits)
    ax.set(xlabel=f"{label} (log scale)" if as_ratios else label, xlim=limits)
    return ax


def stability(rows: Rows, frequency: Floats, threshold: float, ax: Axes | None) -> Axes:
    ax = _dots(rows, frequency, ax)
    ax.axvline(threshold, linewidth=1.2, **canvas.style(1))
    ax.set(xlabel=f"share of fits (threshold {threshold:g})", xlim=(-0.03, 1.03))
    return ax


def p_values(rows: Rows, p_value: Floats, level: float, ax: Axes | None) -> Axes:
    strength = -np.log10(np.maximum(p_value, np.finfo(float).tiny))
    ax = _dots(rows, strength, ax, (f"below {level:g}", "above it"))
    ax.axvline(-np.log10(level), linewidth=1.2, **canvas.style(1))
    ax.set(xlabel="−log₁₀ of the p-value", xlim=(-0.03 * ax.get_xlim()[1], None))
    return ax


def _dots(
    rows: Rows,
    values: Floats,
    ax: Axes | None,
    kinds: tuple[str, str] = ("selected", "not selected"),
) -> Axes:
    shown, selected, names = rows
    places = np.arange(len(shown))
    ax = canvas.axes(ax, (6.4, 1.3 + 0.22 * min(len(shown), 200)))
    is_selected = np.isin(shown, selected)
    for label, which, fill in (
        (kinds[0], is_selected, canvas.BLUE),
        (kinds[1], ~is_selected, "white"),
    ):
        if which.any():
            x = values[shown[which]]
            y = places[which]
            ax.plot(x, y, "o", color=canvas.BLUE, markerfacecolor=fill, label=label, zorder=3)
    size = min(9, 0.8 * canvas.size_in_points(ax)[1] / max(len(shown), 1))
    labels = [canvas.feature(name_of(names, j)) for j in shown]
    ax.set_yticks(places, labels, fontsize=size, **canvas.PLAIN)
    ax.set_ylim(len(shown) - 0.3, -0.7)
    ax.grid(axis="y", color=canvas.SHADE, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if len(shown):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax
