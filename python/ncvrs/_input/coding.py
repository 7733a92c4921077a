"""How named columns become features: a number is one, and a category has its indicators."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import counted, some_of
from .._base.types import Floats, Names
from .._base.warnings import warn
from .arrays import as_numbers, require_present
from .categories import Absent, find_absent, find_levels, level_numbers
from .columns import Column
from .names import made_distinct


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns of a frame, and the levels of those that are categories."""

    columns: Names
    levels: dict[str, Names]
    absent: dict[str, Absent] = field(default_factory=dict)

    def widths(self) -> list[int]:
        """How many features each column gives. A category's first level gives none."""
        return [len(self.levels[name]) - 1 if name in self.levels else 1 for name in self.columns]

    def feature_names(self) -> Names:
        def features_of(name: str) -> list[str]:
            levels = self.levels.get(name)
            return [name] if levels is None else [f"{name}[{level}]" for level in levels[1:]]

        return made_distinct([feature for name in self.columns for feature in features_of(name)])

    def ranges(self) -> dict[str, slice]:
        """The features of each column."""
        ends = np.cumsum([0, *self.widths()]).tolist()
        return dict(zip(self.columns, map(slice, ends, ends[1:]), strict=True))

    def write(self, name: str, values: NDArray[Any], argument: str, out: NDArray[Any]) -> None:
        """Fills `out` with the features of one column."""
        place = place_of(argument, name)
        if (levels := self.levels.get(name)) is None:
            require_present(values, place)
            out[:, 0] = as_numbers(values, place, np.float64)
            return
        absent = self.absent.get(name, Absent((), ()))
        numbers = level_numbers(values, place, levels, absent.levels)
        rows = np.flatnonzero(numbers > 0)
        out[...] = 0
        out[rows, numbers[rows] - 1] = 1
        if len(rows := np.flatnonzero(numbers < 0)):
            out[rows] = absent.shares[1:]
            warn(
                f"{place} holds {some_of([*dict.fromkeys(values[rows].tolist())])} in "
                f"{counted(len(rows), 'row')}, which no training row had. Such a level is "
                "predicted as the training rows' average over the levels."
            )


def find_coding(
    names: Names, candidates: Iterable[tuple[str, Column]], argument: str, weight: Floats | None
) -> Coding:
    """That of a fit to these columns, of which only the `candidates` may be categories."""
    levels = {}
    absent = {}
    for name, column in candidates:
        place = place_of(argument, name)
        found = find_levels(column.values, place, column.is_category, column.order)
        if found is not None:
            levels[name] = found
            if column.order and (
                lacking := find_absent(column.values, found, column.order, weight)
            ):
                absent[name] = lacking
    return Coding(names, levels, absent)


def place_of(argument: str, name: str) -> str:
    return f"{argument} column {name!r}"
