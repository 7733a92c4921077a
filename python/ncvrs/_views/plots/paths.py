"""Plots of coefficient paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..._base.groups import Groups
from ..._base.text import name_of
from ..._base.types import Floats, Integers, Titles
from . import canvas
from .canvas import LambdaAxis

FONT = 8.5
# A line that reaches less than one part in so many of the largest looks flat.
FLAT = 20


class Lines(NamedTuple):
    """A path: the coefficients of the columns in `support`, and those columns' scales."""

    lambdas: Floats
    support: Integers
    support_coef: Floats
    support_scale: Floats
    # How many λs are locally convex, if that is known.
    n_convex: int | None
    # Whether each is the length of several classes' or outcomes'.
    are_lengths: bool = False


class Panel(NamedTuple):
    """One γ of a search, with the position of the λ that was picked."""

    path: Lines
    gamma: float
    picked: int
    passed: bool


def coefficients(
    path: Lines,
    title: str,
    ax: Axes | None,
    *,
    features: Titles | None,
    groups: Groups | None,
    labels: int,
    standardize: bool,
) -> Axes:
    """With groups, it draws a line for each."""
    canvas.require_drawable(path.support_coef, "coefficients", path.support_scale)
    ax = canvas.axes(ax)
    values = path.support_coef * (path.support_scale if standardize else 1)
    quantity = "coefficient per standard deviation" if standardize else "coefficient"
    if groups:
        path, values = _by_group(path, values, groups)
        features = tuple(map(str, groups.labels))
    if groups or path.are_lengths:
        quantity = "length, standardised" if standardize else "length of coefficients"
    width, height = canvas.size_in_points(ax)
    leading = _leading(path, min(labels, int(height / (1.3 * FONT))))
    most = int(np.clip((0.4 * width - 20) / (0.58 * FONT), 8, 30))
    names = [canvas.feature(name_of(features, j), most) for j in path.support[leading]]
    spare = min((20 + 0.58 * FONT * max(map(len, names))) / width, 0.5) if names else 0.0

    axis = LambdaAxis(ax, path.lambdas, spare)
    _draw(axis, path, values, dict(zip(leading, range(len(leading)), strict=True)))
    if not standardize and _has_flattening_units(path, values, leading):
        quantity += _spread_out(ax, np.abs(values[:, leading]).max(axis=0))
    _label(axis, names, values[-1, leading], 1 - spare + 16 / width, 1.3 * FONT / height)
    ax.set_ylabel(quantity)
    ax.set_title(canvas.shortened(title, 70).replace("gamma=", "γ = "), loc="left", **canvas.PLAIN)
    if path.n_convex is not None and path.n_convex < len(path.lambdas):
        shading = [Patch(color=canvas.SHADE, label="not locally convex")]
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(handles=shading, frameon=False, fontsize=FONT, **place)
    return ax


def _has_flattening_units(path: Lines, values: Floats, leading: Integers) -> bool:
    """Whether a leading line looks flat, though it would not per standard deviation."""

    def is_flat(values: Floats) -> Any:
        peaks = np.abs(values).max(axis=0)
        return FLAT * peaks[leading] < peaks.max(initial=0)

    return bool(np.any(is_flat(values) & ~is_flat(path.support_coef * path.support_scale)))


def _spread_out(ax: Axes, peaks: Floats) -> str:
    """Makes the y axis logarithmic beyond the least of these, and gives the words for that."""
    linear = 10 ** np.floor(np.log10(peaks[peaks > 0].min()))
    ax.set_yscale("symlog", linthresh=linear)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.autoscale_view(scalex=False)
    return f" (log scale beyond ±{linear:g})"


def _by_group(path: Lines, values: Floats, groups: Groups) -> tuple[Lines, Floats]:
    """The path of the groups' standardised lengths, and the lengths of `values`."""
    places = groups.places(path.support)

    def lengths(values: Floats) -> Floats:
        by_group = [
            np.hypot.reduce(values[:, members], axis=1, initial=0) for members in places.values()
        ]
        return np.reshape(by_group, (len(places), len(values))).T

    sizes = lengths(path.support_coef * path.support_scale)
    numbers = np.array([*places], np.int64)
    ones = np.ones(len(places))
    return Lines(path.lambdas, numbers, sizes, ones, path.n_convex), lengths(values)


