"""The selected variants along the genome."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..._base.types import Floats
from . import canvas

# The gap between chromosomes, as a share of the genome.
GAP = 0.008
# So many of the largest effects are named, unless one is within this share of the axis of a larger.
NAMED = 6
NEAREST = 0.1


def variants(
    extents: dict[str, tuple[int, int]],
    places: list[tuple[str, int]],
    names: list[str],
    effects: Floats,
    ax: Axes | None,
) -> Axes:
    """`extents` has each chromosome's first and last position, in order."""
    ax = canvas.axes(ax, (9, 3.6))
    canvas.require_drawable(effects, "coefficients")
    lengths = np.array([last - first for first, last in extents.values()], float)
    lengths = np.maximum(lengths, max(GAP * lengths.sum(), 1))
    gap = GAP * lengths.sum()
    starts = np.cumsum([0, *(lengths + gap)])
    numbers = {chromosome: k for k, chromosome in enumerate(extents)}
    which = np.array([numbers[chromosome] for chromosome, _ in places], int)
    x = starts[which] + [position - extents[chromosome][0] for chromosome, position in places]
    for k in range(1, len(extents), 2):
        ax.axvspan(starts[k] - gap / 2, starts[k + 1] - gap / 2, color=canvas.SHADE, linewidth=0)
    ax.axhline(0, color="black", linewidth=0.8)
    is_few = len(x) < 200
    ax.vlines(x, 0, effects, color=canvas.BLUE, linewidth=0.8 if is_few else 0.2)
    ax.plot(x, effects, "o", color=canvas.BLUE, markersize=4 if is_few else 1.5)
    if not len(x):
        canvas.add_note(ax, "No variant is selected")
    named: list[int] = []
    for k in np.argsort(-np.abs(effects))[:NAMED].tolist():
        near = [j for j in named if abs(x[j] - x[k]) < NEAREST * starts[-1]]
        if all(effects[j] * effects[k] < 0 for j in near):
            named.append(k)
            is_up = effects[k] > 0
            ax.annotate(
                canvas.shortened(names[k], 20),
                (x[k], effects[k]),
                (0, 4 if is_up else -5),
                textcoords="offset points",
                ha="center",
                va="bottom" if is_up else "top",
                fontsize=8,
                **canvas.PLAIN,
            )
    if len(extents) == 1:
        ((chromosome, (first, _)),) = extents.items()
        ax.xaxis.set_major_formatter(lambda x, _: f"{(x + first) / 1e6:.4g}")
        ax.set_xlabel(f"megabases on chromosome {canvas.shortened(chromosome)}", **canvas.PLAIN)
    else:
        labels = [canvas.shortened(chromosome.removeprefix("chr"), 8) for chromosome in extents]
        ax.set_xticks(starts[:-1] + lengths / 2, labels, fontsize=8, **canvas.PLAIN)
        ax.set_xlabel("chromosome")
    ax.set_xlim(-gap, starts[-1])
    ax.margins(y=0.12)
    ax.set_ylabel("effect per counted allele")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
