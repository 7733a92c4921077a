"""Draws the races: that of whole paths, and that of the chosen models on real data."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

# solver: label, marker, colour
LOOKS = {
    "lasso": ("ncvrs (lasso)", "D", "#56B4E9"),
    "glmnet": ("glmnet (lasso)", "s", "#009E73"),
    "adelie": ("adelie (lasso)", "^", "#E69F00"),
    "ncvreg": ("ncvreg (MCP)", "o", "#D55E00"),
    "skglm": ("skglm (MCP)", "x", "#555555"),
    "pycasso": ("pycasso (MCP)", "+", "#CC79A7"),
}
METHODS = {
    "cv.glmnet": ("cv.glmnet", "s", "#009E73"),
    "mcp": ('penalty="mcp"', "x", "#D55E00"),
    "auto": ('penalty="auto"', "o", "#0072B2"),
}
# For the deviance, the size and the time.
TICKS = ((0.5, 1, 2, 5, 10, 20), (0.1, 0.2, 0.5, 1, 2), (0.3, 1, 3, 10, 30, 100))


def draw(seconds: dict[str, dict[str, float]], file: Path) -> None:
    """`seconds` is by workload, and then by solver."""
    figure = Figure((8, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.axvline(1, color="#0072B2", label="ncvrs (MCP)")
    for name, (label, marker, colour) in LOOKS.items():
        points = [(s[name] / s["MCP"], k) for k, s in enumerate(seconds.values()) if name in s]
        if points:
            ax.plot(*zip(*points, strict=True), marker, color=colour, label=label)
    ax.set(xscale="log", xlabel="Time for a path, as a multiple of ncvrs's MCP path")
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.set_yticks(range(len(seconds)), list(seconds))
    ax.invert_yaxis()
    ax.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(file, dpi=110)


def draw_accuracy(
    ratios: dict[str, dict[str, np.ndarray]], kinds: dict[str, tuple[str, ...]], file: Path
) -> None:
    """`ratios` has the deviance, size and time over the lasso's, by method and then by data set."""
    names = [name for names in kinds.values() for name in names if name in ratios["auto"]]
    figure = Figure((10, 6.6), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    titles = "Deviance on new rows", "Number of features", "Time"
    for figure_index, (ax, title) in enumerate(zip(panels, titles, strict=True)):
        ax.axvline(1, color="black", linewidth=0.8, label='penalty="lasso"')
        for method, (label, marker, colour) in METHODS.items():
            if method in ratios:
                values = [ratios[method].get(name, [np.nan] * 3)[figure_index] for name in names]
                ax.plot(values, range(len(names)), marker, color=colour, label=label)
        ax.set(xscale="log", title=title)
        ax.xaxis.set_major_locator(FixedLocator(TICKS[figure_index]))
        ax.xaxis.set_major_formatter("{x:g}×")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
    start = 0
    for kind, members in kinds.items():
        count = len({*members} & {*names})
        panels[-1].annotate(
            kind,
            (1.02, start + (count - 1) / 2),
            xycoords=("axes fraction", "data"),
            rotation=-90,
            va="center",
        )
        start += count
        for ax in panels:
            ax.axhline(start - 0.5, color="0.6", linewidth=0.8)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    figure.supxlabel("As a multiple of our lasso's; less is better", fontsize="medium")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(file, dpi=100)