def gamma_search(trials: Sequence[Panel], chosen: Panel, criterion: str, ax: Axes | None) -> Axes:
    for path in (trial.path for trial in (chosen, *trials)):
        canvas.require_drawable(path.support_coef, "coefficients", path.support_scale)
    rows = -(-len(trials) // 5)
    ax = canvas.axes(ax, (max(6, 1 + 2.2 * -(-len(trials) // rows)), 0.5 + 2.2 * rows))
    width, height = canvas.size_in_points(ax)
    rows = -(-len(trials) // int(np.clip(width / 95, 1, 5)))
    columns = -(-len(trials) // rows)
    ax.set_axis_off()
    # A feature keeps its look from panel to panel.
    looks = chosen.path.support[_leading(chosen.path, len(canvas.COLOURS))]
    left = min(44 / width, 0.2)
    top = min(22 / height, 0.1)
    wide = (1 - left) / columns
    high = (1 - top) / rows
    below = min(26 / height, 0.3 * high)
    above = min(14 / height, 0.2 * high)

    first = None
    for k, trial in enumerate(trials):
        row, column = divmod(k, columns)
        corner = (left + column * wide, (rows - 1 - row) * high + below)
        panel = ax.inset_axes((*corner, 0.92 * wide, high - below - above), sharey=first)
        first = first or panel
        path = trial.path
        axis = LambdaAxis(panel, path.lambdas)
        leading = {i: n for n, j in enumerate(looks) for i in np.flatnonzero(path.support == j)}
        _draw(axis, path, path.support_coef * path.support_scale, leading)
        panel.axvline(axis.x[trial.picked], color="black", linewidth=1, linestyle=(0, (5, 2)))
        is_chosen = trial.gamma == chosen.gamma
        verdict = ("chosen" if is_chosen else "passes") if trial.passed else "fails"
        weight = "bold" if is_chosen else "normal"
        panel.set_title(f"γ = {trial.gamma:g}: {verdict}", fontsize=FONT, weight=weight, pad=4)
        panel.tick_params(labelsize=FONT - 1, labelleft=column == 0)
        panel.set_xlabel("λ" if k + columns >= len(trials) else "", fontsize=FONT, labelpad=1)
        quantity = "length per SD" if path.are_lengths else "coefficient per SD"
        panel.set_ylabel(quantity if column == 0 else "", fontsize=FONT)

    if first is not None:
        _frame_what_matters(first, trials)
    pick = f"λ by {criterion}"
    handles = [
        Line2D([], [], color="black", linewidth=1, linestyle=(0, (5, 2)), label=pick),
        Patch(color=canvas.SHADE, label="not locally convex"),
    ]
    place: dict[str, Any] = {"loc": "upper center", "borderaxespad": 0}
    ax.legend(handles=handles, ncols=2, frameon=False, fontsize=FONT, **place)
    return ax


def _frame_what_matters(panel: Axes, trials: Sequence[Panel]) -> None:
    """Lets coefficients that explode far below the criterion's λ run off the panels."""
    picked = (
        trial.path.support_coef[: trial.picked + 8] * trial.path.support_scale for trial in trials
    )
    reach = 2.5 * max(np.abs(values).max(initial=0) for values in picked)
    if reach:
        panel.set_ylim(*np.clip(panel.get_ylim(), -reach, reach))


def _leading(path: Lines, count: int) -> Integers:
    """The positions in the support of the features that enter early and stay large."""
    weight = path.lambdas / path.lambdas[0] if path.lambdas[0] > 0 else np.ones(len(path.lambdas))
    return np.argsort(-(weight @ np.abs(path.support_coef * path.support_scale)))[:count]


def _draw(axis: LambdaAxis, path: Lines, values: Floats, leading: dict[Any, int]) -> None:
    """`leading` gives some positions in the support a look. The others are drawn in grey."""
    ax = axis.ax
    marker = "o" if len(path.lambdas) < 4 else ""
    axis.shade(path.n_convex)
    others = np.delete(values, list(leading), axis=1)
    lines = [np.column_stack([axis.x, column]) for column in others.T]
    faint: dict[str, Any] = {
        "colors": canvas.GREY if leading else "black",
        "linewidths": 0.7,
        "alpha": 0.7 if len(lines) < 100 else 0.35,
    }
    ax.add_collection(LineCollection(lines, **faint))
    if marker and lines:
        ax.plot(axis.x, others, ".", color=canvas.GREY)
    ax.plot([axis.x[0], axis.end], [0, 0], color=canvas.GREY, linewidth=0.7)
    for place, look in leading.items():
        ax.plot(axis.x, values[:, place], linewidth=1.6, marker=marker, **canvas.style(look))
    ax.autoscale_view(scalex=False)


def _label(axis: LambdaAxis, names: list[str], ends: Floats, left: float, gap: float) -> None:
    """Names lines at their ends, at least `gap` apart. That and `left` are shares of the axes."""
    on_axis = axis.ax.yaxis.get_transform().transform
    low, high = on_axis(np.array(axis.ax.get_ylim()))
    order = np.argsort(ends, kind="stable")
    steps = gap * np.arange(len(order))
    # Pushing the labels up and pushing them down both part them, and so does the average.
    slack = (on_axis(ends[order]) - low) / (high - low) - steps
    parted = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    heights = np.clip(parted, gap / 2, 1 - gap * (len(order) - 0.5)) + steps
    for k, height in zip(order, heights, strict=True):
        leader = {"arrowstyle": "-", "relpos": (0, 0.5), "shrinkA": 0, "shrinkB": 2}
        axis.ax.annotate(
            names[k],
            (axis.x[-1], ends[k]),
            (left, height),
            textcoords="axes fraction",
            arrowprops=leader | {"color": canvas.style(k)["color"], "linewidth": 0.8},
            verticalalignment="center",
            fontsize=FONT,
            **canvas.PLAIN,
        )
