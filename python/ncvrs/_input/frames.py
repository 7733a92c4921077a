"""Data frames of any library, and how their columns become features."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import counted, some_of
from .._base.types import Floats, Matrix, Names
from .._base.warnings import warn
from .arrays import as_dense, as_numbers, require_present
from .categories import Absent, find_absent, find_levels, level_numbers
from .labels import as_text, declared_order
from .names import joined, made_distinct
from .storage import Sparse

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw

# A frame is held as a sparse matrix if its categories make it this many features wider,
LEAST_EXTRA_FEATURES = 200
# and this many times as wide.
LEAST_WIDENING = 4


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
        def own(name: str) -> list[str]:
            levels = self.levels.get(name)
            return [name] if levels is None else [f"{name}[{level}]" for level in levels[1:]]

        return made_distinct([feature for name in self.columns for feature in own(name)])

    def ranges(self) -> dict[str, slice]:
        """The features of each column."""
        ends = np.cumsum([0, *self.widths()]).tolist()
        return dict(zip(self.columns, map(slice, ends, ends[1:]), strict=True))


@dataclass(frozen=True, eq=False)
class Frame:
    native: Any
    names: Names
    # Whether the columns have only the numbers that pandas gives by default.
    is_numbered: bool
    # The argument that it came as.
    argument: str

    def column(self, name: str) -> NDArray[Any]:
        column = self._table.get_column(name)
        if column.dtype.is_nested():  # which NumPy would make a second dimension
            return np.fromiter(column.to_list(), object)
        return np.asarray(column.to_native())

    def coding(self, weight: Floats | None = None) -> Coding:
        """The coding that a fit to this frame takes."""
        if self._plain_dtype is not None:
            return Coding(self.names, {})
        levels, absent = {}, {}
        weight = weight if weight is not None and len(weight) == len(self._table) else None
        for name, kind in self._kinds.items():
            if kind in ("category", "other"):
                order = declared_order(self._table.get_column(name).to_native())
                column = self.column(name), self._place(name)
                if (found := find_levels(*column, kind == "category", order)) is not None:
                    levels[name] = found
                    if order and (lacking := find_absent(column[0], found, order, weight)):
                        absent[name] = lacking
        return Coding(self.names, levels, absent)

    def encode(self, coding: Coding) -> NDArray[Any]:
        """The features, in the narrowest type that holds them, and in one copy at most."""
        if self._plain_dtype is not None and coding.columns == self.names and not coding.levels:
            return as_dense(self.native.to_numpy(self._plain_dtype))
        for name in coding.columns:
            if name not in self._kinds:
                raise ValueError(
                    f"{self.argument} has no column {name!r}, which the model was fitted with"
                )
        kinds = {self._kinds[name] for name in coding.columns if name not in coding.levels}
        if any(self._holds_any(name, own.levels) for name, own in coding.absent.items()):
            kinds.add("float64")
        dtype = _narrowest([kind if kind in NARROW else "float64" for kind in kinds])
        out, ranges = (
            np.empty((len(self._table), sum(coding.widths())), dtype, "F"),
            coding.ranges(),
        )
        for names in self._runs(coding):
            if len(names) > 1:
                block = self._table[:, names].to_numpy()
                if np.can_cast(block.dtype, dtype):  # or else something is missing
                    out[:, ranges[names[0]].start : ranges[names[-1]].stop] = block
                    continue
            for name in names:
                self._write(name, coding, out[:, ranges[name]])
        return out

    def compact(self, coding: Coding) -> Matrix:
        """The features, as a sparse matrix if most are the indicators of categories."""
        count, widths = len(coding.columns), coding.widths()
        is_wide = sum(widths) >= max(count + LEAST_EXTRA_FEATURES, LEAST_WIDENING * count)
        if not (is_wide and set(coding.columns) <= set(self.names)):
            return self.encode(coding)
        if any(self._holds_any(name, own.levels) for name, own in coding.absent.items()):
            return self.encode(coding)
        n, lengths, rows, values = len(self._table), [np.zeros(1, int)], [], []
        for name, width in zip(coding.columns, widths, strict=True):
            if name in coding.levels:
                numbers = level_numbers(self.column(name), self._place(name), coding.levels[name])
                counts = np.bincount(numbers, minlength=width + 1)
                rows.append(np.argsort(numbers, kind="stable")[counts[0] :])
                lengths.append(counts[1:])
                values.append(np.ones(n - counts[0]))
            else:
                self._write(name, coding, column := np.empty((n, 1)))
                rows.append(np.flatnonzero(column))
                lengths.append(np.array([len(rows[-1])]))
                values.append(column[rows[-1], 0])
        starts, indices = np.cumsum(np.concatenate(lengths), dtype=np.int64), np.concatenate(rows)
        return Sparse((n, sum(widths)), (starts, indices.astype(np.int64)), np.concatenate(values))

    def _holds_any(self, name: str, levels: Names) -> bool:
        return not set(levels).isdisjoint(map(as_text, self.column(name).tolist()))

    def _write(self, name: str, coding: Coding, out: NDArray[Any]) -> None:
        values, place = self.column(name), self._place(name)
        if (levels := coding.levels.get(name)) is None:
            require_present(values, place)
            out[:, 0] = as_numbers(values, place, np.float64)
        else:
            absent = coding.absent.get(name, Absent((), ()))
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

    def _runs(self, coding: Coding) -> Iterator[list[str]]:
        """Neighbours of one numeric type are copied together, a small part at a time."""
        most = len(coding.columns) // 32 + 1
        kinds = self._kinds | dict.fromkeys(coding.levels, "category")
        for kind, group in groupby(coding.columns, kinds.get):
            names, step = list(group), 1 if kind in ("category", "other") else most
            yield from (names[first : first + step] for first in range(0, len(names), step))

    def _place(self, name: str) -> str:
        return f"{self.argument} column {name!r}"

    @cached_property
    def _plain_dtype(self) -> np.dtype[Any] | None:
        """For a pandas frame of NumPy's numbers, which can often be read where it lies."""
        dtypes = set(self.native.dtypes) if is_pandas(self.native) else {None}
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
        return _narrowest(list(dtypes)) if is_plain else None

    @cached_property
    def _table(self) -> nw.DataFrame[Any]:
        import narwhals.stable.v2 as nw

        native = self.native
        if is_pandas(native):
            native = native.copy(deep=False)
            native.columns = self.names
        table: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
        if tuple(table.columns) != self.names:
            return table.rename(dict(zip(table.columns, self.names, strict=True)))
        return table

    @cached_property
    def _kinds(self) -> dict[str, str]:
        """For each column: NumPy's name for its type of number, "category" or "other"."""

        def kind(dtype: Any) -> str:
            name = type(dtype).__name__.lower()
            if name in ("categorical", "enum"):
                return "category"
            is_number = dtype.is_integer() or dtype.is_float()
            return "bool" if name == "boolean" else name if is_number else "other"

        return {name: kind(dtype) for name, dtype in self._table.schema.items()}


NARROW = ("bool", "int8", "uint8", "float32")


def _narrowest(dtypes: list[Any]) -> np.dtype[Any]:
    common = np.result_type(np.bool_, *dtypes)
    if common.itemsize == 1:
        return np.dtype(np.uint8) if common.kind == "b" else common
    return np.dtype(np.float32 if common.kind == "f" and common.itemsize <= 4 else np.float64)


def is_pandas(values: Any) -> bool:
    return hasattr(type(values), "iloc") and hasattr(type(values), "to_numpy")


def as_frame(X: Any, argument: str = "X") -> Frame | None:
    """None for anything but a data frame."""
    if not hasattr(type(X), "columns"):
        return None
    if is_pandas(X):
        labels = X.columns.tolist()
        return Frame(
            X, made_distinct([*map(joined, labels)]), labels == [*range(len(labels))], argument
        )

    import narwhals.stable.v2 as nw

    table = nw.from_native(X, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame; collect it first, or pass a Dask array")
    is_frame = isinstance(table, nw.DataFrame)
    return Frame(X, tuple(table.columns), False, argument) if is_frame else None
