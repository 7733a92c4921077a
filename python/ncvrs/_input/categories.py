"""Columns of categories or text, and the text that is something else in disguise."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import some_of
from .._base.types import Floats, Integers, Names
from .arrays import MISSING_ADVICE, as_numbers, find_missing, is_missing, require_present
from .labels import as_text, warn_of_lookalikes

# As people type them: "1,5", "1 000", "<0.5", "$3", "12%", "2e-3", "2024-01-31 10:00".
NUMBER = r"[\s<>~=$€£+−(-]*[.,]?\d[\d\s.,']*([eE][+-]?\d+)?[\s%€)]*"
DATE = r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b.*"
GAPS = ("", "-", ".", "?", "n/a", "na", "nan", "none", "null")
# The level that missing="impute" gives to a category's gaps.
MISSING_LEVEL = "(missing)"


@dataclass(frozen=True)
class Absent:
    """The levels that a category's type declared but no training row had, and what stands in."""

    levels: Names
    # The training rows' share of each level that they did have.
    shares: tuple[float, ...]


def with_label_for_gaps(values: NDArray[Any], label: Any) -> NDArray[Any]:
    is_gap = find_missing(values, and_infinite=False)
    return np.where(is_gap, label, values.astype(object)) if is_gap.any() else values


def find_absent(
    values: NDArray[Any], levels: Names, order: list[Any], weight: Floats | None
) -> Absent | None:
    present = set(levels)
    absent = tuple(dict.fromkeys(text for text in map(as_text, order) if text not in present))
    if not absent:
        return None
    with np.errstate(all="ignore"):  # unsound weights are refused later
        totals = np.bincount(level_numbers(values, "", levels), weight, len(levels))
        return Absent(absent, tuple((totals / totals.sum()).tolist()))


def find_levels(
    values: NDArray[Any], place: str, is_declared: bool, order: list[Any] | None
) -> Names | None:
    """The levels that occur, in their declared order or else sorted. None for no labels."""
    if not is_declared and not any(isinstance(value, str) for value in values.tolist()):
        return None
    counts = _count(values, place)
    if not is_declared:
        _require_labels(values, counts, place)
    if len(counts) > 0.9 * len(values) and len(values) > (20 if is_declared else 4):
        raise ValueError(
            f"{place} has {len(counts)} distinct values in {len(values)} rows, so it looks like an "
            "ID; drop it, or make it the index"
        )
    if order is not None:
        found = [level for level in order if level in counts]
    elif all(isinstance(level, Real) for level in counts):
        found = sorted(counts)
    else:
        found = sorted(counts, key=as_text)
    levels = tuple(dict.fromkeys(map(as_text, found)))
    warn_of_lookalikes(levels, place)
    return levels or None


def level_numbers(values: NDArray[Any], place: str, levels: Names, absent: Names = ()) -> Integers:
    """Each row's position among the levels of a fit, or -1 for one that was `absent` from it."""
    known = {level: k for k, level in enumerate(levels)} | dict.fromkeys(absent, -1)
    numbers = {}
    for value in _count(values, place):
        if as_text(value) not in known:
            raise ValueError(
                f"{place} holds {value!r} at row {values.tolist().index(value)}, a category that "
                f"the fit did not see; it saw {some_of(levels)}"
            )
        numbers[value] = known[as_text(value)]
    return np.fromiter(map(numbers.get, values.tolist()), np.int64, len(values))


def _count(values: NDArray[Any], place: str) -> Counter[Any]:
    try:
        counts = Counter(values.tolist())
    except TypeError:  # lists and their like, which this refuses by row
        as_numbers(values, place, np.float64)
        raise
    if any(map(is_missing, counts)):
        require_present(values, place)
    return counts


def _require_labels(values: NDArray[Any], counts: Counter[Any], place: str) -> None:
    filled = {label: n for label, n in counts.items() if str(label).strip().lower() not in GAPS}
    for kind, pattern in (("dates", DATE), ("numbers", NUMBER)):
        alike = [label for label in filled if re.fullmatch(pattern, str(label)[:40])]
        if 2 * sum(map(filled.__getitem__, alike)) > sum(filled.values()):
            rows = values.tolist()
            row = next((i for i, value in enumerate(rows) if not _is_plain_number(value)), 0)
            raise ValueError(
                f"{place} is text, but mostly {kind}; row {row} holds {rows[row]!r}. Convert it to "
                "numbers, or to a categorical type if these are labels"
            )
    for label in counts:
        if not str(label).strip():
            row = values.tolist().index(label)
            raise ValueError(f"{place} holds {label!r} at row {row}{MISSING_ADVICE}")


def _is_plain_number(value: Any) -> bool:
    return bool(re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", str(value)[:40]))
