"""Plain-text tables for summaries."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import NDArray


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text: int = 0) -> str:
    """The first column and column `text` are set to the left, and the others to the right."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = ["<" if k in (0, text) else ">" for k in range(len(widths))]
    lines = ("  ".join(map("{:{}{}}".format, row, sides, widths)) for row in cells)
    return "\n".join(line.rstrip() for line in lines)


def paragraph(text: str) -> str:
    return textwrap.fill(text, 88)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def probability(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def some_of(labels: NDArray[Any] | Sequence[Any]) -> str:
    first = labels[:5] if isinstance(labels, Sequence) else labels[:5].tolist()
    return ", ".join(map(repr, first)) + ", ..." * (len(labels) > 5)


def yes_or_no(value: bool | None) -> str:
    return "not checked" if value is None else "yes" if value else "no"


def _cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
