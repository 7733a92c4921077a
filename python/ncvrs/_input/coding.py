"""How named columns become features: a number is one, and a category has its indicators."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import counted, some_of
from .._base.types import Floats, Integers, Names
from .._base.warnings import warn
from .arrays import as_numbers, find_missing, require_present, with_nan
from .categories import (
    MISSING_LEVEL,
    Absent,
    find_absent,
    find_levels,
    level_numbers,
    with_label_for_gaps,
)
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

    def write(
        self,
        name: str,
        values: NDArray[Any],
        argument: str,
        out: NDArray[Any],
        allows_gaps: bool = False,
    ) -> None:
        """Fills `out` with the features of one column. A gap that has no level is NaN."""
        place = place_of(argument, name)
        if name not in self.levels:
            if not allows_gaps:
                require_present(values, place)
            out[:, 0] = as_numbers(with_nan(values, place), place, np.float64)
            return
        absent = self.absent.get(name, Absent((), ()))
        numbers = self.level_numbers(name, values, place, allows_gaps)
        rows = np.flatnonzero(numbers > 0)
        out[...] = 0
        out[rows, numbers[rows] - 1] = 1
        if allows_gaps and self.has_unlevelled_gap(name, values):
            out[find_missing(values, and_infinite=False)] = np.nan
        if len(rows := np.flatnonzero(numbers < 0)):
            out[rows] = absent.shares[1:]
            warn(
                f"{place} holds {some_of([*dict.fromkeys(values[rows].tolist())])} in "
                f"{counted(len(rows), 'row')}, which no training row had. Such a level is "
                "predicted as the training rows' average over the levels."
            )

    def level_numbers(
        self, name: str, values: NDArray[Any], place: str, allows_gaps: bool
    ) -> Integers:
        """As `categories.level_numbers`. A gap that has no level gets the first."""
        levels = self.levels[name]
        if allows_gaps:
            label = MISSING_LEVEL if MISSING_LEVEL in levels else levels[0]
            values = with_label_for_gaps(values, label)
        return level_numbers(values, place, levels, self.absent.get(name, Absent((), ())).levels)

    def has_unlevelled_gap(self, name: str, values: NDArray[Any]) -> bool:
        has_level = MISSING_LEVEL in self.levels[name]
        return not has_level and bool(find_missing(values, and_infinite=False).any())

    def __or__(self, other: Coding) -> Coding:
        """For two copies of one table, with the levels of either."""
        if set(other.columns) != set(self.columns) or other.levels.keys() != self.levels.keys():
            odd = {*other.columns} ^ {*self.columns} or other.levels.keys() ^ self.levels.keys()
            raise ValueError(
                f"the copies of Imputed differ in {some_of(sorted(odd))}; all need the same "
                "columns, and the same of them as categories"
            )
        levels = {
            name: tuple(dict.fromkeys(found + other.levels[name]))
            for name, found in self.levels.items()
        }
        absent = {
            name: self.absent[name] for name in self.absent if levels[name] == self.levels[name]
        }
        return Coding(self.columns, levels, absent)


def find_coding(
    names: Names,
    candidates: Iterable[tuple[str, Column]],
    argument: str,
    weight: Floats | None,
    allows_gaps: bool = False,
) -> Coding:
    """That of a fit to these columns, of which only the `candidates` may be categories."""
    levels = {}
    absent = {}
    for name, column in candidates:
        values = present = column.values
        if allows_gaps:
            present = values[~find_missing(values, and_infinite=False)]
        found = find_levels(present, place_of(argument, name), column.is_category, column.order)
        if len(present) < len(values) and (found or column.is_category):
            found = tuple(dict.fromkeys([*(found or ()), MISSING_LEVEL]))
            values = with_label_for_gaps(values, MISSING_LEVEL)
        if found is not None:
            levels[name] = found
            if column.order and (lacking := find_absent(values, found, column.order, weight)):
                absent[name] = lacking
    return Coding(names, levels, absent)


def place_of(argument: str, name: str) -> str:
    return f"{argument} column {name!r}"
