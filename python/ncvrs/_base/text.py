"""Words and numbers for messages and summaries."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from .types import Names


def paragraph(text: str) -> str:
    return textwrap.fill(text, 88)


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def probability(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def some_of(labels: NDArray[Any] | Sequence[Any]) -> str:
    first = labels[:5] if isinstance(labels, Sequence) else labels[:5].tolist()
    return ", ".join(map(repr, first)) + ", ..." * (len(labels) > 5)


def did_you_mean(word: Any, choices: Iterable[str]) -> str:
    import difflib

    near = difflib.get_close_matches(str(word), list(choices), 1)
    return f"; did you mean {near[0]!r}?" if near else ""


def name_of(names: Names | None, column: int) -> int | str:
    return int(column) if names is None else names[column]
