"""What all plots share: axes, colours, the λ axis, and the caller's text."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from ..._base.text import printable
from ..._base.types import Floats, Integers

# The colours of Okabe and Ito, which colour-blind readers can tell apart. Dashes back them up.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
COLOURS = (BLUE, VERMILION, GREEN, "#000000", "#E69F00", "#CC79A7", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
GREY, SHADE = "#8C8C8C", "#E6E6E6"

# Keeps a `$` or an underscore in a name from being read as markup.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# In points, of the small print.
NOTE_LETTER_WIDTH = 4.4
# In points too: how far an x axis and its label reach down, and the room for one entry of a legend.
X_LABEL_DEPTH = 32
LEGEND_ENTRY_WIDTH = 110
# More lines than this have no legend beside them, which would be taller than the plot.
MOST_IN_LEGEND = 14


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.4)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    return ax


def require_drawable(values: Any, name: str, scale: Any = 1.0) -> None:
    """Matplotlib overflows near the largest float. It leaves out NaN."""
    with np.errstate(over="ignore"):
        if np.any(np.abs(values) * np.maximum(scale, 1) > 1e300):
            raise ValueError(f"the {name} are too large to plot")


def add_note(ax: Axes, note: str) -> None:
    """Above the plot, in small print."""
    if note:
        width = max(int(size_in_points(ax)[0] / NOTE_LETTER_WIDTH), 30)
        ax.set_title(textwrap.fill(note, width), loc="left", fontsize=8, color="#555555", **PLAIN)


def legend_beside(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    if len(labels) <= MOST_IN_LEGEND:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        # The labels are set afterwards, since a legend passes over any that begins with "_".
        legend = ax.legend(handles, ["line"] * len(labels), fontsize="small", **place)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=shortened(label, 30), **PLAIN)


def legend_below(ax: Axes) -> None:
    """Of all that has a label. It lies under the x axis's own label, where it covers no data."""
    drop = ScaledTranslation(0, -X_LABEL_DEPTH / 72, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + drop,
        borderaxespad=0,
        ncols=int(np.clip(size_in_points(ax)[0] / LEGEND_ENTRY_WIDTH, 1, 3)),
        fontsize="small",
        frameon=False,
    )


def style(k: int) -> dict[str, Any]:
    """The look of the k-th line."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def shortened(name: object, most: int = 26) -> str:
    """On one line, and without its middle if it is long: names often differ at either end."""
    text = printable(" ".join(str(name).split()))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def feature(name: int | str, most: int = 26) -> str:
    return f"column {name}" if isinstance(name, int) else shortened(name, most)


def size_in_points(ax: Axes) -> tuple[float, float]:
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def ratio_axis(ax: Axes, low: float, high: float) -> None:
    """A log axis with round numbers written out."""
    ax.set_xscale("log")
    count = int(np.clip(size_in_points(ax)[0] / 40, 3, 10))
    ticks = {1.0, *_round_values(low, high, count)}
    if high < 3 * low:
        ticks = {*MaxNLocator(count - 1, steps=[1, 2, 5, 10]).tick_values(low, high)} - {0.0}
    ax.xaxis.set_major_locator(FixedLocator(sorted(ticks)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.6g}"))
    ax.xaxis.set_minor_locator(NullLocator())


class LambdaAxis:
    """A log axis on which λ falls to the right. λ = 0 is drawn a little beyond the others."""

    def __init__(self, ax: Axes, lambdas: Floats, spare: float = 0.0) -> None:
        """`spare` is the share of the width to leave empty on the right."""
        positive = lambdas[lambdas > 0]
        top, bottom = (positive[0], positive[-1]) if len(positive) else (1.0, 1.0)
        # The axis runs on past both ends, by a share of its length in decades.
        high = np.log10(top)
        low = np.log10(bottom)
        if high + 0.02 * (high - low) > 300 or min(0, low) - 1.4 * (high - low) < -300:
            raise ValueError(f"lambdas from {top:.3g} to {bottom:.3g} are too extreme to plot")
        self.ax, self.lambdas = ax, lambdas
        self.zero = bottom / max((top / bottom) ** 0.12, 1.5)
        self.x = self.place(lambdas)
        span = max(self.x[0] / self.x[-1], 1.5)
        self.end = self.x[-1] / span**0.015
        ax.set_xscale("log")
        ax.set_xlim(self.x[0] * span**0.015, self.end / span ** (1.03 * spare / (1 - spare)))

        count = int(np.clip(size_in_points(ax)[0] * (1 - spare) / 45, 3, 8))
        ticks = _round_values(bottom, top, count) if len(positive) else []
        if lambdas[-1] == 0:
            ticks.append(self.zero)
        ax.xaxis.set_major_locator(FixedLocator(ticks))
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: "0" if x == self.zero else f"{x:.3g}")
        )
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xlabel("λ (log scale)", x=(1 - spare) / 2)
        ax.spines[["top", "right"]].set_visible(False)
        if spare:
            ax.spines["bottom"].set_bounds(self.end, ax.get_xlim()[0])

    def place(self, lam: Any) -> Any:
        return np.where(lam > 0, lam, self.zero)

    def show_sizes(self, sizes: Integers, unit: str) -> None:
        """Along the top."""
        count = int(np.clip(size_in_points(self.ax)[0] / 40, 2, 10))
        places = np.unique(np.linspace(0, len(self.x) - 1, count).round().astype(int))
        top = self.ax.secondary_xaxis("top")
        top.set_ticks(self.x[places], labels=[str(size) for size in sizes[places]])
        top.tick_params(which="minor", top=False, labeltop=False)
        top.set_xlabel(f"{unit} selected")

    def shade(self, first: int | None) -> None:
        """Shades from position `first`, which is λ*'s, to the end."""
        if first is not None and first < len(self.x):
            style = {"color": SHADE, "linewidth": 0, "zorder": 0, "label": "not locally convex"}
            self.ax.axvspan(self.x[first], self.end, **style)  # type: ignore[arg-type]


def _round_values(low: float, high: float, most: int) -> list[float]:
    """The finest run of round numbers in a range that has no more than `most` members."""
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        values = [d * 10.0**k for k in powers for d in digits if low <= d * 10.0**k <= high]
        if len(values) <= most:
            break
    return values[:: -(-len(values) // most)] if values else sorted({low, high})
