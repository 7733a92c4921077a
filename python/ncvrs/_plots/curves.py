"""Plots of one curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._input.arrays import Floats
from . import canvas
from .canvas import LambdaAxis

if TYPE_CHECKING:
    from .._convexity import LocalConvexity
    from .._cv import CrossValidation
    from .._mfdr import MarginalFdr

MEASURES = {"mse": "mean squared error", "mae": "mean absolute error", "auc": "AUC", "r2": "R²"}
# The axis shows what is worse than the best by at most this many times the null model's loss, or
# this many standard errors if that is more.
BEYOND_NULL, LEAST_ERRORS = 1.5, 6


def cross_validation(cv: CrossValidation, ax: Axes | None) -> Axes:
    # A measure that overflowed is left out.
    mean, se = (np.where(np.isfinite(values), values, np.nan) for values in (cv.mean, cv.se))
    canvas.require_drawable([mean, se], "errors")
    ax, convex = canvas.axes(ax), cv.path.locally_convex
    axis = LambdaAxis(ax, cv.lambdas)
    axis.shade(None if convex is None else int(convex.sum()))
    bars = {"ecolor": canvas.GREY, "elinewidth": 0.7, "markersize": 3}
    ax.errorbar(axis.x, mean, se, fmt="o", color=canvas.BLUE, **bars)  # type: ignore[arg-type]
    for name, k, look in (("lambda_min", cv.best_index, 1), ("lambda_1se", cv.one_se_index, 3)):
        label = f"{name} = {cv.lambdas[k]:.3g}, size {cv.path.n_nonzero[k]}"
        ax.axvline(axis.x[k], linewidth=1.3, label=label, **canvas.style(look))
    ax.set_ylabel(f"held-out {MEASURES.get(cv.measure, cv.measure)} ± 1 SE")
    _frame_the_best(ax, axis.x, mean, se, cv.best_index, cv.measure in ("auc", "concordance", "r2"))
    ax.legend(fontsize="small")

    axis.show_sizes(cv.path.n_nonzero)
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


def marginal_fdr(found: MarginalFdr, ax: Axes | None) -> Axes:
    ax, convex = canvas.axes(ax), found.path.locally_convex
    axis = LambdaAxis(ax, found.lambdas)
    axis.shade(None if convex is None else int(convex.sum()))
    ax.plot(axis.x, found.rate, color=canvas.BLUE, marker="o", markersize=2.5, linewidth=1.2)
    ax.axhline(0.1, linewidth=1, label="10%", **canvas.style(1))
    ax.set(ylabel="marginal false discovery rate", ylim=(-0.03, 1.03))
    ax.legend(fontsize="small")
    axis.show_sizes(found.n_selected)
    return ax


def convexity(found: LocalConvexity, ax: Axes | None) -> Axes:
    ax, negative = canvas.axes(ax), np.flatnonzero(found.margin < 0)
    axis = LambdaAxis(ax, found.lambdas)
    ax.axhline(0, color="black", linewidth=0.8)
    finite = np.where(np.isfinite(found.margin), found.margin, np.nan)
    ax.plot(axis.x, finite, color=canvas.BLUE, marker="o", markersize=2.5, linewidth=1.2)
    ax.set_ylabel("c*(λ), the least curvature")
    if len(negative):
        axis.shade(int(negative[0]))
        label = f"λ* = {found.lambda_star:.3g}"
        ax.axvline(axis.x[negative[0]], linewidth=1.3, label=label, **canvas.style(1))
        ax.legend(fontsize="small")
    return ax


def penalty(x: Floats, y: Floats, kind: str, label: str, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, (5, 3.8))
    names = {"value": ("β", "p(|β|)"), "derivative": ("|β|", "p′(|β|)"), "threshold": ("z", "β")}
    ax.plot(x, y, linewidth=1.8, label=label, **canvas.style(len(ax.lines)))
    ax.set(xlabel=names[kind][0], ylabel=names[kind][1])
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", frameon=False)
    return ax
