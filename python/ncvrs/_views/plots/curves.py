"""Plots of one curve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._base.types import RISING_MEASURES, Floats, Integers
from . import canvas
from .canvas import LambdaAxis

MEASURES = {"mse": "mean squared error", "mae": "mean absolute error", "auc": "AUC", "r2": "R²"}
# The axis shows what is worse than the best by at most this many times the null model's loss, or
# this many standard errors if that is more.
BEYOND_NULL = 1.5
LEAST_ERRORS = 6


class Grid(NamedTuple):
    """Some λs, their models' sizes, and how many of them are locally convex, if that is known."""

    lambdas: Floats
    sizes: Integers
    n_convex: int | None
    # What the sizes count.
    unit: str = "features"


def cross_validation(
    grid: Grid, measure: str, mean: Floats, se: Floats, best: int, one_se: int, ax: Axes | None
) -> Axes:
    """`best` and `one_se` are the positions of lambda_min and lambda_1se."""
    # A measure that overflowed is left out.
    mean, se = (np.where(np.isfinite(values), values, np.nan) for values in (mean, se))
    canvas.require_drawable([mean, se], "errors")
    ax = canvas.axes(ax)
    axis = LambdaAxis(ax, grid.lambdas)
    axis.shade(grid.n_convex)
    bars = {"ecolor": canvas.GREY, "elinewidth": 0.7, "markersize": 3}
    ax.errorbar(axis.x, mean, se, fmt="o", color=canvas.BLUE, **bars)  # type: ignore[arg-type]
    for name, k, look in (("lambda_min", best, 1), ("lambda_1se", one_se, 3)):
        label = f"{name} = {grid.lambdas[k]:.3g}, size {grid.sizes[k]}"
        ax.axvline(axis.x[k], linewidth=1.3, label=label, **canvas.style(look))
    ax.set_ylabel(f"held-out {MEASURES.get(measure, measure)} ± 1 SE")
    _frame_the_best(ax, axis.x, mean, se, best, measure in RISING_MEASURES)
    canvas.legend_below(ax)
    axis.show_sizes(grid.sizes, grid.unit)
    return ax


def _frame_the_best(ax: Axes, x: Floats, mean: Floats, se: Floats, best: int, rises: bool) -> None:
    """Lets overfitted models run off the axes, and marks them at the edge. Larger is better if it
    `rises`."""
    sign = -1 if rises else 1
    excess = sign * (mean - mean[best])
    reach = max(BEYOND_NULL * excess[0] + se[0], LEAST_ERRORS * se[best])
    if not (reach > 0 and np.any(excess + se > reach)):
        return
    is_shown = excess <= reach
    near = max(np.max((se - excess)[is_shown].clip(max=2 * se[best])), 0) + 0.04 * reach
    ax.set_ylim(*sorted([mean[best] - sign * near, mean[best] + sign * 1.03 * reach]))
    if not is_shown.all():
        edge = np.full(np.sum(~is_shown), mean[best] + sign * reach)
        look = {"color": canvas.BLUE, "markersize": 4, "label": "off the scale"}
        ax.plot(x[~is_shown], edge, "v" if rises else "^", **look)  # type: ignore[arg-type]


def marginal_fdr(grid: Grid, rate: Floats, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    axis = LambdaAxis(ax, grid.lambdas)
    axis.shade(grid.n_convex)
    ax.plot(axis.x, rate, color=canvas.BLUE, marker="o", markersize=2.5, linewidth=1.2)
    ax.axhline(0.1, linewidth=1, label="10%", **canvas.style(1))
    ax.set(ylabel="marginal false discovery rate", ylim=(-0.03, 1.03))
    canvas.legend_below(ax)
    axis.show_sizes(grid.sizes, grid.unit)
    return ax


def convexity(lambdas: Floats, margin: Floats, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    negative = np.flatnonzero(margin < 0)
    axis = LambdaAxis(ax, lambdas)
    ax.axhline(0, color="black", linewidth=0.8)
    finite = np.where(np.isfinite(margin), margin, np.nan)
    ax.plot(axis.x, finite, color=canvas.BLUE, marker="o", markersize=2.5, linewidth=1.2)
    ax.set_ylabel("c*(λ), the least curvature")
    if len(negative):
        axis.shade(int(negative[0]))
        label = f"λ* = {lambdas[negative[0]]:.3g}"
        ax.axvline(axis.x[negative[0]], linewidth=1.3, label=label, **canvas.style(1))
        canvas.legend_below(ax)
    return ax


def penalty(x: Floats, y: Floats, kind: str, label: str, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, (5, 3.8))
    names = {"value": ("β", "p(|β|)"), "derivative": ("|β|", "p′(|β|)"), "threshold": ("z", "β")}
    ax.plot(x, y, linewidth=1.8, label=label, **canvas.style(len(ax.lines)))
    ax.set(xlabel=names[kind][0], ylabel=names[kind][1])
    ax.spines[["top", "right"]].set_visible(False)
    canvas.legend_below(ax)
    return ax
