"""Words and numbers for messages and summaries."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from .types import Titles

# In a message, five labels of this length still leave it readable.
LONGEST_LABEL = 120


def paragraph(text: str) -> str:
    return textwrap.fill(text, 88)


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rows_and_events(n_rows: int, n_events: float | None) -> str:
    rows = counted(n_rows, "row")
    if n_events is None:
        return rows
    return f"{rows} with {n_events:.10g} event{'' if n_events == 1 else 's'}"


def penalty_title(penalty: str, gamma: float | None) -> str:
    return penalty if gamma is None else f"{penalty.upper()} (gamma={gamma:g})"


def probability(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percentage(share: float) -> str:
    return f"{100 * share:.12g}%"


def told_apart(values: Sequence[float], least: int) -> list[str]:
    """An estimate and its two ends, with at `least` so many digits, and two of their distance.

    A ratio for each unit of a column in small units would otherwise read "1 to 1".
    """
    width = values[2] - values[1]
    digits = least
    if 0 < width < (size := abs(values[2])) < math.inf:
        digits = max(least, math.floor(math.log10(size)) - math.floor(math.log10(width)) + 2)
    return [f"{value:.{min(digits, sys.float_info.dig)}g}" for value in values]


def quoted(label: Any) -> str:
    """Cut short, since a damaged file can hold a label of any length."""
    text = repr(label)
    return text if len(text) <= LONGEST_LABEL else f"{text[:LONGEST_LABEL]}..."


def some_of(labels: NDArray[Any] | Sequence[Any]) -> str:
    first = labels[:5] if isinstance(labels, Sequence) else labels[:5].tolist()
    return ", ".join(map(quoted, first)) + (", ..." if len(labels) > 5 else "")


def did_you_mean(word: Any, choices: Iterable[str]) -> str:
    import difflib

    near = difflib.get_close_matches(str(word), list(choices), 1)
    return f"; did you mean {near[0]!r}?" if near else ""


def name_of(names: Titles | None, column: int) -> int | str:
    return int(column) if names is None else names[column]
